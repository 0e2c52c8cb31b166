"""Signal peaks in one or more spectra, as functions of one vector of free parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._checks import finite, interval
from polon._errors import InputError
from polon.hunt.results import Interval
from polon.hunt.settings import Prior
from polon.hunt.shapes import GaussianAtCentres, Shape, Template, as_shape
from polon.spectra.spectrum import Spectrum

Values = Sequence[float] | Floats
# A free width runs from this fraction of the narrowest bin up to half of the window.
_NARROWEST = 0.2
_FREE_PLACES = 50
_LEAST_VISIBLE = 0.01


@dataclass(frozen=True)
class FreeParameter:
    name: str
    low: float = -np.inf
    high: float = np.inf
    prior: Prior | None = None

    @property
    def start(self) -> float:
        if self.prior is not None:
            return float(np.clip(self.prior.mean, self.low, self.high))
        return (self.low + self.high) / 2 if np.isfinite(self.low) else 0.0


@dataclass(frozen=True)
class Slot:
    """Where a parameter's value comes from: the vector at ``index``, or a function of the mass."""

    index: int | None = None
    of_mass: Callable[[float], float] = float

    def __call__(self, values: Values, mass: float) -> float:
        return self.of_mass(mass) if self.index is None else values[self.index]


@dataclass
class Part:
    """One peak in one spectrum: its yield is ``share`` times parameter ``yield_index``."""

    spectrum: Spectrum
    shape: Shape
    slots: dict[str, Slot]
    yield_index: int
    share: float
    _latest: tuple[Any, Any] = field(default=(None, None), repr=False)

    def arguments(self, values: Values, mass: float) -> dict[str, float]:
        return {name: slot(values, mass) for name, slot in self.slots.items()}

    def width(self, values: Values, mass: float) -> float:
        return self.slots["width"](values, mass)

    def n_signal(self, values: Values) -> float:
        return self.share * values[self.yield_index]

    def fractions(self, values: Values, mass: float) -> Floats:
        arguments = self.arguments(values, mass)
        if self._latest[0] != (mass, arguments):
            fractions = self.shape.fractions(self.spectrum.edges, mass, **arguments)
            self._latest = (mass, arguments), fractions
        return self._latest[1]


@dataclass(frozen=True)
class Peak:
    window: Interval
    mass_slot: Slot
    parts: list[Part]
    indices: range
    """All of this peak's free parameters."""

    @property
    def yield_indices(self) -> list[int]:
        return list(dict.fromkeys(part.yield_index for part in self.parts))

    def mass(self, values: Values) -> float:
        return self.mass_slot(values, np.nan)

    def n_signal(self, values: Values) -> float:
        return sum(part.n_signal(values) for part in self.parts)

    def density(self, values: Values) -> float:
        """Signal events per unit of the axis, at the mass."""
        mass = self.mass(values)
        return sum(
            part.n_signal(values)
            * part.shape._density_at_mass(mass, **part.arguments(values, mass))
            for part in self.parts
        )

    def events(self, values: Values) -> list[Floats]:
        """Signal events in each bin of each spectrum."""
        mass = self.mass(values)
        return [part.n_signal(values) * part.fractions(values, mass) for part in self.parts]


