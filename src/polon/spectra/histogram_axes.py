"""The axes of a histogram object: which one is the spectrum's, and the bins of the others."""

import re
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.axes import describe_boost_axis, describe_edges
from polon.spectra.edges import checked_edges, slack
from polon.spectra.messages import listing, quoted


@dataclass(frozen=True)
class Axis:
    """One axis. ``labels`` gives the bin of each category, and is None for a numeric axis."""

    source: Any
    number: int
    labels: dict[str, int] | None

    @property
    def name(self) -> str | int:
        """What ``hist`` indexes it by: its name, or else its number."""
        name = self.source.member("fName") if is_root(self.source) else None
        return str(name or getattr(self.source, "name", "") or "") or self.number

    @property
    def title(self) -> str:
        """The text that a plot shows on it."""
        if is_root(self.source):
            return str(self.source.member("fTitle"))
        if hasattr(self.source, "tAx"):  # ROOT's own Python objects
            return str(self.source.tAx.GetTitle())
        for title in (getattr(self.source, "label", ""), getattr(self.source, "name", "")):
            # hist and ROOT make up these names for an axis that has none.
            if isinstance(title, str) and not re.fullmatch(r"Axis \d+|[xyz]axis|", title):
                return title
        return ""

    @property
    def size(self) -> int:
        """The number of its categories or bins."""
        return len(self.source if self.labels is None else self.labels)

    @property
    def flow(self) -> tuple[int, int]:
        """The number of flow bins below and above. They are not part of UHI's protocol."""
        if is_boost(self.source):
            return int(self.source.traits.underflow), int(self.source.traits.overflow)
        return (1, 1) if is_root(self.source) else (0, 0)

    def __str__(self) -> str:
        name = quoted(self.name) if isinstance(self.name, str) else f"axis {self.name}"
        if self.labels is None:
            return f"{name} with {self.size:,} numeric bin{'s' * (self.size != 1)}"
        return f"{name} with {listing(self.labels, 20)}"

    def binning(self) -> tuple[Floats, dict[str, Any]]:
        """The edges of a numeric axis, and its description for ``Spectrum.axis``."""
        axis = self.source
        if is_boost(axis):
            return checked_edges(axis.edges, open_ended=True), describe_boost_axis(axis)
        metadata = {"name": self.name if isinstance(self.name, str) else "", "label": self.title}
        if is_root(axis):
            if axis.low == axis.high:
                raise InputError(
                    "The histogram's range was left for ROOT to choose, and it has not chosen "
                    "yet. Call BufferEmpty(1) before writing it."
                )
            edges = checked_edges(axis.edges(), open_ended=True)
            if len(axis.member("fXbins")) == edges.size:
                return edges, {"kind": "variable", "metadata": metadata}
            return edges, describe_edges(edges, **metadata)
        bins = np.array([axis[index] for index in range(len(axis))], dtype=np.float64)
        if axis.traits.discrete:
            edges = checked_edges(np.append(bins, bins[-1:] + 1))
            return edges, {"kind": "integer", "metadata": metadata}
        bins = bins.reshape(-1, 2)
        edges = checked_edges(np.append(bins[:, 0], bins[-1:, 1]), open_ended=True)
        if np.any(np.abs(bins[:-1, 1] - edges[1:-1]) > slack(edges)[1:-1]):
            raise InputError(
                "The axis has gaps or overlaps; each bin must start where the last ends."
            )
        return edges, describe_edges(edges, **metadata)


def is_boost(thing: Any) -> bool:
    """Whether it is a histogram or an axis of boost-histogram or hist."""
    boost = sys.modules.get("boost_histogram")  # whoever holds its objects has imported it
    return boost is not None and isinstance(thing, boost.Histogram | boost.axis.Axis)


def is_root(thing: Any) -> bool:
    """Whether it is uproot's model of a ROOT object."""
    return hasattr(thing, "member") and hasattr(thing, "classname")


def axes_of(histogram: Any, values: Any) -> list[Axis]:
    """The axes of a histogram with these ``values``. At least one is numeric."""
    sources = list(histogram.axes)
    if values.shape != tuple(len(source) for source in sources):
        raise InputError(
            f"The values have shape {values.shape}, which the axes do not; give a histogram with "
            "one value for each bin."
        )
    has_continuous = any(not source.traits.discrete for source in sources)
    axes = []
    for number, source in enumerate(sources):
        if is_root(source):
            labels = _root_labels(source, np.moveaxis(values, number, 0))
        elif _is_category(source, beside_continuous=has_continuous):
            labels = _by_label([(str(label), index) for index, label in enumerate(source)])
        else:
            labels = None
        axes.append(Axis(source, number, labels))
    if all(axis.labels is not None for axis in axes):
        raise InputError(
            "The histogram has no numeric axis, only categories; fill it along the variable in "
            "which to look for a peak."
        )
    return axes


def find_axis(axes: list[Axis], wanted: str | int) -> Axis:
    """The numeric axis with this name, title or number from 0."""
    for axis in axes:
        if axis.labels is None and str(wanted) in (axis.name, axis.title, str(axis.number)):
            return axis
    raise InputError(
        f"The histogram has no numeric axis {quoted(wanted)}. It has {'; '.join(map(str, axes))}."
    )


def _is_category(axis: Any, *, beside_continuous: bool) -> bool:
    if not axis.traits.discrete:
        return False
    if is_boost(axis):
        return not isinstance(axis, sys.modules["boost_histogram"].axis.Integer)
    # The protocol cannot tell integer categories from an integer axis.
    values = np.array(list(axis))
    return beside_continuous or values.dtype.kind not in "iu" or not np.all(np.diff(values) == 1)


def _root_labels(axis: Any, rows: Any) -> dict[str, int] | None:
    """The labelled bins, unless others hold events too: then the labels only mark the axis.

    An axis that is filled by label doubles when it is full, so its last bins have no label.
    """
    labels = list(axis.member("fLabels", none_if_missing=True) or ())
    # They are listed in the order in which they were set, and each knows its bin.
    bins = [label.member("@fUniqueID") - 1 for label in labels]
    if len(set(bins)) < len(bins) or not all(0 <= index < len(rows) for index in bins):
        bins = list(range(min(len(labels), len(rows))))
    if not labels or np.delete(rows, bins, axis=0).any():
        return None
    pairs = zip(map(str, labels), bins, strict=False)
    return _by_label(sorted(pairs, key=lambda pair: pair[1]))


def _by_label(pairs: list[tuple[str, int]]) -> dict[str, int]:
    if len(bins := dict(pairs)) < len(pairs):
        names = listing(label for label, _ in pairs)
        raise InputError(f"Categories share a name ({names}); give each its own.")
    return bins
