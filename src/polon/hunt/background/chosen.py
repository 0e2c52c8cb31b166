"""A prior with a kernel that the user chose, by name or as an object."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from polon._arrays import Floats
from polon._errors import InputError
from polon.gp.factor import Factor, factorise
from polon.gp.kernels.base import Kernel, LogInput, SearchRange
from polon.gp.kernels.stationary import RBF, Matern32, Matern52, Stationary
from polon.hunt.background.evidence import Evidence
from polon.hunt.background.smoothness import Smoothness, visible_modes
from polon.hunt.model.channel import Channel

# The prior variance of the log density's level, and of its rise over the whole range. It allows
# several e-folds of each, so the kernel need not supply them.
_TREND_VARIANCE = 10.0
# A rough kernel has as many features as there are bins. More than this would make every fit slow.
_MAX_RANK = 150

_Cost = Callable[..., tuple[float, Floats]]
"""From the log hyperparameters to the negated log evidence and its gradient."""


class _Recipe(NamedTuple):
    family: type[Stationary]
    logarithmic: bool = False
    sloped: bool = False


_RECIPES = {
    "rbf": _Recipe(RBF),
    "log-rbf": _Recipe(RBF, logarithmic=True),
    "linear+rbf": _Recipe(RBF, sloped=True),
    "matern52": _Recipe(Matern52),
    "log-matern52": _Recipe(Matern52, logarithmic=True),
    "matern32": _Recipe(Matern32),
}


@dataclass(frozen=True)
class _Trended(Kernel):
    """A kernel plus a free level and, if ``slope`` is not zero, a free straight line."""

    kernel: Kernel
    centre: float
    slope: float

    def __call__(self, x: Floats, y: Floats) -> Floats:
        covariance = self.kernel(x, y) + _TREND_VARIANCE
        if self.slope:
            covariance += self.slope * (x - self.centre) * (y.T - self.centre)
        return covariance

    def diagonal(self, x: Floats) -> Floats:
        return self.kernel.diagonal(x) + _TREND_VARIANCE + self.slope * (x[:, 0] - self.centre) ** 2

    def gradients(self, x: Floats, y: Floats) -> list[Floats]:
        return self.kernel.gradients(x, y)

    def search_ranges(self, x: Floats, variance: float) -> dict[str, SearchRange]:
        return self.kernel.search_ranges(x, variance)

    @property
    def hyperparameters(self) -> dict[str, float]:
        return self.kernel.hyperparameters

    def with_hyperparameters(self, values: Mapping[str, float]) -> "_Trended":
        return _Trended(self.kernel.with_hyperparameters(values), self.centre, self.slope)


def named_kernel(choice: str | Kernel, x: Floats, *, trend: bool) -> tuple[str, Kernel]:
    """The kernel's name in results, and the kernel for these bin centres."""
    if isinstance(choice, Kernel):
        name, kernel, sloped = "custom", choice, False
    elif isinstance(choice, str) and (name := choice.lower()) in _RECIPES:
        family, logarithmic, sloped = _RECIPES[name]
        kernel = LogInput(family()) if logarithmic else family()
    else:
        raise InputError(f"Unknown kernel {choice!r}. Choose auto, {', '.join(_RECIPES)}.")
    kernel = kernel.for_inputs(x[:, None])
    slope = sloped * _TREND_VARIANCE / float(np.ptp(x)) ** 2
    return name, _Trended(kernel, float(x[0] + x[-1]) / 2, slope) if trend else kernel


class _Length(NamedTuple):
    """A hyperparameter h that sets a correlation length, which is proportional to h ** ``power``.

    At h = ``limit`` that length is the shortest that is allowed.
    """

    limit: float
    power: float


