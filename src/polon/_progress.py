"""Progress bars and notices on stderr, shown only when the caller asks."""

import sys
from functools import cache
from threading import RLock
from typing import Any


def progress_bar(total: float | None, description: str, *, show: bool, unit: str = "it") -> Any:
    """A tqdm bar to use as a context manager. It appears only once a run has taken a second."""
    return _bar_class(show)(
        total=total,
        desc=description,
        unit=unit,
        unit_scale=total is None or total >= 10_000,  # else 10 toys would show as 10.0
        disable=not show,
        delay=1.0,
        leave=False,
    )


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
