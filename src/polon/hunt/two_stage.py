"""The two stages in turn, repeated while a strong peak's tails leak into the sidebands."""

from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.kernel import Kernel
from polon.hunt.arguments import window_bins
from polon.hunt.background import MIN_SIDEBAND_BINS, Background, fit_sidebands, pinned_background
from polon.hunt.candidates import Stiffness, candidates
from polon.hunt.channel import Channel
from polon.hunt.counts import Counts
from polon.hunt.minimise import Minimum
from polon.hunt.results import Interval
from polon.hunt.signal_model import SignalModel

# The shortest length scale of the background, in signal widths.
WIDTHS_PER_LENGTH = 3.0
_MAX_ROUNDS = 8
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
    sidebands = [
        ~(hidden | np.any([window_bins(each.spectrum, p.window) for p in model.peaks], axis=0))
        for each, hidden in zip(counts, masked, strict=True)
    ]
    least_bins = [max(MIN_SIDEBAND_BINS, flags.sum() // 2) for flags in sidebands]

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
