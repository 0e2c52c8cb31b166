"""Running the tasks of many files, so that each file counts whole and once, or not at all."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Executor, Future
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from polon._errors import DownloadError, InputError, PolonError
from polon._progress import progress_bar
from polon.events.counts import Counts, Recipe, Task, run_task
from polon.events.files.manifests import FileEntry
from polon.events.files.sources import is_url, shown
from polon.events.inputs import OpenedFile, open_file
from polon.events.resume import FinishedFiles
from polon.events.selections import CutError

# Tasks handed out ahead of the oldest unfinished one. It bounds the results held in memory.
_MAX_PENDING = 1024
_MAX_PENDING_BYTES = 100_000_000


@dataclass
class Runner:
    executor: Executor | None
    skip_failed: bool
    progress: bool
    skipped: dict[FileEntry, PolonError] = field(default_factory=dict)
    resumed: int = 0

    def open(self, entries: list[FileEntry], cache: Path, scratch: Path | None) -> list[OpenedFile]:
        calls = (partial(open_file, e, _absolute(e.location), cache, scratch) for e in entries)
        files = []
        with (
            progress_bar(len(entries), "opening", show=self.progress, unit=" files") as bar,
            closing(_in_order(self.executor, calls, _MAX_PENDING)) as outcomes,
        ):
            for entry, outcome in zip(entries, outcomes, strict=True):
                if (file := self._result(entry, outcome)) is not None:
                    files.append(file)
                bar.update()
        self._require_any(files)
        return files

    def count(
        self, files: list[OpenedFile], recipe: Recipe, finished: FinishedFiles | None
    ) -> Counts:
        """The sum over files. Adding in a fixed order makes it the same for any executor."""
        total = Counts.empty(recipe)
        saved = [finished.load(file) if finished else None for file in files]
        calls = (
            partial(run_task, _task(file, recipe, start, stop))
            for file, counts in zip(files, saved, strict=True)
            if counts is None
            for start, stop in file.ntuple.ranges
        )
        pending = max(min(_MAX_PENDING, _MAX_PENDING_BYTES // total.bins.nbytes), 8)
        events = sum(file.ntuple.entries for file in files)
        with (
            progress_bar(events, "selecting", show=self.progress, unit=" events") as bar,
            closing(_in_order(self.executor, calls, pending)) as outcomes,
        ):
            for file, counts in zip(files, saved, strict=True):
                if counts is not None:
                    self.resumed += 1
                    bar.update(file.ntuple.entries)
                else:
                    counts = Counts.empty(recipe)
                    for start, stop in file.ntuple.ranges:
                        if (part := self._result(file.entry, next(outcomes))) is not None:
                            counts.add(part)
                        bar.update(stop - start)
                    if file.entry in self.skipped:
                        continue
                    if finished:
                        finished.save(file, counts)
                total.add(counts)
        self._require_any([file for file in files if file.entry not in self.skipped])
        return total

    def _result(self, entry: FileEntry, outcome: Callable[[], Any]) -> Any:
        """What a call gave, or None if its file is skipped."""
        if entry in self.skipped:
            return None
        try:
            return outcome()
        except (InputError, DownloadError) as error:
            if not self.skip_failed or isinstance(error, CutError):
                raise
            self.skipped[entry] = error
            return None
        except PolonError:
            raise
        except CancelledError as error:
            raise PolonError(
                f"The work on {shown(entry.location)} was cancelled: the executor or the scheduler "
                "has stopped. Start it and run again."
            ) from error
        except Exception as error:
            if self.executor is None:
                raise
            remedy = "Check that the workers are alive and have this version of polon."
            if "pickle" in f"{type(error).__name__} {error}".lower():
                remedy = "Other processes need cuts defined by `def` at the top of a module."
            raise PolonError(
                f"A worker failed on {shown(entry.location)} with {type(error).__name__}: "
                f"{error}. {remedy}"
            ) from error

    def _require_any(self, files: list[OpenedFile]) -> None:
        if not files:
            first = next(iter(self.skipped.values()))
            raise type(first)(f"No file could be read. The first failure: {first}") from first


def _absolute(location: str) -> str:
    """Workers may run in another folder."""
    return location if is_url(location) else str(Path(location).absolute())


def _task(file: OpenedFile, recipe: Recipe, start: int, stop: int) -> Task:
    covering = {name: table.covering(start, stop) for name, table in file.ntuple.tables.items()}
    tables = {name: table for name, table in covering.items() if table is not None}
    return Task(recipe, file.entry, file.location, file.label, file.identity, tables, start, stop)


def _in_order(
    executor: Executor | None, calls: Iterable[Callable[[], Any]], limit: int
) -> Generator[Callable[[], Any]]:
    """For each call, a function that gives its result. Closing cancels the calls still waiting."""
    if executor is None:
        yield from calls
        return
    pending: deque[Future[Any]] = deque()
    try:
        for call in calls:
            pending.append(_submit(executor, call))
            if len(pending) >= limit:
                yield pending.popleft().result
        while pending:
            yield pending.popleft().result
    finally:
        for future in pending:
            future.cancel()


def _submit(executor: Executor, call: Callable[[], Any]) -> Future[Any]:
    """An executor that is broken or shut down fails here; that is reported like any failure."""
    try:
        return executor.submit(call)
    except Exception as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed
