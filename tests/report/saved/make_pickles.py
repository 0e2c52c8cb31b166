"""Pickle one small object of each public kind: ``python tests/report/saved/make_pickles.py``.

The files in ``pickles_0.1.0`` were written by that release, and stand for those that users have:
never write them again. Beside each pickle is what its object then said of itself, as JSON. All of
the inputs are simulated.
"""

import json
import pickle
import tempfile
from contextlib import chdir
from pathlib import Path
from runpy import run_path

import numpy as np
from scipy.stats import logistic

import polon
from polon.spectra import Spectrum, as_spectrum

_SAVED = run_path(str(Path(__file__).with_name("make_saved.py")))
simulated, WINDOW = _SAVED["simulated"], _SAVED["WINDOW"]
X = np.linspace(0.5, 6, 12)
COUNTS = np.array([4, 7, 15, 24, 21, 12, 3, 9, 30, 19, 26, 8])


def categories():
    data = {"central": simulated(200), "forward": simulated(100, bins=15, seed=2)}
    signal = {"width": {"central": 2.5, "forward": 2.5}, "mass": polon.Prior(125, 1)}
    shares = {"central": 2 / 3, "forward": 1 / 3}
    return polon.fit(data, window=WINDOW, fractions=shares, kernel="rbf", limit=True, **signal)


def selected_categories():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        path = polon.simulate("simulated.root", events=2000, release="atlas-2020")
        Path("empty.root").touch()
        options = {"categories": True, "skip_failed": True, "workers": 1}
        return polon.select([path, "empty.root"], bins=6, **options)


def regression(kernel, **options):
    return polon.PoLoN(kernel, **options).fit(np.repeat(X[:6], 2), COUNTS, exposure=X)


MAKERS = _SAVED["MAKERS"] | {
    "fit_categories": categories,
    "select_categories": selected_categories,
    "spectrum": lambda: as_spectrum(simulated()),
    "prior": lambda: polon.Prior(125, 0.5),
    "gaussian": polon.Gaussian,
    "crystal_ball": lambda: polon.CrystalBall(alpha_low=1.5, n_low=5, alpha_high=2, n_high=9),
    "voigt": lambda: polon.Voigt(gamma=2.5),
    "custom_shape": lambda: polon.CustomShape(logistic.cdf),
    "template": lambda: polon.Template(simulated(1e5)),
    "kernel_sum": lambda: polon.RBF(2, 3) + polon.Matern32(1, 2) + polon.Linear(0.5, 0.2),
    "kernel_product": lambda: polon.LogInput(polon.Matern52(2, 1)) * polon.Periodic(1, 2, 3),
    "unfitted": lambda: polon.PoLoN(polon.RBF(2, 3), fixed=["amplitude"]),
    "regression": lambda: regression(polon.RBF()),
    "regression_dispersed": lambda: regression(polon.Matern52(), likelihood="negative_binomial"),
    "poisson_log_normal": lambda: polon.PoissonLogNormal([1, 3], 0.2, shift=0.5),
    "negative_binomial_log_normal": lambda: polon.NegativeBinomialLogNormal([1, 3], 0.2, 0.1),
    "selection": lambda: polon.Selection("atlas-2025", lead_pt=40).without_cut("both tight"),
}


def described(thing):
    """What a user can get from the object, in the types of JSON."""
    if hasattr(thing, "to_dict"):
        return {key: value for key, value in thing.to_dict().items() if key != "version"}
    if isinstance(thing, Spectrum):
        return {"edges": thing.edges.tolist(), "counts": thing.counts.tolist(), "unit": thing.unit}
    if isinstance(thing, polon.Prior):
        return [thing.mean, thing.sigma]
    if isinstance(thing, polon.Shape):
        return thing.fractions(np.arange(115.0, 136, 4), 125, 2, **thing.parameters).tolist()
    if isinstance(thing, polon.Kernel):
        return thing(X[:3, None], X[3:5, None]).tolist()
    if isinstance(thing, polon.Selection):
        return {"cuts": list(thing.cuts), "thresholds": thing.thresholds}
    if isinstance(thing, polon.PoLoN):
        try:
            other = thing.log_evidence_at({"amplitude": 2.0})
        except polon.NotFittedError:
            return repr(thing)
        fitted = [thing.hyperparameters, thing.converged, thing.approximation.rank]
        return [described(thing.predict(X)), thing.log_evidence, other, *fitted]
    return {"mean": thing.mean.tolist(), "pmf": thing.pmf(5).tolist()}


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"pickles_{polon.__version__}")
    folder.mkdir()
    descriptions = {}
    for name, make in MAKERS.items():
        thing = make()
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
        descriptions[name] = described(thing)
    (folder / "described.json").write_text(json.dumps(descriptions) + "\n")
