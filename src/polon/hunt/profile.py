"""The evidence against the yield of fixed signal templates, for many templates or toys at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon.gp.likelihood import bounded_exp, total_rate
from polon.hunt.channel import Channel, deepest_deficit

# Elements per batch: enough to hide Python's overhead, few enough to stay in the cache.
_BATCH_ELEMENTS = 60_000
_MAX_STEPS = 60
# In units of the squared error.
_YIELD_TOLERANCE = 1e-6


def batches(rows: int, bins: int) -> Iterator[slice]:
    size = max(_BATCH_ELEMENTS // bins, 32 if bins < 10_000 else 1)
    return (slice(start, min(start + size, rows)) for start in range(0, rows, size))


class BestYield(NamedTuple):
    n_signal: Floats
    error: Floats
    log_evidence: Floats
    null_evidence: Floats
    converged: Flags

    @property
    def z(self) -> Floats:
        q = np.maximum(2 * (self.log_evidence - self.null_evidence), 0.0)
        return np.sign(self.n_signal) * np.sqrt(q)


def _profiled(information: Floats, coupling: Floats, precision: Floats) -> Floats:
    """The information on the yield that is left once the background has adapted."""
    response = np.linalg.solve(precision, coupling[..., None])[..., 0]
    return information - np.vecdot(coupling, response)


def _expected_products(channel: Channel, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Fisher's matrix between two yields near zero: with the background free, and frozen."""
    background = channel.background
    share = background / (background + channel.known)
    shared = channel.features * share[:, None]
    precision = channel.gram(background * share)
    frozen = np.einsum("mn,mn,n->m", first, second, share / background)
    response = np.linalg.solve(precision, (second @ shared).T).T
    return frozen - np.vecdot(first @ shared, response), frozen


def expected_information(channel: Channel, templates: Floats) -> Floats:
    """Fisher information on each yield near zero, with the background free."""
    free, frozen = _expected_products(channel, templates, templates)
    return np.maximum(free, 1e-12 * frozen + 1e-300)


def retained_information(channel: Channel, templates: Floats) -> Floats:
    """The share of the information on each yield that survives the background's freedom."""
    free, frozen = _expected_products(channel, templates, templates)
    return np.maximum(free / np.maximum(frozen, 1e-300), 1e-12)


def neighbour_correlations(channel: Channel, templates: Floats) -> Floats:
    """The correlation between the Z of each template and that of the next."""
    root = np.sqrt(expected_information(channel, templates))
    shared = _expected_products(channel, templates[:-1], templates[1:])[0]
    return np.clip(shared / root[:-1] / root[1:], -1.0, 1.0)


def effective_events(channel: Channel, templates: Floats) -> Floats:
    """The background of the counting experiment that is as skewed as each template's test."""
    rate = channel.background + channel.known
    events = np.empty(len(templates))
    for rows in batches(*templates.shape):
        ratio = templates[rows] / rate
        ratio /= np.maximum(ratio.max(axis=-1, keepdims=True), 1e-300)
        square = ratio * ratio
        second, third = square @ rate, np.maximum((square * ratio) @ rate, 1e-300)
        events[rows] = second * np.square(second / third)
    return events


