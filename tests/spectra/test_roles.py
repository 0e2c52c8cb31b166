"""Which column is read as what: stated, settled by a name or by values, or asked for."""

import re
import shlex

import awkward as ak
import hist
import numpy as np
import pandas as pd
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st

from polon._errors import InputError
from polon.spectra import as_spectra, as_spectrum

EDGES = np.arange(60.0, 91, 5)
LOW, HIGH, MID = EDGES[:-1], EDGES[1:], EDGES[:-1] + 2.5
N = np.array([812, 655, 590, 431, 377, 268])
FIT = np.array([801.2, 689.4, 576.9, 466.1, 358.3, 249.5])  # falls in nearly equal steps
SUMS, SIGMAS = N * 0.37, np.sqrt(N) * 0.41
MASSES, WEIGHTS = np.array([61.0, 62.5, 77, 84, 89.5]), np.array([0.5, 2, -1, 4, 0.25])
BINNING = {"bins": 2, "range": (60, 90)}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("roles") / "t.csv"

    def read(table, **options):
        path.write_text(
            table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        )
        return as_spectrum(path, **options)

    return read


def assert_counts(spectrum):
    assert (list(spectrum.edges), list(spectrum.counts)) == (list(EDGES), list(N))
    assert spectrum.variances is None


def assert_weighted(spectrum):
    assert list(spectrum.edges) == list(EDGES)
    np.testing.assert_allclose([spectrum.counts, spectrum.variances], [SUMS, SIGMAS**2])


@pytest.mark.parametrize(
    "table",
    [
        {"Mmin": LOW, "counts": N},
        {"massleft": LOW, "counts": N},
        {"loweredge": LOW, "counts": N},
        {"bin_edges": LOW, "counts": N},
        {"Ehigh": HIGH, "counts": N},
        {"dimuon_from": LOW, "counts": N},
        {"dimuon": MID, "counts": N},
        {"mass (lower edge)": LOW, "counts": N},
        {"m": MID, "counts": N, "error [GeV]": MID / 100},
        {"k": range(1, 7), "m4l": MID, "counts": N},
        {"k": range(6), "dimuon": MID, "counts": N},
        {"i": range(6), "j": range(1, 7), "mass": MID, "counts": N, "id": range(6)},
        {"mlow": LOW, "A": N, "k": range(6)},
        {"channel": range(6), "energy": MID, "counts": N},
        {"m": MID, "m_unc": 2.5, "counts": N},
        {"m": MID, "merr": 0.3, "counts": N},
        {"m": MID, "counts": N, "err": 2.5},
        {"x": MID, "xerr": 2.5, "y": N, "yerr": np.sqrt(N)},
        {"m": MID, "counts": N, "mc_error": 3.0},
        {"m": MID, "counts": N, "peak_width": 1.7},
        {"m": MID, "Zahl": N, "Fehler": np.sqrt(N).round(1)},
        {"von": LOW, "bis": HIGH, "counts": N},
        {"fit": FIT, "dimuon": MID, "counts": N},
        {"m": MID, "counts": N, "ci_low": FIT - 20, "ci_high": FIT + 20},
        {"fit_min": FIT - 20, "fit_max": FIT + 20, "m_min": LOW, "m_max": HIGH, "counts": N},
        {"low": LOW, "high": HIGH, "counts": N, "model": FIT, "model_err": 4.0},
        {"low": LOW, "high": HIGH, "model": FIT, "counts": N, "modelerr": 4.0},
    ],
    ids=",".join,
)
def test_names_or_values_settle_the_roles(read, table):
    has_rivals = {"fit", "model", "ci_low", "fit_min", "i"} & table.keys()
    spectrum = read(table, column="counts" if has_rivals else None)
    assert_counts(spectrum)
    for name in table:  # as used, or as left out
        assert f"'{name}'" in " ".join([spectrum.source, *spectrum.notes[-1:]])


@pytest.mark.parametrize(
    "errors",
    [
        {"sample_err": SIGMAS, "lumi_err": 9.0},
        {"err**2": SIGMAS**2},
        {"error²": SIGMAS**2},
        {"dsample": SIGMAS},
        {"error (syst)": 9.0, "error (stat)": SIGMAS},
        {"Squared error": SIGMAS**2},
        {"m_err": 2.5, "error": SIGMAS},
        {"total error": 2 * SIGMAS, "error": 3 * SIGMAS, "stat. error": SIGMAS},
        {"err_up": 1.5 * SIGMAS, "err_down": 0.5 * SIGMAS},
    ],
    ids=",".join,
)
def test_the_counts_own_errors_are_used(read, errors):
    assert_weighted(read({"m": MID, "sample": SUMS, **errors}))


