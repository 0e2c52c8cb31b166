"""Named fields that are read piece by piece: a tree, an awkward record, a large Parquet file."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polon._errors import InputError
from polon.spectra.binned import Binned, with_notes
from polon.spectra.limits import check_bin_count
from polon.spectra.messages import WEIGHT, left_out, quoted
from polon.spectra.request import BIN_ROLES, Request
from polon.spectra.tables.plain import read_table
from polon.spectra.tables.table import Table
from polon.spectra.unbinned import bin_chunks, unused_notes


def read_records(
    numeric: Sequence[str],
    find: Callable[[str | int | None], str],
    pieces: Callable[[str], Iterable[Any]],
    request: Request,
) -> Binned:
    """Bin one field, or read a bin from each entry if the request gives the roles for that.

    Args:
        numeric: The fields that hold numbers.
        find: Gives the field that the caller means, or the only one, or raises.
        pieces: Gives a field's awkward arrays, cut at the same entries for every field.
        request: The caller's options.
    """
    if roles := request.states(*BIN_ROLES):
        names = {role: find(request.columns[role]) for role in roles}
        names.setdefault("count", find(request.column))
        used = list(dict.fromkeys(names.values()))
        table = Table.of_arrays(used, [_whole(name, pieces(name)) for name in used])
        stated = replace(request, column=names["count"], columns=request.columns | names)
        unused = [name for name in numeric if name not in used]
        return with_notes(read_table(table, stated), *left_out(unused))
    name = find(request.column)
    weight = find(request.columns["weight"]) if request.states("weight") else None
    if weight == name:
        raise InputError(f"{quoted(name)} holds the values; give {WEIGHT} another column.")
    weights = None if weight is None else pieces(weight)
    binned = bin_chunks(pieces(name), request, name.rpartition("/")[2], weights=weights)
    unused = [other for other in numeric if other not in (name, weight)]
    binned = with_notes(binned, *unused_notes(unused, weighted=weight is not None))
    read = {"value": name, "weight": weight}
    return replace(binned, roles={role: [field] for role, field in read.items() if field})


def holds_numbers(form: Any) -> bool:
    """Whether an awkward form or layout ends in real numbers, inside any lists."""
    while hasattr(form, "content") and form.parameter("__array__") is None:
        form = form.content
    return str(getattr(form, "primitive", "")).startswith(("int", "uint", "float"))


def _whole(name: str, pieces: Iterable[Any]) -> Any:
    import awkward as ak

    arrays, size = [np.empty(0)], 0
    for piece in pieces:
        if piece.ndim != 1 or not holds_numbers(piece.layout.form):
            raise InputError(f"For a bin in each entry, {quoted(name)} must hold one number each.")
        check_bin_count(size := size + len(piece))
        arrays.append(ak.to_numpy(ak.fill_none(piece, np.nan)))
    return np.concatenate(arrays)
