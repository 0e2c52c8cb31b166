"""A result as a short summary for a terminal."""

from collections.abc import Sequence
from typing import Any

from polon.hunt.results.joint import as_result
from polon.report.summary import answer_rows, conclusion, detail_rows, kind_of
from polon.report.wording import coded_warnings, printable


def as_text(result: Any, *, warnings: bool = True) -> str:
    """The conclusion, the answer, the details, and the warnings unless the caller shows them."""
    result = as_result(result)
    lines = [printable(conclusion(result))]
    for table in kind_of(result).tables(result):
        lines += [*aligned([table.header, *table.rows]), ""]
    answer, details = answer_rows(result), detail_rows(result)
    numbers = aligned(answer + details)
    lines += numbers[: len(answer)]
    if details:
        lines += ["Details", *numbers[len(answer) :]]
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
