"""The unit of work for a file that is downloaded: get it, count its events, and delete it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from polon.events.counts import Counts, run_task, tasks_of
from polon.events.files.sources import LocalFile
from polon.events.opening import Contents, FileToDownload, inspected
from polon.events.remote.downloads import in_words, temporary_copy
from polon.events.remote.schemes import open_source
from polon.events.remote.waiting import OnBusy
from polon.events.request import Request
from polon.events.resume import FinishedFiles

# One file is selected while the next arrives. More would only share the connection, and fill the
# disk and a server's quota.
FILES_AT_A_TIME = 2


@dataclass(frozen=True)
class Disk:
    """Where downloads wait to be counted, and how many bytes of them may be there at a time.

    In the ``cache`` an interrupted download can go on later; with None, a temporary folder is used.
    """

    cache: Path | None
    max_bytes: float
    keeps_failed: bool

    def forecast(self, files: Sequence[FileToDownload]) -> str:
        sizes = sorted(file.size for file in files)
        most = min(sum(sizes[-FILES_AT_A_TIME:]), self.max_bytes)
        return (
            f"Downloading {len(sizes)} file{'' if len(sizes) == 1 else 's'}, "
            f"{in_words(sum(sizes))}, with at most {in_words(most)} at a time in "
            f"{self.cache or 'a temporary folder'}. Each is deleted once it is counted."
        )


def count_download(
    file: FileToDownload,
    request: Request,
    disk: Disk,
    finished: FinishedFiles | None,
    advance: Callable[[int], object] | None,
    on_busy: OnBusy,
) -> tuple[Contents, Counts]:
    """It runs on one worker from start to end, so the workers need share no disk."""
    entry = file.entry
    with ExitStack() as stack:
        with open_source(entry.location, on_busy=on_busy, whole=True, size=file.size) as remote:
            path = stack.enter_context(
                temporary_copy(remote, entry, disk.cache, disk.keeps_failed, advance)
            )
        with LocalFile(str(path), remote.name) as source:
            copy = inspected(entry, str(path), source)
        contents = copy.contents
        recipe = request.recipe(remote.name, contents.release, request.kind_of(contents.kind))
        counts = Counts.empty(recipe)
        for task in tasks_of(copy, recipe):
            counts.add(run_task(task))
        # Before the copy goes, and without waiting for earlier files: a kill then loses neither.
        if finished:
            finished.save(FileToDownload.of(entry, remote), contents, counts)
    return contents, counts
