"""The result of validating the fit on simulated spectra."""

from dataclasses import dataclass, field
from typing import ClassVar

from polon._arrays import Floats
from polon._moved import stable_pickle
from polon.hunt.results.binned import BinnedModel, Category
from polon.hunt.results.diagnosed import Diagnosed, Diagnostic
from polon.hunt.results.numbers import (
    BackgroundModel,
    Interval,
)


@stable_pickle
@dataclass(frozen=True)
class Check:
    """A measured value, with any Monte Carlo error, against a criterion stated in words."""

    name: str
    passed: bool
    value: float | None
    error: float | None
    criterion: str


@stable_pickle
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


@stable_pickle
@dataclass(frozen=True)
class Injection:
    """The yield fitted to a truth's expected counts plus an injected signal."""

    injected: float
    n_signal: float
    error: float


@stable_pickle
@dataclass(frozen=True, eq=False, repr=False)
class ValidationResult(Diagnosed):
    """Checks of the whole procedure. ``valid`` is true if all passed. It is blind to the window.

    The injections and the toys use the background ``truth``. ``pulls`` holds, for each toy with
    ``injected`` signal events, the signed root of the likelihood ratio at that yield. It equals
    (fitted − injected) / error where the likelihood is Gaussian. With several categories,
    ``bins`` is the first one's.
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
    diagnostics: tuple[Diagnostic, ...] = ()
    categories: dict[str, Category] = field(default_factory=dict)

    @property
    def spurious_signal(self) -> float:
        """The largest spurious yield in size, as ``Systematic(events=...)`` takes it."""
        return max(abs(each.n_signal) for each in self.spurious_signals)
