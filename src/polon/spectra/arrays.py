"""Arrays and data frames: one column holds events, and several are a table."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from polon._errors import InputError
from polon.spectra.binned import Binned, Request
from polon.spectra.edges import as_floats
from polon.spectra.limits import MAX_COLUMNS
from polon.spectra.plain_tables import read_table
from polon.spectra.table import Table, choose
from polon.spectra.unbinned import bin_chunks, refuse_column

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
    name = getattr(data, "name", "")
    if not isinstance(data, np.ndarray) or data.ndim != 1:
        data = as_floats(data, "unbinned values")
    return bin_chunks(_Slices(data), request, name if isinstance(name, str) else "")


def _as_table(data: Any) -> Table | None:
    if hasattr(type(data), "columns"):
        names = list(data.columns)
        return Table.of_arrays(names, [np.asarray(data[name]) for name in names])
    if not isinstance(data, np.ndarray):
        return None
    if data.dtype.names and data.ndim == 1:
        return Table.of_arrays(data.dtype.names, [data[name] for name in data.dtype.names])
    if data.ndim != 2:
        return None
    if data.shape[1] > min(max(data.shape[0], 3), MAX_COLUMNS):
        raise InputError(
            f"An array of shape {data.shape} has more columns than rows. Give one bin or one "
            "event on each row; transpose it if need be."
        )
    return Table.of_arrays([""] * data.shape[1], list(data.T))


class _Slices:
    """A long array in pieces, so that a memory-mapped file is never copied whole."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __iter__(self) -> Iterator[Any]:
        return (self._array[at : at + _CHUNK] for at in range(0, len(self._array), _CHUNK))
