"""The model that every verb asks its questions of.

    counts of a channel ~ Poisson(exp(background process) + Σ yield × shape),

times Gaussian constraints. A point ``x`` holds each channel's latent weights, then the parameters.
Everything works on a batch of points, one in each row, which may differ in their counts (toys) or
in the masses of their components (a scan).
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon.hunt.model.channel import Channel, Segment
from polon.hunt.model.components import Component, Term
from polon.hunt.model.parameters import Parameter, Values, parameters_in
from polon.hunt.model.transitions import Transition

# A long channel is cut into segments of at most this many bins, each with only the peaks that reach
# it. Shorter segments would cost more in overhead than they save.
_SEGMENT_BINS = 1024
# Up to this many bins, evaluating a term on all of them is quicker than finding those it reaches.
_ALL_AT_ONCE = 400
# A term is left out of bins that can hold no more than this share of it: under one event in 10⁹.
_NEGLIGIBLE = 1e-10
FIRST_ROW = np.zeros(1, dtype=np.intp)


@dataclass(frozen=True)
class Constraint:
    """The log-likelihood  pull · d − dᵀ precision d / 2  of d = x − centre."""

    precision: Floats
    centre: Floats
    pull: Floats
    """In a batch of toys it has a row for each, since the constraints fluctuate too."""


class Placed(NamedTuple):
    """A segment, its channel and bins, and where its parameters are in a point."""

    segment: Segment
    channel: int
    bins: slice
    columns: Indices


@dataclass(frozen=True, eq=False)
class Model:
    """The channels, and the components that add peaks to them.

    A ``given`` constraint replaces that of the priors. ``floors`` and ``ceilings`` replace the
    bounds of some parameters.
    """

    channels: tuple[Channel, ...]
    components: tuple[Component, ...] = ()
    given: Constraint | None = None
    floors: Mapping[Parameter, Any] = field(default_factory=dict)
    ceilings: Mapping[Parameter, Any] = field(default_factory=dict)

    @cached_property
    def latent(self) -> list[slice]:
        ends = accumulate((channel.features.shape[1] for channel in self.channels), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def transitions(self) -> dict[Transition, tuple[int, ...]]:
        """Each transition, and the channels that share it."""
        found: dict[Transition, tuple[int, ...]] = {}
        for number, channel in enumerate(self.channels):
            found |= {each: (*found.get(each, ()), number) for each in channel.structure}
        return found

    @cached_property
    def index(self) -> dict[Parameter, int]:
        parameters = parameters_in(
            *(p for each in self.transitions for p in each.parameters),
            *(p for each in self.channels if each.function for p in each.function.parameters),
            *(p for each in self.components for p in each.parameters),
        )
        return {each: place for place, each in enumerate(parameters, self.latent[-1].stop)}

    @cached_property
    def size(self) -> int:
        return self.latent[-1].stop + len(self.index)

    @cached_property
    def rows(self) -> int:
        """The number of masses at which a component is held."""
        masses = [component.terms[0].mass for component in self.components]
        return max([len(mass) for mass in masses if isinstance(mass, np.ndarray)], default=1)

    def vector(self, latent: float, values: Iterable[float]) -> Floats:
        """A point with one value for all latent weights, and these for the parameters."""
        return np.array([latent] * self.latent[-1].stop + list(values), dtype=float)

    def flags(self, parameters: Iterable[Parameter]) -> Flags:
        found = np.zeros(self.size, dtype=bool)
        found[[self.index[each] for each in parameters]] = True
        return found

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and highest values, for each row of masses."""
        bounds = np.empty((2, self.rows, self.size))
        bounds[0] = self.vector(-np.inf, (each.low for each in self.index))
        bounds[1] = self.vector(np.inf, (each.high for each in self.index))
        for side, given in zip(bounds, (self.floors, self.ceilings), strict=True):
            for parameter in given.keys() & self.index.keys():
                side[:, self.index[parameter]] = given[parameter]
        return bounds

    @cached_property
    def reach(self) -> Floats:
        return self.vector(np.inf, (each.reach for each in self.index))

    @cached_property
    def faint_precision(self) -> Floats:
        """Added to a Hessian's diagonal, it gives a finite error to what no bin measures.

        That error is a hundred times the parameter's reach, which is too wide to affect others.
        """
        return (100 * self.reach) ** -2

    @cached_property
    def constraint(self) -> Constraint:
        if self.given is not None:
            return self.given
        priors = [each.prior for each in self.index]
        weights = self.vector(1.0, (prior.sigma**-2 if prior else 0.0 for prior in priors))
        centre = self.vector(0.0, (prior.mean if prior else 0.0 for prior in priors))
        return Constraint(np.diag(weights), centre, np.zeros(self.size))

    @cached_property
    def blocks(self) -> Indices | None:
        """Where each channel's latent weights are, in a row that is padded with −1.

        A Hessian couples the weights of two channels only through the parameters. It is None if a
        given constraint couples them directly.
        """
        ranks = np.array([each.stop - each.start for each in self.latent])
        owners = np.arange(len(ranks)).repeat(ranks)
        if self.constraint.precision[: len(owners), : len(owners)][owners[:, None] != owners].any():
            return None
        blocks = np.full((len(ranks), ranks.max()), -1)
        blocks[np.arange(ranks.max()) < ranks[:, None]] = np.arange(len(owners))
        return blocks

    @cached_property
    def segments(self) -> list[Placed]:
        return [each for number in range(len(self.channels)) for each in self.segments_of(number)]

    def segments_of(self, channel: int) -> list[Placed]:
        """One channel's segments. They are made on first use, so other channels cost nothing."""
        if channel not in self._segments:
            self._segments[channel] = list(self._divided(channel))
        return self._segments[channel]

    @cached_property
    def _segments(self) -> dict[int, list[Placed]]:
        return {}

    def _divided(self, number: int) -> Iterator[Placed]:
        channel, latent, terms = self.channels[number], self.latent[number], self.terms_in(number)
        size = len(channel.used)
        count = -(-size // _SEGMENT_BINS)
        ends = [size * i // count for i in range(count + 1)]
        spans = [(0, size) if size <= _ALL_AT_ONCE else self._span(t, channel) for t in terms]
        for bins in (slice(*pair) for pair in pairwise(ends)):
            near = {
                term: slice(max(low, bins.start) - bins.start, min(high, bins.stop) - bins.start)
                for term, (low, high) in zip(terms, spans, strict=True)
                if low < bins.stop and high > bins.start
            }
            part = channel if count == 1 else channel.within(bins)
            segment = Segment(part, latent, near, self.rows)
            columns = [*range(latent.start, latent.stop), *map(self.index.get, segment.parameters)]
            yield Placed(segment, number, bins, np.array(columns, dtype=np.intp))

    def terms_in(self, channel: int) -> list[Term]:
        return [term for each in self.components for term in each.terms if term.channel == channel]

    def _span(self, term: Term, channel: Channel) -> tuple[int, int]:
        """The bins that a term can reach, within the bounds of its parameters."""
        size, free = len(channel.used), term.shape_parameters
        ranges = [(each.low, each.high) for each in free]
        if term.shape.signed or self.rows > 1 or len(free) > 2 or not np.isfinite(ranges).all():
            return 0, size
        ends, corners = np.append(np.arange(0, size, 16), size), np.array(list(product(*ranges)))
        index = {each: place for place, each in enumerate(free)}
        values = Values(index, corners, np.zeros(len(corners), dtype=np.intp))
        shares = term.fractions(channel.edges[ends], values)
        if term.tails:
            shares = np.vstack([shares, abs(term.tails.fractions(channel.edges[ends]))])
        reached = np.flatnonzero(shares.max(axis=0) > _NEGLIGIBLE)
        return (int(ends[reached[0]]), int(ends[reached[-1] + 1])) if len(reached) else (0, 0)

    def values(self, x: Floats, rows: Indices | None = None) -> Values:
        """A batch of points, or one, as the components take them."""
        x = np.atleast_2d(x)
        return Values(self.index, x, np.arange(len(x)) % self.rows if rows is None else rows)

    @np.errstate(over="ignore", invalid="ignore")
    def expand(
        self, x: Floats, rows: Indices, *, expected: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood with its constraints, its gradient and its negated Hessian.

        The likelihood is relative to that of a perfect fit. The ``expected`` Hessian is Fisher's.
        A wild trial step may overflow. Its value is then NaN, which never counts as a gain.
        """
        constraint, values = self.constraint, Values(self.index, x, rows)
        away = x - constraint.centre
        pull = constraint.pull if constraint.pull.ndim == 1 else constraint.pull[rows]
        gradient = pull - away.dot(constraint.precision)
        value = 0.5 * np.vecdot(pull + gradient, away)
        hessian = np.empty((len(x), self.size, self.size))
        hessian[:] = constraint.precision
        for (segment, _, _, columns), everywhere in zip(self.segments, self._in_order, strict=True):
            height, slope, curvature = segment.expand(values, expected=expected)
            value += height
            if everywhere:
                gradient += slope
                hessian += curvature
            else:
                gradient[:, columns] += slope
                # Flat indices are many times quicker than one for each axis.
                starts = (np.arange(len(x))[:, None] * self.size + columns) * self.size
                places = starts[..., None] + columns
                np.add.at(hessian.reshape(-1), places.reshape(-1), curvature.reshape(-1))
        return value, gradient, hessian

    @np.errstate(over="ignore", invalid="ignore")
    def slope(self, x: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient at one point, without the cost of the Hessian."""
        constraint, values = self.constraint, Values(self.index, x[None], FIRST_ROW)
        away = x - constraint.centre
        gradient = constraint.pull - away.dot(constraint.precision)
        value = 0.5 * away.dot(constraint.pull + gradient)
        for segment, _, _, columns in self.segments:
            height, slope = segment.slope(values)
            value += height
            gradient[columns] += slope
        return value, gradient

    @cached_property
    def _in_order(self) -> list[bool]:
        """Whether each segment has all of the model's columns in order, and needs no indexing."""
        return [each.columns.tolist() == list(range(self.size)) for each in self.segments]

    def curves(self, x: Floats, channel: int) -> tuple[Floats, Floats]:
        """The process λ and the peaks g in one channel, at one point."""
        values, own = self.values(x), self.channels[channel]
        process = own.offset + own.features @ x[self.latent[channel]]
        for transition in own.structure:
            process = process + transition.log_factor(own.edges, values)[0]
        if own.function:
            process = process + own.function.process(own.edges, values)[0][0]
        peaks = own.counts.shift.copy()
        for segment, _, bins, _ in self.segments_of(channel):
            for each in segment.terms:
                peaks[bins][each.bins] += each.rate(values)[0]
        return process, peaks

    def with_components(self, components: Sequence[Component]) -> "Model":
        return self._with(self.channels, tuple(components))

    def _with(self, channels: tuple[Channel, ...], components: tuple[Component, ...]) -> "Model":
        """A given constraint carries over to the weights and parameters that stay."""
        model = Model(channels, components, None, self.floors, self.ceilings)
        if self.given is None:
            return model
        old, new = self.places_shared_with(model)
        own = model.constraint
        precision, centre, pull = own.precision.copy(), own.centre.copy(), own.pull.copy()
        precision[np.ix_(new, new)] = self.given.precision[np.ix_(old, old)]
        centre[new], pull[new] = self.given.centre[old], self.given.pull[old]
        return replace(model, given=Constraint(precision, centre, pull))

    def places_shared_with(self, other: "Model") -> tuple[list[int], list[int]]:
        """Where the weights and parameters that both have lie in this one, and in the other."""
        shared = [each for each in other.index if each in self.index]
        old, new = [self.index[each] for each in shared], [other.index[each] for each in shared]
        for number, (mine, theirs) in enumerate(zip(self.latent, other.latent, strict=True)):
            if self.channels[number].features is other.channels[number].features:
                old += range(mine.start, mine.stop)
                new += range(theirs.start, theirs.stop)
        return old, new

    def with_channel(self, number: int, **changes: Any) -> "Model":
        channels = list(self.channels)
        channels[number] = replace(channels[number], **changes)
        return self._with(tuple(channels), self.components)

    def using(self, used: Sequence[Flags]) -> "Model":
        pairs = zip(self.channels, used, strict=True)
        return replace(self, channels=tuple(replace(each, used=flags) for each, flags in pairs))

    def asimov(self, x: Floats) -> "Model":
        """With counts equal to their expectation at a point, and the constraints centred on it."""
        channels = tuple(
            channel.counting(channel.counts.total(*self.curves(x, number)))
            for number, channel in enumerate(self.channels)
        )
        given = Constraint(self.constraint.precision, x, np.zeros(self.size))
        return replace(self, channels=channels, given=given)

    def toys(self, generator: np.random.Generator, count: int) -> "Model":
        """A batch of toys around an Asimov model. The constraints fluctuate too."""
        channels = tuple(c.counting(c.counts.drawn(generator, count)) for c in self.channels)
        pull = generator.standard_normal((count, self.size)) @ self.constraint_root
        return replace(self, channels=channels, given=replace(self.constraint, pull=pull))

    @cached_property
    def constraint_root(self) -> Floats:
        """R with Rᵀ R = the constraint's precision, which may be singular."""
        precision = self.constraint.precision
        scale = np.sqrt(abs(precision.diagonal())) + 1e-150
        strengths, directions = np.linalg.eigh(precision / scale / scale[:, None])
        return (directions * np.sqrt(np.maximum(strengths, 0.0))).T * scale

    def __getstate__(self) -> dict[str, Any]:
        # Workers are sent the fields alone. The cached properties are large, and quick to rebuild.
        return {name: vars(self)[name] for name in self.__dataclass_fields__}
