"""Running calls on an executor a little ahead of need, and taking their results in order."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from itertools import repeat
from typing import Any


def in_order(
    executor: Executor | None,
    calls: Iterable[Callable[[], Any]],
    max_calls: int,
    sizes: Iterable[int] | None = None,
    max_size: float = math.inf,
) -> Generator[Callable[[], Any]]:
    """For each call, a function that gives its result. Closing cancels the calls still waiting.

    At most ``max_calls`` are handed out and not yet taken, with ``sizes`` that add up to at most
    ``max_size``.
    """
    if executor is None:
        yield from calls
        return
    pending: deque[tuple[Future[Any], int]] = deque()
    held = 0
    try:
        for call, size in zip(calls, repeat(0) if sizes is None else sizes, strict=False):
            while pending and (len(pending) >= max_calls or held + size > max_size):
                future, freed = pending.popleft()
                yield future.result
                held -= freed
            pending.append((_submit(executor, call), size))
            held += size
        while pending:
            yield pending.popleft()[0].result
    finally:
        for future, _ in pending:
            future.cancel()


def _submit(executor: Executor, call: Callable[[], Any]) -> Future[Any]:
    """An executor that is broken or shut down fails here; that is reported like any failure."""
    try:
        return executor.submit(call)
    except Exception as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed
