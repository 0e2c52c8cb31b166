"""What every signal shape can do, for one set of parameters or for many at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from polon._arrays import Floats
from polon.hunt.shapes.settings import Setting

Column = float | Floats
"""One value for all rows of a table, or an array of shape (rows, 1)."""

ROOT_TWO_PI = np.sqrt(2 * np.pi)


class Shape(ABC):
    """A peak of unit area with a mass, a width, and any further ``parameters``.

    A subclass sets ``name`` and defines ``fractions``.

    Attributes:
        parameters: The setting of each further parameter.
        width: The width, or a function of the mass, to use when a fit is given none.
        signed: Whether fractions can be negative, as with interference.
    """

    name: str
    width: float | Callable[[float], float] | None = None
    signed: bool = False
    _minima: ClassVar[Mapping[str, float]] = {}
    """Values that parameters must stay above."""
    _maxima: ClassVar[Mapping[str, float]] = {}
    """Values that parameters must stay below."""

    def __init__(self, **parameters: Setting) -> None:
        self.parameters = parameters

    @abstractmethod
    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        """The fraction of all events between each pair of edges."""

    def _table(self, edges: Floats, mass: Column, width: Column, **values: Column) -> Floats:
        """``fractions`` for each row of the arguments, with shape (rows, bins)."""
        columns = np.broadcast_arrays(mass, width, *values.values())
        rows = [tuple(row) for row in np.hstack(columns, dtype=float).tolist()]
        found = {
            row: self.fractions(edges, row[0], row[1], **dict(zip(values, row[2:], strict=True)))
            for row in dict.fromkeys(rows)
        }
        return np.array([found[row] for row in rows], dtype=float).reshape(-1, len(edges) - 1)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({settings})"


class Vectorised(Shape):
    """A shape whose one formula, ``_areas``, broadcasts over rows of parameters."""

    @abstractmethod
    def _areas(self, edges: Floats, mass: Column, width: Column, values: Any) -> Floats:
        """The fractions, with the bins along the last axis."""

    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        """The fraction of all events between each pair of edges."""
        return self._areas(edges, mass, _representable(width), values)

    def _table(self, edges: Floats, mass: Column, width: Column, **values: Column) -> Floats:
        if type(self).fractions is not Vectorised.fractions:  # a user's subclass has its own
            return super()._table(edges, mass, width, **values)
        return self._areas(edges, mass, _representable(width), values)


def _representable(width: Column) -> Column:
    """Beyond these widths no bin's fraction changes, but (x / width)² would overflow."""
    if isinstance(width, np.ndarray):
        return np.minimum(np.maximum(width, 1e-100), 1e100)
    return min(max(float(width), 1e-100), 1e100)


def from_tails(z: Floats, tail: Floats) -> Floats:
    """Bin fractions from the area beyond each edge, on the side away from the peak.

    Differences of the cumulative distribution would lose the upper tail in rounding.
    """
    above = z > 0
    signed = np.where(above, -tail, tail)
    return signed[..., 1:] - signed[..., :-1] + (above[..., 1:] > above[..., :-1])
