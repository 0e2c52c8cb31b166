"""Kernels that depend on the scaled distance r = |x − y| / length_scale alone."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from polon._arrays import Floats
from polon._checks import positive, switch
from polon._errors import InputError
from polon._moved import stable_pickle
from polon.gp.kernels.base import Kernel, SearchRange
from polon.gp.kernels.periodogram import strongest_periods


def amplitude_range(variance: float) -> SearchRange:
    """Search from well above the data's variance: far below it the evidence is flat."""
    return SearchRange(1e-10 * variance, 1e4 * variance, (variance,))


def length_range(x: Floats) -> SearchRange:
    """From half the typical spacing of the inputs to a hundred times their extent."""
    extent = float(np.linalg.norm(np.ptp(x, axis=0))) or 1.0
    spacing = extent / len(x) ** (1 / x.shape[1])
    gaps = np.diff(np.sort(x, axis=0), axis=0)
    finest = min(spacing, float(np.median(gaps[gaps > 0]))) if gaps.any() else spacing
    shortest_start = min(max(2 * spacing, extent / 50), extent / 4)
    starts = tuple(extent * (shortest_start / extent) ** (step / 3) for step in range(4))
    return SearchRange(finest / 2, 100 * extent, starts)


def _positive_or_none(name: str, value: Any) -> float | None:
    return None if value is None else positive(value, name)


def check_fields(kernel: Kernel, *names: str) -> None:
    """Store the named fields of a frozen kernel as positive floats, or leave them ``None``."""
    for name in names:
        object.__setattr__(kernel, name, _positive_or_none(name, getattr(kernel, name)))


@dataclass(frozen=True, repr=False)
class Stationary(Kernel):
    """k = amplitude · correlation(r²). The amplitude is a variance, the paper's γ.

    Values left as ``None`` are taken from the data. With ``ard=True``, or a sequence of length
    scales, each input has its own, named ``length_scale_0``, ``length_scale_1`` and so on.
    """

    length_scale: float | Sequence[float | None] | None = None
    amplitude: float | None = None
    ard: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        switch(self.ard, "ard")
        scales: Any = self.length_scale
        if isinstance(scales, float | None) or not np.iterable(scales) or isinstance(scales, str):
            check_fields(self, "length_scale", "amplitude")
            return
        check_fields(self, "amplitude")
        each = tuple(_positive_or_none("length_scale", scale) for scale in scales)
        object.__setattr__(self, "length_scale", each)
        object.__setattr__(self, "ard", True)

    @abstractmethod
    def correlation(self, r2: Floats) -> Floats:
        """The correlation at squared scaled distance ``r2``."""

    @abstractmethod
    def decay(self, r2: Floats) -> Floats:
        """−2 d correlation / d r²."""

    def _squared_distances(self, x: Floats, y: Floats) -> list[Floats]:
        scales: Any = self.length_scale
        if not isinstance(scales, tuple):
            scales = [scales] * x.shape[1]
        return [np.square((x[:, i, None] - y[:, i]) / scale) for i, scale in enumerate(scales)]

    def __call__(self, x: Floats, y: Floats) -> Floats:
        first, *others = self._squared_distances(x, y)
        return self._variance * self.correlation(sum(others, first))

    def diagonal(self, x: Floats) -> Floats:
        return np.full(len(x), self._variance)

    def gradients(self, x: Floats, y: Floats) -> list[Floats]:
        by_input = self._squared_distances(x, y)
        r2 = sum(by_input[1:], by_input[0])
        decay = self._variance * self.decay(r2)
        by_length = [decay * part for part in (by_input if self.ard else [r2])]
        return [*by_length, self._variance * self.correlation(r2)]

    def search_ranges(self, x: Floats, variance: float) -> dict[str, SearchRange]:
        groups = np.hsplit(x, x.shape[1]) if self.ard else [x]
        searches = [*map(length_range, groups), amplitude_range(variance)]
        return dict(zip(self.hyperparameters, searches, strict=True))

    def _suggestions(self, x: Floats, log_rate: Floats, weight: Floats) -> dict[str, list[float]]:
        """A length that can follow the strongest oscillation, if the usual starts are too long."""
        found: dict[str, list[float]] = {}
        for i, column in enumerate(x.T):
            for period in strongest_periods(column, log_rate, weight, 1, significant=True):
                if period < np.ptp(column) / 10:
                    name = f"length_scale_{i}" if self.ard else "length_scale"
                    found.setdefault(name, []).append(period / 3)
        return found

    def for_inputs(self, x: Floats) -> Self:
        scales: Any = self.length_scale
        if not isinstance(scales, tuple):
            each = (scales,) * x.shape[1]
            return dataclasses.replace(self, length_scale=each) if self.ard else self
        if len(scales) != x.shape[1]:
            raise InputError(
                f"The kernel has {len(scales)} length scales but the data have {x.shape[1]} "
                "inputs. Give one length scale, or one for each input."
            )
        return self

    @property
    def _variance(self) -> float:
        return np.nan if self.amplitude is None else self.amplitude

    @property
    def hyperparameters(self) -> dict[str, float]:
        scales = np.asarray(self.length_scale, dtype=float)
        if scales.ndim == 0:
            return {"length_scale": float(scales), "amplitude": self._variance}
        named = {f"length_scale_{i}": float(scale) for i, scale in enumerate(scales)}
        return named | {"amplitude": self._variance}

    def with_hyperparameters(self, values: Mapping[str, float]) -> Self:
        changes: dict[str, Any] = dict(values)
        if isinstance(self.length_scale, tuple):
            self._require_known(values)
            kept = {name: None if math.isnan(v) else v for name, v in self.hyperparameters.items()}
            *scales, amplitude = (kept | changes).values()
            changes = {"length_scale": tuple(scales), "amplitude": amplitude}
        elif not changes.keys() <= {"length_scale", "amplitude"}:
            self._require_known(values)
        return dataclasses.replace(self, **changes)


