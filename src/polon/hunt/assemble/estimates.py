"""The signal's fitted quantities, with their errors and profiles."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon.hunt.assemble.budget import ErrorSources
from polon.hunt.infer.fitted import Fitted, Quantity
from polon.hunt.infer.migrad import Minimum
from polon.hunt.infer.profile import parameter_profiles, profile_of
from polon.hunt.model.components import Component, Term
from polon.hunt.model.normalisation import Amounts
from polon.hunt.model.parameters import Parameter, Slot, Values, at_masses
from polon.hunt.results import (
    ErrorBudget,
    Estimate,
    LikelihoodProfile,
    ParameterProfile,
    Pull,
)
from polon.hunt.results.parts import OWN_NAMES

# In errors, where a profile is sampled on each side of the minimum.
_SIGMAS = np.array([0.75, 1.5, 2.25, 3.0])


@dataclass(frozen=True)
class Estimates:
    """The estimates of one signal. ``expected`` gives its yield at a signal strength of 1."""

    minimum: Minimum
    signal: Component
    expected: Amounts | None

    @property
    def fit(self) -> Fitted:
        return self.minimum.fit

    @cached_property
    def n_signal(self) -> Estimate:
        first, *others = self.signal.yields
        if others:
            return self.minimum.derived(self.signal.n_events, self.signal.yields, minos=True)
        return self.minimum.parameter(first)

    @cached_property
    def mass(self) -> Estimate:
        return self.setting(self.signal.terms[0].mass)

    @cached_property
    def signal_strength(self) -> Estimate | None:
        if not self.expected:
            return None
        if self._unit_moves:
            return self.minimum.derived(self._strength, self.signal.parameters, minos=True)
        return self.n_signal._times(1 / self.expected(self.mass.value))

    @property
    def _unit_moves(self) -> bool:
        """Whether the expected yield follows a free mass, so that μ is no multiple of the yield."""
        return bool(self.expected and self.expected.varies) and not self.mass.fixed

    def _strength(self, values: Values) -> Any:
        return self.signal.n_events(values) / values(self.expected or 1.0, self.signal.mass(values))

    def _width(self, values: Values) -> Any:
        """The width as it was set, before any systematic effect."""
        return values(self.signal.terms[0].settings["width"], self.signal.mass(values))

    def in_category(self, term: Term) -> Estimate:
        """A category's part of the yield."""
        share = self.fit[lambda at: at(term.share, at(term.mass))]
        return self.setting(term.n_events)._times(share)

    def setting(self, slot: Slot) -> Estimate:
        if isinstance(slot, Parameter):
            return self.minimum.parameter(slot)
        if not callable(slot):
            return Estimate(float(slot), 0.0, 0.0, 0.0, fixed=True)
        estimate = self.minimum.derived(
            lambda at: at(slot, self.signal.mass(at)), self.signal.parameters
        )
        mass = self.setting(self.signal.terms[0].mass)
        if estimate.fixed or mass.lower is None or mass.upper is None:
            return estimate
        lower, upper = sorted(
            at_masses(slot, mass.value + e) - estimate.value for e in (mass.lower, mass.upper)
        )
        return replace(estimate, lower=lower, upper=upper)

    def amplitude(self) -> Estimate:
        """The height at the mass, in events per bin of the width found there."""
        signal, channel = self.signal, self.fit.model.channels[0]
        size = channel.widths[channel.bin_at(self.fit[signal.mass])]
        mass, step = self.fit[signal.mass], 1e-3 * self.fit[signal.width]

        def height(values: Values) -> Any:
            edges, total = np.array([mass - step, mass + step]), 0.0
            for term in signal.terms:
                arguments = term.arguments(values) | {"mass": np.full((len(values.x), 1), mass)}
                total = total + values(term.n_events) * values(
                    term.share, mass
                ) * term.shape._table(edges, **arguments)
            return total * size / (2 * step)

        if len(signal.parameters) == 1:
            unit = self.fit.carried_to(self.fit.model, {signal.yields[0]: 1.0})
            return self.n_signal._times(unit[height])
        return self.minimum.derived(height, signal.parameters, minos=True)

    def yield_profile(self) -> LikelihoodProfile | None:
        """The yield's profile over ±3 errors, and down to zero if that is near."""
        total = self.n_signal
        if not total.error or not self.minimum.minuit.merrors:
            return None
        reach = total.value / total.error if 3 < total.value / total.error < 8 else 3.0
        sigmas = np.append(np.linspace(-reach, 0, 6)[:-1], _SIGMAS)
        values, q = profile_of(self.fit, self.signal.n_events, self.signal.yields, sigmas)
        order = np.argsort(values := np.append(values, total.value))
        return LikelihoodProfile(values[order], np.append(q, 0.0)[order])

    def profiles(self, of_yield: LikelihoodProfile | None) -> dict[str, ParameterProfile]:
        """The profiles of Minuit's parameters, the mass, the width and the signal strength."""
        if of_yield is None:
            return {}
        fit, first, sigmas = self.fit, self.signal.terms[0], np.append(-_SIGMAS, _SIGMAS)
        whole = self.signal.yields if len(self.signal.yields) == 1 else []
        namesakes = [each for each in self.signal.systematics if each.name in OWN_NAMES]
        chosen = [each for each in self.minimum.shown if each not in (*whole, *namesakes)]
        curves = dict(zip(chosen, parameter_profiles(fit, chosen, sigmas), strict=True))
        found = {each.name: _in_order(*curve, fit[each]) for each, curve in curves.items()}
        found |= {each.name: ParameterProfile(of_yield.n_signal, of_yield.q) for each in whole}
        for name, slot in (("mass", first.mass), ("width", first.settings["width"])):
            if isinstance(slot, Parameter):
                found[name] = found[slot.name]
        if self._unit_moves:
            curve = profile_of(fit, self._strength, self.signal.parameters, sigmas)
            found["signal_strength"] = _in_order(*curve, fit[self._strength])
        elif self.expected:
            strengths = of_yield.n_signal / self.expected(self.mass.value)
            found["signal_strength"] = ParameterProfile(strengths, of_yield.q)
        return found

    @cached_property
    def _sources(self) -> ErrorSources:
        """They use HESSE's covariance, as the errors do. If HESSE failed, Fisher's stands in."""
        shown, covariance = self.minimum.shown, self.minimum.covariance
        if covariance is None:
            return ErrorSources.by_fisher(self.fit, self.signal, shown)
        return ErrorSources(self.fit, self.signal, shown, covariance)

    def pulls(self) -> dict[str, Pull]:
        quantities: dict[str, Quantity] = {}
        if self.expected:
            quantities["signal_strength"] = self._strength
        if not self.mass.fixed:
            quantities["mass"] = self.signal.mass
        if not self.setting(self.signal.terms[0].settings["width"]).fixed:
            quantities["width"] = self._width
        return self._sources.pulls(quantities)

    def yield_budget(self) -> ErrorBudget | None:
        return self._sources.budget(self.signal.n_events, self.n_signal.error)

    def mass_budget(self) -> ErrorBudget | None:
        return self._sources.budget(self.signal.mass, self.mass.error)


def _in_order(values: Floats, q: Floats, best: float) -> ParameterProfile:
    """A profile's points and its minimum, sorted. Points that stopped at one bound count once."""
    values, places = np.unique(np.append(best, values), return_index=True)
    return ParameterProfile(values, np.append(0.0, q)[places])
