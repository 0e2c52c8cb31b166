"""Bytes to lines, whatever program saved them."""

import codecs

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.limits import MAX_LINES
from polon.spectra.messages import quoted

Line = tuple[int, str]  # the number from 1, and the text

EMPTY_CELL = '""'  # how pandas writes a missing value in a table of one column

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def decode(data: bytes) -> str:
    """Text with "\\n" at the end of each line.

    Bytes that are not Unicode are read as Windows-1252. All code pages agree on digits and
    separators, so a wrong guess can spoil a label but not a number.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            text = "\0"
        else:
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(
            "The file is damaged, or in a format that polon does not read. It reads ROOT, "
            "NumPy, UHI, HEPData, YODA, ORTEC .Spe, EMSA .msa, Parquet and .xlsx files, and text "
            "tables."
        )
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_INVISIBLE)
    for line_end in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028"):
        text = text.replace(line_end, "\n")
    return text


def numbered_lines(text: str) -> list[Line]:
    """The lines that hold more than separators, with their numbers."""
    if text.count("\n") > MAX_LINES:
        raise InputError(
            f"The file has more than the limit of {MAX_LINES:,} lines. Save events as a .npy "
            "array or a ROOT tree, which have no limit."
        )
    lines = enumerate(text.split("\n"), start=1)
    return [
        (number, line)
        for number, line in lines
        if line.strip(' \t\f\xa0,;|"') or line == EMPTY_CELL
    ]


def finite_numbers(lines: list[Line]) -> Floats:
    """The numbers that blanks separate in these lines. Anything else is an error."""
    numbers = []
    for number, text in lines:
        for word in text.split():
            try:
                numbers.append(float(word))
            except ValueError:
                numbers.append(np.nan)
            if not abs(numbers[-1]) < np.inf:
                raise InputError(f"Line {number}: {quoted(word)} is not a number. Correct it.")
    return np.array(numbers)