class SignalModel:
    """The peaks of a fit. ``shape`` and ``width`` may be mappings by category."""

    def __init__(self, spectra: Mapping[str, Spectrum]) -> None:
        self.spectra = spectra
        self.parameters: list[FreeParameter] = []
        self.peaks: list[Peak] = []

    def add_peak(
        self,
        window: Interval,
        *,
        mass: Any,
        width: Any,
        shape: Any,
        fractions: Any = None,
        paper: bool = False,
        prefix: str = "",
    ) -> Peak:
        first = len(self.parameters)
        yields = self._yields(fractions, prefix)
        mass_slot = self._mass_slot(mass, window, prefix)
        widths, shapes = self._by_category(width, "width"), self._by_category(shape, "shape")
        finest = min(s.widths[s.bins_in(*window)].min() for s in self.spectra.values())
        width_bounds = _NARROWEST * finest, max((window[1] - window[0]) / 2, finest)
        shared: dict[str, Slot] = {}
        parts = []
        for (category, spectrum), (index, share) in zip(self.spectra.items(), yields, strict=True):
            own_shape = _in_convention(as_shape(shapes[category]), paper=paper)
            own_width = widths[category]
            if own_width is None:
                own_width = own_shape.width if isinstance(own_shape, Template) else width_bounds
            slots = {}
            for name, setting in {"width": own_width, **own_shape.parameters}.items():
                separate = isinstance(width if name == "width" else shape, Mapping) or (
                    name == "width" and width is None and isinstance(own_shape, Template)
                )
                label = prefix + (f"{name}[{category}]" if separate and category else name)
                if label not in shared:
                    minimum = 0.0 if name == "width" else own_shape._minima.get(name, -np.inf)
                    shared[label] = self._slot(setting, label, minimum)
                slots[name] = shared[label]
            parts.append(Part(spectrum, own_shape, slots, index, share))
        self.peaks.append(Peak(window, mass_slot, parts, range(first, len(self.parameters))))
        return self.peaks[-1]

    @property
    def starts(self) -> Floats:
        return np.array([parameter.start for parameter in self.parameters])

    def events(self, values: Values) -> list[Floats]:
        """The events of all peaks in each bin of each spectrum."""
        first, *others = (peak.events(values) for peak in self.peaks)
        return [sum(rest, events) for events, *rest in zip(first, *others, strict=True)]

    def prior_cost(self, values: Values) -> float:
        return sum(
            0.5 * ((value - parameter.prior.mean) / parameter.prior.sigma) ** 2
            for parameter, value in zip(self.parameters, values, strict=True)
            if parameter.prior is not None
        )

    def trials_cost(self, values: Values) -> float:
        """For choosing between optima: a very narrow peak has many more places to fluctuate in."""
        cost = 0.0
        for peak in self.peaks:
            part, (low, high) = peak.parts[0], peak.window
            if peak.mass_slot.index is not None and part.slots["width"].index is not None:
                places = (high - low) / part.width(values, peak.mass(values))
                cost += np.log(max(places / _FREE_PLACES, 1.0))
        return cost

    def _add(self, parameter: FreeParameter) -> int:
        self.parameters.append(parameter)
        return len(self.parameters) - 1

    def _by_category(self, setting: Any, name: str) -> Mapping[str, Any]:
        if not isinstance(setting, Mapping):
            return dict.fromkeys(self.spectra, setting)
        named = {str(key): value for key, value in setting.items()}
        if named.keys() != self.spectra.keys():
            raise InputError(
                f"The {name} is given for {list(named)}, but the categories are "
                f"{list(self.spectra)}. Give one for each category."
            )
        return named

    def _yields(self, fractions: Any, prefix: str) -> list[tuple[int, float]]:
        if fractions is None and len(self.spectra) > 1:
            return [(self._add(FreeParameter(f"{prefix}n_signal[{c}]")), 1.0) for c in self.spectra]
        shares = [1.0]
        if fractions is not None:
            if not isinstance(fractions, Mapping):
                raise InputError("Give the fractions as a mapping from category names to numbers.")
            named = self._by_category(fractions, "fraction")
            shares = [finite(named[c], f"fraction of category {c!r}") for c in self.spectra]
            if min(shares) < 0 or not any(shares):
                raise InputError("The fractions must not be negative, and not all zero.")
        index = self._add(FreeParameter(f"{prefix}n_signal"))
        return [(index, share / sum(shares)) for share in shares]

    def _mass_slot(self, setting: Any, window: Interval, prefix: str) -> Slot:
        low, high = window
        if callable(setting):
            raise InputError("The mass cannot be a function; give a number, a pair or a Prior.")
        if setting is None or isinstance(setting, Prior):
            slot = Slot(self._add(FreeParameter(f"{prefix}mass", low, high, setting)))
            asked = [low if setting is None else setting.mean]
        else:
            slot = self._slot(setting, f"{prefix}mass", -np.inf)
            asked = np.ravel(setting).tolist()
        for mass in asked:
            if not low <= mass <= high:
                raise InputError(
                    f"The mass {mass:g} lies outside the window, {low:g} to {high:g}. Put the "
                    "window around the signal, in the axis's unit."
                )
        return slot

    def _slot(self, setting: Any, name: str, minimum: float) -> Slot:
        def checked(value: Any, where: str = "") -> float:
            number = finite(value, name + where)
            if number <= minimum:
                raise InputError(f"The {name}{where} must be above {minimum:g}, not {number:g}.")
            return number

        if isinstance(setting, Prior):
            mean = checked(setting.mean)
            low = minimum + 1e-3 * (mean - minimum) if np.isfinite(minimum) else minimum
            return Slot(self._add(FreeParameter(name, low, np.inf, setting)))
        if callable(setting):
            return Slot(of_mass=lambda mass: checked(setting(mass), f" at mass {mass:g}"))
        if np.ndim(setting):
            low, high = interval(setting, f"range of the {name}")
            if low == minimum:
                low += 1e-3 * (high - low)
            return Slot(self._add(FreeParameter(name, checked(low), high)))
        value = checked(setting)
        return Slot(of_mass=lambda _: value)


def _in_convention(shape: Shape, *, paper: bool) -> Shape:
    if paper and shape.name != GaussianAtCentres.name:
        raise InputError("The paper convention has a Gaussian signal; use the default convention.")
    return GaussianAtCentres() if paper else shape


def fixed_shape(spectrum: Spectrum, window: Interval, *, mass: Any, width: Any, shape: Any) -> Peak:
    """A peak of which only the yield is free, and the mass if that is None."""
    model = SignalModel({"": spectrum})
    peak = model.add_peak(window, mass=mass, width=width, shape=shape)
    allowed = {"n_signal", "mass"} if mass is None else {"n_signal"}
    if free := [parameter.name for parameter in model.parameters if parameter.name not in allowed]:
        raise InputError(
            f"The signal's shape must be known here. Fix its {' and '.join(free)} to a number"
            + ("." if "mass" in free else " or a function of the mass.")
        )
    return peak


def check_visible(fractions: Floats, masked: Flags, peak: Peak) -> None:
    """Refuse a signal that the fitted bins cannot see, unless a free mass can move it."""
    if peak.mass_slot.index is None and not fractions[~masked].sum() > _LEAST_VISIBLE:
        raise InputError(
            "Almost none of the signal lies in the fitted bins, so they have no sensitivity to "
            "it. Check its mass and width against the axis's unit, and the masks."
        )
