"""The results of a signal fit and of a background-only fit."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from polon._arrays import Flags, Floats
from polon._checks import positive
from polon._errors import InputError
from polon._result import Result
from polon.hunt.predictive import predictive_counts
from polon.hunt.workspace import as_workspace
from polon.spectra.spectrum import Spectrum

if TYPE_CHECKING:
    import hist

Interval = tuple[float, float]


@dataclass(frozen=True)
class Estimate:
    """A fitted value with its HESSE error, and its MINOS errors as signed offsets.

    ``lower`` is negative and ``upper`` positive, as in iminuit. An error that failed or was not
    asked for is None. A fixed parameter has errors of zero.
    """

    value: float
    error: float | None
    lower: float | None
    upper: float | None
    fixed: bool = False


@dataclass(frozen=True)
class Excess:
    """Events in the window above the background. Both errors include the background's.

    ``events`` is the fitted signal's integral over the window. ``counted`` assumes no shape: it
    is ``observed`` less ``background``, the prediction from the sidebands.
    """

    events: float
    error: float | None
    counted: float
    counted_error: float
    observed: float
    background: float
    background_error: float


@dataclass(frozen=True)
class GoodnessOfFit:
    """The Poisson deviance against a χ² distribution. ``p`` is None with too few events."""

    p: float | None
    deviance: float
    dof: float


@dataclass(frozen=True)
class Limit:
    """95% CLs upper limits. ``expected_band`` holds the −2σ, −1σ, median, +1σ and +2σ limits."""

    observed: float | None
    expected: float
    expected_band: tuple[float, ...]

    def as_cross_section(self, *, luminosity: float, efficiency: float = 1.0) -> "Limit":
        """Limits on events divided by luminosity × efficiency: in fb for a luminosity in fb⁻¹."""
        events = positive(luminosity, "luminosity") * positive(efficiency, "efficiency")
        return Limit(
            None if self.observed is None else self.observed / events,
            self.expected / events,
            tuple(limit / events for limit in self.expected_band),
        )


@dataclass(frozen=True)
class KernelCandidate:
    """One kernel fitted to the sidebands, its weight in the average, and the yield it gives."""

    kernel: str
    hyperparameters: dict[str, float]
    log_evidence: float
    weight: float
    n_signal: float | None = None


@dataclass(frozen=True)
class BackgroundModel:
    """The outcome of stage one. The evidence and goodness of fit are those of the sidebands.

    ``yield_spread`` is the range of the yield over the plausible kernels, each used alone.
    """

    kernel: str
    hyperparameters: dict[str, float]
    log_evidence: float
    goodness_of_fit: GoodnessOfFit
    candidates: tuple[KernelCandidate, ...] = ()
    yield_spread: float | None = None


@dataclass(frozen=True, eq=False)
class Prediction:
    """Background events per bin. Each column of ``modes`` is an independent 1σ variation."""

    events: Floats
    modes: Floats

    @property
    def error(self) -> Floats:
        return np.sqrt(np.square(self.modes).sum(axis=1))

    @property
    def covariance(self) -> Floats:
        if len(self.events) > 20_000:
            raise InputError(
                f"The covariance of {len(self.events):,} bins would take gigabytes. Use the "
                "low-rank `modes` of the prediction: the covariance is modes @ modes.T."
            )
        return self.modes @ self.modes.T


@dataclass(frozen=True, eq=False)
class BinnedModel:
    """A spectrum and what was fitted to it, bin by bin.

    ``signal`` is the peak reported on, ``other_peaks`` those fitted beside it. The counts of
    ``blinded`` bins were erased before the fit and read zero. ``event_weight`` is the typical
    weight of an entry.
    """

    spectrum: Spectrum
    sidebands: Flags
    masked: Flags
    blinded: Flags
    background: Prediction
    signal: Floats
    other_peaks: Floats
    event_weight: Floats

    @property
    def total(self) -> Floats:
        return self.background.events + self.signal + self.other_peaks

    @cached_property
    def band(self) -> Floats:
        """The low and high ends of the 95% predictive interval of the counts under the total."""
        events, weight = self.background.events, self.event_weight
        signal = (self.signal + self.other_peaks) / weight
        counts = predictive_counts(events / weight, self.background.error / events, signal)
        return np.array(counts.interval(0.95)) * weight

    @property
    def histograms(self) -> "dict[str, hist.Hist[Any]]":
        """``data``, ``background``, ``signal`` and ``total`` on the input's own axis.

        The variances of the last three are those of the background, and zero for the signal.
        """
        spectrum, variance = self.spectrum, self.background.error**2
        return {
            "data": spectrum.to_hist(spectrum.counts, spectrum.variances),
            "background": spectrum.to_hist(self.background.events, variance),
            "signal": spectrum.to_hist(self.signal + self.other_peaks, 0 * variance),
            "total": spectrum.to_hist(self.total, variance),
        }


@dataclass(frozen=True, eq=False)
class BinScores:
    """The paper's per-bin measures against the sideband background. Not significances.

    ``x`` holds the bin centres, or in the paper convention 100 evenly spaced points.
    """

    x: Floats
    z: Floats
    background_mode: Floats
    total_mode: Floats
    mode_difference: Floats


@dataclass(frozen=True, eq=False)
class CategoryFit:
    """One spectrum's part of a fit."""

    n_signal: Estimate
    width: Estimate
    excess: Excess
    goodness_of_fit: GoodnessOfFit
    background: BackgroundModel
    bins: BinnedModel
    sideband_background: Prediction
    bin_scores: BinScores


