import subprocess
import sys
from importlib import resources
from pathlib import Path

import hist
import numpy as np
import pytest

from polon import datasets
from polon._errors import InputError


def test_default_is_the_papers_spectrum():
    h = datasets.atlas_diphoton()
    assert h.axes[0] == hist.axis.Regular(
        60, 100, 160, name="mass", label=r"$m_{\gamma\gamma}$ [GeV]"
    )
    assert h.sum(flow=True) == 250_126
    np.testing.assert_array_equal(h.variances(), h.values())
    assert datasets.atlas_diphoton(bins=61, range=(99.5, 160.5)).sum() == 254_808


def test_other_binnings_merge_the_same_events():
    fine = datasets.atlas_diphoton(bins=600).values()
    uneven = datasets.atlas_diphoton(bins=[100, 100.3, 125, 160])
    assert list(uneven.values()) == [fine[:3].sum(), fine[3:250].sum(), fine[250:].sum()]
    assert datasets.atlas_diphoton(range=(90, 200)).axes[0].size == 110


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 7}, "cannot give an edge at 108.57"),
        ({"bins": 1200}, "0.1 GeV bins"),
        ({"range": (50, 160)}, "from 90 to 200"),
        ({"range": (160, 100)}, "reversed"),
        ({"range": (100, 160.5)}, "whole number of 1 GeV bins"),
        ({"bins": 0}, "positive whole number"),
    ],
)
def test_impossible_binnings(options, message):
    with pytest.raises(InputError, match=message):
        datasets.atlas_diphoton(**options)


def test_counts_are_those_of_the_real_masses(reference_data, tmp_path):
    source = reference_data / "atlas" / "diphoton_masses_2025.npy"
    expected, _ = np.histogram(np.load(source).astype(float), np.arange(900, 2001) / 10)
    shipped = datasets.atlas_diphoton(bins=1100, range=(90, 200))
    np.testing.assert_array_equal(shipped.values(), expected)

    script = Path(__file__).parents[2] / "analyses" / "physics" / "make_embedded_spectrum.py"
    subprocess.run([sys.executable, script, source, tmp_path / "made.csv"], check=True)
    embedded = resources.files("polon.datasets") / "atlas_diphoton.csv"
    assert (tmp_path / "made.csv").read_text() == embedded.read_text()
