"""Signals far out in the tails of steep simulated spectra: bias, coverage and Z.

    python analyses/studies/steep_tails.py [WORD...] [--spectra N] [--toys N] [--seed N]
        [--workers N] [--failures]

Prints two Markdown tables. The first has the families of steep_kinds.py, falling and rising, with
signals 3 to 15% wide on 100 events to 1. On expected counts it gives the worst spurious signal and
the worst bias of a signal of three errors, both in errors. Toys of that signal give the coverage
of the 95% limit, in which a limit that is withheld excludes nothing.

In the second the truth is (1 − x)^a x^b, with x the mass over 13 TeV. Each excess has 3.5σ when
that function is fitted with a fourth parameter, c in x^(b + c log x), as searches do.
"""

import argparse
import zlib
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr
from steep_kinds import FAMILIES, mass_at_depth, tail

import polon

EXCESS, RESOLUTION = 3.5, 0.05
# The events, the first and last mass in TeV, the number of bins, a and b.
SPECTRA = [(2e3, 2, 8, 20, 9, -5), (2e4, 1, 6, 25, 12, -4), (1e5, 1.6, 9, 30, 7.5, -5)]
SPECTRA += [(2e6, 1.5, 9, 30, 8, -5.5), (7e6, 1.1, 8.2, 90, 9, -5)]
# The background events under the excess.
DEPTHS = (300, 30, 3)
# --failures lists the spectra with a larger bias or spurious signal, in errors.
LARGEST_BIAS = 0.4


class Measured(NamedTuple):
    """One spectrum. The last three count its toys."""

    label: str
    resolution: float
    depth: float
    valid: bool
    spurious: float
    bias: float
    toys: int
    covered: int
    withheld: int


def measured(family, rising, number, toys, seed):
    spectrum = tail(family, number, rising, seed)

    def scan(counts, **options):
        data = counts, spectrum.edges
        return polon.scan(data, width=spectrum.width, masses=[spectrum.mass], **options)

    empty = scan(spectrum.background, expected_counts=True, toys=0)
    signal = 3 * empty.points[0].n_signal_error
    truth = spectrum.background + signal * spectrum.shape
    found = scan(truth, expected_counts=True, toys=0)
    generator = np.random.default_rng([zlib.crc32(family.encode()), number, seed, 1 + rising])
    limits = [scan(generator.poisson(truth), limits=True).points[0].limit for _ in range(toys)]
    observed = [each.observed for each in limits if each and each.observed is not None]
    return Measured(
        f"{row_name(family, rising)}, spectrum {number} ({spectrum.background.sum():.1e} events)",
        spectrum.resolution,
        spectrum.depth,
        empty.valid and found.valid,
        empty.points[0].n_signal / empty.points[0].n_signal_error,
        (found.points[0].n_signal - signal) / found.points[0].n_signal_error,
        toys,
        toys - sum(each < signal for each in observed),
        toys - len(observed),
    )


def row_name(family, rising):
    return f"{family}, {'rising' if rising else 'falling'}"


def print_row(name, spectra):
    columns = Measured(*map(np.array, zip(*spectra, strict=True)))
    cells = [name, f"{columns.valid.sum()} of {len(spectra)}"]
    cells += [f"{each[np.argmax(abs(each))]:+.2f}" for each in (columns.spurious, columns.bias)]
    if toys := columns.toys.sum():
        error = np.sqrt(0.95 * 0.05 / toys)
        cells += [f"{columns.covered.sum() / toys:.1%} ± {error:.1%}"]
        cells += [f"{columns.withheld.sum() / toys:.1%}"]
    else:
        cells += ["", ""]
    print(f"| {' | '.join(cells)} |", flush=True)


