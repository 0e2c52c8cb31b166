"""What a run is asked for, and the recipe that this comes to for each file."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polon._errors import InputError
from polon.events.categories import CATEGORIES, OTHER_CATEGORY
from polon.events.files.ntuple import Kind
from polon.events.files.releases import RELEASES
from polon.events.selections import RequestError, Selection, Test

# The other selection takes its pair by quality, so the order of photons cannot matter to it.
_ORDERED_RELEASE = "atlas-2025"


@dataclass(frozen=True)
class Recipe:
    """What to do with every event of a file. Events are weighted if there is a luminosity."""

    selection: Selection
    edges: NDArray[np.float64]
    categories: dict[str, Test]
    luminosity_fb: float | None
    stored_order: bool
    tries_other_order: bool

    @property
    def has_built_in_categories(self) -> bool:
        return self.categories in ({}, CATEGORIES[self.selection.name])


@dataclass(frozen=True)
class Request:
    """The user's choices. Defaults follow from a file's release and kind, once it is open."""

    selection: Selection | None
    edges: dict[str, NDArray[np.float64]]  # by release
    categories: bool | dict[str, Test]
    luminosity_fb: float | None
    stored_order: bool
    listed_kind: str | None
    listed_luminosity_fb: float | None
    has_known_counts: bool

    @property
    def is_built_in(self) -> bool:
        """If not, a user's function is involved, and nothing can tell whether it has changed."""
        has_own_categories = isinstance(self.categories, dict) and self.categories
        return not (has_own_categories or (self.selection and self.selection._added))

    def kind_of(self, guess: Kind | None) -> str | None:
        """A manifest's word beats what the weight branches suggest, but not a mark in the file."""
        return guess if guess == "pseudo-data" else self.listed_kind or guess

    def recipe(self, name: str, release: str, kind: str | None) -> Recipe:
        """The recipe for the file ``name``. One without events may be of no ``kind``."""
        selection = self.selection or Selection(release)
        if selection.name != release:
            raise RequestError(
                f"{name} is of the release {release}, which lacks branches that the selection "
                f"{selection.name} needs. Use the selection {release}."
            )
        if self.stored_order and release != _ORDERED_RELEASE:
            raise RequestError(
                f"The selection {release} takes the two good photons wherever they are stored; "
                "omit --stored-order."
            )
        is_comparable = self.has_known_counts and not selection._describe()["modified"]
        return Recipe(
            selection,
            self.edges[release],
            self._categories(release),
            self._luminosity_fb(release, kind),
            self.stored_order,
            tries_other_order=is_comparable and release == _ORDERED_RELEASE,
        )

    def _categories(self, release: str) -> dict[str, Test]:
        if isinstance(self.categories, dict):
            return self.categories
        return CATEGORIES[release] if self.categories else {}

    def _luminosity_fb(self, release: str, kind: str | None) -> float | None:
        if kind == "simulation":
            chosen = self.luminosity_fb or self.listed_luminosity_fb
            return float(chosen or RELEASES[release].luminosity_fb)
        if kind and self.luminosity_fb is not None:
            raise RequestError("A luminosity applies only to weighted simulation; omit it here.")
        return None


def checked_luminosity(luminosity_fb: Any) -> float | None:
    if luminosity_fb is None:
        return None
    if not (isinstance(luminosity_fb, Real) and 0 < float(luminosity_fb) < math.inf):
        raise InputError(f"The luminosity must be a positive number, not {luminosity_fb!r}.")
    return float(luminosity_fb)


def checked_categories(categories: Any) -> bool | dict[str, Test]:
    if isinstance(categories, bool):
        return categories
    if not isinstance(categories, Mapping) or not all(map(callable, categories.values())):
        raise InputError("categories must be True, or a dict of functions by name.")
    for name in categories:
        # A name becomes that of an object in a ROOT file, where / : and ; have meanings.
        if (
            not isinstance(name, str)
            or not re.fullmatch(r"[^/:;]+", name)
            or name == OTHER_CATEGORY
        ):
            raise InputError(
                f"Cannot name a category {name!r}: use text without / : or ; and not "
                f"{OTHER_CATEGORY!r}, which takes the remaining events."
            )
    return dict(categories)
