import copy
import pickle

import hist
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize
from scipy.stats import norm, poisson
from support.peaks import EDGES, WINDOW, falling, peak, said, toy

import polon

FIXED = {"window": WINDOW, "mass": 125, "width": 1.5}


def asimov(expected, edges=EDGES, **options):
    return polon.fit((expected, edges), expected_counts=True, **{"window": WINDOW} | options)


@settings(max_examples=12, deadline=None)
@given(st.floats(120.5, 129.5), st.floats(0.6, 2.5), st.floats(3.3, 5.5))
def test_finds_a_peak_anywhere_in_the_window(mass, width, log_events):
    result = asimov(falling() + peak(10**log_events, mass, width), minos=False)
    assert result.valid
    for fitted, true in zip(
        (result.n_signal, result.mass, result.width), (10**log_events, mass, width), strict=True
    ):
        assert fitted.value == pytest.approx(true, abs=0.25 * fitted.error)


def test_matches_a_direct_fit_when_the_background_is_pinned():
    counts, _ = toy(falling(scale=0.01) + peak(150))

    def cost(values):
        return -poisson.logpmf(counts, falling(scale=0.01) + peak(*values)).sum()

    best = minimize(cost, [150, 125, 1.5], method="Nelder-Mead", options={"xatol": 1e-6})
    result = polon.fit((counts, EDGES), window=WINDOW, background=falling(scale=0.01))
    for fitted, value in zip((result.n_signal, result.mass, result.width), best.x, strict=True):
        assert fitted.value == pytest.approx(value, abs=0.02 * fitted.error)
    assert result.local_z == pytest.approx(np.sqrt(2 * (cost([0, 125, 1]) - best.fun)), abs=1e-3)
    for offset in (result.n_signal.lower, result.n_signal.upper):
        edge = result.n_signal.value + offset
        profiled = minimize(lambda x, edge=edge: cost([edge, *x]), best.x[1:]).fun
        assert profiled - best.fun == pytest.approx(0.5, abs=0.02)
    profile = result.profile
    assert np.interp(result.n_signal.value, profile.n_signal, profile.q) == pytest.approx(
        0, abs=1e-9
    )
    assert result.covariance[0, 0] == pytest.approx(result.n_signal.error**2)


def test_a_limit_profiles_a_free_mass_and_width():
    background = falling(scale=0.2)
    counts, _ = toy(background + peak(420, 123.8, 1.9), 7)

    def cost(values):
        return -poisson.logpmf(counts, background + peak(*values)).sum()

    def limit(least):
        return brentq(lambda events: 2 * (least(events) - best.fun) - 1.645**2, best.x[0], 900)

    best = minimize(cost, [420, 124, 1.9], method="Nelder-Mead")
    held = limit(lambda events: cost([events, *best.x[1:]]))
    profiled = limit(lambda events: minimize(lambda x: cost([events, *x]), best.x[1:]).fun)
    result = polon.fit((counts, EDGES), window=(117, 131), background=background, limit=True)
    assert profiled > 1.03 * held
    assert result.limit.observed == pytest.approx(profiled, rel=0.005)


@pytest.mark.parametrize("unit", [1e3, 1e-3])
def test_units_do_not_matter(unit):
    counts, _ = toy(falling() + peak(900))
    base = polon.fit((counts, EDGES), window=WINDOW, minos=False)
    other = polon.fit((counts, EDGES * unit), window=np.multiply(WINDOW, unit), minos=False)
    assert other.local_z == pytest.approx(base.local_z, abs=1e-3)
    assert other.mass.value == pytest.approx(base.mass.value * unit, rel=1e-5)


@pytest.mark.parametrize("density", [10, 1e3, 1e7])
def test_uneven_bins_make_no_signal(density):
    edges = np.cumsum([100, *np.random.default_rng(1).uniform(0.3, 3, 40)])
    for expected in (density * np.diff(edges), falling(edges, density / 4000)):
        result = asimov(expected, edges, mass=125, width=2)
        assert result.valid
        assert abs(result.local_z) < 0.1


@pytest.mark.parametrize("mass", [125.0, 125.5])
def test_a_narrow_peak_has_its_yield_on_an_edge_and_at_a_centre(mass):
    result = asimov(falling() + peak(1000, mass, 0.1), mass=mass, width=0.1)
    assert result.n_signal.value == pytest.approx(1000, abs=2)


