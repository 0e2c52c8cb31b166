"""A result as a HEPData submission.

PyYAML writes it. hepdata_lib fills a folder in place and leaves an archive in the working
directory, so it could not keep the promises below.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from polon._errors import InputError, memory_advice
from polon._output import PathLike, atomic_path, refuse_to_overwrite
from polon._version import __version__
from polon.exports.hepdata_tables import Table, tables_of
from polon.exports.signed import is_unedited, signed
from polon.hunt.results import BackgroundResult, FitResult, ScanResult
from polon.hunt.results.parts import spectra_of

Submitted = FitResult | BackgroundResult | ScanResult
_SUBMISSION = "submission.yaml"
# HEPData refuses a larger data file.
_MOST_BYTES = 10_000_000


@memory_advice()
def write_hepdata(
    result: Submitted, directory: PathLike, *, cross_section_unit: str = "fb"
) -> Path:
    """Write a HEPData submission: spectrum, background, p-values and limits.

    An earlier submission in the folder is replaced whole. If the folder holds anything else, such
    as an input or a file that you have edited, nothing is written. If the result is not valid, the
    submission's comment and every table's description begin by saying so. A table that would pass
    HEPData's limit of 10 MB is split into parts.

    Args:
        result: From ``fit``, ``fit_background``, ``scan`` or ``load``.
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
    if not isinstance(result, Submitted):
        raise InputError(
            "A HEPData submission needs one result of fit_background, fit or scan, not a "
            f"{type(result).__name__}."
        )
    inputs = [each.path for each in spectra_of(result).values() if each.path]
    folder = Path(directory)
    try:
        _replace(folder, _files(result, cross_section_unit), inputs)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write the submission to {folder}: {error.strerror or error}. "
            "Choose another folder."
        ) from error
    return folder / _SUBMISSION


def _files(result: Submitted, cross_section_unit: str) -> dict[str, bytes]:
    caution = "" if result.valid else "THIS RESULT IS NOT VALID; see the submission's comment. "
    comment = [] if result.valid else ["THIS RESULT IS NOT VALID, for the first reason below."]
    if any(each.provenance.get("simulated") for each in spectra_of(result).values()):
        caution += "Simulated data. "
        comment.append("The data are simulated.")
    made, background = f"by polon {__version__}", f"the background model {result.background.kernel}"
    if isinstance(result, BackgroundResult):
        comment.append(f"A fit of the background alone {made}, with {background}.")
    else:
        shape = f"the signal shape {result.shape}"
        comment.append(f"A {result.kind} {made}, with {shape} and {background}.")
    comment += [f"Warning: {each}" for each in result.warnings]
    documents: list[dict[str, Any]] = [{"comment": "\n\n".join(comment)}]
    files = {}
    tables = tables_of(result, cross_section_unit)
    for table, content in (part for whole in tables for part in _parts(whole)):
        file = f"{table.name.lower().replace(' ', '_')}.yaml"
        documents.append(
            {
                "name": table.name,
                "description": caution + table.description,
                "keywords": [{"name": "phrases", "values": ["Resonance search"]}],
                "data_file": file,
            }
        )
        files[file] = content
    return {_SUBMISSION: _signed(documents)} | files


def _parts(table: Table) -> list[tuple[Table, bytes]]:
    """The table with its file, or as few runs of its rows as keep each file below the limit."""

    def written(part: Table) -> tuple[Table, bytes]:
        columns = {"independent_variables": part.independent, "dependent_variables": part.dependent}
        return part, _signed([columns])

    parts = [written(table)]
    while (largest := max(len(content) for _, content in parts)) > _MOST_BYTES:
        if (count := len(parts) * largest // _MOST_BYTES + 1) > table.size:
            raise InputError(f"One row of the table {table.name!r} is too large for HEPData.")
        ends = [table.size * number // count for number in range(count + 1)]
        parts = [
            written(
                replace(
                    table.rows(start, stop),
                    name=f"{table.name} part {number}",
                    description=f"{table.description} Part {number} of {count}.",
                )
            )
            for number, (start, stop) in enumerate(pairwise(ends), 1)
        ]
    return parts


def _signed(documents: list[dict[str, Any]]) -> bytes:
    """HEPData allows no other file in the folder, so no list can say which files are polon's."""
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return signed(yaml.dump_all(documents, Dumper=dumper, sort_keys=False, default_flow_style=None))


def replaceable_files(folder: Path, inputs: Sequence[PathLike]) -> list[Path]:
    """The files of an earlier submission. It raises if the folder holds anything else."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder for the submission.")
    earlier = sorted(folder.iterdir()) if folder.exists() else []
    for path in earlier:
        refuse_to_overwrite(path, inputs)
        if not is_unedited(path):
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
