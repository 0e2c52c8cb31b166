"""Components: the signal under test, known resonances, and the peaks and dips that were found."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from polon._arrays import Floats
from polon.hunt.model.interpolation import rate_factor, shape_change
from polon.hunt.model.parameters import Parameter, Slot, Values, at_masses, parameters_in
from polon.hunt.model.tails import Tails
from polon.hunt.shapes import Shape
from polon.hunt.shapes.gaussian import Gaussian, normal_with_slopes

Slope = tuple[Parameter, Floats]


@dataclass(frozen=True)
class Effect:
    """What a parameter θ does to a term.

    The yield is multiplied by (1 + rate)^θ, the mass by 1 + mass θ and the width by
    (1 + width)^θ, and ``events`` θ are added. With a ``rate_down`` the yield's factor is
    1 + rate at θ = 1 and 1 + rate_down at θ = −1. ``shapes`` holds the shapes at those two places.
    """

    parameter: Parameter
    rate: Slot | None = None
    mass: Slot | None = None
    width: Slot | None = None
    events: Slot | None = None
    rate_down: Slot | None = None
    shapes: tuple[Shape, Shape] | None = None


@dataclass(frozen=True, eq=False)
class Term:
    """A component's part in one channel: ``share`` × ``n_events`` × the shape's fractions.

    ``settings`` holds the width and the shape's own parameters.
    """

    channel: int
    n_events: Slot
    share: Slot
    mass: Slot
    shape: Shape
    settings: Mapping[str, Slot]
    effects: tuple[Effect, ...] = ()
    tails: Tails | None = None

    def at(self, mass: Any) -> "Term":
        """This term at a fixed mass, or at a column of masses, with its functions evaluated."""
        return self._with_slots(
            lambda slot: at_masses(slot, mass) if callable(slot) else slot, mass
        )

    def row(self, row: int) -> "Term":
        """This term at one of the masses in its column."""

        def picked(slot: Any) -> Any:
            return float(slot[row, 0]) if isinstance(slot, np.ndarray) else slot

        return self._with_slots(picked, picked(self.mass))

    def _with_slots(self, change: Callable[[Any], Any], mass: Any) -> "Term":
        effects = tuple(Effect(*map(change, vars(each).values())) for each in self.effects)
        settings = {name: change(slot) for name, slot in self.settings.items()}
        return replace(
            self, mass=mass, share=change(self.share), settings=settings, effects=effects
        )

    @cached_property
    def shape_parameters(self) -> list[Parameter]:
        moving = [
            e.parameter
            for e in self.effects
            if e.mass is not None or e.width is not None or e.shapes
        ]
        return parameters_in(self.mass, *self.settings.values(), *moving)

    @cached_property
    def size_parameters(self) -> list[Parameter]:
        """The parameters on which ``size`` depends, other than the yield."""
        sizing = [e for e in self.effects if e.rate is not None or e.events is not None]
        follows = callable(self.share) or any(callable(s) for e in sizing for s in vars(e).values())
        return parameters_in(*(e.parameter for e in sizing), self.mass if follows else 0.0)

    @cached_property
    def parameters(self) -> list[Parameter]:
        tails = self.tails.parameters if self.tails else ()
        return parameters_in(self.n_events, *self.shape_parameters, *self.size_parameters, *tails)

    @cached_property
    def is_plain_gaussian(self) -> bool:
        """Whether it is a Gaussian whose derivatives have a closed form.

        That needs a mass that no systematic scales, and a width that is no function of the mass.
        """
        slots = [self.settings["width"], *(effect.width for effect in self.effects)]
        is_scaled = any(effect.mass is not None for effect in self.effects)
        return type(self.shape) is Gaussian and not is_scaled and not any(map(callable, slots))

    def gain(self, values: Values) -> Any:
        """The events in this channel for each unit of the yield."""
        mass = values(self.mass)
        gain = values(self.share, mass)
        for effect in self.effects:
            if effect.rate is None:
                continue
            up, theta = 1 + values(effect.rate, mass), values(effect.parameter)
            if effect.rate_down is None:
                gain = gain * up**theta
            else:
                gain = gain * rate_factor(up, 1 + values(effect.rate_down, mass), theta)
        return gain

    def size(self, values: Values) -> Any:
        """The events of the term, on the axis and off it."""
        size = values(self.n_events) * self.gain(values)
        for effect in self.effects:
            if effect.events is not None:
                size = size + values(effect.events, values(self.mass)) * values(effect.parameter)
        return size

    def arguments(self, values: Values) -> dict[str, Any]:
        """The mass, the width and all else that the shape takes."""
        mass = values(self.mass)
        found = {name: values(slot, mass) for name, slot in self.settings.items()} | {"mass": mass}
        for effect in self.effects:
            if effect.mass is not None:
                found["mass"] = found["mass"] * (
                    1 + values(effect.mass, mass) * values(effect.parameter)
                )
            if effect.width is not None:
                stretch = (1 + values(effect.width, mass)) ** values(effect.parameter)
                found["width"] = found["width"] * stretch
        return found

    def fractions(self, edges: Floats, values: Values) -> Floats:
        """A row for each row of ``values``, or one for all. The tails are left out."""
        arguments = self.arguments(values)
        if any(effect.shapes for effect in self.effects):
            return self._morphed(edges, arguments, values)
        if any(isinstance(each, np.ndarray) for each in arguments.values()):
            return self.shape._table(edges, **arguments)
        return self.shape.fractions(edges, **arguments)[None]

    def _morphed(self, edges: Floats, arguments: Mapping[str, Any], values: Values) -> Floats:
        """A template, with each systematic's change of shape added. No bin turns negative."""
        # Most rows differ only in θ, so the templates are read once for each mass and width.
        pairs = np.ravel(arguments["mass"] + 1j * arguments["width"])
        distinct, rows = np.unique(pairs, return_inverse=True)
        at = edges, distinct.real[:, None], distinct.imag[:, None]
        nominal = self.shape._table(*at)
        fractions = nominal[rows]
        for effect in self.effects:
            if effect.shapes:
                up, down = ((each._table(*at) - nominal)[rows] for each in effect.shapes)
                fractions = fractions + shape_change(up, down, values(effect.parameter))
        return fractions if self.shape.signed else np.maximum(fractions, 0.0)

    def events(self, edges: Floats, values: Values) -> Floats:
        fractions = self.fractions(edges, values)
        if self.tails:
            added = values.of(self.tails.parameters) @ self.tails.fractions(edges)
            fractions = np.maximum(fractions + added, 0.0)
        return self.size(values) * fractions