def test_a_window_edge_keeps_its_bins_despite_rounding():
    edges = np.arange(31.0)
    rounded = np.where(edges == 15, 14.999999999999998, edges)
    fits = [
        asimov(np.full(30, 50.0), e, window=(10, 15), mass=12, width=1) for e in (edges, rounded)
    ]
    for result in fits:
        assert np.flatnonzero(~result.bins.sidebands).tolist() == [10, 11, 12, 13, 14]


@pytest.mark.parametrize(("events", "width"), [(6e4, 1.7), (3e4, 4.0), (3e6, 2.5)])
def test_a_strong_peak_is_not_swallowed(events, width):
    result = polon.fit(toy(falling() + peak(events, width=width)), window=WINDOW)
    assert result.valid
    assert result.n_signal.value == pytest.approx(events, abs=3.5 * result.n_signal.error)
    assert result.n_signal.error < 0.03 * events
    assert 50 < result.local_z < 2 * np.sqrt(events)
    assert said(result, "tails reach into the sidebands")


def test_z_is_the_likelihood_ratio_and_not_value_over_error():
    result = polon.fit(toy(falling(scale=1e-3) + peak(300)), **FIXED)
    assert result.local_z > 1.3 * result.n_signal.value / result.n_signal.error
    assert result.local_p == pytest.approx(norm.sf(result.local_z), rel=1e-9, abs=0)


def test_a_deficit_has_negative_z():
    result = polon.fit(toy(falling() - peak(3000)), window=WINDOW)
    assert result.valid
    assert result.n_signal.value == pytest.approx(-3000, abs=3 * result.n_signal.error)
    assert -22 < result.local_z < -12


def test_the_excess_carries_the_backgrounds_error():
    counts, _ = toy(falling() + peak(2000))
    excess = polon.fit((counts, EDGES), **FIXED).excess
    pinned = polon.fit((counts, EDGES), background=falling(), **FIXED).excess
    assert 1.1 * pinned.error < excess.error < 1.5 * pinned.error
    assert excess.events == pytest.approx(2000, abs=3 * excess.error)
    assert excess.observed == counts[20:30].sum()
    assert excess.counted == pytest.approx(excess.observed - excess.background)
    assert excess.counted_error == pytest.approx(
        np.hypot(excess.observed**0.5, excess.background_error)
    )
    assert excess.background == pytest.approx(
        falling()[20:30].sum(), abs=3 * excess.background_error
    )


def test_bin_scores_follow_the_papers_definition():
    result = polon.fit(toy(falling() + peak(2000)), **FIXED)
    background = result.categories[""].sideband_background
    expected = result.bins.signal / np.sqrt(background.events + background.error**2)
    assert result.bin_scores.z == pytest.approx(expected, rel=1e-3, abs=1e-12)
    assert result.bin_scores.mode_difference == pytest.approx(result.bins.signal, abs=2)


def test_priors_pull_and_bounds_hold():
    expected = falling() + peak(1500)
    free = asimov(expected, width=1.5)
    pulled = asimov(expected, width=1.5, mass=polon.Prior(125.3, free.mass.error))
    assert pulled.mass.value == pytest.approx(125.15, abs=0.01)
    assert pulled.mass.error == pytest.approx(free.mass.error / np.sqrt(2), rel=0.03)
    bounded = asimov(expected, width=(2, 3))
    assert bounded.width.value == pytest.approx(2, abs=1e-3)
    assert not bounded.valid
    assert said(bounded, "width is at its lower limit")


def test_the_width_can_follow_the_mass():
    result = asimov(falling() + peak(3000, 126, 1.26), width=lambda mass: mass / 100)
    assert result.width.value == pytest.approx(1.26, abs=1e-3)
    assert result.width.error == pytest.approx(result.mass.error / 100, rel=1e-3)


@pytest.mark.parametrize("mask", [None, (140, 150)])
def test_another_peak_is_fitted_unless_it_is_masked(mask):
    result = asimov(falling() + peak(1000) + peak(8000, 145, 0.7), mask=mask, **FIXED)
    others = [(p.n_events.value, p.mass.value, p.width.value) for p in result.other_peaks]
    assert result.valid
    assert result.n_signal.value == pytest.approx(1000, abs=20)
    assert others == ([] if mask else [pytest.approx((8000, 145, 0.7), rel=0.005)])


def test_two_peaks_together():
    data = falling() + peak(5000, 115) + peak(1000, 140), EDGES
    fits = polon.fit_peaks(
        data, windows=[(110, 120), (135, 145)], expected_counts=True, minos=False
    )
    assert [fit.n_signal.value for fit in fits] == pytest.approx([5000, 1000], abs=25)
    assert [fit.mass.value for fit in fits] == pytest.approx([115, 140], abs=0.02)


