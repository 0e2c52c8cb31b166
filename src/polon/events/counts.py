"""The unit of parallel work: select one range of entries, and count what passes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polon._errors import InputError
from polon.events.files.baskets import BasketTable
from polon.events.files.manifests import FileEntry
from polon.events.files.ntuple import Chunk
from polon.events.files.releases import RELEASES
from polon.events.opening import OpenedFile
from polon.events.pairs import Events
from polon.events.remote.schemes import open_source
from polon.events.remote.waiting import OnBusy, wait_quietly
from polon.events.request import Recipe
from polon.events.selections import checked

# Events selected at a time: few enough for the temporary arrays to stay in the processor's cache.
_BATCH = 65_536
_INVERSE_PB_PER_INVERSE_FB = 1000.0


@dataclass(frozen=True)
class Task:
    recipe: Recipe
    entry: FileEntry
    location: str
    label: str
    identity: str
    size: int
    tables: dict[str, BasketTable]
    start: int
    stop: int


@dataclass
class Counts:
    """Sums over events. The first axis of each array is: count, Σ weight, Σ weight².

    ``cutflow[:, i]`` follows i cuts. ``bins[:, c, b]`` is bin b of category c, flow bins included;
    the last category has the events that are in no other. The shifts are what the other order of
    photons would add to the plain counts, if the recipe tries it.
    """

    cutflow: NDArray[np.float64]
    bins: NDArray[np.float64]
    cutflow_shift: NDArray[np.float64]
    bins_shift: NDArray[np.float64]

    @classmethod
    def empty(cls, recipe: Recipe) -> "Counts":
        rows, bins = len(recipe.selection.cuts) + 1, len(recipe.edges) + 1
        shapes = (3, rows), (3, len(recipe.categories) + 1, bins), (rows,), (bins,)
        return cls(*map(np.zeros, shapes))

    def add(self, other: "Counts") -> None:
        for name, sums in vars(self).items():
            sums += getattr(other, name)


def tasks_of(file: OpenedFile, recipe: Recipe) -> Iterator[Task]:
    for start, stop in file.ntuple.ranges:
        covering = {name: table.covering(start, stop) for name, table in file.ntuple.tables.items()}
        tables = {name: table for name, table in covering.items() if table is not None}
        yield Task(
            recipe,
            file.entry,
            file.location,
            file.label,
            file.identity,
            file.size,
            tables,
            start,
            stop,
        )


def run_task(task: Task, on_busy: OnBusy = wait_quietly) -> Counts:
    recipe = task.recipe
    counts = Counts.empty(recipe)
    # A NaN or a zero pT fails the cut that meets it, and needs no warning.
    with (
        open_source(task.location, task.label, on_busy, size=task.size) as source,
        np.errstate(all="ignore"),
    ):
        if source.identity != task.identity:
            raise InputError(f"{source.name} changed while it was read; run again.")
        chunk = Chunk(source, RELEASES[recipe.selection.name], task.tables, task.start, task.stop)
        weights = None
        if recipe.luminosity_fb is not None:
            weights = _weights(chunk, task.entry, recipe.luminosity_fb)
        for start in range(0, chunk.size, _BATCH):
            rows = np.arange(start, min(start + _BATCH, chunk.size))
            _select(counts, chunk, rows, weights, recipe)
            if recipe.tries_other_order:
                _try_other_order(counts, chunk, rows, recipe)
    return counts


def _select(
    counts: Counts,
    chunk: Chunk,
    rows: NDArray[Any],
    weights: NDArray[np.float64] | None,
    recipe: Recipe,
) -> None:
    events = Events(chunk, rows, stored_order=recipe.stored_order)
    counts.cutflow[:, 0] += _sums(events, weights)
    for row, cut in enumerate(recipe.selection._steps(), 1):
        events = cut.apply(events)
        counts.cutflow[:, row] += _sums(events, weights)
    _fill(counts.bins, events._paired(), weights, recipe)


def _try_other_order(counts: Counts, chunk: Chunk, rows: NDArray[Any], recipe: Recipe) -> None:
    """Select in both orders the few events in which these may differ, and add the difference."""
    rows = Events(chunk, rows)._rows_where_order_may_matter()
    for sign, stored_order in ((-1, recipe.stored_order), (1, not recipe.stored_order)):
        plain = replace(recipe, categories={}, stored_order=stored_order)
        part = Counts.empty(plain)
        _select(part, chunk, rows, None, plain)
        counts.cutflow_shift += sign * part.cutflow[0]
        counts.bins_shift += sign * part.bins[0, 0]


def _weights(chunk: Chunk, entry: FileEntry, luminosity_fb: float) -> NDArray[np.float64]:
    """Each event's share of the expected yield. A manifest's normalisation beats the file's."""

    def product(names: tuple[str, ...]) -> Any:
        return np.prod([chunk.numbers(name) for name in names], axis=0, dtype=float)

    release = chunk.release
    cross_section = entry.cross_section_pb or product(release.cross_section)
    sum_of_weights = entry.sum_of_weights or product((release.sum_of_weights,))
    scale = cross_section / sum_of_weights * luminosity_fb * _INVERSE_PB_PER_INVERSE_FB
    weights = product(release.event_weights) * scale
    if not (np.isfinite(weights**2).all() and np.all(scale > 0)):
        raise InputError(
            f"{chunk.source.name} is simulation, but its weights are not finite or its cross "
            "section and sum of weights are not positive. A manifest can give the last two."
        )
    return weights


def _sums(events: Events, weights: NDArray[np.float64] | None) -> tuple[float, float, float]:
    if weights is None:
        return len(events), 0.0, 0.0
    passing = weights.take(events._rows)
    return len(events), passing.sum(), (passing**2).sum()


def _fill(
    bins: NDArray[np.float64], events: Events, weights: NDArray[np.float64] | None, recipe: Recipe
) -> None:
    """Add each event to the first category that takes it."""
    category = np.full(len(events), len(recipe.categories))
    for number, (name, test) in reversed(list(enumerate(recipe.categories.items()))):
        category[checked(name, test)(events)] = number
    cell = category * bins.shape[2] + np.searchsorted(recipe.edges, events.mass, side="right")
    factors: list[Any] = [None]
    if weights is not None:
        passing = weights.take(events._rows)
        factors += [passing, passing**2]
    for sums, factor in zip(bins, factors, strict=False):
        sums += np.bincount(cell, factor, sums.size).reshape(sums.shape)
