"""Results on simulated spectra that use every part of the model."""

from functools import cache

import hist
import numpy as np
from scipy.special import ndtr

import polon

WINDOW = (118, 132)
AXIS = {"label": "m", "unit": "GeV"}
SYSTEMATICS = [
    polon.Systematic("=luminosity", rate=0.05),
    polon.Systematic("resolution", width=0.2),
    polon.Systematic("spurious", events=10),
]


def spectrum(peaks, *, bins=60, events=20_000, width=1.5, seed=1):
    """A falling spectrum from 100 to 160, with peaks given as {mass: events}."""
    edges = np.linspace(100, 160, bins + 1)
    expected = -events * np.diff(np.exp(-(edges - 100) / 40))
    for mass, size in peaks.items():
        expected += size * np.diff(ndtr((edges - mass) / width))
    return np.random.default_rng(seed).poisson(expected), edges


@cache
def crowded_fit():
    return polon.fit(
        spectrum({108: 800, 125: 400, 147: -200}),
        window=WINDOW,
        mass=125,
        width=1.5,
        known={"Z": polon.Peak(mass=108, width=1.5)},
        systematics=SYSTEMATICS,
        luminosity=10,
        efficiency=0.5,
        limit=True,
        confidence_level=0.9,
        minos=False,
        **AXIS,
    )


@cache
def joint():
    data, windows = spectrum({115: 500, 140: 300}), [(110, 120), (135, 145)]
    return polon.fit_peaks(data, windows=windows, widths=[1.5, 1.5], minos=False, limit=True)


@cache
def subtracted():
    histogram = hist.Hist(hist.axis.Regular(240, 100, 160), storage="weight")
    mean = -3 + 20 * np.exp(-((histogram.axes[0].centers - 125) ** 2) / 8)
    histogram[...] = np.c_[np.random.default_rng(1).normal(mean, 10), np.full(240, 100.0)]
    return polon.fit(histogram, window=WINDOW, mass=125, width=2, minos=False)


@cache
def empty(limit=True):
    counts, edges = spectrum({}, events=30)
    counts[18:32] = 0
    return polon.fit((counts, edges), window=WINDOW, mass=125, width=1.5, limit=limit)


@cache
def wide_scan():
    options = {"sign": "both", "limits": True, "luminosity": 10, "systematics": SYSTEMATICS[:1]}
    return polon.scan(spectrum({115: 500, 140: -300}), widths=[3, 1.5], toys=50, **options, **AXIS)


@cache
def category_scan():
    data = {"a": spectrum({125: 300}), "b": spectrum({125: 300}, bins=30, seed=2)}
    return polon.scan(data, width=1.5, fractions={"a": 0.5, "b": 0.5}, toys=0)


@cache
def threshold_scan():
    counts, edges = spectrum({125: 400})
    counts[:8] = 0
    return polon.scan((counts, edges), width=1.5, toys=0, limits=True, **AXIS)


CASES = {
    make.__name__: make
    for make in (crowded_fit, subtracted, empty, wide_scan, category_scan, threshold_scan)
}