@dataclass
class YieldProfile:
    """Row i of each channel's ``templates`` is the rate of one event of hypothesis i."""

    channels: Sequence[Channel]
    templates: Sequence[Floats]

    def __post_init__(self) -> None:
        self.size = len(self.templates[0])
        self.converged = np.ones(self.size, dtype=bool)
        self._weights = [
            np.broadcast_to(channel.start, (self.size, channel.features.shape[1])).copy()
            for channel in self.channels
        ]

    def asimov(self) -> "YieldProfile":
        return YieldProfile([channel.asimov() for channel in self.channels], self.templates)

    def expected_error(self) -> Floats:
        pairs = zip(self.channels, self.templates, strict=True)
        return np.sum([expected_information(*pair) for pair in pairs], axis=0) ** -0.5

    def null_evidence(self) -> Floats:
        posteriors = [channel.solve() for channel in self.channels]
        for posterior in posteriors:
            self.converged &= posterior.converged
        return np.zeros(self.size) + sum(posterior.log_evidence for posterior in posteriors)

    def log_evidence(self, n_signal: Floats, rows: Indices) -> Floats:
        """The evidence of hypotheses ``rows`` at their yields ``n_signal``."""
        return self._evaluate(n_signal, rows, derivatives=False)[0]

    def _evaluate(self, n_signal: Floats, rows: Indices, *, derivatives: bool) -> Floats:
        """The evidence; then the two terms of its slope, and its curvature."""
        sums = np.zeros((4, len(rows)))
        converged = np.ones(len(rows), dtype=bool)
        for whole, templates, weights in zip(
            self.channels, self.templates, self._weights, strict=True
        ):
            for part in batches(len(rows), templates.shape[1]):
                channel, template = whole.rows(rows[part]), templates[rows[part]]
                signal = n_signal[part, None] * template
                posterior = channel.solve(signal, weights[rows[part]])
                weights[rows[part]] = posterior.weights
                converged[part] &= posterior.converged
                sums[0, part] += posterior.log_evidence
                if not derivatives:
                    continue
                rate = total_rate(bounded_exp(posterior.log_rate), channel.known + signal)
                response = template * rate.by_signal
                relative = response / rate.value
                pulled = channel.counts * relative
                coupling = (pulled * rate.slope / rate.value) @ channel.features
                observed = np.vecdot(pulled, relative)
                free = _profiled(observed, coupling, posterior.precision)
                sums[1:, part] += (
                    pulled.sum(axis=1),
                    response.sum(axis=1),
                    np.maximum(free, 1e-6 * observed),
                )
        self.converged[rows] = converged
        return sums

    def best(self, start: Floats | None = None) -> BestYield:
        """The best yield of each hypothesis, by Newton steps inside a shrinking bracket.

        The steps leave out the slope of the evidence's determinant, which moves the optimum by
        a few hundredths of the error at most and Z by the square of that.
        """
        pairs = zip(self.channels, self.templates, strict=True)
        floor = np.max(
            [np.where(f.any(axis=1), deepest_deficit(f, c.background), -np.inf) for c, f in pairs],
            axis=0,
        )
        low, high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        n_signal = np.zeros(self.size) if start is None else np.maximum(start, floor / 2)
        evidence, error = np.empty(self.size), np.empty(self.size)
        earlier_yield, earlier_slope = np.zeros((2, self.size))
        rows = np.arange(self.size)
        for _ in range(_MAX_STEPS):
            now = n_signal[rows]
            evidence[rows], pulled, paid, information = self._evaluate(now, rows, derivatives=True)
            slope = pulled - paid
            information = np.maximum(information, 1e-100)
            error[rows] = information**-0.5
            # Where a deficit bends the rate the curvature is understated, and steps overshoot.
            overshot = slope * earlier_slope[rows] < 0
            stride = np.where(overshot, earlier_yield[rows] - now, np.inf)
            information = np.maximum(information, (slope - earlier_slope[rows]) / stride)
            earlier_yield[rows], earlier_slope[rows] = now, slope
            low[rows] = np.where(slope > 0, now, low[rows])
            high[rows] = np.where(slope > 0, high[rows], now)
            bottom, top = np.maximum(low[rows], floor[rows]), high[rows]
            gain = abs(slope) * np.minimum(abs(slope) / information, top - bottom)
            # Newton on 1 / pulled, which is exact for a lone event on no background.
            aim = now + slope / information * np.maximum(pulled / np.maximum(paid, 1e-300), 0.5)
            middle = np.where(np.isfinite(low[rows]), (bottom + top) / 2, bottom)
            aim = np.where((aim > bottom) & (aim < top), aim, middle)
            moving = (gain > _YIELD_TOLERANCE) & np.isfinite(aim)
            rows = rows[moving]
            if not len(rows):
                break
            n_signal[rows] = aim[moving]
        self.converged[rows] = False
        return BestYield(n_signal, error, evidence, self.null_evidence(), self.converged.copy())


class ScoreTest:
    """A quick approximation to each template's Z, from one background-only fit.

    It is the score over its error, mapped through the likelihood ratio of the counting
    experiment with the same skewness. It tends to the exact Z as the counts grow.
    """

    def __init__(self, channel: Channel, templates: Floats) -> None:
        self._templates, self._squares = templates, np.square(templates)
        self._retained = retained_information(channel, templates)
        self.events = np.maximum(effective_events(channel, templates), 1e-30)

    def __call__(self, counts: Floats, rate: Floats) -> Floats:
        """Z of each template, given the counts and the rate fitted without signal."""
        score = (counts / rate - 1) @ self._templates.T
        information = self._retained * ((1 / rate) @ self._squares.T) + 1e-300
        gain = np.maximum(score / np.sqrt(information) / np.sqrt(self.events), -1 + 1e-12)
        q = 2 * self.events * ((1 + gain) * np.log1p(gain) - gain)
        return np.sign(score) * np.sqrt(np.maximum(q, 0.0))


def local_maxima(values: Floats) -> Indices:
    """The positions of the local maxima, ends included, highest first."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    found = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return found[np.argsort(-values[found], kind="stable")]
