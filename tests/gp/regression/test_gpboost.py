"""Against GPBoost, an independent library of the same model. It is in the `peers` extra."""

import warnings

import numpy as np
import pytest
from support.dense_laplace import dense_laplace
from support.regressions import simulated_rows, simulated_wave

import polon
from polon import RBF, Matern32, Matern52, PoLoN

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    gpboost = pytest.importorskip("gpboost")

# Our kernel, GPBoost's name for it, and its range in units of our length scale.
KERNELS = {
    "rbf": (RBF, {"cov_function": "gaussian"}, np.sqrt(2)),
    "matern32": (Matern32, {"cov_function": "matern", "cov_fct_shape": 1.5}, 1.0),
    "matern52": (Matern52, {"cov_function": "matern", "cov_fct_shape": 2.5}, 1.0),
}


def diphoton_sidebands():
    counts = polon.datasets.atlas_diphoton(bins=61, range=(99.5, 160.5)).values()
    mass = np.arange(100.0, 161.0)
    outside = (mass < 119) | (mass > 130)
    return mass[outside, None], counts[outside], 60.0, 30.0


def wave():
    x, counts, _ = simulated_wave(80)
    return x[:, None], counts, 12.0, 3.0


def sparse():
    x = np.linspace(0, 20, 70)
    return x[:, None], np.random.default_rng(0).poisson(0.4 * np.exp(np.sin(x / 2))), 3.0, 1.0


def plane_with_repeats():
    x, counts, _ = simulated_rows(0, dispersion=0.2)
    return x, counts, 2.5, 4.0


def peer_model(x, likelihood, **options):
    return gpboost.GPModel(gp_coords=x, likelihood=likelihood, num_parallel_threads=1, **options)


@pytest.mark.parametrize("data", [diphoton_sidebands, wave, sparse, plane_with_repeats])
@pytest.mark.parametrize("name", KERNELS)
def test_evidence_and_latent_predictions_agree(data, name):
    x, counts, length, amplitude = data()
    kernel, options, stretch = KERNELS[name]
    ours = PoLoN(kernel(length, amplitude), optimise=False).fit(x, counts)
    peer, parameters = peer_model(x, "poisson", **options), np.array([amplitude, stretch * length])
    counts, new = counts.astype(float), 0.5 * (x[1:] + x[:-1])[::5]
    assert ours.log_evidence == pytest.approx(
        -peer.neg_log_likelihood(parameters, counts), abs=1e-4
    )
    latent = peer.predict(
        y=counts, gp_coords_pred=new, cov_pars=parameters, predict_var=True, predict_response=False
    )
    mean = latent["mu"]
    if data is diphoton_sidebands:
        # GPBoost's mean multiplies its mode's error by the counts, and is off by up to 0.07 here.
        covariance = ours.kernel
        mean = covariance(new, x) @ dense_laplace(covariance(x, x), counts).score
    np.testing.assert_allclose(ours.predict(new).mu, mean, atol=1e-4)
    np.testing.assert_allclose(ours.predict(new).sigma ** 2, latent["var"], rtol=1e-3)


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial"])
def test_both_find_the_same_maximum(likelihood):
    x, counts, exposure = simulated_rows(0, rows=300, dispersion=0.2)
    x, counts = x[exposure == 1], counts[exposure == 1]
    ours = PoLoN(Matern52(), likelihood=likelihood).fit(x, counts)
    peer = peer_model(x, likelihood, **KERNELS["matern52"][1])
    peer.fit(y=counts.astype(float), params={"delta_rel_conv": 1e-10})
    assert ours.log_evidence == pytest.approx(-peer.get_current_neg_log_likelihood(), abs=1e-3)
    amplitude, length = np.ravel(peer.get_cov_pars())[:2]
    assert ours.kernel.length_scale == pytest.approx(length, rel=0.02)
    assert ours.kernel.amplitude == pytest.approx(amplitude, rel=0.03)
    if likelihood == "negative_binomial":
        size = np.ravel(peer.get_aux_pars())[0]
        assert ours.hyperparameters["dispersion"] == pytest.approx(1 / size, rel=0.02)
