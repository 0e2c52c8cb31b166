"""The PoLoN-SB fit of one peak, or of several together."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from polon._blas import single_blas_thread
from polon._checks import interval, one_of, switch
from polon._errors import InputError, memory_advice
from polon.gp.kernels.base import Kernel
from polon.hunt.assemble.summary import results_of
from polon.hunt.infer.calculator import Calculator
from polon.hunt.inputs.analysis import Analysis
from polon.hunt.inputs.arguments import LEVEL_HINT, intervals
from polon.hunt.inputs.method import Method
from polon.hunt.model import building
from polon.hunt.model.declared import Peak, Size, Systematic
from polon.hunt.results import FitResult, Interval
from polon.hunt.shapes import Shape, Template
from polon.hunt.shapes.settings import Setting
from polon.hunt.steps import paper
from polon.hunt.steps.background_shape import with_background_shape
from polon.hunt.steps.measure import TwoStages, two_stages
from polon.spectra.request import Request


@memory_advice()
@single_blas_thread()
def fit(
    data: Any,
    *,
    window: Interval,
    mass: Setting | None = None,
    width: Setting | Mapping[str, Setting | None] | None = None,
    shape: Shape | str | Mapping[str, Shape] | None = None,
    n_signal: Size | Mapping[str, Size] | None = None,
    fractions: Mapping[str, float] | str | None = None,
    known: Mapping[str, Peak | Template] | None = None,
    systematics: Sequence[Systematic] = (),
    luminosity: float | Mapping[str, float] | None = None,
    efficiency: Size | Mapping[str, Size] | None = None,
    background_shape: Any = None,
    kernel: str | Kernel = "auto",
    structure: Any = "auto",
    other_peaks: str = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    background: Any = None,
    convention: str = "default",
    weak_signal: bool = False,
    minos: bool = True,
    limit: bool = False,
    confidence_level: float = 0.95,
    calculator: str = "auto",
    toys: int = 10_000,
    seed: int | None = 0,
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
) -> FitResult:
    """Measure one peak in a window: its yield, mass, width and significance.

    The bins outside the window decide how smooth the background is. The signal is then fitted on
    all bins. Other peaks and dips, and structure such as thresholds, are found and fitted too.

    The significance is Z = ±√(2 Δ log L) against no signal, with all else profiled (Cowan, Cranmer,
    Gross and Vitells, Eur. Phys. J. C 71 (2011) 1554).

    Args:
        data: A histogram, ``(counts, edges)``, unbinned values or a file; or several categories,
            as a mapping by name or a histogram with a category axis.
        window: Where the signal lies. The bins that it overlaps are left out of the sidebands.
        mass: Free in the window by default. A number fixes it, a pair (low, high) bounds it and
            a ``Prior`` constrains it.
        width: Likewise, or a function of the mass, or a mapping by category. A template or a
            fitted shape keeps its own width by default.
        shape: A Gaussian by default; may be a mapping by category.
        n_signal: The events that theory expects, and so the unit of the signal strength: a number,
            a function of the mass, or a mapping of those by category. By default they are those
            of a template or a fitted shape.
        fractions: Each category's share of the signal. By default the shares are those of the
            expected events. If there are none, or with "free", each category's yield is free.
        known: Resonances on top of the smooth background, each a ``Peak`` or a ``Template``.
        systematics: Errors on the signal's rate, mass and shape, and spurious signals.
        luminosity: Also state the yield and the limit as cross sections: in fb for fb⁻¹.
        efficiency: The share of the signal that is selected: a number or a function of the mass.
            With several categories it is a mapping, and replaces ``fractions``.
        background_shape: A simulated background of any normalisation, which the process corrects
            smoothly. It is smoothed first if it is noisy. It may have categories, or be a mapping.
        kernel: "auto" follows the spectrum's structure. Otherwise "rbf", "log-rbf",
            "linear+rbf", "matern52", "log-matern52", "matern32", or a ``Kernel``, each of which
            has only the structure that you declare.
        structure: "auto" finds thresholds, end points, steps and kinks, and "none" allows none.
            Or declare them all, as a list of ``Structure`` or a mapping of lists by category.
        other_peaks: "auto" finds other peaks and dips, and "none" allows none. With "none" the
            background's model is chosen from the sidebands alone, as it is before unblinding.
        mask: Regions to leave out altogether.
        background: Expected background events in the bins of ``data``, to pin it exactly.
            Other peaks are still looked for on top of it.
        convention: "paper" for a zero-mean RBF on the log count per bin with ε = 10⁻⁵, and the
            Gaussian evaluated at bin centres.
        weak_signal: Freeze the background at the sideband fit. This overstates Z.
        minos: Also find MINOS errors and the likelihood profile.
        limit: Also find CLs upper limits on the yield, with all that is free profiled.
        confidence_level: The confidence level of the limits.
        calculator: "auto" is asymptotic, but takes limits from Poisson sums where no more than
            10 background events lie under the peak. "asymptotic" never does. "toys" takes the
            p-value and the limits from toys.
        toys: The number of toys for each hypothesis, if the calculator is "toys".
        seed: Seeds the toys. None draws a seed, which the result records.
        executor: Where to run the toys. The result does not depend on it.
        progress: Show progress bars on stderr.
        range: The part of the axis to use.
        bins: The binning of unbinned values, or a coarser one for a histogram.
        column: The column of a table that holds the data.
        columns: A table's columns by their roles, such as ``{"low": "Elow", "count": "N"}``.
        weight: The column or branch that holds the events' weights.
        expected_counts: Accept a prediction, whose contents are not whole numbers.
        missing: How to read the bins for which a table has no value: "empty" or "masked".
        likelihood: "poisson", or "gaussian" for a subtracted spectrum. "auto" takes the Gaussian
            one for contents with variances that scatter about zero.
        label: The axis's name in figures and reports.
        unit: Its unit.

    Returns:
        A ``FitResult``. A fit that cannot be trusted is returned too, with ``valid`` false.

    Raises:
        InputError: The data or an argument cannot be used. The message says why.

    Example:
        >>> import polon
        >>> result = polon.fit(polon.datasets.atlas_diphoton(), window=(120, 130))
        >>> result.valid, round(result.mass.value)
        (True, 125)
    """
    calculation = Calculator.of(calculator, confidence_level, toys, seed, executor, progress)
    minos, limit = switch(minos, "minos"), switch(limit, "limit", LEVEL_HINT)
    method = Method(
        kernel, structure, other_peaks, frozen=switch(weak_signal, "weak_signal"), progress=progress
    )
    if is_paper := one_of(convention, "convention", "default", "paper") == "paper":
        method = paper.method(method)
    analysis = Analysis.read(
        data,
        Request.checked(range, bins, column, columns, weight, expected_counts, missing=missing),
        method,
        likelihood=likelihood,
        mask=mask,
        label=label,
        unit=unit,
        background=background,
        known=known,
        luminosity=luminosity,
        efficiency=efficiency,
    )
    signal = _Signal(
        interval(window, "window"),
        mass,
        width,
        paper.shape(analysis.data, shape) if is_paper else shape,
        n_signal,
    )
    stages, (result,) = _measured(
        analysis,
        [signal],
        fractions,
        systematics,
        background_shape,
        calculation,
        minos=minos,
        limit=limit,
    )
    return paper.result(result, stages) if is_paper else result


@memory_advice()
@single_blas_thread()
def fit_peaks(
    data: Any,
    *,
    windows: Sequence[Interval],
    masses: Sequence[Setting | None] | None = None,
    widths: Sequence[Setting | None] | None = None,
    shapes: Sequence[Shape | None] | None = None,
    n_signals: Sequence[Size | Mapping[str, Size] | None] | None = None,
    fractions: Mapping[str, float] | str | None = None,
    known: Mapping[str, Peak | Template] | None = None,
    systematics: Sequence[Systematic] = (),
    luminosity: float | Mapping[str, float] | None = None,
    efficiency: Size | Mapping[str, Size] | None = None,
    background_shape: Any = None,
    kernel: str | Kernel = "auto",
    structure: Any = "auto",
    other_peaks: str = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    minos: bool = True,
    limit: bool = False,
    confidence_level: float = 0.95,
    calculator: str = "auto",
    toys: int = 10_000,
    seed: int | None = 0,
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
) -> tuple[FitResult, ...]:
    """Fit one peak in each window, all together on one background.

    ``masses``, ``widths``, ``shapes`` and ``n_signals`` hold one setting for each window; the rest
    is as in ``fit``. There is one result for each window. Its Z and its limit are those of that
    peak, with the others free.

    Example:
        >>> import polon
        >>> h = polon.datasets.atlas_diphoton()
        >>> higgs, other = polon.fit_peaks(
        ...     h, windows=[(120, 130), (140, 150)], masses=[None, 145], widths=[1.7, 1.7]
        ... )
        >>> higgs.local_z > 5, other.local_z > 3
        (True, False)
    """
    calculation = Calculator.of(calculator, confidence_level, toys, seed, executor, progress)
    minos, limit = switch(minos, "minos"), switch(limit, "limit", LEVEL_HINT)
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
    checked = intervals(windows, "window")
    given = masses, widths, shapes, n_signals
    settings = [[None] * len(checked) if each is None else each for each in given]
    if not checked or any(not np.iterable(s) or len(s) != len(checked) for s in settings):
        raise InputError(
            "Give at least one window, and one mass, width, shape or yield for each window."
        )
    signals = [
        _Signal._make((*each, number))
        for number, each in enumerate(zip(checked, *settings, strict=True), 1)
    ]
    _, results = _measured(
        analysis,
        signals,
        fractions,
        systematics,
        background_shape,
        calculation,
        minos=minos,
        limit=limit,
    )
    return results


class _Signal(NamedTuple):
    """The user's settings for one peak. One of several has a ``number``."""

    window: Interval
    mass: Any
    width: Any
    shape: Any
    n_signal: Any
    number: int = 0


