"""The signals that a scan tests: one shape at each of many masses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon.hunt.signal_model import Peak, fixed_shape
from polon.spectra.spectrum import Spectrum

MAX_MASSES = 20_000
MAX_MASSES_TIMES_BINS = 40_000_000
# Halfway between two masses a peak loses 0.7% of its Z.
_STEPS_PER_WIDTH = 3.0
# Nearer to an end of the axis, in widths, a peak cannot be told from the background's slope.
_MARGIN = 2.0
_LEAST_VISIBLE = 0.5


@dataclass(frozen=True)
class Hypotheses:
    """``fractions`` has a row for each mass and a column for each bin."""

    peak: Peak
    masses: Floats
    widths: Floats
    fractions: Floats

    @classmethod
    def of(
        cls, spectrum: Spectrum, masked: Flags, *, masses: Any, width: Any, shape: Any
    ) -> "Hypotheses":
        """Without ``masses``, the whole axis. Those that are mostly masked are left out."""
        span = float(spectrum.edges[0]), float(spectrum.edges[-1])
        peak = fixed_shape(spectrum, span, mass=None, width=width, shape=shape)
        grid = _even_grid(spectrum, peak) if masses is None else _checked(masses, spectrum)
        _check_size(len(grid), len(masked))
        fractions = np.empty((len(grid), len(masked)))
        for row, mass in enumerate(grid.tolist()):
            fractions[row] = peak.parts[0].fractions((), mass)
        # Arithmetic on subnormal numbers, which the squares of far tails would be, is very slow.
        fractions[fractions < 1e-30] = 0.0
        widths = np.array([peak.parts[0].width((), mass) for mass in grid.tolist()])
        return cls(peak, grid, widths, fractions)._where(
            fractions @ ~masked > _LEAST_VISIBLE - 0.01,
            "At every mass, most of the signal is masked or off the axis, so there is no "
            "sensitivity to it.",
        )

    def interior(self, peaks: Sequence[int] = ()) -> "Hypotheses":
        """Those with background on both sides, and as far out as the rows of any ``peaks``."""
        (low, high), margin = self.peak.window, _MARGIN * self.widths
        kept = (low + margin <= self.masses) & (self.masses <= high - margin)
        if kept.any():
            ends = [*np.flatnonzero(kept)[[0, -1]], *peaks]
            kept[min(ends) : max(ends) + 1] = True
        return self._where(kept, "The signal is too wide: no background is left beside it.")

    def _where(self, kept: Flags, problem: str) -> "Hypotheses":
        rows = np.flatnonzero(kept)
        if not len(rows):
            span = self.peak.parts[0].spectrum.span
            raise InputError(f"{problem} Check the width against the axis, {span}.")
        # A slice shares the large matrix.
        part = slice(rows[0], rows[-1] + 1) if np.ptp(rows) < len(rows) else rows
        return Hypotheses(self.peak, self.masses[part], self.widths[part], self.fractions[part])

    def nearest(self, mass: float) -> int:
        return int(abs(self.masses - mass).argmin())

    def move(self, row: int, mass: float) -> None:
        part = self.peak.parts[0]
        self.masses[row], self.widths[row] = mass, part.width((), mass)
        self.fractions[row] = part.fractions((), mass)


def _even_grid(spectrum: Spectrum, peak: Peak) -> Floats:
    """Masses a third of a width apart, or a sixth of a bin where the bins are coarser."""
    centres, bin_widths = spectrum.centres, spectrum.widths
    masses, mass = [], float(centres[0])
    while mass < peak.window[1]:
        width = peak.parts[0].width((), mass)
        masses.append(mass)
        _check_size(len(masses), len(centres))
        here = min(int(np.searchsorted(spectrum.edges, mass, "right")) - 1, len(centres) - 1)
        mass += max(width, float(bin_widths[here]) / 2) / _STEPS_PER_WIDTH
    return np.array(masses)


def _checked(masses: Any, spectrum: Spectrum) -> Floats:
    try:
        grid = np.unique(np.asarray(masses, dtype=float))
    except (TypeError, ValueError):
        grid = np.zeros(0)
    if not len(grid) or not np.isfinite(grid).all():
        raise InputError("The masses must be a list of finite numbers.")
    for mass in grid[[0, -1]]:
        if not spectrum.edges[0] <= mass <= spectrum.edges[-1]:
            raise InputError(
                f"The mass {mass:g} lies outside the axis, {spectrum.span}. Give masses "
                "inside it, in the axis's unit."
            )
    return grid


def _check_size(masses: int, bins: int) -> None:
    most = min(MAX_MASSES, MAX_MASSES_TIMES_BINS // bins)
    if masses > most:
        raise InputError(
            f"A scan of {bins:,} bins can test at most {most:,} masses, and this one needs more. "
            "Use wider bins, give fewer masses, or scan the range in parts."
        )
