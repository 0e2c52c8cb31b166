"""Peaks and dips that overlap, on expected counts, where the right answer is what was put in."""

import numpy as np
import pytest
from scipy.stats import norm
from support.peaks import EDGES, codes, expecting, falling, peak, toy
from support.references import least_squares

import polon

WIDTH = 1.3
# Each peak's events and mass.
MULTIPLETS = {
    "equal, two widths apart": [(7000, 133.2), (7000, 135.8)],
    "a tenth below, two widths apart": [(3000, 117.8), (30_000, 120.4)],
    "a tenth above, three widths apart": [(18_000, 141.1), (1800, 145.0)],
    "a third, five widths apart": [(1500, 112.6), (4500, 119.1)],
    "a triplet, three widths apart": [(9000, 127.3), (2500, 131.2), (5000, 135.1)],
    "a falling triplet": [(40_000, 122.5), (12_000, 125.5), (4000, 129.4)],
    "a triplet that looks like one wide peak": [(5e4, 131.1), (1e5, 133.7), (5e4, 136.3)],
    "a triplet that looks like a plateau": [(70_000, 124.2), (70_000, 126.8), (21_000, 129.4)],
}


def spectrum(peaks, scale=1.0):
    return falling(scale=scale) + sum(peak(*each, WIDTH) for each in peaks)


def scan(events, **options):
    return expecting(polon.scan, events, **{"width": WIDTH, "toys": 0} | options)


@pytest.mark.parametrize("peaks", MULTIPLETS.values(), ids=MULTIPLETS)
def test_each_peak_comes_back_and_no_limit_excludes_it(peaks):
    result = scan(spectrum(peaks), limits=True)
    found = sorted((each for each in result.peaks if each.local_z > 2), key=lambda p: p.mass)
    limits = {point.mass: point.limit.observed for point in result.points}
    assert result.valid
    assert [each.mass for each in found] == pytest.approx([m for _, m in peaks], abs=0.1 * WIDTH)
    for each, (events, _) in zip(found, peaks, strict=True):
        assert each.n_signal == pytest.approx(events, abs=0.5 * each.n_signal_error)
        assert 1 < (limits[each.mass] - events) / each.n_signal_error < 3


@pytest.mark.parametrize("apart", [1.7, 2.6])
def test_a_close_triplet_keeps_its_events_and_is_not_excluded(apart):
    """The counts may not tell whether it is three peaks, two or one wide one."""
    peaks = [(5000, 133.7 - apart), (10_000, 133.7), (5000, 133.7 + apart)]
    result = scan(spectrum(peaks), masses=[mass for _, mass in peaks], limits=True)
    total = sum(each.n_events.value for each in result.components)
    assert total == pytest.approx(20_000, rel=0.05)
    for point, (events, _) in zip(result.points, peaks, strict=True):
        assert events < point.limit.observed < 20_000


def test_a_neighbour_stays_free_in_the_error_and_the_limit():
    (ours, other), step = MULTIPLETS["a third, five widths apart"], 1e-4
    other = other[0], ours[1] + 3 * WIDTH
    counts = spectrum([ours, other])
    columns = [peak(1, ours[1], WIDTH), peak(1, other[1], WIDTH)]
    held = least_squares(columns, counts, counts)[1][0, 0] ** 0.5
    columns += [peak(1, other[1] + step, WIDTH), peak(1, other[1], WIDTH + step)]
    columns[2:] = [(each - columns[1]) / step for each in columns[2:]]
    free = least_squares(columns, counts, counts)[1][0, 0] ** 0.5
    (point,) = scan(counts, masses=[ours[1]], limits=True, background=falling()).points
    assert free > 1.1 * held
    assert point.n_signal_error == pytest.approx(free, rel=0.05)
    assert point.limit.observed == pytest.approx(ours[0] + 1.645 * free, abs=0.2 * free)


def test_fit_peaks_gives_each_limit_with_the_other_yield_profiled():
    peaks, centred = [(1200, 131.0), (0, 133.6)], (EDGES[1:] - 130.5) / 30
    counts = spectrum(peaks)
    fits = expecting(
        polon.fit_peaks,
        counts,
        windows=[(127, 135), (129, 138)],
        masses=[mass for _, mass in peaks],
        widths=[WIDTH] * 2,
        limit=True,
        minos=False,
    )
    shapes = [peak(1, mass, WIDTH) for _, mass in peaks]
    # The process is no stiffer than an exponential, and no looser than a quartic.
    least, most = (
        least_squares([*shapes, *(falling() * centred**k for k in range(terms))], counts, counts)[1]
        for terms in (2, 5)
    )
    for place, (fit, (events, _)) in enumerate(zip(fits, peaks, strict=True)):
        error = fit.n_signal.error
        assert least[place, place] < error**2 < most[place, place]
        exact = events + error * norm.isf(0.05 * norm.cdf(events / error))
        assert fit.limit.observed == pytest.approx(exact, abs=0.1 * error)


