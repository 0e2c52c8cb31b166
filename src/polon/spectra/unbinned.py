"""One value for each event, counted into bins."""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from polon._errors import InputError
from polon.spectra.binned import Binned, Request
from polon.spectra.edges import Floats, as_floats, checked_edges
from polon.spectra.labels import split_title
from polon.spectra.messages import BINS, COLUMN, RANGE, listing

_CHUNK = 2_000_000


def read_array(data: Any, request: Request) -> Binned:
    """Bin a NumPy or awkward array, a list or a pandas series, or one field of records."""
    awkward = sys.modules.get("awkward")  # whoever holds its arrays has imported it
    is_awkward = awkward is not None and isinstance(data, awkward.Array)
    names = data.fields if is_awkward else getattr(getattr(data, "dtype", None), "names", None)
    title = data.name if not is_awkward and isinstance(getattr(data, "name", 0), str) else ""
    if names:
        title = str(request.column if request.column is not None or len(names) > 1 else names[0])
        if title not in names:
            raise InputError(f"Choose one of the fields {listing(names)} with {COLUMN}.")
        data = data[title]
    else:
        refuse_column(request)
    if is_awkward:
        return bin_chunks([data], request, title)
    if not isinstance(data, np.ndarray) or data.ndim != 1:
        data = as_floats(data, "unbinned values")
    return bin_chunks(_Slices(data), request, title)


def refuse_column(request: Request) -> None:
    """Raise if a column was asked of an input that has none."""
    if request.column is not None:
        raise InputError(f"This input has no columns to choose from; leave out {COLUMN}.")


def bin_chunks(chunks: Iterable[Any], request: Request, title: str) -> Binned:
    """Count values in float64, in bins that hold their lower edge, as hist and ROOT do.

    Without a range, ``chunks`` is read twice, the first time to find its extent.
    """
    edges = _edges(chunks, request)
    counts = np.zeros(edges.size + 1)
    missing = entries = 0
    for chunk in chunks:
        values, absent = _flat(chunk)
        missing += absent
        entries += len(chunk)
        counts += np.bincount(np.searchsorted(edges, values, "right"), minlength=counts.size)
    total, outside = int(counts.sum()), int(counts[0] + counts[-1])
    span = f"{edges[0]:g} to {edges[-1]:g}"
    if outside == total:
        raise InputError(
            f"None of the {total:,} values lies in the range {span} ({int(counts[0]):,} are "
            f"below it and {int(counts[-1]):,} above). Give {RANGE} in the unit of the data."
        )
    notes = [f"{outside:,} of {total:,} values lie outside {span} and were left out."] * (
        outside > 0
    )
    notes += [f"{missing:,} missing values were left out."] * (missing > 0)
    if total + missing != entries:
        notes.append(
            f"The {entries:,} entries hold lists; each of their values counts as an event."
        )
    label, unit = split_title(title)
    return Binned(edges, counts[1:-1], label=label, unit=unit, notes=tuple(notes))


class _Slices:
    """A long array in pieces, so that a memory-mapped file is never copied whole."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __iter__(self) -> Iterator[Any]:
        return (self._array[at : at + _CHUNK] for at in range(0, len(self._array), _CHUNK))


def _flat(chunk: Any) -> tuple[Floats, int]:
    """The values that are present, and the number that are masked or None."""
    missing = 0
    if not isinstance(chunk, np.ndarray):
        import awkward as ak

        if chunk.fields:
            raise InputError(f"Each entry is a record of {listing(chunk.fields)}; give one field.")
        chunk = ak.to_numpy(ak.ravel(chunk))
    if hasattr(chunk, "compressed"):
        missing, chunk = int(np.ma.count_masked(chunk)), chunk.compressed()
    values = as_floats(chunk, "unbinned values")
    if np.isnan(values).any():
        raise InputError("Some of the unbinned values are NaN; remove or correct those events.")
    return values, missing


def _edges(chunks: Iterable[Any], request: Request) -> Floats:
    if request.bins is None:
        raise InputError(
            f"Unbinned values need a binning: give {BINS} and {RANGE}. If these are bin contents, "
            "give their edges too, as a (counts, edges) pair or a table of low,high,count."
        )
    if isinstance(request.bins, np.ndarray):
        return request.bins
    low, high = request.range or (-np.inf, np.inf)
    if np.isinf(low) or np.isinf(high):
        least, most = np.inf, -np.inf
        for chunk in chunks:
            values = _flat(chunk)[0]
            values = values[np.isfinite(values)]
            least, most = values.min(initial=least), values.max(initial=most)
        low = least if np.isinf(low) else low
        high = np.nextafter(most, np.inf) if np.isinf(high) else high
        if not (least < most and low < high):
            raise InputError(f"There are too few distinct values to span an axis; give {RANGE}.")
    return checked_edges(np.linspace(*checked_edges([low, high]), request.bins + 1))
