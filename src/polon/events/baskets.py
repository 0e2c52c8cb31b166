"""The fast path: read values straight from a TTree's inflated baskets.

Building a jagged array costs several times as much as inflating it, and most events are then
thrown away by the first cut. Here a branch stays a block of bytes with an offset for each event,
and only the values that a cut asks for are decoded.

A basket is a key (a header), then its payload in compressed blocks. The payload holds the
entries' bytes and, for lists, a table of where each entry starts.
"""

import struct
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import uproot
from isal import isal_zlib
from numpy.typing import NDArray

from polon.events.sources import Source

# Inflated bytes of one branch in one task. Real files stay below a hundredth of this.
MAX_INFLATED_BYTES = 1 << 30

_KEY_START = struct.Struct(">i2xi4xh")  # bytes on disk, bytes inflated, length of the key
_KEY_END = struct.Struct(">iix")  # entries, end of the entries' bytes
_BLOCK_HEADER = 9


class UnusualBasketError(Exception):
    """The basket may be valid, but only uproot can decode it."""


@dataclass(frozen=True)
class BasketTable:
    """Where the baskets of one branch are. Basket i holds ``entries[i]:entries[i + 1]``."""

    dtype: np.dtype[Any]
    header_bytes: int | None  # before each list; None for one number per event
    entries: NDArray[np.int64]
    seeks: NDArray[np.int64]
    sizes: NDArray[np.int64]

    @classmethod
    def of(cls, branch: Any) -> "BasketTable | None":
        """The table of an uproot branch, or None unless it holds numbers or lists of numbers."""
        if not isinstance(branch, uproot.TBranch):
            return None
        item, header_bytes = branch.interpretation, None
        if type(item) is uproot.AsJagged:
            item, header_bytes = item.content, item.header_bytes
        if type(item) is not uproot.AsDtype or item.from_dtype.kind not in "biuf":
            return None
        # The last basket may be embedded in the tree itself; it is left to uproot.
        count = branch.num_baskets - len(branch.embedded_baskets)
        entries = np.array(branch.entry_offsets[: count + 1], np.int64)
        if entries[0] != 0 or np.any(np.diff(entries) < 0):
            raise ValueError(f"the baskets of {branch.name} are out of order")
        seeks, sizes = (
            np.array(branch.member(name)[:count], np.int64)
            for name in ("fBasketSeek", "fBasketBytes")
        )
        return cls(item.from_dtype, header_bytes, entries, seeks, sizes)

    def covering(self, start: int, stop: int) -> "BasketTable | None":
        """The baskets that hold entries ``start:stop``, or None if some are not listed."""
        if stop > self.entries[-1]:
            return None
        first = np.searchsorted(self.entries, start, "right") - 1
        last = np.searchsorted(self.entries, stop, "left")
        return replace(
            self,
            entries=self.entries[first : last + 1],
            seeks=self.seeks[first:last],
            sizes=self.sizes[first:last],
        )


@dataclass(frozen=True)
class Lists:
    """One list per event. Item k of event i is ``items[starts[i] + k * step]``."""

    items: NDArray[Any]
    starts: NDArray[Any]
    counts: NDArray[Any]
    step: int = 1

    def at(self, rows: NDArray[Any], slots: NDArray[Any] | int) -> NDArray[Any]:
        """Item ``slots`` of events ``rows``, broadcast together, in native byte order."""
        values = self.items[self.starts.take(rows) + slots * self.step]
        return values.astype(values.dtype.newbyteorder("="), copy=False)


