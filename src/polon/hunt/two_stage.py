"""The two stages in turn, repeated while a strong peak's tails leak into the sidebands."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.kernels.base import Kernel
from polon.hunt.background import MIN_SIDEBAND_BINS, Background, fit_sidebands, pinned_background
from polon.hunt.candidates import Stiffness, candidates
from polon.hunt.channel import Channel
from polon.hunt.counts import Counts
from polon.hunt.findings import LEAST_RETAINED, is_poor
from polon.hunt.minimise import Minimum
from polon.hunt.profile import retained_information
from polon.hunt.results import Interval
from polon.hunt.signal_model import SignalModel

# The shortest length scale of the background, in signal widths.
WIDTHS_PER_LENGTH = 3.0
_MAX_ROUNDS = 8
# In log evidence: what a fit with a wider window must gain to replace the user's.
_DECISIVE = 5.0
# The χ² that unmodelled signal may add to the sidebands, in all and in one bin.
LEAK = 1.0
_LEAK_IN_A_BIN = 0.1


@dataclass(frozen=True)
class Method:
    """The user's choices for the background. ``pinned`` holds events for each spectrum."""

    kernel: str | Kernel = "auto"
    paper: bool = False
    weak_signal: bool = False
    pinned: list[Floats] | None = None


@dataclass(frozen=True)
class TwoStageFit:
    backgrounds: list[Background]
    masked: list[Flags]
    minimum: Minimum
    leaked: bool
    settled: bool

    @property
    def channels(self) -> list[Channel]:
        return list(self.minimum.cost.channels)


def stiffness_in(window: Interval, width: float) -> Stiffness:
    """Longer than half of the window, and than a few signal widths."""
    low, high = window
    return Stiffness.at((low + high) / 2, max((high - low) / 2, WIDTHS_PER_LENGTH * width))


def _stiffness(model: SignalModel, category: int) -> Stiffness:
    """The narrowest peak sets the floor: one wide window must not stiffen the whole spectrum."""
    each = []
    for peak in model.peaks:
        part, mass = peak.parts[category], peak.mass(model.starts)
        known = part.width(model.starts, mass) if part.slots["width"].index is None else 0.0
        each.append(stiffness_in(peak.window, known))
    return Stiffness(*np.min(each, axis=0).tolist())


def fit_two_stages(
    model: SignalModel, counts: list[Counts], masked: list[Flags], method: Method
) -> TwoStageFit:
    def outside(margin: float) -> list[Flags]:
        """The sidebands, with each window grown on both sides by this share of its length."""
        flags = [~hidden for hidden in masked]
        for low, high in (peak.window for peak in model.peaks):
            reach = margin * (high - low)
            for kept, each in zip(flags, counts, strict=True):
                kept &= ~each.spectrum.bins_in(low - reach, high + reach)
        return flags

    least_bins = [max(MIN_SIDEBAND_BINS, flags.sum() // 2) for flags in outside(0.0)]
    fit = _alternate(model, counts, masked, method, outside(0.0), least_bins)
    if method.paper or method.pinned or not _may_have_swallowed(fit):
        return fit
    # A background that has learnt a strong peak's tails hides them, so start further out too.
    for margin in (0.75, 0.3):
        far = outside(margin)
        if all(flags.sum() >= least for flags, least in zip(far, least_bins, strict=True)):
            other = _alternate(model, counts, masked, method, far, least_bins)
            gain = other.minimum.log_evidence - fit.minimum.log_evidence
            if gain > _DECISIVE and not _may_have_swallowed(other):
                return dataclasses.replace(other, leaked=True)
            break
    return fit


def _may_have_swallowed(fit: TwoStageFit) -> bool:
    values = fit.minimum.values
    for i, (background, channel) in enumerate(zip(fit.backgrounds, fit.channels, strict=True)):
        fractions = [p.parts[i].fractions(values, p.mass(values)) for p in fit.minimum.model.peaks]
        retained = retained_information(channel, channel.rate_of(np.array(fractions)))
        if is_poor(background.goodness_of_fit) or retained.min() < LEAST_RETAINED:
            return True
    return not fit.settled or (fit.leaked and fit.minimum.cost.depth(values) > 0.5)


def _alternate(
    model: SignalModel,
    counts: list[Counts],
    masked: list[Flags],
    method: Method,
    sidebands: list[Flags],
    least_bins: list[int],
) -> TwoStageFit:
    def stage_one(i: int, peaks: Floats | None) -> Background:
        if method.pinned is not None:
            return pinned_background(counts[i], sidebands[i], method.pinned[i])
        stiffness = _stiffness(model, i)
        kernels = candidates(method.kernel, counts[i].spectrum, stiffness, paper=method.paper)
        return fit_sidebands(counts[i], sidebands[i], kernels, peaks=peaks, paper=method.paper)

    backgrounds = [stage_one(i, None) for i in range(len(counts))]
    for round_ in range(_MAX_ROUNDS):
        channels = [
            (background.frozen() if method.weak_signal else background).channel(~hidden)
            for background, hidden in zip(backgrounds, masked, strict=True)
        ]
        minimum = Minimum.find(model, channels)
        leaks = [
            None if method.pinned else _leak(minimum, i, background)
            for i, background in enumerate(backgrounds)
        ]
        settled = all(leak is None for leak in leaks)
        if settled or method.paper or round_ == _MAX_ROUNDS - 1:
            break
        for i, (leak, events) in enumerate(zip(leaks, model.events(minimum.values), strict=True)):
            if leak is not None:
                sidebands[i] = _without_worst(sidebands[i], leak, least_bins[i])
                backgrounds[i] = stage_one(i, events)
    return TwoStageFit(backgrounds, masked, minimum, round_ > 0, settled)


def _leak(minimum: Minimum, category: int, background: Background) -> Floats | None:
    """The χ² of the signal in each bin, if the sidebands hold more than stage one allowed for."""
    events = minimum.model.events(minimum.values)[category]
    if background.chi_square(events - background.peaks)[background.sidebands].sum() > LEAK:
        return background.chi_square(events)
    return None


def _without_worst(sidebands: Flags, leak: Floats, least_bins: int) -> Flags:
    """The sidebands less the bins that the signal disturbs most, as far as they can spare."""
    worst = np.argsort(-np.where(sidebands, leak, 0.0))[: max(sidebands.sum() - least_bins, 0)]
    narrowed = sidebands.copy()
    narrowed[worst[leak[worst] > _LEAK_IN_A_BIN]] = False
    return narrowed
