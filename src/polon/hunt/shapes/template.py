"""A signal shape from a histogram of simulated events."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from polon._arrays import Floats
from polon._checks import finite, switch
from polon._errors import InputError
from polon._moved import stable_pickle
from polon.hunt.shapes.base import Column, Vectorised
from polon.spectra import Spectrum, as_spectrum
from polon.spectra.binned import to_spectrum
from polon.spectra.inputs import _read
from polon.spectra.request import Request

_KEEP_SIGNS = "If they come from interference, keep them with signed=True (--shape signed:FILE)."
_CURVES = "_below", "_above"


@stable_pickle
class Template(Vectorised):
    """A histogram, shifted to the fitted mass and interpolated smoothly between its edges.

    Args:
        histogram: Simulated events, in any form that ``fit`` reads.
        mass: The mass that was simulated, by default the histogram's median.
        signed: Keep negative bins, as interference gives. The absolute contents then set the
            area, ``events``, the median and the width.

    Attributes:
        width: Half the central 68% interval. A fit keeps that width unless it is given another,
            which stretches the shape.
        events: The histogram's sum, and the unit of a fit's ``signal_strength``.
    """

    name = "template"
    width: float

    def __init__(self, histogram: Any, *, mass: float | None = None, signed: bool = False) -> None:
        from scipy.interpolate import PchipInterpolator

        super().__init__()
        self.signed = signed = switch(signed, "signed")
        spectrum = _spectrum(histogram, signed=signed)
        edges, counts = spectrum.edges, spectrum.counts
        contents = counts if signed else np.maximum(counts, 0.0)
        area = abs(contents).sum()
        self.events = float(area if signed else counts.sum())
        if self.events < 0.95 * area or not area:
            raise InputError(
                "More than 5% of the signal template lies in negative bins. Use wider bins. "
                + _KEEP_SIGNS
            )
        shares = contents / area
        self._below = PchipInterpolator(edges, np.append(0.0, np.cumsum(shares)))
        self._above = PchipInterpolator(edges, np.append(np.cumsum(shares[::-1])[::-1], 0.0))
        absolute = np.append(0.0, np.cumsum(abs(shares)))
        low, self._median, high = np.interp(ndtr([-1, 0, 1]), absolute, edges).tolist()
        self.mass = self._median if mass is None else finite(mass, "template's mass")
        self.width = (high - low) / 2

    def _areas(self, edges: Floats, mass: Column, width: Column, values: Any) -> Floats:
        x = np.clip(self.mass + (edges - mass) * (self.width / width), *self._below.x[[0, -1]])
        upper = x[..., :-1] > self._median
        areas = np.where(upper, -np.diff(self._above(x)), np.diff(self._below(x)))
        return areas if self.signed else np.maximum(areas, 0.0)

    def __getstate__(self) -> dict[str, Any]:
        # SciPy's own pickles need not load in another version. Its coefficients do.
        state = dict(vars(self))
        state["pieces"] = {name: (state[name].c, state.pop(name).x) for name in _CURVES}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        from scipy.interpolate import PPoly

        vars(self).update(state)
        for name, pieces in vars(self).pop("pieces", {}).items():
            vars(self)[name] = PPoly(*pieces)

    def __repr__(self) -> str:
        events = f"{self.events:g} {'signed ' * self.signed}events"
        return f"<Template: {events}, mass {self.mass:g}, width {self.width:g}>"


def _spectrum(histogram: Any, *, signed: bool) -> Spectrum:
    try:
        # With its variances any histogram may have negative bins, as NLO samples do.
        return as_spectrum(histogram)
    except InputError:
        pass
    try:
        return as_spectrum(histogram, expected_counts=True)
    except InputError:
        binned, *others = _read(histogram, Request(expected_counts=True)).values()
        if others or not (binned.counts < 0).any():
            raise
    if not signed:
        raise InputError(
            "The signal template has negative bins and no variances. If they come from negative "
            f"weights, give a histogram that keeps its variances. {_KEEP_SIGNS}"
        )
    # A spectrum may be negative only if it has variances, which a template never uses.
    faults = {i: fault for i, fault in binned.faults.items() if not binned.counts[i] < 0}
    return to_spectrum(replace(binned, variances=abs(binned.counts), faults=faults), Request())
