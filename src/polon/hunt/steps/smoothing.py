"""How noisy a simulated background is, and its fit without that noise."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polon._arrays import Floats
from polon.hunt.functions.f_test import without_fluctuations
from polon.hunt.infer.fitted import Fitted
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model.components import Component
from polon.hunt.steps.prepare import searched
from polon.spectra import Spectrum

# Noise of less than this share of the data's errors adds about as little to a spurious signal.
HARMLESS_NOISE = 0.05
# Noise is as large in differences of any order. Those of the eighth order keep less than half of
# what those of the fourth show, in any curve whose ripples are more than 3.4 bins long.
_LOW_ORDER, _HIGH_ORDER = 4, 8
# Whole numbers are taken for counts if their scatter shows a weight within these bounds.
_LIKE_COUNTS = 0.1, 4.0
# The median of χ² with one degree of freedom.
_MEDIAN_SQUARE = 0.455


def smoothing(
    simulated: Spectrum, signal: Component, number: int, **near: Any
) -> tuple[Fitted, Fitted]:
    """The simulation of a channel, fitted as a spectrum is: with all found peaks, and smoothed.

    The second fit keeps the peaks, dips and structure that are significant, and loses those that
    the noise hides. ``near`` holds the signal's ``window`` or ``masses``.
    """
    none = np.zeros(len(simulated.counts), dtype=bool)
    data = Data({"": simulated}, [none], [none], "auto")
    like = replace(signal, terms=(replace(signal.terms[number], channel=0, share=1.0),))
    findings = searched(data, Method(), [like], [], data.unmasked, **near)
    return findings.best.fit, without_fluctuations(findings, findings.best.fit).refitted()


def variances_of(spectrum: Spectrum) -> Floats:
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
