"""Finding the peaks of a scan one by one, and keeping each out of the background.

Each candidate is judged with its own region left out of the kernel fit, so the background cannot
learn to imitate it.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon.gp.kernel import Kernel
from polon.hunt.background import MIN_SIDEBAND_BINS, Background, fit_sidebands
from polon.hunt.candidates import Stiffness, candidates
from polon.hunt.channel import Channel
from polon.hunt.counts import Counts
from polon.hunt.findings import is_poor
from polon.hunt.hypotheses import Hypotheses
from polon.hunt.minimise import Minimum
from polon.hunt.profile import ScoreTest, YieldProfile, retained_information
from polon.hunt.results import Interval
from polon.hunt.signal_model import SignalModel
from polon.hunt.two_stage import LEAK, WIDTHS_PER_LENGTH

MOST_PEAKS = 25
# From this local Z a peak is kept out of the background; from the next its width is fitted too.
_EXCLUDED_Z, _STRONG_Z = 3.0, 5.0
_WIDTH_RANGE = 0.5, 2.5
# In widths: a peak's least window, and how far it counts as the hypothesis under test.
_WINDOW, _REACH = 2.5, 2.0
# A found peak's shape is trusted to this fraction, and its tails to this much more width.
_SHAPE_ERROR, _TAIL_MARGIN = 0.2, 1.25
_DISTURBED = 0.3
# Peaks may be hiding one another if the background leaves less information than this.
_SUSPICIOUS = 0.5
_LOOK_AHEAD = 3
_STIFFER = 4.0
_MAX_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Bump:
    """A peak at hypothesis ``row``. ``envelope`` is a generous bound on its ``events`` per bin."""

    row: int
    z: float
    mass: float
    width: float
    events: Floats
    envelope: Floats

    @property
    def is_strong(self) -> bool:
        return self.z >= _STRONG_Z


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

    def channel(self, without: Bump | None = None) -> Channel:
        """All bins at their best fit, with the other bumps known and their cores weighted down."""
        known = self.events(without)
        doubt = sum(
            np.square(_SHAPE_ERROR * bump.envelope) * self._bins_per_width(bump)
            for bump in self.bumps
            if bump is not without
        )
        dilution = 1 + doubt / self._variance(known)
        return self.background.channel(~self.masked, known).diluted(dilution).solved()

    def disturbance(self, bump: Bump) -> Floats:
        """The χ² that a bump adds over one width, at each bin; infinite in its least window."""
        size = np.square(bump.envelope) * self._bins_per_width(bump) / self._variance(bump.envelope)
        reach = _WINDOW * bump.width
        spectrum = self.background.counts.spectrum
        return np.where(spectrum.bins_in(bump.mass - reach, bump.mass + reach), np.inf, size)

    def window(self, bump: Bump) -> Interval:
        edges = self.background.counts.spectrum.edges
        disturbed = np.flatnonzero(self.disturbance(bump) > _DISTURBED)
        return float(edges[disturbed[0]]), float(edges[disturbed[-1] + 1])

    def owners(self, masses: Floats) -> Indices:
        """For each mass, the bump that a signal there would be, or −1."""
        distances = [abs(masses - bump.mass) / bump.width for bump in self.bumps]
        return np.argmin([np.full(len(masses), _REACH), *distances], axis=0) - 1


@dataclass
class PeakSearch:
    counts: Counts
    masked: Flags
    hypotheses: Hypotheses
    kernel: str | Kernel

    def run(self) -> Landscape:
        """Add candidates while they prove significant, then drop those that are not."""
        empty = present = Landscape(self._background(~self.masked), self.masked)
        accepted, failures = empty, 0
        while len(present.bumps) < MOST_PEAKS and failures < _LOOK_AHEAD:
            suspicious = self._is_suspicious(present)
            rows = self._proposals(present, suspicious=suspicious)
            trials = [self._with(present, row) for row in rows]
            if not (possible := [trial for trial in trials if trial is not None]):
                break
            present = max(possible, key=lambda trial: trial.bumps[-1].z)
            if present.bumps[-1].z >= _EXCLUDED_Z:
                accepted, failures = present, 0
            elif suspicious:
                failures += 1
            else:
                break
        while accepted.bumps:
            weakest = min(accepted.bumps, key=lambda bump: bump.z)
            if weakest.z >= _EXCLUDED_Z:
                return accepted
            rest = tuple(bump for bump in accepted.bumps if bump is not weakest)
            fewer = dataclasses.replace(accepted, bumps=rest)
            accepted = (self._settled(fewer) or fewer) if rest else empty
        return empty

    def _background(
        self, sidebands: Flags, peaks: Floats | None = None, stiffer: float = 1.0
    ) -> Background:
        lengths = stiffer * WIDTHS_PER_LENGTH * self.hypotheses.widths
        stiffness = Stiffness.at(self.hypotheses.masses, lengths)
        kernel = self.kernel if stiffer == 1 else "rbf"
        kernels = candidates(kernel, self.counts.spectrum, stiffness, paper=False)
        return fit_sidebands(self.counts, sidebands, kernels, peaks=peaks)

    def _is_suspicious(self, landscape: Landscape) -> bool:
        channel, fractions = landscape.channel(), self.hypotheses.fractions
        sample = channel.rate_of(fractions[:: max(len(fractions) // 25, 1)])
        flexible = np.median(retained_information(channel, sample)) < _SUSPICIOUS
        return bool(flexible) or is_poor(landscape.background.goodness_of_fit)

    def _proposals(self, landscape: Landscape, *, suspicious: bool) -> list[int]:
        """The largest excess; and over a stiff background too, if this one may have eaten it."""
        views = [landscape]
        if suspicious:
            stiff = self._background(landscape.background.sidebands, landscape.events(), _STIFFER)
            views.append(dataclasses.replace(landscape, background=stiff))
        masses, widths = self.hypotheses.masses, self.hypotheses.widths
        taken = landscape.owners(masses) >= 0
        rows: list[int] = []
        for view in views if not taken.all() else []:
            channel = view.channel()
            test = ScoreTest(channel, channel.rate_of(self.hypotheses.fractions))
            z = test(channel.counts, channel.background + channel.known)
            row = int(np.where(taken, -np.inf, z).argmax())
            if all(abs(masses[row] - masses[other]) > widths[row] for other in rows):
                rows.append(row)
        return rows

    def _with(self, landscape: Landscape, row: int) -> Landscape | None:
        nothing = np.zeros(len(self.masked))
        mass, width = self.hypotheses.masses[row], self.hypotheses.widths[row]
        bump = Bump(row, 0.0, float(mass), float(width), nothing, nothing)
        return self._settled(dataclasses.replace(landscape, bumps=(*landscape.bumps, bump)))

    def _settled(self, landscape: Landscape) -> Landscape | None:
        """Fit the kernel and the bumps in turn, until their tails stop moving the sidebands."""
        for round_ in range(_MAX_ROUNDS):
            sidebands = self._sidebands(landscape)
            if sidebands is None:
                return landscape if round_ else None
            assumed = landscape.events()
            background = self._background(sidebands, assumed)
            landscape = dataclasses.replace(landscape, background=background)
            for index in reversed(range(len(landscape.bumps))):
                bumps = list(landscape.bumps)
                bumps[index] = self._refitted(landscape, bumps[index])
                landscape = dataclasses.replace(landscape, bumps=tuple(bumps))
            if background.chi_square(landscape.events() - assumed)[sidebands].sum() < LEAK:
                break
        return landscape

    def _sidebands(self, landscape: Landscape) -> Flags | None:
        """The undisturbed bins, made up to a third of all by the least disturbed ones."""
        disturbance = np.max([landscape.disturbance(bump) for bump in landscape.bumps], axis=0)
        disturbance[self.masked] = np.inf
        ranked = np.sort(disturbance[np.isfinite(disturbance)])
        if len(ranked) < MIN_SIDEBAND_BINS:
            return None
        least = min(max(MIN_SIDEBAND_BINS, (~self.masked).sum() // 3), len(ranked))
        return disturbance <= max(ranked[least - 1], _DISTURBED)

    def _refitted(self, landscape: Landscape, bump: Bump) -> Bump:
        hypotheses, channel = self.hypotheses, landscape.channel(without=bump)
        near = landscape.owners(hypotheses.masses) == landscape.bumps.index(bump)
        near[bump.row] = True
        rows = np.flatnonzero(near)
        best = YieldProfile([channel], [channel.rate_of(hypotheses.fractions[rows])]).best()
        top = int(best.z.argmax())
        row, z, n_signal = int(rows[top]), float(best.z[top]), float(best.n_signal[top])
        mass, width = float(hypotheses.masses[row]), float(hypotheses.widths[row])
        part, fitted_width = hypotheses.peak.parts[0], width
        if z >= _STRONG_Z:
            n_signal, mass, fitted_width = self._free_fit(channel, mass, width)

        def events(width: float) -> Floats:
            arguments = part.arguments((), mass) | {"width": width}
            return max(n_signal, 0.0) * part.shape.fractions(part.spectrum.edges, mass, **arguments)

        envelope = np.maximum(events(fitted_width), events(_TAIL_MARGIN * fitted_width))
        return Bump(row, z, mass, max(width, fitted_width), events(fitted_width), envelope)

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
