"""The fast path: read values straight from a TTree's inflated baskets.

Building a jagged array costs several times as much as inflating it, and most events are then
thrown away by the first cut. Here a branch stays a block of bytes with an offset for each event,
and only the values that a cut asks for are decoded.

A basket is a key (a header), then its payload in compressed blocks. The payload holds the
entries' bytes and, for lists, a table of where each entry starts.
"""

import struct
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import deflate
import numpy as np
import uproot
from numpy.typing import NDArray

from polon.events.files.sources import Source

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

    def straddling(self, ends: NDArray[np.int64]) -> NDArray[np.int64]:
        """For each entry number, the entries of the basket that it cuts in two, if any."""
        after = np.searchsorted(self.entries, ends).clip(max=len(self.entries) - 1)
        return np.where(
            self.entries[after] > ends, self.entries[after] - self.entries[after - 1], 0
        )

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
        places = self.starts.take(rows) + (slots if self.step == 1 else slots * self.step)
        # `take` is the faster, but would first copy a view whose items overlap.
        values = self.items.take(places) if self.step == 1 else self.items[places]
        return values.astype(values.dtype.newbyteorder("="), copy=False)


@cache
def _keep_freed_memory() -> None:
    """Free one large, untouched block, as any NumPy program may.

    glibc then keeps up to twice that much freed memory for reuse (see M_MMAP_THRESHOLD in
    mallopt(3)). Otherwise every task faults its buffers in anew, which takes a fifth of the run.
    """
    np.empty(33_000_000, np.uint8)


class _Key(NamedTuple):
    length: int
    content_bytes: int  # of the entries, which the table follows
    inflated_bytes: int


def read_branch(source: Source, table: BasketTable, start: int, stop: int) -> NDArray[Any] | Lists:
    """Entries ``start:stop`` of a branch. Damage raises an exception and is never decoded."""
    _keep_freed_memory()
    lengths = np.diff(table.entries).tolist()
    records = source.read_many(list(zip(table.seeks.tolist(), table.sizes.tolist(), strict=True)))
    keys = [_read_key(record, length) for record, length in zip(records, lengths, strict=True)]
    if sum(key.inflated_bytes for key in keys) > MAX_INFLATED_BYTES:
        raise ValueError(f"its baskets claim to hold more than {MAX_INFLATED_BYTES:,} bytes")
    first, last = start - table.entries[0], stop - table.entries[0]
    size = table.dtype.itemsize

    if table.header_bytes is None:
        if [key.content_bytes for key in keys] != [size * length for length in lengths]:
            raise ValueError("a basket's size does not match its number of entries")
        return _unpack(records, keys, [0] * len(keys))[0].view(table.dtype)[first:last]

    if any(key.inflated_bytes == key.content_bytes for key in keys):
        raise UnusualBasketError  # ROOT can leave the table out, to be worked out from a counter
    if any(
        k.inflated_bytes - k.content_bytes < 4 + 4 * n for k, n in zip(keys, lengths, strict=True)
    ):
        raise ValueError("a basket's table of entries is too short")
    data, offsets = _unpack(records, keys, lengths)
    offsets = offsets[first : last + 1]
    item_bytes = np.diff(offsets)
    item_bytes -= table.header_bytes
    outside = offsets.min() < 0 or offsets.max() > len(data)
    # Item sizes are powers of two, so masks and shifts stand in for slow divisions.
    if outside or item_bytes.min() < 0 or np.bitwise_or.reduce(item_bytes) & (size - 1):
        raise ValueError("a basket's table of entries is inconsistent")
    item_bytes >>= size.bit_length() - 1
    offsets += table.header_bytes
    # The headers misalign the values, so this view has an item starting at every byte.
    items = np.ndarray((max(len(data) - size + 1, 0),), table.dtype, data, strides=(1,))
    return Lists(items, offsets[:-1], item_bytes, size)


def _read_key(record: bytes, expected_entries: int) -> _Key:
    stored_bytes, inflated_bytes, length = _KEY_START.unpack_from(record)
    if stored_bytes == len(record) >= length >= _KEY_START.size + _KEY_END.size:
        entries, end = _KEY_END.unpack_from(record, length - _KEY_END.size)
        if entries == expected_entries and 0 <= end - length <= inflated_bytes:
            return _Key(length, end - length, inflated_bytes)
    raise ValueError("a basket's key does not match the tree's index")


def _unpack(
    records: list[bytes], keys: list[_Key], lengths: list[int]
) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The baskets' entries joined, and the offset of each of ``lengths`` entries and of the end.

    Each basket is copied out and dropped before the next is inflated. Its memory is then used
    again, which is much cheaper than having the system supply new pages.
    """
    data = np.empty(sum(key.content_bytes for key in keys), np.uint8)
    offsets = np.empty(sum(lengths) + 1, np.int32)
    entry = position = 0
    for record, key, length in zip(records, keys, lengths, strict=True):
        payload = _inflate(memoryview(record)[key.length :], key.inflated_bytes)
        data.data[position : position + key.content_bytes] = payload[: key.content_bytes]
        if length:
            # The table starts with its own length, and counts from the start of the key.
            stored = np.frombuffer(payload, ">i4", length, key.content_bytes + 4)
            if stored[0] != key.length:
                raise ValueError("a basket's first entry is misplaced")
            np.add(stored, position - key.length, out=offsets[entry : entry + length])
            del stored
        del payload
        entry, position = entry + length, position + key.content_bytes
    offsets[-1] = position
    return data, offsets


def _inflate(payload: memoryview, size: int) -> memoryview:
    """Undo ROOT's block compression. Each zlib block's checksum is verified."""
    if len(payload) == size:
        return payload
    blocks = []
    while size > 0:
        end = _BLOCK_HEADER + int.from_bytes(payload[3:6], "little")
        block_size = int.from_bytes(payload[6:9], "little")
        if not 0 < block_size <= size:
            raise ValueError("a compressed block has a bad header")
        if bytes(payload[:2]) == b"ZL":
            blocks.append(deflate.zlib_decompress(payload[_BLOCK_HEADER:end], block_size))
        else:
            chunk = uproot.source.chunk.Chunk.wrap(uproot.source.chunk.Source(), payload[:end])
            inflated = uproot.compression.decompress(
                chunk, uproot.source.cursor.Cursor(0), {}, end, block_size
            )
            blocks.append(inflated.raw_data)
        if len(blocks[-1]) != block_size:
            raise ValueError("a compressed block has the wrong size")
        payload, size = payload[end:], size - block_size
    return memoryview(blocks[0] if len(blocks) == 1 else b"".join(blocks))
