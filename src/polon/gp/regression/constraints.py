"""The user's choices about hyperparameters, checked and turned into ranges to search."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._checks import positive
from polon._errors import InputError
from polon.gp.kernels.base import Kernel, SearchRange

Bounds = Mapping[str, tuple[float | None, float | None]]


def matching(name: str, known: Collection[str]) -> list[str]:
    """The hyperparameters that a name stands for: ``length_scale`` covers those of all inputs."""
    if name in known:
        return [name]
    split = [(full, *full.rpartition("_")) for full in known]
    if found := [full for full, stem, _, index in split if stem == name and index.isdigit()]:
        return found
    raise InputError(f"There is no hyperparameter {name!r}. This model has: {', '.join(known)}.")


def checked_bounds(bounds: Any) -> Bounds:
    if not isinstance(bounds, Mapping):
        raise InputError(f"bounds must look like {{'length_scale': (1, 10)}}, not {bounds!r}.")
    checked = {}
    for name, pair in bounds.items():
        try:
            low, high = pair
        except (TypeError, ValueError):
            raise InputError(f"The bounds of {name} must be (low, high), not {pair!r}.") from None
        low = None if low in (None, 0) else positive(low, f"lower bound of {name}")
        high = None if high in (None, math.inf) else positive(high, f"upper bound of {name}")
        if low and high and low >= high:
            raise InputError(
                f"The bounds of {name} must be (low, high) with low < high, not {pair!r}. "
                "To hold a value, give it to the kernel and name it in fixed."
            )
        checked[name] = (low, high)
    return checked


def free_ranges(
    defaults: Mapping[str, SearchRange],
    given: Mapping[str, float],
    fixed: Collection[str],
    bounds: Bounds,
) -> dict[str, SearchRange]:
    """The ranges of the hyperparameters that are not ``fixed``."""
    held = {full for name in fixed for full in matching(name, defaults)}
    # Sorted, so that the bounds of length_scale_1 override those of length_scale.
    limits = {full: bounds[name] for name in sorted(bounds) for full in matching(name, defaults)}
    ranges = {}
    for name, default in defaults.items():
        low, high = limits.get(name, (None, None))
        value = given.get(name)
        if value is None and (name in held or math.isnan(default.low)):
            where = "PoLoN" if name == "dispersion" else "the kernel"
            need = "is held fixed" if name in held else "needs a starting value"
            raise InputError(f"{name} {need}, but has none. Give its value to {where}.")
        if name not in held:
            ranges[name] = _bounded(default, value, low, high)
        elif not (low or 0) <= given[name] <= (high or math.inf):
            raise InputError(f"{name} is held at {value:g}, outside its bounds. Change either.")
    return ranges


def _bounded(
    default: SearchRange, value: float | None, low: float | None, high: float | None
) -> SearchRange:
    """The default range, widened to hold the given value, with the user's bounds in its place."""
    lowest = low or min(default.low, value or math.inf, (high or math.inf) / 100)
    highest = high or max(default.high, value or 0.0, (low or 0.0) * 100)
    within = np.geomspace(high, low, 5)[1:-1].tolist() if low and high else []
    return SearchRange(lowest, highest, (*default.starts, *within))


def check_covariance(kernel: Kernel, x: Floats) -> None:
    """Try the kernel on a few inputs: the factorisation would hide a wrong one."""
    few = x[np.linspace(0, len(x) - 1, min(len(x), 40)).astype(int)]
    matrix, column = np.asarray(kernel(few, few)), np.asarray(kernel(few, few[:1]))
    if (matrix.shape, column.shape) != ((len(few), len(few)), (len(few), 1)):
        problem = "must return shape (n, m) for inputs of shapes (n, d) and (m, d)"
    elif not np.isfinite(matrix).all():
        problem = "gives NaN or infinite covariances at these inputs"
    elif abs(matrix - matrix.T).max() > (slack := 1e-8 * abs(matrix).max()):
        problem = "is not symmetric in its two inputs"
    elif not slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        problem = "is not positive definite, so it is no covariance"
    elif abs(column - matrix[:, :1]).max() > slack:
        problem = "gives covariances that depend on which other inputs are passed"
    else:
        return
    raise InputError(f"The kernel {kernel!r} {problem}. Check its __call__ and its values.")