@dataclass(frozen=True, eq=False)
class LikelihoodProfile:
    """−2 Δ log evidence against the yield, with every other parameter refitted."""

    n_signal: Floats
    q: Floats


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Result):
    """A signal fitted in a window. If ``valid`` is false, the first ``warnings`` say why.

    With several categories, the yield and the excess are totals; ``width``, and the bin that
    ``amplitude`` counts in, are the first category's. A single spectrum is the category named "".
    ``covariance`` is in the order of ``parameters``. ``minuit`` is None in a loaded or unpickled
    result.
    """

    kind: ClassVar[str] = "fit"

    valid: bool
    warnings: tuple[str, ...]
    n_signal: Estimate
    mass: Estimate
    width: Estimate
    amplitude: Estimate
    signal_strength: Estimate | None
    local_z: float
    local_p: float
    max_bin_z: float
    max_bin_z_at: float
    excess: Excess
    goodness_of_fit: GoodnessOfFit
    background: BackgroundModel
    limit: Limit | None
    window: Interval
    shape: str
    convention: str
    weak_signal: bool
    parameters: dict[str, Estimate]
    covariance: Floats | None
    profile: LikelihoodProfile | None
    categories: dict[str, CategoryFit]
    minuit: Any = field(default=None, metadata={"saved": False})

    def _single(self) -> CategoryFit:
        if len(self.categories) > 1:
            names = ", ".join(map(repr, self.categories))
            raise InputError(f"This fit has the categories {names}; use .categories[name].")
        return next(iter(self.categories.values()))

    @property
    def bins(self) -> BinnedModel:
        return self._single().bins

    @property
    def bin_scores(self) -> BinScores:
        return self._single().bin_scores

    @property
    def histograms(self) -> "dict[str, hist.Hist[Any]]":
        """``data``, ``background``, ``signal``, ``total``; as ``category/data`` for several."""
        return {
            f"{name}/{part}" if len(self.categories) > 1 else part: histogram
            for name, category in self.categories.items()
            for part, histogram in category.bins.histograms.items()
        }

    def to_pyhf(self) -> dict[str, Any]:
        """A pyhf workspace at the fitted shape, in which ``mu`` scales the fitted yield."""
        return as_workspace(self)

    def __getstate__(self) -> dict[str, Any]:
        # Minuit holds the user's functions, which may not pickle.
        return vars(self) | {"minuit": None}


@dataclass(frozen=True)
class Sensitivity:
    """What to expect for a signal of this mass and width, from the sidebands alone."""

    mass: float
    width: float
    n_signal_error: float
    limit: Limit
    n_signal: float | None
    expected_z: float | None


@dataclass(frozen=True, eq=False, repr=False)
class BackgroundResult(Result):
    """The background fitted to all bins outside the window and the masks."""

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

    @property
    def histograms(self) -> "dict[str, hist.Hist[Any]]":
        return self.bins.histograms
