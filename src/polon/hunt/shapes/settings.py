"""The ways to set a signal parameter: fixed, bounded, constrained, or a function of the mass."""

from collections.abc import Callable
from dataclasses import dataclass

from polon._checks import finite, positive
from polon._moved import stable_pickle


@stable_pickle
@dataclass(frozen=True)
class Prior:
    """A Gaussian constraint on a parameter, such as a mass or resolution measured elsewhere.

    It adds −(θ − mean)² / (2 sigma²) to the log-likelihood of the parameter θ.

    Example:
        >>> h = polon.datasets.atlas_diphoton()
        >>> result = polon.fit(h, window=(120, 130), mass=polon.Prior(125.1, 0.1))
        >>> round(result.mass.value, 1), round(result.mass.error, 1)
        (125.1, 0.1)
    """

    mean: float
    sigma: float

    def __post_init__(self) -> None:
        finite(self.mean, "prior's mean")
        positive(self.sigma, "prior's sigma")


Setting = float | tuple[float, float] | Prior | Callable[[float], float]
"""A number fixes a parameter, a pair (low, high) bounds it, and a function takes the mass."""


@dataclass(frozen=True)
class Proportional:
    """A width that is a fixed fraction of the mass."""

    fraction: float

    def __call__(self, mass: float) -> float:
        return self.fraction * mass
