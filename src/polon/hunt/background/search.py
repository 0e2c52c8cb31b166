"""The one search: which peaks, dips and edges does the spectrum have?

Each is added if it raises the log evidence by more than its price, with the smoothness tuned
again, and taken out when it no longer does. A step can imitate peaks, and peaks a step. So when
an edge is added or taken out, the doubtful peaks go too, and are looked for afresh.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from polon._progress import progress_bar
from polon.hunt.background import structure
from polon.hunt.background.candidates import Candidates
from polon.hunt.background.method import Method
from polon.hunt.background.peak_search import MANY_PEAKS, PeakSearch
from polon.hunt.background.peaks import crowded, found_in, is_outermost, is_wide, widening_pull
from polon.hunt.background.prices import Judge
from polon.hunt.background.solution import Solution
from polon.hunt.background.stretched import Stretched, freedom
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.goodness import goodness_in
from polon.hunt.model.components import Component
from polon.hunt.model.edges import Edge
from polon.hunt.model.grid import even_grid, widths_by_bin
from polon.spectra.spectrum import Spectrum

_PER_WIDTH = 1.5
_MOST_MOVES = 60
# A smaller gain in log evidence is no reason to try everything again. It is summed over the peaks.
_WORTH_A_ROUND, _PER_PEAK = 2.0, 0.2
# More degrees of freedom than a spectrum without structure needs.
_BUSY = 6.5
# No edge imitates a peak of the signal's width that has this many errors.
_SURE = 10.0

Move = Callable[[Solution], Iterator[Solution]]


@dataclass(frozen=True)
class Search:
    peaks: PeakSearch
    judge: Judge
    method: Method
    seeks_peaks: bool = True
    """Whether a trial of other edges gets new peaks too."""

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
        """A search for peaks like these signals. The edges that ``start`` has stay."""
        widths = [widths_by_bin(each, spectra) for each in signals]
        grids = [even_grid(spectra, each, _PER_WIDTH) for each in widths]
        judge = Judge(
            max(map(len, grids)) / _PER_WIDTH,
            [np.min(each, axis=0) for each in zip(*widths, strict=True)],
            tuple(edge for channel in start.model.channels for edge in channel.structure),
            dips_are_signal,
        )
        candidates = Candidates.of(start.model.channels, list(zip(signals, grids, strict=True)))
        return cls(PeakSearch(candidates, judge), judge, method)

    def run(self, start: Solution) -> Solution:
        """The best reading of the spectrum; ``start`` itself if nothing improves on it."""
        show = self.method.progress
        with progress_bar(None, "Searching for peaks", show=show, unit="fit") as bar:
            self.judge.tick = bar.update
            # Peaks and edges each get a try before the other can stand in for them.
            solution = self.judge.best(start, self._with_fresh_peaks(start))
            if solution is start or any(self._structured(solution)):
                alone = replace(self, seeks_peaks=False)
                edged = alone._improved(start, alone._with_ends, alone._with_steps)
                solution = self.judge.best(solution, [edged])
            edges = self._with_ends, self._with_steps, self._without_edges, self._without_stretches
            return self._improved(solution, self._with_peaks, self._with_fresh_peaks, *edges)

    def _improved(self, solution: Solution, *moves: Move) -> Solution:
        """Make each move in turn, until none of them improves the score."""
        judge, failed = self.judge, 0
        for move in islice(cycle(moves), _MOST_MOVES):
            before = judge.score(solution)
            key = move.__name__, solution, self.seeks_peaks
            if key not in judge.made:
                judge.made.add(key)
                solution = judge.best(solution, move(solution))
            worth = _WORTH_A_ROUND + _PER_PEAK * len(solution.model.components)
            failed = 0 if judge.score(solution) > before + worth else failed + 1
            if failed == len(moves):
                break
        return solution

    def _with_peaks(self, solution: Solution) -> Iterator[Solution]:
        # A background that takes many peaks at once may lack an edge, which is then tried first.
        yield self.peaks.completed(self.peaks.revised(solution), rounds=2)

    def _with_fresh_peaks(self, solution: Solution) -> Iterator[Solution]:
        fit = solution.fit
        peaks = found_in(fit)
        is_odd = any(p.tails or widening_pull(fit, p) > 2 for p in peaks) or crowded(fit)
        is_busy = any(freedom(fit, number) > _BUSY for number in range(len(solution.priors)))
        key = "fresh", *(edge for channel in fit.model.channels for edge in channel.structure)
        if len(peaks) < MANY_PEAKS and (is_odd or is_busy) and key not in self.judge.made:
            self.judge.made.add(key)
            yield self.peaks.afresh(solution)

    def _structured(self, solution: Solution) -> Iterator[tuple[int, Stretched]]:
        """The channels whose fit shows that it may lack an edge. Others lose no time on them."""
        fit = solution.fit
        for number, prior in enumerate(solution.priors if self.method.finds_structure else ()):
            if isinstance(prior, Stretched) and not fit.model.channels[number].counts.gaussian:
                is_busy = (
                    freedom(fit, number) + 2 * len(_doubtful(fit)) > _BUSY
                    or _odd(fit)
                    or prior.is_bent
                )
                if is_busy or ((p := goodness_in(fit, number).p) is not None and p < 0.01):
                    yield number, prior

    def _with_ends(self, solution: Solution) -> Iterator[Solution]:
        for number, prior in self._structured(solution):
            channel, peaks = solution.model.channels[number], solution.fit.curves[number][1]
            channel = channel.counting(np.maximum(channel.counts.values - peaks, 0.0))
            for kind in (k for k in structure.ENDS if all(k != e.kind for e in channel.structure)):
                if starts := list(structure.ends(channel, kind)):
                    yield (trial := self._with_edge(solution, number, prior, starts))
                    if self._is_decisive(trial, solution):
                        return

    def _with_steps(self, solution: Solution) -> Iterator[Solution]:
        """A step where a stiffer background shows one, or else a stretch there."""
        for number, prior in self._structured(solution):
            doubtful, width = _doubtful(solution.fit), self.judge.widths[number]
            steps = list(structure.steepest_step(solution.fit, number, doubtful, self.judge.price))
            stiff = solution.without(doubtful).with_background(number, prior.stiffer(2)).refitted()
            step = structure.best_step(stiff.fit, number, width, self.judge.price)
            if step and all(abs(step.at.start - e.at.start) > e.at.reach for e in steps):
                steps.append(step)
            for step in steps:
                yield self._with_edge(solution, number, prior, [step])
            for step in steps[:1]:
                at, scale = float(step.at.start), float(np.exp(step.log_smear.start))
                if stretched := prior.stretched_at(solution.evidence(number, at), at, scale):
                    trial = solution.with_background(number, stretched).refitted()
                    yield self.peaks.polished(trial, solution)

    def _with_edge(
        self, solution: Solution, number: int, prior: Stretched, starts: list[Edge]
    ) -> Solution:
        """The best of some starts, on a stiff background at first, or that would do the work."""
        fit, at, score = solution.fit, starts[0].at.start, self.judge.score
        bare = solution.without(_doubtful(fit, starts[0]))
        present, trials = fit.model.channels[number].structure, []
        for stiff in [prior.afresh(at)] * (not prior.is_rough) + [prior.stiffer(2)]:
            fits = (bare.with_background(number, stiff, (*present, e)).refitted() for e in starts)
            trials.append(max(fits, key=score).settled())
            if trials[-1].fit.value > fit.value - self.judge.price:
                break
        trial = max(trials, key=score)
        edge = trial.model.channels[number].structure[-1]
        if structure.visibility(trial.fit, number, edge) < 1:
            return solution
        if structure.has_a_shape(trial.fit, number, edge):
            other = (*present, replace(edge, logistic=True))
            trial = max(
                trial, trial.with_background(number, stiff, other).refitted().settled(), key=score
            )
        # An edge that is of no use on its own is tried again when peaks have been found.
        if bare is solution and score(trial) < score(solution) - 1:
            return trial
        return self._with_its_peaks(trial, solution)

    def _without_edges(self, solution: Solution) -> Iterator[Solution]:
        fit = solution.fit
        for number, prior in enumerate(solution.priors):
            edges = fit.model.channels[number].structure
            for edge in edges if prior else ():
                if edge in self.judge.declared or structure.is_plain_to_see(fit, number, edge):
                    continue
                rest = tuple(each for each in edges if each is not edge)
                trial = solution.with_background(number, prior, rest).refitted().settled()
                if self.judge.score(trial) < self.judge.score(solution):
                    if doubtful := _doubtful(fit, edge):
                        bare = solution.without(doubtful).with_background(number, prior, rest)
                        trial = bare.refitted().settled()
                    trial = self._with_its_peaks(trial, solution)
                yield trial

    def _without_stretches(self, solution: Solution) -> Iterator[Solution]:
        for number, prior in enumerate(solution.priors):
            for plain in prior.unstretched() if isinstance(prior, Stretched) else ():
                trial = self.peaks.ahead(solution.with_background(number, plain).refitted())
                yield self.peaks.polished(trial, solution)

    def _with_its_peaks(self, trial: Solution, to_beat: Solution) -> Solution:
        """A trial of other edges, with the peaks that go with them."""
        if not self.seeks_peaks:
            may_win = self.judge.score(trial) > self.judge.score(to_beat) - self.judge.price
            return trial.settled(explore=True) if may_win else trial
        if len(found_in(trial.fit)) < MANY_PEAKS and not self._is_decisive(trial, to_beat):
            trial = self.peaks.completed(trial, rounds=1)
        return self.peaks.polished(trial, to_beat)

    def _is_decisive(self, trial: Solution, solution: Solution) -> bool:
        return self.judge.score(trial) > self.judge.score(solution) + 3 * self.judge.price


def _odd(fit: Fitted) -> set[Component]:
    """The found peaks that are wide, have no background on one side, or are dips."""
    return {
        peak
        for peak in found_in(fit)
        if is_wide(fit, peak) or is_outermost(fit, peak) or fit[peak.n_events] < 0
    }


def _doubtful(fit: Fitted, edge: Edge | None = None) -> list[Component]:
    """The found peaks that may stand in for an edge.

    Among many lines these are only dips and weak rows of wide ones, near the ``edge``.
    """
    peaks = found_in(fit)
    weak = {p for p in peaks if fit[p.n_events] < _SURE * fit.error(p.n_events, p.yields)}
    if len(peaks) < MANY_PEAKS:
        return [p for p in peaks if p in weak | _odd(fit)]
    rows = weak & _odd(fit) & crowded(fit)
    peaks = [p for p in peaks if p in rows or fit[p.n_events] < 0]
    if edge is None:
        return peaks
    at, smear = edge.at.start, np.exp(edge.log_smear.start)
    return [p for p in peaks if abs(fit[p.mass] - at) < 3 * (smear + fit[p.width])]
