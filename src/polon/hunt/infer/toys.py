"""Local p-values and CLs limits from toys, each fitted as the data are."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.special import ndtr

from polon._arrays import Floats
from polon.hunt.infer.limits import BAND
from polon.hunt.infer.maximise import maximise
from polon.hunt.infer.profile import YieldProfile
from polon.hunt.infer.tasks import Experiment, run_toys
from polon.hunt.model.likelihood import Model
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import Limit

# Toys this close to the data in q count as equal to it, as whole counts often are.
_TIE = 2e-3
# Toys that are fitted as one batch. It sets their random streams, so a change moves results.
_BLOCK = 1000
# A p-value from fewer toys than this has an error of more than a third.
LEAST_TOYS = 10


@dataclass(frozen=True)
class Toys:
    """How many toys to run, and where."""

    count: int
    seed: int
    executor: Executor | None = None
    progress: bool = False

    def run(self, experiment: Experiment, block: int) -> Floats:
        return run_toys(
            experiment,
            toys=self.count,
            block=block,
            seed=self.seed,
            executor=self.executor,
            progress=self.progress,
        )


def _drawn(
    truth: Model, systematics: list[Parameter], generator: np.random.Generator, count: int
) -> Model:
    """Toys in which it is the systematics that vary, and not the measurements that constrain them.

    This is the treatment of Cousins and Highland, NIM A 320 (1992) 331. Were the constraints to
    fluctuate, toys with the data's own count would fall on both sides of the data in q. Half of
    them would no longer be counted, and with few events any systematic would tighten the limit.
    """
    toys = truth.toys(generator, count)
    if not systematics:
        return toys
    varied, constraint = truth.flags(systematics), toys.constraint
    x = np.tile(constraint.centre, (count, 1))
    x[:, varied] = generator.standard_normal((count, len(systematics)))
    channels = []
    for number, channel in enumerate(truth.channels):
        rates = [each.segment.rates(truth.values(x)) for each in truth.segments_of(number)]
        expected = np.hstack([channel.counts.total(each.process, each.peaks) for each in rates])
        counts = replace(channel.counts, values=expected.ravel()).drawn(generator, 1)
        channels.append(channel.counting(counts.reshape(expected.shape)))
    nominal = replace(
        constraint, centre=constraint.centre * ~varied, pull=constraint.pull * ~varied
    )
    return replace(toys, channels=tuple(channels), given=nominal)


@dataclass(frozen=True)
class _Discovery:
    """The signed root of q₀ in toys of the background. The ``held`` parameters stay as they are."""

    null: Model
    n_signal: Parameter
    held: list[Parameter]
    systematics: list[Parameter]

    def __call__(self, generator: np.random.Generator, count: int) -> Floats:
        toys, rows = _drawn(self.null, self.systematics, generator, count), np.arange(count)
        start = np.tile(self.null.constraint.centre, (count, 1))
        null = maximise(toys, start, toys.flags([self.n_signal, *self.held]), rows)
        best = maximise(toys, null.x, toys.flags(self.held), rows)
        q = 2 * np.maximum(best.value - null.value, 0.0)
        return np.sign(best.x[:, toys.index[self.n_signal]]) * q


def local_p(
    profile: YieldProfile, z: float, toys: Toys, sign: float = 1.0
) -> tuple[float, float] | None:
    """The share of toys with at least this Z, and its error; None if there are too few."""
    signal = profile.signal
    held = [p for term in signal.terms for p in term.shape_parameters if not p.prior]
    x = profile.best_at(0.0)
    x[profile.model.flags(held)] = profile.x[0, 0, profile.model.flags(held)]
    experiment = _Discovery(profile.model.asimov(x), signal.yields[0], held, signal.systematics)
    q = sign * toys.run(experiment, _BLOCK)
    above = int((q >= sign * z * abs(z) - _TIE).sum())
    if above < LEAST_TOYS:
        return None
    p = min(above, len(q) - 0.5) / len(q)
    return p, float(np.sqrt(p * (1 - p) / len(q)))


@dataclass(frozen=True)
class _Exclusion:
    """q̃ at each yield of a grid: in toys with that signal, then in toys without any."""

    signals: list[Model]
    null: Model
    n_signal: Parameter
    systematics: list[Parameter]

    def __call__(self, generator: np.random.Generator, count: int) -> Floats:
        with_signal = [self._q(each, [each], generator, count)[0] for each in self.signals]
        return np.transpose([*with_signal, *self._q(self.null, self.signals, generator, count)])

    def _q(
        self, truth: Model, tested: list[Model], generator: np.random.Generator, count: int
    ) -> list[Floats]:
        toys, place = _drawn(truth, self.systematics, generator, count), truth.index[self.n_signal]
        best = maximise(toys, np.tile(truth.constraint.centre, (count, 1)), rows=np.arange(count))
        found = []
        for point in (each.constraint.centre for each in tested):
            q, rows = np.zeros(count), np.flatnonzero(best.x[:, place] < point[place])
            if len(rows):
                held = maximise(
                    toys, np.tile(point, (len(rows), 1)), toys.flags([self.n_signal]), rows
                )
                q[rows] = 2 * np.maximum(best.value[rows] - held.value, 0.0)
            found.append(q)
        return found


def limit(profile: YieldProfile, guess: Limit, fitted: float, peak: float, toys: Toys) -> Limit:
    """CLs = P(q̃ ≥ observed | signal) / P(q̃ ≥ observed | none), on a grid around a ``guess``.

    Toys are drawn at the data's best background for each yield (Read, J. Phys. G 28 (2002) 2693).
    The expected limits take quantiles of the toys without signal as observed.
    """
    wanted = [*guess.expected_band, 0.85 * guess.expected_band[0], 1.2 * guess.expected_band[-1]]
    grid = [] if guess.observed is None else [guess.observed * each for each in (0.85, 1.0, 1.15)]
    # Each yield costs a set of toys, so one within 12% of another is left out.
    for each in wanted:
        grid += [each] * all(abs(np.log(each / other)) > 0.12 for other in grid)
    grid.sort()
    model, row = profile.bounded_below(), np.zeros(1, dtype=np.intp)
    signals = [model.asimov(profile.best_at(each)) for each in grid]
    null, signal = model.asimov(profile.best_at(0.0)), profile.signal
    experiment = _Exclusion(signals, null, signal.yields[0], signal.systematics)
    with_signal, without = np.hsplit(toys.run(experiment, _BLOCK), 2)

    def crossing(q: Floats, guessed: float) -> tuple[float, float]:
        """The limit and its error. With too few toys in the tail, it is the guess and NaN."""
        above = np.array([(each >= q - _TIE).sum(axis=0) for each in (with_signal, without)])
        alpha = 1 - guess.confidence_level
        if alpha * np.interp(guessed, grid, above[1]) < 2:
            return guessed, np.nan
        return _crossing(np.array(grid), above, toys.count, alpha)

    quantiles = np.quantile(without, ndtr(-BAND), axis=0, method="inverted_cdf")
    band, errors = zip(*map(crossing, quantiles, guess.expected_band), strict=True)
    ordered = tuple(np.maximum.accumulate(band).tolist())
    found = replace(
        guess, expected=ordered[2], expected_band=ordered, expected_errors=errors, method="toys"
    )
    if guess.observed is None:
        return found
    q = [2 * (peak - profile(np.array([each]), row)[0]) * (each > fitted) for each in grid]
    observed, error = crossing(np.array(q), guess.observed)
    return replace(found, observed=observed, observed_error=None if np.isnan(error) else error)


def _crossing(grid: Floats, above: Floats, toys: int, alpha: float) -> tuple[float, float]:
    """Where CLs falls to α, and the error of that from the toys' counts."""
    counts = np.maximum(above, 0.5)
    height = np.minimum.accumulate(np.log(counts[0] / counts[1] / alpha))
    # CLs is 1 at a yield of zero. Beyond the grid its logarithm is extended as a straight line.
    far = height[-1] + 9 * min(height[-1] + np.log(alpha), -0.5)
    curve = PchipInterpolator(
        [0.0, *grid, 10 * grid[-1]],
        [-np.log(alpha), *np.minimum(height, -np.log(alpha)), min(far, -1e-3)],
    )
    at = float(brentq(curve, 0.0, 10 * grid[-1]))
    variance = np.interp(at, grid, 1 / counts[1]) * (1 + 1 / alpha) - 2 / toys
    slope = (curve(0.8 * at) - curve(1.2 * at)) / (0.4 * at)
    return at, float(np.sqrt(max(variance, 0.0)) / max(slope, 1 / at))
