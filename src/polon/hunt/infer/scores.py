"""A quick Z for many templates at once, from one fit without them."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from polon._arrays import Flags, Floats, Indices
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Term
from polon.hunt.model.parameters import Values

Templates = list[sparse.csr_array]
"""For each channel, a row of counts for one event of each hypothesis."""

# Templates are tabulated this many at a time, first on cells of this many bins to see where they
# lie. Both only set the speed.
_ROWS, _COARSE = 64, 32
# Long tables are worked on in pieces of about this many numbers, which stay in the cache.
_PIECE = 2**16
# Bins with less than this share of a template's highest cannot move its Z, and are left out.
_FAINT = 1e-5
# The Z at which the test is exact: near that of the excesses which set a global p-value.
_AIM = 3.0
# For one bin, the weights ℓ and the logarithm of D / variance − ½ that each gives. The table is
# read backwards to find the single bin that is most like a template.
_STRENGTHS = np.geomspace(1e-6, 200.0, 400)
_SKEWS = np.log((np.expm1(_STRENGTHS) - _STRENGTHS) / _STRENGTHS**2 - 0.5 + 1e-9)


def tabulate(
    channel: Channel, rows: int, table: Callable[[Floats, slice], Floats]
) -> sparse.csr_array:
    """``table(edges, some_rows)`` as a sparse matrix, evaluated only where it is not zero."""
    size, parts = len(channel.used), []
    for chosen, low, high in _reached(channel, rows, table):
        block = np.broadcast_to(
            table(channel.edges[low : high + 1], chosen), (chosen.stop - chosen.start, high - low)
        )
        height = abs(block)
        kept = (height > _FAINT * height.max(axis=1, keepdims=True)) & channel.used[low:high]
        bins = np.broadcast_to(np.arange(low, high, dtype=np.int32), kept.shape)
        parts.append((block[kept], bins[kept], kept.sum(axis=1)))
    data, bins, lengths = map(np.concatenate, zip(*parts, strict=True))
    ends = np.zeros(rows + 1, dtype=np.int32 if len(data) < 2**31 else np.int64)
    ends[1:] = lengths.cumsum()
    return sparse.csr_array((data, bins, ends), shape=(rows, size))


def _reached(
    channel: Channel, rows: int, table: Callable[[Floats, slice], Floats]
) -> Iterator[tuple[slice, int, int]]:
    """Groups of neighbouring rows, each with the range of bins in which they are not faint."""
    size = len(channel.used)
    if size <= 8 * _COARSE:
        yield from ((chosen, 0, size) for chosen in _slices(0, rows, 8 * _ROWS))
        return
    for group in _slices(0, rows, _ROWS):
        low, high = 0, size
        # On a very long axis, a far coarser table first shows where to look.
        for stride in (_COARSE**2, _COARSE) if size > 4 * _COARSE**2 else (_COARSE,):
            ends = np.append(np.arange(low, high, stride), high)
            coarse = abs(table(channel.edges[ends], group))
            reached = np.broadcast_to(
                coarse >= 3 * _FAINT / stride * coarse.max(axis=1, keepdims=True),
                (group.stop - group.start, len(ends) - 1),
            )
            low, high = _extent(ends, reached)
        step = _PIECE // (_COARSE * int(reached.any(axis=0).sum()) + 1) + 1
        for chosen in _slices(group.start, group.stop, step):
            own = reached[chosen.start - group.start : chosen.stop - group.start]
            yield chosen, *_extent(ends, own)


def _extent(ends: Indices, reached: Flags) -> tuple[int, int]:
    cells = np.flatnonzero(reached.any(axis=0))
    return int(ends[cells[0]]), int(ends[cells[-1] + 1])


def _slices(start: int, stop: int, step: int) -> Iterator[slice]:
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))


def templates_of(channels: Sequence[Channel], terms: Sequence[Term], values: Values) -> Templates:
    """A component's counts for one event, at each row of ``values``."""

    def table(term: Term, edges: Floats, chosen: slice) -> Floats:
        some = Values(values.index, values.x[chosen], values.rows[chosen])
        return term.gain(some) * term.fractions(edges, some)

    found, rows = {}, len(values.x)
    for term in terms:
        channel = channels[term.channel]
        events = found[term.channel] = tabulate(channel, rows, partial(table, term))
        events.data /= channel.counts.scale[events.indices]
    return [
        found[number] if number in found else sparse.csr_array((rows, len(channel.used)))
        for number, channel in enumerate(channels)
    ]


