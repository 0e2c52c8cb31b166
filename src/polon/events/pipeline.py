"""``select``: from files to a histogram and a cut flow."""

import math
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from numbers import Real
from pathlib import Path
from typing import Any

from polon._errors import InputError
from polon._output import PathLike
from polon._version import __version__
from polon.events.binning import mass_edges, mass_histogram
from polon.events.counts import Counts, Recipe
from polon.events.executors import available_cores, open_executor
from polon.events.files.manifests import FileEntry, Manifest, load_manifest
from polon.events.files.releases import Release
from polon.events.files.sources import is_url, shown
from polon.events.inputs import OpenedFile, common_kind, expand, recognise, refuse_repeats
from polon.events.known import compare
from polon.events.remote.cache import cache_folder
from polon.events.remote.downloads import entries_of
from polon.events.result import CutflowRow, InputFile, KnownCount, SelectionResult, SkippedFile
from polon.events.resume import FinishedFiles
from polon.events.runner import Runner
from polon.events.selections import CATEGORIES, OTHER_CATEGORY, Selection, Test

# Threads wait for one another at the GIL beyond the most; remote reads want at least the least.
_LEAST_REMOTE_THREADS, _MOST_THREADS = 4, 16


def select(
    files: PathLike | Iterable[PathLike] | None = None,
    *,
    dataset: PathLike | None = None,
    selection: Selection | str | None = None,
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
    xrootd: bool = False,
    progress: bool = False,
) -> SelectionResult:
    """Select photon pairs from ATLAS Open Data ntuples and histogram their mass in GeV.

    Args:
        files: One or many paths, folders, patterns, or ``https://`` or ``root://`` URLs.
        dataset: Instead of files, the name of a data set or the path of a manifest. Files that
            :func:`fetch` has downloaded are read from the cache; the others are streamed.
        selection: A name or a :class:`Selection`. By default, that of the files' release.
        bins: A number of bins, or their edges. By default bins are 1 GeV wide.
        range: The mass range. By default 100-160 GeV, or 105-160 GeV for ``atlas-2020``.
        categories: True for the categories of ``atlas-2020``, or functions like cuts by name.
            An event goes to the first that takes it, or else to ``"rest"``.
        luminosity_fb: What simulation is weighted to; by default, all data of its release.
        workers: The number of local threads; by default one per core.
        executor: Instead, any ``concurrent.futures`` executor. It is left open.
        scheduler: Instead, the address of a Dask scheduler.
        skip_failed: Leave out files that cannot be read, and record them, instead of failing.
        resume: Keep each finished file's counts in the cache, and use those that are there.
            By default only for a data set. Runs with your own functions never resume.
        cache_dir: The cache; by default ``$POLON_CACHE_DIR``, or else the user's cache folder.
        xrootd: Read a data set from its ``root://`` addresses.
        progress: Show progress on stderr.
    """
    # Whatever can be checked without the files is checked before the slow work.
    if selection is not None and not isinstance(selection, Selection):
        selection = Selection(selection)
    mass_edges(bins, range, (0.0, 1.0))
    _check_options(categories, luminosity_fb, workers, executor, scheduler)
    manifest, entries = _inputs(files, dataset, xrootd)
    cache, is_remote = cache_folder(cache_dir), any(is_url(e.location) for e in entries)

    with ExitStack() as stack:
        scratch = None
        if is_remote and scheduler is None:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="polon-")))
        if workers is None and scheduler is None:
            workers = min(max(available_cores(), is_remote * _LEAST_REMOTE_THREADS), _MOST_THREADS)
        if executor is None:
            executor = stack.enter_context(open_executor(workers, scheduler))
        runner = Runner(executor, skip_failed, progress)
        opened = runner.open(entries, cache, scratch)

        release = opened[0].ntuple.release
        kind, warnings = _kind(opened, manifest)
        if kind == "simulation":
            stated = manifest.luminosity_fb if manifest else None
            luminosity_fb = float(luminosity_fb or stated or release.luminosity_fb)
        elif luminosity_fb is not None:
            raise InputError("A luminosity applies only to weighted simulation; omit it here.")
        selection = _selection_for(selection, opened[0])
        edges = mass_edges(bins, range, release.mass_range)
        recipe = Recipe(selection, edges, _categories_for(categories, release), luminosity_fb)

        finished = None
        if recipe.is_built_in and (dataset is not None if resume is None else resume):
            finished = FinishedFiles(cache, recipe)
        elif resume:
            warnings.append("A run with your own functions cannot be resumed: they may change.")
        counts = runner.count(opened, recipe, finished)
    if finished and finished.write_error:
        warnings.append(finished.write_error)
    return _result(counts, recipe, opened, runner, manifest, kind, warnings)


