"""The one search: which peaks, dips and edges does the spectrum have?

Each is added if it raises the log evidence by more than its price, with the smoothness tuned
again, and taken out when it no longer does.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from polon._arrays import Floats
from polon._progress import progress_bar
from polon.hunt.background import structure
from polon.hunt.background.method import Method
from polon.hunt.background.peaks import REACH, Candidates, changes, found_in, widening_of
from polon.hunt.background.solution import Solution
from polon.hunt.background.stretched import Stretched, freedom
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.goodness import goodness_in
from polon.hunt.infer.nearby import near
from polon.hunt.infer.scores import ScoreTest
from polon.hunt.model.components import Component
from polon.hunt.model.edges import Edge
from polon.hunt.model.grid import even_grid, widths_by_bin
from polon.spectra.spectrum import Spectrum

MOST_PEAKS = 300
_MOST_ROUNDS = 40
_PER_WIDTH = 1.5
_FEW = 7
# Prices in log evidence, beside what the evidence itself charges for each parameter. They are
# the odds against an end, a step, a peak at one place, and on top for a dip or a peak's own width.
_END, _STEP, _PEAK, _DIP, _OWN_WIDTH = 1.0, 5.0, -1.3, 2.0, 2.0
# What the evidence charges for a peak that is just worth having.
_WEAK_PEAK = 2.6
# More degrees of freedom than a spectrum without structure needs.
_BUSY = 6.5


@dataclass
class Search:
    """``widths`` holds the signal's width at each bin. ``declared`` edges are never taken out."""

    candidates: Candidates
    widths: list[Floats]
    finds_structure: bool
    declared: tuple[Edge, ...] = ()
    dips_are_signal: bool = False
    progress: bool = False
    tick: Callable[[], object] = field(default=lambda: None, init=False)
    readings: list[tuple[float, Fitted]] = field(default_factory=list, init=False)
    """The fits that were weighed and came near the best, with their scores."""

    @classmethod
    def like(
        cls,
        start: Solution,
        signals: Sequence[Component],
        spectra: Sequence[Spectrum],
        method: Method,
        *,
        dips_are_signal: bool = False,
    ) -> "Search":
        """A search for peaks like these signals. The edges that ``start`` has were declared."""
        widths = [widths_by_bin(each, spectra) for each in signals]
        grids = [
            (each, even_grid(spectra, own, _PER_WIDTH))
            for each, own in zip(signals, widths, strict=True)
        ]
        declared = tuple(edge for channel in start.model.channels for edge in channel.structure)
        narrowest = [np.min(each, axis=0) for each in zip(*widths, strict=True)]
        return cls(
            Candidates.of(start.model.channels, grids),
            narrowest,
            method.finds_structure,
            declared,
            dips_are_signal,
            method.progress,
        )

    @cached_property
    def price(self) -> float:
        """Noise gains this much in about one spectrum of ten: it grows with the places tried."""
        own = self.candidates.widenings == 0
        masses, widths = self.candidates.masses[own], self.candidates.widths[own]
        order = np.argsort(masses)
        return (
            _PEAK
            + _WEAK_PEAK
            + float(np.log(max(np.sum(np.diff(masses[order]) / widths[order][1:]), 20)))
        )

    def prices(self, fit: Fitted) -> float:
        total = 0.0
        for peak in found_in(fit):
            widening = widening_of(peak)
            pull = fit[widening] ** 2 / fit.covariance[(i := fit.model.index[widening]), i]
            is_dip = peak.yields[0].high == 0 and not self.dips_are_signal
            total += self.price - _WEAK_PEAK + _DIP * is_dip + min(pull / 2, _OWN_WIDTH)
        edges = [e for c in fit.model.channels for e in c.structure if e not in self.declared]
        return total + sum(_STEP if e.kind == "step" else _END for e in edges)

    def score(self, solution: Solution) -> float:
        score = solution.log_evidence - self.prices(solution.fit)
        return score if np.isfinite(score) else -np.inf

    def _best(self, first: Solution, others: Iterable[Solution]) -> Solution:
        best, to_beat = first, self.score(first) + 0.3
        for each in others:
            self.tick()
            if (score := self.score(each)) > to_beat:
                best, to_beat = each, score
            if each.model.given is None:
                self._record(score, each.fit)
        return best

    def _record(self, score: float, fit: Fitted) -> None:
        self.readings.append((score, fit))
        best = max(score for score, _ in self.readings)
        self.readings = [each for each in self.readings if each[0] > best - 2 * self.price]

    def run(self, start: Solution) -> Solution:
        """The best reading of the spectrum; ``start`` itself if nothing improves on it."""
        with progress_bar(None, "Searching for peaks", show=self.progress, unit="fit") as bar:
            self.tick = bar.update
            return self._searched(start)

    def _searched(self, start: Solution) -> Solution:
        """Ends come first, as nothing else can follow them. Then peaks, or else steps.

        A step can imitate peaks, and peaks a step, so both orders are tried.
        """
        self._record(self.score(start), start.fit)
        start = self._repeated(start, self._with_ends)
        found = self._repeated(start, self._with_peaks, rounds=2)
        other = (
            self._repeated(start, self._with_steps, rounds=1)
            if len(found_in(found.fit)) < _FEW
            else start
        )
        if start in (found, other):
            found = self._completed(other if found is start else found)
        else:
            found, other = sorted((found, other), key=self.score, reverse=True)
            found = self._completed(found)
            if self.score(other) > self.score(found) - 3 * self.price:
                found = max(found, self._completed(other), key=self.score)
        return found

    def _completed(self, solution: Solution) -> Solution:
        return self._repeated(
            solution,
            self._with_peaks,
            self._refined,
            self._with_ends,
            self._with_steps,
            self._without_edges,
        )

    def _repeated(
        self, solution: Solution, *moves: Callable[[Solution], Solution], rounds: int = _MOST_ROUNDS
    ) -> Solution:
        """Make each move in turn, until none of them improves the score."""
        failed = 0
        for turn in range(rounds * len(moves)):
            key = moves[turn % len(moves)].__name__, solution
            if key not in self._made:
                self._made[key] = moves[turn % len(moves)](solution)
            failed = failed + 1 if self._made[key] is solution else 0
            solution = self._made[key]
            if failed == len(moves):
                break
        return solution

    @cached_property
    def _made(self) -> dict[tuple[str, Solution], Solution]:
        return {}

    def _with_peaks(self, solution: Solution) -> Solution:
        """A flexible background hides peaks, so they are also looked for on stiffer ones."""
        if len(found_in(solution.fit)) >= MOST_PEAKS:
            return solution
        base = solution
        for level in range(4):
            test = ScoreTest(base.fit, self.candidates.templates)
            tried = self.candidates.best(
                test, 0.6 * self.price, dips=not level or self.dips_are_signal
            )
            hoped = self.score(base) + sum(max(2 * each.gain - self.price, 0) for each in tried)
            if tried and hoped > self.score(solution):
                peaks = [*base.model.components, *(each.peak for each in tried)]
                trial = base.at(base.fit.carried_to(base.model.holding(peaks))).refitted()
                if level:
                    trial = self._ahead(trial)
                trial = self._polished(trial, solution)
                if self._best(solution, [trial]) is trial:
                    return trial
            if np.quantile(test.retained[self.candidates.widenings == 0], 0.3) > 0.65:
                break
            base = base.stiffer(1.7)
        return solution

    def _ahead(self, solution: Solution) -> Solution:
        """Add the peaks that the first ones have uncovered, while the background is still stiff."""
        tried = self.candidates.best(
            ScoreTest(solution.fit, self.candidates.templates), self.price, dips=False
        )
        peaks = [*solution.model.components, *(each.peak for each in tried)]
        return (
            solution.at(solution.fit.carried_to(solution.model.holding(peaks))).refitted()
            if tried
            else solution
        )

    def _refined(self, solution: Solution) -> Solution:
        """Drop, split or reshape each peak. In a long spectrum that is judged near the peak."""
        if len(found_in(solution.fit)) >= _FEW:
            return self._refined_nearby(solution)
        return self._each_refined(solution, found_in(solution.fit))

    def _each_refined(self, solution: Solution, peaks: list[Component]) -> Solution:
        """The weakest first. Components that are not among these ``peaks`` stay."""
        foreign = set(solution.model.components) - set(peaks)
        for peak in sorted(peaks, key=lambda each: abs(solution.fit[each.n_events])):
            fit = solution.fit
            if peak in fit.model.components:
                options = (each for each in changes(fit, peak, self.price) if foreign <= set(each))
                trials = [
                    solution.at(fit.carried_to(fit.model.holding(each))).refitted()
                    for each in options
                ]
                solution = self._best(solution, (each.settled() for each in trials))
        return solution

    def _refined_nearby(self, solution: Solution) -> Solution:
        fit = solution.fit
        kept, moved, changed = [c for c in fit.model.components if c.role != "found"], {}, False
        for group in _groups(fit):
            reach = REACH * max(fit[each.width] for each in group)
            low, high = fit[group[0].mass] - reach, fit[group[-1].mass] + reach
            if not any(next(changes(fit, peak, self.price), None) is not None for peak in group):
                kept += group
                continue
            local = near(fit, low, high)
            best = self._each_refined(
                Solution(local, (None,) * len(solution.priors)),
                [each for each in group if each in local.model.components],
            )
            own = [
                each
                for each in best.model.components
                if each in group or each not in local.model.components
            ]
            kept += own
            if best.fit is not local:
                changed = True
                moved |= {p: best.fit[p] for each in own for p in each.parameters}
        if not changed:
            return solution
        return solution.at(fit.carried_to(fit.model.holding(kept), moved)).refitted().settled()

    def _structured(self, solution: Solution) -> Iterator[tuple[int, Stretched]]:
        """The channels whose fit shows that it lacks something. Others pay nothing for structure."""
        fit = solution.fit
        for number, prior in enumerate(solution.priors if self.finds_structure else ()):
            if isinstance(prior, Stretched) and not fit.model.channels[number].counts.gaussian:
                p = goodness_in(fit, number).p
                if freedom(fit, number) + 2 * len(found_in(fit)) > _BUSY or (
                    p is not None and p < 0.01
                ):
                    yield number, prior

    def _with_edges(
        self, solution: Solution, number: int, prior: Stretched, *edges: Edge
    ) -> Solution:
        structure = (*solution.model.channels[number].structure, *edges)
        return solution.with_background(number, prior.stiffer(2), structure).refitted()

    def _with_ends(self, solution: Solution) -> Solution:
        def trials() -> Iterator[Solution]:
            for number, prior in self._structured(solution):
                channel = solution.model.channels[number]
                for kind in (
                    k for k in structure.ENDS if all(k != each.kind for each in channel.structure)
                ):
                    starts = [
                        self._with_edges(solution, number, prior, e)
                        for e in structure.ends(channel, kind)
                    ]
                    if starts:
                        yield self._polished(max(starts, key=self.score), solution)

        return self._best(solution, trials())

    def _polished(self, trial: Solution, to_beat: Solution) -> Solution:
        trial = trial.settled()
        gained = max(len(found_in(trial.fit)) - len(found_in(to_beat.fit)), 0)
        if self.score(trial) + (1 + gained) * self.price < self.score(to_beat) + 1:
            return trial
        return self._refined(trial.settled(explore=True))

    def _with_steps(self, solution: Solution) -> Solution:
        def trials() -> Iterator[Solution]:
            for number, prior in self._structured(solution):
                stiff = solution.with_background(number, prior.stiffer(2)).refitted()
                steps = [
                    edge
                    for _, edge in structure.steps(
                        stiff.fit, number, self.widths[number], self.price
                    )
                ]
                for edge in steps[:2]:
                    yield self._polished(self._with_edges(solution, number, prior, edge), solution)
                for edge in steps[:1]:
                    site = edge.at.start, float(np.exp(edge.log_smear.start))
                    if stretched := prior.stretched_at(solution.evidence(number), *site):
                        yield self._polished(
                            solution.with_background(number, stretched).refitted(), solution
                        )

        return self._best(solution, trials())

    def _without_edges(self, solution: Solution) -> Solution:
        def trials() -> Iterator[Solution]:
            for number, (channel, prior) in enumerate(
                zip(solution.model.channels, solution.priors, strict=True)
            ):
                for edge in channel.structure:
                    if prior and edge not in self.declared:
                        rest = tuple(each for each in channel.structure if each is not edge)
                        yield self._polished(
                            solution.with_background(number, prior, rest).refitted(), solution
                        )

        return self._best(solution, trials())


def _groups(fit: Fitted) -> Iterator[list[Component]]:
    """The found peaks in order, in groups that lie beyond one another's reach."""
    group: list[Component] = []
    for peak in sorted(found_in(fit), key=lambda each: fit[each.mass]):
        if group and fit[peak.mass] - fit[group[-1].mass] > REACH * max(
            fit[peak.width], fit[group[-1].width]
        ):
            yield group
            group = []
        group.append(peak)
    if group:
        yield group
