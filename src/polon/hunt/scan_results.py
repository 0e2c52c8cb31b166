"""The result of a scan over masses."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from polon._result import Result
from polon.hunt.results import (
    BackgroundModel,
    BinnedModel,
    FitResult,
    GoodnessOfFit,
    Interval,
    Limit,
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


@dataclass(frozen=True)
class ScanPoint(_AtMass):
    """One mass. With ``few_events`` the asymptotic local Z and limit are only rough."""

    limit: Limit | None


@dataclass(frozen=True)
class ScanPeak(_AtMass):
    """A local maximum of Z.

    ``global_method`` is "toys" or "upcrossings", and ``global_p_error`` the Monte Carlo error.
    A ``subtracted`` peak was strong enough to be kept out of the background, over its ``window``.
    """

    global_p: float
    global_p_error: float | None
    global_z: float
    global_method: str
    subtracted: bool
    window: Interval


@dataclass(frozen=True, eq=False, repr=False)
class ScanResult(Result):
    """Local Z against mass, and the peaks, strongest first.

    ``bins.signal`` holds the subtracted peaks. ``fits`` holds their joint fit, if it was asked for.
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

    @property
    def histograms(self) -> "dict[str, hist.Hist[Any]]":
        return self.bins.histograms
