"""CLs upper limits from the statistic q̃, without toys."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincc, lambertw, log_ndtr, ndtr, ndtri, pdtrik

from polon._arrays import Floats, Indices
from polon.hunt.infer.profile import YieldProfile
from polon.hunt.results import Limit

Statistic = Callable[[Floats, Indices], Floats]
"""q̃ at these yields, in these rows."""

BAND = np.arange(-2.0, 3.0)
# With no more background events under the peak than this, asymptotic limits do not cover.
FEW_EVENTS = 10.0 * 1.01
_TOLERANCE = 1e-3
_MOST_STEPS = 60


class Counted(NamedTuple):
    """How far each row's limit is that of a counting experiment, and not the asymptotic one.

    Attributes:
        weight: The share of Poisson sums in log CLs. It falls from 1 to 0 as the background doubles
            from ``FEW_EVENTS``, so that a limit has no step where the asymptotic laws take over.
        counts: The counts that one signal event gives.
    """

    weight: Floats
    counts: Floats

    def methods(self) -> list[str]:
        return ["poisson" if each else "asymptotic" for each in self.weight]


def expected_limits(
    asimov: Statistic, error: Floats, counted: Counted, level: float, most: Any = np.inf
) -> list[Limit]:
    """For each row, the yields at which CLs = 1 − ``level`` in the quantiles of the band.

    The asymptotic laws are those of Cowan, Cranmer, Gross and Vitells, Eur. Phys. J. C 71 (2011)
    1554. Rows that are ``counted`` use Poisson sums instead. No limit is above ``most``.
    """
    band, none = [], np.zeros_like(error)
    for sigmas, distance in zip(BAND, ndtri(1 - (1 - level) * ndtr(BAND)) + BAND, strict=True):
        exclusion = partial(_exclusion, asimov, sigmas, none, counted, level)
        band.append(_root(exclusion, distance * error, np.maximum(most, 1e-9))[0])
        error = band[-1] / distance
    return [
        Limit(None, row[2], tuple(row), level, method)
        for row, method in zip(np.transpose(band).tolist(), counted.methods(), strict=True)
    ]


def observed_limits(
    profile: YieldProfile,
    asimov: Statistic,
    fitted: Floats,
    peak: Floats,
    expected: Floats,
    counted: Counted,
    level: float,
) -> Floats:
    """For each row, the data's limit. A failure marks its row as not converged in ``profile``.

    ``fitted`` and ``peak`` are the best yield that is not negative and its log-likelihood.
    """

    def observed(n_signal: Floats, rows: Indices) -> Floats:
        return np.maximum(2 * (peak[rows] - profile(n_signal, rows)), 0.0)

    # A deficit cannot take more than there is.
    most = -profile.model.bounds[0, :, profile.place] if profile.direction < 0 else np.inf
    exclusion = partial(_exclusion, asimov, observed, fitted, counted, level)
    above, failed = _root(exclusion, expected, np.maximum(most - fitted, 1e-9))
    profile.converged[failed] = False
    return fitted + above


def _exclusion(
    asimov: Statistic,
    seen: Statistic | float,
    base: Floats,
    counted: Counted,
    level: float,
    above: Floats,
    rows: Indices,
) -> Floats:
    """log(log CLs / log α) at the yields ``base`` + ``above``, which is zero at the limit.

    What was ``seen`` is the data's q̃, or a quantile of the band in standard deviations.
    """
    n_signal = base[rows] + above
    expected = np.maximum(asimov(n_signal, rows), 1e-12)
    if callable(seen):
        q, sigmas = seen(n_signal, rows), None
        log_cls = _asymptotic_log_cls(q, expected)
    else:
        q, sigmas = None, seen
        log_cls = log_ndtr(seen - np.sqrt(expected)) - log_ndtr(seen)
    if (few := counted.weight[rows] > 0).any():
        signal = (counted.counts[rows] * n_signal)[few]
        summed = _poisson_log_cls(signal, expected[few], None if q is None else q[few], sigmas)
        log_cls[few] += counted.weight[rows[few]] * (summed - log_cls[few])
    return np.log(np.maximum(log_cls / np.log(1 - level), 1e-12))


def _asymptotic_log_cls(q: Floats, expected: Floats) -> Floats:
    z, asimov_z = np.sqrt(q), np.sqrt(expected)
    shifted = np.where(z <= asimov_z, z - asimov_z, (q - expected) / (2 * asimov_z))
    return log_ndtr(-shifted - asimov_z) - log_ndtr(-shifted)


def _poisson_log_cls(
    signal: Floats, expected: Floats, q: Floats | None, sigmas: float | None
) -> Floats:
    """CLs = P(N ≤ n | s + b) / P(N ≤ n | b) of the single bin that has the same q̃.

    Its b gives the same Asimov q̃ = 2 (s − b log(1 + s / b)), and its n, which need not be whole,
    the same observed one. For a single bin on a known background this is exact.
    """
    share = np.clip(1 - expected / (2 * signal), 1e-9, 1 - 1e-4)
    ratio = -lambertw(-share * np.exp(-share), -1).real / share - 1
    background = signal / ratio
    total = signal + background
    if q is None:
        count = np.where(np.exp(-background) < ndtr(sigmas), pdtrik(ndtr(sigmas), background), 0.0)
        # The quantile of a count that is not rounded lies half an event above this.
        count = count + np.minimum(0.5, count)
    else:
        depth = np.clip(q / (2 * total), 1e-8, 1 - 1e-12)
        above = total * np.exp(1 + lambertw((depth - 1) / np.e, -1).real)
        count = np.where(q < expected, above, np.maximum((signal - q / 2) / np.log1p(ratio), 0.0))
    chances = np.maximum(gammaincc(count + 1, [total, background]), 1e-300)
    return np.where(chances[0] > 1e-300, np.log(chances[0] / chances[1]), -signal * (1 - share))


def _root(function: Statistic, start: Floats, most: Floats) -> tuple[Floats, Indices]:
    """The zeros of functions that rise about as the log of their argument, by guarded secants.

    Each value costs a fit. This needs two or three of them, where SciPy's bracketing needs six.
    The rows that did not converge are returned too.
    """
    rows, top = np.arange(len(start)), np.log(most + 0 * start)
    position = np.minimum(np.log(start), top)
    low, high = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    value, slope = function(np.exp(position), rows), np.full(len(start), 1.4)
    for _ in range(_MOST_STEPS):
        now = position[rows]
        low[rows] = np.where(value < 0, now, low[rows])
        high[rows] = np.where(value < 0, high[rows], now)
        aim = np.minimum(now - np.clip(value / slope, -3.0, 3.0), top[rows])
        outside = (aim < low[rows]) | (aim > high[rows])
        aim[outside] = (low[rows[outside]] + high[rows[outside]]) / 2
        position[rows] = aim
        moving = abs(aim - now) > _TOLERANCE * np.where(abs(value) < 0.01, 3, 0.1)
        rows, now, aim, value = rows[moving], now[moving], aim[moving], value[moving]
        if not len(rows):
            break
        following = function(np.exp(aim), rows)
        # A steep secant may only span a cliff, and would stop the search early. But above a strong
        # peak the function is that steep, so a narrow bracket lifts the bound.
        steepest = np.maximum(20.0, 5 / (high[rows] - low[rows] + 1e-12))
        slope, value = np.clip((following - value) / (aim - now), 0.05, steepest), following
    return np.exp(position), rows
