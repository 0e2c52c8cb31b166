"""The kernels that a background can use, and their average."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.gp.kernels.base import Kernel, LogInput, SearchRange, Sum
from polon.gp.kernels.stationary import RBF, Matern32, Matern52, Stationary
from polon.spectra.spectrum import Spectrum

# Prior variance of the log density's level, and of its rise over the whole range.
_TREND_VARIANCE = 10.0
# Weights go as evidence^(1/2). The evidence judges the fit to the sidebands and so favours
# stiff kernels, whose small bias in the window it cannot see.
_TEMPERATURE = 2.0
_NEGLIGIBLE_WEIGHT = 1e-4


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
class _Wrapped(Kernel):
    """A kernel that keeps the hyperparameters, and their names, of the one inside it."""

    kernel: Kernel

    @property
    def hyperparameters(self) -> dict[str, float]:
        return self.kernel.hyperparameters


@dataclass(frozen=True)
class _Trended(_Wrapped):
    """A kernel plus a free level and, if ``slope`` is not zero, a free straight line."""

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

    def with_hyperparameters(self, values: Mapping[str, float]) -> "_Trended":
        return _Trended(self.kernel.with_hyperparameters(values), self.centre, self.slope)


@dataclass(frozen=True)
class _Weighted(_Wrapped):
    weight: float

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return self.weight * self.kernel(x, y)

    def diagonal(self, x: Floats) -> Floats:
        return self.weight * self.kernel.diagonal(x)


class Stiffness(NamedTuple):
    """The shortest length scale allowed, along the axis and along its logarithm."""

    linear: float
    logarithmic: float

    @classmethod
    def at(cls, masses: Floats | float, lengths: Floats | float) -> "Stiffness":
        relative = lengths / np.maximum(np.abs(masses), lengths)
        return cls(float(np.max(lengths)), float(np.max(relative)))


@dataclass(frozen=True)
class Candidate:
    name: str
    kernel: Kernel
    shortest: float

    def search_ranges(self, x: Floats, variance: float) -> dict[str, SearchRange]:
        """The kernel's own ranges, with length scales kept above the signal's."""
        ranges = self.kernel.search_ranges(x, variance)
        for name, (low, high, starts) in ranges.items():
            if "length_scale" in name and self.shortest:
                low = max(low, min(self.shortest, max(starts)))
                spread = np.geomspace(max(starts), max(1.5 * low, min(starts)), 3)
                ranges[name] = SearchRange(low, high, tuple(spread.tolist()))
        return ranges


def candidates(
    kernel: str | Kernel, spectrum: Spectrum, stiffness: Stiffness, *, paper: bool
) -> list[Candidate]:
    """The kernels to fit for the user's choice: "auto", a name, or a ``Kernel``."""
    x = spectrum.centres[:, None]
    if isinstance(kernel, Kernel):
        shortest = stiffness.logarithmic if isinstance(kernel, LogInput) else stiffness.linear
        chosen = [("custom", kernel, shortest, False)]
    else:
        chosen = []
        for name in _names(kernel, spectrum, paper=paper):
            family, logarithmic, sloped = _RECIPES[name]
            if logarithmic:
                chosen.append((name, LogInput(family()), stiffness.logarithmic, sloped))
            else:
                chosen.append((name, family(), stiffness.linear, sloped))
    if paper:
        return [Candidate(name, bare.for_inputs(x), 0.0) for name, bare, _, _ in chosen]
    centre, slope = float(x[0, 0] + x[-1, 0]) / 2, _TREND_VARIANCE / float(np.ptp(x)) ** 2
    return [
        Candidate(name, _Trended(bare.for_inputs(x), centre, slope * sloped), shortest)
        for name, bare, shortest, sloped in chosen
    ]


def _names(kernel: str, spectrum: Spectrum, *, paper: bool) -> list[str]:
    if kernel == "auto":
        if paper:
            return ["rbf"]
        if spectrum.edges[0] >= 0:
            return ["rbf", "log-rbf", "linear+rbf", "log-matern52"]
        return ["rbf", "linear+rbf", "matern52"]
    name = kernel.lower() if isinstance(kernel, str) else None
    if name is None or name not in _RECIPES:
        raise InputError(f"Unknown kernel {kernel!r}. Choose auto, {', '.join(_RECIPES)}.")
    return [name]


def weights_of(log_evidences: list[float]) -> Floats:
    weights = np.exp((np.array(log_evidences) - max(log_evidences)) / _TEMPERATURE)
    weights[weights < _NEGLIGIBLE_WEIGHT] = 0.0
    return weights / weights.sum()


def average(kernels: list[Kernel], weights: Floats) -> Kernel:
    """The covariance of the mixture of these processes."""
    pairs = zip(kernels, weights.tolist(), strict=True)
    return Sum(tuple(_Weighted(kernel, weight) for kernel, weight in pairs if weight))
