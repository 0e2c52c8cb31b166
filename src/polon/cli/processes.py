"""Worker processes that leave Ctrl-C to the command, which then stops them at once."""

import multiprocessing
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from polon.events import executors


@contextmanager
def open_processes(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    with executors.open_executor(workers, scheduler, processes=True) as executor:
        is_main = threading.current_thread() is threading.main_thread()
        if not (is_main and workers and isinstance(executor, ProcessPoolExecutor)):
            yield executor
            return
        others = set(multiprocessing.active_children())
        # A terminal sends Ctrl-C to every worker, and each would print a traceback. Those that
        # start while it is ignored go on ignoring it.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            for _ in range(workers):
                executor.submit(int)
        finally:
            signal.signal(signal.SIGINT, handler)
        try:
            yield executor
        except KeyboardInterrupt:
            executor.shutdown(wait=False, cancel_futures=True)
            time.sleep(0.2)  # Python 3.11 fails on cancelled tasks that the pool has yet to drop
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise
