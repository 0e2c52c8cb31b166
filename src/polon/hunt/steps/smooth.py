"""Stage one: the smoothness with which conclusions are drawn, from all bins or the sidebands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polon._arrays import Flags
from polon.hunt.background.solution import Solution
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.profile import deepest_deficit
from polon.hunt.infer.scores import templates_of
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import Interval
from polon.hunt.search.peaks import ROAM, found_in, visible_width

# A signal that adds less than this to the sidebands' χ² cannot change stage one.
NO_LEAK = 1.0
# In a test, a found peak's width stays within so many of its errors.
_WIDTH_ERRORS = 3.0


def on_sidebands(
    whole: Solution, sidebands: Sequence[Flags], windows: Sequence[Interval]
) -> Solution:
    """The solution with its smoothness tuned again, on the sidebands alone.

    Peaks and structure in the windows keep the values that the fit of all bins gave them.
    """
    fit, held = whole.fit, list[Parameter]()

    def is_inside(mass: float, width: float) -> bool:
        return any(low - 2 * width < mass < high + 2 * width for low, high in windows)

    for each in fit.model.components:
        if each.role == "signal" or is_inside(fit[each.mass], fit[each.width]):
            held += each.parameters
    for transition in fit.model.transitions:
        if is_inside(fit[transition.at], np.exp(fit[transition.log_smear])):
            held += transition.parameters
    start = fit.carried_to(fit.model.using(sidebands))
    return Solution(start, whole.priors, held).refitted().settled()


def for_testing(evident: Solution) -> Solution:
    """The solution on which signals are tested.

    Its background has a little more freedom than the evidence prefers, which trades some
    sensitivity for less bias. Its found peaks have their final bounds.
    """
    found = evident.cautious()
    return found.at(with_test_bounds(found.fit).refitted(found.held))


def with_test_bounds(fit: Fitted) -> Fitted:
    """Bounds that do not depend on where the search first put each peak.

    No peak may take its neighbour's place, or that one's Z would be no more than its own. Nor may
    it widen to cover that place, which would put a cliff into the curve of Z. No dip may take more
    than the background, or it would hide any signal that lies in it.
    """
    model, peaks = fit.model, found_in(fit)
    if not peaks:
        return fit
    floors, ceilings = dict(model.floors), dict(model.ceilings)
    masses = np.array([fit[each.mass] for each in peaks])
    gaps = np.diff(masses, prepend=-np.inf, append=np.inf) / 3
    for peak, mass, below, above in zip(peaks, masses, gaps[:-1], gaps[1:], strict=True):
        reach = ROAM * visible_width(fit, peak)
        floors[peak.position] = mass - min(reach, below)
        ceilings[peak.position] = mass + min(reach, above)
    for widening in {each.widening for each in peaks}:
        reach = _WIDTH_ERRORS * float(np.linalg.norm(fit.root[model.index[widening]]))
        floors[widening] = max(fit[widening] - reach, widening.low)
        ceilings[widening] = min(fit[widening] + reach, widening.high)
    if dips := [each for each in peaks if each.sign < 0]:
        rest = model.with_components([each for each in model.components if each not in dips])
        smooth = fit.carried_to(rest.using([np.ones_like(each.used) for each in model.channels]))
        for each in dips:
            templates = templates_of(smooth.model.channels, each.terms, fit.values)
            floors[each.yields[0]] = float(deepest_deficit(smooth, templates)[0])
    model = replace(model, floors=floors, ceilings=ceilings)
    return replace(fit, model=model, x=np.maximum(fit.x, model.bounds[0, 0]))


def leak(fit: Fitted, signals: Sequence[Component], sidebands: Sequence[Flags]) -> float:
    """The χ² that the signals add to the sidebands."""
    total = 0.0
    for term in (term for each in signals for term in each.terms):
        channel = fit.model.channels[term.channel]
        rate = term.events(channel.edges, fit.values)[0] / channel.counts.scale
        pulls = rate * fit.linearised[term.channel].by_peaks
        total += np.square(pulls[sidebands[term.channel]]).sum()
    return float(total)
