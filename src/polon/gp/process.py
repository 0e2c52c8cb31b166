"""A Gaussian process on log-rates, conditioned on counts at given hyperparameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polon._arrays import Floats
from polon._moved import stable_pickle
from polon.gp.factor import Factor, factorise
from polon.gp.kernels.base import Kernel
from polon.gp.laplace import Posterior, solve, start_from_counts, start_near
from polon.gp.likelihood import Likelihood
from polon.gp.negative_binomial import NegativeBinomial

# Matrices are worked on in blocks of this many numbers, which bounds the memory and fits the cache.
_BLOCK = 2**16


def _blocks(size: int, rank: int) -> list[slice]:
    rows = max(_BLOCK // max(rank, 1), 256)
    return [slice(start, start + rows) for start in range(0, size, rows)]


@stable_pickle
@dataclass(frozen=True)
class Observations:
    """Counts at inputs ``x`` of shape (n, d), with log-rate = offset + process."""

    x: Floats
    offset: Floats
    likelihood: Likelihood
    jitter: float = 0.0
    """The paper's ε: independent variance added to every log-rate."""
    tolerance: float = 1e-6
    """Bound on (variance left out by the factor) × (total count): the log evidence's error."""
    max_rank: int = 3000

    @cached_property
    def information(self) -> float:
        return float(self.likelihood.counts.sum()) + 1.0

    def log_rate_variance(self) -> float:
        """The mean square of the observed log-rates, which sets the scale of amplitudes."""
        observed = np.log(self.likelihood.counts + 0.5) - self.offset
        return max(float(np.mean(np.square(observed))), 0.01)

    def factor(self, kernel: Kernel, x: Floats) -> Factor:
        """Factorise the covariance at ``x`` as finely as these counts can resolve."""
        tolerance = self.tolerance / self.information
        return factorise(kernel, x, tolerance=tolerance, max_rank=self.max_rank, jitter=self.jitter)


@stable_pickle
@dataclass(frozen=True)
class Process:
    """The Laplace posterior of the process."""

    kernel: Kernel
    observations: Observations
    factor: Factor
    posterior: Posterior

    @property
    def log_evidence(self) -> float:
        return float(self.posterior.log_evidence) + self.observations.likelihood.constant()

    def features_at(self, x: Floats) -> Floats:
        """The rows that F would have at new inputs."""
        pivots = self.observations.x[self.factor.pivots]
        return self.kernel(x, pivots) @ self.factor.inverse_pivot_rows().T

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Mean and variance of the process at new inputs, without any offset."""
        pivots = self.observations.x[self.factor.pivots]
        inverse, root = self.factor.inverse_pivot_rows(), self.posterior.covariance_root()
        mean, variance = np.empty((2, len(x)))
        for rows in _blocks(len(x), len(pivots)):
            features = self.kernel(x[rows], pivots) @ inverse.T
            prior = self.kernel.diagonal(x[rows]) + self.observations.jitter
            unexplained = np.maximum(prior - np.square(features).sum(axis=1), 0.0)
            mean[rows] = features @ self.posterior.weights
            variance[rows] = unexplained + np.square(features @ root).sum(axis=1)
        return mean, variance

    def truncation_error(self) -> float:
        """An estimate of what the variance left out by the factor does to the log evidence.

        To first order, leaving out a covariance R changes it by (Dᵀ R D − tr W R) / 2. The two
        terms tend to cancel; this adds their sizes, taking R's diagonal for R.
        """
        _, score, curvature = self.posterior.terms
        features, observations = self.factor.features, self.observations
        prior = self.kernel.diagonal(observations.x) + observations.jitter
        left_out = abs(prior - np.einsum("nr,nr->n", features, features))
        return 0.5 * float(left_out @ (np.square(score) + abs(curvature)))

    def evidence_gradient(self) -> Floats:
        """d log evidence / d log hyperparameter, with the mode's own movement included.

        This is Σ M ∘ dC with M = (D Dᵀ + U Dᵀ + D Uᵀ − (C + W⁻¹)⁻¹) / 2,
        taken through C = k(x, p) k(p, p)⁻¹ k(p, x) so that it costs n r².
        A negative-binomial likelihood adds a last entry, for its dispersion.
        """
        features, pivots, posterior = self.factor.features, self.factor.pivots, self.posterior
        _, score, curvature = posterior.terms
        x, likelihood = self.observations.x, self.observations.likelihood
        root, inverse = posterior.covariance_root(), self.factor.inverse_pivot_rows()
        blocks = _blocks(*features.shape)
        spread = features.dot(root)
        variance = np.vecdot(spread, spread)
        by_mode = -0.5 * variance * likelihood.curvature_slope(posterior.log_rate)
        by_score = spread.dot(by_mode.dot(spread))
        moved = by_mode - curvature * by_score
        outer = np.array([score + moved, score]).T
        inner = np.array([score, moved]).dot(features)
        sensitivity = spread  # overwritten block by block, to hold one such matrix only
        for rows in blocks:
            twice_m_f = outer[rows].dot(inner) - curvature[rows, None] * spread[rows].dot(root.T)
            sensitivity[rows] = twice_m_f.dot(inverse)
        sensitivity[pivots] -= 0.5 * inverse.T.dot(features.T.dot(sensitivity))
        gradient: Floats = np.add.reduce(
            [
                [np.vdot(sensitivity[rows], g) for g in self.kernel.gradients(x[rows], x[pivots])]
                for rows in blocks
            ]
        )
        if isinstance(likelihood, NegativeBinomial):
            change = likelihood.by_log_dispersion(posterior.log_rate)
            last = change.value + by_score @ change.score - 0.5 * variance @ change.curvature
            return np.append(gradient, last)
        return gradient

    def evidence_curvature(self) -> Floats:
        """Roughly −∂² log evidence by the kernel's log hyperparameters, at a cost of r³.

        A change of the kernel gives the weights z the prior covariance 1 + E. With S = 1 − their
        posterior's, this is the mean of Fisher's matrix tr(S E S E) / 2 and of the average
        information zᵀ E S E z / 2 (Gilmour, Thompson and Cullis, Biometrics 51 (1995) 1440).
        """
        pivots, inverse = self.observations.x[self.factor.pivots], self.factor.inverse_pivot_rows()
        root, weights = self.posterior.covariance_root(), self.posterior.weights
        changes = inverse @ np.array(self.kernel.gradients(pivots, pivots)) @ inverse.T
        seen = changes - root.dot(root.T) @ changes
        fisher = seen.reshape(len(seen), -1).dot(seen.swapaxes(1, 2).reshape(len(seen), -1).T)
        return (fisher + changes.dot(weights).dot(seen.dot(weights).T)) / 4


def condition(kernel: Kernel, observations: Observations, near: Process | None = None) -> Process:
    """Condition on the counts. ``near``, a fit of the same counts, gives a warm start."""
    factor = observations.factor(kernel, observations.x)
    features, offset, likelihood = factor.features, observations.offset, observations.likelihood
    if near is not None and near.posterior.converged:
        _, score, curvature = near.posterior.terms
        # One Newton step from the old mode, damped where there are hardly any counts.
        weight = np.maximum(curvature, abs(score)) + 1e-12
        start = start_near(features, offset, near.posterior.log_rate + score / weight, weight)
    else:
        start = start_from_counts(features, offset, likelihood.counts)
    return Process(kernel, observations, factor, solve(features, offset, likelihood, start))
