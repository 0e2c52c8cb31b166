"""Many spectra, named at once and read one at a time: the slices of histograms, and whole files."""

import fnmatch
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from polon._errors import InputError
from polon.spectra.binned import to_spectrum
from polon.spectra.formats.files import root_file_and_name
from polon.spectra.formats.root import histogram_in, open_root
from polon.spectra.formats.source import naming_damage
from polon.spectra.histogram_axes import Axis, find_axis
from polon.spectra.histograms import Contents, is_histogram, is_stack, unstacked
from polon.spectra.inputs import holds_categories, is_root_directory, read_spectra
from polon.spectra.messages import listing, naming, quoted
from polon.spectra.request import Request
from polon.spectra.spectrum import Spectrum

Place = str | tuple[float, float]  # a label, or the ends of a slice


@dataclass(frozen=True)
class Member:
    """One spectrum among many.

    Attributes:
        name: Its origin and its place on each further axis, joined by "/".
        read: Gives the spectrum, or raises an ``InputError`` that concerns it alone.
        origin: The key or the ROOT path of its histogram.
        axis: The name of the histogram's axis that it runs along.
        at: Its place on each further axis, by the axis's name.
    """

    name: str
    read: Callable[[], Spectrum]
    origin: str = ""
    axis: str = ""
    at: dict[str, Place] = field(default_factory=dict)


def many_spectra(
    data: Any, request: Request, *, axis: str | int | None = None, cuts: str | int | None = None
) -> list[Member]:
    """Every spectrum in ``data``. One histogram of a ROOT file is in memory at a time.

    An entry that cannot be read is a member too, whose ``read`` says why.

    Args:
        data: What ``as_spectra`` reads, a histogram with any further axes, a ROOT file or
            directory, a pattern such as ``"file.root:dir/m_*"``, or a mapping of these.
        request: The options for each spectrum.
        axis: The numeric axis of the spectra; by default the first that has several bins. Every
            other axis is taken bin by bin.
        cuts: A further numeric axis. Its members are the sums above each of its edges, overflow
            included. They follow one another, the loosest first.
    """
    reader = _Reader(replace(request, may_be_empty=True), axis, cuts)
    members = list(reader.members(data, ""))
    if not members:
        raise InputError("The input holds no spectrum; give at least one.")
    names: set[str] = set()
    for member in members:
        if member.name in names:
            raise InputError(f"Two spectra are called {quoted(member.name)}; give each its own.")
        names.add(member.name)
    return members


