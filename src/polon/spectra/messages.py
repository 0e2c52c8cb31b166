"""Pieces of error messages that several readers share."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from polon._errors import InputError

BINS = "bins= (--bins)"
COLUMN = "column= (--column)"
COLUMNS = "columns= (--columns)"
EXPECTED = "expected_counts=True (--expected-counts)"
MISSING = (
    'Read such bins as having no events with missing="empty" (--missing empty), or leave them out '
    'of the fit with missing="masked"'
)
RANGE = "range= (--range)"
WEIGHT = "weight= (--weight)"
CHECK_FILLED = "Check that the histogram was filled, and that the axis has the unit of the data."

_ROLES_IN_WORDS = {"low": "lower edges", "high": "upper edges"}


def quoted(text: object, longest: int = 80) -> str:
    """A user's text in quotes, shortened and with no control characters."""
    text = str(text)
    shown = "".join(c if c.isprintable() else "?" for c in text[:longest])
    return f"'{shown}{'...' if len(text) > longest else ''}'"


def listing(names: Iterable[object], most: int = 100) -> str:
    """Names in quotes, separated by commas."""
    every = list(names)
    shown = ", ".join(quoted(name, 200) for name in every[:most]) or "nothing"
    return shown + (f" and {len(every) - most:,} more" if len(every) > most else "")


def stating(role: str, column: str | int = "NAME") -> str:
    """What to type, in Python and on the command line, to give a column a role."""
    name = quoted(column, 200)[1:-1]
    python = column if isinstance(column, int) else repr(name) if "\\" in name else f'"{name}"'
    return f'columns={{"{role}": {python}}} (--columns {shlex.quote(f"{role}={name}")})'


def column_title(column: str | int) -> str:
    """A column by its name, or by its number if it has none."""
    return quoted(column, 200) if isinstance(column, str) else f"column {column}"


def reading(roles: Mapping[str, Sequence[str | int]]) -> str:
    """Which column was read as what."""
    return ", ".join(
        f"{_ROLES_IN_WORDS.get(role, role + 's')} from {' and '.join(map(column_title, columns))}"
        for role, columns in roles.items()
    )


def left_out(columns: Sequence[str | int], most: int = 300) -> tuple[str, ...]:
    """The note that names numeric columns which were not used, if there are any."""
    more = f" and {len(columns) - most:,} more" if len(columns) > most else ""
    names = ", ".join(map(column_title, columns[:most]))
    return (f"Left out: {names}{more}.",) if columns else ()


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Start the message of any input error with the file or category it is about."""
    try:
        yield
    except InputError as error:
        if subject:
            error.args = (f"{subject}: {error}",)
        raise
