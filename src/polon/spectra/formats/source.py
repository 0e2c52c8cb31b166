"""The bytes of a file, on disk or unpacked, and what readers of several formats share."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from polon._errors import InputError, MissingExtraError, PolonError
from polon.spectra.binned import Binned
from polon.spectra.messages import listing, quoted
from polon.spectra.request import Request

Found = tuple[str, dict[str, Binned]]  # the object's full name, and its bins by category


@dataclass(frozen=True)
class Source:
    """An open file, at its start."""

    stream: IO[bytes]
    name: str  # without folders
    typed: str  # what leads to it, as "all.zip:table.csv"
    size: int
    beside: Callable[[str], bytes | None]  # the content of a file in the same folder
    path: Path | None = None  # if it is on disk


def pick(names: Sequence[str], wanted: str, what: str, file: str) -> str:
    """The name that ``wanted`` gives, in full or without its folders, or the only one."""
    if wanted in names:
        return wanted
    matches = [name for name in names if not wanted or f"/{name}".endswith(f"/{wanted.strip('/')}")]
    if len(matches) == 1:
        return matches[0]
    if not matches:
        named = f" {quoted(wanted)}" if wanted else ""
        raise InputError(f"There is no {what}{named}. The file holds {listing(names)}.")
    raise InputError(
        f"There are {len(matches)} {what}s to choose from: {listing(matches)}. "
        f"Name one, as in {file}:{matches[0]}"
    )


def with_column(request: Request, name: str) -> Request:
    """In "table.csv:M", the name is that of a column."""
    if name and request.column is not None and str(request.column) != name:
        raise InputError(
            f"The path names {quoted(name)}, and an option names {quoted(request.column)}; "
            "name the data once."
        )
    return replace(request, column=name) if name else request


def first_line(error: BaseException) -> str:
    """A library's reason, short enough for a message."""
    return str(error).strip().partition("\n")[0][:120] or type(error).__name__


@contextmanager
def naming_damage(kind: str) -> Iterator[None]:
    """Damaged bytes surface in a library as almost any exception; make it an input error."""
    try:
        yield
    except (PolonError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"The {kind} is truncated or damaged ({first_line(error)}). Copy or download it again."
        ) from error


def import_extra(module: str, extra: str) -> Any:
    """A library that only one format needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"Reading this file needs {module.partition('.')[0]}: install polon with its "
            f"[{extra}] extra."
        ) from error
