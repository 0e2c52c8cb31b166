"""How the time and memory of PoLoN.fit grow with the number of points, on simulated counts.

    python regression_scaling.py [--bikes hour.csv]

Times are CPU seconds on one BLAS thread, the best of the repeats. Each size runs in its own
process, whose peak memory includes Python itself. Exit status 1 means a target was missed.
"""

import argparse
import csv
import platform
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from peak_memory import peak_megabytes
from threadpoolctl import threadpool_limits

import polon

SIZES = (1_000, 10_000, 100_000)
MOST_MEGABYTES = 1000
LARGEST_RATIO = 12


def best_time(model, repeats, *data, **options):
    times = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            model.fit(*data, **options)
            times.append(time.process_time() - start)
    return min(times)


def measure(points, repeats):
    generator = np.random.default_rng(0)
    x = generator.uniform(0, 100, points)
    counts = generator.poisson(np.exp(2 + np.sin(x / 8) + 0.3 * np.cos(x / 3)))
    held = best_time(polon.PoLoN(polon.RBF(10, 4), optimise=False), 5 * repeats, x, counts)
    model = polon.PoLoN(polon.RBF())
    searched = best_time(model, repeats, x, counts)
    if not model.converged:
        raise SystemExit(f"The fit of {points:,} points did not converge.")
    megabytes = peak_megabytes()
    return searched, held, megabytes, model.approximation


def compare_repeats(path, repeats):
    with path.open(newline="") as stream:
        rows = [
            [int(row[key]) for key in ("hr", "weekday", "cnt")] for row in csv.DictReader(stream)
        ]
    x, counts = np.array(rows)[:, :2], np.array(rows)[:, 2]
    distinct, index, times = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    totals = np.bincount(index.ravel(), counts)
    every = best_time(polon.PoLoN(), repeats, x, counts)
    summed = best_time(polon.PoLoN(), repeats, distinct, totals, exposure=times)
    print(
        f"\n{len(x):,} bike rows: {every:.2f} s. Summed to {len(distinct)} points: "
        f"{summed:.2f} s. Ratio {every / summed:.2f}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--bikes", type=Path, metavar="FILE", help="also time Capital Bikeshare's hour.csv"
    )
    options = parser.parse_args()
    print(f"{platform.platform()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| Points | Optimised, s | Fixed, s | Peak memory, MB | Rank | Log evidence error |")
    print("|---|---|---|---|---|---|")
    results = []
    for points in SIZES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            results.append(pool.submit(measure, points, options.repeats).result())
        searched, held, megabytes, approximation = results[-1]
        print(
            f"| {points:,} | {searched:.2f} | {held:.4f} | {megabytes:.0f} | "
            f"{approximation.rank} | {approximation.log_evidence_error:.0e} |"
        )
    ratios = np.divide(results[-1][:2], results[-2][:2])
    print(
        f"\nTen times the points take {ratios[0]:.1f} times as long when optimised, and "
        f"{ratios[1]:.1f} when fixed (target: {LARGEST_RATIO})."
    )
    if options.bikes:
        compare_repeats(options.bikes, options.repeats)
    return int(ratios.max() > LARGEST_RATIO or megabytes > MOST_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main())
