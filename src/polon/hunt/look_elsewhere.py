"""Global p-values: from toys that refit the background, and by upcrossings beyond their reach.

Gross and Vitells, Eur. Phys. J. C 70 (2010) 525: a field that crosses level u upwards N times
on average exceeds a high level z with probability Φ(−z) + N exp(−(z² − u²) / 2).
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from polon._arrays import Floats
from polon.hunt.channel import Channel
from polon.hunt.profile import ScoreTest, YieldProfile, neighbour_correlations
from polon.hunt.tasks import BLOCK_ELEMENTS, run_toys

_LEVELS = np.array([1.0, 2.0])
# Toys above a peak, and upcrossings of a level, that make a usable count.
_LEAST_TOYS, _LEAST_CROSSINGS = 10, 100
# With fewer background events under a toy's highest peaks, their Z is computed exactly.
_EXACT_BELOW = 100.0
_RIVALS, _RIVAL_SHARE = 3, 0.8


class GlobalP(NamedTuple):
    log_p: float
    error: float | None
    method: str


class _Toys:
    """Each row holds a toy's largest Z, whether it was solved, and its upcrossings."""

    def __init__(self, channel: Channel, templates: Floats) -> None:
        self.channel, self.templates = channel, templates
        self.test = ScoreTest(channel, templates)

    def __call__(self, generator: np.random.Generator, count: int) -> Floats:
        toys, solved = self.channel.toys(generator, count)
        z = self.test(toys.counts, toys.background + toys.known)
        above = z[:, :, None] > _LEVELS
        crossings = (above[:, 1:] & ~above[:, :-1]).sum(axis=1)
        return np.column_stack([self._largest(toys, z), solved, crossings])

    def _largest(self, toys: Channel, z: Floats) -> Floats:
        if self.test.events.min() >= _EXACT_BELOW:
            return z.max(axis=1)
        padded = np.pad(z, ((0, 0), (1, 1)), constant_values=-np.inf)
        heights = np.where((z > padded[:, :-2]) & (z >= padded[:, 2:]), z, -np.inf)
        places = np.argsort(-heights, axis=1)[:, :_RIVALS]
        top = np.take_along_axis(heights, places, axis=1)
        rough = (top > _RIVAL_SHARE * top[:, :1]) & (self.test.events[places] < _EXACT_BELOW)
        if rough.any():
            chosen = toys.rows(np.nonzero(rough)[0])
            top[rough] = YieldProfile([chosen], [self.templates[places[rough]]]).best().z
        return top.max(axis=1)


@dataclass(frozen=True)
class LookElsewhere:
    """The largest Z of each toy, and the mean upcrossings of Z = 0 with their relative error."""

    largest: Floats
    crossings: float
    crossings_error: float | None
    unsolved: int = 0

    @classmethod
    def of(
        cls,
        channel: Channel,
        templates: Floats,
        *,
        toys: int,
        seed: int,
        executor: Executor | None,
        progress: bool,
    ) -> "LookElsewhere":
        # Rice's formula for a Gaussian field, which needs no toys.
        expected = float(np.arccos(neighbour_correlations(channel, templates)).sum()) / (2 * np.pi)
        if not toys:
            return cls(np.zeros(0), expected, None)
        block = max(BLOCK_ELEMENTS // max(templates.shape), 64 if templates.shape[1] < 2e4 else 8)
        experiment = _Toys(channel, templates)
        rows = run_toys(
            experiment, toys=toys, block=block, seed=seed, executor=executor, progress=progress
        )
        largest, solved, *counted = rows.T
        unsolved = int(toys - solved.sum())
        for level, crossings in zip(_LEVELS[::-1], counted[::-1], strict=True):
            if crossings.sum() >= _LEAST_CROSSINGS:
                mean = float(crossings.mean())
                error = float(crossings.std() / np.sqrt(toys)) / mean
                return cls(largest, mean * np.exp(level**2 / 2), error, unsolved)
        return cls(largest, expected, None, unsolved)

    def global_p(self, z: float) -> GlobalP:
        """Never below the local p-value, and never above that of a weaker peak."""
        toys, above = len(self.largest), int((self.largest >= z).sum())
        local = float(log_ndtr(-z))
        if above >= _LEAST_TOYS:
            # Half a toy keeps Z finite when every toy is above.
            p = min(above, toys - 0.5) / toys
            return GlobalP(max(np.log(p), local), float(np.sqrt(p * (1 - p) / toys)), "toys")
        log_crossings = np.log(max(self.crossings, 1e-300)) - max(z, 0.0) ** 2 / 2
        log_p = float(np.logaddexp(local, log_crossings))
        if log_p > -20:
            # Independent upcrossings, which keeps p below one.
            log_p = float(np.log(-np.expm1(min(log_ndtr(z), -1e-300) - np.exp(log_crossings))))
        if toys >= 10 * _LEAST_TOYS:
            log_p = max(min(log_p, np.log(_LEAST_TOYS / toys)), local)
        log_p = min(log_p, -1e-9)
        error = self.crossings_error and self.crossings_error * float(np.exp(log_p))
        return GlobalP(log_p, error, "upcrossings")
