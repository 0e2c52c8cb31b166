"""Opening an ntuple: what it holds, and its branches over a range of entries."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any, Literal

import awkward as ak
import numpy as np
import uproot
from numpy.typing import NDArray

from polon._errors import InputError, MissingExtraError, PolonError
from polon.events.files.baskets import BasketTable, Lists, UnusualBasketError, read_branch
from polon.events.files.releases import RELEASES, TOY_LUMINOSITY, TOY_MARK, Release
from polon.events.files.sources import Source, SourceStream

Kind = Literal["data", "simulation", "pseudo-data"]

MAX_ENTRIES = 10**10
_SHORTEST_TASK, _LONGEST_TASK = 100_000, 500_000
_EVENTS_TO_TELL_BY = 1000


@dataclass(frozen=True)
class Origin:
    """What a file says of where its events come from.

    Weighted simulation has the ``channel`` that names its sample, and that sample's
    ``sum_of_weights``. A ``toy`` was written by ``simulate``, and may state its ``luminosity_fb``.
    """

    channel: int | None = None
    sum_of_weights: float | None = None
    toy: bool = False
    luminosity_fb: float | None = None


@dataclass(frozen=True)
class Ntuple:
    """What a file holds. ``kind`` is None if it has no events to tell by."""

    release: Release
    kind: Kind | None
    entries: int
    uuid: str
    origin: Origin
    tables: dict[str, BasketTable]

    @cached_property
    def ranges(self) -> list[tuple[int, int]]:
        """Ranges of entries, one per task. They end where little has to be inflated twice.

        They depend on the file alone, so sums are rounded alike for any number of workers.
        """
        if "photon_pt" not in self.tables:
            starts = list(range(0, self.entries, _LONGEST_TASK))
        else:
            ends = self.tables["photon_pt"].entries
            ends = ends[ends < self.entries]
            photons = [table for name, table in self.tables.items() if name.startswith("photon_")]
            twice = sum((table.straddling(ends) for table in photons), np.zeros(len(ends)))
            starts = [0] if self.entries else []
            for end, waste in zip(ends.tolist(), twice.tolist(), strict=True):
                length = end - starts[-1]
                if length >= min(max(_SHORTEST_TASK, 2 * waste), _LONGEST_TASK):
                    starts.append(end)
        return list(pairwise([*starts, self.entries]))


@contextmanager
def _naming_damage(source: Source, part: str, is_rntuple: bool = False) -> Iterator[None]:
    """Bad bytes make uproot and the decompressors raise exceptions of almost any class."""
    try:
        yield
    except PolonError:
        raise
    except ImportError as error:
        raise MissingExtraError(f"Cannot read {source.name}: {error}") from error
    except NotImplementedError as error:
        raise InputError(
            f"In {source.name}, uproot cannot decode {part} ({_reason(error)}). Upgrade uproot, or "
            "write the file again with branches of plain numbers or vectors of them."
        ) from error
    except Exception as error:
        if is_rntuple:  # its format still grows, and uproot fails on what is new as on damage
            raise InputError(
                f"uproot {uproot.__version__} cannot read {part} of {source.name} "
                f"({_reason(error)}). The RNTuple is too new for it, or is damaged. Upgrade "
                "uproot, or copy the file again."
            ) from error
        raise InputError(
            f"{source.name} is damaged: cannot read {part} ({_reason(error)}). Copy or download "
            "it again."
        ) from error


def _reason(error: Exception) -> str:
    return " ".join(str(error).strip().split("\n")[0].split())[:160] or type(error).__name__


def _decoded(branch: Any, start: int, stop: int) -> Any:
    """Entries of a branch. If its bytes are sound and uproot still fails, its type is the cause."""
    try:
        return branch.array(entry_start=start, entry_stop=stop)
    except (PolonError, ImportError, MemoryError):
        raise
    except Exception as error:
        if not isinstance(branch, uproot.TBranch) or BasketTable.of(branch) is not None:
            raise
        for number, _ in branch.entries_to_ranges_or_baskets(start, stop):
            branch.basket(number)  # inflating it raises if it is damaged
        raise NotImplementedError(f"its type is {branch.typename}") from error


def _open_root_file(source: Source) -> Any:
    stream = SourceStream(source)
    head = stream.read(20)
    if not head.startswith(b"root"):
        what = "is empty" if source.size == 0 else "is not a ROOT file"
        raise InputError(f"{source.name} {what}; give an ATLAS Open Data ntuple.")
    has_long_offsets = int.from_bytes(head[4:8]) >= 1_000_000
    length = max(int.from_bytes(head[12:] if has_long_offsets else head[12:16]), 100)
    if length > source.size:
        raise InputError(
            f"{source.name} is truncated: it has {source.size:,} bytes and should have "
            f"{length:,}. Copy or download it again."
        )
    return uproot.open(stream, use_threads=False, array_cache=None, custom_classes=_own_classes())


def _own_classes() -> dict[str, Any]:
    """A copy of uproot's models of ROOT classes, for one file.

    uproot adds to them what it learns from a file, so a damaged one could spoil all later reads.
    """
    classes = dict(uproot.classes)
    for name, model in classes.items():
        if issubclass(model, uproot.model.DispatchByVersion):
            versions = dict(model.known_versions)
            classes[name] = type(model.__name__, (model,), {"known_versions": versions})
    return classes


def inspect(source: Source) -> Ntuple:
    """Recognise the release and the kind of events, and list the baskets."""
    with _naming_damage(source, "its header or tree"), _open_root_file(source) as file:
        classes = file.classnames(recursive=False, cycle=False)
        trees = [name for name, kind in classes.items() if kind in ("TTree", "ROOT::RNTuple")]
        found = [release for release in RELEASES.values() if release.tree in trees]
        if len(found) != 1:
            expected = " or ".join(f"'{r.tree}' ({r.name})" for r in RELEASES.values())
            held = ", ".join(f"{name!r} ({kind})" for name, kind in classes.items())
            raise InputError(
                f"{source.name} must have exactly one tree named {expected}. "
                f"It holds: {held or 'nothing'}."
            )
        release = found[0]
        with _naming_damage(source, "the tree", classes[release.tree] != "TTree"):
            return _described(source, file, release, is_toy=TOY_MARK in classes)


def _described(source: Source, file: Any, release: Release, *, is_toy: bool) -> Ntuple:
    tree = file[release.tree]
    entries = int(tree.num_entries)
    if not 0 <= entries <= MAX_ENTRIES:
        raise ValueError(f"it claims {entries:,} events")
    names = set(tree.keys())
    kind: Kind | None = None
    head, origin = cache(partial(_first_values, source, tree, names)), Origin(toy=is_toy)
    if entries and _has_generator_weights(head, names, release):
        kind = "simulation"
        channel, total = (float(head(n)[0]) for n in ("channelNumber", release.sum_of_weights))
        origin = Origin(int(np.nan_to_num(channel)) or None, total, is_toy)
    elif entries:
        kind = "pseudo-data" if is_toy else "data"
    if is_toy and TOY_LUMINOSITY in file:
        origin = replace(origin, luminosity_fb=float(str(file[TOY_LUMINOSITY])))
    tables = {name: BasketTable.of(tree[name]) for name in release.branches if name in names}
    usable = {name: table for name, table in tables.items() if table is not None}
    return Ntuple(release, kind, entries, str(file.file.uuid), origin, usable)


def _first_values(source: Source, tree: Any, names: set[str], name: str) -> NDArray[Any]:
    """The start of a branch with one number per event, or a zero if there is no such branch."""
    if name not in names:
        return np.zeros(1)
    with _naming_damage(source, f"the branch {name}", not isinstance(tree, uproot.TTree)):
        array = _decoded(tree[name], 0, min(_EVENTS_TO_TELL_BY, tree.num_entries))
    if array.ndim != 1 or array.fields:
        raise InputError(f"In {source.name}, {name} must hold one number per event.")
    return ak.to_numpy(array)


def _has_generator_weights(
    head: Callable[[str], NDArray[Any]], names: set[str], release: Release
) -> bool:
    """Data files have the weight branches too, but filled with placeholders."""
    weights, runs = head("mcWeight"), head("runNumber")
    # The sum of weights proves nothing: in data it may be the number of events.
    factors = map(head, release.event_weights + release.cross_section)
    if all(np.isin(factor, [0, 1, *runs]).all() for factor in factors):
        return False
    if len(np.unique(weights)) > 1:
        return True
    has_no_channel = "channelNumber" in names and head("channelNumber")[0] in (0, *runs)
    if has_no_channel or not abs(weights[0]) > 0:
        return False
    normalisation = [head(release.cross_section[0])[0], head(release.sum_of_weights)[0]]
    return all(value > 0 for value in normalisation) and normalisation != [1, 1]


class Chunk:
    """Entries ``start:stop`` of an ntuple. A branch is read when it is first asked for.

    Branches in ``tables`` take the fast path; uproot reads the others.
    """

    def __init__(
        self,
        source: Source,
        release: Release,
        tables: dict[str, BasketTable],
        start: int,
        stop: int,
    ) -> None:
        self.source, self.release, self.size = source, release, stop - start
        self._tables, self._start, self._stop = tables, start, stop
        self._numbers: dict[str, NDArray[Any]] = {}
        self._lists: dict[str, Lists] = {}
        self._arrays: dict[str, Any] = {}
        self._opened_tree: Any = None

    @property
    def _tree(self) -> Any:
        if self._opened_tree is None:
            with _naming_damage(self.source, "its tree"):
                self._opened_tree = _open_root_file(self.source)[self.release.tree]
        return self._opened_tree

    def array(self, name: str) -> Any:
        """Any branch, as the awkward array that uproot makes of it."""
        if name not in self._arrays:
            if name not in self._tree.keys():  # noqa: SIM118 (an RNTuple has no `in`)
                raise InputError(
                    f"{self.source.name} has no branch {name!r}. Its tree {self.release.tree!r} "
                    f"has: {', '.join(self._tree.keys()) or 'no branches'}."
                )
            is_rntuple = not isinstance(self._tree, uproot.TTree)
            with _naming_damage(self.source, f"the branch {name}", is_rntuple):
                array = _decoded(self._tree[name], self._start, self._stop)
                if len(array) != self.size:
                    raise ValueError("it is shorter than its tree")
            self._arrays[name] = array
        return self._arrays[name]

    def numbers(self, name: str) -> NDArray[Any]:
        """A branch with one number per event."""
        if name not in self._numbers:
            column = self._read(name)
            if isinstance(column, Lists):
                raise InputError(f"In {self.source.name}, {name} must hold one number per event.")
            self._numbers[name] = column
        return self._numbers[name]

    def photons(self, field: str) -> Lists:
        """The branch ``photon_<field>``, with one number per photon."""
        return self._of_each("photon", field)

    def jets(self, field: str) -> Lists:
        """The branch ``jet_<field>``, with one number per jet."""
        return self._of_each("jet", field)

    def _of_each(self, particle: str, field: str) -> Lists:
        name = f"{particle}_{field}"
        if name not in self._lists:
            column = self._read(name)
            if not isinstance(column, Lists):
                raise InputError(
                    f"In {self.source.name}, {name} must hold one number per {particle}."
                )
            counts = column.counts if field == "pt" else self._of_each(particle, "pt").counts
            if not np.array_equal(column.counts, counts):
                raise InputError(
                    f"In {self.source.name}, {name} and {particle}_pt disagree on the number of "
                    f"{particle}s in an event. The file is damaged or was written wrongly."
                )
            self._lists[name] = replace(column, counts=counts)  # one copy is enough
        return self._lists[name]

    def _read(self, name: str) -> NDArray[Any] | Lists:
        if name in self._tables:
            with _naming_damage(self.source, f"the branch {name}"), suppress(UnusualBasketError):
                return read_branch(self.source, self._tables[name], self._start, self._stop)
        array = self.array(name)
        if array.ndim <= 2 and not array.fields:
            with suppress(ValueError, TypeError):
                items = ak.to_numpy(ak.flatten(array, axis=None), allow_missing=False)
                if items.dtype.kind in "biuf" and array.ndim == 1:
                    return items
                if items.dtype.kind in "biuf":
                    counts = ak.to_numpy(ak.num(array))
                    return Lists(items, np.cumsum(counts) - counts, counts)
        raise InputError(f"In {self.source.name}, {name} holds {array.type.content}, not numbers.")
