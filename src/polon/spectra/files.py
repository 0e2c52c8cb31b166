"""Finding the file that a name points to, and handing it to the reader of its format."""

import os
from dataclasses import replace
from pathlib import Path

from polon._errors import InputError
from polon.spectra.binned import Binned, Request
from polon.spectra.root_files import read_root


def read_file(location: str, request: Request) -> dict[str, Binned]:
    """The bins in a file, given as "path" or "path:object"."""
    path, name = _split(location)
    name, found = read_root(path, name, request)
    source = f"{path}:{name}" if name else str(path)
    return {k: replace(b, source=source, path=str(path)) for k, b in found.items()}


def _split(location: str) -> tuple[Path, str]:
    for end in [len(location), *(i for i, c in enumerate(location) if c == ":")]:
        if os.path.isfile(location[:end]):
            return Path(location[:end]), location[end + 1 :]
    raise InputError("There is no such file.")
