"""The probability of counts given log-rates, with the derivatives that Newton's method needs."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import gammaln, xlogy

from polon._arrays import Floats
from polon._moved import stable_pickle

# Keeps every rate, and its square, finite and positive while a line search probes far out.
_LOG_RATE_LIMIT = 200.0


@stable_pickle
class Terms(NamedTuple):
    """Log-likelihood less ``Likelihood.constant``, its slope D and its negated curvature W."""

    value: Floats
    score: Floats
    curvature: Floats


class Likelihood(Protocol):
    """The law of the counts, given one log-rate for each."""

    @property
    def counts(self) -> Floats: ...

    def terms(self, log_rate: Floats) -> Terms: ...

    def curvature_slope(self, log_rate: Floats) -> Floats:
        """dW / d log-rate."""

    def constant(self) -> float:
        """The part of the log-likelihood that ``terms`` leaves out to keep its precision."""


def bounded_exp(log_rate: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(log_rate, -_LOG_RATE_LIMIT), _LOG_RATE_LIMIT))


def half_deviance(counts: Floats, rate: Floats) -> Floats:
    """t log(t / μ) − (t − μ) in each bin, without cancellation at large t."""
    excess = counts - rate
    return counts * np.log1p(np.maximum(excess / rate, -1 + 1e-16)) - excess


@stable_pickle
@dataclass(frozen=True)
class Poisson:
    """counts ~ Poisson(exp(log_rate))."""

    counts: Floats

    def terms(self, log_rate: Floats) -> Terms:
        rate = bounded_exp(log_rate)
        return Terms(-np.add.reduce(half_deviance(self.counts, rate)), self.counts - rate, rate)

    def curvature_slope(self, log_rate: Floats) -> Floats:
        return bounded_exp(log_rate)

    def constant(self) -> float:
        """Σ t log t − t − log t!, by Stirling's series where the terms would cancel."""
        large = np.maximum(self.counts, 1e3)
        series = -0.5 * np.log(2 * np.pi * large) - 1 / (12 * large)
        direct = xlogy(self.counts, self.counts) - self.counts - gammaln(self.counts + 1)
        return float(np.where(self.counts > 1e3, series, direct).sum())
