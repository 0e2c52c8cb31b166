"""The best peaks and dips for a background whose edges are given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from polon.hunt.background.candidates import Candidates
from polon.hunt.background.changes import changes, reshaped
from polon.hunt.background.peaks import REACH, found_in, unresolved
from polon.hunt.background.prices import Judge
from polon.hunt.background.solution import Solution
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.nearby import near
from polon.hunt.infer.scores import ScoreTest
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import Parameter

MOST_PEAKS = 300
# With this many peaks no single one sets the smoothness, so each is judged where it lies.
MANY_PEAKS = 7
_MOST_ROUNDS = 12
# A background that leaves this share of the information on most yields hides no peak.
_STIFF_ENOUGH = 0.65
_STIFFENINGS, _STIFFER = 3, 1.7
# In prices: tuning the smoothness again does not win back more than this.
_HOPELESS = 4.0


@dataclass
class PeakSearch:
    candidates: Candidates
    judge: Judge
    _hopeless: set[tuple[Component, ...]] = field(default_factory=set)
    _judged: set[frozenset[Component]] = field(default_factory=set)

    def completed(self, solution: Solution, rounds: int = _MOST_ROUNDS) -> Solution:
        """Add peaks until none is worth its price."""
        for _ in range(rounds):
            if (grown := self._grown(solution)) is solution:
                break
            solution = grown
        return solution

    def without_idle_tails(self, solution: Solution) -> Solution:
        """Prominent peaks start with tails, which slow every fit and which few of them need."""
        fit = solution.fit
        idle = [
            p
            for p in found_in(fit)
            if (t := p.terms[0].tails) and fit.odds_against_zero(t.parameters) < 0
        ]
        plain = [p.changed(tails=None) if p in idle else p for p in fit.model.components]
        return solution.with_components(plain) if idle else solution

    def afresh(self, solution: Solution) -> Solution:
        """From no peaks on a smooth background: add or reshape one at a time, and then retune.

        A background that has taken up a multiplet gains little from any one of its peaks.
        """
        judge, found = self.judge, solution.without(found_in(solution.fit)).smooth()
        for left in reversed(range(MANY_PEAKS - 1)):
            trials = (found.with_components(each) for each in self._with_one_more(found.fit))
            best = max((t for t in trials if not unresolved(t.fit)), key=judge.score, default=found)
            gain, found = judge.score(best) - judge.score(found), judge.best(found, [best])
            if found is not best or gain <= 0:
                break
            if (
                judge.score(found) + 2 * gain * left
                < judge.score(solution) - _HOPELESS * judge.price
            ):
                return solution
        return self.polished(found, solution)

    def _with_one_more(self, fit: Fitted) -> Iterator[list[Component]]:
        test, present = ScoreTest(fit, self.candidates.templates), fit.model.components
        for sign in (1, -1):
            for each in self.candidates.best(test, self.judge.price / 2, sign=sign)[:1]:
                yield [*present, each.peak]
        for peak in found_in(fit):
            yield from reshaped(fit, peak, self.judge.price)

    def polished(self, trial: Solution, to_beat: Solution) -> Solution:
        """With its smoothness and its peaks brought to their best, if it may then win."""
        judge, trial = self.judge, trial.settled()
        added = max(len(found_in(trial.fit)) - len(found_in(to_beat.fit)), 0)
        if judge.score(trial) + (1 + added) * judge.price < judge.score(to_beat) + 1:
            return trial
        return self.revised(trial.settled(explore=True))

    def _grown(self, solution: Solution) -> Solution:
        """A supple background hides peaks, so they are also looked for on stiffer ones."""
        judge, base, present = self.judge, solution, len(found_in(solution.fit))
        if present >= MOST_PEAKS:
            return solution
        price = judge.price - np.log(max(present, 1))
        for level in range(1 + _STIFFENINGS):
            base = base.stiffer(_STIFFER) if level else base
            test = ScoreTest(base.fit, self.candidates.templates)
            # The score test holds the smoothness and the width, so it understates a gain.
            tried = self.candidates.best(test, min(0.6 * judge.price, price))
            hoped = judge.score(base) + sum(max(2 * each.gain - price, 0) for each in tried)
            if tried and hoped > judge.score(solution):
                trial = base.with_components(
                    [*base.model.components, *(each.peak for each in tried)]
                )
                trial = self.polished(self.ahead(trial) if level else trial, solution)
                if judge.best(solution, [trial]) is trial:
                    return trial
            if np.quantile(test.retained[self.candidates.widenings == 0], 0.3) > _STIFF_ENOUGH:
                break
        return solution

    def ahead(self, solution: Solution) -> Solution:
        """Add the peaks that show while the background is still stiff."""
        test = ScoreTest(solution.fit, self.candidates.templates)
        tried = [each.peak for each in self.candidates.best(test, self.judge.price, sign=1)]
        grown = (
            solution.with_components([*solution.model.components, *tried]) if tried else solution
        )
        return grown if grown.fit.value > solution.fit.value else solution

    def revised(self, solution: Solution) -> Solution:
        """Drop, split or reshape each peak."""
        peaks = found_in(solution.fit)
        if len(peaks) < MANY_PEAKS:
            return self._each_revised(solution, peaks)
        fit, moved = solution.fit, dict[Parameter, float]()
        kept = [each for each in fit.model.components if each not in peaks]
        for group in _groups(fit):
            kept += self._revised_nearby(solution, group, moved)
        if set(kept) == set(fit.model.components):
            return solution
        return solution.with_components(kept, moved).settled()

    def _each_revised(self, solution: Solution, peaks: Sequence[Component]) -> Solution:
        """The weakest first, and then what the changes have made. Other components stay."""
        foreign = set(solution.model.components) - set(peaks)
        seen = set(foreign)
        while left := [each for each in solution.model.components if each not in seen]:
            peak = min(left, key=lambda each: abs(solution.fit[each.n_events]))
            seen.add(peak)
            solution = self.judge.best(solution, self._changed(solution, peak, foreign))
        return solution

    def _changed(
        self, solution: Solution, peak: Component, foreign: set[Component]
    ) -> Iterator[Solution]:
        judge, fit = self.judge, solution.fit
        group = next(each for each in _groups(fit) if peak in each)
        if (peak, *group) in self._hopeless:
            return
        hopes = []
        for components in changes(fit, peak, judge.price):
            if foreign <= set(components):
                trial = solution.with_components(components)
                hopes.append(judge.score(trial) > judge.score(solution) - _HOPELESS * judge.price)
                if hopes[-1]:
                    yield trial.settled()
        if hopes and not any(hopes):
            self._hopeless.add((peak, *group))

    def _revised_nearby(
        self, solution: Solution, group: list[Component], moved: dict[Parameter, float]
    ) -> list[Component]:
        """What becomes of a group. The values of its parameters go into ``moved``."""
        fit, judge = solution.fit, self.judge
        is_new = frozenset(group) not in self._judged
        self._judged.add(frozenset(group))
        open_questions = (
            len(components) < len(fit.model.components) or is_new
            for peak in group
            for components in changes(
                fit, peak, judge.price, weak=judge.price * (3 if is_new else 0.3)
            )
        )
        if not any(open_questions):
            return group
        reach = REACH * max(fit[each.width] for each in group)
        local = near(fit, fit[group[0].mass] - reach, fit[group[-1].mass] + reach)
        judge.elsewhere = len(found_in(fit)) - len(found_in(local))
        best = self._each_revised(Solution(local, (None,) * len(solution.priors)), group).fit
        own = [c for c in best.model.components if c in group or c not in local.model.components]
        if best is not local:
            moved |= {p: best[p] for each in own for p in each.parameters}
        return own


def _groups(fit: Fitted) -> Iterator[list[Component]]:
    """The found peaks in order, in groups that lie beyond one another's reach."""
    group: list[Component] = []
    for peak in found_in(fit):
        last = group[-1] if group else peak
        if fit[peak.mass] - fit[last.mass] > REACH * max(fit[peak.width], fit[last.width]):
            yield group
            group = []
        group.append(peak)
    if group:
        yield group
