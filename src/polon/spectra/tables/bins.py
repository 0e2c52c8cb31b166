"""A table with one bin on each row, once it is known which column is which."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra import headings
from polon.spectra.binned import Binned, is_whole
from polon.spectra.limits import check_bin_count
from polon.spectra.messages import EXPECTED, WEIGHT, left_out, stating
from polon.spectra.request import EVENT_ROLES, POSITIONS, Request
from polon.spectra.tables.rows import NO_ROW, Bins, edges_from_grid, edges_from_limits
from polon.spectra.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The role of each column. Bins are given by both edges, one edge or the centre."""

    columns: dict[str, int]  # "count", and some of "low", "high", "centre" and "width"
    error_columns: Sequence[int] = ()  # where the variances or the errors come from
    accounted_for: Sequence[int] = ()  # unused, but not to be listed as left out
    variances: Floats | None = None  # by row, as are the errors
    errors: Floats | None = None
    errors_are_statistical: bool = True
    doubt: str | None = None  # why these are no counts, unless they have Poisson errors
    notes: tuple[str, ...] = ()


def with_stated_roles(table: Table, layout: Layout, request: Request) -> Layout:
    """The layout that a format fixes, changed as far as the caller states other roles."""
    if request.states(*EVENT_ROLES):
        raise InputError(f"This input holds bins, not events; leave out {WEIGHT} and role value.")
    stated = table.stated(request, range(len(table.names)))
    columns = layout.columns
    if any(columns.get(role) != stated[role] for role in stated.keys() & POSITIONS):
        columns = {"count": columns["count"]}
    columns = columns | {role: c for role, c in stated.items() if role not in ("error", "variance")}
    layout = replace(layout, columns=columns, doubt=None if "count" in stated else layout.doubt)
    if not {"error", "variance"} & request.columns.keys():
        return layout
    sizes = {
        role: table.values_beside(stated[role], columns["count"])
        for role in ("error", "variance")
        if role in stated
    }
    return replace(
        layout,
        errors=sizes.get("error"),
        variances=sizes.get("variance"),
        error_columns=[stated[role] for role in sizes],
        errors_are_statistical=True,
    )


def read_bins(table: Table, layout: Layout, request: Request) -> Binned:
    """The bins of a table, in ascending order."""
    check_bin_count(len(table.lines))
    columns = layout.columns
    reason = _check_heading(table, layout, request)
    notes = table.notes + layout.notes
    positions = [columns[role] for role in POSITIONS if role in columns]
    label, unit = headings.axis_title(table.names[positions[0]])
    if len(positions) == 2:
        other_unit = headings.axis_title(table.names[positions[1]])[1]
        if unit and other_unit and unit.lower() != other_unit.lower():
            raise InputError(
                f"The lower edges are in {unit}, the upper in {other_unit}; use one unit."
            )
        lows, highs = map(table.complete_values, positions)
        edges, rows, missing = edges_from_limits(table, lows, highs)
    else:
        edges, rows, missing = _edges_from_positions(table, layout, positions[0], request)
    if missing and request.missing == "empty":
        notes += ("Empty bins before the first row or after the last cannot be known.",)

    column, widths = columns["count"], np.diff(edges)
    counts, name = (
        np.where(rows == NO_ROW, np.nan, table.values(column)[rows]),
        table.names[column],
    )
    faults: dict[int, str] = {}
    for index in np.flatnonzero(np.isnan(counts) & (rows != NO_ROW)).tolist():
        reasons = missing if table.is_missing(column, rows[index]) else faults
        reasons[index] = table.fault(column, rows[index], is_count=True)
    rescaled = [i for i in headings.rescaled_bins(name, widths, unit) if rows[i] != NO_ROW]
    if (reason or rescaled) and (why := _why_counts_after_all(table, layout, request)):
        notes += (f"Despite its heading, {table.title(column)} was taken as counts: {why}.",)
        rescaled = []
    for index in rescaled:
        faults.setdefault(
            index,
            f"{table.place(rows[index]).capitalize()}: the bin is {widths[index]:g} wide, which "
            f"shows that {table.title(column)} {headings.DIVIDED_BY_WIDTH}. "
            + _if_counts(table, column),
        )

    errors = None if layout.errors is None else np.minimum(np.abs(layout.errors[rows]), 1e150)
    has_errors = errors is not None and bool(np.any(errors > 0))
    poisson = errors is not None and has_errors and are_poisson_errors(counts, errors)
    finite = widths[np.isfinite(widths)]
    if finite.size and not poisson and not request.states("count"):
        if layout.doubt:
            raise InputError(f"The input {layout.doubt}. {_if_counts(table, column)}")
        if doubt := headings.why_not_counts_by_description(table.description, name, finite, unit):
            raise InputError(f"By its description, the table {doubt}. {_if_counts(table, column)}")
    variances = None if layout.variances is None else layout.variances[rows]
    if variances is None and errors is not None and has_errors and not poisson:
        if layout.errors_are_statistical:
            variances = errors**2
            notes += ("The errors are not Poisson errors, so the events were taken as weighted.",)
        elif not request.expected_counts:
            raise InputError(
                f"{table.subject(column)} does not hold observed counts: its errors are neither "
                f"Poisson errors nor labelled statistical. If it is a prediction, pass {EXPECTED}."
            )
    if variances is None:
        for index in np.flatnonzero(counts < 0).tolist():
            faults.setdefault(
                index,
                f"{table.place(rows[index]).capitalize()}: the count {counts[index]:g} is "
                "negative. Give the spectrum before any subtraction, or add a column of variances.",
            )
    used = {*columns.values(), *layout.error_columns, *layout.accounted_for}
    unused = [c for c in range(len(table.names)) if c not in used and table.is_numeric(c)]
    roles = {role: [table.key(c)] for role, c in columns.items()}
    if layout.error_columns:
        kind = "error" if layout.variances is None else "variance"
        roles[kind] = [table.key(c) for c in layout.error_columns]
    return Binned(
        edges,
        counts,
        variances,
        label,
        unit,
        notes=notes + left_out([table.key(c) for c in unused]),
        faults=faults,
        missing=missing,
        lines=table.lines[rows] if table.row_word == "line" else None,
        roles=roles,
    )


def errors_prove_counts(values: Floats, errors: Floats) -> bool:
    """Whether whole values have the errors √n, or a 68% Poisson interval, to within rounding.

    That of a density differs by the square root of the bin's width.
    """
    values, errors = values[~np.isnan(values)], errors[~np.isnan(values)]
    filled = values > 0
    if np.isinf(values).any() or not is_whole(values).all() or values.max(initial=0) < 4:
        return False  # below 4, √n is too near to n or to a constant to tell
    root = np.sqrt(values[filled])
    # Half of a Poisson interval is √n + 0.5, to within 0.07.
    return any(
        np.all(np.abs(np.abs(errors[filled]) - root - extra) <= 0.01 * root + 0.07)
        for extra in (0, 0.5)
    )


def _check_heading(table: Table, layout: Layout, request: Request) -> str | None:
    """Raise if the heading says that these are no counts, or return what was overruled."""
    column = layout.columns["count"]
    reason = headings.why_not_counts(table.names[column])
    # Authors write dN/dm over plain counts; nobody writes "cross section" over them.
    overruled = request.states("count") or reason == headings.DIVIDED_BY_WIDTH
    if reason and not (overruled and _why_counts_after_all(table, layout, request)):
        raise InputError(f"{table.subject(column)} {reason}. {_if_counts(table, column)}")
    return reason


def _why_counts_after_all(table: Table, layout: Layout, request: Request) -> str | None:
    errors = layout.errors if layout.variances is None else np.sqrt(np.abs(layout.variances))
    if errors is not None and errors_prove_counts(table.values(layout.columns["count"]), errors):
        return "its values are whole, and have Poisson errors"
    return "that role was stated" if request.states("count") else None


def _if_counts(table: Table, column: int) -> str:
    return f"If the values are counts after all, give {stating('count', table.key(column))}."


def are_poisson_errors(counts: Floats, errors: Floats) -> bool:
    """Whether the errors are √n or a Poisson interval, written to two digits or more."""
    known = np.isfinite(counts) & (errors > 0)
    counts, errors = counts[known], errors[known]
    if not np.all(is_whole(counts) & (counts >= 0)):
        return False
    root, weights = np.sqrt(counts), errors[counts > 0] ** 2 / counts[counts > 0]
    one_weight = np.unique(counts).size > 3 and np.ptp(weights) < 0.02 * weights.mean()
    if one_weight and abs(weights.mean() - 1) > 0.1:
        return False  # small counts times a small whole number
    return bool(np.all((errors >= 0.95 * root - 0.5) & (errors <= 1.05 * root + 2)))


def _edges_from_positions(table: Table, layout: Layout, column: int, request: Request) -> Bins:
    """Bins from one position each, and from their widths if those say more."""
    offset = 0.0 if "low" in layout.columns else 1.0 if "high" in layout.columns else 0.5
    if "width" in layout.columns:
        positions = table.complete_values(column)
        widths = table.complete_values(layout.columns["width"])
        with np.errstate(invalid="ignore", over="ignore"):
            step = np.ptp(positions) / max(positions.size - 1, 1)
            if not np.all(np.abs(widths - step) <= 0.01 * step):
                lows, highs = positions - offset * widths, positions + (1 - offset) * widths
                return edges_from_limits(table, lows, highs)
    return edges_from_grid(table, column, offset, with_gaps=request.missing is not None)
