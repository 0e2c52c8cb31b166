from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.stats import norm
from support.peaks import EDGES, falling, peak, said, toy

import polon


def asimov(expected, edges=EDGES, **options):
    return polon.scan((expected, edges), expected_counts=True, **{"toys": 0} | options)


def test_a_point_agrees_with_the_fit_at_that_mass():
    data = toy(falling() + peak(900))
    (point,) = polon.scan(data, width=1.5, masses=[125], toys=0, limits=True).points
    fit = polon.fit(data, window=(121, 129), mass=125, width=1.5, limit=True)
    assert point.local_z == pytest.approx(fit.local_z, abs=0.02)
    assert point.n_signal == pytest.approx(fit.n_signal.value, rel=0.005)
    assert point.n_signal_error == pytest.approx(fit.n_signal.error, rel=0.01)
    assert point.limit.observed == pytest.approx(fit.limit.observed, rel=0.01)


@pytest.mark.parametrize(
    "peaks",
    [
        [(3e6, 131.3)],
        [(6e4, 115), (900, 140)],
        [(6000, 125), (2000, 131)],
        [(1000, 146), (1000, 128), (1000, 112)],
    ],
)
def test_peaks_do_not_distort_one_another(peaks):
    result = asimov(falling() + sum(peak(*each) for each in peaks), width=1.5)
    found = [each for each in result.peaks if each.subtracted]
    assert result.valid
    assert [each.mass for each in found] == pytest.approx([mass for _, mass in peaks], abs=0.1)
    for each, (events, _) in zip(found, peaks, strict=True):
        assert each.n_signal == pytest.approx(events, abs=0.3 * each.n_signal_error)
    assert all(each.local_z < 0.5 for each in result.peaks if not each.subtracted)


def test_a_peak_wider_than_the_signal_is_not_swallowed():
    result = asimov(falling() + peak(2e4, width=3.2), width=1.6)
    assert result.peaks[0].mass == pytest.approx(125, abs=0.2)
    assert 30 < result.peaks[0].local_z < 70
    assert said(result, "wider than the signal, about 3.2")


@pytest.mark.parametrize(("background", "events"), [(20, 3000), (20, 100), (1000, 10_000)])
def test_a_peak_that_dwarfs_the_background_is_found(background, events):
    expected = falling() * background / falling().sum() + peak(events, width=2)
    result = polon.scan(toy(expected), width=2, toys=0)
    best = result.peaks[0]
    assert result.valid
    assert best.mass == pytest.approx(125, abs=0.7)
    assert best.n_signal == pytest.approx(events, abs=3 * events**0.5)
    best = polon.scan((expected, EDGES), width=2, toys=0, expected_counts=True).peaks[0]
    assert best.n_signal_error == pytest.approx(events**0.5, rel=0.15)


def test_a_threshold_does_not_breed_peaks():
    edges = np.linspace(0.28, 0.6, 81)
    centres = (edges[1:] + edges[:-1]) / 2
    expected = np.sqrt(centres - 0.28) * np.exp(-3 * centres)
    result = polon.scan(toy(1e5 * expected / expected.sum(), edges=edges), width=0.005, toys=0)
    assert all(each.local_z < 3 for each in result.peaks if each.mass > 0.32)
    assert result.peaks[0].global_z < 2.5 or said(result, "sharp feature")


def test_a_peak_at_the_end_of_the_axis_is_reported_and_kept_out():
    result = asimov(falling() + peak(3000, 159), width=1.5)
    assert result.peaks[0].mass == pytest.approx(159, abs=0.3)
    assert all(each.local_z < 1 for each in result.peaks[1:])
    assert said(result, "near the end of the range")


def test_a_peak_off_the_given_masses_is_kept_out():
    options = {"width": 1.5, "masses": [140, 145], "limits": True}
    plain, result = asimov(falling(), **options), asimov(falling() + peak(2e4), **options)
    assert result.points[0].limit.expected == pytest.approx(plain.points[0].limit.expected, rel=0.1)
    assert said(result, "at 125, off the scanned masses")


def test_peaks_can_be_fitted_together():
    result = asimov(falling() + peak(6000, 125) + peak(2000, 131), width=1.5, fit_peaks=True)
    assert [fit.n_signal.value for fit in result.fits] == pytest.approx([6000, 2000], abs=30)
    assert all(fit.valid for fit in result.fits)


def test_ways_to_give_the_width():
    by_fraction = asimov(falling() + peak(900), resolution=0.012)
    by_function = asimov(falling() + peak(900), width=lambda mass: 0.012 * mass)
    assert by_fraction.points == by_function.points
    assert [p.width for p in by_fraction.points] == pytest.approx(
        [0.012 * p.mass for p in by_fraction.points]
    )


