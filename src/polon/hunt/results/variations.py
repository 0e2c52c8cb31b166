"""What an exported likelihood needs of a fit, beyond its curves."""

from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats
from polon._moved import stable_pickle
from polon.hunt.results.binned import BinnedModel, Prediction
from polon.hunt.results.numbers import Estimate

# A mode that is smaller than this fraction of the counting error cannot move a result.
NEGLIGIBLE_MODE = 0.01


@stable_pickle
@dataclass(frozen=True, eq=False)
class SignalVariation:
    """What one constrained parameter does to the signal in a category.

    At +1σ the signal is multiplied by ``factor`` and the ``spurious`` events are added. ``shapes``
    holds the signal at −1σ and at +1σ, without that factor, if its shape changes. ``factor_down``
    is the factor at −1σ, and ``pull`` the parameter's fitted value in σ. Earlier releases had
    neither, and their factors are symmetric.
    """

    name: str
    factor: float = 1.0
    shapes: Floats | None = None
    spurious: Floats | None = None
    factor_down: float | None = None
    pull: float = 0.0

    @property
    def factors(self) -> tuple[float, float]:
        """The factors on the signal at −1σ and at +1σ."""
        return 1 / self.factor if self.factor_down is None else self.factor_down, self.factor


@stable_pickle
@dataclass(frozen=True, eq=False)
class Variations:
    """A category's ``tested`` bins, those of the window and of the signal's tails.

    ``background`` and ``other_peaks`` are what all other bins and the constraints predict there.
    A column of their modes is one parameter, the same in both and in every category. ``signal``
    is the fitted yield, made positive, or else one event, before any systematic effect.

    ``wider`` is the same with more bins, if the signal is so strong that the fit without it pulls
    the background far. It suits only formats whose background is log-normal in each bin.
    """

    tested: Flags
    background: Prediction
    other_peaks: Prediction
    signal: Floats
    effects: tuple[SignalVariation, ...] = ()
    wider: "Variations | None" = None


@dataclass(frozen=True, eq=False)
class SignalModel:
    """One signal and all that its test rests on, from a fit, a blind plan or a scan's mass.

    Attributes:
        bins, variations: Each category's, by name.
        is_asimov: Whether the tested bins hold their expectation without a signal, and no data.
        direction: −1 if the signal is the events that are missing.
        expected_signal: The events at a signal strength of 1, if that is known.
        exposure: The events for a unit of cross section, if that is known.
    """

    mass: float
    width: float
    bins: dict[str, BinnedModel]
    variations: dict[str, Variations]
    n_signal: Estimate
    local_z: float
    is_asimov: bool = False
    direction: float = 1.0
    expected_signal: float | None = None
    exposure: float | None = None


def principal_modes(modes: Floats) -> Floats:
    """The rotation to the modes that matter, largest first, given in units of counting errors."""
    _, sizes, directions = np.linalg.svd(modes, full_matrices=False)
    return directions[sizes > NEGLIGIBLE_MODE].T
