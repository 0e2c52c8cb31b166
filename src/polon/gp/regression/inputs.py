"""Lists, arrays and data frames as checked arrays of inputs, counts and exposures."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._errors import InputError

Columns = tuple[Hashable, ...]

# Beyond these, a float no longer holds every whole number, or a square over- or underflows.
_LARGEST_COUNT = 2.0**53
_LARGEST_INPUT = 1e100
_EXPOSURE_LIMIT = 1e50


def column_names(table: Any) -> Columns | None:
    """The names in a data frame, a dictionary of columns or a structured array."""
    if isinstance(table, Mapping):
        return tuple(table)
    if isinstance(table, np.ndarray):
        return table.dtype.names
    names = getattr(table, "column_names", None) or getattr(table, "columns", None)
    return None if names is None else tuple(names)


def read_inputs(table: Any, columns: Columns | None = None, width: int | None = None) -> Floats:
    """An (n, d) array. ``columns`` and ``width`` describe the inputs of an earlier fit."""
    present = column_names(table)
    if present is None:
        x = _as_numbers("X", table)
        x = x.reshape(-1, 1) if x.ndim < 2 else x
    else:
        x = _stack_columns(table, present, columns or present)
    if x.ndim != 2 or x.shape[1] == 0:
        raise InputError(
            f"X has shape {x.shape}. Give one row for each observation and one column for each "
            "input, or a flat list for a single input."
        )
    if width is not None and x.shape[1] != width:
        raise InputError(
            f"X has {x.shape[1]} column(s), but the model was fitted to {width}. "
            f"Give an array of shape (n, {width}), even for one point."
        )
    _require("X", x, np.isfinite(x), "be finite", "Drop or fill in those rows.")
    _require("X", x, abs(x) < _LARGEST_INPUT, "be below 1e100 in size", "Change its unit.")
    return x


def read_counts(counts: Any, size: int) -> Floats:
    values = _one_for_each_row("counts", _as_numbers("counts", counts), size)
    _require("counts", values, np.isfinite(values), "be finite", "Drop those rows.")
    _require("counts", values, values >= 0, "not be negative", "Give counts, with none subtracted.")
    whole = (values == np.rint(values)) & (values <= _LARGEST_COUNT)
    remedy = "For rates, give the counts, and what they were divided by as exposure."
    _require("counts", values, whole, "be whole numbers, at most 2**53", remedy)
    return values


def read_exposure(exposure: Any, size: int) -> Floats:
    if exposure is None:
        return np.ones(size)
    values = _as_numbers("exposure", exposure)
    values = _one_for_each_row("exposure", values if values.ndim else np.full(size, values), size)
    valid = np.isfinite(values) & (values > 0)
    _require("exposure", values, valid, "be positive and finite", "Drop rows with no exposure.")
    valid = (values > 1 / _EXPOSURE_LIMIT) & (values < _EXPOSURE_LIMIT)
    _require("exposure", values, valid, "lie between 1e-50 and 1e50", "Change its unit.")
    return values


def _stack_columns(table: Any, present: Columns, wanted: Columns) -> Floats:
    for name in wanted:
        if present.count(name) != 1:
            problem = "more than one column" if name in present else "no column"
            raise InputError(
                f"X has {problem} named {name!r}. It needs each of {list(wanted)} once, "
                f"and has {list(present)}."
            )
    columns = [np.atleast_1d(_as_numbers(f"Column {name!r} of X", table[name])) for name in wanted]
    shapes = [column.shape for column in columns]
    if len(set(shapes)) != 1 or len(shapes[0]) != 1:
        raise InputError(f"X needs flat columns of one length, but their shapes are {shapes}.")
    return np.column_stack(columns)


def _as_numbers(name: str, values: Any) -> Floats:
    """A copy, so that later changes to the caller's data leave the model alone."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Drop or fill in those rows.")
    try:
        array = np.asarray(values)
        has_text = array.dtype == object and any(isinstance(v, str | bytes) for v in array.flat)
        if array.dtype.kind in "biufO" and not has_text:
            return array.astype(float)
        found = {"M": "dates", "m": "durations", "c": "complex numbers"}.get(array.dtype.kind)
        cause = f"it holds {found or 'text'}"
    except (TypeError, ValueError, OverflowError) as error:
        cause = str(error).rstrip(".")
    raise InputError(
        f"{name} must be an array of real numbers, but {cause}. Convert dates and categories to "
        "numbers, drop missing values, and give rows of equal length."
    )


def _one_for_each_row(name: str, values: Floats, size: int) -> Floats:
    if values.shape not in [(size,), (size, 1)]:
        raise InputError(
            f"X has {size} rows, but {name} has shape {values.shape}. Give one value for each row."
        )
    return values.reshape(size)


def _require(name: str, values: Floats, valid: Flags, rule: str, remedy: str) -> None:
    if not valid.all():
        first = tuple(np.argwhere(~valid)[0])
        shown = "NaN" if np.isnan(values[first]) else repr(float(values[first]))
        raise InputError(
            f"{name} must {rule}, but row {first[0]} holds {shown} "
            f"({np.count_nonzero(~valid)} such in all). {remedy}"
        )
