"""The counts of finished files, kept so that a run that was killed can go on."""

import json
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from polon._errors import InputError
from polon._output import atomic_path
from polon._version import __version__
from polon.events.counts import Counts, Recipe
from polon.events.files.sources import digest
from polon.events.inputs import OpenedFile


@cache
def _code_digest() -> str:
    """The version alone would not notice an edit to a checkout."""
    return digest(
        __version__, [p.read_bytes() for p in sorted(Path(__file__).parent.rglob("*.py"))]
    )


class FinishedFiles:
    """Counts by everything that they depend on: the file, the recipe and polon itself."""

    def __init__(self, folder: Path, recipe: Recipe) -> None:
        self._folder = folder / "selections"
        self.write_error: str | None = None
        self._recipe_key = digest(
            _code_digest(),
            recipe.selection._describe(),
            recipe.edges.tolist(),
            list(recipe.categories),
            recipe.luminosity_fb,
        )

    def _path(self, file: OpenedFile) -> Path:
        key = digest(self._recipe_key, file.entry, file.stamp, file.ntuple.uuid)
        return self._folder / f"{key}.json"

    def load(self, file: OpenedFile) -> Counts | None:
        """The saved counts; None if there is none, or if it is damaged."""
        path = self._path(file)
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(path.read_bytes())
            if saved["check"] == digest(path.name, saved["sums"]):
                return Counts(*map(np.array, saved["sums"]))
        return None

    def save(self, file: OpenedFile, counts: Counts) -> None:
        """A cache that cannot be written costs only the chance to resume."""
        path, sums = self._path(file), [counts.cutflow.tolist(), counts.bins.tolist()]
        try:
            with atomic_path(path) as scratch:
                scratch.write_text(json.dumps({"check": digest(path.name, sums), "sums": sums}))
        except InputError:
            self.write_error = (
                f"Cannot write to {self._folder}, so a new run will not resume from this one. "
                "Choose another folder with POLON_CACHE_DIR or --cache-dir."
            )
