"""From a command's options to the keyword arguments of the function that it calls."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from polon._errors import InputError
from polon._progress import elapsed_time
from polon.cli import values
from polon.cli.declared import as_known, as_structure, as_systematics
from polon.cli.options import given
from polon.cli.values import by_category

if TYPE_CHECKING:
    from polon.spectra import Spectrum

Options = dict[str, Any]

# The options that take one value, or NAME=VALUE for each category: the argument, and its reader.
_BY_CATEGORY: Mapping[str, tuple[str, Callable[[str, str], Any]]] = {
    "resolution": ("resolution", values.as_number),
    "fraction": ("fractions", values.as_fraction),
    "luminosity": ("luminosity", values.as_number),
    "efficiency": ("efficiency", values.as_size),
    "background": ("background", lambda text, _: text),
    "background_shape": ("background_shape", lambda text, _: text),
}
_NAMING_FILES = ("shape", "background", "background_shape", "truth", "known", "systematic")
_DEFAULT = "auto"
# Among the options, the systematics that --shape variations:FILE brought along.
_VARIED = "varied_systematics"


def texts_naming_files(options: Options) -> list[str]:
    """The values that may name a file to read, which no output may replace."""
    return [text for key in _NAMING_FILES for text in options.get(key, ())]


def take_spectra(inputs: Sequence[str], options: Options) -> "dict[str, Spectrum]":
    """Read the inputs, and remove the options that say how."""
    from polon.spectra.inputs import read_spectra
    from polon.spectra.request import Request

    keys = ("range", "bins", "column", "weight", "expected_counts", "missing")
    request = Request.checked(
        columns=values.as_columns(options.pop("columns")),
        may_be_empty=bool(options.get("background")),
        **{key: options.pop(key) for key in keys},
    )
    with elapsed_time("Reading"):
        return read_spectra(values.as_inputs(inputs), request)


@elapsed_time("Preparing the signal")
def take_signals(options: Options, categories: Sequence[str], windows: int = 1) -> list[Options]:
    """Take each window's ``mass``, ``width``, ``shape`` and ``n_signal`` out of the options."""

    def each_window(key: str, names: Sequence[str] = ()) -> list[Sequence[str]]:
        texts, option = options.pop(key, ()), f"--{key.replace('_', '-')}"
        if windows == 1 or not texts:
            return [texts] * windows
        if len(groups := values.in_sets(texts, names)) != windows:
            raise InputError(
                f"Give {option} once for each of the {windows} windows, in their order, or not at "
                f"all. {option} {_DEFAULT} keeps the default for one of them."
            )
        return groups

    def read(texts: Sequence[str], names: Sequence[str], option: str, reader: Any) -> Any:
        return by_category(
            texts, names, option, lambda text: None if text == _DEFAULT else reader(text, option)
        )

    # A template that several categories name must be one object, or its events count twice.
    as_shape, signals = cache(_as_shape), []
    for mass, width, shape, simulated, events in zip(
        each_window("mass"),
        each_window("width", categories),
        each_window("shape", categories),
        each_window("template_mass"),
        each_window("expected_signal", categories),
        strict=True,
    ):
        at = read(simulated, (), "--template-mass", values.as_number)
        shapes = read(shape, categories, "--shape", lambda text, _, at=at: as_shape(text, at))
        shapes = _without_variations(shapes, options.setdefault(_VARIED, []))
        signals.append(
            {
                "mass": read(mass, (), "--mass", values.as_setting),
                "width": read(width, categories, "--width", values.as_setting),
                "shape": shapes or as_shape(None, at),
            }
            | given(n_signal=read(events, categories, "--n-signal", values.as_size))
        )
    return signals


def _as_shape(text: str | None, mass: float | None) -> Any:
    """A shape; or for variations:FILE, a template and its systematics."""
    if text is None or not text.startswith("variations:"):
        return values.as_shape(text, mass)
    from polon.hunt.model.variation_axis import template_with_systematics

    return template_with_systematics(text.removeprefix("variations:"), mass=mass)


def _without_variations(shapes: Any, systematics: list[Any]) -> Any:
    """The shapes alone. The systematics that came with them are added to the list."""
    if isinstance(shapes, tuple):
        systematics += shapes[1]
        return shapes[0]
    if not isinstance(shapes, dict):
        return shapes
    varied = {name: each for name, each in shapes.items() if isinstance(each, tuple)}
    for name, (_, own) in varied.items():
        systematics += [replace(s, up={name: s.up}, down={name: s.down}) for s in own]
    return shapes | {name: template for name, (template, _) in varied.items()}


def keywords(options: Options, categories: Sequence[str]) -> Options:
    """The arguments for the options that were typed. Most keep their name and their value."""
    rest, read = dict(options), {}
    for key in _BY_CATEGORY.keys() & rest.keys():
        (name, reader), option = _BY_CATEGORY[key], f"--{key.replace('_', '-')}"
        read[name] = by_category(
            rest.pop(key), categories, option, partial(_read_with, reader, option)
        )
    read["known"] = as_known(rest.pop("known"))
    read["systematics"] = (*rest.pop(_VARIED, ()), *as_systematics(rest.pop("systematic", ())))
    read["structure"] = as_structure(rest.pop("structure"), categories)
    read["convention"] = "paper" if rest.pop("paper", False) else None
    minos = {"minos": False} if rest.pop("no_minos", False) else {}
    return given(**rest, **read) | minos | {"progress": True}


def _read_with(reader: Callable[[str, str], Any], option: str, text: str) -> Any:
    return reader(text, option)
