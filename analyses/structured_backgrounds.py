"""How default scans do on simulated backgrounds with thresholds, end points, steps and humps.

    python analyses/structured_backgrounds.py [--draws N] [--toys N] [--set-aside] [--workers N]

Prints Markdown tables: expected counts with and without a signal, then signal-free toys.
"""

import argparse
import zlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from background_kinds import DEVELOPED, SET_ASIDE

import polon

SIZES = (2e4, 2e6)
LEVELS = (0.1, 0.01, 0.001)
KINDS = DEVELOPED | SET_ASIDE


def drawn(name, number, stream=0):
    generator = np.random.default_rng([zlib.crc32(name.encode()), number, stream])
    return KINDS[name](generator), generator


def scan(background, counts, **options):
    data = counts, background.edges
    return polon.scan(data, width=background.width, expected_counts=True, **{"toys": 0} | options)


def on_expected_counts(name, number, events):
    """Validity, the largest |Z|, the median error ratio, and a signal's bias and Z."""
    background, _ = drawn(name, number)
    counts = background.expected(events)
    empty = scan(background, counts)
    ratios = [
        point.n_signal_error / background.expert_error(counts, point.mass)
        for point in empty.points
        if background.peak(point.mass) @ (counts > 1e-3 * np.median(counts)) > 0.9
    ]
    injected = 6 * background.expert_error(counts, background.mass)
    found = scan(
        background, counts + injected * background.peak(background.mass), masses=[background.mass]
    )
    (point,) = found.points
    largest = max(abs(each.local_z) for each in empty.points)
    bias = abs(point.n_signal - injected) / point.n_signal_error
    return empty.valid and found.valid, largest, np.median(ratios), bias, point.local_z


def on_a_toy(name, number, events):
    background, generator = drawn(name, number, stream=1)
    result = scan(
        background, generator.poisson(background.expected(events)), toys=1000, seed=number
    )
    return result.valid, result.peaks[0].global_p


def expected_table(names, draws, run):
    print("| Kind | Valid | Largest \\|Z\\| | Error / expert's | Bias / error | Z of the signal |")
    print("|---|---|---|---|---|---|")
    for name in names:
        rows = [
            np.array(run(on_expected_counts, [(name, n, size) for n in range(draws)]), dtype=float)
            for size in SIZES
        ]
        cells = [
            " / ".join(f"{pick(each[:, column]):.2f}" for each in rows)
            for column, pick in enumerate((max, max, max, min), 1)
        ]
        valid = f"{sum(each[:, 0].sum() for each in rows):.0f} of {2 * draws}"
        print(f"| {name} | {valid} | {' | '.join(cells)} |", flush=True)


def toy_table(names, toys, run):
    print(
        "\n| Events | Toys | Valid | "
        + " | ".join(f"Valid with global p < {p:g}" for p in LEVELS)
        + " |"
    )
    print("|---|---|---|---|---|---|")
    for size in SIZES:
        jobs = [(name, number, size) for name in names for number in range(toys)]
        valid, p = np.array(run(on_a_toy, jobs), dtype=float).T
        counts = [int(((p < level) * valid).sum()) for level in LEVELS]
        shares = " | ".join(f"{count / len(p):.4f} ({count})" for count in counts)
        print(f"| {size:.0e} | {len(p):,} | {valid.mean():.1%} | {shares} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=5, help="spectra of each kind and size")
    parser.add_argument("--toys", type=int, default=50, help="toys of each kind and size")
    parser.add_argument("--set-aside", action="store_true", help="the kinds that were set aside")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    names = SET_ASIDE if options.set_aside else DEVELOPED
    with ProcessPoolExecutor(options.workers) as pool:

        def run(function, jobs):
            return list(pool.map(function, *zip(*jobs, strict=True)))

        if options.draws:
            expected_table(names, options.draws, run)
        if options.toys:
            toy_table(names, options.toys, run)


if __name__ == "__main__":
    main()
