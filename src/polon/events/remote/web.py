"""A file on an HTTP server, read by ranges over a connection that may fail."""

import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import urlsplit

import requests

from polon._errors import DownloadError
from polon._version import __version__
from polon.events.files.sources import HEAD_BYTES, OFFLINE_HINT, Source, shown
from polon.events.remote.waiting import OnBusy, end_of_run

# Seconds to wait before each new attempt. Any progress starts the list again.
RETRY_DELAYS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
# The same for a server that limits requests. Limits are mostly by the minute, and some count the
# refused requests too, so the last waits must each outlast a minute.
BUSY_DELAYS = (2.0, 5.0, 15.0, 30.0, 65.0, 65.0, 130.0)
_CONNECT_TIMEOUT, _READ_TIMEOUT = 5.0, 30.0
# Beyond this the user would rather be told, and run again later.
_LONGEST_RETRY_AFTER = 900.0
# 503 is how nginx, among others, says that a limit was reached.
_BUSY_STATUSES = (429, 503)
_PASSING_STATUSES = (408, 425, 500, 502, 504, *_BUSY_STATUSES)
_CONNECTIONS = 4
_BLOCK_BYTES = 1 << 16
# Ranges closer than this are asked for together: another request would cost more.
_GAP_BYTES = 4096
# A server that answered this recently and cannot be reached is worth waiting for.
_RECENT_SECONDS = 300.0
_last_answers: dict[str, float] = {}
_last_data: dict[str, float] = {}


class _PassingError(Exception):
    """A failure that another attempt may not meet."""

    def __init__(
        self, reason: str, *, unreachable: bool = False, busy: bool = False, wait: float = 0.0
    ) -> None:
        super().__init__(reason)
        self.unreachable, self.busy, self.wait = unreachable, busy, wait


@dataclass
class _Failures:
    """The attempts that have failed in a row, by cause."""

    broken: int = 0
    refused: int = 0


