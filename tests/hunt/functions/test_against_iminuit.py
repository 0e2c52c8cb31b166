"""Functions and envelopes against fits that share no code with polon's."""

from itertools import product

import numpy as np
import pytest
from iminuit import Minuit
from scipy.interpolate import CubicSpline
from scipy.special import comb, ndtr, xlogy
from support.peaks import EDGES, WINDOW, counts_of, falling, peak, toy

import polon

PLAIN = {"window": WINDOW, "mass": 125, "width": 1.5, "structure": "none", "other_peaks": "none"}
NODES = EDGES[:-1, None] + (np.arange(20) + 0.5) / 20
U, T, X = (NODES - 130) / 30, (NODES - 100) / 60, NODES / 130
POSITIVE, FREE, FALLING = (0, None), (None, None), (-40, 0)


def bernstein(c):
    n = len(c) - 1
    return sum(each * comb(n, k) * T**k * (1 - T) ** (n - k) for k, each in enumerate(c))


# Each one's density in units of 3,000 events per bin, its start, and its bounds.
FUNCTIONS = {
    "exppoly1": (lambda c: np.exp(np.polyval(c, U)), [-1, 0], [FREE] * 2),
    "exppoly3": (lambda c: np.exp(np.polyval(c, U)), [0, 0, -1, 0], [FREE] * 4),
    "bernstein4": (bernstein, [2, 1.5, 1, 0.7, 0.5], [POSITIVE] * 5),
    "laurent3": (lambda c: c[0] / X**4 + c[1] / X**5 + c[2] / X**3, [0.3] * 3, [POSITIVE] * 3),
    "expsum2": (
        lambda c: c[0] * np.exp(c[2] * U) + c[1] * np.exp(c[3] * U),
        [0.5, 0.5, -1.5, -0.3],
        [POSITIVE] * 2 + [FALLING] * 2,
    ),
    "powsum2": (
        lambda c: c[0] * X ** c[2] + c[1] * X ** c[3],
        [0.1, 0.9, -8, -3],
        [POSITIVE] * 2 + [FALLING] * 2,
    ),
    "dijet4": (
        lambda c: c[0] * ((200 - NODES) / 70) ** c[1] * X ** (c[2] + c[3] * np.log(X)),
        [1, 0, -3, 0],
        [FREE] * 4,
    ),
}
TWO_POWERS = counts_of(lambda m: 0.08 * (m / 130) ** -9 + (m / 130) ** -2.6, 2.4e5, EDGES)


def fitted(name, counts, n_signal=None):
    """Minuit at the least deviance, with the yield as its last parameter."""
    density, start, bounds = FUNCTIONS[name]
    signal = peak(1.0)

    def deviance(p):
        rate = np.maximum(3000 * density(p[:-1]).mean(axis=1) + p[-1] * signal, 1e-9)
        return 2 * np.sum(rate - counts + xlogy(counts, counts / rate))

    minuit = Minuit(deviance, np.array([*start, n_signal or 0.0]))
    minuit.limits, minuit.errors[-1], minuit.tol = [*bounds, FREE], 100, 1e-3
    minuit.fixed[-1] = n_signal is not None
    return minuit.migrad().migrad()


@pytest.mark.parametrize(
    "name", ["exppoly3", "bernstein4", "laurent3", "expsum2", "powsum2", "dijet4"]
)
def test_a_function_gives_the_yield_z_and_limit_of_minuit(name):
    counts, _ = toy(TWO_POWERS + peak(600), 1)
    ours = polon.compare((counts, EDGES), functions=[name], sqrt_s=200, **PLAIN).fits[name]
    best, null = fitted(name, counts), fitted(name, counts, 0.0)
    assert ours.n_signal.value == pytest.approx(best.values[-1], abs=2)
    assert ours.local_z == pytest.approx(np.sqrt(null.fval - best.fval), abs=0.005)
    for side in (ours.n_signal.lower, ours.n_signal.upper):
        rise = fitted(name, counts, ours.n_signal.value + side).fval - best.fval
        assert rise == pytest.approx(1, abs=0.02)
    asimov = 3000 * FUNCTIONS[name][0](np.array(best.values)[:-1]).mean(axis=1)
    assert ours.backgrounds[""] == pytest.approx(asimov, rel=3e-4)
    assert fitted(name, asimov, ours.limit.expected).fval == pytest.approx(1.96**2, abs=0.03)
    q = fitted(name, counts, ours.limit.observed).fval - best.fval
    expected_q = fitted(name, asimov, ours.limit.observed).fval
    assert ndtr(-(q**0.5)) / ndtr(expected_q**0.5 - q**0.5) == pytest.approx(0.05, abs=0.001)


YIELDS, FINE = np.linspace(0, 2400, 7), np.arange(2401.0)


def penalised_profile(name, counts, share=1.0):
    deviances = [fitted(name, counts, share * each).fval for each in YIELDS]
    return CubicSpline(YIELDS, deviances)(FINE) + len(FUNCTIONS[name][1])


def assert_is_the_envelope(ours, profiles):
    """The best function must differ between no signal and the best yield, or little is tested."""
    envelope = np.min(profiles, axis=0)
    assert len(set(np.argmin(profiles, axis=0)[[0, envelope.argmin()]])) == 2
    inside = FINE[envelope < envelope.min() + 1]
    events = ours.n_signal
    assert events.value == pytest.approx(FINE[envelope.argmin()], abs=3)
    assert events.value + np.array([events.lower, events.upper]) == pytest.approx(
        inside[[0, -1]], abs=3
    )
    assert ours.local_z == pytest.approx(np.sqrt(envelope[0] - envelope.min()), abs=0.005)
    # So far above zero CLb is 1, and the limit lies where the profile has risen by 1.645².
    assert ours.local_z > 3
    assert ours.limit.observed == pytest.approx(
        FINE[envelope < envelope.min() + 1.645**2][-1], abs=4
    )


def test_the_envelope_is_the_least_of_the_penalised_profiles():
    names, (counts, _) = ["exppoly1", "exppoly3", "bernstein4"], toy(falling() + peak(900), 6)
    result = polon.compare((counts, EDGES), functions=names, **PLAIN)
    assert_is_the_envelope(result.envelope, [penalised_profile(each, counts) for each in names])


def test_each_category_chooses_its_own_function():
    names, shares = ["exppoly1", "exppoly3", "bernstein4"], {"a": 0.6, "b": 0.4}
    bent = falling() * np.exp(0.03 * U.mean(axis=1) ** 2)
    data = {"a": toy(falling() + peak(900), 6), "b": toy(bent + peak(600), 3)}
    result = polon.compare(data, functions=names, fractions=shares, **PLAIN)
    parts = [[penalised_profile(name, data[c][0], shares[c]) for name in names] for c in shares]
    assert_is_the_envelope(result.envelope, [sum(each) for each in product(*parts)])
    assert result.envelope.functions["a"] == "exppoly1" != result.envelope.functions["b"]
