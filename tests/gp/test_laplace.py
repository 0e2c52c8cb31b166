"""The low-rank solver against a dense one, finite differences and exact integrals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support.dense_laplace import dense_laplace
from support.regressions import KERNELS, simulated_rows

from polon import RBF, Matern32, PoLoN
from polon.gp.factor import factorise
from polon.gp.laplace import Gram, solve, start_from_counts
from polon.gp.likelihood import Poisson
from polon.gp.optimise import with_values
from polon.gp.process import Observations, condition
from polon.gp.regression.rows import Rows, distinct_rows

each_kernel = pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
each_likelihood = pytest.mark.parametrize("dispersion", [0.0, 0.3], ids=["poisson", "dispersed"])
NEW = np.random.default_rng(9).uniform(0.5, 10, (8, 2))


def held(kernel, dispersion=0.0, **options):
    if dispersion:
        options |= {"likelihood": "negative_binomial", "dispersion": dispersion}
    return PoLoN(kernel, optimise=False, **options)


@each_kernel
@each_likelihood
def test_evidence_and_predictions_match_a_dense_solver_that_collapses_nothing(kernel, dispersion):
    x, counts, exposure = simulated_rows(1, dispersion=dispersion)
    model = held(kernel, dispersion).fit(x, counts, exposure=exposure)
    dense = dense_laplace(kernel(x, x), counts, exposure, dispersion=dispersion)
    mean, covariance = dense.predict(kernel(NEW, x), kernel(NEW, NEW))
    assert model.converged
    assert model.log_evidence == pytest.approx(dense.log_evidence, abs=2e-6)
    np.testing.assert_allclose(model.predict(NEW).mu, mean, atol=2e-5)
    np.testing.assert_allclose(model.predict(NEW).sigma ** 2, covariance.diagonal(), rtol=2e-5)


@given(st.integers(0, 10**6), st.floats(-2, 4), st.floats(0.3, 30), st.floats(0.1, 100))
def test_the_dense_solver_agrees_from_sparse_counts_to_large_ones(seed, power, length, amplitude):
    generator = np.random.default_rng(seed)
    x = generator.uniform(0, 10, (25, 1))
    counts, kernel = generator.poisson(10**power * np.exp(np.sin(x[:, 0]))), RBF(length, amplitude)
    dense = dense_laplace(kernel(x, x), counts) if power < 2.5 else None
    model = held(kernel).fit(x, counts)
    assert model.converged
    # At the mode λ = C D, which needs no solver and holds at any count.
    log_rate = model.predict(x).mu
    slack = 1e-6 * amplitude * (1 + counts.sum())
    np.testing.assert_allclose(kernel(x, x) @ (counts - np.exp(log_rate)), log_rate, atol=slack)
    if dense:
        assert model.log_evidence == pytest.approx(dense.log_evidence, abs=1e-4)


def test_jitter_adds_to_the_diagonal():
    x, counts, _ = simulated_rows(2, points=30, rows=30)
    kernel = RBF(3.0, 2.0)
    model = held(kernel, jitter=0.05).fit(x, counts)
    dense = dense_laplace(kernel(x, x) + 0.05 * np.eye(30), counts)
    mean, covariance = dense.predict(kernel(NEW, x), kernel(NEW, NEW) + 0.05 * np.eye(8))
    assert model.log_evidence == pytest.approx(dense.log_evidence, abs=1e-7)
    np.testing.assert_allclose(model.predict(NEW).mu, mean, atol=1e-7)
    np.testing.assert_allclose(model.predict(NEW).sigma ** 2, covariance.diagonal(), rtol=1e-7)


def test_the_evidence_of_one_point_is_near_the_exact_integral():
    def integrand(log_rate):
        return stats.poisson.pmf(200, np.exp(log_rate)) * stats.norm.pdf(log_rate, scale=3)

    exact = np.log(integrate.quad(integrand, 4, 6.5, epsabs=0)[0])
    assert held(RBF(1.0, 9.0)).fit([0], [200]).log_evidence == pytest.approx(exact, abs=3e-3)


@each_kernel
@each_likelihood
def test_the_evidence_gradient_matches_finite_differences(kernel, dispersion):
    x, counts, exposure = simulated_rows(3, dispersion=dispersion)
    rows = Rows(*distinct_rows(x), counts.astype(float), exposure)
    likelihood = rows.negative_binomial(dispersion) if dispersion else rows.poisson()
    observations = Observations(rows.x, np.log(rows.total_exposure), likelihood, tolerance=1e-10)
    values = kernel.hyperparameters | ({"dispersion": dispersion} if dispersion else {})

    def evidence(name, step):
        changed = {name: values[name] * np.exp(step)}
        return condition(*with_values(kernel, observations, changed)).log_evidence

    expected = [(evidence(name, 1e-5) - evidence(name, -1e-5)) / 2e-5 for name in values]
    gradient = condition(kernel, observations).evidence_gradient()
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=2e-5)


def test_a_warm_start_gives_what_a_cold_one_does():
    x = np.linspace(0, 1, 40)[:, None]
    counts = np.random.default_rng(4).poisson(100 * np.exp(-2 * x[:, 0])).astype(float)
    kernel, observations = RBF(0.7, 10.0), Observations(x, np.zeros(40), Poisson(counts))
    warm = condition(kernel, observations, condition(RBF(0.05, 0.1), observations))
    assert warm.log_evidence == pytest.approx(
        condition(kernel, observations).log_evidence, abs=1e-7
    )


@pytest.mark.parametrize("rows", [2, 9])
def test_the_weighted_products_of_several_rows_match_a_plain_loop(rows):
    generator = np.random.default_rng(rows)
    features, weights = generator.normal(size=(30, 5)), generator.uniform(size=(rows, 30))
    expected = [features.T @ np.diag(each) @ features for each in weights]
    np.testing.assert_allclose(Gram(features).of_rows(weights), expected, atol=1e-12)


def test_newton_reaches_counts_from_zero_to_a_hundred_million_from_a_flat_start():
    x = np.linspace(0, 1, 50)[:, None]
    counts = np.floor(1e8 * np.exp(-22 * x[:, 0]))
    features = factorise(RBF(1.0, 200.0), x, tolerance=1e-12, max_rank=50).features
    offset, likelihood = np.zeros(50), Poisson(counts)
    flat = solve(features, offset, likelihood, np.zeros(features.shape[1]))
    near = solve(features, offset, likelihood, start_from_counts(features, offset, counts))
    assert flat.converged
    assert flat.log_evidence == pytest.approx(near.log_evidence, abs=1e-5)
    np.testing.assert_allclose(np.exp(flat.log_rate[:10]), counts[:10], rtol=1e-3)


@pytest.mark.parametrize("points", [40, 400])
@pytest.mark.parametrize("kernel", [RBF(0.2, 3.0), Matern32(0.2, 3.0)], ids=repr)
@pytest.mark.parametrize("max_rank", [7, 400])
def test_the_factor_reports_its_largest_error(points, kernel, max_rank):
    x = np.random.default_rng(5).uniform(size=(points, 1))
    factor = factorise(kernel, x, tolerance=1e-6, max_rank=max_rank)
    error = abs(kernel(x, x) - factor.features @ factor.features.T).max()
    assert error == pytest.approx(factor.residual, abs=1e-12)
    assert len(factor.pivots) == 7 if max_rank == 7 else error <= 1e-6
