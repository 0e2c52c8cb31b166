"""A model that is frozen before unblinding, and what a scan expects. All spectra are simulated."""

import numpy as np
import pytest
from scipy.stats import norm
from support.peaks import WINDOW, codes, expecting, falling, peak, toy

import polon

SIGNAL = {"window": WINDOW, "mass": 125, "width": 1.5}
FROZEN = {"other_peaks": "none", "structure": "none"}


def test_with_no_other_peaks_every_verb_fits_none():
    data = toy(falling() + peak(900) + peak(800, 146), 31)
    for verb in (polon.fit, polon.fit_background):
        (found,) = verb(data, **SIGNAL).other_peaks
        frozen = verb(data, **SIGNAL, **FROZEN)
        assert found.mass.value == pytest.approx(146, abs=1)
        assert not frozen.other_peaks
        assert not frozen.bins.other_peaks.any()
    scan = polon.scan(data, width=1.5, toys=0, **FROZEN)
    assert not scan.components
    assert sorted(each.mass for each in scan.peaks[:2]) == pytest.approx([125, 146], abs=1)


def test_with_no_other_peaks_a_pinned_scan_is_a_matched_filter():
    excess, masses = peak(700) + peak(1500, 130), np.arange(119.0, 137)
    options = {"width": 1.5, "masses": masses, "background": falling(), "toys": 0}
    result = expecting(polon.scan, falling() + excess, other_peaks="none", **options)
    for point in result.points:
        shape = peak(1, point.mass)
        best = np.sum(shape * excess / falling()) / np.sum(shape**2 / falling())
        assert point.n_signal == pytest.approx(best, abs=0.1 * point.n_signal_error)


def test_a_frozen_model_is_the_one_that_was_seen_blind():
    counts, edges = toy(falling(), 32)
    blind = polon.fit_background((counts, edges), blind=True, **SIGNAL, **FROZEN).background
    for events in (0, 600):
        unblinded = counts + toy(peak(events, width=1.0) * (abs(edges[1:] - 125.5) < 5))[0], edges
        fit = polon.fit(unblinded, **SIGNAL, **FROZEN)
        assert fit.background.kernel == blind.kernel
        assert fit.background.hyperparameters == pytest.approx(blind.hyperparameters, rel=1e-6)


def test_an_unknown_choice_of_other_peaks_is_refused():
    with pytest.raises(polon.InputError, match=r"other_peaks.*'few'.*none"):
        polon.scan(toy(falling()), width=1.5, other_peaks="few")


def test_a_found_fluctuation_is_not_called_a_peak():
    result = expecting(polon.fit, falling() + peak(1500) + peak(430, 146), **SIGNAL)
    (found,) = result.other_peaks
    assert not found.significant
    assert "other_peaks" in codes(result)
    assert "fluctuation at 146" in " ".join(str(result).split())
    (found,) = expecting(polon.fit, falling() + peak(1500) + peak(900, 146), **SIGNAL).other_peaks
    assert found.significant


def test_a_scan_has_its_expectation_at_blinded_masses():
    """On a pinned background it has a closed form, whatever lies in the blinded bins."""
    masses = [112, 123, 125, 127, 141]
    options = {"width": 1.5, "masses": masses, "background": falling(), "n_signal": 400, "toys": 0}
    data = toy(falling() + peak(5000, width=0.8), 33)
    result = polon.scan(data, blind=WINDOW, limits=True, **options)
    assert [each.mass for each in result.points] == [112, 141]
    assert [each.mass for each in result.expected] == masses
    for each in result.expected:
        signal, sigmas = peak(400, each.mass), np.arange(-2, 3)
        error = 400 * np.sum(signal**2 / falling()) ** -0.5
        q = 2 * np.sum((falling() + signal) * np.log1p(signal / falling()) - signal)
        band = error * (norm.isf(0.05 * norm.cdf(sigmas)) + sigmas)
        assert each.error == pytest.approx(error, rel=0.005)
        assert each.z == pytest.approx(q**0.5, rel=0.005)
        assert each.limit.expected_band == pytest.approx(band, rel=0.02)
        assert each.limit.observed is None


def test_a_blind_scan_expects_what_unblinding_gives():
    data, options = toy(falling(), 34), {"width": 1.5, "limits": True, "toys": 0}
    blind, seen = (polon.scan(data, blind=each, **options) for each in (WINDOW, None))
    assert len(blind.points) < len(blind.expected) == len(seen.points)
    for expected, point in zip(blind.expected, seen.points, strict=True):
        assert expected.mass == point.mass
        assert expected.error == pytest.approx(point.n_signal_error, rel=0.05)
        assert expected.limit.expected == pytest.approx(point.limit.expected, rel=0.05)
