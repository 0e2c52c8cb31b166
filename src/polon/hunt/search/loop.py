"""The one search: a best-first loop over proposals."""

import heapq
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count

import numpy as np

from polon.hunt.background.solution import Solution
from polon.hunt.infer.nearby import near
from polon.hunt.model.channel import Channel
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import Interval
from polon.hunt.search.candidates import Candidates
from polon.hunt.search.edits import Edit, edits_of, has_strayed, height, renewed
from polon.hunt.search.moves import (
    EVERYWHERE,
    MANY_PEAKS,
    MOVES,
    NOWHERE,
    TIE,
    Origin,
    Proposal,
    edit_peaks,
    score,
    surroundings,
)
from polon.hunt.search.peaks import REACH, Found, found_in, neighbours_of, strength, visible_width
from polon.hunt.search.prior import crowded_peaks
from polon.hunt.search.space import Space

# The search ends after so many fits in a row that gain nothing, or after so many in all.
_PATIENCE, _MOST_FITS = 25, 400
# A smaller gain may be only the error of a rough fit. Among many peaks, each adds to that error.
_REAL_GAIN, _PER_PEAK = 0.3, 0.15
# A peak with a smaller Z² / 2 cannot earn its place, and is taken out without a trial.
_IDLE = 2.0


@dataclass
class Search:
    """``record`` is called with each model that is fitted, and its score."""

    space: Space
    channels: Sequence[Channel]
    record: Callable[[Solution, float], object]
    _candidates: dict[int | None, Candidates] = field(default_factory=dict)
    _failed: set[Hashable] = field(default_factory=set)
    _expanded: dict[Hashable, float] = field(default_factory=dict)

    def climb(
        self,
        start: Solution,
        *,
        focus: Interval = EVERYWHERE,
        gap: tuple[float, Interval] = (1.0, NOWHERE),
        allows: Callable[[Solution], bool] = lambda _: True,
        most_fits: int = _MOST_FITS,
    ) -> Solution:
        """The best model that moves lead to, among those that are allowed.

        One queue holds fitted models and proposals, by their scores. Taking a model adds its
        proposals, and taking a proposal adds its model. What cannot beat the best is passed over.
        """
        best, top, fits, last_gain = start, self.weighed(start), 0, 0
        order = count()
        queue: list[tuple[float, int, float, Solution | Proposal]] = [
            (-top, next(order), top, start)
        ]
        while queue and fits < min(last_gain + _PATIENCE, most_fits):
            _, _, origin_score, item = heapq.heappop(queue)
            if isinstance(item, Proposal):
                if item.hope < top + real_gain(best) - _REAL_GAIN or item.key in self._failed:
                    continue
                found, fits = finished(item.make()), fits + 1
                if (value := self.weighed(found)) < origin_score + _REAL_GAIN or not allows(found):
                    self._failed.add(item.key)
                if allows(found):
                    heapq.heappush(queue, (-value, next(order), value, found))
            else:
                # Among many lines there is always a model nearly as good, which leads nowhere new.
                is_tied = origin_score > top - TIE and len(found_in(item.fit)) < MANY_PEAKS
                if not (item is best or is_tied) or not self._is_new(item, origin_score, focus):
                    continue
                found = max(item, item.settled(explore=True), key=partial(score, self.space))
                value = self.weighed(found)
                for each in self._proposals(Origin(self.space, found, self.candidates, focus, gap)):
                    heapq.heappush(queue, (-each.expected, next(order), value, each))
            if value > top + real_gain(best) * isinstance(item, Proposal) and allows(found):
                best, top, last_gain = found, value, fits
        return best

    def weighed(self, solution: Solution) -> float:
        self.record(solution, value := score(self.space, solution))
        return value

    def candidates(self, only: int | None) -> Candidates:
        if only not in self._candidates:
            self._candidates[only] = Candidates(self.space, self.channels, only)
        return self._candidates[only]

    def _is_new(self, solution: Solution, value: float, focus: Interval) -> bool:
        """Whether no such model has been expanded before, except with a worse fit."""
        key = Origin(self.space, solution, self.candidates).key, focus
        if is_new := key not in self._expanded or value > self._expanded[key] + TIE:
            self._expanded[key] = value
        return is_new

    def _proposals(self, origin: Origin) -> Iterator[Proposal]:
        has_many = origin.has_many and origin.focus == EVERYWHERE
        for move in MOVES:
            yield from (
                self._edited_apart(origin) if has_many and move is edit_peaks else move(origin)
            )

    def _edited_apart(self, origin: Origin) -> Iterator[Proposal]:
        """Edits far apart are independent: try each on the bins near it, and make all that gain."""
        fit, winners = origin.fit, []
        for peak in origin.peaks:
            place = surroundings(self.space, fit, peak)
            if edits := [e for e in edits_of(fit, peak) if (e.name, place) not in self._failed]:
                space, local = around(self.space, origin.solution, peak)
                for edit in edits:
                    trial = local.with_components(edit.applied_to(local.fit))
                    gain = score(space, trial) - score(space, local)
                    if gain > _REAL_GAIN and set(edit.removed) <= set(local.model.components):
                        winners.append((gain, peak, edit, trial.fit))
                    else:
                        self._failed.add((edit.name, place))
        total, combined, moved = 0.0, Edit("", (), ()), dict[Parameter, float]()
        for gain, peak, edit, trial_fit in sorted(winners, key=lambda each: -each[0]):
            reach = REACH / 2 * visible_width(fit, peak)
            if all(
                abs(fit[each.mass] - fit[peak.mass]) > reach and each not in edit.removed
                for each in combined.removed
            ):
                total += gain
                self._failed.add((edit.name, surroundings(self.space, fit, peak)))
                combined = Edit("", combined.removed + edit.removed, combined.added + edit.added)
                moved |= {p: trial_fit[p] for each in edit.added for p in each.parameters}
        if total:
            make = partial(origin.solution.with_components, combined.applied_to(fit), moved)
            yield origin.unpredicted((origin.key, "edits"), make, total)


