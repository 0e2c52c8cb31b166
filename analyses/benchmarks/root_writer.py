"""Rewrite an ntuple with ROOT itself, in the true layout of its ATLAS release.

uproot writes a list as a counter branch and bare values. The real files hold ``RVec`` (2025) or
``std::vector`` (2020) objects, each with a 10-byte header, under zlib level 1. This script needs
ROOT (``pip install --pre root``) and not polon:

    python root_writer.py SOURCE.root TARGET.root [BASKET_BYTES [CLUSTER_ENTRIES]]
"""

import sys

import ROOT

CONTAINERS = {"analysis": "ROOT::RVec", "mini": "std::vector"}
ITEMS = {"Float_t": "float", "Bool_t": "bool", "Int_t": "int"}


def rewrite(source, target, basket_bytes=32_000, cluster_entries=-30_000_000):
    """The defaults are those of the real 2025 files: a negative cluster size is in bytes."""
    original = ROOT.TFile.Open(source)
    name = next(name for name in CONTAINERS if original.Get(name))
    tree = original.Get(name)
    frame = ROOT.RDataFrame(tree)
    for leaf in tree.GetListOfLeaves():
        if leaf.GetLeafCount():
            column, item = leaf.GetName(), ITEMS[leaf.GetTypeName()]
            copy = f"{CONTAINERS[name]}<{item}>({column}.begin(), {column}.end())"
            frame = frame.Redefine(column, copy)

    options = ROOT.RDF.RSnapshotOptions()
    options.fCompressionAlgorithm = ROOT.RCompressionSetting.EAlgorithm.kZLIB
    options.fCompressionLevel = 1
    options.fBasketSize = basket_bytes
    options.fAutoFlush = cluster_entries
    options.fVector2RVec = False
    frame.Snapshot(name, target, [leaf.GetName() for leaf in tree.GetListOfLeaves()], options)

    mark = original.Get("polon_simulated")
    if mark:
        with ROOT.TFile.Open(target, "UPDATE") as file:
            file.WriteObject(mark, "polon_simulated")


if __name__ == "__main__":
    rewrite(*sys.argv[1:3], *map(int, sys.argv[3:]))
