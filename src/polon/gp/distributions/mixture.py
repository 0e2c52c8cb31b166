"""Probabilities of a count whose rate is exp(mu + sigma z) + shift, integrated over normal z.

The integrand is the product of two factors: the normal density, and the probability of the count
at that rate, which peaks (or, for a tail, steps) where the rate equals the count. Either can be
narrower than the other by many orders of magnitude. Gauss-Hermite rules take the integrals that
are certain to have one peak; adaptive panels take the rest, and those on which the rules disagree.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.distributions import counting, quadrature
from polon.gp.distributions.counting import Rate
from polon.gp.distributions.quadrature import Integrand, Rows

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_LARGEST_LOG_RATE = 690.0
_LOG_UNDERFLOW = -746.0
# Beyond these the integrand has a cliff that two Gauss-Hermite rules could both miss.
_HERMITE_LARGEST_LOG_WIDTH = 0.8
_HERMITE_STEEPEST_STEP = 8.0
# A comparison is decided once the error is this small a part of the margin, and small in itself.
_PART_OF_MARGIN = 0.01
_ROUGHEST_ERROR = 1e-3


class Mixture(NamedTuple):
    """The parameters of several distributions, as flat arrays. No dispersion means Poisson."""

    mu: Floats
    sigma: Floats
    shift: Floats
    dispersion: Floats | None

    def take(self, rows: Rows | Flags | slice) -> "Mixture":
        dispersion = None if self.dispersion is None else self.dispersion[rows]
        return Mixture(self.mu[rows], self.sigma[rows], self.shift[rows], dispersion)

    def fano(self, rate: Floats) -> Floats | float:
        """Return the count's variance over its mean at a known rate."""
        return 1.0 if self.dispersion is None else 1 + self.dispersion * rate


def log_pmf(mixture: Mixture, count: Floats) -> Floats:
    """Return log P(count)."""
    integrals = _Integrals(mixture, count)

    def integrand(rows: Rows, t: Floats) -> tuple[Floats, None]:
        log_normal, k, rate, dispersion = integrals.at(rows, t)
        return log_normal + counting.log_pmf(k, rate, dispersion), None

    return np.minimum(integrals.solve(integrand)[0], 0.0)


def pmf_decline(mixture: Mixture, count: Floats) -> Floats:
    """Return (count + 1) (1 - P(count + 1) / P(count)), just well enough to be sure of its sign."""
    integrals = _Integrals(mixture, count)

    def integrand(rows: Rows, t: Floats) -> tuple[Floats, Floats]:
        log_normal, k, rate, dispersion = integrals.at(rows, t)
        decline = 1 - rate.excess
        if dispersion is not None:
            decline = (decline + dispersion * rate.value) / (1 + dispersion * rate.value)
        return log_normal + counting.log_pmf(k, rate, dispersion), decline

    def slack(rows: Rows, log_integral: Floats, decline: Floats, change: Floats) -> Floats:
        return np.where(np.abs(change) < _PART_OF_MARGIN * np.abs(decline), _ROUGHEST_ERROR, 0.0)

    return integrals.solve(integrand, slack=slack)[1]


def tails(mixture: Mixture, count: Floats, versus: Floats | None = None) -> tuple[Floats, Floats]:
    """Return P(N ≤ count) and P(N > count); with `versus`, only well enough to compare with it."""
    upper = count + 0.7 >= np.exp(mixture.mu) + mixture.shift
    tail = _tail(mixture, count, upper, versus)
    # Only a small tail gives its complement accurately, and a large dispersion moves the median.
    wrong = tail > 0.9
    if wrong.any():
        upper ^= wrong
        tail[wrong] = _tail(mixture.take(wrong), count[wrong], upper[wrong], None)
    return np.where(upper, 1 - tail, tail), np.where(upper, tail, 1 - tail)


def _tail(mixture: Mixture, count: Floats, upper: Flags, versus: Floats | None) -> Floats:
    integrals = _Integrals(mixture, count)

    def integrand(rows: Rows, t: Floats) -> tuple[Floats, None]:
        log_normal, k, rate, dispersion = integrals.at(rows, t)
        log_tail = np.log(counting.tail(k, rate, dispersion, upper[rows, None]))
        return log_normal + np.maximum(log_tail, 2 * _LOG_UNDERFLOW), None

    def slack(rows: Rows, log_tail: Floats, average: Floats, change: Floats) -> Floats:
        if versus is None:
            return np.zeros(rows.size)
        target = np.where(upper[rows], 1 - versus[rows], versus[rows])
        margin = np.abs(log_tail - np.log(target))
        return np.minimum(_PART_OF_MARGIN * margin, _ROUGHEST_ERROR)

    return np.exp(integrals.solve(integrand, slack=slack, is_tail=True)[0])