def real_gain(solution: Solution) -> float:
    peaks = len(found_in(solution.fit))
    return _REAL_GAIN + _PER_PEAK * peaks * (peaks >= MANY_PEAKS)


def around(space: Space, solution: Solution, peak: Found) -> tuple[Space, Solution]:
    """The model as seen from the bins near a peak, with its smoothness held."""
    fit = solution.fit
    reach = REACH * visible_width(fit, peak) * (1 + peak.tails)
    local = near(fit, fit[peak.mass] - reach, fit[peak.mass] + reach)
    elsewhere = len(found_in(fit)) - len(found_in(local))
    return replace(space, elsewhere=elsewhere), Solution(local, (None,) * len(solution.priors))


def finished(trial: Solution) -> Solution:
    """With its smoothness tuned and its peaks tidied, in turn."""
    for _ in range(3):
        if (tidy := _tidied(trial := trial.settled())) is trial:
            break
        trial = tidy
    return trial


def _tidied(solution: Solution) -> Solution:
    """Without peaks that have faded away, and with new bounds for those that have strayed."""
    fit = solution.fit
    weak = [each for each in found_in(fit) if not strength(fit, each) > _IDLE]
    # Two peaks that share their events both seem weak, so the higher one gets another chance.
    idle = [
        peak
        for peak in weak
        if not any(
            each in weak and abs(height(fit, each)) < abs(height(fit, peak))
            for each in neighbours_of(fit, peak)
        )
    ]
    idle += [min(pair, key=lambda each: abs(fit[each.n_events])) for pair in crowded_peaks(fit)]
    strayed = [each for each in found_in(fit) if each not in idle and has_strayed(fit, each)]
    if not idle and not strayed:
        return solution
    added = []
    for peak in strayed:
        new, events = renewed(fit, peak, peak.only), np.array([fit[t.size] for t in peak.terms])
        added.append(new.with_own_shares(events) if peak.has_own_shares else new)
    return solution.with_components(Edit("", (*idle, *strayed), (*added,)).applied_to(fit))