class _Piece(NamedTuple):
    """Some ``rows`` of one channel's templates, none of them empty, in flat arrays.

    ``expected`` holds μ for all bins of the channel, and is None where counts are Gaussian.
    """

    rows: Indices
    starts: Indices
    lengths: Indices
    bins: Indices
    signal: Floats
    whitened: Floats
    expected: Floats | None

    @classmethod
    def all_of(
        cls, fit: Fitted, number: int, templates: sparse.csr_array, whitened: sparse.csr_array
    ) -> Iterator["_Piece"]:
        expected = None if fit.model.channels[number].counts.gaussian else fit.total(number)
        ends, count = templates.indptr, templates.shape[0]
        lengths = ends[1:] - ends[:-1]
        (filled,) = lengths.nonzero()
        for part in _slices(0, len(filled), _PIECE * count // (templates.nnz + 1) + 1):
            rows = filled[part]
            own = slice(ends[rows[0]], ends[rows[-1] + 1])
            arrays = templates.indices[own], templates.data[own], whitened.data[own]
            yield cls(rows, ends[rows] - own.start, lengths[rows], *arrays, expected)

    def information(self) -> Floats:
        """Σ s² / μ."""
        variance = 1.0 if self.expected is None else self.expected.take(self.bins)
        return np.add.reduceat(self.signal / variance * self.signal, self.starts)

    def weighed(self, yields: Floats) -> list[Floats]:
        """Σ α s ℓ, D and Σ μ ℓ² at these yields α. It leaves ℓ √μ in ``whitened``."""
        events = yields.repeat(self.lengths) * self.signal
        if self.expected is None:
            self.whitened[:] = events
            square = np.add.reduceat(events * events, self.starts)
            return [square, square / 2, square]
        variance = self.expected.take(self.bins)
        # Only a signed template can take events away.
        rise = np.maximum(events / variance, -0.9)
        weight = np.log1p(rise)
        np.multiply(weight, np.sqrt(variance), out=self.whitened)
        terms = variance * rise * weight, variance * (rise - weight), np.square(self.whitened)
        return [np.add.reduceat(each, self.starts) for each in terms]


class ScoreTest:
    """Each template's likelihood ratio, through the counting experiment that is most like it.

    With ℓ = log(1 + α s / μ) in each bin, the log-likelihood ratio of α events is exactly
    Σ ℓ (t − μ) − D, where D = Σ (α s − μ ℓ). It is linear in the counts t. α is the yield of a
    3σ excess. A single bin with ``events`` in it and the same D and variance has the same ratio,
    and its Z is taken for the template's. At high counts this is the score test.

    ``retained`` is the share of the information on each yield that is left when the background
    and all other parameters are fitted again.
    """

    def __init__(self, fit: Fitted, templates: Templates) -> None:
        self.fit, self._templates, rows = fit, templates, templates[0].shape[0]
        self.whitened = [
            sparse.csr_array((np.empty(each.nnz), each.indices, each.indptr), shape=each.shape)
            for each in templates
        ]
        pieces = [
            piece
            for number, pair in enumerate(zip(templates, self.whitened, strict=True))
            for piece in _Piece.all_of(fit, number, *pair)
        ]

        def weighed(yields: Floats) -> Floats:
            sums = np.full((3, rows), 1e-300)
            for piece in pieces:
                sums[:, piece.rows] += piece.weighed(yields[piece.rows])
            return sums

        information = np.full(rows, 1e-300)
        for piece in pieces:
            information[piece.rows] += piece.information()
        self._yield = _AIM / np.sqrt(information)
        slope, gap, self._variance = weighed(self._yield)
        # Newton's method on log α, until the expected Z of each template is near the aim.
        for _ in range(4):
            aimed = np.maximum(slope - gap, slope / 1e3)
            miss = np.log(_AIM**2 / 2 / aimed)
            if abs(miss).max() < 0.3:
                break
            self._yield = self._yield * np.exp(np.clip(miss * aimed / slope, -30, 30))
            slope, gap, self._variance = weighed(self._yield)
        self._slope = slope
        skew = np.log(np.maximum(gap / self._variance - 0.5, 0.0) + 1e-9)
        self.events = self._variance / np.exp(2 * np.interp(skew, _SKEWS, np.log(_STRENGTHS)))
        self._project()

    def on(self, fit: Fitted) -> "ScoreTest":
        """The same test on a fit with the same curves, but another prior."""
        if fit is self.fit:
            return self
        test = copy(self)
        test.fit = fit
        for name in ("error", "standard"):
            vars(test).pop(name, None)
        test._project()
        return test

    def _project(self) -> None:
        self.coupling = self._coupled(self.whitened)
        """How much of each template every independent variation of the fit takes up."""
        lost = np.vecdot(self.coupling, self.coupling) / self._variance
        self.retained = np.maximum(1 - lost, 1e-12)
        self.spread = np.sqrt(self._variance * self.retained)

    def _coupled(self, whitened: Templates) -> Floats:
        model, root = self.fit.model, self.fit.root
        found = np.zeros((whitened[0].shape[0], model.size))
        for channel, latent, linear, each in zip(
            model.channels, model.latent, self.fit.linearised, whitened, strict=True
        ):
            process = each @ (channel.features * linear.by_process[:, None])
            # On a long spectrum this is sparse: a template meets only the peaks that are near.
            others, variations = each @ linear.by_parameters.T, root[linear.columns]
            for rows in _slices(0, len(found), _PIECE // (model.size + 1) + 1):
                found[rows] += process[rows] @ root[latent] + others[rows] @ variations
        return found

    @cached_property
    def error(self) -> Floats:
        """Each yield's error without a signal. It is at least the yield that gives one count."""
        counts = np.full(len(self.spread), 1e-300)
        for each in self._templates:
            (rows,) = (each.indptr[1:] > each.indptr[:-1]).nonzero()
            counts[rows] += np.add.reduceat(abs(each.data), each.indptr[rows])
        return np.maximum(self._yield * (self.spread / self._slope) / self.retained, 1 / counts)

    @cached_property
    def standard(self) -> Floats:
        """The data's score, less what the fit would take up, in units of its spread."""
        pairs = zip(self.whitened, self.fit.linearised, strict=True)
        score = sum(each @ linear.residual for each, linear in pairs)
        return (
            score - self.coupling @ ((self.fit.gradient - self.fit.strain) @ self.fit.root)
        ) / self.spread

    @property
    def z(self) -> Floats:
        return counting_z(self.standard, self.events)


def counting_z(standard: Floats, events: Floats) -> Floats:
    """The Z of a count that lies ``standard`` × √events above its expected ``events``."""
    gain = np.maximum(standard / np.sqrt(events), -1 + 1e-6)
    exact = 2 * events * ((1 + gain) * np.log1p(gain) - gain)
    # The series keeps the precision where the two terms would cancel.
    small = np.minimum(gain, 0.03)
    series = standard**2 * (1 + small * (small / 6 - 1 / 3))
    return np.copysign(np.sqrt(np.where(abs(gain) < 0.03, series, exact)), standard)


def strongest(strength: Floats, places: Floats, reach: Floats, least: float) -> list[int]:
    """The rows above ``least``, strongest first, that are within no stronger one's reach."""
    rows: Indices = np.flatnonzero(strength > least)
    rows, chosen = rows[np.argsort(-strength[rows], kind="stable")], []
    while len(rows):
        chosen.append(first := int(rows[0]))
        rows = rows[abs(places[rows] - places[first]) > np.maximum(reach[rows], reach[first])]
    return chosen
