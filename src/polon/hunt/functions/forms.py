"""The three forms that the standard functions take, each averaged over its bins."""

from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.optimize import nnls

from polon._arrays import Floats
from polon.gp.likelihood import bounded_exp
from polon.hunt.model.channel import Channel
from polon.hunt.model.function import Function
from polon.hunt.model.parameters import Parameter

# Four nodes give a bin's mean to 10⁻⁵, even if the density falls by e³ across it.
_NODES, _WEIGHTS = leggauss(4)
NODE_WEIGHTS = _WEIGHTS / 2
# An exponent's slope is per half of the range. As CMS's bound of 1 / GeV in 100 to 180 GeV, this
# keeps a term from fitting the first bin alone.
_STEEPEST = 40.0
_TRIAL_SLOPES = 200


def nodes_of(channel: Channel) -> Floats:
    """The masses at which a density is evaluated, in a row for each bin."""
    return channel.centres[:, None] + channel.widths[:, None] / 2 * _NODES


def flat_counts(channel: Channel) -> Floats:
    """The counts of a flat spectrum with the used bins' events, so that parameters are near 1."""
    exposure = channel.widths / channel.counts.scale
    events = abs(channel.counts.values[channel.used]).sum() + 1
    return exposure * events / exposure[channel.used].sum()


def _least_squares(basis: Floats, target: Floats, weights: Floats) -> Floats:
    root = np.sqrt(weights)
    return np.linalg.lstsq(basis * root[:, None], target * root)[0].astype(float)


def _positive_least_squares(basis: Floats, target: Floats, weights: Floats) -> Floats:
    root = np.sqrt(weights)
    seen = basis * root[:, None]
    lengths = np.linalg.norm(seen, axis=0) + 1e-300
    return nnls(seen / lengths, target * root, maxiter=100 * len(lengths))[0] / lengths


def _fit_of_logs(basis: Floats, flat: Floats, target: Floats, weights: Floats) -> Floats:
    """The coefficients c with target ≈ flat × exp(basis · c)."""
    target = np.maximum(target, 1e-30)
    return _least_squares(basis, np.log(target / flat), weights * target**2)


class Series(Function):
    """Σ cₖ Bₖ(m), with ``basis`` holding Bₖ at the nodes. Only a subtracted spectrum has cₖ < 0."""

    has_several_maxima = False

    def __init__(self, name: str, channel: Channel, basis: Floats) -> None:
        gaussian = channel.counts.gaussian
        means = NODE_WEIGHTS @ basis
        self._table = (means / abs(means).mean(axis=0)).T * flat_counts(channel)
        parameters = [
            Parameter(f"{name}.c{k}", 1 / len(self._table), 10.0, -np.inf if gaussian else 0.0)
            for k in range(len(self._table))
        ]
        super().__init__(name, channel.edges, parameters, gaussian=gaussian)

    def counts(self, x: Floats, bins: slice) -> tuple[Floats, Floats]:
        table = self._table[:, bins]
        return x @ table, np.broadcast_to(table, (len(x), *table.shape))

    def starts(self, target: Floats, weights: Floats) -> Floats:
        if self.gaussian:
            return _least_squares(self._table.T, target, weights)[None]
        found = _positive_least_squares(self._table.T, target, weights)
        # A coefficient of zero could leave a bin that has events with no background.
        return found[None] + 1e-6 * found.max()


class ExponentialOfSeries(Function):
    """exp(Σ cₖ Bₖ(m)).

    The basis is made orthonormal first. That spans the same functions, and keeps a fit accurate
    where the Bₖ are nearly alike, as the dijet function's are on a short range.
    """

    has_several_maxima = False

    def __init__(self, name: str, channel: Channel, basis: Floats) -> None:
        columns = basis.reshape(-1, basis.shape[-1])
        self._basis = np.linalg.qr(columns)[0].reshape(basis.shape) * np.sqrt(len(columns))
        self._flat = flat_counts(channel)
        parameters = [Parameter(f"{name}.c{k}", 0.0, 100.0) for k in range(basis.shape[-1])]
        super().__init__(name, channel.edges, parameters, gaussian=False)

    def counts(self, x: Floats, bins: slice) -> tuple[Floats, Floats]:
        basis = self._basis[bins]
        shares = bounded_exp(basis @ x.T) * (self._flat[bins, None] * NODE_WEIGHTS)[..., None]
        return shares.sum(axis=1).T, (shares.swapaxes(1, 2) @ basis).transpose(1, 2, 0)

    def starts(self, target: Floats, weights: Floats) -> Floats:
        return _fit_of_logs(NODE_WEIGHTS @ self._basis, self._flat, target, weights)[None]


