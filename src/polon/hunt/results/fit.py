"""The result of a signal fit."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from polon._arrays import Floats
from polon._errors import InputError
from polon._moved import stable_pickle
from polon.hunt.results.binned import BinnedModel, BinScores, Prediction, histograms_of
from polon.hunt.results.diagnosed import Diagnosed, Diagnostic
from polon.hunt.results.exportable import Exportable
from polon.hunt.results.numbers import (
    BackgroundModel,
    ErrorBudget,
    Estimate,
    Excess,
    FittedPeak,
    GoodnessOfFit,
    Interval,
    Limit,
    Pull,
)
from polon.hunt.results.variations import Variations

if TYPE_CHECKING:
    import hist


@stable_pickle
@dataclass(frozen=True, eq=False)
class CategoryFit:
    """One spectrum's part of a fit. ``variations`` holds what ``to_pyhf`` exports.

    Attributes:
        n_signal: Its share of the fitted yield.
        expected_signal: Its events at a signal strength of 1.
        signal_strength: Its own, from a second fit in which each category's yield is free.
    """

    n_signal: Estimate
    width: Estimate
    excess: Excess
    goodness_of_fit: GoodnessOfFit
    background: BackgroundModel
    bins: BinnedModel
    sideband_background: Prediction
    bin_scores: BinScores
    variations: Variations | None = None
    expected_signal: float | None = None
    signal_strength: Estimate | None = None


@stable_pickle
@dataclass(frozen=True, eq=False)
class LikelihoodProfile:
    """−2 Δ log L against the yield, with every other parameter refitted."""

    n_signal: Floats
    q: Floats


@stable_pickle
@dataclass(frozen=True, eq=False)
class ParameterProfile:
    """−2 Δ log L against the ``values`` of one parameter, with every other one refitted."""

    values: Floats
    q: Floats


@stable_pickle
@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Exportable, Diagnosed):
    """A signal fitted in a window. If ``valid`` is false, the first ``warnings`` say why.

    With several categories, the yield and the excess are totals; ``width``, and the bin that
    ``amplitude`` counts in, are the first category's. A single spectrum is the category named "".
    ``covariance`` is in the order of ``parameters``. ``minuit`` is None in a loaded or unpickled
    result. It holds a parameter of extreme size in other units, and says so: "n_signal / 1e+08".

    ``known`` holds the known resonances as fitted, and ``other_peaks`` those that the search found
    and fitted beside the signal. ``local_p_error`` is the Monte Carlo error, if toys were used.
    The cross sections are given if a luminosity was.

    Attributes:
        valid: If false, the numbers must not be quoted.
        diagnostics: Each warning's ``code``, ``message`` and whether it is ``fatal``.
        n_signal: The yield over the whole shape. Like ``mass`` and ``width`` it has a ``value``,
            HESSE's ``error``, and MINOS's ``lower`` and ``upper``.
        expected_signal: The yield that the templates, a fitted shape or ``n_signal=`` expect at
            the fitted mass. Without it the next three are None.
        signal_strength: μ, the yield over the expected one.
        signal_strength_limit: The ``limit`` on μ.
        expected_z: The median ``local_z`` of a signal with μ = 1.
        compatibility_p: The p-value of the categories' agreement on one μ, or with their fractions.
        local_z: ±√(2 Δ log L) against no signal. It does not pay for a free mass or width.
        local_p: Its one-sided tail, 1 − Φ(Z).
        robust_z: The significance against the best model without this peak, which may have other
            structure. It is at most ``local_z``, and None in results of earlier releases.
        ambiguous: Whether such a model takes the peak's claim away. ``alternative`` then says
            what else the peak may be, as in "a step at 131".
        seed: That of the toys, if any were run.
        limit: The ``observed`` and ``expected`` CLs limits on the yield, if asked for.
        background: The kernel, the ``structure`` and the goodness of fit of the sidebands.
        systematics: Each one's ``pull``, ``error``, ``impact`` and ``impacts``, by name.
        error_budget: The yield's error as ``statistics``, ``background`` and ``systematics``.
        mass_budget: The same for the mass, if it is free.
        profiles: The likelihood against each of ``parameters``, and against the ``mass``, ``width``
            and ``signal_strength``. Like the yield's ``profile`` they need ``minos``.
            They are worked out when they are first read, or saved.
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
    diagnostics: tuple[Diagnostic, ...] = ()
    known: dict[str, FittedPeak] = field(default_factory=dict)
    other_peaks: tuple[FittedPeak, ...] = ()
    systematics: dict[str, Pull] = field(default_factory=dict)
    error_budget: ErrorBudget | None = None
    cross_section: Estimate | None = None
    cross_section_limit: Limit | None = None
    local_p_error: float | None = None
    robust_z: float | None = None
    ambiguous: bool = False
    alternative: str | None = None
    seed: int | None = None
    expected_signal: float | None = None
    signal_strength_limit: Limit | None = None
    expected_z: float | None = None
    compatibility_p: float | None = None
    mass_budget: ErrorBudget | None = None
    profiles: dict[str, ParameterProfile] = field(default_factory=dict)

    def _single(self) -> CategoryFit:
        if len(self.categories) > 1:
            names = ", ".join(map(repr, self.categories))
            raise InputError(f"This fit has the categories {names}; use .categories[name].")
        return next(iter(self.categories.values()))

    @property
    def bins(self) -> BinnedModel:
        """The spectrum, and the fitted events in each bin. Several categories each have theirs."""
        return self._single().bins

    @property
    def bin_scores(self) -> BinScores:
        """The paper's per-bin Z and difference of modes, which are no significances."""
        return self._single().bin_scores

    @property
    def histograms(self) -> "dict[str, hist.Hist[Any]]":
        """The ``data``, ``background``, ``signal`` and ``total`` as histograms, by those names.

        With several categories the names are ``category/data`` and so on.
        """
        return histograms_of(self.categories)

    def __getstate__(self) -> dict[str, Any]:
        # Minuit holds the user's functions, which may not pickle.
        return vars(self) | {"minuit": None}
