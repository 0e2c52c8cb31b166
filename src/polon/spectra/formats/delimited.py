"""Lines of text to a table: the separator, the header, and what stands around them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from polon._errors import InputError
from polon.spectra.formats.text import EMPTY_CELL, Line
from polon.spectra.headings import role
from polon.spectra.limits import MAX_CELLS, MAX_COLUMNS, MAX_LINE_LENGTH
from polon.spectra.messages import quoted
from polon.spectra.tables.numerals import is_number
from polon.spectra.tables.table import INTERVAL, Table

_SEPARATORS = ("\t", ";", "|", ",", " ")  # in order of preference; " " is any run of blanks
# What a spreadsheet leaves in a cell that it cannot compute or show. It is data, not a comment.
_FAILED_CELL = r"#(?:N/A|NV|[A-Z]{3,6}[!?]|DIV/0!|#{2,}+(?=[,;\t]-?[0-9]))"
COMMENT = re.compile(rf'[ \t]*+"?(?!{_FAILED_CELL})(?:#|%|//)')
_NOT_A_WORD = re.compile(rf"[-+.]?[0-9]\S*$|(?:n/?a|nan|none|null)$|{_FAILED_CELL}", re.IGNORECASE)
_DECORATION = re.compile(r'[-=+|: ]*?(?:---|===)[-=+|: ]*+|"?sep=."?[,;]*+|```\w*+')
_WORD = re.compile(r'"[^"]*+"|[^ \t]++')
_RUN_TOGETHER = re.compile(r"[-+.0-9eE]*+[ \t,;|][-+.0-9eE \t,;|]*+")
_UNIT_CELL = re.compile(r"[\[(].*[\])]|[kMGT]?eV", re.IGNORECASE)
_BRACKETED = re.compile(r"([\[(]-?(?:[0-9][-+.0-9eE]*+|inf)), ?(-?(?:[0-9][-+.0-9eE]*+|inf)[\])])")
_SERIES_FOOTER = re.compile(r"(?:Name: .*, )?(?:Length: [0-9]+, )?dtype: \w+")  # pandas prints it
_SAMPLE = 200


def parse_table(lines: list[Line], separator: str | None = None) -> Table:
    """The table in some non-empty lines. The separator is found if it is not given."""
    comments = [line for line in lines if COMMENT.match(line[1])]
    holes = [number for number, text in lines if text == EMPTY_CELL]
    lines = [line for line in _content(lines) if line[1] != EMPTY_CELL]
    sample = [text for _, text in lines[:_SAMPLE]]
    separator, notes = (separator, ()) if separator else _separator(sample)
    rows = [split(text, separator) for text in sample]
    width, numeric = _shape(rows)
    start = _first_data_row(rows, width, numeric)
    first_cells = [row[0] for row in rows[start:]]
    numbered = any(
        first_cells == [str(first + i) for i in range(len(first_cells))] for first in (0, 1)
    )
    if width > MAX_COLUMNS or width * len(lines) > MAX_CELLS:
        raise InputError(
            f"The table is past the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Keep "
            "only the columns that are needed, or save events as a .npy array or a ROOT tree."
        )
    if width == 1 and (
        holes := [number for number in holes if not start or number > lines[start - 1][0]]
    ):
        raise InputError(f"Line {holes[0]}: the cell is empty. Fill it in, or remove the row.")
    above = [line for line in comments if line[0] < lines[start][0]]
    names = _header(lines[:start], separator, width, numbered=numbered)
    names = names or _commented_header(above, separator, width)
    if not start and _is_default_header(rows):
        start, names = 1, [""] * width
        if not rows[0][0] and rows[1][0] == "0":
            names[0] = "index"
    elif not start and _is_header_of_sizes(rows):
        start, names = 1, [*rows[0][:-1], "count"]
    if start and not names:
        notes += (f"Line {lines[start - 1][0]} was taken as a title, not as a header.",)
    titles = lines[: start - 1] if start and names else lines[:start]
    if width == 1 and titles and names:  # here, a damaged value looks like a header
        notes += (f"The values start on line {lines[start][0]}, under a title and a header.",)
    names = names or [""] * width
    return Table(
        names,
        _columns(lines[start:], separator, len(names), least=max(numeric) + 1),
        np.array([number for number, _ in lines[start:]]),
        separator=separator,
        description=" ".join(text for _, text in (above + titles)[:_SAMPLE]),
        notes=notes,
    )


def split(text: str, separator: str) -> list[str]:
    """The cells of a line, without padding or quotes."""
    if separator == " ":
        return [word.strip('"').strip() for word in _WORD.findall(text)]
    if separator == "|":
        text = text.strip().removeprefix("|")
    if '"' not in text:
        return [cell.strip() for cell in text.split(separator)]
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = text.split(separator)
    return [cell.strip() for cell in cells]


def _content(lines: list[Line]) -> Iterator[Line]:
    """The lines without comments and rules, and with a quoted line break made a space."""
    index = 0
    while index < len(lines):
        number, text = lines[index]
        index += 1
        if len(text) > MAX_LINE_LENGTH:
            raise InputError(
                f"Line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters; "
                "give one bin or one event on each line."
            )
        if COMMENT.match(text) or (len(text) < 2000 and _DECORATION.fullmatch(text)):
            continue
        if index == len(lines) and _SERIES_FOOTER.fullmatch(text):
            continue
        if "(" in text or "[" in text:  # the comma in "[100, 102)" separates no cells
            text = _BRACKETED.sub(r"\1–\2", text)
        # Only in a header: further down, a stray quote would swallow rows.
        while text.count('"') % 2 and index < min(len(lines), 10) and '"' in lines[index][1]:
            if not re.search(r'(?:^|[,;\t])"[^\W\d][^"]*$', text[-200:]):
                break
            text, index = f"{text} {lines[index][1]}", index + 1
        if "#" in text and (comment := re.search(r"(?<=[0-9])[ \t]++#[^\"]*+$", text[:2000])):
            text = text[: comment.start()] if is_number(text.lstrip()[:1]) else text
        yield number, text


def _separator(sample: list[str]) -> tuple[str, tuple[str, ...]]:
    """The separator that leaves the fewest lines unsplit or with numbers run together."""
    data = [text for text in sample if re.search(r"(?<![^\W\d])[0-9]", text)][-50:]

    def failures(separator: str) -> int:
        count = 0
        for text in data:
            cells = _trimmed(split(text, separator))[:100]
            # "100,5 101,5" is not three numbers with spaces between their thousands.
            joined = any(
                _RUN_TOGETHER.fullmatch(cell)
                and not (" - " in cell and INTERVAL.fullmatch(cell))
                and (not is_number(cell) or (separator == "," and " " in cell and not commas))
                for cell in cells
            )
            unsplit = separator != " " and separator not in text
            count += joined or unsplit or not any(map(is_number, cells))
        return count

    commas = any("," in text and not re.search("[0-9]", text) for text in sample)
    scores = {separator: failures(separator) for separator in _SEPARATORS}
    best = min(_SEPARATORS, key=lambda separator: scores[separator])
    pairs = [re.fullmatch(r"(-?[0-9]{1,15})(?:,[0-9]+)?", text.strip()) for text in data]
    if not commas and len(pairs) > 2 and all(pairs) and any("," in text for text in data):
        # "125,3" is a bin and its count only if the first numbers run in order, as bins do.
        firsts = [int(pair[1]) for pair in pairs if pair]
        spacings = set(np.diff(sorted(firsts)))
        is_grid = len(spacings) == 1 and 0 not in spacings
        if abs(np.sign(np.diff(firsts)).mean()) < 0.7 and not is_grid:
            return " ", ("The table was read as one column of numbers with decimal commas.",)
        return ",", ()
    return best, ()


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _shape(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of cells in a row of data, and the columns that hold numbers."""
    found = [
        (len(_trimmed(row)), tuple(i for i, c in enumerate(row) if is_number(c))) for row in rows
    ]
    shapes = Counter(shape for shape in found if shape[1])
    if not shapes:
        raise InputError(
            "There are no rows of numbers. A table has the columns low,high,count or "
            "centre,count, or one event on each row."
        )
    width, numeric = max(shapes, key=lambda shape: (shapes[shape], len(shape[1])))
    return width, list(numeric)


