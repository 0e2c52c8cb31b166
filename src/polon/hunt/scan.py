"""A search over masses: local Z, global significance and limits."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._blas import single_blas_thread
from polon._checks import one_of, switch
from polon._errors import InputError
from polon.gp.kernels.base import Kernel
from polon.hunt.assemble import accounts
from polon.hunt.background.method import Method
from polon.hunt.background.peaks import found_in
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.scan import check_joint_fits
from polon.hunt.infer.calculator import Calculator
from polon.hunt.inputs.arguments import (
    LEVEL_HINT,
    masked_bins,
    pinned_events,
    scanned_masses,
    scanned_widths,
)
from polon.hunt.inputs.data import Data
from polon.hunt.model import building
from polon.hunt.model.declared import Peak, Size, Systematic
from polon.hunt.results import Interval, ScanResult
from polon.hunt.shapes import Shape, Template
from polon.hunt.shapes.settings import Setting
from polon.hunt.steps.sweep import Sweep
from polon.spectra.request import Request

_SIGNS = {"excess": (1.0,), "deficit": (-1.0,), "both": (1.0, -1.0)}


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
    toys: int = 2000,
    seed: int | None = 0,
    limits: bool = False,
    confidence_level: float = 0.95,
    calculator: str = "auto",
    fit_peaks: bool = False,
    kernel: str | Kernel = "auto",
    structure: Any = "auto",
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
    likelihood: str = "auto",
    label: str | None = None,
    unit: str | None = None,
) -> ScanResult:
    """Test a signal of known shape at each mass, and pay for looking at all of them.

    Peaks, dips and structure are found first, and stay free in every Z, error and limit. The
    global p-value is the share of toys with a larger Z anywhere, continued by upcrossings (Gross
    and Vitells, Eur. Phys. J. C 70 (2010) 525).

    Args:
        width: The signal's width, as a number, a function of the mass or a mapping by category.
        resolution: Or its width as a fraction of the mass.
        widths: Or several widths, each of which is tested at every mass.
        masses: The masses to test. By default they lie a third of a width apart, with one on each
            peak that is found.
        sign: Search for an "excess", a "deficit" or "both". With "deficit", limits are on the
            number of events that are missing.
        fractions: Each category's share of the signal. Several categories need them, or their
            efficiencies.
        toys: Background-only toys for the global p-value. With none it is asymptotic. The
            calculator "toys" also runs this many for each hypothesis at each mass.
        seed: Seeds the toys. None draws a seed, which the result records.
        limits: Also find CLs upper limits on the yield at each mass.
        fit_peaks: Then fit the significant peaks together, with their masses free.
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
    signs = _SIGNS[one_of(sign, "sign", *_SIGNS)]
    settings = scanned_widths(width, resolution, widths, shape)
    if sign == "deficit" and limits and calculator == "toys":
        raise InputError("Limits on a deficit are asymptotic; use another calculator.")
    method = Method(kernel, structure, progress=progress)
    request = Request.checked(
        range, bins, column, columns, weight, expected_counts, may_be_empty=background is not None
    )
    read = Data.read(data, request, method.likelihood(likelihood), mask, label, unit)
    if (pinned := pinned_events(background, read.spectra)) is not None:
        method = replace(method, pinned=pinned)
    blinded = masked_bins(list(read.spectra.values()), blind, "blind region")
    read = replace(read.blind(blinded), masked=list(map(np.logical_or, read.masked, blinded)))
    exposure = building.Exposure.of(read.spectra, luminosity, efficiency)
    shares = read.shares(fractions, exposure)
    signals = [
        building.signal(read.spectra, read.span, mass=None, width=each, shape=shape, shares=shares)
        for each in settings
    ]
    signals = building.with_systematics(
        read.spectra, list(map(building.with_fixed_shape, signals)), systematics
    )
    asked = None if masses is None else scanned_masses(masses, read.span)

    sweep = Sweep.of(
        read, method, signals, building.known_components(read.spectra, known), asked, signs
    )
    found = Diagnostics()
    points, peaks = sweep.points_and_peaks(calculation, exposure, found, limits=limits)
    fits = sweep.joint_fits(peaks, calculation, exposure, limit=limits) if fit_peaks else ()
    check_joint_fits(found, fits)

    fit = sweep.solution.fit
    in_peaks = read.inside(*(peak.window for peak in peaks if peak.subtracted), strictly=False)
    sidebands = [c.used & ~inside for c, inside in zip(fit.model.channels, in_peaks, strict=True)]
    fields = accounts.background_fields(read, sweep.solution, sidebands, found_in(fit))
    typical_widths = tuple(float(np.median(each.widths)) for each in sweep.hypotheses)
    return ScanResult(
        **found.fields,
        **fields,
        peaks=peaks,
        points=points,
        toys=calculation.toys.count,
        seed=calculation.toys.seed,
        shape=", ".join(dict.fromkeys(term.shape.name for term in signals[0].terms)),
        goodness_of_fit=fields["background"].goodness_of_fit,
        fits=fits,
        sign=sign,
        widths=() if widths is None else typical_widths,
        known=accounts.fitted_peaks(fit, "known"),
        components=tuple(accounts.fitted_peaks(fit, "found").values()),
    )
