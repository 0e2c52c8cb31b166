"""The predictive distributions in mpmath, from textbook formulas and none of polon's.

The integration variable is y = log(rate - shift). The tails are integrated by parts, against the
normal cdf, so they use no incomplete gamma or beta function. Every result is a logarithm.
"""

from itertools import pairwise

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 45


def log_probability(kind, k, mu, sigma, shift=0.0, dispersion=0.0):
    """Return the logarithm of the "pmf", "cdf" or "sf" at k."""
    k, mu, sigma, shift, dispersion = (mp.mpf(x) for x in (k, mu, sigma, shift, dispersion))
    log_pmf = _log_pmf_at_rate(k, dispersion)
    part = max(k - shift, 1)
    step_width = min(mp.sqrt(k + 1 + dispersion * k**2) / part, 1)
    # With sigma = 0 the tails end abruptly at mu, however steep they are there.
    features = [(mp.log(part), step_width), (mu, sigma or step_width * 1e-9)]
    if kind == "pmf":
        if not sigma:
            return log_pmf(mp.exp(mu) + shift)
        constant = mp.log(sigma * mp.sqrt(2 * mp.pi))
        return _log_integral(
            lambda y: log_pmf(mp.exp(y) + shift) - ((y - mu) / sigma) ** 2 / 2 - constant, features
        )

    def log_slope(rate):  # of the sf at a known rate
        return log_pmf(rate) + mp.log((1 + dispersion * k) / (1 + dispersion * rate))

    def log_integrand(y):
        z = (y - mu) * (1 if kind == "cdf" else -1)
        log_step = _log_normal_cdf(z / sigma) if sigma else (0 if z >= 0 else -mp.inf)
        return y + log_slope(mp.exp(y) + shift) + log_step

    result = _log_integral(log_integrand, features)
    if kind == "sf" and shift:
        from_shift = log_probability("sf", k, mp.log(shift), 0)
        result = mp.log(mp.exp(result) + mp.exp(from_shift))
    return result


def _log_pmf_at_rate(k, dispersion):
    constant = -mp.loggamma(k + 1)
    if not dispersion:
        return lambda rate: constant + k * mp.log(rate) - rate
    n = 1 / dispersion
    constant += mp.loggamma(k + n) - mp.loggamma(n)
    return lambda rate: constant + k * mp.log(rate / n) - (k + n) * mp.log1p(rate / n)


def _log_normal_cdf(z):
    if z < -1e6:
        return -z * z / 2 - mp.log(-z * mp.sqrt(2 * mp.pi))
    return mp.log(mp.ncdf(z)) if z < 12 else 0


def _log_integral(log_f, features):
    """Use Gauss-Legendre panels that double in width away from each feature and each peak."""
    finest = min(width for _, width in features) / 4

    def ladder(centre, width):
        rungs = [width * 2**j for j in range(int(mp.log(4000 / width, 2)))]
        return {centre, *(centre + r for r in rungs), *(centre - r for r in rungs)}

    def tabulate(points):
        table.update({y: log_f(y) for y in points - table.keys()})
        return sorted(table)

    table = {}
    edges = tabulate(set().union(*(ladder(centre, width / 4) for centre, width in features)))
    for left, middle, right in zip(edges, edges[1:], edges[2:], strict=False):
        if table[left] < table[middle] >= table[right]:
            tabulate(ladder(_summit(log_f, left, middle, right, finest), finest))
    top = max(table.values())
    total = sum(
        _panel(lambda y: mp.exp(log_f(y) - top), a, b, finest * 1e-13)
        for a, b in pairwise(sorted(table))
        if max(table[a], table[b]) + mp.log((b - a) / finest) > top - 36
    )
    return top + mp.log(total)


def _summit(log_f, left, middle, right, tolerance):
    while right - left > tolerance:
        trial = (middle + (left if middle - left > right - middle else right)) / 2
        if log_f(trial) > log_f(middle):
            middle, trial = trial, middle
        left, right = (trial, right) if trial < middle else (left, trial)
    return middle


_RULES = [np.polynomial.legendre.leggauss(order) for order in (7, 10)]


def _panel(f, a, b, tolerance):
    middle, half = (a + b) / 2, (b - a) / 2
    rough, fine = (
        half * sum(float(w) * f(middle + half * float(x)) for x, w in zip(*rule, strict=True))
        for rule in _RULES
    )
    if abs(fine - rough) < tolerance + 1e-10 * fine:
        return fine
    return _panel(f, a, middle, tolerance) + _panel(f, middle, b, tolerance)