@pytest.mark.parametrize(
    ("table", "options", "answer", "check"),
    [
        ({"Eunten": LOW, "counts": N}, {}, {"low": "Eunten"}, assert_counts),
        ({"l_mass": LOW, "counts": N}, {}, {"low": "l_mass"}, assert_counts),
        ({"m": MID, "counts": N, "error": 0.3}, {}, {"error": "error"}, None),
        ({"m": MID, "sumw": SUMS, "error 2 sigma": SIGMAS}, {}, {"error": "error 2 sigma"}, None),
        ({"the edge": LOW, "counts": N}, {}, {"low": "the edge"}, assert_counts),
        ({"bin": LOW, "counts": N}, {}, {"low": "bin"}, assert_counts),
        ({"m": MID, "sumw": SUMS, "err2": SIGMAS}, {}, {"error": "err2"}, assert_weighted),
        ({"m": MID, "error": SIGMAS, "sumw": SUMS}, {}, {"error": "error"}, assert_weighted),
        ({"mass": MID, "energy": MID * 9, "counts": N}, {}, {"centre": "mass"}, None),
        ({"m": MID, "dN/dm": N}, {}, {"count": "dN/dm"}, assert_counts),
        ({"m": MID, "Events / GeV": N}, {}, {"count": "Events / GeV"}, assert_counts),
        ({"n": N}, {"bins": 6}, {"count": "n"}, None),
    ],
)
def test_an_open_role_is_asked_for_with_what_to_type(read, table, options, answer, check):
    with pytest.raises(InputError) as error:
        read(table, **options)
    python, shell = re.search(r"columns=(\{.*?\}) \(--columns (.*?)\)", str(error.value)).groups()
    ((role, name),) = answer.items()
    assert (python, shlex.split(shell)) == (f'{{"{role}": "{name}"}}', [f"{role}={name}"])
    if check:
        check(read(table, columns=answer))


def test_a_binning_merges_bins_whatever_the_data_is_called(read):
    for table in ({"mlow": LOW, "A": N, "B": FIT}, {"mass": MID, "A": N, "sumw2": N, "B": FIT}):
        assert list(read(table, column="A", bins=2).counts) == [N[:3].sum(), N[3:].sum()]
    with pytest.raises(InputError, match="bins or numbers the events"):
        read({"mass": MID, "A": N, "B": FIT}, column="B", bins=2)


def test_an_error_after_two_samples_is_asked_about(read):
    table = {"low": LOW, "high": HIGH, "model": FIT, "data": N, "error": 4.0}
    with pytest.raises(InputError, match="whether column 'error' belongs"):
        read(table, column="data")
    assert_counts(read(table, column="data", columns={"error": None}))
    assert_counts(read(table, columns={"count": "data"}))
    assert list(read(table, column="data", columns={"error": "error"}).variances) == [16] * 6


NAMES = ["low", "high", "count", "error", "mass", "weight", "variance", "a", "bin", "event"]


@settings(max_examples=100, derandomize=True)
@given(
    names=st.permutations(NAMES),
    order=st.permutations(range(7)),
    position=st.sampled_from([("low",), ("high",), ("centre",), ("low", "high")]),
    size=st.sampled_from(["error", "variance"]),
    by_number=st.booleans(),
)
def test_stated_roles_overrule_any_name_and_order(read, names, order, position, size, by_number):
    data = {"low": LOW, "high": HIGH, "centre": MID, "count": SUMS}
    data |= {"error": SIGMAS, "variance": SIGMAS**2, "other": N}
    roles = [list(data)[index] for index in order]
    table = {name: data[role] for name, role in zip(names, roles, strict=False)}
    keys = {role: at + 1 if by_number else names[at] for at, role in enumerate(roles)}
    spectrum = read(table, columns={role: keys[role] for role in (*position, "count", size)})
    assert_weighted(spectrum)
    assert f"counts from '{names[roles.index('count')]}'" in spectrum.source
    assert f"'{names[roles.index('other')]}'" in spectrum.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"lo": "low"}}, "'lo' is not a role.*'low', 'high'"),
        ({"columns": ["low"]}, "maps roles to columns"),
        ({"columns": {"count": None}}, "needs a column"),
        ({"columns": {"count": 2.5}}, "not a float"),
        ({"columns": {"error": "dn"}}, "no column 'dn'.*--columns"),
        ({"columns": {"low": "n", "count": "n"}}, "cannot be both"),
        ({"columns": {"low": 1, "centre": 2}}, "exclude each other"),
        ({"columns": {"error": 1, "variance": 2}}, "exclude each other"),
        ({"columns": {"count": "n"}, "weight": "low"}, "exclude each other"),
        ({"columns": {"count": "n"}, "column": "low"}, "different data"),
        ({"columns": {"weight": "n"}, "weight": "low"}, "different weights"),
        ({"weight": "w"}, "no column 'w'.*--weight"),
        ({"weight": WEIGHTS}, "name or its number"),
        ({"weight": "n", "column": "n", "bins": 2}, "holds the values"),
    ],
)
def test_roles_that_cannot_be(read, options, message):
    with pytest.raises(InputError, match=message):
        read({"low": LOW, "high": HIGH, "n": N}, **options)


