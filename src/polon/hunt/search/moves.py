"""The moves of the search. Each proposes models next to a given one."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from polon.hunt.background import structure
from polon.hunt.background.solution import Solution
from polon.hunt.background.stretched import Stretched, freedom
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.transitions import Step, Transition
from polon.hunt.results import Interval
from polon.hunt.search.candidates import Candidates, Family
from polon.hunt.search.edits import Edit, can_show_tails, edits_of, misfit
from polon.hunt.search.forecast import SMOOTH, Background, Pick, backgrounds, has_tails, picks
from polon.hunt.search.peaks import REACH, Found, found_in, neighbours_of, strength
from polon.hunt.search.prior import log_prior, penalty_of
from polon.hunt.search.space import Space

EVERYWHERE, NOWHERE = (-np.inf, np.inf), (np.inf, -np.inf)
# In log evidence. Models within this of the best, odds of 20 to 1, are nearly as good.
TIE = 3.0
# A smaller gain may be only the error of a rough fit.
REAL_GAIN = 0.3
# Except among lines, more features than this in one step would mostly fit the faults of the first.
_MOST_AT_ONCE = 3
# In log evidence: about what each degree of freedom of a rough background costs.
_PER_FREEDOM = 4.0
# A forecast holds the feature's shape, so the fit may gain more by this factor. Its penalty is an
# estimate too, and may be smaller by the second one.
_MORE_GAIN, _LESS_PENALTY = 1.2, 0.6
# A forecast that falls further short is of a background that is too stiff for other reasons.
_MOST_DOUBT = 15.0
# A length scale that is longer by this factor can no longer follow the feet of a peak.
_TO_SMOOTH = 5.0


class Proposal(NamedTuple):
    """A model that has not been fitted yet, and that ``make`` fits.

    Its score is forecast to be ``expected``, and to be at most ``hope``.

    Once a proposal has failed, no other with its ``key`` is tried.
    """

    expected: float
    hope: float
    key: tuple[Hashable, ...]
    make: Callable[[], Solution]


def score(space: Space, solution: Solution) -> float:
    found = solution.fit.log_evidence + log_prior(space, solution)
    return found if np.isfinite(found) else -np.inf


def spare_freedom(solution: Solution) -> float:
    """The degrees of freedom of the backgrounds, beyond those of smooth ones."""
    numbers = (number for number, prior in enumerate(solution.priors) if prior)
    return sum(max(freedom(solution.fit, number) - SMOOTH, 0.0) for number in numbers)


@dataclass(frozen=True)
class Origin:
    """A model to move from.

    Changes must lie in the ``focus``. The ``gap`` is a sign and a range of masses, in which no peak
    of that sign may be added.
    """

    space: Space
    solution: Solution
    candidates: Callable[[int | None], Candidates]
    failed: set[Hashable]
    focus: Interval
    gap: tuple[float, Interval]

    @property
    def fit(self) -> Fitted:
        return self.solution.fit

    @cached_property
    def score(self) -> float:
        return score(self.space, self.solution)

    @cached_property
    def structure_key(self) -> Hashable:
        return self.space.structure_key(self.fit)

    @cached_property
    def peaks(self) -> list[Found]:
        return [each for each in found_in(self.fit) if self.has_in_focus(self.fit[each.mass])]

    @cached_property
    def transitions(self) -> dict[Transition, tuple[int, ...]]:
        """The transitions that may be changed."""
        return {
            each: numbers
            for each, numbers in self.fit.model.transitions.items()
            if each not in self.space.declared and self.has_in_focus(self.fit[each.at])
        }

    @property
    def room(self) -> int:
        """The number of peaks that may still be added."""
        return self.space.most_peaks - len(found_in(self.fit))

    def place_key(self, mass: float) -> Hashable:
        """Equal for the same place among the same neighbours, on about as rough a background."""
        space, fit = self.space, self.fit
        if self.space.has_lines:
            return space.cell(mass)
        near = [p for p in found_in(fit) if abs(fit[p.mass] - mass) < REACH * space.width(mass)]
        # In steps of about 40% in the degrees of freedom.
        roughness = round(3 * np.log(SMOOTH + spare_freedom(self.solution)))
        return space.cell(mass), space.peaks_key(fit, near), self.structure_key, roughness

    def has_in_focus(self, mass: float) -> bool:
        return self.focus[0] <= mass <= self.focus[1]

    @cached_property
    def sharings(self) -> list[int | None]:
        """A new feature is in all categories, or in the one that is roughest or fits worst."""
        if len(self.solution.priors) == 1:
            return [None]
        if self.is_rough:
            return [None, max(self.channels(None), key=partial(freedom, self.fit))]
        return [None, self.candidates(None).most_deviant(self.fit)]

    def channels(self, only: int | None) -> tuple[int, ...]:
        return tuple(range(len(self.solution.priors))) if only is None else (only,)

    @cached_property
    def is_rough(self) -> bool:
        return spare_freedom(self.solution) > 0

    @cached_property
    def at_stake(self) -> float:
        """About the most that a move can gain: the misfit, and the cost of roughness and peaks."""
        bins = sum(each.used.sum() for each in self.fit.model.channels)
        # Noise leaves half a unit in each bin, and may have left three of its errors less.
        unexplained = max(-self.fit.value - bins / 2, 0.0) + 3 * np.sqrt(bins / 2)
        # A peak has three parameters.
        spent = spare_freedom(self.solution) + 3 * len(self.peaks)
        return float(unexplained + _PER_FREEDOM * spent)

    def starts_for(self, start: Solution, at: float) -> list[Solution]:
        """The model as it is, and without the nearby peaks that a transition may replace.

        Those are dips, and peaks unlike the signal, with which the search may have drawn it.
        """
        fit = self.fit
        near = [
            each
            for each in self.peaks
            if (each.has_own_width or each.is_unshared or each.sign < 0)
            and abs(fit[each.mass] - at) < REACH / 2 * fit[each.width]
        ]
        rest = start.model.with_components(Edit("", (*near,), ()).applied_to(fit))
        return (
            [start, start.at(start.fit.carried_to(rest))]
            if near and not self.space.has_lines
            else [start]
        )

    def best_of(self, starts: Sequence[Callable[[], Solution]]) -> Callable[[], Solution]:
        return lambda: max((make() for make in starts), key=partial(score, self.space))

    def unpredicted(
        self, key: tuple[Hashable, ...], make: Callable[[], Solution], gain: float
    ) -> Proposal:
        """A proposal that no score test can judge. ``gain`` is what there is to win."""
        return Proposal(self.score + gain, self.score + gain + TIE, key, make)


def add_features(origin: Origin) -> Iterator[Proposal]:
    """Add the best excess, dip, step or kink, or all of one kind that are forecast to gain."""
    space = origin.space
    stiffer = backgrounds(origin.solution, few=space.has_lines)
    for only in origin.sharings:
        candidates = origin.candidates(only)
        families = [*candidates.peaks(origin.fit)] if origin.room else []
        families += candidates.transitions(origin.fit) if space.has_structure else ()
        tests = {test: [test.on(b.probe) for b in stiffer] for test in {f.test for f in families}}
        # The probes approximate the counts. On the present background a peak's test needs no such
        # approximation, since it allows for few events itself.
        if not has_tails(origin.fit):
            tests |= {f.test: [f.test, *tests[f.test][1:]] for f in families if f.sign}
        for family in families:
            found = [
                _additions(origin, family._replace(test=test), background, only)
                for test, background in zip(tests[family.test], stiffer, strict=True)
            ]
            # The best single feature of any background, and then the best run of them.
            for size in (slice(1), slice(1, 2)):
                alike = [each for own in found for each in own[size]]
                yield from sorted(alike, key=lambda each: -each.hope)[:1]
            # A forecast is poor for a feature that the background has taken up whole, and that is
            # high or has many events. So on a rough background the best one is tried regardless.
            if origin.is_rough and not space.has_lines and (only is None or family.kind == "step"):
                for each in found[-1][-1:] if family.kind == "peak" else found[-1][:1]:
                    yield origin.unpredicted(("regardless", *each.key), each.make, origin.at_stake)


def _additions(
    origin: Origin, family: Family, background: Background, only: int | None
) -> list[Proposal]:
    """The first pick on one background, and then all of them."""
    space, places, start = origin.space, family.places, background.start
    allowed = family.allowed & (origin.focus[0] <= places) & (places <= origin.focus[1])
    sign, (low, high) = origin.gap
    allowed &= (family.sign != sign) | (places < low) | (high < places)
    penalty = penalty_of(space, family.kind, len(found_in(origin.fit)), alone=only is not None)
    least = (penalty + family.handicaps) * _LESS_PENALTY / _MORE_GAIN

    def key(chosen: list[Pick]) -> tuple[Hashable, ...]:
        return family.kind, only, len(chosen) > 1, origin.place_key(places[chosen[0].row])

    every = picks(family.test, allowed, family.sign, least, places, family.reach)
    most = _MOST_AT_ONCE
    if space.has_lines:
        # A run of transitions, or of the other sign, would only fit the faults of the lines.
        most = origin.room if family.sign * sum(each.sign for each in origin.peaks) > 0 else 1
    most = min(most, origin.room) if family.sign else most
    first = list(islice(every, 1))
    rest = [p for p in islice(every, most - 1) if p.gain > penalty + family.handicaps[p.row]]

    def make(chosen: list[Pick]) -> Solution:
        features = list(map(family.feature, chosen))
        if family.sign:
            return start.with_components([*start.model.components, *features])
        added = dict.fromkeys(features, origin.channels(only))
        starts = origin.starts_for(start, features[0].at.start)
        return origin.best_of([partial(each.with_structure, (), added) for each in starts])()

    found = []
    for chosen in [first] * bool(first) + [first + rest] * bool(rest):
        gain = sum(each.gain for each in chosen)
        cost = sum(penalty + family.handicaps[each.row] for each in chosen)
        base = origin.score - background.loss
        doubt = min((_MORE_GAIN - 1) * gain, _MOST_DOUBT) + (1 - _LESS_PENALTY) * penalty
        expected = min(base + gain - cost, origin.score + origin.at_stake)
        found.append(Proposal(expected, expected + doubt, key(chosen), partial(make, chosen)))
    return found


def drop_peaks(origin: Origin) -> Iterator[Proposal]:
    """Drop the peak that earns its place least, or all that do not."""
    fit, space, others = origin.fit, origin.space, len(found_in(origin.fit)) - 1
    gains = {p: penalty_of(space, p.kind, others) - strength(fit, p) for p in origin.peaks}
    weak = sorted((each for each in gains if gains[each] > -TIE), key=lambda each: -gains[each])
    idle = [each for each in weak if gains[each] > 0]
    for peaks in [weak[:1]] * bool(weak) + [idle] * (len(idle) > 1):
        make = partial(origin.solution.with_components, Edit("", (*peaks,), ()).applied_to(fit))
        key = "drop", len(peaks), origin.place_key(fit[peaks[0].mass])
        yield origin.unpredicted(key, make, sum(gains[each] for each in peaks))


def edit_peaks(origin: Origin) -> Iterator[Proposal]:
    """Split a peak, or change its width, its tails or its shares."""
    fit, solution = origin.fit, origin.solution
    for peak in origin.peaks:
        for name, edits in groupby(edits_of(fit, peak), lambda each: each.name):
            makers = [partial(solution.with_components, each.applied_to(fit)) for each in edits]
            key = name, surroundings(origin.space, fit, peak)
            proposal = origin.unpredicted(key, origin.best_of(makers), misfit(fit, peak))
            # Tails can mimic a split, and the reverse. Neither may keep the other from its trial.
            yield proposal._replace(hope=proposal.hope + penalty_of(origin.space))


def widen_peaks(origin: Origin) -> Iterator[Proposal]:
    """Give all strong peaks tails, where a rough background may be drawing their feet."""
    fit = origin.fit
    strong = tuple(each for each in origin.peaks if can_show_tails(fit, each))
    if strong and origin.is_rough and not origin.space.has_lines:
        tailed = (p if p.tails else p.with_tails(fit[p.mass], fit[p.width]) for p in strong)
        components = Edit("", strong, (*tailed,)).applied_to(fit)

        def make() -> Solution:
            # The tails have far to grow, which takes more steps than one rough fit has.
            return origin.solution.stiffer(_TO_SMOOTH).with_components(components).refitted()

        yield origin.unpredicted(("feet", len(strong), origin.structure_key), make, origin.at_stake)


def surroundings(space: Space, fit: Fitted, peak: Found) -> Hashable:
    """Equal for a peak with as many peaks and transitions near it."""
    mass = fit[peak.mass]
    near = [t for t in fit.model.transitions if abs(fit[t.at] - mass) < REACH * space.width(mass)]
    return space.peaks_key(fit, [peak]), len(neighbours_of(fit, peak)), len(near)


def add_ends(origin: Origin) -> Iterator[Proposal]:
    """Add a threshold or an end point, where a background that is not smooth falls away."""
    fit, priors = origin.fit, origin.solution.priors
    is_bent = any(isinstance(each, Stretched) and each.is_bent for each in priors)
    if not origin.space.has_structure or not (is_bent or origin.is_rough):
        return
    for kind in structure.ENDS:
        numbers = tuple(n for n in range(len(priors)) if structure.lacks_an_end(fit, n, kind))
        if numbers:
            fullest = max(numbers, key=lambda each: fit.background(each).sum())
            channel, peaks = fit.model.channels[fullest], fit.curves[fullest][1]
            smooth = channel.counting(np.maximum(channel.counts.values - peaks, 0.0))
            starts = [e for e in structure.ends(smooth, kind) if origin.has_in_focus(e.at.start)]
            for sharing in {numbers, origin.channels(None)} if starts else ():
                best = origin.best_of(
                    [
                        partial(start.with_end, end, sharing)
                        for end in starts
                        for start in origin.starts_for(origin.solution, end.at.start)
                    ]
                )
                # Among lines only a clear gain is followed up, so an end needs its stretch at once.
                best = partial(_explored, best) if origin.space.has_lines else best
                key = kind, sharing, len(fit.model.transitions), bool(origin.peaks)
                yield origin.unpredicted(key, best, origin.at_stake + TIE)


def _explored(make: Callable[[], Solution]) -> Solution:
    return make().settled(explore=True)


def edit_transitions(origin: Origin) -> Iterator[Proposal]:
    """Drop a transition, change its smearing, or give each category its own."""
    fit, space = origin.fit, origin.space
    for each, numbers in origin.transitions.items():
        edits: dict[str, dict[Transition, tuple[int, ...]]] = {"drop": {}}
        if isinstance(each, Step) and structure.has_a_shape(fit, numbers[0], each):
            edits["smearing"] = {replace(each, logistic=not each.logistic): numbers}
        # Categories that object to sharing it need a rough background or peaks to make up for it.
        if len(numbers) > 1 and (origin.is_rough or any(p.is_unshared for p in origin.peaks)):
            edits["unshared"] = {structure.restarted(fit, each): (number,) for number in numbers}
        for name, added in edits.items():
            key = name, space.cell(fit[each.at]), origin.structure_key
            starts = (
                origin.starts_for(origin.solution, fit[each.at]) if added else [origin.solution]
            )
            makers = [partial(start.with_structure, [each], added) for start in starts]
            yield origin.unpredicted(key, origin.best_of(makers), 0)


MOVES = (add_features, drop_peaks, edit_peaks, widen_peaks, add_ends, edit_transitions)
