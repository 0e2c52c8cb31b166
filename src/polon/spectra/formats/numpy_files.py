"""NumPy's .npy and .npz files. Python objects in them are pickles, and are never loaded."""

import io
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from polon._errors import InputError
from polon.spectra.arrays import read_array
from polon.spectra.binned import Binned, with_notes
from polon.spectra.formats.archives import Archive
from polon.spectra.formats.source import Found, Source, with_column
from polon.spectra.limits import check_unpacked_size
from polon.spectra.messages import left_out
from polon.spectra.request import Request
from polon.spectra.tables.plain import read_table
from polon.spectra.tables.table import Table, choose


def read_npy(source: Source, name: str, request: Request) -> Found:
    """Unbinned values, or a table. A file on disk is mapped, so it may be of any size."""
    array = load_array(source.path or source.stream.read())
    return "", {"": read_array(array, with_column(request, name))}


def read_npz(archive: Archive, name: str, request: Request) -> Found:
    """Contents with their edges, the columns of a table, or the one array that is named."""
    check_unpacked_size(sum(archive.sizes.values()))
    arrays = {path.removesuffix(".npy"): load_array(archive.read(path)) for path in archive.sizes}
    request, names = with_column(request, name), list(arrays)
    columns = [key for key in names if arrays[key].ndim == 1]
    if request.column is not None or not columns:
        chosen = names[choose(names, range(len(names)), request.column)]
        request = _by_name(request, names)
        if arrays[chosen].ndim != 1:
            return chosen, {"": read_array(arrays[chosen], replace(request, column=None))}
        rows = arrays[chosen].size
    else:
        sizes = {arrays[key].size for key in columns}
        paired = [size for size in sizes if _edges_for(arrays, size)]
        if len(sizes) > 1 and len(paired) != 1:
            choose(names, range(len(names)), None)  # raises, and lists them
        rows = (paired or list(sizes))[0]
        request = _by_name(request, names)
    binned = _read_columns(arrays, rows, request)
    return "" if request.column is None else str(request.column), {"": binned}


def load_array(file: Path | bytes) -> Any:
    """The array in a .npy file, or in its bytes."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about a header from Python 2
            if isinstance(file, Path):
                return np.load(file, mmap_mode="r", allow_pickle=False)
            # NumPy allocates what the header promises before it reads.
            stream, formats = io.BytesIO(file), np.lib.format
            is_old = formats.read_magic(stream) == (1, 0)
            header = formats.read_array_header_1_0 if is_old else formats.read_array_header_2_0
            shape, _, dtype = header(stream)
            if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) > len(file):
                raise ValueError("it is shorter than its header says")
            return np.load(io.BytesIO(file), allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, with Python's many errors
        raise InputError(
            f"The .npy file is truncated or damaged, or holds Python objects ({str(error)[:120]}). "
            "Save a plain array of numbers with numpy.save."
        ) from error


def _by_name(request: Request, names: list[str]) -> Request:
    """The request without numbers for columns, which count all the arrays in the file."""

    def name(column: str | int | None) -> str | int | None:
        return None if column is None else names[choose(names, range(len(names)), column)]

    columns = {role: name(column) for role, column in request.columns.items()}
    return replace(request, column=name(request.column), columns=columns)


def _edges_for(arrays: dict[str, Any], rows: int) -> list[str]:
    """The arrays that rise, and have one value more than there are rows."""
    return [
        name
        for name, array in arrays.items()
        if array.shape == (rows + 1,) and array.dtype.kind in "iuf"
        if np.all(array[1:] > array[:-1])
    ]


def _read_columns(arrays: dict[str, Any], rows: int, request: Request) -> Binned:
    columns = {name: array for name, array in arrays.items() if array.shape == (rows,)}
    edges = [] if request.states("value", "weight") else _edges_for(arrays, rows)
    if stated := [name for name in edges if name == request.columns.get("low")]:
        edges = stated
    if len(edges) > 1:
        raise InputError(
            f"Both {edges[0]!r} and {edges[1]!r} could be the edges; give one the role low with "
            "columns= (--columns)."
        )
    unused = [n for n, a in arrays.items() if a.dtype.kind in "iuf" and n not in [*columns, *edges]]
    for name in edges:
        low, high = f"{name} LOW", f"{name} HIGH"
        columns |= {low: arrays[name][:-1], high: arrays[name][1:]}
        roles = {role: column for role, column in request.columns.items() if role != "centre"}
        request = replace(request, columns=roles | {"low": low, "high": high})
    binned = read_table(Table.of_arrays(list(columns), list(columns.values())), request)
    if edges:
        others = {role: c for role, c in binned.roles.items() if role not in ("low", "high")}
        binned = replace(binned, roles={"edge": [edges[0]], **others})
    return with_notes(binned, *left_out(unused))
