"""Wide signals where a simulated dijet spectrum runs out, against the function that made it."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import xlogy
from support.peaks import counts_of, expecting, peak, toy

import polon

EDGES = np.geomspace(1200, 8500, 71)
X = (EDGES[1:] + EDGES[:-1]) / 2 / 13_600
# The density of x = m / √s, and the terms of its logarithm.
FAMILIES = {
    "dijet": (lambda x: (1 - x) ** 10 * x**-4.8, [np.log1p(-X), np.log(X)]),
    "UA2": (lambda x: x**-4.5 * np.exp(-9 * x - 12 * x**2), [np.log(X), X, X**2]),
    "cube root": (lambda x: (1 - x ** (1 / 3)) ** 9 * x**-2.5, [np.log1p(-np.cbrt(X)), np.log(X)]),
}
# The resolution, and the background events under the signal.
SIGNALS = [(0.03, 100), (0.1, 30), (0.1, 3), (0.15, 10)]


def spectrum(family, resolution, under):
    """The background, the mass at which so many of its events lie ``under`` a signal, and that."""
    smooth = counts_of(lambda m: FAMILIES[family][0](m / 13_600), 4e6, EDGES)
    masses = np.arange(3000.0, 7500, 50)
    shapes = np.array([peak(1, mass, resolution * mass, EDGES) for mass in masses])
    within = [smooth[abs(13_600 * X / mass - 1) < resolution].sum() for mass in masses]
    best = np.argmin(abs(np.log(np.divide(within, under))))
    return smooth, masses[best], shapes[best]


def true_z(family, smooth, signal, more=0):
    """On expected counts, against the best background of the true family, with ``more`` terms."""
    terms = [X**0, *FAMILIES[family][1], *(np.log(X) ** (2 + each) for each in range(more))]
    design = np.linalg.qr(np.column_stack(terms) * smooth[:, None] ** 0.5)[0]
    counts = smooth + signal

    def deviance(coefficients):
        rate = smooth * np.exp(design @ coefficients / smooth**0.5)
        return 2 * np.sum(rate - counts + xlogy(counts, counts / rate))

    return minimize(deviance, np.zeros(design.shape[1])).fun ** 0.5


@cache
def scanned(family, resolution, under):
    """The points without a signal and with one of three errors, and the expected counts."""
    smooth, mass, shape = spectrum(family, resolution, under)
    options = {"resolution": resolution, "masses": [mass], "toys": 0}
    (empty,) = expecting(polon.scan, smooth, EDGES, **options).points
    events = 3 * empty.n_signal_error
    result = expecting(polon.scan, smooth + events * shape, EDGES, **options)
    assert result.valid
    return empty, result.points[0], smooth, events * shape


@pytest.mark.parametrize(("resolution", "under"), SIGNALS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_yield_is_unbiased(family, resolution, under):
    empty, point, *_ = scanned(family, resolution, under)
    assert empty.n_signal == pytest.approx(0, abs=0.4 * empty.n_signal_error)
    assert point.n_signal == pytest.approx(3 * empty.n_signal_error, abs=0.4 * point.n_signal_error)


@pytest.mark.parametrize("family", FAMILIES)
def test_z_of_a_narrow_signal_is_that_of_the_true_function(family):
    _, point, *counts = scanned(family, *SIGNALS[0])
    assert point.local_z == pytest.approx(true_z(family, *counts), abs=0.5)


@pytest.mark.parametrize(("resolution", "under"), SIGNALS[1:])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_wide_signal_loses_no_more_z_than_three_more_parameters_cost(family, resolution, under):
    """Full bins far away pin the true function in the tail, and do not pin the process."""
    _, point, *counts = scanned(family, resolution, under)
    assert true_z(family, *counts, more=3) - 0.1 < point.local_z < true_z(family, *counts)


def test_the_limit_covers_a_wide_signal():
    """Of 40 toys, a limit at 95% excludes 6 or more once in 70 tries, and one at 82% mostly."""
    smooth, mass, shape = spectrum("dijet", 0.1, 10)
    options = {"resolution": 0.1, "masses": [mass], "toys": 0, "limits": True}
    (empty,) = expecting(polon.scan, smooth, EDGES, **options).points
    events = empty.limit.expected_band[-1]
    toys = (toy(smooth + events * shape, seed, EDGES) for seed in range(40))
    limits = np.array([polon.scan(each, **options).points[0].limit.observed for each in toys])
    assert np.sum(limits < events) < 6
    assert 1.2 < np.median(limits) / events < 2
