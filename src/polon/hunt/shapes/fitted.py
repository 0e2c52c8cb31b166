"""A shape whose parameters were fitted to simulated signal, at one mass or several."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from polon._arrays import Floats
from polon._moved import stable_pickle
from polon.hunt.results.numbers import Estimate, GoodnessOfFit
from polon.hunt.shapes.base import Column, Shape


@stable_pickle
@dataclass(frozen=True)
class ShapeFit:
    """The fit of a shape to one simulated histogram.

    Attributes:
        mass: The mass that was simulated.
        parameters: The width, the shift and the shape's own parameters. One that ended on a bound,
            or that the histogram does not determine, has no error.
        goodness_of_fit: The deviance, in bins merged to ten effective entries or more.
        distance: The largest gap between the fitted and the simulated cumulative distributions.
        outside: The fraction of the fitted shape that lies beyond the histogram's ends.
        problems: Why the fit cannot be trusted, if it cannot.
        events: The simulated yield over the whole shape: the histogram's sum over 1 − ``outside``.
    """

    mass: float
    parameters: dict[str, Estimate]
    goodness_of_fit: GoodnessOfFit
    distance: float
    outside: float
    problems: tuple[str, ...]
    events: float | None = None

    @property
    def valid(self) -> bool:
        """Whether the fit has no problems."""
        return not self.problems


@stable_pickle
class Interpolated:
    """A function of the mass through given points, and constant beyond the first and the last.

    The monotone cubic (Fritsch and Butland, SIAM J. Sci. Stat. Comput. 5 (1984) 300) has no kink
    at a point, and never overshoots, so a parameter stays within its allowed range.
    """

    def __init__(self, masses: Sequence[float], values: Sequence[float]) -> None:
        from scipy.interpolate import PchipInterpolator

        self.masses, self.values = tuple(masses), tuple(values)
        self._curve = PchipInterpolator(masses, values)

    def __call__(self, mass: float) -> float:
        return float(self._curve(min(max(mass, self.masses[0]), self.masses[-1])))

    def __reduce__(self) -> tuple[Any, ...]:
        # SciPy's own pickles need not load in another version.
        return type(self), (self.masses, self.values)

    def __repr__(self) -> str:
        points = zip(self.masses, self.values, strict=True)
        return f"<{', '.join(f'{value:.4g} at {mass:g}' for mass, value in points)}>"


@dataclass(frozen=True)
class _Exponential:
    """Yields fall by powers of ten, so it is their ``logarithm`` that is interpolated."""

    logarithm: Interpolated

    def __call__(self, mass: float) -> float:
        return math.exp(self.logarithm(mass))


@stable_pickle
class FittedShape(Shape):
    """What ``fit_shape`` returns: a shape that carries its own width and shift.

    With several masses, ``width`` and each of ``parameters`` is a function of the mass. Outside
    ``mass_range`` they keep their values at its nearer end.

    Attributes:
        fits: One ``ShapeFit`` for each simulated mass, in rising order.
    """

    def __init__(self, family: Shape, fits: Sequence[ShapeFit], functions: dict[str, Any]) -> None:
        def setting(name: str) -> Any:
            values = [fit.parameters[name].value for fit in fits]
            if len(set(values)) == 1:
                return values[0]
            return Interpolated([fit.mass for fit in fits], values)

        settings = {name: setting(name) for name in fits[0].parameters} | functions
        self.width = settings.pop("width")
        super().__init__(**settings)
        self._family, self.name, self.fits = family, family.name, tuple(fits)

    @property
    def valid(self) -> bool:
        """Whether the fit at every mass is valid."""
        return all(fit.valid for fit in self.fits)

    @property
    def events(self) -> float | Callable[[float], float] | None:
        """The simulated yield, and the unit of a fit's ``signal_strength``.

        With several masses it is a function of the mass. Shapes of earlier releases have none.
        """
        yields = [fit.events for fit in self.fits if fit.events is not None]
        if len(set(yields)) < 2:
            return yields[0] if yields else None
        return _Exponential(
            Interpolated([fit.mass for fit in self.fits], list(map(math.log, yields)))
        )

    @property
    def mass_range(self) -> tuple[float, float]:
        """The lowest and the highest simulated mass."""
        return self.fits[0].mass, self.fits[-1].mass

    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        """The fraction of all events between each pair of edges."""
        peak, own = shifted(self._family, mass, values)
        return self._family.fractions(edges, peak, width, **own)

    def _table(self, edges: Floats, mass: Column, width: Column, **values: Column) -> Floats:
        peak, own = shifted(self._family, mass, values)
        return self._family._table(edges, peak, width, **own)

    def __repr__(self) -> str:
        lines = [f"Fitted shape: {self.name}"]
        for fit in self.fits:
            numbers = [
                f"{name} {each.value:.4g}" + (f" ± {each.error:.2g}" if each.error else "")
                for name, each in fit.parameters.items()
            ]
            if fit.events is not None:
                numbers.append(f"{fit.events:.4g} events")
            if fit.goodness_of_fit.p is not None:
                numbers.append(f"p = {fit.goodness_of_fit.p:.2g}")
            lines.append(f"  mass {fit.mass:g}: {', '.join(numbers)}")
            lines += [f"    NOT VALID: {problem}" for problem in fit.problems]
        return "\n".join(lines)


def shifted(family: Shape, mass: Any, values: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The mass and parameters to give a family. If it has no shift, that is added to the mass."""
    own = dict(values)
    return mass if "shift" in family.parameters else mass + own.pop("shift"), own
