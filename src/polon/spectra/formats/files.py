"""Finding the file that a name points to, and handing it to the reader of its format."""

import os
import re
import stat
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from polon._errors import InputError
from polon.spectra.arrays import read_array
from polon.spectra.binned import Binned, Request
from polon.spectra.formats.delimited import parse_table
from polon.spectra.formats.hepdata import is_hepdata_csv, read_hepdata_csv, read_hepdata_yaml
from polon.spectra.formats.root import read_root
from polon.spectra.formats.text import Line, decode, numbered_lines
from polon.spectra.formats.uhi import find_histogram, parse_json, read_uhi
from polon.spectra.limits import MAX_BINS, MAX_TEXT_BYTES
from polon.spectra.messages import BINS, quoted
from polon.spectra.tables.layouts import read_table
from polon.spectra.unbinned import refuse_column

_UNREAD_FORMATS = {
    b"PK\x03\x04": "a zip archive, a workbook or a .npz file; unpack it, or save it as CSV or .npy",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x89HDF": "HDF5; load the histogram in Python, or save it as UHI JSON",
    b"PAR1": "Parquet; load the column in Python, or save it as .npy",
    b"%PDF": "a PDF; give the numbers as a table",
    b"\x80\x04": "a pickle, which could run code; load it in Python yourself",
    b"\x80\x05": "a pickle, which could run code; load it in Python yourself",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file itself with git lfs pull",
}
_YAML_KEY = re.compile(r"""^[ \t{]*+["']?(?:dependent_variables|data_file)["']? *:""", re.MULTILINE)


def read_file(location: str, request: Request) -> dict[str, Binned]:
    """The bins in a file, given as "path" or "path:object". Its content tells its format."""
    try:
        path, name = _split(location)
        name, found = _read(path, name, request)
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror or error}.") from error
    source = f"{path}:{name}" if name else str(path)
    return {key: replace(b, source=source, path=str(path)) for key, b in found.items()}


def _split(location: str) -> tuple[Path, str]:
    """The file and the object in it. Either may have colons in its name."""
    colons = [index for index, character in enumerate(location) if character == ":"]
    for end in [len(location), *reversed(colons)]:
        path = os.path.expanduser(location[:end])  # noqa: PTH111 (Path's raises for no such user)
        if end and os.path.exists(path):  # noqa: PTH110 (Path's raises for too long a name)
            return Path(path), location[end + 1 :]
    if "://" in location:
        raise InputError("Spectra are read from local files; download this one first.")
    raise InputError("There is no such file. Check the path; name an object as file.root:dir/name.")


def _read(path: Path, name: str, request: Request) -> tuple[str, dict[str, Binned]]:
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        raise InputError("This is a folder; give one of the files in it.")
    with path.open("rb") as stream:
        data = stream.read(64)
        is_root = data.startswith(b"root\0")
        if (is_root or data.startswith(b"\x93NUMPY")) and not stat.S_ISREG(mode):
            raise InputError(
                "ROOT and .npy files cannot be read from a pipe; give the file itself."
            )
        if is_root:
            return read_root(path, name, request)
        if data.startswith(b"\x93NUMPY"):
            return "", {"": _read_npy(path, _with_column(request, name))}
        _refuse_other_formats(path, data)
        if path.stat().st_size <= MAX_TEXT_BYTES:
            data += stream.read(MAX_TEXT_BYTES)
        if max(len(data), path.stat().st_size) > MAX_TEXT_BYTES:
            raise InputError(
                f"The file is past the limit of {MAX_TEXT_BYTES // 10**6} MB for text. Save events "
                "as a .npy array or a ROOT tree, which have no limit."
            )
    text = decode(data)
    suffix, start = path.suffix.lower(), text[:1000].lstrip()
    if start.lower().startswith(("<!doctype", "<html", "<?xml")):
        raise InputError("This is a web page or XML, not a table; download the data file itself.")
    is_json = suffix == ".json" or start.startswith("{")
    if is_json and '"dependent_variables"' not in text and suffix not in (".yaml", ".yml"):
        refuse_column(request)
        name, document = find_histogram(parse_json(text), name)
        return name, read_uhi(document)
    request = _with_column(request, name)
    if is_json or suffix in (".yaml", ".yml") or _YAML_KEY.search(text):
        binned = read_hepdata_yaml(text, path, request)
    else:
        binned = _read_lines(numbered_lines(text), request)
    return "" if request.column is None else str(request.column), {"": binned}


def _read_lines(lines: list[Line], request: Request) -> Binned:
    if request.bins is None and len(lines) - 1 > MAX_BINS:
        raise InputError(
            f"{len(lines):,} rows are more than the limit of {MAX_BINS:,} bins; use wider bins. "
            f"If each row is an event, give {BINS}."
        )
    if is_hepdata_csv(lines):
        return read_hepdata_csv(lines, request)
    return read_table(parse_table(lines), request)


def _refuse_other_formats(path: Path, start: bytes) -> None:
    if not start:
        raise InputError("The file is empty. Copy or save it again.")
    for magic, advice in _UNREAD_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"The file is {advice}.")
    if kind := {".root": "ROOT", ".npy": "NumPy"}.get(path.suffix.lower()):
        raise InputError(
            f"This is not a {kind} file: it starts with {quoted(start.decode('latin-1'), 20)}. "
            "Copy or download it again, or give it the ending of its true format."
        )


def _with_column(request: Request, name: str) -> Request:
    """In "table.csv:M", the name is that of a column."""
    if name:
        refuse_column(request)
    return replace(request, column=name) if name else request


def _read_npy(path: Path, request: Request) -> Binned:
    try:
        with warnings.catch_warnings(action="ignore"):  # about a header from Python 2
            array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, with Python's many errors
        raise InputError(
            f"The .npy file is truncated or damaged, or holds Python objects ({str(error)[:120]}). "
            "Save a plain array of numbers with numpy.save."
        ) from error
    return read_array(array, request)
