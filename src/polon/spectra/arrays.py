"""Arrays and data frames: one column holds events, and several are a table."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polon.spectra.binned import Binned
from polon.spectra.edges import as_floats
from polon.spectra.headings import role
from polon.spectra.records import holds_numbers, read_records
from polon.spectra.request import Request
from polon.spectra.tables.events import has_one_for_each_bin, refuse_bin_contents
from polon.spectra.tables.plain import read_table, refuse_transposed
from polon.spectra.tables.table import Table, choose
from polon.spectra.unbinned import bin_chunks

_CHUNK = 2_000_000


def read_array(data: Any, request: Request) -> Binned:
    """Read a NumPy or awkward array, a list of numbers, a series or a data frame."""
    awkward = sys.modules.get("awkward")  # whoever holds its arrays has imported it
    if awkward is not None and isinstance(data, awkward.Array):
        return _read_awkward(data, request)
    if (table := _as_table(data)) is not None:
        return read_table(table, request)
    name = data.name if isinstance(getattr(data, "name", None), str) else ""
    if not request.states("count", "value"):
        request.refuse_columns()
        refuse_bin_contents(name)  # a series of counts may be in any order
    if not isinstance(data, np.ndarray) or data.ndim != 1:
        data = as_floats(data, "unbinned values")
    if request.states("count", "value") or (
        has_one_for_each_bin(data.size, request) and not np.ma.is_masked(data)
    ):
        return read_table(Table.of_arrays([name], [data]), request)
    return bin_chunks(_Slices(data), request, name)


def holds_columns(data: Mapping[Any, Any], request: Request) -> bool:
    """Whether a mapping is a table. Binned without a column, its arrays are categories instead."""
    shapes = {value.shape if isinstance(value, np.ndarray) else () for value in data.values()}
    if request.columns and all(isinstance(value, list) for value in data.values()):
        shapes = {(len(value),) for value in data.values()}
    is_table = len(shapes) == 1 and len(shapes.pop()) == 1
    named_as_bins = any(role(str(name)) == "count" for name in data)
    has_roles = request.column is not None or bool(request.columns)
    return is_table and (has_roles or request.bins is None or named_as_bins)


def _read_awkward(data: Any, request: Request) -> Binned:
    if not (fields := data.fields):
        request.refuse_columns()
        return bin_chunks([data], request, "")
    offered = [i for i, name in enumerate(fields) if name != request.columns.get("weight")]
    return read_records(
        [name for name in fields if holds_numbers(data[name].layout.form)],
        lambda wanted: fields[choose(fields, offered, wanted)],
        lambda name: [data[name]],
        request,
    )


def _as_table(data: Any) -> Table | None:
    if _is_indexed_by_intervals(data):
        data = data.rename_axis("bin").reset_index() if _name_clash(data) else data.reset_index()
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


def _is_indexed_by_intervals(data: Any) -> bool:
    """Whether pandas counted by ``cut``, as ``value_counts`` and ``groupby`` do."""
    pandas, index = sys.modules.get("pandas"), getattr(data, "index", None)
    if pandas is None or not isinstance(index, pandas.Index):
        return False
    return isinstance(getattr(index, "categories", index), pandas.IntervalIndex) and index.is_unique


def _name_clash(data: Any) -> bool:
    """Whether the index has no name that could be a column's."""
    return data.index.name in (None, *(data.columns if data.ndim == 2 else [data.name]))


class _Slices:
    """A long array in pieces, so that a memory-mapped file is never copied whole."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __iter__(self) -> Iterator[Any]:
        return (self._array[at : at + _CHUNK] for at in range(0, len(self._array), _CHUNK))
