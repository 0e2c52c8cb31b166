"""Figures of components, structure, systematics and several widths."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from report import rich
from scipy import stats
from support import drawn

import polon
from polon.hunt.results import Prediction
from polon.report.plots.shown import shown_bins


def draw(function, result, **options):
    if function is polon.plot.fit:  # steps hold each bin's own value
        options = {"smooth": False} | options
    return function(result, ax=Figure(figsize=(7, 6), layout="constrained"), **options)


def legend_of(drawing):
    return [text.get_text() for text in drawing.artists["legend"].get_texts()]


def test_each_component_has_its_curve_and_the_pulls_are_against_them_all():
    fit = rich.crowded_fit()
    drawing, bins = draw(polon.plot.fit, fit), fit.bins
    yields = {each.name: each.n_events for each in (*fit.known.values(), *fit.other_peaks)}
    for name, events in (yields | {"signal": fit.n_signal}).items():
        for key in ("component", "subtracted_component"):
            top, _, base = drawing.artists[f"{key}:{name}"].get_data()
            assert (top - base).sum() == pytest.approx(events.value, rel=1e-3)
    assert {"Z", "Signal", "Dip at 147.5 GeV"} < set(legend_of(drawing))
    n, total = bins.spectrum.counts, bins.total
    ratio = stats.poisson.logpmf(n, n) - stats.poisson.logpmf(n, total)
    pulls = np.sign(n - total) * np.sqrt(2 * ratio)
    assert drawing.artists["pulls"].get_data().values == pytest.approx(pulls, abs=1e-5)
    assert (drawing.axes[2].get_ylabel(), drawing.axes[2].get_xlabel()) == ("Pull", "m [GeV]")
    beside_z = draw(polon.plot.fit, fit, pulls=False).artists["pulls"]
    assert beside_z.get_ydata() == pytest.approx(pulls, abs=1e-5)


def test_a_merged_subtracted_spectrum_has_gaussian_pulls_and_a_negative_background():
    fit = rich.subtracted()
    artists = draw(polon.plot.fit, fit, pulls=True, band="counts").artists
    data, total = (v.reshape(60, 4).sum(axis=1) for v in (fit.bins.spectrum.counts, fit.bins.total))
    assert artists["pulls"].get_data().values == pytest.approx((data - total) / 20)
    assert artists["background"].get_data().values.mean() == pytest.approx(-12, abs=8)
    high, _, low = artists["band"].get_data()
    uncertainty = fit.bins.background.covariance.reshape(60, 4, 60, 4).sum(axis=(1, 3)).diagonal()
    assert (high - low) / 2 == pytest.approx(1.96 * np.sqrt(400 + uncertainty), rel=1e-4)


@pytest.mark.parametrize("function", [polon.plot.fit, polon.plot.p_values, polon.plot.limits])
def test_structure_is_marked(function):
    scan = rich.threshold_scan()
    place = polon.Structure("step", 140.0)
    drawing = draw(function, replace(scan, background=replace(scan.background, structure=(place,))))
    assert list(drawing.artists["step"].get_xdata()) == [140]
    assert "Step" in legend_of(drawing)


@given(
    st.integers(201, 4000),
    st.lists(st.tuples(st.floats(100, 160), st.floats(0.005, 3)), max_size=4),
    st.integers(1, 200),
    st.booleans(),
    st.booleans(),
)
def test_no_merged_bin_is_wider_than_a_peak_under_it(size, peaks, max_bins, even, log_x):
    edges = (np.linspace if even else np.geomspace)(100, 160, size + 1)
    ones, no = np.ones(size), np.zeros(size, dtype=bool)
    spectrum = replace(drawn.fit().bins.spectrum, edges=edges, counts=ones, axis={})
    bins = type(drawn.fit().bins)(
        spectrum, no, no, no, Prediction(ones, 0.1 * ones[:, None]), 0 * ones, 0 * ones, ones
    )
    shown = shown_bins(bins, ~no, peaks, max_bins=max_bins, log_x=log_x)
    assert shown.data.sum() == size
    assert len(shown.data) <= 2 * max_bins + 1 + 40 * len(peaks)
    for mass, width in peaks:
        under = (shown.edges[1:] > mass - 2 * width) & (shown.edges[:-1] < mass + 2 * width)
        assert ((np.diff(shown.edges) <= 1.01 * width) | (shown.data == 1))[under].all()


def test_the_pentaquark_doublet_is_drawn_as_two_peaks(reference_data):
    scan = polon.scan(reference_data / "spectra" / "lhcb_jpsi_p.csv", width=6, toys=0)
    heights, edges, _ = draw(polon.plot.fit, scan).artists["signal"].get_data()
    first, between, second = heights[np.searchsorted(edges, [4440.5, 4449, 4457]) - 1]
    assert between < 0.8 * min(first, second)


@pytest.mark.parametrize(
    ("function", "result"),
    [
        (polon.plot.p_values, rich.wide_scan),
        (polon.plot.p_values, drawn.scan),
        (polon.plot.limits, rich.wide_scan),
        (polon.plot.limits, rich.threshold_scan),
        (polon.plot.fit, rich.crowded_fit),
        (polon.plot.fit, rich.subtracted),
    ],
)
def test_labels_overprint_neither_curves_nor_each_other(function, result):
    drawing = function(result(), ax=Figure(figsize=(7, 6), layout="constrained"))
    FigureCanvasAgg(drawing.figure).draw()
    labels = [drawing.artists["legend"], *drawing.artists.get("peaks", [])]
    boxes, ax = [label.get_window_extent().padded(-1) for label in labels], drawing.axes[0]
    for place, box in enumerate(boxes):
        assert not any(box.overlaps(other) for other in boxes[:place])
        assert ax.bbox.contains(*box.min)
        assert ax.bbox.contains(*box.max)
        for curve in [*ax.lines, *ax.patches]:
            if not curve.get_label().startswith(("Blind", "_child")) or curve in ax.lines:
                path = curve.get_transform().transform_path(curve.get_path())
                assert not path.intersects_bbox(box, filled=False), curve


def test_limits_mark_where_they_are_rough_or_withheld():
    def changed(point):
        limit = replace(point.limit, method="asymptotic")
        limit = replace(limit, observed=None) if 120 < point.mass < 130 else limit
        return replace(point, limit=limit, few_events=point.mass > 150)

    scan = rich.threshold_scan()
    scan = replace(scan, points=tuple(map(changed, scan.points)))
    artists = draw(polon.plot.limits, scan).artists
    (withheld,), (rough,) = artists["withheld"], artists["rough"]
    assert withheld.get_bbox().intervalx == pytest.approx([120, 130], abs=0.5)
    assert rough.get_bbox().intervalx == pytest.approx([150, scan.points[-1].mass], abs=0.5)
    x, y = artists["observed"].get_data()
    assert (np.isnan(y) == ((x > 120) & (x < 130))).all()
    assert "withheld at" in str(scan)


def test_each_width_has_its_curves_and_its_row_of_the_maps():
    scan = rich.wide_scan()
    z, limits = (draw(f, scan).artists["cells"] for f in (polon.plot.z_map, polon.plot.limit_map))
    for row, width in enumerate([1.5, 3]):
        points = [point for point in scan.points if point.width == width]
        cross_sections = [point.limit.observed / 10 for point in points]
        assert z[row].get_array().ravel().tolist() == [point.local_z for point in points]
        assert limits[row].get_array().ravel().tolist() == pytest.approx(cross_sections)
        edges = z[row].get_coordinates()[0, :, 0]
        assert all(a < p.mass < b for a, p, b in zip(edges, points, edges[1:], strict=False))
        drawing = draw(polon.plot.limits, scan, width=width)
        assert drawing.artists["observed"].get_ydata() == pytest.approx(cross_sections)
        assert "[fb]" in drawing.axes[0].get_ylabel()
        curve = draw(polon.plot.p_values, scan).artists[f"observed_{2 - row}"]
        assert curve.get_ydata() == pytest.approx([point.local_p for point in points], abs=0)
    assert [tick.get_text() for tick in z[0].axes.get_yticklabels()] == ["1.5", "3"]


def test_impacts_are_ranked_beside_their_pulls():
    fit = rich.crowded_fit()
    drawing = draw(polon.plot.impacts, fit)
    shown = [fit.systematics[tick.get_text()] for tick in drawing.axes[0].get_yticklabels()]
    sizes = [abs(each.impact) for each in shown]
    assert len(sizes) == 3
    assert sizes == sorted(sizes, reverse=True)
    assert [bar.get_width() for bar in drawing.artists["up"]] == [each.impact for each in shown]
    ends = np.array(drawing.artists["pulls"].lines[2][0].get_segments())[:, :, 0]
    assert ends == pytest.approx(np.array([(e.pull - e.error, e.pull + e.error) for e in shown]))


@pytest.mark.parametrize(
    ("function", "result", "options", "message"),
    [
        ("impacts", drawn.fit, {}, "no systematics"),
        ("impacts", rich.wide_scan, {"peak": 0}, "peak"),
        ("z_map", rich.category_scan, {}, "several widths"),
        ("limit_map", rich.category_scan, {}, "no limits"),
        ("limits", rich.wide_scan, {"width": 2}, "choose one of 3, 1.5"),
        ("fit", rich.category_scan, {}, "category=: 'a', 'b'"),
    ],
)
def test_mistakes_are_named(function, result, options, message):
    with pytest.raises(polon.InputError, match=message):
        draw(getattr(polon.plot, function), result(), **options)


def test_a_profile_that_reaches_the_floor_of_the_yield():
    counts = [1, 0, 1, 2, 0, 2, 1]
    signal = {"window": (3, 4), "mass": 3.5, "width": 0.05, "background": [0.8] * 7}
    fit = polon.fit((counts, range(8)), **signal)
    floor = fit.profile.n_signal[0]
    n_signal, q = (np.r_[each[0], each] for each in (fit.profile.n_signal, fit.profile.q))
    fit = replace(fit, profile=replace(fit.profile, n_signal=n_signal, q=q))
    x, curve = polon.plot.profile(fit, ax=Figure()).artists["profile"].get_data()
    total = 0.8 + x[x > 0]
    assert x[0] == floor
    assert curve[x > 0] == pytest.approx(2 * (total - 2 + 2 * np.log(2 / total)), abs=0.05)


def test_the_band_of_an_empty_category_stays_near_zero():
    counts, edges = rich.spectrum({125: 400})
    data = {"full": (counts, edges), "empty": (0 * counts, edges)}
    fit = polon.fit(data, window=rich.WINDOW, mass=125, width=1.5)
    band = fit.categories["empty"].bins.band
    assert not band[0].any()
    assert 1 <= band[1].max() <= stats.poisson.ppf(0.975, -np.log(0.025))
    legend = draw(polon.plot.fit, fit, category="empty").artists["legend"]
    assert "too few events" in legend.get_title().get_text()


@pytest.mark.parametrize(
    ("signal", "scale"), [({"width": 8}, "linear"), ({"resolution": 0.05}, "log")]
)
def test_the_mass_axis_spreads_the_scanned_masses_evenly(signal, scale):
    edges = np.geomspace(20, 500, 201)
    expected = -1e7 * np.diff(1 / edges**2)
    scan = polon.scan((expected, edges), expected_counts=True, toys=0, **signal)
    assert draw(polon.plot.p_values, scan).axes[0].get_xscale() == scale
