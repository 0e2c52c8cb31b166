"""Numbers as people and spreadsheets write them: decimal marks and groups of thousands."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from polon._arrays import Floats

_SPACES = " \xa0\u202f\u2009'’"
_EXPONENT = r"(?:[eEdD][+\-−]?[0-9]{1,4})?"


def _spelling(mark: str, groups: str) -> str:
    grouped = "|".join(
        rf"[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})++" for group in (groups, _SPACES)
    )
    return rf"[+\-−]?(?:(?:{grouped}|[0-9]++)(?:[{mark}][0-9]*+)?|[{mark}][0-9]++){_EXPONENT}"


_WITH = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_NUMBER = {mark: re.compile(pattern) for mark, pattern in _WITH.items()}
_ONLY_WITH = {
    mark: re.compile(rf"^(?!(?:{_WITH[other]})$)(?:{_WITH[mark]})$", re.MULTILINE)
    for mark, other in (".,", ",.")
}
_TWO_READINGS = re.compile(r"^[+\-−]?[1-9][0-9]{0,2}([.,])[0-9]{3}$", re.MULTILINE)
_SMALL_INTEGER = re.compile(r"^[0-9]{1,3}$", re.MULTILINE)
_NOT_PLAIN = re.compile(r"[^0-9eE+\-.\n]")
_INFINITY = re.compile(r"([+\-−]?)\.?inf(?:inity)?", re.IGNORECASE)


def is_number(cell: str) -> bool:
    """Whether ``cell`` is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in (*_NUMBER.values(), _INFINITY))


def proven_marks(columns: Iterable[Sequence[str]]) -> set[str]:
    """The decimal marks that some cell needs to be a number, as "1,5" and "1.000.000" need ","."""
    texts = (text for text in map("\n".join, columns) if "." in text or "," in text)
    return {mark for text in texts for mark, only in _ONLY_WITH.items() if only.search(text)}


def ambiguous_cell(cells: Sequence[str], separator: str) -> str | None:
    """A cell such as "1,234" that the separator does not settle, in a table that proves no mark."""
    text = "\n".join(cells)
    for found in _TWO_READINGS.finditer(text):
        if found[1] != usual_mark(separator):
            return found[0]
    unclear = _TWO_READINGS.search(text)
    # "987" beside "1.000" is how a spreadsheet groups thousands.
    return unclear[0] if unclear and separator != "," and _SMALL_INTEGER.search(text) else None


def usual_mark(separator: str) -> str:
    """The decimal mark that goes with a separator."""
    return "," if separator == ";" else "."


def parse_numbers(cells: Sequence[str], mark: str) -> Floats:
    """The value of each cell, or NaN where it is not a number."""
    text = "\n".join(cells)
    if not _NOT_PLAIN.search(text) and (mark == "." or "." not in text):
        try:
            return np.array([float(cell) for cell in cells])
        except ValueError:
            pass
    dropped = _SPACES + ("," if mark == "." else ".")
    plain = str.maketrans(f"{mark}−dD", ".-ee", dropped)

    def value(cell: str) -> float:
        if _NUMBER[mark].fullmatch(cell):
            return float(cell.translate(plain))
        infinity = _INFINITY.fullmatch(cell)
        return np.nan if not infinity else np.inf if infinity[1] in "+" else -np.inf

    return np.array([value(cell) for cell in cells], dtype=np.float64)
