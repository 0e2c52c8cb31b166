"""Settings that are given once for all categories, or by name for each."""

from collections.abc import Mapping
from typing import Any

from polon._errors import InputError
from polon.hunt.shapes import Shape, Template, as_shape
from polon.spectra.messages import listing
from polon.spectra.spectrum import Spectrum

Spectra = Mapping[str, Spectrum]


def by_category(setting: Any, name: str, spectra: Spectra, *, optional: bool = False) -> list[Any]:
    """One setting for each category, from a mapping or from one for all."""
    if not isinstance(setting, Mapping):
        return [setting] * len(spectra)
    named = {str(key): value for key, value in setting.items()}
    if named.keys() - spectra.keys() or (not optional and named.keys() != spectra.keys()):
        raise InputError(
            f"The {name} is given for {list(named)}, but the categories are "
            f"{list(spectra)}. Give one for each category."
        )
    return [named.get(category) for category in spectra]


def is_by_category(shape: Any) -> bool:
    return isinstance(shape, Mapping) or (isinstance(shape, Template) and bool(shape.categories))


def shapes_by_category(shape: Any, spectra: Spectra) -> list[Shape]:
    """A template with a category axis gives each category its own part."""
    given = map(as_shape, by_category(shape, "shape", spectra))
    return [
        part_of(each, name) if isinstance(each, Template) else each
        for name, each in zip(spectra, given, strict=True)
    ]


def part_of(template: Template, category: str) -> Template:
    if not template.categories:
        return template
    if category not in template.categories:
        lacking = f"none named {category!r}" if category else "the data is a single spectrum"
        raise InputError(
            f"The template has the categories {listing(template.categories)}, but {lacking}. Give "
            "it the categories of the data. If they are systematic variations, use "
            "polon.template_with_systematics (--shape variations:FILE)."
        )
    return template.categories[category]
