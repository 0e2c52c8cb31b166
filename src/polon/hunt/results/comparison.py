"""The result of fitting one signal on the process and on the usual functions."""

from dataclasses import dataclass
from typing import ClassVar

from polon._arrays import Floats
from polon._moved import stable_pickle
from polon.hunt.results.diagnosed import Diagnosed, Diagnostic
from polon.hunt.results.fit import FitResult
from polon.hunt.results.numbers import Estimate, GoodnessOfFit, Limit


@stable_pickle
@dataclass(frozen=True, eq=False)
class FunctionFit:
    """The signal on one function, or on the envelope of several.

    Attributes:
        valid: If false, ``problem`` says why, and the numbers must not be quoted.
        n_signal: ``lower`` and ``upper`` come from the likelihood's profile, as MINOS's do, and
            ``error`` is their mean size.
        goodness_of_fit: Of signal plus background, on all bins.
        functions: Each category's function; in the envelope, the best at the fitted yield. A
            single spectrum is the category named "".
        n_parameters: Those of the functions, with their normalisations.
        backgrounds: Each category's fitted background events, bin by bin.
    """

    valid: bool
    problem: str | None
    n_signal: Estimate
    local_z: float
    limit: Limit | None
    goodness_of_fit: GoodnessOfFit
    functions: dict[str, str]
    n_parameters: int
    backgrounds: dict[str, Floats]


@stable_pickle
@dataclass(frozen=True)
class TriedFunction:
    """One step of an F-test: a function fitted to one category's sidebands.

    ``deviance`` is −2 log L against a perfect fit. ``p`` is the F-test's, against the order below.
    """

    category: str
    name: str
    n_parameters: int
    converged: bool
    deviance: float
    p: float | None
    goodness_of_fit: GoodnessOfFit
    chosen: bool
    in_envelope: bool


@stable_pickle
@dataclass(frozen=True, eq=False, repr=False)
class ComparisonResult(Diagnosed):
    """One signal on several backgrounds. It is ``valid`` if the process and the envelope are.

    Attributes:
        process: The result of ``fit``.
        envelope: The discrete profile over the functions that ``f_tests`` marks as ``in_envelope``.
        fits: By name, the functions that were asked for, those that the F-test chose, and the
            others of the envelope. Where it chose different orders in the categories, their names
            are joined, as in "bernstein3+bernstein2".
        chosen: For each family, the key in ``fits`` of the F-test's choice.
        f_tests: Every function that was tried on the sidebands.
        sqrt_s: The collision energy in the dijet function, if that was fitted.
    """

    kind: ClassVar[str] = "comparison"

    valid: bool
    warnings: tuple[str, ...]
    diagnostics: tuple[Diagnostic, ...]
    process: FitResult
    envelope: FunctionFit
    fits: dict[str, FunctionFit]
    chosen: dict[str, str]
    f_tests: tuple[TriedFunction, ...]
    sqrt_s: float | None
