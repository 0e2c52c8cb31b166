"""The negative-binomial likelihood: at a rate μ, a count has the variance μ + dispersion μ²."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from polon._arrays import Floats, Indices
from polon._moved import stable_pickle
from polon.gp.distributions.counting import Rate, log_pmf
from polon.gp.likelihood import Terms, bounded_exp, half_deviance


@stable_pickle
class Repeats(NamedTuple):
    """Rows grouped into cells, each with one input and one exposure.

    A sum of m counts at one rate is negative binomial with 1/m of the dispersion, so the solver
    needs only the cells' totals. The dispersion also needs the tally of counts within each cell.
    """

    point: Indices
    """The distinct input of each cell."""
    log_share: Floats
    """The logarithm of each cell's share of the exposure at its input."""
    total: Floats
    rows: Floats
    tally_cell: Indices
    tally_count: Floats
    tally_rows: Floats


@stable_pickle
@dataclass(frozen=True)
class NegativeBinomial:
    """``counts`` and the log-rates are sums over all the rows at each distinct input."""

    counts: Floats
    repeats: Repeats
    dispersion: float

    def _cells(self, log_rate: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each cell's mean M, its size R = rows / dispersion, p = M / (M + R) and q = 1 − p."""
        mean = bounded_exp(log_rate[self.repeats.point] + self.repeats.log_share)
        size = self.repeats.rows / self.dispersion
        return mean, size, mean / (mean + size), size / (mean + size)

    def _by_point(self, values: Floats) -> Floats:
        return np.bincount(self.repeats.point, values).astype(float, copy=False)

    def terms(self, log_rate: Floats) -> Terms:
        mean, size, p, q = self._cells(log_rate)
        total = self.repeats.total
        trials = total + size
        deviance = half_deviance(total, trials * p) + half_deviance(size, trials * q)
        score, curvature = (total - mean) * q, trials * p * q
        return Terms(-deviance.sum(), self._by_point(score), self._by_point(curvature))

    def curvature_slope(self, log_rate: Floats) -> Floats:
        _, size, p, q = self._cells(log_rate)
        return self._by_point((self.repeats.total + size) * p * q * (q - p))

    def constant(self) -> float:
        """The log-likelihood of the original rows, were each cell's rate its mean count."""
        return self._constant

    @cached_property
    def _constant(self) -> float:
        repeats = self.repeats
        mean = np.maximum(repeats.total / repeats.rows, 1e-300)[repeats.tally_cell]
        rate = Rate(mean, np.log(mean), mean - repeats.tally_count)
        with np.errstate(all="ignore"):
            each = log_pmf(repeats.tally_count, rate, np.array(self.dispersion))
        return float(repeats.tally_rows @ each)

    def by_log_dispersion(self, log_rate: Floats) -> Terms:
        """The derivatives of the whole log-likelihood, of D and of W, at fixed log-rates."""
        repeats = self.repeats
        mean, size, p, q = self._cells(log_rate)
        score = (mean - repeats.total) * p * q
        curvature = (repeats.total + size) * p * q * (q - p) - mean * q * q

        count, rate = repeats.tally_count, (mean / repeats.rows)[repeats.tally_cell]
        shape = 1 / self.dispersion
        pull = (count - rate) / (shape + rate)
        each = pull - np.log1p(np.maximum(pull, -1 + 1e-16))
        each += _digamma_less_log(np.array(shape)) - _digamma_less_log(count + shape)
        value = shape * (repeats.tally_rows @ each)
        return Terms(value, self._by_point(score), self._by_point(curvature))


def _digamma_less_log(x: Floats) -> Floats:
    """ψ(x) − log x, by its asymptotic series where the two would cancel."""
    w = 1 / (x * x)
    series = -0.5 / x - w * (1 / 12 - w * (1 / 120 - w / 252))
    return np.where(x > 50, series, digamma(x) - np.log(x))