@dataclass(frozen=True)
class _Reader:
    request: Request
    axis: str | int | None
    cuts: str | int | None

    def members(self, data: Any, origin: str) -> Iterator[Member]:
        """The members of one input. The fault of an entry that has a name is kept for later."""
        data = unstacked(data) if is_stack(data) else data
        if holds_categories(data, self.request):
            for key, entry in data.items():
                yield from self._guarded(self.members(entry, name := _joined(origin, key)), name)
        elif is_root_directory(data):
            yield from self._in_directory(data, "", origin, data.file.file_path)
        elif is_histogram(data):
            contents = Contents(data)
            yield from self._slices(lambda: contents, origin)
        elif isinstance(data, str | os.PathLike) and (found := root_file_and_name(data)):
            with naming(os.fsdecode(data)):
                yield from self._in_root_file(data, *found, origin)
        else:
            yield from self._plain(data, origin)

    @staticmethod
    def _guarded(members: Iterator[Member], name: str) -> list[Member]:
        try:
            return list(members)
        except InputError as error:
            return [Member(name, partial(_refuse, str(error)), name)]

    def _plain(self, data: Any, origin: str) -> Iterator[Member]:
        """An input that has no further axes. A lone spectrum is read again when it is needed."""
        if self.cuts is not None:
            raise InputError(f"Give a histogram with the axis {quoted(self.cuts)}.")
        spectra = read_spectra(data, self.request)
        if list(spectra) == [""]:
            yield Member(origin, lambda: read_spectra(data, self.request)[""], origin)
            return
        for name in spectra:
            read = partial(spectra.__getitem__, name)
            yield Member(_joined(origin, name), read, origin, at={"category": name})

    def _in_root_file(self, location: Any, path: Path, name: str, origin: str) -> Iterator[Member]:
        file = open_root(path)
        is_pattern = any(character in name for character in "*?[")
        if is_pattern or _histograms(file, name):
            yield from self._in_directory(file, name, origin, str(path))
        else:  # a tree, a graph, or something in a canvas
            yield from self._plain(location, origin)

    def _in_directory(
        self, directory: Any, pattern: str, origin: str, path: str
    ) -> Iterator[Member]:
        if not (names := _histograms(directory, pattern)):
            raise InputError(
                f"No histogram matches {quoted(pattern or '*')}. The file holds "
                f"{listing(directory.keys(cycle=False), 30)}."
            )

        @lru_cache(maxsize=1)
        def contents(name: str) -> Contents:
            with naming_damage("ROOT file"):
                return Contents(histogram_in(directory, name))

        for name in names:
            where = {"source": f"{path}:{name}", "path": path}
            slices = self._slices(partial(contents, name), _joined(origin, name), where)
            yield from self._guarded(slices, _joined(origin, name)) if len(names) > 1 else slices

    def _slices(
        self, contents: Callable[[], Contents], origin: str, where: Mapping[str, Any] = {}
    ) -> Iterator[Member]:
        self.request.refuse_columns()
        axes = contents().axes
        cut = None if self.cuts is None else find_axis(axes, self.cuts)
        along = self._along(axes, cut)
        others = [axis for axis in axes if axis is not along and axis is not cut]
        places = list(map(_places, others))
        if cut is not None:
            others.append(cut)
            places.append(_thresholds(contents(), cut))
        # Only numbers are kept for later, so that the histogram can leave memory.
        number, numbers = along.number, [axis.number for axis in others]
        names = _names(axes)
        above = None if cut is None else cut.number

        def read(bins: tuple[int, ...]) -> Spectrum:
            found = contents()
            at = dict(zip(numbers, bins, strict=True))
            binned = found.along(found.axes[number], at, above=above)
            return to_spectrum(replace(binned, **where), self.request)

        for cell in itertools.product(*places):
            at = {names[other]: place for other, (place, _) in zip(numbers, cell, strict=True)}
            name = _joined(origin, *(_in_words(key, place) for key, place in at.items()))
            bins = tuple(index for _, index in cell)
            yield Member(name, partial(read, bins), origin, names[number], at)

    def _along(self, axes: list[Axis], cut: Axis | None) -> Axis:
        numeric = [axis for axis in axes if axis.labels is None and axis is not cut]
        if self.axis is not None:
            numeric = [axis for axis in [find_axis(axes, self.axis)] if axis is not cut]
        if not numeric:
            raise InputError(
                f"The cuts need an axis beside that of the spectrum. The histogram has "
                f"{'; '.join(map(str, axes))}."
            )
        return next((axis for axis in numeric if axis.size > 1), numeric[0])


def _histograms(directory: Any, pattern: str) -> list[str]:
    """The histograms that ``pattern`` names, holds as a directory, or matches."""
    with naming_damage("ROOT file"):
        classes = directory.classnames(cycle=False)
    names = [name for name, kind in classes.items() if kind.startswith(("TH1", "TH2", "TH3"))]
    if (pattern := pattern.strip("/")) in names:
        return [pattern]
    inside = [name for name in names if not pattern or name.startswith(f"{pattern}/")]
    return inside or [name for name in names if fnmatch.fnmatchcase(name, pattern)]


def _places(axis: Axis) -> list[tuple[Place, int]]:
    """Each label or slice of a further axis, and its bin."""
    if axis.labels is not None:
        return list(axis.labels.items())
    edges = axis.binning()[0].tolist()
    return [(ends, index) for index, ends in enumerate(itertools.pairwise(edges))]


def _thresholds(contents: Contents, axis: Axis) -> list[tuple[Place, int]]:
    """All that lies above each edge, and its first bin. The last edge needs an overflow."""
    edges = axis.binning()[0].tolist()
    has_overflow = axis.flow[1] and contents.holds_events({axis.number: axis.size})
    kept = edges if has_overflow else edges[:-1]
    return [((edge, math.inf), index) for index, edge in enumerate(kept)]


def _names(axes: list[Axis]) -> list[str]:
    """What each axis is called. ROOT's "xaxis" and the like give way to titles that differ."""
    names = [axis.name if isinstance(axis.name, str) else f"axis {axis.name}" for axis in axes]
    titled = [
        (name in ("xaxis", "yaxis", "zaxis") and axis.title) or name
        for axis, name in zip(axes, names, strict=True)
    ]
    return titled if len(set(titled)) == len(titled) else names


def _in_words(axis: str, place: Place) -> str:
    if isinstance(place, str):
        return place
    low, high = place
    return f"{axis} >= {low:.10g}" if high == math.inf else f"{low:.10g} <= {axis} < {high:.10g}"


def _joined(*parts: object) -> str:
    return "/".join(text for text in map(str, parts) if text)


def _refuse(reason: str) -> Spectrum:
    raise InputError(reason)
