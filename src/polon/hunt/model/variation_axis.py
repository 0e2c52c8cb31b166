"""A template and its systematics, from one simulated histogram with an axis of variations."""

import re
from collections.abc import Iterable
from typing import Any

from polon._errors import InputError
from polon.hunt.model.declared import Systematic
from polon.hunt.shapes import Template
from polon.hunt.shapes.template import simulated_spectra
from polon.spectra.formats.uhi import is_uhi
from polon.spectra.histogram_axes import is_boost, is_root
from polon.spectra.messages import listing, naming, quoted

_VARIED = re.compile(r"(.+?)_*(Up|Down|UP|DOWN)|(.+?)_+(up|down)")


def template_with_systematics(
    histogram: Any, *, mass: float | None = None, axis: str | None = None, signed: bool = False
) -> tuple[Template, list[Systematic]]:
    """Split simulation with an axis of variations into the signal's shape and its systematics.

    The variations are labelled "nominal", and in pairs such as "jesUp" and "jesDown", or "jes_up"
    and "jes_down". Each pair becomes one ``Systematic``, here named "jes".

    Args:
        histogram: A ``hist.Hist`` with the mass axis, the variations and perhaps the categories.
            Or a mapping from each variation's label to its histogram.
        mass: As in ``Template``.
        axis: The name of the axis of variations. By default it is the one that has "nominal".
        signed: As in ``Template``.

    Returns:
        The nominal template and the systematics, to give as ``shape=`` and ``systematics=``.

    Example:
        >>> import hist
        >>> import numpy as np
        >>> simulated = hist.Hist.new.StrCat([], growth=True).Reg(60, 110, 140).Weight()
        >>> masses = np.random.default_rng(1).normal(125, 1.7, 10_000)
        >>> for label, scale in {"nominal": 1, "scaleUp": 1.003, "scaleDown": 0.997}.items():
        ...     _ = simulated.fill(label, scale * masses, weight=0.1)
        >>> shape, systematics = polon.template_with_systematics(simulated, mass=125)
        >>> round(shape.events), [each.name for each in systematics]
        (1000, ['scale'])
    """
    variations = _by_label(histogram, axis, signed=signed)
    nominal = _nominal(variations)
    if nominal is None:
        raise InputError(f"None of the variations {listing(variations)} is labelled 'nominal'.")

    def read(label: str, at: float | None) -> Template:
        with naming(f"Variation {quoted(label)}"):
            return Template(variations[label], mass=at, signed=signed)

    template, pairs = read(nominal, mass), dict[str, dict[str, str]]()
    for label in (each for each in variations if each != nominal):
        if not (match := _VARIED.fullmatch(label)):
            raise InputError(
                f"The variation {quoted(label)} ends in neither Up nor Down, nor _up or _down. "
                "Rename it, or leave it out."
            )
        name, side = filter(None, match.groups())
        if pairs.setdefault(name, {}).setdefault(side.lower(), label) != label:
            raise InputError(
                f"The systematic {name!r} has two variations {side.lower()}; drop one."
            )
    if lone := [label for pair in pairs.values() if len(pair) == 1 for label in pair.values()]:
        raise InputError(
            f"The variation {quoted(lone[0])} has no partner in the other direction. Add one, or "
            "leave it out. If the error is one-sided, its partner is the nominal histogram."
        )
    return template, [
        Systematic(name, up=read(pair["up"], template.mass), down=read(pair["down"], template.mass))
        for name, pair in pairs.items()
    ]


def _nominal(labels: Iterable[Any]) -> str | None:
    return next((each for each in labels if str(each).lower() == "nominal"), None)


def _by_label(histogram: Any, axis: str | None, *, signed: bool) -> dict[str, Any]:
    """Each variation's histogram, with any other axes."""
    histogram = histogram.to_hist() if is_root(histogram) else histogram
    if not is_boost(histogram):
        if axis is not None:
            raise InputError("Only a hist.Hist has an axis to name; leave out axis=.")
        if isinstance(histogram, dict) and not is_uhi(histogram):
            return {str(label): each for label, each in histogram.items()}
        return simulated_spectra(histogram, signed=signed)
    axes = list(histogram.axes)
    names = [getattr(each, "name", "") for each in axes]
    found = [
        place
        for place, each in enumerate(axes)
        if each.traits.discrete and (_nominal(each) if axis is None else names[place] == axis)
    ]
    if len(found) != 1:
        raise InputError(
            f"Cannot tell which of the axes {listing(names)} holds the variations. Name a category "
            "axis with axis=, and label one of its bins 'nominal'."
        )
    return {str(label): histogram[{found[0]: i}] for i, label in enumerate(axes[found[0]])}
