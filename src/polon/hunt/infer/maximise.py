"""The maximum of a model's likelihood over all that is not held, for a batch of points at once."""

from collections.abc import Callable
from typing import NamedTuple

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
        low, high = np.where(held, x, model.bounds[:, chosen % model.rows])
        parts.append(_climb(expand, np.clip(x, low, high), chosen, low, high, model, effort))
    return parts[0] if len(parts) == 1 else Maxima(*map(np.concatenate, zip(*parts, strict=True)))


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
    gentle = (_STRIDE * model.reach) ** -2
    done = Maxima(x, *expand(x, rows), np.zeros(len(x), dtype=bool))
    x, value, gradient, hessian, _ = done
    left, extra, stride = np.arange(len(x)), np.zeros_like(x), np.ones((len(x), 1))
    for attempt in range(most_steps):
        step = stride * _newton_step(hessian, gentle + extra, gradient, low - x, high - x)
        fall = (hessian @ step[..., None])[..., 0]
        promised = np.vecdot(step, gradient - fall / 2)
        last = attempt == most_steps - 1
        over = ~(promised > tolerance) | last
        if over.any():
            trusted = (abs(promised) <= tolerance)[:, None]
            ends = x + trusted * step, value + trusted[:, 0] * promised, gradient - trusted * fall
            for whole, part in zip(
                done, (*ends, hessian, abs(promised) < _GOOD_ENOUGH), strict=True
            ):
                whole[left[over]] = part[over]
            if over.all():
                break
            state = (
                left,
                x,
                value,
                gradient,
                hessian,
                low,
                high,
                extra,
                stride,
                step,
                fall,
                promised,
            )
            left, x, value, gradient, hessian, low, high, extra, stride, step, fall, promised = (
                each[~over] for each in state
            )
        trial = np.clip(x + step, low, high)
        height, slope, curvature = expand(trial, rows[left])
        gained = height - value + 1e-13 * abs(value)
        better, poor = gained > 0, ~(gained > promised / 4)
        extra, stride = extra / 4, np.where(better[:, None], 1.0, stride / 2)
        if poor.any():
            missed = np.nan_to_num((gradient - fall - slope) * step)
            culprit = poor[:, None] & (
                missed > np.maximum(missed.max(axis=1, keepdims=True) / 4, 0)
            )
            more = np.minimum(missed, 4 * promised[:, None]) / np.where(culprit, step**2, np.inf)
            extra = np.where(poor[:, None], 4 * extra + more, extra)
        if better.all():
            x, value, gradient, hessian = trial, height, slope, curvature
        else:
            x, value, gradient, hessian = (each.copy() for each in (x, value, gradient, hessian))
            x[better], value[better] = trial[better], height[better]
            gradient[better], hessian[better] = slope[better], curvature[better]
    return done


def _newton_step(
    hessian: Floats, damping: Floats, gradient: Floats, low: Floats, high: Floats
) -> Floats:
    """A step between ``low`` and ``high``. It goes uphill even where the likelihood is convex."""
    pinned = ((low >= 0) & (gradient <= 0)) | ((high <= 0) & (gradient >= 0))
    step = _solve(hessian, damping, gradient, pinned)
    for _ in range(8):
        beyond = ((step < low) | (step > high)) & ~pinned
        if not beyond.any():
            return step
        # Only the parameters that reach their bounds first are stopped: the rest may then not.
        clipped = np.clip(step, low, high)
        share = np.where(beyond, clipped / np.where(beyond, step, 1.0), np.inf)
        pinned = pinned | (beyond & (share <= 2 * share.min(axis=1, keepdims=True)))
        stopped = clipped * pinned
        rest = gradient - (hessian @ stopped[..., None])[..., 0]
        step = stopped + _solve(hessian, damping, rest, pinned)
    return np.clip(step, low, high)


def _solve(hessian: Floats, damping: Floats, gradient: Floats, pinned: Flags) -> Floats:
    rows, size = gradient.shape
    if not size:
        return gradient
    diagonal = hessian.reshape(rows, -1)[:, :: size + 1] + damping
    scale = ~pinned / np.sqrt(abs(diagonal) + 1e-300)
    matrix = hessian * scale[:, :, None] * scale[:, None, :]
    matrix.reshape(rows, -1)[:, :: size + 1] = np.where(pinned | (diagonal >= 0), 1 + 1e-13, -1.0)
    vector = gradient * scale
    if rows == 1:
        _, solution, failed = lapack.dposv(matrix[0].T, vector[0], lower=True)
        if not failed:
            return scale * solution
    else:
        try:
            np.linalg.cholesky(matrix)
            return scale * np.linalg.solve(matrix, vector[..., None])[..., 0]
        except np.linalg.LinAlgError:
            if rows > 8:  # keep the slow way to the few rows that need it
                parts = (np.array_split(a, 4) for a in (hessian, damping, gradient, pinned))
                return np.concatenate(list(map(_solve, *parts)))
    strengths, directions = np.linalg.eigh(np.nan_to_num(matrix))
    along = (vector[:, None] @ directions)[:, 0] / np.maximum(abs(strengths), 1e-13)
    return scale * (directions @ along[..., None])[..., 0]
