"""Whole spectra: many lines, strong lines with tails, and bins wider than the lines."""

import numpy as np
import pytest
from scipy.special import voigt_profile
from scipy.stats import crystalball
from support.peaks import codes, expecting, falling, peak, toy

import polon
from polon.hunt.search.findings import Findings


def significant(result):
    return sorted((each for each in result.peaks if each.global_z > 3), key=lambda p: p.mass)


def tailed(events, mass, width, edges):
    return events * np.diff(crystalball.cdf(edges, 1.6, 3.0, mass, width))


@pytest.mark.parametrize("events", [3e4, 3e6])
def test_a_strong_peaks_tail_is_no_neighbour(events):
    edges = np.linspace(100, 160, 181)
    counts = falling(edges, 0.1) + tailed(events, 131.2, 0.9, edges) + peak(900, 148, 0.9, edges)
    result = expecting(polon.scan, counts, edges, width=0.9, toys=0)
    assert result.valid
    assert [each.mass for each in significant(result)] == pytest.approx([131.2, 148], abs=0.1)
    assert len(result.components) == 2
    assert significant(result)[1].n_signal == pytest.approx(900, rel=0.06)


def test_twenty_lines_on_a_step():
    generator, edges = np.random.default_rng(2), np.linspace(0, 800, 1601)
    masses = np.linspace(30, 770, 20) + generator.uniform(-10, 10, 20)
    events = 10 ** generator.uniform(3, 5, 20)
    centres = edges[1:] - 0.25
    smooth = 600 * np.exp(-centres / 900) * (1.5 - 0.5 * np.tanh((centres - 478) / 6))
    counts = smooth + sum(peak(*each, 1.0, edges) for each in zip(events, masses, strict=True))
    result = polon.scan(toy(counts, 3, edges), width=1.0, toys=0)
    found = significant(result)
    assert result.valid
    assert [each.mass for each in found] == pytest.approx(masses, abs=0.35)
    pulls = [
        (each.n_signal - n) / each.n_signal_error for each, n in zip(found, events, strict=True)
    ]
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.4
    assert result.bins.background.events == pytest.approx(smooth, rel=0.03)


@pytest.mark.parametrize("bins", [100, 300])
def test_resonances_on_logarithmic_bins_above_a_threshold(bins):
    edges, masses = np.geomspace(0.2, 20, bins + 1), [0.78, 1.02, 3.1, 3.69, 9.46]
    fine = np.geomspace(0.2, 20, 50 * bins + 1)[1:]
    smooth = (np.maximum(1 - (0.21 / fine) ** 2, 0) ** 0.5 / (1 + fine / 6)).reshape(bins, 50)
    counts = 1e6 * smooth.sum(axis=1) / smooth.sum()
    for mass, events in zip(masses, [3e4, 4e4, 5e5, 2e4, 6e4], strict=True):
        counts += peak(events, mass, 0.012 * mass, edges)
    result = polon.scan(toy(counts, 0, edges), resolution=0.012, toys=0)
    assert result.valid
    assert [each.mass for each in significant(result)] == pytest.approx(masses, rel=0.012)


def test_a_close_neighbour_cannot_take_the_place_of_the_peak_under_test():
    counts = falling() + peak(60_000, 125) + peak(8000, 128.1)
    strong, weak = expecting(polon.scan, counts, width=1.5, toys=0).peaks[:2]
    assert (strong.mass, weak.mass) == pytest.approx((125, 128.1), abs=0.1)
    assert 5 * weak.local_z < strong.local_z < 60_000 / 140


def test_a_weak_neighbour_does_not_set_a_strong_peaks_z():
    counts = falling() + peak(30_000, 125) + peak(2500, 129.5)
    strong, weak = expecting(polon.scan, counts, width=1.5, toys=0).peaks[:2]
    assert (strong.mass, weak.mass) == pytest.approx((125, 129.5), abs=0.1)
    assert 5 < weak.local_z < 2500 / 140
    assert 5 * weak.local_z < strong.local_z < 30_000 / 140


