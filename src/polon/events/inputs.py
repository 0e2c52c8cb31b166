"""From what a user typed to a list of files, none of them twice."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from polon._errors import InputError
from polon._output import PathLike
from polon.events.files.manifests import (
    FileEntry,
    KnownCounts,
    Manifest,
    built_in_paths,
    load_manifest,
)
from polon.events.files.sources import is_url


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
            raise repeated(seen[key], entry.shown)
        seen[key] = entry.shown


def repeated(first: str, second: str) -> InputError:
    what = (
        f"{first} is given twice" if first == second else f"{first} and {second} are the same file"
    )
    return InputError(f"{what}, so its events would count twice. Give each file once.")
