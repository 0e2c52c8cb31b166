"""What a strong peak's shape may have that the signal's lacks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import eval_hermitenorm, factorial, log_ndtr, ndtr

from polon._arrays import Floats
from polon.hunt.model.parameters import Parameter
from polon.hunt.shapes.settings import Prior

# The tails' decay lengths, in widths and signed by their side. Their sum can follow a power law.
_LENGTHS = np.outer([-1, 1], 2.5 ** np.arange(4)).reshape(-1, 1)
# With a million events, a core needs these orders of its Gram-Charlier series.
_ORDERS = np.arange(3, 11)[:, None]
# Heavy tails have priors that are wider by this factor. They can hold several times the core's
# events, as those of a Breit-Wigner do.
_HEAVIER = 6.0


@dataclass(frozen=True)
class Tails:
    """Additions to a core at this ``mass`` and ``width``, each a constrained share of its events.

    First come exponential tails smeared by the core, whose shares cannot be negative. The rest are
    the next terms of the core's Gram-Charlier series, which change its shape and add no events.
    """

    mass: float
    width: float
    parameters: tuple[Parameter, ...]
    is_heavy: bool = False

    @classmethod
    def around(cls, mass: float, width: float) -> "Tails":
        tails = (0.25 / abs(_LENGTHS) ** 0.25).ravel().tolist()
        core = (0.03 * (3 / _ORDERS) ** 1.5).ravel().tolist()
        shares = [Parameter("tail", 0, 1, 0.0, prior=Prior(0, s), spread=s) for s in tails]
        shares += [Parameter("core", 0, 1, prior=Prior(0, s), spread=s) for s in core]
        return cls(mass, width, tuple(shares))

    @property
    def shares(self) -> tuple[Parameter, ...]:
        """The parameters that add events."""
        return self.parameters[: len(_LENGTHS)]

    def heavier(self, starts: Floats) -> "Tails":
        """With new shares, which start at these values."""
        sigmas = (_HEAVIER * each.spread for each in self.shares)
        shares = (
            replace(each, start=start, prior=Prior(0, sigma), spread=sigma)
            for each, start, sigma in zip(self.shares, starts.tolist(), sigmas, strict=True)
        )
        return replace(self, parameters=(*shares, *self.parameters[len(_LENGTHS) :]), is_heavy=True)

    def fractions(self, edges: Floats) -> Floats:
        """A row for each parameter."""
        z, side, rate = (edges - self.mass) / self.width, np.sign(_LENGTHS), 1 / abs(_LENGTHS)
        tails = ndtr(z) - side * np.exp(rate * (rate / 2 - side * z) + log_ndtr(side * z - rate))
        normal = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        core = eval_hermitenorm(_ORDERS - 1, z) * normal / np.sqrt(factorial(_ORDERS))
        return np.diff(np.vstack([tails, core]))
