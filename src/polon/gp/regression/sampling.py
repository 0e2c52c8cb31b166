"""Joint draws of the process at new inputs, from its Laplace posterior."""

from dataclasses import dataclass

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.gp.factor import factorise
from polon.gp.kernels.base import Kernel
from polon.gp.process import Process
from polon.gp.regression.rows import distinct_rows

# As fractions of the posterior variance: what may be left out of the draws, and the aim.
_ACCEPTED = 1e-2
_AIM = 1e-6


@dataclass(frozen=True)
class _Unexplained(Kernel):
    """The prior covariance that the fit's features leave. Its inputs are row numbers of ``x``."""

    kernel: Kernel
    x: Floats
    features: Floats

    def __call__(self, x: Floats, y: Floats) -> Floats:
        i, j = x[:, 0].astype(int), y[:, 0].astype(int)
        return self.kernel(self.x[i], self.x[j]) - self.features[i] @ self.features[j].T

    def diagonal(self, x: Floats) -> Floats:
        i = x[:, 0].astype(int)
        return self.kernel.diagonal(self.x[i]) - np.square(self.features[i]).sum(axis=1)


def sample_process(
    process: Process, x: Floats, size: int, generator: np.random.Generator, max_rank: int
) -> Floats:
    """``size`` draws, one in each row. Equal inputs get equal values."""
    if len(x) == 0:
        return np.empty((size, 0))
    x, position = distinct_rows(x)
    features = process.features_at(x)
    spread = features @ process.posterior.covariance_root()
    rest = _Unexplained(process.kernel, x, features)
    numbers = np.arange(len(x), dtype=float)[:, None]
    jitter = process.observations.jitter
    unexplained = np.maximum(rest.diagonal(numbers), 0.0)
    variance = np.vecdot(spread, spread) + unexplained + jitter
    rounding = 1e-13 * process.kernel.diagonal(x).max()
    tolerance = max(_AIM * variance.min(), rounding)
    if unexplained.max() > tolerance:
        factor = factorise(rest, numbers, tolerance=tolerance, max_rank=max_rank)
        spread = np.hstack([spread, factor.features])
        left = unexplained - np.square(factor.features).sum(axis=1)
        if (left > np.maximum(_ACCEPTED * variance, tolerance)).any():
            raise InputError(
                f"Joint samples at these {len(x):,} inputs need a rank above {max_rank}. "
                "Sample at fewer inputs, or use predict() for each input on its own."
            )
    draws = generator.standard_normal((size, spread.shape[1])) @ spread.T
    if jitter:
        draws += np.sqrt(jitter) * generator.standard_normal(draws.shape)
    return (features @ process.posterior.weights + draws)[:, position]
