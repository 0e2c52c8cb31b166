"""Arrays and data frames: one column holds events, and several are a table."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polon.spectra.binned import Binned, Request
from polon.spectra.edges import as_floats
from polon.spectra.tables.headings import role
from polon.spectra.tables.layouts import read_table, refuse_transposed
from polon.spectra.tables.table import Table, choose
from polon.spectra.unbinned import bin_chunks, refuse_bin_contents, refuse_column

_CHUNK = 2_000_000


def read_array(data: Any, request: Request) -> Binned:
    """Read a NumPy or awkward array, a list of numbers, a series or a data frame."""
    awkward = sys.modules.get("awkward")  # whoever holds its arrays has imported it
    if awkward is not None and isinstance(data, awkward.Array):
        if not data.fields:
            refuse_column(request)
            return bin_chunks([data], request, "")
        field = data.fields[choose(data.fields, range(len(data.fields)), request.column)]
        return bin_chunks([data[field]], request, field)
    if (table := _as_table(data)) is not None:
        return read_table(table, request)
    refuse_column(request)
    name = data.name if isinstance(getattr(data, "name", None), str) else ""
    refuse_bin_contents(name)
    if not isinstance(data, np.ndarray) or data.ndim != 1:
        data = as_floats(data, "unbinned values")
    return bin_chunks(_Slices(data), request, name)


def holds_columns(data: Mapping[Any, Any], request: Request) -> bool:
    """Whether a mapping is a table. Binned without a column, its arrays are categories instead."""
    shapes = {value.shape if isinstance(value, np.ndarray) else () for value in data.values()}
    is_table = len(shapes) == 1 and len(shapes.pop()) == 1
    named_as_bins = any(role(str(name)) == "count" for name in data)
    return is_table and (request.column is not None or request.bins is None or named_as_bins)


def _as_table(data: Any) -> Table | None:
    if isinstance(data, Mapping) or hasattr(type(data), "columns"):
        names = list(getattr(data, "columns", data))
        return Table.of_arrays(names, [np.asarray(data[name]) for name in names])
    if not isinstance(data, np.ndarray):
        return None
    if data.dtype.names and data.ndim == 1:
        return Table.of_arrays(data.dtype.names, [data[name] for name in data.dtype.names])
    if data.ndim != 2:
        return None
    refuse_transposed(*data.shape)
    return Table.of_arrays([""] * data.shape[1], list(data.T))


class _Slices:
    """A long array in pieces, so that a memory-mapped file is never copied whole."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __iter__(self) -> Iterator[Any]:
        return (self._array[at : at + _CHUNK] for at in range(0, len(self._array), _CHUNK))
