import dataclasses
import subprocess
import sys

import hist
import matplotlib as mpl
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats
from support import drawn
from support.drawn import falling, quick_fit

import polon
from polon.hunt.results.grouped import count_band, poisson_errors
from polon.report.plots.canvas import literal


def draw(function, result, **options):
    if function is polon.plot.fit:  # steps hold each bin's own value
        options = {"smooth": False} | options
    return function(result, ax=Figure(), **options)


def points(container):
    """The x, y and lower and upper ends of an error bar plot."""
    x, y = (np.asarray(values, dtype=float) for values in container.lines[0].get_data())
    return x, y, *np.array(container.lines[2][-1].get_segments())[:, :, 1].T


def steps(patch):
    return patch.get_data().values


def texts(drawing):
    return "\n".join(text.get_text() for text in drawing.figure.findobj(Text))


def test_the_fit_figure_shows_the_result():
    result = drawn.fit()
    drawing, bins = draw(polon.plot.fit, result, band="counts"), result.bins
    artists, counts = drawing.artists, bins.spectrum.counts
    x, y, low, high = points(artists["data"])
    assert x == pytest.approx(np.arange(101, 160, 2))
    assert y == pytest.approx(counts)
    assert low == pytest.approx(stats.chi2.ppf(stats.norm.cdf(-1), 2 * counts) / 2)
    assert high == pytest.approx(stats.chi2.ppf(stats.norm.cdf(1), 2 * counts + 2) / 2)
    assert steps(artists["background"]) == pytest.approx(bins.background.events)
    assert steps(artists["total"]) == pytest.approx(bins.total)
    assert steps(artists["band"]) == pytest.approx(bins.band[1])
    assert artists["band"].get_data().baseline == pytest.approx(bins.band[0])
    assert points(artists["subtracted"])[1] == pytest.approx(counts - bins.background.events)
    assert steps(artists["signal"]) == pytest.approx(bins.signal, abs=1e-9)
    assert artists["bin_z"].get_ydata() == pytest.approx(result.bin_scores.z)
    top, _, bottom = drawing.axes
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("Events / 2 GeV", "m [GeV]")
    assert (top.get_yscale(), top.get_xlim()) == ("linear", (100, 160))


def test_error_bars_at_low_counts_are_garwoods():
    low, high = poisson_errors(np.array([0.0, 1.0, 2.0]))
    assert low == pytest.approx([0, 0.827, 1.292], abs=1e-3)
    assert high == pytest.approx([1.841, 2.300, 2.638], abs=1e-3)


def test_variable_bins_are_densities_and_their_residuals_are_not():
    edges = np.r_[100:112:4, 112:140:1, 140:161:5]
    result = quick_fit(falling(edges))
    drawing, bins = draw(polon.plot.fit, result), result.bins
    n, b, widths = bins.spectrum.counts, bins.background.events, np.diff(edges)
    assert drawing.axes[0].get_ylabel() == "Events / GeV"
    assert points(drawing.artists["data"])[1] == pytest.approx(n / widths)
    _, y, low, high = points(drawing.artists["subtracted"])
    assert y == pytest.approx((n - b) / widths)
    assert (high - low) / 2 == pytest.approx(np.sqrt(n) / widths, rel=0.03)
    gaussian = (n - b) / np.sqrt(b + bins.background.error**2)
    assert steps(drawing.artists["residuals"]) == pytest.approx(gaussian, rel=0.04)


def test_a_steep_spectrum_is_logarithmic_and_marks_its_empty_bins():
    result = polon.fit_background(falling(events=1e6, slope=3.5, signal=0))
    drawing, counts = draw(polon.plot.fit, result), result.bins.spectrum.counts
    assert drawing.axes[0].get_yscale() == "log"
    assert len(drawing.artists["off_scale"].get_xdata()) == (counts == 0).sum() > 0
    assert drawing.axes[0].get_ylim()[0] < 1
    assert draw(polon.plot.fit, result, log=False).axes[0].get_yscale() == "linear"
    # An empty bin is √(2b) below a background of b, and not √b.
    b, error = result.bins.background.events, result.bins.background.error
    expected = -np.sqrt(2 * b / (1 + error**2 / b))
    assert steps(drawing.artists["residuals"])[counts == 0] == pytest.approx(expected[counts == 0])


def test_weighted_bins_have_their_own_errors_and_may_be_negative():
    generator = np.random.default_rng(3)
    masses = 100 + generator.exponential(11, 2000)
    histogram = hist.Hist(hist.axis.Regular(30, 100, 160), storage="weight")
    histogram.fill(masses, weight=generator.choice([0.3, -0.3], 2000, p=[0.7, 0.3]))
    assert histogram.values().min() < 0
    drawing = draw(polon.plot.fit, quick_fit(histogram), log=False)
    _, y, low, high = points(drawing.artists["data"])
    assert y == pytest.approx(histogram.values())
    assert y - low == pytest.approx(np.sqrt(histogram.variances()))
    assert high - y == pytest.approx(y - low)
    assert drawing.axes[0].get_ylim()[0] < low.min()
    scaled = draw(polon.plot.fit, quick_fit(histogram * 1000))
    z = steps(drawing.artists["residuals"])
    assert steps(scaled.artists["residuals"]) == pytest.approx(z, abs=0.01)
    assert 0.6 < z.std() < 1.4


