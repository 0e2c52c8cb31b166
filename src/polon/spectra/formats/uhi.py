"""Histograms in the schema of UHI, and its JSON files of one or of several by name."""

import json
import math
from typing import Any

import numpy as np

from polon._errors import InputError
from polon.spectra.binned import Binned, with_notes
from polon.spectra.edges import checked_edges
from polon.spectra.formats.numpy_files import load_array
from polon.spectra.formats.source import Found, Source
from polon.spectra.histograms import read_histogram
from polon.spectra.limits import MAX_BINS, MAX_CELLS, check_bin_count
from polon.spectra.messages import listing, quoted
from polon.spectra.request import Request

_ROOT_AXES = (
    "ROOT wrote this JSON, and ROOT 6.40 saves uneven bins as equal ones. If the bins were "
    "uneven, give the ROOT file instead."
)


def read_uhi_json(text: str, source: Source, name: str, request: Request) -> Found:
    """The histogram called ``name`` in a JSON file, or the only one."""
    request.refuse_columns()
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The file is not valid JSON: {error}. Save it again.") from error
    name, document = _find_histogram(document, name)
    # In UHI's zip files, the name of a .npy file stands for each array.
    axes = document["axes"] if isinstance(document["axes"], list) else []
    for part in (document["storage"], *axes[:32]):
        for key in ("values", "variances", "index", "edges") if isinstance(part, dict) else ():
            if isinstance(file := part.get(key), str) and (data := source.beside(file)):
                part[key] = load_array(data)
    return name, read_uhi(document)


def is_uhi(document: Any) -> bool:
    """Whether ``document`` is one serialised histogram."""
    return isinstance(document, dict) and "axes" in document and "storage" in document


def _find_histogram(document: Any, name: str) -> tuple[str, Any]:
    """The histogram called ``name``, or the only one, and its name."""
    members = document.items() if isinstance(document, dict) else ()
    named = {"": document} if is_uhi(document) else {k: v for k, v in members if is_uhi(v)}
    if not named and isinstance(document, dict) and {"format_version", "kind"} <= document.keys():
        raise InputError(
            "This is a result that polon saved, which polon.load reads. To fit a selection, save "
            "it as a ROOT file: polon select FILE... -o mass.root."
        )
    if not named:
        raise InputError(
            "The JSON holds no UHI histogram. Save one with json.dump(h, file, "
            "default=uhi.io.json.default); from HEPData, download YAML or CSV."
        )
    if not name and len(named) == 1:
        return next(iter(named.items()))
    if name not in named:
        problem = (
            f"There is no histogram {quoted(name)}" if name else "There are several histograms"
        )
        remedy = (
            "Leave out the name"
            if "" in named
            else f"Name one of {listing(named)}, as in file.json:name"
        )
        raise InputError(f"{problem}. {remedy}.")
    return name, named[name]


def read_uhi(document: dict[str, Any]) -> dict[str, Binned]:
    """The bins of one serialised histogram."""
    if document.get("uhi_schema", 1) != 1:
        raise InputError(
            f"UHI schema {quoted(document['uhi_schema'])} is not known; save version 1."
        )
    try:
        histogram = _empty_histogram(document["axes"], document["storage"]["type"])
        from_root = "ROOT" in document.get("writer_info", {})
        if histogram.kind == "COUNT":
            _fill(histogram, document["storage"])
    except InputError:
        raise
    except Exception as error:  # a document of any shape can arrive here
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"This is not a valid UHI histogram: {reason}. Save it again.") from error
    found = read_histogram(histogram)
    if from_root and any(axis["type"] == "regular" for axis in document["axes"]):
        return {name: with_notes(binned, _ROOT_AXES) for name, binned in found.items()}
    return found


def _empty_histogram(axes: Any, storage: str) -> Any:
    import boost_histogram as bh

    built = [_axis(axis, bh.axis) for axis in axes[:32]]
    if math.prod(axis.extent for axis in built) > MAX_CELLS:
        raise InputError(f"The axes have too many bins; save one axis of at most {MAX_BINS:,}.")
    kinds = dict.fromkeys(("int", "double"), bh.storage.Double())  # Int64 would round silently
    means = dict.fromkeys(("mean", "weighted_mean"), bh.storage.Mean())
    chosen: Any = {**kinds, **means, "weighted": bh.storage.Weight()}.get(storage)
    if chosen is None:
        raise ValueError(f"the storage {quoted(storage)} is not known")
    return bh.Histogram(*built, storage=chosen)


def _axis(axis: dict[str, Any], kinds: Any) -> Any:
    """An axis from the schema's own keys; a writer's hints choose only among equal axes."""
    if axis["type"] == "boolean":
        built = kinds.Boolean()
    elif axis["type"] in ("category_str", "category_int"):
        category = kinds.StrCategory if axis["type"] == "category_str" else kinds.IntCategory
        built = category(axis["categories"], overflow=axis["flow"])
    elif axis["type"] in ("regular", "variable"):
        hint = axis.get("writer_info", {}).get("boost-histogram", {})
        flow = {key: bool(axis[key]) for key in ("underflow", "overflow")}
        flow["circular"] = bool(axis.get("circular"))
        if axis["type"] == "variable":
            built = kinds.Variable(checked_edges(axis["edges"], open_ended=True), **flow)
            if hint.get("transform") in ("log", "sqrt") and flow["underflow"] and flow["overflow"]:
                transform = getattr(kinds.transform, hint["transform"])
                regular = kinds.Regular(built.size, *built.edges[[0, -1]], transform=transform)
                built = regular if np.allclose(regular.edges, built.edges, 1e-12, 0) else built
        else:
            bins, lower, upper = axis["bins"], axis["lower"], axis["upper"]
            check_bin_count(bins)
            if bins != int(bins) or not -math.inf < lower < upper < math.inf:
                raise ValueError(f"an axis has {bins} bins from {lower} to {upper}")
            if hint.get("orig_type") == "Integer" and upper - lower == bins and lower % 1 == 0:
                built = kinds.Integer(int(lower), int(upper), **flow)
            else:
                built = kinds.Regular(int(bins), lower, upper, **flow)
    else:
        raise ValueError(f"the axis type {quoted(axis['type'])} is not known")
    vars(built).update(axis.get("metadata", {}))
    return built


def _fill(histogram: Any, storage: dict[str, Any]) -> None:
    """Not boost-histogram's own filling, which would broadcast, or ignore a sparse index."""
    if not storage.keys() - {"type", "writer_info"}:
        return  # an empty histogram
    index = np.asarray(storage["index"]) if "index" in storage else None
    for key, field in (("values", "value"), ("variances", "variance")):
        views = [histogram.view(flow=flow) for flow in (True, False)]
        if views[0].dtype.names:
            views = [view[field] for view in views]
        elif key == "variances":
            continue
        array = np.asarray(storage[key])
        if array.dtype.kind not in "iuf":
            raise ValueError("the contents are not numbers")
        if index is None:
            # ROOT writes its variances without the flow bins.
            target = views[key == "variances" and array.shape == views[1].shape]
            if array.shape != target.shape:
                raise ValueError(f"{key} of shape {array.shape} on axes of {target.shape}")
            target[...] = array
        elif index.size:
            places = np.ravel_multi_index(tuple(index), views[0].shape)
            if array.shape != places.shape or np.unique(places).size < places.size:
                raise ValueError(f"the index does not give one bin for each of the {key}")
            views[0].flat[places] = array
