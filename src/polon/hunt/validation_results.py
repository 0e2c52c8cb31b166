"""The result of validating the fit on simulated spectra."""

from dataclasses import dataclass
from typing import ClassVar

from polon._arrays import Floats
from polon._result import Result
from polon.hunt.results import BackgroundModel, BinnedModel, Interval


@dataclass(frozen=True)
class Check:
    """A measured value, with any Monte Carlo error, against a criterion stated in words."""

    name: str
    passed: bool
    value: float | None
    error: float | None
    criterion: str


@dataclass(frozen=True)
class SpuriousSignal:
    """The yield fitted to a truth's expected counts, which hold no signal.

    ``sideband_p`` says how well the truth describes the data's sidebands.
    """

    truth: str
    n_signal: float
    error: float
    ratio: float
    sideband_p: float | None


@dataclass(frozen=True)
class Injection:
    """The yield fitted to a truth's expected counts plus an injected signal."""

    injected: float
    n_signal: float
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class ValidationResult(Result):
    """Checks of the whole procedure. ``valid`` is true if all passed. It is blind to the window.

    The injections and the toys use the background ``truth``. ``pulls`` holds, for each toy with
    ``injected`` signal events, the signed root of the likelihood ratio at that yield. It equals
    (fitted − injected) / error where the likelihood is Gaussian.
    """

    kind: ClassVar[str] = "validation"

    valid: bool
    warnings: tuple[str, ...]
    checks: tuple[Check, ...]
    spurious_signals: tuple[SpuriousSignal, ...]
    injections: tuple[Injection, ...]
    truth: str
    injected: float
    pulls: Floats
    toys: int
    seed: int
    window: Interval
    mass: float
    width: float
    shape: str
    background: BackgroundModel
    bins: BinnedModel
