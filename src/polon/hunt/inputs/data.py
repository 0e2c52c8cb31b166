"""The spectra of one analysis, with what is hidden in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polon._arrays import Flags
from polon._errors import InputError
from polon.hunt.inputs.arguments import masked_bins, window_bins
from polon.hunt.model.counts import Counts, erase
from polon.hunt.results import Interval
from polon.spectra import Spectrum
from polon.spectra.inputs import read_spectra
from polon.spectra.request import Request


@dataclass(frozen=True)
class Data:
    """``masked`` bins are never fitted. The counts of ``blinded`` ones have been erased."""

    spectra: Mapping[str, Spectrum]
    masked: list[Flags]
    blinded: list[Flags]
    likelihood: str
    simulated: list[Counts] | None = None
    """A validation's simulated counts, which are fitted instead of the spectra's own."""

    @classmethod
    def read(
        cls, data: Any, request: Request, likelihood: str, mask: Any, label: Any, unit: Any
    ) -> "Data":
        spectra = read_spectra(data, request)
        given = {"label": label, "unit": unit}
        names = {key: text for key, text in given.items() if text is not None}
        if not all(isinstance(text, str) for text in names.values()):
            raise InputError("The axis's label and unit must be text.")
        if names:
            spectra = {name: replace(each, **names) for name, each in spectra.items()}
        masked = masked_bins(list(spectra.values()), mask)
        masked = [m | each.masked_bins for m, each in zip(masked, spectra.values(), strict=True)]
        return cls(spectra, masked, [np.zeros_like(each) for each in masked], likelihood)

    def blind(self, hidden: Sequence[Flags]) -> "Data":
        pairs = zip(self.spectra.items(), hidden, strict=True)
        spectra = {name: erase(each, flags) for (name, each), flags in pairs}
        return replace(self, spectra=spectra, blinded=list(hidden))

    @cached_property
    def counts(self) -> list[Counts]:
        return self.simulated or [
            Counts.of(each, self.likelihood) for each in self.spectra.values()
        ]

    @property
    def unmasked(self) -> list[Flags]:
        return [~each for each in self.masked]

    @property
    def span(self) -> Interval:
        ends = [each.edges[[0, -1]] for each in self.spectra.values()]
        return float(np.min(ends)), float(np.max(ends))

    def inside(self, *windows: Interval, strictly: bool = True) -> list[Flags]:
        """The bins of each spectrum that any window overlaps.

        With ``strictly``, a window that reaches beyond the axis is an error.
        """
        inside = [np.zeros_like(each) for each in self.masked]
        for flags, spectrum in zip(inside, self.spectra.values(), strict=True):
            for window in windows:
                flags |= window_bins(spectrum, window) if strictly else spectrum.bins_in(*window)
        return inside

    def sidebands(self, *windows: Interval) -> list[Flags]:
        return [~(a | b) for a, b in zip(self.inside(*windows), self.masked, strict=True)]

    def require_unmasked(self, window: Interval) -> None:
        if all(m[inside].all() for m, inside in zip(self.masked, self.inside(window), strict=True)):
            raise InputError(
                f"The mask covers the whole window, {window[0]:g} to {window[1]:g}. Drop that "
                "mask, or fit the background alone."
            )
