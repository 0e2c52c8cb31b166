from itertools import pairwise

import hist
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support.peaks import EDGES, WINDOW, falling, peak

import polon

FAR = np.array([-400, -30, -12, -3, -1.2, -0.1, 0.4, 2, 2.5, 9, 25, 30, 500.0])
TAILS = {"alpha_low": 1.2, "n_low": 3.5, "alpha_high": 1.8, "n_high": 12.0}
OTHERS = (
    polon.ExponentialTails(alpha_low=0.7, alpha_high=1.3, shift=0.5),
    polon.DoubleGaussian(fraction=0.2, ratio=2.5, offset=-1.0, shift=0.5),
)


def test_gaussian_far_into_the_tails():
    with mpmath.workdps(400):
        exact = [float(mpmath.ncdf(b) - mpmath.ncdf(a)) for a, b in pairwise(FAR)]
    assert polon.Gaussian().fractions(7 + 2 * FAR, 7, 2) == pytest.approx(exact, rel=1e-11, abs=0)


def by_quadrature(density, breaks=()):
    return np.array(
        [
            integrate.quad(density, a, b, epsabs=0, points=[x for x in breaks if a < x < b])[0]
            for a, b in pairwise(FAR)
        ]
    )


def test_crystal_ball_against_its_density():
    def density(z):
        side = "low" if z < 0 else "high"
        alpha, n = TAILS[f"alpha_{side}"], TAILS[f"n_{side}"]
        if abs(z) <= alpha:
            return np.exp(-z * z / 2)
        return np.exp(-(alpha**2) / 2) * (alpha / n * (n / alpha - alpha + abs(z))) ** -n

    pieces = (-np.inf, -1.2), (-1.2, 1.8), (1.8, np.inf)
    area = sum(integrate.quad(density, a, b)[0] for a, b in pieces)
    fractions = polon.CrystalBall(**TAILS).fractions(7.5 + 2 * FAR, 7, 2, shift=0.5, **TAILS)
    assert fractions == pytest.approx(by_quadrature(density, [-1.2, 1.8]) / area, rel=1e-7, abs=0)


@pytest.mark.parametrize("gamma", [0.01, 1.0, 30.0])
def test_voigt_against_its_density(gamma):
    exact = by_quadrature(lambda x: special.voigt_profile(x, 1, gamma / 2))
    assert polon.Voigt(gamma=gamma).fractions(FAR, 0, 1, gamma=gamma) == pytest.approx(
        exact, rel=1e-8, abs=0
    )


def test_exponential_tails_against_their_density():
    def density(z):
        alpha = mpmath.mpf(0.7 if z < 0 else 1.3)
        return mpmath.exp(-z * z / 2 if abs(z) <= alpha else alpha**2 / 2 - alpha * abs(z))

    def area(a, b):
        # quad's tolerance is absolute, so the integrand is scaled to about one.
        top = density(min(max(0, a), b))
        breaks = sorted(x for x in (-0.7, 1.3, a + 5, b - 5, a + 40, b - 40) if a < x < b)
        return top * mpmath.quad(lambda z: density(z) / top, [a, *breaks, b])

    with mpmath.workdps(25):
        exact = [float(area(a, b) / area(-200, 200)) for a, b in pairwise(FAR)]
    found = OTHERS[0].fractions(7.5 + 2 * FAR, 7, 2, **OTHERS[0].parameters)
    assert found == pytest.approx(exact, rel=1e-11, abs=0)


def test_double_gaussian_far_into_the_tails():
    def cdf(x):
        return (4 * mpmath.ncdf(x, 7.5, 2) + mpmath.ncdf(x, 6.5, 5)) / 5

    edges = 7 + 5 * FAR
    with mpmath.workdps(400):
        exact = [float(cdf(b) - cdf(a)) for a, b in pairwise(edges)]
    found = OTHERS[1].fractions(edges, 7, 2, **OTHERS[1].parameters)
    assert found == pytest.approx(exact, rel=1e-11, abs=0)


