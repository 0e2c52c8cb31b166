"""95% CLs upper limits from the asymptotic distribution of q̃.

Cowan, Cranmer, Gross and Vitells, Eur. Phys. J. C 71 (2011) 1554, with the evidence in place of
the profile likelihood.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from polon._arrays import Floats, Indices
from polon.hunt.profile import BestYield, YieldProfile
from polon.hunt.results import Limit

_ALPHA = 0.05
_BAND_SIGMAS = np.arange(-2.0, 3.0)
_TOLERANCE = 1e-4
_MAX_STEPS = 60


def upper_limits(
    profile: YieldProfile, best: BestYield | None, *, floor: bool = True
) -> list[Limit]:
    """One limit for each hypothesis. Without ``best`` the counts are never looked at.

    No exact limit is below the 3 events that leave no trace in 5% of experiments. The asymptotic
    one can be, and ``floor`` raises it.

    A search that fails marks its hypothesis as not converged in ``profile``.
    """
    asimov = profile.asimov()
    null = asimov.null_evidence()

    def asimov_z(n_signal: Floats, rows: Indices) -> Floats:
        return np.sqrt(np.maximum(2 * (null[rows] - asimov.log_evidence(n_signal, rows)), 1e-30))

    band, error = [], asimov.expected_error()
    for target in ndtri(1 - _ALPHA * ndtr(_BAND_SIGMAS)) + _BAND_SIGMAS:
        limit = _root(
            lambda n, rows, target=target: np.log(asimov_z(n, rows) / target),  # type: ignore[misc]
            np.maximum(target * error, 1e-3 * error.max()),
            profile,
        )
        band.append(limit)
        error = limit / target

    visible = sum(templates.sum(axis=1) for templates in profile.templates)
    least = floor * -np.log(_ALPHA) / np.maximum(visible, 1e-300)
    observed: list[float | None] = [None] * profile.size
    if best is not None:
        fitted = np.maximum(best.n_signal, 0.0)
        peak = np.where(best.n_signal > 0, best.log_evidence, best.null_evidence)

        def exclusion(above: Floats, rows: Indices) -> Floats:
            n_signal = fitted[rows] + above
            q = np.maximum(2 * (peak[rows] - profile.log_evidence(n_signal, rows)), 0.0)
            log_cls = _log_cls(np.sqrt(q), asimov_z(n_signal, rows))
            return np.log(np.maximum(log_cls / np.log(_ALPHA), 1e-12))

        observed = np.maximum(fitted + _root(exclusion, band[2], profile), least).tolist()
    rows = np.maximum(band, least).T.tolist()
    return [Limit(seen, row[2], tuple(row)) for seen, row in zip(observed, rows, strict=True)]


def _log_cls(z: Floats, asimov_z: Floats) -> Floats:
    shifted = np.where(z <= asimov_z, z - asimov_z, (z**2 - asimov_z**2) / (2 * asimov_z))
    return log_ndtr(-shifted - asimov_z) - log_ndtr(-shifted)


def _root(
    function: Callable[[Floats, Indices], Floats], start: Floats, profile: YieldProfile
) -> Floats:
    """The zero of functions that rise about as the log of their argument, by guarded secants."""
    position = np.log(start)
    rows = np.arange(len(start))
    low, high = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    value, slope = function(start, rows), np.ones(len(start))
    for _ in range(_MAX_STEPS):
        now = position[rows]
        low[rows] = np.where(value < 0, now, low[rows])
        high[rows] = np.where(value < 0, high[rows], now)
        moving = (abs(value) > _TOLERANCE) & (high[rows] - low[rows] > _TOLERANCE)
        rows, now, value, slope = rows[moving], now[moving], value[moving], slope[moving]
        if not len(rows):
            break
        aim = now - np.clip(value / slope, -5.0, 5.0)
        outside = (aim <= low[rows]) | (aim >= high[rows])
        aim[outside] = (low[rows[outside]] + high[rows[outside]]) / 2
        position[rows] = aim
        following = function(np.exp(aim), rows)
        slope, value = np.clip((following - value) / (aim - now), 0.05, 20.0), following
    profile.converged[rows] = False
    return np.exp(position)
