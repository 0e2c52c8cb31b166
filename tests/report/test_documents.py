import copy
import dataclasses
import json
import math
import pickle
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import hist
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from report import rich
from report.saved.make_saved import MAKERS, WINDOW, simulated

import polon
from polon.report import documents
from polon.report.documents import from_document
from polon.report.encoding import decode, encode

SAVED = Path(__file__).with_name("saved")
ANALYSES = ["fit", "background", "scan", "validation"]


def categories():
    plain = simulated(seed=2)
    weighted = hist.Hist(*plain.axes, storage=hist.storage.Weight())
    weighted[...] = np.column_stack([plain.values() / 2, plain.values() / 4])
    data = {"η < 1": simulated(bins=30), "weighted": weighted}
    return polon.fit(data, window=WINDOW, width=lambda mass: mass / 50, minos=False)


def pinned():
    background = simulated(0, seed=3).values()
    return polon.fit(simulated(), window=WINDOW, mass=125, width=2.5, background=background)


def invalid():
    return polon.fit(simulated(3000), window=WINDOW, width=(0.1, 0.5), kernel="rbf")


CASES = MAKERS | {make.__name__: make for make in (categories, pinned, invalid)} | rich.CASES


@cache
def made(case):
    return CASES[case]()


def assert_same(first, second):
    if dataclasses.is_dataclass(first):
        assert type(first) is type(second)
        for field in dataclasses.fields(first):
            if field.metadata.get("saved", True):
                assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    elif isinstance(first, Mapping):
        assert list(first) == list(second)
        assert_same(tuple(first.values()), tuple(second.values()))
    elif isinstance(first, tuple):
        assert isinstance(second, tuple)
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        assert first == second


@pytest.mark.parametrize("case", CASES)
def test_a_result_loads_back_whole(case, tmp_path):
    result = made(case)
    result.save(tmp_path / "result.json")
    loaded = polon.load(tmp_path / "result.json")
    assert_same(result, loaded)
    assert str(loaded) == str(result)
    assert loaded.to_dict() == json.loads((tmp_path / "result.json").read_text())


@pytest.mark.parametrize("case", CASES)
def test_a_result_pickles(case):
    assert_same(made(case), pickle.loads(pickle.dumps(made(case))))


def test_a_loaded_fit_gives_its_histograms_and_workspace_but_no_minuit():
    fit = made("fit")
    loaded = from_document(fit.to_dict())
    assert loaded.histograms == fit.histograms
    assert loaded.to_pyhf() == fit.to_pyhf()
    assert fit.minuit is not None
    assert loaded.minuit is None
    assert "minuit" not in fit.to_dict()


def test_documents_have_the_promised_keys():
    fit, scan = made("fit").to_dict(), made("scan").to_dict()
    assert (fit["format_version"], fit["kind"], fit["version"]) == (1, "fit", polon.__version__)
    assert {"valid", "warnings", "local_z", "local_p", "max_bin_z", "max_bin_z_at"} <= fit.keys()
    for name in ("n_signal", "mass", "width", "amplitude"):
        assert {"value", "error", "lower", "upper"} <= fit[name].keys()
    assert {"events", "error"} <= fit["excess"].keys()
    assert {"kernel", "hyperparameters", "log_evidence"} <= fit["background"].keys()
    assert fit["goodness_of_fit"]["p"] == made("fit").goodness_of_fit.p
    assert {"mass", "local_z", "n_signal", "limit"} <= scan["points"][0].keys()
    assert {"observed", "expected"} <= scan["points"][0]["limit"].keys()
    assert {"mass", "local_z", "global_p", "global_z"} <= scan["peaks"][0].keys()


def test_numbers_that_are_not_finite_are_written_as_null(tmp_path):
    covariance = made("fit").covariance.copy()
    covariance[0, 1] = np.inf
    broken = dataclasses.replace(made("fit"), local_z=np.float64("nan"), covariance=covariance)
    broken.save(tmp_path / "fit.json")
    document = json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    assert document["local_z"] is document["covariance"][0][1] is None
    loaded = polon.load(tmp_path / "fit.json")
    assert math.isnan(loaded.local_z)
    assert np.isnan(loaded.covariance).sum() == 1


def holds(new, old):
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("kind", MAKERS)
def test_files_of_format_1_still_load(kind):
    saved = json.loads((SAVED / f"{kind}_v1.json").read_text())
    loaded = polon.load(SAVED / f"{kind}_v1.json")
    assert type(loaded) is type(made(kind))
    del saved["version"]
    assert holds(loaded.to_dict(), saved)


def test_an_older_format_goes_through_each_migration(monkeypatch):
    old = made("fit").to_dict()
    old["z"] = old.pop("local_z")
    steps = {1: lambda d: d | {"zed": d["z"]}, 2: lambda d: d | {"local_z": d["zed"]}}
    monkeypatch.setattr(documents, "FORMAT_VERSION", 3)
    monkeypatch.setattr(documents, "_MIGRATIONS", steps)
    assert from_document(old).local_z == made("fit").local_z


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_output_that_a_windows_shell_saved_loads(encoding, tmp_path):
    document = made("fit").to_dict() | {"a later key": 1}
    (tmp_path / "fit.json").write_text(json.dumps(document, indent=1), encoding)
    assert_same(made("fit"), polon.load(str(tmp_path / "fit.json")))