@stable_pickle
class RBF(Stationary):
    """k = amplitude · exp(−r² / 2).

    Log-rates that are smooth to every order. This is the kernel of Saha, Gandrakota and Morozov,
    whose σ is the length scale and γ the amplitude.

    Args:
        length_scale: The unit of r = |x − y| / length_scale: one number, or one for each input.
        amplitude: The prior variance of the log-rate. Either is taken from the data if None.
        ard: Give each input a length scale of its own.

    Example:
        >>> RBF(length_scale=2, amplitude=1)(np.array([[0.0]]), np.array([[2.0]])).round(4)
        array([[0.6065]])
    """

    def correlation(self, r2: Floats) -> Floats:
        return np.exp(-0.5 * r2)

    def decay(self, r2: Floats) -> Floats:
        return np.exp(-0.5 * r2)


@stable_pickle
class Matern32(Stationary):
    """k = amplitude · (1 + √3 r) exp(−√3 r).

    Log-rates with one derivative: Matérn's ν = 3/2 (Rasmussen and Williams, *Gaussian Processes
    for Machine Learning*, section 4.2). The arguments are those of :class:`RBF`.

    Example:
        >>> Matern32(length_scale=2, amplitude=1)(np.array([[0.0]]), np.array([[2.0]])).round(4)
        array([[0.4834]])
    """

    def correlation(self, r2: Floats) -> Floats:
        s = np.sqrt(3 * r2)
        return (1 + s) * np.exp(-s)

    def decay(self, r2: Floats) -> Floats:
        return 3 * np.exp(-np.sqrt(3 * r2))


@stable_pickle
class Matern52(Stationary):
    """k = amplitude · (1 + √5 r + 5 r² / 3) exp(−√5 r).

    Log-rates with two derivatives: Matérn's ν = 5/2 (Rasmussen and Williams, *Gaussian Processes
    for Machine Learning*, section 4.2). The arguments are those of :class:`RBF`.

    Example:
        >>> Matern52(length_scale=2, amplitude=1)(np.array([[0.0]]), np.array([[2.0]])).round(4)
        array([[0.524]])
    """

    def correlation(self, r2: Floats) -> Floats:
        s = np.sqrt(5 * r2)
        return (1 + s + 5 / 3 * r2) * np.exp(-s)

    def decay(self, r2: Floats) -> Floats:
        s = np.sqrt(5 * r2)
        return 5 / 3 * (1 + s) * np.exp(-s)
