"""Checks of the whole fit on simulated spectra like the user's, blind to the window."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from polon._blas import single_blas_thread
from polon._checks import interval, positive, whole_number
from polon.gp.kernels.base import Kernel
from polon.hunt.assemble import accounts
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.signal import check_signal
from polon.hunt.infer.calculator import MAX_TOYS, Calculator
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model import building
from polon.hunt.model.declared import Peak
from polon.hunt.results import Interval, SpuriousSignal, ValidationResult
from polon.hunt.shapes import Shape, Template
from polon.hunt.shapes.settings import Setting
from polon.hunt.steps.blind import expecting, fixed_signal, sideband_solution
from polon.hunt.steps.hypothesis import score_test
from polon.hunt.validation import checks
from polon.hunt.validation.procedure import Procedure, Pulls, toy_deviances
from polon.hunt.validation.truths import truths_for
from polon.spectra.request import Request

MIN_TOYS = 10
# In units of the yield's error.
_INJECTIONS, _TOY_SIGNAL = (1.0, 3.0, 5.0, 10.0), 3.0
_TOYS_PER_BLOCK = 5


@single_blas_thread()
def validate(
    data: Any,
    *,
    window: Interval,
    mass: float,
    width: Setting | Mapping[str, Setting] | None = None,
    shape: Shape | str | Mapping[str, Shape] | None = None,
    fractions: Mapping[str, float] | None = None,
    known: Mapping[str, Peak | Template] | None = None,
    truth: Any = None,
    n_signal: float | None = None,
    toys: int = 300,
    seed: int | None = 0,
    kernel: str | Kernel = "auto",
    structure: Any = "auto",
    other_peaks: str = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    range: Interval | None = None,
    bins: Any = None,
    column: str | int | None = None,
    columns: Mapping[str, str | int] | None = None,
    weight: str | int | None = None,
    expected_counts: bool = False,
    likelihood: str = "auto",
    label: str | None = None,
    unit: str | None = None,
) -> ValidationResult:
    """Test the fit for spurious signal, linearity, pulls, coverage and goodness of fit.

    The window's counts are erased first, so this can be run before unblinding. Every simulated
    spectrum goes through the same steps as in ``fit``, and gets the same errors.

    Args:
        truth: A smooth background template, or a mapping of several by name, each scaled to the
            sidebands. With categories, each template is a mapping by category. By default the
            truths are standard functions fitted to the sidebands, times any thresholds, end
            points and steps. Other peaks are added to both.
        n_signal: The yield injected into each toy. By default it is three times its error.
        toys: How many spectra to simulate.

    The other arguments are those of ``fit``.

    Returns:
        A ``ValidationResult``, which is ``valid`` only if all of its ``checks`` pass. Its
        ``spurious_signal`` can be given to a ``Systematic`` as ``events``.

    Example:
        >>> import polon
        >>> h = polon.datasets.atlas_diphoton()
        >>> result = polon.validate(h, window=(120, 130), mass=125, width=1.7, toys=10)
        >>> result.checks[1].name, result.checks[1].passed
        ('spurious signal', True)
    """
    toys = whole_number(toys, "number of toys", MIN_TOYS, MAX_TOYS)
    simulation = Calculator.of("auto", 0.95, toys, seed, executor, progress).toys
    window, method = interval(window, "window"), Method(kernel, structure, other_peaks)
    if n_signal is not None and n_signal != 0:
        n_signal = positive(n_signal, "injected yield")
    request = Request.checked(range, bins, column, columns, weight, expected_counts)
    read = Data.read(data, request, method.likelihood(likelihood), mask, label, unit)
    read, shares = read.blind(read.inside(window)), read.shares(fractions)
    signal = fixed_signal(read, window, shares, mass=mass, width=width, shape=shape)
    others, found = building.known_components(read.spectra, known), Diagnostics()

    _, solution = sideband_solution(
        read, replace(method, progress=progress), window, signal, others, found
    )
    empty = expecting(read, solution, signal, 0.0)
    check_signal(found, read, solution, empty, signal, score_test(empty, signal)[0])
    fields = accounts.background_fields(read, solution, read.sidebands(window))
    truths, truth_check = checks.usable_truths(truths_for(truth, read, solution.fit), truth is None)

    procedure = Procedure(read, method, signal, window, others)
    without_signal = [procedure.injection(each.events, 0.0) for each in truths]
    spurious = [
        SpuriousSignal(
            each.name,
            fitted.n_signal,
            fitted.error,
            fitted.n_signal / fitted.error,
            each.sideband_p,
        )
        for each, fitted in zip(truths, without_signal, strict=True)
    ]
    events, error = truths[0].events, without_signal[0].error
    injections = [without_signal[0]]
    injections += [procedure.injection(events, size * error) for size in _INJECTIONS]
    injected = _TOY_SIGNAL * error if n_signal is None else float(n_signal)
    pulls, hesse_pulls = simulation.run(Pulls(procedure, events, injected), _TOYS_PER_BLOCK).T
    outcomes = (
        *truth_check,
        checks.spurious_signal(spurious),
        checks.linearity(injections),
        *checks.of_pulls(pulls),
        *checks.of_hesse_pulls(hesse_pulls),
        checks.goodness_of_fit(
            toy_deviances(solution.fit, simulation.seed), fields["background"].goodness_of_fit
        ),
    )
    failures = Diagnostics()
    for check in (each for each in outcomes if not each.passed):
        failures.fail("check_failed", checks.complaint(check))
    return ValidationResult(
        **Diagnostics(failures.found + found.found).fields,
        **fields,
        checks=outcomes,
        spurious_signals=tuple(spurious),
        injections=tuple(injections),
        truth=truths[0].name,
        injected=injected,
        pulls=pulls[np.isfinite(pulls)],
        toys=toys,
        seed=simulation.seed,
        window=window,
        mass=empty[signal.mass],
        width=empty[signal.width],
        shape=", ".join(dict.fromkeys(term.shape.name for term in signal.terms)),
    )
