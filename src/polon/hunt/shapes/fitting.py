"""``fit_shape``: from histograms of simulated signal to a shape for ``fit`` and ``scan``."""

from collections.abc import Mapping, Sequence
from inspect import isabstract, signature
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from polon._checks import finite, switch
from polon._errors import InputError, memory_advice
from polon.hunt.shapes.base import Shape
from polon.hunt.shapes.fitted import FittedShape
from polon.hunt.shapes.histogram_fit import fit_histogram
from polon.hunt.shapes.tails import CrystalBall
from polon.spectra import as_spectra
from polon.spectra.messages import naming, quoted


@memory_advice()
def fit_shape(
    histograms: Any,
    *,
    shape: Shape | type[Shape] = CrystalBall,
    mass: float | None = None,
    range: Sequence[float] | None = None,
    bins: int | ArrayLike | None = None,
    expected_counts: bool = False,
    strict: bool = True,
    **settings: Any,
) -> FittedShape | Any:
    """Fit a shape's width, shift and parameters to simulated signal, and interpolate them in mass.

    Each histogram gets a binned maximum-likelihood fit. The errors allow for event weights
    (Langenbruch, arXiv:1911.01303).

    Args:
        histograms: One histogram in any form that ``fit`` reads, or a mapping from each simulated
            mass to its histogram.
        shape: A class, whose parameters are all free, or an instance, whose settings hold. The
            width and the shift are free in both.
        mass: The mass at which a single histogram was simulated. By default it is the fitted
            position of the peak, so that the shift is zero.
        range: The part of each axis to use.
        bins: Bin unbinned values, or merge bins.
        expected_counts: Accept values that are not whole numbers and have no variances.
        strict: Raise an error if a fit is not valid. If false, return it with its ``problems``.
        **settings: For ``width``, ``shift`` or any parameter, a number or a function of the mass
            that fixes it, or a pair that bounds it.

    Returns:
        A shape to give as ``shape=``, with its default ``width``, the simulated ``events`` and the
        ``fits`` behind it. For histograms with categories, a mapping with the shape of each.

    Raises:
        InputError: The input is bad, or the shape does not describe it.

    Examples:
        >>> import numpy as np
        >>> simulated = np.histogram(np.random.default_rng(1).normal(124.5, 2, 50_000), bins=80)
        >>> shape = polon.fit_shape(simulated, shape=polon.Gaussian, mass=125)
        >>> round(shape.width, 1), round(shape.parameters["shift"], 1)
        (2.0, -0.5)
    """
    strict, (family, defaults) = switch(strict, "strict"), _family(shape)
    if unknown := settings.keys() - defaults.keys():
        raise InputError(
            f"The shape {family.name} has no parameter {min(unknown)!r}. It has "
            f"{', '.join(defaults)}."
        )
    settings = defaults | settings
    reading: Any = {"range": range, "bins": bins, "expected_counts": expected_counts}
    simulated = [(at, as_spectra(each, **reading)) for at, each in _by_mass(histograms, mass)]
    names = list(simulated[0][1])
    if max(len(spectra) for _, spectra in simulated) == 1:
        single = [(at, *spectra.values()) for at, spectra in simulated]
        return _fitted(single, family, settings, strict=strict)
    if any(spectra.keys() != set(names) for _, spectra in simulated):
        raise InputError("The histograms differ in their categories; give the same at each mass.")
    shapes = {}
    for name in names:
        with naming(f"Category {quoted(name)}"):
            own = [(at, spectra[name]) for at, spectra in simulated]
            shapes[name] = _fitted(own, family, settings, strict=strict)
    return shapes


def _fitted(
    simulated: Sequence[Any], family: Shape, settings: Mapping[str, Any], *, strict: bool
) -> FittedShape:
    """``simulated`` holds pairs of a mass and its spectrum."""
    fits = [fit_histogram(spectrum, family, mass, settings) for mass, spectrum in simulated]
    problems = [f"At mass {fit.mass:g}: {problem}" for fit in fits for problem in fit.problems]
    if strict and problems:
        raise InputError(
            f"The fit of the shape {family.name} is not valid. {' '.join(problems)} To inspect it, "
            "call polon.fit_shape with strict=False."
        )
    return FittedShape(family, fits, {name: f for name, f in settings.items() if callable(f)})


def _family(shape: Any) -> tuple[Shape, dict[str, Any]]:
    """An instance to evaluate, and each parameter's setting, which is None if it is free."""
    if isinstance(shape, Shape) and not shape.signed and not isinstance(shape, FittedShape):
        return shape, {"width": None, **shape.parameters, "shift": None}
    if isinstance(shape, type) and issubclass(shape, Shape) and not isabstract(shape):
        arguments = signature(shape).parameters.values()
        named = [each for each in arguments if each.kind is not each.VAR_KEYWORD]
        if all(each.kind is each.KEYWORD_ONLY for each in named):
            family = shape(**{each.name: 0.0 for each in named})
            return family, dict.fromkeys(["width", *family.parameters, "shift"])
    raise InputError(
        f"Cannot fit the shape {shape!r}. Give a class such as polon.CrystalBall, or an instance "
        "that is neither signed nor fitted already."
    )


def _by_mass(histograms: Any, mass: float | None) -> list[tuple[float | None, Any]]:
    # Some histograms, such as UHI's dictionaries, are mappings too, but never from numbers.
    if type(histograms) is dict and not histograms:
        raise InputError("The mapping is empty; give a histogram for each simulated mass.")
    if not (isinstance(histograms, Mapping) and any(isinstance(key, Real) for key in histograms)):
        return [(None if mass is None else finite(mass, "simulated mass"), histograms)]
    if mass is not None:
        raise InputError("The mapping's keys are the simulated masses, so leave out mass=.")
    by_mass = {finite(key, "simulated mass"): value for key, value in histograms.items()}
    return [(key, by_mass[key]) for key in sorted(by_mass)]
