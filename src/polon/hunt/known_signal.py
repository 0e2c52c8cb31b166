"""A signal of which only the yield is unknown."""

from typing import Any

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon.hunt.results import Interval
from polon.hunt.shapes import Shape
from polon.hunt.signal_model import SignalModel, check_visible, fixed_shape
from polon.spectra.spectrum import Spectrum


class KnownSignal:
    """Plain numbers only, so that it can be sent to workers without the user's functions."""

    def __init__(
        self,
        spectrum: Spectrum,
        window: Interval,
        masked: Flags,
        *,
        mass: Any,
        width: Any,
        shape: Any,
    ) -> None:
        if mass is None:
            raise InputError("The signal's mass is needed here; give it as a number.")
        peak = fixed_shape(spectrum, window, mass=mass, width=width, shape=shape)
        (part,) = peak.parts
        self.window, self.name, self.mass = window, part.shape.name, peak.mass(())
        self.width, self.fractions = part.width((), self.mass), part.fractions((), self.mass)
        check_visible(self.fractions, masked, peak)

    def model(self, spectrum: Spectrum) -> SignalModel:
        model = SignalModel({"": spectrum})
        model.add_peak(self.window, mass=self.mass, width=self.width, shape=_Binned(self.fractions))
        return model


class _Binned(Shape):
    name = "binned"

    def __init__(self, fractions: Floats) -> None:
        super().__init__()
        self._fractions = fractions

    def fractions(self, edges: Floats, mass: float, width: float, **values: float) -> Floats:
        return self._fractions
