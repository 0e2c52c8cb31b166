"""The one search: a best-first loop over proposals."""

import heapq
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count

import numpy as np

from polon.hunt.background.solution import Solution
from polon.hunt.model.channel import Channel
from polon.hunt.results import Interval
from polon.hunt.search.apart import changed_apart
from polon.hunt.search.candidates import Candidates
from polon.hunt.search.edits import Edit, has_strayed, height, renewed
from polon.hunt.search.moves import (
    EVERYWHERE,
    MOVES,
    NOWHERE,
    REAL_GAIN,
    TIE,
    Origin,
    Proposal,
    edit_peaks,
    score,
)
from polon.hunt.search.peaks import found_in, neighbours_of, strength
from polon.hunt.search.prior import crowded_peaks
from polon.hunt.search.space import Space

# The search ends after so many fits in a row that gain nothing, or after so many in all.
_PATIENCE, _MOST_FITS = 25, 400
# Among many peaks, each adds this to the error of a rough fit.
_PER_PEAK = 0.1
# A peak with a smaller Z² / 2 cannot earn its place, and is taken out without a trial.
_IDLE = 2.0


_Entry = tuple[float, int, float, Solution | Proposal]
"""Its rank, its place among equals, the score of the model or of its origin, and the item."""


@dataclass
class Search:
    """A search of the ``space``. ``record`` is called with each fitted model and its score."""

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
        queue: list[_Entry] = [(-top, next(order), top, start)]
        while queue and fits < min(last_gain + _PATIENCE, most_fits):
            _, _, before, item = heapq.heappop(queue)
            if isinstance(item, Solution):
                if before > top - TIE and self._is_new(item, before, focus):
                    found = max(item, item.settled(explore=True), key=partial(score, self.space))
                    origin = Origin(self.space, found, self.candidates, self._failed, focus, gap)
                    for each in self._proposals(origin):
                        heapq.heappush(queue, (-each.expected, next(order), origin.score, each))
                    if self.weighed(found) > top and allows(found):
                        best, top = found, origin.score
                continue
            if item.hope < top or item.key in self._failed:
                continue
            found, fits = finished(item.make()), fits + 1
            value = self.weighed(found) if allows(found) else -np.inf
            if value < before + REAL_GAIN:
                self._failed.add(item.key)
            if not self.space.has_lines:
                heapq.heappush(queue, (-value, next(order), value, found))
            elif value > top + _PER_PEAK * len(found.model.components):
                # Among many lines fits are slow, and some model is always nearly as good. So only
                # a clear gain is followed up. The last model's proposals will be made again.
                queue = [(-value, next(order), value, found)]
            if value > top + REAL_GAIN:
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
        fit, space = solution.fit, self.space
        key = space.peaks_key(fit, found_in(fit)), space.structure_key(fit), focus
        if is_new := key not in self._expanded or value > self._expanded[key] + TIE:
            self._expanded[key] = value
        return is_new

    def _proposals(self, origin: Origin) -> Iterator[Proposal]:
        moves = [changed_apart if self.space.has_lines and m is edit_peaks else m for m in MOVES]
        return (proposal for move in moves for proposal in move(origin))


def finished(trial: Solution) -> Solution:
    """With its smoothness tuned and its peaks tidied, in turn. Few need a second round."""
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
    tidy = solution.with_components(Edit("", (*idle, *strayed), (*added,)).applied_to(fit))
    # Tails that are drawing a missing neighbour cannot do that from another place.
    return tidy if idle or tidy.fit.value > fit.value - TIE else solution
