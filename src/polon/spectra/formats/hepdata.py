"""HEPData tables, in the YAML and the CSV that the site offers for download.

Both become the columns of the CSV: the bins, one variable, then "label +" and "label -" for each
of its errors. The formats are those of hepdata-submission's docs and of hepdata-converter.
"""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.spectra.binned import Binned, with_notes
from polon.spectra.formats.delimited import COMMENT, parse_table, split
from polon.spectra.formats.source import Found, Source, with_column
from polon.spectra.formats.text import EMPTY_CELL, Line, decode
from polon.spectra.formats.yaml_tree import Node, parse_yaml
from polon.spectra.headings import CROSS_SECTION, names_events, role
from polon.spectra.limits import MAX_CATEGORIES, MAX_CELLS
from polon.spectra.messages import RANGE, left_out, listing, quoted
from polon.spectra.request import POSITIONS, Request
from polon.spectra.tables.bins import Layout, read_bins, with_stated_roles
from polon.spectra.tables.table import Table, choose

Qualifiers = dict[str, str]
_METADATA = re.compile(r'[ \t]*+"?#:\s*+(.*)')
_KEYS = ("table_doi:", "name:", "description:", "data_file:", "data_license:", "keyword ")
_SIDES = (" +", " -")
_OWN_MARK = "# Written by polon."
_ONE_AXIS = "A spectrum has one independent variable, but this table has {}; choose another table."


def is_hepdata_csv(lines: list[Line]) -> bool:
    """Whether the lines start with HEPData's "#:" metadata."""
    return any(found[1].startswith(_KEYS) for _, t in lines[:10] if (found := _METADATA.match(t)))


def read_hepdata_csv(lines: list[Line], request: Request) -> Binned:
    """One variable of a CSV download, which holds a block of rows for each."""
    metadata, blocks = _blocks(lines)
    variables: list[tuple[Table, int, Qualifiers]] = []
    for qualifiers, block in blocks:
        table = parse_table(block)
        if len(limits := _limit_columns(table.names)) > 1:
            raise InputError(_ONE_AXIS.format(len(limits)))
        columns = _variable_columns(table.names)
        cells = [[cell for cell in split(text, table.separator) if cell] for text in qualifiers]
        for position, column in enumerate(columns):
            own = {row[0]: row[min(position + 1, len(row) - 1)] for row in cells if len(row) > 1}
            variables.append((table, column, own))
    index, others = _choose([(t.names[c], q) for t, c, q in variables], request)
    table, column, own = variables[index]
    binned = _read_variable(table, column, own, metadata, request)
    elsewhere = [name for at, name in others.items() if variables[at][0] is not table]
    return with_notes(binned, *left_out(elsewhere))


def read_hepdata_yaml(text: str, source: Source, name: str, request: Request) -> Found:
    """One variable of a YAML file. ``name`` is "table:variable", or either part, or empty."""
    documents = [document for document in parse_yaml(text) if isinstance(document, Node)]
    tables = [document for document in documents if "dependent_variables" in document]
    if not tables:
        files = [_text(document, "data_file") for document in documents if "data_file" in document]
        raise InputError(
            f"This is a HEPData submission, not a table. Give one of its tables: {listing(files)}."
            if files
            else "This is not one HEPData table, with independent_variables and "
            "dependent_variables. Download the table on its own, as YAML or CSV."
        )
    title, document, variable = _named_table(tables, name, source.typed)
    request = with_column(request, variable)
    binned = _read_document(document, source, request)
    if text.startswith(_OWN_MARK):
        binned = replace(binned, is_blinded=True)  # earlier releases wrote no qualifier
    parts = [title, "" if request.column is None else str(request.column)]
    return ":".join(filter(None, parts)), {"": binned}