def _measured(
    analysis: Analysis,
    settings: Sequence[_Signal],
    fractions: Any,
    systematics: Any,
    background_shape: Any,
    calculator: Calculator,
    *,
    minos: bool,
    limit: bool,
) -> tuple[TwoStages, tuple[FitResult, ...]]:
    """Build a signal from each of the ``settings``, fit them together, and give their results."""
    data = analysis.data
    signals, normalisations = [], []
    for window, mass, width, shape, n_signal, number in settings:
        data.require_unmasked(window)
        normalisation = analysis.normalisation(
            window, mass, shape=shape, fractions=fractions, n_signal=n_signal
        )
        if limit or calculator.kind == "toys":
            normalisation = normalisation.requiring_shares()
        normalisations.append(normalisation)
        signals.append(
            building.signal(
                data.spectra,
                window,
                mass=mass,
                width=width,
                shape=shape,
                shares=normalisation.shares,
                number=number,
            )
        )
    windows = [each.window for each in settings]
    signals = analysis.with_systematics(signals, systematics)
    method = with_background_shape(
        analysis.method, data, background_shape, signals[0], window=windows[0]
    )
    stages = two_stages(data, method, signals, windows, analysis.known)
    return stages, results_of(
        data, method, stages, windows, calculator, normalisations, minos=minos, limit=limit
    )
