"""The text files of YODA 1 and 2: histograms, estimates and scatters of one variable.

YODA's own Python module is not on PyPI, so the few lines that are needed are parsed here.
"""

import re
from dataclasses import replace

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.binned import Binned, with_notes
from polon.spectra.formats.source import Found, Source, pick
from polon.spectra.formats.text import Line, numbered_lines
from polon.spectra.labels import split_title
from polon.spectra.messages import listing, quoted
from polon.spectra.request import Request
from polon.spectra.tables.bins import Layout, read_bins, with_stated_roles
from polon.spectra.tables.table import Table

_BEGIN = re.compile(r"^#? ?BEGIN YODA_(\S+?)(?:_V[0-9]+)? +(.*)", re.MULTILINE)
_KEY = re.compile(r"([A-Za-z][^:=\t]*)[:=](.*)")
_READ = ("HISTO1D", "ESTIMATE1D", "SCATTER2D")
_DOUBT = (
    "is a YODA estimate or scatter without Poisson errors. These are usually divided by bin "
    "width, or are cross sections; give the Histo1D, or HEPData's YAML"
)


def is_yoda(text: str) -> bool:
    """Whether an object begins near the top."""
    return bool(_BEGIN.search(text[:5000]))


def read_yoda(text: str, source: Source, name: str, request: Request) -> Found:
    """The object with the path ``name``, or the only one that could be a spectrum."""
    lines = numbered_lines(text)
    objects = {}
    for at, (number, line) in enumerate(lines):
        if found := _BEGIN.match(line):
            if (path := found[2].strip()) in objects:
                raise InputError(f"Line {number}: {quoted(path)} is given twice; keep one.")
            objects[path] = found[1], at
    usable = [path for path in objects if objects[path][0] in _READ]
    path = pick(usable if usable and not name else list(objects), name, "object", source.typed)
    kind, start = objects[path]
    if kind not in _READ:
        raise InputError(
            f"{quoted(path)} is a {kind}, not counts along one continuous axis. Give a Histo1D; "
            f"the file has {listing(usable)}."
        )
    keys, rows = _block(lines[start + 1 :])
    table, layout = (_scatter if kind == "SCATTER2D" else _binned)(kind, keys, rows)
    binned = read_bins(table, with_stated_roles(table, layout, request), request)
    return path, {"": _described(binned, keys)}


def _block(lines: list[Line]) -> tuple[dict[str, str], list[Line]]:
    """An object's annotations, and its rows of numbers."""
    keys: dict[str, str] = {}
    rows: list[Line] = []
    for number, text in lines:
        if text.lstrip("# ").startswith("END YODA_"):
            return keys, rows
        if _BEGIN.match(text):
            break
        if text.strip() == "---":
            rows = []  # what stood above it continued an annotation
        elif found := _KEY.match(text):
            keys[found[1]] = found[2].strip()
        elif not text.startswith(("#", "Total", "Underflow", "Overflow")):
            rows.append((number, text))
    raise InputError("The object has no END line: the file is truncated. Copy it again.")


def _cells(rows: list[Line], least: int) -> Table:
    """The rows as columns; YODA writes --- for an error that is not there."""
    split = [text.replace("---", "0").split() for _, text in rows]
    if not split:
        raise InputError("The object has no bins; choose another.")
    for (number, _), row in zip(rows, split, strict=True):
        if len(row) != len(split[0]) or len(row) < least:
            raise InputError(f"Line {number} lacks values or has too many. Save the file again.")
    columns = [list(column) for column in zip(*split, strict=True)]
    return Table([""] * len(columns), columns, np.array([number for number, _ in rows]))


def _list(keys: dict[str, str], key: str) -> Floats:
    try:
        return np.array(keys.get(key, "").strip("[]").replace(",", " ").split(), dtype=float)
    except ValueError:
        raise InputError(f"{key} is not a list of numbers. Save the file again.") from None


def _binned(kind: str, keys: dict[str, str], rows: list[Line]) -> tuple[Table, Layout]:
    """A histogram or an estimate. YODA 2 lists the edges first, and has rows for the flow."""
    is_histogram = kind == "HISTO1D"
    if is_histogram and "Edges(A1)" not in keys:
        cells = _cells(rows, 4)
        lows, highs, values = *cells.columns[:2], list(cells.columns[2:])
    else:
        edges = _list(keys, "Edges(A1)")
        if len(rows) != edges.size + 1:
            raise InputError(
                f"{edges.size:,} edges need {edges.size + 1:,} rows, with the flow bins, but there "
                f"are {len(rows):,}. Save the file again."
            )
        shown = ~np.isin(
            np.arange(1, edges.size), _list(keys, "MaskedBins")
        )  # masked ones are gaps
        cells = _cells(
            [row for row, s in zip(rows[1:-1], shown, strict=True) if s], 1 + is_histogram
        )
        lows, highs, values = edges[:-1][shown], edges[1:][shown], list(cells.columns)
    columns = {"low": 0, "high": 1, "count": 2}
    if is_histogram:
        table = Table(["xlow", "xhigh", "sumw", "sumw2"], [lows, highs, *values[:2]], cells.lines)
        return table, Layout(columns=columns, variances=table.complete_values(3), error_columns=[3])
    labels = re.findall(r'"([^"]*)"', keys.get("ErrorLabels", ""))[: (len(values) - 1) // 2]
    names = [f"{label or 'error'} {side}" for label in labels for side in "-+"]
    table = Table(
        ["xlow", "xhigh", "value", *names], [lows, highs, *values[: 1 + len(names)]], cells.lines
    )
    statistical = [at for at, label in enumerate(labels) if re.match("stat|poisson", label, re.I)]
    sides = [
        3 + 2 * at + side for at in statistical[:1] or range(len(labels))[:1] for side in (0, 1)
    ]
    return table, _with_errors(table, Layout(columns=columns, doubt=_DOUBT), sides)


def _scatter(kind: str, keys: dict[str, str], rows: list[Line]) -> tuple[Table, Layout]:
    cells = _cells(rows, 6)
    x, below, above = map(cells.complete_values, range(3))
    with np.errstate(all="ignore"):
        ends = [x - below, x + above]
    table = Table(
        ["xlow", "xhigh", "yval", "yerr-", "yerr+"], [*ends, *cells.columns[3:6]], cells.lines
    )
    positions = {"low": 0, "high": 1} if below.any() or above.any() else {"centre": 0}
    return table, _with_errors(
        table, Layout(columns=positions | {"count": 2}, doubt=_DOUBT), [3, 4]
    )


def _with_errors(table: Table, layout: Layout, sides: list[int]) -> Layout:
    if not sides:
        return layout
    errors = np.sum([np.abs(table.values(side)) / 2 for side in sides], axis=0)
    return replace(layout, errors=errors, error_columns=sides)


def _described(binned: Binned, keys: dict[str, str]) -> Binned:
    label, unit = split_title(keys.get("XLabel", "").strip("'\""))
    binned = replace(binned, label=label, unit=unit)
    if "ScaledBy" not in keys:
        return binned
    note = f"The histogram was scaled by {quoted(keys['ScaledBy'])}, and so are the yields."
    return with_notes(binned, note)