class TestWeights:
    @staticmethod
    def histogram(values, variances):
        h = hist.Hist.new.Var(EDGES, name="m").Weight()
        h[...] = np.column_stack([values, variances])
        return h

    @pytest.mark.parametrize("factor", [1e-4, 0.37, 250.0])
    @pytest.mark.parametrize("events", [20, -7])
    def test_scaling_leaves_z_unchanged(self, factor, events):
        counts = np.round(falling(scale=1e-3) + peak(events))
        base = polon.fit((counts, EDGES), **FIXED)
        scaled = polon.fit(self.histogram(counts, counts) * factor, **FIXED)
        assert scaled.valid
        assert scaled.local_z == pytest.approx(base.local_z, abs=1e-4)
        assert scaled.n_signal.value == pytest.approx(factor * base.n_signal.value, rel=1e-3)

    def test_negative_weights_give_a_calibrated_z(self):
        generator, z, negative = np.random.default_rng(3), [], 0
        for _ in range(200):
            plus, minus = generator.poisson(np.outer([2, 0.5], falling(scale=1e-3)))
            negative += (plus < minus).sum()
            h = self.histogram(plus - minus, plus + minus)
            z.append(polon.fit(h, kernel="rbf", other_peaks="none", minos=False, **FIXED).local_z)
        assert negative > 200
        assert abs(np.mean(z)) < 0.25
        assert 0.82 < np.std(z) < 1.15

    def test_many_negative_bins_are_flagged(self):
        plus, minus = np.random.default_rng(3).poisson(np.outer([5, 1], falling(scale=1e-3)))
        result = polon.fit(self.histogram(plus - 3 * minus, plus + 9 * minus), **FIXED)
        assert said(result, "bins have weights that sum to zero or less")


class TestCategories:
    COARSE = np.linspace(105, 155, 21)

    def data(self):
        return {
            "fine": (falling() + peak(1200), EDGES),
            "coarse": (falling(self.COARSE, 0.5) + peak(400, 125, 2.0, self.COARSE), self.COARSE),
        }

    def fit(self, **options):
        widths = {"fine": 1.5, "coarse": 2.0}
        return polon.fit(self.data(), window=WINDOW, width=widths, expected_counts=True, **options)

    def test_free_yields_share_a_mass(self):
        result = self.fit()
        yields = [category.n_signal.value for category in result.categories.values()]
        assert yields == pytest.approx([1200, 400], abs=15)
        assert (result.n_signal.value, result.mass.value) == pytest.approx(
            (sum(yields), 125), abs=0.02
        )

    def test_tied_yields_add_z_in_quadrature(self):
        result = self.fit(mass=125, fractions={"fine": 3, "coarse": 1})
        alone = [
            asimov(*data, mass=125, width=width).local_z
            for data, width in zip(self.data().values(), (1.5, 2.0), strict=True)
        ]
        assert result.local_z == pytest.approx(np.hypot(*alone), abs=0.02)
        assert result.categories["coarse"].n_signal.value == pytest.approx(
            result.n_signal.value / 4
        )
        assert self.fit(mass=125).local_z < result.local_z - 0.2

    def test_a_control_region_and_a_mask_on_one_axis_only(self):
        result = self.fit(fractions={"fine": 1, "coarse": 0}, mask=(156, 160))
        assert result.valid
        assert result.n_signal.value == pytest.approx(1200, abs=15)

    def test_a_deficit_in_one_category_is_no_discovery(self):
        data = {"a": (falling() + peak(1000), EDGES), "b": (falling() - peak(900), EDGES)}
        result = polon.fit(data, expected_counts=True, **FIXED)
        assert not result.valid
        assert said(result, "opposite sign, in b")


def test_the_paper_convention_flags_a_peak_narrower_than_its_bins():
    result = asimov(falling() + peak(800, 125.5, 0.2), mass=125.5, width=0.2, convention="paper")
    assert not result.valid
    assert said(result, "too narrow for the paper convention")


