import json
import shutil

import numpy as np
import pytest
import uproot
from support.ntuples import fixture_path

import polon
from polon import InputError, Selection, select
from polon.report.documents import from_document


@pytest.fixture(params=[False, True], ids=["data", "simulation"])
def result(request):
    return select(fixture_path("atlas-2020", request.param), categories=True, range=(110, 150))


def test_the_document_records_inputs_selection_and_version(result):
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert document["version"] == polon.__version__
    assert document["selection"]["thresholds"] == Selection("atlas-2020").thresholds
    assert document["inputs"][0]["entries"] == document["cutflow"][0]["events"]
    assert document["histogram"]["edges"] == list(range(110, 151))
    assert from_document(document) == result


def test_a_saved_root_file_holds_the_same_bins(tmp_path, result):
    result.save(tmp_path / "out.root")
    with uproot.open(tmp_path / "out.root") as file:
        assert json.loads(file["polon"]) == result.to_dict()
        for name, histogram in [
            ("mass", result.histogram),
            ("categories/rest", result.categories["rest"]),
        ]:
            np.testing.assert_array_equal(file[name].values(True), histogram.values(True))
            np.testing.assert_array_equal(file[name].variances(True), histogram.variances(True))


def test_saving_never_costs_an_ntuple(tmp_path, files):
    result, other = select(files), shutil.copy(files[0], tmp_path / "other.root")
    for path, message in [
        (files[0], "is an input"),
        (other, "holds a tree of events"),
        (tmp_path / "out.txt", "end its name in .root or .json"),
    ]:
        with pytest.raises(InputError, match=message):
            result.save(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "fit"}, "damaged: valid is missing"),
        ({"format_version": 2}, "Upgrade polon"),
        ({"histogram": {"edges": [1, 2]}}, "damaged: histogram.counts is missing"),
    ],
)
def test_a_damaged_document(files, change, message):
    with pytest.raises(InputError, match=message):
        from_document(select(files).to_dict() | change)


def test_a_cuts_name_stays_text_in_a_notebook(files):
    selection = Selection("atlas-2025").with_cut("<b>heavy</b>", lambda events: events.mass > 120)
    html = select(files, selection=selection)._repr_html_()
    assert "<td>&lt;b&gt;heavy&lt;/b&gt;</td>" in html
