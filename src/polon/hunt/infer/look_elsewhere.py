"""Global p-values: from toys that refit the background, and by upcrossings beyond their reach.

Gross and Vitells, Eur. Phys. J. C 70 (2010) 525: a field that crosses level u upwards N times
on average exceeds a high level z with probability Φ(−z) + N exp(−(z² − u²) / 2).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from polon._arrays import Floats
from polon.hunt.infer.fitted import Fitted, dense
from polon.hunt.infer.scores import ScoreTest, counting_z
from polon.hunt.infer.tasks import BLOCK_ELEMENTS
from polon.hunt.infer.toys import LEAST_TOYS, Toys

# Upcrossings are counted at the first of these Z that the toys cross often enough to measure their
# number to a tenth. The higher is nearer to the Z that is asked for.
_LEVELS, _LEAST_CROSSINGS = (2.0, 1.0), 100
# Neighbouring templates that are multiplied as one dense block. It only sets the speed.
_MASSES_AT_ONCE = 64


class GlobalP(NamedTuple):
    log_p: float
    error: float | None
    method: str


def variations_of(fit: Fitted) -> list[Floats]:
    """How each independent variation of the fit moves each channel's bins, in their errors."""
    model = fit.model
    return [
        channel.features * each.by_process[:, None] @ fit.root[latent]
        + each.by_parameters.T @ fit.root[each.columns]
        for channel, latent, each in zip(model.channels, model.latent, fit.linearised, strict=True)
    ]


class FastToys:
    """The score test on toys of a fit. The refit is linear, and the constraints fluctuate too."""

    def __init__(self, test: ScoreTest, signs: tuple[float, ...]) -> None:
        fit, model = test.fit, test.fit.model
        self.signs, self.events = signs, np.maximum(test.events, 1e-30).astype(np.float32)
        self.counts = [c.counting(fit.total(i)).counts for i, c in enumerate(model.channels)]
        self.units = [each.by_peaks for each in fit.linearised]
        self.variations = [each.astype(np.float32) for each in variations_of(fit)]
        self.constraints = (model.constraint_root @ fit.root).astype(np.float32)
        self.coupling = (test.coupling / test.spread[:, None]).T.astype(np.float32)
        # Templates are local, so a dense block of neighbours is small and quick to multiply.
        self.blocks = []
        for number, whitened in enumerate(test.whitened):
            for first in range(0, len(self.events), _MASSES_AT_ONCE):
                rows = slice(first, first + _MASSES_AT_ONCE)
                if (part := whitened[rows]).nnz:
                    bins = slice(part.indices.min(), part.indices.max() + 1)
                    block = dense(part[:, bins]).T / test.spread[rows]
                    self.blocks.append(
                        (
                            number,
                            rows,
                            bins,
                            np.where(abs(block) < 1e-15, 0, block).astype(np.float32),
                        )
                    )

    def z(self, counts: list[Floats], pulls: NDArray[np.float32]) -> Floats:
        """Z of each toy at each mass. ``pulls`` are unit normals, one for each constraint."""
        residuals = [
            ((drawn - mean.values) * unit).astype(np.float32)
            for drawn, mean, unit in zip(counts, self.counts, self.units, strict=True)
        ]
        refit = sum(map(np.matmul, residuals, self.variations), pulls @ self.constraints)
        standard = -(refit @ self.coupling)
        for number, rows, bins, block in self.blocks:
            standard[:, rows] += residuals[number][:, bins] @ block
        return counting_z(standard, self.events)

    def __call__(self, generator: np.random.Generator, count: int) -> Floats:
        """Each toy's largest Z, and its upcrossings of each level."""
        counts = [each.drawn(generator, count) for each in self.counts]
        z = self.z(counts, generator.standard_normal((count, len(self.constraints)), np.float32))
        fields = [sign * z for sign in self.signs]
        crossings = [
            sum(
                np.count_nonzero(np.greater((above := each > level)[:, 1:], above[:, :-1]), axis=1)
                for each in fields
            )
            for level in _LEVELS
        ]
        return np.column_stack([np.max([each.max(axis=1) for each in fields], axis=0), *crossings])


@dataclass(frozen=True)
class LookElsewhere:
    """The largest Z of each toy, and the mean upcrossings of Z = 0 with their relative error.

    With several ``widths`` the upcrossings are summed over them.
    """

    largest: Floats
    crossings: float
    crossings_error: float | None
    sides: int
    widths: int

    @classmethod
    def of(
        cls, test: ScoreTest, signs: tuple[float, ...], widths: int, toys: Toys
    ) -> "LookElsewhere":
        # Rice's formula for a Gaussian field, which needs no toys.
        shared = sum((each[1:] * each[:-1]).sum(axis=1) for each in test.whitened)
        shared = shared - np.vecdot(test.coupling[1:], test.coupling[:-1])
        angles = np.arccos(np.clip(shared / test.spread[1:] / test.spread[:-1], -1.0, 1.0))
        largest, crossings, error = (
            np.zeros(0),
            len(signs) * float(angles.sum()) / (2 * np.pi),
            None,
        )
        if toys.count:
            size = max(len(test.events), sum(each.shape[1] for each in test.whitened))
            block = max(BLOCK_ELEMENTS // size, 64 if size < 2e4 else 8)
            largest, *counted = toys.run(FastToys(test, signs), block).T
            for level, seen in zip(_LEVELS, counted, strict=True):
                if seen.sum() >= _LEAST_CROSSINGS:
                    error = float(seen.std() / seen.mean() / np.sqrt(toys.count))
                    crossings = float(seen.mean() * np.exp(level**2 / 2))
                    break
        return cls(largest, crossings, error, len(signs), widths)

    def global_p(self, z: float) -> GlobalP:
        """The global p-value. It is at least the local one, and falls as Z rises."""
        toys, above = len(self.largest), int((self.largest >= z - 1e-4).sum())
        local = min(float(log_ndtr(-z)) + np.log(self.sides), -1e-9)
        if above >= LEAST_TOYS:
            # Half a toy keeps Z finite when every toy is above.
            p = min(above, toys - 0.5) / toys
            return GlobalP(max(np.log(p), local), float(np.sqrt(p * (1 - p) / toys)), "toys")
        log_crossings = (
            np.log(max(self.crossings * self._overlap(z), 1e-300)) - max(z, 0.0) ** 2 / 2
        )
        log_p = float(np.logaddexp(local, log_crossings))
        if log_p > -20:
            # Taking the upcrossings as independent keeps p below one.
            log_p = float(np.log(-np.expm1(np.log1p(-np.exp(local)) - np.exp(log_crossings))))
        # Too few toys reached this Z, so p cannot be more than the least that they could measure.
        if toys >= 10 * LEAST_TOYS:
            log_p = max(min(log_p, np.log(LEAST_TOYS / toys)), local)
        log_p = min(log_p, -1e-9)
        error = self.crossings_error and self.crossings_error * float(np.exp(log_p))
        return GlobalP(log_p, error, "upcrossings")

    def _overlap(self, z: float) -> float:
        """The share of the upcrossings that are not the same excess at another width.

        The toys measure it. In two dimensions it then grows as Z (Vitells and Gross, Astropart.
        Phys. 35 (2011) 230), until the widths are independent.
        """
        if self.widths == 1 or len(self.largest) < 10 * LEAST_TOYS:
            return 1.0
        level = max(float(np.quantile(self.largest, 0.8)), 1.0)
        measured = -np.log(0.8) / (self.crossings * np.exp(-(level**2) / 2) + 1e-300)
        return float(np.clip(measured * z / level, 1 / self.widths, 1.0))
