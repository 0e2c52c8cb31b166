"""Byte ranges of a local or remote file. Every read of an ntuple goes through here."""

import hashlib
import io
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from polon._errors import InputError

# A ROOT file's header, with the identifier that is new each time a file is created, fits in this.
HEAD_BYTES = 512
BLOCK_BYTES = 1 << 20
OFFLINE_HINT = "`polon higgs` with no input fits the embedded spectrum and needs no network."


def is_url(location: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", location) is not None


def shown(location: str) -> str:
    """A location fit for messages and reports: a URL loses its password and its query."""
    if not is_url(location):
        return location
    return re.sub(r"://[^/]*@", "://", re.split(r"[?#]", location)[0], count=1)


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


class Source(ABC):
    """An open file. ``stamp`` changes whenever the file does.

    ``identity`` must stay the same during a run. It leaves out what a server says about the file,
    because the servers behind one address may differ in that.
    """

    name: str
    size: int
    stamp: str
    identity: str
    serves_ranges = True

    @abstractmethod
    def _read(self, start: int, length: int) -> bytes: ...

    @abstractmethod
    def close(self) -> None: ...

    def _identify(self, size: int, head: bytes, version: object) -> None:
        self.size, self.identity = size, digest(size, head)
        self.stamp = digest(self.identity, version)

    def _read_many(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        return [self._read(start, length) for start, length in ranges]

    def read_many(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """The bytes of each (start, length)."""
        if not all(0 <= start < start + length <= self.size for start, length in ranges):
            raise ValueError("its index points outside the file")
        return self._read_many(ranges)

    def blocks(self, start: int = 0) -> Iterator[bytes]:
        """The file from ``start`` to its end."""
        for position in range(start, self.size, BLOCK_BYTES):
            yield self._read(position, min(BLOCK_BYTES, self.size - position))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class LocalFile(Source):
    def __init__(self, path: str, name: str | None = None) -> None:
        self.name = name or path
        try:
            if Path(path).exists() and not Path(path).is_file():
                raise InputError(
                    f"{self.name} is not a regular file; give the path of a ROOT file."
                )
            self._file = Path(path).open("rb")  # noqa: SIM115
        except FileNotFoundError:
            raise InputError(f"{self.name} does not exist; check the path.") from None
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {self.name}: {error}.") from error
        status = os.fstat(self._file.fileno())
        # Unlike the time of modification, the time of change cannot be set back.
        times = status.st_mtime_ns, status.st_ctime_ns
        self._identify(status.st_size, self._read(0, HEAD_BYTES), times)
        self.identity = self.stamp

    def _read(self, start: int, length: int) -> bytes:
        try:
            self._file.seek(start)
            return self._file.read(length)
        except OSError as error:
            raise InputError(f"Cannot read {self.name}: {error}.") from error

    def close(self) -> None:
        self._file.close()


class SourceStream(io.RawIOBase):
    """A source as a file object, which is how uproot is given it."""

    def __init__(self, source: Source) -> None:
        self._source, self._position = source, 0

    def __repr__(self) -> str:
        return self._source.name

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = int(offset) + (0, self._position, self._source.size)[whence]
        return self._position

    def read(self, size: int = -1) -> Any:
        length = min(int(size), self._source.size - self._position)
        data = self._source.read_many([(self._position, length)])[0] if length > 0 else b""
        self._position += len(data)
        return data
