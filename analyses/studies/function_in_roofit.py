"""One function of ``compare`` against RooFit, on the embedded diphotons.

    python analyses/studies/function_in_roofit.py [--root-python PYTHON]

PYTHON is an interpreter that can import ROOT, by default this one. It runs this same file, and
fits RooBernstein of degree 4 plus a Gaussian, integrated over each bin.
"""

import argparse
import json
import subprocess
import sys

MASS, WIDTH, DEGREE = 125.0, 1.7, 4


def in_roofit(counts, edges):
    """The yield, its MINOS errors and Z."""
    import ROOT

    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.ERROR)
    histogram = ROOT.TH1D("counts", "", len(counts), edges[0], edges[-1])
    for number, count in enumerate(counts, 1):
        histogram.SetBinContent(number, count)
    x = ROOT.RooRealVar("x", "", edges[0], edges[-1])
    x.setBins(len(counts))  # IntegrateBins integrates over these, and not over those of the data
    data = ROOT.RooDataHist("data", "", [x], histogram)
    # RooFit normalises the polynomial, so its first coefficient is fixed.
    free = [ROOT.RooRealVar(f"c{k}", "", 0.7**k, 0, 5) for k in range(1, DEGREE + 1)]
    background = ROOT.RooBernstein("background", "", x, [ROOT.RooFit.RooConst(1.0), *free])
    signal = ROOT.RooGaussian("signal", "", x, MASS, WIDTH)
    events = ROOT.RooRealVar("events", "", 500, -5000, 10_000)
    others = ROOT.RooRealVar("others", "", sum(counts), 0, 2 * sum(counts))
    model = ROOT.RooAddPdf("model", "", [signal, background], [events, others])
    options = {
        "IntegrateBins": 1e-7,
        "Offset": "bin",
        "Strategy": 2,
        "PrintLevel": -1,
        "Save": True,
    }
    best = model.fitTo(data, Minos=ROOT.RooArgSet(events), **options)
    found = [events.getVal(), events.getErrorLo(), events.getErrorHi()]
    events.setVal(0)
    events.setConstant()
    null = model.fitTo(data, **options)
    if best.status() or null.status():
        sys.exit("RooFit's fit did not converge.")
    return ROOT.gROOT.GetVersion(), [*found, (2 * (null.minNll() - best.minNll())) ** 0.5]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--root-python", default=sys.executable)
    parser.add_argument("--spectrum", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.spectrum:
        print(json.dumps(in_roofit(*json.loads(options.spectrum))))
        return

    import polon

    histogram, name = polon.datasets.atlas_diphoton(), f"bernstein{DEGREE}"
    result = polon.compare(histogram, window=(120, 130), mass=MASS, width=WIDTH, functions=[name])
    spectrum = json.dumps([each.tolist() for each in histogram.to_numpy()])
    command = [options.root_python, __file__, "--spectrum", spectrum]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    if ran.returncode:
        sys.exit(f"RooFit failed. Can {options.root_python} import ROOT?\n{ran.stderr[-2000:]}")
    version, theirs = json.loads(ran.stdout.splitlines()[-1])
    events, z = result.fits[name].n_signal, result.fits[name].local_z
    rows = {"polon": (events.value, events.lower, events.upper, z), f"RooFit {version}": theirs}
    for who, (value, lower, upper, z) in rows.items():
        print(f"{who:16}{value:8.1f} {lower:+.1f} {upper:+.1f} events, Z = {z:.3f}")


if __name__ == "__main__":
    main()
