"""The result of a scan over masses."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from polon._moved import stable_pickle
from polon.hunt.results.binned import BinnedModel, Category, histograms_of
from polon.hunt.results.diagnosed import Diagnosed, Diagnostic, Growing
from polon.hunt.results.exportable import ExportableAtMass
from polon.hunt.results.fit import FitResult
from polon.hunt.results.numbers import (
    BackgroundModel,
    ErrorBudget,
    Estimate,
    FittedPeak,
    GoodnessOfFit,
    Interval,
    Limit,
    Pull,
)

if TYPE_CHECKING:
    import hist


@dataclass(frozen=True)
class _AtMass:
    """The fit of the yield at one mass."""

    mass: float
    width: float
    local_z: float
    local_p: float
    n_signal: float
    n_signal_error: float
    few_events: bool


@stable_pickle
@dataclass(frozen=True)
class ScanPoint(_AtMass):
    """One mass and width. With ``few_events`` an asymptotic local Z is only rough.

    ``local_p_error`` is the Monte Carlo error, if toys gave ``local_p``. The cross sections are
    given if a luminosity was, and the signal strength μ and its limit if a yield is expected.
    """

    limit: Limit | None
    local_p_error: float | None = None
    cross_section: Estimate | None = None
    cross_section_limit: Limit | None = None
    signal_strength: Estimate | None = None
    signal_strength_limit: Limit | None = None


@stable_pickle
@dataclass(frozen=True)
class ScanPeak(_AtMass, Growing):
    """A local maximum of Z, or a minimum if the scan looked for deficits.

    ``global_method`` is "toys" or "upcrossings", and ``global_p_error`` the Monte Carlo error.
    A ``subtracted`` peak was strong enough to be a component of the model; ``window`` is its reach.

    Attributes:
        robust_z: The significance against the best model without this peak, which may have other
            structure. It is no larger than ``local_z``, and None in results of earlier releases.
        ambiguous: Whether such a model takes the peak's claim away. ``alternative`` then says
            what else the peak may be, as in "a step at 131".
        own_shape: Whether the peak has tails, or another width than the signal. ``n_signal`` is
            then the whole peak's, and the scan's ``points`` hold that of the stated shape.
        signal_strength: μ, the stated shape's yield over the expected one, if there is one.
        expected_z: The median ``local_z`` of a signal with μ = 1 at this mass.
        category_strengths: Each category's own μ, if there are several.
        compatibility_p: The p-value of the categories' agreement on one μ, or with their fractions.
    """

    global_p: float
    global_p_error: float | None
    global_z: float
    global_method: str
    subtracted: bool
    window: Interval
    systematics: dict[str, Pull] = field(default_factory=dict)
    error_budget: ErrorBudget | None = None
    cross_section: Estimate | None = None
    robust_z: float | None = None
    ambiguous: bool = False
    alternative: str | None = None
    own_shape: bool = False
    signal_strength: Estimate | None = None
    expected_z: float | None = None
    category_strengths: dict[str, Estimate] = field(default_factory=dict)
    compatibility_p: float | None = None


@stable_pickle
@dataclass(frozen=True)
class ExpectedPoint:
    """What a blind analysis would expect at one mass and width, with no peak but the known ones.

    Attributes:
        error: That of the yield.
        limit: The expected limit and its band, if limits were asked for.
        expected_signal: The yield that the templates, a fitted shape or ``n_signal=`` expect.
        z: The median significance of that signal.
        signal_strength_limit: The ``limit`` over that yield.
    """

    mass: float
    width: float
    error: float
    limit: Limit | None = None
    z: float | None = None
    cross_section_limit: Limit | None = None
    expected_signal: float | None = None
    signal_strength_limit: Limit | None = None


@stable_pickle
@dataclass(frozen=True, eq=False, repr=False)
class ScanResult(ExportableAtMass, Diagnosed):
    """Local Z against mass, and the peaks, strongest first.

    ``bins.signal`` holds the subtracted peaks. ``fits`` holds their joint fit, if it was asked for.
    ``components`` holds all peaks and dips that the search found, each with its mass, width and
    yield free. With several ``widths``, ``points`` holds all masses of one width, then of the next.
    With several categories, yields are totals, and ``bins`` and each ``width`` are the first one's.

    Attributes:
        valid: If false, the numbers must not be quoted.
        diagnostics: Each warning's ``code``, ``message`` and whether it is ``fatal``.
        points: The ``local_z``, ``n_signal`` and ``limit`` at each ``mass``.
        peaks: The local extremes, each also with ``global_p`` and ``global_z``: the chance that
            the background alone gives as strong a peak anywhere in the scan.
        expected: The expected ``error`` and ``limit`` at each mass, blinded ones too. It is
            ordered like ``points``.
        background: The kernel, the ``structure`` and the goodness of fit.
    """

    kind: ClassVar[str] = "scan"

    valid: bool
    warnings: tuple[str, ...]
    peaks: tuple[ScanPeak, ...]
    points: tuple[ScanPoint, ...]
    toys: int
    seed: int
    shape: str
    goodness_of_fit: GoodnessOfFit
    background: BackgroundModel
    bins: BinnedModel
    fits: tuple[FitResult, ...]
    diagnostics: tuple[Diagnostic, ...] = ()
    sign: str = "excess"
    widths: tuple[float, ...] = ()
    categories: dict[str, Category] = field(default_factory=dict)
    known: dict[str, FittedPeak] = field(default_factory=dict)
    components: tuple[FittedPeak, ...] = ()
    expected: tuple[ExpectedPoint, ...] = ()
    _model: Any = field(default=None, metadata={"saved": False})

    @property
    def histograms(self) -> "dict[str, hist.Hist[Any]]":
        """The ``data``, ``background``, ``signal`` and ``total`` as histograms, by those names.

        With several categories the names are ``category/data`` and so on.
        """
        return histograms_of(self.categories) or self.bins.histograms