@pytest.mark.parametrize("data", [(N, EDGES), MASSES, ak.Array(MASSES)])
def test_a_weight_is_never_dropped_in_silence(data):
    with pytest.raises(InputError, match="no column of weights"):
        as_spectrum(data, weight="w", **BINNING)


@pytest.fixture(params=["csv", "parquet", "npz", "frame", "dict", "record", "tree", "rntuple"])
def holding(request, tmp_path):
    def holding(columns):
        path = tmp_path / f"events.{request.param}"
        if request.param in ("tree", "rntuple"):
            with uproot.recreate(path) as file:
                (file.mktree if request.param == "tree" else file.mkrntuple)("t", columns)
            return path
        makers = {"frame": pd.DataFrame, "dict": dict, "record": ak.zip}
        if request.param in makers:
            return makers[request.param](columns)
        if request.param == "npz":
            np.savez(path, **columns)
        else:
            getattr(pd.DataFrame(columns), f"to_{request.param}")(path, index=False)
        return path

    return holding


def test_weights_of_events(holding):
    data = holding({"mll": MASSES, "kfac": WEIGHTS, "genweight": MASSES * 0 + 3})
    weighted = as_spectrum(data, column="mll", weight="kfac", **BINNING)
    assert (list(weighted.counts), list(weighted.variances)) == ([2.5, 3.25], [4.25, 17.0625])
    assert "values from 'mll', weights from 'kfac'" in weighted.source
    assert weighted.notes == ("Left out: 'genweight'.",)
    plain = as_spectrum(data, columns={"value": "mll"}, **BINNING)
    assert (list(plain.counts), plain.variances) == ([2, 3], None)
    assert re.match("Each value counts once; 'genweight'.*--weight", plain.notes[0])
    assert plain.notes[1] == "Left out: 'kfac'."


def test_roles_of_bins_in_any_container(holding):
    data = holding({"c": SUMS, "b": SIGMAS, "a": LOW, "d": FIT})
    spectrum = as_spectrum(data, columns={"low": "a", "count": "c", "error": "b"})
    assert_weighted(spectrum)
    assert spectrum.notes[-1] == "Left out: 'd'."


def test_weights_of_lists():
    values = [[61.0, 62], [], [80, None], None]
    events = ak.Array({"m": values, "event": [2, 9, 3, 9], "each": [[1, 4], [], [5, 9], None]})
    for weight, sums, squares in [("event", [4, 3], [8, 9]), ("each", [5, 5], [17, 25])]:
        spectrum = as_spectrum(events, column="m", weight=weight, **BINNING)
        assert (list(spectrum.counts), list(spectrum.variances)) == (sums, squares)
    square = ak.Array({"m": np.array([[61.0, 62], [80, 81]]), "w": np.array([2.0, 3])})
    assert list(as_spectrum(square, weight="w", **BINNING).counts) == [4, 6]
    for fields, message in [
        ({"m": [[61.0, 62]], "w": [[1.0]]}, "differ in length"),
        ({"m": [61.0], "w": [[1.0, 2]]}, "several weights"),
        ({"m": [61.0, 62], "w": [1.0, None]}, "missing"),
        ({"m": [61.0, 62], "w": [1.0, np.inf]}, "infinite"),
    ]:
        with pytest.raises(InputError, match=message):
            as_spectrum(ak.Array(fields), weight="w", **BINNING)


def test_a_column_named_weight_can_be_turned_off(read):
    spectrum = read({"m": MASSES, "weight": WEIGHTS}, columns={"weight": None}, **BINNING)
    assert list(spectrum.counts) == [2, 3]


@pytest.mark.parametrize("name", ["event_energy", "run_mass", "Entry"])
def test_a_measurement_is_not_taken_for_an_event_number(read, name):
    with pytest.raises(InputError, match=f"Several columns.*'{name}'"):
        read({name: MASSES, "pt": MASSES[::-1]}, **BINNING)


