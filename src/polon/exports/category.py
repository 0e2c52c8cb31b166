"""A category's tested bins as Poisson counts, which is all that the other tools can fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polon._arrays import Floats
from polon.hunt.model.counts import Counts
from polon.hunt.results.binned import BinnedModel
from polon.hunt.results.variations import Variations

# A Gaussian bin is lifted to this many counts. Fewer would skew it, and more would drown the
# fitters' numerical derivatives in rounding.
PEDESTAL = 1e4


@dataclass(frozen=True)
class CountedCategory:
    """Events over ``scale``, plus ``shift``, are Poisson counts.

    ``background`` and ``other_peaks`` are the events at the best fit.
    """

    model: Variations
    scale: Floats
    shift: Floats
    observed: Floats
    background: Floats
    other_peaks: Floats
    is_poisson: bool

    @classmethod
    def of(cls, bins: BinnedModel, model: Variations, *, is_asimov: bool) -> "CountedCategory":
        kept, variances = model.tested, bins.gaussian_variances
        if is_asimov:
            background, peaks = model.background.events, model.other_peaks.events
            events = total = background + peaks
        else:
            background, peaks = bins.background.events[kept], bins.other_peaks[kept]
            events, total = bins.spectrum.counts[kept], bins.total[kept]
        if variances is not None:
            scale = np.sqrt(variances[kept] / PEDESTAL)
            shift = PEDESTAL - total / scale
        elif is_asimov:
            scale, shift = bins.event_weight[kept], np.zeros(len(events))
        else:
            counts = Counts.of(bins.spectrum, "poisson")
            scale, shift = counts.scale[kept], counts.shift[kept]
        observed = np.maximum(events / scale + shift, 0.0)
        return cls(model, scale, shift, observed, background, peaks, variances is None)

    def in_errors(self, events: Floats) -> Floats:
        """Columns of events, in units of each bin's counting error."""
        fitted = (self.background + self.other_peaks) / self.scale + self.shift
        errors = self.scale * np.sqrt(np.maximum(np.maximum(fitted, self.observed), 1e-9))
        return events / errors[:, None]

    @property
    def modes(self) -> Floats:
        return self.in_errors(self.model.background.modes + self.model.other_peaks.modes)


def pulls_of(categories: Sequence[CountedCategory]) -> Floats:
    """The modes' values at the best fit."""
    modes, moved = np.vstack([each.modes for each in categories]), []
    for each in categories:
        predicted = each.model.background.events + each.model.other_peaks.events
        moved.append(each.in_errors((each.background + each.other_peaks - predicted)[:, None]))
    return np.asarray(np.linalg.lstsq(modes, np.vstack(moved))[0][:, 0], dtype=float)
