"""Finding out where each input will be read from, what it holds, and whether all may be summed."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from polon._errors import DownloadError, InputError
from polon.events.files.manifests import FileEntry
from polon.events.files.ntuple import Kind, Ntuple, Origin, inspect
from polon.events.files.sources import LocalFile, Source, is_url
from polon.events.inputs import repeated
from polon.events.remote.cache import download_path
from polon.events.remote.downloads import mismatch, refuse_mismatch, size_mismatch
from polon.events.remote.schemes import open_source
from polon.events.remote.waiting import OnBusy
from polon.events.request import Request

_KINDS = {"data": "data", "simulation": "weighted simulation", "pseudo-data": "simulated toy data"}


@dataclass(frozen=True)
class Contents:
    """What a file holds: all that a result needs of it, beside its counts."""

    release: str
    kind: Kind | None
    size: int
    entries: int
    uuid: str
    origin: Origin


@dataclass(frozen=True)
class OpenedFile:
    """An input, and the ``location`` that it is read from: its own, or that of a copy."""

    entry: FileEntry
    size: int
    stamp: str
    location: str
    label: str  # how messages name that location
    identity: str  # of that location
    ntuple: Ntuple

    @property
    def contents(self) -> Contents:
        ntuple = self.ntuple
        return Contents(
            ntuple.release.name, ntuple.kind, self.size, ntuple.entries, ntuple.uuid, ntuple.origin
        )


@dataclass(frozen=True)
class FileToDownload:
    """An input that is opened only once it has been downloaded whole."""

    entry: FileEntry
    size: int
    stamp: str

    @classmethod
    def of(cls, entry: FileEntry, source: Source | OpenedFile | None = None) -> "FileToDownload":
        """A checksum identifies the file by itself, so its counts can be found with no server."""
        size = entry.size if source is None else source.size
        assert size is not None
        return cls(entry, size, "" if source is None or entry.has_checksum else source.stamp)


def open_file(
    entry: FileEntry, location: str, cache: Path, *, whole: bool, max_bytes: float, on_busy: OnBusy
) -> OpenedFile | FileToDownload:
    """Inspect an input, preferring a copy that was fetched. A path must be absolute.

    A remote file of at most ``max_bytes`` is left to be downloaded if it is wanted ``whole``, or
    if its server cannot send parts of it.
    """
    if not is_url(location):
        with LocalFile(location, entry.location) as source:
            refuse_mismatch(source, mismatch(location, entry))
            return inspected(entry, location, source)
    if copy := _open_copy(entry, download_path(cache, entry)):
        return copy
    whole = whole and (entry.size or 1) <= max_bytes
    if whole and entry.has_checksum and entry.size is not None:
        return FileToDownload.of(entry)
    with open_source(location, on_busy=on_busy, whole=whole, size=entry.size) as remote:
        if copy := _open_copy(entry, download_path(cache, entry, remote.stamp)):
            return copy
        if remote.serves_ranges and not whole:
            return inspected(entry, location, remote)
        if remote.size <= max_bytes:
            return FileToDownload.of(entry, remote)
    if whole:  # only its size has shown that it must be read in parts
        return open_file(entry, location, cache, whole=False, max_bytes=max_bytes, on_busy=on_busy)
    raise DownloadError(
        f"The server of {remote.name} cannot send parts of a file, and its {remote.size:,} bytes "
        "are more than --max-disk allows. Raise that."
    )


def _open_copy(entry: FileEntry, path: Path | None) -> OpenedFile | None:
    if path is None or not os.path.isfile(path):  # noqa: PTH113 (Path raises if unreadable)
        return None
    with LocalFile(str(path)) as source:
        return inspected(entry, str(path), source)


def inspected(entry: FileEntry, location: str, source: Source) -> OpenedFile:
    refuse_mismatch(source, size_mismatch(source, entry))
    ntuple = inspect(source)
    if entry.entries not in (None, ntuple.entries):
        problem = f"it has {ntuple.entries:,} events where its manifest says {entry.entries:,}"
        refuse_mismatch(source, problem)
    return OpenedFile(
        entry, source.size, source.stamp, location, source.name, source.identity, ntuple
    )


def common_kind(files: Mapping[FileEntry, Contents], request: Request) -> str | None:
    """The kind of all files. It refuses files that must not be summed."""
    names: dict[object, str] = {}
    releases: dict[str, str] = {}
    kinds: dict[str, str] = {}
    for entry, file in files.items():
        # ROOT gives each file that it creates an identifier, which copies keep.
        key = file.uuid, file.size, file.entries
        if key in names and file.entries:
            raise repeated(names[key], entry.shown)
        names[key] = entry.shown
        releases.setdefault(file.release, entry.shown)
        if file.kind and (kind := request.kind_of(file.kind)):
            kinds.setdefault(kind, entry.shown)
    if len(releases) > 1:
        found = " and ".join(f"{name} is {release}" for release, name in releases.items())
        raise InputError(f"The files mix two releases: {found}. Select each release by itself.")
    if len(kinds) > 1:
        found = " and ".join(f"{name} is {_KINDS[kind]}" for kind, name in kinds.items())
        remedy = "Select each by itself"
        if "pseudo-data" not in kinds:
            remedy += ", or if that guess is wrong, state their `kind` in a manifest"
        raise InputError(f"Data and simulation cannot be summed: {found}. {remedy}.")
    return next(iter(kinds), request.listed_kind)
