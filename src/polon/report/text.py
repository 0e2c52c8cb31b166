"""A result as a short summary for a terminal."""

from collections.abc import Sequence
from typing import Any

from polon.hunt.results.joint import as_result
from polon.report.rows import input_rows, rows
from polon.report.wording import coded_warnings, conclusion


def as_text(result: Any, *, warnings: bool = True) -> str:
    """The conclusion, the numbers, and the warnings unless the caller shows them elsewhere."""
    result = as_result(result)
    lines = [printable(conclusion(result)), *aligned(input_rows(result) + rows(result))]
    return "\n".join(lines + warning_lines(result) if warnings else lines)


def warning_lines(result: Any) -> list[str]:
    """Each ends with its code, which is its heading in the troubleshooting page."""
    return [
        printable(f"Warning: {message} [{code}]" if code else f"Warning: {message}")
        for message, code in coded_warnings(as_result(result))
    ]


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines whose columns line up."""
    cells = [[printable(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in cells]


def printable(text: str) -> str:
    """Text from a file cannot start a new line or send commands to the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
