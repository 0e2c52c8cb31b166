"""A user's own background function."""

import inspect
from collections.abc import Callable, Mapping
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
    """A user's ``density`` of the mass, with a free normalisation.

    In m^a or exp(b m), the parameters change the size far more than the shape, and a fit would
    crawl along a curved valley. So the density is divided by its sum, and multiplied by a free
    factor. A parameter that is itself a factor then has no effect, and is left out.
    """

    def __init__(self, name: str, channel: Channel, density: Callable[..., Any]) -> None:
        self.name, self._density, self._nodes = name, density, nodes_of(channel)
        self._given, gaussian = starting_values(name, density), channel.counts.gaussian
        self._exposure, self._total = (
            channel.widths / channel.counts.scale,
            flat_counts(channel).sum(),
        )
        self._is_normalised = False
        first = self._shape({})
        if not (
            np.isfinite(first).all() and first.any() and (gaussian or first[channel.used].min() > 0)
        ):
            raise InputError(
                f"The function {name!r} is not positive and finite on the whole axis at its "
                "starting values. Change them, or restrict the range."
            )
        size = self._total / abs(first).sum()
        self._exposure, first = self._exposure * size, first * size
        self._steps = {key: self._step(key) for key in self._given}
        slopes = self._slopes({})
        factors = [
            key for key, row in zip(self._steps, slopes, strict=True) if _spans([row], first)
        ]
        self._steps = {key: step for key, step in self._steps.items() if key not in factors[:1]}
        # In a sum whose every term has a coefficient, those give the normalisation together.
        self._is_scaled = bool(factors) or not _spans(slopes, first)
        self._is_normalised = self._is_scaled and not gaussian
        # The solver damps steps of a few reaches. Nearly collinear parameters need far longer ones.
        parameters = [
            Parameter(f"{name}.{key}", self._given[key], 1e3 * step / _CHANGE)
            for key, step in self._steps.items()
        ]
        parameters += [Parameter(f"{name}.factor", 1.0, 100.0)] * self._is_scaled
        super().__init__(name, channel.edges, parameters, gaussian=gaussian)

    @np.errstate(all="ignore")
    def _shape(self, moved: Mapping[str, float]) -> Floats:
        """The counts with these parameters, and the others at their starting values."""
        try:
            found = self._density(self._nodes.flatten(), **{**self._given, **moved})
            density = np.broadcast_to(np.asarray(found, dtype=float), self._nodes.size)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(
                f"The function {self.name!r} failed ({error}). It must take an array of masses "
                f"and return the density at each, {_EXAMPLE}."
            ) from error
        counts = density.reshape(self._nodes.shape) @ NODE_WEIGHTS * self._exposure
        return counts * (self._total / counts.sum()) if self._is_normalised else counts

    def _step(self, key: str) -> float:
        """A step that suits the parameter, whatever its unit."""
        first, start = self._shape({}), self._given[key]
        for step in _TRIAL_STEPS:
            change = abs(self._shape({key: start + step}) - first).sum() / abs(first).sum()
            if change > _CHANGE / 10:
                return float(step * (_CHANGE / change if change < 1 else 1.0))
        return _CHANGE * (abs(start) or 1.0)

    def _slopes(self, moved: Mapping[str, float]) -> Floats:
        at, slopes = {**self._given, **moved}, np.empty((len(self._steps), len(self._nodes)))
        for row, (key, step) in zip(slopes, self._steps.items(), strict=True):
            up, down = (self._shape({**at, key: at[key] + each}) for each in (step, -step))
            row[:] = (up - down) / (2 * step)
        return slopes

    def counts(self, x: Floats, bins: slice) -> tuple[Floats, Floats]:
        rows = [dict(zip(self._steps, each, strict=False)) for each in x]
        shapes = np.array([self._shape(each)[bins] for each in rows])
        slopes = np.array([self._slopes(each)[:, bins] for each in rows])
        if not self._is_scaled:
            return shapes, slopes
        factor = x[:, -1:]
        return factor * shapes, np.concatenate([factor[:, None] * slopes, shapes[:, None]], axis=1)

    def starts(self, target: Floats, weights: Floats) -> Floats:
        return np.array([[each.start for each in self.parameters]])


def _spans(slopes: Any, counts: Floats) -> bool:
    """Whether some change of the parameters with these slopes does nothing but scale the counts."""
    columns = np.nan_to_num(np.reshape(slopes, (-1, len(counts)))).T
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    left = counts - columns @ np.linalg.lstsq(columns, counts)[0]
    return bool(np.linalg.norm(left) < 1e-8 * np.linalg.norm(counts))
