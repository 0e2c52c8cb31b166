"""Seeded toys in blocks, so that results do not depend on where or in what order they run."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from polon._arrays import Floats
from polon._blas import single_blas_thread
from polon._errors import InputError, PolonError
from polon._progress import progress_bar

Experiment = Callable[[np.random.Generator, int], Floats]
"""Runs this many toys and returns a row for each."""

# Counts in a block of batched toys. It sets their random streams, so a change moves results.
BLOCK_ELEMENTS = 60_000
# Every task carries the whole problem to its worker, so blocks are joined into at most this many.
_MOST_TASKS = 64


def checked_executor(executor: object) -> Executor | None:
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"{executor!r} is not a concurrent.futures executor. For a Dask client, give "
            "client.get_executor()."
        )
    return executor


def run_toys(
    experiment: Experiment,
    *,
    toys: int,
    block: int,
    seed: int,
    executor: Executor | None = None,
    progress: bool = False,
) -> Floats:
    """The rows of all toys. Each block of toys has its own random stream."""
    executor = able_to_run(experiment, executor)
    starts = range(0, toys, block)
    tasks = len(starts) if executor is None else min(len(starts), _MOST_TASKS)
    ends = np.linspace(0, len(starts), tasks + 1).round().astype(int).tolist()
    shares = [starts[first:last] for first, last in pairwise(ends)]
    with progress_bar(toys, "Toys", show=progress, unit="toy") as bar:
        if executor is None:
            results = []
            for share in shares:
                results.append(_run_blocks(experiment, share, toys, seed))
                bar.update(len(results[-1]))
            return np.concatenate(results)
        futures = [executor.submit(_run_blocks, experiment, share, toys, seed) for share in shares]
        try:
            with naming_failed_workers("running toys"):
                for future in as_completed(futures):
                    bar.update(len(future.result()))
        finally:
            for future in futures:
                future.cancel()
        return np.concatenate([future.result() for future in futures])


def able_to_run(work: object, executor: Executor | None) -> Executor | None:
    """A process pool cannot take a lambda. Such work runs in this process, with the same result."""
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(work)
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
    return executor


@contextmanager
def naming_failed_workers(work: str) -> Iterator[None]:
    try:
        yield
    except PolonError:
        raise
    except Exception as error:
        raise PolonError(
            f"A worker failed while {work} ({type(error).__name__}: {error}). Check that it has "
            "the same version of polon, or run without workers."
        ) from error


@single_blas_thread()
def _run_blocks(experiment: Experiment, starts: range, toys: int, seed: int) -> Floats:
    return np.concatenate(
        [
            experiment(np.random.default_rng([start, seed]), min(starts.step, toys - start))
            for start in starts
        ]
    )
