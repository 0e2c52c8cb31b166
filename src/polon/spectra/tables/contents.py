"""Which column of a table of bins holds the counts, and which their errors."""

import re
from dataclasses import replace

import numpy as np

from polon._errors import InputError
from polon.spectra import headings
from polon.spectra.messages import COLUMN, stating
from polon.spectra.request import Request
from polon.spectra.tables.bins import Layout, are_poisson_errors, errors_prove_counts
from polon.spectra.tables.positions import NEVER_COUNTS, Roles, brackets, chain, named
from polon.spectra.tables.table import Table, choose

_NOT_COUNTING = re.compile(r"rel|frac|percent|%|tot", re.IGNORECASE)  # among uncertainties
_FULL_WIDTH = re.compile(r"^(?!.*half).*width", re.IGNORECASE)
_LOWER_SIDE = ("-", "down", "low", "lo", "minus")


def layout_of(
    table: Table,
    roles: Roles,
    positions: dict[str, int],
    stated: dict[str, int],
    chosen: int | None,
    request: Request,
) -> Layout:
    """The role of each column, given those that hold the positions."""
    if chosen is not None and chosen in positions.values():
        raise InputError(
            f"The table has one bin on each row, and {table.title(chosen)} holds their positions. "
            f"Choose the column of counts with {COLUMN}; or, if each row is an event, give "
            f"{stating('value', table.key(chosen))}."
        )
    notes = [
        f"The values in {table.title(column)} were taken as {words}. If they are not, say so, as "
        f"in {stating(other, table.key(column))}."
        for kind, words, other in (("centre", "bin centres", "low"), ("low", "lower edges", "high"))
        if len(positions) == 1 and roles[column := next(iter(positions.values()))] != kind
        if kind in positions
    ]
    roles = {c: found for c, found in roles.items() if c not in positions.values()}
    roles |= _errors_by_value(table, roles, chosen)
    offered = _offered(table, roles, positions)
    if not offered and chosen is None:
        raise InputError(f"The table has no column of counts; add one, or name it with {COLUMN}.")
    plausible = [c for c in offered if not headings.why_not_counts(table.names[c])] or offered
    counts = choose(table.names, plausible, None) if chosen is None else chosen
    roles.pop(counts, None)

    columns = positions | {"count": counts}
    if "width" in stated:
        columns["width"] = stated["width"]
    elif len(positions) == 1 and "width" not in request.columns:
        columns |= _width_column(table, roles, positions)
    layout = Layout(columns=columns, notes=tuple(notes))
    if {"error", "variance"} & request.columns.keys():
        used = [stated[found] for found in ("error", "variance") if found in stated]
    else:
        used = _own_errors(table, roles, layout, [c for c in offered if c != counts], request)
    if not used:
        return layout
    if roles[used[0]] == "variance":
        return replace(layout, variances=table.values_beside(used[0], counts), error_columns=used)
    sides = [np.abs(table.values_beside(column, counts)) / len(used) for column in used]
    return replace(layout, errors=np.sum(sides, axis=0), error_columns=used)


def _errors_by_value(table: Table, roles: Roles, chosen: int | None) -> Roles:
    """Columns that hold the square roots of an earlier one, or are its "dN" beside "N"."""
    data = named(roles, "", "count")[:10]
    return {
        column: "error"
        for column in data
        if roles[column] == "" and column != chosen
        for other in data
        if _is_d_of(table, column, other)
        or (other < column and errors_prove_counts(table.values(other), table.values(column)))
    }


def _is_d_of(table: Table, column: int, other: int) -> bool:
    return bool(table.names[other]) and table.names[column] == f"d{table.names[other]}"


def _offered(table: Table, roles: Roles, positions: dict[str, int]) -> list[int]:
    """The columns that could be the counts."""
    rest = [column for column in range(len(table.names)) if column not in positions.values()]
    offered = [c for c in roles if roles[c] not in NEVER_COUNTS]

    def is_about_the_axis(column: int) -> bool:
        if headings.names_events(table.names[column]):
            return False
        # In a few rows, counts too may run 1, 2, 3.
        numbers_bins = (column == 0 or len(table.lines) > 4) and table.counts_rows(column)
        return numbers_bins or (len(positions) == 2 and brackets(table, positions, column))

    if len(offered) > 1:
        offered = [c for c in offered if not is_about_the_axis(c)] or offered
    unread = [c for c in rest if c not in roles]
    offered = offered or [c for c in unread if headings.role(table.names[c]) not in NEVER_COUNTS]
    if len(rest) == 1 and rest[0] > 0 and headings.role(table.names[rest[0]]) in ("id", "bin"):
        offered = rest  # the only column left, called "Event" or "bin value"
    return offered or [c for c in rest if headings.why_not_counts(table.names[c])]


