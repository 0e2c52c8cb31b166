"""The counts of finished files, kept so that a run that was killed can go on."""

import json
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np

from polon._errors import InputError
from polon._output import atomic_path
from polon._version import __version__
from polon.events.counts import Counts
from polon.events.files.ntuple import Origin
from polon.events.files.sources import digest
from polon.events.opening import Contents, FileToDownload, OpenedFile
from polon.events.request import Request


@cache
def _code_digest() -> str:
    """The version alone would not notice an edit to a checkout."""
    return digest(
        __version__, [p.read_bytes() for p in sorted(Path(__file__).parent.rglob("*.py"))]
    )


class FinishedFiles:
    """Counts by everything that they depend on: the file, the request and polon itself."""

    def __init__(self, folder: Path, request: Request) -> None:
        self._folder = folder / "selections"
        self.write_error: str | None = None
        choices = vars(request) | {
            "selection": request.selection and request.selection._describe(),
            "edges": [edges.tolist() for edges in request.edges.values()],
        }
        self._request_key = digest(_code_digest(), choices)

    def _path(self, file: OpenedFile | FileToDownload) -> Path:
        return self._folder / f"{digest(self._request_key, file.entry, file.stamp)}.json"

    def load(self, file: OpenedFile | FileToDownload) -> tuple[Contents, Counts] | None:
        """What was saved; None if nothing was, or if it is damaged."""
        path = self._path(file)
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(path.read_bytes())
            contents, sums = saved["contents"], saved["sums"]
            if saved["check"] == digest(path.name, contents, sums):
                origin = Origin(**contents.pop("origin"))
                return Contents(**contents, origin=origin), Counts(*map(np.array, sums))
        return None

    def save(self, file: OpenedFile | FileToDownload, contents: Contents, counts: Counts) -> None:
        """A cache that cannot be written costs only the chance to resume."""
        path = self._path(file)
        saved = {"contents": asdict(contents), "sums": [a.tolist() for a in vars(counts).values()]}
        try:
            with atomic_path(path) as scratch:
                scratch.write_text(
                    json.dumps(saved | {"check": digest(path.name, *saved.values())})
                )
        except InputError:
            self.write_error = (
                f"Cannot write to {self._folder}, so a new run will not resume from this one. "
                "Choose another folder with POLON_CACHE_DIR or --cache-dir."
            )
