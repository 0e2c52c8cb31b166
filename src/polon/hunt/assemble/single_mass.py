"""A scan's model, from which the test at any one mass is made again for export."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polon._arrays import Flags
from polon._blas import single_blas_thread
from polon._checks import finite, positive
from polon._errors import InputError
from polon.hunt.assemble import accounts
from polon.hunt.assemble.scanned import Scanned, visible_curves
from polon.hunt.assemble.variations import asimov_variations, variations_of
from polon.hunt.infer.fitted import Fitted
from polon.hunt.inputs.data import Data
from polon.hunt.model.components import Component
from polon.hunt.model.grid import width_at
from polon.hunt.model.normalisation import Amounts
from polon.hunt.results import Estimate
from polon.hunt.results.variations import SignalModel
from polon.hunt.steps.curves import Curves
from polon.hunt.steps.hypothesis import Hypothesis
from polon.hunt.steps.identity import without

# A width that is copied from a printed result has three digits.
_SAME_WIDTH = 0.01


@dataclass(frozen=True)
class ScanModel:
    """The fields of ``Scanned`` that a test needs, with the ``fit`` that each test starts from."""

    data: Data
    fit: Fitted
    signals: Sequence[Component]
    unblinded: Sequence[Flags]
    keeps_peaks: bool
    direction: float
    exposure: Amounts | None
    expected_signal: Amounts | None

    @classmethod
    def of(cls, scanned: Scanned, expected_signal: Amounts | None) -> "ScanModel":
        fit = scanned.solution.fit
        return cls(
            scanned.data,
            replace(fit, model=replace(fit.model)),  # without their caches, which are large
            scanned.signals,
            scanned.unblinded,
            scanned.keeps_peaks,
            scanned.signs[0],
            scanned.normalisation.exposure,
            expected_signal,
        )

    def widths_at(self, mass: float) -> list[float]:
        masses = np.array([mass])
        return [float(width_at(each.terms[0], masses)[0]) for each in self.signals]

    @single_blas_thread()
    def at(self, mass: float, width: float | None) -> SignalModel:
        """The test that gives the scan's Z at this mass, or its expectation if that is blinded."""
        mass, (low, high) = finite(mass, "mass"), self.data.span
        if not low <= mass <= high:
            raise InputError(f"The mass {mass:g} lies off the axis, {low:g} to {high:g}.")
        signal, fit = self._signal(mass, width), self.fit
        curves = visible_curves(fit, signal, np.array([mass]), self.keeps_peaks)
        if is_blinded := curves is None:
            fit = fit.carried_to(fit.model.using(self.unblinded))
            curves = visible_curves(fit, signal, np.array([mass]), self.keeps_peaks)
        if curves is None:
            raise InputError(
                f"At the mass {mass:g} most of the signal is masked or off the axis, so the scan "
                "has no test there. Choose another mass."
            )
        signal = replace(signal, terms=tuple(term.at(mass) for term in signal.terms))
        no_windows: Sequence[Flags] = [np.zeros_like(each) for each in self.unblinded]
        if is_blinded:
            fit = fit.carried_to(fit.model.with_components([*fit.model.components, signal]))
            n_signal, z = Estimate(0.0, float(curves.scales.errors[0]), None, None), 0.0
            variations = asimov_variations(fit, signal, no_windows)
        else:
            fit, n_signal, z = _tested(curves, signal)
            null = Hypothesis.fitted(fit, signal, curves.scales).null
            variations = variations_of(fit, signal, no_windows, null)
        bins = [
            accounts.binned_model(self.data, fit, number, channel.used, [signal])
            for number, channel in enumerate(fit.model.channels)
        ]
        return SignalModel(
            mass,
            float(curves.widths[0]),
            dict(zip(self.data.spectra, bins, strict=True)),
            dict(zip(self.data.spectra, variations, strict=True)),
            n_signal,
            z,
            is_asimov=is_blinded,
            direction=self.direction,
            expected_signal=self.expected_signal(mass) if self.expected_signal else None,
            exposure=self.exposure(mass) if self.exposure else None,
        )

    def _signal(self, mass: float, width: float | None) -> Component:
        signals, widths = self.signals, self.widths_at(mass)
        if width is None and len(signals) == 1:
            return signals[0]
        if width is not None:
            apart = abs(np.array(widths) / positive(width, "width") - 1)
            if apart.min() < _SAME_WIDTH:
                return signals[int(apart.argmin())]
        listed = ", ".join(f"{each:.4g}" for each in widths)
        raise InputError(f"Give a width that the scan tests at the mass {mass:g}: {listed}.")


def _tested(curves: Curves, signal: Component) -> tuple[Fitted, Estimate, float]:
    """The scan's test at one mass, as a fit of all bins, with its yield and Z.

    The scan itself fits only the bins near the mass, if the spectrum is long.
    """
    (((_, taken, test), row),) = curves.chosen(curves.blocks(curves.fit, for_limits=False))
    if not test.converged[row]:
        raise InputError(
            f"The fit at the mass {curves.masses[0]:g} did not converge, so it cannot be exported. "
            "See the scan's warnings."
        )
    rest, (near, own) = without(curves.fit, taken), test.fit_at(row)
    model = rest.model.with_components([*rest.model.components, signal])
    model = replace(model, floors={**model.floors, own.yields[0]: curves.scales.floors[0]})
    fit = rest.carried_to(model, {each: near[each] for each in near.model.index}).refitted()
    n_signal = Estimate(fit[signal.n_events], float(test.errors[row]), None, None)
    return fit, n_signal, float(test.z[row])
