"""Signal shapes: the fraction of a peak's events in each bin, accurate far into the tails."""

from typing import Any

from polon._errors import InputError
from polon.hunt.shapes.base import Shape
from polon.hunt.shapes.custom import CustomShape
from polon.hunt.shapes.fitted import FittedShape, ShapeFit
from polon.hunt.shapes.fitting import fit_shape
from polon.hunt.shapes.gaussian import DoubleGaussian, Gaussian, GaussianAtCentres
from polon.hunt.shapes.resonances import BreitWigner, Voigt
from polon.hunt.shapes.tails import CrystalBall, ExponentialTails
from polon.hunt.shapes.template import Template

__all__ = [
    "BreitWigner",
    "CrystalBall",
    "CustomShape",
    "DoubleGaussian",
    "ExponentialTails",
    "FittedShape",
    "Gaussian",
    "GaussianAtCentres",
    "Shape",
    "ShapeFit",
    "Template",
    "Voigt",
    "as_shape",
    "fit_shape",
]


def as_shape(shape: Any) -> Shape:
    """The shape that a ``shape=`` argument stands for."""
    if isinstance(shape, Shape):
        return shape
    if shape is None or (isinstance(shape, str) and shape.lower() == Gaussian.name):
        return Gaussian()
    raise InputError(
        f"Unknown signal shape {shape!r}. Give polon.Gaussian(), polon.CrystalBall(...), "
        "polon.Voigt(gamma=...), polon.Template(histogram), polon.CustomShape(cdf) or another "
        "instance of polon.Shape."
    )
