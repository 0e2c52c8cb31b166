"""Poisson and negative-binomial probabilities at a known rate, accurate for large counts.

The textbook form ``k log(rate) - rate - log(k!)`` loses seven digits at k = 10⁷. The forms here are
built on the deviance, after C. Loader, "Fast and accurate computation of binomial probabilities".
Callers silence floating-point warnings: both branches of a ``where`` are evaluated.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# SciPy's incomplete gamma function cuts its series short when the shape nears 10⁶.
_LARGE_SHAPE = 2000.0
# At this dispersion the negative binomial is the Poisson law to rounding, and 1/dispersion is safe.
_LEAST_DISPERSION = 1e-100


class Rate(NamedTuple):
    """A rate in three forms, since each can be known more exactly than the others imply."""

    value: Floats
    log: Floats
    excess: Floats  # rate - count


def log_pmf(count: Floats, rate: Rate, dispersion: Floats | None) -> Floats:
    """Return log P(count), for the Poisson law if `dispersion` is None."""
    k = np.maximum(count, 1.0)
    log_peak = -0.5 * np.log(2 * np.pi * k) - _stirling_remainder(k)
    log_ratio = rate.log - np.log(k)
    if dispersion is None:
        return np.where(
            count > 0, log_peak - k * _deviance(rate.excess / k, log_ratio), -rate.value
        )
    size = 1 / np.maximum(dispersion, _LEAST_DISPERSION)
    at_count, at_rate = np.log1p(k / size), np.log1p(rate.value / size)
    log_peak += _stirling_remainder(size + k) - _stirling_remainder(size) - 0.5 * at_count
    pull = rate.excess / (size + rate.value)
    deviance = k * _deviance(pull * (size / k), log_ratio + at_count - at_rate)
    deviance += size * _deviance(-pull, at_count - at_rate)
    return np.where(count > 0, log_peak - deviance, -size * at_rate)


def tail(count: Floats, rate: Rate, dispersion: Floats | None, upper: Flags) -> Floats:
    """Return P(N > count) where `upper`, and P(N ≤ count) elsewhere."""
    shape, upper, value, excess = np.broadcast_arrays(count + 1, upper, rate.value, rate.excess - 1)
    if dispersion is None:
        return _gamma_tail(shape, value, excess, upper)
    size = np.broadcast_to(1 / np.maximum(dispersion, _LEAST_DISPERSION), shape.shape)
    return _beta_tail(shape, size, value, excess, upper)


def _gamma_tail(shape: Floats, rate: Floats, excess: Floats, upper: Flags) -> Floats:
    result = np.empty(shape.shape)
    large = shape >= _LARGE_SHAPE
    for rows, function in (
        (~large & upper, special.gammainc),
        (~large & ~upper, special.gammaincc),
    ):
        result[rows] = function(shape[rows], rate[rows])
    if large.any():
        result[large] = _temme_gamma_tail(shape[large], excess[large], upper[large])
    return result


def _temme_gamma_tail(shape: Floats, excess: Floats, upper: Flags) -> Floats:
    """Temme's uniform expansion (DLMF 8.12) to second order in 1/shape."""
    # Beyond these limits the smaller tail underflows.
    x = np.clip(excess / shape, -0.9, 3.0)
    deviance = _deviance(x, np.log1p(x))
    eta = np.copysign(np.sqrt(2 * deviance), x)
    near = np.abs(x) < 0.02
    u, v = 1 / x, 1 / eta
    c0 = -1 / 3 + eta * (1 / 12 + eta * (-2 / 135 + eta * (1 / 864 + eta / 2835)))
    c0 = np.where(near, c0, u - v)
    c1 = -1 / 540 + eta * (-1 / 288 + eta / 378)
    c1 = np.where(near, c1, v * v * v - u * (1 / 12 + u * (1 + u)))
    c2 = 25 / 6048 + eta * (-139 / 51840 + eta / 1296)
    remainder = (c0 + (c1 + c2 / shape) / shape) / np.sqrt(2 * np.pi * shape)
    exponent = shape * deviance
    above = x > 0
    smaller = 0.5 * special.erfcx(np.sqrt(exponent)) + np.where(above, remainder, -remainder)
    smaller *= np.exp(-exponent)
    return np.where(above == upper, 1 - smaller, smaller)


def _beta_tail(shape: Floats, size: Floats, rate: Floats, excess: Floats, upper: Flags) -> Floats:
    # P(N > count) = I_p(shape, size) with p = rate / (size + rate). Pass the smaller of p and 1 - p.
    swap = rate > size
    a, b = np.where(swap, size, shape), np.where(swap, shape, size)
    p = np.minimum(rate, size) / (size + rate)
    result = np.empty(shape.shape)
    for rows, function in ((swap != upper, special.betainc), (swap == upper, special.betaincc)):
        result[rows] = function(a[rows], b[rows], p[rows])
    return result


def _deviance(x: Floats, log1p_x: Floats) -> Floats:
    """Return x - log(1 + x). The caller's logarithm is used only where x is near -1 or large."""
    v = x / (2 + x)
    w = v * v
    series = v * (x - w * (2 / 3 + w * (2 / 5 + w * (2 / 7 + w * (2 / 9 + w * (2 / 11))))))
    return np.where(w < 0.003, series, x - log1p_x)


def _stirling_remainder(n: Floats) -> Floats:
    """Return log(n!) - log(√(2πn) (n/e)ⁿ)."""
    w = 1 / (n * n)
    series = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w / 1680))) / n
    direct = special.gammaln(n + 1) - (n + 0.5) * np.log(n) + n - 0.5 * np.log(2 * np.pi)
    return np.where(n > 20, series, direct)
