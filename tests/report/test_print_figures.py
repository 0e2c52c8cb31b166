"""Smooth curves, the background's own bands, the weighted sum, and the labels of a figure."""

import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from report import rich
from report.shown import plans
from scipy import optimize, stats
from support import drawn
from support.drawn import falling, quick_fit

import polon
from polon.hunt.results import Prediction
from polon.hunt.results.grouped import grouped
from polon.hunt.results.joint import as_result
from polon.hunt.results.weighted import category_weights, weighted_sum
from polon.report.plots.curves import interpolated

SIGNAL = {"window": rich.WINDOW, "mass": 125, "width": 1.5, "minos": False, "kernel": "rbf"}


def draw(function, result, **options):
    return function(result, ax=Figure(), **options)


def sides(area, places):
    """The lower and upper side of a filled area, at places that are among its corners."""
    x, y = area.get_paths()[0].vertices.T
    return np.transpose([(y[x == place].min(), y[x == place].max()) for place in places])


def test_smooth_curves_pass_through_each_bins_expected_count():
    fit = rich.crowded_fit()
    artists, bins = draw(polon.plot.fit, fit).artists, fit.bins
    for name, events in (("total", bins.total), ("background", bins.background.events)):
        x, y = artists[name].get_data()
        assert np.interp(bins.spectrum.centres, x, y) == pytest.approx(events)
        assert (x[0], x[-1]) == (100, 160)


def test_between_the_centres_a_peak_is_what_a_bin_there_would_hold():
    fit = drawn.fit()
    x, y = draw(polon.plot.fit, fit).artists["signal"].get_data()
    peak = stats.norm(fit.mass.value, fit.width.value)
    held = fit.n_signal.value * (peak.cdf(x + 1) - peak.cdf(x - 1))
    assert y == pytest.approx(held, abs=0.005 * held.max())


def test_a_peak_within_one_bin_is_drawn_in_steps():
    fit = polon.fit(
        rich.spectrum({125.3: 300}, width=0.1), **SIGNAL | {"mass": 125.3, "width": 0.1}
    )
    assert isinstance(draw(polon.plot.fit, fit).artists["total"], StepPatch)


@given(st.floats(-0.1, 0.1), st.floats(-300, -1), st.integers(2, 17), st.sampled_from([-1, 1]))
def test_a_curve_does_not_ring_at_a_cliff(slope, depth, place, sign):
    nodes, x = np.arange(20.0), np.linspace(0, 19, 400)
    slope_alone = np.exp(slope * nodes)
    heights = np.where(nodes < place, 10**depth, 1) * slope_alone
    curve = sign * interpolated(nodes, sign * heights, x)
    assert ((curve >= 0) & (curve <= 1.000001 * np.exp(slope * x))).all()
    assert curve[x >= place] == pytest.approx(np.exp(slope * x[x >= place]))


def test_the_bands_are_the_backgrounds_own_error_and_not_the_scatter_of_counts():
    bins = drawn.fit().bins
    artists, error = draw(polon.plot.fit, drawn.fit()).artists, bins.background.error
    for name, sigmas in (("inner_band", 1), ("band", 2)):
        below = sides(artists[f"subtracted_{name}"], bins.spectrum.centres)
        assert below == pytest.approx(np.outer([-sigmas, sigmas], error), rel=0.03)
        above = sides(artists[name], bins.spectrum.centres)
        assert above == pytest.approx(bins.background.events + below)
    assert "band" not in draw(polon.plot.fit, drawn.fit(), band="none").artists
    paper = quick_fit(falling(), convention="paper")
    high, _, low = draw(polon.plot.fit, paper).artists["band"].get_data()
    assert np.array([low, high]) == pytest.approx(paper.bins.band)


@pytest.mark.parametrize("count", [2, 5, 100])
@pytest.mark.parametrize("sigmas", [1, 2])
def test_a_background_known_from_few_events_has_the_likelihoods_interval(count, sigmas):
    def excess(rate):
        return 2 * (rate - count + count * np.log(count / rate)) - sigmas**2

    exact = optimize.brentq(excess, 1e-9, count), optimize.brentq(excess, count, 1e3)
    known = Prediction(np.full(30, float(count)), np.full((30, 1), count**0.5))
    band = grouped(replace(drawn.fit().bins, background=known)).background_band(sigmas)
    assert band[:, 0] == pytest.approx(exact, abs=0.06 * count**0.5)


@cache
def categories(**options):
    """A pure category in 1 GeV bins, and a dirty one in 2 GeV bins."""
    data = {
        "pure": rich.spectrum({125: 200}, events=2000),
        "dirty": rich.spectrum({125: 300}, events=200_000, bins=30, seed=2),
    }
    return polon.fit(data, **SIGNAL, **options or {"n_signal": {"pure": 200, "dirty": 300}})


def test_the_weights_are_the_purities_and_keep_the_signals_size():
    signal = np.array([200, 300])
    core = 0.6827 * signal
    background = np.array([2000, 200_000]) * (np.exp(-23.5 / 40) - np.exp(-26.5 / 40))
    purity = core / (core + background)
    weights = np.array(list(category_weights(categories()).values()))
    # The bins widen the signal's core, by a tenth in the dirty category.
    assert weights == pytest.approx(purity * 500 / (purity @ signal), rel=0.15)
    assert weights @ signal == pytest.approx(500)


