"""The pieces of work that search_speed.py times, each in a process of its own.

    python search_work.py DATA_FOLDER NAME [ARGUMENT...]

Each function prepares its input and returns the work, which returns a few words on its result.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.special import ndtr
from statistics_work import WINDOW, fitted, scanned, validity
from timed_process import serve

import polon

JPSI_P = "spectra/lhcb_jpsi_p.csv"
STEEL = "spectra/xrf_steel.csv"
EDGES = np.linspace(100, 160, 61)


def falling(events, length):
    counts = -np.diff(np.exp(-EDGES / length))
    return events * counts / counts.sum()


def table(path):
    low, high, counts = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 2)).T
    return counts, np.append(low, high[-1])


def smooth_scans(folder):
    """Ten simulated spectra without a signal, since a fluctuation can make any one slow."""
    generator = np.random.default_rng(1)
    spectra = [
        generator.poisson(falling(0.6 * events, 20) + falling(0.4 * events, 90))
        for events in np.geomspace(1e3, 1e7, 10)
    ]

    def work():
        results = [polon.scan((counts, EDGES), width=1.7, seed=1) for counts in spectra]
        return f"{sum(each.valid for each in results)} of {len(results)} valid"

    return work


def higgs_scan(folder):
    data = polon.datasets.atlas_diphoton()
    return lambda: scanned(data, width=1.7)


def higgs_fit(folder):
    data = polon.datasets.atlas_diphoton()
    return lambda: fitted(data)


def jpsi_p(folder):
    data = table(folder / JPSI_P)
    return lambda: scanned(data, width=6)


def steel(folder):
    data = table(folder / STEEL)
    return lambda: scanned(data, width=lambda energy: np.sqrt(0.00293 + 0.00039 * abs(energy)))


def categories(folder, kind, count):
    """Simulated categories, each with its own systematic. Their signal has about 8σ in all."""
    generator, count = np.random.default_rng(1), int(count)
    signal = 400 / np.sqrt(count) * np.diff(ndtr((EDGES - 125) / 1.7))
    data = {
        f"c{number}": (generator.poisson(falling(2e4, length) + signal), EDGES)
        for number, length in enumerate(np.linspace(30, 50, count))
    }
    options = {
        "width": 1.7,
        "fractions": None if kind == "yields" else dict.fromkeys(data, 1 / count),
        "systematics": [polon.Systematic(f"efficiency {name}", rate={name: 0.05}) for name in data],
    }

    def fit():
        result = polon.fit(data, window=WINDOW, **options)
        return f"{result.local_z:.1f}σ{validity(result)}"

    def scan():
        return scanned(data, limits=kind == "limits", **options)

    return fit if kind in ("fit", "yields") else scan


if __name__ == "__main__":
    folder, name, *arguments = sys.argv[1:]
    # polon imports its parts when they are first used, which is not the work to be timed.
    higgs_fit(None)()
    higgs_scan(None)()
    serve(globals()[name](Path(folder), *arguments))
