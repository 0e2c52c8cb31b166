import subprocess
import sys
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
import uproot

from polon import datasets


def test_the_categories_are_disjoint_and_hold_the_known_counts_and_yields():
    data, signal = datasets.atlas_diphoton_2020()
    assert data.axes == signal.axes
    assert list(data.axes["category"]) == ["unconverted_central", "rest"]
    np.testing.assert_allclose(data.axes["mass"].edges, np.linspace(105, 160, 31))
    assert list(data.values().sum(axis=1)) == [8582, 76_394 - 8582]
    np.testing.assert_array_equal(data.variances(), data.values())
    assert signal.values().sum(axis=1) == pytest.approx([58.8, 397.9 - 58.8], abs=0.1)


def test_each_call_gives_new_histograms():
    datasets.atlas_diphoton_2020()[0].reset()
    assert datasets.atlas_diphoton_2020()[0].sum() == 76_394


def test_counts_are_those_of_the_published_run(reference_data, tmp_path):
    data, _ = datasets.atlas_diphoton_2020()
    with uproot.open(reference_data / "atlas" / "hyy_2020_data_hists.root") as file:
        np.testing.assert_array_equal(data.values().sum(axis=0), file["hist_mYY_bin1"].values())
        np.testing.assert_array_equal(data.values()[0], file["hist_mYY_cat_bin1"].values())

    script = Path(__file__).parents[2] / "analyses" / "physics" / "make_embedded_2020.py"
    made = tmp_path / "made.csv"
    subprocess.run([sys.executable, script, reference_data / "atlas", made], check=True)
    embedded = resources.files("polon.datasets") / "atlas_diphoton_2020.csv"
    assert made.read_text() == embedded.read_text()
