"""The one test: a signal at a batch of masses, against no signal, with all else profiled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from polon._arrays import Flags, Floats, Indices
from polon.hunt.infer import toys
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.limits import FEW_EVENTS, Statistic, observed_limits
from polon.hunt.infer.maximise import Maxima, maximise
from polon.hunt.infer.profile import EMPTIED, YieldProfile, deepest_deficit, errors_at
from polon.hunt.infer.scores import ScoreTest, Templates
from polon.hunt.infer.significance import signed_z
from polon.hunt.infer.starts import unit_templates
from polon.hunt.model.components import Component
from polon.hunt.model.likelihood import Model
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import Limit
from polon.hunt.search.peaks import found_in

# In log-likelihood. Two fits of one maximum differ by less.
_ROUNDING = 0.01


@dataclass(frozen=True)
class Scales:
    """What a score test says of a signal at each mass, before any fit of it.

    Attributes:
        templates: The counts that one event gives.
        errors: The yield's errors.
        events: The background events under the signal.
        floors: The negative yields that take all of that background away.
        is_low: Whether the counts under the signal are fewer than that background.
    """

    templates: Templates
    errors: Floats
    events: Floats
    floors: Floats
    is_low: Flags

    @classmethod
    def of(cls, test: ScoreTest, templates: Templates) -> "Scales":
        fit, floors = test.fit, deepest_deficit(test.fit, templates)
        surplus = [
            rates @ (channel.counts.values - fit.background(number))
            for number, (channel, rates) in enumerate(
                zip(fit.model.channels, templates, strict=True)
            )
        ]
        return cls(templates, test.error, test.events, floors, np.sum(surplus, axis=0) < 0)

    def where(self, rows: Indices) -> "Scales":
        if len(rows) == len(self.errors):
            return self
        templates = [each[rows] for each in self.templates]
        errors, events, floors = self.errors[rows], self.events[rows], self.floors[rows]
        return Scales(templates, errors, events, floors, self.is_low[rows])


def _of_signals(fit: Fitted) -> dict[Parameter, float]:
    signals = (each for each in fit.model.components if each.role == "signal")
    return {parameter: fit[parameter] for each in signals for parameter in each.parameters}


def score_test(fit: Fitted, signal: Component) -> tuple[ScoreTest, Templates]:
    """The score test of a signal at its fitted mass and shape, on the rest of that fit."""
    templates = unit_templates(fit.model, signal, fit.x)
    others = fit.model.with_components([c for c in fit.model.components if c is not signal])
    return ScoreTest(fit.carried_to(others), templates), templates


@dataclass(frozen=True)
class Hypothesis:
    """The test of a signal against no signal, with one row of the ``model`` for each mass.

    ``best`` has each row's maximum, and the fit without a signal begins at ``start``.

    A test on another model than the search's best has an ``own_asimov``. Given the signal's sign,
    it returns q̃ on that model's Asimov data, which the limits then use. The observed limits count
    with their ``weight``, which is below 1 where a found peak is hardly the signal.
    """

    model: Model
    signal: Component
    best: Maxima
    start: Floats
    scales: Scales
    own_asimov: Callable[[float], Statistic] | None = None
    weight: Floats | float = 1.0

    @classmethod
    def fitted(
        cls,
        fit: Fitted,
        signal: Component,
        scales: Scales | None = None,
        background: Fitted | None = None,
    ) -> "Hypothesis":
        """A batch of one, from a maximum that has been found.

        The signal may have pushed other peaks aside. So the null starts from the ``background``
        to which the signal was added, if that is given.
        """
        best = Maxima(
            fit.x[None], np.array([fit.value]), fit.x[:0], fit.x[:0], np.array([fit.converged])
        )
        start = fit.x
        if background and found_in(background):
            start = background.start_for(fit.model, _of_signals(fit))
        return cls(fit.model, signal, best, start, scales or Scales.of(*score_test(fit, signal)))

    def mended(self) -> "Hypothesis":
        """With every fit that ended below its null made again from there.

        A signal beside other peaks has several maxima, and only those above the null can be best.
        """
        if not len(rows := np.flatnonzero(self.best.value < self.null.value - _ROUNDING)):
            return self
        again = maximise(self.model, self.null.x[rows % len(self.null.x)], rows=rows)
        best = Maxima._make(each.copy() for each in self.best)
        best.x[rows], best.value[rows], best.converged[rows] = again.x, again.value, again.converged
        if best.hessian.size:
            best.gradient[rows], best.hessian[rows] = again.gradient, again.hessian
        return self.changed(best=best)

    def changed(self, **changes: Any) -> "Hypothesis":
        """With these fields replaced, and the same null."""
        changed = replace(self, **changes)
        vars(changed)["null"] = self.null
        return changed

    @cached_property
    def null(self) -> Maxima:
        """The fit without the signal. Only a spurious signal makes it depend on the mass."""
        held = self.model.flags(self.signal.yields)
        spurious = any(e.events is not None for term in self.signal.terms for e in term.effects)
        starts = np.tile(np.where(held, 0.0, self.start), (len(self.best.x) if spurious else 1, 1))
        return maximise(self.model, starts, held)

    @cached_property
    def n_signal(self) -> Floats:
        return self.best.x[:, self.model.flags(self.signal.yields)].sum(axis=1)

    @cached_property
    def z(self) -> Floats:
        """±√q₀, with q₀ = 2 Δ log L against no signal."""
        pairs = zip(2 * (self.best.value - self.null.value), self.n_signal, strict=True)
        return np.array([signed_z(q, n, len(self.signal.yields)) for q, n in pairs])

    @cached_property
    def errors(self) -> Floats:
        """The yields' errors, from the curvature, or the score test for a deficit on few events."""
        own = errors_at(self.model, self.best, self.signal.yields[0])
        is_flat = (self.n_signal < 0) & (self.scales.events < 10 * FEW_EVENTS)
        return np.where(is_flat, self.scales.errors, own)

    @property
    def is_maximum(self) -> Flags:
        """Whether each fit found its maximum. It has not if a yield of zero is clearly better."""
        least = self.null.value - 1e-3 * abs(self.null.value) - 0.1
        return self.best.converged & (self.best.value > least)

    @property
    def converged(self) -> Flags:
        return self.is_maximum & self.null.converged

    @property
    def is_emptied(self) -> Flags:
        """Whether a deficit takes nearly all of the background under the peak.

        On the flank of another peak it may do so where the counts are high, which empties nothing.
        """
        is_deep = (self.n_signal < 0) & (self.n_signal < EMPTIED * self.scales.floors)
        return is_deep & self.scales.is_low

    def fit_at(self, row: int) -> tuple[Fitted, Component]:
        """The maximum of one row, in a model that is no batch, and its signal."""
        model, signal = self.model, self.signal
        if isinstance(signal.terms[0].mass, np.ndarray):
            signal = replace(signal, terms=tuple(term.row(row) for term in signal.terms))
            model = model.with_components([*model.components[:-1], signal])
            floors = {**model.floors, signal.yields[0]: self.scales.floors[row]}
            model = replace(model, floors=floors)
        return Fitted(model, self.best.x[row], float(self.best.value[row])), signal

    def _profile_at(self, row: int) -> YieldProfile:
        fit, signal = self.fit_at(row)
        return YieldProfile(fit.model, signal, fit.x[None])

    def significance(
        self, row: int, calculator: Calculator, sign: float = 1.0
    ) -> tuple[float, float, float | None]:
        """Z, the p-value in the direction of ``sign``, and its error if enough toys gave it."""
        z = float(self.z[row])
        if calculator.kind == "toys" and (
            seen := toys.local_p(self._profile_at(row), z, calculator.toys, sign)
        ):
            return -sign * float(ndtri(seen[0])), *seen
        return z, float(ndtr(-sign * z)), None

    def _bounded_best(self, direction: float) -> tuple[Floats, Floats]:
        """The best yield in this direction, or else zero, and its log-likelihood."""
        fitted = np.maximum(direction * self.n_signal, 0.0)
        return fitted, np.where(fitted > 0, self.best.value, self.null.value)

    def limits(
        self, expected: list[Limit], asimov: Statistic, calculator: Calculator, direction: float
    ) -> list[Limit]:
        """The ``expected`` limits with the observed ones, which are None where a fit failed."""
        profile = YieldProfile(self.model, self.signal, self.best.x, direction)
        asimov = self.own_asimov(direction) if self.own_asimov else asimov
        fitted, peak = self._bounded_best(direction)
        # An empty window has few events, however many were expected.
        events = np.where(self.is_emptied, 0.0, self.scales.events)
        counted = calculator.counted(self.scales.templates, events, direction)
        start = np.array([each.expected for each in expected])
        seen = observed_limits(profile, asimov, fitted, peak, start, counted, calculator.level)
        seen = seen * self.weight
        is_sure = self.converged & profile.converged
        return [
            replace(each, observed=value if sure else None, method=method)
            for each, value, sure, method in zip(
                expected, seen.tolist(), is_sure, counted.methods(), strict=True
            )
        ]

    def limit_from_toys(self, row: int, guess: Limit, calculator: Calculator) -> Limit:
        fitted, peak = self._bounded_best(1.0)
        return toys.limit(self._profile_at(row), guess, fitted[row], peak[row], calculator.toys)


def is_weaker(limit: Limit, other: Limit | None) -> bool:
    """Whether a limit must replace another that is to hold for both. None excludes nothing."""
    if other is None or other.observed is None:
        return other is None
    return limit.observed is None or limit.observed > other.observed
