"""Multiplying all weights by one number multiplies the yields by it, and changes nothing else."""

from functools import cache

import numpy as np
import pytest
from support.peaks import WINDOW, codes, falling, peak, toy
from support.references import weighted

import polon

FULL, _ = toy(falling(scale=0.1) + peak(300) + peak(400, 145))
SPARSE, _ = toy(falling(scale=3e-4), seed=2)
OFF, _ = toy(falling(scale=0.1), seed=1)


def in_events(result, weight):
    estimate, limit = result.n_signal, result.limit
    events = [estimate.value, estimate.error, estimate.lower, estimate.upper]
    events += [limit.observed, limit.expected, result.excess.counted_error]
    return [result.local_z, result.mass.error, *np.divide(events, weight)]


def fixed(w):
    result = polon.fit(
        weighted(w * FULL, w**2 * FULL),
        window=WINDOW,
        mass=125,
        width=1.5,
        limit=True,
        n_signal=300 * w,
    )
    return result, [*in_events(result, w), result.expected_z, result.signal_strength.error]


def free(w):
    result = polon.fit(
        weighted(w * FULL, w**2 * FULL),
        window=WINDOW,
        width=1.5,
        known={"X": polon.Peak(145, 1.5, n_events=polon.Prior(400 * w, 40 * w))},
        systematics=[polon.Systematic("spurious", events=20 * w)],
        limit=True,
    )
    return result, [*in_events(result, w), result.known["X"].n_events.error / w]


def sparse(w):
    result = polon.fit(
        weighted(w * SPARSE, w**2 * SPARSE), window=WINDOW, mass=125, width=1.5, limit=True
    )
    return result, in_events(result, w)


def subtracted(w):
    data = weighted(w * (FULL - OFF), w**2 * (FULL + OFF))
    result = polon.fit(data, window=WINDOW, mass=125, width=1.5, limit=True)
    return result, in_events(result, w)


def paper(w):
    data = weighted(w * FULL, w**2 * FULL)
    result = polon.fit(
        data, window=WINDOW, mass=125, mask=(140, 150), convention="paper", limit=True
    )
    return result, [*in_events(result, w), result.max_bin_z]


def scanned(w):
    data = weighted(w * FULL, w**2 * FULL)
    result = polon.scan(data, width=1.5, masses=[110, 125, 145], limits=True, toys=0)
    events = [(p.n_signal, p.n_signal_error, p.limit.observed) for p in result.points]
    return result, [*(p.global_z for p in result.peaks), *np.ravel(events) / w]


@cache
def unscaled(case):
    return case(1.0)


@pytest.mark.parametrize("weight", [1e-6, 1e9])
@pytest.mark.parametrize("case", [fixed, free, sparse, subtracted, paper, scanned])
def test_no_result_depends_on_the_scale_of_the_weights(case, weight):
    (plain, expected), (result, found) = unscaled(case), case(weight)
    assert (result.valid, codes(result)) == (True, codes(plain))
    assert found == pytest.approx(expected, rel=2e-3)


def test_minuit_names_the_unit_of_a_parameter_that_it_holds_scaled():
    assert unscaled(fixed)[0].minuit.parameters == ("n_signal",)
    result, _ = fixed(1e6)
    assert result.minuit.values["n_signal / 1e+08"] == pytest.approx(
        result.n_signal.value / 1e8, rel=1e-4
    )
