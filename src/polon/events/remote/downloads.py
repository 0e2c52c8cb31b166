"""Whole copies of remote files. A file gets its name in the cache only once it is verified."""

import hashlib
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from polon._checks import switch
from polon._errors import DownloadError, InputError, PolonError
from polon._output import PathLike
from polon._progress import Notices, progress_bar
from polon.events.files.manifests import FileEntry, Manifest, load_manifest
from polon.events.files.sources import LocalFile, Source, is_url
from polon.events.remote.cache import cache_folder, download_path
from polon.events.remote.schemes import open_source
from polon.events.remote.waiting import OnBusy, end_of_run

Advance = Callable[[int], object]
_OTHER_CACHE = "choose another folder with POLON_CACHE_DIR or --cache-dir"


def fetch(
    dataset: PathLike,
    *,
    cache_dir: PathLike | None = None,
    xrootd: bool = False,
    progress: bool = False,
) -> list[Path]:
    """Download a data set into the cache, to keep.

    Files already there are verified and kept, and an interrupted download goes on where it
    stopped. ``select(dataset=...)`` then reads the copies and needs no network.

    Args:
        dataset: The name of a data set, or the path of a manifest.
        cache_dir: The cache; by default ``$POLON_CACHE_DIR``, or else the user's cache folder.
        xrootd: Use the ``root://`` addresses.
        progress: Show progress on stderr.

    Returns:
        The path of each file. A file that the manifest lists by path is checked, not copied.

    Raises:
        DownloadError: A file could not be had, or differs from what the manifest says.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = polon.simulate(f"{folder}/toy.root", events=1000)
        ...     _ = pathlib.Path(folder, "mine.yaml").write_text("files: [toy.root]")
        ...     [path.name for path in polon.fetch(f"{folder}/mine.yaml")]
        ['toy.root']
    """
    xrootd, progress = switch(xrootd, "xrootd"), switch(progress, "progress")
    manifest, folder, notices = load_manifest(dataset), cache_folder(cache_dir), Notices(progress)
    entries = entries_of(manifest, xrootd)
    with progress_bar(manifest.size, manifest.name, show=progress, unit="B") as bar:
        return [_fetch_file(entry, folder, bar.update, notices) for entry in entries]


def in_words(size: float) -> str:
    if size >= 1e9:
        return f"{size / 1e9:.1f} GB"
    return f"{size / 1e6:.0f} MB" if size >= 1e6 else f"{size / 1e3:.0f} kB"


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
        for block in source.blocks() if entry.has_checksum else ():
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


def _fetch_file(entry: FileEntry, folder: Path, advance: Advance, on_busy: OnBusy) -> Path:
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
        with open_source(entry.location, on_busy=on_busy, whole=True, size=entry.size) as source:
            target = download_path(folder, entry, source.stamp)
            assert target is not None
            if not is_complete(target):
                with _claimed_part(target, source) as (part, stream):
                    _complete(source, entry, part, stream, advance, _OTHER_CACHE)
                    _let_go(stream)
                    part.replace(target)
        return target
    except PolonError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache {folder}: {error.strerror or error}. Choose another "
            "folder with POLON_CACHE_DIR or --cache-dir."
        ) from error


@contextmanager
def temporary_copy(
    source: Source,
    entry: FileEntry,
    cache: Path | None,
    keep_failed: bool,
    advance: Advance | None,
) -> Iterator[Path]:
    """A verified copy of ``source``, which is deleted after use.

    It is the ``.part`` file that ``fetch`` would write, so either goes on from the other's bytes.
    With no cache, or one that cannot be written or that another run is using, it is in a
    temporary folder.
    """
    with ExitStack() as stack:
        claim, remedy = None, _OTHER_CACHE
        if cache and (target := download_path(cache, entry, source.stamp)):
            with suppress(OSError, InputError):
                claim = stack.enter_context(_claimed_part(target, source))
        try:
            if claim is None:
                remedy = "choose another folder with TMPDIR"
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="polon-"))
                claim = stack.enter_context(_claimed_part(Path(folder, "copy"), source))
            part, stream = claim
            remedy += ", or read only parts of the files with --max-disk 0"
            try:
                _complete(source, entry, part, stream, advance or (lambda size: None), remedy)
            except OSError:
                if not (keep_failed or end_of_run().is_set()):
                    _delete(part, stream)
                raise
        except PolonError:
            raise
        except OSError as error:
            raise DownloadError(
                f"Cannot write a copy of {source.name}: {error}. Make room, or {remedy}."
            ) from error
        try:
            yield part
        finally:
            _delete(part, stream)


@contextmanager
def _claimed_part(target: Path, source: Source) -> Iterator[tuple[Path, BinaryIO]]:
    """The file in which ``target`` grows, open to append to and locked against other runs."""
    target.parent.mkdir(parents=True, exist_ok=True)
    part = target.with_name(f"{target.name}.part")
    # With no buffer, closing has nothing left to write to a disk that is full.
    with part.open("ab", buffering=0) as stream:
        _lock(part, stream, source)
        try:
            yield part, stream
        except DownloadError:
            if not stream.closed and os.fstat(stream.fileno()).st_size == 0:
                _delete(part, stream)
            raise


def _complete(
    source: Source, entry: FileEntry, part: Path, stream: BinaryIO, advance: Advance, remedy: str
) -> None:
    """Append what ``part`` still lacks of ``source``, and verify the whole."""
    refuse_mismatch(source, size_mismatch(source, entry))
    # A second pass, from the top, mends bytes that were damaged once.
    for _ in range(2):
        have, free = part.stat().st_size, shutil.disk_usage(part).free
        if source.size - have > free:
            raise DownloadError(
                f"{source.name} needs {source.size - have:,} bytes, and {part.parent} has "
                f"{free:,} free. Make room, or {remedy}."
            )
        advance(have)
        for block in source.blocks(have):
            advance(len(block))
            while block:
                block = block[stream.write(block) :]
        problem = mismatch(part, replace(entry, size=source.size))
        if problem is None:
            return
        advance(-part.stat().st_size)
        stream.truncate(0)
    refuse_mismatch(source, problem)


def _delete(part: Path, stream: BinaryIO) -> None:
    if stream.closed:  # the lock has gone with it, so the name may now be another run's
        return
    with stream, suppress(OSError):
        _let_go(stream)
        part.unlink()
        part.parent.rmdir()


def _let_go(stream: BinaryIO) -> None:
    """Windows cannot rename or delete an open file. Elsewhere the lock must last until then."""
    if sys.platform == "win32":
        stream.close()


def _lock(part: Path, stream: BinaryIO, source: Source) -> None:
    """Keep two runs from appending to one file. Where locks fail, the checksum still tells."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The run that held the lock a moment ago may have renamed or deleted the file.
        is_free = os.path.samestat(os.fstat(stream.fileno()), part.stat())
    except (BlockingIOError, FileNotFoundError):
        is_free = False
    except OSError:
        is_free = True
    if not is_free:
        raise InputError(f"Another run is downloading {source.name}; wait for it.")