def _named_table(tables: list[Node], name: str, file: str) -> tuple[str, Node, str]:
    """The title of the table that ``name`` starts with, that table, and the rest of ``name``."""
    titles = [_text(table, "name") or f"Table {at}" for at, table in enumerate(tables, 1)]
    if len(set(titles)) < len(titles):
        titles = [f"Table {at}" for at in range(1, len(tables) + 1)]
    if matches := [title for title in titles if f"{name}:".startswith(f"{title}:")]:
        title = max(matches, key=len)
        if len(tables) > 1 or title != name or len(_nodes(tables[0], "dependent_variables")) == 1:
            return title, tables[titles.index(title)], name[len(title) + 1 :]
    if len(tables) == 1:
        return "", tables[0], name
    problem = f"There is no table {quoted(name)}" if name else "There are several tables"
    raise InputError(f"{problem}. Name one of {listing(titles)}, as in {file}:{titles[0]}")


def _read_document(document: Node, source: Source, request: Request) -> Binned:
    axes, variables = (_nodes(document, f"{k}dependent_variables") for k in ("in", ""))
    if len(axes) != 1:
        raise InputError(_ONE_AXIS.format(len(axes)))
    _check_variable_count(len(variables))
    described = [(_heading(variable), _qualifiers(variable)) for variable in variables]
    index, others = _choose(described, request)
    table = _yaml_table(axes[0], variables[index])
    metadata = _metadata(document) if "description" in document else _submission_entry(source)
    column = _variable_columns(table.names)[0]
    binned = _read_variable(table, column, described[index][1], metadata, request)
    return with_notes(binned, *left_out(list(others.values())))


def submitted_tables(submission: bytes) -> dict[str, Node]:
    """The entries of a submission.yaml, by the name of their data file."""
    try:
        entries = parse_yaml(decode(submission))
    except InputError:
        return {}  # each table stands on its own
    return {name: entry for entry in entries if (name := _text(entry, "data_file"))}


def _limit_columns(names: list[str]) -> list[int]:
    """Where "x LOW" and "x HIGH" stand side by side: first of all, or after the column "x"."""
    found = []
    for at, (low, high) in enumerate(pairwise(name.upper() for name in names)):
        axis = low.removesuffix(" LOW")
        is_pair = low.endswith(" LOW") and high == f"{axis} HIGH"
        if is_pair and (at == 0 or names[at - 1].upper() == axis):
            found.append(at)
    return found


def _variable_columns(names: list[str]) -> list[int]:
    """The columns of the dependent variables. Their place tells them, for any name may occur."""
    first = next((at + 2 for at in _limit_columns(names)), 1)
    columns = list(range(first, len(names)))[:1]
    for at in range(first + 1, len(names)):
        # "mu -" after the variable "mu +" is no error of it.
        is_twin = names[columns[-1]].endswith(_SIDES) and names[at][:-2] == names[columns[-1]][:-2]
        if is_twin or not names[at].endswith(_SIDES):
            columns.append(at)
    return columns


def _check_variable_count(count: int) -> None:
    if not 0 < count <= MAX_CATEGORIES:
        raise InputError(
            f"The table has {count:,} dependent variables; give one with 1 to {MAX_CATEGORIES:,}."
        )


def _choose(
    variables: list[tuple[str, Qualifiers]], request: Request
) -> tuple[int, dict[int, str]]:
    """The chosen variable, and the names of the others, told apart by qualifiers that differ."""
    _check_variable_count(len(variables))
    names = []
    for name, qualifiers in variables:
        own = [
            f"{key}: {value}"
            for key, value in list(qualifiers.items())[:20]
            if any(other.get(key) != value for _, other in variables)
        ]
        names.append(f"{name} ({', '.join(own)})" if own else name)
    chosen = choose(names, range(len(names)), request.column)
    return chosen, {index: name for index, name in enumerate(names) if index != chosen}


