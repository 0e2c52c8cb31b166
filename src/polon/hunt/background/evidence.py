"""The evidence for other priors of a channel's background, near the present fit."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from polon._arrays import Flags, Floats, Indices
from polon.hunt.infer.fitted import Fitted, dense, inverse_root
from polon.hunt.model.parameters import Parameter

# A longer spectrum is pooled into about this many cells, which still follow the roughest prior.
_CELLS = 640


class Evidence:
    """Near a fit the likelihood is Gaussian in the process, so the evidence has a closed form.

    With the basis B and the target y in units of each bin's error, and the prior standard
    deviations S,  log E = ½ gᵀ H⁻¹ g − ½ log det H,  where g = S Bᵀ y and H = 1 + S Bᵀ B S. All
    parameters that are not ``held`` are integrated out first.

    A long spectrum is pooled into cells, which are smaller near the ``fine`` masses. A ``jitter``
    is a variance that the process has independently in each bin, so it adds to that bin's error.
    """

    def __init__(
        self,
        fit: Fitted,
        number: int,
        held: Collection[Parameter] = (),
        fine: Sequence[float] = (),
        jitter: float = 0.0,
    ) -> None:
        model, linear = fit.model, fit.linearised[number]
        self.fit, self.number, self.held = fit, number, held
        self.channel = model.channels[number]
        process = self.channel.features @ fit.x[model.latent[number]]
        weight, residual = linear.by_process, linear.residual
        free = np.flatnonzero(~model.flags(held)[linear.columns])
        columns, slopes = linear.columns[free], linear.by_parameters[free]
        if jitter:
            shrink = (1 + jitter * weight**2) ** -0.5
            weight, residual, slopes = weight * shrink, residual * shrink, dense(slopes) * shrink
        constraint = model.constraint
        prior = constraint.precision.diagonal()[columns]
        # With a jitter, no bin can stand for its neighbours.
        starts = np.arange(len(weight)) if jitter else _cell_starts(fit, number, fine)
        self.bins = (starts + np.append(starts[1:], len(weight)) - 1) // 2
        """The bins at which a basis is to be given. Each is the middle of one cell."""
        lengths = np.diff(starts, append=len(weight))
        of_structure = model.flags(p for each in self.channel.structure for p in each.parameters)
        if len(starts) < len(weight) and (rows := of_structure[columns]).any():
            slopes = _levelled(slopes, rows, weight, starts)
        root = inverse_root(
            dense(slopes @ slopes.T) + np.diag(prior + model.faint_precision[columns])
        )
        target = residual + weight * process[self.bins].repeat(lengths)
        self._weights = np.add.reduceat(weight**2, starts)
        if sparse.issparse(slopes):
            cells = sparse.csc_array(
                (weight, np.arange(len(target)), np.append(starts, len(target)))
            )
            self._coupling = root.T @ (slopes @ cells).toarray()
        else:
            self._coupling = root.T @ np.add.reduceat(slopes * weight, starts, axis=1)
        away = (constraint.centre - fit.x)[columns]
        taken = root.T @ (slopes @ target + prior * away)
        self._pull = np.add.reduceat(weight * target, starts) - taken @ self._coupling
        self._ceiling = 2 * float(target @ target + prior @ away**2)

    def in_basis(self, basis: Floats) -> tuple[Floats, Floats]:
        """Bᵀ B and Bᵀ y, for a basis at ``bins``."""
        seen, lost = basis * np.sqrt(self._weights)[:, None], self._coupling @ basis
        gram = seen.T @ seen
        # Rounding must not make the difference indefinite.
        gram.flat[:: len(gram) + 1] *= 1 + 1e-13
        return gram - lost.T @ lost, self._pull @ basis

    def at(self, products: tuple[Floats, Floats], spreads: Floats) -> Floats:
        """The log evidence, less a constant, for each row of prior standard deviations."""
        gram, pull = products
        rows, size = spreads.shape
        # H is bordered by g, so that the last row of its Cholesky factor L is L⁻¹ g. The corner
        # only has to be large enough to keep the matrix positive definite.
        matrix = np.empty((rows, size + 1, size + 1))
        matrix[:, :size, :size] = gram * spreads[:, :, None] * spreads[:, None, :]
        matrix[:, size, :size] = matrix[:, :size, size] = pull * spreads
        matrix[:, size, size] = self._ceiling
        matrix.reshape(rows, -1)[:, :: size + 2] += 1
        try:
            factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            # The fit is so far off that rounding has left nothing. The middle row is the caller's
            # present choice, and is ranked no lower than the others.
            return -np.abs(np.arange(rows) - rows // 2) - 1e300
        log_determinant = np.log(factor.diagonal(axis1=1, axis2=2)[:, :size]).sum(axis=1)
        return 0.5 * np.vecdot(factor[:, size, :size], factor[:, size, :size]) - log_determinant

    def with_gradient(self, features: Floats) -> tuple[float, Floats]:
        """The log evidence of the covariance F Fᵀ at ``bins``, and its gradient by F.

        With the cells' precision W and the weights z = H⁻¹ g at the maximum, the gradient is
        (W y − W F z) zᵀ − W F H⁻¹.
        """
        gram, pull = self.in_basis(features)
        root = inverse_root(gram + np.eye(len(gram)))
        whitened = pull @ root
        weights = root @ whitened
        weighted = features * self._weights[:, None]
        weighted -= self._coupling.T @ (self._coupling @ features)
        gradient = np.outer(self._pull - weighted @ weights, weights) - weighted @ root @ root.T
        return float(whitened @ whitened / 2 + np.linalg.slogdet(root)[1]), gradient


def _levelled(slopes: Any, rows: Flags, weight: Floats, starts: Indices) -> Any:
    """The slopes, with these rows averaged over each cell.

    A basis is constant in each cell. A transition's slopes must be so too, or the steps of the
    basis would tell the two apart where the bins cannot.
    """
    own = dense(slopes[np.flatnonzero(rows)])
    level = np.add.reduceat(own * weight, starts, axis=1)
    level /= np.add.reduceat(weight**2, starts) + 1e-300
    change = level.repeat(np.diff(starts, append=len(weight)), axis=1) * weight - own
    return slopes + sparse.eye_array(len(rows), format="csc")[:, rows] @ sparse.csr_array(change)


def _cell_starts(fit: Fitted, number: int, fine: Sequence[float]) -> Indices:
    """The first bin of each cell. Cells shrink towards the ends, transitions and ``fine``."""
    channel = fit.model.channels[number]
    size = len(channel.used)
    if size <= _CELLS:
        return np.arange(size)
    places = [
        *channel.edges[[0, -1]],
        *(fit[transition.at] for transition in channel.structure),
        *fine,
    ]
    step = -(-size // _CELLS)
    offsets = np.unique(np.geomspace(1, 6 * step, 24).astype(int))
    near = [channel.bin_at(each) + np.concatenate([-offsets, [0], offsets]) for each in places]
    return np.unique(np.clip(np.concatenate([np.arange(0, size, step), *near]), 0, size - 1))
