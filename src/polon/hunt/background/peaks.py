"""Peaks and dips that the search has found, as components."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import numpy as np

from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component, Effect
from polon.hunt.model.parameters import Parameter
from polon.hunt.shapes.settings import Prior

# A found peak's width is e^θ times the signal's. Wider bumps are left to the background.
WIDENING, _WIDTH_PRIOR = (np.log(0.05), np.log(3.5)), Prior(0.0, 0.5)
# A peak with a greater θ is wider than a misjudged resolution explains.
_WIDER = 0.35
# In widths: how far a found peak may move, and how far its shape's faults reach.
_ROAM, REACH = 2.0, 10.0
# In widths: a found peak this near a mass under test is the signal there.
UNRESOLVED = 1.5


def found_peak(
    signal: Component,
    mass: float,
    n_events: float,
    widening: float,
    channels: Sequence[Channel],
    deepest: float = 0.0,
) -> Component:
    """A peak like the signal, with its mass, width and yield free. The yield keeps its sign.

    ``deepest`` is the dip that takes all of the present background. That may have sunk into it.
    """
    terms = [term.at(mass) for term in signal.terms]
    first, nominal = channels[terms[0].channel], cast(float, terms[0].settings["width"])
    width = max(nominal, first.widths[first.bin_at(mass)] / 2)
    roam = _ROAM * width * np.exp(widening)
    low, high = max(mass - roam, first.edges[0]), min(mass + roam, first.edges[-1])
    start = max(n_events, deepest / 2) or 1.0
    least, most = (0.0, np.inf) if start > 0 else (4 * deepest, 0.0)
    amount = Parameter("n_events", start, 100 * abs(n_events), least, most, spread=-1.0)
    centre = Parameter("mass", mass, width / 2, low, high, spread=width)
    theta = Parameter("widening", widening, 0.3, *WIDENING, _WIDTH_PRIOR, _WIDTH_PRIOR.sigma)
    effects = (Effect(theta, width=math.e - 1),)
    peak = Component("", "found", tuple(terms))
    return peak.changed(n_events=amount, mass=centre, effects=effects, tails=None)


def found_in(fit: Fitted) -> list[Component]:
    """In order of their masses."""
    ordered = (fit.model.components[row] for row in fit.places[0].argsort())
    return [each for each in ordered if each.role == "found"]


def neighbours_of(fit: Fitted, peak: Component) -> list[Component]:
    """The other found peaks within its reach."""
    rows = np.flatnonzero(abs(fit.places[0] - fit[peak.mass]) < REACH * resolution(fit, peak))
    near = (fit.model.components[row] for row in rows)
    return [each for each in near if each.role == "found" and each is not peak]


def widening_of(peak: Component) -> Parameter:
    return peak.terms[0].effects[0].parameter


def nominal_width(fit: Fitted, peak: Component) -> float:
    """The signal's, where a found peak lies."""
    return fit[peak.width] * math.exp(-fit[widening_of(peak)])


def widening_pull(fit: Fitted, peak: Component) -> float:
    """By how many of its errors a found peak is wider than the signal."""
    theta = widening_of(peak)
    return fit[theta] / float(np.linalg.norm(fit.root[fit.model.index[theta]]))


def resolution(fit: Fitted, peak: Component) -> float:
    """A peak's width, or what its bin makes of a narrower one."""
    channel = fit.model.channels[peak.terms[0].channel]
    return max(fit[peak.width], 0.7 * float(channel.widths[channel.bin_at(fit[peak.mass])]))


def is_outermost(fit: Fitted, peak: Component) -> bool:
    """Whether its own tail reaches an end of the range."""
    ends = fit.model.channels[peak.terms[0].channel].edges[[0, -1]]
    return bool(abs(ends - fit[peak.mass]).min() < 3.5 * fit[peak.width])


def is_wide(fit: Fitted, peak: Component) -> bool:
    return fit[widening_of(peak)] > _WIDER


def is_a_shoulder(fit: Fitted, peak: Component) -> bool:
    """Whether it lies at an end of the range, and is a dip, or wide and no clear maximum.

    Then neither its width nor a return of the background tells it from an edge.
    """
    if not is_outermost(fit, peak) or not (is_wide(fit, peak) or fit[peak.n_events] < 0):
        return False
    number = peak.terms[0].channel
    channel, places = fit.model.channels[number], fit[peak.width] * np.array([0, -2, 2])
    density = fit.total(number) * channel.counts.scale / channel.widths
    top, *sides = np.interp(fit[peak.mass] + places, channel.centres, density)
    return bool(top < 1.5 * max(sides))


def are_unresolved(fit: Fitted, first: Component, second: Component) -> bool:
    """Whether two peaks of one category are so close that they are one, of another shape.

    A much weaker one is more likely to be the other's tail.
    """
    if [term.channel for term in first.terms] != [term.channel for term in second.terms]:
        return False
    weak, strong = sorted((first, second), key=lambda each: abs(fit[each.n_events]))
    apart = abs(fit[first.mass] - fit[second.mass])
    if abs(fit[weak.n_events]) < fit[strong.n_events] / 13:
        return apart < 3.5 * resolution(fit, strong)
    narrowest = min(resolution(fit, first), resolution(fit, second))
    return apart < 1.2 * max(narrowest, nominal_width(fit, strong))


def unresolved(fit: Fitted) -> int:
    """The number of such pairs among the found peaks."""
    return sum(are_unresolved(fit, *pair) for pair in pairwise(found_in(fit)))


def overlap(fit: Fitted, first: Component, second: Component) -> bool:
    return abs(fit[first.mass] - fit[second.mass]) < 2.5 * (fit[first.width] + fit[second.width])


def crowded(fit: Fitted) -> set[Component]:
    """The found peaks that overlap with the next one."""
    return {peak for pair in pairwise(found_in(fit)) if overlap(fit, *pair) for peak in pair}
