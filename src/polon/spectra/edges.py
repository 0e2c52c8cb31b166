"""Bin edges: checking them, and comparing positions with them up to rounding error."""

import operator
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon._errors import InputError
from polon.spectra.limits import check_bin_count
from polon.spectra.messages import BINS, RANGE

FLOAT32_EPS = float(np.finfo(np.float32).eps)


def as_floats(values: Any, what: str) -> Floats:
    """A one-dimensional float64 copy of real numbers; masked entries become NaN."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError(f"they have type {array.dtype}")
        with np.errstate(invalid="ignore", over="ignore"):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The {what} must be an array of real numbers: {error}.") from error
    if array.ndim != 1:
        raise InputError(f"The {what} must be one-dimensional, not of shape {array.shape}.")
    if hasattr(values, "filled"):
        array[np.ma.getmaskarray(values)] = np.nan
    return array


def checked_edges(values: Any, *, open_ended: bool = False) -> Floats:
    """Increasing edges of at least one bin. ``open_ended`` allows infinite outer edges."""
    edges = as_floats(values, "bin edges")
    if edges.size < 2:
        raise InputError("There are no bins: give at least two bin edges.")
    check_bin_count(edges.size - 1)
    if np.isnan(edges).any():
        raise InputError("A bin edge is NaN; give finite, increasing edges.")
    if not open_ended and np.isinf(edges).any():
        raise InputError("A bin reaches to infinity; give finite edges.")
    if (np.abs(edges[np.isfinite(edges)]) > 1e150).any():
        raise InputError("A bin edge is beyond 1e150; express the axis in a larger unit.")
    wrong = np.flatnonzero(edges[1:] <= edges[:-1])
    if wrong.size:
        before, after = edges[wrong[0] : wrong[0] + 2]
        raise InputError(f"Bin edges must increase, but {before:.10g} is followed by {after:.10g}.")
    return edges


def checked_range(limits: Any) -> tuple[float, float]:
    """A (low, high) pair with low < high; either end may be infinite."""
    try:
        low, high = (float(end) for end in (() if isinstance(limits, str) else limits))
    except (TypeError, ValueError):
        raise InputError(f"{RANGE} takes two numbers, low and high, not {limits!r}.") from None
    if not low < high:
        problem = "is reversed" if low > high else "is empty"
        raise InputError(f"The range {low:g} to {high:g} {problem}: {RANGE} takes low, then high.")
    return low, high


def checked_bins(bins: Any) -> int | Floats:
    """A number of bins, or their edges."""
    if np.iterable(bins) and not isinstance(bins, str):
        return checked_edges(getattr(bins, "edges", bins))
    try:
        number = operator.index(bins)
    except TypeError:
        number = 0
    if number < 1 or isinstance(bins, bool):
        raise InputError(f"{BINS} takes a positive whole number or bin edges, not {bins!r}.")
    check_bin_count(number)
    return number


def slack(edges: Floats) -> Floats:
    """How far rounding, to float32 at worst, may have moved each edge.

    It scales with the axis, so no result depends on the unit, and stays far below a bin's width.
    """
    widths = np.diff(edges)
    nearest = np.minimum(np.append(widths, np.inf), np.insert(widths, 0, np.inf))
    rounding = np.maximum(2 * FLOAT32_EPS * np.abs(edges), 1e-6 * nearest)
    allowed = np.minimum(rounding, 0.01 * nearest)
    return np.where(np.isfinite(allowed), allowed, 0.0)


def nearest_edges(edges: Floats, positions: Floats) -> tuple[Indices, Flags]:
    """The index of the edge nearest to each position, and whether the two coincide."""
    above = np.clip(np.searchsorted(edges, positions), 1, edges.size - 1)
    index = above - (positions - edges[above - 1] < edges[above] - positions)
    return index, np.abs(edges[index] - positions) <= slack(edges)[index]


def is_uniform(edges: Floats) -> bool:
    """Whether all bins have one width, up to rounding."""
    return bool(
        np.all(np.abs(edges - np.linspace(edges[0], edges[-1], edges.size)) <= slack(edges))
    )
