"""pyhf as an independent implementation of the asymptotic tests."""

import numpy as np
import pyhf
import pytest
from scipy.optimize import brentq
from support.peaks import WINDOW, falling, peak, toy

import polon

pytestmark = pytest.mark.filterwarnings("ignore:.*RefResolver:DeprecationWarning")


def signed_z(data, model):
    best, lowest = pyhf.infer.mle.fit(data, model, return_fitted_val=True)
    _, null = pyhf.infer.mle.fixed_poi_fit(0, data, model, return_fitted_val=True)
    return np.sign(best[model.config.poi_index]) * np.sqrt(null - lowest)


@pytest.mark.parametrize(("background", "observed"), [(50, 72), (50, 38), (4, 9), (3000, 3010)])
def test_a_counting_experiment(background, observed):
    counts = np.where(np.arange(9) == 4, observed, background)
    options = {"window": (4, 5), "mass": 4.5, "width": 0.01, "limit": True}
    result = polon.fit((counts, np.arange(10)), background=[background] * 9, **options)
    unit = np.sqrt(background)
    mu = {"name": "mu", "type": "normfactor", "data": None}
    samples = [
        {"name": "signal", "data": [unit], "modifiers": [mu]},
        {"name": "background", "data": [background], "modifiers": []},
    ]
    model = pyhf.Model({"channels": [{"name": "bin", "samples": samples}]}, poi_name="mu")

    def limit(pick):
        def excess(mu):
            test = pyhf.infer.hypotest(mu, [observed], model, return_expected_set=True)
            return float(pick(test)) - 0.05

        return unit * brentq(excess, 0.3, 9, xtol=1e-4)

    assert result.limit.observed == pytest.approx(limit(lambda test: test[0]), rel=0.003)
    band = [limit(lambda test, i=i: test[1][i]) for i in range(5)]
    assert result.limit.expected_band == pytest.approx(band, rel=0.003)
    q = 2 * (observed * np.log(observed / background) - observed + background)
    assert result.local_z == pytest.approx(np.sign(observed - background) * np.sqrt(q), abs=1e-3)
    if observed > background:
        assert result.local_z == pytest.approx(signed_z([observed], model), abs=0.005)


def categories():
    return {"a": toy(falling() + peak(700), 1), "b": toy(falling(scale=0.1) + peak(200), 2)}


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (polon.datasets.atlas_diphoton, {}),
        (lambda: toy(falling(scale=1e-3) + peak(25)), {"width": 1.5}),
        (lambda: toy(falling() - peak(600)), {"mass": 125, "width": 1.5}),
        (lambda: toy(falling() + peak(1200, width=3)), {"mass": 125, "width": 3}),
        (categories, {"width": 1.5, "fractions": {"a": 0.8, "b": 0.2}}),
    ],
)
def test_the_exported_workspace_gives_the_same_z(data, options):
    result = polon.fit(data(), window=WINDOW, minos=False, **options)
    workspace = pyhf.Workspace(result.to_pyhf())
    model = workspace.model()
    assert abs(result.local_z) > 2
    assert signed_z(workspace.data(model), model) == pytest.approx(result.local_z, abs=0.1)
