"""Histogram objects: hist, boost-histogram, uproot, any UHI plottable, and NumPy's pair."""

import re
import sys
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.axes import describe_boost_axis, describe_edges
from polon.spectra.binned import Binned
from polon.spectra.edges import checked_edges, slack
from polon.spectra.labels import split_title
from polon.spectra.limits import MAX_CATEGORIES, check_bin_count
from polon.spectra.messages import RANGE, listing
from polon.spectra.spectrum import per_bin

# Where ROOT's bins stop counting: 2**24 + 1 is not a float32.
_FULL_BIN = {"int8": 2**7 - 1, "int16": 2**15 - 1, "int32": 2**31 - 1, "float32": 2**24}


def is_histogram(data: Any) -> bool:
    """Whether ``data`` follows UHI's PlottableHistogram protocol."""
    kind = type(data)
    methods = all(callable(getattr(data, name, None)) for name in ("values", "variances"))
    return methods and (hasattr(kind, "axes") or hasattr(data, "axes"))


def read_pair(counts: Any, edges: Any) -> Binned:
    """The pair that ``numpy.histogram`` returns."""
    if len(counts) == len(edges) + 1:
        raise InputError("The pair looks like (edges, counts); give it as (counts, edges).")
    checked = checked_edges(edges, open_ended=True)
    return Binned(checked, per_bin(counts, checked, "counts"))


def read_histogram(histogram: Any) -> dict[str, Binned]:
    """One set of bins for each category, or one under the name ""."""
    kind = getattr(histogram, "kind", "COUNT")
    if kind != "COUNT":
        raise InputError(
            "This is a profile: its bins hold means, not counts. Fill a plain histogram of the "
            "same variable, or give the profile's entries as (h.counts(), h.axes[0].edges)."
        )
    axes = list(histogram.axes)
    numeric = _numeric_axis(axes)
    check_bin_count(len(axes[numeric]))
    edges, description = _read_axis(axes[numeric])
    label, unit = split_title(_title(axes[numeric]))
    names = [""] if len(axes) == 1 else _category_names(axes[1 - numeric])

    values = np.asarray(histogram.values())
    variances = _own_variances(histogram, values)
    if values.shape != tuple(len(axis) for axis in axes):
        raise InputError(
            f"The values have shape {values.shape}, which the axes do not; give a histogram with "
            "one value for each bin."
        )

    def row(array: Any, index: int) -> Any:
        return array if len(axes) == 1 else np.take(array, index, axis=1 - numeric)

    return {
        name: Binned(
            edges,
            per_bin(row(values, index), edges, "counts"),
            None if variances is None else per_bin(row(variances, index), edges, "variances"),
            label=label,
            unit=unit,
            axis=description,
            notes=notes,
            faults=_full_bins(row(values, index), edges) if _is_root(histogram) else {},
            heading=str(histogram.member("fYaxis").member("fTitle")) if _is_root(histogram) else "",
            lost_variances=_is_boost(histogram) and histogram.variances() is None,
        )
        for notes in [_flow_notes(histogram, values)]
        for index, name in enumerate(names)
    }


def _is_boost(thing: Any) -> bool:
    boost = sys.modules.get("boost_histogram")  # whoever holds its objects has imported it
    return boost is not None and isinstance(thing, boost.Histogram | boost.axis.Axis)


def _is_root(thing: Any) -> bool:
    return hasattr(thing, "member") and hasattr(thing, "classname")


def _own_variances(histogram: Any, values: Any) -> Any:
    """The variances if they were recorded; libraries that have none offer the values instead."""
    if _is_boost(histogram):
        return histogram.variances() if histogram.view().dtype.names else None
    if _is_root(histogram):
        return histogram.variances() if histogram.weighted else None
    variances = histogram.variances()
    if variances is None or any(np.array_equal(variances, v) for v in (values, np.abs(values))):
        return None
    return variances


def _is_category(axis: Any) -> bool:
    if not axis.traits.discrete:
        return False
    if _is_boost(axis):
        return not isinstance(axis, sys.modules["boost_histogram"].axis.Integer)
    values = np.array(list(axis))
    return values.dtype.kind not in "iu" or not np.all(np.diff(values) == 1)


