"""Make the counts of the 2020 release that polon ships, with the simulated Higgs bosons.

    python analyses/physics/make_embedded_2020.py FOLDER src/polon/datasets/atlas_diphoton_2020.csv

FOLDER holds the output of ATLAS's C++ H → γγ example on the whole 2020 release, as published in
github.com/JhonatanJC/atlas-outreach-cpp-framework-13tev. Name the files hyy_2020_X_hists.root,
where X is data, ggH, VBFH, WH, ZH and ttH.
"""

import argparse
from pathlib import Path

import numpy as np
import uproot

LUMINOSITY_PB = 10_064
# Cross section × branching ratio in pb, and the sum of weights, as in the data set
# atlas-2020-higgs.
PROCESSES = {
    "ggH": (0.102, 55922617.6297),
    "VBFH": (0.008518764, 3441426.13711),
    "WH": (0.0019654512, 213799.958463),
    "ZH": (0.0017347836, 358401.082034),
    "ttH": (2.6433864e-06, 485440),
}
EDGES = np.linspace(105, 160, 31)
HEADING = """\
# Diphoton invariant masses in 13 TeV proton-proton collisions, 10.064 fb^-1, in two categories.
# Data and simulation: ATLAS Open Data, doi:10.7483/OPENDATA.ATLAS.B5BJ.3SGS (CC0), which ATLAS
# provides for education, not for scientific publication. ATLAS does not endorse polon.
# Events selected as in ATL-OREACH-PUB-2020-001 by ATLAS's C++ example, in the run published at
# github.com/JhonatanJC/atlas-outreach-cpp-framework-13tev.
# The signal is simulated: Higgs bosons of 125 GeV from ggH, VBF, W+H, ZH and ttH, weighted to the
# data's luminosity. Made by analyses/physics/make_embedded_2020.py.
category,mass low [GeV],mass high [GeV],count,simulated signal,its variance
"""


def by_category(path: Path) -> np.ndarray:
    """Contents and variances, each for the unconverted central events and for the rest."""
    with uproot.open(path) as file:
        histograms = file["hist_mYY_cat_bin1"], file["hist_mYY_bin1"]
    if not all(np.allclose(h.axis().edges(), EDGES) for h in histograms):
        raise ValueError(f"{path} does not have 30 bins from 105 to 160 GeV")
    central, inclusive = (np.array([h.values(), h.variances()], float) for h in histograms)
    # The example's category is a subset of its inclusive histogram, and a fit needs disjoint ones.
    return np.stack([central, inclusive - central], axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the six ROOT files are")
    parser.add_argument("output", type=Path, help="the CSV file to write")
    arguments = parser.parse_args()
    paths = {x: arguments.folder / f"hyy_2020_{x}_hists.root" for x in ("data", *PROCESSES)}
    for path in paths.values():
        if not path.is_file():
            parser.error(f"there is no file {path}")
        if arguments.output.exists() and arguments.output.samefile(path):
            parser.error("the output would replace an input")

    counts, _ = by_category(paths["data"])
    signal, variance = np.zeros((2, *counts.shape))
    for process, (cross_section, sum_of_weights) in PROCESSES.items():
        scale = LUMINOSITY_PB * cross_section / sum_of_weights
        contents, variances = by_category(paths[process])
        signal += scale * contents
        variance += scale**2 * variances

    rows = [
        f"{name},{EDGES[b]:.6f},{EDGES[b + 1]:.6f},{counts[c, b]:.0f},"
        f"{signal[c, b]:.6g},{variance[c, b]:.4g}\n"
        for c, name in enumerate(["unconverted_central", "rest"])
        for b in range(len(EDGES) - 1)
    ]
    arguments.output.write_text(HEADING + "".join(rows), encoding="utf-8", newline="\n")
    print(
        f"Wrote {counts.sum():,.0f} events and {signal.sum():.1f} simulated Higgs bosons to "
        f"{arguments.output}"
    )


if __name__ == "__main__":
    main()
