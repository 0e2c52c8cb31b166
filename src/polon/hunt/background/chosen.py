"""A prior with a kernel that the user chose, by name or as an object."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.gp.kernels.base import Kernel, LogInput, SearchRange
from polon.gp.kernels.stationary import RBF, Matern32, Matern52, Stationary
from polon.gp.likelihood import Poisson
from polon.gp.optimise import Optimum, maximise_evidence
from polon.gp.process import Observations
from polon.hunt.background.evidence import Evidence
from polon.hunt.background.smoothness import Smoothness, visible_modes
from polon.hunt.model.channel import Channel

# Prior variance of the log density's level, and of its rise over the whole range.
_TREND_VARIANCE = 10.0
_EVIDENCE_TOLERANCE = 1e-4
_MAX_RANK = 150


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
    """A hyperparameter that sets a length: that length goes as its ``power``."""

    limit: float
    power: float


def _lengths(
    kernel: Kernel, ranges: Mapping[str, SearchRange], x: Floats, at: float, shortest: float
) -> dict[str, _Length]:
    """Which hyperparameters are lengths, whatever their names, and where each gives ``shortest``.

    A length leaves the variance alone, and changes the covariance most at √2 times itself.
    """
    side = 1.0 if x[-1] - at > at - x[0] else -1.0
    distances = np.append(0.0, np.geomspace(1e-4, 1.0, 100) * max(x[-1] - at, at - x[0]))
    here, others = np.array([[at]]), (at + side * distances)[:, None]
    base = kernel.with_hyperparameters({name: each.starts[-1] for name, each in ranges.items()})

    def felt_at(name: str, value: float) -> float | None:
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
            if (first := felt_at(name, value)) and (second := felt_at(name, value / 1.5)):
                if abs(power := np.log(first / second) / np.log(1.5)) > 0.2:
                    found[name] = _Length(value * (shortest / first) ** (1 / power), power)
                break
    return found


@dataclass(frozen=True)
class Chosen(Smoothness):
    """``kernel`` has the fitted hyperparameters, which may lie in ``ranges``."""

    label: str
    kernel: Kernel
    optimum: Optimum
    ranges: Mapping[str, SearchRange]
    lengths: Mapping[str, _Length]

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
        """To the channel's used bins, with no length below ``shortest`` near the mass ``at``."""
        observations = _observations(channel, channel.offset, channel.counts.shift, jitter)
        ranges = kernel.search_ranges(observations.x, observations.log_rate_variance())
        lengths = _lengths(kernel, ranges, channel.centres, at, shortest) if shortest else {}
        for name, (limit, power) in lengths.items():
            low, high, starts = ranges[name]
            if power > 0:
                low = max(low, min(limit, max(starts)))
                starts = tuple(np.geomspace(max(starts), max(1.5 * low, min(starts)), 3).tolist())
            ranges[name] = SearchRange(
                low, high if power > 0 else max(min(high, limit), 2 * low), starts
            )
        optimum = maximise_evidence(kernel, observations, ranges)
        return cls(label, optimum.process.kernel, optimum, ranges, lengths)

    @property
    def name(self) -> str:
        return self.label

    @property
    def hyperparameters(self) -> dict[str, float]:
        return self.kernel.hyperparameters

    @property
    def converged(self) -> bool:
        return self.optimum.converged

    def features(self, channel: Channel, weight: Floats) -> Floats:
        observations = self.optimum.process.observations
        features = observations.factor(self.kernel, channel.centres[:, None]).features
        # A jitter gives every bin a feature of its own that the counts can see.
        return features if observations.jitter else visible_modes(features, weight)

    def tuned(self, evidence: Evidence, *, explore: bool) -> Self:
        channel, (process, peaks) = evidence.channel, evidence.fit.curves[evidence.number]
        # Dips are taken as a factor on the background, and peaks as a known rate.
        dips = channel.counts.total(process, np.minimum(peaks, 0.0))
        offset = np.log(dips) - evidence.process if peaks.min() < 0 else process - evidence.process
        old = self.optimum.process.observations
        new = _observations(channel, offset, np.maximum(peaks, 0.0), old.jitter)
        if self.kernel is self.optimum.process.kernel and np.array_equal(old.x, new.x):
            rates = [each.likelihood.signal for each in (old, new)]  # type: ignore[attr-defined]
            moved = (new.offset - old.offset) * evidence.weight[channel.used]
            moved += (rates[1] - rates[0]) * evidence.fit.linearised[evidence.number].by_peaks[
                channel.used
            ]
            if moved @ moved < 0.1:
                return self
        optimum = maximise_evidence(self.kernel, new, self.ranges)
        return replace(self, kernel=optimum.process.kernel, optimum=optimum)

    def stiffer(self, factor: float) -> Self:
        values = self.kernel.hyperparameters
        longer = {
            name: values[name] * factor ** (1 / each.power) for name, each in self.lengths.items()
        }
        return replace(self, kernel=self.kernel.with_hyperparameters(longer))


def _observations(channel: Channel, offset: Floats, known: Floats, jitter: float) -> Observations:
    used = channel.used
    return Observations(
        channel.centres[used, None],
        offset[used],
        Poisson(channel.counts.values[used], known[used]),
        jitter=jitter,
        tolerance=_EVIDENCE_TOLERANCE,
        max_rank=len(used) if jitter else _MAX_RANK,
    )
