"""Running the tasks of many files, so that each file counts whole and once, or not at all."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from polon._errors import DownloadError, InputError, PolonError
from polon._in_order import in_order
from polon._progress import Notices, progress_bar
from polon.events.counts import Counts, run_task, tasks_of
from polon.events.files.manifests import FileEntry
from polon.events.files.sources import is_url
from polon.events.opening import Contents, FileToDownload, OpenedFile, common_kind, open_file
from polon.events.remote.schemes import web_server_of
from polon.events.remote.waiting import BusyError, OnBusy, refuse_to_wait
from polon.events.request import Recipe, Request
from polon.events.resume import FinishedFiles
from polon.events.selections import RequestError
from polon.events.whole_files import FILES_AT_A_TIME, Disk, count_download

# Tasks handed out ahead of the oldest unfinished one. It bounds the results held in memory.
_MAX_PENDING = 1024
_MAX_PENDING_BYTES = 100_000_000

File = OpenedFile | FileToDownload


@dataclass
class Runner:
    """One run over files.

    ``limiting`` holds the web servers that are taken to limit requests. Their files are downloaded
    whole, and they are waited for. Any other server joins them when it first says that it is busy.
    """

    request: Request
    executor: Executor | None
    cache: Path
    disk: Disk
    finished: FinishedFiles | None
    limiting: set[str | None]
    skip_failed: bool
    notices: Notices
    contents: dict[FileEntry, Contents] = field(default_factory=dict)
    skipped: dict[FileEntry, PolonError] = field(default_factory=dict)
    saved: dict[FileEntry, Counts] = field(default_factory=dict)

    def run(self, entries: Sequence[FileEntry]) -> Counts:
        """The sum over files. Adding in a fixed order makes it the same for any executor."""
        files = self._open_all(entries)
        self._look_ahead(files)
        total = None
        for counts in self._count_all(files):
            if total is None:
                total = counts
            else:
                total.add(counts)
        if total is None:
            first = next(iter(self.skipped.values()))
            raise type(first)(f"No file could be read. The first failure: {first}") from first
        return total

    def _open_all(self, entries: Sequence[FileEntry]) -> list[File]:
        files, todo = [], deque(entries)
        with progress_bar(len(todo), "opening", show=self.notices.show, unit=" files") as bar:
            while todo:
                calls = [self._opening(entry) for entry in todo]
                outcomes = in_order(self.executor, calls, _MAX_PENDING)
                with suppress(BusyError), closing(outcomes):
                    for outcome in outcomes:
                        if (file := self._result(todo[0], outcome)) is not None:
                            files.append(file)
                        todo.popleft()
                        bar.update()
        return files

    def _opening(self, entry: FileEntry) -> Callable[[], File]:
        # Workers may run in another folder.
        location = entry.location if is_url(entry.location) else Path(entry.location).absolute()
        return partial(
            open_file,
            entry,
            str(location),
            self.cache,
            whole=self._is_limited(entry.location),
            max_bytes=self.disk.max_bytes,
            on_busy=self._on_busy(entry.location),
        )

    def _look_ahead(self, files: list[File]) -> None:
        """Take what earlier runs counted, and refuse now whatever is known to fail later."""
        for file in files:
            if self.finished and (record := self.finished.load(file)):
                self.contents[file.entry], self.saved[file.entry] = record
            elif isinstance(file, OpenedFile):
                self.contents[file.entry] = file.contents
        common_kind(self.contents, self.request)
        for entry in self.contents:
            self._recipe(entry)

    def _count_all(self, files: list[File]) -> Iterator[Counts]:
        todo = self._planned(files)
        while todo:
            # Apart, so that no download is under way when a busy server changes the plan.
            kind, alike = next(groupby(todo, type))
            batch: list[Any] = list(alike)
            count = self._count_in_place if kind is OpenedFile else self._count_downloads
            try:
                for counts in count(batch):
                    if todo.popleft().entry not in self.skipped:
                        assert counts is not None
                        yield counts
            except BusyError:
                todo = self._planned(todo)

    def _planned(self, files: Sequence[File]) -> deque[File]:
        """The files, with those of limiting servers to be downloaded. It says what that takes."""
        todo = deque(
            FileToDownload.of(file.entry, file)
            if isinstance(file, OpenedFile)
            and self._is_limited(file.location)
            and file.size <= self.disk.max_bytes
            else file
            for file in files
        )
        missing = [f for f in todo if isinstance(f, FileToDownload) and f.entry not in self.saved]
        if missing:
            self.notices(self.disk.forecast(missing))
        return todo

    def _count_in_place(self, files: list[OpenedFile]) -> Iterator[Counts | None]:
        calls = (
            partial(run_task, task, self._on_busy(file.location))
            for file in files
            if file.entry not in self.saved
            for task in tasks_of(file, self._recipe(file.entry))
        )
        size = Counts.empty(self._recipe(files[0].entry)).bins.nbytes
        pending = max(min(_MAX_PENDING, _MAX_PENDING_BYTES // size), 8)
        events = sum(file.ntuple.entries for file in files)
        with (
            progress_bar(events, "selecting", show=self.notices.show, unit=" events") as bar,
            closing(in_order(self.executor, calls, pending)) as outcomes,
        ):
            for file in files:
                if file.entry in self.saved:
                    bar.update(file.ntuple.entries)
                    yield self.saved[file.entry]
                    continue
                counts = Counts.empty(self._recipe(file.entry))
                for start, stop in file.ntuple.ranges:
                    if (part := self._result(file.entry, next(outcomes))) is not None:
                        counts.add(part)
                    bar.update(stop - start)
                if self.finished and file.entry not in self.skipped:
                    self.finished.save(file, file.contents, counts)
                yield counts

    def _count_downloads(self, files: list[FileToDownload]) -> Iterator[Counts | None]:
        missing = [file for file in files if file.entry not in self.saved]
        sizes = [file.size for file in missing]
        is_near = self.executor is None or isinstance(self.executor, ThreadPoolExecutor)
        with progress_bar(sum(sizes), "downloading", show=self.notices.show, unit="B") as bar:
            shared = self.request, self.disk, self.finished, bar.update if is_near else None
            calls = (partial(count_download, file, *shared, self.notices) for file in missing)
            outcomes = in_order(self.executor, calls, FILES_AT_A_TIME, sizes, self.disk.max_bytes)
            with closing(outcomes):
                for file in files:
                    counts = self.saved.get(file.entry)
                    if counts is None and (record := self._result(file.entry, next(outcomes))):
                        self.contents[file.entry], counts = record
                        common_kind(self.contents, self.request)
                        if not is_near:  # so the worker has neither this bar nor, maybe, this cache
                            bar.update(file.size)
                            if self.finished:
                                self.finished.save(file, *record)
                    yield counts

    def _recipe(self, entry: FileEntry) -> Recipe:
        file = self.contents[entry]
        return self.request.recipe(entry.shown, file.release, self.request.kind_of(file.kind))

    def _is_limited(self, location: str) -> bool:
        return web_server_of(location) in self.limiting

    def _on_busy(self, location: str) -> OnBusy:
        return self.notices if self._is_limited(location) else refuse_to_wait

    def _result(self, entry: FileEntry, outcome: Callable[[], Any]) -> Any:
        """What a call gave, or None if its file is skipped."""
        if entry in self.skipped:
            return None
        try:
            return outcome()
        except BusyError as error:
            self.limiting.add(web_server_of(entry.location))
            self.notices(str(error))
            raise
        except (InputError, DownloadError) as error:
            if not self.skip_failed or isinstance(error, RequestError):
                raise
            self.skipped[entry] = error
            return None
        except PolonError:
            raise
        except CancelledError as error:
            raise PolonError(
                f"The work on {entry.shown} was cancelled: the executor or the scheduler has "
                "stopped. Start it and run again."
            ) from error
        except Exception as error:
            if self.executor is None:
                raise
            remedy = "Check that the workers are alive and have this version of polon."
            if "pickle" in f"{type(error).__name__} {error}".lower():
                remedy = "Other processes need cuts defined by `def` at the top of a module."
            raise PolonError(
                f"A worker failed on {entry.shown} with {type(error).__name__}: {error}. {remedy}"
            ) from error
