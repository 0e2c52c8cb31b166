"""The moves that add an edge to a background, or take one out.

A step can imitate peaks, and peaks a step. So with each move the doubtful peaks go too, and are
looked for afresh.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from polon.hunt.background import structure
from polon.hunt.background.peak_search import MANY_PEAKS, PeakSearch
from polon.hunt.background.peaks import crowded, found_in, is_outermost, is_wide
from polon.hunt.background.prices import Judge
from polon.hunt.background.solution import Solution
from polon.hunt.background.stretched import Stretched, freedom
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.goodness import goodness_in
from polon.hunt.model.components import Component
from polon.hunt.model.transitions import Transition

# More degrees of freedom than a spectrum without structure needs, and than most need.
BUSY, _CURVED = 6.5, 3.5
# No edge imitates a peak of the signal's width that has this many errors.
_SURE = 10.0
# The worst misfit need not be a step, and must not keep one elsewhere from being tried.
_STEPS_TRIED = 3


@dataclass(frozen=True, eq=False)
class EdgeSearch:
    """With ``seeks_peaks``, a trial of other edges gets new peaks too."""

    peaks: PeakSearch
    judge: Judge
    is_on: bool
    seeks_peaks: bool = True

    def wanted_in(self, solution: Solution) -> Iterator[tuple[int, Stretched]]:
        """The channels whose fit shows that it may lack an edge. Others lose no time on them."""
        fit = solution.fit
        for number, prior in self._priors(solution):
            taken, width = freedom(fit, number) + 2 * len(_doubtful(fit)), self.judge.widths[number]
            if (
                taken > BUSY
                or _odd(fit)
                or prior.is_bent
                or _fits_poorly(fit, number)
                or (
                    taken > _CURVED
                    and any(structure.best_steps(fit, number, width, self.judge.price / 2))
                )
            ):
                yield number, prior

    def with_ends(self, solution: Solution) -> Iterator[Solution]:
        for number, prior in self.wanted_in(solution):
            channel, peaks = solution.model.channels[number], solution.fit.curves[number][1]
            channel = channel.counting(np.maximum(channel.counts.values - peaks, 0.0))
            present = {edge.kind for edge in channel.structure}
            for kind in structure.ENDS:
                if kind not in present and (starts := list(structure.ends(channel, kind))):
                    yield (trial := self._with_edge(solution, number, prior, starts))
                    if self._is_decisive(trial, solution):
                        return

    def with_steps(self, solution: Solution) -> Iterator[Solution]:
        """A step where the fit or a stiffer one shows one."""
        fit, judge = solution.fit, self.judge
        for number, prior in self.wanted_in(solution):
            doubtful = _doubtful(fit)
            steep = list(structure.steepest_step(fit, number, doubtful, judge.price))
            yield from (self._with_edge(solution, number, prior, [step]) for step in steep)
            stiff = solution.without(doubtful).with_background(number, prior.stiffer(2)).refitted()
            steps = structure.best_steps(stiff.fit, number, judge.widths[number], judge.price)
            for step in islice(steps, _STEPS_TRIED):
                if all(abs(step.at.start - each.at.start) > each.at.reach for each in steep):
                    yield (trial := self._with_edge(solution, number, prior, [step]))
                    if judge.score(trial) > judge.score(solution):
                        break

    def with_plain_steps(self, solution: Solution) -> Iterator[Solution]:
        """Those that account for most of the roughness. Others may be the flanks of lines."""

        def roughness(each: Solution) -> float:
            return sum(freedom(each.fit, number) for number in range(len(each.priors)))

        return (t for t in self.with_steps(solution) if roughness(t) < roughness(solution) / 2)

    def without_edges(self, solution: Solution) -> Iterator[Solution]:
        fit, score = solution.fit, self.judge.score
        for number, prior in self._priors(solution):
            edges = fit.model.channels[number].structure
            for edge in edges:
                if edge in self.judge.declared or structure.is_plain_to_see(fit, number, edge):
                    continue
                rest = tuple(each for each in edges if each is not edge)
                trial = solution.with_background(number, prior, rest).refitted().settled()
                if score(trial) < score(solution):
                    if doubtful := _doubtful(fit, edge):
                        bare = solution.without(doubtful).with_background(number, prior, rest)
                        trial = bare.refitted().settled()
                    trial = self._with_its_peaks(trial, solution)
                yield trial

    def _priors(self, solution: Solution) -> Iterator[tuple[int, Stretched]]:
        """Those that can have edges."""
        for number, prior in enumerate(solution.priors if self.is_on else ()):
            if isinstance(prior, Stretched) and prior.unit is None:
                yield number, prior

    def _with_edge(
        self, solution: Solution, number: int, prior: Stretched, starts: list[Transition]
    ) -> Solution:
        """The best of some starts, on a stiff background at first, or that would do the work."""
        fit, at, score = solution.fit, starts[0].at.start, self.judge.score
        doubtful = _doubtful(fit, starts[0])
        bare = solution.without(doubtful)
        present, trials = fit.model.channels[number].structure, []
        stiffer = [prior.stiffer(2)] if prior.is_rough else [prior.cleared_at(at), prior.stiffer(2)]
        for stiff in stiffer:
            fits = (bare.with_background(number, stiff, (*present, e)).refitted() for e in starts)
            trials.append(max(fits, key=score).settled())
            if trials[-1].fit.value > fit.value - self.judge.price:
                break
        trial = max(trials, key=score)
        edge = trial.model.channels[number].structure[-1]
        if structure.visibility(trial.fit, number, edge) < 1:
            return solution
        if structure.has_a_shape(trial.fit, number, edge):
            other = trial.with_background(number, stiff, (*present, replace(edge, logistic=True)))
            trial = max(trial, other.refitted().settled(), key=score)
        # An edge that is of no use on its own is tried again when peaks have been found.
        if bare is solution and score(trial) < score(solution) - 1:
            return trial
        trial = self._with_its_peaks(trial, solution)
        if score(trial) < score(solution):
            return trial
        far = [peak for peak in doubtful if not _is_at(fit, peak, starts[0])]
        return self._with_lost_peaks(trial, fit, far)

    def _with_lost_peaks(self, trial: Solution, fit: Fitted, far: list[Component]) -> Solution:
        """The background may have taken up peaks of ``fit`` that lie ``far`` from a new edge."""
        masses, widths = trial.fit.places
        lost = [peak for peak in far if all(abs(masses - fit[peak.mass]) > 2 * widths)]
        if not lost:
            return trial
        values = {each: fit[each] for peak in lost for each in peak.parameters}
        again = trial.with_components([*trial.model.components, *lost], values)
        return max(trial, self.peaks.polished(again, trial), key=self.judge.score)

    def _with_its_peaks(self, trial: Solution, to_beat: Solution) -> Solution:
        """A trial of other edges, with the peaks that go with them."""
        if not self.seeks_peaks:
            return trial.settled(explore=True)
        if len(found_in(trial.fit)) < MANY_PEAKS and not self._is_decisive(trial, to_beat):
            trial = self.peaks.completed(trial, rounds=1)
        return self.peaks.polished(trial, to_beat)

    def _is_decisive(self, trial: Solution, solution: Solution) -> bool:
        return self.judge.score(trial) > self.judge.score(solution) + 3 * self.judge.price


def _fits_poorly(fit: Fitted, number: int) -> bool:
    p = goodness_in(fit, number).p
    return p is not None and p < 0.01


def _odd(fit: Fitted) -> set[Component]:
    """The found peaks that are wide, have no background on one side, or are dips."""
    return {
        peak
        for peak in found_in(fit)
        if is_wide(fit, peak) or is_outermost(fit, peak) or fit[peak.n_events] < 0
    }


def _doubtful(fit: Fitted, edge: Transition | None = None) -> list[Component]:
    """The found peaks that may stand in for an edge.

    Among many lines these are only dips and weak rows of wide ones, near the ``edge``.
    """
    peaks, odd = found_in(fit), _odd(fit)
    weak = {p for p in peaks if fit[p.n_events] < _SURE * fit.error(p.n_events, p.yields)}
    if len(peaks) < MANY_PEAKS:
        return [p for p in peaks if p in weak | odd]
    rows = weak & odd & crowded(fit)
    peaks = [p for p in peaks if p in rows or fit[p.n_events] < 0]
    return [p for p in peaks if edge is None or _is_at(fit, p, edge)]


def _is_at(fit: Fitted, peak: Component, edge: Transition) -> bool:
    reach = 3 * (np.exp(edge.log_smear.start) + fit[peak.width])
    return bool(abs(fit[peak.mass] - edge.at.start) < reach)
