"""The whole procedure of ``fit``, run on expected or simulated counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from polon._arrays import Floats
from polon.hunt.assemble.summary import results_of
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.goodness import deviance, group_starts
from polon.hunt.infer.maximise import ROUGH, maximise
from polon.hunt.infer.tasks import BLOCK_ELEMENTS, run_toys
from polon.hunt.inputs.analysis import Analysis
from polon.hunt.model.components import Component
from polon.hunt.model.counts import Counts
from polon.hunt.model.likelihood import FIRST_ROW
from polon.hunt.model.normalisation import Normalisation
from polon.hunt.model.parameters import Values
from polon.hunt.results import FitResult, Injection, Interval
from polon.hunt.steps.measure import two_stages

# Twenty of this many toys lie beyond p = 0.01, where the check of the goodness of fit fails.
_GOODNESS_TOYS = 2000


@dataclass(frozen=True)
class Procedure:
    """The user's fit at one mass, ready to be run on other counts in the same bins."""

    analysis: Analysis
    signal: Component
    window: Interval

    @property
    def mass(self) -> float:
        return cast(float, self.signal.terms[0].mass)

    def expected(self, background: Sequence[Floats], injected: float) -> list[Counts]:
        data, n_signal = self.analysis.data, self.signal.yields[0]
        values = Values({n_signal: 0}, np.array([[injected]]), FIRST_ROW)
        parts = zip(data.counts, data.spectra.values(), background, self.signal.terms, strict=True)
        return [
            counts.expecting(events + term.events(spectrum.edges, values)[0])
            for counts, spectrum, events, term in parts
        ]

    def fitted(self, counts: list[Counts], *, limit: bool) -> tuple[Fitted, FitResult]:
        data, method = replace(self.analysis.data, simulated=counts), self.analysis.method
        stages = two_stages(data, method, [self.signal], [self.window], self.analysis.known)
        calculator = Calculator.of("auto", 0.95, 0, 0, None, False)
        shares = Normalisation([term.share for term in self.signal.terms])
        (result,) = results_of(
            data, method, stages, [self.window], calculator, [shares], minos=False, limit=limit
        )
        return stages.fit, result

    def injection(self, background: Sequence[Floats], injected: float) -> Injection:
        """The fit of the expected counts, with no fluctuation, of a background and a signal."""
        fit, result = self.fitted(self.expected(background, injected), limit=False)
        error = result.n_signal.error or fit.error(self.signal.n_events, self.signal.yields)
        problem = None if result.valid else result.diagnostics[0].code
        return Injection(injected, result.n_signal.value, error, self.mass, problem)


@dataclass(frozen=True)
class Simulation:
    """Toys of the ``background`` of one ``truth``, with an ``injected`` signal."""

    procedure: Procedure
    truth: str
    background: Sequence[Floats]
    injected: float

    def toy(self, generator: np.random.Generator) -> tuple[float, float, float]:
        """Two pulls of the yield, and whether the limit covers it; or NaN if the fit failed.

        One pull is ±√(2 Δ log L) between the fitted and the injected yield, which is within ±1 if
        MINOS's interval covers. The other is their difference over HESSE's error. A limit that is
        withheld excludes nothing, and so covers.
        """
        expected = self.procedure.expected(self.background, self.injected)
        counts = [replace(each, values=each.drawn(generator, 1)[0]) for each in expected]
        fit, result = self.procedure.fitted(counts, limit=self.injected > 0)
        n_signal = self.procedure.signal.yields[0]
        truth = fit.carried_to(fit.model, {n_signal: self.injected}).refitted([n_signal])
        if not (fit.converged and truth.converged):
            return np.nan, np.nan, np.nan
        away, error = result.n_signal.value - self.injected, result.n_signal.error
        by_ratio = np.sign(away) * np.sqrt(2 * max(fit.value - truth.value, 0.0))
        limit = result.limit.observed if result.limit else None
        return (
            by_ratio,
            (away / error if error else np.nan),
            limit is None or limit >= self.injected,
        )


@dataclass(frozen=True)
class Simulations:
    """As an experiment for ``run_toys``: each row holds one toy of each simulation."""

    simulations: Sequence[Simulation]

    def __call__(self, generator: np.random.Generator, count: int) -> Floats:
        return np.array([[each.toy(generator) for each in self.simulations] for _ in range(count)])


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
