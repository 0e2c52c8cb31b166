"""A simulated background without its statistical noise, which would pass for spurious signal."""

from dataclasses import replace
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.infer.fitted import Fitted
from polon.hunt.inputs.arguments import simulated_spectrum
from polon.hunt.model.components import Component
from polon.hunt.results import Interval
from polon.hunt.steps.smoothing import HARMLESS_NOISE, smoothing, variances_of


def smoothed(
    template: Any, fit: Fitted, number: int, signal: Component, window: Interval
) -> tuple[Floats, float | None]:
    """A template's events in a channel's bins; and, if it was noisy, its errors over the data's.

    A noisy template is fitted as a spectrum is. So it keeps the peaks, dips and structure that are
    significant in it, and loses those that its own noise hides.
    """
    channel = fit.model.channels[number]
    spectrum = simulated_spectrum(template, channel.edges)
    events, variances = np.array(spectrum.counts), variances_of(spectrum)
    if not events[channel.used].sum() > 0:
        raise InputError("The background template is empty in the sidebands; check its range.")
    # Scaled to the data, the template's variance in the sidebands is compared with theirs.
    scale, used = channel.counts.scale, channel.used
    background = fit.background(number)
    variance = np.square(scale) * (1.0 if channel.counts.gaussian else background)
    factor = abs((background * scale)[used].sum()) / events[used].sum()
    noise = float(factor * np.sqrt(variances[used].sum() / variance[used].sum()))
    if noise < HARMLESS_NOISE:
        return events, None
    _, best = smoothing(replace(spectrum, variances=variances), signal, number, window=window)
    if not best.converged:
        raise InputError(
            "The background template is noisy, and the fit that smooths it did not converge. "
            "Give a smooth one."
        )
    counts = best.model.channels[0].counts
    return (best.total(0) - counts.shift) * counts.scale, noise
