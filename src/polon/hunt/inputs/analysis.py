"""What every verb does first: read the data, and build what the user has declared about it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polon._arrays import Flags
from polon.hunt.inputs.arguments import pinned_events
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model import building
from polon.hunt.model.components import Component
from polon.hunt.model.normalisation import Amounts, Normalisation, exposure_of
from polon.hunt.model.systematics import with_systematics
from polon.hunt.results import Interval
from polon.spectra.request import Request


@dataclass(frozen=True)
class Analysis:
    """The data, the method for its background, the known peaks, and luminosity × efficiency."""

    data: Data
    method: Method
    known: list[Component]
    exposure: Amounts | None

    @classmethod
    def read(
        cls,
        data: Any,
        request: Request,
        method: Method,
        *,
        likelihood: str = "auto",
        mask: Any = None,
        label: Any = None,
        unit: Any = None,
        background: Any = None,
        known: Any = None,
        luminosity: Any = None,
        efficiency: Any = None,
    ) -> "Analysis":
        """The keyword arguments are those of ``fit``."""
        if background is not None:
            request = replace(request, may_be_empty=True)
        read = Data.read(data, request, method.likelihood(likelihood), mask, label, unit)
        if (pinned := pinned_events(background, read.spectra)) is not None:
            method = replace(method, pinned=pinned)
        peaks = building.known_components(read.spectra, known)
        return cls(read, method, peaks, exposure_of(read.spectra, luminosity, efficiency))

    def blind(self, hidden: Sequence[Flags]) -> "Analysis":
        return replace(self, data=self.data.blind(hidden))

    def normalisation(
        self,
        window: Interval,
        mass: Any = None,
        *,
        shape: Any,
        fractions: Any,
        n_signal: Any = None,
    ) -> Normalisation:
        """The expected yield and the categories' shares of a signal in a window.

        They are checked at the ``mass`` if that is fixed, and else in the middle of the window.
        """
        is_fixed = isinstance(mass, int | float) and window[0] <= mass <= window[1]
        return Normalisation.of(
            self.data.spectra,
            float(mass if is_fixed else np.mean(window)),
            shape=shape,
            fractions=fractions,
            n_signal=n_signal,
            exposure=self.exposure,
        )

    def with_systematics(self, signals: Sequence[Component], systematics: Any) -> list[Component]:
        return with_systematics(self.data.spectra, signals, systematics)

    def scanned_signals(
        self, widths: Sequence[Any], shape: Any, normalisation: Normalisation, systematics: Any = ()
    ) -> list[Component]:
        """One signal for each of the ``widths``. Its shape is fixed, and it may lie anywhere."""
        spectra, shares = self.data.spectra, normalisation.requiring_shares().shares
        signals = [
            building.signal(
                spectra, self.data.span, mass=None, width=each, shape=shape, shares=shares
            )
            for each in widths
        ]
        return self.with_systematics(list(map(building.with_fixed_shape, signals)), systematics)
