"""The ROOT half of against_roostats.py, which runs it. It needs neither polon nor NumPy."""

import json
import sys
from pathlib import Path

import ROOT


def from_formulae(model):
    """A Poisson term for each bin, times a unit Gaussian for each systematic."""
    space, sizes = ROOT.RooWorkspace("formulae"), model["sizes"]
    space.factory(f"mu[0.1, 0, {2 * model['most']}]")
    terms = [f"Gaussian::c_{kind}(g_{kind}[0, -9, 9], t_{kind}[0, -7, 7], 1)" for kind in sizes]
    terms = [space.factory(each).GetName() for each in terms]
    space.factory(
        f"expr::size('mu * pow(1 + {sizes['rate']}, t_rate) + {sizes['events']} * t_events',"
        " mu, t_rate, t_events)"
    )
    space.factory(f"expr::mass('{model['mass']} * (1 + {sizes['mass']} * t_mass)', t_mass)")
    space.factory(f"expr::width('{model['width']} * pow(1 + {sizes['width']}, t_width)', t_width)")
    edges, counts = model["edges"], model["counts"]
    for i, (count, background) in enumerate(zip(counts, model["background"], strict=True)):
        space.factory(
            f"expr::rate{i}('@0 + @1 * (TMath::Freq((@2-@4) / @5) - TMath::Freq((@3-@4) / @5))',"
            f" b{i}[{background}], size, high{i}[{edges[i + 1]}], low{i}[{edges[i]}], mass, width)"
        )
        space.factory(f"Poisson::bin{i}(n{i}[{count}, 0, 1e5], rate{i})").setNoRounding(True)
        terms.append(f"bin{i}")
    space.factory(f"PROD::model({', '.join(terms)})")
    config = ROOT.RooStats.ModelConfig("config", space)
    config.SetPdf("model")
    config.SetParametersOfInterest("mu")
    config.SetObservables(",".join(f"n{i}" for i in range(len(counts))))
    config.SetNuisanceParameters(",".join(f"t_{kind}" for kind in sizes))
    config.SetGlobalObservables(",".join(f"g_{kind}" for kind in sizes))
    for each in config.GetGlobalObservables():
        each.setConstant()
    data = ROOT.RooDataSet("data", "", config.GetObservables())
    data.add(config.GetObservables())
    return space, config, data


def from_histfactory(model):
    factory = ROOT.RooStats.HistFactory
    (measurement,) = factory.ConfigParser().GetMeasurementsFromXML(model["xml"])
    measurement.CollectHistograms()
    space = factory.HistoToWorkspaceFactoryFast.MakeCombinedModel(measurement)
    return space, space["ModelConfig"], space["obsData"]


def answers(model):
    """Z from q₀, and the observed and expected CLs limits from q̃, all asymptotic."""
    space, config, data = (from_histfactory if "xml" in model else from_formulae)(model)
    mu, unit = space["mu"], model.get("unit", 1.0)
    most = model["most"] / unit

    def hypothesis(name, value):
        mu.setVal(value)
        copy = config.Clone(name)
        copy.SetSnapshot(ROOT.RooArgSet(mu))
        return copy

    signal, none = hypothesis("signal", most / 2), hypothesis("none", 0.0)
    calculator = ROOT.RooStats.AsymptoticCalculator(data, none, signal)
    calculator.SetOneSided(True)
    inverter = ROOT.RooStats.HypoTestInverter(calculator)
    inverter.SetConfidenceLevel(0.95)
    inverter.UseCLs(True)
    inverter.SetFixedScan(60, most / 50, most, True)
    limits = inverter.GetInterval()

    calculator = ROOT.RooStats.AsymptoticCalculator(data, signal, none)
    calculator.SetOneSidedDiscovery(True)
    z = calculator.GetHypoTest().Significance()
    return z, unit * limits.UpperLimit(), unit * limits.GetExpectedUpperLimit(0)


if __name__ == "__main__":
    ROOT.gROOT.SetBatch(True)
    ROOT.RooStats.AsymptoticCalculator.SetPrintLevel(-1)
    ROOT.Math.MinimizerOptions.SetDefaultTolerance(0.01)
    found = [answers(each) for each in json.loads(Path(sys.argv[1]).read_text())]
    Path(sys.argv[2]).write_text(json.dumps([ROOT.gROOT.GetVersion(), *found]))