def family_table(rows, options, run):
    print("| Spectra | Valid | Spurious / error | Bias / error | Limit covers | Withheld |")
    print("|---" * 6 + "|")
    jobs = [(*row, number) for row in rows for number in range(options.spectra)]
    results = run(partial(measured, toys=options.toys, seed=options.seed), *zip(*jobs, strict=True))
    every = []
    for row in rows:
        every += islice(results, options.spectra)
        print_row(row_name(*row), every[-options.spectra :])
    for width in sorted({each.resolution for each in every}):
        print_row(f"**{width:.0%} wide**", [each for each in every if each.resolution == width])
    for depth in sorted({each.depth for each in every}, reverse=True):
        print_row(f"**{depth} under the peak**", [each for each in every if each.depth == depth])
    print_row("**All**", every)
    print()
    return every


def print_failures(spectra):
    print()
    for each in spectra:
        if not (each.valid and max(abs(each.spurious), abs(each.bias)) <= LARGEST_BIAS):
            print(
                f"- {each.label}, {each.resolution:.0%} wide on {each.depth}: valid {each.valid}, "
                f"spurious {each.spurious:+.2f}, bias {each.bias:+.2f}"
            )


def functions_z(counts, background, x):
    """On expected counts, Z is the root of the deviance of the fit without a signal."""
    design = np.column_stack([np.ones_like(x), np.log1p(-x), np.log(x), np.log(x) ** 2])
    fitted = background
    for _ in range(30):
        step = np.linalg.solve(design.T @ (design * fitted[:, None]), design.T @ (counts - fitted))
        fitted = fitted * np.exp(design @ step)
    return np.sqrt(2 * abs(np.sum(counts * np.log(counts / fitted) - counts + fitted)))


def polons_z(edges, background, depth):
    centres = (edges[1:] + edges[:-1]) / 2
    mass = mass_at_depth(centres, background / np.diff(edges), RESOLUTION, depth)
    shape = np.diff(ndtr((edges / mass - 1) / RESOLUTION))
    events = brentq(
        lambda n: functions_z(background + n * shape, background, centres / 13) - EXCESS,
        0.1,
        20 * np.sqrt(depth),
    )
    data = background + events * shape, edges
    result = polon.scan(data, resolution=RESOLUTION, masses=[mass], expected_counts=True, toys=0)
    return result.points[0].local_z


def z_table():
    print("| Events | Bins | " + " | ".join(f"Z on {each} events" for each in DEPTHS) + " |")
    print("|---|---|---|---|---|")
    for events, low, high, bins, a, b in SPECTRA:
        edges = np.geomspace(low, high, bins + 1)
        x = (edges[1:] + edges[:-1]) / 26
        background = (1 - x) ** a * x**b * np.diff(edges)
        background *= events / background.sum()
        cells = " | ".join(f"{polons_z(edges, background, each):.2f}" for each in DEPTHS)
        print(f"| {events:,.0f} | {bins} | {cells} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("words", nargs="*", metavar="WORD", help="run the rows with any of these in their name")
    add("--spectra", type=int, default=12, help="in each row of the first table (default: 12)")
    add("--toys", type=int, default=20, help="of each spectrum (default: 20)")
    add("--seed", type=int, default=0)
    add("--workers", type=int, default=1)
    add("--failures", action="store_true", help="then list the spectra with a large bias")
    options = parser.parse_args()
    if options.workers < 1 or min(options.spectra, options.toys, options.seed) < 0:
        parser.error("--workers must be at least 1, and the other numbers at least 0")
    rows = [
        (family, rising)
        for family in FAMILIES
        for rising in (False, True)
        if any(word.lower() in row_name(family, rising).lower() for word in options.words or [""])
    ]
    if not rows:
        parser.error(f"no row has such a name; the families are {', '.join(FAMILIES)}")
    with ProcessPoolExecutor(options.workers) if options.workers > 1 else nullcontext() as pool:
        spectra = family_table(rows, options, pool.map if pool else map) if options.spectra else []
    z_table()
    if options.failures:
        print_failures(spectra)


if __name__ == "__main__":
    main()
