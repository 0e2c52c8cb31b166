"""The maximum of a model's likelihood over all that is not held, for a batch of points at once."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from polon._arrays import Flags, Floats, Indices
from polon.hunt.model.likelihood import Model

Expansion = tuple[Floats, Floats, Floats]
Penalty = Callable[[Floats, Indices], Expansion]


class Effort(NamedTuple):
    """Stop when a step promises less than ``tolerance``. It is taken, so the error is smaller."""

    tolerance: float
    most_steps: int


FULL, ROUGH = Effort(1e-4, 200), Effort(5e-3, 30)
_GOOD_ENOUGH = 0.02
# Steps are damped as if each parameter were known to this many of its reaches.
_STRIDE = 3.0
_BATCH_ELEMENTS = 400_000
_LIFTS = (0.0, 1e-9, 1e-5, 1e-3, 0.03, 0.3, 3.0, 100.0)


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
    size = max(_BATCH_ELEMENTS // (bins * (len(model.index) + 4) + model.size**2), 4)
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
    """A step that gains less than it promised shows which parameters have more curvature than
    the Hessian says, as at a sharp edge. They are damped by that much, and the rest stay quick.
    """
    tolerance, most_steps = effort
    bins = sum(len(channel.used) for channel in model.channels)
    gentle = (_STRIDE * model.reach) ** -2
    value, gradient, hessian = expand(x, rows)
    left, extra, stride = np.arange(len(x)), np.zeros(x.shape), np.ones((len(x), 1))
    done: list[tuple[Any, ...]] = []
    for attempt in range(most_steps):
        step = stride * _newton_step(hessian, gentle + extra, gradient, low - x, high - x)
        fall = (hessian @ step[..., None])[..., 0]
        promised = np.vecdot(step, gradient - fall / 2)
        # An error ε in the log-likelihood is one of ε / Z in the Z of a misfit, so a gross one
        # needs less care.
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
        gained = height - value + 1e-13 * abs(value)
        better, poor = gained > 0, ~(gained > abs(promised) / 4)
        extra, stride = extra / 4, np.where(better[:, None], 1.0, stride / 2)
        if np.count_nonzero(poor):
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
    hessian: Floats, damping: Floats, gradient: Floats, low: Floats, high: Floats
) -> Floats:
    """A step between ``low`` and ``high``. It goes uphill even where the likelihood is convex."""
    pinned = ((low >= 0) & (gradient <= 0)) | ((high <= 0) & (gradient >= 0))
    step = _solve(hessian, damping, gradient, pinned)
    for _ in range(8):
        beyond = ((step < low) | (step > high)) & ~pinned
        if not np.count_nonzero(beyond):
            return step
        # Only the parameters that reach their bounds first are stopped: the rest may then not.
        clipped = _within(step, low, high)
        share = np.where(beyond, clipped / np.where(beyond, step, 1.0), np.inf)
        pinned = pinned | (beyond & (share <= 2 * share.min(axis=1, keepdims=True)))
        stopped = clipped * pinned
        rest = gradient - (hessian @ stopped[..., None])[..., 0]
        step = stopped + _solve(hessian, damping, rest, pinned)
    return _within(step, low, high)


def _solve(hessian: Floats, damping: Floats, gradient: Floats, pinned: Flags) -> Floats:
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
