"""Thresholds, end points and steps, on expected counts, where the right Z is zero everywhere."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, ndtr
from support import peaks
from support.peaks import claimed, codes, expecting, peak, toy

import polon

EDGES, WIDTH = np.linspace(100, 160, 91), 1.2


def above(x):
    return np.maximum(x, 0.0)


def fall(m):
    return np.exp(-(m - 100) / 35)


# The density, the structure that it has, and a mass beside that structure.
SHAPES = {
    "threshold": (lambda m: above(m - 106.2) ** 0.5 * fall(m), [("threshold", 106.2)], 116),
    "threshold in the first bin": (
        lambda m: above(m - 100.2) ** 0.5 * fall(m),
        [("threshold", 100.2)],
        112,
    ),
    "end point": (lambda m: above(153.5 - m) ** 0.5 / fall(m), [("end point", 153.5)], 143),
    "both ends": (
        lambda m: (above(m - 103.1) * above(157.4 - m)) ** 0.5,
        [("threshold", 103.1), ("end point", 157.4)],
        130,
    ),
    "gentle end point": (lambda m: above(154.5 - m) ** 2 * (m - 90) ** 2, [], 135),
    "cut": (lambda m: (m > 111.1) * fall(m), [("threshold", 111.1)], 118),
    "turn-on": (lambda m: ndtr((m - 112) / 2.5) * fall(m), [("threshold", 112)], 128),
    "logistic turn-on": (lambda m: expit((m - 114) / 1.6) * fall(m), [("threshold", 114)], 131),
    "sharp step": (lambda m: (1 + 0.8 * (m > 124.3)) * fall(m), [("step", 124.3)], 134),
    "small step": (lambda m: (1 + 0.25 * (m > 131.9)) * fall(m), [("step", 131.9)], 143),
    "shoulder": (lambda m: (1 + 2 * ndtr((128 - m) / 2)) * fall(m), [("step", 128)], 142),
    "shoulder near the end": (
        lambda m: (1 + 2.5 * ndtr((109 - m) / 2.4)) * fall(m),
        [("step", 109)],
        124,
    ),
    "tail of a resonance": (lambda m: fall(m) / ((m - 93) ** 2 + 2), [], 115),
}


def counts_of(density, events, edges=EDGES):
    return peaks.counts_of(density, events, edges)


def scan(counts, edges=EDGES, **options):
    return expecting(polon.scan, counts, edges, **{"width": WIDTH, "toys": 0} | options)


def largest_z(result):
    return max(abs(each.local_z) for each in result.points)


def expert_error(counts, mass):
    """Of someone who knows the shape up to the exponential of a cubic, from Fisher's matrix."""
    used = counts > 1e-3 * counts.mean()
    shape = peak(1, mass, WIDTH, EDGES)[used] / counts[used]
    design = np.column_stack([shape, np.vander(np.linspace(-1, 1, len(counts))[used], 4)])
    return np.linalg.inv(design.T @ (design * counts[used, None]))[0, 0] ** 0.5


@pytest.mark.parametrize(("events", "most"), [(2e4, 1), (2e6, 2)])
@pytest.mark.parametrize("name", SHAPES)
def test_structure_is_no_peak(name, events, most):
    density, structure, _ = SHAPES[name]
    result = scan(counts_of(density, events))
    assert result.valid
    assert largest_z(result) < most
    assert not result.components
    if events > 1e6 and structure:
        found = [(each.kind, each.at) for each in result.background.structure]
        assert found == [(kind, pytest.approx(at, abs=0.7)) for kind, at in structure]


@pytest.mark.parametrize("name", SHAPES)
def test_a_peak_beside_it_is_not_swallowed(name):
    density, _, mass = SHAPES[name]
    counts = counts_of(density, 2e5)
    error = expert_error(counts, mass)
    result = scan(counts + peak(6 * error, mass, WIDTH, EDGES), masses=[mass], limits=True)
    (point,) = result.points
    assert result.valid
    assert 4.5 < point.local_z < 6.6
    assert point.n_signal == pytest.approx(6 * error, abs=0.5 * point.n_signal_error)
    assert 0.85 < point.n_signal_error / error < 1.25
    assert 6 < point.limit.observed / error < 9


