"""How a figure shows the bins: on which axes, and merged if there are too many."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon.hunt.results import BinnedModel
from polon.hunt.results.grouped import GroupedBins, grouped

_STEEP, _TALL = 50.0, 200.0
_WIDE = 5.0
# In widths: a peak's flanks are shown as finely as its top, so that it stands out from them.
_FLANKS = 4.0
_STEPS = np.outer(10 ** np.arange(9), [1, 2, 4, 5]).ravel()


@dataclass(frozen=True)
class ShownBins(GroupedBins):
    """Dividing the events by ``divisor`` gives events per ``per`` of the axis.

    ``per`` is None for bins of unequal width, which are drawn as densities.
    """

    per: float | None
    merged: bool

    @property
    def divisor(self) -> Floats:
        return np.diff(self.edges) / (self.per or 1.0)


def is_steep(bins: BinnedModel, inside: Flags) -> bool:
    """Whether a linear axis would hide most of the background, under its own top or a peak."""
    if bins.gaussian_variances is not None:
        return False
    used = inside & ~bins.masked & ~bins.blinded
    used = used if used.any() else inside
    background, total = np.array([bins.background.events, bins.total])[:, used]
    widths = bins.spectrum.widths[used]
    # A percentile, so that a short turn-on does not make a flat spectrum logarithmic.
    low = np.percentile(background / widths, 15)
    return bool((background / widths).max() > _STEEP * low or (total / widths).max() > _TALL * low)


def is_wide(low: float, high: float) -> bool:
    return low > 0 and _WIDE * low < high < 1e4 * low


def shown_bins(
    bins: BinnedModel,
    inside: Flags,
    peaks: Sequence[tuple[float, float]],
    *,
    max_bins: int,
    log_x: bool,
) -> ShownBins:
    """No merged bin is wider than a peak under it. ``peaks`` holds their masses and widths."""
    first, last = np.flatnonzero(inside)[[0, -1]]
    edges = bins.spectrum.edges[first : last + 2]
    widths = np.diff(edges)
    starts, per = np.arange(len(widths)), float(widths.mean())
    even = bool(np.ptp(widths) <= 1e-3 * per)
    if len(widths) > max_bins:
        peaks = [(m, w) for m, w in peaks if edges[0] - w < m < edges[-1] + w and w > 0]
        if even := even and not log_x:
            step = _step(len(widths), max_bins, [width / per for _, width in peaks])
            # A sliver at the end joins its neighbour.
            starts, per = np.arange(0, max(len(widths) - (step - 1) // 2, 1), step), per * step
        else:
            spaced = np.geomspace if log_x else np.linspace
            aims = spaced(edges[0], edges[-1], max(max_bins // 2, 1) + 1)[1:-1]
            starts = np.union1d([0], np.searchsorted(edges[:-2], aims))
        groups = len(starts)
        for mass, width in sorted(peaks, key=lambda peak: -peak[1]):
            starts = _resolving(edges, starts, mass, width)
        if len(starts) > groups:  # per merged bin, a narrow peak would seem many times too high
            per = float(widths.mean())
        region = (bins.masked + 2 * bins.blinded)[first : last + 1]
        starts = np.union1d(starts, np.flatnonzero(np.diff(region)) + 1)
    sums = grouped(bins, np.append(first + starts, last + 1))
    return ShownBins(**vars(sums), per=per if even else None, merged=len(starts) < len(widths))


def _step(size: int, max_bins: int, widths: Sequence[float]) -> int:
    """How many bins to merge.

    Aiming at half of ``max_bins`` keeps the points apart. Up to twice as many are shown if a narrow
    peak needs them.
    """
    usual = _STEPS[_STEPS * max(max_bins // 2, 1) >= size][0]
    fine = _STEPS[min([usual, *widths]) >= _STEPS].max(initial=1)
    return int(fine if size <= 2 * max_bins * fine else usual)


def _resolving(edges: Floats, starts: Indices, mass: float, width: float) -> Indices:
    """The first bin of each group, with the groups around a peak split if they are too wide."""
    bounds = np.append(starts, len(edges) - 1)
    low, high = edges[bounds[:-1]], edges[bounds[1:]]
    near = (high > mass - _FLANKS * width) & (low < mass + _FLANKS * width)
    wide = np.flatnonzero(near & (high - low > 1.001 * width))
    if not len(wide):
        return starts
    begin, end = bounds[wide[0]], bounds[wide[-1] + 1]
    step = max(int(width / np.diff(edges[begin : end + 1]).max()), 1)
    finer = np.arange(begin, end, step)
    finer = finer[abs(edges[finer] - mass) < (_FLANKS + 1) * width + np.diff(edges)[finer]]
    return np.union1d(starts, finer)
