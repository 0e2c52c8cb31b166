"""The maximum of a model's likelihood over all that is not held, for a batch of points at once."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from polon._arrays import Flags, Floats, Indices
from polon.hunt.model.likelihood import Model

Expansion = tuple[Floats, Floats, Floats]
Penalty = Callable[[Floats, Indices], Expansion]
"""A term of the parameters, not of the latent weights, that is added to the log-likelihood."""
Solver = Callable[[Floats, Floats, Floats, Flags], Floats]


class Effort(NamedTuple):
    """Stop when a step promises less than ``tolerance``. It is taken, so the error is smaller."""

    tolerance: float
    most_steps: int


# A result needs its maximum to about 0.01 errors. A trial of the search needs only a tenth of one.
FULL, ROUGH = Effort(1e-4, 200), Effort(5e-3, 30)
# A fit that runs out of steps has still converged if the next promises less than this: 0.2 errors.
_GOOD_ENOUGH = 0.02
# Steps are damped as if each parameter were known to this many of its reaches. Without that, one
# that the counts hardly measure would leap out of the range in which the model is linear.
_STRIDE = 3.0
# A batch of one channel holds about this many numbers, which stay in the cache. Each further
# channel adds the same overhead to a step, so the batch grows with them, up to 32 MB an array.
_BATCH_ELEMENTS, _MOST_ELEMENTS = 400_000, 4_000_000
# What is added in turn to a unit diagonal, until the matrix is positive definite.
_LIFTS = (0.0, 1e-9, 1e-5, 1e-3, 0.03, 0.3, 3.0, 100.0)
# With more latent weights than this in several channels, solving each channel apart is quicker.
_MANY_WEIGHTS = 150


class Maxima(NamedTuple):
    """For each row the point, and there the log-likelihood, its gradient and negated Hessian."""

    x: Floats
    value: Floats
    gradient: Floats
    hessian: Floats
    converged: Flags


def maximise(
    model: Model,
    start: Floats,
    held: Flags | None = None,
    rows: Indices | None = None,
    *,
    penalty: Penalty | None = None,
    effort: Effort = FULL,
) -> Maxima:
    """Newton's method within bounds. Row i of ``start`` belongs to the model's row ``rows[i]``."""
    start = np.atleast_2d(start)
    rows = np.arange(len(start)) % model.rows if rows is None else rows
    held = np.zeros(model.size, dtype=bool) if held is None else held

    def expand(x: Floats, chosen: Indices) -> Expansion:
        own = model.expand(x, chosen)
        return own if penalty is None else tuple(map(np.add, own, penalty(x, chosen)))  # type: ignore[return-value]

    bins = max(len(placed.segment.channel.used) for placed in model.segments)
    elements = min(_BATCH_ELEMENTS * len(model.channels), _MOST_ELEMENTS)
    size = max(elements // (bins * (len(model.index) + 4) + model.size**2), 4)
    parts = []
    for first in range(0, len(start), size):
        x, chosen = start[first : first + size], rows[first : first + size]
        low, high = np.where(held, x, model.bounds.take(chosen % model.rows, axis=1))
        parts.append(_climb(expand, _within(x, low, high), chosen, low, high, model, effort))
    return parts[0] if len(parts) == 1 else Maxima(*map(np.concatenate, zip(*parts, strict=True)))


def _within(x: Floats, low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(x, low), high)


def _climb(
    expand: Penalty,
    x: Floats,
    rows: Indices,
    low: Floats,
    high: Floats,
    model: Model,
    effort: Effort,
) -> Maxima:
    """Take damped Newton steps, and drop each row from the batch when it has converged.

    A step that gains less than it promised shows which parameters have more curvature than the
    Hessian says, as at a sharp edge. Only those are damped further, so the rest stay quick.
    """
    tolerance, most_steps = effort
    bins = sum(len(channel.used) for channel in model.channels)
    gentle, solve = (_STRIDE * model.reach) ** -2, solver_for(model)
    is_curved = 0 < model.latent[-1].stop < model.size - 1
    value, gradient, hessian = expand(x, rows)
    left, extra, stride = np.arange(len(x)), np.zeros(x.shape), np.ones((len(x), 1))
    done: list[tuple[Any, ...]] = []
    for attempt in range(most_steps):
        step = stride * _newton_step(solve, hessian, gentle + extra, gradient, low - x, high - x)
        fall = (hessian @ step[..., None])[..., 0]
        promised = np.vecdot(step, gradient - fall / 2)
        # A model that misses the counts by Z errors needs less care: an error ε in its
        # log-likelihood changes that Z by only ε / Z.
        slack = np.sqrt(np.maximum(-value - bins, 1.0))
        going = abs(promised) > (tolerance * slack if attempt < most_steps - 1 else np.inf)
        if (remaining := np.count_nonzero(going)) < len(x):
            gap = abs(promised) / slack
            trusted = (gap <= tolerance)[:, None]
            ends = x + trusted * step, value + trusted[:, 0] * promised, gradient - trusted * fall
            found = (*ends, hessian, gap < _GOOD_ENOUGH)
            if not remaining and not done:
                return Maxima(*found)
            over = ~going
            done.append(tuple(each[over] for each in (left, *found)))
            if not remaining:
                break
            left, x, value, gradient, hessian, low, high = (
                each[going] for each in (left, x, value, gradient, hessian, low, high)
            )
            extra, stride, step, fall, promised = (
                each[going] for each in (extra, stride, step, fall, promised)
            )
        trial = _within(x + step, low, high)
        height, slope, curvature = expand(trial, rows[left])
        # Where the process can make up for a change of shape, the valley of the likelihood is
        # curved, and a straight step leaves it. Solving for the process again leads back into it.
        lost = np.flatnonzero((height - value < promised / 4) & np.isfinite(height) & is_curved)
        if len(lost):
            shapes = np.broadcast_to(np.isfinite(model.reach), (len(lost), model.size))
            back = solve(curvature[lost], gentle + extra[lost], slope[lost], shapes)
            helps = np.vecdot(back, slope[lost]) / 2 > (value + promised / 4 - height)[lost] / 2
            if len(lost := lost[helps]):
                trial[lost] += back[helps]
                height[lost], slope[lost], curvature[lost] = expand(trial[lost], rows[left[lost]])
        gained = height - value + 1e-13 * abs(value)
        better, poor = gained > 0, ~(gained > abs(promised) / 4)
        extra, stride = extra / 4, np.where(better[:, None], 1.0, stride / 2)
        if np.count_nonzero(poor):
            # The curvature that the Hessian missed along each parameter, times its step squared.
            missed = np.nan_to_num((gradient - fall - slope) * step)
            culprit = poor[:, None] & (
                missed > np.maximum(missed.max(axis=1, keepdims=True) / 4, 0)
            )
            more = np.minimum(missed, 4 * abs(promised[:, None])) / np.where(
                culprit, step**2 + 1e-300, np.inf
            )
            # Bounds can turn a step downhill. With enough damping they cannot.
            more += (promised < 0)[:, None] * 1e-3 * abs(hessian.diagonal(axis1=1, axis2=2))
            extra = np.where(poor[:, None], 4 * extra + more, extra)
        if np.count_nonzero(better) == len(x):
            x, value, gradient, hessian = trial, height, slope, curvature
        else:
            x, value, gradient, hessian = (each.copy() for each in (x, value, gradient, hessian))
            x[better], value[better] = trial[better], height[better]
            gradient[better], hessian[better] = slope[better], curvature[better]
    places, *parts = map(np.concatenate, zip(*done, strict=True))
    order = places.argsort()
    return Maxima(*(each[order] for each in parts))


def _newton_step(
    solve: Solver, hessian: Floats, damping: Floats, gradient: Floats, low: Floats, high: Floats
) -> Floats:
    """A step between ``low`` and ``high``. It goes uphill even where the likelihood is convex."""
    pinned = ((low >= 0) & (gradient <= 0)) | ((high <= 0) & (gradient >= 0))
    step = solve(hessian, damping, gradient, pinned)
    for _ in range(8):
        beyond = ((step < low) | (step > high)) & ~pinned
        if not np.count_nonzero(beyond):
            return step
        # Only the parameters that reach their bounds first are stopped there. Once the step is
        # solved again, the others may stay within theirs.
        clipped = _within(step, low, high)
        share = np.where(beyond, clipped / np.where(beyond, step, 1.0), np.inf)
        pinned = pinned | (beyond & (share <= 2 * share.min(axis=1, keepdims=True)))
        stopped = clipped * pinned
        rest = gradient - (hessian @ stopped[..., None])[..., 0]
        step = stopped + solve(hessian, damping, rest, pinned)
    return _within(step, low, high)


def solver_for(model: Model) -> Solver:
    """The quicker way to solve this model's Hessians. It takes the arguments of ``_solve``."""
    if len(model.channels) > 1 and model.latent[-1].stop > _MANY_WEIGHTS:
        return _solve if model.blocks is None else partial(_solve_by_channel, model.blocks)
    return _solve


