"""The ROOT half of exports.py, which runs it. It needs neither polon nor NumPy."""

import json
import math
import sys
from pathlib import Path

import ROOT


def limit(cls, guess, most):
    """Where CLs is 0.05, by the secant method. The root of −log CLs is nearly a straight line."""

    def distance(value):
        return math.sqrt(-math.log(min(cls(value), 1.0))) - math.sqrt(-math.log(0.05))

    old, new = guess, 1.2 * guess
    before = distance(old)
    while abs(new / old - 1) > 2e-4:
        now = distance(new)
        step = now * (new - old) / (now - before)
        old, new, before = new, min(max(new - step, new / 2), most), now
    return new


def answers(file, guess):
    """Z from q₀, and the observed and expected CLs limits from q̃, all asymptotic."""
    space = ROOT.RooWorkspace("space")
    ROOT.RooJSONFactoryWSTool(space).importJSON(file)
    config, data, mu = space["ModelConfig"], space["obsData"], space["mu"]
    best = mu.getVal()

    def hypothesis(name, value):
        mu.setVal(value)
        copy = config.Clone(name)
        copy.SetSnapshot(ROOT.RooArgSet(mu))
        return copy

    signal, none = hypothesis("signal", best + guess), hypothesis("none", 0.0)
    discovery = ROOT.RooStats.AsymptoticCalculator(data, signal, none)
    discovery.SetOneSidedDiscovery(True)
    z = discovery.GetHypoTest().Significance()

    exclusion = ROOT.RooStats.AsymptoticCalculator(data, none, signal)
    exclusion.SetOneSided(True)

    def test(value):
        mu.setVal(value)
        signal.SetSnapshot(ROOT.RooArgSet(mu))
        result = exclusion.GetHypoTest()
        return result.NullPValue(), result.AlternatePValue()

    def observed(value):
        with_signal, without = test(value)
        return with_signal / without

    def expected(value):
        return ROOT.RooStats.AsymptoticCalculator.GetExpectedPValues(*test(value), 0, True)

    return z, limit(observed, best + guess, mu.getMax()), limit(expected, guess, mu.getMax())


if __name__ == "__main__":
    ROOT.gROOT.SetBatch(True)
    ROOT.RooStats.AsymptoticCalculator.SetPrintLevel(-1)
    ROOT.Math.MinimizerOptions.SetDefaultTolerance(0.01)
    found = [answers(**each) for each in json.loads(Path(sys.argv[1]).read_text())]
    Path(sys.argv[2]).write_text(json.dumps([ROOT.gROOT.GetVersion(), *found]))
