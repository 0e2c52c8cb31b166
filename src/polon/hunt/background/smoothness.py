"""What a prior for the background must be able to do."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from polon._arrays import Floats
from polon.hunt.background.evidence import Evidence
from polon.hunt.model.channel import Channel

# A mode of the prior that the whole spectrum sees at less than this χ² cannot move a result.
_INVISIBLE = 1e-3


class Smoothness(ABC):
    """A kernel with its hyperparameters."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def hyperparameters(self) -> dict[str, float]: ...

    @abstractmethod
    def features(self, channel: Channel, weight: Floats) -> Floats:
        """F, for which F Fᵀ is the covariance, as far as bins of these weights can see."""

    @abstractmethod
    def tuned(self, evidence: Evidence, *, explore: bool) -> Self:
        """With the most evident hyperparameters; itself if they have hardly changed."""

    @abstractmethod
    def stiffer(self, factor: float) -> Self:
        """With length scales longer by this factor."""

    def cleared_at(self, at: float) -> Self:
        """Too stiff to stand in for a transition at this place."""
        return self

    def cautious(self, evidence: Evidence) -> Self:
        """The prior to draw conclusions with, which may have a little more freedom."""
        return self

    @property
    def log_prior(self) -> float:
        """The log prior of its hyperparameters, against the smoothest choice."""
        return 0.0

    @property
    def places(self) -> list[float]:
        """Where its length scale is short."""
        return []

    @property
    def converged(self) -> bool:
        return True


def visible_modes(features: Floats, weight: Floats) -> Floats:
    """The same covariance in the fewest features that bins of these weights can tell apart."""
    seen = features * np.sqrt(weight)[:, None]
    gram = seen.T @ seen
    kept = gram.diagonal() > _INVISIBLE / 10
    strengths, rotation = np.linalg.eigh(gram[np.ix_(kept, kept)])
    return features[:, kept] @ rotation[:, strengths > _INVISIBLE]
