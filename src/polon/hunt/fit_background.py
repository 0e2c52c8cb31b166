"""The background alone, blind if need be, and the sensitivity that it promises."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from polon._arrays import Flags
from polon._blas import single_blas_thread
from polon._checks import interval, switch
from polon._errors import InputError, memory_advice
from polon.gp.kernels.base import Kernel
from polon.hunt.assemble import accounts
from polon.hunt.assemble.variations import asimov_variations
from polon.hunt.background.solution import Solution
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.signal import check_limit, check_signal
from polon.hunt.diagnostics.strength import check_level, check_normalisation
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.inputs.analysis import Analysis
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model.declared import Peak, Size, Systematic
from polon.hunt.model.normalisation import Normalisation
from polon.hunt.results import BackgroundResult, BinnedModel, Estimate, Interval, Sensitivity
from polon.hunt.shapes import Shape, Template
from polon.hunt.shapes.settings import Setting
from polon.hunt.steps.background_shape import with_background_shape
from polon.hunt.steps.blind import expecting, fixed_signal, sideband_solution
from polon.hunt.steps.expectation import Expectation, smooth_part
from polon.hunt.steps.hypothesis import Scales, score_test
from polon.spectra.request import Request


@memory_advice()
@single_blas_thread()
def fit_background(
    data: Any,
    *,
    window: Interval | None = None,
    blind: bool = False,
    mass: float | None = None,
    width: Setting | Mapping[str, Setting] | None = None,
    shape: Shape | str | Mapping[str, Shape] | None = None,
    n_signal: Size | Mapping[str, Size] | None = None,
    fractions: Mapping[str, float] | None = None,
    known: Mapping[str, Peak | Template] | None = None,
    systematics: Sequence[Systematic] = (),
    luminosity: float | Mapping[str, float] | None = None,
    efficiency: Size | Mapping[str, Size] | None = None,
    confidence_level: float = 0.95,
    background_shape: Any = None,
    kernel: str | Kernel = "auto",
    structure: Any = "auto",
    other_peaks: str = "auto",
    mask: Interval | Sequence[Interval] | None = None,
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
) -> BackgroundResult:
    """Fit the background outside the window and the masks, and predict it inside.

    The sensitivity comes from the Asimov data of that prediction: counts equal to their
    expectation, whose Z and limit are the medians over experiments (Cowan, Cranmer, Gross and
    Vitells, Eur. Phys. J. C 71 (2011) 1554). They hold none of the window's counts.

    Args:
        blind: Erase the window's counts first, so that nothing in the result depends on them.
        mass: With ``width`` and ``shape``, a signal whose expected limit is wanted.
        n_signal: The events of that signal, as in ``fit``. They give the expected significance,
            and the expected limit on the signal strength.

    The other arguments are those of ``fit``.

    Returns:
        A ``BackgroundResult``, with a ``sensitivity`` if a signal was given.

    Example:
        >>> import polon
        >>> h = polon.datasets.atlas_diphoton()
        >>> plan = polon.fit_background(h, window=(120, 130), blind=True, mass=125, width=1.7)
        >>> plan.valid, plan.sensitivity.limit.observed
        (True, None)
    """
    calculator = Calculator.of("auto", confidence_level, 0, 0, None, progress)
    blind = switch(blind, "blind")
    method = Method(kernel, structure, other_peaks, progress=progress)
    analysis = Analysis.read(
        data,
        Request.checked(range, bins, column, columns, weight, expected_counts, missing=missing),
        method,
        likelihood=likelihood,
        mask=mask,
        label=label,
        unit=unit,
        known=known,
        luminosity=luminosity,
        efficiency=efficiency,
    )
    wants_signal = bool(systematics) or any(
        each is not None for each in (mass, width, shape, n_signal, fractions, luminosity)
    )
    if window is None and (blind or wants_signal):
        raise InputError("Working blind, and the sensitivity to a signal, both need a window.")
    window = None if window is None else interval(window, "window")
    inside = analysis.data.inside(window) if window else analysis.data.inside()
    analysis = analysis.blind(inside) if blind else analysis
    read, signal, normalisation = analysis.data, None, None
    if window and wants_signal:
        normalisation = analysis.normalisation(
            window, mass, shape=shape, fractions=fractions, n_signal=n_signal
        ).requiring_shares()
        signal = fixed_signal(
            read, window, normalisation.shares, mass=mass, width=width, shape=shape
        )
        (signal,) = analysis.with_systematics([signal], systematics)

    method = with_background_shape(analysis.method, read, background_shape, signal, window=window)
    diagnostics, sensitivity, variations = Diagnostics(), None, {}
    findings, solution = sideband_solution(
        read, method, window, signal, analysis.known, diagnostics
    )
    if signal and normalisation:
        empty = expecting(read, solution, signal, 0.0)
        sensitivity = _sensitivity(diagnostics, read, solution, empty, normalisation, calculator)
        variations = dict(zip(read.spectra, asimov_variations(empty, signal, inside), strict=True))
    check_level(diagnostics, calculator, has_limit=bool(sensitivity))

    fields = accounts.background_fields(
        read, solution, [each.used for each in solution.model.channels]
    )
    bins_by_category = [each.bins for each in fields["categories"].values()] or [fields["bins"]]
    return BackgroundResult(
        **diagnostics.fields,
        **fields,
        window=window,
        n_background=_background_in(bins_by_category, inside) if window else None,
        goodness_of_fit=fields["background"].goodness_of_fit,
        sensitivity=sensitivity,
        variations=variations,
        known=accounts.known_peaks(solution.fit),
        other_peaks=accounts.found_peaks(findings, solution.fit),
    )


def _sensitivity(
    diagnostics: Diagnostics,
    data: Data,
    solution: Solution,
    empty: Fitted,
    normalisation: Normalisation,
    calculator: Calculator,
) -> Sensitivity:
    """``empty`` is the Asimov data of the background, with the signal as its last component."""
    signal = empty.model.components[-1]
    test, templates = score_test(empty, signal)
    check_signal(diagnostics, data, solution, empty, signal, test)
    expectation = Expectation([(smooth_part(empty), signal)], Scales.of(test, templates))
    (limit,), mass = expectation.limits(calculator), empty[signal.mass]
    check_limit(diagnostics, converged=bool(expectation.converged.all()))
    check_normalisation(diagnostics, normalisation)
    exposure = normalisation.exposure
    n_signal = normalisation.expected(mass) if normalisation.expected else None
    return Sensitivity(
        mass=mass,
        width=empty[signal.width],
        n_signal_error=empty.error(signal.n_events, signal.yields),
        limit=limit,
        n_signal=n_signal,
        expected_z=n_signal and float(expectation.z(np.array([n_signal]))[0]),
        cross_section_limit=limit._over(exposure(mass)) if exposure else None,
        signal_strength_limit=limit._over(n_signal) if n_signal else None,
    )


def _background_in(categories: Sequence[BinnedModel], inside: Sequence[Flags]) -> Estimate:
    events = variance = 0.0
    for bins, flags in zip(categories, inside, strict=True):
        events += bins.background.events[flags].sum()
        variance += np.square(bins.background.modes[flags].sum(axis=0)).sum()
    return Estimate(float(events), float(np.sqrt(variance)), None, None)
