"""A table without a fixed layout: it holds one bin on each row, or one event.

A column has a role if the caller states it, or if its name or its values settle it. Where
neither does and the result would differ, the caller is asked.
"""

from dataclasses import replace

from polon._errors import InputError
from polon.spectra.binned import Binned
from polon.spectra.headings import role
from polon.spectra.messages import stating
from polon.spectra.request import BIN_ROLES, EVENT_ROLES, POSITIONS, Request
from polon.spectra.tables.bins import read_bins
from polon.spectra.tables.contents import layout_of
from polon.spectra.tables.events import read_events, read_lone_counts
from polon.spectra.tables.positions import find_positions, is_index
from polon.spectra.tables.table import Table, choose


def read_table(table: Table, request: Request) -> Binned:
    """The spectrum in a table."""
    table = table.with_intervals_split()
    table = table if request.states(*POSITIONS) else _with_last_edge_folded(table)
    if not any(table.names) and len(table.lines) <= 3:
        refuse_transposed(len(table.lines), len(table.names))
    roles = {c: role(name) for c, name in enumerate(table.names) if table.is_numeric(c)}
    if not roles:
        raise InputError("No column holds numbers; give a table of bins or of events.")
    table = replace(table, notes=table.notes + table.blank_notes())
    stated = table.stated(request, list(roles))
    chosen = None if request.column is None else choose(table.names, list(roles), request.column)
    may_be_events = (
        request.bins is not None
        and not request.states(*BIN_ROLES)
        and (chosen is None or roles.get(chosen) != "count")
    )
    roles |= {c: "" for c, found in roles.items() if found == "id" and not table.is_whole(c)}
    if 0 in roles and len(roles) > 1 and is_index(table, roles, may_be_events):
        roles[0] = "id"
    if request.states(*EVENT_ROLES):
        return read_events(table, roles, stated, chosen, request)
    roles |= {column: found for found, column in stated.items()}
    positions = {found: stated[found] for found in POSITIONS if found in stated}
    if positions := find_positions(table, roles, positions, chosen, may_be_events, request):
        return read_bins(
            table, layout_of(table, roles, positions, stated, chosen, request), request
        )
    if (binned := read_lone_counts(table, roles, stated, chosen, request)) is not None:
        return binned
    if stated:
        raise InputError(
            f"No column gives the bins' positions. Name one with {stating('centre')}, or with "
            "the roles low and high."
        )
    return read_events(table, roles, stated, chosen, request)


def _with_last_edge_folded(table: Table) -> Table:
    """A table whose last row holds only an edge, as one of lower and upper edges."""
    edges = [c for c, name in enumerate(table.names) if role(name) == "edge"]
    if len(edges) != 1 or len(table.names) < 2 or len(table.lines) < 2:
        return table
    at, name = edges[0], table.names[edges[0]]
    if any(str(cells[-1]) not in ("", "nan") for c, cells in enumerate(table.columns) if c != at):
        return table
    names = [f"{name} LOW" if c == at else other for c, other in enumerate(table.names)]
    columns = [*(cells[:-1] for cells in table.columns), table.columns[at][1:]]
    return replace(table, names=[*names, f"{name} HIGH"], columns=columns, lines=table.lines[:-1])


def refuse_transposed(rows: int, columns: int) -> None:
    """Raise if columns without names outnumber the rows."""
    if columns > max(rows, 5):
        raise InputError(
            f"The table has more columns ({columns:,}) than rows ({rows:,}). Give one bin or one "
            "event on each row; transpose it if need be."
        )
