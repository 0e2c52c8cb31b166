"""Histograms in the JSON format of UHI, alone or several by name."""

import json
import math
import warnings
from typing import Any

from polon._errors import InputError
from polon.spectra.binned import Binned
from polon.spectra.histograms import read_histogram
from polon.spectra.limits import MAX_BINS, MAX_CELLS, check_bin_count
from polon.spectra.messages import listing, quoted


def parse_json(text: str) -> Any:
    """The document in ``text``."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The file is not valid JSON: {error}. Save it again.") from error


def is_uhi(document: Any) -> bool:
    """Whether ``document`` is one serialised histogram."""
    return isinstance(document, dict) and "axes" in document and "storage" in document


def find_histogram(document: Any, name: str) -> tuple[str, Any]:
    """The histogram called ``name``, or the only one, and its name."""
    members = document.items() if isinstance(document, dict) else ()
    named = {"": document} if is_uhi(document) else {k: v for k, v in members if is_uhi(v)}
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
    import boost_histogram as bh
    import numpy as np

    if document.get("uhi_schema", 1) != 1:
        raise InputError(
            f"UHI schema {quoted(document['uhi_schema'])} is not known; save version 1."
        )
    try:
        sizes = [
            int(axis.get("bins") or len(axis.get("edges", axis.get("categories", "ft"))))
            for axis in document["axes"]
        ]
        hints = [
            axis.get("writer_info", {}).get("boost-histogram", {}) for axis in document["axes"]
        ]
        sizes = [
            max(size, int(hint.get("bins", 0))) for size, hint in zip(sizes, hints, strict=True)
        ]
        check_bin_count(max(sizes) - 1)
        if math.prod(abs(size) + 2 for size in sizes) > MAX_CELLS:
            raise InputError(f"The axes have too many bins; save one axis of at most {MAX_BINS:,}.")
        storage = dict(document["storage"])
        arrays = {k: np.asarray(v) for k, v in storage.items() if k not in ("type", "writer_info")}
        index = arrays.pop("index", None)
        if any(array.dtype.kind not in "iuf" for array in arrays.values()):
            raise ValueError("the contents are not numbers")
        # Not boost-histogram's own filling, which would round, broadcast or ignore the index.
        kind = "double" if storage["type"] == "int" else storage["type"]
        with warnings.catch_warnings(action="ignore"):
            histogram: Any = bh.Histogram._from_uhi_(
                {"uhi_schema": 1, "axes": document["axes"], "storage": {"type": kind}}
            )
        view = histogram.view(flow=True)
        if histogram.kind == "COUNT" and arrays:
            targets = {"values": view}
            if kind == "weighted":
                targets = {"values": view["value"], "variances": view["variance"]}
            for key, target in targets.items():
                if index is None:
                    if arrays[key].shape != target.shape:
                        raise ValueError(
                            f"{key} of shape {arrays[key].shape} on axes of {target.shape}"
                        )
                    target[...] = arrays[key]
                elif index.size:
                    target.flat[np.ravel_multi_index(tuple(index), target.shape)] = arrays[key]
    except InputError:
        raise
    except Exception as error:  # a document of any shape can arrive here
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"This is not a valid UHI histogram: {reason}. Save it again.") from error
    return read_histogram(histogram)
