"""The prior over models. A model's score is its log evidence plus ``log_prior``."""

import math
from collections.abc import Iterator
from itertools import pairwise

from polon.hunt.background.solution import Solution
from polon.hunt.infer.fitted import Fitted
from polon.hunt.search.peaks import Found, found_in
from polon.hunt.search.space import Space

# Any number of peaks up to a few is equally likely. Beyond that the chance falls as a power: a row
# of five must not draw a plateau, but a spectrum that has dozens of lines is likely to have more.
_FEW_PEAKS, _RARER = 3, 6.0
# The chances that a peak is a dip, has a width of its own, or has tails.
DIP, OWN_WIDTH, TAILS = 0.01, 0.02, 0.1
# Tails come from the detector, so where one peak has them, others are likely to.
MORE_TAILS = 0.5
# The chance that categories do not share a peak or a transition as the signal's fractions say.
UNSHARED = 0.05
# The odds for each transition. Many spectra have a threshold or an end point, and few the others.
TRANSITION = {"threshold": 0.2, "end point": 0.2, "step": 0.05, "kink": 0.05}
# Peaks within so many of their widths are one peak of another shape. Transitions within so many of
# the signal's widths are a peak.
PEAKS_APART, TRANSITIONS_APART = 1.5, 4.0
# A short range counts as this many signal widths, so that noise in it is no cheaper to fit.
_FEWEST_PLACES = 20.0
# In log evidence: what measuring a yield and a mass costs a feature that is just worth having.
_MEASUREMENT = 2.6


def log_prior(space: Space, solution: Solution) -> float:
    """The log probability of a model's peaks, transitions and smoothness, up to a constant.

    The priors of the continuous parameters are in the evidence.
    """
    fit, categories = solution.fit, len(solution.priors)
    peaks = found_in(fit)
    if (
        len(peaks) > space.most_peaks
        or any(crowded_peaks(fit))
        or _has_crowded_transitions(space, fit)
    ):
        return -math.inf
    total = _log_count(len(peaks) + space.elsewhere)
    if tailed := sum(peak.tails for peak in peaks):
        total += math.log(TAILS) + (tailed - 1) * math.log(MORE_TAILS)
    for peak in peaks:
        total += _log_peak(space, peak.sign)
        total += math.log(OWN_WIDTH) * peak.has_own_width
        total += math.log(UNSHARED) * peak.has_own_shares
        total += math.log(UNSHARED / categories) * (peak.only is not None)
    for transition, numbers in fit.model.transitions.items():
        if transition not in space.declared:
            total += math.log(TRANSITION[transition.kind])
            total += math.log(UNSHARED) / categories * (len(numbers) < categories)
    return total + sum(prior.log_prior for prior in solution.priors if prior)


def _log_count(peaks: int) -> float:
    """Peaks can be listed in any order, which gives the factorial."""
    return math.lgamma(peaks + 1) - _RARER * math.log(max(peaks / _FEW_PEAKS, 1))


def _log_peak(space: Space, sign: float) -> float:
    """The log probability of one more peak or dip, at any one place.

    Its mass is uniform over the range. The evidence integrates it over √(2π) widths, so that share
    of the range is left for here.
    """
    place = math.sqrt(2 * math.pi) / max(space.places, _FEWEST_PLACES)
    return math.log(place * (DIP if sign < 0 and not space.dips_are_signal else 1))


def crowded_peaks(fit: Fitted) -> Iterator[tuple[Found, Found]]:
    for left, right in pairwise(found_in(fit)):
        meet = left.only is None or right.only is None or left.only == right.only
        width = min(fit[left.width], fit[right.width])
        if meet and fit[right.mass] - fit[left.mass] < PEAKS_APART * width:
            yield left, right


def _has_crowded_transitions(space: Space, fit: Fitted) -> bool:
    for channel in fit.model.channels:
        places = sorted((fit[t.at], t in space.declared) for t in channel.structure)
        for (low, is_declared), (high, is_too) in pairwise(places):
            if high - low < TRANSITIONS_APART * space.width(low) and not (is_declared and is_too):
                return True
    return False


def penalty_of(space: Space, kind: str = "peak", present: int = 0, *, alone: bool = False) -> float:
    """About the Z² / 2 that one more feature needs to raise the score, beside ``present`` peaks.

    A transition's place costs as much as a peak's. One that is ``alone`` is in a single category.
    """
    present += space.elsewhere
    one_more = math.exp(_log_count(present + 1) - _log_count(present))
    odds = TRANSITION.get(kind, one_more) * (UNSHARED if alone else 1.0)
    return _MEASUREMENT - _log_peak(space, -1.0 if kind == "dip" else 1.0) - math.log(odds)