def test_blinded_bins_show_no_data_and_masked_ones_are_marked():
    artists = draw(polon.plot.fit, drawn.blind()).artists
    centres = drawn.blind().bins.spectrum.centres
    hidden = (centres > 118) & (centres < 132) | (centres > 140) & (centres < 144)
    for name in ("data", "subtracted"):
        assert points(artists[name])[0] == pytest.approx(centres[~hidden])
    assert ((steps(artists["residuals"]) == 0) == hidden).all()
    assert points(artists["masked_data"])[0] == pytest.approx([141, 143])
    spans = [artists[name][0].get_bbox().intervalx.tolist() for name in ("blinded", "masked")]
    assert spans == [[118, 132], [140, 144]]
    assert "total" not in artists


def test_many_bins_are_merged_without_losing_events_or_crossing_a_mask():
    result = quick_fit(falling(np.linspace(100, 160, 3001)), mask=(140.1, 143.3))
    drawing = draw(polon.plot.fit, result)
    edges, bins = drawing.artists["total"].get_data().edges, result.bins
    assert 50 <= len(edges) <= 110
    assert drawing.axes[0].get_ylabel() == "Events / 0.8 GeV"
    assert abs(edges[:, None] - [140.1, 143.3]).min(axis=0) == pytest.approx([0, 0], abs=1e-9)
    x, y, *_ = points(drawing.artists["data"])
    share = np.diff(edges)[np.searchsorted(edges, x) - 1] / 0.8
    assert y @ share == pytest.approx(bins.spectrum.counts[~bins.masked].sum())
    close = draw(polon.plot.fit, result, range=(124, 126))
    assert points(close.artists["data"])[1] == pytest.approx(bins.spectrum.counts[1200:1300])


@given(st.floats(-3, 8), st.floats(0, 0.1))
def test_the_band_of_merged_bins_is_the_predictive_interval(power, spread):
    counts = polon.PoissonLogNormal(np.array([power * np.log(10)]), np.array([spread]))
    band = count_band(counts.mean, np.maximum(counts.var - counts.mean, 0))
    tolerance = 1 + 0.2 * np.sqrt(counts.var[0])
    assert band.ravel() == pytest.approx(np.ravel(counts.interval(0.95)), abs=tolerance)


def test_each_category_has_its_figure():
    result = quick_fit({"barrel": falling(), "_end $x": falling(np.r_[100:161:3], seed=2)})
    drawing = draw(polon.plot.fit, result, category="_end $x")
    assert len(points(drawing.artists["data"])[0]) == 20
    assert r"_end \$x" in texts(drawing)
    with pytest.raises(polon.InputError, match="category=: 'barrel'"):
        draw(polon.plot.fit, result)


def test_axes_are_the_callers_and_global_state_is_left_alone():
    import matplotlib.pyplot as plt

    before = mpl.rcParams.copy(), plt.get_fignums()
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert polon.plot.fit(drawn.fit(), ax=left).axes == (left,)
    only_z = polon.plot.fit(drawn.fit(), ax=[None, None, right])
    assert (only_z.axes, right.get_ylabel()) == ((right,), "Per-bin $Z$")
    assert figure.axes == [left, right]
    assert (mpl.rcParams.copy(), plt.get_fignums()) == before


def test_without_axes_there_is_a_new_pyplot_figure():
    import matplotlib.pyplot as plt

    mpl.use("agg")
    drawing = polon.plot.profile(drawn.fit())
    assert plt.gcf() is drawing.figure
    plt.close(drawing.figure)


