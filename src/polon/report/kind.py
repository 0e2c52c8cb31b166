"""What ``report`` must know of a kind of result, to print, show, save, load and report on it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Row = tuple[str, str]
"""A label and its text. Both are plain text, in which users' words stand unescaped."""

Record = dict[str, Any]
"""One line of a CSV file, by column."""


@dataclass(frozen=True)
class Table:
    """Plain text in columns."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Plan:
    """A figure of the report. ``draw`` is a plot function that already has its result."""

    name: str
    caption: str
    draw: Callable[..., Any]


def _nothing(result: Any) -> Any:
    return ()


@dataclass(frozen=True, kw_only=True)
class Kind:
    """How one kind of result is shown. Each of the functions takes the result.

    Attributes:
        result: The class, a dataclass that derives from ``Diagnosed``.
        title: The heading of the report's page.
        conclusion: The outcome as one sentence, without its capital and full stop. A result that
            is not valid says so first.
        rows: The numbers that answer the user's question. A row on validity follows them.
        figures: The report's figures, the main one first.
        tables: Tables in columns, shown between the conclusion and the rows.
        details: Rows that few readers need, shown further down.
        csv: The lines of the kind's own CSV files, by name without ".csv".
        files: Any other files of the report, as text by name.
        meanings: What the page says of a row or a column, by the start of its label. The terms of
            ``meanings.py`` need not be repeated.
        check: Raises an ``InputError`` if a loaded result is damaged in a way that its type hints
            cannot tell, such as lists of unequal length.
        model: The result, or the part of it, that holds the spectra and the fitted background; or
            None. It gives the rows on the input, ``bins.csv``, ``histograms.root`` and so on.
        paths: The files that were read, besides the model's. No output may replace one.
    """

    result: type
    title: str
    conclusion: Callable[[Any], str]
    rows: Callable[[Any], Sequence[Row]]
    figures: Callable[[Any], Iterable[Plan]]
    tables: Callable[[Any], Sequence[Table]] = _nothing
    details: Callable[[Any], Sequence[Row]] = _nothing
    csv: Callable[[Any], Mapping[str, Sequence[Record]]] = lambda result: {}
    files: Callable[[Any], Mapping[str, str]] = lambda result: {}
    meanings: Mapping[str, str] = field(default_factory=dict)
    check: Callable[[Any], object] = _nothing
    model: Callable[[Any], Any] = lambda result: result
    paths: Callable[[Any], Iterable[str]] = _nothing
