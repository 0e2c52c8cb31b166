"""Write by_root.root and by_root.json, made-up numbers, into the working folder. Needs ROOT."""

import json
from array import array
from pathlib import Path

import ROOT

with ROOT.TFile("by_root.root", "RECREATE") as file:
    labelled = ROOT.TH2D("labelled", "", 2, 0, 2, 2, 0, 2)
    labelled.GetYaxis().SetBinLabel(2, "b")
    labelled.GetYaxis().SetBinLabel(1, "a")
    for count, (x, y) in enumerate([(1, 1), (2, 1), (1, 2), (2, 2)], start=1):
        labelled.SetBinContent(x, y, count)

    weighted = ROOT.TH1F("weighted", "", 2, 0, 2)
    for value, weight in [(0.5, 2), (0.5, 0.5), (1.5, -1)]:
        weighted.Fill(value, weight)
    Path("by_root.json").write_text(json.dumps(weighted._to_uhi_(), default=lambda a: a.tolist()))

    per_width = ROOT.TH1F("per_width", "", 3, array("d", [0, 1, 3, 7]))
    automatic = ROOT.TH1D("automatic", "", 3, 0, 0)
    for value in (0.5, 2, 2, 4, 5, 6):
        per_width.Fill(value)
        automatic.Fill(value)
    per_width.Scale(1, "width")

    tree, pair, event_weight = ROOT.TTree("tree", ""), array("f", [9, 0]), array("f", [2])
    tree.Branch("pair", pair, "pt/F:m/F")
    tree.Branch("weight", event_weight, "weight/F")
    for mass in (0.5, 1.5, 1.75):
        pair[1] = mass
        tree.Fill()
    file.Write()
