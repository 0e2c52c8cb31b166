"""Robust Z, ambiguous peaks, and limits where models tie. All spectra are simulated."""

import numpy as np
import pytest
from scipy.special import ndtr
from support.peaks import EDGES, claimed, codes, expecting, falling, peak, toy

import polon
from polon.hunt.search import findings

CENTRES, WIDTH = EDGES[1:] - 0.5, 1.3


def scan(counts, **options):
    return expecting(polon.scan, counts, width=WIDTH, toys=0, **options)


def stepped(height, at=121.0):
    return falling(scale=0.2) * (1 + height * ndtr((at - CENTRES) / WIDTH))


@pytest.mark.parametrize("events", [950, 2000])
def test_a_peak_on_a_smooth_background_survives(events):
    data = toy(falling() + peak(events, 137, WIDTH), 61)
    best = polon.scan(data, width=WIDTH, toys=0).peaks[0]
    fit = polon.fit(data, window=(132, 142), mass=best.mass, width=WIDTH, minos=False)
    for each in (best, fit):
        assert 4.5 < each.robust_z <= each.local_z
        assert (each.ambiguous, each.alternative) == (False, None)
    assert fit.robust_z == pytest.approx(best.robust_z, abs=0.2, rel=0.05)


def test_a_weak_excess_is_not_ambiguous():
    best = scan(falling() + peak(270, 137, WIDTH)).peaks[0]
    assert 1.5 < best.robust_z == best.local_z < 3
    assert not best.ambiguous


def turning_point(is_beyond, low, high):
    assert (is_beyond(low), is_beyond(high)) == (False, True)
    for _ in range(5):
        middle = (low + high) / 2
        low, high = (low, middle) if is_beyond(middle) else (middle, high)
    return low, high


class TestATripletThatLooksLikeOneWidePeak:
    masses = 131.1, 133.7, 136.3
    counts = falling() + sum(map(peak, (5000, 10_000, 5000), masses, [WIDTH] * 3))

    def test_its_sides_are_ambiguous_and_leave_other_peaks_valid(self):
        result = scan(self.counts + peak(1500, 112, WIDTH))
        sides = [each for each in result.peaks if each.ambiguous]
        assert result.valid
        assert claimed(result) == pytest.approx([112, 133.7], abs=0.2)
        assert sorted(each.mass for each in sides) == pytest.approx(self.masses[::2], abs=0.2)
        for each in sides:
            assert 0 < each.robust_z < 4.2 < 4.5 < each.local_z
            assert each.alternative.startswith("part of the peak at 13")
            assert each.alternative in " ".join(str(result).split())
        assert "ambiguous" in codes(result)

    def test_a_fit_of_a_side_is_ambiguous_too(self):
        signal = {"window": (128, 134), "mass": self.masses[0], "width": WIDTH}
        result = expecting(polon.fit, self.counts, minos=False, **signal)
        assert (result.valid, result.ambiguous) == (True, True)
        assert 0 < result.robust_z < 4.2 < 4.5 < result.local_z
        assert result.alternative.startswith("part of the peak at 13")


def test_a_limit_holds_for_both_models_where_they_tie():
    """On either side of the height at which a step is first found, it is as good as none."""
    options = {"masses": [115, 118, 121, 124, 127], "limits": True}
    heights = turning_point(lambda each: bool(scan(stepped(each)).background.structure), 0.0, 0.4)
    for counts in map(stepped, heights):
        results = (
            scan(counts, structure=each, **options)
            for each in ("auto", "none", [polon.Structure("step", 121)])
        )
        ours, *each_alone = ([p.limit.observed or np.inf for p in r.points] for r in results)
        assert np.isfinite(each_alone).all()
        assert abs(np.log(np.divide(*each_alone))).max() > np.log(1.3)
        assert (ours > 0.95 * np.max(each_alone, axis=0)).all()


