"""A signal shape from a histogram of simulated events."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from polon._arrays import Floats
from polon._checks import finite
from polon._errors import InputError
from polon.hunt.shapes import Shape
from polon.spectra import as_spectrum


class Template(Shape):
    """A histogram, shifted to the fitted mass and interpolated smoothly between its edges.

    ``mass`` is the mass that was simulated, by default the histogram's median. ``width`` is half
    its central 68% interval; a fit keeps that width unless it is given another, which stretches
    the shape. ``events`` is the histogram's sum, and the unit of a fit's ``signal_strength``.
    """

    name = "template"

    def __init__(self, histogram: Any, *, mass: float | None = None) -> None:
        from scipy.interpolate import PchipInterpolator

        super().__init__()
        try:
            # Only with its variances may a histogram have negative bins, as NLO samples do.
            spectrum = as_spectrum(histogram)
        except InputError:
            spectrum = as_spectrum(histogram, expected_counts=True)
        contents = np.maximum(spectrum.counts, 0.0)
        self.events = float(spectrum.counts.sum())
        if self.events < 0.95 * contents.sum() or not contents.any():
            raise InputError(
                "More than 5% of the signal template lies in negative bins. Use wider bins."
            )
        edges, shares = spectrum.edges, contents / contents.sum()
        below = np.append(0.0, np.cumsum(shares))
        self._below = PchipInterpolator(edges, below)
        self._above = PchipInterpolator(edges, np.append(np.cumsum(shares[::-1])[::-1], 0.0))
        low, self._median, high = np.interp(ndtr([-1, 0, 1]), below, edges).tolist()
        self.mass = self._median if mass is None else finite(mass, "template's mass")
        self.width = (high - low) / 2

    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        x = np.clip(self.mass + (edges - mass) * (self.width / width), *self._below.x[[0, -1]])
        upper = x[:-1] > self._median
        return np.maximum(np.where(upper, -np.diff(self._above(x)), np.diff(self._below(x))), 0.0)

    def __repr__(self) -> str:
        return f"<Template: {self.events:g} events, mass {self.mass:g}, width {self.width:g}>"
