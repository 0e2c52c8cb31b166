"""The small records that results are made of."""

from dataclasses import dataclass, field, replace

from polon._checks import positive
from polon._moved import stable_pickle
from polon.hunt.results.diagnosed import Growing

Interval = tuple[float, float]


@stable_pickle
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

    def _times(self, factor: float) -> "Estimate":
        errors = self.error, self.lower, self.upper
        error, lower, upper = (None if each is None else each * factor for each in errors)
        return Estimate(self.value * factor, error, lower, upper, self.fixed)


@stable_pickle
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


@stable_pickle
@dataclass(frozen=True)
class GoodnessOfFit:
    """The Poisson deviance against a χ² distribution. ``p`` is None with too few events."""

    p: float | None
    deviance: float
    dof: float


@stable_pickle
@dataclass(frozen=True)
class Limit:
    """CLs upper limits. ``expected_band`` holds the −2σ, −1σ, median, +1σ and +2σ limits.

    ``method`` is "asymptotic", "poisson" (the sums of the equivalent counting experiment) or
    "toys". Only toys give the Monte Carlo errors ``observed_error`` and ``expected_errors``. In a
    search for deficits alone the limits are on the number of events that are missing.
    ``observed`` is None if the fit was blind, or if the result's diagnostics withhold it.

    A limit is the yield at which CLs = p(signal + background) / p(background) falls to
    1 − ``confidence_level`` (Read, J. Phys. G 28 (2002) 2693).
    """

    observed: float | None
    expected: float
    expected_band: tuple[float, ...]
    confidence_level: float = 0.95
    method: str = "asymptotic"
    observed_error: float | None = None
    expected_errors: tuple[float, ...] = ()

    def as_cross_section(self, *, luminosity: float, efficiency: float = 1.0) -> "Limit":
        """Limits on events divided by luminosity × efficiency: in fb for a luminosity in fb⁻¹."""
        return self._over(positive(luminosity, "luminosity") * positive(efficiency, "efficiency"))

    def _over(self, events: float) -> "Limit":
        return replace(
            self,
            observed=self.observed and self.observed / events,
            expected=self.expected / events,
            expected_band=tuple(limit / events for limit in self.expected_band),
            observed_error=self.observed_error and self.observed_error / events,
            expected_errors=tuple(error / events for error in self.expected_errors),
        )


@stable_pickle
@dataclass(frozen=True)
class FittedPeak:
    """A known resonance, or a peak or dip that the search found, as fitted with all the rest.

    ``name`` is its key in ``bins.components``. With ``tails`` its shape could adapt to the data.
    One that is not ``significant`` may be a fluctuation: it is in the model only so that it cannot
    distort the background.
    """

    name: str
    n_events: Estimate
    mass: Estimate
    width: Estimate
    tails: bool = False
    significant: bool = True


@stable_pickle
@dataclass(frozen=True)
class Pull(Growing):
    """A systematic after the fit, in units of its size before.

    ``impact`` is the change of the yield when the parameter moves up by its ``error``.
    ``impacts`` holds the same for each fitted quantity by name, such as "mass" and
    "signal_strength".
    """

    pull: float
    error: float
    impact: float
    impacts: dict[str, float] = field(default_factory=dict, hash=False)


@stable_pickle
@dataclass(frozen=True)
class ErrorBudget:
    """The error of the yield or of the mass in three parts, which add in quadrature to the whole.

    ``statistics`` is the error if the background and other peaks were known exactly.
    """

    statistics: float
    background: float
    systematics: float


@stable_pickle
@dataclass(frozen=True)
class Structure:
    """A place where the background is not smooth. Results list them, and you can declare them.

    Attributes:
        kind: "threshold" (the spectrum starts, sharply or with a turn-on), "end point", "step" or
            "kink" (the slope changes).
        at: Its position. That of a declared one is where the fit starts from.
        width: The standard deviation over which it is smeared.

    Example:
        >>> import numpy as np
        >>> simulated = 4 + np.random.default_rng(1).gamma(1.5, 0.4, 20_000)
        >>> declared = [polon.Structure("threshold", at=4.01)]
        >>> result = polon.fit_background(simulated, bins=50, range=(3.9, 4.9), structure=declared)
        >>> round(result.background.structure[0].at, 2)
        4.0
    """

    kind: str
    at: float
    width: float | None = None


@stable_pickle
@dataclass(frozen=True)
class KernelCandidate:
    """A kernel that the sidebands allow, its weight in the fit, and the yield that it gives."""

    kernel: str
    hyperparameters: dict[str, float]
    log_evidence: float
    weight: float
    n_signal: float | None = None


@stable_pickle
@dataclass(frozen=True)
class BackgroundModel:
    """The outcome of stage one. The evidence and goodness of fit are those of the sidebands.

    ``yield_spread`` is how far the yield moves under the smoothness with the best evidence.
    ``structure`` lists the thresholds, end points and steps that the background follows.
    """

    kernel: str
    hyperparameters: dict[str, float]
    log_evidence: float
    goodness_of_fit: GoodnessOfFit
    candidates: tuple[KernelCandidate, ...] = ()
    yield_spread: float | None = None
    structure: tuple[Structure, ...] = ()
