"""Poisson and negative-binomial probabilities at a known rate, accurate for large counts.

The textbook form ``k log(rate) - rate - log(k!)`` loses seven digits at k = 10⁷. The forms here are
built on the deviance and Stirling's remainder, the approach of Catherine Loader that R uses.
Callers silence floating-point warnings: both branches of a ``where`` are evaluated.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from polon._arrays import Flags, Floats

# At large shapes SciPy's incomplete gamma function cuts its series short, and its beta is slow.
_LARGE_SHAPE = 2000.0
# With one shape above this and the other not large, the beta function is at its gamma limit.
_ENDLESS_SHAPE = 1e20
# At this dispersion the negative binomial is the Poisson law to rounding, and 1/dispersion is safe.
LEAST_DISPERSION = 1e-100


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
    size = _size(dispersion)
    at_count, at_rate = np.log1p(k / size), np.log1p(rate.value / size)
    log_peak += _stirling_remainder(size + k) - _stirling_remainder(size) - 0.5 * at_count
    pull = rate.excess / (size + rate.value)
    deviance = k * _deviance(pull * (size / k), log_ratio + at_count - at_rate)
    deviance += size * _deviance(-pull, at_count - at_rate)
    return np.where(count > 0, log_peak - deviance, -size * at_rate)


def tail(count: Floats, rate: Rate, dispersion: Floats | None, upper: Flags) -> Floats:
    """Return P(N > count) where `upper`, and P(N ≤ count) elsewhere.

    The first is the incomplete gamma function P(shape, rate) or the incomplete beta function
    I_p(shape, size), with shape = count + 1, size = 1 / dispersion and p = rate / (size + rate).
    """
    shape, size, upper, value = np.broadcast_arrays(
        count + 1, np.inf if dispersion is None else _size(dispersion), upper, rate.value
    )
    result = np.empty(shape.shape)
    large = (shape >= _LARGE_SHAPE) & (size >= _LARGE_SHAPE)
    if large.any():
        sizes = None if dispersion is None else size[large]
        result[large] = _temme_tail(shape[large], sizes, rate.excess[large] - 1, upper[large])
    gamma = ~large & (size > _ENDLESS_SHAPE)
    for rows, function in ((gamma & upper, special.gammainc), (gamma & ~upper, special.gammaincc)):
        result[rows] = function(shape[rows], value[rows])
    beta = ~large & ~gamma
    if beta.any():
        result[beta] = _beta_tail(shape[beta], size[beta], value[beta], upper[beta])
    return result


def _temme_tail(shape: Floats, size: Floats | None, excess: Floats, upper: Flags) -> Floats:
    """Temme's uniform expansion to second order, for the incomplete gamma and beta functions.

    With p = shape / (shape + size) and q = 1 - p, the beta variable is p + p q x, the large
    parameter is n = shape q, and the deviance is n η²/2. The gamma function is the case p = 0.
    """
    p: Floats | float = 0.0
    q: Floats | float = 1.0
    # Beyond the limits on x the smaller tail underflows.
    if size is None:
        x = np.clip(excess / shape, -0.9, 3.0)
        deviance = shape * _deviance(x, np.log1p(x))
    else:
        p, q = shape / (shape + size), size / (shape + size)
        x = np.clip(excess / shape / np.maximum(1 + excess / (shape + size), 0.0), -3.0, 3.0)
        x = np.clip(x, -0.9 / q, 0.9 / p)
        deviance = shape * _deviance(q * x, np.log1p(q * x))
        deviance += size * _deviance(-p * x, np.log1p(-p * x))
    n, d, s = shape * q, q - p, p * q
    eta = np.copysign(np.sqrt(2 * deviance / n), x)
    # The closed forms of the coefficients cancel near η = 0, where their Taylor series take over.
    near, u, v = np.abs(x) < 0.02, 1 / x, 1 / eta
    r, t = 1 - s, d * (2 + s)
    c0 = -d / 3 + eta * (r / 12 + eta * (-t / 135 + eta * (r * r / 864 + eta * (r * t / 5670))))
    c0 = np.where(near, c0, u - v)
    c1 = -d * (1 + 23 * s) / 540 + eta * (-r * r / 288 + eta * (r * t / 756))
    c1 = np.where(near, c1, v * v * v - u * (r / 12 - s + u * (d + u)))
    c2_slope = (s * (417 + s * (15 + 139 * s)) - 139) / 51840
    c2 = d * r * (25 + 23 * s) / 6048 + eta * (c2_slope + eta * (r * r * t / 2592))
    remainder = (c0 + (c1 + c2 / n) / n) / np.sqrt(2 * np.pi * n)
    above = x > 0
    smaller = 0.5 * special.erfcx(np.sqrt(deviance)) + np.where(above, remainder, -remainder)
    smaller = np.abs(smaller) * np.exp(-deviance)
    return np.where(above == upper, 1 - smaller, smaller)


def _beta_tail(shape: Floats, size: Floats, rate: Floats, upper: Flags) -> Floats:
    # Only rate / shape matters for an endless shape, on which older SciPy returns NaN.
    scale = np.minimum(_ENDLESS_SHAPE / shape, 1.0)
    shape, rate = shape * scale, rate * scale
    # For two whole arguments SciPy sums a binomial series, which loses as many digits as size has.
    size = np.where(size == np.floor(size), np.nextafter(size, np.inf), size)
    a, b = np.where(upper, shape, size), np.where(upper, size, shape)
    x = np.where(upper, rate, size) / (size + rate)
    complement = np.where(upper, size, rate) / (size + rate)
    # Near 1, x has lost digits that matter. betaincc takes 1 - x instead, but is slower.
    rounded = complement < 1e-3
    result = np.empty(shape.shape)
    result[rounded] = special.betaincc(b[rounded], a[rounded], complement[rounded])
    result[~rounded] = special.betainc(a[~rounded], b[~rounded], x[~rounded])
    return result


def _size(dispersion: Floats) -> Floats:
    return 1 / np.maximum(dispersion, LEAST_DISPERSION)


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