def test_a_doublets_robust_z_is_against_one_wider_peak():
    """The local Z is against a neighbour whose width cannot stray far from the stated one."""
    counts = falling() + peak(5000, 124) + peak(5000, 128.2)
    both = expecting(polon.scan, counts, width=1.5, toys=0).peaks[:2]
    one = {"window": (116, 136), "mass": (120, 132), "other_peaks": "none", "structure": "none"}
    wide, stated = (
        expecting(polon.fit, counts, width=width, minos=False, **one).goodness_of_fit.deviance
        ** 0.5
        for width in ((1, 5), 1.5)
    )
    assert [each.robust_z for each in both] == pytest.approx([wide] * 2, rel=0.35)
    assert all(wide < each.local_z < stated for each in both)


def test_a_wider_peak_is_not_split():
    result = expecting(polon.scan, falling() + peak(20_000, width=2.3), width=1.5, toys=0)
    (found,) = result.components
    assert found.width.value == pytest.approx(2.3, rel=0.05)
    assert "wider_than_signal" in codes(result)


def test_a_weak_wider_peak_leans_towards_the_stated_width():
    result = expecting(polon.scan, falling() + peak(3000, width=2.3), width=1.5, toys=0)
    (found,) = result.components
    assert 0 < 2.3 - found.width.value < 1.5 * found.width.error
    assert result.peaks[0].n_signal == pytest.approx(3000, rel=0.07)


def broad_line_above_a_triplet(seed):
    """A line with a natural width, whose wings a supple background could follow to its top."""
    edges = np.linspace(4, 120, 581)
    m = edges[1:] - 0.1
    smooth = 3e7 / m / (36 + m**2) + 600 * np.exp(-0.5 * (np.log(m / 25) / 0.3) ** 2)
    triplet = sum(peak(n, at, 0.012 * at, edges) for n, at in ((3e5, 9.46), (1e5, 10), (6e4, 10.4)))
    return toy(smooth + triplet + 8e4 * voigt_profile(m - 91.2, 1.1, 1.25), seed, edges)


def test_a_strong_line_with_a_natural_width_is_one_peak():
    result = polon.scan(broad_line_above_a_triplet(1), resolution=0.012, toys=0)
    assert result.valid
    found = [each.mass for each in significant(result)]
    assert found == pytest.approx([9.46, 10, 10.4, 91.2], abs=0.1)
    assert not result.background.structure
    assert all(each.local_z > 100 for each in result.points if abs(each.mass - 91.2) < 1.1)


def test_a_line_inside_one_bin_leaves_no_deficit_in_the_next():
    edges = np.linspace(100, 160, 61)
    counts = falling(edges, 1) + peak(5000, 130.1, 0.03, edges)
    result = expecting(polon.scan, counts, edges, width=0.03, toys=0)
    assert result.peaks[0].mass == pytest.approx(130.5, abs=0.5)
    assert all(abs(each.local_z) < 0.3 for each in result.points if abs(each.mass - 130.5) > 0.7)


def test_a_background_that_holds_a_peak_excludes_nothing(monkeypatch):
    monkeypatch.setattr("polon.hunt.steps.prepare.search", swallowing)
    options = {"resolution": 0.012, "masses": np.arange(85.0, 98), "toys": 0, "limits": True}
    result = polon.scan(broad_line_above_a_triplet(1), **options)
    assert not result.valid
    assert "peak_or_structure" in codes(result)
    assert all(each.limit.observed is None for each in result.points if abs(each.mass - 91) < 2)


def swallowing(space, start, tick):
    """Stands for a search that has lost its last peak to the background."""
    last = max(start.model.components, key=lambda each: start.fit[each.mass])
    rest = [each for each in start.model.components if each is not last]
    return Findings(space, start.with_components(rest).settled())
