"""Where parallel work runs: on this machine's cores or on a Dask cluster."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from numbers import Integral

from polon._errors import InputError, MissingExtraError
from polon.events.remote.waiting import work_until

MAX_WORKERS = 1024
# Windows waits on at most 63 handles, of which a pool needs two itself.
_MAX_WINDOWS_PROCESSES = 61
_CONNECT_SECONDS, _FIRST_WORKER_SECONDS = 10, 60


def available_cores() -> int:
    """The cores that this process may use, which a batch system can limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def open_executor(
    workers: int | None = None, scheduler: str | None = None, *, processes: bool = False
) -> Iterator[Executor | None]:
    """An executor for a Dask ``scheduler`` or for ``workers`` local cores (default: all).

    It yields None for one worker: the caller then does the work itself. Local workers are
    threads, which are safe in any script or notebook. ``processes`` starts new interpreters
    instead, for work that holds the GIL; the calling script then needs a ``__main__`` guard.
    """
    if scheduler is not None:
        if workers is not None:
            raise InputError("Give workers or a scheduler, not both: a cluster has its own.")
        with _dask_executor(scheduler) as executor:
            yield executor
        return
    if workers is None:
        workers = available_cores()
    if not isinstance(workers, Integral) or not 1 <= workers <= MAX_WORKERS:
        raise InputError(
            f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}."
        )
    if workers == 1:
        yield None
        return
    pool: Executor
    ended = threading.Event()
    if processes:
        if sys.platform == "win32":
            workers = min(workers, _MAX_WINDOWS_PROCESSES)
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    else:
        pool = ThreadPoolExecutor(workers, "polon", work_until, (ended,))
    try:
        yield pool
    finally:
        ended.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise MissingExtraError(
            "A scheduler needs Dask: install polon with its [dask] extra."
        ) from error
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"A scheduler is an address such as tcp://HOST:8786, not {address!r}.")
    # In two steps, because a client that failed to start must be closed too, or it hangs at exit.
    client = Client.__new__(Client)
    try:
        Client.__init__(client, address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        with suppress(Exception):
            client.close()
        raise InputError(
            f"Cannot connect to a Dask scheduler at {address}: {error}. Check that one is "
            "running there; an address looks like tcp://HOST:8786."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError as error:
            raise InputError(
                f"The Dask scheduler at {address} had no worker for {_FIRST_WORKER_SECONDS} s; "
                f"start one with `dask worker {address}`."
            ) from error
        # Dask would otherwise answer a repeated call from memory, though a file may have changed.
        yield client.get_executor(pure=False)
