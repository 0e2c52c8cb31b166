"""Signal shapes: the fraction of a peak's events in each bin, accurate far into the tails."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, voigt_profile

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.settings import Setting

_ROOT_TWO_PI = np.sqrt(2 * np.pi)


class Shape(ABC):
    """A peak of unit area with a mass, a width, and any further ``parameters``."""

    name: ClassVar[str]
    _minima: ClassVar[Mapping[str, float]] = {}
    """Values that parameters must stay above."""

    def __init__(self, **parameters: Setting) -> None:
        self.parameters = parameters

    @abstractmethod
    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        """The fraction of all events between each pair of edges."""

    def _density_at_mass(self, mass: float, width: float, **values: float) -> float:
        step = 1e-4 * width
        edges = np.array([mass - step, mass + step])
        return float(self.fractions(edges, mass, width, **values)[0]) / (2 * step)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({settings})"


def _from_tails(z: Floats, tail: Floats) -> Floats:
    """Bin fractions from the area beyond each edge, on its own side, so nothing cancels."""
    above = z > 0
    signed = np.where(above, -tail, tail)
    return signed[1:] - signed[:-1] + (above[1:] > above[:-1])


class Gaussian(Shape):
    """A normal distribution. The width is its standard deviation."""

    name = "gaussian"

    def __init__(self) -> None:
        super().__init__()

    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        z = (edges - mass) / width
        return _from_tails(z, ndtr(-abs(z)))

    def _density_at_mass(self, mass: float, width: float, **values: float) -> float:
        return 1 / (_ROOT_TWO_PI * width)


class GaussianAtCentres(Gaussian):
    """The paper's Gaussian: evaluated at the centre of each bin, not integrated over it."""

    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        z = (edges[1:] + edges[:-1] - 2 * mass) / (2 * width)
        return np.exp(-0.5 * z * z) * ((edges[1:] - edges[:-1]) / (_ROOT_TWO_PI * width))


class CrystalBall(Shape):
    """A double-sided Crystal Ball: a Gaussian core with a power-law tail on each side.

    Beyond ``alpha`` widths from the peak the density falls as the power ``n`` > 1. The peak lies
    at mass + ``shift``.
    """

    name = "crystal-ball"
    _minima: ClassVar = {"alpha_low": 0.0, "n_low": 1.0, "alpha_high": 0.0, "n_high": 1.0}

    def __init__(
        self,
        *,
        alpha_low: Setting,
        n_low: Setting,
        alpha_high: Setting,
        n_high: Setting,
        shift: Setting = 0.0,
    ) -> None:
        super().__init__(
            alpha_low=alpha_low, n_low=n_low, alpha_high=alpha_high, n_high=n_high, shift=shift
        )

    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        z = (edges - mass - values["shift"]) / width
        tail, area = np.empty_like(z), 0.0
        for side, chosen in (("low", z <= 0), ("high", z > 0)):
            alpha, n = values[f"alpha_{side}"], values[f"n_{side}"]
            distance = np.append(abs(z[chosen]), 0.0)
            core = _ROOT_TWO_PI * (ndtr(-np.minimum(distance, alpha)) - ndtr(-alpha))
            stretch = np.log1p(alpha / n * np.maximum(distance - alpha, 0.0))
            beyond = core + n / (alpha * (n - 1)) * np.exp((1 - n) * stretch - alpha**2 / 2)
            tail[chosen], area = beyond[:-1], area + beyond[-1]
        return _from_tails(z, tail / area)


class Voigt(Shape):
    """A Breit-Wigner of full width ``gamma``, smeared by a Gaussian whose σ is the width."""

    name = "voigt"
    _minima: ClassVar = {"gamma": 0.0}

    def __init__(self, *, gamma: Setting) -> None:
        super().__init__(gamma=gamma)

    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        half = values["gamma"] / 2
        z = (edges - mass) / (width + half)
        # Panels are narrow enough for the Gaussian core, then grow with the Lorentzian tail.
        far = max(1e4, 2 * abs(z).max())
        panels = np.concatenate([np.arange(0, 8, 0.25), np.geomspace(8, far, 40), abs(z)])
        knots, place = np.unique(panels, return_inverse=True)
        nodes, weights = _LEGENDRE
        radius = np.diff(knots)[:, None] / 2
        points = knots[:-1, None] + radius * (1 + nodes)
        sigma, half = width / (width + half), half / (width + half)
        areas = (radius * voigt_profile(points, sigma, half)) @ weights
        beyond = np.cumsum(np.append(areas, np.arctan(half / far) / np.pi)[::-1])[::-1]
        return _from_tails(z, beyond[place[-len(z) :]])


_LEGENDRE = np.polynomial.legendre.leggauss(6)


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


def as_shape(shape: Any) -> Shape:
    if isinstance(shape, Shape):
        return shape
    if shape is None or (isinstance(shape, str) and shape.lower() == Gaussian.name):
        return Gaussian()
    raise InputError(
        f"Unknown signal shape {shape!r}. Give polon.Gaussian(), polon.CrystalBall(...), "
        "polon.Voigt(gamma=...), polon.Template(histogram) or polon.CustomShape(cdf)."
    )
