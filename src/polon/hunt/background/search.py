"""The one search: which peaks, dips and edges does the spectrum have?

Each is added if it raises the log evidence by more than its price, with the smoothness tuned
again, and taken out when it no longer does.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import gammaln

from polon._arrays import Floats
from polon._progress import progress_bar
from polon.hunt.background import structure
from polon.hunt.background.method import Method
from polon.hunt.background.peaks import (
    REACH,
    Candidates,
    are_unresolved,
    changes,
    crowded,
    found_in,
    widening_of,
)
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
_WORTH_A_ROUND = 2.0
_MANY_WAVES = 60
# Prices in log evidence, beside what the evidence itself charges for each parameter. They are
# the odds against an end, a step, a peak at one place, and on top for a dip or a peak's own width.
_END, _STEP, _PEAK, _DIP, _OWN_WIDTH = 1.5, 4.0, -1.3, 2.0, 1.0
# A background is expected to be smoother than the signal: it pays this, times the square of its
# degrees of freedom in each signal width.
_ROUGHNESS = 60.0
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
    _elsewhere: int = field(default=0, init=False)
    _judged: set[frozenset[Component]] = field(default_factory=set, init=False)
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
        """Peaks can be found in any order, so each lone one makes the next cheaper."""
        peaks = sorted(found_in(fit), key=lambda each: fit[each.mass])
        many = self._elsewhere * (fit.model.given is not None)
        total = len(peaks) * (self.price - _WEAK_PEAK) - gammaln(
            1 + many + len(peaks) - len(crowded(fit))
        )
        for peak in peaks:
            widening = widening_of(peak)
            pull = fit[widening] ** 2 / fit.covariance[(i := fit.model.index[widening]), i]
            is_dip = peak.yields[0].high == 0 and not self.dips_are_signal
            total += _DIP * is_dip + min(pull / 2, _OWN_WIDTH)
        total += 2 * self.price * sum(are_unresolved(fit, *pair) for pair in pairwise(peaks))
        edges = [e for c in fit.model.channels for e in c.structure if e not in self.declared]
        for number, (channel, width) in enumerate(
            zip(fit.model.channels, self.widths, strict=True)
        ):
            if fit.model.given is None:
                total += (
                    _ROUGHNESS
                    * (freedom(fit, number) / max(np.sum(channel.widths / width), 20)) ** 2
                )
        return total + sum(_STEP if e.kind == "step" else _END for e in edges)

    def score(self, solution: Solution) -> float:
        if solution not in self._scores:
            score = solution.log_evidence - self.prices(solution.fit)
            self._scores[solution] = score if np.isfinite(score) else -np.inf
        return self._scores[solution]

    @cached_property
    def _scores(self) -> WeakKeyDictionary[Solution, float]:
        return WeakKeyDictionary()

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
        if len(found_in(found.fit)) >= _FEW:
            found = self._repeated(found, self._with_steps, self._with_peaks, rounds=2)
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
        failed, failed_at = 0, dict.fromkeys(moves, -np.inf)
        for turn in range(rounds * len(moves)):
            move = moves[turn % len(moves)]
            key = move.__name__, solution
            # What has failed is tried again only after a real change.
            if key not in self._made:
                is_due = self.score(solution) > failed_at[move] + self.price * (
                    1 + len(found_in(solution.fit)) / 2
                )
                self._made[key] = move(solution) if is_due else solution
                failed_at[move] = (
                    self.score(solution)
                    if is_due and self._made[key] is solution
                    else failed_at[move]
                )
            gained = self._made[key] is not solution and self.score(self._made[key]) - self.score(
                solution
            )
            failed = 0 if gained > _WORTH_A_ROUND else failed + 1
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
            price = self.price - np.log1p(len(found_in(solution.fit)))
            tried = self.candidates.best(
                test,
                max(0.6 * self.price, price) if price < 0.7 * self.price else 0.6 * price,
                dips=not level or self.dips_are_signal,
            )
            hoped = self.score(base) + sum(max(2 * each.gain - price, 0) for each in tried)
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
            is_new = frozenset(group) not in self._judged
            self._judged.add(frozenset(group))
            if not (
                is_new
                and any(next(changes(fit, peak, self.price), None) is not None for peak in group)
            ):
                kept += group
                continue
            local = near(fit, low, high)
            self._elsewhere = len(found_in(fit)) - len(found_in(local))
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

    def _with_edge(
        self, solution: Solution, number: int, prior: Stretched, starts: list[Edge]
    ) -> Solution:
        """The best of some starts, on a stiff background at first, or that would do the work.

        Wide peaks and dips at the place go, since they may have stood in for the edge.
        """
        fit, at = solution.fit, starts[0].at.start
        reach = 3 * np.exp(starts[0].log_smear.start)
        doubtful = _stand_ins(fit)
        stand_ins = [
            p
            for p in found_in(fit)
            if abs(fit[p.mass] - at) < reach + 3 * fit[p.width] and p in doubtful
        ]
        base = solution.at(
            fit.carried_to(
                fit.model.holding([c for c in fit.model.components if c not in stand_ins])
            )
        )
        present, trials = fit.model.channels[number].structure, []
        for stiff in [prior.afresh(at)] * (prior.waves < _MANY_WAVES) + [prior.stiffer(2)]:
            fits = (
                base.with_background(number, stiff, (*present, edge)).refitted() for edge in starts
            )
            trials.append(max(fits, key=self.score))
            trials[-1] = trials[-1].settled()
            if trials[-1].fit.value > fit.value - self.price:
                break
            # What the stiff background cannot follow may be peaks that the supple one had hidden.
            if trials[-1].fit.value > fit.value - 30 * self.price and stiff.waves < _MANY_WAVES:
                trials.append(self._refined(self._ahead(trials[-1]).settled()))
                if trials[-1].fit.value > fit.value - 3 * self.price and self.score(
                    trials[-1]
                ) > self.score(solution):
                    break
        trial = max(trials, key=self.score)
        channel = trial.model.channels[number]
        edge, fit = channel.structure[-1], trial.fit
        # Only a smearing that the bins resolve has a shape, and only one that is seen needs it.
        is_resolved = np.exp(fit[edge.log_smear]) > channel.widths[channel.bin_at(fit[edge.at])]
        if is_resolved and fit.error(lambda at: at(edge.log_smear), [edge.log_smear]) < 0.5:
            other = (*present, replace(edge, logistic=True))
            trial = max(
                trial,
                trial.with_background(number, stiff, other).refitted().settled(),
                key=self.score,
            )
        return self._polished(trial, solution)

    def _with_ends(self, solution: Solution) -> Solution:
        def trials() -> Iterator[Solution]:
            for number, prior in self._structured(solution):
                channel = solution.model.channels[number]
                for kind in structure.ENDS:
                    if all(kind != each.kind for each in channel.structure) and (
                        starts := list(structure.ends(channel, kind))
                    ):
                        yield self._with_edge(solution, number, prior, starts)

        return self._best(solution, trials())

    def _polished(self, trial: Solution, to_beat: Solution) -> Solution:
        trial = trial.settled()
        gained = max(len(found_in(trial.fit)) - len(found_in(to_beat.fit)), 0)
        if self.score(trial) + (1 + gained) * self.price < self.score(to_beat) + 1:
            return trial
        return self._refined(trial.settled(explore=True))

    def _with_steps(self, solution: Solution) -> Solution:
        """A step where a stiffer background shows one, or else a stretch there."""

        def trials() -> Iterator[Solution]:
            fit = solution.fit
            doubtful = _stand_ins(fit)
            narrow = [c for c in fit.model.components if c not in doubtful]
            bare = solution.at(fit.carried_to(fit.model.holding(narrow)))
            for number, prior in self._structured(solution):
                steps: list[Edge] = []
                for factor in (2, 8) if prior.waves < _MANY_WAVES else (2,):
                    stiff = bare.with_background(number, prior.stiffer(factor)).refitted()
                    for _, edge in structure.steps(
                        stiff.fit, number, self.widths[number], self.price
                    )[:1]:
                        steps += [edge] * all(
                            abs(edge.at.start - each.at.start) > each.at.reach for each in steps
                        )
                for edge in steps:
                    yield self._with_edge(solution, number, prior, [edge])
                for edge in steps[:1]:
                    site = edge.at.start, float(np.exp(edge.log_smear.start))
                    if stretched := prior.stretched_at(solution.evidence(number, site[0]), *site):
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
                    if (
                        prior
                        and edge not in self.declared
                        and len(found_in(solution.fit)) < _FEW
                        and not structure.is_plain_to_see(solution.fit, number, edge)
                    ):
                        rest = tuple(each for each in channel.structure if each is not edge)
                        yield self._polished(
                            solution.with_background(number, prior, rest).refitted(), solution
                        )

        return self._best(solution, trials())


def _stand_ins(fit: Fitted) -> list[Component]:
    """Dips and wide peaks, which a step may replace. Among many lines, only weak rows of them."""
    peaks = found_in(fit)
    doubtful = (
        peaks
        if len(peaks) < _FEW
        else [p for p in crowded(fit) if fit[p.n_events] < 10 * fit.error(p.n_events, p.yields)]
    )
    return [
        p for p in peaks if fit[p.n_events] < 0 or (p in doubtful and fit[widening_of(p)] > 0.35)
    ]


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