def _first_data_row(rows: list[list[str]], width: int, numeric: list[int]) -> int:
    """Where the data starts. A damaged first row counts as data, so that it is reported."""

    def is_words(row: list[str]) -> bool:
        numbers = sum(map(is_number, row))
        words = [cell for cell in row if re.search(r"[^\W\d]", cell) and not is_number(cell)]
        if not words or all(map(_NOT_A_WORD.match, words)):
            return False
        first = next(cell for cell in row if cell)
        other_shape = len(_trimmed(row)) != width and first in words
        named = len(numeric) > 2 and sum(role(cell) in ("low", "high") for cell in words) > 1
        return (
            not numbers or other_shape or named or (first in words and 2 * numbers < len(numeric))
        )

    clean = next(
        index
        for index, row in enumerate(rows)
        if len(row) > max(numeric) and all(is_number(row[column]) for column in numeric)
    )
    above = [index for index in reversed(range(clean)) if is_words(rows[index])]
    # A row of words under a header that names the edges is damaged, unless it holds the units.
    for index in above:
        roles = set(map(role, rows[index]))
        if len(_trimmed(rows[index])) == width > 1 and roles & {"low", "centre"}:
            has_units = index + 1 in above and any(map(_UNIT_CELL.fullmatch, rows[index + 1]))
            return index + 1 + has_units
    if width == 1 and len(above) > 1 and is_number(rows[above[0]][-1]):
        return above[1] + 1  # "about 125.3" under a header is a damaged value, not another header
    return above[0] + 1 if above else 0


