"""A fit or a scan as a HEPData submission.

PyYAML writes it. hepdata_lib fills a folder in place and leaves an archive in the working
directory, so it could not keep the promises below.
"""

import hashlib
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from polon._errors import InputError
from polon._output import PathLike, atomic_path, refuse_to_overwrite
from polon._version import __version__
from polon.hunt.results import BinnedModel, Estimate, FitResult, Limit, Pull, ScanPeak, ScanResult
from polon.hunt.results.parts import fluctuations_of
from polon.report.wording import SOUGHT, other_explanation
from polon.spectra import Spectrum

Column = dict[str, Any]
_SUBMISSION = "submission.yaml"
_MISSING = "-"
# HEPData allows no other file in the folder, so each file vouches for itself in its first line.
_SIGNATURE = b"# Written by polon. SHA-256 of the rest: "


class _Table(NamedTuple):
    name: str
    description: str
    independent: list[Column]
    dependent: list[Column]


def write_hepdata(
    result: FitResult | ScanResult, directory: PathLike, *, cross_section_unit: str = "fb"
) -> Path:
    """Write a HEPData submission: spectrum, background, p-values and limits.

    An earlier submission in the folder is replaced whole. If the folder holds anything else, such
    as an input or a file that you have edited, nothing is written. If the result is not valid, the
    submission's comment and every table's description begin by saying so.

    Args:
        result: From ``fit``, ``scan`` or ``load``.
        directory: The folder, which is made if need be.
        cross_section_unit: The label of cross sections, the inverse of the luminosity's unit.

    Returns:
        The path of ``submission.yaml``.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     polon.write_hepdata(polon.higgs(), folder).name
        'submission.yaml'
    """
    if not isinstance(result, FitResult | ScanResult):
        raise InputError(
            f"A HEPData submission needs one result of fit or scan, not a {type(result).__name__}."
        )
    categories = {name: each.bins for name, each in result.categories.items()} or {"": result.bins}
    spectra = [bins.spectrum for bins in categories.values()]
    tables = [
        *_binned_tables(categories, {each.name for each in fluctuations_of(result)}),
        *_signal_tables(result, spectra[0], cross_section_unit),
    ]
    folder = Path(directory)
    try:
        _replace(folder, _files(result, spectra, tables), [s.path for s in spectra if s.path])
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write the submission to {folder}: {error.strerror or error}. "
            "Choose another folder."
        ) from error
    return folder / _SUBMISSION


def _files(
    result: FitResult | ScanResult, spectra: list[Spectrum], tables: list[_Table]
) -> dict[str, bytes]:
    caution = "" if result.valid else "THIS RESULT IS NOT VALID; see the submission's comment. "
    comment = [] if result.valid else ["THIS RESULT IS NOT VALID, for the first reason below."]
    if any(each.provenance.get("simulated") for each in spectra):
        caution += "Simulated data. "
        comment.append("The data are simulated.")
    comment.append(
        f"A {result.kind} by polon {__version__}, with the signal shape {result.shape} and the "
        f"background model {result.background.kernel}."
    )
    comment += [f"Warning: {each}" for each in result.warnings]
    documents: list[dict[str, Any]] = [{"comment": "\n\n".join(comment)}]
    files = {}
    for table in tables:
        file = f"{table.name.lower().replace(' ', '_')}.yaml"
        documents.append(
            {
                "name": table.name,
                "description": caution + table.description,
                "keywords": [{"name": "phrases", "values": ["Resonance search"]}],
                "data_file": file,
            }
        )
        files[file] = _signed(
            [{"independent_variables": table.independent, "dependent_variables": table.dependent}]
        )
    return {_SUBMISSION: _signed(documents)} | files


