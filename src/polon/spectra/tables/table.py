"""Columns of cells that remember their lines, so that every fault can be pointed at."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from polon._arrays import Floats, Indices
from polon._errors import InputError
from polon.spectra.binned import is_whole
from polon.spectra.edges import as_floats
from polon.spectra.headings import may_be_weight, role
from polon.spectra.limits import MAX_COLUMNS
from polon.spectra.messages import COLUMN, COLUMNS, RANGE, WEIGHT, listing, quoted
from polon.spectra.request import Request
from polon.spectra.tables import numerals

_END = r"(-?(?:[0-9]++\.?[0-9]*+(?:[eE][-+]?[0-9]++)?|inf))"
INTERVAL = re.compile(rf"[\[(]?{_END} *+(?:[-–]|to|,(?=.*[\])]$)) *+{_END}[\])]?")
_NO_VALUE = re.compile(r"[-–—]*+|nan|#?n/?a|<na>|none|null", re.IGNORECASE)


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
    _parsed: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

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
        """The table with a column of "100-102" or "(100, 102]" made into LOW and HIGH."""
        for at, cells in enumerate(self.columns if len(self.names) > 1 else ()):
            if not len(cells) or self.is_numeric(at) or not INTERVAL.fullmatch(str(cells[0])):
                continue
            texts = [str(cell) for cell in cells]
            if at and len(set(texts)) < len(texts):
                continue  # the bin or the month of each event
            found = [(INTERVAL.fullmatch(text), text) for text in texts]
            ends = [[match[end] if match else text for match, text in found] for end in (1, 2)]
            names = [f"{self.names[at]} {end}".strip() for end in ("LOW", "HIGH")]
            return replace(
                self,
                names=[*self.names[:at], *names, *self.names[at + 1 :]],
                columns=[*self.columns[:at], *ends, *self.columns[at + 1 :]],
            )
        return self

    def stated(self, request: Request, offered: Sequence[int]) -> dict[str, int]:
        """The columns to which the caller gave roles."""
        stated = {
            kind: choose(self.names, offered, name, WEIGHT if kind == "weight" else COLUMNS)
            for kind, name in request.columns.items()
            if name is not None
        }
        for kind, column in stated.items():
            if others := [other for other in stated if other != kind and stated[other] == column]:
                raise InputError(
                    f"{self.subject(column)} cannot be both {kind} and {others[0]}; give each "
                    "role its own column."
                )
        return stated

    def key(self, column: int) -> str | int:
        """What the caller would type to choose a column."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else column + 1

    def subject(self, column: int) -> str:
        """How a sentence that starts with a column calls it."""
        return "C" + self.title(column)[1:]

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
        if column not in self._parsed:
            cells = self.columns[column]
            if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
                return as_floats(cells, f"values in {self.title(column)}")
            if isinstance(cells, np.ndarray):
                cells = [str(cell) for cell in cells]
            self._parsed[column] = numerals.parse_numbers(cells, self._decimal_mark(column, cells))
        return self._parsed[column]

    def is_whole(self, column: int) -> bool:
        """Whether a column's numbers are all whole."""
        values = self.values(column)
        return bool(is_whole(values[np.isfinite(values)]).all())

    def counts_rows(self, column: int) -> bool:
        """Whether a column counts up from 0 or 1."""
        values = self.values(column)
        return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(values.size))

    def complete_values(self, column: int) -> Floats:
        """A column's numbers; any other cell is an error."""
        values = self.values(column)
        if np.isnan(values).any():
            raise InputError(self.fault(column, int(np.argmax(np.isnan(values)))))
        return values

    def values_beside(self, column: int, counts: int) -> Floats:
        """A column's numbers, such as errors. They may be missing only where the counts are."""
        values, has_count = self.values(column), ~np.isnan(self.values(counts))
        if (wrong := np.isnan(values) & has_count).any():
            raise InputError(self.fault(column, int(np.argmax(wrong))))
        return np.where(has_count, values, 0.0)

    def is_missing(self, column: int, row: int) -> bool:
        """Whether a cell says that there is no value, as opposed to holding a damaged one."""
        return bool(_NO_VALUE.fullmatch(str(self.columns[column][row])))

    def blank_notes(self) -> tuple[str, ...]:
        """The note that names columns without numbers, if they are blank or should hold some."""
        names = [
            name
            for column, name in enumerate(self.names)
            if name and not self.is_numeric(column)
            if may_be_weight(name)
            or role(name) in ("error", "variance")
            or all(self.is_missing(column, row) for row in range(min(len(self.lines), 200)))
        ]
        return (f"Left out, as empty or without numbers: {listing(names)}.",) if names else ()

    def fault(self, column: int, row: int, *, is_count: bool = False) -> str:
        """Why a cell is not a number."""
        otherwise = f"or leave it out with {RANGE}" if is_count else "or remove the row"
        cell = str(self.columns[column][row])
        where = f"{self.place(row).capitalize()}: the cell in {self.title(column)}"
        if is_count and self.is_missing(column, row):
            if cell.lower() in ("", "nan"):
                return f"{where} is {'NaN' if cell else 'empty'}, so a bin has no value."
            return f"{where}, {quoted(cell)}, is not a number, so a bin has no value."
        if not cell:
            return f"{where} is empty. Fill it in, {otherwise}."
        if numerals.is_number(cell):
            return f"{where}, {quoted(cell)}, has another decimal mark than the rest; use one."
        if cell.lower() == "nan":
            return f"{where} is NaN. Correct it, {otherwise}."
        return f"{where}, {quoted(cell)}, is not a number. Correct it, {otherwise}."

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


def choose(
    names: Sequence[str], offered: Sequence[int], wanted: str | int | None, option: str = COLUMN
) -> int:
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
    raise InputError(f"{problem}: {shown}. Choose one by name or number with {option}.")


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
