"""The script that ``hdf5.py`` runs. It imports nothing of polon, so that it starts quickly."""

import faulthandler
import importlib
import io
import pickle
import sys
from pathlib import Path
from typing import Any

_BYTES_PER_SECOND = 5e6  # what even a slow disk delivers


def look_into(file: str | bytes, wanted: str, largest: int, patience: float) -> dict[str, Any]:
    """The names in the file and, if only one histogram fits ``wanted``, its size and content."""
    h5py, uhi = importlib.import_module("h5py"), importlib.import_module("uhi.io.hdf5")
    sizes: dict[str, int] = {}
    histograms: list[str] = []

    def allow(seconds: float) -> None:
        # This watchdog is a thread in C, which ends the process even while the library loops.
        faulthandler.dump_traceback_later(seconds, exit=True)

    def visit(path: str, item: Any) -> None:
        allow(patience)
        sizes[path] = getattr(item, "nbytes", 0)
        if "uhi_schema" in item.attrs:
            histograms.append(path)

    allow(patience)
    stream = io.BytesIO(file) if isinstance(file, bytes) else Path(file).open("rb")  # noqa: SIM115
    with stream, h5py.File(stream, "r") as opened:
        visit("", opened)
        opened.visititems(visit)
        found: dict[str, Any] = {"top": list(opened), "histograms": histograms}
        ending = f"/{wanted.strip('/')}"
        matches = [path for path in histograms if not wanted or f"/{path}".endswith(ending)]
        if wanted in histograms or len(matches) == 1:
            name = wanted if wanted in histograms else matches[0]
            size = sum(n for path, n in sizes.items() if not name or path.startswith(f"{name}/"))
            found["size"] = size
            if size <= largest:
                allow(patience + size / _BYTES_PER_SECOND)
                found["document"] = uhi.read(opened[name or "/"])
    faulthandler.cancel_dump_traceback_later()
    return found


if __name__ == "__main__":
    pickle.dump(look_into(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
