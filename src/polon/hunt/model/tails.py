"""What a strong peak's shape may have that the signal's lacks."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import eval_hermitenorm, factorial, log_ndtr, ndtr

from polon._arrays import Floats
from polon.hunt.model.parameters import Parameter
from polon.hunt.shapes.settings import Prior

# In widths, and signed by their side. A sum of these exponentials can follow a power law.
_LENGTHS = np.outer([-1, 1], 2.5 ** np.arange(5)).reshape(-1, 1)
_ORDERS = np.arange(3, 11)[:, None]
# The share of a peak that each tail, and each change of its core, may be expected to hold.
_SHARES = np.append(0.08 / abs(_LENGTHS) ** 0.25, 0.03 * (3 / _ORDERS) ** 1.5)


@dataclass(frozen=True)
class Tails:
    """Constrained changes of a peak's shape, which keep its area and its core's mass and width.

    They are exponential tails smeared by the core, and the next terms of its Gram-Charlier series.
    Each parameter is a share of ``events``, so that the counts are linear in it. Without
    ``events`` it is a share of the peak's own yield, and vanishes with it.
    """

    mass: float
    width: float
    events: float | None
    parameters: tuple[Parameter, ...]

    @classmethod
    def around(cls, mass: float, width: float, events: float) -> "Tails":
        shares = (Parameter("tail", 0, 1, prior=Prior(0, s), spread=s) for s in _SHARES.tolist())
        return cls(mass, width, events, tuple(shares))

    def fractions(self, edges: Floats) -> Floats:
        """A row for each parameter."""
        changes, core = _cumulative((edges - self.mass) / self.width)
        return np.diff(changes - _shifts() @ core[1:])


def _cumulative(z: Floats) -> tuple[Floats, Floats]:
    """The integrals up to z of each change, and of a Gaussian and its first two derivatives."""
    side, rate = np.sign(_LENGTHS), 1 / abs(_LENGTHS)
    moved = -side * np.exp(rate * (rate / 2 - side * z) + log_ndtr(side * z - rate))
    normal = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    bent = eval_hermitenorm(_ORDERS - 1, z) * normal / np.sqrt(factorial(_ORDERS))
    return np.vstack([moved, bent]), np.array([ndtr(z), normal, z * normal])


@cache
def _shifts() -> Floats:
    """How far each change would move the mass and width of a Gaussian fitted by least squares."""
    changes, core = map(np.diff, _cumulative(np.linspace(-6, 6, 121)))
    return np.linalg.lstsq(core.T, changes.T)[0][1:].T
