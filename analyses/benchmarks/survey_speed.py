"""A survey's time beside a loop of scans and pyBumpHunter, and how time and memory grow.

    python analyses/benchmarks/survey_speed.py peers     # CPU time on one core
    python analyses/benchmarks/survey_speed.py growth    # ten times the spectra
    python analyses/benchmarks/survey_speed.py cores     # wall time, so it needs an idle machine

The spectra are the simulated, signal-free ones of studies/survey_spectra.py.
"""

import argparse
import contextlib
import io
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from peak_memory import peak_megabytes
from threadpoolctl import threadpool_limits

import polon

sys.path.append(str(Path(__file__).parents[1] / "studies"))
from survey_spectra import RESOLUTION, background, spectrum

# The rivals take turns on so many spectra each, so that a change in the machine's load hits all.
TURN = 250
# pyBumpHunter's default number of toys, and that of a default scan.
PEER_TOYS = (100, 2000)
# Its time for each spectrum hardly varies, so it is measured on every tenth.
PEER_STEP = 10


def spectra_of(numbers):
    return {number: spectrum(number) for number in numbers}


def seconds(work, *arguments, clock=time.process_time, **options):
    start = clock()
    work(*arguments, **options)
    return clock() - start


def surveyed(spectra, executor=None):
    return polon.survey(spectra, resolution=RESOLUTION, executor=executor)


def scanned(spectra):
    for each in spectra.values():
        polon.scan(each, resolution=RESOLUTION)


def bump_hunted(spectra, backgrounds, toys):
    """In windows of 1 to 6 bins, at every bin, on the true background."""
    import pyBumpHunter

    for number, (counts, edges) in spectra.items():
        hunter = pyBumpHunter.BumpHunter1D(
            width_min=1, width_max=6, npe=toys, nworker=1, seed=1, bins=edges
        )
        with contextlib.redirect_stdout(io.StringIO()):
            hunter.bump_scan(counts, backgrounds[number], is_hist=True)


def peers(count):
    totals = np.zeros(2 + len(PEER_TOYS))
    for first in range(0, count, TURN):
        numbers = range(first, min(first + TURN, count))
        spectra, some = spectra_of(numbers), spectra_of(numbers[::PEER_STEP])
        truths = {number: background(number)[0] for number in some}
        bump_hunted({first: some[first]}, truths, 1)
        hunts = [seconds(bump_hunted, some, truths, toys) for toys in PEER_TOYS]
        totals[:2] += seconds(surveyed, spectra), seconds(scanned, spectra)
        totals[2:] += np.array(hunts) * len(spectra) / len(some)
    names = ["survey", "a loop of scans", *(f"pyBumpHunter, {toys} toys" for toys in PEER_TOYS)]
    for name, total in zip(names, totals, strict=True):
        share = totals[0] / total
        print(f"{name:24} {1e3 * total / count:5.0f} ms a spectrum; the survey takes {share:.2f}")


def growth(count):
    """The large survey holds the small one's spectra ten times, so that they are just as hard."""
    few = spectra_of(range(count))
    many = {f"{copy}/{number}": each for copy in range(10) for number, each in few.items()}
    short, before = seconds(surveyed, few), peak_megabytes()
    long, added = seconds(surveyed, many), peak_megabytes() - before
    print(f"{count} spectra: {short:.1f} s. {len(many)}: {long:.1f} s, {long / short:.1f} times")
    print(f"The peak memory grew by {added:.1f} MB, from {before:.0f} MB")


def cores(count):
    spectra, wall = spectra_of(range(count)), {"clock": time.perf_counter}
    one = seconds(surveyed, spectra, **wall)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        two = seconds(surveyed, spectra, pool, **wall)
    print(
        f"One core: {one:.1f} s. Two, with their start: {two:.1f} s, {one / two:.2f} times as fast"
    )


if __name__ == "__main__":
    sizes = {peers: 500, growth: 100, cores: 1000}
    benchmarks = {each.__name__: each for each in sizes}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--spectra", type=int)
    arguments = parser.parse_args()
    benchmark = benchmarks[arguments.benchmark]
    with threadpool_limits(1):
        surveyed(spectra_of([0]))  # so that no timing includes an import
        benchmark(arguments.spectra or sizes[benchmark])
