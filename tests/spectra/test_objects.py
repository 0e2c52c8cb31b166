import copy
import dataclasses
import json
from types import SimpleNamespace

import awkward as ak
import boost_histogram as bh
import hist
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from uhi.numpy_plottable import NumPyPlottableHistogram

from polon._errors import InputError
from polon.spectra import as_spectra, as_spectrum

COUNTS = np.array([90, 71, 52, 43, 34, 25, 16, 7, 0, 1, 3, 2])
EDGES = np.linspace(100, 160, 13)
UNEVEN = np.arange(13.0) ** 2


def filled(axis, values=COUNTS, kind=hist.Hist, **options):
    h = kind(axis, **options)
    h[...] = values
    return h


def weighted(values, variances, edges=EDGES):
    return filled(hist.axis.Variable(edges), np.column_stack([values, variances]), storage="weight")


AXES = [
    hist.axis.Regular(12, 0.1, 7.3, name="m", label="m [GeV]"),
    hist.axis.Regular(12, -1, 1, flow=False),
    hist.axis.Regular(12, 0, 1, underflow=False, metadata={"a": 1}),
    hist.axis.Regular(12, 1, 10, transform=hist.axis.transform.log),
    hist.axis.Regular(12, 0, 77, transform=hist.axis.transform.sqrt),
    hist.axis.Regular(12, 1.1, 10, transform=hist.axis.transform.Pow(0.3)),
    hist.axis.Variable(UNEVEN, overflow=False, name="v"),
    hist.axis.Integer(-3, 9),
    bh.axis.Regular(12, 1, 3),
]


@pytest.mark.parametrize("kind", [hist.Hist, bh.Histogram])
@pytest.mark.parametrize("axis", AXES, ids=repr)
def test_results_come_back_on_the_inputs_axis(axis, kind):
    h = filled(axis, kind=kind)
    before = copy.deepcopy(h)
    spectrum = as_spectrum(h)
    spectrum = dataclasses.replace(spectrum, axis=json.loads(json.dumps(spectrum.axis)))
    assert list(spectrum.counts) == list(COUNTS)
    assert spectrum.variances is None
    assert "Axis" not in spectrum.label
    out = spectrum.to_hist(COUNTS / 2, COUNTS / 4)
    assert isinstance(out, hist.Hist)
    assert out.axes[0] == h.axes[0]
    assert list(out.variances()) == list(COUNTS / 4)

    part = as_spectrum(h, range=spectrum.edges[[2, 10]])
    assert part.to_hist(part.counts).axes[0] == h[2:10].axes[0]
    merged = as_spectrum(part, bins=spectrum.edges[2:11:2])
    assert list(merged.counts) == list(COUNTS[2:10].reshape(4, 2).sum(axis=1))
    np.testing.assert_allclose(
        merged.to_hist(merged.counts).axes[0].edges, merged.edges, atol=1e-12
    )
    assert h == before


@given(st.floats(1e-3, 1e3), st.floats(1.01, 1e4), st.booleans())
def test_any_regular_axis_is_rebuilt(start, ratio, log):
    transform = hist.axis.transform.log if log else None
    h = filled(hist.axis.Regular(12, start, start * ratio, transform=transform))
    assert as_spectrum(h).to_hist(COUNTS).axes[0] == h.axes[0]


def test_flow_bins_are_left_out_and_mentioned():
    spectrum = as_spectrum(hist.Hist.new.Reg(2, 0, 2).Int64().fill([-1, 0.5, 1.5, 1.6, 2, 7]))
    assert list(spectrum.counts) == [1, 2]
    assert "hold 3 events" in spectrum.notes[0]


def test_any_plottable_and_pairs():
    bins = np.column_stack([EDGES[:-1], EDGES[1:]])
    for data in (
        NumPyPlottableHistogram(COUNTS, bins),
        (COUNTS, EDGES),
        [list(COUNTS), list(EDGES)],
    ):
        spectrum = as_spectrum(data)
        assert (list(spectrum.counts), list(spectrum.edges)) == (list(COUNTS), list(EDGES))
        assert spectrum.variances is None
    scaled = as_spectrum(NumPyPlottableHistogram(COUNTS / 2, bins, variances=COUNTS / 4))
    assert list(scaled.variances) == list(COUNTS / 4)


