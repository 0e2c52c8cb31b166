"""Results as versioned JSON documents, whose keys are the attribute names."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from polon._errors import InputError
from polon._output import PathLike, atomic_path
from polon._result import Result
from polon._version import __version__
from polon.hunt.results import (
    BackgroundResult,
    BinnedModel,
    CategoryFit,
    FitResult,
    Prediction,
    ScanResult,
    ValidationResult,
)
from polon.hunt.results.joint import JointFits, as_result
from polon.hunt.results.parts import bins_of, expected_by_width, points_by_width, spectra_of
from polon.report.encoding import decode, encode

Document = dict[str, Any]

FORMAT_VERSION = 1
# Entry n turns a document of format n into one of format n + 1. A new field with a default needs
# no new format; a field that is renamed, required or given another meaning does.
_MIGRATIONS: dict[int, Callable[[Document], Document]] = {}

_KINDS: dict[str, type] = {
    cls.kind: cls for cls in (FitResult, JointFits, BackgroundResult, ScanResult, ValidationResult)
}
_SELECTION = "select"


def to_document(result: Result | tuple[FitResult, ...]) -> Document:
    """The whole result in types that strict JSON holds."""
    whole = as_result(result)
    header = {"format_version": FORMAT_VERSION, "kind": whole.kind, "version": __version__}
    document = header | encode(whole)
    if isinstance(whole, JointFits):  # so that each is a document by itself
        document["fits"] = [header | {"kind": FitResult.kind} | fit for fit in document["fits"]]
    return document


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
        ``SelectionResult``, whole but for a fit's ``minuit``; or the tuple of a ``fit_peaks``.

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
    if not isinstance(kind, str) or kind not in [*_KINDS, _SELECTION]:
        known = ", ".join([*_KINDS, _SELECTION])
        raise InputError(f"A document of kind {kind!r:.40} is not a result; the kinds are {known}.")
    for older in range(version, FORMAT_VERSION):
        document = _MIGRATIONS[older](document)
    try:
        if kind == _SELECTION:
            return _selection(document)
        result = decode(_KINDS[kind], document)
        _check_sizes(result)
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


def _check_sizes(result: Any) -> None:
    """What type hints cannot say: which parts are never empty, and which must be equally long."""
    for fit in getattr(result, "fits", ()):
        _check_sizes(fit)
    if isinstance(result, JointFits):
        return
    if isinstance(result, FitResult):
        _require(len(result.categories) > 0, "categories")
        _check_limits(result)
        if result.covariance is not None:
            _require(result.covariance.shape == (len(result.parameters),) * 2, "covariance")
        if result.profile is not None:
            _check_columns(result.profile, "profile")
        for part in result.categories.values():
            _check_prediction(part.sideband_background, part.bins)
            _check_columns(part.bin_scores, "bin_scores")
        _check_variations(list(result.categories.values()))
    elif result.categories:
        _check_bins(result.bins)
    for bins in bins_of(result).values():
        _check_bins(bins)
    if isinstance(result, BackgroundResult) and result.sensitivity is not None:
        _check_limits(result.sensitivity)
    if isinstance(result, ScanResult):
        _require(bool(result.points and result.peaks), "points or peaks")
        _require(len(points_by_width(result)) == max(len(result.widths), 1), "widths")
        if result.sign not in ("excess", "deficit", "both"):
            raise InputError("sign must be excess, deficit or both.")
        if result.expected:
            _require(len(expected_by_width(result)) == max(len(result.widths), 1), "expected")
        for point in (*result.points, *result.expected):
            _check_limits(point)


def _check_bins(bins: BinnedModel) -> None:
    _check_columns(bins, "bins")
    _require(bins.signal.shape == bins.spectrum.counts.shape, "bins")
    _check_prediction(bins.background, bins)
    # Only the background of a subtracted spectrum may be negative.
    variances = bins.gaussian_variances
    positive = bins.event_weight, bins.background.events if variances is None else variances
    arrays = [*positive, bins.background.events, bins.background.modes]
    arrays += [bins.signal, bins.other_peaks, *(bins.components or {}).values()]
    if not all((abs(a) < 1e150).all() for a in arrays) or not all((a > 0).all() for a in positive):
        raise InputError("the fitted curves hold an impossible value.")
    try:
        bins.spectrum.to_hist(bins.spectrum.counts)
    except (LookupError, TypeError, ValueError, ArithmeticError, RuntimeError) as error:
        raise InputError("a spectrum's axis does not describe its bins.") from error


def _check_variations(parts: list[CategoryFit]) -> None:
    """Each category's variations must match its tested bins, and all must share parameters."""
    parameters: set[tuple[int, int] | None] = set()
    for part in parts:
        if (model := part.variations) is None:
            parameters.add(None)
            continue
        size = int(model.tested.sum())
        predictions = model.background, model.other_peaks
        rows = [model.signal, *(each.events for each in predictions)]
        rows += [each.spurious for each in model.effects if each.spurious is not None]
        _require(
            model.tested.shape == part.bins.signal.shape
            and all(row.shape == (size,) for row in rows)
            and all(e.shapes is None or e.shapes.shape == (2, size) for e in model.effects)
            and all(each.modes.shape[:-1] == (size,) or not size for each in predictions),
            "variations",
        )
        if size:
            parameters |= {(each.modes.shape[1], len(model.effects)) for each in predictions}
    _require(len(parameters) <= 1, "variations")


def _check_prediction(prediction: Prediction, bins: BinnedModel) -> None:
    shapes = prediction.events.shape, prediction.modes.shape[:-1]
    _require(shapes == (bins.signal.shape,) * 2, "a background")


def _check_columns(table: Any, name: str) -> None:
    shape, *others = {each.shape for each in vars(table).values() if isinstance(each, np.ndarray)}
    _require(not others and len(shape) == 1 and shape[0] > 0, name)


def _check_limits(owner: Any) -> None:
    for limit in filter(None, [owner.limit, owner.cross_section_limit]):
        _require(len(limit.expected_band) == 5, "expected_band")
        _require(len(limit.expected_errors) in (0, 5), "expected_errors")
        if not 0 < limit.confidence_level < 1:
            raise InputError("confidence_level must lie between 0 and 1.")


def _require(condition: bool, name: str) -> None:
    if not condition:
        raise InputError(f"{name} has the wrong number of entries.")