def _read_variable(
    table: Table, column: int, qualifiers: Qualifiers, metadata: dict[str, str], request: Request
) -> Binned:
    name = table.names[column]
    # HEPData's own word; in lower case it may be a signal.
    if re.match(r"SIG\b", name) and not request.states("count"):
        raise InputError(f"Column {quoted(name)} {CROSS_SECTION}.")
    if column == 1 and (split_table := table.with_intervals_split()) is not table:
        table, column = split_table, 2
    errors: dict[str, list[int]] = {}
    later = [other for other in _variable_columns(table.names) if other > column]
    for other in range(column + 1, min(later, default=len(table.names))):
        errors.setdefault(table.names[other][:-2], []).append(other)
    statistical = [label for label in errors if re.search("stat|poisson", label, re.I)]
    statistical = [label for label in statistical if "sys" not in label.lower()]
    used = statistical or [label for label in errors if role(label) != "systematic"][:1]
    if (wanted := request.columns.get("error")) in errors:  # a label stands for both its sides
        used = statistical = [str(wanted)]
        request = replace(
            request, columns={k: v for k, v in request.columns.items() if k != "error"}
        )
    if request.states("count"):  # it has chosen the variable, which is not yet the column
        request = replace(request, columns=request.columns | {"count": table.key(column)})
    unused = [label for label in errors if label not in used]
    total = None
    with np.errstate(all="ignore"):
        for label in used:
            sides = np.array([_error(table, side, column) for side in errors[label]])
            size = sides.sum(axis=0) / np.maximum((sides > 0).sum(axis=0), 1)  # or one-sided
            total = size if total is None else np.hypot(total, size)

    limits = _limit_columns(table.names)
    notes = [f"The uncertainties {listing(unused)} are not used."] if unused else []
    if not limits and not request.states(*POSITIONS):
        notes.append("The table gives one value for each bin, which was taken as its centre.")
    if re.search(r"(?:over|under).?flow", metadata.get("description", ""), re.IGNORECASE):
        notes.append(
            "The table's description mentions flow: if an outer bin includes it, leave that bin "
            f"out with {RANGE}."
        )
    positions = {"low": limits[0], "high": limits[0] + 1} if limits else {"centre": 0}
    layout = Layout(
        columns=positions | {"count": column},
        error_columns=[side for label in used for side in errors[label]],
        accounted_for=[0, *(side for label in unused for side in errors[label])],
        doubt=_doubt(name, qualifiers, metadata, has_stat_errors=bool(statistical)),
        errors=total,
        errors_are_statistical=bool(statistical),
        notes=tuple(notes),
    )
    description = " ".join([metadata.get("description", ""), *qualifiers.values()])
    table = replace(table, description=description)
    binned = read_bins(table, with_stated_roles(table, layout, request), request)
    return replace(binned, is_blinded=qualifiers.get("Bins without a value") == "blinded")


def _doubt(
    name: str, qualifiers: Qualifiers, metadata: dict[str, str], *, has_stat_errors: bool
) -> str | None:
    """Why a variable holds no counts, unless its errors show that it does."""
    words = " ".join([name, *qualifiers.values()])
    if has_stat_errors:  # observed data would have Poisson errors
        words = re.sub("data", "", words, flags=re.IGNORECASE)
    if names_events(words):
        return None  # searches often list a cross section as the observable of every table
    observables = metadata.get("keyword observables", "").split("|")
    if all(re.match(r"\s*(?:D?\d?\(?SIG|cross.?sec)", o, re.IGNORECASE) for o in observables):
        return CROSS_SECTION
    if has_stat_errors:  # any measurement has them, so they alone do not make weighted events
        return (
            f"holds {quoted(name)}, not numbers of events. If these are weighted events, give "
            "them as a table of low,high,count,variance"
        )
    return None


def _error(table: Table, column: int, of: int) -> Floats:
    """The size of one side of an error, which may be a percentage or left empty."""
    cells = table.columns[column]
    relative = np.array([cell.endswith("%") for cell in cells])
    numbers = [cell.rstrip("% ") if cell.strip("-") else "0" for cell in cells]
    columns = [*table.columns[:column], numbers, *table.columns[column + 1 :]]
    sizes = replace(table, columns=columns).values_beside(column, of)
    return np.abs(np.where(relative, sizes / 100 * table.values(of), sizes))


