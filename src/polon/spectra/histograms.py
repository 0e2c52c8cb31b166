"""Histogram objects: hist, boost-histogram, uproot, any UHI plottable, and NumPy's pair."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.binned import Binned, with_notes
from polon.spectra.edges import checked_edges
from polon.spectra.histogram_axes import Axis, axes_of, is_boost, is_root
from polon.spectra.labels import split_title
from polon.spectra.limits import check_bin_count, check_category_count
from polon.spectra.messages import RANGE, quoted
from polon.spectra.spectrum import per_bin

# Where ROOT's bins stop counting: 2**24 + 1 is not a float32.
_FULL_BIN = {"int8": 2**7 - 1, "int16": 2**15 - 1, "int32": 2**31 - 1, "float32": 2**24}
# The label that advice takes as its example, if an axis has it.
_LIKELY_LABEL = re.compile(r"data|nominal|nom|nosys", re.IGNORECASE)


def is_histogram(data: Any) -> bool:
    """Whether ``data`` follows UHI's PlottableHistogram protocol."""
    kind = type(data)
    methods = all(callable(getattr(data, name, None)) for name in ("values", "variances"))
    return methods and (hasattr(kind, "axes") or hasattr(data, "axes"))


def is_stack(data: Any) -> bool:
    """Whether ``data`` is a ``hist.Stack``."""
    return any(
        kind.__name__ == "Stack" and kind.__module__.startswith("hist.")
        for kind in type(data).__mro__
    )


def unstacked(stack: Any) -> dict[str, Any]:
    """A stack's histograms by their names or labels, or by their index if those do not differ."""
    histograms = list(stack)
    for attribute in ("name", "label"):
        names = [getattr(each, attribute, None) for each in histograms]
        if not {None, ""} & set(names) and len(set(map(str, names))) == len(names):
            return dict(zip(map(str, names), histograms, strict=True))
    return {str(index): each for index, each in enumerate(histograms)}


def read_pair(counts: Any, edges: Any) -> Binned:
    """The pair that ``numpy.histogram`` returns."""
    if len(counts) == len(edges) + 1:
        raise InputError("The pair looks like (edges, counts); give it as (counts, edges).")
    checked = checked_edges(edges, open_ended=True)
    return Binned(checked, per_bin(counts, checked, "counts"))


class Contents:
    """A histogram's axes and arrays, flow bins included, from which spectra are sliced."""

    def __init__(self, histogram: Any) -> None:
        if getattr(histogram, "kind", "COUNT") != "COUNT":
            raise InputError(
                "This is a profile: its bins hold means, not counts. Fill a plain histogram of the "
                "same variable, or give the profile's entries as (h.counts(), h.axes[0].edges)."
            )
        self.histogram = histogram
        self.axes = axes_of(histogram, np.asarray(histogram.values()))
        has_flow = is_boost(histogram) or is_root(histogram)
        self._values = np.asarray(histogram.values(flow=True) if has_flow else histogram.values())
        self._binnings: dict[int, tuple[Floats, dict[str, Any]]] = {}

    @cached_property
    def _variances(self) -> Any:
        """The variances if they were recorded; libraries with none offer the values instead."""
        histogram = self.histogram
        if is_boost(histogram):
            return histogram.variances(flow=True) if histogram.view().dtype.names else None
        if is_root(histogram):
            return histogram.variances(flow=True) if histogram.weighted else None
        variances, values = histogram.variances(), self._values
        if variances is None or any(np.array_equal(variances, v) for v in (values, abs(values))):
            return None
        if np.shape(variances) != values.shape:
            raise InputError("The variances differ in shape from the values; give one for each.")
        return np.asarray(variances)

    @cached_property
    def _lost_variances(self) -> bool:
        return is_boost(self.histogram) and self.histogram.variances() is None

    def along(self, axis: Axis, at: Mapping[int, int], *, above: int | None = None) -> Binned:
        """The spectrum on ``axis``. ``at`` gives a bin for the number of each other axis.

        On the axis with the number ``above``, all higher bins and the overflow are added to it.
        """
        if axis.number not in self._binnings:
            check_bin_count(axis.size)
            self._binnings[axis.number] = axis.binning()
        edges, description = self._binnings[axis.number]
        inner = slice(axis.flow[0], axis.flow[0] + axis.size)
        row, from_root = self._row(self._values, at, above), is_root(self.histogram)
        variances = (
            None if self._variances is None else self._row(self._variances, at, above)[inner]
        )
        label, unit = split_title(axis.title)
        outside = _outside(row, row[inner])
        note = f"The histogram's flow bins hold {outside:,.10g} events, which are not used."
        return Binned(
            edges,
            per_bin(row[inner], edges, "counts"),
            None if variances is None else per_bin(variances, edges, "variances"),
            label=label,
            unit=unit,
            axis=description,
            notes=(note,) if outside else (),
            faults=_full_bins(row[inner], edges) if from_root else {},
            heading=str(self.histogram.member("fYaxis").member("fTitle")) if from_root else "",
            lost_variances=self._lost_variances,
        )

    def beyond(self, axes: Sequence[Axis], at: Mapping[int, int]) -> float:
        """The events in the flow bins of ``axes``, within the bins ``at`` of the others."""
        index = list(self._index(at))
        every = self._values[tuple(index)]
        for axis in axes:
            index[axis.number] = slice(axis.flow[0], axis.flow[0] + len(axis.source))
        return _outside(every, self._values[tuple(index)])

    def holds_events(self, at: Mapping[int, int]) -> bool:
        """Whether anything lies in the bins ``at``, anywhere on the other axes."""
        return bool(self._values[self._index(at)].any())

    def _row(self, array: Any, at: Mapping[int, int], above: int | None) -> Any:
        index = list(self._index(at))
        if above is None:
            return array[tuple(index)]
        index[above] = slice(index[above], None)
        is_second = any(isinstance(part, slice) for part in index[:above])
        return array[tuple(index)].sum(axis=int(is_second), dtype=np.float64)

    def _index(self, at: Mapping[int, int]) -> tuple[int | slice, ...]:
        return tuple(
            at[axis.number] + axis.flow[0] if axis.number in at else slice(None)
            for axis in self.axes
        )


