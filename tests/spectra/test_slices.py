import gc
import re
import weakref

import hist
import numpy as np
import pytest
import uproot

from polon._errors import InputError
from polon.spectra import as_spectra, as_spectrum, members, write_histograms
from polon.spectra.members import many_spectra
from polon.spectra.request import Request

RNG = np.random.default_rng(0)
M, SCORE = RNG.uniform(-1, 11, 2000), RNG.uniform(-0.2, 1.2, 2000)
SET, SHIFT = RNG.choice(["tt", "data"], 2000), RNG.choice(["jesUp", "nominal"], 2000)
EDGES = np.arange(11)
AXES = {
    "set": (hist.axis.StrCategory(["tt", "data"], name="set"), SET),
    "shift": (hist.axis.StrCategory(["jesUp", "nominal"], name="shift"), SHIFT),
    "m": (hist.axis.Regular(10, 0, 10, name="m"), M),
    "score": (hist.axis.Regular(2, 0, 1, name="score"), SCORE),
    "year": (hist.axis.IntCategory([2018], name="year"), 2018),
    "eta": (hist.axis.Regular(1, -2, 2, name="eta"), 0.0),
}


def histogram(*names):
    axes, values = zip(*(AXES[name] for name in names), strict=True)
    return hist.Hist(*axes).fill(*values)


def counts(chosen):
    return np.histogram(M[chosen], EDGES)[0].tolist()


def test_the_advice_for_further_axes_lists_the_labels_and_picks_the_data():
    h = histogram("set", "m", "shift")
    with pytest.raises(InputError, match=r"'tt', 'data'.*'jesUp', 'nominal'") as error:
        as_spectra(h)
    assert "project" not in str(error.value)
    picked = eval(re.search(r"as in (h\[.*?\])", str(error.value))[1])
    assert as_spectrum(picked).counts.tolist() == counts((SET == "data") & (SHIFT == "nominal"))


