"""UHI histograms in HDF5 files.

A damaged file can make the HDF5 library crash, or loop for ever where no signal reaches Python. So
the library runs in a process of its own, ``hdf5_process.py``.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from polon._errors import InputError
from polon.spectra import limits
from polon.spectra.formats.source import Found, Source, import_extra, pick
from polon.spectra.formats.uhi import read_uhi
from polon.spectra.messages import listing
from polon.spectra.request import Request

_PATIENCE = 5.0  # seconds without progress, after which the library is taken to hang


def read_uhi_hdf5(source: Source, name: str, request: Request) -> Found:
    """The histogram in the group ``name`` of an HDF5 file, or the only one."""
    import_extra("h5py", "hdf5")
    import_extra("uhi.io.hdf5", "hdf5")
    request.refuse_columns()
    file = source.stream.read() if source.path is None else str(source.path)
    found = _in_own_process(file, name)
    if not found["histograms"]:
        raise InputError(_why_not_uhi(found["top"], source.name))
    name = pick(found["histograms"], name, "histogram", source.typed)
    limits.check_unpacked_size(found["size"])
    return name, read_uhi(found["document"])


def _in_own_process(file: str | bytes, name: str) -> dict[str, Any]:
    done = subprocess.run(
        [sys.executable, "-P", str(Path(__file__).with_name("hdf5_process.py"))],
        input=pickle.dumps((file, name, limits.MAX_UNPACKED_BYTES, _PATIENCE)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        check=False,
    )
    if done.returncode == 0:
        found: dict[str, Any] = pickle.loads(done.stdout)
        return found
    lines = done.stderr.decode(errors="replace").strip().splitlines()
    if any(line.startswith("Timeout") for line in lines):
        reason = "the HDF5 library hangs on it"
    else:
        reason = lines[-1][:120] if done.returncode == 1 and lines else "the HDF5 library crashes"
    raise InputError(
        f"The HDF5 file is truncated or damaged ({reason}). Copy or download it again."
    )


def _why_not_uhi(top: list[str], name: str) -> str:
    if "aoinfo" in top or ".yoda" in name.lower():
        return (
            "The file is in YODA's HDF5 format. Convert it to YODA's text format, with yodacnv "
            "in.yoda.h5 out.yoda."
        )
    return (
        f"The HDF5 file holds no UHI histogram, but {listing(top, 10)}. Load its arrays with h5py, "
        "and give them as a (counts, edges) pair; or save a histogram with uhi.io.hdf5.write."
    )
