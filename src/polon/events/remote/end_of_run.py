"""Telling worker threads that their run has ended, by a failure or by Ctrl-C.

A thread cannot be killed, so one that waits for a server must look for itself.
"""

import threading

_this_thread = threading.local()


def work_until(ended: threading.Event) -> None:
    """Tie this thread to the run that will set ``ended``."""
    _this_thread.ended = ended


def end_of_run() -> threading.Event:
    """The event of this thread's run; one that is never set, if it works for none."""
    return getattr(_this_thread, "ended", None) or threading.Event()
