"""Peaks that stand far above the spectrum on both sides, found with no model of the background."""

import numpy as np
from scipy.special import xlogy

from polon._arrays import Flags, Floats
from polon.hunt.counts import Counts
from polon.hunt.profile import local_maxima

# In widths from the mass: the core's end, and each flank's start and end.
_CORE, FLANK, _FLANK_END = 1.2, 4.0, 8.0
# The core's density must be this many times that of the higher flank, at this significance.
_CONTRAST, _LEAST_Z = 3.0, 4.5


def obvious_peaks(counts: Counts, masked: Flags, masses: Floats, widths: Floats) -> list[int]:
    """Their places among ``masses``, the largest first."""
    spectrum = counts.spectrum
    widths = np.maximum(widths, np.interp(masses, spectrum.centres, spectrum.widths) / 2)
    contents = np.array([counts.values, spectrum.widths / counts.scale, spectrum.widths]) * ~masked
    running = np.pad(contents, ((0, 0), (1, 0))).cumsum(axis=1)

    def between(start: float, end: float) -> list[Floats]:
        """The events, exposure and length."""
        ends = masses + np.array([[start], [end]]) * widths
        return [
            np.maximum(np.diff(np.interp(ends, spectrum.edges, s), axis=0)[0], 0) for s in running
        ]

    core, core_exposure, _ = between(-_CORE, _CORE)
    q = np.full(len(masses), np.inf)
    for flank, exposure, length in (between(-_FLANK_END, -FLANK), between(FLANK, _FLANK_END)):
        towers = (core * exposure > _CONTRAST * flank * core_exposure) & (length > widths)
        level = (core + flank + 1e-100) / (core_exposure + exposure + 1e-100)
        gain = xlogy(core, core / (level * core_exposure + 1e-100))
        gain += xlogy(flank, flank / (level * exposure + 1e-100))
        q = np.minimum(q, np.where(towers, 2 * gain, 0.0))
    rows: list[int] = []
    for row in local_maxima(np.where(q > _LEAST_Z**2, core, -np.inf)).tolist():
        if all(abs(masses[row] - masses[other]) > FLANK * widths[row] for other in rows):
            rows.append(row)
    return rows
