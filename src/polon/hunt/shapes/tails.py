"""A Gaussian core that turns into a slower tail on each side."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from polon._arrays import Floats
from polon._moved import stable_pickle
from polon.hunt.shapes.base import ROOT_TWO_PI, Column, Vectorised, from_tails
from polon.hunt.shapes.settings import Setting


class _CoreWithTails(Vectorised):
    """exp(−z²/2) from −``alpha_low`` to ``alpha_high``, with z = (x − mass − shift) / width."""

    @abstractmethod
    def _tail(self, past: Column, values: Any, side: str) -> Floats:
        """The area beyond ``past`` widths into a tail whose density starts at 1."""

    def _areas(self, edges: Floats, mass: Column, width: Column, values: Any) -> Floats:
        def beyond(distance: Column, side: str) -> Floats:
            alpha = values[f"alpha_{side}"]
            core = ROOT_TWO_PI * (ndtr(-np.minimum(distance, alpha)) - ndtr(-alpha))
            past = np.maximum(distance - alpha, 0.0)
            return core + np.exp(-(alpha**2) / 2) * self._tail(past, values, side)

        z = (edges - mass - values["shift"]) / width
        tail = np.where(z > 0, beyond(z, "high"), beyond(-z, "low"))
        return from_tails(z, tail / (beyond(0.0, "low") + beyond(0.0, "high")))


@stable_pickle
class CrystalBall(_CoreWithTails):
    """A double-sided Crystal Ball: a Gaussian core with a power-law tail on each side.

    With z = (x − mass − shift) / width, the density is proportional to exp(−z²/2) in the core, and
    to exp(−α²/2) [1 + α (abs(z) − α) / n]⁻ⁿ beyond α (Oreglia, SLAC-R-236, 1980).

    Args:
        alpha_low: Where the lower tail starts, in widths from the peak.
        n_low: Its power, above 1.
        alpha_high: Where the upper tail starts.
        n_high: Its power.
        shift: The peak's position less the mass.
    """

    name = "crystal-ball"
    _minima: ClassVar = {"alpha_low": 0.0, "n_low": 1.0, "alpha_high": 0.0, "n_high": 1.0}

    def __init__(
        self,
        *,
        alpha_low: Setting,
        n_low: Setting,
        alpha_high: Setting,
        n_high: Setting,
        shift: Setting = 0.0,
    ) -> None:
        super().__init__(
            alpha_low=alpha_low, n_low=n_low, alpha_high=alpha_high, n_high=n_high, shift=shift
        )

    def _tail(self, past: Column, values: Any, side: str) -> Floats:
        alpha, n = values[f"alpha_{side}"], values[f"n_{side}"]
        return n / (alpha * (n - 1)) * np.exp((1 - n) * np.log1p(alpha / n * past))


@stable_pickle
class ExponentialTails(_CoreWithTails):
    """A Gaussian core with an exponential tail on each side: a Crystal Ball with n → ∞.

    With z = (x − mass − shift) / width, the density is proportional to exp(−z²/2) in the core, and
    to exp(α²/2 − α abs(z)) beyond α (Das, arXiv:1603.08591).

    Args:
        alpha_low: Where the lower tail starts, in widths from the peak.
        alpha_high: Where the upper tail starts.
        shift: The peak's position less the mass.
    """

    name = "exponential-tails"
    _minima: ClassVar = {"alpha_low": 0.0, "alpha_high": 0.0}

    def __init__(self, *, alpha_low: Setting, alpha_high: Setting, shift: Setting = 0.0) -> None:
        super().__init__(alpha_low=alpha_low, alpha_high=alpha_high, shift=shift)

    def _tail(self, past: Column, values: Any, side: str) -> Floats:
        alpha = values[f"alpha_{side}"]
        return np.exp(-alpha * past) / alpha