def test_two_peaks_of_the_stated_width_beat_one_wide_one():
    """One wide peak leaves no more deviance than a second peak costs, so the prior decides."""
    counts = falling() + peak(900, 129.0, WIDTH) + peak(900, 133.4, WIDTH)
    one = expecting(polon.fit, counts, window=(122, 140), width=(2, 5), other_peaks="none")
    assert one.goodness_of_fit.deviance < 12
    found = sorted(scan(counts).components, key=lambda each: each.mass.value)
    assert [each.mass.value for each in found] == pytest.approx([129.0, 133.4], abs=0.15)
    assert [each.width.value for each in found] == pytest.approx([WIDTH] * 2, rel=0.1)


@pytest.mark.parametrize(("widening", "events"), [(2.2, 3000), (3.0, 4000), (3.4, 8000)])
def test_no_found_peak_is_missing_from_the_list(widening, events):
    """A wide peak may be found in pieces, and these must not hide each other."""
    data = toy(falling() + peak(events, 128, widening * WIDTH), 62)
    result = polon.scan(data, width=WIDTH, toys=0)
    found = sorted(each.mass.value for each in result.components if each.n_events.value > 0)
    listed = [each for each in result.peaks if each.subtracted]
    assert found
    assert sorted(each.mass for each in listed) == pytest.approx(found, abs=WIDTH / 2)
    assert all(each.local_z > 2 for each in listed)
    assert abs(result.peaks[0].mass - 128) < widening * WIDTH


def test_the_shoulder_of_a_turn_on_is_no_peak():
    """The first bin is low, and a peak between the next two would explain that as well."""
    edges = np.linspace(280, 2500, 40)
    m = (edges[1:] + edges[:-1]) / 2
    counts = 2.4e9 * m**-2.65 * ndtr((m - 290) / 40) + peak(100, 394, 16, edges)
    assert expecting(polon.scan, counts, edges, resolution=0.04, toys=0).peaks[0].local_z < 2.5


def test_a_fluctuation_is_not_tested_on_the_stiff_background_that_it_allows():
    """A toy of a turn-on, with 2.4σ on its true background and 4.6σ on the stiffest that fits."""
    counts = [29, 31, 42, 34, 35, 42, 43, 47, 47, 60, 31, 28, 39, 28, 28, 29, 21, 24, 26, 28, 22]
    counts += [26, 14, 16, 12, 12, 8, 8, 17, 12, 9, 13, 7, 6, 8, 6, 1, 10, 3, 7, 5, 5, 3, 2, 3, 0]
    data = [*counts, 2, 1, 2, 1, 0, 1, 0, 0, 0], np.geomspace(941.8, 5176.9, 56)
    result = polon.scan(data, resolution=0.04, toys=0)
    assert len(result.components) == 1
    assert 2 < result.peaks[0].local_z < 3.8


def test_a_marginal_peak_does_not_take_the_place_of_a_threshold():
    """A toy of a turn-on. A peak on its first bins fits a little better, and would have 5.5σ."""
    counts = [706, 915, 1177, 1083, 929, 807, 724, 572, 493, 418, 373, 328, 262, 237, 224, 198, 157]
    counts += [132, 127, 103, 111, 90, 92, 90, 65, 73, 58, 45, 44, 42, 45, 28, 36, 36, 35, 23, 14]
    data = [*counts, 21, 15, 23], np.linspace(585.1, 4780.1, 41)
    result = polon.scan(data, resolution=0.04, toys=0)
    assert [each.kind for each in result.background.structure] == ["threshold"]
    assert 0 < result.peaks[0].local_z < 3


def test_a_rival_that_the_prior_rules_out_gives_no_infinite_z(monkeypatch):
    spy, score = [], findings.score
    z_against = findings._z_against
    monkeypatch.setattr(
        findings, "_z_against", lambda *given: spy.append(given) or z_against(*given)
    )
    usual = scan(falling() + peak(2000, 137, WIDTH)).peaks[0].robust_z
    *_, rival = given = spy[-1]
    monkeypatch.setattr(
        findings, "score", lambda s, each: -np.inf if each is rival else score(s, each)
    )
    # The evidence alone leaves out what the prior has against the rival's roughness.
    assert 0.6 * usual < z_against(*given) < usual
