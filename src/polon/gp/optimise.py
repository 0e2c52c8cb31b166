"""Choosing hyperparameters by maximising the Laplace evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from polon._arrays import Floats
from polon.gp.kernels.base import Kernel, SearchRange
from polon.gp.negative_binomial import NegativeBinomial
from polon.gp.process import Observations, Process, condition

# In log evidence per e-fold of a hyperparameter: the aim, and what still counts as an optimum
# when rounding error ends the search first.
_GRADIENT_AIM = 2e-4
_GRADIENT_ACCEPTED = 0.1
# The evidence peaks sharply in a period. Its unit is the peak's width, at most this many e-folds.
_SHARP_UNIT = 0.02
# In log evidence: what a last step may still promise.
_GAIN_AIM = 1e-7
# Within so many e-folds the curvature is kept, and improved by BFGS's update.
_SHORT_STEP = 0.3
_MOST_SCORINGS, _LOW_RANK = 12, 64


@dataclass(frozen=True)
class Optimum:
    process: Process
    converged: bool
    at_bounds: tuple[str, ...]


class _Visit(NamedTuple):
    cost: float
    point: Floats
    gradient: Floats
    process: Process


def with_values(
    kernel: Kernel, observations: Observations, values: Mapping[str, float]
) -> tuple[Kernel, Observations]:
    """Both with some hyperparameters replaced, among which may be the likelihood's dispersion."""
    likelihood = observations.likelihood
    if isinstance(likelihood, NegativeBinomial) and "dispersion" in values:
        values = dict(values)
        likelihood = replace(likelihood, dispersion=values.pop("dispersion"))
        observations = replace(observations, likelihood=likelihood)
    return kernel.with_hyperparameters(values), observations


