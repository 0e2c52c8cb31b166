"""The whole procedure of ``fit``, run on expected or simulated counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polon._arrays import Floats
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.goodness import deviance, group_starts
from polon.hunt.infer.maximise import ROUGH, maximise
from polon.hunt.infer.migrad import Minimum
from polon.hunt.infer.tasks import BLOCK_ELEMENTS, run_toys
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model.components import Component
from polon.hunt.model.counts import Counts
from polon.hunt.model.parameters import Values
from polon.hunt.results import Injection, Interval
from polon.hunt.steps.measure import two_stages

# Twenty of this many toys lie beyond p = 0.01, where the check of the goodness of fit fails.
_GOODNESS_TOYS = 2000


@dataclass(frozen=True)
class Procedure:
    """The user's fit, ready to be run on other counts in the same bins."""

    data: Data
    method: Method
    signal: Component
    window: Interval
    known: Sequence[Component]

    def expected(self, background: Sequence[Floats], injected: float) -> list[Counts]:
        values = Values(
            {self.signal.yields[0]: 0}, np.array([[injected]]), np.zeros(1, dtype=np.intp)
        )
        parts = zip(
            self.data.counts, self.data.spectra.values(), background, self.signal.terms, strict=True
        )
        return [
            counts.expecting(events + term.events(spectrum.edges, values)[0])
            for counts, spectrum, events, term in parts
        ]

    def fitted(self, counts: list[Counts]) -> Minimum:
        stages = two_stages(
            replace(self.data, simulated=counts),
            self.method,
            [self.signal],
            [self.window],
            self.known,
        )
        return Minimum.of(stages.fit, minos=False)

    def injection(self, background: Sequence[Floats], injected: float) -> Injection:
        """The fit of the expected counts, with no fluctuation, of a background and a signal."""
        minimum, n_signal = self.fitted(self.expected(background, injected)), self.signal.yields[0]
        fit, hesse = minimum.fit, minimum.parameter(n_signal).error
        error = hesse or fit.error(self.signal.n_events, [n_signal])
        return Injection(injected, fit[n_signal], error)


@dataclass(frozen=True)
class Pulls:
    """For each toy two pulls of the yield, or NaN if its fit failed.

    One is ±√(2 Δ log L) between the fitted and the injected yield, which is within ±1 if MINOS's
    interval covers. The other is their difference over HESSE's error.
    """

    procedure: Procedure
    background: Sequence[Floats]
    injected: float

    def __call__(self, generator: np.random.Generator, count: int) -> Floats:
        expected = self.procedure.expected(self.background, self.injected)
        toys = (
            [replace(each, values=each.drawn(generator, 1)[0]) for each in expected]
            for _ in range(count)
        )
        return np.array([self._pulls(self.procedure.fitted(each)) for each in toys])

    def _pulls(self, minimum: Minimum) -> tuple[float, float]:
        fit, n_signal = minimum.fit, self.procedure.signal.yields[0]
        truth = fit.carried_to(fit.model, {n_signal: self.injected}).refitted([n_signal])
        away, error = fit[n_signal] - self.injected, minimum.parameter(n_signal).error
        if not (fit.converged and truth.converged):
            return np.nan, np.nan
        by_ratio = np.sign(away) * np.sqrt(2 * max(fit.value - truth.value, 0.0))
        return by_ratio, (away / error if error else np.nan)


def toy_deviances(fit: Fitted, seed: int) -> Floats:
    """The deviance of the used bins in toys that are drawn from a fit, each fitted again."""
    asimov = fit.model.asimov(fit.x)

    def deviances(generator: np.random.Generator, count: int) -> Floats:
        toys, total = asimov.toys(generator, count), np.zeros(count)
        best = maximise(toys, np.tile(fit.x, (count, 1)), rows=np.arange(count), effort=ROUGH)
        for number, channel in enumerate(toys.channels):
            rates = [each.segment.rates(toys.values(best.x)) for each in toys.segments_of(number)]
            expected = np.hstack(
                [channel.counts.total(each.process, each.peaks) for each in rates]
            )[:, channel.used]
            seen = channel.counts.values[:, channel.used]
            if channel.counts.gaussian:
                total += np.square(seen - expected).sum(axis=1)
            else:
                total += deviance(seen, expected, group_starts(fit.total(number)[channel.used]))
        return total

    block = max(BLOCK_ELEMENTS // sum(len(each.used) for each in asimov.channels), 8)
    return run_toys(deviances, toys=_GOODNESS_TOYS, block=block, seed=seed)