def edited(**changes):
    return json.dumps(json.loads((SAVED / "fit_v1.json").read_text()) | changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a saved result"),
        ("low,high,count\n", "not a saved result"),
        ('{"channels": []}', "not a result saved by polon"),
        ('{"format_version": 1, "kind": "fetch"}', "kind 'fetch' is not a result"),
        ('{"format_version": 1, "kind": "fit"}', "damaged: valid is missing"),
        ('{"format_version": 1, "kind": "select"}', "damaged"),
        ((SAVED / "select_v1.json").read_text().replace("2000", '"x"'), "must be a whole number"),
        ('{"a":' * 100_000, "damaged"),
        (edited()[:900], "cut short"),
        (edited(format_version=2), "format_version 2.*Upgrade polon"),
        (edited(format_version="1"), "format_version must be"),
        (edited(local_z=math.nan), "NaN is not a JSON number"),
        (edited(local_z="6"), "local_z must be a number"),
        (edited(local_z=10**400), "too large"),
        (edited(valid=1), "valid must be true or false"),
        (edited(mass={"value": 125}), "mass.error is missing"),
        (edited(window=[120]), "window must be a list of 2"),
        (edited(covariance=[[1, 2], [3]]), "rows of one length"),
        (edited(covariance=[[1]]), "covariance has the wrong number"),
        (edited(categories={}), "categories has the wrong number"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_gets_an_error_that_names_it(text, message, tmp_path):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(polon.InputError, match=rf"bad\.json: .*{message}"):
        polon.load(tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("key", "value"), [("signal", None), ("event_weight", 0), ("signal", 1e308)]
)
def test_impossible_curves_are_refused(key, value):
    document = copy.deepcopy(made("background").to_dict())
    document["bins"][key][0] = value
    with pytest.raises(polon.InputError, match="impossible value"):
        from_document(document)


@pytest.mark.parametrize(
    ("case", "path", "value", "message"),
    [
        ("crowded_fit", "categories..bins.components.Z.first_bin", 59, "components has the wrong"),
        ("crowded_fit", "categories..bins.components.Z.first_bin", -1, "components has the wrong"),
        ("crowded_fit", "categories..bins.components.Z.events", [1e300], "impossible value"),
        ("crowded_fit", "categories..variations.signal", [1.0], "variations has the wrong"),
        ("crowded_fit", "cross_section_limit.expected_band", [1.0], "expected_band has the wrong"),
        ("crowded_fit", "limit.expected_errors", [1.0], "expected_errors has the wrong"),
        ("crowded_fit", "limit.confidence_level", 95, "between 0 and 1"),
        ("subtracted", "categories..bins.gaussian_variances", [1.0], "bins has the wrong"),
        ("subtracted", "categories..bins.gaussian_variances", None, "impossible value"),
        ("wide_scan", "widths", [1.0, 2.0, 3.0], "widths has the wrong"),
        ("wide_scan", "sign", "up", "sign must be"),
        ("category_scan", "categories.b.bins.masked", [True], "bins has the wrong"),
    ],
)
def test_parts_of_the_wrong_size_are_refused(case, path, value, message):
    node = document = made(case).to_dict()
    *parents, last = path.split(".")
    for key in parents:
        node = node[key]
    assert last in node
    node[last] = value
    with pytest.raises(polon.InputError, match=message):
        from_document(document)


def test_a_hundred_narrow_components_add_little_to_a_long_spectrum():
    bins = made("background").bins
    curves = np.zeros((100, 8192))
    for number, curve in enumerate(curves):
        curve[80 * number :][:30] = np.random.default_rng(number).normal(size=30)
    components = {f"peak {n}": curve for n, curve in enumerate(curves)} | {"none": 0 * curves[0]}
    saved = encode(dataclasses.replace(bins, components=components, signal=curves.sum(axis=0)))
    assert len(json.dumps(saved["components"])) < 100 * 30 * 25
    assert_same(decode(type(bins), saved).components, components)


def test_the_fits_of_fit_peaks_are_one_document(tmp_path):
    fits = rich.joint()
    document = json.loads(json.dumps(documents.to_document(fits), allow_nan=False))
    assert (document["kind"], document["valid"]) == ("fit_peaks", True)
    assert document["fits"] == [fit.to_dict() for fit in fits]
    assert_same(fits, from_document(document))
    with pytest.raises(polon.InputError, match="damaged"):
        from_document(document | {"fits": []})


def test_what_is_not_a_file_gets_an_error(tmp_path):
    for path in (tmp_path / "missing.json", tmp_path):
        with pytest.raises(polon.InputError, match="cannot be read"):
            polon.load(path)
    with pytest.raises(polon.InputError, match="not a dict"):
        polon.load({})


def test_saving_never_replaces_the_input(tmp_path):
    table, histogram = tmp_path / "counts.csv", simulated()
    lines = zip(histogram.axes[0].centers, histogram.values(), strict=True)
    table.write_text(text := "centre,count\n" + "".join(f"{x},{n:g}\n" for x, n in lines))
    with pytest.raises(polon.InputError, match="is an input"):
        polon.fit_background(table, kernel="rbf").save(table)
    assert table.read_text() == text


@settings(max_examples=150)
@given(st.sampled_from([*ANALYSES, "crowded_fit", "subtracted", "wide_scan"]), st.data())
def test_any_damage_gives_an_error_or_a_result_that_can_be_shown(kind, data):
    document = copy.deepcopy(made(kind).to_dict())
    parent, key = {"": document}, ""
    for _ in range(data.draw(st.integers(1, 6))):
        if isinstance(node := parent[key], dict | list) and node:
            keys = list(node) if isinstance(node, dict) else range(len(node))
            parent, key = node, data.draw(st.sampled_from(keys))
    damage = data.draw(st.sampled_from(["delete", None, "x", -1, 0, 1e308, True, [], {}, [[1]]]))
    if damage == "delete":
        del parent[key]
    else:
        parent[key] = damage
    try:
        result = from_document(document)
    except polon.InputError:
        return
    assert "Valid" in str(result)
    assert result.bins.spectrum.to_hist(result.bins.band[1]).ndim == 1
