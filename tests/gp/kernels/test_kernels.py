from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gamma, kv
from support.regressions import KERNELS, RationalQuadratic

import polon
from polon import RBF, InputError, Linear, LogInput, Matern32, Matern52, Periodic, PoLoN

X, Y = np.split(np.random.default_rng(0).uniform(1, 8, (12, 2)), [7])
each_kernel = pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)


def matern(nu, r):
    s = np.sqrt(2 * nu) * r
    return 2 ** (1 - nu) / gamma(nu) * s**nu * kv(nu, s)


def rbf(a, b, length):
    return np.exp(-0.5 * np.sum(((a - b) / length) ** 2))


def periodic(a, b):
    return np.exp(-2 * np.sum(np.sin(np.pi * (a - b) / 3.7) ** 2) / 1.4**2)


FORMULAS = {
    "rbf": lambda a, b: 3 * rbf(a, b, 2),
    "rbf, ard": lambda a, b: 3 * rbf(a, b, np.array([1.5, 4])),
    "matern32": lambda a, b: 3 * matern(1.5, np.linalg.norm(a - b) / 2),
    "matern52": lambda a, b: 3 * matern(2.5, np.linalg.norm(a - b) / 2),
    "matern52, ard": lambda a, b: 2 * matern(2.5, np.linalg.norm((a - b) / [3, 1])),
    "linear": lambda a, b: 0.1 * a @ b + 2,
    "periodic": lambda a, b: 2 * periodic(a, b),
    "log input": lambda a, b: 3 * rbf(np.log(a), np.log(b), 0.8),
    "sum": lambda a, b: 0.1 * a @ b + 2 + 0.5 * rbf(a, b, 1.5),
    "product": lambda a, b: 3 * rbf(a, b, 6) * periodic(a, b),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_values_follow_the_formula(name):
    expected = [[FORMULAS[name](a, b) for b in Y] for a in X]
    np.testing.assert_allclose(KERNELS[name](X, Y), expected, rtol=1e-11)


@each_kernel
def test_gradients_match_finite_differences(kernel):
    gradients = kernel.gradients(X, X)
    for (name, value), gradient in zip(kernel.hyperparameters.items(), gradients, strict=True):
        up, down = (kernel.with_hyperparameters({name: value * np.exp(h)}) for h in (1e-6, -1e-6))
        np.testing.assert_allclose(gradient, (up(X, X) - down(X, X)) / 2e-6, atol=1e-7)


@given(st.sampled_from(list(KERNELS)), st.integers(0, 10**6))
def test_any_hyperparameters_give_a_covariance(name, seed):
    generator = np.random.default_rng(seed)
    values = {key: np.exp(generator.normal(0, 2)) for key in KERNELS[name].hyperparameters}
    kernel, x = KERNELS[name].with_hyperparameters(values), generator.uniform(0.1, 9, (70, 2))
    matrix = kernel(x, x)
    assert kernel.hyperparameters == values
    np.testing.assert_allclose(kernel.diagonal(x), matrix.diagonal(), rtol=1e-12)
    np.testing.assert_allclose(matrix, matrix.T, rtol=1e-12)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-11 * matrix.max()


def test_parts_are_named_by_position_and_shown_as_written():
    kernel = (Linear(1, 2) + RBF([3, 4], 5)) * Matern32(6, 7)
    assert kernel.hyperparameters == {
        "0.0.scale": 1,
        "0.0.offset": 2,
        "0.1.length_scale_0": 3,
        "0.1.length_scale_1": 4,
        "0.1.amplitude": 5,
        "1.length_scale": 6,
        "1.amplitude": 7,
    }
    assert repr((Linear() + RBF(2)) * Periodic()) == "(Linear() + RBF(length_scale=2)) * Periodic()"


@pytest.mark.parametrize("value", [0, -1.0, np.nan, np.inf, "2", True, [1.0, -1.0]])
def test_a_bad_hyperparameter_is_refused(value):
    with pytest.raises(InputError, match=r"length_scale must be (positive|a finite number)"):
        Matern52(length_scale=value)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (RBF([1, 2, 3]), "3 length scales but the data have 2"),
        (LogInput(RBF()), "needs positive inputs"),
        (RBF, r"write RBF\(\)"),
        ("rbf", "is not a kernel"),
    ],
)
def test_a_kernel_that_does_not_suit_is_refused(kernel, message):
    with pytest.raises(InputError, match=message):
        PoLoN(kernel).fit([[0, 1], [1, 2], [2, 3]], [1, 2, 3])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda x, y: np.exp(-abs(x - y)), "must return shape"),
        (lambda x, y: abs(x - y.T), "not positive definite"),
        (lambda x, y: np.exp(x - y.T), "not symmetric"),
        (lambda x, y: np.nan * (x - y.T), "NaN"),
    ],
)
def test_a_mistaken_user_kernel_is_caught(formula, message):
    @dataclass
    class Mistaken(polon.Kernel):
        amplitude: float = 1.0

        def __call__(self, x, y):
            return self.amplitude * formula(x, y)

    with pytest.raises(InputError, match=message):
        PoLoN(Mistaken()).fit([1, 2, 3, 4], [1, 2, 3, 4])


def test_a_user_kernel_must_be_a_dataclass():
    class Plain(polon.Kernel):
        def __call__(self, x, y):
            return x @ y.T

    with pytest.raises(InputError, match="must be a dataclass"):
        PoLoN(Plain())


def test_a_user_kernel_fits_like_the_built_in_one_that_it_equals():
    x = np.arange(30.0)
    counts = np.random.default_rng(1).poisson(np.exp(3 + np.sin(x / 3)))
    own = PoLoN(RationalQuadratic(alpha=1e5), fixed=["alpha"]).fit(x, counts)
    built_in = PoLoN(RBF()).fit(x, counts)
    assert own.converged
    assert own.log_evidence == pytest.approx(built_in.log_evidence, abs=0.01)
    assert own.kernel.length_scale == pytest.approx(built_in.kernel.length_scale, rel=0.01)
