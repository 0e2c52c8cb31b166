"""Choosing hyperparameters by maximising the Laplace evidence with L-BFGS-B."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from polon._arrays import Floats
from polon.gp.kernel import Kernel, SearchRange
from polon.gp.process import Observations, Process, condition

# In log evidence per e-fold of a hyperparameter: the aim, and what still counts as an optimum
# when rounding error ends the search first.
_GRADIENT_AIM = 2e-4
_GRADIENT_ACCEPTED = 0.1


@dataclass(frozen=True)
class Optimum:
    process: Process
    converged: bool
    at_bounds: tuple[str, ...]


class _Search:
    """The evidence as a function of the log hyperparameters. Remembers the best point."""

    def __init__(self, kernel: Kernel, observations: Observations, names: list[str]) -> None:
        self.kernel, self.observations, self.names = kernel, observations, names
        self.columns = [list(kernel.hyperparameters).index(name) for name in names]
        self.latest: Process | None = None
        self.best: tuple[float, Floats, Floats, Process] | None = None

    def process_at(self, point: Floats) -> Process:
        values = dict(zip(self.names, np.exp(point).tolist(), strict=True))
        kernel = self.kernel.with_hyperparameters(values)
        self.latest = condition(kernel, self.observations, self.latest)
        return self.latest

    def cost(self, point: Floats) -> float:
        return -float(self.process_at(point).posterior.log_evidence)

    def cost_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        process = self.process_at(point)
        cost = -float(process.posterior.log_evidence)
        gradient = -process.evidence_gradient()[self.columns]
        if self.best is None or cost < self.best[0]:
            self.best = cost, point.copy(), gradient, process
        return cost, gradient

    def descend(self, start: Floats, bounds: Floats) -> None:
        # With bounds, L-BFGS-B first steps by the whole gradient: scale that to one e-fold.
        first = self.cost_and_gradient(start)
        scale = max(float(np.linalg.norm(first[1])), 1e-3)

        def scaled(point: Floats) -> tuple[float, Floats]:
            is_start = (point == start).all()
            cost, gradient = first if is_start else self.cost_and_gradient(point)
            return cost / scale, gradient / scale

        options = {"gtol": _GRADIENT_AIM / scale, "ftol": 1e-8 / scale, "maxls": 8, "maxfun": 400}
        minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)


def maximise_evidence(
    kernel: Kernel,
    observations: Observations,
    ranges: Mapping[str, SearchRange],
    *,
    descents: int = 1,
) -> Optimum:
    """Optimise the hyperparameters named in ``ranges``, from the best ``descents`` starts."""
    if not ranges:
        process = condition(kernel, observations)
        return Optimum(process, bool(process.posterior.converged), ())
    search = _Search(kernel, observations, list(ranges))
    bounds = np.log([(limits.low, limits.high) for limits in ranges.values()])
    count = max(len(limits.starts) for limits in ranges.values())
    grid = np.log([np.resize(limits.starts, count) for limits in ranges.values()]).T
    starts = [np.array(row) for row in dict.fromkeys(map(tuple, np.clip(grid, *bounds.T)))]
    if len(starts) > descents:
        starts.sort(key=search.cost)
    for start in starts[:descents]:
        search.descend(start, bounds)

    for attempt in range(3):
        assert search.best is not None
        _, point, gradient, process = search.best
        slope = abs(np.clip(point - gradient, *bounds.T) - point).max()
        if slope < _GRADIENT_ACCEPTED or attempt == 2:
            break
        search.descend(point, bounds)
    touching = (abs(point[:, None] - bounds) < 1e-6).any(axis=1)
    return Optimum(
        process,
        bool(slope < _GRADIENT_ACCEPTED and process.posterior.converged),
        tuple(name for name, flag in zip(ranges, touching, strict=True) if flag),
    )
