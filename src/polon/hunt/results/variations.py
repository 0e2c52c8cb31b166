"""What an exported likelihood needs of a fit, beyond its curves."""

from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats
from polon._moved import stable_pickle
from polon.hunt.results.binned import Prediction

# A mode that is smaller than this fraction of the counting error cannot move a result.
NEGLIGIBLE_MODE = 0.01


@stable_pickle
@dataclass(frozen=True, eq=False)
class SignalVariation:
    """What one constrained parameter does to the signal in a category.

    At +1σ the signal is multiplied by ``factor`` and the ``spurious`` events are added. ``shapes``
    holds the signal at −1σ and at +1σ, without that factor, if its shape changes.
    """

    name: str
    factor: float = 1.0
    shapes: Floats | None = None
    spurious: Floats | None = None


@stable_pickle
@dataclass(frozen=True, eq=False)
class Variations:
    """A category's ``tested`` bins, those of the window and of the signal's tails.

    ``background`` and ``other_peaks`` are what all other bins and the constraints predict there.
    A column of their modes is one parameter, the same in both and in every category. ``signal``
    is the fitted yield, made positive, before any systematic effect.
    """

    tested: Flags
    background: Prediction
    other_peaks: Prediction
    signal: Floats
    effects: tuple[SignalVariation, ...] = ()


def principal_modes(modes: Floats) -> Floats:
    """The rotation to the modes that matter, largest first, given in units of counting errors."""
    _, sizes, directions = np.linalg.svd(modes, full_matrices=False)
    return directions[sizes > NEGLIGIBLE_MODE].T
