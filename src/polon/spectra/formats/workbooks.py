"""Excel's .xlsx workbooks, through openpyxl. A sheet is read as the CSV that it would save."""

import csv
import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from polon._errors import InputError
from polon.spectra.formats.archives import Archive
from polon.spectra.formats.delimited import parse_table
from polon.spectra.formats.source import (
    Found,
    Source,
    import_extra,
    naming_damage,
    pick,
    with_column,
)
from polon.spectra.formats.text import numbered_lines
from polon.spectra.limits import MAX_CELLS, MAX_LINES, check_unpacked_size
from polon.spectra.request import Request
from polon.spectra.tables.numerals import is_number
from polon.spectra.tables.plain import read_table


def read_workbook(source: Source, archive: Archive, name: str, request: Request) -> Found:
    """The table on the sheet in "sheet" or "sheet:column", or on the only one with numbers."""
    openpyxl = import_extra("openpyxl", "excel")
    check_unpacked_size(sum(archive.sizes.values()))
    with (
        naming_damage("workbook"),
        warnings.catch_warnings(action="ignore"),  # about styles and other features it drops
        closing(openpyxl.load_workbook(source.stream, read_only=True, data_only=True)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size, which would cut it short
        filled = [sheet.title for sheet in book.worksheets if any(_cells(sheet))]
        tables = [title for title in filled if any(map(is_number, _cells(book[title])))] or filled
        title, _, column = name.partition(":")
        if title not in filled and len(tables) == 1:
            title, column = "", name
        title = pick(filled if title else tables, title, "sheet", source.typed)
        text = _as_csv(book[title])
    request = with_column(request, column)
    return title, {"": read_table(parse_table(numbered_lines(text), ","), request)}


def _cells(sheet: Any) -> Iterator[str]:
    return (str(cell).strip() for row in sheet.values for cell in row if cell is not None)


def _as_csv(sheet: Any) -> str:
    rows: list[list[str]] = []
    width = 0
    for row in sheet.values:
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
        width = max(width, len(row))
        if len(rows) > MAX_LINES or len(rows) * width > MAX_CELLS:
            raise InputError(
                f"The sheet is past the limit of {MAX_CELLS:,} cells; keep only the columns that "
                "are needed."
            )
    left = min(next((at for at, cell in enumerate(row) if cell), width) for row in rows)
    text = io.StringIO()
    padded = ((row + [""] * (width - len(row)))[left:] if any(row) else [] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(padded)
    return text.getvalue()