def _lengths(
    kernel: Kernel, ranges: Mapping[str, SearchRange], x: Floats, at: float, shortest: float
) -> dict[str, _Length]:
    """The hyperparameters that set a correlation length near the mass ``at``.

    A user's kernel can name them anything, so they are recognised by what they do. Changing a
    length leaves the variance alone, and changes the covariance most at √2 times that length.
    """
    side = 1.0 if x[-1] - at > at - x[0] else -1.0
    distances = np.append(0.0, np.geomspace(1e-4, 1.0, 100) * max(x[-1] - at, at - x[0]))
    here, others = np.array([[at]]), (at + side * distances)[:, None]
    base = kernel.with_hyperparameters({name: each.starts[-1] for name, each in ranges.items()})

    def length_at(name: str, value: float) -> float | None:
        """The length that this value gives, or None if it does not act as a length there."""
        slope = base.with_hyperparameters({name: value}).gradients(others, here)
        change = abs(slope[list(base.hyperparameters).index(name)][:, 0])
        top = int(change.argmax())
        if not 1 < top < len(change) - 1 or change[0] > 1e-3 * change[top]:
            return None
        left, middle, right = change[top - 1 : top + 2]
        shift = (right - left) / (2 * (2 * middle - left - right))
        return float(distances[top] * (distances[2] / distances[1]) ** shift / np.sqrt(2))

    found = {}
    for name, (low, high, starts) in ranges.items():
        tries = (starts[-1] * 4.0**step for step in (0, -1, 1, -2, 2, -3, 3, -5, 5, -7, 7))
        for value in (each for each in tries if low / 4 <= each <= 4 * high):
            if (first := length_at(name, value)) and (second := length_at(name, value / 1.5)):
                if abs(power := np.log(first / second) / np.log(1.5)) > 0.2:
                    found[name] = _Length(value * (shortest / first) ** (1 / power), power)
                break
    return found


