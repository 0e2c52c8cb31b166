"""``select``: from files to a histogram and a cut flow."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from numbers import Real
from typing import Any

from polon._checks import switch
from polon._errors import InputError, memory_advice
from polon._output import PathLike
from polon._progress import Notices
from polon._version import __version__
from polon.events.binning import mass_edges, mass_histogram
from polon.events.categories import OTHER_CATEGORY
from polon.events.counts import Counts
from polon.events.executors import available_cores, open_executor
from polon.events.files.manifests import FileEntry, Manifest, load_manifest
from polon.events.files.releases import RELEASES
from polon.events.files.sources import is_url
from polon.events.inputs import expand, recognise, refuse_repeats
from polon.events.known import compare, compare_yields
from polon.events.opening import common_kind
from polon.events.origins import remarks_on, toy_luminosity_fb
from polon.events.remote.cache import cache_folder
from polon.events.remote.downloads import entries_of
from polon.events.remote.schemes import web_server_of
from polon.events.request import Request, checked_categories, checked_luminosity
from polon.events.result import (
    CutflowRow,
    InputFile,
    KnownCount,
    KnownYield,
    SelectionResult,
    SkippedFile,
)
from polon.events.resume import FinishedFiles
from polon.events.runner import Runner
from polon.events.selections import Selection, Test
from polon.events.whole_files import Disk

# Threads wait for one another at the GIL beyond the most; remote reads want at least the least.
_LEAST_REMOTE_THREADS, _MOST_THREADS = 4, 16


@memory_advice("Use fewer workers (workers=, --workers) or fewer bins.")
def select(
    files: PathLike | Iterable[PathLike] | None = None,
    *,
    dataset: PathLike | None = None,
    selection: Selection | str | None = None,
    stored_order: bool = False,
    bins: int | Sequence[float] | None = None,
    range: tuple[float, float] | None = None,
    categories: bool | Mapping[str, Test] = False,
    luminosity_fb: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    skip_failed: bool = False,
    resume: bool | None = None,
    cache_dir: PathLike | None = None,
    max_disk_gb: float | None = None,
    xrootd: bool = False,
    progress: bool = False,
) -> SelectionResult:
    """Select photon pairs from ATLAS Open Data ntuples and histogram their mass in GeV.

    Args:
        files: One or many paths, folders, patterns, or ``https://`` or ``root://`` URLs.
            Of a remote file only the branches needed are read, until its server says that it is
            busy; from then on its files are downloaded like those of a data set.
        dataset: Instead of files, the name of a data set or the path of a manifest. Files that
            :func:`fetch` has downloaded are read from the cache. Other https files are
            downloaded whole, two at a time, and each is deleted once it is counted.
        selection: A name or a :class:`Selection`. By default, that of the files' release.
        stored_order: Take the first two photons as stored for the leading and the subleading
            one, as ATLAS's tutorial does, instead of the two of highest pT.
        bins: A number of bins, or their edges. By default bins are 1 GeV wide.
        range: The mass range. By default 100-160 GeV, or 105-160 GeV for ``atlas-2020``.
        categories: True for the release's own categories, or functions like cuts by name.
            An event goes to the first that takes it, or else to ``"rest"``.
        luminosity_fb: What simulation is weighted to; by default, all data of its release.
        workers: The number of local threads; by default one per core.
        executor: Instead, any ``concurrent.futures`` executor. It is left open.
        scheduler: Instead, the address of a Dask scheduler.
        skip_failed: Leave out files that cannot be read, and record them, instead of failing.
        resume: Keep finished files' counts and unfinished downloads in the cache, and use those
            that are there. By default only for a data set. Counts made with your own functions
            are never kept.
        cache_dir: The cache; by default ``$POLON_CACHE_DIR``, or else the user's cache folder.
        max_disk_gb: The most that downloads may take at a time; by default, any two files.
            Of a larger file only the branches needed are read, in many requests.
        xrootd: Read a data set from its ``root://`` addresses.
        progress: Show progress on stderr, and say beforehand how much will be downloaded.

    Returns:
        The histogram, the cut flow and a record of the inputs.

    Raises:
        InputError: A file or an option cannot be used, or the files must not be summed.
        DownloadError: A remote file could not be read.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     toy = polon.simulate(f"{folder}/toy.root", events=5000)
        ...     result = polon.select(toy, range=(110, 150), bins=20)
        >>> result.cutflow[0].events, result.histogram.axes[0].size, result.simulated
        (5000, 20, True)
    """
    # Whatever can be checked without the files is checked before the slow work.
    if selection is not None and not isinstance(selection, Selection):
        selection = Selection(selection)
    edges = {name: mass_edges(bins, range, each.mass_range) for name, each in RELEASES.items()}
    _check_options(workers, executor, scheduler, max_disk_gb)
    stored_order, xrootd = switch(stored_order, "stored_order"), switch(xrootd, "xrootd")
    skip_failed, progress = switch(skip_failed, "skip_failed"), switch(progress, "progress")
    resume = None if resume is None else switch(resume, "resume")
    categories, luminosity_fb = checked_categories(categories), checked_luminosity(luminosity_fb)
    manifest, entries = _inputs(files, dataset, xrootd)
    request = Request(
        selection,
        edges,
        categories,
        luminosity_fb,
        stored_order,
        listed_kind=manifest.kind if manifest else None,
        listed_luminosity_fb=manifest.luminosity_fb if manifest else None,
        has_known_counts=bool(manifest and manifest.known_counts.has_any_after_cuts),
    )

    cache, resumes = cache_folder(cache_dir), dataset is not None if resume is None else resume
    finished = FinishedFiles(cache, request) if resumes and request.is_built_in else None
    max_bytes = math.inf if max_disk_gb is None else max_disk_gb * 1e9
    # Parts of files that are skipped would pile up past the bound.
    disk = Disk(cache if resumes else None, max_bytes, keeps_failed=not skip_failed)
    # Reading a data set in parts takes thousands of requests, which public servers do not allow.
    limiting = {web_server_of(entry.location) for entry in entries if dataset is not None} - {None}
    if workers is None and scheduler is None:
        is_remote = any(is_url(entry.location) for entry in entries)
        workers = min(max(available_cores(), is_remote * _LEAST_REMOTE_THREADS), _MOST_THREADS)
    with open_executor(workers, scheduler) if executor is None else nullcontext(executor) as pool:
        notices = Notices(progress)
        runner = Runner(request, pool, cache, disk, finished, limiting, skip_failed, notices)
        counts = runner.run(entries)
    if runner.saved:
        notices(
            f"Resumed: {len(runner.saved)} of {len(entries)} files were counted by an earlier "
            "run (--no-resume reads them again)."
        )

    warnings = []
    if resume and not finished:
        warnings.append("A run with your own functions cannot be resumed: they may change.")
    if finished and finished.write_error:
        warnings.append(finished.write_error)
    return _result(counts, runner, entries, manifest, warnings)


def _check_options(workers: Any, executor: Any, scheduler: Any, max_disk_gb: Any) -> None:
    if sum(option is not None for option in (workers, executor, scheduler)) > 1:
        raise InputError("Give only one of workers, executor and scheduler.")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    is_number = isinstance(max_disk_gb, Real) and not isinstance(max_disk_gb, bool)
    if max_disk_gb is not None and not (is_number and max_disk_gb >= 0):
        raise InputError(
            f"The disk for downloads must be a number of GB, zero or more, not {max_disk_gb!r}."
        )


def _inputs(files: Any, dataset: Any, xrootd: bool) -> tuple[Manifest | None, list[FileEntry]]:
    if (files is None) == (dataset is None):
        raise InputError("Give either ROOT files or a data set (--dataset; see `polon fetch`).")
    manifest: Manifest | None
    if dataset is not None:
        manifest = load_manifest(dataset)
        entries = entries_of(manifest, xrootd)
    elif xrootd:
        raise InputError("--xrootd applies to a data set; give files as root:// URLs instead.")
    else:
        manifest, entries = recognise(expand(files))
    refuse_repeats(entries)
    return manifest, entries


def _result(
    counts: Counts,
    runner: Runner,
    entries: list[FileEntry],
    manifest: Manifest | None,
    warnings: list[str],
) -> SelectionResult:
    files = {entry: runner.contents[entry] for entry in entries if entry not in runner.skipped}
    kind, first = common_kind(runner.contents, runner.request) or "data", next(iter(files))
    recipe = runner.request.recipe(first.shown, files[first].release, kind)
    warnings = remarks_on(files, kind) + warnings
    weighted = kind == "simulation"

    def histogram(sums: Any) -> Any:
        return mass_histogram(recipe.edges, *(sums[1:] if weighted else sums[:1]))

    skipped = [SkippedFile(e.shown, str(error)) for e, error in runner.skipped.items()]
    warnings += [f"Skipped {file.location}: {file.reason}" for file in skipped]
    if not counts.bins[0, :, 1:-1].any():
        warnings.append("The histogram is empty: no selected event lies in its range.")
    luminosity_fb = recipe.luminosity_fb
    known_counts: list[KnownCount] = []
    known_yields: list[KnownYield] = []
    if manifest:
        known_counts, remarks = compare(manifest.known_counts, recipe, counts)
        known_yields, on_yields = compare_yields(manifest, recipe, counts)
        warnings += [*remarks, *on_yields, *manifest.notes]
        if not weighted and not skipped:  # part of a data set has an unknown luminosity
            luminosity_fb = manifest.luminosity_fb
    luminosity_fb = luminosity_fb or toy_luminosity_fb(files)

    rows = zip(("all", *recipe.selection.cuts), *counts.cutflow[:2].tolist(), strict=True)
    names = [*recipe.categories, OTHER_CATEGORY] if recipe.categories else []
    return SelectionResult(
        histogram=histogram(counts.bins.sum(axis=1)),
        cutflow=tuple(CutflowRow(name, int(n), w if weighted else None) for name, n, w in rows),
        categories={name: histogram(counts.bins[:, i]) for i, name in enumerate(names)},
        warnings=tuple(warnings),
        simulated=kind != "data",
        weighted=weighted,
        luminosity_fb=luminosity_fb,
        release=recipe.selection.name,
        selection=recipe.selection._describe() | {"stored_order": recipe.stored_order},
        dataset=manifest.credit if manifest else None,
        inputs=tuple(
            InputFile(entry.shown, file.size, file.entries, file.uuid)
            for entry, file in files.items()
        ),
        skipped=tuple(skipped),
        known_counts=tuple(known_counts),
        version=__version__,
        known_yields=tuple(known_yields),
        toy=any(file.origin.toy for file in files.values()),
        resumed=len(runner.saved),
    )
