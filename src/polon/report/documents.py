"""Results as versioned JSON documents, whose keys are the attribute names."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from polon._errors import InputError
from polon._output import PathLike, atomic_path
from polon._result import Result
from polon._version import __version__
from polon.hunt.results import (
    BackgroundResult,
    BinnedModel,
    FitResult,
    Limit,
    Prediction,
    ScanResult,
    ValidationResult,
)
from polon.report.encoding import decode, encode
from polon.report.wording import spectra_of

Document = dict[str, Any]

FORMAT_VERSION = 1
# Entry n turns a document of format n into one of format n + 1. A new field with a default needs
# no new format; a field that is renamed, required or given another meaning does.
_MIGRATIONS: dict[int, Callable[[Document], Document]] = {}

_KINDS = {cls.kind: cls for cls in (FitResult, BackgroundResult, ScanResult, ValidationResult)}
_SELECTION = "select"


def to_document(result: Result) -> Document:
    """The whole result in types that strict JSON holds."""
    header = {"format_version": FORMAT_VERSION, "kind": result.kind, "version": __version__}
    return header | encode(result)


def save(result: Result, path: PathLike) -> None:
    """Write the document whole or not at all, and never over the result's input."""
    text = json.dumps(to_document(result), allow_nan=False)
    inputs = [spectrum.path for spectrum in spectra_of(result).values() if spectrum.path]
    with atomic_path(_as_path(path), inputs=inputs) as scratch:
        scratch.write_text(f"{text}\n", encoding="utf-8")


def load(path: PathLike) -> Any:
    """Read back a result that its ``save`` method, ``-o`` or ``--json`` wrote as JSON.

    Returns:
        A ``FitResult``, ``BackgroundResult``, ``ScanResult``, ``ValidationResult`` or
        ``SelectionResult``, whole but for a fit's ``minuit``.

    Raises:
        InputError: The file is not such a document, is damaged, or has a newer format.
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
    if kind == _SELECTION:
        return _selection(document)
    if type(version) is not int or version < 1:
        raise _damaged("format_version must be a whole number from 1.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"The result has format_version {version}, and polon {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade polon."
        )
    if not isinstance(kind, str) or kind not in _KINDS:
        known = ", ".join([*_KINDS, _SELECTION])
        raise InputError(f"A document of kind {kind!r:.40} is not a result; the kinds are {known}.")
    for older in range(version, FORMAT_VERSION):
        document = _MIGRATIONS[older](document)
    try:
        result = decode(_KINDS[kind], document)
        _check_sizes(result)
    except InputError as error:
        raise _damaged(str(error)) from error
    return result


def _selection(document: Document) -> Any:
    """A selection has its own format_version and reader, which does not check types."""
    from polon.events.result import SelectionResult

    result = SelectionResult._from_dict(document)
    try:
        for name, hint in get_type_hints(SelectionResult).items():
            if name in document and name not in ("histogram", "categories"):
                decode(hint, document[name], name)
        str(result)
    except (LookupError, TypeError, ValueError) as error:
        raise _damaged(f"{error!s:.200}".rstrip(".") + ".") from error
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


def _check_sizes(result: Any) -> None:
    """What type hints cannot say: which parts are never empty, and which must be equally long."""
    if isinstance(result, FitResult):
        _require(len(result.categories) > 0, "categories")
        _check_limit(result.limit)
        if result.covariance is not None:
            _require(result.covariance.shape == (len(result.parameters),) * 2, "covariance")
        if result.profile is not None:
            _check_columns(result.profile, "profile")
        for part in result.categories.values():
            _check_bins(part.bins)
            _check_prediction(part.sideband_background, part.bins)
            _check_columns(part.bin_scores, "bin_scores")
        return
    _check_bins(result.bins)
    if isinstance(result, BackgroundResult) and result.sensitivity is not None:
        _check_limit(result.sensitivity.limit)
    if isinstance(result, ScanResult):
        _require(bool(result.points and result.peaks), "points or peaks")
        for point in result.points:
            _check_limit(point.limit)
        for fit in result.fits:
            _check_sizes(fit)


def _check_bins(bins: BinnedModel) -> None:
    _check_columns(bins, "bins")
    _require(bins.signal.shape == bins.spectrum.counts.shape, "bins")
    _check_prediction(bins.background, bins)
    positive = bins.background.events, bins.event_weight
    arrays = *positive, bins.background.modes, bins.signal, bins.other_peaks
    if not all((abs(a) < 1e150).all() for a in arrays) or not all((a > 0).all() for a in positive):
        raise InputError("the fitted curves hold an impossible value.")
    try:
        bins.spectrum.to_hist(bins.spectrum.counts)
    except (LookupError, TypeError, ValueError, ArithmeticError, RuntimeError) as error:
        raise InputError("a spectrum's axis does not describe its bins.") from error


def _check_prediction(prediction: Prediction, bins: BinnedModel) -> None:
    shapes = prediction.events.shape, prediction.modes.shape[:-1]
    _require(shapes == (bins.signal.shape,) * 2, "a background")


def _check_columns(table: Any, name: str) -> None:
    shape, *others = {each.shape for each in vars(table).values() if isinstance(each, np.ndarray)}
    _require(not others and len(shape) == 1 and shape[0] > 0, name)


def _check_limit(limit: Limit | None) -> None:
    _require(limit is None or len(limit.expected_band) == 5, "expected_band")


def _require(condition: bool, name: str) -> None:
    if not condition:
        raise InputError(f"{name} has the wrong number of entries.")