def test_matplotlib_is_not_loaded_until_something_is_drawn():
    code = (
        "import polon, sys; polon.plot.fit, polon.write_report; print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_stamps_appear_only_when_they_apply():
    result = drawn.fit()
    assert not {"experiment", "stamp"} & draw(polon.plot.profile, result).artists.keys()
    invalid = dataclasses.replace(result, valid=False)
    stamped = texts(draw(polon.plot.profile, invalid, experiment="CMS Open Data")).split("\n")
    assert {"CMS", "Open Data", "NOT VALID"} <= set(stamped)


def test_a_loaded_result_draws_the_same(tmp_path):
    drawn.fit().save(tmp_path / "fit.json")
    loaded = draw(polon.plot.fit, polon.load(tmp_path / "fit.json"))
    assert steps(loaded.artists["total"]) == pytest.approx(drawn.fit().bins.total)


def test_the_profile_crosses_one_at_the_minos_errors():
    result = drawn.fit()
    x, q = draw(polon.plot.profile, result).artists["profile"].get_data()
    ends = result.n_signal.value + np.array([result.n_signal.lower, result.n_signal.upper])
    assert np.interp(ends, x, q) == pytest.approx([1, 1], abs=0.03)


def test_p_values_break_at_the_blinded_region_and_have_sigma_lines():
    result = drawn.scan()
    artists = draw(polon.plot.p_values, result).artists
    x, p = artists["observed"].get_data()
    (gap,) = np.flatnonzero(np.isnan(x))
    assert x[gap - 1] < 143 < x[gap + 1]
    assert np.delete(p, gap) == pytest.approx([point.local_p for point in result.points], abs=0)
    levels = [line.get_ydata()[0] for line in artists["sigma_lines"]]
    assert stats.norm.isf(levels)[:5] == pytest.approx([1, 2, 3, 4, 5])


def test_a_p_value_that_underflows_is_labelled():
    result = drawn.scan()
    peak = dataclasses.replace(result.peaks[0], local_z=200.0, local_p=0.0)
    point = dataclasses.replace(result.points[0], mass=peak.mass, local_z=200.0, local_p=0.0)
    drawing = draw(polon.plot.p_values, dataclasses.replace(result, peaks=(peak,), points=(point,)))
    assert "200.00σ local" in texts(drawing)
    assert 1e-30 < drawing.axes[0].get_ylim()[0] < 1e-15


def test_limits_scale_to_a_cross_section():
    result = drawn.scan()
    drawing = draw(polon.plot.limits, result, luminosity=36, efficiency=lambda m: m / 250)
    for name, points in (("observed", result.points), ("expected", result.expected)):
        y = drawing.artists[name].get_ydata()
        masses, events = np.transpose([(each.mass, getattr(each.limit, name)) for each in points])
        assert y[np.isfinite(y)] == pytest.approx(events / 36 / (masses / 250))
    assert "[fb]" in drawing.axes[0].get_ylabel()
    artists = draw(polon.plot.limits, result).artists
    bands = np.array([point.limit.expected_band for point in result.expected])
    for n in (1, 2):
        y = np.concatenate([path.vertices[:, 1] for path in artists[f"band_{n}sigma"].get_paths()])
        assert (y.min(), y.max()) == (bands[:, 2 - n].min(), bands[:, 2 + n].max())


def test_validation_figures_show_the_result():
    result = drawn.validation()
    wild = dataclasses.replace(result, pulls=np.array([0.1, 0.2, -40, np.nan]))
    x, counts, *_ = points(draw(polon.plot.pulls, wild).artists["pulls"])
    assert dict(zip(x[counts > 0], counts[counts > 0], strict=True)) == {-7.75: 1, 0.25: 2}
    bars = draw(polon.plot.spurious_signal, result).artists["bars"]
    ratios = [row.n_signal / row.error for row in result.spurious_signals]
    assert [bar.get_width() for bar in bars] == pytest.approx(ratios)
    x, y, *_ = points(draw(polon.plot.injection, result).artists["fitted"])
    assert list(zip(x, y, strict=True)) == [(r.injected, r.n_signal) for r in result.injections]


@pytest.mark.parametrize(
    ("function", "result", "options", "message"),
    [
        ("fit", falling, {}, "needs the result of fit"),
        ("p_values", drawn.fit, {}, "needs the result of scan"),
        ("fit", drawn.fit, {"range": (1, 2)}, "outside the axis, 100 to 160 GeV"),
        ("fit", drawn.fit, {"ax": "left"}, "ax must be"),
        ("fit", drawn.blind, {"category": "a"}, "has no categories"),
        ("profile", lambda: quick_fit(falling()), {}, "minos=True"),
        ("limits", drawn.scan, {"efficiency": 0.5}, "needs the luminosity"),
        ("limits", drawn.scan, {"luminosity": 1, "efficiency": lambda m: 0}, "must be positive"),
    ],
)
def test_mistakes_are_named(function, result, options, message):
    with pytest.raises(polon.InputError, match=message):
        getattr(polon.plot, function)(result(), **{"ax": Figure()} | options)


def test_only_valid_mathtext_is_left_for_matplotlib_to_parse():
    assert literal(r"$m_{\gamma\gamma}$ <b>") == r"$m_{\gamma\gamma}$ <b>"
    assert literal(r"$\bad$") == r"\$\bad\$"
    assert literal("$x") == r"\$x"


labels = st.lists(st.sampled_from([*"$$$\\{}_^ x%#\n\0", r"\bad", r"\mu", r"\$"])).map("".join)


@given(labels, labels)
def test_any_label_and_unit_can_be_drawn_together(label, unit):
    figure = Figure()
    text = figure.text(0, 0, f"{literal(label)} [{literal(unit)}]")
    assert text.get_window_extent().width > 0
