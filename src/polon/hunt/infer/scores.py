"""A quick Z for many templates at once, from one fit without them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from polon._arrays import Flags, Floats, Indices
from polon.hunt.infer.fitted import Fitted, dense
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Term
from polon.hunt.model.parameters import Values

Templates = list[sparse.csr_array]
"""For each channel, a row of counts for one event of each hypothesis."""

_ROWS, _COARSE = 64, 32
# Bins with less than this share of a template's highest are left out.
_FAINT = 1e-5
# The Z at which the test is exact: near that of the excesses which set a global p-value.
_AIM = 3.0
_STRENGTHS = np.geomspace(1e-6, 200.0, 400)
_SKEWS = np.log((np.expm1(_STRENGTHS) - _STRENGTHS) / _STRENGTHS**2 - 0.5 + 1e-9)


def tabulate(
    channel: Channel, rows: int, table: Callable[[Floats, slice], Floats]
) -> sparse.csr_array:
    """``table(edges, some_rows)`` as a sparse matrix, evaluated only where it is not zero."""
    size, parts = len(channel.used), []
    ends = np.append(np.arange(0, size, _COARSE), size)
    step = _ROWS if size > 8 * _COARSE else 8 * _ROWS
    for chosen in (slice(first, min(first + step, rows)) for first in range(0, rows, step)):
        low, high = 0, size
        if size > 8 * _COARSE:
            coarse = abs(table(channel.edges[ends], chosen))
            reached = (coarse >= _FAINT / 10 * coarse.max(axis=1, keepdims=True)).any(axis=0)
            low, high = ends[np.flatnonzero(reached)[[0, -1]] + [0, 1]]
        block = np.broadcast_to(
            table(channel.edges[low : high + 1], chosen), (chosen.stop - chosen.start, high - low)
        )
        kept = (abs(block) > _FAINT * abs(block).max(axis=1, keepdims=True)) & channel.used[
            low:high
        ]
        parts.append((block[kept], np.nonzero(kept)[1] + low, kept.sum(axis=1)))
    data, bins, lengths = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((data, bins, np.append(0, np.cumsum(lengths))), shape=(rows, size))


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


class ScoreTest:
    """Each template's likelihood ratio, through the counting experiment that is most like it.

    With ℓ = log(1 + α s / μ) in each bin, the log-likelihood ratio of α events is exactly
    Σ ℓ (t − μ) − D, where D = Σ (α s − μ ℓ). It is linear in the counts t. α is the yield of a
    3σ excess. A single bin with ``events`` in it and the same D and variance has the same ratio,
    and its Z is taken for the template's. At high counts this is the score test.

    ``retained`` is the share of the information on each yield that all else leaves, once refitted.
    """

    def __init__(self, fit: Fitted, templates: Templates) -> None:
        self.fit, rows, channels = fit, templates[0].shape[0], fit.model.channels
        row = np.concatenate(
            [np.repeat(np.arange(rows), np.diff(each.indptr)) for each in templates]
        )
        variance = np.concatenate(
            [
                np.ones(each.nnz) if channel.counts.gaussian else fit.total(number)[each.indices]
                for number, (channel, each) in enumerate(zip(channels, templates, strict=True))
            ]
        )
        ratio = np.concatenate([each.data for each in templates]) / variance
        normal = np.repeat([c.counts.gaussian for c in channels], [each.nnz for each in templates])

        def total(terms: Floats) -> Floats:
            return np.bincount(row, variance * terms, rows) + 1e-300

        self._yield = _AIM / np.sqrt(total(ratio**2))
        for _ in range(4):
            weight, gap = _weights(self._yield[row] * ratio, normal)
            slope = total((weight + gap * ~normal) * weight)
            aimed = np.maximum(slope - total(gap), slope / 1e3)
            miss = np.log(_AIM**2 / 2 / aimed)
            if abs(miss).max() < 0.3:
                break
            self._yield = self._yield * np.exp(np.clip(miss * aimed / slope, -30, 30))
        else:
            weight, gap = _weights(self._yield[row] * ratio, normal)
        self._variance = total(weight**2)
        skew = np.log(np.maximum(total(gap) / self._variance - 0.5, 0.0) + 1e-9)
        self.events = self._variance / np.exp(2 * np.interp(skew, _SKEWS, np.log(_STRENGTHS)))
        parts = np.split(weight * np.sqrt(variance), np.cumsum([t.nnz for t in templates])[:-1])
        self.whitened = [
            sparse.csr_array((part, each.indices, each.indptr), shape=each.shape)
            for part, each in zip(parts, templates, strict=True)
        ]
        self.coupling = self._coupled(self.whitened) @ fit.root
        """How much of each template every independent variation of the fit takes up."""
        lost = np.vecdot(self.coupling, self.coupling) / self._variance
        self.retained = np.maximum(1 - lost, 1e-12)
        self.spread = np.sqrt(self._variance * self.retained)

    def _coupled(self, whitened: Templates) -> Floats:
        model = self.fit.model
        found = np.zeros((whitened[0].shape[0], model.size))
        for channel, latent, linear, each in zip(
            model.channels, model.latent, self.fit.linearised, whitened, strict=True
        ):
            found[:, latent] = each @ (channel.features * linear.by_process[:, None])
            found[:, linear.columns] += dense(each @ linear.by_parameters.T)
        return found

    @property
    def error(self) -> Floats:
        """Roughly that of each yield."""
        return self._yield / self.spread

    @property
    def standard(self) -> Floats:
        """The data's score, in units of its spread. The fit must be at its maximum."""
        pairs = zip(self.whitened, self.fit.linearised, strict=True)
        return sum(each @ linear.residual for each, linear in pairs) / self.spread

    @property
    def z(self) -> Floats:
        return counting_z(self.standard, self.events)


def counting_z(standard: Floats, events: Floats) -> Floats:
    """The Z of a count that lies ``standard`` × √events above its expected ``events``."""
    gain = np.maximum(standard / np.sqrt(events), -1 + 1e-6)
    # The series keeps the precision where the two terms would cancel.
    exact = 2 * events * ((1 + gain) * np.log1p(gain) - gain)
    return np.sign(standard) * np.sqrt(
        np.where(abs(gain) < 0.03, standard**2 * (1 - gain / 3 + gain**2 / 6), exact)
    )


def _weights(rise: Floats, normal: Flags) -> tuple[Floats, Floats]:
    """ℓ and each bin's part of D / μ. Only a signed template can make ``rise`` negative."""
    bounded = np.maximum(rise, -0.9)
    weight = np.where(normal, rise, np.log1p(bounded))
    return weight, np.where(normal, rise**2 / 2, bounded - weight)


def strongest(strength: Floats, places: Floats, reach: Floats, least: float) -> list[int]:
    """The rows above ``least``, strongest first, that are within no stronger one's reach."""
    rows: Indices = np.flatnonzero(strength > least)
    rows, chosen = rows[np.argsort(-strength[rows], kind="stable")], []
    while len(rows):
        chosen.append(first := int(rows[0]))
        rows = rows[abs(places[rows] - places[first]) > np.maximum(reach[rows], reach[first])]
    return chosen
