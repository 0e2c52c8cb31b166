"""Telling which kind a plain table is: low,high,count, or centre,count, or one event a row."""

import re
from dataclasses import replace

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.binned import Binned, Request, is_whole, with_notes
from polon.spectra.messages import COLUMN
from polon.spectra.tables.bins import Layout, read_bins
from polon.spectra.tables.headings import names_events, role, why_not_counts
from polon.spectra.tables.table import Table, choose
from polon.spectra.unbinned import bin_chunks, refuse_bin_contents

_NEVER_COUNTS = ("variance", "error", "systematic", "centre", "width", "id", "bin")
_NOT_COUNTING = re.compile(r"rel|frac|percent|%|tot", re.IGNORECASE)  # among uncertainties
_FULL_WIDTH = re.compile(r"^(?!.*half).*width", re.IGNORECASE)


def read_table(table: Table, request: Request) -> Binned:
    """The spectrum in a table. Names decide where they can, and otherwise the numbers do."""
    table = table.with_intervals_split()
    if not any(table.names) and len(table.lines) <= 3:
        refuse_transposed(len(table.lines), len(table.names))
    roles = {c: role(name) for c, name in enumerate(table.names) if table.is_numeric(c)}
    if not roles:
        raise InputError("No column holds numbers; give a table of bins or of events.")
    chosen = None if request.column is None else choose(table.names, list(roles), request.column)
    may_be_events = request.bins is not None and (chosen is None or roles.get(chosen) != "count")
    if 0 in roles and len(roles) > 1 and _is_index(table, roles, may_be_events):
        roles[0] = "id"
    positions = _edge_columns(table, roles, may_be_events) or _grid_column(
        table, roles, chosen, may_be_events, request.expected_counts
    )
    if positions is None:
        return _read_events(table, roles, chosen, request)
    layout = _layout(table, roles, positions, chosen)
    return read_bins(table, layout, expected_counts=request.expected_counts)


def refuse_transposed(rows: int, columns: int) -> None:
    """Raise if columns without names outnumber the rows."""
    if columns > max(rows, 5):
        raise InputError(
            f"The table has more columns ({columns:,}) than rows ({rows:,}). Give one bin or one "
            "event on each row; transpose it if need be."
        )


def _is_index(table: Table, roles: dict[int, str], may_be_events: bool) -> bool:
    """Whether the first column is the unnamed index that pandas and R write."""
    if table.names[0] or not any(table.names):
        return False
    if _counts_rows(table, 0):
        return True
    has_bins = len(roles) > 2 and bool(_named(roles, "low", "centre"))
    has_events = may_be_events and not _named(roles, "count")
    return (has_bins or has_events) and _all_whole(table, 0)  # some rows were filtered out


def _all_whole(table: Table, column: int) -> bool:
    values = table.values(column)
    return bool(is_whole(values[np.isfinite(values)]).all())


def _named(roles: dict[int, str], *wanted: str) -> list[int]:
    return [column for column, found in roles.items() if found in wanted]


def _counts_rows(table: Table, column: int) -> bool:
    values = table.values(column)
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(values.size))


def _edge_columns(
    table: Table, roles: dict[int, str], may_be_events: bool
) -> dict[str, int] | None:
    """The columns of lower and upper edges."""
    lows, highs = _named(roles, "low"), _named(roles, "high")
    if lows and highs and not may_be_events:
        return {"low": lows[0], "high": highs[0]}
    first = _named(roles, "", "low", "high", "edge", "bin")[:4]
    pairs = [
        *zip(lows[:1], highs[:1], strict=False),
        *(
            (a, b)
            for a in first
            for b in first
            if a != b and (len(roles) > 2 or len(table.lines) > 3)
        ),
    ]
    values = {column: table.values(column) for column in {c for pair in pairs for c in pair}}
    for low, high in pairs:
        if _chain(values[low], values[high]):
            return {"low": low, "high": high}
    return None


def _chain(lows: Floats, highs: Floats) -> bool:
    """Whether most rows start where another ends."""
    order = np.argsort(lows)
    with np.errstate(invalid="ignore", over="ignore"):
        widths = (highs - lows)[order]
        touching = np.abs(lows[order][1:] - highs[order][:-1]) < 0.01 * widths[:-1]
    return bool(np.mean(widths > 0) > 0.5 and 2 * touching.sum() >= max(touching.size, 1))


def _is_grid(values: Floats) -> bool:
    """Whether most steps are equal; a gap or a repeated row is reported later, by its line."""
    steps = np.diff(np.sort(values[np.abs(values) < 1e150]))
    if steps.size < 2:
        return False
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < 0.1 * usual) > 0.7)


def _grid_column(
    table: Table, roles: dict[int, str], chosen: int | None, may_be_events: bool, expected: bool
) -> dict[str, int] | None:
    """The column that gives each bin by one position, or None for a table of events."""
    has_counts = bool(_named(roles, "count"))
    has_edges = has_counts or len(roles) == 2 or not may_be_events or bool(_named(roles, "width"))
    candidates = (
        _named(roles, "centre")
        or (_named(roles, "low", "high", "edge") if has_edges else [])
        or [c for c in _named(roles, "") if not _named(roles, "bin") or has_counts]
        or _named(roles, "bin")
    )
    if not candidates or (len(roles) < 2 and not has_counts and len(table.names) < 2):
        return None
    column, kind = candidates[0], roles[candidates[0]]
    others = [c for c in roles if c != column and roles[c] not in _NEVER_COUNTS]
    if not others and kind == "":
        return None
    said_to_be_bins = has_counts and (chosen is None or roles.get(chosen) == "count")
    said_to_be_bins |= kind in ("centre", "low") and (
        not may_be_events or bool(_named(roles, "width"))
    )
    two_columns = len(roles) == 2 and not may_be_events and not any(table.names)
    if not (said_to_be_bins or two_columns or _is_grid(table.values(column))):
        return None
    if kind == "edge":
        raise InputError(
            f"It is not clear which edge of each bin {table.title(column)} holds. Name it low or "
            "high, or give the columns low,high,count."
        )
    if may_be_events and kind == "" and not has_counts and others and not expected:
        values = others[0] if chosen is None else chosen
        if _labels_events(table, roles, column, values, named=chosen is not None):
            roles[column] = "id"
            return None
    return {kind if kind in ("low", "high") else "centre": column}


