"""Finding the file that a name points to, and handing it to the reader of its format."""

import io
import os
import re
import stat
from dataclasses import replace
from functools import partial
from pathlib import Path

from polon._errors import InputError
from polon.spectra.binned import Binned
from polon.spectra.formats import archives
from polon.spectra.formats.delimited import parse_table
from polon.spectra.formats.emsa import is_emsa, read_emsa
from polon.spectra.formats.foreign import refuse_foreign_bytes, refuse_markup, refuse_open_document
from polon.spectra.formats.hdf5 import read_uhi_hdf5
from polon.spectra.formats.hepdata import is_hepdata_csv, read_hepdata_csv, read_hepdata_yaml
from polon.spectra.formats.numpy_files import read_npy, read_npz
from polon.spectra.formats.ortec import is_spe, read_spe
from polon.spectra.formats.parquet import read_parquet
from polon.spectra.formats.root import read_root
from polon.spectra.formats.root_print import is_root_print, read_root_print
from polon.spectra.formats.source import Found, Source, with_column
from polon.spectra.formats.text import Line, decode, numbered_lines
from polon.spectra.formats.uhi import read_uhi_json
from polon.spectra.formats.workbooks import read_workbook
from polon.spectra.formats.yoda import is_yoda, read_yoda
from polon.spectra.limits import MAX_BINS, MAX_TEXT_BYTES, MAX_YAML_BYTES
from polon.spectra.messages import BINS
from polon.spectra.request import Request
from polon.spectra.tables.plain import read_table

_ROOT = b"root\0"
_READERS = {
    _ROOT: read_root,
    b"\x93NUMPY": read_npy,
    b"PAR1": read_parquet,
    b"\x89HDF": read_uhi_hdf5,
}
_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_YAML_KEY = re.compile(r"""^[ \t{]*+["']?(?:dependent_variables|data_file)["']? *:""", re.MULTILINE)
_DEEPEST = 4  # as in a .npz in a .tar.gz; an archive can be made to hold itself


class _File(io.BufferedReader):
    """A file that allocates no more than its size, whatever a damaged header asks for."""

    def read(self, size: int | None = -1, /) -> bytes:
        status = os.fstat(self.fileno())
        is_too_much = size is not None and size > status.st_size and stat.S_ISREG(status.st_mode)
        return super().read(status.st_size if is_too_much else size)


def read_file(location: str, request: Request) -> dict[str, Binned]:
    """The bins in a file, given as "path" or "path:object". Its content tells its format."""
    try:
        path, name = _split(location)
        if path.is_dir():
            raise InputError("This is a folder; give one of the files in it.")
        with _File(io.FileIO(path)) as stream:
            name, found = _read(_source(stream, path), name, request)
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror or error}.") from error
    source = f"{path}:{name}" if name else str(path)
    return {key: replace(b, source=source, path=str(path)) for key, b in found.items()}


def root_file_and_name(location: str | os.PathLike[str]) -> tuple[Path, str] | None:
    """The file and the name in "path:name", if that is a ROOT file on disk."""
    try:
        path, name = _split(os.fsdecode(location))
        if not path.is_file():
            return None
        with path.open("rb") as stream:
            return (path, name) if stream.read(len(_ROOT)) == _ROOT else None
    except (InputError, OSError):
        return None  # read_file says why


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


def _source(stream: io.BufferedReader, path: Path) -> Source:
    status, beside = path.stat(), partial(_beside, path)
    if stat.S_ISREG(status.st_mode):
        return Source(stream, path.name, path.name, status.st_size, beside, path)
    data = stream.read(MAX_TEXT_BYTES + 1)  # a pipe can be read only once, and only forwards
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(
            f"A pipe is read up to the limit of {MAX_TEXT_BYTES // 10**6} MB; give the file itself."
        )
    return Source(io.BytesIO(data), path.name, path.name, len(data), beside)


def _beside(path: Path, name: str) -> bytes | None:
    other = path.parent / Path(name).name
    try:
        is_small = other.is_file() and other.stat().st_size <= MAX_YAML_BYTES
        return other.read_bytes() if is_small else None
    except (OSError, ValueError):
        return None


def _read(source: Source, name: str, request: Request, depth: int = 0) -> Found:
    if depth > _DEEPEST:
        raise InputError("Archives are nested too deeply; unpack the file first.")
    start = source.stream.read(512)
    source.stream.seek(0)
    for magic, reader in _READERS.items():
        if start.startswith(magic):
            return reader(source, name, request)
    if start.startswith(_GZIP):
        return _read(archives.gunzip(source), name, request, depth + 1)
    if start.startswith(_ZIP):
        refuse_open_document(start)
        archive = archives.open_zip(source)
        if "xl/workbook.xml" in archive.sizes:
            return read_workbook(source, archive, name, request)
        if archive.sizes and all(member.endswith(".npy") for member in archive.sizes):
            return read_npz(archive, name, request)
    elif start[257:263] in (b"ustar\0", b"ustar "):
        archive = archives.open_tar(source)
    else:
        refuse_foreign_bytes(source.name, start)
        return _read_text(source, name, request)
    member, name = archives.find_member(archive, name)
    name, found = _read(archive.open(member), name, request, depth + 1)
    return f"{member}:{name}" if name else member, found


def _read_text(source: Source, name: str, request: Request) -> Found:
    if source.size > MAX_TEXT_BYTES:
        raise InputError(
            f"The file is past the limit of {MAX_TEXT_BYTES // 10**6} MB for text. Save events "
            "as a .npy array or a ROOT tree, which have no limit."
        )
    text = decode(source.stream.read(MAX_TEXT_BYTES))
    suffix, start = Path(source.name).suffix.lower(), text[:1000].lstrip()
    refuse_markup(text)
    if is_yoda(text):
        return read_yoda(text, source, name, request)
    is_json = suffix == ".json" or start.startswith("{")
    if is_json and '"dependent_variables"' not in text and suffix not in (".yaml", ".yml"):
        return read_uhi_json(text, source, name, request)
    if is_json or suffix in (".yaml", ".yml") or _YAML_KEY.search(text):
        return read_hepdata_yaml(text, source, name, request)
    request = with_column(request, name)
    if is_spe(text):
        binned = read_spe(numbered_lines(text), request)
    elif is_emsa(text):
        binned = read_emsa(numbered_lines(text), request)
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
    if is_root_print(lines):
        return read_root_print(lines, request)
    return read_table(parse_table(lines), request)
