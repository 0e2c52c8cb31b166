"""Components from the user's settings, which are checked on the way."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polon._errors import InputError
from polon.hunt.model.categories import Spectra, by_category, is_by_category, shapes_by_category
from polon.hunt.model.components import Component, Term
from polon.hunt.model.declared import Peak
from polon.hunt.model.normalisation import shares_of
from polon.hunt.model.parameters import Parameter, Slot, as_slot
from polon.hunt.results import Interval
from polon.hunt.shapes import Shape, Template
from polon.hunt.shapes.settings import Prior
from polon.spectra.spectrum import Spectrum

# A free width is at least this fraction of the narrowest bin. A narrower peak would fill one bin
# whatever its width.
_NARROWEST = 0.2


def free_yield(name: str, spectra: Spectra) -> Parameter:
    """A yield to be fitted, whose scale is the number of events in all the spectra.

    Ten entries are added, so that empty spectra give it a scale too.
    """
    events = sum(float(abs(each.counts).sum()) + 10 * _weight(each) for each in spectra.values())
    return Parameter(name, 0.0, events, -10 * events)


def _weight(spectrum: Spectrum) -> float:
    """Σw² / Σw, the typical weight of an entry."""
    if spectrum.variances is None or not spectrum.counts.any():
        return 1.0
    return float(spectrum.variances.sum() / abs(spectrum.counts).sum())


def signal(
    spectra: Spectra,
    window: Interval,
    *,
    mass: Any,
    width: Any,
    shape: Any,
    shares: list[Slot] | None,
    number: int = 0,
) -> Component:
    """A signal in a window. One of several has a ``number``, which goes into its names."""
    name, prefix = (f"peak{number}", f"peak{number}.") if number else ("signal", "")
    low, high = window
    if callable(mass):
        raise InputError("The mass cannot be a function; give a number, a pair or a Prior.")
    setting = window if mass is None else mass
    slot = as_slot(setting, f"{prefix}mass")
    for asked in [mass.mean] if isinstance(mass, Prior) else np.ravel(setting):
        if not low <= asked <= high:
            raise InputError(
                f"The mass {asked:g} lies outside the window, {low:g} to {high:g}. Put the "
                "window around the signal, in the axis's unit."
            )
    if isinstance(slot, Parameter) and slot.prior:
        slot = replace(slot, low=low, high=high)
    finest = min(each.widths[each.bins_in(low, high)].min() for each in spectra.values())
    free_width = _NARROWEST * finest, max((high - low) / 2, finest)
    if shares is None:
        yields = [free_yield(f"{prefix}n_signal[{each}]", spectra) for each in spectra]
    else:
        yields = [free_yield(f"{prefix}n_signal", spectra)] * len(spectra)
    shapes = _shapes(spectra, shape, width, prefix, free_width)
    terms = (
        Term(i, yields[i], shares[i] if shares else 1.0, slot, *each)
        for i, each in enumerate(shapes)
    )
    return Component(name, "signal", tuple(terms))


def _shapes(
    spectra: Spectra, shape: Any, width: Any, prefix: str, free_width: Interval | None
) -> list[tuple[Shape, dict[str, Slot]]]:
    """Each category's shape and its settings. Categories share a setting that is given once."""
    shared: dict[str, Slot] = {}
    found = []
    given = shapes_by_category(shape, spectra), by_category(width, "width", spectra)
    for category, own, own_width in zip(spectra, *given, strict=True):
        inherited = own_width is None and own.width is not None
        if own_width is None:
            own_width = own.width if inherited else free_width
        if own_width is None:
            raise InputError(f"Give the {prefix}width, as a number, a pair or a Prior.")
        slots = {}
        for name, setting in {"width": own_width, **own.parameters}.items():
            separate = is_by_category(width if name == "width" and not inherited else shape)
            label = prefix + (f"{name}[{category}]" if separate and category else name)
            least = 0.0 if name == "width" else own._minima.get(name, -np.inf)
            if label not in shared:
                shared[label] = as_slot(setting, label, (least, own._maxima.get(name, np.inf)))
            slots[name] = shared[label]
        found.append((own, slots))
    return found


def with_fixed_shape(component: Component) -> Component:
    """The same component, once it is checked that no parameter of its shape is free."""
    terms = component.terms
    if free := [s.name for t in terms for s in t.settings.values() if isinstance(s, Parameter)]:
        raise InputError(
            f"The signal's shape must be known here. Fix its {' and '.join(dict.fromkeys(free))} "
            "to a number or a function of the mass."
        )
    return component


def known_components(spectra: Spectra, known: Any) -> list[Component]:
    if known is None:
        return []
    if not isinstance(known, Mapping):
        raise InputError("Give the known peaks as a mapping by name, as in {'Z': polon.Peak(...)}.")
    return [_known(spectra, str(name), peak) for name, peak in known.items()]


def _known(spectra: Spectra, name: str, peak: Any) -> Component:
    peak = Peak(shape=peak) if isinstance(peak, Template) else peak
    if not isinstance(peak, Peak):
        raise InputError(f"The known peak {name!r} must be a polon.Peak or a polon.Template.")
    if name == "signal" or not name:
        raise InputError(f"A known peak cannot be named {name!r}; choose another name.")
    shapes = _shapes(spectra, peak.shape, peak.width, f"{name}.", None)
    masses: list[Any] = [getattr(shape, "mass", None) for shape, _ in shapes]
    if peak.mass is not None and not callable(peak.mass):
        masses = [as_slot(peak.mass, f"{name}.mass")] * len(spectra)
    elif callable(peak.mass) or None in masses:
        raise InputError(f"Give the mass of the known peak {name!r}: a number, a pair or a Prior.")

    def amount(setting: Any, label: str) -> Slot:
        if callable(setting):
            raise InputError(f"The {label} cannot be a function; give a number, pair or Prior.")
        return free_yield(label, spectra) if setting is None else as_slot(setting, label)

    shares, by_name = shares_of(spectra, peak.fractions), isinstance(peak.n_events, Mapping)
    if shares and not by_name:
        yields = [amount(peak.n_events, f"{name}.n_events")] * len(spectra)
    elif peak.fractions is None and (by_name or peak.n_events is None):
        settings = zip(
            spectra, by_category(peak.n_events, f"{name}.n_events", spectra), strict=True
        )
        yields = [amount(setting, f"{name}.n_events[{category}]") for category, setting in settings]
    else:
        raise InputError(
            f"Give the yield of the known peak {name!r} for each category, or as a total with "
            "its fractions."
        )
    terms = (
        Term(number, yields[number], shares[number] if shares else 1.0, masses[number], *each)
        for number, each in enumerate(shapes)
    )
    return Component(name, "known", tuple(terms))
