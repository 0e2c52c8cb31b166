"""The rows of a regression, and their exact collapse to one point for each distinct input."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polon._arrays import Floats, Indices
from polon._moved import stable_pickle
from polon.gp.kernels.base import SearchRange
from polon.gp.likelihood import Poisson, half_deviance
from polon.gp.negative_binomial import NegativeBinomial, Repeats


def distinct_rows(table: Floats) -> tuple[Floats, Indices]:
    """The distinct rows in sorted order, and where each row is among them."""
    order = np.lexsort(table.T[::-1])
    ordered = table[order]
    is_new = np.ones(len(table), dtype=bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    position = np.empty(len(table), dtype=np.intp)
    position[order] = np.cumsum(is_new) - 1
    return ordered[is_new], position


@stable_pickle
@dataclass(frozen=True)
class _CollapsedPoisson(Poisson):
    """Totals at each input, with the log-probability of how they were split among the rows."""

    log_split: float = 0.0

    def constant(self) -> float:
        return super().constant() + self.log_split


@dataclass(frozen=True)
class Rows:
    """Row i has ``counts[i]`` and ``exposure[i]`` at the input ``x[point[i]]``."""

    x: Floats
    point: Indices
    counts: Floats
    exposure: Floats

    @cached_property
    def totals(self) -> Floats:
        return np.bincount(self.point, self.counts).astype(float)

    @cached_property
    def total_exposure(self) -> Floats:
        return np.bincount(self.point, self.exposure).astype(float)

    @cached_property
    def _share(self) -> Floats:
        return self.exposure / self.total_exposure[self.point]

    def poisson(self) -> Poisson:
        """Given its total, the split among the rows is multinomial, whatever the rate."""
        expected = np.maximum(self.totals[self.point] * self._share, 1e-300)
        log_split = Poisson(self.counts).constant() - Poisson(self.totals).constant()
        log_split -= half_deviance(self.counts, expected).sum()
        return _CollapsedPoisson(self.totals, log_split=log_split)

    def negative_binomial(self, dispersion: float) -> NegativeBinomial:
        cells, cell = distinct_rows(np.column_stack([self.point, self._share]))
        tally, entry = distinct_rows(np.column_stack([cell, self.counts]))
        rows = np.bincount(cell).astype(float)
        repeats = Repeats(
            point=cells[:, 0].astype(np.intp),
            log_share=np.log(rows * cells[:, 1]),
            total=np.bincount(cell, self.counts).astype(float),
            rows=rows,
            tally_cell=tally[:, 0].astype(np.intp),
            tally_count=tally[:, 1].copy(),
            tally_rows=np.bincount(entry).astype(float),
        )
        return NegativeBinomial(self.totals, repeats, dispersion)

    def dispersion_range(self) -> SearchRange:
        """Start from the scatter between neighbouring rows, beyond their Poisson noise."""
        order = np.argsort(self.point, kind="stable")
        counts = self.counts[order] + 0.5
        steps = np.diff(np.log(counts / self.exposure[order]))
        beyond = 0.5 * (np.square(steps) - 1 / counts[1:] - 1 / counts[:-1])
        as_poisson = 1 / float(counts.mean())
        start = min(max(beyond.sum() / max(len(beyond), 1), 0.1 * as_poisson), 10.0)
        return SearchRange(1e-6 * as_poisson, 1e4, (start,))

    def scatter(self, log_total_rate: Floats) -> tuple[float, float]:
        """Pearson's χ² per row about the fitted rates, and its excess in standard deviations."""
        rate = np.maximum(np.exp(log_total_rate)[self.point] * self._share, 1e-3)
        chi2 = float((np.square(self.counts - rate) / rate).sum())
        return chi2 / len(rate), (chi2 - len(rate)) / float(np.sqrt((2 + 1 / rate).sum()))
