"""The result of a selection, and its saved forms."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any, ClassVar

import hist
import numpy as np

from polon._errors import InputError
from polon._moved import stable_pickle
from polon._output import PathLike, atomic_path, refuse_to_overwrite
from polon._result import Result, SavedAs
from polon.events.binning import mass_histogram

_OUTPUT_SUFFIXES = (".root", ".json")


@stable_pickle
@dataclass(frozen=True)
class CutflowRow:
    """The events left after a cut. ``weighted`` is their sum of weights, for simulation."""

    name: str
    events: int
    weighted: float | None = None


@stable_pickle
@dataclass(frozen=True)
class InputFile:
    """A file that was counted. ``uuid`` is the identifier that ROOT gave it."""

    location: str
    size: int
    entries: int
    uuid: str


@stable_pickle
@dataclass(frozen=True)
class SkippedFile:
    location: str
    reason: str


@stable_pickle
@dataclass(frozen=True)
class KnownCount:
    """A count that the data set's manifest gives, beside the one found.

    ``found_in_other_order`` is what the other order of photons, stored or by pT, would give, if
    that is not the same. The count ``agrees`` if either is the expected one.
    """

    name: str
    expected: int
    found: int
    agrees: bool
    found_in_other_order: int | None = None


@stable_pickle
@dataclass(frozen=True)
class KnownYield:
    """A sum of weights that the manifest gives, at this run's luminosity, beside the one found."""

    name: str
    expected: float
    found: float
    agrees: bool


@dataclass(frozen=True)
class _SavedHistogram:
    """Counts are whole numbers, unless there are variances."""

    edges: tuple[float, ...]
    counts: tuple[Any, ...]
    variances: tuple[float, ...] | None
    flow_counts: tuple[Any, Any]
    flow_variances: tuple[float, float] | None

    @classmethod
    def of(cls, histogram: Any) -> "_SavedHistogram":
        edges = tuple(_tidy_edges(histogram.axes[0]))
        below, *counts, above = histogram.values(flow=True).tolist()
        if histogram.storage_type is not hist.storage.Weight:
            return cls(edges, tuple(counts), None, (below, above), None)
        first, *variances, last = histogram.variances(flow=True).tolist()
        return cls(edges, tuple(counts), tuple(variances), (below, above), (first, last))

    def rebuilt(self, _: Mapping[str, Any]) -> "hist.Hist[Any]":
        def with_flow(values: Any, flow: Any) -> Any:
            return np.array([flow[0], *values, flow[1]])

        try:
            variances = self.variances and with_flow(self.variances, self.flow_variances)
            return mass_histogram(self.edges, with_flow(self.counts, self.flow_counts), variances)
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise InputError("a histogram's contents do not fit its edges.") from error


_HISTOGRAM = SavedAs(_SavedHistogram, _SavedHistogram.of, _SavedHistogram.rebuilt)
_HISTOGRAMS = SavedAs(
    dict[str, _SavedHistogram],
    lambda histograms: {name: _SavedHistogram.of(each) for name, each in histograms.items()},
    lambda saved, fields: {name: each.rebuilt(fields) for name, each in saved.items()},
)


