"""One spectrum with its kernel held fixed: the background is re-solved for any signal."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.laplace import Gram, Posterior, solve
from polon.gp.likelihood import Poisson, bounded_exp
from polon.hunt.counts import poisson_counts


@dataclass(frozen=True)
class Channel:
    """The ``used`` bins of a spectrum. Every other array covers those bins only.

    Rates are in Poisson counts, which differ from events by ``scale`` in a weighted spectrum.
    ``known`` is a rate that is neither background nor the signal under test. ``counts`` may
    hold a batch of toys.
    """

    used: Flags
    counts: Floats
    scale: Floats
    known: Floats
    gram: Gram
    offset: Floats
    start: Floats

    @property
    def features(self) -> Floats:
        return self.gram.features

    def rate_of(self, events: Floats) -> Floats:
        """Events in all bins, as a rate in the used ones."""
        return (events if self.used.all() else events[..., self.used]) / self.scale

    def solve(self, signal: Floats | None = None, start: Floats | None = None) -> Posterior:
        extra: Floats | None = self.known if signal is None else self.known + signal
        if signal is None and not self.known.any():
            extra = None
        if start is None:
            batch = np.broadcast_shapes(self.counts.shape, np.shape(extra))[:-1]  # type: ignore[arg-type]
            start = np.broadcast_to(self.start, (*batch, self.features.shape[1]))
        return solve(self.features, self.offset, Poisson(self.counts, extra), start, self.gram)

    @property
    def background(self) -> Floats:
        """The background rate at ``start``."""
        return bounded_exp(self.offset + self.start @ self.features.T)

    def starting_at(self, weights: Floats) -> "Channel":
        return dataclasses.replace(self, start=weights)

    def solved(self) -> "Channel":
        """Starting at the best background without a signal."""
        return self.starting_at(self.solve().weights)

    def beside(self, other_peaks: Floats) -> "Channel":
        """With the events of other peaks, in all bins, added to the known rate."""
        known = self.known + self.rate_of(np.maximum(other_peaks, 0.0))
        return dataclasses.replace(self, known=known)

    def diluted(self, factor: Floats) -> "Channel":
        """The variance of every bin multiplied by ``factor``, which covers unused bins too."""
        factor = factor[self.used]
        return dataclasses.replace(
            self,
            counts=self.counts / factor,
            scale=self.scale * factor,
            known=self.known / factor,
            offset=self.offset - np.log(factor),
        )

    def toys(self, generator: np.random.Generator, count: int) -> tuple["Channel", Flags]:
        """Simulated counts around the present background, each refitted, and which converged."""
        counts = poisson_counts(self.background + self.known, generator, count)
        batch = dataclasses.replace(self, counts=counts)
        posterior = batch.solve()
        return batch.starting_at(posterior.weights), posterior.converged

    def rows(self, rows: Flags | slice | np.ndarray) -> "Channel":
        """Some of a batch of toys."""
        if self.counts.ndim == 1:
            return self
        return dataclasses.replace(self, counts=self.counts[rows], start=self.start[rows])

    def asimov(self, signal: Floats | float = 0.0) -> "Channel":
        """Counts equal to their expectation, with the prior centred on the present background."""
        background = self.background
        return dataclasses.replace(
            self,
            counts=background + self.known + signal,
            offset=np.log(background),
            start=np.zeros_like(self.start),
        )


def deepest_deficit(template: Floats, background: Floats) -> Floats:
    """The negative yield that takes away all of the background under the peak."""
    size = template.max(axis=-1) * template.sum(axis=-1)
    return -np.vecdot(template, background) / np.maximum(size, 1e-300)
