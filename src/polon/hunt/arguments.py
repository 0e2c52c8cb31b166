"""Checks on the numbers and intervals that users pass."""

import math
import numbers
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon.spectra import Spectrum, as_spectrum

MAX_TOYS = 10_000_000


def finite(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"The {name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    number = finite(value, name)
    if number <= 0:
        raise InputError(f"The {name} must be positive, not {number:g}.")
    return number


def whole_number(value: Any, name: str, low: int, high: int) -> int:
    is_whole = isinstance(value, numbers.Integral) or finite(value, name).is_integer()
    if not is_whole or not low <= value <= high:
        raise InputError(f"The {name} must be a whole number from {low:,} to {high:,}: {value!r}.")
    return int(value)


def checked_seed(seed: Any) -> int:
    """None draws a fresh seed, which the result records."""
    if seed is None:
        return int(np.random.default_rng().integers(2**32))
    return whole_number(seed, "seed", 0, 2**64 - 1)


def interval(value: Any, name: str) -> tuple[float, float]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be a pair (low, high), not {value!r}.") from None
    low, high = finite(first, f"{name}'s low end"), finite(second, f"{name}'s high end")
    if low >= high:
        fault = "empty" if low == high else "reversed"
        raise InputError(f"The {name} {low:g} to {high:g} is {fault}; give low, then high.")
    return low, high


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


def axis_span(spectrum: Spectrum) -> str:
    return f"{spectrum.edges[0]:g} to {spectrum.edges[-1]:g} {spectrum.unit}".rstrip()


def window_bins(spectrum: Spectrum, window: tuple[float, float]) -> Flags:
    """The bins that the window overlaps. It must lie on the axis."""
    low, high = window
    edges, widths = spectrum.edges, spectrum.widths
    inside = spectrum.bins_in(low, high)
    if low < edges[0] - 1e-3 * widths[0] or high > edges[-1] + 1e-3 * widths[-1]:
        raise InputError(
            f"The window {low:g} to {high:g} reaches outside the axis, {axis_span(spectrum)}. "
            "Choose a window inside it, in the axis's unit."
        )
    if not inside.any():
        raise InputError(f"The window {low:g} to {high:g} holds no bin; widen it.")
    return inside


def masked_bins(spectrum: Spectrum, mask: Any, name: str = "mask") -> Flags:
    """The bins that any of the mask's intervals overlaps."""
    masked = np.zeros(len(spectrum.counts), dtype=bool)
    for low, high in intervals(mask, name):
        inside = spectrum.bins_in(low, high)
        if not inside.any():
            raise InputError(
                f"The {name} {low:g} to {high:g} covers no bin of the axis, "
                f"{axis_span(spectrum)}. Give it in the axis's unit, or drop it."
            )
        masked |= inside
    return masked


def expected_events(source: Any, edges: Floats) -> Floats:
    """A prediction in these bins, from any input or from one number for each bin."""
    if isinstance(source, list | np.ndarray) and len(source) and np.ndim(source[0]) == 0:
        source = source, edges
    return np.array(as_spectrum(source, bins=edges, expected_counts=True).counts)
