"""Pulls of the signal strength, and the expected Z, over simulated experiments.

    python analyses/studies/higgs_strength.py [--experiments 300] [--events 50000] [--strength 1]

Each experiment is the whole chain: a simulated ntuple is written and selected, and fitted with
templates from a simulated signal file, once as one spectrum and once in categories.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import polon

FITS = ("one spectrum", "categories")


def templates(folder, luminosity_fb, events):
    path = polon.simulate(folder / "higgs.root", signal=True, events=events)
    higgs = polon.select(path, categories=True, bins=120, luminosity_fb=luminosity_fb)
    return [polon.Template(each, mass=125) for each in (higgs.histogram, higgs.categories)]


def experiments(folder, options):
    """For each experiment, a row of numbers for each of the two fits."""
    settings = {"window": (120, 130), "mass": 125, "minos": False}
    if options.no_search:
        settings |= {"other_peaks": "none", "structure": "none"}
    shapes = None
    for seed in range(options.seed, options.seed + options.experiments):
        path = polon.simulate(
            folder / "data.root", events=options.events, signal_strength=options.strength, seed=seed
        )
        data = polon.select(path, categories=True, workers=1)
        shapes = shapes or templates(folder, data.luminosity_fb, options.signal_events)
        fits = [
            polon.fit(spectra, shape=shape, **settings)
            for spectra, shape in zip((data.histogram, data.categories), shapes, strict=True)
        ]
        yield [
            (fit.signal_strength.value, fit.signal_strength.error, fit.expected_z, fit.valid)
            for fit in fits
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--experiments", type=int, default=300)
    parser.add_argument("--events", type=int, default=50_000, help="in each, before the selection")
    parser.add_argument("--strength", type=float, default=1.0, help="the true signal strength")
    parser.add_argument("--signal-events", type=int, default=500_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first experiment")
    parser.add_argument(
        "--no-search", action="store_true", help="allow no other peaks or structure; much faster"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = np.array(list(experiments(Path(folder), options)), float)

    count = len(rows)
    print(f"{count} simulated experiments of {options.events:,} events, μ = {options.strength:g}")
    print("| Fit | Valid | Mean μ | Its mean error | Mean pull | Spread of pulls | Expected Z |")
    print("|---|---|---|---|---|---|---|")
    for name, (mu, error, expected_z, valid) in zip(FITS, rows.transpose(1, 2, 0), strict=True):
        pulls = (mu - options.strength) / error
        spread = pulls.std(ddof=1)
        print(
            f"| {name} | {valid.mean():.1%} | {mu.mean():.3f} | {error.mean():.3f} "
            f"| {pulls.mean():+.2f} ± {spread / count**0.5:.2f} "
            f"| {spread:.2f} ± {spread / (2 * count) ** 0.5:.2f} | {np.median(expected_z):.2f} |"
        )


if __name__ == "__main__":
    main()
