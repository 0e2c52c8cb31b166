"""A model at one point, usually its maximum, and what can be read off there."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from polon._arrays import Floats, Indices
from polon.hunt.infer.maximise import FULL, Effort, maximise
from polon.hunt.model.likelihood import FIRST_ROW, Model
from polon.hunt.model.parameters import Parameter, Values

Quantity = Callable[[Values], Any]
_T = TypeVar("_T")
# A bin's variance is taken to be at least this share of its background. Without that floor, a
# deficit that empties a bin would give it an infinite weight.
_DEEPEST = 0.01


class Linearised(NamedTuple):
    """A channel near a point, in units of each bin's standard deviation.

    ``residual`` is the data's distance from the expectation, ``by_peaks`` and ``by_process`` are
    the expectation's slopes by g and λ, and ``by_parameters`` those by the parameters at
    ``columns``. Bins that are not used have zeros.
    """

    residual: Floats
    by_peaks: Floats
    by_process: Floats
    by_parameters: Any
    columns: Indices


@dataclass(slots=True)
class PerChannel(Generic[_T]):
    """A value for each channel, worked out on first use and kept in ``known``.

    The search changes one channel at a time, and must not pay for all of them at each change.
    """

    compute: Callable[[int], _T]
    known: list[_T | None]

    def __getitem__(self, channel: int) -> _T:
        if (found := self.known[channel]) is None:
            found = self.known[channel] = self.compute(channel % len(self.known))
        return found

    def __iter__(self) -> Iterator[_T]:
        return (self[channel] for channel in range(len(self.known)))


@dataclass(frozen=True, eq=False)
class Fitted:
    """The point ``x`` of a model, and the log-likelihood there if it is known."""

    model: Model
    x: Floats
    value: float = np.nan
    converged: bool = True

    @classmethod
    def of(
        cls, model: Model, start: Floats, held: Iterable[Parameter] = (), effort: Effort = FULL
    ) -> "Fitted":
        best = maximise(model, start, model.flags(held), effort=effort)
        return cls(model, best.x[0], float(best.value[0]), bool(best.converged[0]))

    def start_for(self, model: Model, moved: Mapping[Parameter, float] | None = None) -> Floats:
        """A point of another model that has this one's values wherever they apply."""
        x = model.vector(0.0, (each.start for each in model.index))
        old, new = self.model.places_shared_with(model)
        x[new] = self.x[old]
        for parameter, value in (moved or {}).items():
            x[model.index[parameter]] = value
        return x

    def carried_to(self, model: Model, moved: Mapping[Parameter, float] | None = None) -> "Fitted":
        """The same point in another model, not fitted again."""
        return Fitted(model, self.start_for(model, moved))

    def refitted(self, held: Iterable[Parameter] = (), effort: Effort = FULL) -> "Fitted":
        return Fitted.of(self.model, self.x, held, effort)

    def __getitem__(self, what: Parameter | Quantity) -> float:
        if isinstance(what, Parameter):
            return float(self.x[self.model.index[what]])
        if what not in self._known:
            self._known[what] = float(np.ravel(what(self.values))[0])
        return self._known[what]

    @cached_property
    def _known(self) -> dict[Quantity, float]:
        return {}

    @cached_property
    def values(self) -> Values:
        return self.model.values(self.x)

    def _per_channel(self, compute: Callable[[int], _T]) -> PerChannel[_T]:
        # Only the values are kept. A kept method would refer to the fit, and delay its release.
        if (name := compute.__name__) not in self._by_channel:
            self._by_channel[name] = [None] * len(self.model.channels)
        return PerChannel(compute, self._by_channel[name])

    @cached_property
    def _by_channel(self) -> dict[str, list[Any]]:
        return {}

    @property
    def curves(self) -> PerChannel[tuple[Floats, Floats]]:
        """The process λ and the peaks g."""
        return self._per_channel(self._curves)

    def _curves(self, channel: int) -> tuple[Floats, Floats]:
        return self.model.curves(self.x, channel)

    @cached_property
    def places(self) -> Floats:
        """The components' masses, and their widths."""
        found = [(self[each.mass], self[each.width]) for each in self.model.components]
        return np.reshape(found, (-1, 2)).T

    def background(self, channel: int) -> Floats:
        return self._per_channel(self._background)[channel]

    def _background(self, channel: int) -> Floats:
        return self.model.channels[channel].counts.background(self.curves[channel][0])

    def total(self, channel: int) -> Floats:
        return self._per_channel(self._total)[channel]

    def _total(self, channel: int) -> Floats:
        return self.model.channels[channel].counts.total(*self.curves[channel])

    @cached_property
    def information(self) -> Floats:
        """Fisher's matrix, with the constraints."""
        fisher = self.model.expand(self.x[None], FIRST_ROW, expected=True)[2][0]
        return fisher + np.diag(self.model.faint_precision)

    @cached_property
    def gradient(self) -> Floats:
        """The gradient of the log-likelihood."""
        return self.model.slope(self.x)[1]

    @cached_property
    def strain(self) -> Floats:
        """The part of the gradient that presses against bounds."""
        (low, high), gradient = self.model.bounds[:, 0], self.gradient
        return gradient * np.where(gradient < 0, self.x <= low, self.x >= high)

    @cached_property
    def root(self) -> Floats:
        """R, whose columns are independent 1σ variations: the covariance is R Rᵀ."""
        return inverse_root(self.information)

    @cached_property
    def covariance(self) -> Floats:
        return self.root @ self.root.T

    def slopes(self, quantity: Quantity, parameters: list[Parameter]) -> Floats:
        """The gradient of a function of these parameters."""
        gradient = np.zeros(self.model.size)
        found = self.values.with_slopes(
            lambda at: quantity(at) + np.zeros((len(at.x), 1)), parameters
        )
        gradient[[self.model.index[each] for each in parameters]] = found[1][0, :, 0]
        return gradient

    def error(self, quantity: Quantity, parameters: list[Parameter]) -> float:
        return float(np.linalg.norm(self.slopes(quantity, parameters) @ self.root))

    @cached_property
    def log_evidence(self) -> float:
        """Laplace's approximation, log L − ½ log det H, over all that has a prior's width."""
        model = self.model
        spread = model.vector(
            1.0, (p.spread * (self[p] if p.logarithmic else 1.0) for p in model.index)
        )
        constraints = model.vector(1.0, (p.prior.sigma**-2 if p.prior else 0 for p in model.index))
        scaled = (self.information - np.diag(constraints)) * spread * spread[:, None]
        return self.value - 0.5 * float(np.linalg.slogdet(scaled + np.eye(model.size))[1])

    @property
    def linearised(self) -> PerChannel[Linearised]:
        return self._per_channel(self._linearised)

    def _linearised(self, number: int) -> Linearised:
        channel = self.model.channels[number]
        placed = self.model.segments_of(number)
        rank = channel.features.shape[1]
        columns = np.unique(np.concatenate([each.columns[rank:] for each in placed]))
        total = self.total(number)
        by_peaks = channel.used / (
            1.0
            if channel.counts.gaussian
            else np.sqrt(np.maximum(total, _DEEPEST * self.background(number)))
        )
        by_process = by_peaks * (1.0 if channel.counts.gaussian else self.background(number))
        blocks = []
        for segment, _, bins, own in placed:
            slopes = segment.rates(self.values).slopes[0]
            slopes[: segment.bent] *= by_process[bins]
            slopes[segment.bent :] *= by_peaks[bins]
            blocks.append((slopes, columns.searchsorted(own[rank:]), bins.start))
        shape = len(columns), len(total)
        if len(placed) == 1:
            by_parameters = np.zeros(shape)
            by_parameters[blocks[0][1]] = blocks[0][0]
        else:
            data, *places = map(np.concatenate, zip(*starmap(_entries, blocks), strict=True))
            by_parameters = sparse.csr_array((data, tuple(places)), shape=shape)
        residual = (channel.counts.values - total) * by_peaks
        return Linearised(residual, by_peaks, by_process, by_parameters, columns)


def _entries(block: Floats, rows: Indices, first: int) -> tuple[Floats, Indices, Indices]:
    """The values, rows and columns of a block's entries, less those that are lost in rounding."""
    height = abs(block)
    kept = height > 1e-12 * height.max(axis=1, keepdims=True)
    columns = np.broadcast_to(np.arange(first, first + block.shape[1]), block.shape)
    return block[kept], rows.repeat(kept.sum(axis=1)), columns[kept]


def inverse_root(information: Floats) -> Floats:
    """R with R Rᵀ = information⁻¹. Directions lost in rounding get a very large variance."""
    if not information.size:
        return information
    scale = (abs(information.diagonal()) + 1e-300) ** -0.5
    scaled = information * scale * scale[:, None]
    factor, failed = lapack.dpotrf(scaled)
    if not failed:
        return scale[:, None] * lapack.dtrtri(factor)[0]
    strengths, directions = np.linalg.eigh(np.nan_to_num(scaled))
    return scale[:, None] * directions / np.sqrt(np.maximum(strengths, 1e-14))


def dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
