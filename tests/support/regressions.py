"""Kernels and simulated counts that several regression tests share."""

from dataclasses import dataclass

import numpy as np

import polon
from polon import RBF, Linear, LogInput, Matern32, Matern52, Periodic


@dataclass
class RationalQuadratic(polon.Kernel):
    """A user's kernel, with nothing but its formula."""

    length_scale: float = 1.0
    amplitude: float = 1.0
    alpha: float = 2.0

    def __call__(self, x, y):
        r2 = np.square((x[:, None] - y) / self.length_scale).sum(axis=-1)
        return self.amplitude * (1 + r2 / (2 * self.alpha)) ** -self.alpha


# Each takes two positive inputs.
KERNELS = {
    "rbf": RBF(2.0, 3.0),
    "rbf, ard": RBF([1.5, 4.0], 3.0),
    "matern32": Matern32(2.0, 3.0),
    "matern32, ard": Matern32([3.0, 1.0], 2.0),
    "matern52": Matern52(2.0, 3.0),
    "matern52, ard": Matern52([3.0, 1.0], 2.0),
    "linear": Linear(0.1, 2.0),
    "periodic": Periodic(3.7, 1.4, 2.0),
    "log input": LogInput(RBF(0.8, 3.0)),
    "sum": Linear(0.1, 2.0) + RBF(1.5, 0.5),
    "product": RBF(6.0, 2.0) * Periodic(3.7, 1.4, 1.5),
    "nested": (Linear(0.1, 2.0) + LogInput(Matern52([1.0, 2.0], 0.5))) * RBF(5.0, 1.2),
    "user's": RationalQuadratic(2.0, 3.0, 1.5),
}


def simulated_rows(seed, points=30, rows=60, dispersion=0.0):
    """Inputs in two dimensions with repeats, counts, and exposures of a few sizes."""
    generator = np.random.default_rng(seed)
    x = generator.uniform(1, 8, (points, 2))[generator.permutation(rows) % points]
    exposure = generator.choice([0.3, 1.0, 2.5], rows)
    rate = exposure * np.exp(1.5 + np.sin(x[:, 0]) + 0.1 * x[:, 1])
    if dispersion:
        rate = rate * generator.gamma(1 / dispersion, dispersion, rows)
    return x, generator.poisson(rate), exposure


def simulated_wave(points, seed=0):
    generator = np.random.default_rng(seed)
    x = np.sort(generator.uniform(0, 100, points))
    rate = np.exp(2 + np.sin(x / 8))
    return x, generator.poisson(rate), rate