@pytest.mark.parametrize("name", ["threshold", "cut", "turn-on", "shoulder near the end"])
def test_structure_at_one_end_costs_nothing_at_the_other(name):
    counts, plain = counts_of(SHAPES[name][0], 2e5), counts_of(fall, 1.0)
    plain *= counts[-15] / plain[-15]
    ours, smooth = (scan(each, masses=[150]).points[0].n_signal_error for each in (counts, plain))
    assert ours == pytest.approx(smooth, rel=0.1)


def test_stray_events_beyond_an_end_change_nothing():
    counts, _ = toy(counts_of(SHAPES["end point"][0], 1e5), seed=1)
    strays = counts.copy()
    strays[[-2, -5]] += 1
    clean, dirty = (scan(each, masses=[120, 140, 148]) for each in (counts, strays))
    assert dirty.valid
    for one, other in zip(clean.points, dirty.points, strict=True):
        assert other.local_z == pytest.approx(one.local_z, abs=0.15)
        assert other.n_signal_error == pytest.approx(one.n_signal_error, rel=0.05)


@settings(max_examples=8)
@given(at=st.floats(96, 115), power=st.floats(0.3, 2), events=st.floats(4, 6.3))
def test_any_threshold_is_no_peak(at, power, events):
    result = scan(counts_of(lambda m: above(m - at) ** power * fall(m), 10**events))
    assert result.valid
    assert largest_z(result) < 1.5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["shoulder near the end", "both ends"])
def test_toys_have_no_discovery(name, seed):
    result = scan(toy(counts_of(SHAPES[name][0], 2e6), seed)[0])
    assert result.valid
    assert 1 < result.peaks[0].local_z < 3.8


@pytest.mark.parametrize("bins", [360, 1800])
def test_fine_bins_beside_a_smeared_threshold(bins):
    edges = np.linspace(100, 220, bins + 1)
    expected = counts_of(lambda m: ndtr((m - 100.6) / 1.5) * fall(m), 3e4, edges)
    result = scan(expected + peak(400, 108, WIDTH, edges), edges)
    assert result.valid
    assert [each.mass for each in result.peaks if each.local_z > 1.5] == [
        pytest.approx(108, abs=0.2)
    ]


class TestTheUsersChoice:
    counts = counts_of(SHAPES["cut"][0], 1e5)

    def test_switched_off_a_cut_is_refused(self):
        result = scan(self.counts, structure="none")
        assert not result.valid
        assert "abrupt_end" in codes(result)
        assert not result.background.structure

    def test_declared_structure_is_fitted(self):
        result = scan(self.counts, structure=[polon.Structure("threshold", at=111.4)])
        assert result.valid
        assert result.background.structure[0].at == pytest.approx(111.1, abs=0.05)
        assert largest_z(result) < 0.5

    def test_a_shoulder_that_only_peaks_can_follow_is_no_discovery(self):
        counts = counts_of(SHAPES["shoulder near the end"][0], 2e7)
        result = scan(counts, structure="none")
        assert not claimed(result) or not result.valid
        assert scan(counts).valid


RIPPLES = counts_of(lambda m: fall(m) * (1 + 0.1 * np.sin(m / 2) + 0.1 * np.sin(m / 3.4)), 1e6)


def test_ripples_are_no_discovery():
    result = scan(RIPPLES, width=2)
    assert not claimed(result) or not result.valid


def test_a_background_as_rough_as_the_signal_gives_no_exclusion():
    result = scan(RIPPLES, width=2, masses=[115, 130, 145], limits=True, other_peaks="none")
    assert not result.valid
    assert "narrow_structure" in codes(result)
    assert all(each.limit.observed is None for each in result.points)


def test_a_worse_misfit_elsewhere_hides_no_step():
    edges = np.linspace(0, 600, 601)
    m = edges[1:] - 0.5
    cusp, step = 1 + 0.8 * np.exp(-abs(m - 100) / 15), 1 - 0.2 * ndtr((m - 450) / 3)
    result = scan(5000 * np.exp(-m / 400) * cusp * step, edges, width=1.0)
    (found,) = (each for each in result.background.structure if abs(each.at - 100) > 50)
    assert (found.kind, found.at) == ("step", pytest.approx(450, abs=1))
    assert max(abs(each.local_z) for each in result.points if each.mass > 250) < 1
