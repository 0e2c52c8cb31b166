"""The one search: which peaks, dips and edges does the spectrum have?

Each is added if it raises the log evidence by more than its price, with the smoothness tuned
again, and taken out when it no longer does.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle, islice

import numpy as np

from polon._progress import progress_bar
from polon.hunt.background.candidates import Candidates
from polon.hunt.background.edge_search import BUSY, EdgeSearch
from polon.hunt.background.method import Method
from polon.hunt.background.peak_search import MANY_PEAKS, PeakSearch
from polon.hunt.background.peaks import crowded, found_in, widening_pull
from polon.hunt.background.prices import Judge
from polon.hunt.background.solution import Solution
from polon.hunt.background.stretched import freedom
from polon.hunt.model.components import Component
from polon.hunt.model.grid import even_grid, widths_by_bin
from polon.spectra.spectrum import Spectrum

_PER_WIDTH = 1.5
_MOST_MOVES = 60
# A smaller gain in log evidence is no reason to try everything again. It is summed over the peaks.
_WORTH_A_ROUND, _PER_PEAK = 2.0, 0.2

Move = Callable[[Solution], Iterator[Solution]]


@dataclass(frozen=True)
class Search:
    peaks: PeakSearch
    judge: Judge
    method: Method
    _tried: set[Hashable] = field(default_factory=set)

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
            [channel.centres for channel in start.model.channels],
            [np.min(each, axis=0) for each in zip(*widths, strict=True)],
            tuple(edge for channel in start.model.channels for edge in channel.structure),
            dips_are_signal,
        )
        candidates = Candidates.of(start.model.channels, list(zip(signals, grids, strict=True)))
        return cls(PeakSearch(candidates, judge), judge, method)

    def run(self, start: Solution) -> Solution:
        """The best reading of the spectrum; ``start`` itself if nothing improves on it."""
        judge, show = self.judge, self.method.progress
        edges = EdgeSearch(self.peaks, judge, self.method.finds_structure)
        with progress_bar(None, "Searching for peaks", show=show, unit="fit") as bar:
            judge.tick = bar.update
            start = self.peaks.without_idle_tails(start)
            # Peaks and edges each get a try before the other can stand in for them.
            solution = judge.best(start, self._with_fresh_peaks(start))
            if solution is start or any(edges.wanted_in(solution)):
                alone = replace(edges, seeks_peaks=False)
                edged = self._improved(start, alone.with_ends)
                edged = judge.best(edged, alone.with_plain_steps(edged))
                solution = judge.best(solution, [edged])
            return self._improved(
                solution,
                self._with_peaks,
                self._with_fresh_peaks,
                edges.with_ends,
                edges.with_steps,
                edges.without_edges,
            )

    def _improved(self, solution: Solution, *moves: Move) -> Solution:
        """Make each move in turn, until none of them improves the score."""
        judge, failed = self.judge, 0
        for move in islice(cycle(moves), _MOST_MOVES):
            before = judge.score(solution)
            if self._is_new((move, solution)):
                solution = judge.best(solution, move(solution))
            worth = _WORTH_A_ROUND + _PER_PEAK * len(solution.model.components)
            failed = 0 if judge.score(solution) > before + worth else failed + 1
            if failed == len(moves):
                break
        return solution

    def _is_new(self, trial: Hashable) -> bool:
        is_new = trial not in self._tried
        self._tried.add(trial)
        return is_new

    def _with_peaks(self, solution: Solution) -> Iterator[Solution]:
        # A background that takes many peaks at once may lack an edge, which is then tried first.
        yield self.peaks.completed(self.peaks.revised(solution), rounds=2)

    def _with_fresh_peaks(self, solution: Solution) -> Iterator[Solution]:
        """Once for each set of edges, if the background or a peak may have taken up a multiplet."""
        fit, peaks = solution.fit, found_in(solution.fit)
        is_misshapen = any(p.tails or widening_pull(fit, p) > 2 for p in peaks) or crowded(fit)
        is_busy = any(freedom(fit, number) > BUSY for number in range(len(solution.priors)))
        edges = tuple(channel.structure for channel in fit.model.channels)
        if len(peaks) < MANY_PEAKS and (is_misshapen or is_busy) and self._is_new(edges):
            yield self.peaks.afresh(solution)