def _is_default_header(rows: list[list[str]]) -> bool:
    """Whether the first row is the 0,1,2 that pandas writes for columns without names."""
    has_index = not rows[0][0]
    cells = rows[0][has_index:]
    if len(rows) < 3 or cells != [str(number) for number in range(len(cells))]:
        return False
    if has_index:
        return all(row[0] for row in rows[1:])
    return all("." in row[0] for row in rows[1:])  # the same writer would have put 0.0


def _is_header_of_sizes(rows: list[list[str]]) -> bool:
    """Whether the first row is the "mass,0" that pandas writes over the sizes of intervals."""
    if len(rows) < 2 or len(rows[0]) < 2 or len(rows[0]) != len(rows[1]) or rows[0][-1] != "0":
        return False
    return not re.match(r"[\[(]?-?[0-9]", rows[0][-2]) and bool(INTERVAL.fullmatch(rows[1][-2]))


def _header_cells(text: str, separator: str, width: int) -> list[str]:
    cells = _trimmed(split(text, separator))
    if separator != " " or len(cells) == width:
        return cells
    if width == 1:
        return [text.strip().strip('"')] if len(cells) < 4 or text.rstrip()[-1] in "])" else cells
    spaced = re.split(r"[ \t]{2,}+|\t", text.strip())
    if len(spaced) == width:
        return spaced
    joined = cells[:1]
    for cell in cells[1:]:  # a unit, or the second word of "mass low"
        second_word = role(cell) in ("low", "high", "centre") and role(joined[-1]) in ("", "bin")
        if _UNIT_CELL.fullmatch(cell) or second_word or cell.lower() == "edge":
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _header(preamble: list[Line], separator: str, width: int, *, numbered: bool) -> list[str]:
    if not preamble:
        return []
    number, text = preamble[-1]
    names = _header_cells(text, separator, width)
    if len(preamble) > 1 and any(_UNIT_CELL.fullmatch(cell) for cell in names):
        above = _header_cells(preamble[-2][1], separator, width)
        if len(above) == width >= len(names):  # a row of units under the names
            units = [cell.strip("[]()") for cell in names] + [""] * width
            return [f"{n} [{unit}]" if unit else n for n, unit in zip(above, units, strict=False)]
    if len(names) == width:
        return names
    if numbered and len(names) == width - 1 > 1:
        return ["", *names]  # R and pandas give the row numbers no cell in the header
    if separator != " " and len(names) > 1 and any(map(role, names)):
        if len(names) > width:
            return names  # the last columns are empty
        raise InputError(
            f"Line {number}: the header names {len(names)} columns, but the rows have {width}. "
            "Name every column; with decimal commas, put semicolons between the columns."
        )
    return []


def _commented_header(comments: list[Line], separator: str, width: int) -> list[str]:
    """The header that ``numpy.savetxt`` writes, unless the comment reads like a sentence."""
    for comment in [text for _, text in comments if re.search(r"\w", text)][-1:]:
        text = comment.lstrip(" \t#%/")[:MAX_LINE_LENGTH]
        for candidate in (separator, ",", " ") if text.strip() else ():
            names = _header_cells(text, candidate, width)
            roles = set(map(role, names))
            events = not any(" " in name.partition(" [")[0] for name in names)
            events &= not any(map(is_number, names))
            if len(names) == width and (roles & {"low", "centre"} or events):
                return names
    return []


def _columns(lines: list[Line], separator: str, width: int, *, least: int) -> list[list[str]]:
    cells: list[str] = []
    for number, text in lines:
        row = split(text, separator)
        if len(row) != width:
            if len(row) < least or any(row[width:]):
                raise InputError(
                    f"Line {number} has {len(_trimmed(row))} cell(s) where the table has {width}: "
                    f"{quoted(text.strip())}. Fill in an empty cell, remove an extra one, or start "
                    "the line with # if it is a comment."
                )
            row = (row + [""] * width)[:width]
        cells += row
    return [cells[column::width] for column in range(width)]