class Search:
    """The evidence as a function of the log hyperparameters. Remembers the best point."""

    accepted_slope = _GRADIENT_ACCEPTED

    def __init__(
        self, kernel: Kernel, observations: Observations, ranges: Mapping[str, SearchRange]
    ) -> None:
        self.kernel, self.observations, self.ranges = kernel, observations, ranges
        self.bounds = np.log([(limits.low, limits.high) for limits in ranges.values()])
        order = [*kernel.hyperparameters, "dispersion"]
        self.columns = [order.index(name) for name in ranges]
        self.sharp = [index for index, name in enumerate(ranges) if name.endswith("period")]
        self.latest: Process | None = None
        self.best: _Visit | None = None
        self._ranked: tuple[float, Floats, Process] | None = None

    def starts(self) -> list[Floats]:
        count = max(len(limits.starts) for limits in self.ranges.values())
        grid = np.log([np.resize(limits.starts, count) for limits in self.ranges.values()]).T
        return [np.array(row) for row in dict.fromkeys(map(tuple, np.clip(grid, *self.bounds.T)))]

    def problem_at(self, point: Floats) -> tuple[Kernel, Observations]:
        values = dict(zip(self.ranges, np.exp(point).tolist(), strict=True))
        return with_values(self.kernel, self.observations, values)

    def process_at(self, point: Floats) -> Process:
        self.latest = condition(*self.problem_at(point), self.latest)
        return self.latest

    def cost(self, point: Floats) -> float:
        """To rank a start. The best is kept for the descent that follows."""
        cost = cost_of(process := self.process_at(point))
        if self._ranked is None or cost < self._ranked[0]:
            self._ranked = cost, point, process
        return cost

    def cost_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        if self._ranked and np.array_equal(self._ranked[1], point):
            self.latest = self._ranked[2]
        else:
            self._ranked = None
            self.latest = self.process_at(point)
        process, self._ranked = self.latest, None
        cost, gradient = cost_of(process), -process.evidence_gradient()[self.columns]
        if self.best is None or cost < self.best.cost:
            self.best = _Visit(cost, point.copy(), gradient, process)
        return cost, gradient

    def units(self, point: Floats, gradient: Floats) -> Floats:
        """A natural step in each log hyperparameter, which keeps the descent well conditioned."""
        units = np.ones(len(point))
        for index in self.sharp:
            nudged = point.copy()
            nudged[index] += 1e-6
            slope = -self.process_at(nudged).evidence_gradient()[self.columns[index]]
            bend = abs(slope - gradient[index]) / 1e-6
            units[index] = 1 / np.sqrt(bend + _SHARP_UNIT**-2)
        return units

    def _by_scoring(self, point: Floats) -> tuple[Floats, tuple[float, Floats] | None]:
        """Fisher scoring, which needs a third fewer steps than a descent that knows no curvature.

        It returns where it stopped, and the cost and gradient there unless that is the minimum.
        Far from a bound, with one or two hyperparameters and a low rank, it nearly always is.
        """
        cost, gradient = self.cost_and_gradient(point)
        is_simple = len(point) <= 2 and not self.sharp and "dispersion" not in self.ranges
        curvature, reach = None, 1.0
        for _ in range(_MOST_SCORINGS if is_simple else 0):
            assert self.latest is not None
            if len(self.latest.factor.pivots) > _LOW_RANK:
                break
            if curvature is None:
                curvature = self.latest.evidence_curvature()[self.columns][:, self.columns]
            _, step, failed = lapack.dposv(curvature, -gradient)
            if not failed and -step.dot(gradient) / 2 < _GAIN_AIM:
                return point, None
            step /= max(length := float(np.maximum.reduce(abs(step))), reach) / reach
            trial = point + step
            if failed or not ((self.bounds[:, 0] < trial) & (trial < self.bounds[:, 1])).all():
                break
            lower, slope = self.cost_and_gradient(trial)
            change, expected = slope - gradient, curvature.dot(step)
            if (bend := change.dot(step)) > 0:
                curvature = curvature - expected[:, None] * (expected / expected.dot(step))
                curvature += change[:, None] * (change / bend)
            if lower < cost:
                point, cost, gradient, reach = trial, lower, slope, 1.0
                curvature = curvature if length < _SHORT_STEP else None
            else:
                reach = min(length, reach) / 2
        return point, (cost, gradient)

    def descend(self, start: Floats) -> None:
        start, first = self._by_scoring(start)
        if first is None:
            return
        units = self.units(start, first[1])
        # With bounds, L-BFGS-B first steps by the whole gradient: scale that to one unit.
        scale = max(float(np.linalg.norm(first[1] * units)), 1e-3)

        def scaled(step: Floats) -> tuple[float, Floats]:
            cost, gradient = self.cost_and_gradient(start + step * units) if step.any() else first
            return cost / scale, gradient * units / scale

        bounds = (self.bounds - start[:, None]) / units[:, None]
        options = {"gtol": _GRADIENT_AIM / scale, "ftol": 1e-8 / scale, "maxls": 8, "maxfun": 400}
        minimize(scaled, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    def finish(self) -> Optimum:
        """The best point so far, after descending from it again while it is on a slope."""
        for attempt in range(3):
            assert self.best is not None
            _, point, gradient, process = self.best
            units = self.units(point, gradient)
            room = (self.bounds - point[:, None]) / units[:, None]
            slope = abs(np.clip(-gradient * units, *room.T)).max()
            if slope < self.accepted_slope or attempt == 2:
                break
            self.descend(point)
        touching = [(abs(ends) < 1e-6).any() for ends in room]
        return Optimum(
            process,
            bool(slope < self.accepted_slope and process.posterior.converged),
            tuple(name for name, flag in zip(self.ranges, touching, strict=True) if flag),
        )


def cost_of(process: Process) -> float:
    """The likelihood's constant is left out unless it moves with the dispersion."""
    if isinstance(process.observations.likelihood, NegativeBinomial):
        return -process.log_evidence
    return -float(process.posterior.log_evidence)


def maximise_evidence(
    kernel: Kernel, observations: Observations, ranges: Mapping[str, SearchRange]
) -> Optimum:
    """Optimise the hyperparameters named in ``ranges``.

    The starts are tried in order, smooth and cheap ones first, for as long as they improve.
    """
    if not ranges:
        process = condition(kernel, observations)
        return Optimum(process, bool(process.posterior.converged), ())
    search = Search(kernel, observations, ranges)
    best, *others = search.starts()
    lowest = search.cost(best) if others else 0.0
    for start in others:
        if (cost := search.cost(start)) >= lowest:
            break
        best, lowest = start, cost
    search.descend(best)
    return search.finish()
