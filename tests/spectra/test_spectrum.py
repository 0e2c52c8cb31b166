import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

from polon._errors import InputError
from polon.spectra import Spectrum
from polon.spectra.labels import split_title


def test_holds_read_only_copies():
    counts = np.array([1.0, 2.0])
    spectrum = Spectrum([0, 1, 4], counts)
    counts[0] = 9
    for copy in (spectrum, pickle.loads(pickle.dumps(spectrum))):
        assert list(copy.counts) == [1, 2]
        assert list(copy.centres) == [0.5, 2.5]
        assert list(copy.widths) == [1, 3]
        with pytest.raises(ValueError, match="read-only"):
            copy.counts[0] = 5


def test_pickles_whole():
    spectrum = Spectrum(
        [0.1, 1 / 3, 4],
        [1.5, -2],
        [1, 3],
        "m",
        "GeV",
        "a.root:h",
        notes=["Note."],
        provenance={"a": [1]},
        path="a.root",
    )
    back = pickle.loads(pickle.dumps(spectrum))
    assert (list(back.variances), back.source, back.path) == ([1, 3], "a.root:h", "a.root")
    assert (back.edges[1], back.notes, back.provenance) == (1 / 3, ("Note.",), {"a": [1]})
    assert back.to_hist([1, 2]).axes[0].label == "m [GeV]"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 1], [1, 2]), "must increase"),
        (([0, np.nan, 2], [1, 2]), "edge is NaN"),
        (([0, 1, np.inf], [1, 2]), "infinity"),
        (([0, 1], [1, 2]), "1 bins, but there are 2"),
        (([0], []), "no bins"),
        (([0, 1, 2], [1, -2]), "negative in the bin from 1 to 2"),
        (([0, 1, 2], [np.nan, 2]), "NaN in the bin from 0 to 1"),
        (([0, 1, 2], [np.inf, 2]), "infinite"),
        (([0, 1, 2], ["a", "b"]), "real numbers"),
        (([0, 1, 2], [1, 2], [1, -1]), "variance is negative"),
        (([0, 1, 2], [1, 2], [1, 0]), "variance is zero"),
    ],
)
def test_checked_on_construction(arguments, message):
    with pytest.raises(InputError, match=message):
        Spectrum(*arguments)


@given(
    st.integers(-12, 12),
    st.sampled_from([np.float32, np.float64]),
    st.integers(-3, 3),
    st.integers(0, 40),
    st.integers(1, 19),
)
def test_window_keeps_its_bins_in_any_unit_and_precision(power, precision, ulps, first, size):
    exact = (np.arange(61) - 10) * 0.1 * 10.0**power
    edges = exact.astype(precision).astype(float)
    spectrum = Spectrum(edges + ulps * np.spacing(edges), np.ones(60))
    inside = spectrum.bins_in(exact[first], exact[first + size])
    assert list(np.flatnonzero(inside)) == list(range(first, first + size))
    sliver = 1e-4 * 10.0**power
    assert spectrum.bins_in(exact[first], exact[first + size] + sliver).sum() == size + 1


def test_window_inside_one_bin_and_reversed():
    spectrum = Spectrum([14, 14.999999999999998, 16, 17], [1, 1, 1])
    assert list(spectrum.bins_in(14, 15)) == [True, False, False]
    assert list(spectrum.bins_in(15.2, 15.3)) == [False, True, False]
    assert not spectrum.bins_in(15.3, 15.2).any()


@pytest.mark.parametrize(
    ("title", "expected"),
    [
        ("m [GeV]", ("m", "GeV")),
        ("m (GeV)", ("m", "GeV")),
        ("m / MeV", ("m", "MeV")),
        ("mass_gev", ("mass", "GeV")),
        ("M [GEV]", ("M", "GeV")),
        ("m(jj)", ("m(jj)", "")),
        ("$x[0]$", ("$x[0]$", "")),
        ("photon_pt", ("photon_pt", "")),
        ("# of jets", ("# of jets", "")),
        (" m_{#gamma#gamma} [GeV]", (r"$m_{\gamma\gamma}$", "GeV")),
        ("Dimuon m_{#mu^{+}#mu^{-}} [GeV/c^{2}]", (r"Dimuon $m_{\mu^{+}\mu^{-}}$", "$GeV/c^{2}$")),
        ("#it{m}_{t#bar{t}}", (r"$m\,_{t\bar{t}}$", "")),
        ("#DeltaR", (r"$\Delta R$", "")),
    ],
)
def test_titles(title, expected):
    assert split_title(title) == expected


PIECES = [
    "#gamma",
    "#bar{",
    "#sqrt{",
    "#it{",
    "#font[12]{",
    "#foo",
    "_{",
    "^{",
    *"{}}}_^#\\%&'~ m2(/",
]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=8))
def test_matplotlib_draws_any_translated_title(pieces):
    title = "m_{a}" + "".join(pieces)
    label, _ = split_title(title)
    assert "$" in label or label == title.strip()
    if "$" in label:
        assert MathTextParser("path").parse(label).width > 0


def test_pairs_and_tables_load_no_heavy_library(tmp_path):
    (tmp_path / "t.csv").write_text("low,high,count\n0,1,5\n1,2,6\n")
    code = (
        "import sys; from polon.spectra import as_spectrum\n"
        "as_spectrum(([1, 2], [0, 1, 2])); as_spectrum('t.csv')\n"
        "print(sorted({'hist', 'boost_histogram', 'uproot', 'awkward'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.strip() == "[]", run.stderr
