"""Parameters, and slots.

A slot is any setting of a component, such as its mass or its width. It holds a ``Parameter`` if the
setting is fitted, and else a number or a function of the mass. ``Values`` gives a slot's value.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polon._arrays import Floats, Indices
from polon._checks import finite, interval
from polon._errors import InputError
from polon.hunt.shapes.settings import Prior, Proportional

# Derivatives are forward differences over this fraction of a parameter's reach.
_STEP = 1e-6
# Bounds are exclusive, and this one lets 1 itself pass.
UP_TO_ONE = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number to be fitted.

    Attributes:
        reach: Its scale: a change over which the model stays roughly linear.
        prior: A Gaussian constraint, which enters the likelihood.
        spread: The width of its prior when models are compared. The evidence integrates over a
            parameter that has one, which penalises the extra freedom. Others are profiled.
        logarithmic: Whether the ``spread`` is that of the parameter's logarithm.
    """

    name: str
    start: float
    reach: float
    low: float = -np.inf
    high: float = np.inf
    prior: Prior | None = None
    spread: float = 0.0
    logarithmic: bool = False


Slot = Parameter | float | Floats | Callable[[float], float]
"""Fitted, fixed, fixed for each row of a batch as a column, or a function of the mass."""


def parameters_in(*slots: object) -> list[Parameter]:
    return list(dict.fromkeys(slot for slot in slots if isinstance(slot, Parameter)))


def at_masses(function: Callable[[float], float], mass: Any) -> Any:
    """A function of one mass, at a number or at a column of them."""
    if not np.ndim(mass):
        return function(float(mass))
    # A resolution is the usual width, and needs no loop. Bad values go on to raise below.
    if isinstance(function, _Checked) and isinstance(function.function, Proportional):
        widths = function.function.fraction * mass.reshape(-1, 1)
        if ((function.bounds[0] < widths) & (widths < function.bounds[1])).all():
            return widths
    masses = mass.ravel().tolist()
    found = {each: function(each) for each in set(masses)}
    return np.array([found[each] for each in masses])[:, None]


def value_at(slot: Any, mass: float) -> float:
    """A number, or a function of the mass."""
    return slot(mass) if callable(slot) else slot


@dataclass(frozen=True)
class _Product:
    first: Slot
    second: Slot

    def __call__(self, mass: float) -> float:
        return value_at(self.first, mass) * value_at(self.second, mass)


def times(first: Any, second: Any) -> Slot:
    """The product of numbers or functions of the mass."""
    return _Product(first, second) if callable(first) or callable(second) else first * second


@dataclass(slots=True)
class Values:
    """A batch of parameter vectors ``x``, which are these ``rows`` of the model's own batch."""

    index: Mapping[Parameter, int]
    x: Floats
    rows: Indices

    def __call__(self, slot: Slot, mass: Any = None) -> Any:
        """The slot's value, as a number or as a column."""
        if isinstance(slot, Parameter):
            return self.x[:, self.index[slot], None]
        if isinstance(slot, np.ndarray):
            return slot[self.rows]
        return at_masses(slot, mass) if callable(slot) else slot

    def of(self, parameters: Sequence[Parameter]) -> Floats:
        return self.x[:, [self.index[each] for each in parameters]]

    def with_slopes(
        self, function: Callable[["Values"], Floats], parameters: list[Parameter]
    ) -> tuple[Floats, Floats]:
        """A function of shape (rows, n), and its derivatives, of shape (rows, parameters, n)."""
        size, count = len(self.x), len(parameters) + 1
        x, steps = self.x[None].repeat(count, axis=0), np.empty((count - 1, 1))
        for place, each in enumerate(parameters):
            steps[place] = step = _STEP * each.reach
            x[place + 1, :, self.index[each]] += step
        moved = Values(self.index, x.reshape(count * size, -1), np.concatenate([self.rows] * count))
        found = function(moved).reshape(count, size, -1)
        return found[0], (found[1:] - found[:1]).swapaxes(0, 1) / steps


class Point(Values):
    """A batch of one point. It gives numbers instead of columns, which is far quicker."""

    def __call__(self, slot: Slot, mass: Any = None) -> Any:
        if isinstance(slot, Parameter):
            return self.x[0, self.index[slot]]
        return slot if isinstance(slot, float) else super().__call__(slot, mass)


@dataclass(frozen=True)
class _Checked:
    """A user's function of the mass, whose values must lie between two bounds."""

    function: Callable[[float], float]
    name: str
    bounds: tuple[float, float]

    def __call__(self, mass: float) -> float:
        return _checked(self.function(mass), f"{self.name} at mass {mass:g}", self.bounds)


def _checked(value: Any, name: str, bounds: tuple[float, float]) -> float:
    number = finite(value, name)
    if not bounds[0] < number < bounds[1]:
        side, bound = ("above", bounds[0]) if number <= bounds[0] else ("below", bounds[1])
        raise InputError(f"The {name} must be {side} {bound:g}, not {number:g}.")
    return number


def as_slot(setting: Any, name: str, bounds: tuple[float, float] = (-np.inf, np.inf)) -> Slot:
    """A user's number, pair, ``Prior`` or function of the mass. ``bounds`` are never reached."""
    least, most = bounds
    if isinstance(setting, Prior):
        mean = _checked(setting.mean, name, bounds)
        low, high = (end + 1e-3 * (mean - end) if np.isfinite(end) else end for end in bounds)
        return Parameter(name, mean, min(setting.sigma, mean - least), low, high, setting)
    if callable(setting):
        return _Checked(setting, name, bounds)
    if not np.ndim(setting):
        return _checked(setting, name, bounds)
    low, high = interval(setting, f"range of the {name}")
    margin = 1e-3 * (high - low)
    low = _checked(low + margin * (low == least), name, bounds)
    high = _checked(high - margin * (high == most), name, bounds)
    return Parameter(name, (low + high) / 2, (high - low) / 4, low, high)


def fixed_slot(setting: Any, name: str, bounds: tuple[float, float] = (0.0, np.inf)) -> Slot:
    """A user's number, or function of the mass."""
    return as_slot(setting if callable(setting) else finite(setting, name), name, bounds)
