"""One spectrum of the model, and its share of the likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.laplace import Gram, weighted_square
from polon.hunt.model.components import BinnedTerm, Term
from polon.hunt.model.counts import Counts, Curvatures, gaussian_curvatures, poisson_curvatures
from polon.hunt.model.function import Function
from polon.hunt.model.parameters import Parameter, Point, Values, parameters_in
from polon.hunt.model.transitions import Transition


@dataclass(frozen=True, eq=False)
class Channel:
    """Counts in bins, of which the ``used`` ones are fitted, and the prior of their background.

    The background process is λ = offset + features · z + the log factors of its ``structure``,
    with z ~ N(0, 1). A pinned background has no features. Nor has one that is a ``function``,
    whose logarithm is added to λ instead.
    """

    edges: Floats
    counts: Counts
    used: Flags
    offset: Floats
    features: Floats
    structure: tuple[Transition, ...] = ()
    function: Function | None = None

    @cached_property
    def centres(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    def bin_at(self, mass: float) -> int:
        return min(max(int(self.edges.searchsorted(mass)) - 1, 0), len(self.used) - 1)

    def within(self, bins: slice) -> "Channel":
        return Channel(
            self.edges[bins.start : bins.stop + 1],
            self.counts.within(bins),
            self.used[bins],
            self.offset[bins],
            self.features[bins],
            self.structure,
            self.function,
        )

    def counting(self, values: Floats) -> "Channel":
        return replace(self, counts=replace(self.counts, values=values))


class Rates(NamedTuple):
    """The process λ and the peaks g in each bin, and their slopes by a segment's parameters.

    The first slopes, one for each parameter of the structure, are of λ and the rest are of g.
    """

    process: Floats
    peaks: Floats
    slopes: Floats


class Segment:
    """A stretch of a channel with the terms that reach it, so that far peaks cost nothing."""

    def __init__(
        self, channel: Channel, latent: slice, terms: Mapping[Term, slice], rows: int
    ) -> None:
        self.channel, self.latent, self.gram = channel, latent, Gram(channel.features)
        self.terms = [
            BinnedTerm(term, bins, channel.edges, channel.counts.scale, rows)
            for term, bins in terms.items()
        ]
        of_structure = [p for transition in channel.structure for p in transition.parameters]
        of_structure += channel.function.parameters if channel.function else []
        self.parameters = parameters_in(*of_structure, *(p for t in terms for p in t.parameters))
        self.bent = len(of_structure)
        self._places: dict[Parameter, int] = {p: i for i, p in enumerate(self.parameters)}
        self._used = None if channel.used.all() else channel.used.astype(float)

    def rates(self, values: Values) -> Rates:
        channel = self.channel
        process = values.x[:, self.latent].dot(channel.features.T)
        process += channel.offset
        peaks = channel.counts.shift[None].repeat(len(process), axis=0)
        slopes = np.zeros((len(process), len(self.parameters), process.shape[1]))
        for transition in channel.structure:
            first = self._places[transition.at]
            factor, by_transition = values.with_slopes(
                partial(transition.log_factor, channel.edges), transition.parameters
            )
            process, slopes[:, first : first + by_transition.shape[1]] = (
                process + factor,
                by_transition,
            )
        if channel.function:
            own, by_function = channel.function.process(channel.edges, values)
            process = process + own
            slopes[:, self.bent - by_function.shape[1] : self.bent] = by_function
        if len(process) == 1:
            values = Point(values.index, values.x, values.rows)
        for term in self.terms:
            rate, by_term = term.rate_and_slopes(values)
            peaks[:, term.bins] += rate
            for parameter, slope in by_term:
                slopes[:, self._places[parameter], term.bins] += slope
        return Rates(process, peaks, slopes)

    def curvatures(self, rates: Rates, counts: Floats | None) -> Curvatures:
        law = gaussian_curvatures if self.channel.counts.gaussian else poisson_curvatures
        found = law(counts, rates.process, rates.peaks)
        return found if self._used is None else Curvatures(*(each * self._used for each in found))

    def slope(self, values: Values) -> tuple[float, Floats]:
        """The log-likelihood and its gradient at one point."""
        rates, bent = self.rates(values), self.bent
        at, slopes = self.curvatures(rates, self.channel.counts.values[None]), rates.slopes[0]
        by_parameters = slopes.dot(at.by_peaks[0])
        if bent:
            by_parameters[:bent] = slopes[:bent].dot(at.by_process[0])
        by_latent = at.by_process[0].dot(self.channel.features)
        return np.add.reduce(at.value[0]), np.concatenate((by_latent, by_parameters))

    def expand(self, values: Values, *, expected: bool) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood, its gradient and −Hessian, by the latent weights, then the rest.

        The second derivatives of shapes and structure are left out, as in the Gauss-Newton method.
        """
        features, counts, bent = self.channel.features, self.channel.counts.values, self.bent
        rates = self.rates(values)
        counts = counts[None] if counts.ndim == 1 else counts[values.rows]
        at = self.curvatures(rates, None if expected else counts)
        rows, rank, size = len(values.x), features.shape[1], len(self.parameters)
        gradient, weights = np.empty((rows, rank + size)), at.process_process
        hessian = np.empty((rows, rank + size, rank + size))
        gradient[:, :rank] = at.by_process.dot(features)
        hessian[:, :rank, :rank] = self.gram.of_rows(weights if rows > 1 else weights[0])
        if size:
            bends, peaks, split = rates.slopes[:, :bent], rates.slopes[:, bent:], rank + bent
            coupled = rates.slopes * at.process_peaks[:, None]
            gradient[:, split:] = np.vecdot(peaks, at.by_peaks[:, None])
            hessian[:, split:, split:] = (
                weighted_square(peaks[0], at.peaks_peaks[0])
                if rows == 1
                else (peaks * at.peaks_peaks[:, None]) @ peaks.swapaxes(1, 2)
            )
            if bent:
                coupled[:, :bent] = bends * weights[:, None]
                gradient[:, rank:split] = np.vecdot(bends, at.by_process[:, None])
                hessian[:, rank:, rank:split] = coupled @ bends.swapaxes(1, 2)
                hessian[:, rank:split, split:] = hessian[:, split:, rank:split].swapaxes(1, 2)
            crossed = coupled.reshape(rows * size, -1).dot(features)
            hessian[:, rank:, :rank] = crossed.reshape(rows, size, rank)
            hessian[:, :rank, rank:] = hessian[:, rank:, :rank].swapaxes(1, 2)
        return np.add.reduce(at.value, axis=1), gradient, hessian