def test_a_path_picks_the_labels_of_a_root_histogram(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_histograms("f.root", {"d/h": histogram("set", "m", "shift")})
    with pytest.raises(InputError, match=r"as in f.root:d/h/data/nominal\."):
        as_spectra("f.root")
    chosen = (SET == "data") & (SHIFT == "nominal")
    assert as_spectrum("f.root:d/h/data/nominal").counts.tolist() == counts(chosen)
    assert as_spectra("f.root:d/h/nominal")["data"].counts.tolist() == counts(chosen)
    with pytest.raises(InputError, match=r"no label 'jesDown'.*'jesUp'"):
        as_spectra("f.root:d/h/jesDown")


@pytest.mark.parametrize("names", [("set", "m"), ("m", "set"), ("eta", "set", "year", "m")])
def test_each_category_has_its_own_flow_and_axes_of_length_one_do_not_count(names):
    found = as_spectra(histogram(*names))
    assert list(found) == ["tt", "data"]
    for name, spectrum in found.items():
        assert spectrum.counts.tolist() == counts(name == SET)
        (note,) = spectrum.notes
        assert f" {np.sum((name == SET) & ((M < 0) | (M >= 10)))} events" in note


def test_events_of_no_category_are_reported_once():
    h = histogram("set", "m").fill("other", [3.0, 4.0, 5.0])
    notes = [note for each in as_spectra(h).values() for note in each.notes if "'set'" in note]
    assert notes == ["Another 3 events lie in flow bins of axis 'set', and are not used."]


def test_a_stack():
    h = histogram("set", "m")
    assert as_spectra(h.stack("set"))["data"].counts.tolist() == counts(SET == "data")
    unnamed = as_spectra(hist.Stack(h["tt", :], h["data", :]))
    assert unnamed["1"].counts.tolist() == counts(SET == "data")


@pytest.mark.parametrize(("spare", "is_category"), [(0, True), (5, False)])
def test_a_label_axis_that_root_grew(tmp_path, spare, is_category):
    h = hist.Hist.new.StrCat(list("abcd")).Reg(2, 0, 2).Double()
    h[...] = [[1, 2], [3, 4], [5, 6], [0, spare]]
    write_histograms(tmp_path / "f.root", {"h": h})
    with uproot.open(tmp_path / "f.root") as file:
        grown = file["h"]
    grown.member("fXaxis").member("fLabels").bases[0]._data.pop()
    if is_category:
        found = {name: each.counts.tolist() for name, each in as_spectra(grown).items()}
        assert found == {"a": [1, 2], "b": [3, 4], "c": [5, 6]}
    else:
        with pytest.raises(InputError, match="4 numeric bins"):
            as_spectra(grown)


def test_the_limit_on_categories_holds_for_mappings():
    pair = (np.array([1, 2]), np.arange(3))
    half = dict.fromkeys(range(501), pair)
    for data in (dict.fromkeys(range(1001), pair), {"a": half, "b": half}):
        with pytest.raises(InputError, match=r"1,00[12] categories; give 1 to 1,000.*survey"):
            as_spectra(data)


def test_members_are_the_slices_of_every_further_axis():
    found = many_spectra(histogram("set", "score", "m"), Request(), axis="m")
    assert [each.name for each in found[2:]] == ["data/0 <= score < 0.5", "data/0.5 <= score < 1"]
    for each in found:
        low, high = each.at["score"]
        chosen = (each.at["set"] == SET) & (low <= SCORE) & (high > SCORE)
        assert (each.axis, each.read().counts.tolist()) == ("m", counts(chosen))


@pytest.mark.parametrize("names", [("score", "set", "m"), ("m", "score", "set")])
def test_cuts_sum_what_lies_above_each_edge(names):
    found = many_spectra(histogram(*names), Request(), cuts="score")
    assert [each.name for each in found[:3]] == [f"tt/score >= {cut}" for cut in (0, 0.5, 1)]
    for each in found:
        chosen = (each.at["set"] == SET) & (each.at["score"][0] <= SCORE)
        assert each.read().counts.tolist() == counts(chosen)


def test_the_axes_of_a_root_histogram_go_by_their_titles(tmp_path):
    write_histograms(tmp_path / "f.root", {"h": histogram("m", "score")})
    found = many_spectra(tmp_path / "f.root", Request(), cuts="score")[1]
    assert (found.name, found.axis) == ("h/score >= 0.5", "m")
    assert found.read().counts.tolist() == counts(SCORE >= 0.5)


def test_a_bad_entry_stops_no_other():
    good, bad = many_spectra({"good": histogram("m"), "bad": "no_such.csv"}, Request())
    assert good.read().counts.tolist() == counts(slice(None))
    with pytest.raises(InputError, match="no such file"):
        bad.read()


def test_a_root_file_by_pattern_with_one_histogram_in_memory(tmp_path, monkeypatch):
    path, h = tmp_path / "f.root", histogram("m")
    write_histograms(path, {"d/m_1": h, "d/pt": h, "d/m_2": histogram("set", "m"), "e/m_3": h})
    alive, read = [], members.histogram_in

    def watched(*arguments):
        alive.append(weakref.ref(found := read(*arguments)))
        return found

    monkeypatch.setattr(members, "histogram_in", watched)
    names = {
        pattern: [each.name for each in many_spectra(f"{path}{pattern}", Request())]
        for pattern in ("", ":e", ":d/m_*")
    }
    assert names[":d/m_*"] == ["d/m_1", "d/m_2/tt", "d/m_2/data"]
    assert (len(names[""]), names[":e"]) == (5, ["e/m_3"])
    alive.clear()
    found = many_spectra(path, Request())
    assert found[3].read().counts.tolist() == counts(SET == "data")
    assert found[3].read().path == str(path)
    gc.collect()
    assert sum(each() is not None for each in alive) == 1
    with pytest.raises(InputError, match=r"No histogram matches 'x\*'.*'d/pt'"):
        many_spectra(f"{path}:x*", Request())
