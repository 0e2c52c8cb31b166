"""Waiting for a busy server, and when to stop."""

import threading
from collections.abc import Callable

from polon._errors import DownloadError

OnBusy = Callable[[str], object]
"""Called with the news before each wait for a busy server. It may raise instead."""

_this_thread = threading.local()


class BusyError(DownloadError):
    """A server limits requests, so its files are better downloaded whole than read in parts."""


def wait_quietly(news: str) -> None:
    pass


def refuse_to_wait(news: str) -> None:
    raise BusyError(news)


def work_until(ended: threading.Event) -> None:
    """Tie this thread to the run that will set ``ended``, on a failure or on Ctrl-C too."""
    _this_thread.ended = ended


def end_of_run() -> threading.Event:
    """The event of this thread's run. A thread cannot be killed, so one that waits looks at it."""
    return getattr(_this_thread, "ended", None) or threading.Event()
