"""Finding the peaks of a scan one by one, and keeping each out of the background.

Each candidate is judged with its own region left out of the kernel fit, so the background cannot
learn to imitate it.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.kernel import Kernel
from polon.hunt.background import MIN_SIDEBAND_BINS, Background, fit_sidebands
from polon.hunt.candidates import Stiffness, candidates
from polon.hunt.channel import Channel
from polon.hunt.counts import Counts
from polon.hunt.findings import is_poor
from polon.hunt.hypotheses import Hypotheses
from polon.hunt.landscape import DISTURBED, Bump, Landscape
from polon.hunt.minimise import Minimum
from polon.hunt.profile import ScoreTest, YieldProfile, local_maxima, retained_information
from polon.hunt.signal_model import SignalModel
from polon.hunt.two_stage import LEAK, WIDTHS_PER_LENGTH

MOST_PEAKS = 25
# From this local Z a peak is kept out of the background; from the next its width is fitted too.
_EXCLUDED_Z, _STRONG_Z = 3.0, 5.0
_WIDTH_RANGE = 0.5, 2.5
# A found peak's tails may be those of one this much wider.
_TAIL_MARGIN = 1.25
# Peaks may be hiding one another if the background leaves less information than this.
_SUSPICIOUS = 0.5
_LOOK_AHEAD = 3
_STIFFER = 4.0
_MAX_ROUNDS = 6


@dataclass
class PeakSearch:
    counts: Counts
    masked: Flags
    hypotheses: Hypotheses
    kernel: str | Kernel
    _bold_attempts: int = 2

    def run(self) -> Landscape:
        """Add candidates while they prove significant, then drop those that are not."""
        empty = present = Landscape(self._background(~self.masked), self.masked)
        accepted, failures = empty, 0
        while len(present.bumps) < MOST_PEAKS and failures < _LOOK_AHEAD:
            suspicious, known = self._is_suspicious(present), len(present.bumps)
            following = self._next(present, suspicious=suspicious)
            if following is None:
                break
            present = following
            if max(bump.z for bump in present.bumps[known:]) >= _EXCLUDED_Z:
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

    def _next(self, landscape: Landscape, *, suspicious: bool) -> Landscape | None:
        """With the largest excess added, or the strong peaks that the background has absorbed."""
        bold = None
        if suspicious and self._bold_attempts:
            bold = self._over_stiff_background(landscape)
            if not bold or bold.merit() < landscape.merit():
                bold, self._bold_attempts = None, self._bold_attempts - 1
        if bold and not self._is_suspicious(bold):
            return bold
        z = self._open_scores(landscape)
        plain = self._settled(self._with(landscape, int(z.argmax()))) if z.max() > -np.inf else None
        return bold if bold and (not plain or bold.merit() > plain.merit()) else plain

    def _over_stiff_background(self, landscape: Landscape) -> Landscape | None:
        stiff = self._background(landscape.background.sidebands, landscape.events(), _STIFFER)
        view = dataclasses.replace(landscape, background=stiff)
        z = self._open_scores(view)
        for row in local_maxima(z)[: MOST_PEAKS - len(view.bumps)].tolist():
            # The ripples beside a peak are well under half as high as the peak.
            is_open = view.owners(self.hypotheses.masses[[row]])[0] < 0
            if is_open and z[row] >= max(_STRONG_Z, z.max() / 2):
                view = self._with(view, row)
                bump = self._refitted(view, view.bumps[-1])
                view = dataclasses.replace(view, bumps=(*view.bumps[:-1], bump))
        return self._settled(view) if len(view.bumps) > len(landscape.bumps) else None

    def _open_scores(self, landscape: Landscape) -> Floats:
        """The approximate Z at each mass where there is no bump yet."""
        channel = landscape.channel()
        test = ScoreTest(channel, channel.rate_of(self.hypotheses.fractions))
        z = test(channel.counts, channel.background + channel.known)
        return np.where(landscape.owners(self.hypotheses.masses) < 0, z, -np.inf)

    def _with(self, landscape: Landscape, row: int) -> Landscape:
        nothing = np.zeros(len(self.masked))
        mass, width = self.hypotheses.masses[row], self.hypotheses.widths[row]
        bump = Bump(row, 0.0, float(mass), float(width), nothing, nothing)
        return dataclasses.replace(landscape, bumps=(*landscape.bumps, bump))

    def _settled(self, landscape: Landscape) -> Landscape | None:
        """Fit the kernel and the bumps in turn, until their tails stop moving the sidebands."""
        sidebands = self._sidebands(landscape)
        if sidebands is None:
            return None
        for _ in range(_MAX_ROUNDS):
            assumed = landscape.events()
            background = self._background(sidebands, assumed)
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
                bumps[index] = self._refitted(landscape, bumps[index])
                landscape = dataclasses.replace(landscape, bumps=tuple(bumps))
            moved = landscape.background.chi_square(landscape.events() - before).sum()
            if len(landscape.bumps) == 1 or moved < LEAK:
                break
        return landscape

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
