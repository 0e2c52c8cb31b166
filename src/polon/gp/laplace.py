"""The Laplace approximation: the one solver behind every fit, scan and toy.

The log-rates are λ = offset + F z with z ~ N(0, 1), so nothing inverts the covariance F Fᵀ and
a Newton step costs n r². Counts, signals and starts may carry a leading batch axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from polon._arrays import Flags, Floats, Indices
from polon._moved import stable_pickle
from polon.gp.likelihood import Likelihood, Terms

_MAX_STEPS = 200
_MAX_HALVINGS = 60
# On the Newton decrement. The step after _NEARLY_SOLVED reaches rounding error.
_SOLVED = 1e-14
_NEARLY_SOLVED = 1e-9
_ROUNDING_SLACK = 1e-7
_MOST_PAIR_ELEMENTS = 2e7
# Few enough to stay in the cache.
_BLOCK_ROWS = 4096


@stable_pickle
@dataclass(frozen=True)
class Posterior:
    """The Gaussian approximation at the mode: z ~ N(weights, precision⁻¹)."""

    weights: Floats
    log_rate: Floats
    terms: Terms
    precision: Floats
    log_evidence: Floats
    """Less the likelihood's constant, which cancels in every ratio."""
    converged: Flags

    def covariance_root(self) -> Floats:
        """R with R Rᵀ = precision⁻¹, for one problem."""
        if self.precision.size == 0:
            return self.precision
        return lapack.dtrtri(lapack.dpotrf(self.precision)[0])[0]


class Gram:
    """1 + Fᵀ W F for one F and any W. Keep it between solves, to share what batches need."""

    def __init__(self, features: Floats) -> None:
        # Weighting the rows is several times faster along contiguous columns.
        self.features = np.asfortranarray(features)

    @cached_property
    def _pairs(self) -> tuple[Floats, Indices]:
        """The product of every two columns, and where each element of the matrix finds its own."""
        rank = self.features.shape[1]
        first, second = np.triu_indices(rank)
        places = np.empty((rank, rank), dtype=np.intp)
        places[first, second] = places[second, first] = np.arange(len(first))
        return self.features[:, first] * self.features[:, second], places

    def __call__(self, curvature: Floats) -> Floats:
        return self.of_rows(curvature) + np.eye(self.features.shape[1])

    def of_rows(self, curvature: Floats) -> Floats:
        """Fᵀ W F alone."""
        size, rank = self.features.shape
        if curvature.ndim == 1:
            head = self.features[:_BLOCK_ROWS]
            precision = (head.T * curvature[:_BLOCK_ROWS]) @ head
            for start in range(_BLOCK_ROWS, size, _BLOCK_ROWS):
                block = self.features[start : start + _BLOCK_ROWS]
                precision += (block.T * curvature[start : start + _BLOCK_ROWS]) @ block
            return precision
        if len(curvature) < 4 or size * rank**2 > _MOST_PAIR_ELEMENTS:
            return np.array([self.of_rows(row) for row in curvature])
        # One large product is much faster than a stack of small ones.
        products, places = self._pairs
        return (curvature @ products)[:, places]

    def __reduce__(self) -> tuple[type["Gram"], tuple[Floats]]:
        return Gram, (self.features,)


def solve(
    features: Floats,
    offset: Floats,
    likelihood: Likelihood,
    start: Floats,
    gram: Gram | None = None,
) -> Posterior:
    """Find the mode of Ψ(z) = log p(counts | λ) − z² / 2 by Newton steps with a line search."""
    gram = gram or Gram(features)
    weights = start
    log_rate = offset + weights @ features.T
    terms = likelihood.terms(log_rate)
    height = terms.value - 0.5 * np.vecdot(weights, weights)
    previous = np.inf
    for _ in range(_MAX_STEPS):
        gradient = terms.score @ features - weights
        precision, step, log_determinant, at_maximum = _newton_step(gram, terms.curvature, gradient)
        decrement = np.vecdot(gradient, step)
        solved = (decrement < _SOLVED) | (np.maximum(decrement, previous) < _NEARLY_SOLVED)
        if solved.all():
            break
        previous = decrement
        floor = height - _ROUNDING_SLACK * (1 + 1e-6 * abs(height))
        for _ in range(_MAX_HALVINGS):
            trial = weights + step
            log_rate = offset + trial @ features.T
            terms = likelihood.terms(log_rate)
            height = terms.value - 0.5 * np.vecdot(trial, trial)
            accepted = height >= floor
            if accepted.all():
                break
            step = step * np.where(accepted, 1.0, 0.5)[..., None]
        weights = trial
    evidence = height - 0.5 * log_determinant
    return Posterior(weights, log_rate, terms, precision, evidence, solved & at_maximum)


def start_near(features: Floats, offset: Floats, log_rate: Floats, weight: Floats) -> Floats:
    """Weights whose log-rates follow ``log_rate``, by weighted ridge regression."""
    pull = (weight * (log_rate - offset)) @ features
    start = _newton_step(Gram(features), weight, pull)[1]
    # Where the weight is small the regression can overshoot, and Newton descends slowly.
    ceiling = max(log_rate.max(), offset.max()) + 3
    while (offset + features @ start).max() > ceiling:
        start = 0.7 * start
    return start


def start_from_counts(features: Floats, offset: Floats, counts: Floats) -> Floats:
    return start_near(features, offset, np.log(counts + 0.5), counts + 0.5)


def _solve_positive(matrix: Floats, vector: Floats) -> tuple[Floats, Floats] | None:
    """The solution and the log determinant, or None if a matrix is not positive definite."""
    if matrix.ndim == 2 and matrix.size:
        # The transpose is the same matrix in LAPACK's order, and the lower form is the faster.
        root, solution, failed = lapack.dposv(matrix.T, vector, lower=True)
        return None if failed else (solution, 2 * np.log(root.diagonal()).sum())
    if matrix.ndim == 3 and len(matrix) == 1 and matrix.size:
        solved = _solve_positive(matrix[0], vector[0])
        return solved and (solved[0][None], solved[1][None])
    try:
        root = np.linalg.cholesky(matrix)
        solution = np.asarray(np.linalg.solve(matrix, vector[..., None])[..., 0], dtype=float)
    except np.linalg.LinAlgError:
        return None
    return solution, 2 * np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)


def _newton_step(
    gram: Gram, curvature: Floats, gradient: Floats
) -> tuple[Floats, Floats, Floats, Flags | bool]:
    """The precision, the step, the log determinant, and whether Ψ curves down everywhere."""
    if curvature.ndim < gradient.ndim:
        curvature = np.broadcast_to(curvature, (len(gradient), len(curvature)))
    precision = gram(curvature)
    if solution := _solve_positive(precision, gradient):
        return precision, *solution, True
    if gradient.ndim > 1:
        rows = [
            _newton_step(gram, row, slope) for row, slope in zip(curvature, gradient, strict=True)
        ]
        precision, step, log_determinant, at_maximum = map(np.array, zip(*rows, strict=True))
        return precision, step, log_determinant, at_maximum
    # A signal can make W negative. Dropping that part still gives a direction uphill.
    precision = gram(np.maximum(curvature, 0.0))
    precision += 1e-12 * np.diag(precision.diagonal())
    solution = _solve_positive(precision, gradient) or (0 * gradient, np.array(np.inf))
    return precision, *solution, False
