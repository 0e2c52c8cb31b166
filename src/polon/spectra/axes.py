"""A JSON description of the input's axis, from which an equal ``hist`` axis is rebuilt.

A regular axis keeps its original ``bins``, ``start`` and ``stop``, and the part in use as
``slice``, because only the same slicing gives the same floating-point axis. A variable or an
integer axis is rebuilt from the spectrum's edges. ``metadata`` holds the name and the label.
"""

import itertools
import json
from typing import Any

import numpy as np

from polon._arrays import Floats, Indices

_OPTIONS = ("underflow", "overflow", "growth", "circular")


def describe_edges(edges: Floats, **metadata: str) -> dict[str, Any]:
    """The description of an axis that is known only by its edges, with both flow bins."""
    description: dict[str, Any] = {"kind": "variable", "metadata": metadata}
    start, stop, bins = float(edges[0]), float(edges[-1]), edges.size - 1
    if np.isfinite(edges).all():
        error = np.abs(edges - np.linspace(start, stop, bins + 1)).max()
        if error <= 1e-15 * max(abs(start), abs(stop)):
            description |= {"kind": "regular", "bins": bins, "start": start, "stop": stop}
    return description


def describe_boost_axis(axis: Any) -> dict[str, Any]:
    """The description of a numeric axis of boost-histogram or hist."""
    import boost_histogram as bh

    description: dict[str, Any] = {
        "kind": "integer" if isinstance(axis, bh.axis.Integer) else "variable",
        "metadata": {key: value for key, value in vars(axis).items() if _survives_json(value)},
        **{option: bool(getattr(axis.traits, option)) for option in _OPTIONS},
    }
    if not isinstance(axis, bh.axis.Regular):
        return description
    transform = None if axis.transform is None else getattr(axis.transform, "power", None)
    if axis.transform is not None and transform is None:
        transform = "log" if "log" in repr(axis.transform) else "sqrt"
    regular = description | {"kind": "regular", "bins": axis.size, "transform": transform}
    # An axis does not tell the limits it was made with, only its edges after rounding.
    edges = axis.edges
    for start, stop in itertools.product(_near(edges[0]), _near(edges[-1])):
        candidate = regular | {"start": start, "stop": stop}
        try:
            rebuilt = _whole_axis(candidate, edges, bh)
        except ValueError:
            continue
        vars(rebuilt).update(vars(axis))
        if rebuilt == axis:
            return candidate
    return description  # a user's own transform: its edges are all that can be saved


def describe_part(description: dict[str, Any], kept: Indices) -> dict[str, Any]:
    """The description of the axis that keeps only the edges at the indices ``kept``."""
    steps = np.unique(np.diff(kept))
    kind = description["kind"]
    if kind == "regular" and steps.size == 1 and not description.get("circular"):
        first, _, step = description.get("slice", (0, 0, 1))
        part = [first + step * kept[0], first + step * kept[-1], step * steps[0]]
        return description | {"slice": [int(number) for number in part]}
    common = {key: description[key] for key in ("metadata", *_OPTIONS[:3]) if key in description}
    return common | {"kind": "integer" if kind == "integer" and steps[-1] == 1 else "variable"}


def empty_hist(description: dict[str, Any], edges: Floats, *, weighted: bool) -> Any:
    """An empty ``hist.Hist`` on the described axis."""
    import hist

    storage = hist.storage.Weight() if weighted else hist.storage.Double()
    histogram: Any = hist.Hist(_whole_axis(description, edges, hist), storage=storage)
    if "slice" in description:
        first, last, step = description["slice"]
        histogram = histogram[first : last : hist.rebin(step) if step > 1 else None]
    # hist fills in a name and a label, and axes are equal only if their metadata are.
    metadata = vars(histogram.axes[0])
    metadata.clear()
    metadata.update(description.get("metadata", {}))
    return histogram


def _whole_axis(description: dict[str, Any], edges: Floats, library: Any) -> Any:
    options = {option: description[option] for option in _OPTIONS if option in description}
    if description["kind"] == "integer":
        return library.axis.Integer(round(edges[0]), round(edges[-1]), **options)
    if description["kind"] == "variable":
        return library.axis.Variable(edges, **options)
    transform = description.get("transform")
    if transform in ("log", "sqrt"):
        options["transform"] = getattr(library.axis.transform, transform)
    elif transform is not None:
        options["transform"] = library.axis.transform.Pow(transform)
    limits = description["bins"], description["start"], description["stop"]
    return library.axis.Regular(*limits, **options)


def _near(edge: float) -> list[float]:
    """Numbers that may have been rounded to ``edge``, the likeliest first."""
    neighbours = [edge + steps * np.spacing(edge) for steps in (0, -1, 1, -2, 2, -3, 3, -4, 4)]
    return [float(f"{edge:.13g}"), *map(float, neighbours)]


def _survives_json(value: Any) -> bool:
    try:
        return bool(json.loads(json.dumps(value, allow_nan=False)) == value)
    except (TypeError, ValueError):
        return False
