"""Looking for the highest of the evidence's maxima, for a kernel of which nothing is known.

Starts are ranked by their evidence and descended from in that order. Then each hyperparameter of
the best point in turn is moved elsewhere, which revives a part of a sum that had faded out or an
input that had been ignored. A simple kernel whose first descent leaves nothing but noise is
spared all that. Effort is counted in operations, not seconds, so results repeat.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from polon._arrays import Floats
from polon.gp.kernels.base import Kernel, SearchRange
from polon.gp.kernels.periodogram import oscillates
from polon.gp.kernels.stationary import Stationary
from polon.gp.optimise import Optimum, Search, cost_of, maximise_evidence
from polon.gp.process import Observations, Process
from polon.gp.regression.diagnosis import neighbour_agreement
from polon.gp.regression.size import excess_error, too_rough

# What each optional stage may spend for each hyperparameter: a few tenths of a second.
_EFFORT = 3e8
_STARTS_PER_HYPERPARAMETER = 16
_DESCENTS_PER_HYPERPARAMETER = 3
_MOST_HINTS = 8
# Above this many points, the search uses a coarser covariance than the final fit does.
_SMALL = 200
_SEARCH_TOLERANCE = 0.1
_PATIENCE = 6
# A truncation that moves the log evidence by less than this is below what a descent aims for.
_EXACT = 1e-5
# Residuals can vouch for a fit with this many points and counts each, up to this many σ.
_FEWEST_TO_JUDGE, _FEW_COUNTS, _NOISE = 20, 3.0, 2.0


class _Level(Exception):
    """Ends a descent."""


class _TruncatedSearch(Search):
    """Ends a descent once slope or progress is no more than the truncation alone could cause."""

    recent_costs: tuple[float, ...] = ()

    def cost_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        cost, gradient = super().cost_and_gradient(point)
        assert self.best is not None
        best = self.best.process
        if best.factor.residual * best.observations.information < _EXACT:
            self.accepted_slope = Search.accepted_slope
            return cost, gradient
        noise = min(best.truncation_error(), 1.0)
        self.accepted_slope = max(Search.accepted_slope, noise)
        self.recent_costs = (*self.recent_costs[1 - _PATIENCE :], cost)
        slope = abs(np.clip(-gradient, *(self.bounds.T - point))).max()
        stalled = len(self.recent_costs) == _PATIENCE and np.ptp(self.recent_costs) < noise / 4
        if stalled or (cost == self.best.cost and slope < noise):
            raise _Level
        return cost, gradient

    def descend(self, start: Floats) -> None:
        self.recent_costs = ()
        with suppress(_Level):
            super().descend(start)


class _CountedSearch(_TruncatedSearch):
    effort = 0.0
    best_rank = 0
    lowest_cost = math.inf
    may_refuse = False
    best_excess = 0.0

    def process_at(self, point: Floats) -> Process:
        process = super().process_at(point)
        size, rank = process.factor.features.shape
        self.effort += 5e5 + size * (300 + 50 * rank + 0.3 * rank**2)
        if (cost := cost_of(process)) < self.lowest_cost:
            self.lowest_cost, self.best_rank = cost, rank
            if self.may_refuse:
                self.refuse_if_hopeless(process)
        return process

    def refuse_if_hopeless(self, best: Process) -> None:
        """Give up once the evidence, already beyond the rank's limit, rises further beyond it."""
        previous, self.best_excess = self.best_excess, excess_error(best)
        if 0 < previous < self.best_excess:
            raise too_rough(best)

    def affordable(self, points: Sequence[Floats], at_least: int = 0) -> Iterable[Floats]:
        """The points in order, until the work done on them has used up one stage's effort."""
        limit = self.effort + _EFFORT * len(self.ranges)
        for index, point in enumerate(points):
            if index >= at_least and self.effort > limit:
                return
            yield point

    def is_cheap(self, point: Floats) -> bool:
        """Whether the rank there is low enough that one evaluation cannot exhaust a stage."""
        size = len(self.observations.x)
        rank = max(math.isqrt(int(_EFFORT) // size), 2 * self.best_rank)
        if rank >= min(size, self.observations.max_rank):
            return True
        kernel, observations = self.problem_at(point)
        self.effort += size * rank * (15 + 0.1 * rank)
        return (
            len(replace(observations, max_rank=rank).factor(kernel, observations.x).pivots) < rank
        )

    def explore(self, sure: list[Floats], optional: list[Floats], descents: int) -> None:
        """Rank all the ``sure`` starts and some optional ones, then descend from the best."""
        points = [np.clip(point, *self.bounds.T) for point in [*sure, *optional]]
        costs: dict[tuple[float, ...], float] = {}
        for index, point in enumerate(self.affordable(points, at_least=len(sure))):
            if tuple(point) not in costs and (index < len(sure) or self.is_cheap(point)):
                costs[tuple(point)] = self.cost(point)
        ranked = [np.array(point) for point in sorted(costs, key=costs.__getitem__)]
        for point in self.affordable(ranked[:descents], at_least=1):
            self.descend(point)


def search_widely(
    kernel: Kernel,
    observations: Observations,
    ranges: Mapping[str, SearchRange],
    given: Mapping[str, float],
    *,
    may_refuse: bool,
) -> Optimum:
    """Optimise the hyperparameters in ``ranges``. The values ``given`` are one of the starts."""
    if not ranges:
        return maximise_evidence(kernel, observations, ranges)
    is_coarse = len(observations.x) > _SMALL and observations.tolerance < _SEARCH_TOLERANCE
    searched = replace(observations, tolerance=_SEARCH_TOLERANCE) if is_coarse else observations
    search = _CountedSearch(kernel, searched, ranges)
    search.may_refuse = may_refuse
    if given.keys() & ranges.keys() or not _settles_at_once(search):
        _explore_widely(search, given)
    if not is_coarse:
        return search.finish()
    assert search.best is not None
    if may_refuse and excess_error(search.best.process):
        raise too_rough(search.best.process)
    point, final = search.best.point, _TruncatedSearch(kernel, observations, ranges)
    del search  # and its factors, before a larger one is made
    with suppress(_Level):
        final.cost_and_gradient(point)
    return final.finish()


def _settles_at_once(search: _CountedSearch) -> bool:
    """Try one descent for a simple kernel. It is enough if it leaves only counting noise."""
    x = search.observations.x
    if x.shape[1] > 1 or len(x) < _FEWEST_TO_JUDGE or len(search.ranges) > 2:
        return False
    if not isinstance(search.kernel, Stationary):
        return False
    search.explore(search.starts()[:2], [], 1)
    assert search.best is not None
    _, point, _, process = search.best
    _, score, curvature = process.posterior.terms
    is_inside = (abs(search.bounds - point[:, None]) > 1).all()
    if not is_inside or not process.posterior.converged or np.median(curvature) < _FEW_COUNTS:
        return False
    weight = np.maximum(curvature, 1.0)
    residual = score / np.sqrt(weight)
    excess = (residual @ residual - len(x)) / np.sqrt(2 * len(x))
    if max(excess, neighbour_agreement(process)) > _NOISE:
        return False
    return not oscillates(x[:, 0], residual)


def _explore_widely(search: _CountedSearch, given: Mapping[str, float]) -> None:
    kernel, observations, ranges = search.kernel, search.observations, search.ranges
    counts = observations.likelihood.counts + 0.5
    # Capped weights: a few large counts must not hide what all the others do.
    weight = np.minimum(counts, np.median(counts))
    suggested = kernel._suggestions(observations.x, np.log(counts) - observations.offset, weight)
    hints = [
        [math.log(value) for value in suggested.get(name, []) if low <= value <= high][:_MOST_HINTS]
        for name, (low, high, _) in ranges.items()
    ]
    choices = list(map(_choices, ranges.values(), hints))

    usual = search.starts()
    sure = [*usual]
    if chosen := {i: math.log(given[name]) for i, name in enumerate(ranges) if name in given}:
        sure += [_moved(start, chosen) for start in usual]
    if strongest := {i: hinted[0] for i, hinted in enumerate(hints) if hinted}:
        sure.append(_moved(usual[-1], strongest))
    sure += [_moved(usual[0], {i: value}) for i, hinted in enumerate(hints) for value in hinted]
    search.explore(sure, _combinations(choices), _DESCENTS_PER_HYPERPARAMETER * len(ranges))

    # On data so large that the first stage overran, a second would double the wait.
    rounds = 3 if search.effort < 20 * _EFFORT * len(ranges) else 0
    for _ in range(rounds):
        assert search.best is not None
        cost, point = search.best.cost, search.best.point
        hops = [
            _moved(point, {i: value})
            for i, values in enumerate(choices)
            for value in values
            if abs(value - point[i]) > (0.02 if i in search.sharp else 0.5)
        ]
        search.explore([], hops, _DESCENTS_PER_HYPERPARAMETER * len(ranges))
        if search.best.cost > cost - 0.01:
            break


def _choices(limits: SearchRange, hints: list[float]) -> Floats:
    """The logarithms of the values to try for one hyperparameter, reaching past its starts."""
    below = min(limits.starts) / np.array([4, 30, 1000])
    above = max(limits.starts) * np.array([10, 300])
    values = np.clip([*limits.starts, *below, *above], limits.low, limits.high)
    return np.unique([*hints, *np.log(values)])


def _moved(point: Floats, values: Mapping[int, float]) -> Floats:
    return np.array([values.get(index, value) for index, value in enumerate(point)])


def _combinations(choices: list[Floats]) -> list[Floats]:
    """All combinations of one choice for each hyperparameter, or a fixed sample of them."""
    count = _STARTS_PER_HYPERPARAMETER * len(choices)
    generator = np.random.default_rng(0)
    if math.prod(map(len, choices)) <= count:
        return list(generator.permutation(list(itertools.product(*choices))))
    return list(np.column_stack([generator.choice(values, count) for values in choices]))
