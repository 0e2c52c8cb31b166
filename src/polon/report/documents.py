"""Results as versioned JSON documents, whose keys are the attribute names."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from polon._errors import InputError, memory_advice
from polon._output import PathLike, atomic_path
from polon._result import Result
from polon._version import __version__
from polon.hunt.results import (
    FitResult,
)
from polon.hunt.results.joint import JointFits, as_result
from polon.report.encoding import decode, encode
from polon.report.kinds import kind_named, kind_names
from polon.report.summary import input_paths

Document = dict[str, Any]

FORMAT_VERSION = 1
# Entry n turns a document of format n into one of format n + 1. A new field with a default needs
# no new format; a field that is renamed, required or given another meaning does.
_MIGRATIONS: dict[int, Callable[[Document], Document]] = {}

_SELECTION = "select"


def to_document(result: Result | tuple[FitResult, ...]) -> Document:
    """The whole result in types that strict JSON holds."""
    whole = as_result(result)
    header = {"format_version": FORMAT_VERSION, "kind": whole.kind, "version": __version__}
    document = header | encode(whole)
    if isinstance(whole, JointFits):  # so that each is a document by itself
        document["fits"] = [header | {"kind": FitResult.kind} | fit for fit in document["fits"]]
    return document


def as_json(result: Result) -> str:
    return json.dumps(to_document(result), allow_nan=False) + "\n"


def save(result: Result, path: PathLike) -> None:
    """Write the document whole or not at all, and never over the result's input."""
    text = as_json(result)
    with atomic_path(_as_path(path), inputs=input_paths(result)) as scratch:
        scratch.write_text(text, encoding="utf-8")


@memory_advice("Load the result on a machine with more memory.")
def load(path: PathLike) -> Any:
    """Read back a result that its ``save`` method, ``-o`` or ``--json`` wrote as JSON.

    Returns:
        The result, whole but for a fit's ``minuit``; or the tuple of a ``fit_peaks``.

    Raises:
        InputError: The file is not such a document, is damaged, or has a newer format.

    Example:
        >>> import tempfile
        >>> result = polon.higgs()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/higgs.json")
        ...     polon.load(f"{folder}/higgs.json").local_z == result.local_z
        True
    """
    file = _as_path(path)
    try:
        return from_document(_parsed(file))
    except InputError as error:
        raise InputError(f"{file}: {error}") from error


def from_document(document: Any) -> Any:
    if not isinstance(document, dict) or not {"format_version", "kind"} <= document.keys():
        raise InputError(
            "This is not a result saved by polon: it has no 'format_version' and 'kind'. "
            "Give the JSON file that result.save(), -o or --json wrote."
        )
    version, kind = document["format_version"], document["kind"]
    if type(version) is not int or version < 1:
        raise _damaged("format_version must be a whole number from 1.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"The result has format_version {version}, and polon {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade polon."
        )
    if not isinstance(kind, str) or kind not in [*kind_names(), _SELECTION]:
        known = ", ".join([*kind_names(), _SELECTION])
        raise InputError(f"A document of kind {kind!r:.40} is not a result; the kinds are {known}.")
    for older in range(version, FORMAT_VERSION):
        document = _MIGRATIONS[older](document)
    try:
        if kind == _SELECTION:
            return _selection(document)
        result = decode(kind_named(kind).result, document)
        kind_named(kind).check(result)
        return as_result(result.fits).fits if isinstance(result, JointFits) else result
    except InputError as error:
        raise _damaged(str(error)) from error


def _selection(document: Document) -> Any:
    from polon.events.result import SelectionResult  # it loads hist, which a fit need not

    result = decode(SelectionResult, document)
    try:
        str(result)  # the record of the cuts is a free mapping, so no type says what it needs
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{error!s:.200}".rstrip(".") + ".") from error
    return result


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a JSON file, not a {type(path).__name__}.")
    return Path(path)


def _parsed(file: Path) -> Any:
    try:
        with file.open("rb") as stream:
            start = stream.read(64)
            # A shell on Windows saves redirected output as UTF-16.
            if start.strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] != b"{":
                raise InputError(
                    "This is not a saved result, which is a JSON object. To read a spectrum, "
                    "give its file to polon.fit or polon.scan."
                )
            data = start + stream.read()
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror or error}.") from error
    try:
        return json.loads(data, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise _damaged(f"its JSON is cut short or malformed ({error!s:.100}).") from error


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a JSON number")


def _damaged(cause: str) -> InputError:
    return InputError(f"The saved result is damaged: {cause} Copy it again, or run it again.")
