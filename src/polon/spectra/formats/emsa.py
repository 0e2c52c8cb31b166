"""The EMSA/MAS text files of microanalysis, .msa (ISO 22029), whose header gives the axis."""

import re
from dataclasses import replace

import numpy as np

from polon._errors import InputError
from polon.spectra.binned import Binned
from polon.spectra.formats.text import Line, finite_numbers
from polon.spectra.messages import quoted
from polon.spectra.request import Request
from polon.spectra.tables.bins import Layout, read_bins, with_stated_roles
from polon.spectra.tables.table import Table

# A unit may follow the keyword, as in "#XPERCHAN -eV: 10".
_KEYWORD = re.compile(r"\s*+#([A-Za-z]++)[^:]*+:(.*)")


def is_emsa(text: str) -> bool:
    """Whether the text starts by naming the format."""
    return bool(re.match(r"\s*+#FORMAT\s*+:\s*+EMSA", text, re.IGNORECASE))


def read_emsa(lines: list[Line], request: Request) -> Binned:
    """The counts, in channels that are centred on the file's positions."""
    header: dict[str, Line] = {}
    rows: list[Line] = []
    for number, text in lines:
        if found := _KEYWORD.match(text):
            header[found[1].upper()] = number, found[2].strip()
        elif "SPECTRUM" in header and "ENDOFDATA" not in header and text.lstrip()[0] != "#":
            rows.append((number, text.replace(",", " ")))
    words = {key: text for key, (_, text) in header.items()}
    kind, values = words.get("DATATYPE", "Y").upper(), finite_numbers(rows)
    if kind not in ("Y", "XY"):
        raise InputError(f"#DATATYPE is {quoted(kind)}; save one spectrum, as Y or XY.")
    points = _number(header, "NPOINTS")
    if values.size != points * len(kind) or not values.size:
        raise InputError(
            f"#NPOINTS announces {points:g} channels of type {kind}, but {values.size:,} numbers "
            "follow: the file is truncated or damaged. Copy or save it again."
        )
    if kind == "XY":
        centres, counts = values[::2], values[1::2]
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            steps = _number(header, "XPERCHAN") * np.arange(values.size)
            centres, counts = _number(header, "OFFSET") + steps, values
    table = Table.of_arrays(["x", words.get("YUNITS") or "counts"], [centres, counts])
    table, layout = replace(table, row_word="channel"), Layout(columns={"centre": 0, "count": 1})
    binned = read_bins(table, with_stated_roles(table, layout, request), request)
    return replace(binned, label=words.get("XLABEL", ""), unit=words.get("XUNITS", ""), roles={})


def _number(header: dict[str, Line], keyword: str) -> float:
    number, text = header.get(keyword, (0, ""))
    if not text:
        raise InputError(f"The header gives no #{keyword}. Add it, or save the file again.")
    return float(finite_numbers([(number, text.split()[0])])[0])