class WebFile(Source):
    def __init__(self, url: str, on_busy: OnBusy) -> None:
        self._url, self.name, self._on_busy = url, shown(url), on_busy
        self._host, self._end_of_run = urlsplit(self.name).netloc, end_of_run()
        self._session = requests.Session()
        # Ranges count the bytes as stored, so the server must not compress them.
        self._session.headers.update(
            {"Accept-Encoding": "identity", "User-Agent": f"polon/{__version__}"}
        )
        try:
            failures = _Failures()
            while True:
                try:
                    self._probe()
                    break
                except _PassingError as error:
                    self._pause(error, failures)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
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
        with self._get(0, HEAD_BYTES) as (response, first, size):
            self.serves_ranges = response.status_code == 206
            head = b""
            for block in response.iter_content(HEAD_BYTES):
                head += block
                if len(head) >= HEAD_BYTES:
                    break
            if size is None:  # only reading to the end can tell
                size = len(head) + sum(map(len, response.iter_content(_BLOCK_BYTES)))
            if first != 0 or len(head) < min(size, HEAD_BYTES):
                raise _PassingError("the server sent other bytes than those asked for")
            validators = [response.headers.get(name) for name in ("ETag", "Last-Modified")]
            self._identify(size, head[:HEAD_BYTES], validators)

    def _stream(self, start: int, stop: int) -> Iterator[bytes]:
        """Bytes ``start:stop``. After a failure it asks for those that are still missing."""
        failures = _Failures()
        while start < stop:
            try:
                with self._get(start, stop) as (response, position, size):
                    if size not in (None, self.size):
                        raise DownloadError(f"{self.name} changed while it was read; run again.")
                    if position > start:
                        raise _PassingError("the server sent other bytes than those asked for")
                    for block in response.iter_content(_BLOCK_BYTES):
                        self._wait(0)
                        _last_answers[self._host] = time.monotonic()
                        # A server that ignores ranges starts again from the top.
                        wanted = block[max(start - position, 0) : stop - position]
                        position += len(block)
                        if wanted:
                            start, failures = start + len(wanted), _Failures()
                            _last_data[self._host] = time.monotonic()
                            yield wanted
                        if position > stop:
                            break
                    if start < stop:
                        raise _PassingError("the answer ended early")
            except _PassingError as error:
                self._pause(error, failures)

    def _pause(self, error: _PassingError, failures: _Failures) -> None:
        """Wait before the next attempt, or give up: soon, if the server was never reached."""
        if error.busy:
            self._on_busy(f"{self._host} is busy or limits requests: {error}.")
        if error.wait > _LONGEST_RETRY_AFTER:
            raise DownloadError(
                f"Cannot read {self.name}: {error}, and asks for a wait of "
                f"{error.wait / 60:,.0f} minutes. Run again then. {OFFLINE_HINT}"
            ) from error
        silence = time.monotonic() - _last_answers.get(self._host, -math.inf)
        is_offline = error.unreachable and silence > _RECENT_SECONDS
        if error.busy:
            delays, remedy = BUSY_DELAYS[failures.refused :], "Run again later."
            failures.refused += 1
        else:
            delays = RETRY_DELAYS[failures.broken : 1 if is_offline else None]
            remedy = "Check the connection and run again."
            failures.broken += 1
        if not delays:
            raise DownloadError(
                f"Cannot read {self.name} after {failures.broken + failures.refused} attempts: "
                f"{error}. {remedy} {OFFLINE_HINT}"
            ) from error
        before = _last_data.get(self._host)
        self._wait(max(delays[0], error.wait))
        # A server that allows one connection refuses this one for as long as another is served.
        if error.busy and _last_data.get(self._host) != before:
            failures.refused = min(failures.refused, len(BUSY_DELAYS) // 2)

    def _wait(self, seconds: float) -> None:
        if self._end_of_run.wait(seconds):
            raise DownloadError(f"The run ended while {self.name} was read.")

    @contextmanager
    def _get(self, start: int, stop: int) -> Iterator[tuple[requests.Response, int, int | None]]:
        """The response, where in the file its body starts, and the file's size if it is told."""
        try:
            with self._session.get(
                self._url,
                headers={"Range": f"bytes={start}-{stop - 1}"},
                stream=True,
                timeout=(_CONNECT_TIMEOUT, _READ_TIMEOUT),
            ) as response:
                _last_answers[self._host] = time.monotonic()
                # Keep the bytes that came before a drop; the callers notice a short answer.
                response.raw.enforce_content_length = False
                yield response, *self._extent(response)
        except requests.exceptions.SSLError as error:
            if "CERTIFICATE" not in str(error):
                raise _PassingError("the secure connection broke") from error
            raise DownloadError(
                f"The certificate of {self.name} cannot be verified. If its authority is one you "
                f"trust, name it in REQUESTS_CA_BUNDLE. {OFFLINE_HINT}"
            ) from error
        except (requests.ConnectionError, requests.Timeout) as error:
            # A connection that was dropped or fell silent did reach a server.
            if re.search("Connection aborted|Read timed out", str(error)):
                raise _PassingError("the connection was lost") from error
            raise _PassingError("the server cannot be reached", unreachable=True) from error
        except requests.exceptions.ChunkedEncodingError as error:
            raise _PassingError("the connection was lost") from error
        except (requests.RequestException, ValueError) as error:
            reason = str(error).replace(self._url, self.name)
            raise DownloadError(f"Cannot read {self.name}: {reason} Check the address.") from error

    def _extent(self, response: requests.Response) -> tuple[int, int | None]:
        status, headers = response.status_code, response.headers
        answer = f"the server answered {status} {response.reason}"
        if status in _PASSING_STATUSES:
            raise _PassingError(answer, busy=status in _BUSY_STATUSES, wait=_retry_after(headers))
        if status == 200:
            length = "" if "Content-Encoding" in headers else headers.get("Content-Length", "")
            return 0, int(length) if length.isdecimal() else None
        if status != 206:
            raise DownloadError(
                f"Cannot read {self.name}: {answer}. Check the address. {OFFLINE_HINT}"
            )
        extent = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", headers.get("Content-Range", "").strip())
        if extent is None:
            raise _PassingError("the server did not say which bytes it sent")
        return int(extent[1]), int(extent[2])


def _retry_after(headers: Mapping[str, str]) -> float:
    """The seconds that a server asks for, as a number or a date (RFC 9110, section 10.2.3)."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
        return float(text)
    # A date counts from the server's own clock, which may differ from this one.
    then, now = parsedate_tz(text), parsedate_tz(headers.get("Date", ""))
    try:
        return mktime_tz(then) - (mktime_tz(now) if now else time.time()) if then else 0.0
    except (ValueError, OverflowError):
        return 0.0
