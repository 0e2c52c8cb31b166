"""Which columns of a table give the bins: both edges, one edge, or the centre."""

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.headings import is_numpy_edges, is_plain_quantity, names_axis, names_events, stem
from polon.spectra.messages import stating
from polon.spectra.request import Request
from polon.spectra.tables.table import Table

Roles = dict[int, str]
NEVER_COUNTS = ("variance", "error", "systematic", "centre", "width", "id", "bin")
_ROUNDING = 0.01  # of a bin's width: what printing a position to a few digits may cost


def find_positions(
    table: Table,
    roles: Roles,
    stated: dict[str, int],
    chosen: int | None,
    may_be_events: bool,
    request: Request,
) -> dict[str, int]:
    """The columns by role, or none if the rows are not bins."""
    if stated:
        pairs = _chained_pairs(table, roles)
        return next((pair for pair in pairs if stated.items() <= pair.items()), stated)
    for pair in _chained_pairs(table, roles):
        if chosen not in pair.values() or roles[pair["low"]] == "low":
            return pair
    column = _axis_column(table, roles, chosen, may_be_events)
    # Edges that fail to chain are still edges, whose gaps are reported, unless they are a band.
    for pair in [] if may_be_events else _named_pairs(roles):
        name = table.names[pair["low"]]
        if column in (None, *pair.values()) or _of_axis(name) or brackets(table, pair, column):
            return pair
    if column is None or not _gives_bins(table, roles, column, chosen, may_be_events, request):
        return {}
    return {_place_in_bin(table, roles, column): column}


def is_index(table: Table, roles: Roles, may_be_events: bool) -> bool:
    """Whether the first column is the unnamed index that pandas and R write."""
    if table.names[0] or not any(table.names):
        return False
    if table.counts_rows(0):
        return True
    has_bins = len(roles) > 2 and bool(named(roles, "low", "centre"))
    has_events = may_be_events and not named(roles, "count")
    return (has_bins or has_events) and table.is_whole(0)  # some rows were filtered out


def named(roles: Roles, *wanted: str) -> list[int]:
    """The columns that have one of these roles."""
    return [column for column, found in roles.items() if found in wanted]


def brackets(table: Table, pair: dict[str, int], column: int | None) -> bool:
    """Whether each value of a column lies between its row's edges."""
    if column is None:
        return False
    values = table.values(column)
    return bool(
        np.all((table.values(pair["low"]) < values) & (values < table.values(pair["high"])))
    )


def chain(lows: Floats, highs: Floats) -> bool:
    """Whether most rows start where another ends."""
    order = np.argsort(lows)
    with np.errstate(invalid="ignore", over="ignore"):
        widths = (highs - lows)[order]
        touching = np.abs(lows[order][1:] - highs[order][:-1]) < _ROUNDING * widths[:-1]
    return bool(np.mean(widths > 0) > 0.5 and 2 * touching.sum() >= max(touching.size, 1))


def _of_axis(name: str) -> bool:
    """Whether "low" or "centre" in a name is said of the axis, and not of something else."""
    return not stem(name) or names_axis(" ".join(stem(name)))


def _named_pairs(roles: Roles) -> list[dict[str, int]]:
    lows, highs = named(roles, "low")[:4], named(roles, "high")[:4]
    return [{"low": low, "high": high} for low in lows for high in highs]


def _chained_pairs(table: Table, roles: Roles) -> list[dict[str, int]]:
    pairs = _named_pairs(roles)
    if len(roles) > 2 or len(table.lines) > 3:
        first = named(roles, "", "low", "high", "edge", "bin")[:4]
        axes = [c for c in first if names_axis(table.names[c]) and not table.counts_rows(c)]
        unnamed = [{"low": a, "high": b} for a in first for b in first if a != b]
        # Numbers from 0 beside numbers from 1 chain too, but do not enclose the axis.
        pairs += [
            pair
            for pair in unnamed
            if not (axes and table.counts_rows(pair["low"])) or brackets(table, pair, axes[0])
        ]
    return [pair for pair in pairs if chain(table.values(pair["low"]), table.values(pair["high"]))]


def _is_grid(values: Floats, tolerance: float = 0.1) -> bool:
    """Whether most steps are equal; a gap or a repeated row is reported later, by its line."""
    steps = np.diff(np.sort(values[np.abs(values) < 1e150]))
    if steps.size < 2:
        return False
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < tolerance * usual) > 0.7)