def _binned_tables(
    categories: Mapping[str, BinnedModel], fluctuations: Collection[str]
) -> Iterator[_Table]:
    for number, (name, bins) in enumerate(categories.items(), 1):
        spectrum = bins.spectrum
        suffix = f" {number}" if len(categories) > 1 else ""
        blinded = " Blinded bins have no value." if bins.blinded.any() else ""
        where = f" in the category {name}" if name else ""
        tags = {"Category": name} if name else {}
        edges = spectrum.edges.tolist()
        ranges = [{"low": low, "high": high} for low, high in pairwise(edges)]
        axis = [_column(spectrum.label or "Mass", ranges, spectrum.unit)]
        errors = [0.0] * len(ranges) if spectrum.variances is None else spectrum.variances**0.5
        counts = [
            _cell(None) if hidden else _cell(count, error, "stat")
            for count, error, hidden in zip(spectrum.counts, errors, bins.blinded, strict=True)
        ]
        yield _Table(
            f"Spectrum{suffix}",
            f"Events per bin{where}.{blinded}",
            axis,
            [_column("Events", counts, qualifiers=tags)],
        )
        smooth = map(_cell, bins.background.events, bins.background.error)
        peaks = {"Signal": bins.signal, "Other peaks": bins.other_peaks}
        if bins.components is not None:
            peaks = bins.components
        curves = {"Background": smooth}
        for key, events in peaks.items():
            if events.any():
                kind = "Possible fluctuation" if key in fluctuations else "Peak"
                curves[f"{kind}: {key}"] = map(_cell, events)
        curves["Total"] = map(_cell, bins.total)
        if bins.masked.any():
            curves["Fitted"] = map(_flag, ~bins.masked)
        yield _Table(
            f"Background{suffix}",
            f"Fitted events per bin{where}: the smooth background, whose errors are correlated "
            "between bins, each peak fitted on top of it, and their total.",
            axis,
            [_column(key, cells, qualifiers=tags) for key, cells in curves.items()],
        )


def _signal_tables(
    result: FitResult | ScanResult, spectrum: Spectrum, cross_section_unit: str
) -> Iterator[_Table]:
    rows: Sequence[Any] = [result] if isinstance(result, FitResult) else result.points
    several = isinstance(result, ScanResult) and len(result.widths) > 1

    def place(rows: Sequence[Any]) -> list[Column]:
        return [
            _column(name, (_cell(_value(getattr(r, name.lower()))) for r in rows), spectrum.unit)
            for name in (["Mass", "Width"] if several else ["Mass"])
        ]

    def measured(rows: Sequence[Any]) -> list[Column]:
        columns = [
            _column("Local p-value", (_p_value(row, "local_p") for row in rows)),
            _column("Local significance", (_cell(row.local_z) for row in rows)),
        ]
        if isinstance(result, FitResult):
            columns += [
                _column("Signal events", [_estimate(result.n_signal)]),
                _column("Signal mass", [_estimate(result.mass)], spectrum.unit),
                _column("Signal width", [_estimate(result.width)], spectrum.unit),
            ]
        else:
            columns += [
                _column("Signal events", (_cell(r.n_signal, r.n_signal_error) for r in rows)),
                _column("Signal width", (_cell(row.width) for row in rows), spectrum.unit),
                _column("Few events", (_flag(row.few_events) for row in rows)),
            ]
        if any(row.cross_section for row in rows):
            cells = (_estimate(row.cross_section) for row in rows)
            columns.append(_column("Cross section", cells, cross_section_unit))
        return columns

    sign = result.sign if isinstance(result, ScanResult) else "excess"
    yield _Table(
        "P-values",
        f"The local p-value and significance in a search for any {SOUGHT[sign]}, and the fitted "
        "signal. The significance of a deficit is negative. With few events, asymptotic values "
        "are rough.",
        place(rows),
        measured(rows) + (_robustness([result]) if isinstance(result, FitResult) else []),
    )
    if isinstance(result, ScanResult) and (peaks := result.peaks):
        overall = [
            _column("Global p-value", (_p_value(peak, "global_p") for peak in peaks)),
            _column("Global significance", (_cell(peak.global_z) for peak in peaks)),
        ]
        description = "The strongest peaks. Global values allow for all that was scanned."
        columns = overall + measured(peaks) + _robustness(peaks)
        if any(peak.own_shape for peak in peaks):
            description += " A whole peak's events include tails or a width that the signal lacks."
            columns.append(_column("Whole peak", (_flag(peak.own_shape) for peak in peaks)))
        yield _Table("Peaks", description, place(peaks), columns)
    missing = "missing " if sign == "deficit" else ""
    for name, key, quantity, unit in (
        ("Limits", "limit", f"number of {missing}signal events", ""),
        (
            "Cross-section limits",
            "cross_section_limit",
            f"{missing}cross section",
            cross_section_unit,
        ),
    ):
        if limited := [row for row in rows if getattr(row, key)]:
            yield _Table(
                name,
                f"Observed and expected CLs upper limits on the {quantity}.",
                place(limited),
                _limit_columns([getattr(row, key) for row in limited], unit),
            )
    if isinstance(result, FitResult) and result.systematics:
        yield _pulls(result.systematics)


def _robustness(peaks: Sequence[FitResult | ScanPeak]) -> list[Column]:
    """The robust Z and what else each ambiguous peak may be, if the result has either."""
    columns = []
    if any(peak.robust_z is not None for peak in peaks):
        columns.append(_column("Robust significance", (_cell(peak.robust_z) for peak in peaks)))
    if any(peak.ambiguous for peak in peaks):
        texts = (other_explanation(peak) if peak.ambiguous else _MISSING for peak in peaks)
        columns.append(_column("Ambiguous", ({"value": text} for text in texts)))
    return columns


