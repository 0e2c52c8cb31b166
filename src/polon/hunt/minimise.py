"""Stage two: the signal parameters by MIGRAD, and their errors by HESSE and MINOS."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np
from iminuit import Minuit

from polon._arrays import Floats
from polon.gp.laplace import Posterior
from polon.hunt.channel import Channel, deepest_deficit
from polon.hunt.results import Estimate, LikelihoodProfile
from polon.hunt.seeds import Seed, seeds
from polon.hunt.signal_model import Peak, SignalModel, Values

Quantity = Callable[[Values], float]
# Past the deepest deficit the cost rises by one unit over this fraction of it.
_WALL = 0.02
_FAR = 3.0
# The cost's rounding noise, which is the solver's.
_PRECISION = 1e-13


class Cost:
    """− log evidence of all channels, with the background re-solved at each call.

    ``baseline`` is subtracted, because Minuit's difference steps grow with the cost's size.
    """

    def __init__(self, model: SignalModel, channels: Sequence[Channel], baseline: float) -> None:
        self.model, self.channels, self.baseline = model, channels, baseline
        self._backgrounds = [channel.background for channel in channels]
        self._starts = [channel.start for channel in channels]
        self.lowest = np.inf, model.starts

    def posteriors(self, values: Values) -> list[Posterior]:
        posteriors = []
        for i, events in enumerate(self.model.events(values)):
            channel = self.channels[i]
            posterior = channel.solve(channel.rate_of(events), self._starts[i])
            # A wild trial must not become the start of the next.
            is_sane = posterior.converged and posterior.log_evidence > -50 * len(channel.counts)
            self._starts[i] = posterior.weights if is_sane else channel.start
            posteriors.append(posterior)
        return posteriors

    def depth(self, values: Values) -> float:
        """The largest share of the background that a negative yield takes away."""
        depth = 0.0
        for peak in self.model.peaks:
            for part, channel, rate in zip(
                peak.parts, self.channels, self._backgrounds, strict=True
            ):
                if (n_signal := part.n_signal(values)) < 0:
                    template = channel.rate_of(part.fractions(values, peak.mass(values)))
                    depth = max(
                        depth, n_signal / min(float(deepest_deficit(template, rate)), -1e-100)
                    )
        return depth

    def __call__(self, values: Values) -> float:
        if not np.isfinite(values).all():
            return np.inf
        evidence = sum(float(posterior.log_evidence) for posterior in self.posteriors(values))
        wall = (min(max(self.depth(values) - 1, 0.0), 1e50) / _WALL) ** 2
        cost = self.model.prior_cost(values) + wall - evidence - self.baseline
        if cost < self.lowest[0]:
            self.lowest = cost, np.array(values)
        return cost


@cache
def _any_minuit() -> Minuit:
    return Minuit(lambda x: x, 0.0, name=["x"])


@contextmanager
def _quiet_minuit() -> Iterator[None]:
    """Minuit prints its errors even at level 0, and the level is shared by all its instances."""
    handle = _any_minuit()
    level, handle.print_level = handle.print_level, -1
    try:
        yield
    finally:
        handle.print_level = level


def _minuit(model: SignalModel, cost: Quantity, seed: Seed) -> Minuit:
    minuit = Minuit(cost, seed.values, name=[p.name for p in model.parameters])
    minuit.errordef, minuit.strategy, minuit.tol = Minuit.LIKELIHOOD, 0, 0.01
    minuit.limits = [(p.low, p.high) for p in model.parameters]
    minuit.errors, minuit.precision = seed.steps, _PRECISION
    return minuit


def _seed_of(minuit: Minuit) -> Seed:
    errors = np.array(minuit.errors)
    return Seed(np.array(minuit.values), np.where(errors > 0, errors, 1.0))


def _polish(minuit: Minuit) -> Minuit:
    """HESSE, and a more careful MIGRAD if that shows the quick one stopped short."""
    minuit.hesse()
    for strategy in (1, 2):
        if minuit.valid and minuit.accurate:
            break
        minuit.strategy = strategy
        minuit.migrad(iterate=2).hesse()
    minuit.strategy = 0
    return minuit


@dataclass
class Minimum:
    cost: Cost
    minuit: Minuit

    @classmethod
    @_quiet_minuit()
    def find(cls, model: SignalModel, channels: Sequence[Channel]) -> "Minimum":
        cost, starts = Cost(model, channels, 0.0), seeds(model, channels)
        cost.baseline = cost(starts[0].values)
        runs = [_minuit(model, cost, seed).migrad(iterate=1) for seed in starts]
        best = min(runs, key=lambda run: (run.fval or 0.0) + model.trials_cost(run.values))
        if np.isfinite(best.fval) and best.fval < -_FAR:
            cost.baseline += best.fval
            best = _minuit(model, cost, _seed_of(best)).migrad(iterate=1)
        return cls(cost, _polish(best))

    @property
    def model(self) -> SignalModel:
        return self.cost.model

    @property
    def lowest(self) -> float:
        return self.minuit.fval or 0.0

    @property
    def log_evidence(self) -> float:
        return -self.lowest - self.cost.baseline

    @property
    def values(self) -> Floats:
        return np.array(self.minuit.values)

    @property
    def covariance(self) -> Floats | None:
        """HESSE's covariance, or None if it failed."""
        if self.minuit.covariance is None or not self.minuit.accurate:
            return None
        covariance = np.array(self.minuit.covariance)
        return covariance if np.isfinite(covariance).all() else None

    @_quiet_minuit()
    def run_minos(self) -> None:
        """MINOS on every parameter. If it comes on a better minimum, move there and repeat."""
        for _ in range(3):
            if not self.minuit.valid:
                return
            self.cost.lowest = np.inf, self.values
            self.minuit.minos()
            lowest, values = self.cost.lowest
            if lowest > self.lowest - 1e-3:
                return
            seed = Seed(values, _seed_of(self.minuit).steps)
            self.minuit = _polish(_minuit(self.model, self.cost, seed).migrad(iterate=1))

    def parameter(self, index: int) -> Estimate:
        covariance = self.covariance
        error = None if covariance is None else float(np.sqrt(covariance[index, index]))
        return Estimate(self.minuit.values[index], error, *_minos_errors(self.minuit, index))

    def derived(self, quantity: Quantity) -> Estimate:
        """A function of the parameters, with its error propagated from the covariance."""
        values, covariance = self.values, self.covariance
        value = float(quantity(values))
        if covariance is None:
            return Estimate(value, None, None, None)
        gradient = np.zeros(len(values))
        for i, parameter in enumerate(self.model.parameters):
            step = 1e-3 * np.sqrt(covariance[i, i])
            up, down = values.copy(), values.copy()
            up[i], down[i] = min(up[i] + step, parameter.high), max(down[i] - step, parameter.low)
            if up[i] > down[i]:
                gradient[i] = (quantity(up) - quantity(down)) / (up[i] - down[i])
        return Estimate(value, float(np.sqrt(gradient @ covariance @ gradient)), None, None)

    def _in_terms_of(self, quantity: Quantity, index: int) -> Minuit:
        """A Minuit in which ``quantity``, linear in yield ``index``, takes that yield's place."""

        def cost(values: Values) -> float:
            if not np.isfinite(values).all():
                return np.inf
            trial = np.array(values)
            trial[index] = 0.0
            base = quantity(trial)
            trial[index] = 1.0
            trial[index] = (values[index] - base) / ((quantity(trial) - base) or 1e-300)
            return self.cost(trial)

        seed, estimate = _seed_of(self.minuit), self.derived(quantity)
        seed.values[index], seed.steps[index] = estimate.value, estimate.error or 1.0
        return _minuit(self.model, cost, seed)

    @_quiet_minuit()
    def with_minos(self, quantity: Quantity, index: int) -> Estimate:
        """Like ``derived``, with MINOS errors if the parameters have them."""
        estimate = self.derived(quantity)
        if not self.minuit.merrors or not estimate.error:
            return estimate
        minuit = self._in_terms_of(quantity, index).migrad(iterate=1)
        if minuit.hesse().valid:
            minuit.minos(index)
        return Estimate(estimate.value, estimate.error, *_minos_errors(minuit, index))

    @_quiet_minuit()
    def q_without(self, peak: Peak) -> tuple[float, bool]:
        """2 Δ log evidence against no such peak, and whether that fit converged."""
        seed = _seed_of(self.minuit)
        for index in peak.indices:
            if self.model.parameters[index].prior:
                seed.values[index] = self.model.parameters[index].start
        seed.values[peak.yield_indices] = 0.0
        cost, converged = Cost(self.model, self.cost.channels, self.cost.baseline), True
        if len(self.model.peaks) > 1:
            minuit = _minuit(self.model, cost, seed)
            minuit.fixed[list(peak.indices)] = True
            converged = minuit.migrad().valid
            seed = Seed(np.array(minuit.values), seed.steps)
        converged &= all(posterior.converged for posterior in cost.posteriors(seed.values))
        return 2 * (cost(seed.values) - self.lowest), converged

    @_quiet_minuit()
    def profile(self, peak: Peak, total: Estimate) -> LikelihoodProfile | None:
        """The profile of a peak's total yield over ±3 errors, and down to zero if that is near."""
        if not total.error or not self.minuit.valid:
            return None
        down = np.linspace(0, -3 * total.error, 5)[1:]
        if 3 * total.error < total.value < 8 * total.error:
            down = np.array([-total.error, *np.linspace(-2 * total.error, -total.value, 4)])
        index, lowest = peak.yield_indices[0], self.lowest
        points = {total.value: 0.0}
        for offsets in (down, np.linspace(0, 3 * total.error, 5)[1:]):
            minuit = self._in_terms_of(peak.n_signal, index)
            minuit.tol, minuit.fixed[index] = 5.0, True
            for n_signal in (total.value + offsets).tolist():
                minuit.values[index] = n_signal
                if minuit.nfit and n_signal:
                    minuit.migrad(iterate=1)
                if self.cost.depth(np.array(minuit.values)) > 1:
                    break
                points[n_signal] = max(2 * (minuit.fcn(minuit.values) - lowest), 0.0)
        n_signals, q = np.array(sorted(points.items())).T
        return LikelihoodProfile(n_signals, q)


def _minos_errors(minuit: Minuit, index: int) -> tuple[float | None, float | None]:
    error = minuit.merrors.get(minuit.parameters[index])
    if error is None:
        return None, None
    return (
        error.lower if error.lower_valid and np.isfinite(error.lower) else None,
        error.upper if error.upper_valid and np.isfinite(error.upper) else None,
    )
