"""Places where the background is not smooth, each as a factor on it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from polon._arrays import Floats
from polon.hunt.model.parameters import Parameter, Values, parameters_in


@dataclass(frozen=True, eq=False)
class Transition(ABC):
    """Structure at one place, smeared by a Gaussian. Distances are in units of ``length``.

    Categories that have the same transition share its position and its shape. A ``logistic`` step
    is smeared with the exponential tails of a Fermi function instead.
    """

    kind: str
    length: float
    at: Parameter
    log_smear: Parameter
    logistic: bool = field(default=False, kw_only=True)

    @property
    def parameters(self) -> list[Parameter]:
        return parameters_in(*vars(self).values())

    @abstractmethod
    def log_factor(self, edges: Floats, values: Values) -> Floats:
        """The logarithm of the factor in each bin, with a row for each row of ``values``."""


@dataclass(frozen=True, eq=False)
class Step(Transition):
    """A threshold, an end point or a step: the bin's mean of  floor + d^power.

    d is the distance from ``at`` in the ``direction`` ±1, and counts as zero on the other side. A
    threshold has no floor, or one that holds stray events; a turn-on has the power 0 too; a step
    has a floor near 1. The floor's logarithm has its own slope, the ``tilt``.

    With I₁ and I₂ the first two integrals of Φ, the smeared power's integral is taken as
    I₁^(1 − p) (2 I₂)^p / (1 + p). That is exact for p = 0 and 1, and without smearing.
    """

    direction: float
    power: Parameter
    log_floor: Parameter
    tilt: Parameter

    def log_factor(self, edges: Floats, values: Values) -> Floats:
        smear, power = np.exp(values(self.log_smear)), values(self.power)
        t = (edges - values(self.at)) * (self.direction / smear)
        away = ((edges[1:] + edges[:-1]) / 2 - values(self.at)) / self.length
        log_floor = values(self.log_floor) + values(self.tilt) * away
        if t.max() < -40:
            return log_floor
        first, distance = _logistic(t) if self.logistic else _normal(t)
        distance = distance * (smear / self.length)
        integral = first * distance**power * (self.direction * smear / (1 + power))
        mean = (integral[:, 1:] - integral[:, :-1]) / (edges[1:] - edges[:-1])
        return np.log(np.maximum(mean, 0.0) + np.exp(log_floor))


@dataclass(frozen=True, eq=False)
class Kink(Transition):
    """A jump in the slope of the log-rate: the bin's mean of  ``bend`` × |d| / 2."""

    bend: Parameter

    def log_factor(self, edges: Floats, values: Values) -> Floats:
        smear = np.exp(values(self.log_smear))
        t = (edges - values(self.at)) / smear
        first, distance = _normal(t)
        integral = (first * distance / 2 - t * t / 4) * (smear**2 / self.length)
        return values(self.bend) * (integral[:, 1:] - integral[:, :-1]) / (edges[1:] - edges[:-1])


def _normal(t: Floats) -> tuple[Floats, Floats]:
    """I₁ and 2 I₂ / I₁. Eight widths outside, nothing is left and they would lose precision."""
    if t.min() > 8:
        return t, t + 1 / t
    t = np.maximum(t, -8.0)
    below = ndtr(t)
    first = t * below + np.exp(-0.5 * t * t) / np.sqrt(2 * np.pi)
    return first, t + below / first


def _logistic(t: Floats) -> tuple[Floats, Floats]:
    """The same for a unit variance. The second is a curve with the right limits on both sides."""
    scale = np.sqrt(3) / np.pi
    first = scale * np.logaddexp(0.0, np.maximum(t / scale, -40.0))
    return first, np.hypot(first, 2 * scale)
