"""The masses at which a signal is tested, or looked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.model.components import Component, Term
from polon.hunt.model.parameters import at_masses
from polon.spectra.spectrum import Spectrum

# A grid that is longer than this usually comes from a width in the wrong unit.
MAX_MASSES = 200_000


def width_at(term: Term, masses: Floats) -> Floats:
    """A width that is fixed, or a function of the mass."""
    width: Any = term.settings["width"]
    return (
        at_masses(width, masses[:, None])[:, 0] if callable(width) else np.full(len(masses), width)
    )


def widths_by_bin(signal: Component, spectra: Sequence[Spectrum]) -> list[Floats]:
    """The signal's width at each bin of each spectrum, interpolated if there are many."""
    found = []
    for term, spectrum in zip(signal.terms, spectra, strict=True):
        centres = spectrum.centres
        some = np.append(centres[: -1 : len(centres) // 200 + 1], centres[-1])
        found.append(np.interp(centres, some, width_at(term, some)))
    return found


def even_grid(spectra: Sequence[Spectrum], widths: Sequence[Floats], per_width: float) -> Floats:
    """Masses a fraction of a width apart, or of half a bin where the bins are coarser."""
    x = np.unique(np.concatenate([each.centres for each in spectra]))
    steps = [
        np.interp(x, each.centres, np.maximum(width, each.widths / 2))
        for each, width in zip(spectra, widths, strict=True)
    ]
    density = per_width / np.min(steps, axis=0)
    along = np.append(0.0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
    check_size(along[-1])
    return np.interp(np.arange(int(along[-1] + 1e-9) + 1), along, x)


def check_size(masses: float) -> None:
    if masses > MAX_MASSES:
        raise InputError(
            f"A search can test at most {MAX_MASSES:,} masses, and this one needs more. Check the "
            "width against the axis's unit, give fewer masses, or take the range in parts."
        )
