"""The unit of parallel work: select one range of entries, and count what passes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polon._errors import InputError
from polon.events.files.baskets import BasketTable
from polon.events.files.manifests import FileEntry
from polon.events.files.ntuple import Chunk
from polon.events.files.releases import RELEASES
from polon.events.pairs import Events
from polon.events.remote.schemes import open_source
from polon.events.selections import CATEGORIES, Selection, Test, checked

# Events selected at a time: few enough for the temporary arrays to stay in the processor's cache.
_BATCH = 65_536
_INVERSE_PB_PER_INVERSE_FB = 1000.0


@dataclass(frozen=True)
class Recipe:
    """What to do with every event. Events are weighted if there is a luminosity."""

    selection: Selection
    edges: NDArray[np.float64]
    categories: dict[str, Test]
    luminosity_fb: float | None

    @property
    def has_built_in_categories(self) -> bool:
        return self.categories in ({}, CATEGORIES.get(self.selection.name))

    @property
    def is_built_in(self) -> bool:
        """If not, a user's function is involved, and nothing can tell whether it has changed."""
        return self.has_built_in_categories and not self.selection._added


@dataclass(frozen=True)
class Task:
    recipe: Recipe
    entry: FileEntry
    location: str
    label: str
    identity: str
    tables: dict[str, BasketTable]
    start: int
    stop: int


@dataclass
class Counts:
    """Sums over events. The first axis of each array is: count, Σ weight, Σ weight².

    ``cutflow[:, i]`` follows i cuts. ``bins[:, c, b]`` is bin b of category c, flow bins included;
    the last category has the events that are in no other.
    """

    cutflow: NDArray[np.float64]
    bins: NDArray[np.float64]

    @classmethod
    def empty(cls, recipe: Recipe) -> "Counts":
        return cls(
            np.zeros((3, len(recipe.selection.cuts) + 1)),
            np.zeros((3, len(recipe.categories) + 1, len(recipe.edges) + 1)),
        )

    def add(self, other: "Counts") -> None:
        self.cutflow += other.cutflow
        self.bins += other.bins


def run_task(task: Task) -> Counts:
    recipe = task.recipe
    counts, cuts = Counts.empty(recipe), recipe.selection._steps()
    # A NaN or a zero pT fails the cut that meets it, and needs no warning.
    with open_source(task.location, task.label) as source, np.errstate(all="ignore"):
        if source.identity != task.identity:
            raise InputError(f"{source.name} changed while it was read; run again.")
        chunk = Chunk(source, RELEASES[recipe.selection.name], task.tables, task.start, task.stop)
        weights = None
        if recipe.luminosity_fb is not None:
            weights = _weights(chunk, task.entry, recipe.luminosity_fb)
        for start in range(0, chunk.size, _BATCH):
            events = Events(chunk, np.arange(start, min(start + _BATCH, chunk.size)))
            counts.cutflow[:, 0] += _sums(events, weights)
            for row, cut in enumerate(cuts, 1):
                events = cut.apply(events)
                counts.cutflow[:, row] += _sums(events, weights)
            _fill(counts.bins, events._paired(), weights, recipe)
    return counts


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
