"""The text that ROOT prints for TH1::Print("all") and Print("range")."""

import re
from typing import Any

import numpy as np

from polon._errors import InputError
from polon.spectra.binned import Binned
from polon.spectra.formats.text import Line
from polon.spectra.messages import quoted
from polon.spectra.request import Request
from polon.spectra.tables.bins import Layout, read_bins, with_stated_roles
from polon.spectra.tables.table import Table

_BIN = re.compile(r"\s*+fSumw\[([0-9]{1,9})\]=([^,]++), x=([^,]++)(?:, error=([^,]++))?")


def is_root_print(lines: list[Line]) -> bool:
    """Whether one of the first lines is a bin as ROOT prints it."""
    return any(text.lstrip().startswith("fSumw[") for _, text in lines[:10])


def read_root_print(lines: list[Line], request: Request) -> Binned:
    """The bins, which must be equal since only their centres are printed."""
    rows: list[tuple[Any, ...]] = []
    for number, text in lines:
        if found := _BIN.fullmatch(text.rstrip()):
            rows.append((number, *found.groups("")))
        elif "fSumw" in text or ", x=" in text:
            raise InputError(
                f"Line {number}, {quoted(text.strip())}, is not a bin of a one-dimensional "
                "histogram as ROOT prints it. Give the ROOT file instead."
            )
    if [int(row[1]) for row in rows] != [int(rows[0][1]) + at for at in range(len(rows))]:
        raise InputError("Bins are missing or repeated; give the print-out of one whole histogram.")
    notes: tuple[str, ...] = ()
    if rows[0][1] == "0":
        rows, notes = rows[1:-1], ("The first and last lines are flow bins, which are not used.",)
    if not rows:
        raise InputError("There are only flow bins; give the print-out of one whole histogram.")
    numbers, _, contents, centres, errors = map(list, zip(*rows, strict=True))
    table = Table(["x", "fSumw", "error"], [centres, contents, errors], np.array(numbers))
    layout = Layout(
        columns={"centre": 0, "count": 1},
        errors=table.complete_values(2) if any(errors) else None,
        error_columns=[2] if any(errors) else [],
        notes=notes,
    )
    return read_bins(table, with_stated_roles(table, layout, request), request)
