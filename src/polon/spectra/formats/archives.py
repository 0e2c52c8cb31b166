"""gzip, zip and tar. Members are unpacked into memory, never onto the disk."""

import gzip
import io
import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import IO

from polon._errors import InputError
from polon.spectra.formats.hepdata import submitted_tables
from polon.spectra.formats.source import Source, naming_damage, pick
from polon.spectra.limits import MAX_UNPACKED_BYTES, check_unpacked_size
from polon.spectra.messages import quoted

# What stands beside the data: a description, pictures, and the litter of macOS.
_NOT_DATA = re.compile(
    r"(?:^|/)(?:\.[^/]*|submission\.yaml|(?:readme|licen[cs]e)[^/]*)$|\.(?:png|jpe?g|pdf|html?|md)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Archive:
    """The files in a zip or tar archive."""

    typed: str  # what leads to it
    sizes: dict[str, int]  # unpacked, by path
    stream_of: Callable[[str], IO[bytes] | None]

    def read(self, member: str) -> bytes:
        """The content of a member."""
        check_unpacked_size(self.sizes[member])
        with naming_damage("archive"):
            try:
                stream = self.stream_of(member)
            except RuntimeError as error:  # zipfile's, for a password or a rare compression
                raise InputError(
                    f"{quoted(member)} is encrypted, or packed by a method that Python does not "
                    "know; unpack it first."
                ) from error
            return stream.read(self.sizes[member] + 1) if stream else b""

    def open(self, member: str) -> Source:
        """A member, unpacked."""
        data, (folder, name) = self.read(member), posixpath.split(member)
        return Source(
            io.BytesIO(data),
            name,
            f"{self.typed}:{member}",
            len(data),
            partial(self._beside, folder),
        )

    def _beside(self, folder: str, name: str) -> bytes | None:
        paths = [path for path in (posixpath.join(folder, name), name) if path in self.sizes]
        return self.read(paths[0]) if paths else None


def gunzip(source: Source) -> Source:
    """The file inside a gzip file."""
    unpacked = io.BytesIO()
    with naming_damage("gzip file"), gzip.GzipFile(fileobj=source.stream) as stream:
        while unpacked.tell() <= MAX_UNPACKED_BYTES and (piece := stream.read(2**20)):
            unpacked.write(piece)
    check_unpacked_size(size := unpacked.tell())
    unpacked.seek(0)
    return Source(unpacked, source.name.removesuffix(".gz"), source.typed, size, source.beside)


def open_zip(source: Source) -> Archive:
    """The members of a zip archive."""
    import zipfile

    with naming_damage("zip archive"):
        file = zipfile.ZipFile(source.stream)
        sizes = {info.filename: info.file_size for info in file.infolist() if not info.is_dir()}
    return Archive(source.typed, sizes, file.open)


def open_tar(source: Source) -> Archive:
    """The regular files of a tar archive."""
    import tarfile

    with naming_damage("tar archive"):
        file = tarfile.TarFile(fileobj=source.stream)
        infos = {info.name.removeprefix("./"): info for info in file if info.isfile()}
    sizes = {name: info.size for name, info in infos.items()}
    return Archive(source.typed, sizes, lambda name: file.extractfile(infos[name]))


def find_member(archive: Archive, name: str) -> tuple[str, str]:
    """The member that "member:object" points to, and the object in it.

    A member goes by its path, by its name with or without its ending, or by the name that a
    HEPData submission gives to its table. The only member needs no name.
    """
    members = [path for path in archive.sizes if not _NOT_DATA.search(path)]
    # UHI keeps a histogram's arrays in files of their own. Its release 1.0 numbers no axis.
    arrays = re.compile(r"(.*)_(?:storage|axis)_\w+\.npy")
    members = [
        path
        for path in members
        if not ((part := arrays.fullmatch(path)) and f"{part[1]}.json" in archive.sizes)
    ]
    ends = [len(name), *(at for at in reversed(range(len(name))) if name[at] == ":")]
    for end in ends if name else ():
        wanted = f"/{name[:end]}"
        for spelling in (str, lambda path: posixpath.splitext(path)[0]):
            if matches := [path for path in members if spelling(f"/{path}").endswith(wanted)]:
                return pick(matches, "", "file", archive.typed), name[end + 1 :]
    tables = _hepdata_tables(archive) if name else {}
    for end in ends:
        if name[:end] in tables:
            return tables[name[:end]], name[end + 1 :]
    if len(members) == 1:
        return members[0], name
    return pick(members, name, "file", archive.typed), ""


def _hepdata_tables(archive: Archive) -> dict[str, str]:
    """The path of each table of a submission, by the table's name."""
    submissions = [path for path in archive.sizes if posixpath.basename(path) == "submission.yaml"]
    return {
        str(entry.get("name")): path
        for submission in submissions[:1]
        for file, entry in submitted_tables(archive.read(submission)).items()
        if (path := posixpath.join(posixpath.dirname(submission), file)) in archive.sizes
    }
