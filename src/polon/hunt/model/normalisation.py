"""How a signal's yield is shared among the categories, and the units in which it is stated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from polon._checks import finite, positive
from polon._errors import InputError
from polon.hunt.model.categories import Spectra, by_category, shapes_by_category
from polon.hunt.model.parameters import UP_TO_ONE, Slot, fixed_slot, times, value_at
from polon.hunt.shapes import FittedShape, Shape, Template

# Shares that differ by less than this are the same ones, rounded to two decimals.
_ROUNDING = 0.01


@dataclass(frozen=True)
class Amounts:
    """Events in each category, as numbers or functions of the mass. Calling it gives their sum."""

    parts: tuple[Slot, ...]

    def __call__(self, mass: float) -> float:
        if not (total := sum(self.at(mass))):
            raise InputError(f"No signal is expected at mass {mass:g}; give a yield above zero.")
        return total

    def at(self, mass: float) -> list[float]:
        return [value_at(part, mass) for part in self.parts]

    def inverse(self, mass: float) -> float:
        return 1 / self(mass)

    @property
    def varies(self) -> bool:
        return any(map(callable, self.parts))

    @property
    def shares(self) -> list[Slot]:
        inverse = self.inverse if self.varies else self.inverse(0.0)
        return [times(part, inverse) for part in self.parts]


@dataclass(frozen=True)
class Normalisation:
    """What the user has said about the size of a signal.

    Attributes:
        shares: Each category's share of the yield, or None if each has a yield of its own.
        expected: The events at a signal strength of 1. It has one part for each category, or only
            their total if it is not known how they are shared.
        exposure: The events that a unit of cross section gives: luminosity × efficiency.
        doubt: Why the simulation's yield was set aside, if it was.
    """

    shares: list[Slot] | None
    expected: Amounts | None = None
    exposure: Amounts | None = None
    doubt: str | None = None

    @classmethod
    def of(
        cls,
        spectra: Spectra,
        mass: float,
        *,
        shape: Any,
        fractions: Any,
        n_signal: Any = None,
        exposure: Amounts | None = None,
    ) -> "Normalisation":
        """Combine what the fractions, the efficiencies, the simulation and ``n_signal`` say.

        More than one of them may imply the categories' shares. Those are compared at this ``mass``.
        """
        shapes = shapes_by_category(shape, spectra)
        is_free = isinstance(fractions, str) and fractions == "free" and len(spectra) > 1
        declared = None if is_free else shares_of(spectra, fractions, exposure)
        by_name = isinstance(n_signal, Mapping)
        events = _stated(n_signal, spectra) if by_name else _simulated(shapes)
        shares, doubt = declared, None
        if events and len(events.parts) == len(spectra) > 1 and not is_free:
            gap = _contradiction(spectra, declared, events, mass)
            source = "fractions" if fractions is not None else "efficiencies"
            if gap and by_name:
                raise InputError(
                    f"The {source} contradict n_signal: {gap}. Make them agree, or drop one."
                )
            if gap and fractions is not None and all(isinstance(s, Template) for s in shapes):
                raise InputError(
                    f"The fractions contradict the templates: {gap}. Drop the fractions. If the "
                    "templates give only the shapes, give each category's n_signal instead."
                )
            if gap:
                # Simulation is often not scaled to the data, and then it gives only the shapes.
                events, doubt = None, f"The {source} contradict the simulation: {gap}"
            elif not (declared and exposure):
                shares = events.shares
        if n_signal is not None and not by_name:
            total = fixed_slot(n_signal, "signal yield")
            own = shares or (events.shares if events else [1.0])
            events, doubt = Amounts(tuple(times(total, share) for share in own)), None
        elif events and shares and len(events.parts) < len(shares):
            events = Amounts(tuple(times(events.parts[0], share) for share in shares))
        return cls(shares, events, exposure, doubt)

    def requiring_shares(self) -> "Normalisation":
        """Itself, once it is checked that the categories have one common yield."""
        if self.shares is None:
            raise InputError(
                "Several categories need their fractions of the signal here, or a template or "
                "n_signal for each. Only a fit without a limit or toys can leave each one's yield "
                "free."
            )
        return self


def exposure_of(spectra: Spectra, luminosity: Any, efficiency: Any) -> Amounts | None:
    if luminosity is None:
        if efficiency is not None:
            raise InputError("An efficiency gives a cross section only with the luminosity.")
        return None
    amounts = [
        positive(each, "luminosity") for each in by_category(luminosity, "luminosity", spectra)
    ]
    if len(spectra) > 1 and not isinstance(efficiency, Mapping):
        raise InputError(f"Give a mapping with the efficiency of each of {list(spectra)}.")
    efficiencies = by_category(1.0 if efficiency is None else efficiency, "efficiency", spectra)
    slots = [fixed_slot(each, "efficiency", (0.0, UP_TO_ONE)) for each in efficiencies]
    return Amounts(tuple(map(times, amounts, slots)))


def shares_of(
    spectra: Spectra, fractions: Any, exposure: Amounts | None = None
) -> list[Slot] | None:
    """Each category's share of a yield, or None if each has a yield of its own."""
    if fractions is None:
        if len(spectra) == 1:
            return [1.0]
        return exposure.shares if exposure else None
    if exposure and len(spectra) > 1:
        raise InputError("The efficiencies set the categories' fractions; do not give both.")
    if not isinstance(fractions, Mapping):
        raise InputError(
            "Give the fractions as a mapping from category names to numbers, or as 'free' for a "
            "signal in several categories."
        )
    given = zip(spectra, by_category(fractions, "fraction", spectra), strict=True)
    shares = [finite(share, f"fraction of category {name!r}") for name, share in given]
    if min(shares) < 0 or not any(shares):
        raise InputError("The fractions must not be negative, and not all zero.")
    return [share / sum(shares) for share in shares]


def _stated(n_signal: Mapping[Any, Any], spectra: Spectra) -> Amounts:
    given = zip(spectra, by_category(n_signal, "signal yield", spectra), strict=True)
    return Amounts(
        tuple(
            0.0
            if isinstance(events, Real) and not events
            else fixed_slot(events, f"signal yield of category {name!r}")
            for name, events in given
        )
    )


def _simulated(shapes: Sequence[Shape]) -> Amounts | None:
    """The events of each category's simulation, or only their total if categories share one."""
    distinct = dict.fromkeys(shapes)
    simulated = [each.events for each in distinct if isinstance(each, Template | FittedShape)]
    parts = tuple(each for each in simulated if each is not None)
    if len(parts) < len(distinct):
        return None
    if len(parts) == len(shapes):
        return Amounts(parts)
    whole = Amounts(parts)
    return Amounts((whole if whole.varies else whole(0.0),))


def _contradiction(
    spectra: Spectra, shares: list[Slot] | None, events: Amounts, mass: float
) -> str | None:
    """In words, the category whose share differs most from its share of the ``events``."""
    if shares is None:
        return None
    given, implied = ([value_at(each, mass) for each in own] for own in (shares, events.shares))
    worst = int(np.argmax(abs(np.subtract(given, implied))))
    if abs(given[worst] - implied[worst]) <= _ROUNDING:
        return None
    return (
        f"category {list(spectra)[worst]!r} is given {given[worst]:.1%} of the signal, but holds "
        f"{implied[worst]:.1%} of the expected events"
    )
