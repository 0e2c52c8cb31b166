"""Windows, masks, widths and predictions, checked against the spectrum."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._checks import interval, positive
from polon._errors import InputError
from polon.hunt.model.grid import check_size
from polon.hunt.shapes.settings import Proportional
from polon.spectra import Spectrum
from polon.spectra.inputs import read_spectra
from polon.spectra.messages import naming
from polon.spectra.request import Request

LEVEL_HINT = "To choose the confidence level, give confidence_level."
SIGNS = {"excess": (1.0,), "deficit": (-1.0,), "both": (1.0, -1.0)}


def intervals(value: Any, name: str) -> list[tuple[float, float]]:
    """None, one (low, high) pair, or several."""
    if value is None:
        return []
    if not np.iterable(value):
        return [interval(value, name)]
    items = list(value)
    if items and not np.iterable(items[0]):
        return [interval(items, name)]
    return [interval(item, name) for item in items]


def window_bins(spectrum: Spectrum, window: tuple[float, float]) -> Flags:
    """The bins that the window overlaps. It must lie on the axis."""
    low, high = window
    edges, widths = spectrum.edges, spectrum.widths
    inside = spectrum.bins_in(low, high)
    if low < edges[0] - 1e-3 * widths[0] or high > edges[-1] + 1e-3 * widths[-1]:
        raise InputError(
            f"The window {low:g} to {high:g} reaches outside the axis, {spectrum.span}. "
            "Choose a window inside it, in the axis's unit."
        )
    if not inside.any():
        raise InputError(f"The window {low:g} to {high:g} holds no bin; widen it.")
    return inside


def masked_bins(spectra: Sequence[Spectrum], mask: Any, name: str = "mask") -> list[Flags]:
    """The bins that any of the intervals overlaps. Each must overlap at least one spectrum."""
    masked = [np.zeros(len(spectrum.counts), dtype=bool) for spectrum in spectra]
    for low, high in intervals(mask, name):
        covered = [spectrum.bins_in(low, high) for spectrum in spectra]
        if not any(flags.any() for flags in covered):
            raise InputError(
                f"The {name} {low:g} to {high:g} covers no bin of the axis, "
                f"{spectra[0].span}. Give it in the axis's unit, or drop it."
            )
        masked = [old | new for old, new in zip(masked, covered, strict=True)]
    return masked


def expected_spectrum(
    source: Any, edges: Floats, category: str | None = None, *, as_expected: bool = True
) -> Spectrum:
    """A prediction in these bins, from any input or from one number for each bin.

    If a ``category`` is named, the source must have it.
    """
    if isinstance(source, list | np.ndarray) and len(source) and np.ndim(source[0]) == 0:
        if len(source) != len(edges) - 1:
            raise InputError(
                f"The background has {len(source)} numbers for the {len(edges) - 1} bins that are "
                "fitted. With a range or other bins, give it as a histogram or (counts, edges)."
            )
        source = source, edges
    request = Request(bins=np.array(edges), expected_counts=as_expected, may_be_empty=True)
    with naming("The background"):
        spectra = read_spectra(source, request)
    if category in spectra:
        return spectra[str(category)]
    if category or len(spectra) > 1:
        fault = f"no category {category!r}" if category else "several categories"
        raise InputError(f"The background has {fault}; give one for each, in a mapping.")
    return next(iter(spectra.values()))


def simulated_spectrum(source: Any, edges: Floats, category: str | None = None) -> Spectrum:
    """As ``expected_spectrum``, but any variances are kept. Bins may then be negative."""
    with suppress(InputError):
        weighted = expected_spectrum(source, edges, category, as_expected=False)
        if weighted.variances is not None:
            return weighted
    return expected_spectrum(source, edges, category)


def pinned_events(background: Any, spectra: Mapping[str, Spectrum]) -> list[Floats] | None:
    """The pinned background's events in the bins of each spectrum."""
    if background is None:
        return None
    given = background if isinstance(background, Mapping) else dict.fromkeys(spectra, background)
    if given.keys() != spectra.keys() or (len(spectra) > 1 and given is not background):
        raise InputError(f"Give a mapping with one background for each of {list(spectra)}.")
    pinned = [expected_spectrum(given[name], each.edges).counts for name, each in spectra.items()]
    for events, spectrum in zip(pinned, spectra.values(), strict=True):
        if ((events <= 0) & (spectrum.counts > 0)).any():
            raise InputError(
                "The pinned background is zero in a bin with events; make it positive."
            )
    return pinned


def scanned_widths(width: Any, resolution: Any, widths: Any, shape: Any) -> list[Any]:
    """The setting of each width that a scan tests."""
    if sum(each is not None for each in (width, resolution, widths)) > 1:
        raise InputError("Give the signal's width, its resolution or several widths, not both.")
    if widths is not None:
        is_list = np.iterable(widths) and not isinstance(widths, Mapping | str)
        if not is_list or not (settings := list(widths)):
            raise InputError("Give the widths as a list, such as [1, 2, 4].")
        numbers = [each for each in settings if isinstance(each, Real)]
        if len(set(numbers)) < len(numbers):
            raise InputError(f"The width {max(numbers, key=numbers.count):g} is given twice.")
        return settings
    if resolution is None:
        shapes = shape.values() if isinstance(shape, Mapping) else [shape]
        if width is None and any(getattr(each, "width", None) is None for each in shapes):
            raise InputError("A scan needs the signal's width, or its resolution, width / mass.")
        return [width]
    if isinstance(resolution, Mapping):
        return [{name: _proportional(each) for name, each in resolution.items()}]
    return [_proportional(resolution)]


def _proportional(resolution: Any) -> Proportional:
    if (fraction := positive(resolution, "resolution")) >= 0.5:
        raise InputError(
            f"The resolution is a fraction of the mass, so {fraction:g} is too large. For 4%, "
            "give 0.04."
        )
    return Proportional(fraction)


def scanned_masses(masses: Any, span: tuple[float, float]) -> Floats:
    try:
        grid = np.unique(np.asarray(masses, dtype=float))
    except (TypeError, ValueError):
        grid = np.zeros(0)
    if not len(grid) or not np.isfinite(grid).all():
        raise InputError("The masses must be a list of finite numbers.")
    for mass in grid[[0, -1]]:
        if not span[0] <= mass <= span[1]:
            raise InputError(
                f"The mass {mass:g} lies outside the axis, {span[0]:g} to {span[1]:g}. Give "
                "masses inside it, in the axis's unit."
            )
    check_size(len(grid))
    return grid
