"""Quantiles and modes of the predictive distributions: a close guess, then an exact search."""

from collections.abc import Callable

import numpy as np
from scipy import special

from polon._arrays import Flags, Floats
from polon.gp.distributions.mixture import Mixture, pmf_decline, tails
from polon.gp.distributions.quadrature import Rows

_LARGEST_COUNT = 1e280
# Counts above 10¹⁴ are found to this relative precision, not to the last unit.
_RESOLUTION = 1e-14
_SECANT_ROUNDS = 10


def quantile(mixture: Mixture, q: Floats) -> Floats:
    """Return the least count whose cdf reaches q, for 0 < q < 1."""
    z = special.ndtri(q)

    def reached(rows: Rows, count: Floats) -> tuple[Flags, Floats]:
        cdf, sf = tails(mixture.take(rows), count, versus=q[rows])
        score = np.copysign(special.ndtri(np.minimum(cdf, sf)), cdf - sf)
        return cdf >= q[rows], score - z[rows]

    return _least_count(reached, _guess_quantile(mixture, z))


def mode(mixture: Mixture) -> Floats:
    """Return the most probable count.

    A Poisson mixture over a unimodal density is unimodal, because the Poisson kernel is totally
    positive. That covers the shifted log-normal and the gamma times log-normal rate, so the first
    decline marks the global mode.
    """

    part = np.exp(mixture.mu - mixture.sigma**2)
    if mixture.dispersion is not None:
        part = np.where(mixture.dispersion < 1, part * (1 - mixture.dispersion), 0.0)
    rate_share = 1 / (1 + (part + mixture.shift + 1) / (mixture.sigma * part) ** 2)
    modes = np.floor(part + mixture.shift + 0.5 * np.fmax(rate_share, 0.0) ** 2)
    # Where the counting noise is this small, the guess is better than rounding lets the search be.
    noisy = np.flatnonzero(np.minimum(modes, _LARGEST_COUNT) < 1e16 * mixture.fano(modes))

    def declines(rows: Rows, count: Floats) -> tuple[Flags, Floats]:
        decline = pmf_decline(mixture.take(noisy[rows]), count)
        return decline > 0, decline

    if noisy.size:
        modes[noisy] = _least_count(declines, modes[noisy])
    return modes


def _guess_quantile(mixture: Mixture, z: Floats) -> Floats:
    """Share z between the rate and the counting noise, in proportion to their variances."""
    mu, sigma, shift, dispersion = mixture
    part = np.exp(mu)
    for _ in range(2):
        rate = part + shift
        ratio = (sigma * part / rate) ** 2 * rate / mixture.fano(rate)
        share = np.where(ratio > 0, 1 / (1 + 1 / ratio), 0.0)
        part = np.exp(mu + sigma * z * np.sqrt(share))
    rate, noise = part + shift, z * np.sqrt(1 - share)
    if dispersion is None:
        return np.ceil(rate + noise * np.sqrt(rate) + (noise**2 - 1 - 2 * share) / 6 - 0.5)
    # Wilson and Hilferty's cube for a gamma law of the same variance.
    third = np.sqrt(dispersion + 1 / rate) / 3
    return np.ceil(rate * (1 + third * (noise - third)) ** 3 - 0.5)


def _least_count(test: Callable[[Rows, Floats], tuple[Flags, Floats]], guess: Floats) -> Floats:
    """Return the least count that passes a monotonic test, or infinity if none does.

    The test also returns a smooth score that crosses zero there. It steers secant steps, while only
    the verdicts narrow the bracket, so a poor score costs time and never accuracy.
    """
    rows = np.arange(guess.size)
    count = np.fmin(np.fmax(guess, 1.0), _LARGEST_COUNT)
    previous = count - np.maximum(1.0, np.floor(1e-9 * count))
    passed, scores = test(np.tile(rows, 2), np.concatenate([previous, count]))
    (previous_passed, passed), (previous_score, score) = (
        passed.reshape(2, -1),
        scores.reshape(2, -1),
    )
    low = np.where(previous_passed, -1.0, np.where(passed, previous, count))
    high = np.where(previous_passed, previous, np.where(passed, count, np.inf))
    result = np.empty(guess.size)
    rounds = 0
    while True:
        result[rows] = high
        step = np.maximum(1.0, np.floor(_RESOLUTION * low))
        todo = (high - low > 1.5 * step) & (low < _LARGEST_COUNT)
        if not todo.any():
            return result
        # The scores are closer to linear in the logarithm of the count.
        span = np.log1p((count - previous) / (previous + 1))
        secant = count + (count + 1) * np.expm1(span * score / (previous_score - score))
        middle = np.where(high > 4 * (low + 2), np.sqrt(low + 2) * np.sqrt(high), (low + high) / 2)
        fallback = np.where(np.isinf(high), (low + 2) ** (1 + rounds / 8) * 2, middle)
        rounds += 1
        trusted = (secant >= low - step) & (secant <= high + step) & np.isfinite(secant)
        trusted &= rounds <= _SECANT_ROUNDS or rounds % 3 == 0
        trial = np.clip(np.ceil(np.where(trusted, secant, fallback)), low + step, high - step)
        rows, low, high = rows[todo], low[todo], high[todo]
        previous, previous_score = count[todo], score[todo]
        count = np.minimum(trial[todo], _LARGEST_COUNT)
        passed, score = test(rows, count)
        low, high = np.where(passed, low, count), np.where(passed, count, high)