def test_variances_are_kept_only_when_they_say_something():
    assert as_spectrum(weighted(COUNTS, COUNTS)).variances is None
    assert list(as_spectrum(weighted(COUNTS, COUNTS) * 3).variances) == list(9 * COUNTS)
    assert as_spectrum(weighted(COUNTS - 2.5, COUNTS + 1)).counts.min() == -2.5
    declared = as_spectrum(weighted(COUNTS / 3, COUNTS / 9), expected_counts=True)
    assert declared.variances is None
    assert list(as_spectrum(declared).counts) == list(COUNTS / 3)


def test_storage_without_variances():
    h = filled(hist.axis.Regular(12, 0, 1))
    total = h + filled(h.axes[0], np.arange(12))
    assert total.variances() is None
    assert list(as_spectrum(total).counts) == list(COUNTS + np.arange(12))
    with pytest.raises(InputError, match="multiple of 10"):
        as_spectrum(h * 10)
    for fractional in (h * 0.3, filled(h.axes[0], COUNTS * 0.3), (COUNTS * 0.3, EDGES)):
        with pytest.raises(InputError, match=r"not a whole number.*--expected-counts"):
            as_spectrum(fractional)
        assert as_spectrum(fractional, expected_counts=True).counts[1] == pytest.approx(21.3)


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    "category", [hist.axis.StrCategory(["a", "b"]), hist.axis.IntCategory([4, 5])]
)
def test_category_axis(category, first):
    mass, values = hist.axis.Regular(12, 100, 160, name="m"), np.array([COUNTS, COUNTS + 1])
    h = hist.Hist(*((category, mass) if first else (mass, category)))
    h[...] = values if first else values.T
    spectra = as_spectra(h)
    assert list(spectra) == [str(name) for name in category]
    assert [list(s.counts) for s in spectra.values()] == values.tolist()
    assert list(as_spectra({"x": h, "y": (COUNTS, UNEVEN)}))[1:] == [f"x/{category[1]}", "y"]
    with pytest.raises(InputError, match="has the categories"):
        as_spectrum(h)


def test_range_keeps_whole_bins_and_ignores_bad_ones_outside():
    counts = np.where(np.arange(12) == 0, np.nan, COUNTS)
    spectrum = as_spectrum((counts, np.append(EDGES[:-1], np.inf)), range=(103, 150))
    assert list(spectrum.edges) == list(EDGES[1:11])
    assert "105 to 150" in spectrum.notes[0]
    rounded = as_spectrum((COUNTS, (EDGES / 1000).astype("f4")), range=(0.105, 0.15), bins=3)
    assert (list(rounded.counts), rounded.notes) == ([166, 75, 8], ())


VALUES = np.random.default_rng(1).exponential(30, 500).astype("f4") + 95


@pytest.mark.parametrize(
    ("data", "column"),
    [
        (VALUES, None),
        (VALUES.tolist(), None),
        (VALUES[:, None], None),
        (pd.Series(VALUES), None),
        (np.ma.masked_invalid([*VALUES, np.nan]), None),
        (ak.Array([*VALUES.tolist(), None]), None),
        (ak.unflatten(VALUES, [0, 100, 400]), None),
        (ak.zip({"m": VALUES, "pt": -VALUES}), "m"),
        (pd.DataFrame({"pt": VALUES * 2, "m": VALUES}), "m"),
        ({"pt": VALUES * 2, "m": VALUES}, "m"),
        (np.rec.fromarrays([VALUES * 2, VALUES], names="pt,m"), "m"),
    ],
)
def test_unbinned_values(data, column):
    expected = hist.Hist.new.Reg(12, 100, 160).Double().fill(VALUES).values()
    spectrum = as_spectrum(data, bins=12, range=(100, 160), column=column)
    assert list(spectrum.counts) == list(expected)
    assert f"{500 - expected.sum():.0f} of 500" in spectrum.notes[0]
    assert list(as_spectrum(data, bins=EDGES, column=column).counts) == list(expected)
    assert as_spectrum(data, bins=5, column=column).counts.sum() == 500


def test_values_on_decimal_edges_start_their_bins():
    assert list(as_spectrum(np.arange(100) / 10, bins=100, range=(0, 10)).counts) == [1] * 100


