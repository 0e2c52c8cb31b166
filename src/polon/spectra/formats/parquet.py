"""Parquet files, through pyarrow: a table if it is small and flat, else events in pieces."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from polon._errors import InputError
from polon.spectra.binned import Binned
from polon.spectra.formats.source import Found, Source, import_extra, naming_damage, with_column
from polon.spectra.headings import is_the_weight
from polon.spectra.limits import MAX_CELLS, MAX_UNPACKED_BYTES, check_unpacked_size
from polon.spectra.records import read_records
from polon.spectra.request import BIN_ROLES, Request
from polon.spectra.tables.plain import read_table
from polon.spectra.tables.table import Table, choose

_BATCH = 1_000_000


def read_parquet(source: Source, name: str, request: Request) -> Found:
    """The spectrum in the numeric columns of a Parquet file."""
    parquet, request = import_extra("pyarrow.parquet", "parquet"), with_column(request, name)
    with naming_damage("Parquet file"):
        binned = _read(parquet.ParquetFile(source.stream, page_checksum_verification=True), request)
    return "" if request.column is None else str(request.column), {"": binned}


def _read(file: Any, request: Request) -> Binned:
    names, rows = file.schema_arrow.names, file.metadata.num_rows
    depths = {field.name: _depth(field.type) for field in file.schema_arrow}
    numeric = [name for name in names if depths[name] is not None]
    if not numeric or len(depths) < len(names):
        raise InputError("The file needs a column of numbers, and a name of its own for each.")
    size = sum(_group_sizes(file, numeric))
    if rows * len(names) <= MAX_CELLS and size <= MAX_UNPACKED_BYTES and not any(depths.values()):
        table, unread = file.read(columns=numeric, use_threads=False), np.full(rows, "?")
        columns = [table[name].to_numpy() if name in numeric else unread for name in names]
        # pandas names the index that it saves, which plays the part of one without a name.
        names = ["index" if name == "__index_level_0__" else name for name in names]
        return read_table(Table.of_arrays(names, columns), request)
    # As in a table, so that the result does not depend on the file's size.
    named = [name for name in numeric if is_the_weight(name) and name != request.column]
    if named and "weight" not in request.columns and not request.states(*BIN_ROLES):
        request = replace(request, columns=request.columns | {"weight": named[0]})
    weight = request.columns.get("weight")
    offered = [names.index(name) for name in numeric if name != weight]
    return read_records(
        numeric,
        lambda wanted: names[choose(names, offered, wanted)],
        lambda name: _Pieces(file, name),
        request,
    )


def _depth(kind: Any) -> int | None:
    """How deep in lists a column's numbers are, or None if it holds something else."""
    from pyarrow import types

    kind = getattr(kind, "storage_type", kind)  # awkward writes types of its own
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        inner = _depth(kind.value_type)
        return None if inner is None else inner + 1
    return 0 if types.is_integer(kind) or types.is_floating(kind) else None


def _group_sizes(file: Any, names: list[str]) -> Iterator[int]:
    """The unpacked size of these columns in each group of rows."""
    for index in range(file.metadata.num_row_groups):
        group = file.metadata.row_group(index)
        parts = map(group.column, range(group.num_columns))
        yield sum(
            max(part.total_uncompressed_size, 8 * part.num_values)
            for part in parts
            if part.path_in_schema in names or part.path_in_schema.partition(".list.")[0] in names
        )


class _Pieces:
    """The entries of a column, a million at a time."""

    def __init__(self, file: Any, name: str) -> None:
        self._file, self._name = file, name

    def __iter__(self) -> Iterator[Any]:
        import awkward as ak

        for index, size in enumerate(_group_sizes(self._file, [self._name])):
            rows = self._file.metadata.row_group(index).num_rows
            check_unpacked_size(size * min(rows, _BATCH) // max(rows, 1))
            for batch in self._file.iter_batches(_BATCH, [index], [self._name], use_threads=False):
                yield ak.from_arrow(batch[self._name])
