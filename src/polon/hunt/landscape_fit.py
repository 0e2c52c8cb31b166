"""Fitting a landscape: the kernel without its bumps, and each bump over the background."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.kernels.base import Kernel
from polon.hunt.background import MIN_SIDEBAND_BINS, Background, fit_sidebands
from polon.hunt.candidates import Stiffness, candidates
from polon.hunt.channel import Channel
from polon.hunt.counts import Counts
from polon.hunt.hypotheses import Hypotheses
from polon.hunt.landscape import DISTURBED, Bump, Landscape
from polon.hunt.minimise import Minimum
from polon.hunt.profile import YieldProfile
from polon.hunt.signal_model import SignalModel
from polon.hunt.two_stage import LEAK, WIDTHS_PER_LENGTH

# From this local Z a peak's width is fitted too, within these multiples of the signal's.
STRONG_Z = 5.0
_WIDTH_RANGE = 0.5, 2.5
# A found peak's tails may be those of one this much wider.
_TAIL_MARGIN = 1.25
_MAX_ROUNDS = 6


@dataclass(frozen=True)
class LandscapeFitter:
    counts: Counts
    masked: Flags
    hypotheses: Hypotheses
    kernel: str | Kernel

    def background(
        self, sidebands: Flags, peaks: Floats | None = None, stiffer: float = 1.0
    ) -> Background:
        lengths = stiffer * WIDTHS_PER_LENGTH * self.hypotheses.widths
        stiffness = Stiffness.at(self.hypotheses.masses, lengths)
        kernel = self.kernel if stiffer == 1 else "rbf"
        kernels = candidates(kernel, self.counts.spectrum, stiffness, paper=False)
        return fit_sidebands(self.counts, sidebands, kernels, peaks=peaks)

    def with_bump(self, landscape: Landscape, row: int, *, obvious: bool = False) -> Landscape:
        nothing = np.zeros(len(self.masked))
        mass, width = self.hypotheses.masses[row], self.hypotheses.widths[row]
        bump = Bump(row, 0.0, float(mass), float(width), nothing, nothing, obvious)
        return dataclasses.replace(landscape, bumps=(*landscape.bumps, bump))

    def settled(self, landscape: Landscape) -> Landscape | None:
        """Fit the kernel and the bumps in turn, until their tails stop moving the sidebands."""
        sidebands = self._sidebands(landscape)
        if sidebands is None:
            return None
        for _ in range(_MAX_ROUNDS):
            assumed = landscape.events()
            background = self.background(sidebands, assumed)
            landscape = self._all_refitted(dataclasses.replace(landscape, background=background))
            leak = background.chi_square(landscape.events() - assumed)[sidebands].sum()
            wanted = self._sidebands(landscape)
            if wanted is None or (leak < LEAK and wanted[sidebands].all()):
                break
            sidebands = wanted
        return landscape

    def _sidebands(self, landscape: Landscape) -> Flags | None:
        """The undisturbed bins, made up to a third of all by the least disturbed ones."""
        disturbance = np.max([landscape.disturbance(bump) for bump in landscape.bumps], axis=0)
        disturbance[self.masked] = np.inf
        ranked = np.sort(disturbance[np.isfinite(disturbance)])
        if len(ranked) < MIN_SIDEBAND_BINS:
            return None
        least = min(max(MIN_SIDEBAND_BINS, (~self.masked).sum() // 3), len(ranked))
        return disturbance <= max(ranked[least - 1], DISTURBED)

    def _all_refitted(self, landscape: Landscape) -> Landscape:
        """Each bump in turn with the others known, repeated while neighbours move each other."""
        for _ in range(_MAX_ROUNDS):
            before = landscape.events()
            for index in reversed(range(len(landscape.bumps))):
                bumps = list(landscape.bumps)
                bumps[index] = self.refitted(landscape, bumps[index])
                landscape = dataclasses.replace(landscape, bumps=tuple(bumps))
            moved = landscape.background.chi_square(landscape.events() - before).sum()
            if len(landscape.bumps) == 1 or moved < LEAK:
                break
        return landscape

    def refitted(self, landscape: Landscape, bump: Bump) -> Bump:
        hypotheses, channel = self.hypotheses, landscape.channel_without(bump).solved()
        near = landscape.owners(hypotheses.masses) == landscape.bumps.index(bump)
        near[bump.row] = True
        rows = np.flatnonzero(near)
        best = YieldProfile([channel], [channel.rate_of(hypotheses.fractions[rows])]).best()
        top = int(best.z.argmax())
        row, z, n_signal = int(rows[top]), float(best.z[top]), float(best.n_signal[top])
        mass, width = float(hypotheses.masses[row]), float(hypotheses.widths[row])
        part, fitted_width = hypotheses.peak.parts[0], width
        if z >= STRONG_Z or bump.obvious:
            n_signal, mass, fitted_width = self._free_fit(channel, mass, width)

        def events(width: float) -> Floats:
            arguments = part.arguments((), mass) | {"width": width}
            return max(n_signal, 0.0) * part.shape.fractions(part.spectrum.edges, mass, **arguments)

        envelope = np.maximum(events(fitted_width), events(_TAIL_MARGIN * fitted_width))
        return Bump(
            row, z, mass, max(width, fitted_width), events(fitted_width), envelope, bump.obvious
        )

    def _free_fit(self, channel: Channel, mass: float, width: float) -> tuple[float, float, float]:
        """The yield, mass and width of a strong peak, whose tails depend on all three."""
        (low, high), part = self.hypotheses.peak.window, self.hypotheses.peak.parts[0]
        model = SignalModel({"": part.spectrum})
        window = max(mass - width, low), min(mass + width, high)
        widths = tuple(factor * width for factor in _WIDTH_RANGE)
        peak = model.add_peak(window, mass=None, width=widths, shape=part.shape)
        values = Minimum.find(model, [channel]).values
        mass = float(peak.mass(values))
        return float(peak.n_signal(values)), mass, float(peak.parts[0].width(values, mass))