def test_a_mapping_of_arrays_is_a_table_or_categories():
    table = {"low": EDGES[:-1], "high": EDGES[1:], "count": COUNTS}
    assert list(as_spectrum(table, bins=2).counts) == [315, 29]
    assert list(as_spectra({"ee": VALUES, "mm": VALUES}, bins=EDGES)) == ["ee", "mm"]


@pytest.mark.parametrize("slope", [0, -1, -4])
def test_weighted_events_are_told_from_their_density(slope):
    rng, edges = np.random.default_rng(3), np.r_[100:110:2, 110:130:5, 130:171:10]
    masses = rng.uniform(100, 170, 20_000)
    weights = rng.uniform(0.5, 1.5, masses.size) * (masses / 100) ** slope
    sums, squares = (np.histogram(masses, edges, weights=weights**k)[0] for k in (1, 2))
    assert list(as_spectrum(weighted(sums, squares, edges)).variances) == list(squares)
    with pytest.raises(InputError, match="density"):
        as_spectrum(weighted(sums / np.diff(edges), squares / np.diff(edges) ** 2, edges))


def test_a_million_bins():
    assert as_spectrum((np.ones(10**6), np.arange(10**6 + 1)), bins=10).counts[0] == 10**5


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ((0 * COUNTS, EDGES), {}, "Every bin from 100 to 160 is zero"),
        ({"a": (0 * COUNTS, EDGES), "b": (0 * COUNTS, EDGES)}, {}, "Every category is empty"),
        ((COUNTS - 1, EDGES), {"bins": 2}, "negative"),
        ((EDGES, COUNTS), {}, "give it as .counts, edges"),
        ((COUNTS, EDGES), {"range": (150, 110)}, "reversed"),
        ((COUNTS, EDGES), {"range": (1e5, 2e5)}, "outside the axis"),
        ((COUNTS, EDGES), {"range": (101, 106)}, "no whole bin"),
        ((COUNTS, EDGES), {"range": 5}, "two numbers"),
        ((COUNTS, EDGES), {"bins": 5}, "new edge 112 is not"),
        ((COUNTS, EDGES), {"bins": 2.5}, "whole number"),
        ((COUNTS, EDGES), {"column": "m"}, "no columns"),
        (np.histogram(VALUES, density=True), {}, "density"),
        (np.histogram(VALUES, density=True), {"expected_counts": True}, "density"),
        (weighted(COUNTS / np.diff(UNEVEN), COUNTS / np.diff(UNEVEN) ** 2, UNEVEN), {}, "density"),
        (hist.Hist.new.Reg(2, 0, 1).Mean(), {}, "profile"),
        (
            hist.Hist.new.Reg(2, 0, 1, name="m").Reg(2, 0, 1).Double(),
            {},
            r"Pick one label or bin .* h\[\{1: 0\}\]",
        ),
        (hist.Hist.new.Reg(2, 0, 1).Int(0, 2).Double(), {}, "2 axes"),
        (hist.Hist.new.StrCat(["a"]).Double(), {}, "no numeric axis"),
        (np.histogram2d(VALUES, VALUES), {}, "counts, edges"),
        ([weighted(COUNTS, COUNTS)] * 2, {}, "mapping"),
        (VALUES, {}, "need a binning"),
        (VALUES, {"bins": 10**9}, "limit of 2,000,000"),
        (VALUES, {"bins": 5, "range": (0, 1)}, "500 above"),
        ([1.0, np.nan], {"bins": 5}, "NaN"),
        ([], {"bins": 5, "range": (0, 1)}, "no values"),
        (ak.zip({"m": VALUES, "pt": VALUES}), {"bins": 5}, "'m', 2 'pt'"),
        (ak.Array(["ab", "c"]), {"bins": 5}, "real numbers"),
        (pd.Series(VALUES).round().value_counts(), {"bins": 5}, "look like bin contents"),
        (([1], [0, np.inf]), {}, "Every bin reaches to infinity"),
        ({}, {}, "empty"),
        (None, {}, "not a spectrum"),
        (SimpleNamespace(histogram=hist.Hist.new.Reg(2, 0, 1).Double()), {}, "Give its .histogram"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(InputError, match=message):
        as_spectra(data, **options)
