"""What a strong peak's shape may have that the signal's lacks."""

from dataclasses import dataclass

import numpy as np
from scipy.special import eval_hermitenorm, factorial, log_ndtr

from polon._arrays import Floats
from polon.hunt.model.parameters import Parameter
from polon.hunt.shapes.settings import Prior

# The tails' decay lengths, in widths and signed by their side. They lie so close that their sum
# can follow any one length between them, or a power law, with a million events.
_LENGTHS = np.outer([-1, 1], 1.8 ** np.arange(6)).reshape(-1, 1)
# With a million events, a core needs these orders of its Gram-Charlier series.
_ORDERS = np.arange(3, 11)[:, None]
# The priors' standard deviations. A tail is no higher for being longer, and high orders are small.
_TAIL_SIGMAS = 0.5 / abs(_LENGTHS.ravel())
_CORE_SIGMAS = 0.03 * (3 / _ORDERS.ravel()) ** 1.5
# A peak needs only a few of these terms. So in the evidence each has a prior that is flat in its
# logarithm, with this spread, and one that the counts leave at zero costs nothing.
_SPREAD = 2.0


@dataclass(frozen=True)
class Tails:
    """Changes to a core at this ``mass`` and ``width``, each by a constrained share of its events.

    First come exponential tails smeared by the core, whose shares cannot be negative. The rest are
    the next terms of the core's Gram-Charlier series. All of them move events and add none, so the
    peak's yield is that of the whole peak.
    """

    mass: float
    width: float
    parameters: tuple[Parameter, ...]

    @classmethod
    def around(cls, mass: float, width: float) -> "Tails":
        parameters = (
            Parameter(name, 0, 1, least, np.inf, Prior(0, sigma), _SPREAD, logarithmic=True)
            for name, least, sigmas in (("tail", 0, _TAIL_SIGMAS), ("core", -np.inf, _CORE_SIGMAS))
            for sigma in sigmas.tolist()
        )
        return cls(mass, width, tuple(parameters))

    def fractions(self, edges: Floats) -> Floats:
        """A row for each parameter: a tail less the core it replaces, or a term of the core."""
        z, side, rate = (edges - self.mass) / self.width, np.sign(_LENGTHS), 1 / abs(_LENGTHS)
        tails = -side * np.exp(rate * (rate / 2 - side * z) + log_ndtr(side * z - rate))
        normal = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        core = eval_hermitenorm(_ORDERS - 1, z) * normal / np.sqrt(factorial(_ORDERS))
        return np.diff(np.vstack([tails, core]))
