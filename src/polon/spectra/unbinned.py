"""One value for each event, counted into bins."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.binned import Binned, Request
from polon.spectra.edges import as_floats, checked_edges
from polon.spectra.labels import split_title
from polon.spectra.messages import BINS, COLUMN, RANGE, listing, quoted
from polon.spectra.tables.headings import role


def refuse_column(request: Request) -> None:
    """Raise if a column was asked of an input that has none."""
    if request.column is not None:
        raise InputError(f"This input has no columns to choose from; leave out {COLUMN}.")


def refuse_bin_contents(name: str) -> None:
    """Raise if values that were not asked for by name are called counts."""
    if role(name) == "count":
        raise InputError(
            f"The values in {quoted(name)} look like bin contents, but no edges were found. Give "
            "a (counts, edges) pair or a table of low,high,count. If each value is one event, "
            f"name the column with {COLUMN}, or give a plain array."
        )


def bin_chunks(
    chunks: Iterable[Any], request: Request, title: str, *, weights: Floats | None = None
) -> Binned:
    """Count values in float64, in bins that hold their lower edge, as hist and ROOT do.

    Without a range, ``chunks`` is read twice, the first time to find its extent. ``weights``
    go with a single chunk.
    """
    edges = _edges(chunks, request)
    counts: Any = np.zeros(edges.size + 1)
    missing = entries = 0
    for chunk in chunks:
        values, absent = _flat(chunk)
        missing += absent
        entries += len(chunk)
        index = np.searchsorted(edges, values, "right")
        counts += np.bincount(index, minlength=counts.size)
    total, outside = int(counts.sum()), int(counts[0] + counts[-1])
    span = f"{edges[0]:g} to {edges[-1]:g}"
    if not total:
        raise InputError("There are no values to bin; check that any events were selected.")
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
    variances: Any = None
    if weights is not None:
        counts = np.bincount(index, weights, counts.size)
        with np.errstate(over="ignore"):
            variances = np.bincount(index, weights**2, counts.size)[1:-1]
    return Binned(edges, counts[1:-1], variances, label, unit, notes=tuple(notes))


def _flat(chunk: Any) -> tuple[Floats, int]:
    """The values that are present, and the number that are masked or None."""
    missing = 0
    if not isinstance(chunk, np.ndarray):
        import awkward as ak

        if chunk.fields:
            raise InputError(f"Each entry is a record of {listing(chunk.fields)}; give one field.")
        chunk = ak.to_numpy(ak.ravel(chunk))
    if hasattr(chunk, "compressed"):
        missing, chunk = int(chunk.size - chunk.count()), chunk.compressed()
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
    low, high = checked_edges([low, high])
    edges = np.linspace(low, high, request.bins + 1)
    # 0.3 belongs to the bin that starts at 0.3, though linspace gives 0.30000000000000004.
    largest = max(abs(low), abs(high))
    decimal = np.round(edges, int(np.clip(11 - np.log10(largest), -20, 20)))
    meant = np.abs(decimal - edges) <= 2 * np.spacing(largest)
    edges[1:-1] = np.where(meant, decimal, edges)[1:-1]
    return checked_edges(edges)
