"""A signal shape from a histogram of simulated events."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.special import ndtr

from polon._arrays import Floats
from polon._checks import finite, switch
from polon._errors import InputError
from polon._moved import stable_pickle
from polon.hunt.shapes.base import Column, Vectorised
from polon.spectra import Spectrum, as_spectra
from polon.spectra.binned import Binned, to_spectrum
from polon.spectra.formats.uhi import is_uhi
from polon.spectra.inputs import _read
from polon.spectra.messages import naming, quoted
from polon.spectra.request import Request

_KEEP_SIGNS = "If they come from interference, keep them with signed=True (--shape signed:FILE)."
_CURVES = "_below", "_above"


@stable_pickle
class Template(Vectorised):
    """A histogram, shifted to the fitted mass and interpolated smoothly between its edges.

    Args:
        histogram: Simulated events, in any form that ``fit`` reads. With categories, each of the
            data's gets the shape and the share of the signal that it has here.
        mass: The mass that was simulated, by default the histogram's median.
        signed: Keep negative bins, as interference gives. The absolute contents then set the
            area, ``events``, the median and the width.

    Attributes:
        width: Half the central 68% interval. A fit keeps that width unless it is given another,
            which stretches the shape.
        events: The histogram's sum, and the unit of a fit's ``signal_strength``.
        categories: The template of each category, if there are several. All have the same ``mass``.
    """

    name = "template"
    width: float
    categories: Mapping[str, "Template"] = MappingProxyType({})

    def __init__(self, histogram: Any, *, mass: float | None = None, signed: bool = False) -> None:
        super().__init__()
        self.signed = switch(signed, "signed")
        spectra = simulated_spectra(histogram, signed=self.signed)
        self._interpolate(*_summed(list(spectra.values())))
        self.mass = self._median if mass is None else finite(mass, "template's mass")
        if len(spectra) > 1:
            self.categories = {name: self._part(name, each) for name, each in spectra.items()}

    def _part(self, category: str, spectrum: Spectrum) -> "Template":
        """A category without any signal keeps the shape of the sum."""
        part = copy(self)
        part.events = 0.0
        if spectrum.counts.any():
            with naming(f"Category {quoted(category)}"):
                part._interpolate(spectrum.edges, spectrum.counts)
        return part

    def _interpolate(self, edges: Floats, counts: Floats) -> None:
        from scipy.interpolate import PchipInterpolator

        signed = self.signed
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
        self.width = (high - low) / 2

    @property
    def _span(self) -> Floats:
        return self._below.x[[0, -1]]

    def _varied(self, other: "Template") -> "Template":
        """A variation of this template, which is to be shifted and stretched just as this one."""
        varied = copy(other)
        varied.mass, varied.width = self.mass, self.width
        return varied

    def _areas(self, edges: Floats, mass: Column, width: Column, values: Any) -> Floats:
        x = np.clip(self.mass + (edges - mass) * (self.width / width), *self._span)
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
        events += f" in {len(self.categories)} categories" * bool(self.categories)
        return f"<Template: {events}, mass {self.mass:g}, width {self.width:g}>"


def _summed(spectra: Sequence[Spectrum]) -> tuple[Floats, Floats]:
    """The edges and contents of the categories' sum. Their bins may differ."""
    edges = np.unique(np.concatenate([each.edges for each in spectra]))
    counts = np.zeros(len(edges) - 1)
    for each in spectra:
        inside = (each.edges[0] <= edges[:-1]) & (edges[1:] <= each.edges[-1])
        bins = each.edges.searchsorted(edges[:-1][inside], side="right") - 1
        counts[inside] += each.counts[bins] * (np.diff(edges)[inside] / each.widths[bins])
    return edges, counts


def simulated_spectra(histogram: Any, *, signed: bool) -> dict[str, Spectrum]:
    try:
        # With its variances any histogram may have negative bins, as NLO samples do.
        return as_spectra(histogram)
    except InputError:
        pass
    try:
        return as_spectra(histogram, expected_counts=True)
    except InputError:
        if isinstance(histogram, Mapping) and not is_uhi(histogram):
            raise
        found = _read(histogram, Request(expected_counts=True))
        if not any((binned.counts < 0).any() for binned in found.values()):
            raise
    if not signed:
        raise InputError(
            "The signal template has negative bins and no variances. If they come from negative "
            f"weights, give a histogram that keeps its variances. {_KEEP_SIGNS}"
        )
    return {name: _with_negative_bins(binned) for name, binned in found.items()}


def _with_negative_bins(binned: Binned) -> Spectrum:
    """A spectrum may be negative only if it has variances, which a template never uses."""
    faults = {i: fault for i, fault in binned.faults.items() if not binned.counts[i] < 0}
    binned = replace(binned, variances=abs(binned.counts), faults=faults)
    return to_spectrum(binned, Request(may_be_empty=True))