def test_the_weighted_figure_sums_the_categories_on_their_shared_edges():
    fit = categories()
    pure, dirty = (part.bins for part in fit.categories.values())
    heavy, light = category_weights(fit).values()

    def summed(read, power=1):
        return heavy**power * read(pure).reshape(30, 2).sum(axis=1) + light**power * read(dirty)

    drawing = draw(polon.plot.weighted, fit)
    data = summed(lambda bins: bins.spectrum.counts)
    background = summed(lambda bins: bins.background.events)
    for name, events in (("data", data), ("subtracted", data - background)):
        points, _, (bars,) = drawing.artists[name]
        assert np.asarray(points.get_ydata(), float) == pytest.approx(events)
        lengths = np.ptp(np.array(bars.get_segments())[:, :, 1], axis=1)
        assert (lengths / 2) ** 2 == pytest.approx(summed(lambda bins: bins.spectrum.counts, 2))
    signal = np.interp(dirty.spectrum.centres, *drawing.artists["signal"].get_data())
    assert signal.sum() == pytest.approx(fit.n_signal.value)
    variance = heavy**2 * pure.background.covariance[:2, :2].sum()
    variance += light**2 * dirty.background.error[0] ** 2
    error = weighted_sum(fit, category_weights(fit)).background.error
    assert error[0] ** 2 == pytest.approx(variance)
    assert drawing.axes[0].get_ylabel() == "Weighted events / bin"
    assert "flatters" not in drawing.artists["legend"].get_title().get_text()
    assert plans(fit)[0].name == "weighted"


def test_weights_from_the_datas_own_yields_are_called_so():
    legend = draw(polon.plot.weighted, categories(limit=False)).artists["legend"]
    assert "by their fitted yields" in legend.get_title().get_text()


def test_categories_with_unlike_bins_have_no_sum_but_still_a_report():
    data = {"a": rich.spectrum({125: 200}), "b": rich.spectrum({125: 200}, bins=49)}
    fit = polon.fit(data, **SIGNAL)
    with pytest.raises(polon.InputError, match="share too few bin edges"):
        draw(polon.plot.weighted, fit)
    assert [plan.name for plan in plans(fit)] == ["fit_a", "fit_b"]


def with_spectrum(result, **changes):
    return replace(
        result, bins=replace(result.bins, spectrum=replace(result.bins.spectrum, **changes))
    )


def test_the_energy_and_the_luminosity_are_written_as_mplhep_writes_them():
    import matplotlib.pyplot as plt
    import mplhep

    for experiment, label in (("ATLAS", mplhep.atlas.label), ("CMS", mplhep.cms.label)):
        ax = Figure().subplots()
        label(ax=ax, data=True, com=13.6, lumi=36.1)
        plt.close("all")  # mplhep opens a figure of its own
        ours = draw(polon.plot.fit, drawn.blind(), experiment=experiment, com=13.6, lumi=36.1)
        assert any(ours.artists["conditions"].get_text() in each.get_text() for each in ax.texts)


def test_the_energy_and_the_luminosity_come_from_the_input_or_are_left_out():
    assert "conditions" not in draw(polon.plot.fit, drawn.blind()).artists
    known = with_spectrum(drawn.blind(), provenance={"sqrt_s_tev": 13, "luminosity_fb": 10.0})
    text = draw(polon.plot.fit, known, com=8).artists["conditions"].get_text()
    assert text == r"$\sqrt{s} = \mathrm{8\ TeV}$, 10 $\mathrm{fb^{-1}}$"
    with pytest.raises(polon.InputError, match="lumi"):
        draw(polon.plot.fit, known, lumi=-1)


@pytest.mark.parametrize(
    ("edges", "unit", "max_bins", "per"),
    [
        (0.4771 * np.arange(31), "keV", 200, "0.48 keV"),
        (0.125 * np.arange(31), "keV", 200, "0.125 keV"),
        (0.4771 * np.arange(31), "", 200, "bin"),
        (0.4771 * np.arange(31), "", 12, "5 bins"),
        (np.geomspace(1, 2, 31), "", 200, "bin width"),
    ],
)
def test_the_count_axis_is_titled_in_round_numbers(edges, unit, max_bins, per):
    result = with_spectrum(drawn.blind(), edges=edges, unit=unit, axis={})
    assert draw(polon.plot.fit, result, max_bins=max_bins).axes[0].get_ylabel() == f"Events / {per}"


@pytest.mark.parametrize("name", ["fit", "fit_categories", "fit_peaks", "scan_categories"])
def test_results_of_the_last_release_draw_every_figure_of_their_report(name):
    saved = Path(__file__).with_name("saved") / "release_6280f54" / name
    for result in (
        polon.load(saved.with_suffix(".json")),
        pickle.loads(saved.with_suffix(".pickle").read_bytes()),
    ):
        drawings = {plan.name: plan.draw(ax=Figure()) for plan in plans(as_result(result))}
        assert any("inner_band" in drawing.artists for drawing in drawings.values())
        assert ("weighted" in drawings) == (name == "fit_categories")