def _width_column(table: Table, roles: Roles, positions: dict[str, int]) -> dict[str, int]:
    """The bins' widths: a column called only that, or one with which the bins chain."""
    ((kind, axis),) = positions.items()
    below = {"low": 0.0, "centre": 0.5, "high": 1.0}[kind]
    for column in named(roles, "width"):
        if _FULL_WIDTH.search(table.names[column]):
            with np.errstate(invalid="ignore", over="ignore"):
                lows = table.values(axis) - below * table.values(column)
                highs = lows + table.values(column)
            if not headings.stem(table.names[column]) or chain(lows, highs):
                return {"width": column}
    return {}


def _own_errors(
    table: Table, roles: Roles, layout: Layout, rivals: list[int], request: Request
) -> list[int]:
    """The counts' variance, their error or its two sides. ``rivals`` are the other data."""
    counts = layout.columns["count"]
    candidates = named(roles, "variance") + named(roles, "error")
    owned = {c: _is_own(table, c, layout, rivals, candidates) for c in candidates[:50]}
    own = [c for c in owned if owned[c]]
    if own and roles[own[0]] == "variance":
        return own[:1]
    own = [c for c in own if "stat" in table.names[c].lower()] or own
    if own:
        two_sides = any(table.names[c].lower().endswith(_LOWER_SIDE) for c in own[:2])
        return own[: 1 + two_sides]
    for column in [c for c in owned if owned[c] is None]:
        sizes = np.abs(table.values(column)) ** (0.5 if roles[column] == "variance" else 1)
        if are_poisson_errors(table.values(counts), np.minimum(sizes, 1e150)):
            continue  # the same result with it as without
        if not (request.expected_counts or request.states("count")):
            option = stating(roles[column], table.key(column))
            raise InputError(
                f"It is not clear whether {table.title(column)} belongs to the counts in "
                f"{table.title(counts)}. If it does, give {option}"
                ', or the role variance for squared errors. If not, give columns={"error": None} '
                "(--columns error=)."
            )
    return []


def _is_own(
    table: Table, column: int, layout: Layout, rivals: list[int], candidates: list[int]
) -> bool | None:
    """Whether an error is that of the counts; None if neither its name nor its place tells."""
    name, counts = table.names[column], layout.columns["count"]
    about, subject = set(headings.stem(name)), set(headings.stem(table.names[counts]))
    if _NOT_COUNTING.search(name) and not (about and about == subject):
        return False
    if headings.has_energy_unit(name) or any(_is_d_of(table, column, c) for c in rivals):
        return False
    if (about and about == subject) or _is_d_of(table, column, counts):
        return True
    others = [c for c in range(len(table.names)) if c != counts and c not in candidates]
    if about and any(about == set(headings.stem(table.names[c])) for c in others):
        return False
    if about and about < subject and not headings.names_axis(" ".join(about)):
        return True
    if not headings.are_words_for_counts(about):
        words = " ".join(headings.stem(name))
        is_anothers = headings.names_axis(words) or headings.names_events(words)
        return False if is_anothers and (rivals or table.is_whole(counts)) else None
    if _spans_the_bins(table, column, layout):
        return False
    # A plain "error" goes with the data that it follows.
    if any(counts < rival < column or rival < column < counts for rival in rivals):
        return False
    shared = bool(rivals) and len(candidates) == 1 and table.is_whole(counts)
    # Counts that differ do not all have one error; an axis with one resolution does.
    sizes = table.values(column)
    constant = sizes.size > 2 and table.is_whole(counts) and bool(np.all(sizes == sizes[0]))
    return None if column < counts or shared or constant else True


def _spans_the_bins(table: Table, column: int, layout: Layout) -> bool:
    """Whether a column is the bins' width or half of it, as the error bars along an axis are."""
    ends = [
        table.values(layout.columns[k]) for k in ("low", "high", "centre") if k in layout.columns
    ]
    with np.errstate(all="ignore"):
        widths = ends[1] - ends[0] if len(ends) == 2 else np.ptp(ends[0]) / (ends[0].size - 1)
        shares = table.values(column) / widths
        return any(np.allclose(shares, share, rtol=1e-3, atol=0) for share in (0.5, 1))
