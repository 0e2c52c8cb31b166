"""The result of a fit of the background alone."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from polon._moved import stable_pickle
from polon.hunt.results.binned import BinnedModel, Category, histograms_of
from polon.hunt.results.diagnosed import Diagnosed, Diagnostic
from polon.hunt.results.exportable import Exportable
from polon.hunt.results.numbers import (
    BackgroundModel,
    Estimate,
    FittedPeak,
    GoodnessOfFit,
    Interval,
    Limit,
)
from polon.hunt.results.variations import Variations

if TYPE_CHECKING:
    import hist


@stable_pickle
@dataclass(frozen=True)
class Sensitivity:
    """What to expect for a signal of this mass and width, from the sidebands alone.

    ``n_signal`` is the yield that the templates, a fitted shape or ``n_signal=`` expect. It is the
    unit of ``signal_strength_limit``, and ``expected_z`` is its median significance.
    """

    mass: float
    width: float
    n_signal_error: float
    limit: Limit
    n_signal: float | None
    expected_z: float | None
    cross_section_limit: Limit | None = None
    signal_strength_limit: Limit | None = None


@stable_pickle
@dataclass(frozen=True, eq=False, repr=False)
class BackgroundResult(Exportable, Diagnosed):
    """The background fitted to all bins outside the window and the masks.

    With several categories ``n_background`` is their total and ``bins`` is the first one's.

    Attributes:
        valid: If false, the numbers must not be quoted.
        sensitivity: For the signal that was given, if any: the expected ``n_signal_error``,
            ``limit`` and ``expected_z``.
        background: The kernel, the ``structure`` and the goodness of fit.
    """

    kind: ClassVar[str] = "background"

    valid: bool
    warnings: tuple[str, ...]
    window: Interval | None
    n_background: Estimate | None
    """The events predicted in the window."""
    goodness_of_fit: GoodnessOfFit
    background: BackgroundModel
    sensitivity: Sensitivity | None
    bins: BinnedModel
    diagnostics: tuple[Diagnostic, ...] = ()
    categories: dict[str, Category] = field(default_factory=dict)
    known: dict[str, FittedPeak] = field(default_factory=dict)
    other_peaks: tuple[FittedPeak, ...] = ()
    variations: dict[str, Variations] = field(default_factory=dict)
    """What ``to_pyhf`` exports of each category, if a signal was given."""

    @property
    def histograms(self) -> "dict[str, hist.Hist[Any]]":
        """The ``data``, ``background``, ``signal`` and ``total`` as histograms, by those names.

        With several categories the names are ``category/data`` and so on.
        """
        return histograms_of(self.categories) or self.bins.histograms
