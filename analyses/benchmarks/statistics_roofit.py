"""The peer that needs ROOT: a quartic and a Gaussian in RooFit, with MINOS for the signal.

    python statistics_roofit.py JSON

JSON holds the counts in 100-160 GeV and the polynomial's start. The model is built ahead of the
timing, and evaluated at the bins' centres, which is RooFit's quickest way.
"""

import json
import sys

import ROOT
from timed_process import serve

ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.ERROR)
counts, start = json.loads(sys.argv[1])

histogram = ROOT.TH1D("counts", "", len(counts), 100, 160)
for number, count in enumerate(counts, 1):
    histogram.SetBinContent(number, count)
x = ROOT.RooRealVar("x", "", 100, 160)
data = ROOT.RooDataHist("data", "", [x], histogram)
events = ROOT.RooRealVar("events", "", 500, -5000, 10_000)
mass = ROOT.RooRealVar("mass", "", 125, 120, 130)
width = ROOT.RooRealVar("width", "", 2, 0.2, 5)
others = ROOT.RooRealVar("others", "", sum(counts), 0, 2 * sum(counts))
terms = [ROOT.RooRealVar(f"c{i}", "", value, -2, 2) for i, value in enumerate(start)]
for each, step in zip([events, mass, width, others], [200, 0.3, 0.3, 500], strict=True):
    each.setError(step)
for each in terms:
    each.setError(0.003)
signal = ROOT.RooGaussian("signal", "", x, mass, width)
background = ROOT.RooChebychev("background", "", x, terms)
model = ROOT.RooAddPdf("model", "", [signal, background], [events, others])
parameters = model.getParameters(data)
first = parameters.snapshot()


def work():
    parameters.assign(first)
    result = model.fitTo(
        data, Minos=ROOT.RooArgSet(events, mass, width), Offset=True, PrintLevel=-1, Save=True
    )
    validity = "" if result.status() == 0 and events.hasAsymError() else ", not valid"
    return f"{events.getVal():.0f} ± {events.getError():.0f} events{validity}"


work()
serve(work)