def _axis_column(table: Table, roles: Roles, chosen: int | None, may_be_events: bool) -> int | None:
    """The column that would give each bin by one position: by its name, or else by its steps."""
    has_edges = len(roles) == 2 or not may_be_events or bool(named(roles, "count", "width"))
    edges, plain = named(roles, "low", "high", "edge"), named(roles, "", "bin")
    grids = [c for c in named(roles, "centre") + edges + plain if _is_grid(table.values(c))]
    sided = named(roles, "centre") + [c for c in edges if has_edges or c in grids]
    plain = [c for c in plain if c != chosen or c in grids]
    for column in sided:
        if _of_axis(table.names[column]):
            return column
    quantities = [c for c in plain if names_axis(table.names[c]) and roles[c] != "bin"]
    unnumbered = [c for c in grids if not table.counts_rows(c)]
    # A smooth background falls in nearly equal steps too, so an unnamed axis needs equal ones.
    even = [c for c in unnumbered if c != chosen and _is_grid(table.values(c), _ROUNDING)]
    if len(roles) == 2:  # the axis comes first, and the other is the counts
        even = [c for c in even if c == min(roles)]
    for columns in (
        [c for c in quantities if c in unnumbered and c != chosen],
        [c for c in quantities if c in grids][:1] or quantities[:1],
        [c for c in even if c in sided],
        even,
    ):
        if len(columns) > 1 and named(roles, "count") and not may_be_events:
            raise InputError(
                f"Both {table.title(columns[0])} and {table.title(columns[1])} could be the axis. "
                f"Choose one, as in {stating('centre', table.key(columns[0]))}."
            )
        if columns:
            return columns[0]
    return next(iter([c for c in plain[:1] if c in grids] or sided or plain), None)


def _gives_bins(
    table: Table,
    roles: Roles,
    column: int,
    chosen: int | None,
    may_be_events: bool,
    request: Request,
) -> bool:
    """Whether the rows are bins at the positions in ``column``, and not events."""
    kind, has_counts = roles[column], bool(named(roles, "count"))
    others = [c for c in roles if c != column and roles[c] not in NEVER_COUNTS]
    if (len(table.names) < 2 and not has_counts) or (not others and kind == ""):
        return False
    said_to_be_bins = has_counts and (chosen is None or roles.get(chosen) == "count")
    said_to_be_bins |= kind in ("centre", "low") and (
        not may_be_events or bool(named(roles, "width"))
    )
    two_columns = len(roles) == 2 and not may_be_events and not any(table.names)
    if not (said_to_be_bins or two_columns or _is_grid(table.values(column))):
        return False
    if may_be_events and kind == "" and not has_counts and others and not request.expected_counts:
        values = others[0] if chosen is None else chosen
        if _labels_events(table, roles, column, values, by_name=chosen is not None):
            roles[column] = "id"
            return False
    return True


def _labels_events(table: Table, roles: Roles, grid: int, values: int, *, by_name: bool) -> bool:
    """Whether evenly spaced values number or time the events, rather than give bins."""
    name, numbered = table.names[values], table.counts_rows(grid)
    if values == grid or names_events(name) or name.lower() == "y":
        return False
    if named(roles, "error", "variance"):
        return False
    whole = table.is_whole(values)
    is_label = numbered or (by_name and not names_axis(table.names[grid]))
    if (numbered and len(roles) > 4) or (not whole and is_label):
        return True
    if whole and not name and not numbered:
        return False
    raise InputError(
        f"It is not clear whether {table.title(grid)} gives bins or numbers the events. Give "
        f"{stating('centre', table.key(grid))} for bins, or {stating('value')} for events."
    )


def _place_in_bin(table: Table, roles: Roles, column: int) -> str:
    """Whether one position is a bin's centre or an edge. A wrong guess moves every mass."""
    kind, name = roles[column], table.names[column]
    if kind in ("low", "high", "centre"):
        return kind
    if is_numpy_edges(name):
        return "low"
    values = np.sort(table.values(column))
    if kind != "edge" and (
        not name
        or is_plain_quantity(name)
        or (kind == "bin" and table.counts_rows(column))
        or not _is_grid(values)  # which is reported, or mended by a column of widths
        or _lie_between_round_edges(values)
    ):
        return "centre"
    key = table.key(column)
    raise InputError(
        f"It is not clear whether {table.title(column)} holds the bins' centres, or which edge. "
        f"Give {stating('low', key)} for lower edges, or the role centre or high."
    )


def _lie_between_round_edges(values: Floats) -> bool:
    """Whether, as centres, the values give edges at multiples of the width, or rounder ones."""
    values = values[np.abs(values) < 1e150]
    step = float(np.median(np.diff(values)))
    start = values[0] - step / 2

    def is_multiple(value: float, of: float) -> bool:
        return bool(abs(value - of * np.rint(value / of)) < _ROUNDING * min(step, of))

    units = 10.0 ** (np.floor(np.log10(step)) - np.arange(2))
    return is_multiple(start, step) or any(
        is_multiple(start, unit) and not is_multiple(values[0], unit) for unit in units
    )
