"""ATLAS's search for a narrow scalar in 139 fb⁻¹ of diphoton events, with default settings.

    python analyses/high_mass_diphoton.py HEPDATA_DIRECTORY [-o DIRECTORY]

The directory is the YAML download of doi:10.17182/hepdata.100161.v2 (ATLAS, CC0). The signal's
shape and the efficiency below are the parametrisations of its tables.
"""

import argparse
from pathlib import Path

import numpy as np
import yaml

import polon

LUMINOSITY = 139.0
SHAPE = polon.CrystalBall(
    alpha_low=lambda mass: 1.367 - 0.604e-4 * mass,
    alpha_high=lambda mass: 1.717 - 0.018e-4 * mass,
    n_low=19.7,
    n_high=16.9,
    shift=lambda mass: 0.310 - 0.732e-3 * mass,
)


def width(mass):
    return 1.179 + 0.569e-2 * mass


def efficiency(mass):
    """C_X, which takes a fiducial cross section to selected events."""
    tev = mass / 1000
    return -5.957 - 0.335 * np.exp(-3.07 * tev) + 6.74 * np.exp(-0.00344 * tev)


def published_limits(directory):
    """ATLAS's masses in GeV and observed limits in fb."""
    table = yaml.safe_load((directory / "Limit1D_NW_Scalar.yaml").read_text(encoding="utf-8"))
    columns = table["independent_variables"][0], table["dependent_variables"][0]
    return [np.array([float(row["value"]) for row in column["values"]]) for column in columns]


def ratios_to_published(result, directory):
    """Our observed limits over ATLAS's, at its masses in 180-1000 GeV."""
    ours = [
        point.limit.as_cross_section(luminosity=LUMINOSITY, efficiency=efficiency(point.mass))
        for point in result.points
    ]
    masses, theirs = published_limits(directory)
    at_masses = np.interp(masses, [p.mass for p in result.points], [x.observed for x in ours])
    return (at_masses / theirs)[(masses >= 180) & (masses <= 1000)]


def search(directory, **options):
    spectrum = directory / "diphoton_invMassSpectrum_1GeVBinning.yaml"
    return polon.scan(spectrum, width=width, shape=SHAPE, limits=True, **options)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("directory", type=Path)
    parser.add_argument("-o", "--output", type=Path, help="write the report here")
    options = parser.parse_args()
    result = search(options.directory, toys=10_000, progress=True)
    print(result)
    ratios = ratios_to_published(result, options.directory)
    low, median, high = np.percentile(ratios, [5, 50, 95])
    print(
        f"\nObserved limits over ATLAS's at {len(ratios)} masses in 180-1000 GeV: "
        f"median {median:.2f}, 90% within {low:.2f}-{high:.2f}."
    )
    if options.output:
        polon.write_report(result, options.output)


if __name__ == "__main__":
    main()
