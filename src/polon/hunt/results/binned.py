"""The bin-by-bin parts of results."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammaincinv, ndtri

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon._moved import stable_pickle
from polon._result import SavedAs
from polon.hunt.results.numbers import BackgroundModel, GoodnessOfFit
from polon.hunt.results.predictive import predictive_counts
from polon.spectra.spectrum import Spectrum

if TYPE_CHECKING:
    import hist


@stable_pickle
@dataclass(frozen=True, eq=False)
class Prediction:
    """Background events per bin. Each column of ``modes`` is an independent 1σ variation."""

    events: Floats
    modes: Floats

    @property
    def error(self) -> Floats:
        return np.sqrt(np.square(self.modes).sum(axis=1))

    @property
    def covariance(self) -> Floats:
        if len(self.events) > 20_000:
            raise InputError(
                f"The covariance of {len(self.events):,} bins would take gigabytes. Use the "
                "low-rank `modes` of the prediction: the covariance is modes @ modes.T."
            )
        return self.modes @ self.modes.T


@dataclass(frozen=True, eq=False)
class _SavedCurve:
    """A component's events from its first filled bin to its last. Most bins hold none."""

    first_bin: int
    events: Floats


def _trimmed(curves: Mapping[str, Floats] | None) -> dict[str, _SavedCurve] | None:
    if curves is None:
        return None
    return {
        name: _SavedCurve(int(np.argmax(events != 0)), np.trim_zeros(events))
        for name, events in curves.items()
    }


def _padded(
    saved: Mapping[str, _SavedCurve] | None, fields: Mapping[str, Any]
) -> dict[str, Floats] | None:
    if saved is None:
        return None
    curves = {}
    for name, curve in saved.items():
        after = len(fields["signal"]) - curve.first_bin - len(curve.events)
        if curve.events.ndim != 1 or min(curve.first_bin, after) < 0:
            raise InputError("components has the wrong number of entries.")
        curves[name] = np.pad(curve.events, (curve.first_bin, after))
    return curves


@stable_pickle
@dataclass(frozen=True, eq=False)
class BinnedModel:
    """A spectrum and what was fitted to it, bin by bin.

    ``signal`` is the peak reported on, ``other_peaks`` those fitted beside it. The counts of
    ``blinded`` bins were erased before the fit and read zero. ``event_weight`` is the typical
    weight of an entry. ``components`` holds the events of each peak by name; together they are
    ``signal`` plus ``other_peaks``. A subtracted spectrum has the ``gaussian_variances`` with
    which it was fitted, and its background may be negative.
    """

    spectrum: Spectrum
    sidebands: Flags
    masked: Flags
    blinded: Flags
    background: Prediction
    signal: Floats
    other_peaks: Floats
    event_weight: Floats
    components: dict[str, Floats] | None = field(
        default=None, metadata={"saved": SavedAs(dict[str, _SavedCurve] | None, _trimmed, _padded)}
    )
    gaussian_variances: Floats | None = None

    @property
    def total(self) -> Floats:
        return self.background.events + self.signal + self.other_peaks

    @cached_property
    def band(self) -> Floats:
        """The low and high ends of the 95% predictive interval of the counts under the total."""
        if self.gaussian_variances is not None:
            spread = np.sqrt(self.gaussian_variances + self.background.error**2)
            return self.total + np.outer(ndtri([0.025, 0.975]), spread)
        events, weight = self.background.events, self.event_weight
        signal = (self.signal + self.other_peaks) / weight
        counts = predictive_counts(events / weight, self._log_error, signal)
        return np.array(counts.interval(0.95)) * weight

    @property
    def _log_error(self) -> Floats:
        """The error of the background's logarithm.

        It is capped, since in empty bins a Gaussian error would allow rates that the counts forbid.
        Above 1, it gives no higher a 97.5% bound on the rate than the bin's own count does.
        """
        events, weight = self.background.events, self.event_weight
        highest = weight * gammaincinv(np.maximum(self.spectrum.counts, 0) / weight + 1, 0.975)
        most = np.maximum((np.log(highest) - np.log(events)) / ndtri(0.975), 1.0)
        is_fitted = self.sidebands | ((self.signal != 0) & ~self.masked & ~self.blinded)
        return np.minimum(self.background.error / events, np.where(is_fitted, most, np.inf))

    @property
    def histograms(self) -> "dict[str, hist.Hist[Any]]":
        """``data``, ``background``, ``signal`` and ``total`` on the input's own axis.

        The variances of the last three are those of the background, and zero for the signal.
        """
        spectrum, variance = self.spectrum, self.background.error**2
        return {
            "data": spectrum.to_hist(spectrum.counts, spectrum.variances),
            "background": spectrum.to_hist(self.background.events, variance),
            "signal": spectrum.to_hist(self.signal + self.other_peaks, 0 * variance),
            "total": spectrum.to_hist(self.total, variance),
        }


@stable_pickle
@dataclass(frozen=True, eq=False)
class BinScores:
    """The paper's per-bin measures against the sideband background. Not significances.

    ``x`` holds the bin centres, or in the paper convention 100 evenly spaced points.
    """

    x: Floats
    z: Floats
    background_mode: Floats
    total_mode: Floats
    mode_difference: Floats


@stable_pickle
@dataclass(frozen=True, eq=False)
class Category:
    """One of the several spectra of a scan, a validation or a background fit."""

    goodness_of_fit: GoodnessOfFit
    background: BackgroundModel
    bins: BinnedModel


def histograms_of(categories: Mapping[str, Any]) -> "dict[str, hist.Hist[Any]]":
    """Each category's histograms, named as ``category/data`` if there are several."""
    return {
        f"{name}/{part}" if len(categories) > 1 else part: histogram
        for name, category in categories.items()
        for part, histogram in category.bins.histograms.items()
    }