def test_contents_without_edges(read):
    text = "".join(f"{n}\n" for n in N)
    for options in ({"range": (60, 90)}, {"range": (60, 90), "bins": 6}, {"bins": EDGES}):
        assert_counts(read(text, **options))
    assert_counts(as_spectrum(N, bins=EDGES))
    merged = read(text, columns={"count": 1}, **BINNING)
    assert list(merged.counts) == [N[:3].sum(), N[3:].sum()]
    for options in ({}, {"bins": 6}, BINNING, {"range": (0, 900)}, {"range": (0, 900), "bins": 6}):
        with pytest.raises(InputError, match="bin contents or events"):
            read(text, **options)
    events = read(text, bins=2, range=(0, 900))
    assert list(events.counts) == [3, 3]
    assert "If they are bin contents" in events.notes[-1]
    assert read(text, columns={"value": 1}, bins=6).counts.sum() == 6
    with pytest.raises(InputError, match="'60 GeV', is not a number"):
        read("low,count\n60 GeV,5\n65 GeV,6\n", range=(60, 70))


def test_one_more_edge_than_counts(read):
    spectrum = read("edge,n\n1,9\n2,7\n4,3\n9,\n")
    assert (list(spectrum.edges), list(spectrum.counts)) == ([1, 2, 4, 9], [9, 7, 3])


def test_intervals_as_pandas_gives_them(read):
    frame = pd.DataFrame({"m": np.repeat(MID, N)})
    cut = pd.cut(frame["m"], EDGES)
    sizes, frequencies = frame.groupby(cut, observed=False).size(), cut.value_counts()
    for counted in (sizes, frequencies, frequencies.reset_index(), frequencies.to_frame()):
        assert_counts(as_spectrum(counted))
        assert_counts(read(counted.to_csv()))
    assert_counts(read(repr(sizes)))
    assert list(as_spectrum(sizes, bins=1).counts) == [N.sum()]
    labelled = read(frame.assign(bin=cut).to_csv(index=False), bins=EDGES)
    assert_counts(labelled)


@pytest.mark.parametrize("heading", ["dN/dm [1/GeV]", "Events / GeV"])
def test_errors_show_whether_a_heading_is_right(read, heading):
    spectrum = read({"m": MID, heading: N, "error": np.sqrt(N).round(2)})
    assert_counts(spectrum)
    assert "Despite its heading" in spectrum.notes[1]
    for n in (N, np.array([6, 4, 3, 2, 1, 1])):  # a true density of 5 n events in each bin
        with pytest.raises(InputError, match="divided by bin width"):
            read({"m": MID, heading: n, "error": np.sqrt(5 * n) / 5})


def filled_once(values):
    h = hist.Hist.new.Reg(len(values), 60, 90).Weight()
    return h.fill(h.axes[0].centers, weight=values)


def test_a_histogram_filled_once_with_its_contents():
    spectrum = as_spectrum(filled_once(N))
    assert_counts(spectrum)
    assert "filled once" in spectrum.notes[0]
    assert as_spectrum(filled_once([*N, *[0] * 50])).variances is None
    for values in (SUMS, N - 500):
        with pytest.raises(InputError, match=r"filled once.*cross section"):
            as_spectrum(filled_once(values))
    assert as_spectrum(filled_once(SUMS), expected_counts=True).counts[0] == SUMS[0]
    table = {"m": np.arange(40) + 0.5, "n": np.arange(40) % 7 + 20}
    assert as_spectrum(table, weight="n", bins=40, range=(0, 40)).variances is None


def test_a_few_weighted_events_stay_weighted():
    sparse = np.r_[0.3, 0, 0.7, 0, 0, 1.1, 0, 0, 0.2, np.zeros(20)]
    np.testing.assert_allclose(as_spectrum(filled_once(sparse)).variances, sparse**2)
    events = as_spectrum({"m": MID, "w": SUMS}, weight="w", bins=EDGES)
    np.testing.assert_allclose(events.variances, SUMS**2)


@pytest.mark.parametrize("counts", [[3, -5, 2], [-3, -5, 2], [0, 0, 0], [3, -1, 0]])
def test_subtracted_counts_may_have_any_total(read, counts):
    edges, variances = [0, 1, 3, 7], [41, 37, 30]  # the last counts integrate to one
    h = hist.Hist.new.Var(edges).Weight()
    h[...] = np.column_stack([counts, variances])
    table = {"low": edges[:-1], "high": edges[1:], "count": counts, "variance": variances}
    for spectrum in (as_spectrum(h), read(table), as_spectra({"a": as_spectrum(h)})["a"]):
        assert (list(spectrum.counts), list(spectrum.variances)) == (counts, variances)
        assert spectrum.notes == ()