def _check_options(
    categories: Any, luminosity_fb: Any, workers: Any, executor: Any, scheduler: Any
) -> None:
    if sum(option is not None for option in (workers, executor, scheduler)) > 1:
        raise InputError("Give only one of workers, executor and scheduler.")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}.")
    if luminosity_fb is not None and not (
        isinstance(luminosity_fb, Real) and 0 < float(luminosity_fb) < math.inf
    ):
        raise InputError(f"The luminosity must be a positive number, not {luminosity_fb!r}.")
    if isinstance(categories, bool):
        return
    if not isinstance(categories, Mapping) or not all(map(callable, categories.values())):
        raise InputError("categories must be True, or a dict of functions by name.")
    for name in categories:
        # A name becomes that of an object in a ROOT file, where / : and ; have meanings.
        if (
            not isinstance(name, str)
            or not re.fullmatch(r"[^/:;]+", name)
            or name == OTHER_CATEGORY
        ):
            raise InputError(
                f"Cannot name a category {name!r}: use text without / : or ; and not "
                f"{OTHER_CATEGORY!r}, which takes the remaining events."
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


def _kind(files: list[OpenedFile], manifest: Manifest | None) -> tuple[str, list[str]]:
    """A manifest's word beats what the weight branches suggest, but not a mark in the file."""
    found, stated = common_kind(files), manifest.kind if manifest else None
    if found == "pseudo-data":
        return found, ["These events are simulated; they are not ATLAS data."]
    if found and stated and found != stated:
        return stated, [f"The files look like {found}; they are read as {stated}, as listed."]
    return found or stated or "data", []


def _selection_for(selection: Selection | None, file: OpenedFile) -> Selection:
    release = file.ntuple.release.name
    if selection is not None and selection.name != release:
        raise InputError(
            f"{file.name} is of the release {release}, which lacks branches that the selection "
            f"{selection.name} needs. Use the selection {release}."
        )
    return selection or Selection(release)


def _categories_for(categories: bool | Mapping[str, Test], release: Release) -> dict[str, Test]:
    if not isinstance(categories, bool):
        return dict(categories)
    if categories and release.name not in CATEGORIES:
        raise InputError(f"{release.name} defines no categories; give your own from Python.")
    return CATEGORIES[release.name] if categories else {}


def _result(
    counts: Counts,
    recipe: Recipe,
    opened: list[OpenedFile],
    runner: Runner,
    manifest: Manifest | None,
    kind: str,
    warnings: list[str],
) -> SelectionResult:
    weighted = kind == "simulation"

    def histogram(sums: Any) -> Any:
        return mass_histogram(recipe.edges, *(sums[1:] if weighted else sums[:1]))

    skipped = [SkippedFile(shown(e.location), str(error)) for e, error in runner.skipped.items()]
    warnings += [f"Skipped {file.location}: {file.reason}" for file in skipped]
    if not counts.bins[0, :, 1:-1].any():
        warnings.append("The histogram is empty: no selected event lies in its range.")
    luminosity_fb = recipe.luminosity_fb
    known_counts: list[KnownCount] = []
    if manifest:
        known_counts, remarks = compare(manifest.known_counts, recipe, counts)
        warnings += [*remarks, *manifest.notes]
        if not weighted and not skipped:  # part of a data set has an unknown luminosity
            luminosity_fb = manifest.luminosity_fb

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
        selection=recipe.selection._describe(),
        dataset=manifest.credit if manifest else None,
        inputs=tuple(
            InputFile(file.name, file.size, file.ntuple.entries, file.ntuple.uuid)
            for file in opened
            if file.entry not in runner.skipped
        ),
        skipped=tuple(skipped),
        known_counts=tuple(known_counts),
        version=__version__,
        resumed=runner.resumed,
    )
