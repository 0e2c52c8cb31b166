"""The prior of a background that follows a simulated shape: that shape, times the process."""

from dataclasses import dataclass

import numpy as np

from polon._arrays import Floats, Indices
from polon._errors import InputError
from polon.hunt.background.stretched import Stretched
from polon.hunt.model.channel import Channel
from polon.hunt.model.transitions import Step

# The logarithm needs a floor where the shape is empty, as a share of its fullest bin.
_EMPTY = 1e-30
# Expected counts given as data have tails that are never quite zero.
_NO_EVENT = 1e-6
# If no more events than this are expected beyond a cut in the data, the shape has that cut too.
_FEW_MISSING = 5.0


@dataclass(frozen=True, eq=False)
class BackgroundShape:
    """A simulated background in one channel's bins.

    Attributes:
        modes: In each column, an independent 1σ variation of the logarithm of the ``events``.
        remark: What was done about the simulation's noise, if it had any.
    """

    events: Floats
    modes: Floats
    remark: str | None = None

    def offset(self, channel: Channel) -> Floats:
        """The log counts of the shape, with as many events as the used bins."""
        counts, used = channel.counts, channel.used
        is_filled = used & (counts.values - counts.shift > _NO_EVENT)
        if len(bins := np.flatnonzero(is_filled & (self.events <= 0))):
            low, high = channel.edges[bins[0] : bins[0] + 2]
            raise InputError(
                f"The background shape is zero from {low:g} to {high:g}, where the data has "
                "events. Make it positive there, or mask those bins."
            )
        rate = np.maximum(self.events, _EMPTY * self.events.max()) / counts.scale
        return np.log(rate * (counts.values[used].sum() + 0.5) / rate[used].sum())


def has_cut(channel: Channel, cut: Step) -> bool:
    """Whether the channel's offset already empties the bins beyond a cut."""
    order = np.arange(len(channel.used)) - channel.bin_at(cut.at.start)
    beyond = channel.used & (cut.direction * order < 0)
    return bool(np.exp(channel.offset[beyond]).sum() <= _FEW_MISSING)


@dataclass(frozen=True, kw_only=True)
class Shaped(Stretched):
    """The default process, and beside it the variations that the simulation's own errors allow."""

    shape: BackgroundShape

    @property
    def name(self) -> str:
        return f"shape × {super().name}"

    def _basis(self, bins: Indices | slice = slice(None)) -> Floats:
        return np.hstack([super()._basis(bins), self.shape.modes[bins]])

    def _spreads(self, log_lengths: Floats) -> Floats:
        ones = np.ones((len(log_lengths), self.shape.modes.shape[1]))
        return np.hstack([super()._spreads(log_lengths), ones])
