"""One value for each event, counted into bins."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.binned import Binned
from polon.spectra.edges import as_floats, checked_edges
from polon.spectra.headings import may_be_weight
from polon.spectra.labels import split_title
from polon.spectra.messages import BINS, RANGE, WEIGHT, left_out, listing
from polon.spectra.request import Request


def bin_chunks(
    chunks: Iterable[Any], request: Request, title: str, *, weights: Iterable[Any] | None = None
) -> Binned:
    """Count values in float64, in bins that hold their lower edge, as hist and ROOT do.

    Without a range, ``chunks`` is read twice, the first time to find its extent. ``weights``
    come in the same pieces.
    """
    edges = _edges(chunks, request)
    counts, sums, squares = np.zeros((3, edges.size + 1))
    missing = entries = 0
    for chunk, weight in zip(chunks, weights or repeat(None), strict=False):
        values, absent = _flat(chunk)
        missing += absent
        entries += len(chunk)
        index = np.searchsorted(edges, values, "right")
        counts += np.bincount(index, minlength=counts.size)
        if weight is not None:
            weight = _weight_of_each_value(chunk, weight)
            with np.errstate(over="ignore", invalid="ignore"):
                sums += np.bincount(index, weight, counts.size)
                squares += np.bincount(index, weight**2, counts.size)
    total, outside = int(counts.sum()), int(counts[0] + counts[-1])
    span = f"{edges[0]:g} to {edges[-1]:g}"
    if not total and not request.may_be_empty:
        raise InputError("There are no values to bin; check that any events were selected.")
    if outside == total and not request.may_be_empty:
        raise InputError(
            f"None of the {total:,} values lies in the range {span} ({int(counts[0]):,} are "
            f"below it and {int(counts[-1]):,} above). Give {RANGE} in the unit of the data."
        )
    notes = []
    if outside:
        notes.append(f"{outside:,} of {total:,} values lie outside {span} and were left out.")
    if missing:
        notes.append(f"{missing:,} missing values were left out.")
    if total + missing != entries:
        notes.append(
            f"The {entries:,} entries hold lists; each of their values counts as an event."
        )
    label, unit = split_title(title)
    contents, variances = (counts[1:-1], None) if weights is None else (sums[1:-1], squares[1:-1])
    return Binned(edges, contents, variances, label, unit, notes=tuple(notes), from_events=True)


def unused_notes(unused: Sequence[str | int], *, weighted: bool) -> tuple[str, ...]:
    """Name the columns of events that were left out, and first those that may be weights."""
    weights = [] if weighted else [name for name in unused if may_be_weight(str(name))]
    notes = left_out([name for name in unused if name not in weights])
    if not weights:
        return notes
    return (
        f"Each value counts once; {listing(weights)} is not used. To weight the events, name "
        f"their weight with {WEIGHT}.",
        *notes,
    )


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


def _weight_of_each_value(values: Any, weights: Any) -> Floats:
    """Weights in the order of ``_flat``. An entry's weight goes to each value in its list."""
    if not isinstance(values, np.ndarray):
        import awkward as ak

        if weights.fields or weights.ndim > values.ndim:
            raise InputError(
                f"An event has several weights ({weights.type.content}); give {WEIGHT} a column "
                "with one number for each event, or for each value."
            )
        try:
            # Irregular, because arrays of fixed size broadcast from the right, as in NumPy.
            values, weights = (ak.from_regular(array, axis=None) for array in (values, weights))
            weights = ak.fill_none(weights, np.nan, axis=-1)
            weights = ak.flatten(ak.broadcast_arrays(values, weights)[1], axis=None)
            aligned = len(weights) == len(ak.flatten(values, axis=None))
        except ValueError:
            aligned = False
        if not aligned:
            raise InputError(
                f"The lists of weights and of values differ in length; give {WEIGHT} a column "
                "with one number for each event, or for each value."
            )
    weights = as_floats(weights, "weights")
    if not np.isfinite(weights).all():
        raise InputError("Some weights are missing, NaN or infinite; remove or correct them.")
    return weights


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
