"""A user's own background function."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._checks import finite
from polon._errors import InputError
from polon.hunt.functions.forms import NODE_WEIGHTS, flat_counts, nodes_of
from polon.hunt.model.channel import Channel
from polon.hunt.model.function import Function
from polon.hunt.model.parameters import Parameter

_EXAMPLE = "as in lambda m, a=-3.0, b=0.0: m**a * np.exp(b * m)"
# Slopes are central differences over a step that changes the function by about this share.
_CHANGE = 1e-4
_TRIAL_STEPS = 10.0 ** np.arange(-24, 13)


def starting_values(name: str, density: Callable[..., Any]) -> dict[str, float]:
    """The defaults of all arguments but the first, which is the mass."""
    try:
        _, *arguments = inspect.signature(density).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"The function {name!r} must take the mass first, {_EXAMPLE}.") from None
    if missing := [each.name for each in arguments if each.default is each.empty]:
        raise InputError(
            f"The parameter {missing[0]!r} of the function {name!r} has no starting value. Give "
            f"it as the argument's default, {_EXAMPLE}."
        )
    return {
        each.name: finite(each.default, f"starting value of {each.name!r} in the function {name!r}")
        for each in arguments
    }


class Custom(Function):
    """A user's ``density`` of the mass, times a free factor unless its own parameters give one."""

    def __init__(self, name: str, channel: Channel, density: Callable[..., Any]) -> None:
        given = starting_values(name, density)
        self._density, self._names, self._nodes = density, list(given), nodes_of(channel)
        self.name, self._exposure = name, channel.widths / channel.counts.scale
        start, used = np.array(list(given.values())), channel.used
        first = self._shape(start, slice(None))
        is_allowed = first != 0 if channel.counts.gaussian else first > 0
        if not (np.isfinite(first).all() and is_allowed[used].all()):
            raise InputError(
                f"The function {name!r} is not positive and finite on the whole axis at its "
                "starting values. Change them, or restrict the range."
            )
        self._exposure = self._exposure * flat_counts(channel)[used].sum() / abs(first[used]).sum()
        self._steps = np.array([self._step(start, place) for place in range(len(start))])
        # The solver damps steps of a few reaches. Nearly collinear parameters need far longer ones.
        parameters = [
            Parameter(f"{name}.{key}", given[key], 1e3 * step / _CHANGE)
            for key, step in zip(given, self._steps, strict=True)
        ]
        self._is_scaled = not self._has_own_factor(start)
        parameters += [Parameter(f"{name}.factor", 1.0, 100.0)] * self._is_scaled
        super().__init__(name, channel.edges, parameters, gaussian=channel.counts.gaussian)

    @np.errstate(all="ignore")
    def _shape(self, values: Floats, bins: slice) -> Floats:
        nodes = self._nodes[bins]
        try:
            found = self._density(nodes.flatten(), **dict(zip(self._names, values, strict=True)))
            density = np.broadcast_to(np.asarray(found, dtype=float), nodes.size)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(
                f"The function {self.name!r} failed ({error}). It must take an array of masses "
                f"and return the density at each, {_EXAMPLE}."
            ) from error
        return density.reshape(nodes.shape) @ NODE_WEIGHTS * self._exposure[bins]

    def _step(self, start: Floats, place: int) -> float:
        """A step that suits the parameter, whatever its unit."""
        first, moved = self._shape(start, slice(None)), start.copy()
        for step in _TRIAL_STEPS:
            moved[place] = start[place] + step
            change = abs(self._shape(moved, slice(None)) - first).sum() / abs(first).sum()
            if change > _CHANGE / 10:
                return float(step * (_CHANGE / change if change < 1 else 1.0))
        return _CHANGE * (abs(start[place]) or 1.0)

    def _slopes(self, values: Floats, bins: slice) -> Floats:
        differences = [
            self._shape(values + step, bins) - self._shape(values - step, bins)
            for step in np.diag(self._steps)
        ]
        size = len(self._exposure[bins])
        return np.reshape(differences, (len(values), size)) / (2 * self._steps[:, None])

    def _has_own_factor(self, start: Floats) -> bool:
        """Whether some change of its parameters does nothing but scale it."""
        first = self._shape(start, slice(None))
        slopes = np.nan_to_num(self._slopes(start, slice(None)).T * self._steps)
        left = first - slopes @ np.linalg.lstsq(slopes, first)[0]
        return bool(np.linalg.norm(left) < 1e-8 * np.linalg.norm(first))

    def counts(self, x: Floats, bins: slice) -> tuple[Floats, Floats]:
        own = x[:, : len(self._names)]
        shapes = np.array([self._shape(each, bins) for each in own])
        slopes = np.array([self._slopes(each, bins) for each in own])
        if not self._is_scaled:
            return shapes, slopes
        factor = x[:, -1:]
        return factor * shapes, np.concatenate([factor[:, None] * slopes, shapes[:, None]], axis=1)

    def starts(self, target: Floats, weights: Floats) -> Floats:
        return np.array([[each.start for each in self.parameters]])