@dataclass(frozen=True, eq=False)
class Component:
    """One peak in all channels. Its ``role`` is "signal", "known" or "found"."""

    name: str
    role: str
    terms: tuple[Term, ...]

    @cached_property
    def yields(self) -> list[Parameter]:
        return parameters_in(*(term.n_events for term in self.terms))

    @cached_property
    def parameters(self) -> list[Parameter]:
        return parameters_in(*self.yields, *(p for term in self.terms for p in term.parameters))

    @cached_property
    def systematics(self) -> list[Parameter]:
        return parameters_in(*(each.parameter for term in self.terms for each in term.effects))

    @property
    def tails(self) -> bool:
        return self.terms[0].tails is not None

    def mass(self, values: Values) -> Any:
        return values(self.terms[0].mass)

    def width(self, values: Values) -> Any:
        """The width in the first channel."""
        return self.terms[0].arguments(values)["width"]

    def n_events(self, values: Values) -> Any:
        """The sum of the channels' yields, before any systematic effect."""
        mass = self.mass(values)
        return sum(values(term.n_events) * values(term.share, mass) for term in self.terms)

    def changed(self, **changes: Any) -> Self:
        """With these fields of every term replaced."""
        return replace(self, terms=tuple(replace(term, **changes) for term in self.terms))


def _flushed(rates: Floats) -> Floats:
    """With the far tails set to zero. Their squares would be subnormal, which is very slow."""
    return np.where(abs(rates) < 1e-60, 0.0, rates)


class BinnedTerm:
    """A term on some bins, in units of their counts. A fixed shape is tabulated only once."""

    def __init__(self, term: Term, bins: slice, edges: Floats, scale: Floats, rows: int) -> None:
        edges, scale = edges[bins.start : bins.stop + 1], scale[bins]
        self.term, self.bins, self.edges, self.scale = term, bins, edges, scale
        self.tails = _flushed(term.tails.fractions(edges) / scale) if term.tails else None
        self.table, self._weighted = None, bool(np.count_nonzero(scale - 1))
        if not term.shape_parameters:
            self.table = self._rates(Values({}, np.zeros((rows, 0)), np.arange(rows)))

    def _rates(self, values: Values) -> Floats:
        return _flushed(self.term.fractions(self.edges, values) / self.scale)

    def rate(self, values: Values) -> Floats:
        unit = self.term.fractions(self.edges, values) / self.scale
        if self.term.tails and self.tails is not None:
            unit = np.maximum(unit + values.of(self.term.tails.parameters) @ self.tails, 0.0)
        return self.term.size(values) * unit

    def _normal(self, values: Values, size: Any) -> tuple[Floats, list[Slope]]:
        term, at = self.term, self.term.arguments(values)
        width = at["width"] + 1e-100
        found = normal_with_slopes(self.edges, at["mass"], width)
        unit, by_mass, by_width = np.divide(found, self.scale) if self._weighted else found
        slopes = []
        if isinstance(term.mass, Parameter):
            slopes.append((term.mass, size / width * by_mass))
        if isinstance(own := term.settings["width"], Parameter):
            slopes.append((own, size / values(own) * by_width))
        for effect in term.effects:
            if effect.width is not None:
                slopes.append((effect.parameter, size * np.log1p(values(effect.width)) * by_width))
        return unit, slopes

    def rate_and_slopes(self, values: Values) -> tuple[Floats, list[Slope]]:
        term, slopes = self.term, list[Slope]()
        size = term.size(values)
        if self.table is not None:
            unit = self.table if len(self.table) == 1 else self.table[values.rows]
        elif term.is_plain_gaussian:
            unit, slopes = self._normal(values, size)
        else:
            unit, by_shape = values.with_slopes(self._rates, term.shape_parameters)
            slopes = [(p, size * by_shape[:, i]) for i, p in enumerate(term.shape_parameters)]
        if term.tails and self.tails is not None:
            unit = unit + values.of(term.tails.parameters) @ self.tails
            slopes += zip(term.tails.parameters, size * self.tails[:, None], strict=True)
            # Far from the core its corrections could outweigh it, and take events away.
            if (is_negative := unit < 0).any():
                unit = np.maximum(unit, 0.0)
                slopes = [(each, np.where(is_negative, 0.0, slope)) for each, slope in slopes]
        if isinstance(term.n_events, Parameter):
            slopes.append((term.n_events, term.gain(values) * unit))
        if term.size_parameters:
            by_size = values.with_slopes(term.size, term.size_parameters)[1]
            slopes += [(p, by_size[:, i] * unit) for i, p in enumerate(term.size_parameters)]
        return size * unit, slopes
