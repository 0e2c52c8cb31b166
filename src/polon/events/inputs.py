"""From what a user typed to a list of opened files, none of them twice."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from polon._errors import DownloadError, InputError, PolonError
from polon._output import PathLike
from polon.events.files.manifests import (
    FileEntry,
    KnownCounts,
    Manifest,
    built_in_paths,
    load_manifest,
)
from polon.events.files.ntuple import Kind, Ntuple, inspect
from polon.events.files.sources import LocalFile, Source, digest, is_url, shown
from polon.events.remote.cache import download_path
from polon.events.remote.downloads import download, mismatch, refuse_mismatch, size_mismatch
from polon.events.remote.schemes import open_source

_KINDS = {"data": "data", "simulation": "weighted simulation", "pseudo-data": "simulated toy data"}


@dataclass(frozen=True)
class OpenedFile:
    """An input, and the ``location`` that it is read from: its own, or that of a copy."""

    entry: FileEntry
    location: str
    label: str  # how messages name that location
    size: int
    identity: str  # of that location
    stamp: str  # a temporary copy has that of its original
    ntuple: Ntuple

    @property
    def name(self) -> str:
        return shown(self.entry.location)


def expand(files: PathLike | Iterable[PathLike]) -> list[FileEntry]:
    """Paths and URLs as they are; a folder or a pattern becomes its files, in order of name."""
    is_one = isinstance(files, str | os.PathLike) or not isinstance(files, Iterable)
    locations = []
    for item in [files] if is_one else files:  # type: ignore[union-attr]
        if not isinstance(item, str | os.PathLike) or not os.fspath(item):
            raise InputError(f"A file is a path, a folder, a pattern or a URL, not {item!r}.")
        locations += _expand_one(os.fspath(item))
    if not locations:
        raise InputError("The list of files is empty; give at least one ROOT file.")
    return [FileEntry(location) for location in locations]


def _expand_one(text: str) -> list[str]:
    if is_url(text):
        return [text]
    path = os.path.expanduser(text)  # noqa: PTH111 (Path raises on an unknown ~user)
    if os.path.isdir(path):  # noqa: PTH112
        found = glob.glob(f"{glob.escape(path.rstrip('/'))}/*.[rR][oO][oO][tT]")  # noqa: PTH207
        if not found:
            raise InputError(f"The folder {text} has no .root files; subfolders are not searched.")
        return sorted(found)
    if not os.path.lexists(path) and (with_tree := re.fullmatch(r"(.+\.root):\w+", text)):
        raise InputError(f"Give {with_tree[1]} without the name of a tree, which is recognised.")
    if os.path.lexists(path) or not any(character in path for character in "*?["):
        return [path]
    found = glob.glob(path, recursive=True)  # noqa: PTH207
    if not found:
        raise InputError(f"No file matches {text}; check the pattern.")
    return [location for match in sorted(found) for location in _expand_one(match)]


def recognise(entries: list[FileEntry]) -> tuple[Manifest | None, list[FileEntry]]:
    """If local files belong, by name and size, to a built-in data set, treat them as that."""
    if not all(entry.name.endswith(".GamGam.root") for entry in entries):
        return None, entries
    try:
        keys = [(entry.name, Path(entry.location).stat().st_size) for entry in entries]
    except (OSError, ValueError):
        return None, entries
    for manifest in sorted(map(load_manifest, built_in_paths()), key=lambda m: len(m.files)):
        known = {(entry.name, entry.size): entry for entry in manifest.files}
        if not known.keys() >= set(keys):
            continue
        if sorted(keys) != sorted(known):  # the counts and luminosity are those of the whole
            manifest = replace(manifest, known_counts=KnownCounts(), luminosity_fb=None)
        # A checksum would mean reading every branch; the baskets that are read have their own.
        return manifest, [
            replace(known[key], location=entry.location, adler32=None)
            for key, entry in zip(keys, entries, strict=True)
        ]
    return None, entries


def refuse_repeats(entries: Sequence[FileEntry]) -> None:
    """The same path, link or URL twice. Copies are found later, once the files are open."""
    seen: dict[object, str] = {}
    for entry in entries:
        key: object = entry.location
        with suppress(OSError, ValueError):
            status = Path(entry.location).stat()
            key = (status.st_dev, status.st_ino or entry.location)
        if key in seen:
            raise _repeated(seen[key], shown(entry.location))
        seen[key] = shown(entry.location)


def _repeated(first: str, second: str) -> InputError:
    what = (
        f"{first} is given twice" if first == second else f"{first} and {second} are the same file"
    )
    return InputError(f"{what}, so its events would count twice. Give each file once.")


def open_file(entry: FileEntry, location: str, cache: Path, scratch: Path | None) -> OpenedFile:
    """Inspect an input, preferring a copy that was fetched. A path must be absolute.

    A file whose server cannot send parts of it is first copied to ``scratch``.
    """
    if not is_url(location):
        with LocalFile(location, entry.location) as source:
            refuse_mismatch(source, mismatch(location, entry))
            return _inspected(entry, location, source)
    if copy := _open_copy(entry, download_path(cache, entry)):
        return copy
    with open_source(location) as remote:
        if copy := _open_copy(entry, download_path(cache, entry, remote.stamp)):
            return copy
        if remote.serves_ranges:
            return _inspected(entry, location, remote)
        if scratch is None:
            raise DownloadError(
                f"The server of {remote.name} cannot send parts of a file. Download the file "
                "to a folder that all workers can read."
            )
        temporary = scratch / digest(location)
        try:
            download(remote, entry, temporary)
        except PolonError:
            raise
        except OSError as error:
            raise DownloadError(f"Cannot copy {remote.name} to {scratch}: {error}.") from error
    with LocalFile(str(temporary), remote.name) as source:
        return replace(_inspected(entry, str(temporary), source), stamp=remote.stamp)


def _open_copy(entry: FileEntry, path: Path | None) -> OpenedFile | None:
    if path is None or not os.path.isfile(path):  # noqa: PTH113 (Path raises if unreadable)
        return None
    with LocalFile(str(path)) as source:
        return _inspected(entry, str(path), source)


def _inspected(entry: FileEntry, location: str, source: Source) -> OpenedFile:
    refuse_mismatch(source, size_mismatch(source, entry))
    ntuple = inspect(source)
    if entry.entries not in (None, ntuple.entries):
        problem = f"it has {ntuple.entries:,} events where its manifest says {entry.entries:,}"
        refuse_mismatch(source, problem)
    return OpenedFile(
        entry, location, source.name, source.size, source.identity, source.stamp, ntuple
    )


def common_kind(files: Sequence[OpenedFile]) -> Kind | None:
    """The kind of all files. It refuses files that must not be summed."""
    seen: dict[object, OpenedFile] = {}
    for file in files:
        # ROOT gives each file that it creates an identifier, which copies keep.
        twin = seen.setdefault((file.ntuple.uuid, file.size, file.ntuple.entries), file)
        if twin is not file and file.ntuple.entries:
            raise _repeated(twin.name, file.name)
        if file.ntuple.release != files[0].ntuple.release:
            raise InputError(
                f"The files mix two releases: {files[0].name} is {files[0].ntuple.release.name} "
                f"and {file.name} is {file.ntuple.release.name}. Select each release by itself."
            )
    examples = {file.ntuple.kind: file.name for file in files if file.ntuple.kind}
    if len(examples) > 1:
        found = " and ".join(f"{name} is {_KINDS[kind]}" for kind, name in examples.items())
        raise InputError(f"Data and simulation cannot be summed: {found}. Select each by itself.")
    return next(iter(examples), None)