class TestHardSpectra:
    def test_very_high_counts(self):
        result = polon.fit(toy(falling(scale=3e4) + peak(3e5)), window=WINDOW)
        assert result.valid
        assert result.n_signal.value == pytest.approx(3e5, abs=3 * result.n_signal.error)
        assert 2e4 < result.n_signal.error < 5e4

    def test_a_fall_to_zero_within_eight_bins(self):
        expected = 4e6 * np.exp(-2.2 * np.arange(60))
        result = polon.fit(toy(expected), window=(102, 105), mass=103.5, width=0.5)
        assert result.valid
        assert abs(result.local_z) < 3

    def test_a_background_extrapolated_to_nothing(self):
        result = polon.fit(toy(4e6 * np.exp(-2.0 * np.arange(60)) + peak(17)), **FIXED)
        assert not result.valid
        assert said(result, "extrapolated to almost nothing")

    def test_empty_bins_under_the_signal(self):
        counts, _ = toy(falling(scale=1e-3))
        counts[20:30] = 0
        smooth, free = (
            polon.fit((counts, EDGES), limit=True, structure=each, other_peaks=each, **FIXED)
            for each in ("none", "auto")
        )
        assert not smooth.valid
        assert -8 < smooth.local_z < -3
        # With structure the gap may be two steps. No event still excludes three.
        for result in (smooth, free):
            assert said(result, "yield is at its lower limit")
            assert 2.99 < result.limit.observed < 4

    @pytest.mark.parametrize("options", [FIXED, {"window": WINDOW}])
    def test_one_huge_bin_among_ones_in_the_window(self, options):
        result = polon.fit((np.where(np.arange(60) == 25, 1e6, 1), EDGES), **options)
        assert not result.valid
        assert np.isfinite([result.local_z, result.n_signal.value]).all()

    def test_one_huge_bin_among_ones_in_a_sideband_does_not_reach_the_signal(self):
        result = polon.fit((np.where(np.arange(60) == 45, 1e6, 1), EDGES), **FIXED)
        on_a_known_background = np.sum(peak(1) ** 2) ** -0.5
        assert result.n_signal.value == pytest.approx(0, abs=0.3)
        assert 1 < result.n_signal.error / on_a_known_background < 1.5

    @pytest.mark.parametrize("seed", range(6))
    def test_no_signal_with_everything_free(self, seed, capfd):
        result = polon.fit(toy(falling(), seed), window=WINDOW)
        assert abs(result.local_z) < 4
        has_errors = None not in (result.n_signal.error, result.mass.lower, result.width.upper)
        assert has_errors if result.valid else result.warnings
        assert capfd.readouterr() == ("", "")

    def test_sidebands_that_no_smooth_background_describes(self):
        result = polon.fit(toy(falling() * (1 + 0.05 * (-1) ** np.arange(60))), **FIXED)
        assert not result.valid
        assert said(result, "does not describe the sidebands")

    def test_a_cut_inside_the_axis(self):
        data = toy(falling() * (EDGES[:-1] >= 105) + peak(700))
        result, cropped = polon.fit(data, **FIXED), polon.fit(data, range=(105, 160), **FIXED)
        assert result.valid
        assert [(each.kind, each.at) for each in result.background.structure] == [
            ("threshold", pytest.approx(105, abs=0.5))
        ]
        assert result.local_z == pytest.approx(cropped.local_z, abs=0.15)
        assert result.n_signal.error == pytest.approx(cropped.n_signal.error, rel=0.05)
        unfollowed = polon.fit(data, kernel="rbf", other_peaks="none", **FIXED)
        assert not unfollowed.valid
        assert said(unfollowed, "starts abruptly at 105")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (130, 120)}, "reversed"),
        ({"window": (170, 180)}, "outside the axis"),
        ({"window": (102, 158)}, "sideband bins"),
        ({"window": 125}, "pair"),
        ({"mass": 140}, "outside the window"),
        ({"width": -1}, "above 0"),
        ({"width": float("nan")}, "finite"),
        ({"mass": 125, "width": 1e5}, "no sensitivity"),
        ({"kernel": "cubic"}, "Unknown kernel"),
        ({"shape": "square"}, "Unknown signal shape"),
        ({"convention": "mine"}, "Unknown convention"),
        ({"mask": (110, 140)}, "covers the whole window"),
        ({"mask": (1, 2)}, "covers no bin"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(polon.InputError, match=message):
        polon.fit(toy(falling()), **{"window": WINDOW} | options)


def test_results_are_histograms_and_leave_the_input_alone():
    h = hist.Hist.new.Reg(60, 100, 160, name="m", label="mass [GeV]").Double()
    h[...] = toy(falling() + peak(2000))[0]
    before, state = copy.deepcopy(h), np.random.get_state()[1].copy()  # noqa: NPY002
    result = polon.fit(h, window=WINDOW, width=lambda mass: 1.5)
    parts = result.histograms
    assert h == before
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    assert all(part.axes == h.axes for part in parts.values())
    assert parts["total"].values() == pytest.approx(
        (parts["background"] + parts["signal"]).values()
    )
    assert np.diag(result.bins.background.covariance) == pytest.approx(
        parts["background"].variances()
    )
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
