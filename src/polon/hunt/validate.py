"""Checks of the whole fit on simulated spectra like the user's, at one mass or at several."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._blas import single_blas_thread
from polon._checks import interval, one_of, positive, whole_number
from polon._errors import InputError, memory_advice
from polon._progress import progress_bar
from polon.gp.kernels.base import Kernel
from polon.hunt.assemble import accounts
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.functions.f_test import without_fluctuations
from polon.hunt.functions.families import Library
from polon.hunt.infer.calculator import MAX_TOYS, Calculator
from polon.hunt.inputs.analysis import Analysis
from polon.hunt.inputs.method import Method
from polon.hunt.model.declared import Peak
from polon.hunt.results import Interval, ValidationResult
from polon.hunt.shapes import Shape, Template
from polon.hunt.shapes.settings import Setting
from polon.hunt.steps.background_shape import with_background_shape
from polon.hunt.steps.blind import expecting, sideband_solution
from polon.hunt.validation import checks
from polon.hunt.validation.diagnosis import check_left_out, check_signals, check_truths
from polon.hunt.validation.places import procedures_at
from polon.hunt.validation.procedure import toy_deviances
from polon.hunt.validation.study import Study, ensembles
from polon.hunt.validation.truths import given_truths, standard_truths
from polon.spectra.request import Request

MIN_TOYS = 10


@memory_advice()
@single_blas_thread()
def validate(
    data: Any,
    *,
    window: Interval | None = None,
    mass: float | None = None,
    masses: Sequence[float] | Floats | None = None,
    width: Setting | Mapping[str, Setting] | None = None,
    resolution: float | Mapping[str, float] | None = None,
    shape: Shape | str | Mapping[str, Shape] | None = None,
    fractions: Mapping[str, float] | None = None,
    known: Mapping[str, Peak | Template] | None = None,
    truth: Any = None,
    sqrt_s: float | None = None,
    criteria: str = "default",
    n_signal: float | None = None,
    toys: int = 300,
    seed: int | None = 0,
    background_shape: Any = None,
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
    missing: str | None = None,
    likelihood: str = "auto",
    label: str | None = None,
    unit: str | None = None,
) -> ValidationResult:
    """Test the fit for spurious signal, linearity, pulls, coverage and goodness of fit.

    The window's counts are erased first, so with a window this can be run before unblinding.
    Every simulated spectrum goes through the same steps as in ``fit``, and gets the same errors.

    Args:
        window: Where the signal lies. It is required with ``mass``.
        mass: The signal's mass.
        masses: Or several, each tested in turn. One outside the ``window`` is fitted in a window
            of its own, three widths to each side, which is not blind.
        width: A number, a function of the mass, or a mapping by category.
        resolution: Or the width as a fraction of the mass.
        truth: A background template, or a mapping of several by name, each scaled to the
            sidebands. A noisy one is smoothed first. With categories, each template is a mapping
            by category. By default the truths are those of ``compare``'s families that describe
            the sidebands, times any structure and any ``background_shape``. Other peaks are added
            to both.
        sqrt_s: The collision energy in the dijet function, as in ``compare``.
        criteria: "default", "atlas", "atlas-higgs" or "cms", which pass a bias of 0.5, 0.5, 0.2
            and 0.14 errors. All but the first draw toys from every truth, and not only the best.
        n_signal: The yield injected into each toy. By default it is three times its error.
        toys: How many spectra to simulate at each mass, from each truth. With 0, only expected
            counts are fitted.

    The other arguments are those of ``fit``.

    Returns:
        A ``ValidationResult``, which is ``valid`` only if all of its ``checks`` pass. Its
        ``spurious_signal`` can be given to a ``Systematic`` as ``events``.

    Example:
        >>> import polon
        >>> h = polon.datasets.atlas_diphoton()
        >>> result = polon.validate(h, window=(120, 130), mass=125, width=1.7, toys=0)
        >>> result.checks[1].name, result.checks[1].passed
        ('spurious signal', True)
    """
    preset = checks.PRESETS[one_of(criteria, "criteria", *checks.PRESETS)]
    toys = whole_number(toys, "number of toys", 0, MAX_TOYS)
    if 0 < toys < MIN_TOYS:
        raise InputError(f"The number of toys must be 0, or at least {MIN_TOYS}, not {toys}.")
    simulation = Calculator.of("auto", 0.95, toys, seed, executor, progress).toys
    if n_signal is not None:
        n_signal = 0.0 if n_signal == 0 else positive(n_signal, "injected yield")
    analysis = Analysis.read(
        data,
        Request.checked(range, bins, column, columns, weight, expected_counts, missing=missing),
        Method(kernel, structure, other_peaks),
        likelihood=likelihood,
        mask=mask,
        label=label,
        unit=unit,
        known=known,
    )
    window = None if window is None else interval(window, "window")
    analysis = analysis.blind(analysis.data.inside(window)) if window else analysis
    procedures = procedures_at(
        analysis, window, mass, masses, width, resolution, shape=shape, fractions=fractions
    )
    read, signal, found = analysis.data, procedures[0].signal, Diagnostics()
    library, near = Library.of(read, sqrt_s), procedures[0].window
    method = with_background_shape(analysis.method, read, background_shape, signal, window=near)
    procedures = [replace(each, analysis=replace(analysis, method=method)) for each in procedures]

    # With no window to hide it, a real signal must be found, or it would bend every truth.
    method = replace(method, other_peaks=other_peaks if window else "auto", progress=progress)
    findings, solution = sideband_solution(read, method, window, signal, analysis.known, found)
    check_signals(found, solution, procedures)
    fields = accounts.background_fields(read, solution, [c.used for c in solution.model.channels])
    fit = without_fluctuations(findings, solution.fit)
    truths = (
        standard_truths(library, fit, shaped=bool(method.shapes))
        if truth is None
        else given_truths(truth, read, fit, signal, near)
    )
    check_truths(found, truths)

    studies = [Study(each, truths, fit) for each in procedures]
    check_left_out(found, studies)
    spurious, injections = [], []
    with progress_bar(len(studies), "Masses", show=progress, unit="mass") as bar:
        for study in studies:
            spurious += study.spurious_signals
            injections += study.injections
            bar.update()
    planned = [
        s for each in studies for s in each.simulations(n_signal, every_truth=preset.every_truth)
    ]
    drawn = ensembles(planned, simulation) if toys else []
    biases = tuple(each.bias for each in drawn)
    outcomes = (
        *([checks.fitted_truths(truths)] if truth is None else []),
        checks.spurious_signal(spurious, preset),
        checks.linearity(injections, truths[0].name),
        checks.valid_fits(spurious, injections, truths[0].name),
        *(checks.of_toys(biases, toys, preset) if toys else []),
        checks.goodness_of_fit(
            fields["background"].goodness_of_fit,
            toy_deviances(solution.fit, simulation.seed) if toys else None,
        ),
    )
    failures = Diagnostics()
    for check in (each for each in outcomes if not each.passed):
        failures.fail("check_failed", checks.complaint(check))
    pulls = np.concatenate([np.zeros(0), *(each.pulls for each in drawn)])
    return ValidationResult(
        **Diagnostics(failures.found + found.found).fields,
        **fields,
        checks=outcomes,
        spurious_signals=tuple(spurious),
        injections=tuple(injections),
        biases=biases,
        criteria=criteria,
        truth=truths[0].name,
        smoothed=tuple(each.name for each in truths if each.noise),
        injected=studies[0].injected(n_signal),
        pulls=pulls[np.isfinite(pulls)],
        toys=toys,
        seed=simulation.seed,
        window=window,
        masses=tuple(each.mass for each in procedures),
        mass=procedures[0].mass,
        width=expecting(read, solution, signal, 0.0)[signal.width],
        shape=", ".join(dict.fromkeys(term.shape.name for term in signal.terms)),
    )