class _Integrals:
    """Where the integrands lie, in the variable t = z - origin.

    The origin is the centre of the narrower factor, which keeps that factor free of rounding noise.
    """

    def __init__(self, mixture: Mixture, count: Floats) -> None:
        self.mixture, self.count = mixture, count
        mu, sigma, shift, _ = mixture
        # The "step" is the peak or step of the count's factor; "part" is the rate less the shift.
        part = np.maximum(count - shift, 1.0)
        spread = np.sqrt(count + 1) * np.sqrt(mixture.fano(count))
        self.step_width = np.minimum(spread / part, 1.0) / sigma
        step = (np.log(part) - mu) / sigma
        at_step = self.step_width < 1
        self.origin = np.where(at_step, step, 0.0)
        self.step = step - self.origin
        self.log_part = np.where(at_step, np.log(part), mu)
        self.part = np.where(at_step, part, np.exp(np.minimum(mu, _LARGEST_LOG_RATE)))
        self.excess = self.part - (count - shift)
        self.shifted = bool(shift.any())

    def at(self, rows: Rows, t: Floats) -> tuple[Floats, Floats, Rate, Floats | None]:
        """Return the log normal density, the count, the rate and the dispersion at the points."""
        column = (rows, None)
        count, dispersion = self.count[column], self.mixture.dispersion
        growth = self.mixture.sigma[column] * t
        log_rate = np.minimum(self.log_part[column] + growth, _LARGEST_LOG_RATE)
        rate = np.exp(log_rate)
        if self.shifted:
            shift = self.mixture.shift[column]
            rate += shift
            log_rate = np.where(shift > 0, np.log(rate), log_rate)
        nearby = self.excess[column] + self.part[column] * np.expm1(growth)
        excess = np.where(np.abs(growth) < 0.5, nearby, rate - count)
        z = self.origin[column] + t
        return (
            -0.5 * z * z - _LOG_ROOT_TWO_PI,
            count,
            Rate(rate, log_rate, excess),
            None if dispersion is None else dispersion[column],
        )

    def solve(
        self,
        integrand: Integrand,
        *,
        slack: Callable[[Rows, Floats, Floats, Floats], Floats] | None = None,
        is_tail: bool = False,
    ) -> tuple[Floats, Floats]:
        """Return the logarithms of the integrals, and the averages."""
        centre, steepness, found = self._peak()
        # A tail is flat on one side of its step, so it narrows the integrand less than a peak does.
        width = 1 / np.sqrt(1 + (0.6 * steepness if is_tail else steepness))
        smooth = found & self._has_one_peak()
        smooth &= self.mixture.sigma * width < _HERMITE_LARGEST_LOG_WIDTH
        if is_tail:
            smooth &= steepness < _HERMITE_STEEPEST_STEP
        log_integral, average = np.empty(centre.size), np.empty(centre.size)
        done = np.zeros(centre.size, dtype=bool)
        rows = np.flatnonzero(smooth)
        log_integral[rows], average[rows], done[rows] = quadrature.gauss_hermite(
            integrand, rows, centre[rows], width[rows], slack
        )
        rows = np.flatnonzero(~done)
        if rows.size:
            log_negligible = _LOG_UNDERFLOW + 16 if is_tail else -np.inf
            log_integral[rows], average[rows] = quadrature.adaptive(
                integrand, rows, self._edges(integrand, rows), log_negligible
            )
        return log_integral, average

    def _peak(self) -> tuple[Floats, Floats, Flags]:
        """Return the pmf integrand's rough peak, the count's curvature there, and success."""
        sigma = self.mixture.sigma
        t = np.zeros(sigma.size)
        for _ in range(3):  # Fisher scoring
            change = self.part * np.expm1(sigma * t)
            part = self.part + change
            rate = np.maximum(part + self.mixture.shift, 1e-308)
            gain = sigma * part / rate / self.mixture.fano(rate)
            steepness = gain * sigma * part
            move = (-gain * (self.excess + change) - self.origin - t) / (1 + steepness)
            t += move / np.maximum(1.0, sigma * np.abs(move))
        return t, steepness, move**2 * (1 + steepness) < 100

    def _has_one_peak(self) -> Flags:
        """Tell where log f is concave, at least for z > 0, the only place for two peaks."""
        mu, sigma, shift, _ = self.mixture
        k = self.count + 1
        return (sigma**2 * (k - shift) < 2) | ((np.exp(mu) + shift) ** 2 >= k * shift)

    def _edges(self, integrand: Integrand, rows: Rows) -> Floats:
        """Return first panels that resolve both factors and cover all of the integral."""
        origin = self.origin[rows, None]
        around_step = self.step[rows, None] + self.step_width[rows, None] * [-40, -8, 0, 8, 40]
        around_step = np.where(np.abs(around_step) < 1e150, around_step, -origin)
        edges = np.concatenate([around_step, np.array([-4.0, 0.0, 4.0]) - origin], axis=1)
        # The integrand is below the normal density, which bounds where it can rival a known value.
        known = integrand(rows, edges)[0].max(axis=1, keepdims=True)
        reach = np.sqrt(70 - 2 * known) * (1 + 1e-12)
        low, high = -reach - origin, reach - origin
        return np.sort(np.concatenate([low, np.clip(edges, low, high), high], axis=1), axis=1)
