"""No public function takes a word or a number for true."""

from functools import partial
from inspect import signature

import pytest
from matplotlib.figure import Figure

import polon
from polon.spectra import as_spectra, as_spectrum

SPECTRUM = polon.datasets.atlas_diphoton()
CALLS = [
    partial(polon.select, "absent.root"),
    partial(polon.fetch, "absent.yaml"),
    partial(polon.simulate, "toy.root", events=1),
    partial(polon.higgs, "absent.root"),
    partial(polon.PoLoN),
    partial(polon.RBF),
    partial(polon.Template, SPECTRUM),
    partial(polon.fit_shape, SPECTRUM),
    partial(as_spectra, SPECTRUM),
    partial(as_spectrum, SPECTRUM),
    partial(polon.fit, SPECTRUM, window=(120, 130)),
    partial(polon.fit_peaks, SPECTRUM, windows=[(120, 130)]),
    partial(polon.fit_background, SPECTRUM),
    partial(polon.scan, SPECTRUM, width=2),
    partial(polon.validate, SPECTRUM, window=(120, 130), mass=125, width=2),
]


@pytest.mark.parametrize("value", ["no", 0.9])
@pytest.mark.parametrize(
    ("call", "name"),
    [
        pytest.param(call, name, id=f"{call.func.__name__}-{name}")
        for call in CALLS
        for name, parameter in signature(call.func).parameters.items()
        if "bool" in str(parameter.annotation)
    ],
)
def test_a_switch_is_true_or_false(call, name, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(polon.InputError, match=f"{name} must be True"):
        call(**{name: value})


def test_so_is_that_of_a_logarithmic_axis():
    result = polon.scan(SPECTRUM, width=2, masses=[120, 125], toys=0, limits=True)
    for plot in (polon.plot.fit, polon.plot.limits):
        with pytest.raises(polon.InputError, match="log must be True"):
            plot(result, log="no", ax=Figure().subplots())
