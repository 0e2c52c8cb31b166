import pickle

import numpy as np
import pytest
import yaml

import polon
from polon._errors import InputError
from polon.spectra import as_spectrum

COUNTS = [9, 4, 0, 0, 1, 0, 16]
ROWS = [(10 + 2 * i, 12 + 2 * i, n) for i, n in enumerate(COUNTS)]
FILLED = [row for row in ROWS if row[2]]


def hepdata(rows, **more):
    values = [
        {"value": n, "errors": [{"symerror": n**0.5, "label": "stat"}]} if n else {"value": "-"}
        for _, _, n in rows
    ]
    bins = [{"low": low, "high": high} for low, high, _ in rows]
    return yaml.safe_dump(
        {
            "independent_variables": [{"header": {"name": "m"}, "values": bins}],
            "dependent_variables": [{"header": {"name": "dN/dm"}, "values": values, **more}],
        }
    )


def table(rows, blank):
    cells = (f"{a},{b},{n or blank},{n**0.5 or blank}" for a, b, n in rows)
    return "\n".join(["low,high,count,error", *cells])


FORMS = {
    "dashes": hepdata(ROWS),
    "omitted": hepdata(FILLED),
    "blank cells": table(ROWS, ""),
    "nan": table(ROWS, "nan"),
    "omitted rows": table(FILLED, ""),
    "omitted centres": "\n".join(["centre,count", *(f"{a + 1},{n}" for a, _, n in FILLED)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_bins_without_a_value(tmp_path, form):
    (path := tmp_path / "t").write_text(FORMS[form])
    with pytest.raises(InputError, match=r'missing="empty" \(--missing empty\).*missing="masked"'):
        as_spectrum(path)
    empty, masked = (as_spectrum(path, missing=each) for each in ("empty", "masked"))
    for each in (empty, masked):
        assert (each.counts.tolist(), each.variances) == (COUNTS, None)
        assert each.edges.tolist() == list(range(10, 25, 2))
    assert (empty.masked, masked.masked) == ((), ((14, 18), (20, 22)))
    assert "3 bins have no value, and were masked." in masked.notes


def test_a_mask_survives_merging_and_copying():
    counts = np.array([5, 6, np.nan, 7, 8, 9])
    masked = as_spectrum((counts, np.arange(7)), missing="masked")
    merged = pickle.loads(pickle.dumps(as_spectrum(masked, bins=3)))
    assert merged.masked_bins.tolist() == [False, True, False]


def test_a_gap_between_unlike_bins_is_one_bin(tmp_path):
    (path := tmp_path / "t.csv").write_text("low,high,count\n0,1,9\n1,2,5\n5,8,1\n")
    assert as_spectrum(path, missing="empty").edges.tolist() == [0, 1, 2, 5, 8]


def test_a_damaged_cell_is_not_a_missing_one(tmp_path):
    (path := tmp_path / "t.csv").write_text("low,high,count\n0,1,9\n1,2,5x\n2,3,1\n")
    with pytest.raises(InputError, match=r"Line 3.*'5x'.*Correct it"):
        as_spectrum(path, missing="empty")
    with pytest.raises(InputError, match="'empty' or 'masked'"):
        as_spectrum(path, missing="zero")


@pytest.mark.parametrize("missing", [None, "empty"])
def test_blinded_bins_are_always_masked(tmp_path, missing):
    qualifiers = [{"name": "Bins without a value", "value": "blinded"}]
    for text in (hepdata(ROWS, qualifiers=qualifiers), f"# Written by polon.\n{hepdata(ROWS)}"):
        (path := tmp_path / "t.yaml").write_text(text)
        assert as_spectrum(path, missing=missing).masked == ((14, 18), (20, 22))


def test_a_fit_leaves_masked_bins_out(tmp_path):
    counts = np.random.default_rng(0).poisson(500 * np.exp(-np.arange(40) / 30)).astype(float)
    edges, holes = np.arange(41), np.where(np.arange(40) // 5 == 3, np.nan, counts)
    result = polon.fit_background((holes, edges), missing="masked")
    expected = polon.fit_background((counts, edges), mask=(15, 20))
    np.testing.assert_allclose(result.bins.background.events, expected.bins.background.events)
    result.save(tmp_path / "r.json")
    assert polon.load(tmp_path / "r.json").bins.spectrum.masked == ((15, 20),)
