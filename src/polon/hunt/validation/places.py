"""The masses that a validation tests, each with its signal and its window."""

from typing import Any

import numpy as np

from polon._errors import InputError
from polon.hunt.inputs.analysis import Analysis
from polon.hunt.inputs.arguments import scanned_masses, scanned_widths
from polon.hunt.model.grid import width_at
from polon.hunt.results import Interval
from polon.hunt.steps.blind import fixed_signal
from polon.hunt.validation.procedure import Procedure

# In the signal's widths, the window that the manual recommends.
_HALF_WINDOW = 3.0


def procedures_at(
    analysis: Analysis,
    window: Interval | None,
    mass: Any,
    masses: Any,
    width: Any,
    resolution: Any,
    *,
    shape: Any,
    fractions: Any,
) -> list[Procedure]:
    """The arguments are those of ``validate``."""
    if (mass is None) == (masses is None):
        raise InputError("Give the signal's mass, with its window, or else several masses.")
    if masses is None and window is None:
        raise InputError("Give the window around the mass, which stays blind; or give masses.")
    if resolution is not None:
        (width,) = scanned_widths(width, resolution, None, shape)
    data, found = analysis.data, []
    bounds = window if window and masses is None else data.span
    for at in [mass] if masses is None else scanned_masses(masses, data.span).tolist():
        normalisation = analysis.normalisation(bounds, at, shape=shape, fractions=fractions)
        shares = normalisation.requiring_shares().shares
        signal = fixed_signal(data, bounds, shares, mass=at, width=width, shape=shape)
        if window and window[0] <= at <= window[1]:
            own = window
        else:
            reach = _HALF_WINDOW * max(width_at(term, np.array([at]))[0] for term in signal.terms)
            own = max(at - reach, data.span[0]), min(at + reach, data.span[1])
        data.require_unmasked(own)
        found.append(Procedure(analysis, signal, own))
    return found
