"""Windows, masks, seeds and predictions, checked against the spectrum."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._checks import interval, whole_number
from polon._errors import InputError
from polon.spectra import Spectrum, as_spectrum

MAX_TOYS = 10_000_000


def checked_seed(seed: Any) -> int:
    """None draws a fresh seed, which the result records."""
    if seed is None:
        return int(np.random.default_rng().integers(2**32))
    return whole_number(seed, "seed", 0, 2**64 - 1)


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


def masked_bins(spectrum: Spectrum, mask: Any, name: str = "mask") -> Flags:
    """The bins that any of the mask's intervals overlaps."""
    return masked_bins_of_each([spectrum], mask, name)[0]


def masked_bins_of_each(spectra: Sequence[Spectrum], mask: Any, name: str = "mask") -> list[Flags]:
    """The same for several spectra. Each interval must overlap at least one of them."""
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


def expected_events(source: Any, edges: Floats) -> Floats:
    """A prediction in these bins, from any input or from one number for each bin."""
    if isinstance(source, list | np.ndarray) and len(source) and np.ndim(source[0]) == 0:
        if len(source) != len(edges) - 1:
            raise InputError(
                f"The background has {len(source)} numbers for the {len(edges) - 1} bins that are "
                "fitted. With a range or other bins, give it as a histogram or (counts, edges)."
            )
        source = source, edges
    return np.array(as_spectrum(source, bins=edges, expected_counts=True).counts)
