"""One normal distribution, and the sum of two."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from polon._arrays import Floats
from polon._moved import stable_pickle
from polon.hunt.shapes.base import ROOT_TWO_PI, Column, Vectorised, from_tails
from polon.hunt.shapes.settings import Setting

# The density is cut off at this many widths. Further out its square would soon be a subnormal
# number, on which arithmetic is very slow.
_FARTHEST = 16.0


def _normal(z: Floats) -> Floats:
    return from_tails(z, ndtr(-abs(z)))


@stable_pickle
class Gaussian(Vectorised):
    """A normal distribution. The width is its standard deviation.

    A bin from a to b holds Φ((b − mass) / width) − Φ((a − mass) / width) of the events.

    Example:
        >>> Gaussian().fractions(np.array([123.0, 124.0, 126.0]), 125, 1).round(3)
        array([0.136, 0.683])
    """

    name = "gaussian"

    def __init__(self) -> None:
        super().__init__()

    def _areas(self, edges: Floats, mass: Column, width: Column, values: Any) -> Floats:
        return _normal((edges - mass) / width)


def normal_with_slopes(edges: Floats, mass: Column, width: Column) -> tuple[Floats, Floats, Floats]:
    """A Gaussian's fractions, and their slopes by mass / width and by the width's logarithm."""
    z = np.minimum(np.maximum((edges - mass) / width, -_FARTHEST), _FARTHEST)
    density = np.exp(z * z * -0.5) / ROOT_TWO_PI
    moment = z * density
    return _normal(z), density[..., :-1] - density[..., 1:], moment[..., :-1] - moment[..., 1:]


@stable_pickle
class GaussianAtCentres(Gaussian):
    """The paper's Gaussian: evaluated at the centre of each bin, not integrated over it."""

    def _areas(self, edges: Floats, mass: Column, width: Column, values: Any) -> Floats:
        z = (edges[1:] + edges[:-1] - 2 * mass) / (2 * width)
        return np.exp(-0.5 * z * z) * ((edges[1:] - edges[:-1]) / (ROOT_TWO_PI * width))


@stable_pickle
class DoubleGaussian(Vectorised):
    """A Gaussian core whose σ is the width, plus a wider Gaussian.

    The density is (1 − fraction) N(μ, σ) + fraction N(μ + offset, ratio σ), with μ = mass + shift.

    Args:
        fraction: The wider Gaussian's share of the events, between 0 and 1.
        ratio: Its standard deviation over the core's, above 1.
        offset: Its mean less the core's, in the axis's unit.
        shift: The core's mean less the mass.
    """

    name = "double-gaussian"
    _minima: ClassVar = {"fraction": 0.0, "ratio": 1.0}
    _maxima: ClassVar = {"fraction": 1.0}

    def __init__(
        self, *, fraction: Setting, ratio: Setting, offset: Setting = 0.0, shift: Setting = 0.0
    ) -> None:
        super().__init__(fraction=fraction, ratio=ratio, offset=offset, shift=shift)

    def _areas(self, edges: Floats, mass: Column, width: Column, values: Any) -> Floats:
        x = edges - mass - values["shift"]
        wide = _normal((x - values["offset"]) / (values["ratio"] * width))
        return (1 - values["fraction"]) * _normal(x / width) + values["fraction"] * wide
