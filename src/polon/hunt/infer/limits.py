"""CLs upper limits from the statistic q̃, without toys."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincc, lambertw, log_ndtr, ndtr, ndtri, pdtrik

from polon._arrays import Flags, Floats, Indices
from polon.hunt.infer.profile import YieldProfile
from polon.hunt.results import Limit

BAND = np.arange(-2.0, 3.0)
# With no more background events under the peak than this, asymptotic limits do not cover.
FEW_EVENTS = 10.0 * 1.01
_TOLERANCE = 1e-3
_MOST_STEPS = 60


def upper_limits(
    observed: YieldProfile | None,
    asimov: YieldProfile,
    *,
    fitted: Floats,
    peak: Floats,
    error: Floats,
    counted: Floats,
    level: float,
) -> list[Limit]:
    """One limit for each row, where CLs = 1 − ``level``.

    ``fitted`` and ``peak`` are the best yield that is not negative and its log-likelihood. The
    asymptotic laws are those of Cowan, Cranmer, Gross and Vitells, Eur. Phys. J. C 71 (2011) 1554.
    Rows with ``counted`` > 0, the counts that one event gives, use Poisson sums instead.
    A search that fails marks its row as not converged in ``asimov``.
    """
    alpha, few = 1 - level, counted > 0
    # A deficit cannot take more than there is.
    most = -asimov.model.bounds[0, :, asimov.place] if asimov.direction < 0 else np.inf

    def solved(start: Floats, base: Floats, sigmas: float | None) -> Floats:
        def exclusion(above: Floats, rows: Indices) -> Floats:
            n_signal = base[rows] + above
            expected = np.maximum(-2 * asimov(n_signal, rows), 1e-12)
            if observed is None or sigmas is not None:
                q, log_cls = None, log_ndtr(sigmas - np.sqrt(expected)) - log_ndtr(sigmas)
            else:
                q = np.maximum(2 * (peak[rows] - observed(n_signal, rows)), 0.0)
                log_cls = _asymptotic_log_cls(q, expected)
            if (some := few[rows]).any():
                signal, seen = (counted[rows] * n_signal)[some], None if q is None else q[some]
                log_cls[some] = _poisson_log_cls(signal, expected[some], seen, sigmas)
            return np.log(np.maximum(log_cls / np.log(alpha), 1e-12))

        return base + _root(exclusion, start, np.maximum(most - base, 1e-9), asimov.converged)

    band, none = [], np.zeros_like(error)
    for sigmas, distance in zip(BAND, ndtri(1 - alpha * ndtr(BAND)) + BAND, strict=True):
        band.append(solved(distance * error, none, sigmas))
        error = band[-1] / distance
    seen = [None] * len(error) if observed is None else solved(band[2], fitted, None).tolist()
    if observed is not None:
        asimov.converged &= observed.converged
    return [
        Limit(each, row[2], tuple(row), level, "poisson" if is_few else "asymptotic")
        for each, row, is_few in zip(seen, np.transpose(band).tolist(), few, strict=True)
    ]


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


def _root(
    function: Callable[[Floats, Indices], Floats], start: Floats, most: Floats, converged: Flags
) -> Floats:
    """The zeros of functions that rise about as the log of their argument, by guarded secants.

    Each value costs a fit. From these starts it takes two or three, and SciPy's bracketing six.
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
        slope, value = np.clip((following - value) / (aim - now), 0.05, 20.0), following
    converged[rows] = False
    return np.exp(position)
