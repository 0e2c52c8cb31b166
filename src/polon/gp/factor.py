"""The covariance matrix as a low-rank product C = F Fᵀ, by pivoted Cholesky decomposition."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from polon._arrays import Floats, Indices
from polon._moved import stable_pickle
from polon.gp.kernels.base import Kernel

_ROUNDING = 16 * np.finfo(float).eps
# Forming all of C pays when it is tiny, or when the rank turns out high and C still fits.
_ALWAYS_DENSE = 100
_HIGH_RANK = 96
_LARGEST_DENSE = 3000


@stable_pickle
@dataclass(frozen=True)
class Factor:
    """``features`` is F. ``residual`` is the largest variance that F Fᵀ leaves out."""

    features: Floats
    pivots: Indices
    residual: float

    def inverse_pivot_rows(self) -> Floats:
        """L⁻¹, where the triangle L is F at the pivots. F at any x is k(x, pivots) L⁻ᵀ."""
        return lapack.dtrtri(self.features[self.pivots], True)[0]


def factorise(
    kernel: Kernel, x: Floats, *, tolerance: float, max_rank: int, jitter: float = 0.0
) -> Factor:
    """Add columns until no variance above ``tolerance`` is left, or there are ``max_rank``."""
    variances = kernel.diagonal(x) + jitter
    tolerance = max(tolerance, _ROUNDING * np.maximum.reduce(variances))
    max_rank = min(max_rank, len(x))
    if len(x) > _ALWAYS_DENSE:
        may_be_dense = len(x) <= min(_LARGEST_DENSE, 3 * max_rank)
        most = min(max_rank, _HIGH_RANK) if may_be_dense else max_rank
        factor = _by_columns(kernel, x, variances, jitter, tolerance, most)
        if factor.residual <= tolerance or most == max_rank:
            return factor
    covariance = kernel(x, x)
    if jitter:
        covariance = covariance + jitter * np.eye(len(x))
    # The transpose is the same matrix in LAPACK's order.
    packed, order, rank, _ = lapack.dpstrf(covariance.T, tolerance, True)
    rank, order = min(rank, max_rank), order - 1
    features = np.empty((len(x), rank), order="F")
    features[order] = packed[:, :rank] * (np.arange(len(x))[:, None] >= np.arange(rank))
    left = np.maximum.reduce(variances - np.vecdot(features, features))
    return Factor(features, order[:rank], max(float(left), 0.0))


def _by_columns(
    kernel: Kernel, x: Floats, variances: Floats, jitter: float, tolerance: float, max_rank: int
) -> Factor:
    """The same decomposition in O(n r²), evaluating only the pivots' columns of C."""
    left = variances.copy()
    columns = np.empty((max_rank, len(x)))
    pivots: list[int] = []
    for rank in range(max_rank):
        pivot = int(left.argmax())
        if pivots and left[pivot] <= tolerance:
            break
        column = kernel(x, x[pivot : pivot + 1])[:, 0] - columns[:rank, pivot] @ columns[:rank]
        column[pivots], column[pivot] = 0.0, left[pivot]
        columns[rank] = column / np.sqrt(left[pivot])
        left -= np.square(columns[rank])
        left[pivot] = 0.0
        pivots.append(pivot)
    return Factor(columns[: len(pivots)].T, np.array(pivots), max(float(left.max()), 0.0))
