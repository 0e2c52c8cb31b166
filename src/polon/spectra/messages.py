"""Pieces of error messages that several readers share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from polon._errors import InputError

BINS = "bins= (--bins)"
COLUMN = "column= (--column)"
EXPECTED = "expected_counts=True (--expected-counts)"
RANGE = "range= (--range)"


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


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Start the message of any input error with the file or category it is about."""
    try:
        yield
    except InputError as error:
        if subject:
            error.args = (f"{subject}: {error}",)
        raise
