"""The Laplace approximation: the mode of a process under counts, and its evidence.

The log-rates are λ = offset + F z with z ~ N(0, 1), so nothing inverts the covariance F Fᵀ and
a Newton step costs n r².
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from polon._arrays import Floats, Indices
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
# With fewer numbers than this, the calls of NumPy cost more than the arithmetic.
_SMALL = 20_000


@stable_pickle
@dataclass(frozen=True)
class Posterior:
    """The Gaussian approximation at the mode: z ~ N(weights, precision⁻¹)."""

    weights: Floats
    log_rate: Floats
    terms: Terms
    precision: Floats
    log_evidence: float
    """Less the likelihood's constant, which cancels in every ratio."""
    converged: bool

    def covariance_root(self) -> Floats:
        """R with R Rᵀ = precision⁻¹."""
        if self.precision.size == 0:
            return self.precision
        return lapack.dtrtri(lapack.dpotrf(self.precision)[0])[0]


def weighted_square(rows: Floats, weights: Floats) -> Floats:
    """A diag(w) Aᵀ. BLAS takes half the time for a matrix times its own transpose."""
    if rows.size < _SMALL:
        return (rows * weights).dot(rows.T)
    root = rows * np.sqrt(np.maximum(weights, 0.0))
    square = root @ root.T
    if len(negative := np.flatnonzero(weights < 0)):
        root = rows[:, negative] * np.sqrt(-weights[negative])
        square -= root @ root.T
    return square


class Gram:
    """1 + Fᵀ W F for one F and any W. Keep it between solves, to share what batches need."""

    def __init__(self, features: Floats) -> None:
        # Weighting short rows is several times faster along contiguous columns.
        self.features = np.asfortranarray(features) if features.shape[1] < 32 else features

    @cached_property
    def _pairs(self) -> tuple[Floats, Indices]:
        """The product of every two columns, and where each element of the matrix finds its own."""
        rank = self.features.shape[1]
        first, second = np.triu_indices(rank)
        places = np.empty((rank, rank), dtype=np.intp)
        places[first, second] = places[second, first] = np.arange(len(first))
        return self.features[:, first] * self.features[:, second], places

    def __call__(self, curvature: Floats) -> Floats:
        precision, rank = np.ascontiguousarray(self.of_rows(curvature)), self.features.shape[1]
        precision.reshape(*precision.shape[:-2], rank * rank)[..., :: rank + 1] += 1
        return precision

    def of_rows(self, curvature: Floats) -> Floats:
        """Fᵀ W F alone, for one W or for each row of several."""
        size, rank = self.features.shape
        if curvature.ndim == 1 and size <= _BLOCK_ROWS:
            return weighted_square(self.features.T, curvature)
        if curvature.ndim == 1:
            precision = weighted_square(self.features[:_BLOCK_ROWS].T, curvature[:_BLOCK_ROWS])
            for start in range(_BLOCK_ROWS, size, _BLOCK_ROWS):
                rows = slice(start, start + _BLOCK_ROWS)
                precision += weighted_square(self.features[rows].T, curvature[rows])
            return precision
        if len(curvature) < 4 or size * rank**2 > _MOST_PAIR_ELEMENTS:
            return np.array([self.of_rows(row) for row in curvature])
        # One large product is much faster than a stack of small ones.
        products, places = self._pairs
        return (curvature @ products)[:, places]

    def __reduce__(self) -> tuple[type["Gram"], tuple[Floats]]:
        return Gram, (self.features,)


def solve(features: Floats, offset: Floats, likelihood: Likelihood, start: Floats) -> Posterior:
    """Find the mode of Ψ(z) = log p(counts | λ) − z² / 2 by Newton steps with a line search."""
    gram, weights = Gram(features), start
    log_rate = offset + features.dot(weights)
    terms = likelihood.terms(log_rate)
    height = float(terms.value - 0.5 * weights.dot(weights))
    previous = np.inf
    for _ in range(_MAX_STEPS):
        gradient = terms.score.dot(features) - weights
        precision, step, root, at_maximum = _newton_step(gram, terms.curvature, gradient)
        decrement = float(gradient.dot(step))
        if solved := decrement < _SOLVED or max(decrement, previous) < _NEARLY_SOLVED:
            break
        previous = decrement
        floor = height - _ROUNDING_SLACK * (1 + 1e-6 * abs(height))
        for _ in range(_MAX_HALVINGS):
            trial = weights + step
            log_rate = offset + features.dot(trial)
            terms = likelihood.terms(log_rate)
            height = float(terms.value - 0.5 * trial.dot(trial))
            if height >= floor:
                break
            step = 0.5 * step
        weights = trial
    evidence = height - float(np.add.reduce(np.log(root.diagonal())))
    return Posterior(weights, log_rate, terms, precision, evidence, solved and at_maximum)


def start_near(features: Floats, offset: Floats, log_rate: Floats, weight: Floats) -> Floats:
    """Weights whose log-rates follow ``log_rate``, by weighted ridge regression."""
    pull = (weight * (log_rate - offset)).dot(features)
    start = _newton_step(Gram(features), weight, pull)[1]
    # Where the weight is small the regression can overshoot, and Newton descends slowly.
    ceiling = np.maximum.reduce(np.maximum(log_rate, offset)) + 3
    while np.count_nonzero(offset + features.dot(start) > ceiling):
        start = 0.7 * start
    return start


def start_from_counts(features: Floats, offset: Floats, counts: Floats) -> Floats:
    return start_near(features, offset, np.log(counts + 0.5), counts + 0.5)


def _solve_positive(matrix: Floats, vector: Floats) -> tuple[Floats, Floats] | None:
    """The solution and Cholesky's factor, or None if the matrix is not positive definite."""
    if not matrix.size:
        return vector, matrix
    # The transpose is the same matrix in LAPACK's order, and the lower form is the faster.
    root, solution, failed = lapack.dposv(matrix.T, vector, True)
    return None if failed else (solution, root)


def _newton_step(
    gram: Gram, curvature: Floats, gradient: Floats
) -> tuple[Floats, Floats, Floats, bool]:
    """The precision, the step, the precision's factor, and whether Ψ curves down everywhere."""
    precision = gram(curvature)
    if solution := _solve_positive(precision, gradient):
        return precision, *solution, True
    # Rounding can make the precision indefinite. A larger diagonal still gives a direction uphill.
    precision += 1e-12 * np.diag(precision.diagonal())
    solution = _solve_positive(precision, gradient)
    return precision, *(solution or (0 * gradient, np.full_like(precision, np.inf))), False
