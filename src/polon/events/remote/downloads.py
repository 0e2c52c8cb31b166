"""Whole copies of remote files. A file gets its name in the cache only once it is verified."""

import hashlib
import shutil
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from polon._errors import DownloadError, InputError, PolonError
from polon._output import PathLike
from polon._progress import progress_bar
from polon.events.files.manifests import FileEntry, Manifest, load_manifest
from polon.events.files.sources import LocalFile, Source, is_url
from polon.events.remote.cache import cache_folder, download_path
from polon.events.remote.schemes import open_source


def fetch(
    dataset: PathLike,
    *,
    cache_dir: PathLike | None = None,
    xrootd: bool = False,
    progress: bool = False,
) -> list[Path]:
    """Download a data set, given by name or as a manifest's path, and return its files' paths.

    Files already in the cache are verified and kept, and an interrupted download goes on where
    it stopped. ``select(dataset=...)`` then reads the copies and needs no network.
    """
    manifest, folder = load_manifest(dataset), cache_folder(cache_dir)
    with progress_bar(manifest.size, manifest.name, show=progress, unit="B") as bar:
        return [_fetch_file(entry, folder, bar.update) for entry in entries_of(manifest, xrootd)]


def entries_of(manifest: Manifest, xrootd: bool) -> list[FileEntry]:
    """A manifest's files, at their ``root://`` addresses if these are asked for."""
    if not xrootd:
        return list(manifest.files)
    if not all(entry.xrootd_url for entry in manifest.files):
        raise InputError(f"Not every file of {manifest.name} has an xrootd_url; omit --xrootd.")
    return [replace(entry, location=str(entry.xrootd_url)) for entry in manifest.files]


def size_mismatch(source: Source, entry: FileEntry) -> str | None:
    if entry.size in (None, source.size):
        return None
    return f"it has {source.size:,} bytes where its manifest says {entry.size:,}"


def mismatch(path: PathLike, entry: FileEntry) -> str | None:
    """How a local file differs from what its manifest says, if it does."""
    with LocalFile(str(path)) as source:
        if problem := size_mismatch(source, entry):
            return problem
        adler, sha = zlib.adler32(b""), hashlib.sha256()
        for block in source.blocks() if entry.adler32 or entry.sha256 else ():
            if entry.adler32:
                adler = zlib.adler32(block, adler)
            if entry.sha256:
                sha.update(block)
    for kind, found, expected in (
        ("adler32", f"{adler:08x}", entry.adler32),
        ("sha256", sha.hexdigest(), entry.sha256),
    ):
        if expected not in (None, found):
            return f"its {kind} checksum is {found} where its manifest says {expected}"
    return None


def refuse_mismatch(source: Source, problem: str | None) -> None:
    if problem:
        error = InputError if isinstance(source, LocalFile) else DownloadError
        raise error(
            f"{source.name} is not the expected file: {problem}. Get the file again, or correct "
            "the manifest."
        )


def _fetch_file(entry: FileEntry, folder: Path, advance: Callable[[int], object]) -> Path:
    def is_complete(path: Path) -> bool:
        if path.is_file() and mismatch(path, entry) is None:
            advance(path.stat().st_size)
            return True
        path.unlink(missing_ok=True)
        return False

    if not is_url(entry.location):
        with LocalFile(entry.location) as local:
            refuse_mismatch(local, mismatch(entry.location, entry))
            advance(local.size)
        return Path(entry.location)
    try:
        target = download_path(folder, entry)
        if target is not None and is_complete(target):
            return target
        with open_source(entry.location) as source:
            target = download_path(folder, entry, source.stamp)
            assert target is not None
            if not is_complete(target):
                download(source, entry, target, advance)
        return target
    except PolonError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache {folder}: {error.strerror or error}. Choose another "
            "folder with POLON_CACHE_DIR or --cache-dir."
        ) from error


def download(
    source: Source,
    entry: FileEntry,
    target: Path,
    advance: Callable[[int], object] = lambda size: None,
) -> None:
    """Copy ``source`` to ``target``, going on from the ``.part`` file of an earlier attempt."""
    refuse_mismatch(source, size_mismatch(source, entry))
    target.parent.mkdir(parents=True, exist_ok=True)
    part = target.with_name(f"{target.name}.part")
    try:
        with part.open("ab") as stream:
            _lock(stream, source)
            # A second pass, from the top, mends bytes that were damaged once.
            for _ in range(2):
                _append_rest(source, part, stream, advance)
                problem = mismatch(part, replace(entry, size=source.size))
                if problem is None:
                    break
                advance(-part.stat().st_size)
                stream.truncate(0)
            refuse_mismatch(source, problem)
            if sys.platform == "win32":  # which cannot rename an open file
                stream.close()
            part.replace(target)
    except DownloadError:
        with suppress(OSError):
            if part.stat().st_size == 0:
                part.unlink()
        raise


def _append_rest(
    source: Source, part: Path, stream: BinaryIO, advance: Callable[[int], object]
) -> None:
    have = part.stat().st_size
    free = shutil.disk_usage(part).free
    if source.size - have > free:
        raise DownloadError(
            f"{source.name} needs {source.size - have:,} bytes, and {part.parent} has {free:,} "
            "free. Make room, or choose another folder with POLON_CACHE_DIR or --cache-dir."
        )
    advance(have)
    for block in source.blocks(have):
        stream.write(block)
        advance(len(block))
    stream.flush()


def _lock(stream: BinaryIO, source: Source) -> None:
    """Keep two runs from appending to one file. Where locks fail, the checksum still tells."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"Another run is downloading {source.name}; wait for it.") from None
    except OSError:
        pass
