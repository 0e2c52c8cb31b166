"""Write the files that other tools make, with made-up numbers, into the working folder.

Needs ROOT and YODA 2 from conda-forge, and hepdata-converter and SandiaSpecUtils from PyPI.
"""

import shutil
import tempfile
from array import array
from itertools import pairwise
from pathlib import Path

import hepdata_converter
import ROOT
import SpecUtils
import yaml
import yoda

EDGES, COUNTS = [20.0, 22.0, 24.0, 28.0, 32.0], [31, 0, 17, 6]
MASSES = [edge + 0.5 for edge, n in zip(EDGES, COUNTS, strict=False) for _ in range(n)]


def doubles(*values):
    return array("d", values)


def filled(name):
    h = ROOT.TH1D(name, ";m [GeV];Events", 4, doubles(*EDGES))
    h.SetDirectory(ROOT.nullptr)
    for mass in MASSES:
        h.Fill(mass)
    return h


ROOT.gROOT.SetBatch(True)
with ROOT.TFile("drawn.root", "RECREATE") as file:
    outer, inner, kept = ROOT.TList(), ROOT.TObjArray(), [filled("inner"), filled("outer")]
    inner.SetName("nested")
    inner.Add(kept[0])
    outer.Add(inner)
    outer.Add(kept[1])
    outer.Write("results", ROOT.TObject.kSingleKey)

    canvas, pad, drawn = ROOT.TCanvas("canvas"), ROOT.TPad("top", "", 0, 0.3, 1, 1), filled("data")
    stack, part, line = ROOT.THStack("stack", ""), filled("part"), ROOT.TF1("f", "pol1", 20, 32)
    part.Scale(0.5)
    stack.Add(part)
    pad.Draw()
    pad.cd()
    stack.Draw()
    drawn.Draw("E same")
    line.Draw("same")
    legend = pad.BuildLegend()
    canvas.Write()

    x, y = doubles(21, 23, 25, 27), doubles(*COUNTS)
    ROOT.TGraph(4, x, y).Write("points")
    ROOT.TGraphErrors(4, x, y, doubles(0, 0, 0, 0), doubles(9, 1, 7, 4)).Write("weighted")
    ROOT.TGraphAsymmErrors(drawn).Write("from_histogram")
    ROOT.TGraph(4, doubles(21, 23, 26, 30), y).Write("uneven")

    # As RooFit plots data: by default, it scales the contents of uneven bins to one width.
    m = ROOT.RooRealVar("m", "mass", 20, 32, "GeV")
    events = ROOT.RooDataSet("events", "", {m})
    for mass in MASSES:
        m.setVal(mass)
        events.add({m})
    frame, uneven = m.frame(Bins=3), m.frame(Bins=6)
    binning, flat = ROOT.RooBinning(4, doubles(*EDGES)), ROOT.RooUniform("flat", "", m)
    events.plotOn(frame, Name="points")
    events.plotOn(uneven, Name="points", Binning=binning)
    flat.plotOn(frame, Name="curve")
    frame.getHist("points").Write("roohist")
    uneven.getHist("points").Write("roohist_uneven")
    frame.Write("frame")
    roofit = ROOT.TCanvas("roofit")
    frame.Draw()
    roofit.Write()

    ROOT.gInterpreter.Declare("""
        void fill_tree() {
            TTree tree("tree", "");
            TH1F histogram("h", "", 1, 0, 1);
            tree.Branch("histogram", &histogram, 32000, 0);
            tree.Fill();
            tree.Write();
        }""")
    file.cd()
    ROOT.fill_tree()

counts, weighted = (yoda.Histo1D(EDGES, f"/TOY/{name}") for name in ("counts", "weighted"))
for mass in [*MASSES, 19, 40]:
    counts.fill(mass)
    weighted.fill(mass, 0.5)
counts.setAnnotation("XLabel", "m [GeV]")
profile = yoda.Profile1D(EDGES, "/TOY/profile")
profile.fill(21, 3)
objects = [
    counts,
    weighted,
    profile,
    counts.mkEstimate("/TOY/estimate", "stats", False),
    counts.mkEstimate("/TOY/per_width", "stats", True),
    counts.mkScatter("/TOY/scatter", False),
]
yoda.write(objects, "version2.yoda")
yoda.writeYODA1(objects, "version1.yoda")

ROOT.gSystem.RedirectOutput("printed.txt", "w")
even = ROOT.TH1D("even", "", 3, 20, 32)
for mass in [*MASSES, 19, 40]:
    even.Fill(mass, 0.5)
even.Print("all")
ROOT.gInterpreter.ProcessLine("gSystem->RedirectOutput(nullptr);")

measurement, spectra = SpecUtils.Measurement(), SpecUtils.SpecFile()
measurement.setGammaCounts([float(n) for n in COUNTS * 4], 100, 101)
measurement.setEnergyCalibration(SpecUtils.EnergyCalibration.fromPolynomial(16, [1.5, 2, 0.125]))
spectra.addMeasurement(measurement, True)
with Path("calibrated.Spe").open("wb") as stream:
    spectra.writeToStream(
        stream,
        spectra.sampleNumbers(),
        spectra.detectorNames(),
        SpecUtils.SaveSpectrumAsType.SpeIaea,
    )

with tempfile.TemporaryDirectory() as folder:
    entries = [{"comment": "Made-up numbers."}]
    for name, header, scale in [
        ("Counts", {"name": "Events"}, 1),
        ("Measured", {"name": "SIG", "units": "pb"}, 10),
    ]:
        bins = [{"low": low, "high": high} for low, high in pairwise(EDGES)]
        values = [
            {"value": scale * n, "errors": [{"symerror": scale * n**0.5, "label": "stat"}]}
            for n in (31, 2, 17, 6)
        ]
        table = {
            "independent_variables": [{"header": {"name": "m", "units": "GeV"}, "values": bins}],
            "dependent_variables": [{"header": header, "values": values}],
        }
        Path(folder, f"{name}.yaml").write_text(yaml.safe_dump(table))
        entries.append(
            {"name": name, "description": "", "keywords": [], "data_file": f"{name}.yaml"}
        )
    Path(folder, "submission.yaml").write_text(yaml.safe_dump_all(entries))
    for kind, output in [("root", "hepdata.root"), ("csv", f"{folder}/HEPData-csv")]:
        options = {"input_format": "yaml", "output_format": kind}
        hepdata_converter.convert(folder, output, options=options)
    shutil.make_archive("hepdata", "gztar", folder, "HEPData-csv", owner="root", group="root")