@pytest.mark.parametrize("scale", [1, 2e-3])
def test_global_p_of_independent_bins_is_the_closed_form(scale):
    """Far apart and narrow, the masses are nearly independent counting experiments."""
    expected, masses = falling(scale=scale), np.arange(105.5, 156, 5)
    signal = peak(2.4 * np.sqrt(expected[25]), 125.5, 0.05)
    best = asimov(expected + signal, width=0.05, masses=masses, toys=4000).peaks[0]
    assert best.global_method == "toys"
    closed_form = 1 - (1 - best.local_p) ** len(masses)
    assert best.global_p == pytest.approx(
        closed_form, abs=3 * best.global_p_error + 0.1 * closed_form
    )
    assert best.global_p_error == pytest.approx(
        np.sqrt(closed_form * (1 - closed_form) / 4000), rel=0.15
    )
    assert best.global_z == pytest.approx(norm.isf(best.global_p))


def test_upcrossings_continue_the_toys():
    data = falling() + peak(560)
    many, few, none = (asimov(data, width=1.5, toys=n).peaks[0] for n in (20_000, 400, 0))
    assert [each.global_method for each in (many, few, none)] == ["toys", *["upcrossings"] * 2]
    assert few.global_p == pytest.approx(many.global_p, rel=0.3)
    assert none.global_p == pytest.approx(many.global_p, rel=0.3)


def test_toys_are_seeded_and_do_not_depend_on_the_workers():
    def run(**options):
        return polon.scan(toy(falling()), width=1.5, toys=1500, **options).peaks

    alone = run(seed=5)
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert run(seed=5, executor=threads) == alone
        assert run(seed=5, executor=pool) == alone
    assert run(seed=6)[0].global_p != alone[0].global_p


def test_limits_are_ordered_and_near_the_gaussian_values():
    for point in asimov(falling(), width=1.5, limits=True, masses=[110, 130, 150]).points:
        limit, error = point.limit, point.n_signal_error
        sigmas = np.arange(-2, 3)
        expected = error * (norm.isf(0.05 * norm.cdf(sigmas)) + sigmas)
        assert limit.expected_band == pytest.approx(expected, rel=0.02)
        assert limit.observed == pytest.approx(limit.expected, rel=0.02)
        scaled = limit.as_cross_section(luminosity=10, efficiency=0.5)
        assert scaled.observed == pytest.approx(limit.observed / 5)


def test_with_no_events_nearby_limits_are_finite_and_flagged():
    result = polon.scan(toy(3e3 * np.exp(-np.arange(60) / 2)), width=1, limits=True, toys=100)
    last = result.points[-1]
    assert last.few_events
    # No events on no background: exp(−n) = 0.05, for the 99% of the signal that is on the axis.
    assert last.limit.observed == pytest.approx(-np.log(0.05) / 0.99, rel=0.015)
    assert said(result, "asymptotic", "rough")
    assert np.isfinite(
        [[p.local_z, p.n_signal_error, *p.limit.expected_band] for p in result.points]
    ).all()


def test_toys_with_no_events_give_finite_answers():
    result = polon.scan((np.eye(60)[20], EDGES), width=1.5, toys=200)
    assert not result.valid
    assert said(result, "too few events to measure")
    assert 0 < result.peaks[0].global_p < 1


def test_a_blind_scan_does_not_depend_on_the_blinded_counts():
    counts, _ = toy(falling())
    changed = counts + np.where((EDGES[:-1] >= 120) & (EDGES[:-1] < 130), 5000, 0)
    first, second = (
        polon.scan((each, EDGES), width=1.5, blind=(120, 130), limits=True, toys=50)
        for each in (counts, changed)
    )
    assert first.to_dict() == second.to_dict()
    assert not any(120.5 < point.mass < 129.5 for point in first.points)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs the signal's width"),
        ({"width": 1, "resolution": 0.01}, "not both"),
        ({"resolution": 4}, "fraction of the mass"),
        ({"width": 40}, "too wide"),
        ({"width": (1, 2)}, "must be known"),
        ({"width": 1, "masses": [90, 125]}, "outside the axis"),
        ({"width": 1, "masses": np.linspace(101, 159, 300_000)}, "at most 200,000 masses"),
        ({"width": 1, "toys": 10**9}, "number of toys"),
        ({"width": 1, "seed": -1}, "seed"),
        ({"width": 1, "executor": 4}, "executor"),
        ({"width": 1, "mask": (100, 160)}, "no sensitivity"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(polon.InputError, match=message):
        polon.scan(toy(falling()), **options)
