"""How free the found peaks are while a signal is tested."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from polon._arrays import Floats
from polon.hunt.background.peaks import UNRESOLVED, found_in, neighbours_of, resolution, widening_of
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.maximise import Maxima, maximise
from polon.hunt.infer.profile import deepest_deficit
from polon.hunt.infer.scores import templates_of
from polon.hunt.model.components import Component
from polon.hunt.model.likelihood import Model
from polon.hunt.model.parameters import Parameter


def with_final_bounds(fit: Fitted) -> Fitted:
    """Bounds that do not depend on where the search first put each peak.

    No dip may take more than the background, or it would hide any signal that lies in it.
    """
    model, peaks = fit.model, found_in(fit)
    if not peaks:
        return fit
    floors, ceilings = dict(model.floors), dict(model.ceilings)
    for each in peaks:
        mass, reach = _mass_of(each), UNRESOLVED * resolution(fit, each)
        floors[mass], ceilings[mass] = fit[mass] - reach, fit[mass] + reach
    if dips := [each for each in peaks if fit[each.n_events] < 0]:
        rest = model.with_components([each for each in model.components if each not in dips])
        smooth = fit.carried_to(rest.using([np.ones_like(each.used) for each in model.channels]))
        for each in dips:
            templates = templates_of(smooth.model.channels, each.terms, fit.values)
            floors[each.yields[0]] = float(deepest_deficit(smooth, templates)[0])
    model = replace(model, floors=floors, ceilings=ceilings)
    return Fitted(model, np.maximum(fit.x, model.bounds[0, 0]))


def kept_clear(model: Model, fit: Fitted, tested: Sequence[Component]) -> Model:
    """The model in which no other found peak can move onto one of ``fit`` that is being tested.

    It would be the signal there. Without this, a peak's Z were no more than its neighbour's.
    """
    floors, ceilings = dict(model.floors), dict(model.ceilings)
    for peak, other in _pairs(model, fit, tested):
        mass, apart = _mass_of(other), fit[other.mass] - fit[peak.mass]
        gap = min(UNRESOLVED * resolution(fit, peak), 0.75 * abs(apart))
        if apart > 0:
            floors[mass] = max(floors.get(mass, mass.low), fit[peak.mass] + gap)
        else:
            ceilings[mass] = min(ceilings.get(mass, mass.high), fit[peak.mass] - gap)
    return replace(model, floors=floors, ceilings=ceilings)


def without_signal(
    model: Model, signal: Component, starts: Floats, fit: Fitted, tested: Sequence[Component]
) -> Maxima:
    """The maximum of each row with no signal, where that stands for these peaks of ``fit``.

    A neighbour that widens to cover both may make a second maximum, so each gets a start.
    """
    held = model.flags(signal.yields)
    starts = np.where(held, 0.0, starts)
    best = maximise(model, starts, held)
    for peak, other in _pairs(model, fit, tested):
        if fit[peak.n_events] * fit[other.n_events] > 0 and not other.tails:
            mass, theta, events = _mass_of(other), widening_of(other), other.yields[0]
            apart, moved = fit[peak.mass] - fit[mass], starts.copy()
            change = (
                apart / 2,
                np.log(np.hypot(1, apart / fit[other.width] / 2)),
                fit[peak.n_events],
            )
            moved[:, [model.index[each] for each in (mass, theta, events)]] += change
            trial = maximise(model, moved, held)
            is_better = trial.value > best.value
            for kept, new in zip(best, trial, strict=True):
                kept[is_better] = new[is_better]
    return best


def _pairs(
    model: Model, fit: Fitted, tested: Sequence[Component]
) -> list[tuple[Component, Component]]:
    pairs = ((each, other) for each in tested for other in neighbours_of(fit, each))
    return [(each, other) for each, other in pairs if other in model.components]


def _mass_of(peak: Component) -> Parameter:
    return cast(Parameter, peak.terms[0].mass)