@dataclass(frozen=True)
class Chosen(Smoothness):
    """A kernel whose hyperparameters are tuned within ``ranges``.

    Attributes:
        jitter: A variance that is added to each bin's log-rate.
        tolerance: The variance that the features may leave out.
        at_maximum: Whether the last tuning converged.
    """

    label: str
    kernel: Kernel
    ranges: Mapping[str, SearchRange]
    lengths: Mapping[str, _Length]
    jitter: float
    tolerance: float
    at_maximum: bool = True

    @classmethod
    def fitted(
        cls,
        channel: Channel,
        label: str,
        kernel: Kernel,
        *,
        jitter: float,
        at: float,
        shortest: float,
    ) -> Self:
        """Scaled to the channel's used bins, and smooth until it is ``tuned``.

        No length may become shorter than ``shortest`` near the mass ``at``.
        """
        counts, x = channel.counts.values[channel.used], channel.centres[channel.used, None]
        log_rates = np.log(counts + 0.5) - channel.offset[channel.used]
        ranges = kernel.search_ranges(x, max(float(np.mean(log_rates**2)), 0.01))
        lengths = _lengths(kernel, ranges, channel.centres, at, shortest) if shortest else {}
        for name, (limit, power) in lengths.items():
            low, high, starts = ranges[name]
            if power > 0:
                low = max(low, min(limit, max(starts)))
                starts = tuple(np.geomspace(max(starts), max(1.5 * low, min(starts)), 3).tolist())
            ranges[name] = SearchRange(
                low, high if power > 0 else max(min(high, limit), 2 * low), starts
            )
        first = {
            name: min(max(each.starts[0], each.low), each.high) for name, each in ranges.items()
        }
        # Leaving out this variance changes the log evidence by 10⁻⁴ at most.
        tolerance = 1e-4 / (float(counts.sum()) + 1)
        return cls(label, kernel.with_hyperparameters(first), ranges, lengths, jitter, tolerance)

    @property
    def name(self) -> str:
        return self.label

    @property
    def hyperparameters(self) -> dict[str, float]:
        return self.kernel.hyperparameters

    @property
    def converged(self) -> bool:
        return self.at_maximum

    def factor(self, channel: Channel) -> Factor:
        """The covariance of the channel's bins, with the jitter, as F Fᵀ."""
        x = channel.centres[:, None]
        rank = len(x) if self.jitter else _MAX_RANK
        return factorise(
            self.kernel, x, tolerance=self.tolerance, max_rank=rank, jitter=self.jitter
        )

    def features(self, channel: Channel, weight: Floats) -> Floats:
        features = self.factor(channel).features
        # A jitter gives every bin a feature of its own, so none can be dropped.
        return features if self.jitter else visible_modes(features, weight)

    def tuned(self, evidence: Evidence, *, explore: bool) -> Self:
        if not self.ranges:
            return self
        if self.jitter:
            evidence = Evidence(evidence.fit, evidence.number, evidence.held, jitter=self.jitter)

        @cache
        def cost(*logs: float) -> tuple[float, Floats]:
            value, gradient = self._log_evidence(self._kernel_at(logs), evidence)
            return -value, -gradient

        bounds = np.log([(each.low, each.high) for each in self.ranges.values()])
        present = np.log([self.hyperparameters[name] for name in self.ranges])
        start = np.clip(present, *bounds.T)
        if explore:
            start = min(start, self._best_start(cost, bounds), key=lambda logs: cost(*logs)[0])
        best, at_maximum = _descend(cost, start, bounds)
        if cost(*present)[0] - cost(*best)[0] < 1e-3 and at_maximum == self.at_maximum:
            return self
        return replace(self, kernel=self._kernel_at(best), at_maximum=at_maximum)

    def stiffer(self, factor: float) -> Self:
        values = self.kernel.hyperparameters
        longer = {
            name: values[name] * factor ** (1 / each.power) for name, each in self.lengths.items()
        }
        return replace(self, kernel=self.kernel.with_hyperparameters(longer))

    def _kernel_at(self, logs: Any) -> Kernel:
        values = dict(zip(self.ranges, np.exp(logs).tolist(), strict=True))
        return self.kernel.with_hyperparameters(values)

    def _log_evidence(self, kernel: Kernel, evidence: Evidence) -> tuple[float, Floats]:
        """The log evidence of a kernel, and its gradient by the log hyperparameters."""
        x = evidence.channel.centres[evidence.bins, None]
        factor = factorise(kernel, x, tolerance=self.tolerance, max_rank=_MAX_RANK)
        value, by_features = evidence.with_gradient(factor.features)
        # F Fᵀ = k(x, p) k(p, p)⁻¹ k(p, x), so only the covariances with the pivots p matter.
        inverse = factor.inverse_pivot_rows()
        by_covariance = by_features @ inverse
        by_covariance[factor.pivots] -= inverse.T @ (factor.features.T @ by_covariance) / 2
        slopes = dict(
            zip(kernel.hyperparameters, kernel.gradients(x, x[factor.pivots]), strict=True)
        )
        return value, np.array([np.vdot(by_covariance, slopes[name]) for name in self.ranges])

    def _best_start(self, cost: _Cost, bounds: Floats) -> Floats:
        """The kernel's own starts are tried from smooth to rough, for as long as they improve."""
        count = max(len(each.starts) for each in self.ranges.values())
        grid = np.log([np.resize(each.starts, count) for each in self.ranges.values()]).T
        best, *others = np.clip(grid, *bounds.T)
        for start in others:
            if cost(*start)[0] > cost(*best)[0]:
                break
            best = start
        return best


def _descend(cost: _Cost, start: Floats, bounds: Floats) -> tuple[Floats, bool]:
    """The log hyperparameters with the lowest cost, and whether that is a minimum."""
    first, slope = cost(*start)
    # With bounds, L-BFGS-B's first step is the whole gradient. This makes it one e-fold at most.
    scale = max(float(np.linalg.norm(slope)), 1.0)

    def scaled(logs: Floats) -> tuple[float, Floats]:
        value, gradient = cost(*logs)
        return (value - first) / scale, gradient / scale

    options = {"gtol": 2e-3 / scale, "ftol": 1e-7 / scale, "maxls": 8, "maxfun": 400}
    found = minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    # Rounding can end the line search first. A tenth of a unit for each e-fold is flat enough.
    left = np.clip(found.x - cost(*found.x)[1], *bounds.T) - found.x
    return found.x, bool(found.success or abs(left).max() < 0.1)