@stable_pickle
@dataclass(frozen=True, repr=False)
class SelectionResult(Result):
    """The selected diphoton masses, with the cut flow and a record of how they were made.

    Attributes:
        histogram: The masses in GeV, with those outside the range in the flow bins.
        cutflow: All events, and then those left after each cut.
        categories: Histograms by name. They are disjoint, and add up to ``histogram``.
        warnings: What to know before using the result, in sentences.
        simulated: True for anything but real data.
        weighted: True if the histogram holds the yield expected at ``luminosity_fb``.
        luminosity_fb: What simulation is weighted to, or that of the data if it is known.
        release: The files' release.
        selection: Its name and thresholds, the cuts added or removed, and ``stored_order``.
        dataset: The name, title, DOI and licence of the data set, if the files are of one.
        inputs: The files that were counted.
        skipped: The files that ``skip_failed`` left out, and why.
        known_counts: The counts that the data set's manifest gives, beside those found.
        known_yields: Likewise for weighted simulation. A yield agrees within 0.2%.
        version: That of polon.
        toy: True if ``simulate`` wrote any of the files.
        resumed: The number of files taken from an earlier run. It is not saved.
    """

    kind: ClassVar[str] = "select"

    histogram: "hist.Hist[Any]" = field(metadata={"saved": _HISTOGRAM})
    cutflow: tuple[CutflowRow, ...]
    categories: "dict[str, hist.Hist[Any]]" = field(metadata={"saved": _HISTOGRAMS})
    warnings: tuple[str, ...]
    simulated: bool
    weighted: bool
    luminosity_fb: float | None
    release: str
    selection: dict[str, Any]
    dataset: dict[str, str] | None
    inputs: tuple[InputFile, ...]
    skipped: tuple[SkippedFile, ...]
    known_counts: tuple[KnownCount, ...]
    version: str
    known_yields: tuple[KnownYield, ...] = ()
    toy: bool = False
    resumed: int = field(default=0, compare=False, metadata={"saved": False})

    def save(self, path: PathLike) -> None:
        """Write a ``.json`` file, or a ``.root`` file that ``polon fit`` reads.

        A ROOT file holds the histogram ``mass``, any categories in the folder ``categories``,
        and the JSON document as the string ``polon``.
        """
        text = json.dumps(self.to_dict(), allow_nan=False)
        sources = [file.location for file in self.inputs] + [f.location for f in self.skipped]
        check_output(path, sources)
        with atomic_path(path) as scratch:
            if scratch.suffix.lower() == ".json":
                scratch.write_text(f"{text}\n", encoding="utf-8")
            else:
                import uproot

                with scratch.open("w+b") as stream, uproot.recreate(stream) as file:
                    file["mass"] = self._for_root(self.histogram)
                    for name, histogram in self.categories.items():
                        file[f"categories/{name}"] = self._for_root(histogram)
                    file["polon"] = text

    def _for_root(self, histogram: Any) -> Any:
        """uproot cannot write 64-bit integer bins; a TH1D holds the same counts exactly."""
        if self.weighted:
            return histogram
        return hist.Hist(*histogram.axes, data=histogram.values(flow=True))

    def _heading(self) -> str:
        what = "data"
        if self.simulated:
            what = "simulated events"
        if self.weighted:
            what += f" weighted to {self.luminosity_fb:g} fb^-1"
        elif self.luminosity_fb:
            what += f", {self.luminosity_fb:g} fb^-1"
        name = self.selection["name"] + (" (modified)" if self.selection["modified"] else "")
        if self.selection.get("stored_order"):
            name += ", with photons in stored order,"
        files = f"{len(self.inputs)} file{'' if len(self.inputs) == 1 else 's'}"
        origin = f" of {self.dataset['name']}" if self.dataset else ""
        return f"Selection {name} on {files}{origin}: {what}"

    def _table(self) -> list[list[str]]:
        table = [["cut", "events", "kept", "weighted"]]
        for before, row in zip((None, *self.cutflow), self.cutflow, strict=False):
            kept = f"{row.events / before.events:.1%}" if before and before.events else ""
            table.append([row.name, f"{row.events:,}", kept, f"{row.weighted or 0:,.6g}"])
        return table if self.weighted else [row[:-1] for row in table]

    def _remarks(self) -> list[str]:
        def total(histogram: Any) -> str:
            return f"{histogram.values().sum():{',.6g' if self.weighted else ',d'}} events"

        edges = self.histogram.axes[0].edges
        lines = [
            f"Histogram: {total(self.histogram)} in {len(edges) - 1:,} bins over "
            f"{edges[0]:g}-{edges[-1]:g} GeV"
        ]
        lines += [f"Category {name}: {total(h)}" for name, h in self.categories.items()]
        for count in self.known_counts:
            verdict, found = "agrees" if count.agrees else "DIFFERS", f"{count.found:,}"
            if count.found_in_other_order is not None:
                order = "pT" if self.selection.get("stored_order") else "stored"
                found += f", or {count.found_in_other_order:,} in {order} order"
            lines.append(f"Known count, {count.name}: {count.expected:,}; found {found}; {verdict}")
        lines += [
            f"Known yield, {each.name}: {each.expected:,.5g}; found {each.found:,.5g}; "
            + ("agrees" if each.agrees else "DIFFERS")
            for each in self.known_yields
        ]
        return lines + [f"Skipped: {file.location}" for file in self.skipped]

    def __str__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = [
            "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in table
        ]
        return "\n".join([self._heading(), *rows, *self._remarks()])

    def __repr__(self) -> str:
        return f"<{self._heading()}; {self.cutflow[-1].events:,} pass>"

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for number, row in enumerate(self._table())
            for tag in ["td" if number else "th"]
        )
        remarks = [*self._remarks(), *(f"Warning: {warning}" for warning in self.warnings)]
        return (
            f"<table><caption>{escape(self._heading())}</caption>{rows}</table>"
            f"<p>{'<br>'.join(map(escape, remarks))}</p>"
        )


def check_output(path: PathLike, inputs: Iterable[PathLike]) -> None:
    """Refuse a path of unknown format, an input, or any ntuple: a slip must not cost data."""
    refuse_to_overwrite(path, inputs)
    if Path(path).suffix.lower() not in _OUTPUT_SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}; end its name in .root or .json.")
    if _holds_a_tree(Path(path)):
        raise InputError(
            f"{path} holds a tree of events, which would be lost; choose another name."
        )


def _holds_a_tree(path: Path) -> bool:
    import uproot

    with suppress(Exception):  # a file that is missing or is not ROOT's holds none
        if path.is_file():
            with path.open("rb") as stream, uproot.open(stream) as file:
                return not {"TTree", "ROOT::RNTuple"}.isdisjoint(file.classnames().values())
    return False


def _tidy_edges(axis: Any) -> list[float]:
    """The edges that events were binned by. A regular axis computes its own with more rounding."""
    edges = axis.edges
    if isinstance(axis, hist.axis.Regular):
        edges = np.linspace(edges[0], edges[-1], len(edges))
    return edges.tolist()
