"""Make the diphoton counts that polon ships, from the masses used in the PoLoN paper.

    python analyses/physics/make_embedded_spectrum.py MASSES.npy OUTPUT.csv

The output that ships is src/polon/datasets/atlas_diphoton.csv.
MASSES.npy is data/unbinned_diohoton_mass.npy (sic) in github.com/AnushkaSaha25/PoLoN-Process,
at commit cbd797720ff491e69da01996adeeb622dee185b9.
"""

import argparse
import hashlib
from pathlib import Path

import numpy as np

SHA256 = "5be9604f51eadae653db2c6c038452c6ffd5bc02ba942a0f1d81411afa63c8a5"
CREDIT = f"""\
# Diphoton invariant masses in 13 TeV proton-proton collisions, 36.1 fb^-1, in 0.1 GeV bins.
# Data: ATLAS Open Data, doi:10.7483/OPENDATA.ATLAS.GYRR.GRP3 (CC0). ATLAS does not endorse polon.
# Events selected by Saha, Gandrakota and Morozov for "Poisson Log-Normal Process for Count Data
# Prediction": github.com/AnushkaSaha25/PoLoN-Process (MIT), data/unbinned_diohoton_mass.npy,
# sha256 {SHA256}.
# Binned by analyses/physics/make_embedded_spectrum.py. A bin holds its lower edge.
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("masses", type=Path, help="the paper's array of masses")
    parser.add_argument("output", type=Path, help="the CSV file to write")
    arguments = parser.parse_args()
    if not arguments.masses.is_file():
        parser.error(f"there is no file {arguments.masses}")
    if hashlib.sha256(arguments.masses.read_bytes()).hexdigest() != SHA256:
        parser.error(f"{arguments.masses} is not the paper's array: its sha256 is not {SHA256}")
    if arguments.output.exists() and arguments.output.samefile(arguments.masses):
        parser.error("the output would replace the input")

    # In float32, rounding of the edges would move events between bins.
    masses = np.load(arguments.masses).astype(np.float64)
    edges = np.arange(900, 2001) / 10
    counts = np.diff(np.searchsorted(np.sort(masses), edges))
    rows = zip(edges[:-1], edges[1:], counts, strict=True)
    table = "".join(f"{low:.1f},{high:.1f},{count}\n" for low, high, count in rows)
    text = f"{CREDIT}mass low [GeV],mass high [GeV],count\n{table}"
    arguments.output.write_text(text, encoding="utf-8", newline="\n")
    print(f"Wrote {counts.sum():,} events in {counts.size:,} bins to {arguments.output}")


if __name__ == "__main__":
    main()
