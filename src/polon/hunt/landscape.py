"""A background together with the peaks that a scan keeps out of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon.hunt.background import Background
from polon.hunt.channel import Channel
from polon.hunt.results import Interval

# In widths: a peak's least window, and how far it counts as the hypothesis under test.
_WINDOW, _REACH = 2.5, 2.0
# A found peak's shape is trusted to this fraction of its height.
_SHAPE_ERROR = 0.2
# A bin is no sideband if a peak adds this χ² over one width there.
DISTURBED = 0.3


@dataclass(frozen=True, eq=False)
class Bump:
    """A peak at hypothesis ``row``. ``envelope`` is a generous bound on its ``events`` per bin."""

    row: int
    z: float
    mass: float
    width: float
    events: Floats
    envelope: Floats
    obvious: bool


@dataclass(frozen=True)
class Landscape:
    """A background with the bumps that it leaves out."""

    background: Background
    masked: Flags
    bumps: tuple[Bump, ...] = ()

    def events(self, without: Bump | None = None) -> Floats:
        return sum((b.events for b in self.bumps if b is not without), np.zeros(len(self.masked)))

    def _bins_per_width(self, bump: Bump) -> Floats:
        return np.maximum(bump.width / self.background.counts.spectrum.widths, 1.0)

    def _variance(self, events: Floats) -> Floats:
        background = self.background
        return (background.sideband_prediction.events + events) * background.counts.scale

    @cached_property
    def channel(self) -> Channel:
        """All bins at their best fit, with every bump known."""
        return self.channel_without(None).solved()

    def channel_without(self, without: Bump | None) -> Channel:
        """All bins, with the other bumps known and their cores weighted down."""
        known = self.events(without)
        doubt = sum(
            np.square(_SHAPE_ERROR * bump.envelope) * self._bins_per_width(bump)
            for bump in self.bumps
            if bump is not without
        )
        dilution = 1 + doubt / self._variance(known)
        return self.background.channel(~self.masked, known).diluted(dilution)

    @cached_property
    def merit(self) -> float:
        """The log evidence of all bins, less the price of each bump's three parameters."""
        evidence = self.background.channel(~self.masked, self.events()).solve().log_evidence
        return float(evidence) - sum(3 + 3 * np.log(max(bump.z, 1.0)) for bump in self.bumps)

    def disturbance(self, bump: Bump) -> Floats:
        """The χ² that a bump adds over one width, at each bin; infinite in its least window."""
        size = np.square(bump.envelope) * self._bins_per_width(bump) / self._variance(bump.envelope)
        reach = _WINDOW * bump.width
        spectrum = self.background.counts.spectrum
        return np.where(spectrum.bins_in(bump.mass - reach, bump.mass + reach), np.inf, size)

    def window(self, bump: Bump) -> Interval:
        edges = self.background.counts.spectrum.edges
        disturbed = np.flatnonzero(self.disturbance(bump) > DISTURBED)
        return float(edges[disturbed[0]]), float(edges[disturbed[-1] + 1])

    def owners(self, masses: Floats) -> Indices:
        """For each mass, the bump that a signal there would be, or −1."""
        distances = [abs(masses - bump.mass) / bump.width for bump in self.bumps]
        return np.argmin([np.full(len(masses), _REACH), *distances], axis=0) - 1
