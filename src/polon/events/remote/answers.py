"""One HTTP request for a file: the bytes that it gives, or what went wrong."""

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from email.utils import mktime_tz, parsedate_tz
from itertools import chain
from typing import Literal

import requests

from polon._errors import DownloadError
from polon.events.files.sources import OFFLINE_HINT, shown

_CONNECT_TIMEOUT, _READ_TIMEOUT = 5.0, 30.0
# 503 is how nginx, among others, says that a limit was reached.
_BUSY_STATUSES = (429, 503)
_PASSING_STATUSES = (408, 425, 500, 502, 504)
_BLOCK_BYTES = 1 << 16
# CERN's error page has 3,846 bytes, and the smallest ATLAS ntuple about ten million.
_LARGEST_ERROR_TEXT = 1 << 16

Cause = Literal["broken", "unreachable", "busy", "error page"]


class PassingError(Exception):
    """A failure that another attempt may not meet. The server may ask for a ``wait`` before it."""

    def __init__(self, reason: str, cause: Cause = "broken", wait: float = 0.0) -> None:
        super().__init__(reason)
        self.cause, self.wait = cause, wait


class RefusedError(DownloadError):
    """The server's answer says that the same request would fail again."""


@dataclass(frozen=True)
class Answer:
    """The bytes of a file from ``start`` on. ``size`` is the file's, if the server tells it."""

    blocks: Iterator[bytes]
    start: int
    size: int | None
    is_partial: bool
    headers: Mapping[str, str]

    def peek(self, length: int) -> "tuple[bytes, Answer]":
        """At least the first ``length`` bytes, if so many come, and an answer that has them too."""
        head = b""
        while len(head) < length and (block := next(self.blocks, b"")):
            head += block
        return head, replace(self, blocks=chain([head], self.blocks))


@contextmanager
def request(
    session: requests.Session, url: str, span: tuple[int, int] | None, expected_size: int | None
) -> Iterator[Answer]:
    """Ask for the bytes ``span``, or with no Range header for the whole file."""
    name = shown(url)
    try:
        with session.get(
            url,
            headers={"Range": f"bytes={span[0]}-{span[1] - 1}"} if span else {},
            stream=True,
            timeout=(_CONNECT_TIMEOUT, _READ_TIMEOUT),
        ) as response:
            # Keep the bytes that came before a drop; the callers notice a short answer.
            response.raw.enforce_content_length = False
            yield _unless_error_page(_answer_in(response, name), expected_size)
    except requests.exceptions.SSLError as error:
        if "CERTIFICATE" not in str(error):
            raise PassingError("the secure connection broke") from error
        raise DownloadError(
            f"The certificate of {name} cannot be verified. If its authority is one you trust, "
            f"name it in REQUESTS_CA_BUNDLE. {OFFLINE_HINT}"
        ) from error
    except (requests.ConnectionError, requests.Timeout) as error:
        # A connection that was dropped or fell silent did reach a server.
        if re.search("Connection aborted|Read timed out", str(error)):
            raise PassingError("the connection was lost") from error
        raise PassingError("the server cannot be reached", "unreachable") from error
    except requests.exceptions.ChunkedEncodingError as error:
        raise PassingError("the connection was lost") from error
    except (requests.RequestException, ValueError) as error:
        reason = str(error).replace(url, name)
        raise DownloadError(f"Cannot read {name}: {reason} Check the address.") from error


def _answer_in(response: requests.Response, name: str) -> Answer:
    status, headers = response.status_code, response.headers
    said, blocks = (
        f"the server answered {status} {response.reason}",
        response.iter_content(_BLOCK_BYTES),
    )
    if status in _BUSY_STATUSES + _PASSING_STATUSES:
        raise PassingError(
            said, "busy" if status in _BUSY_STATUSES else "broken", retry_after(headers)
        )
    if status == 200:
        length = "" if "Content-Encoding" in headers else headers.get("Content-Length", "")
        return Answer(blocks, 0, int(length) if length.isdecimal() else None, False, headers)
    if status != 206:
        raise RefusedError(f"Cannot read {name}: {said}. Check the address. {OFFLINE_HINT}")
    extent = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", headers.get("Content-Range", "").strip())
    if extent is None:
        raise PassingError("the server did not say which bytes it sent")
    return Answer(blocks, int(extent[1]), int(extent[2]), True, headers)


def _unless_error_page(answer: Answer, expected_size: int | None) -> Answer:
    """A server under load may send a page of apology, and call that a success.

    An answer of another size than the file's is such a page if it is HTML, or if it is small. A
    ROOT file never is: that one is simply another file.
    """
    if expected_size is not None and answer.size == expected_size:
        return answer
    head, answer = answer.peek(1 if answer.size else _LARGEST_ERROR_TEXT + 1)
    size = len(head) if answer.size is None else answer.size
    if head.startswith(b"root") or size == expected_size:
        return answer
    is_html = re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|h1)", head, re.IGNORECASE)
    is_small = expected_size is not None and size <= _LARGEST_ERROR_TEXT
    if is_html or is_small:
        what = "a web page" if is_html else f"{size:,} bytes"
        whole = "the file" if expected_size is None else f"the file's {expected_size:,} bytes"
        raise PassingError(
            f"the server sent {what} in place of {whole}", "error page", retry_after(answer.headers)
        )
    return answer


def retry_after(headers: Mapping[str, str]) -> float:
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
