"""A table without bin positions: one event on each row, or nothing but the bins' contents."""

from dataclasses import replace

import numpy as np

from polon._errors import InputError
from polon.spectra.binned import Binned, with_notes
from polon.spectra.edges import checked_edges
from polon.spectra.headings import is_the_weight, names_axis, role
from polon.spectra.messages import BINS, COLUMN, RANGE, WEIGHT, quoted, stating
from polon.spectra.request import Request
from polon.spectra.tables.bins import read_bins
from polon.spectra.tables.contents import layout_of
from polon.spectra.tables.table import Table, choose
from polon.spectra.unbinned import bin_chunks, unused_notes

Roles = dict[int, str]


def read_events(
    table: Table, roles: Roles, stated: dict[str, int], chosen: int | None, request: Request
) -> Binned:
    """Bin one column. Another weights it if the caller says so, or if it is called "weight"."""
    weight = stated.get("weight")
    others = [c for c in roles if c != weight] or list(roles)
    offered = [c for c in others if roles[c] not in ("id", "weight")] or others
    column = choose(table.names, offered, None) if chosen is None else chosen
    if column == weight:
        raise InputError(f"{table.subject(column)} holds the values; give {WEIGHT} another.")
    if chosen is None and roles[column] == "count":
        for other, name in enumerate(table.names):
            if other not in roles and role(name) in ("low", "centre"):
                raise InputError(table.fault(other, 0))
        refuse_bin_contents(table.names[column])
    if "weight" not in request.columns:
        named = (c for c in roles if is_the_weight(table.names[c]))
        weight = next((c for c in named if c != column), None)
    in_doubt = chosen is None and _may_be_counts(table, roles, column, request)
    if in_doubt and table.row_word == "line":
        _refuse_likely_counts(table, column, request)
    weights = None if weight is None else [table.complete_values(weight)]
    binned = bin_chunks(
        [table.complete_values(column)], request, table.names[column], weights=weights
    )
    unused = [table.key(c) for c in roles if c not in (column, weight)]
    notes = [*table.notes, *unused_notes(unused, weighted=weight is not None)]
    if in_doubt:
        notes.append(
            "Each whole number was taken as one event's value. If they are bin contents, say so "
            f"with {stating('count', table.key(column))}."
        )
    used = {"value": column} | ({} if weight is None else {"weight": weight})
    binned = replace(binned, roles={found: [table.key(c)] for found, c in used.items()})
    return with_notes(binned, *notes)


def read_lone_counts(
    table: Table, roles: Roles, stated: dict[str, int], chosen: int | None, request: Request
) -> Binned | None:
    """Contents whose bins are given by the request, or None if the rows may be events."""
    data = [c for c in roles if roles[c] not in ("id", "error", "variance")]
    # Beside other data, a range would be meant to crop bins whose positions were not found.
    if len(data) != 1 or chosen not in (None, *data):
        return None
    column, rows = data[0], len(table.lines)
    if "count" not in stated and not _are_counts(table, roles, column, request):
        return None
    if isinstance(request.bins, np.ndarray) and request.bins.size == rows + 1:
        edges = request.bins
    elif request.range is not None and np.isfinite(request.range).all():
        edges = checked_edges(np.linspace(*request.range, rows + 1))
    elif "count" in stated:
        raise InputError(
            f"The {rows:,} bin contents have no edges. Give the two ends of their axis as "
            f"{RANGE}, or {rows + 1:,} edges as {BINS}."
        )
    else:
        return None
    low, high = len(table.names), len(table.names) + 1
    table = replace(
        table, names=[*table.names, "low", "high"], columns=[*table.columns, edges[:-1], edges[1:]]
    )
    layout = layout_of(table, roles, {"low": low, "high": high}, stated, column, request)
    binned = read_bins(table, layout, request)
    return with_notes(
        replace(binned, roles={k: v for k, v in binned.roles.items() if k not in ("low", "high")}),
        f"The {rows:,} values were taken as the contents of bins from {edges[0]:g} to "
        f"{edges[-1]:g}, in order.",
    )


def has_one_for_each_bin(values: int, request: Request) -> bool:
    """Whether the request asks for as many bins as there are values."""
    bins = request.bins
    return values == (bins.size - 1 if isinstance(bins, np.ndarray) else bins)


def refuse_bin_contents(name: str) -> None:
    """Raise if values that were not asked for by name are called counts."""
    if role(name) == "count":
        raise InputError(
            f"The values in {quoted(name)} look like bin contents, but no edges were found. Give "
            f"a (counts, edges) pair or a table of low,high,count; or, if they are in order, "
            f"{RANGE} with {stating('count', name)}. If each value is one event, name the column "
            f"with {COLUMN}, or give a plain array."
        )


def _refuse_likely_counts(table: Table, column: int, request: Request) -> None:
    """Ask about a file of whole numbers, unless the binning makes sense only for events."""
    values, key = table.values(column), table.key(column)
    low, high = request.range or (-np.inf, np.inf)
    misses = not np.any((low <= values) & (values < high))
    if request.bins is None or has_one_for_each_bin(values.size, request) or misses:
        raise InputError(
            f"The {values.size:,} whole numbers may be bin contents or events. For bin contents, "
            f"give {stating('count', key)}, and the two ends of their axis as {RANGE}. For "
            f"events, give {stating('value', key)}, {BINS}, and a range that holds them."
        )


def _may_be_counts(table: Table, roles: Roles, column: int, request: Request) -> bool:
    alone = all(found in ("id", "error", "variance") for c, found in roles.items() if c != column)
    if not alone or names_axis(table.names[column]):
        return False
    whole = table.is_whole(column) or request.expected_counts
    return whole and not (table.values(column) < 0).any()


def _are_counts(table: Table, roles: Roles, column: int, request: Request) -> bool:
    """Whether a column is counts by its name, or because its values do not lie on the axis."""
    fits = has_one_for_each_bin(len(table.lines), request)
    if not (fits or request.bins is None) or not _may_be_counts(table, roles, column, request):
        return False
    if len(roles) < len(table.names) or any(
        found == "id" and not table.counts_rows(c) for c, found in roles.items()
    ):
        return False  # the other column may be meant for the axis
    if roles.get(column) == "count":
        return True
    axis = request.bins if isinstance(request.bins, np.ndarray) else request.range
    if axis is None:
        return False
    values = table.values(column)
    inside = np.mean((axis[0] <= values) & (values < axis[-1]))
    # As many values as bins is itself a sign; a range alone may be a crop of events.
    return bool(inside < 0.5 if fits else inside == 0)