def _blocks(lines: list[Line]) -> tuple[dict[str, str], list[tuple[list[str], list[Line]]]]:
    """The metadata, and each block's qualifiers and lines."""
    metadata: dict[str, str] = {}
    blocks: list[tuple[list[str], list[Line]]] = []
    qualifiers: list[str] = []
    key = axis = ""
    ends_description = any("#: data_file:" in text for _, text in lines[:200])
    for number, text in lines:
        if found := _METADATA.match(text):
            key, _, value = found[1].partition(":")
            if found[1].startswith(_KEYS):
                metadata[key] = value.strip(' ,;\t"')
            else:
                qualifiers.append(found[1])
        elif key == "description" and ends_description and number <= lines[:200][-1][0]:
            metadata[key] = f"{metadata.get(key, '')} {text}"  # its line breaks are not escaped
        elif not COMMENT.match(text) and text != EMPTY_CELL:
            start = re.split(r"[,;\t]", text, maxsplit=1)[0]
            if not blocks or start == axis:
                axis = start
                blocks.append((qualifiers, []))
                qualifiers = []
                _check_variable_count(len(blocks))
            blocks[-1][1].append((number, text))
    return metadata, blocks


def _text(node: Any, key: str) -> str:
    value = node.get(key) if isinstance(node, Node) else None
    return " ".join(value[:5000].split()) if isinstance(value, str) else ""


def _nodes(node: Node, key: str) -> list[Node]:
    items = node.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, Node) for item in items):
        raise InputError(f"Line {node.line}: '{key}' is not a list of mappings. Download it again.")
    return items


def _heading(node: Node) -> str:
    header = node.get("header", node)
    name, units = _text(header, "name"), _text(header, "units")
    return f"{name} [{units}]" if units else name


def _qualifiers(variable: Node) -> Qualifiers:
    return {_heading(q): _text(q, "value") for q in _nodes(variable, "qualifiers")[:100]}


def _yaml_table(axis: Node, variable: Node) -> Table:
    bins, points = _nodes(axis, "values"), _nodes(variable, "values")
    if len(bins) != len(points) or not bins:
        raise InputError(
            f"The table has {len(bins):,} bins (line {axis.line}) and {len(points):,} values "
            f"(line {variable.line}); it needs one value for each bin. Download it again."
        )
    title = _heading(axis)
    columns = [(title, [_text(entry, "value") for entry in bins])]
    if any("low" in entry or "high" in entry for entry in bins):
        columns += [(f"{title} {k.upper()}", [_text(e, k) for e in bins]) for k in ("low", "high")]
    positions = Table(
        [*(name for name, _ in columns), ""],
        [*(cells for _, cells in columns), []],
        np.array([entry.line for entry in bins]),
    )
    if len(columns) == 1:
        positions = positions.with_intervals_split()
    for column in range(len(positions.names) - 1)[-2:]:
        positions.complete_values(column)  # now, while the bins' own lines are at hand
    columns.append((_heading(variable), [_text(point, "value") for point in points]))

    errors: dict[str, list[str]] = {}
    for row, point in enumerate(points):
        seen: dict[str, int] = {}
        for error in _nodes(point, "errors"):
            label = _text(error, "label") or "error"
            seen[label] = seen.get(label, 0) + 1
            if seen[label] > 1:
                label += f"_{seen[label]}"
            for sign, side in (("+", "plus"), ("-", "minus")):
                size = _text(error, "symerror") or _text(error.get("asymerror"), side)
                if f"{label} {sign}" not in errors:
                    errors[f"{label} {sign}"] = [""] * len(points)
                errors[f"{label} {sign}"][row] = size
            if len(errors) * len(points) > MAX_CELLS // 10:
                raise InputError(
                    "The table has too many errors to read; remove the systematic ones."
                )
    columns += errors.items()
    lines = np.array([point.line for point in points])
    return Table([name for name, _ in columns], [cells for _, cells in columns], lines)


def _metadata(entry: Node) -> dict[str, str]:
    """A table's description and keywords, under the keys of the CSV."""
    metadata = {"description": _text(entry, "description")}
    for keyword in _nodes(entry, "keywords"):
        values = keyword.get("values")
        words = [v for v in values if isinstance(v, str)] if isinstance(values, list) else []
        metadata[f"keyword {_text(keyword, 'name')}"] = " | ".join(words)
    return metadata


def _submission_entry(source: Source) -> dict[str, str]:
    """What the submission.yaml beside a data file says of it, if there is one to read."""
    entry = submitted_tables(source.beside("submission.yaml") or b"").get(source.name)
    try:
        return {} if entry is None else _metadata(entry)
    except InputError:
        return {}