@pytest.mark.parametrize(("events", "mass"), [(700, 137.4), (2500, 114.9), (4000, 151.2)])
class TestDips:
    def test_make_no_excess(self, events, mass):
        result = scan(spectrum([(-events, mass)]))
        (dip,) = result.components
        assert result.valid
        assert "dip" in codes(result)
        assert result.peaks[0].local_z < 1.5
        assert dip.mass.value == pytest.approx(mass, abs=0.1 * WIDTH)
        assert dip.n_events.value == pytest.approx(-events, abs=0.5 * dip.n_events.error)

    @pytest.mark.parametrize("sign", ["deficit", "both"])
    def test_are_found_if_sought(self, events, mass, sign):
        result = scan(spectrum([(-events, mass)]), sign=sign)
        dip, *others = result.peaks
        assert result.valid
        assert dip.mass == pytest.approx(mass, abs=0.1 * WIDTH)
        assert dip.n_signal == pytest.approx(-events, abs=0.5 * dip.n_signal_error)
        assert 0 < dip.global_z < -dip.local_z
        assert all(abs(each.local_z) < 1 for each in others)


def test_a_limit_on_a_deficit_is_on_the_missing_events():
    options = {"masses": [140], "limits": True, "background": falling(), "sign": "deficit"}
    (point,) = scan(spectrum([(-250, 140)]), **options).points
    error = np.sum(peak(1, 140, WIDTH) ** 2 / falling()) ** -0.5
    exact = 250 + error * norm.isf(0.05 * norm.cdf(250 / error))
    assert point.limit.observed == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(("sign", "z", "tails"), [("deficit", -2.2, 1), ("both", -2.2, 2)])
def test_the_global_p_pays_for_each_sign(sign, z, tails):
    """Narrow signals in separate bins of a known background are independent."""
    masses, counts = (
        np.arange(104.5, 156, 7),
        falling() + peak(z * falling()[32] ** 0.5, 132.5, 0.05),
    )
    options = {"width": 0.05, "masses": masses, "background": falling(), "toys": 8000}
    best = scan(counts, sign=sign, **options).peaks[0]
    assert (best.mass, best.local_z) == pytest.approx((132.5, z), abs=0.02)
    exact = 1 - (1 - tails * norm.sf(abs(z))) ** len(masses)
    assert best.global_p == pytest.approx(exact, abs=3 * best.global_p_error)


def test_the_global_p_pays_for_the_widths():
    """On a known background of many events, Z is a matched filter on unit normals."""
    widths, masses = [0.6, 1.5, 4.0], np.arange(112, 148.1, 0.5)
    filters = np.array([[peak(1, m, w) / falling() ** 0.5 for m in masses] for w in widths])
    filters /= np.linalg.norm(filters, axis=-1, keepdims=True)
    largest = (filters @ np.random.default_rng(2).normal(size=(60, 20_000))).max(axis=1)
    options = {"masses": masses, "background": falling(), "toys": 10_000}
    result = expecting(polon.scan, falling() + peak(380, 131, 1.5), widths=widths, **options)
    best = result.peaks[0]
    exact, one_width = (
        np.mean(largest.max(axis=0) > best.local_z),
        np.mean(largest[1] > best.local_z),
    )
    assert (best.mass, best.width, len(result.points)) == (131, 1.5, filters[..., 0].size)
    assert exact > 2 * one_width
    assert best.global_p == pytest.approx(exact, abs=4 * best.global_p_error)


@pytest.mark.parametrize(
    "peaks",
    [
        [(0, 138.3)],
        [(450, 138.3)],
        [(1300, 116.7)],
        [(600, 129.2), (6000, 135.0)],
        [(600, 143.6), (-2500, 121.0)],
    ],
)
def test_fit_and_scan_agree_on_the_same_hypothesis(peaks):
    data, mass = toy(spectrum(peaks), seed=len(peaks) + 10), peaks[0][1]
    (point,) = polon.scan(data, width=WIDTH, masses=[mass], toys=0, limits=True).points
    fit = polon.fit(data, window=(mass - 4, mass + 4), mass=mass, width=WIDTH, limit=True)
    near = 0.1 * fit.n_signal.error
    assert point.local_z == pytest.approx(fit.local_z, abs=0.1)
    assert point.n_signal == pytest.approx(fit.n_signal.value, abs=near)
    assert point.limit.observed == pytest.approx(fit.limit.observed, abs=1.5 * near)