def _labels_events(
    table: Table, roles: dict[int, str], grid: int, values: int, *, named: bool
) -> bool:
    """Whether evenly spaced values number or time the events, rather than give bins."""
    name, numbered = table.names[values], _counts_rows(table, grid)
    if values == grid or names_events(name) or name.lower() == "y" or _named(roles, "error"):
        return False
    whole = _all_whole(table, values)
    if (numbered and len(roles) > 4) or (not whole and (numbered or named)):
        return True
    if whole and not name and not numbered:
        return False
    raise InputError(
        f"It is not clear whether {table.title(grid)} gives bins or numbers the events. "
        "Name the columns centre,count for bins, or event,value for events."
    )


def _layout(
    table: Table, roles: dict[int, str], positions: dict[str, int], chosen: int | None
) -> Layout:
    if chosen is not None and chosen in positions.values():
        raise InputError(
            f"The table has one bin on each row, and {table.title(chosen)} holds their positions. "
            f"Choose the column of counts with {COLUMN}."
        )
    rest = [column for column in range(len(table.names)) if column not in positions.values()]
    offered = [c for c in rest if c in roles and roles[c] not in _NEVER_COUNTS]
    if len(positions) == 2 and len(offered) > 1:
        lows, highs = table.values(positions["low"]), table.values(positions["high"])
        inside = [c for c in offered[:3] if np.all((lows < (v := table.values(c))) & (v < highs))]
        offered = [c for c in offered if c not in inside or roles[c] == "count"]
    offered = offered or [c for c in rest if role(table.names[c]) not in _NEVER_COUNTS]
    if len(rest) == 1 and rest[0] > 0 and role(table.names[rest[0]]) in ("id", "bin"):
        offered = rest  # the only column left, called "Event" or "bin value"
    offered = offered or [c for c in rest if why_not_counts(table.names[c])]
    if not offered and chosen is None:
        raise InputError(f"The table has no column of counts; add one, or name it with {COLUMN}.")
    plausible = [c for c in offered if not why_not_counts(table.names[c])] or offered
    counts = choose(table.names, plausible, None) if chosen is None else chosen

    # Errors belong to the column of counts that they follow.
    following = min((c for c in offered if c > counts), default=len(table.names))
    own = {
        c: roles[c] for c in roles if c != counts and (len(offered) == 1 or counts < c < following)
    }
    variances = _named(own, "variance")[:1]
    errors = [c for c in _named(own, "error") if not _NOT_COUNTING.search(table.names[c])][:2]
    widths = [c for c in _named(roles, "width") if _FULL_WIDTH.search(table.names[c])]
    if len(errors) == 2 and not any(
        table.names[c].lower().endswith(("-", "down", "low", "lo", "minus")) for c in errors
    ):
        errors = errors[:1]  # two sources, not the two sides of one
    used = variances or errors
    notes = [
        f"The uncertainties in {table.title(column)} are not used."
        for column in _named(own, "variance", "error", "systematic")
        if column not in used
    ]
    if "centre" in positions and roles[positions["centre"]] != "centre":
        notes.append(f"The values in {table.title(positions['centre'])} were taken as bin centres.")
    layout = Layout(
        counts=counts,
        low=positions.get("low"),
        high=positions.get("high"),
        centre=positions.get("centre"),
        width=widths[0] if widths and widths[0] != counts else None,
        notes=tuple(notes),
    )
    if variances:
        return replace(layout, variances=table.complete_values(variances[0]))
    if errors:
        sides = [np.abs(table.complete_values(column)) / len(errors) for column in errors]
        return replace(layout, errors=np.sum(sides, axis=0))
    return layout


def _read_events(
    table: Table, roles: dict[int, str], chosen: int | None, request: Request
) -> Binned:
    offered = [column for column in roles if roles[column] not in ("id", "weight")] or list(roles)
    column = choose(table.names, offered, None) if chosen is None else chosen
    if chosen is None and roles[column] == "count":
        for other, name in enumerate(table.names):
            if other not in roles and role(name) in ("low", "centre"):
                raise InputError(table.fault(other, 0))
        refuse_bin_contents(table.names[column])
    values = table.complete_values(column)
    weights = [c for c in _named(roles, "weight") if c != column]
    used = [c for c in weights if table.names[c].lower() in ("weight", "weights")][:1]
    notes = [f"Each event has the weight in {table.title(c)}." for c in used]
    notes += [
        f"The weights in {table.title(c)} are not used; name a column 'weight' to use it."
        for c in weights
        if c not in used
    ]
    by_event = table.complete_values(used[0]) if used else None
    binned = bin_chunks([values], request, table.names[column], weights=by_event)
    return with_notes(binned, *table.notes, *notes)
