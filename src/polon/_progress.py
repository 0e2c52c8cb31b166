"""Progress bars and notices on stderr, shown only when the caller asks.

Bars and counters redraw their line, which would litter a log. So only notices go to a file or pipe.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from threading import Event, RLock, Thread
from typing import Any
from weakref import WeakSet

# Seconds of silence after which a user starts to wonder.
_PATIENCE = 2.0
_bars: WeakSet[Any] = WeakSet()


def progress_bar(total: float | None, description: str, *, show: bool, unit: str = "it") -> Any:
    """A tqdm bar to use as a context manager. It appears only once a run has taken a second."""
    show = show and _is_watched()
    bar = _bar_class(show)(
        total=total,
        desc=description,
        unit=unit,
        unit_scale=unit == "B" or (total or 0) >= 10_000,  # else 10 toys would show as 10.0
        disable=not show,
        delay=1.0,
        leave=False,
    )
    if show:
        _bars.add(bar)
    return bar


@contextmanager
def elapsed_time(description: str) -> Iterator[None]:
    """Count the seconds of a long step on stderr, whenever no bar is there to show its progress."""
    if not _is_watched():
        yield
        return
    start, ended, shown = time.monotonic(), Event(), ""

    def count() -> None:
        nonlocal shown
        while not ended.wait(_PATIENCE / 2 if shown else _PATIENCE):
            # A bar is disabled once it is closed, and is first drawn by an update.
            if not any(not b.disable and b.last_print_t > b.start_t for b in _bars.copy()):
                shown = f"{description}: {time.monotonic() - start:.0f} s"
                _overprint(shown)

    counter = Thread(target=count, daemon=True)
    counter.start()
    try:
        yield
    finally:
        ended.set()
        counter.join()
        if shown:
            _overprint(" " * len(shown))


def _is_watched() -> bool:
    """Whether stderr is a terminal or a notebook's cell."""
    if type(sys.stderr).__module__.startswith(("ipykernel", "marimo")):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stderr, or it is closed
        return False


def _overprint(line: str) -> None:
    """Whatever is written next starts over this line. A closed stderr must not end the run."""
    with suppress(OSError):
        sys.stderr.write(f"\r{line}\r")
        sys.stderr.flush()


@cache
def _bar_class(show: bool) -> Any:
    from tqdm import tqdm

    # tqdm's own lock is a semaphore of the system, which a worker that is stopped would leak.
    return tqdm if show else type("Hidden", (tqdm,), {"_lock": RLock(), "monitor_interval": 0})


class Notices:
    """Call it with a line to show that above any bar, once however often it is given."""

    def __init__(self, show: bool) -> None:
        self.show = show
        self._shown: set[str] = set()

    def __call__(self, line: str) -> None:
        from tqdm import tqdm

        if self.show and line not in self._shown:
            self._shown.add(line)
            tqdm.write(line, sys.stderr)
