"""A signal shape from a user's cumulative distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon._moved import stable_pickle
from polon.hunt.shapes.base import Shape
from polon.hunt.shapes.settings import Setting


@stable_pickle
class CustomShape(Shape):
    """A shape from its cumulative distribution, ``cdf(x, mass, width, **parameters)``.

    Give ``sf``, the function 1 − cdf, if the upper tail matters below 10⁻¹⁶.
    """

    name = "custom"

    def __init__(
        self,
        cdf: Callable[..., Any],
        *,
        sf: Callable[..., Any] | None = None,
        **parameters: Setting,
    ) -> None:
        if not callable(cdf) or parameters.keys() & {"mass", "width", "n_signal"}:
            raise InputError(
                "CustomShape takes a function cdf(x, mass, width, ...) and settings for its "
                "further parameters. Give the mass and width to the fit itself."
            )
        super().__init__(**parameters)
        self._cdf, self._sf = cdf, sf

    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        below = np.asarray(self._cdf(edges, mass, width, **values), dtype=float)
        in_range = below.shape == edges.shape and (abs(below - 0.5) <= 0.5 + 1e-9).all()
        if not in_range or (np.diff(below) < -1e-12).any():
            raise InputError(
                f"At mass {mass:g} and width {width:g} the shape's cdf does not rise from 0 to 1. "
                "It must return one cumulative probability for each x."
            )
        fractions = np.diff(below)
        if self._sf is not None:
            above = np.asarray(self._sf(edges, mass, width, **values), dtype=float)
            fractions = np.where(below[:-1] > 0.5, -np.diff(above), fractions)
        return np.maximum(fractions, 0.0)
