"""Histograms and graphs inside another ROOT object: a list, a canvas, a stack, a RooPlot."""

import re
from collections.abc import Iterator
from typing import Any

from polon.spectra.formats.root_graphs import GRAPHS

HISTOGRAMS = ("TH1", "TH2", "TH3", "TProfile")
LISTS = ("TList", "THashList", "TObjArray")
DRAWINGS = ("TCanvas", "TPad", "THStack", "TMultiGraph", "RooPlot")

# How ROOT's TBufferFile marks an object: its length, then a new class's name or an earlier one's
# offset.
_NEW_CLASS = re.compile(rb"[\x40-\x7f]...\xff{4}([A-Za-z][\w:<>, *]{1,200})\0", re.DOTALL)
_LENGTH_BITS, _CLASS_BIT, _MAP_OFFSET = 2**30 - 1, 2**31, 2


def is_spectrum_class(name: str) -> bool:
    """Whether objects of this ROOT class are histograms or graphs."""
    return name.startswith(HISTOGRAMS) or name in GRAPHS


def contents(key: Any) -> dict[str, Any]:
    """The histograms and graphs in the object of an uproot key, by their path in it."""
    if key.fClassName in LISTS:
        return _by_path(_listed(key.get()))
    drawn = (item for item in _drawn(key) if not _is_frame(item))
    return _by_path((item.member("fName"), item) for item in drawn)


def _by_path(items: Iterator[tuple[str, Any]]) -> dict[str, Any]:
    """The items, where a repeated path gets "#2", "#3" and so on."""
    found: dict[str, Any] = {}
    seen: dict[str, int] = {}
    for path, item in items:
        seen[path] = seen.get(path, 0) + 1
        found[path if seen[path] == 1 else f"{path}#{seen[path]}"] = item
    return found


def _listed(items: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The histograms and graphs in a list and in the lists inside it, each with its path."""
    for item in items:
        kind = getattr(item, "classname", "")
        if kind in LISTS:
            yield from _listed(item, f"{prefix}{item.member('fName') or kind}/")
        elif is_spectrum_class(kind):
            yield prefix + item.member("fName"), item


def _is_frame(item: Any) -> bool:
    """Whether a histogram only draws the axes. RooFit's has a height, and a name of its own."""
    if item.classname in GRAPHS:
        return False
    return not item.values().any() or bool(re.fullmatch(r"frame_.*_\w{6,}", item.member("fName")))


def _drawn(key: Any) -> Iterator[Any]:
    """The outermost histograms and graphs in the bytes of an object.

    uproot cannot read a TCanvas or a RooPlot, whose streamers are written by hand. It can read
    what is drawn in them, once that has been found by its class's mark.
    """
    from uproot.deserialization import read_object_any

    chunk, cursor = key.get_uncompressed_chunk_cursor()
    data, starts = chunk.raw_data.tobytes(), []
    for mark in _NEW_CLASS.finditer(data):
        name, offset = mark[1].decode(), mark.start() + 4 - cursor.origin + _MAP_OFFSET
        cursor.refs[offset] = key.file.class_named(name)
        if is_spectrum_class(name):
            again = rb"[\x40-\x7f]..." + re.escape((offset | _CLASS_BIT).to_bytes(4))
            # The object's own length follows, which a number that looks like the mark lacks.
            marks = re.finditer(again + rb"(?=[\x40-\x7f])", data, re.DOTALL)
            starts += [mark.start(), *(m.start() for m in marks if _lengths_agree(data, m.start()))]
    end = 0
    for start in sorted(starts):
        if start >= end:
            end = start + 4 + _length(data, start)
            cursor.move_to(start)
            context = {"breadcrumbs": (), "TKey": key}
            yield read_object_any(chunk, cursor, context, key.file, key.file.detached, None)


def _length(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 4]) & _LENGTH_BITS


def _lengths_agree(data: bytes, at: int) -> bool:
    return _length(data, at) == _length(data, at + 8) + 8
