"""Counts whose weights were lost on the way."""

import json

import hist
import numpy as np
import pytest
import uhi.io.json

from polon._errors import InputError
from polon.spectra import as_spectrum, write_histograms

EDGES = np.arange(41)
RATE = 900 * np.exp(-np.arange(40) / 15)


def saved(counts, form, folder):
    h = hist.Hist.new.Reg(40, 0, 40).Double()
    h[...] = counts
    if form == "root":
        write_histograms(folder / "f", {"h": h})
    elif form == "json":
        (folder / "f").write_text(json.dumps(h, default=uhi.io.json.default))
    elif form == "table":
        np.savetxt(folder / "f", np.column_stack([EDGES[:-1], EDGES[1:], counts]))
    else:
        return counts, EDGES
    return folder / "f"


@pytest.mark.parametrize("form", ["root", "json", "table", "pair"])
def test_a_common_factor_is_refused_in_every_form(tmp_path, form):
    counts = np.random.default_rng(0).poisson(RATE)
    for factor in (2, 1000):
        with pytest.raises(InputError, match=f"multiple of {factor}:"):
            as_spectrum(data := saved(factor * counts, form, tmp_path))
    assert as_spectrum(data, expected_counts=True).counts.sum() == 1000 * counts.sum()


@pytest.mark.parametrize("counts", [np.full(40, 100), np.round(RATE, -1), 10 * np.arange(40)])
def test_round_numbers_without_fluctuations_are_read(counts):
    np.testing.assert_array_equal(as_spectrum((counts, EDGES)).counts, counts)


@pytest.mark.parametrize(
    ("name", "cell"), [("weight", ""), ("mcWeight", "unknown"), ("sf", "N/A"), ("w", "-")]
)
def test_an_empty_column_is_named(tmp_path, name, cell):
    (path := tmp_path / "t.csv").write_text(f"m,tag,{name}\n1.5,a,{cell}\n2.5,b,{cell}\n")
    spectrum = as_spectrum(path, column="m", bins=2, range=(1, 3))
    assert spectrum.notes == (f"Left out, as empty or without numbers: '{name}'.",)


def test_an_empty_column_of_errors_is_named(tmp_path):
    (path := tmp_path / "t.csv").write_text("low,high,count,error\n0,1,9,\n1,2,4,\n")
    assert "'error'" in as_spectrum(path).notes[0]
