"""Columns of cells that remember their lines, so that every fault can be pointed at."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polon._arrays import Floats, Indices
from polon._errors import InputError
from polon.spectra.edges import as_floats
from polon.spectra.limits import MAX_COLUMNS
from polon.spectra.messages import COLUMN, quoted
from polon.spectra.tables import numerals

_END = r"(-?(?:[0-9]++\.?[0-9]*+(?:[eE][-+]?[0-9]++)?|inf))"
INTERVAL = re.compile(rf"[\[(]?{_END} *+(?:[-–]|to|,(?=.*[\])]$)) *+{_END}[\])]?")


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns, each a list of text cells or an array. A name may be empty."""

    names: list[str]
    columns: Sequence[Any]
    lines: Indices
    separator: str = ","
    description: str = ""  # the titles and comments above it
    notes: tuple[str, ...] = ()
    row_word: str = "line"

    @classmethod
    def of_arrays(cls, names: Sequence[object], arrays: Sequence[Any]) -> "Table":
        """The columns of a data frame or an array."""
        if not 0 < len(names) <= MAX_COLUMNS or len(arrays[0]) == 0:
            raise InputError(
                f"Give a table with at least one row and 1 to {MAX_COLUMNS:,} columns."
            )
        rows = np.arange(1, len(arrays[0]) + 1)
        return cls(
            [name if isinstance(name, str) else "" for name in names], arrays, rows, row_word="row"
        )

    def with_intervals_split(self) -> "Table":
        """The table with a first column of "100-102" or "(100, 102]" made into LOW and HIGH."""
        cells = self.columns[0]
        if self.is_numeric(0) or len(self.names) < 2 or not INTERVAL.fullmatch(str(cells[0])):
            return self
        found = [INTERVAL.fullmatch(str(cell)) for cell in cells]
        ends = [
            [match[end] if match else str(cell) for match, cell in zip(found, cells, strict=True)]
            for end in (1, 2)
        ]
        names = [f"{self.names[0]} LOW", f"{self.names[0]} HIGH", *self.names[1:]]
        return replace(self, names=names, columns=[*ends, *self.columns[1:]])

    def title(self, column: int) -> str:
        """How messages call a column."""
        return f"column {quoted(self.names[column]) if self.names[column] else column + 1}"

    def place(self, row: int) -> str:
        """How messages call a row."""
        return f"{self.row_word} {self.lines[row]}"

    def is_numeric(self, column: int) -> bool:
        """Whether a column holds any number in a sample of its rows."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray) and cells.dtype.kind != "O":
            return cells.dtype.kind in "iuf" and cells.ndim == 1
        return any(numerals.is_number(str(cell)) for cell in cells[:: len(cells) // 200 + 1])

    def values(self, column: int) -> Floats:
        """A column's numbers, with NaN for any cell that is not one."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind in "iuf":
                return as_floats(cells, f"values in {self.title(column)}")
            cells = [str(cell) for cell in cells]
        return numerals.parse_numbers(cells, self._decimal_mark(column, cells))

    def complete_values(self, column: int) -> Floats:
        """A column's numbers; any other cell is an error."""
        values = self.values(column)
        if np.isnan(values).any():
            raise InputError(self.fault(column, int(np.argmax(np.isnan(values)))))
        return values

    def fault(self, column: int, row: int) -> str:
        """Why a cell is not a number."""
        cell = str(self.columns[column][row])
        where = f"{self.place(row).capitalize()}: the cell in {self.title(column)}"
        if not cell:
            return f"{where} is empty. Fill it in, with 0 for a bin that has no events."
        if numerals.is_number(cell):
            return f"{where}, {quoted(cell)}, has another decimal mark than the rest; use one."
        if cell.lower() == "nan":
            return f"{where} is NaN. Correct it, or remove the row."
        return f"{where}, {quoted(cell)}, is not a number. Correct it, or remove the row."

    def _decimal_mark(self, column: int, cells: Sequence[str]) -> str:
        marks = numerals.proven_marks([cells])
        if not marks and (cell := numerals.ambiguous_cell(cells, self.separator)):
            marks = self._marks
            if len(marks) != 1:
                raise InputError(
                    f"{self.place(cells.index(cell)).capitalize()}: {quoted(cell)} in "
                    f"{self.title(column)} is ambiguous: its mark may be decimal, or may group "
                    "thousands. Save the table with decimal points, no thousands separators and "
                    "commas between the columns."
                )
        elif not marks and len(self._marks) == 1:
            marks = self._marks
        return next(iter(marks)) if len(marks) == 1 else numerals.usual_mark(self.separator)

    @cached_property
    def _marks(self) -> set[str]:
        return numerals.proven_marks(c[:2000] for c in self.columns if isinstance(c, list))


def choose(names: Sequence[str], offered: Sequence[int], wanted: str | int | None) -> int:
    """The index that ``wanted`` gives by name or by number from 1, or the only one offered."""
    if wanted is None and len(offered) == 1:
        return offered[0]
    matches = list(offered) if wanted is None else _matches(names, str(wanted).strip())
    if wanted is not None and len(matches) == 1:
        return matches[0]
    if wanted is None:
        problem = "Several columns could be the data"
    elif matches:
        problem = f"Several columns match {quoted(wanted)}"
    else:
        problem, matches = f"There is no column {quoted(wanted)}. There are", list(offered)
    shown = ", ".join(
        f"{i + 1} {quoted(names[i], 200) if names[i] else '(no name)'}" for i in matches[:200]
    )
    raise InputError(f"{problem}: {shown}. Choose one by name or number with {COLUMN}.")


def _matches(names: Sequence[str], wanted: str) -> list[int]:
    def bare(name: str) -> str:
        return name.partition("[")[0].partition("(")[0].strip().casefold()

    exact = [index for index, name in enumerate(names) if name == wanted]
    if not exact and wanted.isascii() and wanted.isdigit() and len(wanted) < 10:
        return [int(wanted) - 1] if 0 < int(wanted) <= len(names) else []
    folded = wanted.casefold()
    return (
        exact
        or [index for index, name in enumerate(names) if name.casefold() == folded]
        or [index for index, name in enumerate(names) if bare(name) == folded]
        or [
            i for i, name in enumerate(names) if f": {folded}," in name.casefold().rstrip(")") + ","
        ]
    )
