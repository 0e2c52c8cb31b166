"""The background alone, blind if need be, and the sensitivity that it promises."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polon._arrays import Flags
from polon._blas import single_blas_thread
from polon._checks import interval, positive
from polon._errors import InputError
from polon.gp.kernels.base import Kernel
from polon.hunt.arguments import masked_bins, window_bins
from polon.hunt.background import Background, fit_sidebands
from polon.hunt.binned import binned_model
from polon.hunt.candidates import Stiffness, candidates
from polon.hunt.counts import Counts, erase
from polon.hunt.findings import Findings, about_background, about_signal
from polon.hunt.known_signal import KnownSignal
from polon.hunt.limits import upper_limits
from polon.hunt.profile import YieldProfile
from polon.hunt.results import BackgroundResult, Estimate, Interval, Prediction, Sensitivity
from polon.hunt.settings import Setting
from polon.hunt.shapes import Shape
from polon.hunt.two_stage import stiffness_in
from polon.spectra import as_spectrum


def fit_background(
    data: Any,
    *,
    window: Interval | None = None,
    blind: bool = False,
    mass: float | None = None,
    width: Setting | None = None,
    shape: Shape | str | None = None,
    n_signal: float | None = None,
    kernel: str | Kernel = "auto",
    mask: Interval | Sequence[Interval] | None = None,
    range: Interval | None = None,
    bins: Any = None,
    column: str | int | None = None,
    expected_counts: bool = False,
) -> BackgroundResult:
    """Fit the background outside the window and the masks, and predict it inside.

    Args:
        blind: Erase the window's counts first, so that nothing in the result depends on them.
        mass: With ``width`` and ``shape``, a signal whose expected limit is wanted.
        n_signal: A yield of that signal, whose expected significance is wanted.

    The other arguments are those of ``fit``.

    Example:
        >>> import polon
        >>> h = polon.datasets.atlas_diphoton()
        >>> plan = polon.fit_background(h, window=(120, 130), blind=True, mass=125, width=1.7)
        >>> plan.valid, plan.sensitivity.limit.observed
        (True, None)
    """
    spectrum = as_spectrum(
        data, range=range, bins=bins, column=column, expected_counts=expected_counts
    )
    masked = masked_bins(spectrum, mask)
    inside, stiffness, signal = np.zeros_like(masked), Stiffness(0.0, 0.0), None
    wants_signal = any(each is not None for each in (mass, width, shape, n_signal))
    if window is not None:
        window = interval(window, "window")
        inside = window_bins(spectrum, window)
        if wants_signal:
            signal = KnownSignal(spectrum, window, masked, mass=mass, width=width, shape=shape)
        stiffness = stiffness_in(window, signal.width if signal else 0.0)
    elif blind or wants_signal:
        raise InputError("Working blind, and the sensitivity to a signal, both need a window.")
    if n_signal is not None:
        n_signal = positive(n_signal, "signal yield")
    if blind:
        spectrum = erase(spectrum, inside)
    with single_blas_thread():
        kernels = candidates(kernel, spectrum, stiffness, paper=False)
        background = fit_sidebands(Counts.of(spectrum), ~(inside | masked), kernels)
        prediction = background.sideband_prediction
        findings = about_background(background)
        sensitivity = None
        if signal is not None:
            sensitivity = _sensitivity(background, masked, signal, n_signal, findings)
    return BackgroundResult(
        valid=findings.valid,
        warnings=findings.warnings,
        window=window,
        n_background=None if window is None else _sum_of(prediction, inside),
        goodness_of_fit=background.goodness_of_fit,
        background=background.model(),
        sensitivity=sensitivity,
        bins=binned_model(background, prediction, masked=masked, blinded=inside & bool(blind)),
    )


def _sum_of(prediction: Prediction, inside: Flags) -> Estimate:
    error = np.linalg.norm(prediction.modes[inside].sum(axis=0))
    return Estimate(float(prediction.events[inside].sum()), float(error), None, None)


def _sensitivity(
    background: Background,
    masked: Flags,
    signal: KnownSignal,
    n_signal: float | None,
    findings: Findings,
) -> Sensitivity:
    """From the Asimov data set of the sideband fit, which holds none of the window's counts."""
    channel = background.channel(~masked).asimov()
    template = channel.rate_of(signal.fractions)[None]
    findings.include(about_signal(background, channel, signal.fractions))
    profile = YieldProfile([channel], [template])
    (limit,) = upper_limits(profile, None)
    converged, expected_z = profile.converged.all(), None
    if n_signal is not None:
        injected = YieldProfile([channel.asimov(n_signal * template[0])], [template])
        best = injected.best(np.array([n_signal]))
        converged, expected_z = converged & best.converged.all(), float(best.z[0])
    if not converged:
        findings.problems.append("The expected limit or significance did not converge.")
    error = float(profile.expected_error()[0])
    return Sensitivity(signal.mass, signal.width, error, limit, n_signal, expected_z)
