"""The mass axis: from a user's bins and range to edges, and from sums to histograms."""

from numbers import Integral
from typing import Any

import hist
import numpy as np
from numpy.typing import NDArray

from polon._errors import InputError

MAX_BINS = 1_000_000
MASS_LABEL = r"$m_{\gamma\gamma}$ [GeV]"


def mass_edges(bins: Any, limits: Any, default: tuple[float, float]) -> NDArray[np.float64]:
    """Edges in GeV. Unless told otherwise, bins are as close to 1 GeV wide as the range allows."""
    if bins is not None and not isinstance(bins, Integral):
        if limits is not None:
            raise InputError("Give bins as edges, or as a number with a range, but not both.")
        return _increasing(bins, "bins must be a whole number, or finite edges in rising order")
    limits = _increasing(
        default if limits is None else limits, "range must be a low and a higher mass in GeV", 2
    )
    if bins is None:
        bins = max(round(min(limits[1] - limits[0], 2.0 * MAX_BINS)), 1)
    if isinstance(bins, bool) or not 1 <= bins <= MAX_BINS:
        raise InputError(
            f"The number of bins must be from 1 to {MAX_BINS:,}, not {bins}. Masses are in GeV."
        )
    edges = np.linspace(limits[0], limits[1], int(bins) + 1)
    return _increasing(edges, "the range is too narrow for so many bins")


def _increasing(values: Any, rule: str, most: int = MAX_BINS + 1) -> NDArray[np.float64]:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(0)
    is_finite = array.ndim == 1 and 2 <= len(array) <= most and np.all(abs(array) < 1e300)
    if not is_finite or np.any(np.diff(array) <= 0):
        raise InputError(f"Cannot use {' '.join(repr(values).split())[:80]}: {rule}.")
    return array


def mass_histogram(edges: Any, counts: Any, variances: Any = None) -> "hist.Hist[Any]":
    """A histogram from contents that include both flow bins; weighted if it has variances."""
    edges = np.asarray(edges, dtype=float)
    axis: Any
    if np.allclose(edges, np.linspace(edges[0], edges[-1], len(edges)), rtol=1e-14, atol=0):
        axis = hist.axis.Regular(len(edges) - 1, edges[0], edges[-1], name="mass", label=MASS_LABEL)
    else:
        axis = hist.axis.Variable(edges, name="mass", label=MASS_LABEL)
    histogram: Any = hist.Hist(
        axis, storage=hist.storage.Int64() if variances is None else hist.storage.Weight()
    )
    view = histogram.view(flow=True)
    if variances is None:
        view[:] = counts
    else:
        view.value, view.variance = counts, variances
    return histogram
