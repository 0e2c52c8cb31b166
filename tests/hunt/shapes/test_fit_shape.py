"""Shapes fitted to simulated events, which are drawn without polon's own formulas."""

import pickle

import hist
import numpy as np
import pytest
from scipy import stats

import polon

EDGES = np.linspace(100, 150, 101)


def gaussian(mean=124.5, sigma=2.0, events=20_000, seed=0, edges=EDGES):
    return np.histogram(np.random.default_rng(seed).normal(mean, sigma, events), edges)


def draw(name, rng, n=100_000):
    core = rng.normal(124.5, 1.5, n)
    if name == "voigt":
        return core + rng.standard_cauchy(n)
    if name == "double-gaussian":
        return np.where(rng.random(n) < 0.25, rng.normal(123.5, 4.5, n), core)
    return stats.crystalball.rvs(1.2, 4, 124.5, 1.5, size=n, random_state=rng)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (polon.Voigt, {"gamma": 2}),
        (polon.DoubleGaussian, {"fraction": 0.25, "ratio": 3, "offset": -1}),
        (polon.CrystalBall, {"alpha_low": 1.2, "n_low": 4}),
    ],
)
def test_the_parameters_are_recovered(family, truth):
    counts, _ = np.histogram(draw(family.name, np.random.default_rng(1)), EDGES)
    shape = polon.fit_shape((counts, EDGES), shape=family, mass=125)
    assert (shape.valid, shape.name) == (True, family.name)
    for name, value in (truth | {"width": 1.5, "shift": -0.5}).items():
        found = shape.fits[0].parameters[name]
        assert abs(found.value - value) < 3.5 * found.error < 0.2 * abs(value)
    fractions = shape.fractions(EDGES, 125, shape.width, **shape.parameters)
    assert np.cumsum(fractions) == pytest.approx(np.cumsum(counts) / 1e5, abs=0.005)


def test_errors_and_goodness_hold_for_weights_that_vary_and_can_be_negative():
    rng, pulls, p = np.random.default_rng(2), [], []
    for _ in range(150):
        x = rng.normal(124.5, 2, 10_000)
        weights = 1e-3 * rng.choice([-1, 1, 4], x.size, p=[0.1, 0.7, 0.2])
        histogram = hist.Hist.new.Var(EDGES).Weight().fill(x, weight=weights)
        (fit,) = polon.fit_shape(histogram, shape=polon.Gaussian, mass=125, strict=False).fits
        width, shift = fit.parameters["width"], fit.parameters["shift"]
        pulls.append([(width.value - 2) / width.error, (shift.value + 0.5) / shift.error])
        p.append(fit.goodness_of_fit.p)
    assert np.mean(pulls, axis=0) == pytest.approx([0, 0], abs=0.25)
    assert np.std(pulls, axis=0) == pytest.approx([1, 1], abs=0.17)
    assert np.mean(p) == pytest.approx(0.5, abs=0.1)


def test_without_a_mass_the_peak_defines_it():
    shape = polon.fit_shape(gaussian(), shape=polon.Gaussian)
    assert shape.parameters == {"shift": 0}
    assert shape.fits[0].mass == pytest.approx(124.5, abs=0.05)
    assert shape.fits[0].parameters["width"].error == pytest.approx(2 / 200, rel=0.05)


def test_interpolation_in_mass_and_the_rule_outside():
    simulated = {
        mass: gaussian(0.99 * mass, 0.02 * mass, 200_000, mass, np.linspace(0.8, 1.2, 81) * mass)
        for mass in (400, 100, 200)
    }
    shape = pickle.loads(pickle.dumps(polon.fit_shape(simulated, shape=polon.Gaussian)))
    assert shape.mass_range == (100, 400)
    widths = [shape.width(mass) for mass in (50, 150, 300, 900)]
    assert widths == pytest.approx([2, 3, 6, 8], rel=0.01)

    edges = np.linspace(200, 400, 101)
    counts = 1e4 * np.diff(stats.norm.cdf(edges, 297, 6)) + 1000
    options = {"expected_counts": True, "background": (np.full(100, 1000.0), edges)}
    fit = polon.fit((counts, edges), window=(270, 330), shape=shape, width=shape.width, **options)
    assert fit.mass.value == pytest.approx(300, abs=0.1)
    assert fit.n_signal.value == pytest.approx(1e4, rel=0.01)


def test_settings_fix_and_bound():
    def gamma(mass):
        return mass / 1e5

    shape = polon.fit_shape(
        gaussian(), shape=polon.Voigt(gamma=gamma), mass=125, width=(1, 1.97), strict=False
    )
    assert shape.parameters["gamma"] is gamma
    found = shape.fits[0].parameters
    assert (found["gamma"].value, found["gamma"].fixed) == (125 / 1e5, True)
    assert (found["width"].value, found["width"].error) == (pytest.approx(1.97, abs=1e-3), None)


@pytest.mark.parametrize(
    ("histogram", "mass", "problem"),
    [
        ((gaussian(121)[0] + gaussian(128)[0], EDGES), 125, "does not describe"),
        (gaussian(events=25), 125, "Too few bins"),
        (gaussian(edges=np.linspace(123, 127, 21)), 125, "outside the histogram"),
        (gaussian(), 125_000, "far from the simulated mass"),
    ],
)
def test_a_bad_fit_is_never_silent(histogram, mass, problem):
    with pytest.raises(polon.InputError, match=problem):
        polon.fit_shape(histogram, shape=polon.Gaussian, mass=mass)
    shape = polon.fit_shape(histogram, shape=polon.Gaussian, mass=mass, strict=False)
    assert not shape.valid
    assert problem in repr(shape)


def test_a_significant_but_tiny_misfit_is_valid():
    counts = np.rint(1e8 * np.diff(stats.t.cdf(EDGES, 60, 125, 2)))
    (fit,) = polon.fit_shape((counts, EDGES), shape=polon.Gaussian).fits
    assert fit.valid
    assert fit.goodness_of_fit.p < 1e-9


@pytest.mark.parametrize(
    ("histograms", "options", "cause"),
    [
        ({}, {}, "empty"),
        ({125: gaussian()}, {"mass": 125}, "leave out mass="),
        (gaussian(), {"sigma": 2}, "no parameter 'sigma'"),
        (gaussian(), {"n_low": 0.5}, "between 1 and inf"),
        (gaussian(), {"n_low": polon.Prior(5, 1)}, "as a number"),
        (gaussian(), {"shift": 0}, "give that as mass="),
        (gaussian(), {"shape": polon.DoubleGaussian, "fraction": (0.5, 2)}, "between 0 and 1"),
        (gaussian(), {"shape": polon.Template}, "Cannot fit"),
    ],
)
def test_bad_input(histograms, options, cause):
    with pytest.raises(polon.InputError, match=cause):
        polon.fit_shape(histograms, **options)
