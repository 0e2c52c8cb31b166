"""Peaks and dips that the search has found, as components."""

from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import numpy as np

from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component, Effect
from polon.hunt.model.parameters import Parameter
from polon.hunt.settings import Prior

# A found peak's width is e^θ times the signal's. Wider bumps are left to the background.
WIDENING, _WIDTH_PRIOR = (np.log(0.3), np.log(3.5)), Prior(0.0, 0.5)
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
    free = {"n_events": amount, "mass": centre, "effects": (Effect(theta, width=np.e - 1),)}
    return Component("", "found", tuple(terms)).changed(**free, tails=None)


def found_in(fit: Fitted) -> list[Component]:
    """In order of their masses."""
    peaks = (each for each in fit.model.components if each.role == "found")
    return sorted(peaks, key=lambda each: fit[each.mass])


def widening_of(peak: Component) -> Parameter:
    return peak.terms[0].effects[0].parameter


def widening_pull(fit: Fitted, peak: Component) -> float:
    """By how many of its errors a found peak is wider than the signal."""
    theta = widening_of(peak)
    return fit[theta] / float(np.linalg.norm(fit.root[fit.model.index[theta]]))


def resolution(fit: Fitted, peak: Component) -> float:
    """A peak's width, or what its bin makes of a narrower one."""
    channel = fit.model.channels[peak.terms[0].channel]
    return max(fit[peak.width], 0.7 * float(channel.widths[channel.bin_at(fit[peak.mass])]))


def are_unresolved(fit: Fitted, first: Component, second: Component) -> bool:
    """Whether two peaks of one category are so close that they are one, of another shape."""
    if [term.channel for term in first.terms] != [term.channel for term in second.terms]:
        return False
    weak, strong = sorted((first, second), key=lambda each: abs(fit[each.n_events]))
    apart = abs(fit[first.mass] - fit[second.mass])
    if strong.tails and abs(fit[weak.n_events]) < fit[strong.n_events] / 20:
        return apart < 3 * resolution(fit, strong)
    return apart < 1.2 * min(resolution(fit, first), resolution(fit, second))


def overlap(fit: Fitted, first: Component, second: Component) -> bool:
    return abs(fit[first.mass] - fit[second.mass]) < 2.5 * (fit[first.width] + fit[second.width])


def crowded(fit: Fitted) -> set[Component]:
    """The found peaks that overlap with the next one."""
    return {peak for pair in pairwise(found_in(fit)) if overlap(fit, *pair) for peak in pair}


def kept_in_place(fit: Fitted, peak: Component) -> list[Parameter]:
    """What is held when a peak is tested by taking it out: the shapes of its weaker neighbours.

    One of them would otherwise take its place, and its Z would be no more than that neighbour's.
    """
    weaker = [
        each
        for each in found_in(fit)
        if 0 < fit[each.n_events] * fit[peak.n_events] < fit[peak.n_events] ** 2
        and abs(fit[each.mass] - fit[peak.mass]) < REACH * max(fit[peak.width], fit[each.width])
    ]
    return [p for each in weaker for p in each.parameters if p not in each.yields]
