"""ATLAS's search for a narrow scalar in 139 fb⁻¹ of diphoton events, with default settings.

    python analyses/physics/high_mass_diphoton.py HEPDATA_DIRECTORY [--search] [-o DIRECTORY]

The directory is the YAML download of doi:10.17182/hepdata.100161.v2 (ATLAS, CC0). The signal's
shape and the efficiency below are the parametrisations of its tables. It prints the ratio of our
limits to the published ones at every mass. --search scans all masses instead, without systematics.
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

# The spectrum ends at 2,401 GeV, and ATLAS's limits at 3,000. This leaves the peak's core inside.
LAST_MASS = 2360
# The HEPData record holds no systematics. These sizes were set before any comparison was made.
SYSTEMATICS = (
    # ATLAS's preliminary Run 2 calibration: indico.cern.ch/event/688643/contributions/3457956.
    polon.Systematic("luminosity", rate=0.017),
    # Assumed: trigger, identification, isolation, pile-up and the production mode together.
    polon.Systematic("efficiency", rate=0.05),
    # Assumed.
    polon.Systematic("energy scale", mass=0.005),
    # Assumed: 12% at 160 GeV and 40% at 2 TeV, as the calorimeter's constant term takes over.
    polon.Systematic("resolution", width=lambda mass: 0.12 + 0.28 * (mass - 160) / 1840),
    # Assumed: no spurious signal. ATLAS's is the bias of its own background function.
)


def width(mass):
    return 1.179 + 0.569e-2 * mass


def efficiency(mass):
    """C_X, which takes a fiducial cross section to selected events."""
    tev = mass / 1000
    return -5.957 - 0.335 * np.exp(-3.07 * tev) + 6.74 * np.exp(-0.00344 * tev)


def published_limits(directory):
    """ATLAS's masses in GeV, and its observed and expected limits in fb."""
    table = yaml.safe_load((directory / "Limit1D_NW_Scalar.yaml").read_text(encoding="utf-8"))
    columns = table["independent_variables"][0], *table["dependent_variables"][:2]
    return [np.array([float(row["value"]) for row in column["values"]]) for column in columns]


def ratios_to_published(result, directory):
    """Our observed limits over ATLAS's, at its masses in 180-1000 GeV."""
    ours = [
        point.limit.as_cross_section(luminosity=LUMINOSITY, efficiency=efficiency(point.mass))
        for point in result.points
    ]
    masses, theirs, _ = published_limits(directory)
    at_masses = np.interp(masses, [p.mass for p in result.points], [x.observed for x in ours])
    return (at_masses / theirs)[(masses >= 180) & (masses <= 1000)]


def search(directory, **options):
    spectrum = directory / "diphoton_invMassSpectrum_1GeVBinning.yaml"
    return polon.scan(spectrum, width=width, shape=SHAPE, limits=True, **options)


def comparison(directory):
    """Print our limits over ATLAS's at each of its masses that the published spectrum holds."""
    masses, *theirs = published_limits(directory)
    kept = masses <= LAST_MASS
    options = {"masses": masses[kept], "toys": 0, "luminosity": LUMINOSITY}
    ratios = []
    for systematics in (SYSTEMATICS, ()):
        result = search(directory, efficiency=efficiency, systematics=systematics, **options)
        print(
            f"With {len(systematics)} systematics: valid = {result.valid}",
            *result.warnings,
            sep="\n  ",
        )
        limits = [point.cross_section_limit for point in result.points]
        ours = np.array([(each.observed, each.expected) for each in limits], dtype=float)
        ratios += [*(ours.T / np.array(theirs)[:, kept])]
    masses, ratios = masses[kept], np.transpose(ratios)

    heading = "".join(
        f"{name:>20}" for name in ("observed", "expected", "obs., no syst.", "exp., no syst.")
    )
    print(f"\nOur limit over ATLAS's\n{'GeV':>9}{heading}")
    for mass, row in zip(masses, ratios, strict=True):
        print(f"{mass:9.0f}" + "".join(f"{ratio:20.3f}" for ratio in row))
    print(f"\nMedian (range), and how many are within 10%\n{'GeV':>9}{heading}")
    for low, high in ((160, 1000), (1020, LAST_MASS)):
        part = ratios[(low <= masses) & (masses <= high)].T
        spans = (f"{np.median(each):.2f} ({each.min():.2f}-{each.max():.2f})" for each in part)
        close = (f"{np.sum(abs(each - 1) <= 0.1)} of {len(each)}" for each in part)
        print(f"{low}-{high}".rjust(9) + "".join(each.rjust(20) for each in spans))
        print(" " * 9 + "".join(each.rjust(20) for each in close))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("directory", type=Path)
    parser.add_argument("--search", action="store_true", help="scan all masses, for the global Z")
    parser.add_argument("-o", "--output", type=Path, help="do so, and write the report here")
    options = parser.parse_args()
    if not (options.search or options.output):
        comparison(options.directory)
        return
    result = search(options.directory, toys=10_000, progress=True)
    print(result)
    if options.output:
        polon.write_report(result, options.output)


if __name__ == "__main__":
    main()
