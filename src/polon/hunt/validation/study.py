"""The fits of a validation: each truth at each mass, on expected counts and on toys."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from polon._arrays import Floats
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.toys import Toys
from polon.hunt.results import Injection, SpuriousSignal
from polon.hunt.search.peaks import Found, found_in
from polon.hunt.validation.checks import Ensemble
from polon.hunt.validation.procedure import Procedure, Simulation, Simulations
from polon.hunt.validation.truths import Truth, with_peaks

# In units of the yield's error.
_INJECTIONS, _TOY_SIGNAL = (1.0, 3.0, 5.0, 10.0), 3.0
_TOYS_PER_BLOCK = 5
# More undeclared peaks than this are taken for background, since the search fits a ripple as a row
# of peaks. Leaving out the crest at each mass would hide the very signal that the ripple fakes.
_MOST_SIGNALS = 2


@dataclass(frozen=True)
class Study:
    """The fit at one mass. The ``truths``, with the best first, get the peaks of ``fit``."""

    procedure: Procedure
    truths: Sequence[Truth]
    fit: Fitted

    @cached_property
    def left_out(self) -> list[Found]:
        """The excesses that were found in the window. They may be signal, so no truth has them.

        If the user allows no other peaks, an excess may be the signal wherever it lies.
        """
        fit, analysis = self.fit, self.procedure.analysis
        low, high = self.procedure.window if analysis.method.finds_peaks else analysis.data.span
        found = found_in(fit) if len(found_in(fit)) <= _MOST_SIGNALS else []
        return [each for each in found if each.sign > 0 and low < fit[each.mass] < high]

    @cached_property
    def _backgrounds(self) -> list[list[Floats]]:
        peaks = [each for each in self.fit.model.components if each not in self.left_out]
        return [with_peaks(each, self.fit, peaks) for each in self.truths]

    @cached_property
    def _without_signal(self) -> list[Injection]:
        return [self.procedure.injection(each, 0.0) for each in self._backgrounds]

    @property
    def spurious_signals(self) -> list[SpuriousSignal]:
        return [
            SpuriousSignal(
                truth=truth.name,
                n_signal=fitted.n_signal,
                error=fitted.error,
                ratio=fitted.n_signal / fitted.error,
                sideband_p=truth.sideband_p,
                mass=fitted.mass,
                problem=fitted.problem,
            )
            for truth, fitted in zip(self.truths, self._without_signal, strict=True)
        ]

    @cached_property
    def injections(self) -> list[Injection]:
        """On the best truth, starting with no signal."""
        nothing, best = self._without_signal[0], self._backgrounds[0]
        return [nothing, *(self.procedure.injection(best, n * nothing.error) for n in _INJECTIONS)]

    def injected(self, n_signal: float | None) -> float:
        """The signal in each toy."""
        return _TOY_SIGNAL * self._without_signal[0].error if n_signal is None else n_signal

    def simulations(self, n_signal: float | None, *, every_truth: bool) -> list[Simulation]:
        pairs = list(zip(self.truths, self._backgrounds, strict=True))
        return [
            Simulation(self.procedure, truth.name, background, self.injected(n_signal))
            for truth, background in (pairs if every_truth else pairs[:1])
        ]


def ensembles(simulations: Sequence[Simulation], toys: Toys) -> list[Ensemble]:
    outcomes = toys.run(Simulations(simulations), _TOYS_PER_BLOCK)
    return [
        Ensemble(each.truth, each.procedure.mass, each.injected, *outcomes[:, place].T)
        for place, each in enumerate(simulations)
    ]