def read_histogram(histogram: Any, labels: Sequence[str] = (), path: str = "") -> dict[str, Binned]:
    """One set of bins for each category, or one under the name "".

    Args:
        histogram: It has one numeric axis and at most one of categories, beside any of length 1.
        labels: The categories to pick, each on an axis of its own.
        path: What leads to the histogram, if it is in a ROOT file.
    """
    contents = Contents(histogram)
    picked = _picked(contents.axes, labels)
    numeric = [axis for axis in contents.axes if axis.labels is None]
    along = next((axis for axis in numeric if axis.size != 1), numeric[0])
    others = [axis for axis in contents.axes if axis is not along and axis.number not in picked]
    longer = [axis for axis in others if axis.size != 1]
    if len(longer) > 1 or any(axis.labels is None for axis in longer):
        raise InputError(_too_many_axes(contents.axes, along, longer, path))
    at = picked | {axis.number: min((axis.labels or {"": 0}).values()) for axis in others}
    split = next(iter(longer or (others if len(others) == 1 else [])), None)
    if split is None or split.labels is None:
        found = {"": contents.along(along, at)}
    else:
        check_category_count(split.size)
        found = {
            label: contents.along(along, at | {split.number: index})
            for label, index in split.labels.items()
        }
    if others and (events := contents.beyond(others, picked)):
        first, names = next(iter(found)), " and ".join(quoted(axis.name) for axis in others)
        note = f"Another {events:,.10g} events lie in flow bins of axis {names}, and are not used."
        found[first] = with_notes(found[first], note)
    return found


def _picked(axes: list[Axis], labels: Sequence[str]) -> dict[int, int]:
    """The bin of each label, by the number of the first free axis that has it."""
    picked: dict[int, int] = {}
    for label in labels:
        for axis in axes:
            if axis.labels and label in axis.labels and axis.number not in picked:
                picked[axis.number] = axis.labels[label]
                break
        else:
            raise InputError(
                f"There is no label {quoted(label)} to pick. The histogram has "
                f"{'; '.join(map(str, axes))}."
            )
    return picked


def _too_many_axes(axes: list[Axis], along: Axis, longer: list[Axis], path: str) -> str:
    examples = {axis.name: _example(axis) for axis in longer}
    index = ", ".join(f"{name!r}: {example!r}" for name, example in examples.items())
    how = f"h[{{{index}}}]"
    if path and all(axis.labels for axis in longer):
        how = "/".join([path, *map(str, examples.values())])
    elif is_root(along.source):
        how = f"h.to_hist()[{{{index}}}], in Python"
    return (
        f"The histogram has {len(axes)} axes: {'; '.join(map(str, axes))}. A spectrum has one "
        "numeric axis, and at most one axis of categories that share no events. Pick one label or "
        f"bin of each other axis, as in {how}. Put sum in its place only where the bins hold "
        "different events of one sample: never for variations, nested cuts, or data and "
        "simulation. polon.survey scans every slice on its own."
    )


def _example(axis: Axis) -> Any:
    """What indexes one bin of the axis. An integer stands for the bin's number."""
    labels = list(axis.labels or ())
    if not labels or (is_boost(axis.source) and not isinstance(axis.source[0], str)):
        return 0
    return next(filter(_LIKELY_LABEL.fullmatch, labels), labels[0])


def _outside(every: Any, inner: Any) -> float:
    """How much more ``every`` holds than its part ``inner``, or 0 if that is rounding error."""
    with np.errstate(invalid="ignore", over="ignore"):
        outside = every.sum(dtype=np.float64) - inner.sum(dtype=np.float64)
        size = np.abs(inner).sum(dtype=np.float64)  # a subtracted spectrum may sum to zero
    return float(outside) if abs(outside) > 1e-12 * size else 0.0


def _full_bins(values: Any, edges: Floats) -> dict[int, str]:
    full = _FULL_BIN.get(values.dtype.name)
    return {
        int(index): f"The bin from {edges[index]:g} to {edges[index + 1]:g} holds {full:,}, where "
        f"this type of ROOT histogram stops counting. Fill a TH1D, or leave it out with {RANGE}."
        for index in np.flatnonzero(values == full)
    }