def read_branch(source: Source, table: BasketTable, start: int, stop: int) -> NDArray[Any] | Lists:
    """Entries ``start:stop`` of a branch. Damage raises an exception and is never decoded."""
    wanted = slice(start - table.entries[0], stop - table.entries[0])
    lengths = np.diff(table.entries).tolist()
    records = source.read_many(list(zip(table.seeks.tolist(), table.sizes.tolist(), strict=True)))
    if sum(abs(_KEY_START.unpack_from(record)[1]) for record in records) > MAX_INFLATED_BYTES:
        raise ValueError(f"baskets claim to hold more than {MAX_INFLATED_BYTES:,} bytes")
    baskets = [_open(record, length) for record, length in zip(records, lengths, strict=True)]
    data = b"".join([content for content, _, _ in baskets])

    size = table.dtype.itemsize
    if table.header_bytes is None:
        if [len(content) for content, _, _ in baskets] != [size * length for length in lengths]:
            raise ValueError("a basket's size does not match its number of entries")
        return _items(data, table.dtype, size)[wanted]

    offsets = _offsets(baskets, lengths)[wanted.start : wanted.stop + 1]
    item_bytes = np.diff(offsets)
    item_bytes -= table.header_bytes
    outside = offsets.min() < 0 or offsets.max() > len(data)
    # Item sizes are powers of two, so masks and shifts stand in for slow divisions.
    if outside or item_bytes.min() < 0 or np.bitwise_or.reduce(item_bytes) & (size - 1):
        raise ValueError("a basket's table of entries is inconsistent")
    item_bytes >>= size.bit_length() - 1
    # The headers misalign the values, so the view has an item starting at every byte.
    return Lists(_items(data, table.dtype, 1), offsets[:-1] + table.header_bytes, item_bytes, size)


def _items(data: bytes, dtype: np.dtype[Any], stride: int) -> NDArray[Any]:
    count = max((len(data) - dtype.itemsize) // stride + 1, 0)
    return np.ndarray((count,), dtype, data, strides=(stride,))


def _offsets(baskets: list[tuple[memoryview, memoryview, int]], lengths: list[int]) -> NDArray[Any]:
    """Where each entry starts in the baskets' joined contents, and where the last one ends."""
    offsets = np.empty(sum(lengths) + 1, np.int32)
    entry = position = 0
    for (content, table, key_length), length in zip(baskets, lengths, strict=True):
        if len(table) == 0:
            raise UnusualBasketError
        stored = np.frombuffer(table, ">i4", length, offset=4)  # after the table's own length
        if length and stored[0] != key_length:
            raise ValueError("a basket's first entry is misplaced")
        np.add(stored, position - key_length, out=offsets[entry : entry + length])
        entry, position = entry + length, position + len(content)
    offsets[-1] = position
    return offsets


def _open(record: bytes, expected_entries: int) -> tuple[memoryview, memoryview, int]:
    """A basket's entries, its table of entries, and the key length that the table counts in."""
    stored_bytes, inflated_bytes, key_length = _KEY_START.unpack_from(record)
    if stored_bytes != len(record) or not _KEY_START.size + _KEY_END.size <= key_length:
        raise ValueError("a basket's key does not match the tree's index")
    entries, end = _KEY_END.unpack_from(record, key_length - _KEY_END.size)
    border = end - key_length
    if entries != expected_entries or not 0 <= border <= inflated_bytes:
        raise ValueError("a basket's key does not match the tree's index")
    payload = memoryview(record)[key_length:]
    if len(payload) != inflated_bytes:
        payload = memoryview(inflate(payload, inflated_bytes))
    return payload[:border], payload[border:], key_length


def inflate(payload: memoryview, size: int) -> bytes:
    """Undo ROOT's block compression, verifying each zlib block's checksum."""
    blocks = []
    while size > 0:
        if payload[:2] != b"ZL":
            return _inflate_with_uproot(payload, size, blocks)
        end = _BLOCK_HEADER + int.from_bytes(payload[3:6], "little")
        block_size = int.from_bytes(payload[6:9], "little")
        if not 0 < block_size <= size:
            raise ValueError("a compressed block has an impossible size")
        blocks.append(isal_zlib.decompress(payload[_BLOCK_HEADER:end], bufsize=block_size))
        if len(blocks[-1]) != block_size:
            raise ValueError("a compressed block has the wrong size")
        payload, size = payload[end:], size - block_size
    return b"".join(blocks)


def _inflate_with_uproot(payload, size, blocks):
    raise UnusualBasketError
