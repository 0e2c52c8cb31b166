"""A simulated background without its statistical noise, which would pass for spurious signal."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.functions.envelope import in_one_channel
from polon.hunt.functions.f_test import without_fluctuations
from polon.hunt.infer.fitted import Fitted
from polon.hunt.inputs.arguments import expected_spectrum
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model.components import Component
from polon.hunt.steps.prepare import searched
from polon.spectra import Spectrum

# Noise of less than this share of the data's errors adds about as little to a spurious signal.
_HARMLESS = 0.05
# Noise is as large in differences of any order. Those of the eighth order keep less than half of
# what those of the fourth show, in any curve whose ripples are more than 3.4 bins long.
_LOW_ORDER, _HIGH_ORDER = 4, 8
# Whole numbers are taken for counts if their scatter shows a weight within these bounds.
_LIKE_COUNTS = 0.1, 4.0
# The median of χ² with one degree of freedom.
_MEDIAN_SQUARE = 0.455


def smoothed(
    template: Any, fit: Fitted, number: int, signal: Component
) -> tuple[Floats, float | None]:
    """A template's events in a channel's bins; and, if it was noisy, its errors over the data's.

    A noisy template is fitted as a spectrum is. So it keeps the peaks, dips and structure that are
    significant in it, and loses those that its own noise hides.
    """
    channel = fit.model.channels[number]
    spectrum = expected_spectrum(template, channel.edges)
    events, variances = np.array(spectrum.counts), _variances(spectrum)
    if not events[channel.used].sum() > 0:
        raise InputError("The background template is empty in the sidebands; check its range.")
    # Scaled to the data, the template's variance in the sidebands is compared with theirs.
    scale, used = channel.counts.scale, channel.used
    background = fit.background(number)
    variance = np.square(scale) * (1.0 if channel.counts.gaussian else background)
    factor = abs((background * scale)[used].sum()) / events[used].sum()
    noise = float(factor * np.sqrt(variances[used].sum() / variance[used].sum()))
    if noise < _HARMLESS:
        return events, None
    none = np.zeros(len(events), dtype=bool)
    data = Data({"": replace(spectrum, variances=variances)}, [none], [none], "auto")
    like = in_one_channel(signal, number).changed(share=1.0)
    findings = searched(data, Method(), [like], [], data.unmasked)
    best = without_fluctuations(findings, findings.best.fit).refitted()
    if not best.converged:
        raise InputError(
            "The background template is noisy, and the fit that smooths it did not converge. "
            "Give a smooth one."
        )
    return (best.total(0) - data.counts[0].shift) * data.counts[0].scale, noise


def _variances(spectrum: Spectrum) -> Floats:
    """Those that the template states, or else those that its scatter shows.

    A prediction may be rounded, and a simulation may have been scaled and have lost its errors. So
    whole numbers do not tell the two apart.
    """
    events = np.array(spectrum.counts)
    if spectrum.variances is not None and not np.array_equal(spectrum.variances, events):
        return np.array(spectrum.variances)
    low, high = (_weight(spectrum, order) for order in (_LOW_ORDER, _HIGH_ORDER))
    least, most = _LIKE_COUNTS
    if np.array_equal(events, events.round()) and not (high < least or high > most):
        return events
    return abs(events) * (high if high >= low / 4 else 0.0)


def _weight(spectrum: Spectrum, order: int) -> float:
    """The weight w of an entry, from the divided differences of √density. NaN if there are none.

    They vanish for a polynomial of a lower order. Noise gives √density the variance w / (4 width).
    """
    if len(spectrum.counts) <= order:
        return np.nan
    roots = np.sqrt(abs(spectrum.counts) / spectrum.widths)
    x, y, widths = (
        sliding_window_view(each, order + 1) for each in (spectrum.centres, roots, spectrum.widths)
    )
    gaps = (x[:, :, None] - x[:, None]) / widths[:, :1, None] + np.eye(order + 1)
    factors = 1 / gaps.prod(axis=2)
    weights = np.vecdot(factors, y) ** 2 / np.vecdot(factors**2, 1 / (4 * widths))
    return float(np.median(weights[y.any(axis=1)]) / _MEDIAN_SQUARE)
