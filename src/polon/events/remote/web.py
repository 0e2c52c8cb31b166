"""A file on an HTTP server, read whole or by ranges over a connection that may fail."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import requests

from polon._errors import DownloadError
from polon._version import __version__
from polon.events.files.sources import HEAD_BYTES, OFFLINE_HINT, Source, shown
from polon.events.remote.answers import Answer, PassingError, RefusedError, request
from polon.events.remote.waiting import OnBusy, end_of_run

# For each kind of failure, the seconds to wait before each new attempt, and the advice after the
# last. Any progress starts the lists again.
_RETRIES = {
    "broken": ((0.25, 0.5, 1.0, 2.0, 4.0, 8.0), "Check the connection and run again."),
    # Limits are mostly by the minute, and some count the refused requests too, so the last waits
    # must each outlast a minute.
    "busy": ((2.0, 5.0, 15.0, 30.0, 65.0, 65.0, 130.0), "Run again later."),
    # As patient as cernopendata-client, which tries ten more times over 50 seconds.
    "error page": (
        (0.5, 1.0, 2.0, 4.0, 5.0, 5.0, 10.0, 10.0, 10.0, 10.0),
        "Run again later. If that fails too, open the address to see what it holds.",
    ),
}
# Beyond this the user would rather be told, and run again later.
_LONGEST_RETRY_AFTER = 900.0
_CONNECTIONS = 4
# Ranges closer than this are asked for together: another request would cost more.
_GAP_BYTES = 4096
# A server that answered this recently and cannot be reached is worth waiting for.
_RECENT_SECONDS = 300.0
_last_answers: dict[str, float] = {}
_last_data: dict[str, float] = {}


class WebFile(Source):
    """A file that is wanted ``whole`` takes one plain request, and a range only to resume.

    Some servers refuse ranges, so such a file never depends on them. The ``size`` that is expected
    helps to tell an error page from the file.
    """

    def __init__(
        self, url: str, on_busy: OnBusy, *, whole: bool = False, size: int | None = None
    ) -> None:
        self._url, self.name, self._on_busy = url, shown(url), on_busy
        self._whole, self._expected_size = whole, size
        self._host, self._end_of_run = urlsplit(self.name).netloc, end_of_run()
        # The plain request that opens a whole file is left open, for the download to go on with.
        self._first_answer: Answer | None = None
        self._first_request = ExitStack()
        self._session = requests.Session()
        # Ranges count the bytes as stored, so the server must not compress them.
        self._session.headers.update(
            {"Accept-Encoding": "identity", "User-Agent": f"polon/{__version__}"}
        )
        try:
            failures = Counter[str]()
            while True:
                try:
                    self._probe()
                    break
                except PassingError as error:
                    self._pause(error, failures)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._first_request.close()
        self._session.close()

    def blocks(self, start: int = 0) -> Iterator[bytes]:
        return self._stream(start, self.size)

    def _read(self, start: int, length: int) -> bytes:
        return b"".join(self._stream(start, start + length))

    def _read_many(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        spans: list[list[int]] = []
        span_of = []
        for start, length in ranges:
            if not spans or not 0 <= start - spans[-1][1] <= _GAP_BYTES:
                spans.append([start, start])
            spans[-1][1] = start + length
            span_of.append(len(spans) - 1)
        with ThreadPoolExecutor(_CONNECTIONS) as pool:
            data = list(pool.map(lambda span: self._read(span[0], span[1] - span[0]), spans))
        return [
            data[span][start - spans[span][0] : start - spans[span][0] + length]
            for span, (start, length) in zip(span_of, ranges, strict=True)
        ]

    def _probe(self) -> None:
        with ExitStack() as stack:
            answer = stack.enter_context(self._get(None if self._whole else (0, HEAD_BYTES)))
            head, answer = answer.peek(HEAD_BYTES)
            # If the server does not tell the size, only reading to the end can.
            size = sum(map(len, answer.blocks)) if answer.size is None else answer.size
            if answer.size is None and size < (self._expected_size or 0):
                raise PassingError(f"the answer ended after {size:,} of the bytes expected")
            if answer.start != 0 or len(head) < min(size, HEAD_BYTES):
                raise PassingError("the server sent other bytes than those asked for")
            validators = [answer.headers.get(name) for name in ("ETag", "Last-Modified")]
            self._identify(size, head[:HEAD_BYTES], validators)
            self.serves_ranges, self._expected_size = answer.is_partial, size
            if self._whole and answer.size is not None:
                self._first_answer, self._first_request = answer, stack.pop_all()

    def _stream(self, start: int, stop: int) -> Iterator[bytes]:
        """Bytes ``start:stop``. After a failure it asks for those that are still missing."""
        failures, avoids_range = Counter[str](), False
        while start < stop:
            span = None if self._whole and (start == 0 or avoids_range) else (start, stop)
            try:
                for block in self._attempt(span, start, stop):
                    start += len(block)
                    failures.clear()
                    yield block
            except (PassingError, RefusedError) as error:
                was_resuming = self._whole and span is not None
                avoids_range = self._recover(error, failures, was_resuming)

    def _attempt(self, span: tuple[int, int] | None, start: int, stop: int) -> Iterator[bytes]:
        """Bytes ``start:stop``, from one request for ``span``."""
        with self._get(span) as answer:
            if answer.size not in (None, self.size):
                raise DownloadError(f"{self.name} changed while it was read; run again.")
            if (position := answer.start) > start:
                raise PassingError("the server sent other bytes than those asked for")
            for block in answer.blocks:
                self._wait(0)
                _last_answers[self._host] = time.monotonic()
                # An answer that is not partial starts again from the top.
                wanted = block[max(start - position, 0) : stop - position]
                position += len(block)
                if wanted:
                    _last_data[self._host] = time.monotonic()
                    yield wanted
                if position > stop:
                    break
            if position < stop:
                raise PassingError("the answer ended early")

    def _recover(
        self, error: PassingError | RefusedError, failures: Counter[str], was_resuming: bool
    ) -> bool:
        """Wait for the next attempt, or give up. True if that attempt should have no range."""
        if isinstance(error, RefusedError):
            if was_resuming:
                return True
            raise error
        if was_resuming and error.wait > _LONGEST_RETRY_AFTER:
            return True
        self._pause(error, failures)
        # A busy answer does not say whether it is the range that is refused. Starting from the top
        # costs the bytes already here, so only every third attempt does it.
        return was_resuming and error.cause == "busy" and failures["busy"] % 3 == 2

    def _pause(self, error: PassingError, failures: Counter[str]) -> None:
        """Wait before the next attempt, or give up: soon, if the server was never reached."""
        if error.cause in ("busy", "error page"):
            self._on_busy(f"{self._host} is busy or limits requests: {error}.")
        if error.wait > _LONGEST_RETRY_AFTER:
            raise DownloadError(
                f"Cannot read {self.name}: {error}, and asks for a wait of "
                f"{error.wait / 60:,.0f} minutes. Run again then. {OFFLINE_HINT}"
            ) from error
        silence = time.monotonic() - _last_answers.get(self._host, -math.inf)
        is_offline = error.cause == "unreachable" and silence > _RECENT_SECONDS
        kind = "broken" if error.cause == "unreachable" else error.cause
        delays, remedy = _RETRIES[kind]
        left = delays[failures[kind] : 1 if is_offline else None]
        failures[kind] += 1
        if not left:
            raise DownloadError(
                f"Cannot read {self.name} after {failures.total()} attempts: {error}. {remedy} "
                + OFFLINE_HINT
            ) from error
        before = _last_data.get(self._host)
        self._wait(max(left[0], error.wait))
        # A server that allows one connection refuses this one for as long as another is served.
        if kind == "busy" and _last_data.get(self._host) != before:
            failures[kind] = min(failures[kind], len(delays) // 2)

    def _wait(self, seconds: float) -> None:
        if self._end_of_run.wait(seconds):
            raise DownloadError(f"The run ended while {self.name} was read.")

    @contextmanager
    def _get(self, span: tuple[int, int] | None) -> Iterator[Answer]:
        first, self._first_answer = self._first_answer, None
        if first is not None:
            with self._first_request:
                if span is None:
                    yield first
                    return
        try:
            with request(self._session, self._url, span, self._expected_size) as answer:
                _last_answers[self._host] = time.monotonic()
                yield answer
        except PassingError as error:
            if error.cause != "unreachable":
                _last_answers[self._host] = time.monotonic()
            raise
