"""Formats that polon knows and does not read. A refusal names the format, and how to convert it."""

import re
from pathlib import Path

from polon._errors import InputError
from polon.spectra.messages import quoted

_TABLE = "save the spectrum as a table of low,high,count"
_GAMMA = "convert it to ORTEC .Spe or CSV, for example with InterSpec or SpecUtils"
_PICKLE = "a pickle, which could run code; load it in Python yourself"
_BY_START = {
    b"SIMPLE  =": "in the FITS format; read its counts with astropy.io.fits, and give them as a "
    f"(counts, edges) pair or {_TABLE}",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as plain .xlsx or as CSV",
    b"ARROW1": "in Arrow's Feather format; load it with pandas.read_feather, or save it as Parquet",
    b"MATLAB ": f"a MATLAB workspace; load it with scipy.io.loadmat, or {_TABLE}",
    b"SQLite format": f"an SQLite database; {_TABLE}",
    b"<<PMCA SPECTRUM>>": f"an Amptek .mca spectrum; {_GAMMA}",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"%PDF": "a PDF; give the numbers as a table",
    b"\x89PNG": "a PNG picture; give the numbers as a table",
    b"\xff\xd8\xff": "a JPEG picture; give the numbers as a table",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file itself with git lfs pull",
    **{b"BZh%d" % level: "compressed with bzip2; unpack it first" for level in range(1, 10)},
    **{bytes([0x80, protocol]): _PICKLE for protocol in (2, 3, 4, 5)},
}
# These binary formats start with no mark of their own.
_BY_ENDING = {".chn": "an ORTEC .Chn", ".spc": "an ORTEC .Spc", ".cnf": "a Canberra .CNF"}
_FIRST_ELEMENT = re.compile(r"<(?:\w+:)?([A-Za-z][\w.-]*+)[\s>/]")
_OPEN_DOCUMENT = b"mimetypeapplication/vnd.oasis.opendocument"


def refuse_foreign_bytes(name: str, start: bytes) -> None:
    """Raise if the first bytes of a file that is no archive show that it cannot be text."""
    if not start:
        raise InputError("The file is empty. Copy or save it again.")
    for mark, advice in _BY_START.items():
        if start.startswith(mark):
            raise InputError(f"The file is {advice}.")
    ending = Path(name).suffix.lower()
    if ending in _BY_ENDING and b"\0" in start:
        raise InputError(f"The file is {_BY_ENDING[ending]} spectrum; {_GAMMA}.")
    if kind := {".root": "ROOT", ".npy": "NumPy"}.get(ending):
        raise InputError(
            f"This is not a {kind} file: it starts with {quoted(start.decode('latin-1'), 20)}. "
            "Copy or download it again, or give it the ending of its true format."
        )


def refuse_open_document(start: bytes) -> None:
    """Raise if a zip archive is a file of LibreOffice."""
    if _OPEN_DOCUMENT in start:
        raise InputError("The file is in the OpenDocument format; save it as .xlsx or as CSV.")


def refuse_markup(text: str) -> None:
    """Raise if the text is HTML or XML."""
    head = text[:5000].lstrip()
    found = _FIRST_ELEMENT.search(re.sub(r"<!--.*?-->", "", head, flags=re.DOTALL))
    element = found[1] if found else ""
    # A table's header may start with a mean, as in "<m> count". That is never closed.
    is_closed = head.startswith("<") and bool(re.search(r"</[\w:.-]++>\s*+$", text[-200:]))
    if not (is_closed or head.lower().startswith(("<!", "<?xml", "<html"))):
        return
    if element.lower() in ("html", "head", "body") or head.lower().startswith("<!doctype html"):
        raise InputError("This is a web page, not a table; download the data file itself.")
    if element in ("RadInstrumentData", "N42InstrumentData"):
        raise InputError(f"The file is an N42 spectrum, in XML; {_GAMMA}.")
    kind = f"XML with the root element {quoted(element)}" if element else "XML"
    raise InputError(
        f"The file is {kind}, which polon does not read. In the program that wrote it, {_TABLE}. "
        f"If it is a γ spectrum, {_GAMMA}."
    )
