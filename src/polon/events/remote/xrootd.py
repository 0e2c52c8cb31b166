"""A file on an XRootD server. The client library follows redirects and retries by itself."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from polon._errors import DownloadError, MissingExtraError
from polon.events.files.sources import HEAD_BYTES, OFFLINE_HINT, Source, shown

_OPEN_SECONDS, _READ_SECONDS = 15, 120
# A server limits the pieces of one vector read, usually to 1,024 of about 2 MB each.
_PIECES, _PIECE_BYTES = 512, 1 << 17


class XRootDFile(Source):
    def __init__(self, url: str) -> None:
        self.name = shown(url)
        try:
            from XRootD.client import File
        except ImportError as error:
            raise MissingExtraError(
                f"Reading {self.name} needs XRootD: install polon with its [xrootd] extra, "
                "or use the file's https address."
            ) from error
        self._file = File()
        try:
            self._answer(self._file.open(url, timeout=_OPEN_SECONDS))
            status = self._answer(self._file.stat(timeout=_OPEN_SECONDS))
            head = self._read(0, min(HEAD_BYTES, status.size))
            self._identify(status.size, head, status.modtime)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._file.is_open():
            self._file.close(timeout=_OPEN_SECONDS)

    def _read(self, start: int, length: int) -> bytes:
        return self._read_many([(start, length)])[0]

    def _read_many(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """Many ranges go in one request, because each request costs a round trip."""
        split = [
            [(start + at, min(_PIECE_BYTES, length - at)) for at in range(0, length, _PIECE_BYTES)]
            for start, length in ranges
        ]
        pieces, received = [piece for parts in split for piece in parts], []
        for first in range(0, len(pieces), _PIECES):
            asked = pieces[first : first + _PIECES]
            chunks = self._answer(self._file.vector_read(asked, timeout=_READ_SECONDS)).chunks
            if [(chunk.offset, len(chunk.buffer)) for chunk in chunks] != asked:
                raise DownloadError(f"{self.name} changed while it was read; run again.")
            received += [chunk.buffer for chunk in chunks]
        buffers = iter(received)
        return [b"".join(islice(buffers, len(parts))) for parts in split]

    def _answer(self, outcome: tuple[Any, Any]) -> Any:
        status, answer = outcome
        if not status.ok:
            raise DownloadError(
                f"Cannot read {self.name}: {status.message.strip().rstrip('.')}. Check the address "
                f"and the connection. {OFFLINE_HINT}"
            )
        return answer
