"""What a blind analysis would expect: tests on the Asimov data of a background with no found peak.

Asimov data equal their expectation, and their Z and limits are the medians over experiments
(Cowan, Cranmer, Gross and Vitells, Eur. Phys. J. C 71 (2011) 1554).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.limits import Statistic, expected_limits
from polon.hunt.infer.maximise import maximise
from polon.hunt.infer.profile import YieldProfile
from polon.hunt.model.components import Component
from polon.hunt.results import Limit
from polon.hunt.search.peaks import found_in
from polon.hunt.steps.hypothesis import Hypothesis, Scales
from polon.hunt.steps.identity import without


def smooth_part(fit: Fitted) -> Fitted:
    """The fit without the peaks that the search found. Declared ones stay."""
    return without(fit, found_in(fit))


@dataclass(frozen=True)
class Expectation:
    """The expected Z and limits of a signal at a batch of masses.

    Each of the ``parts`` is a background with the signal at some of them, in the order of the rows.
    """

    parts: Sequence[tuple[Fitted, Component]]
    scales: Scales
    direction: float = 1.0

    @classmethod
    def behind(cls, test: Hypothesis, direction: float = 1.0) -> "Expectation":
        """For one mass: on the background under its signal, or without it if that is a deficit."""
        at = test.best.x[0] if test.n_signal[0] > 0 else test.null.x[0]
        return cls([(smooth_part(Fitted(test.model, at)), test.signal)], test.scales, direction)

    @cached_property
    def _profiles(self) -> list[YieldProfile]:
        return [
            YieldProfile.without_signal(fit.model, signal, fit.x, self.direction)
            for fit, signal in self.parts
        ]

    @cached_property
    def _firsts(self) -> Indices:
        return np.cumsum([0, *(fit.model.rows for fit, _ in self.parts)])

    def statistic(self, rows: Indices) -> Statistic:
        """q̃ on the Asimov data, for a batch that consists of these rows."""

        def q(n_signal: Floats, chosen: Indices) -> Floats:
            own, found = rows[chosen], np.empty(len(chosen))
            parts = self._firsts.searchsorted(own, side="right") - 1
            for part in np.unique(parts):
                here = parts == part
                found[here] = -2 * self._profiles[part](
                    n_signal[here], own[here] - self._firsts[part]
                )
            return found

        return q

    def limits(self, calculator: Calculator) -> list[Limit]:
        scales = self.scales
        counted = calculator.counted(scales.templates, scales.events, self.direction)
        most = -scales.floors if self.direction < 0 else np.inf
        asimov = self.statistic(np.arange(len(scales.events)))
        return expected_limits(asimov, scales.errors, counted, calculator.level, most)

    @property
    def converged(self) -> Flags:
        return np.concatenate([each.converged for each in self._profiles])

    def z(self, n_signal: Floats) -> Floats:
        """The median significance of these yields."""
        yields = np.split(n_signal, self._firsts[1:-1])
        return np.concatenate(list(map(_median_z, self._profiles, yields)))


def _median_z(profile: YieldProfile, n_signal: Floats) -> Floats:
    model, signal = profile.model, profile.signal
    x = np.tile(model.constraint.centre, (len(n_signal), 1))
    injected = x.copy()
    injected[:, profile.place] = profile.direction * n_signal
    channels = list(model.channels)
    for term in signal.terms:
        channel = channels[term.channel]
        counts = channel.counts
        values = counts.values + term.events(channel.edges, model.values(injected)) / counts.scale
        channels[term.channel] = channel.counting(
            values if counts.gaussian else np.maximum(values, 0.0)
        )
    null = maximise(replace(model, channels=tuple(channels)), x, model.flags(signal.yields))
    return profile.direction * np.sqrt(np.maximum(-2 * null.value, 0.0))
