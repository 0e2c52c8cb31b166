"""An HTTP server on loopback that serves a folder and misbehaves on request."""

import math
import re
import threading
from collections import Counter, deque
from contextlib import contextmanager, suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

ERROR_PAGES = {
    "web page": b"\n<!DOCTYPE html><html><body>" + b"Please try later. " * 200 + b"</body></html>",
    "apology": b"The storage is not available",
}


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def handle(self):
        with suppress(ConnectionError):  # a client may hang up once it has what it needs
            super().handle()

    def do_GET(self):
        server = self.server
        with server.lock:
            fault = server.faults.popleft() if server.faults else server.always
            server.ranges_asked.append(self.headers.get("Range"))
            wait = server.limit(server.clock)
            server.refused += wait is not None
        if wait is not None:
            return self.answer(server.refusal, **self.retry_after(wait))
        name = self.path.split("?")[0].lstrip("/")
        path = server.folder / name
        if name.startswith("moved/"):
            return self.answer(302, Location=f"/{name.removeprefix('moved/')}")
        if fault == "loop":
            return self.answer(302, Location=self.path)
        if fault == "busy":
            return self.answer(429, **{"Retry-After": "7"})
        if fault == "hang up":
            self.close_connection = True
            return None
        if server.range_refusal and "Range" in self.headers:
            return self.answer(server.range_refusal, **self.retry_after(server.range_wait))
        if fault in ERROR_PAGES:
            return self.answer(200, ERROR_PAGES[fault], len(ERROR_PAGES[fault]))
        if isinstance(fault, int) or not path.is_file():
            return self.answer(fault if isinstance(fault, int) else 404)

        body, status, headers = path.read_bytes(), 200, {}
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if asked and server.serves_ranges:
            start, stop = int(asked[1]), min(int(asked[2]) + 1, len(body))
            headers["Content-Range"] = f"bytes {start}-{stop - 1}/{len(body)}"
            body, status = body[start:stop], 206
        if fault == "wrong bytes":
            middle = len(body) // 2
            body = body[:middle] + bytes([body[middle] ^ 0xFF]) + body[middle + 1 :]
        sent = len(body) // 2 if fault == "drop" else len(body)
        self.close_connection = fault == "drop"
        return self.answer(status, body, sent, **headers)

    def retry_after(self, wait):
        wait = math.ceil(wait)
        told = {"seconds": wait, "date": self.date_time_string(self.server.clock + wait + 1)}
        return {"Retry-After": told[self.server.retry_after]} if self.server.retry_after else {}

    def date_time_string(self, timestamp=None):
        return formatdate(self.server.clock if timestamp is None else timestamp, usegmt=True)

    def answer(self, status, body=b"", sent=0, **headers):
        with self.server.lock:
            self.server.bytes_sent += sent
        self.send_response(status)
        if status == 200 and not self.server.tells_length:
            self.close_connection = True
        else:
            headers["Content-Length"] = len(body)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[:sent])


def fixed_window(requests, seconds):
    """A limit takes the time of a request, and gives None or else the seconds to wait."""
    used = Counter()

    def limit(now):
        used[now // seconds] += 1
        return seconds - now % seconds if used[now // seconds] > requests else None

    return limit


def sliding_window(requests, seconds):
    """Refused requests count too, so a client that keeps asking stays out."""
    times = []

    def limit(now):
        times.append(now)
        return seconds if sum(time > now - seconds for time in times) > requests else None

    return limit


def token_bucket(requests, seconds):
    tokens, last = requests, 0.0

    def limit(now):
        nonlocal tokens, last
        tokens, last = min(tokens + (now - last) * requests / seconds, requests), now
        if tokens < 1:
            return (1 - tokens) * seconds / requests
        tokens -= 1
        return None

    return limit


@contextmanager
def serve(folder, port=0):
    """Each request takes the next of ``server.faults``, or else ``server.always``.

    A fault is None, an HTTP status, "busy", "drop", "hang up", "wrong bytes", "loop", or one of
    ``ERROR_PAGES``. With ``server.range_refusal``, any request with a range gets that status.
    Before that, ``server.limit`` may refuse it, with the status ``server.refusal`` and a
    Retry-After in ``server.retry_after``: "seconds", "date" or None. Time is ``server.clock``,
    which only a test moves.
    """
    with ThreadingHTTPServer(("127.0.0.1", port), _Handler) as server:
        server.folder, server.url = folder, f"http://127.0.0.1:{server.server_port}"
        server.faults, server.always, server.serves_ranges = deque(), None, True
        server.lock, server.ranges_asked, server.bytes_sent = threading.Lock(), [], 0
        server.limit, server.refusal, server.retry_after = lambda now: None, 429, None
        server.range_refusal, server.range_wait, server.tells_length = None, 1, True
        server.clock, server.refused = 0.0, 0
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
