"""The result of validating the fit on simulated spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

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
    """A measured value, with any Monte Carlo error, against a criterion stated in words.

    ``worst`` names the truth and the mass that gave the value.
    """

    name: str
    passed: bool
    value: float | None
    error: float | None
    criterion: str
    worst: str | None = None


@stable_pickle
@dataclass(frozen=True)
class SpuriousSignal:
    """The yield fitted to a truth's expected counts, which hold no signal.

    ``sideband_p`` says how well the truth describes the data's sidebands. ``problem`` is as in
    an ``Injection``.
    """

    truth: str
    n_signal: float
    error: float
    ratio: float
    sideband_p: float | None
    mass: float | None = None
    problem: str | None = None


@stable_pickle
@dataclass(frozen=True)
class SpuriousCurve:
    """The spurious signal as a function of the mass, with straight lines between the ``masses``.

    Beyond them nothing was measured, and it keeps the value at the nearer end.
    """

    masses: tuple[float, ...]
    events: tuple[float, ...]

    def __call__(self, mass: float) -> float:
        return float(np.interp(mass, self.masses, self.events))


@stable_pickle
@dataclass(frozen=True)
class Injection:
    """The yield fitted to a truth's expected counts plus an injected signal.

    If that fit is not valid, ``problem`` is the code of the warning that says why.
    """

    injected: float
    n_signal: float
    error: float
    mass: float | None = None
    problem: str | None = None


@stable_pickle
@dataclass(frozen=True)
class Bias:
    """What the ``toys`` of one truth at one mass gave, with ``injected`` signal events in each.

    Toys whose fit failed are not counted. The coverages are those of the 68% intervals from the
    likelihood and from HESSE, and that of the 95% CLs limit.
    """

    truth: str
    mass: float
    injected: float
    toys: int
    pull_mean: float | None
    pull_width: float | None
    coverage: float | None
    hesse_coverage: float | None
    limit_coverage: float | None


@stable_pickle
@dataclass(frozen=True, eq=False, repr=False)
class ValidationResult(Diagnosed):
    """Checks of the whole procedure. ``valid`` is true if all passed.

    Attributes:
        spurious_signals: One for each mass and truth.
        injections: For each mass, on the background ``truth``, which is the best.
        biases: One for each mass and truth that toys were drawn from.
        pulls: For all toys, the signed root of the likelihood ratio at the injected yield. It
            equals (fitted − injected) / error where the likelihood is Gaussian.
        toys: How many were drawn for each of the ``biases``.
        window: The region that the result is blind to, if there is one.
        masses: All that were tested. ``mass``, ``width`` and ``injected`` are those of the first.
        criteria: The name of the thresholds.
        smoothed: The names of the templates that were noisy, and were smoothed first.
        bins: With several categories, the first one's.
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
    window: Interval | None
    mass: float
    width: float
    shape: str
    background: BackgroundModel
    bins: BinnedModel
    diagnostics: tuple[Diagnostic, ...] = ()
    categories: dict[str, Category] = field(default_factory=dict)
    masses: tuple[float, ...] = ()
    biases: tuple[Bias, ...] = ()
    criteria: str = "default"
    smoothed: tuple[str, ...] = ()

    @property
    def spurious_signal(self) -> float | SpuriousCurve:
        """The largest spurious yield in size, as ``Systematic(events=...)`` takes it.

        After a validation of several masses it is a function of the mass.
        """
        if len(self.masses) < 2:
            return _largest(self.spurious_signals)
        by_mass = ([s for s in self.spurious_signals if s.mass == mass] for mass in self.masses)
        return SpuriousCurve(self.masses, tuple(map(_largest, by_mass)))


def _largest(signals: Sequence[SpuriousSignal]) -> float:
    return float(np.max([abs(each.n_signal) for each in signals]))