def _numeric_axis(axes: list[Any]) -> int:
    numeric = [index for index, axis in enumerate(axes) if not _is_category(axis)]
    if len(numeric) == 2 == len(axes) and not _is_boost(axes[0]):
        # The protocol cannot tell integer categories from an integer axis.
        numeric = [index for index in numeric if not axes[index].traits.discrete] or numeric
    if not numeric:
        raise InputError(
            "The histogram has no numeric axis, only categories; fill it along the variable in "
            "which to look for a peak."
        )
    if len(numeric) > 1 or len(axes) > 2:
        names = [getattr(axis, "name", "") or index for index, axis in enumerate(axes)]
        raise InputError(
            f"The histogram has {len(axes)} axes ({listing(names)}), but a spectrum has one "
            "numeric axis and at most one category axis. Sum over the others with "
            f"h.project({names[numeric[0]]!r}), or pick one of their bins by indexing; for a "
            "ROOT histogram, take h.to_hist() first."
        )
    return numeric[0]


def _category_names(axis: Any) -> list[str]:
    if not 0 < len(axis) <= MAX_CATEGORIES:
        raise InputError(
            f"The category axis has {len(axis):,} categories; give 1 to {MAX_CATEGORIES:,}."
        )
    labels = list(axis)
    if _is_root(axis):  # uproot lists labels in the order they were set; each knows its bin
        labels = sorted(axis.member("fLabels"), key=lambda label: label.member("@fUniqueID"))
    names = [str(label) for label in labels]
    if len(set(names)) < len(names):
        raise InputError(f"Categories share a name ({listing(names)}); give each its own.")
    return names


def _title(axis: Any) -> str:
    if _is_root(axis):
        return str(axis.member("fTitle"))
    if hasattr(axis, "tAx"):  # ROOT's own Python objects
        return str(axis.tAx.GetTitle())
    for title in (getattr(axis, "label", ""), getattr(axis, "name", "")):
        # hist and ROOT make up these names for an axis that has none.
        if isinstance(title, str) and not re.fullmatch(r"Axis \d+|[xyz]axis|", title):
            return title
    return ""


def _read_axis(axis: Any) -> tuple[Floats, dict[str, Any]]:
    if _is_boost(axis):
        return checked_edges(axis.edges, open_ended=True), describe_boost_axis(axis)
    if _is_root(axis):
        if axis.low == axis.high:
            raise InputError(
                "The histogram's range was left for ROOT to choose, and it has not chosen yet. "
                "Call BufferEmpty(1) before writing it."
            )
        edges = checked_edges(axis.edges(), open_ended=True)
        metadata = {"name": str(axis.member("fName")), "label": _title(axis)}
        if len(axis.member("fXbins")) == edges.size:
            return edges, {"kind": "variable", "metadata": metadata}
        return edges, describe_edges(edges, **metadata)
    metadata = {"name": str(getattr(axis, "name", "") or ""), "label": _title(axis)}
    bins = np.array([axis[index] for index in range(len(axis))], dtype=np.float64)
    if axis.traits.discrete:
        edges = checked_edges(np.append(bins, bins[-1:] + 1))
        return edges, {"kind": "integer", "metadata": metadata}
    bins = bins.reshape(-1, 2)
    edges = checked_edges(np.append(bins[:, 0], bins[-1:, 1]), open_ended=True)
    if np.any(np.abs(bins[:-1, 1] - edges[1:-1]) > slack(edges)[1:-1]):
        raise InputError("The axis has gaps or overlaps; each bin must start where the last ends.")
    return edges, describe_edges(edges, **metadata)


def _flow_notes(histogram: Any, values: Any) -> tuple[str, ...]:
    if not (_is_boost(histogram) or _is_root(histogram)):
        return ()  # flow bins are not part of the protocol
    with np.errstate(invalid="ignore", over="ignore"):
        inside = values.sum(dtype=np.float64)
        outside = histogram.values(flow=True).sum(dtype=np.float64) - inside
        size = np.abs(values).sum(dtype=np.float64)  # a subtracted spectrum may sum to zero
    if not abs(outside) > 1e-12 * size:
        return ()
    return (f"The histogram's flow bins hold {outside:,.10g} events, which are not used.",)


def _full_bins(values: Any, edges: Floats) -> dict[int, str]:
    full = _FULL_BIN.get(values.dtype.name)
    return {
        int(index): f"The bin from {edges[index]:g} to {edges[index + 1]:g} holds {full:,}, where "
        f"this type of ROOT histogram stops counting. Fill a TH1D, or leave it out with {RANGE}."
        for index in np.flatnonzero(values == full)
    }
