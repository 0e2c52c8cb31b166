"""The full report of a result, as a folder of files."""

import hashlib
import json
import shlex
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from polon._errors import InputError, memory_advice
from polon._output import PathLike, atomic_path, refuse_to_overwrite
from polon._result import Result
from polon.hunt.results import FitResult
from polon.hunt.results.diagnosed import Diagnosed
from polon.hunt.results.joint import as_result
from polon.hunt.results.parts import bins_of, own_curves
from polon.report.documents import as_json
from polon.report.figures import pictures
from polon.report.html import as_page
from polon.report.plans import safe_names
from polon.report.summary import input_paths, kind_of
from polon.report.tables import csv_files
from polon.spectra import write_histograms

_PAGE = "report.html"
# Checksums of the files that polon wrote, which alone it may replace or remove.
_RECORD = ".polon-report.json"


@memory_advice("Keep the numbers with result.save() or --json, and fit fewer bins for a report.")
def write_report(
    result: Result | tuple[FitResult, ...],
    directory: PathLike,
    *,
    command: str | Sequence[str] | None = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Path:
    """Write the page, the figures, the JSON, the CSV tables and the histograms of a result.

    An earlier report in the folder is replaced whole. An input, or any file that polon did not
    write there, is never replaced or removed: if one is in the way, nothing is written.

    Args:
        result: From any analysis, such as ``fit``, ``fit_peaks`` or ``scan``, or from ``load``.
        directory: The folder, which is made if need be.
        command: The command line to record on the page, as text or a list of arguments.
        experiment: A label for the figures, such as "ATLAS Open Data". By default, none.
        com: √s in TeV for the figures' label. By default it is the input's, if that is recorded.
        lumi: Likewise the luminosity, in fb⁻¹.

    Returns:
        The path of ``report.html``.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     polon.write_report(polon.higgs(), folder).name
        'report.html'
    """
    whole = as_result(result)
    if not isinstance(whole, Diagnosed):
        raise InputError(
            "A report needs one result of an analysis, such as fit or scan, not "
            f"a {type(result).__name__}."
        )
    folder = Path(directory)
    if not (command is None or isinstance(command, str)):
        command = shlex.join(map(str, command))
    inputs = input_paths(whole)
    labels = {"experiment": experiment, "com": com, "lumi": lumi}
    labels = {name: value for name, value in labels.items() if value is not None}
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; give a folder for the report.")
        _replace_report(folder, _contents(whole, folder, command, labels), inputs)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write the report to {folder}: {error.strerror or error}. "
            "Choose another folder."
        ) from error
    return folder / _PAGE


def refuse_if_in_the_way(folder: Path, inputs: Sequence[PathLike]) -> None:
    """Raise now, before a long run, what ``write_report`` would raise for any kind of result."""
    earlier = _recorded(folder)
    for name in [_PAGE, "result.json", *earlier]:
        refuse_to_overwrite(folder / name, inputs)
        _refuse_if_foreign(folder / name, earlier.get(name, []), edited=name in earlier)


def _contents(
    result: Result, folder: Path, command: str | None, labels: Mapping[str, Any]
) -> dict[str, bytes]:
    """Every file by name, made before any earlier report is touched. The page comes last."""
    kind, files = kind_of(result), {"result.json": as_json(result).encode()}
    if (model := kind.model(result)) is not None:
        files["histograms.root"] = _root_file(_histograms(model), folder)
    texts = {**csv_files(result), **kind.files(result)}
    files |= {name: text.encode() for name, text in texts.items()}
    drawn = pictures(result, labels)
    for picture in drawn:
        files |= {f"{picture.name}.png": picture.png, f"{picture.name}.pdf": picture.pdf}
    return files | {_PAGE: as_page(result, drawn, command=command, files=list(files)).encode()}


def _root_file(histograms: dict[str, Any], folder: Path) -> bytes:
    """The bytes of the ROOT file. It is made on the report's disk, so a failure is that disk's."""
    path = folder.absolute()
    nearest = next(each for each in (path, *path.parents) if each.exists())
    with tempfile.TemporaryDirectory(dir=nearest, prefix=".partial-") as scratch:
        file = Path(scratch, "histograms.root")
        try:
            write_histograms(file, histograms)
        except InputError as error:
            # Its message names the scratch file. The caller names the user's folder instead.
            raise error.__cause__ or error from None
        return file.read_bytes()


def _histograms(result: Result) -> dict[str, Any]:
    categories = bins_of(result)
    found: dict[str, Any] = {}
    for name, bins in zip(safe_names(list(categories)), categories.values(), strict=True):
        folder = f"{name}/" if len(categories) > 1 else ""
        curves = own_curves(bins)
        found |= {folder + part: histogram for part, histogram in bins.histograms.items()}
        for part, events in zip(safe_names(list(curves)), curves.values(), strict=True):
            found[f"{folder}components/{part}"] = bins.spectrum.to_hist(events, 0 * events)
    return found


def _replace_report(folder: Path, files: Mapping[str, bytes], inputs: list[str]) -> None:
    new = {name: [_checksum(content)] for name, content in files.items()}
    old = _recorded(folder)
    known = {name: old.get(name, []) + new.get(name, []) for name in [*old, *new]}
    for name, checksums in known.items():
        refuse_to_overwrite(folder / name, inputs)
        _refuse_if_foreign(folder / name, checksums, edited=name in old)
    # Both reports are on record until the end, so that an interrupted run can be repeated.
    _write(folder / _RECORD, json.dumps(known).encode())
    for name in [_PAGE, *old]:
        (folder / name).unlink(missing_ok=True)
    for name, content in files.items():
        _write(folder / name, content)
    _write(folder / _RECORD, json.dumps(new).encode())


def _recorded(folder: Path) -> dict[str, list[str]]:
    """The checksums on record for files that are in the folder itself."""
    try:
        record = json.loads((folder / _RECORD).read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    if not isinstance(record, dict):
        return {}
    names = sorted(path.name for path in folder.iterdir())
    return {name: record[name] for name in names if isinstance(record.get(name), list)}


def _refuse_if_foreign(path: Path, checksums: list[str], *, edited: bool) -> None:
    if not path.exists() and not path.is_symlink():
        return
    # An empty file holds nothing to lose; a shell makes one for "--json > DIR/result.json".
    replaceable = [*checksums, _checksum(b"")]
    if path.is_file() and not path.is_symlink() and _checksum(path.read_bytes()) in replaceable:
        return
    why = "has changed since polon wrote it" if edited else "is not from an earlier report"
    raise InputError(f"{path} {why}, and would be lost. Move it, or choose another folder.")


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _write(path: Path, content: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
