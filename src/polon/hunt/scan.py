"""A search over masses: local Z, global significance and limits."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._blas import single_blas_thread
from polon._checks import one_of, switch
from polon._errors import InputError, memory_advice
from polon.gp.kernels.base import Kernel
from polon.hunt.assemble import accounts
from polon.hunt.assemble.scanned import Scanned
from polon.hunt.assemble.single_mass import ScanModel
from polon.hunt.assemble.summary import results_of
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.scan import check_joint_fits
from polon.hunt.infer.calculator import Calculator
from polon.hunt.inputs.analysis import Analysis
from polon.hunt.inputs.arguments import (
    LEVEL_HINT,
    SIGNS,
    masked_bins,
    scanned_masses,
    scanned_widths,
)
from polon.hunt.inputs.method import Method
from polon.hunt.model import building
from polon.hunt.model.declared import Peak, Size, Systematic
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import FitResult, Interval, ScanPeak, ScanResult
from polon.hunt.search.peaks import ROAM, found_in
from polon.hunt.shapes import Shape, Template
from polon.hunt.shapes.settings import Setting
from polon.hunt.steps.background_shape import with_background_shape
from polon.hunt.steps.measure import two_stages
from polon.hunt.steps.prepare import MOST_PEAKS, searched
from polon.spectra.request import Request


@memory_advice()
@single_blas_thread()
def scan(
    data: Any,
    *,
    width: Setting | Mapping[str, Setting] | None = None,
    resolution: float | Mapping[str, float] | None = None,
    widths: Sequence[Any] | None = None,
    shape: Shape | str | Mapping[str, Shape] | None = None,
    masses: Sequence[float] | Floats | None = None,
    sign: str = "excess",
    fractions: Mapping[str, float] | None = None,
    known: Mapping[str, Peak | Template] | None = None,
    systematics: Sequence[Systematic] = (),
    luminosity: float | Mapping[str, float] | None = None,
    efficiency: Size | Mapping[str, Size] | None = None,
    n_signal: Size | Mapping[str, Size] | None = None,
    toys: int = 2000,
    seed: int | None = 0,
    limits: bool = False,
    confidence_level: float = 0.95,
    calculator: str = "auto",
    fit_peaks: bool = False,
    background_shape: Any = None,
    kernel: str | Kernel = "auto",
    structure: Any = "auto",
    other_peaks: str = "auto",
    background: Any = None,
    mask: Interval | Sequence[Interval] | None = None,
    blind: Interval | Sequence[Interval] | None = None,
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
) -> ScanResult:
    """Search for a signal of known shape at every mass, with local and global significances.

    Peaks, dips and structure are found first, and are fitted together with the signal at each mass.
    The global p-value is the share of toys with a larger Z anywhere. Beyond the toys' reach it is
    extrapolated from upcrossings (Gross and Vitells, Eur. Phys. J. C 70 (2010) 525).

    Args:
        width: The signal's width, as a number, a function of the mass or a mapping by category.
        resolution: Or its width as a fraction of the mass.
        widths: Or several widths, each of which is tested at every mass.
        masses: The masses to test. By default they lie a third of a width apart, with one on each
            peak that is found.
        sign: Search for an "excess", a "deficit" or "both". With "deficit", limits are on the
            number of events that are missing.
        fractions: Each category's share of the signal. Several categories need them, unless their
            templates, efficiencies or ``n_signal`` give the shares.
        n_signal: The events that theory expects, as in ``fit``. They give a signal strength and an
            expected Z at each mass.
        toys: Background-only toys for the global p-value. With none it is asymptotic. The
            calculator "toys" also runs this many for each hypothesis at each mass.
        seed: Seeds the toys. None draws a seed, which the result records.
        limits: Also find CLs upper limits on the yield at each mass.
        fit_peaks: Then fit the significant peaks together, with their masses free.
        other_peaks: With "none" the signal is the only peak, at whichever mass it is tested.
        blind: Regions whose counts are erased first, so that no output depends on them.

    The other arguments are those of ``fit``.

    Returns:
        A ``ScanResult``, with the ``points`` at each mass and the ``peaks``, strongest first.

    Example:
        >>> import polon
        >>> result = polon.scan(polon.datasets.atlas_diphoton(), width=1.7, seed=1)
        >>> round(result.peaks[0].mass), result.peaks[0].global_z > 4
        (125, True)
    """
    calculation = Calculator.of(calculator, confidence_level, toys, seed, executor, progress)
    limits, fit_peaks = switch(limits, "limits", LEVEL_HINT), switch(fit_peaks, "fit_peaks")
    signs = SIGNS[one_of(sign, "sign", *SIGNS)]
    settings = scanned_widths(width, resolution, widths, shape)
    if sign == "deficit" and limits and calculator == "toys":
        raise InputError("Limits on a deficit are asymptotic; use another calculator.")
    method = Method(kernel, structure, other_peaks, progress=progress)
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
    read, method = analysis.data, analysis.method
    blinded = masked_bins(list(read.spectra.values()), blind, "blind region")
    unblinded = read.unmasked
    read = replace(read.blind(blinded), masked=list(map(np.logical_or, read.masked, blinded)))
    analysis = replace(analysis, data=read)
    asked = None if masses is None else scanned_masses(masses, read.span)
    normalisation = analysis.normalisation(
        read.span if asked is None else (asked[0], asked[-1]),
        shape=shape,
        fractions=fractions,
        n_signal=n_signal,
    )
    signals = analysis.scanned_signals(settings, shape, normalisation, systematics)
    if not any(each.any() for each in read.unmasked):
        raise InputError("Every bin is masked, so there is no sensitivity to a signal.")
    method = with_background_shape(method, read, background_shape, signals[0], masses=asked)

    findings = searched(
        read,
        method,
        signals,
        analysis.known,
        read.unmasked,
        masses=asked,
        most_peaks=MOST_PEAKS if method.finds_peaks else 1,
        dips_are_signal=-1 in signs,
    )
    scanned = Scanned(
        read,
        findings,
        signals,
        asked,
        signs,
        calculation,
        normalisation,
        unblinded,
        method.finds_peaks,
    )
    diagnostics = Diagnostics()
    points, expected, peaks = scanned.results(diagnostics, limits=limits)
    fits = _joint_fits(scanned, method, peaks, limit=limits) if fit_peaks else ()
    check_joint_fits(diagnostics, fits)

    fit = scanned.solution.fit
    in_peaks = read.inside(*(peak.window for peak in peaks if peak.subtracted), strictly=False)
    sidebands = [c.used & ~inside for c, inside in zip(fit.model.channels, in_peaks, strict=True)]
    fields = accounts.background_fields(read, scanned.solution, sidebands, found_in(fit))
    typical_widths = tuple(float(np.median(each.widths)) for each in scanned.curves)
    return ScanResult(
        **diagnostics.fields,
        **fields,
        peaks=peaks,
        points=points,
        expected=expected,
        toys=calculation.toys.count,
        seed=calculation.toys.seed,
        shape=", ".join(dict.fromkeys(term.shape.name for term in signals[0].terms)),
        goodness_of_fit=fields["background"].goodness_of_fit,
        fits=fits,
        _model=ScanModel.of(scanned, normalisation.expected),
        sign=sign,
        widths=() if widths is None else typical_widths,
        known=accounts.known_peaks(fit),
        components=accounts.found_peaks(findings, fit) if method.finds_peaks else (),
    )


def _joint_fits(
    scanned: Scanned, method: Method, peaks: Sequence[ScanPeak], *, limit: bool
) -> tuple[FitResult, ...]:
    """The found peaks, or else the largest one, fitted together with their masses free."""
    data, chosen = scanned.data, [peak for peak in peaks if peak.subtracted] or [peaks[0]]
    signals = []
    for number, peak in enumerate(chosen, 1):
        like = min(
            scanned.curves,
            key=lambda each: abs(np.interp(peak.mass, each.masses, each.widths) - peak.width),
        ).signal
        low, high = np.clip(peak.mass + ROAM * peak.width * np.array([-1, 1]), *peak.window)
        mass = Parameter(f"peak{number}.mass", peak.mass, peak.width / 2, float(low), float(high))
        amount = building.free_yield(f"peak{number}.n_signal", data.spectra)
        signals.append(replace(like.changed(mass=mass, n_events=amount), name=f"peak{number}"))
    windows = [peak.window for peak in chosen]
    normalisations = [scanned.normalisation] * len(chosen)
    stages = two_stages(data, method, signals, windows, [], scanned.findings)
    return results_of(
        data, method, stages, windows, scanned.calculator, normalisations, minos=True, limit=limit
    )
