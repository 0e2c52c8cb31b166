"""The Laplace approximation as the paper writes it: dense matrices, one log-rate for each row.

It shares no code with polon. The probabilities are SciPy's.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats


class Dense(NamedTuple):
    log_evidence: float
    process: np.ndarray
    score: np.ndarray
    curvature: np.ndarray
    covariance: np.ndarray

    def predict(self, cross, prior):
        """Mean and covariance at new inputs, from k(new, training) and k(new, new)."""
        noisy = self.covariance + np.diag(1 / self.curvature)
        return cross @ self.score, prior - cross @ np.linalg.solve(noisy, cross.T)


def dense_laplace(covariance, counts, exposure=1.0, *, dispersion=0.0):
    identity = np.eye(len(counts))
    process = np.log((counts + 0.5) / exposure)
    for _ in range(300):
        rate = exposure * np.exp(process)
        if dispersion:
            score = (counts - rate) / (1 + dispersion * rate)
            curvature = rate * (1 + dispersion * counts) / (1 + dispersion * rate) ** 2
        else:
            score, curvature = counts - rate, rate
        weights = np.linalg.solve(
            identity + curvature[:, None] * covariance, curvature * process + score
        )
        step = covariance @ weights - process
        if abs(step).max() < 1e-9:
            break
        process = process + step / max(1.0, abs(step).max())
    else:
        raise AssertionError("The reference did not converge.")
    if dispersion:
        log_pmf = stats.nbinom.logpmf(counts, 1 / dispersion, 1 / (1 + dispersion * rate))
    else:
        log_pmf = stats.poisson.logpmf(counts, rate)
    log_determinant = np.linalg.slogdet(identity + covariance * curvature)[1]
    log_evidence = log_pmf.sum() - 0.5 * weights @ process - 0.5 * log_determinant
    return Dense(log_evidence, process, weights, curvature, covariance)
