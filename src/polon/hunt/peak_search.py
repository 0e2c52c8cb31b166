"""Finding the peaks of a scan one by one, and keeping each out of the background.

Each candidate is judged with its own region left out of the kernel fit, so the background cannot
learn to imitate it. But leaving out a threshold makes the kernel too stiff, and its misfits look
like peaks. So the peaks must also describe all bins about as well as the background alone did.
"""

import dataclasses

import numpy as np

from polon._arrays import Floats
from polon.hunt.background import MIN_SIDEBAND_BINS
from polon.hunt.findings import is_poor
from polon.hunt.landscape import Bump, Landscape
from polon.hunt.landscape_fit import STRONG_Z, LandscapeFitter
from polon.hunt.profile import ScoreTest, local_maxima, retained_information
from polon.hunt.prominence import FLANK, obvious_peaks

MOST_PEAKS = 25
# From this local Z a peak is kept out of the background.
_SUBTRACTED_Z = 3.0
# Peaks may be hiding one another if the background leaves less information than this.
_SUSPICIOUS = 0.5
_LOOK_AHEAD = 3
_STIFFER, _BOLD_ATTEMPTS = 4.0, 2
# Merit that peaks may cost and still be believed; and beyond which no further peak will help.
_BENEFIT_OF_DOUBT, _LOST_CAUSE = 6.0, 30.0


class PeakSearch:
    """After ``run``, ``unexplained`` holds strong excesses that were better left as background."""

    def __init__(self, fitter: LandscapeFitter) -> None:
        self.fitter, self.hypotheses = fitter, fitter.hypotheses
        self.unexplained: list[Bump] = []
        self._bold_attempts = _BOLD_ATTEMPTS
        self._barred = np.zeros(len(self.hypotheses.masses), dtype=bool)

    def run(self) -> Landscape:
        """Add candidates while they prove significant, then drop those that are not."""
        base = present = self._with_obvious_peaks()
        accepted: list[Landscape] = []
        best_merit, failures = base.merit, 0
        while len(present.bumps) < MOST_PEAKS and failures < _LOOK_AHEAD:
            suspicious = self._is_suspicious(present)
            following = self._next(present, suspicious=suspicious)
            if following is None:
                break
            newest = max(following.bumps[len(present.bumps) :], key=lambda bump: bump.z)
            if newest.z < _SUBTRACTED_Z and not suspicious:
                break
            shortfall = best_merit - following.merit
            if shortfall > _BENEFIT_OF_DOUBT and newest.z >= STRONG_Z:
                self.unexplained.append(newest)
            if shortfall > _LOST_CAUSE:
                self._barred |= abs(self.hypotheses.masses - newest.mass) < FLANK * newest.width
            else:
                present, best_merit = following, max(best_merit, following.merit)
            if newest.z >= _SUBTRACTED_Z and shortfall <= _BENEFIT_OF_DOUBT:
                accepted.append(following)
                failures = 0
            else:
                failures += 1
        pruned = filter(None, map(self._pruned, reversed(accepted)))
        final = next(
            (each for each in pruned if each.merit >= base.merit - _BENEFIT_OF_DOUBT), base
        )
        self.unexplained = [b for b in self.unexplained if final.owners(np.array([b.mass]))[0] < 0]
        return final

    def _pruned(self, landscape: Landscape) -> Landscape | None:
        """Without the candidates that have faded, or None if all have."""
        while doubtful := [bump for bump in landscape.bumps if not bump.obvious]:
            weakest = min(doubtful, key=lambda bump: bump.z)
            if weakest.z >= _SUBTRACTED_Z:
                return landscape
            if len(doubtful) == 1:
                break
            rest = tuple(bump for bump in landscape.bumps if bump is not weakest)
            fewer = dataclasses.replace(landscape, bumps=rest)
            landscape = self.fitter.settled(fewer) or fewer
        return None

    def _with_obvious_peaks(self) -> Landscape:
        """A peak that towers over its flanks needs no background to be seen, and can fool one."""
        fitter, masses, widths = self.fitter, self.hypotheses.masses, self.hypotheses.widths
        rows = obvious_peaks(fitter.counts, fitter.masked, masses, widths)[:MOST_PEAKS]
        sidebands = ~fitter.masked
        for row in rows:
            reach = FLANK * widths[row]
            sidebands &= ~fitter.counts.spectrum.bins_in(masses[row] - reach, masses[row] + reach)
        if rows and sidebands.sum() >= MIN_SIDEBAND_BINS:
            view = Landscape(fitter.background(sidebands, None, _STIFFER), fitter.masked)
            for row in rows:
                view = self._with_fitted(view, row, obvious=True)
            if settled := fitter.settled(view):
                return settled
        return Landscape(fitter.background(~fitter.masked), fitter.masked)

    def _with_fitted(self, landscape: Landscape, row: int, *, obvious: bool = False) -> Landscape:
        more = self.fitter.with_bump(landscape, row, obvious=obvious)
        bump = self.fitter.refitted(more, more.bumps[-1])
        return dataclasses.replace(landscape, bumps=(*landscape.bumps, bump))

    def _is_suspicious(self, landscape: Landscape) -> bool:
        channel, fractions = landscape.channel, self.hypotheses.fractions
        sample = channel.rate_of(fractions[:: max(len(fractions) // 25, 1)])
        flexible = np.median(retained_information(channel, sample)) < _SUSPICIOUS
        return bool(flexible) or is_poor(landscape.background.goodness_of_fit)

    def _next(self, landscape: Landscape, *, suspicious: bool) -> Landscape | None:
        """With the largest excess added, or the strong peaks that the background has absorbed."""
        bold = plain = None
        if suspicious and self._bold_attempts:
            bold = self._over_stiff_background(landscape)
            if not bold or bold.merit < landscape.merit - _LOST_CAUSE:
                bold, self._bold_attempts = None, self._bold_attempts - 1
        if bold and bold.merit > landscape.merit and not self._is_suspicious(bold):
            return bold
        if (z := self._open_scores(landscape)).max() > -np.inf:
            plain = self.fitter.settled(self.fitter.with_bump(landscape, int(z.argmax())))
        if bold and plain and plain.bumps[-1].z < _SUBTRACTED_Z:
            return bold
        return bold if bold and (not plain or bold.merit > plain.merit) else plain

    def _over_stiff_background(self, landscape: Landscape) -> Landscape | None:
        stiff = self.fitter.background(landscape.background.sidebands, landscape.events(), _STIFFER)
        view = dataclasses.replace(landscape, background=stiff)
        z = self._open_scores(view)
        for row in local_maxima(z)[: MOST_PEAKS - len(view.bumps)].tolist():
            # The ripples beside a peak are well under half as high as the peak.
            is_open = view.owners(self.hypotheses.masses[[row]])[0] < 0
            if is_open and z[row] >= max(STRONG_Z, z.max() / 2):
                view = self._with_fitted(view, row)
        return self.fitter.settled(view) if len(view.bumps) > len(landscape.bumps) else None

    def _open_scores(self, landscape: Landscape) -> Floats:
        """The approximate Z at each mass where there is no bump yet."""
        channel = landscape.channel
        test = ScoreTest(channel, channel.rate_of(self.hypotheses.fractions))
        z = test(channel.counts, channel.background + channel.known)
        is_open = (landscape.owners(self.hypotheses.masses) < 0) & ~self._barred
        return np.where(is_open, z, -np.inf)
