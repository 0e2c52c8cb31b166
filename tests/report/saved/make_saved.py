"""Save one small result of each kind: ``python tests/report/saved/make_saved.py``.

Run it when the format version rises, and keep the older files: they stand for those that users
have. All of the inputs are simulated.
"""

import tempfile
from contextlib import chdir
from pathlib import Path

import hist
import numpy as np
from scipy.special import ndtr

import polon

WINDOW = (118, 133)


def simulated(events=300.0, *, bins=20, seed=1):
    """A falling spectrum, with this many events in a peak of width 2.5 GeV at 125 GeV."""
    histogram = hist.Hist.new.Reg(bins, 100, 160, label="mass [GeV]").Double()
    edges = histogram.axes[0].edges
    expected = -8000 * np.diff(np.exp(-(edges - 100) / 40))
    expected += events * np.diff(ndtr((edges - 125) / 2.5))
    histogram[...] = np.random.default_rng(seed).poisson(expected)
    return histogram


def fit():
    return polon.fit(simulated(), window=WINDOW, kernel="rbf", limit=True)


def background():
    signal = {"mass": 125, "width": 2.5, "n_signal": 100}
    return polon.fit_background(simulated(), window=WINDOW, blind=True, kernel="rbf", **signal)


def scan():
    options = {"masses": [113, 119, 125, 131, 140], "toys": 200, "limits": True, "fit_peaks": True}
    return polon.scan(simulated(), width=2.5, kernel="rbf", **options)


def validation():
    return polon.validate(simulated(), window=WINDOW, mass=125, width=2.5, kernel="rbf", toys=10)


def select():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return polon.select(polon.simulate("simulated.root", events=2000), bins=12, workers=1)


MAKERS = {make.__name__: make for make in (fit, background, scan, validation, select)}

if __name__ == "__main__":
    for kind, make in MAKERS.items():
        result = make()
        result.save(Path(__file__).with_name(f"{kind}_v{result.to_dict()['format_version']}.json"))
