import hist
import numpy as np
import pytest
import uproot
from scipy import stats
from support.command_line import write_table

import polon

EDGES = np.linspace(110, 140, 301)
# A Gaussian's slope: its sum is zero, and its absolute value is a Rayleigh density on each side.
PEAK_AND_DIP = 100 * np.diff(stats.norm.pdf(EDGES, 125, 2)) / stats.norm.pdf(0, 0, 2)


def as_input(form, counts, folder):
    if form == "pair":
        return counts, EDGES
    if form == "csv":
        write_table(folder / "signal.csv", counts, EDGES)
        return folder / "signal.csv"
    if form == "root":
        with uproot.recreate(folder / "signal.root") as file:
            file["h"] = counts, EDGES
        return f"{folder}/signal.root:h"
    axis = hist.Hist.new.Var(EDGES)
    histogram = axis.Weight() if form == "weighted" else axis.Double()
    histogram[...] = np.column_stack([counts, abs(counts) / 9]) if form == "weighted" else counts
    return histogram


@pytest.mark.parametrize("form", ["pair", "hist", "weighted", "csv", "root"])
def test_a_peak_and_dip_are_kept_only_if_asked(form, tmp_path):
    histogram = as_input(form, PEAK_AND_DIP, tmp_path)
    shape = polon.Template(histogram, signed=True)
    assert shape.signed
    width = 2 * stats.rayleigh.ppf(2 * stats.norm.cdf(1) - 1)
    assert (shape.events, shape.mass, shape.width) == pytest.approx((200, 125, width), rel=3e-4)
    moved = shape.fractions(EDGES + 7, shape.mass + 7, shape.width)
    assert moved == pytest.approx(PEAK_AND_DIP / 200, abs=1e-7)
    with pytest.raises(polon.InputError, match="signed=True"):
        polon.Template(histogram)


def test_a_pure_dip():
    shape = polon.Template(([-10, -80, -10], [1, 2, 3, 4]), signed=True)
    assert (shape.events, shape.mass) == (100, 2.5)
    assert shape.fractions(np.arange(6.0), 2.5, shape.width) == pytest.approx(
        [0, -0.1, -0.8, -0.1, 0]
    )


@pytest.mark.parametrize(("counts", "cause"), [([1, np.nan, -1], "NaN"), ([0, 0, 0], "zero")])
def test_bad_contents_are_still_refused(counts, cause):
    with pytest.raises(polon.InputError, match=cause):
        polon.Template((counts, [1, 2, 3, 4]), signed=True)
