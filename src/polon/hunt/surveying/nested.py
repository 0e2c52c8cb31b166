"""What a set of nested samples is worth in independent trials, from toys that share events.

A toy draws the fluctuation of the events between each cut and the next once, and adds it to every
sample that holds them. Each sample's score test then gives Z at all its masses, with its background
fitted again. The fluctuations are Gaussian: they only say how the samples' peaks go together, and
each sample's own global p-value still comes from its scan.

Plain toys never reach the Z that a large survey asks about. So each toy is also moved until one
test, picked at random, exceeds a level. If S tests then exceed it, the chance that any does is
Σ P(test exceeds) × mean(1 / S), after Owen, Maximov and Chertkov, Electron. J. Stat. 13 (2019) 231.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, ndtri_exp

from polon._arrays import Floats, Indices
from polon.hunt.infer.look_elsewhere import variations_of
from polon.hunt.infer.scores import ScoreTest
from polon.hunt.infer.tasks import BLOCK_ELEMENTS, run_toys

# The local Z at which trials are counted. They change slowly, so these can be interpolated.
_LEVELS = np.array([1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 7.0, 12.0, 36.0])
# Where plain toys exceed a level this often, their share is more precise than the moved toys' sum.
_OFTEN = 0.3
# Where nearly all toys exceed a level, their share no longer says how many trials there are.
_NEARLY_ALL = 0.97
_SMALLEST_BLOCK = 50


@dataclass(frozen=True)
class Response:
    """One sample's scores as a linear function of its bins' fluctuations, in units of their errors.

    The scores are (templates − coupling · variationsᵀ) times the fluctuations, and have unit
    variance. ``variances`` are those of the bins' contents.
    """

    templates: sparse.csr_array
    coupling: Floats
    variations: Floats
    variances: Floats

    @classmethod
    def of(cls, test: ScoreTest) -> "Response":
        (templates,), (variations,), coupling = (
            test.whitened,
            variations_of(test.fit),
            test.coupling,
        )
        taken_up = 2 * (templates @ variations) - coupling @ (variations.T @ variations)
        square = (templates * templates).sum(axis=1) - np.vecdot(taken_up, coupling)
        size = np.sqrt(np.maximum(square, 1e-300))[:, None]
        counts = test.fit.model.channels[0].counts
        variances = counts.scale**2 * (1.0 if counts.gaussian else test.fit.total(0))
        return cls(sparse.csr_array(templates / size), coupling / size, variations, variances)

    def scores(self, fluctuations: Floats) -> Floats:
        return (
            self.templates @ fluctuations.T
        ).T - fluctuations @ self.variations @ self.coupling.T

    def weights(self, rows: Indices) -> Floats:
        """Each bin's part in these scores."""
        return self.templates[rows].toarray() - self.coupling[rows] @ self.variations.T


class _SharedToys:
    """Toys of the ``samples``, of which each holds all events of the next."""

    def __init__(self, samples: Sequence[Response], sides: int) -> None:
        self.samples, self.sides = samples, sides
        self.firsts = np.cumsum([0, *(len(each.coupling) for each in samples)])
        # Separate fits may leave a sample a little below the next, which it contains.
        variances = np.maximum.accumulate([each.variances for each in samples[::-1]])[::-1]
        self.errors = np.sqrt(np.maximum(variances, 1e-300))
        self.slice_errors = np.sqrt(-np.diff(variances, axis=0, append=0.0))

    def _fields(self, generator: np.random.Generator, count: int) -> Floats:
        """The scores of all samples side by side, in a row for each toy."""
        scores, total = [], np.zeros((count, self.errors.shape[1]))
        for number in reversed(range(len(self.samples))):
            total += self.slice_errors[number] * generator.standard_normal(total.shape)
            scores.append(self.samples[number].scores(total / self.errors[number]))
        return np.hstack(scores[::-1])

    def _correlations(self, tests: Indices, owners: Indices) -> Floats:
        """Those of the ``tests`` with all scores. Two samples share the tighter one's variance."""
        weights = np.empty((len(tests), self.errors.shape[1]))
        for number in np.unique(owners):
            own = owners == number
            weights[own] = self.samples[number].weights(tests[own] - self.firsts[number])
        ratios = (self.errors[owners] / each for each in self.errors)
        pairs = zip(self.samples, ratios, strict=True)
        return np.hstack([each.scores(weights * np.minimum(r, 1 / r)) for each, r in pairs])

    def _exceeding(self, fields: Floats, level: float) -> Floats:
        """How many of each sample's tests exceed the level."""
        above = (fields if self.sides == 1 else abs(fields)) > level
        return np.add.reduceat(above, self.firsts[:-1], axis=1, dtype=float)

    def __call__(self, generator: np.random.Generator, count: int) -> Floats:
        """For each toy and level, four numbers whose means estimate chances to exceed that level.

        The first two are from the plain toy: for any sample, and for the mean sample. The other
        two are the same from the moved toy, in units of Σ P(test exceeds).
        """
        fields, toys = self._fields(generator, count), np.arange(count)
        tests = generator.integers(self.firsts[-1], size=count)
        owners = self.firsts.searchsorted(tests, side="right") - 1
        correlations, depths = self._correlations(tests, owners), generator.exponential(size=count)
        found = []
        for level in _LEVELS:
            plain = self._exceeding(fields, level) > 0
            step = -ndtri_exp(log_ndtr(-level) - depths) - fields[toys, tests]
            moved = self._exceeding(fields + step[:, None] * correlations, level)
            # The picked test exceeds the level, whatever rounding says.
            in_all, in_own = np.maximum([moved.sum(axis=1), moved[toys, owners]], 1.0)
            shares = plain.any(axis=1), plain.mean(axis=1), 1 / in_all, 1 / in_own / plain.shape[1]
            found.append(np.column_stack(shares))
        return np.stack(found, axis=1)


def nested_trials(
    samples: Sequence[Response], sides: int, log_p: Floats, *, toys: int, seed: int
) -> Floats:
    """N at each of these global p-values, where 1 − (1 − p)^N is the chance of it in any sample."""
    experiment = _SharedToys(samples, sides)
    tests = int(experiment.firsts[-1])
    block = max(BLOCK_ELEMENTS // tests, _SMALLEST_BLOCK)
    means = run_toys(experiment, toys=toys, block=block, seed=seed).mean(axis=0).T
    moved = means[2:] * sides * tests * np.exp(log_ndtr(-_LEVELS))
    in_any, in_one = np.where(means[0] > _OFTEN, means[:2], moved)
    known = in_any < _NEARLY_ALL
    trials = np.clip(np.log1p(-in_any[known]) / np.log1p(-in_one[known]), 1, len(samples))
    return np.interp(-log_p, -np.log(in_one[known]), trials)