def _solve_by_channel(
    blocks: Indices, hessian: Floats, damping: Floats, gradient: Floats, pinned: Flags
) -> Floats:
    """As ``_solve``, in a time that does not grow as the cube of the number of channels.

    Each channel's weights, with their block A and their coupling B to the parameters, are
    eliminated first. That leaves the parameters with the Schur complement C − Σ Bᵀ A⁻¹ B.
    """
    is_weight = blocks >= 0
    rows, split = len(gradient), np.count_nonzero(is_weight)
    own = np.where(
        is_weight[:, :, None] & is_weight[:, None],
        hessian[:, blocks[:, :, None], blocks[:, None]],
        np.eye(blocks.shape[1]),
    )
    own += damping[:, blocks, None] * np.eye(blocks.shape[1])
    try:
        whitening = np.linalg.inv(np.linalg.cholesky(own))
    except np.linalg.LinAlgError:
        return _solve(hessian, damping, gradient, pinned)
    sides = np.concatenate([hessian[:, blocks, split:], gradient[:, blocks, None]], axis=3)
    whitened = whitening @ (sides * is_weight[..., None])
    stacked = whitened.reshape(rows, blocks.size, -1)
    taken = stacked.swapaxes(1, 2) @ stacked
    of_parameters = _solve(
        hessian[:, split:, split:] - taken[:, :-1, :-1],
        damping[:, split:],
        gradient[:, split:] - taken[:, :-1, -1],
        pinned[:, split:],
    )
    left = whitened[..., -1:] - whitened[..., :-1] @ of_parameters[:, None, :, None]
    of_weights = (whitening.swapaxes(2, 3) @ left)[:, is_weight, 0]
    return np.hstack([of_weights, of_parameters])


def _solve(hessian: Floats, damping: Floats, gradient: Floats, pinned: Flags) -> Floats:
    """(hessian + damping)⁻¹ gradient for each row, with no step in the ``pinned`` parameters."""
    rows, size = gradient.shape
    if not size:
        return gradient
    diagonal = hessian.reshape(rows, -1)[:, :: size + 1] + damping
    scale = ~pinned / np.sqrt(abs(diagonal) + 1e-300)
    matrix = hessian * scale[:, :, None] * scale[:, None, :]
    matrix.reshape(rows, -1)[:, :: size + 1] = 1 + 1e-13
    vector = gradient * scale
    # For small matrices, one call of NumPy's takes less time than a loop over LAPACK's.
    if size < 12 < rows:
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(matrix)
            return scale * np.linalg.solve(matrix, vector[..., None])[..., 0]
    for row in range(rows):
        # Where the likelihood is convex, the diagonal is raised until the step goes uphill.
        for lift in _LIFTS:
            matrix[row].flat[:: size + 1] += lift
            _, solution, failed = lapack.dposv(matrix[row].T, vector[row], True)
            if not failed:
                vector[row] = solution
                break
    return scale * vector