def _limit_columns(limits: list[Limit], unit: str) -> list[Column]:
    def expected(limit: Limit) -> Column:
        band = [each - limit.expected for each in limit.expected_band]
        errors = [
            {"asymerror": {"minus": band[2 - n], "plus": band[2 + n]}, "label": f"{n} sigma"}
            for n in (1, 2)
            if band[2 - n] or band[2 + n]
        ]
        return _cell(limit.expected) | ({"errors": errors} if errors else {})

    name = f"Upper limit at {100 * limits[0].confidence_level:g}% CL"
    observed = (_cell(each.observed, each.observed_error, "Monte Carlo") for each in limits)
    return [
        _column(name, observed, unit, {"Limit": "Observed"}),
        _column(name, map(expected, limits), unit, {"Limit": "Expected"}),
        _column("Method", ({"value": each.method} for each in limits)),
    ]


def _pulls(pulls: Mapping[str, Pull]) -> _Table:
    return _Table(
        "Systematics",
        "Each systematic after the fit, in units of its size before, and the change of the "
        "number of signal events when it moves up by its error.",
        # HEPData would take a bare name such as "2015-2016" for a range, and refuse it.
        [_column("Parameter", ({"value": f"theta({name})"} for name in pulls))],
        [
            _column("Pull", (_cell(each.pull, each.error) for each in pulls.values())),
            _column("Impact", (_cell(each.impact) for each in pulls.values())),
        ],
    )


def _column(
    name: str, cells: Iterable[Column], unit: str = "", qualifiers: Mapping[str, str] | None = None
) -> Column:
    column: Column = {"header": {"name": name} | ({"units": unit} if unit else {})}
    if qualifiers:
        column["qualifiers"] = [{"name": key, "value": value} for key, value in qualifiers.items()]
    return column | {"values": list(cells)}


def _cell(value: float | None, error: float | None = None, label: str = "total") -> Column:
    if value is None or not math.isfinite(value):
        return {"value": _MISSING}
    # HEPData refuses an error of zero.
    if not error or not math.isfinite(error):
        return {"value": float(value)}
    return {"value": float(value), "errors": [{"symerror": float(error), "label": label}]}


def _estimate(estimate: Estimate | None) -> Column:
    if estimate is None:
        return _cell(None)
    if not (estimate.lower and estimate.upper):
        return _cell(estimate.value, estimate.error)
    error = {"minus": float(estimate.lower), "plus": float(estimate.upper)}
    return _cell(estimate.value) | {"errors": [{"asymerror": error, "label": "total"}]}


def _p_value(row: Any, key: str) -> Column:
    return _cell(getattr(row, key), getattr(row, f"{key}_error", None), "Monte Carlo")


def _flag(flag: Any) -> Column:
    return {"value": "yes" if flag else "no"}


def _value(number: Estimate | float) -> float:
    return number.value if isinstance(number, Estimate) else number


def _signed(documents: list[dict[str, Any]]) -> bytes:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump_all(documents, Dumper=dumper, sort_keys=False, default_flow_style=None)
    return _signature(text.encode()) + b"\n" + text.encode()


def _signature(content: bytes) -> bytes:
    return _SIGNATURE + hashlib.sha256(content).hexdigest().encode()


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as stream:
        first = stream.readline(200).rstrip()
        return first.startswith(_SIGNATURE) and first == _signature(stream.read())


def replaceable_files(folder: Path, inputs: Sequence[PathLike]) -> list[Path]:
    """The files of an earlier submission. It raises if the folder holds anything else."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder for the submission.")
    earlier = sorted(folder.iterdir()) if folder.exists() else []
    for path in earlier:
        refuse_to_overwrite(path, inputs)
        if not _is_ours(path):
            raise InputError(
                f"{path} was not written by polon, or has been edited, and a HEPData submission "
                "needs a folder to itself. Move it, or choose another folder."
            )
    return earlier


def _replace(folder: Path, files: Mapping[str, bytes], inputs: list[str]) -> None:
    earlier = replaceable_files(folder, inputs)
    # All is on disk before anything is removed, and submission.yaml goes first and returns last.
    with ExitStack() as staged:
        for name, content in files.items():
            staged.enter_context(atomic_path(folder / name)).write_bytes(content)
        for path in [folder / _SUBMISSION, *earlier]:
            path.unlink(missing_ok=True)
