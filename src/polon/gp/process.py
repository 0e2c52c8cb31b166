"""A Gaussian process on log-rates, conditioned on counts at given hyperparameters."""

from dataclasses import dataclass

import numpy as np

from polon._arrays import Floats
from polon.gp.factor import Factor, factorise
from polon.gp.kernel import Kernel
from polon.gp.laplace import Posterior, solve, start_from_counts, start_near
from polon.gp.likelihood import Likelihood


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

    @property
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
        features = self.features_at(x)
        prior = self.kernel.diagonal(x) + self.observations.jitter
        unexplained = np.maximum(prior - np.square(features).sum(axis=1), 0.0)
        explained = np.square(features @ self.posterior.covariance_root()).sum(axis=1)
        return features @ self.posterior.weights, unexplained + explained

    def evidence_gradient(self) -> Floats:
        """d log evidence / d log hyperparameter, with the mode's own movement included.

        This is Σ M ∘ dC with M = (D Dᵀ + U Dᵀ + D Uᵀ − (C + W⁻¹)⁻¹) / 2 (Rasmussen and Williams,
        section 5.5.1), taken through C = k(x, p) k(p, p)⁻¹ k(p, x) so that it costs n r².
        """
        features, pivots, posterior = self.factor.features, self.factor.pivots, self.posterior
        _, score, curvature = posterior.terms
        root = posterior.covariance_root()
        spread = features @ root
        slope = self.observations.likelihood.curvature_slope(posterior.log_rate)
        by_mode = -0.5 * np.vecdot(spread, spread) * slope
        moved = by_mode - curvature * (spread @ (by_mode @ spread))
        twice_m_f = (
            (score + moved)[:, None] * (score @ features)
            + score[:, None] * (moved @ features)
            - curvature[:, None] * (spread @ root.T)
        )
        inverse = self.factor.inverse_pivot_rows()
        sensitivity = twice_m_f @ inverse
        sensitivity[pivots] -= 0.5 * inverse.T @ (features.T @ sensitivity)
        x = self.observations.x
        return np.array([np.vdot(sensitivity, g) for g in self.kernel.gradients(x, x[pivots])])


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
