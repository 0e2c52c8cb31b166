"""What a reading of a spectrum scores: its log evidence, less the odds against what it holds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import gammaln

from polon._arrays import Floats
from polon.hunt.background.peaks import crowded, found_in, is_a_shoulder, unresolved, widening_pull
from polon.hunt.background.prominent import Summit, swallowed
from polon.hunt.background.solution import Solution
from polon.hunt.background.stretched import freedom
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.transitions import Transition

# Prices in log evidence, beside what the evidence itself charges for each parameter. They are
# the odds against an end, a step, a peak at one place, and on top for a dip, and for a peak's own
# width or tails.
_END, _STEP, _PEAK, _DIP, _OWN_WIDTH, _TAILS = 1.5, 4.0, -1.3, 5.0, 2.0, 4.0
# A background is expected to be smoother than the signal: it pays this, times the square of its
# degrees of freedom in each signal width.
_ROUGHNESS = 60.0
# In prices, for a background with a summit of a peak's width. It fits a very strong line whose
# shape is not quite the signal's as well as a peak does, so the evidence alone cannot rule it out.
_SWALLOWED = 10.0
# What the evidence charges for a peak that is just worth having.
_WEAK_PEAK = 2.6
# A short range is priced as one of this many signal widths.
_FEWEST_PLACES = 20
# A smaller gain may be only the error of a rough fit.
_REAL_GAIN = 0.3


@dataclass
class Judge:
    """``widths`` holds the signal's width at the bins' ``centres``. ``declared`` edges are free."""

    places: float
    """The number of signal widths in the range."""
    centres: list[Floats]
    widths: list[Floats]
    declared: tuple[Transition, ...]
    dips_are_signal: bool
    tick: Callable[[], object] = lambda: None
    elsewhere: int = 0
    """The peaks that a model which was cut down has left out."""
    readings: list[tuple[float, Fitted]] = field(default_factory=list)
    """The fits that were weighed and came near the best, with their scores."""
    _scores: WeakKeyDictionary[Solution, float] = field(default_factory=WeakKeyDictionary)

    @property
    def price(self) -> float:
        """The Z² / 2 that a lone peak needs. Noise reaches it in about one spectrum of ten."""
        return _PEAK + _WEAK_PEAK + float(np.log(max(self.places, _FEWEST_PLACES)))

    def score(self, solution: Solution) -> float:
        if solution not in self._scores:
            fit = solution.fit
            score = solution.log_evidence - self._of_peaks(fit) - self._of_background(fit)
            self._scores[solution] = score if np.isfinite(score) else -np.inf
        return self._scores[solution]

    def best(self, first: Solution, others: Iterable[Solution]) -> Solution:
        """``first``, unless another is better."""
        best, to_beat = first, self.score(first) + _REAL_GAIN
        self._record(first)
        for each in others:
            self.tick()
            self._record(each)
            if self.score(each) > to_beat:
                best, to_beat = each, self.score(each)
        return best

    def swallowed_in(self, fit: Fitted, number: int) -> list[Summit]:
        """The summits of one channel's background that should be peaks, in any part of it."""
        centres = fit.model.channels[number].centres
        return swallowed(fit, number, np.interp(centres, self.centres[number], self.widths[number]))

    def _record(self, solution: Solution) -> None:
        if solution.model.given is None and all(solution.fit is not f for _, f in self.readings):
            self.readings.append((self.score(solution), solution.fit))
            least = max(score for score, _ in self.readings) - self.price
            self.readings = [each for each in self.readings if each[0] > least]

    def _of_peaks(self, fit: Fitted) -> float:
        """Peaks can be found in any order, so from two on, each lone one makes the next cheaper."""
        peaks = found_in(fit)
        lone = len(peaks) - len(crowded(fit)) + self.elsewhere * (fit.model.given is not None)
        total = len(peaks) * (self.price - _WEAK_PEAK) - gammaln(max(lone, 1))
        for peak in peaks:
            total += _DIP * (peak.yields[0].high == 0 and not self.dips_are_signal)
            total += np.log(2 * (size := len(fit.model.channels))) * (len(peak.terms) < size)
            total += min(widening_pull(fit, peak) ** 2 / 2, _OWN_WIDTH) + _TAILS * peak.tails
        misread = unresolved(fit) + sum(is_a_shoulder(fit, each) for each in peaks)
        return total + 2 * self.price * misread

    def _of_background(self, fit: Fitted) -> float:
        total = 0.0
        for number, channel in enumerate(fit.model.channels):
            edges = [each for each in channel.structure if each not in self.declared]
            total += sum(_STEP if each.kind == "step" else _END for each in edges)
            if fit.model.given is None:
                places = max(np.sum(channel.widths / self.widths[number]), _FEWEST_PLACES)
                total += _ROUGHNESS * (freedom(fit, number) / places) ** 2
            total += _SWALLOWED * self.price * len(self.swallowed_in(fit, number))
        return total
