"""Among many lines, changes far apart are independent, and each is tried on the bins near it."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from polon.hunt.background import structure
from polon.hunt.background.solution import Solution
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.nearby import near
from polon.hunt.model.parameters import Parameter
from polon.hunt.model.transitions import Transition
from polon.hunt.search.edits import Edit, edits_of
from polon.hunt.search.moves import REAL_GAIN, Origin, Proposal, score, surroundings
from polon.hunt.search.peaks import REACH, Found, found_in, visible_width
from polon.hunt.search.space import Space


class Change(NamedTuple):
    """A fit of a part of the spectrum, before and after."""

    before: Fitted
    after: Fitted


class _Trial(NamedTuple):
    mass: float
    reach: float
    key: Hashable
    edit: Edit


def reach_of(fit: Fitted, peak: Found) -> float:
    return REACH * visible_width(fit, peak) * (1 + peak.tails)


def around(space: Space, solution: Solution, mass: float, reach: float) -> tuple[Space, Solution]:
    """The model as seen from the bins near a mass, with its smoothness held."""
    local = near(solution.fit, mass - reach, mass + reach)
    elsewhere = len(found_in(solution.fit)) - len(found_in(local))
    part = replace(space, has_lines=False, elsewhere=elsewhere)
    return part, Solution(local, (None,) * len(solution.priors))


def changed_apart(origin: Origin) -> Iterator[Proposal]:
    """Make all the edits of peaks that gain where they lie."""
    winners, parts = [], dict[tuple[float, float], tuple[Space, Solution]]()
    for trial in _edits(origin):
        if trial.key not in origin.failed:
            if (place := trial[:2]) not in parts:
                parts = {place: around(origin.space, origin.solution, *place)}
            space, local = parts[place]
            found = local.with_components(trial.edit.applied_to(local.fit))
            if (gain := score(space, found) - score(space, local)) > REAL_GAIN:
                winners.append((gain, trial, Change(local.fit, found.fit)))
            else:
                origin.failed.add(trial.key)
    chosen: list[tuple[float, _Trial, Change]] = []
    for gain, trial, change in sorted(winners, key=lambda each: -each[0]):
        if all(abs(trial.mass - o.mass) > max(trial.reach, o.reach) / 2 for _, o, _ in chosen):
            chosen.append((gain, trial, change))
            origin.failed.add(trial.key)
    if chosen:
        make = partial(transplanted, origin.solution, [each[2] for each in chosen])
        yield origin.unpredicted((origin.score,), make, sum(each[0] for each in chosen))


def _edits(origin: Origin) -> Iterator[_Trial]:
    fit = origin.fit
    for peak in origin.peaks:
        place = surroundings(origin.space, fit, peak)
        for number, edit in enumerate(edits_of(fit, peak)):
            key = edit.name, number, place
            yield _Trial(fit[peak.mass], reach_of(fit, peak), key, edit)


def transplanted(solution: Solution, changes: Sequence[Change]) -> Solution:
    """The whole model, with the changes that were made in parts of it."""
    components, moved = list(solution.model.components), dict[Parameter, float]()
    removed, added = list[Transition](), dict[Transition, tuple[int, ...]]()
    for before, after in changes:
        old, new = before.model, after.model
        fresh = [each for each in new.components if each not in old.components]
        components = [c for c in components if c in new.components or c not in old.components]
        components += fresh
        moved |= {p: after[p] for each in fresh for p in each.parameters}
        removed += [each for each in old.transitions if each not in new.transitions]
        for each in (each for each in new.transitions if each not in old.transitions):
            added[structure.restarted(after, each)] = new.transitions[each]
    model = solution.model.with_components(components)
    moved = {each: value for each, value in moved.items() if each in model.index}
    return solution.at(solution.fit.carried_to(model, moved)).with_structure(removed, added)