@pytest.mark.parametrize(("gamma", "width"), [(2.5, 2), (0.004, 1.5), (60, 25), (2.5, 0.01)])
def test_breit_wigner_against_its_convolution(gamma, width):
    edges = np.array([0, 5, 85, 90.5, 94, 1000, 5000])

    def integral(weight, *places):
        steps = [sign * 8.0**k for k in range(-4, 5) for sign in (-1, 1)]
        breaks = {x + step for x in (91, *places) for step in steps if x + step > 0}
        return mpmath.quad(
            lambda m: weight(m) * 91**4 / ((m * m - 91**2) ** 2 + (91 * gamma) ** 2),
            [0, *sorted(breaks), 3e4, 1e5, 1e6, 1e7, 1e8],
            method="gauss-legendre",
        )

    def above(x):
        return integral(lambda m: mpmath.ncdf(m, x, width) + mpmath.ncdf(-m, x, width), x)

    with mpmath.workdps(18):
        exact = -np.diff([above(x) for x in edges]) / integral(lambda _: 1)
    shape = polon.BreitWigner(gamma=gamma)
    found = shape.fractions(edges, 91, width, gamma=gamma)
    assert found == pytest.approx(exact.astype(float), rel=1e-8, abs=0)
    whole = shape.fractions(np.array([-50, 0, 1e9]), 91, width, gamma=gamma)
    assert whole == pytest.approx([0, 1], abs=1e-14)


def test_a_breit_wigner_needs_a_positive_mass():
    with pytest.raises(polon.InputError, match="positive mass"):
        polon.BreitWigner(gamma=1).fractions(FAR, 0, 1, gamma=1)


@given(st.floats(-5, 5), st.floats(0.01, 20), st.integers(2, 9))
def test_merging_bins_adds_their_fractions(mass, width, split):
    fine = np.linspace(-30, 30, 12 * split + 1)
    for shape in (polon.Gaussian(), polon.CrystalBall(**TAILS), polon.Voigt(gamma=2.0), *OTHERS):
        parts = shape.fractions(fine, mass, width, **shape.parameters)
        whole = shape.fractions(fine[::split], mass, width, **shape.parameters)
        assert (parts >= 0).all()
        assert parts.reshape(12, split).sum(axis=1) == pytest.approx(whole, rel=1e-6, abs=1e-300)


def fit(signal, **options):
    return polon.fit((falling() + signal, EDGES), window=WINDOW, expected_counts=True, **options)


def test_a_shape_parameter_can_be_fitted():
    signal = 3e4 * polon.Voigt(gamma=2).fractions(EDGES, 125, 1.0, gamma=2.0)
    result = fit(signal, shape=polon.Voigt(gamma=(0.5, 5)), width=1.0, minos=False)
    assert result.valid
    assert result.parameters["gamma"].value == pytest.approx(2, abs=0.02)
    assert result.n_signal.value == pytest.approx(3e4, rel=0.005)


def test_a_users_cdf():
    shape = polon.CustomShape(lambda x, mass, width: stats.logistic.cdf(x, mass, width))
    result = fit(4000 * np.diff(stats.logistic.cdf(EDGES, 124, 0.8)), shape=shape, minos=False)
    found = result.n_signal.value, result.mass.value, result.width.value
    assert found == pytest.approx((4000, 124, 0.8), rel=0.005)
    with pytest.raises(polon.InputError, match="does not rise"):
        fit(0, shape=polon.CustomShape(stats.norm.pdf))


def test_a_template_gives_the_signal_strength_despite_a_negative_bin():
    edges = np.linspace(110, 140, 121)
    events = peak(1000, edges=edges)
    events[3] = -0.01
    simulated = hist.Hist.new.Var(edges).Weight()
    simulated[...] = np.column_stack([events, abs(events) / 100])
    result = fit(peak(2000, 125.4), shape=polon.Template(simulated, mass=125))
    assert result.signal_strength.value == pytest.approx(2, abs=0.01)
    assert (result.mass.value, result.width.value) == pytest.approx((125.4, 1.5), abs=0.01)
