"""Simulated spectra, and results that the tests of figures and reports share."""

from functools import cache

import hist
import numpy as np
from scipy.special import ndtr

import polon

WINDOW = (118, 132)


def falling(edges=None, *, events=60_000, slope=35, signal=900, label="m [GeV]", seed=1):
    """An exponential with a Gaussian peak at 125."""
    edges = np.linspace(100, 160, 31) if edges is None else np.asarray(edges, dtype=float)
    expected = -events * np.diff(np.exp(-(edges - edges[0]) / slope))
    expected += signal * np.diff(ndtr((edges - 125) / 2))
    histogram = hist.Hist(hist.axis.Variable(edges, label=label))
    histogram[...] = np.random.default_rng(seed).poisson(expected)
    return histogram


def quick_fit(data, **options):
    settings = {"window": WINDOW, "mass": 125, "width": 2, "kernel": "rbf", "minos": False}
    return polon.fit(data, **settings | options)


@cache
def fit():
    return quick_fit(falling(), minos=True)


@cache
def blind():
    return polon.fit_background(falling(), window=WINDOW, blind=True, mask=(140, 144))


@cache
def scan():
    return polon.scan(falling(), width=2, toys=100, seed=1, limits=True, blind=(140, 146))


@cache
def validation():
    return polon.validate(falling(), window=WINDOW, mass=125, width=2, toys=20, seed=1)