class SumOfExponentials(Function):
    """Σ aₖ exp(bₖ u) with aₖ ≥ 0, where ``u`` runs from −1 to 1 at the nodes.

    With u linear in log m the terms are power laws. They fall, unless the spectrum itself rises.
    """

    def __init__(self, name: str, channel: Channel, u: Floats, terms: int) -> None:
        self._u, self._flat, self._terms = u, flat_counts(channel), terms
        line = np.column_stack([np.ones(len(u)), u @ NODE_WEIGHTS])
        seen = abs(channel.counts.values) + 0.5
        slope = _fit_of_logs(line, self._flat, seen, channel.used / seen)[1]
        self._bounds = min(2 * slope, 0.0) - _STEEPEST, max(2 * slope + 1, 0.0)
        parameters = [Parameter(f"{name}.a{k}", 1 / terms, 10.0, 0.0) for k in range(terms)]
        parameters += [Parameter(f"{name}.b{k}", 0.0, 10.0, *self._bounds) for k in range(terms)]
        super().__init__(name, channel.edges, parameters, gaussian=False)

    def _unit_terms(self, slopes: Floats, bins: slice) -> tuple[Floats, Floats]:
        """Each term's counts for aₖ = 1, and their derivatives by bₖ.

        A term is divided by about its mean over the range. Its events then hardly change with its
        slope, which straightens the valley that the fit has to follow.
        """
        u, b = self._u[bins], slopes[..., None]
        log_mean = np.sqrt(b**2 + 9)
        shares = np.exp(b[..., None] * u - (log_mean - 3)[..., None]) * self._flat[bins, None]
        counts = shares @ NODE_WEIGHTS
        return counts, (shares * u) @ NODE_WEIGHTS - counts * b / log_mean

    def counts(self, x: Floats, bins: slice) -> tuple[Floats, Floats]:
        sizes = x[:, : self._terms, None]
        unit, by_slope = self._unit_terms(x[:, self._terms :], bins)
        return (sizes * unit).sum(axis=1), np.concatenate([unit, sizes * by_slope], axis=1)

    def starts(self, target: Floats, weights: Floats) -> Floats:
        """Each way to merge the terms of the best sum of any length into as many as this one has.

        A sum of a few terms has several maxima. But on a fine grid of slopes only the sizes are
        unknown, and that problem is convex, so it finds the slopes that matter.
        """
        low, high = np.arcsinh(self._bounds)
        grid = np.sinh(np.linspace(low, high, _TRIAL_SLOPES))
        sizes = _positive_least_squares(self._unit_terms(grid, slice(None))[0].T, target, weights)
        filled = np.flatnonzero(sizes) if sizes.any() else np.array([len(grid) - 1])
        # A slope between two points of the grid shows as a term at each of them.
        gaps = np.flatnonzero(np.diff(filled) > 1) + 1
        found = []
        for cuts in combinations(gaps, min(self._terms - 1, len(gaps))):
            groups = np.split(filled, cuts)
            slopes = [np.average(grid[each], weights=sizes[each] + 1e-300) for each in groups]
            # The terms that are not needed start empty, where they could be of use later.
            spare = np.linspace(self._bounds[1], min(slopes) - 5, self._terms - len(slopes) + 1)[1:]
            empty = np.zeros(len(spare))
            found.append(np.r_[[sizes[each].sum() for each in groups], empty, slopes, spare])
        return np.array(found)
