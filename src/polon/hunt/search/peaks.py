"""Peaks and dips that the search has found, as components."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from polon._arrays import Floats
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component, Effect
from polon.hunt.model.parameters import Parameter, Values
from polon.hunt.model.tails import Tails
from polon.hunt.shapes.settings import Prior

# A found peak's width is e^θ times the signal's. Wider bumps are left to the background.
WIDENING = (math.log(0.05), math.log(3.5))
# Prior standard deviations of logarithms: of the resolution that all peaks share, of a peak's own
# width, of its own share in a category, and of its yield.
STATED_WIDTH, FREE_WIDTH, _OWN_SHARE, _YIELD = 0.2, 0.5, 1.5, 1.0
# In widths: how far a peak can affect its neighbours, and how far it can move in one fit.
REACH, ROAM = 10.0, 1.5


@dataclass(frozen=True, eq=False)
class Found(Component):
    """A peak ``like`` the signal, with its mass and yield free. The yield keeps its sign.

    It has the resolution that all found peaks share, or a width of its own, and it may have tails.
    With categories it is shared out as the signal is, or in its own way, or is in one alone.
    """

    like: Component

    @classmethod
    def at(
        cls,
        like: Component,
        channels: Sequence[Channel],
        mass: float,
        n_events: float,
        *,
        widening: float | None = None,
        only: int | None = None,
        deepest: float = 0.0,
    ) -> "Found":
        """With a ``widening`` it has its own width. ``deepest`` is the lowest yield of a dip."""
        low, high = min(c.edges[0] for c in channels), max(c.edges[-1] for c in channels)
        mass = min(max(mass, low), high)
        terms = [term.at(mass) for term in like.terms]
        terms = terms if only is None else [replace(terms[only], share=1.0)]
        first, nominal = channels[terms[0].channel], cast(float, terms[0].settings["width"])
        width = max(nominal, first.widths[first.bin_at(mass)] / 2)
        roam = ROAM * width * math.exp(max(widening or 0.0, 0.0))
        low, high = max(mass - roam, low), min(mass + roam, high)
        bounds = (0.0, np.inf) if n_events > 0 else (deepest, 0.0)
        reach = 100 * max(abs(n_events), first.counts.scale.min())
        amount = Parameter("n_events", n_events, reach, *bounds, spread=_YIELD, logarithmic=True)
        centre = Parameter("mass", mass, width / 2, low, high, spread=width)
        peak = cls("", "found", tuple(terms), like).changed(n_events=amount, mass=centre)
        return peak if widening is None else peak.with_own_width(widening)

    @property
    def position(self) -> Parameter:
        return cast(Parameter, self.terms[0].mass)

    @property
    def widening(self) -> Parameter:
        return self.terms[0].effects[0].parameter

    @property
    def sign(self) -> float:
        return 1.0 if self.yields[0].high > 0 else -1.0

    @property
    def kind(self) -> str:
        return "peak" if self.sign > 0 else "dip"

    @property
    def has_own_width(self) -> bool:
        return self.widening is not resolution_of(self.like)

    @property
    def has_own_shares(self) -> bool:
        return len(self.terms[0].effects) > 1

    @property
    def is_unshared(self) -> bool:
        """Whether the categories do not share it as they share the signal."""
        return self.has_own_shares or self.only is not None

    @property
    def only(self) -> int | None:
        """The one category of several that it is in, if it is not in all."""
        return self.terms[0].channel if len(self.terms) < len(self.like.terms) else None

    def n_events(self, values: Values) -> Any:
        return sum(term.size(values) for term in self.terms)

    def with_own_width(self, widening: float) -> "Found":
        return self._widened_by(_logarithm("widening", widening, FREE_WIDTH, WIDENING))

    def with_shared_width(self) -> "Found":
        return self._widened_by(resolution_of(self.like))

    def with_tails(self, mass: float, width: float) -> "Found":
        return self.changed(tails=Tails.around(mass, width))

    def with_own_shares(self, events: Floats) -> "Found":
        """Starting in proportion to these. Each category's share is e^θ times an equal one."""
        terms, equal = [], 1 / len(self.terms)
        for term, share in zip(self.terms, abs(events) / (abs(events.sum()) or 1), strict=True):
            theta = _logarithm("share", math.log(share / equal + 1e-3), _OWN_SHARE, (-20.0, 20.0))
            effects = (term.effects[0], Effect(theta, rate=math.e - 1))
            terms.append(replace(term, share=equal, effects=effects))
        return replace(self, terms=tuple(terms))

    def _widened_by(self, theta: Parameter) -> "Found":
        effect = Effect(theta, width=math.e - 1)
        terms = (replace(term, effects=(effect, *term.effects[1:])) for term in self.terms)
        return replace(self, terms=tuple(terms))


def _logarithm(name: str, start: float, sigma: float, bounds: tuple[float, float]) -> Parameter:
    start = min(max(start, bounds[0]), bounds[1])
    return Parameter(name, start, 0.3, *bounds, Prior(0.0, sigma), sigma)


def with_resolution(signal: Component, sigma: float) -> Component:
    """The signal as a pattern for found peaks: with no systematics, but a resolution to share.

    That stays within two sigmas, or a row of ripples could pass for peaks at the price of one.
    """
    theta = _logarithm("resolution", 0.0, sigma, (-2 * sigma, 2 * sigma))
    return signal.changed(effects=(Effect(theta, width=math.e - 1),))


def resolution_of(like: Component) -> Parameter:
    return like.terms[0].effects[0].parameter


def found_in(fit: Fitted) -> list[Found]:
    """The fit's found peaks and dips, in order of their masses."""
    ordered = (fit.model.components[row] for row in fit.places[0].argsort())
    return [each for each in ordered if isinstance(each, Found)]


def neighbours_of(fit: Fitted, peak: Component) -> list[Found]:
    """The other found peaks within its reach."""
    rows = np.flatnonzero(abs(fit.places[0] - fit[peak.mass]) < REACH * visible_width(fit, peak))
    near = (fit.model.components[row] for row in rows)
    return [each for each in near if isinstance(each, Found) and each is not peak]


def nominal_width(fit: Fitted, peak: Found) -> float:
    """The signal's width where a found peak lies."""
    return fit[peak.width] * math.exp(-fit[peak.widening])


def visible_width(fit: Fitted, peak: Component) -> float:
    """A peak's width, or what its bin makes of a narrower one."""
    channel = fit.model.channels[peak.terms[0].channel]
    return max(fit[peak.width], 0.7 * float(channel.widths[channel.bin_at(fit[peak.mass])]))


def widening_pull(fit: Fitted, peak: Found) -> float:
    """By how many of its errors a found peak is wider than the signal."""
    return fit[peak.widening] / float(np.linalg.norm(fit.root[fit.model.index[peak.widening]]))


def has_own_shape(fit: Fitted, peak: Found) -> bool:
    """Whether the signal's shape would miscount it: it has tails, or another width, or shares."""
    return peak.tails or peak.is_unshared or abs(widening_pull(fit, peak)) > 2


def strength(fit: Fitted, peak: Found) -> float:
    """Z² / 2 of a peak's yield, with its own shape held and all else free."""
    variations = fit.root[[fit.model.index[each] for each in peak.parameters]]
    variations = variations / (sizes := np.linalg.norm(variations, axis=1))[:, None]
    correlation = variations @ variations.T + 1e-12 * np.eye(len(sizes))
    return float((fit[peak.yields[0]] / sizes[0]) ** 2 * np.linalg.inv(correlation)[0, 0] / 2)
