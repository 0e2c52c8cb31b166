"""The PoLoN-SB fit of one peak, or of several together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._blas import single_blas_thread
from polon._checks import interval
from polon._errors import InputError
from polon.gp.kernels.base import Kernel
from polon.hunt.arguments import expected_events, intervals, masked_bins_of_each, window_bins
from polon.hunt.counts import Counts
from polon.hunt.results import FitResult, Interval
from polon.hunt.settings import Setting
from polon.hunt.shapes import Shape
from polon.hunt.signal_model import SignalModel, check_visible
from polon.hunt.summary import PeakSummary
from polon.hunt.two_stage import Method, fit_two_stages
from polon.spectra import Spectrum, as_spectra


def fit(
    data: Any,
    *,
    window: Interval,
    mass: Setting | None = None,
    width: Setting | Mapping[str, Setting | None] | None = None,
    shape: Shape | str | Mapping[str, Shape] | None = None,
    kernel: str | Kernel = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    fractions: Mapping[str, float] | None = None,
    background: Any = None,
    convention: str = "default",
    weak_signal: bool = False,
    minos: bool = True,
    limit: bool = False,
    range: Interval | None = None,
    bins: Any = None,
    column: str | int | None = None,
    expected_counts: bool = False,
) -> FitResult:
    """Fit the background's kernel outside the window, then a signal on all bins.

    Args:
        data: A histogram, ``(counts, edges)``, unbinned values or a file; or several categories,
            as a mapping by name or a histogram with a category axis.
        window: Where the signal lies. The bins that it overlaps are left out of the sidebands.
        mass: Free in the window by default. A number fixes it, a pair (low, high) bounds it and
            a ``Prior`` constrains it.
        width: Likewise, or a function of the mass, or a mapping by category. A template keeps
            its own width by default.
        shape: A Gaussian by default; may be a mapping by category.
        kernel: "auto" averages several by their sideband evidence. Otherwise "rbf", "log-rbf",
            "linear+rbf", "matern52", "log-matern52", "matern32", or a ``Kernel``.
        mask: Regions to leave out of both stages.
        fractions: Each category's share of the signal. Without them each yield is free.
        background: Expected background events in the bins of ``data``, to pin it exactly.
        convention: "paper" for a zero-mean RBF on the log count per bin with ε = 10⁻⁵, and the
            Gaussian evaluated at bin centres.
        weak_signal: Freeze the background at the sideband fit. This overstates Z.
        minos: Also find MINOS errors and the likelihood profile.
        limit: Also find 95% CLs upper limits on the yield, at the fitted mass and shape.
        range: The part of the axis to use.
        bins: The binning of unbinned values, or a coarser one for a histogram.
        column: The column of a table that holds the data.
        expected_counts: Accept a prediction, whose contents are not whole numbers.

    Example:
        >>> import polon
        >>> result = polon.fit(polon.datasets.atlas_diphoton(), window=(120, 130))
        >>> result.valid, round(result.mass.value)
        (True, 125)
    """
    if convention not in ("default", "paper"):
        raise InputError(f"Unknown convention {convention!r}. Choose 'default' or 'paper'.")
    spectra = as_spectra(
        data, range=range, bins=bins, column=column, expected_counts=expected_counts
    )
    window = interval(window, "window")
    masked = _masked(spectra, [window], mask)
    paper = convention == "paper"
    model = SignalModel(spectra)
    peak = model.add_peak(
        window, mass=mass, width=width, shape=shape, fractions=fractions, paper=paper
    )
    if limit and len(peak.yield_indices) > 1:
        raise InputError("A limit over several categories needs their fractions of the signal.")
    pinned = None if background is None else _pinned(background, spectra)
    method = Method(kernel, paper=paper, weak_signal=weak_signal, pinned=pinned)
    return fit_model(model, masked, method, minos=minos, limit=limit)[0]


def fit_peaks(
    data: Any,
    *,
    windows: Sequence[Interval],
    masses: Sequence[Setting | None] | None = None,
    widths: Sequence[Setting | None] | None = None,
    shapes: Sequence[Shape | None] | None = None,
    kernel: str | Kernel = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    minos: bool = True,
    range: Interval | None = None,
    bins: Any = None,
    column: str | int | None = None,
    expected_counts: bool = False,
) -> tuple[FitResult, ...]:
    """Fit one peak in each window, all together on one background.

    ``masses``, ``widths`` and ``shapes`` hold one setting for each window; the rest is as in
    ``fit``. There is one result for each window, whose Z is that of removing its peak alone.
    """
    spectra = as_spectra(
        data, range=range, bins=bins, column=column, expected_counts=expected_counts
    )
    checked = intervals(windows, "window")
    settings = [
        [None] * len(checked) if each is None else each for each in (masses, widths, shapes)
    ]
    if not checked or any(not np.iterable(s) or len(s) != len(checked) for s in settings):
        raise InputError("Give at least one window, and one mass, width or shape for each window.")
    masked = _masked(spectra, checked, mask)
    model = SignalModel(spectra)
    for number, (window, mass, width, shape) in enumerate(zip(checked, *settings, strict=True), 1):
        model.add_peak(window, mass=mass, width=width, shape=shape, prefix=f"peak{number}.")
    return fit_model(model, masked, Method(kernel), minos=minos, limit=False)


@single_blas_thread()
def fit_model(
    model: SignalModel, masked: list[Flags], method: Method, *, minos: bool, limit: bool
) -> tuple[FitResult, ...]:
    for peak in model.peaks:
        for part, hidden in zip(peak.parts, masked, strict=True):
            check_visible(part.fractions(model.starts, peak.mass(model.starts)), hidden, peak)
    counts = [Counts.of(spectrum) for spectrum in model.spectra.values()]
    fitted = fit_two_stages(model, counts, masked, method)
    if minos:
        fitted.minimum.run_minos()
    return tuple(
        PeakSummary(fitted, peak, method).result(minos=minos, limit=limit) for peak in model.peaks
    )


def _masked(spectra: Mapping[str, Spectrum], windows: list[Interval], mask: Any) -> list[Flags]:
    masked = masked_bins_of_each(list(spectra.values()), mask)
    for spectrum, hidden in zip(spectra.values(), masked, strict=True):
        for low, high in windows:
            if hidden[window_bins(spectrum, (low, high))].all():
                raise InputError(
                    f"The mask covers the whole window, {low:g} to {high:g}. Drop that mask, or "
                    "fit the background alone."
                )
    return masked


def _pinned(background: Any, spectra: Mapping[str, Spectrum]) -> list[Floats]:
    """The pinned background's events in the bins of each spectrum."""
    given = background if isinstance(background, Mapping) else dict.fromkeys(spectra, background)
    if given.keys() != spectra.keys() or (len(spectra) > 1 and given is not background):
        raise InputError(f"Give a mapping with one background for each of {list(spectra)}.")
    pinned = []
    for name, spectrum in spectra.items():
        events = expected_events(given[name], spectrum.edges)
        if ((events <= 0) & (spectrum.counts > 0)).any():
            raise InputError(
                "The pinned background is zero in a bin with events; make it positive."
            )
        pinned.append(events)
    return pinned
