"""What users declare beside the signal: known peaks and systematic errors."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from polon._errors import InputError
from polon._moved import stable_pickle
from polon.hunt.shapes import Shape
from polon.hunt.shapes.settings import Setting

Size = float | Callable[[float], float]
"""A number, or a function of the mass."""
Rate = Size | tuple[Size, Size]
"""One relative change, or those up and down."""


@stable_pickle
@dataclass(frozen=True)
class Peak:
    """A known resonance, which is fitted on top of the smooth background.

    A number fixes a setting, a pair (low, high) bounds it and a ``Prior`` constrains it. All but
    the mass may be a mapping by category.

    Attributes:
        mass: A template keeps its own by default.
        width: Likewise.
        shape: A Gaussian by default.
        n_events: Its yield, on the axis and off it. It is free if left out.
        fractions: Each category's share, if ``n_events`` is their total.

    Example:
        >>> import polon
        >>> z = polon.Peak(mass=91.19, width=2.1, n_events=polon.Prior(800, 80))
    """

    mass: Setting | None = None
    width: Setting | Mapping[str, Setting] | None = None
    shape: Shape | Mapping[str, Shape] | None = None
    n_events: Setting | Mapping[str, Setting | None] | None = None
    fractions: Mapping[str, float] | None = None


@stable_pickle
@dataclass(frozen=True)
class Systematic:
    """An error on the signal, as a parameter θ with a unit Gaussian constraint.

    One name is one parameter, with any of these effects. Each size is a number, a function of
    the mass, or a mapping of those by category, in which a missing category is not affected.

    Attributes:
        rate: The visible signal is multiplied by (1 + rate)^θ. A pair (up, down), such as
            (0.05, -0.03), gives the relative changes at θ = +1 and −1.
        mass: The mass is multiplied by 1 + mass θ.
        width: The width is multiplied by (1 + width)^θ.
        events: A spurious signal: events θ are added in the signal's shape. A single number is
            shared among the categories as the signal is.
        up: The simulated signal at θ = +1, in any form that ``Template`` takes, and scaled as the
            nominal template is. It changes both the rate and the shape.
        down: The same at θ = −1. Between and beyond them the signal is interpolated as in
            HistFactory, and so is a pair of rates.

    Example:
        >>> import polon
        >>> luminosity = polon.Systematic("luminosity", rate=0.017)
    """

    name: str
    _: KW_ONLY
    rate: Rate | Mapping[str, Rate] | None = None
    mass: Size | Mapping[str, Size] | None = None
    width: Size | Mapping[str, Size] | None = None
    events: Size | Mapping[str, Size] | None = None
    up: Any = None
    down: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A systematic needs a name, such as 'luminosity', not {self.name!r}.")
        if (self.up is None) != (self.down is None):
            raise InputError(
                f"The systematic {self.name!r} needs both templates, up and down. If its error is "
                "one-sided, give the nominal histogram as the other."
            )
        if all(size is None for size in (self.rate, self.mass, self.width, self.events, self.up)):
            raise InputError(
                f"The systematic {self.name!r} has no effect. Give its rate, mass, width or "
                "events, or the templates up and down."
            )
