"""A model's events per bin as lines and areas: smooth through the bins' centres, or in steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from polon._arrays import Floats, Indices
from polon.report.plots import canvas
from polon.report.plots.shown import ShownBins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points along a smooth curve: about one for each pixel, and never fewer than a few for each bin.
_POINTS, _LEAST_POINTS_PER_BIN = 800, 4
# A logarithm needs a floor under empty bins. This share of the top is far below any axis.
_FLOOR = 1e-30


@dataclass(frozen=True)
class Curves:
    """Draws on the ``shown`` bins. ``line`` and ``area`` take the heights that ``of`` gives."""

    shown: ShownBins
    log_x: bool
    smooth: bool

    @cached_property
    def centres(self) -> Floats:
        low, high = self.shown.edges[:-1], self.shown.edges[1:]
        return np.sqrt(low * high) if self.log_x else (low + high) / 2

    @cached_property
    def x(self) -> Floats:
        """Where the heights lie. A smooth curve's places include the centres."""
        if not self.smooth:
            return self.centres
        nodes = np.r_[self.shown.edges[0], self.centres, self.shown.edges[-1]]
        steps = max(_POINTS // len(nodes), _LEAST_POINTS_PER_BIN)
        between = np.linspace(nodes[:-1], nodes[1:], steps, endpoint=False, axis=1)
        return np.append(between, nodes[-1])

    def of(self, events: Floats) -> Floats:
        heights = events / self.shown.divisor
        if not self.smooth:
            return heights
        along = np.log if self.log_x else np.asarray
        return interpolated(along(self.centres), heights, along(self.x))

    def line(self, ax: "Axes", heights: Floats, **style: Any) -> Any:
        style = {"linewidth": 1.6 * canvas.scale()} | style
        if self.smooth:
            return ax.plot(self.x, heights, scalex=False, **style)[0]
        # Not mplhep.histplot, which makes pyplot choose and load a GUI backend.
        return ax.stairs(heights, self.shown.edges, baseline=None, **style)

    def area(self, ax: "Axes", low: Floats, high: Floats, **style: Any) -> Any:
        """It reaches only as far as its two sides differ."""
        (apart,) = np.nonzero(low != high)
        start, stop = (apart[0], apart[-1] + 1) if len(apart) else (0, len(low))
        low, high = low[start:stop], high[start:stop]
        if self.smooth:
            return ax.fill_between(self.x[start:stop], low, high, **style)
        return ax.stairs(high, self.shown.edges[start : stop + 1], baseline=low, fill=True, **style)


def interpolated(nodes: Floats, heights: Floats, x: Floats) -> Floats:
    """A curve through the heights, which follows peaks and slopes but does not ring at a cliff.

    Heights of one sign are joined in their logarithm, so a Gaussian or an exponential is exact.
    """
    size = abs(heights).max()
    if len(nodes) < 3 or not size:
        return np.interp(x, nodes, heights)
    if heights.min() < 0 < heights.max():
        return _parabolas(nodes, heights, x)
    shares = np.maximum(abs(heights) / size, _FLOOR)
    curve = np.exp(_parabolas(nodes, np.log(shares), x))
    # A bin that lies between two others holds no more than both together.
    left = _interval_of(nodes, x)
    is_between = (x > nodes[0]) & (x < nodes[-1])
    curve = np.where(is_between, np.minimum(curve, shares[left] + shares[left + 1]), curve)
    return np.sign(heights.sum()) * size * np.where(curve > 2 * _FLOOR, curve, 0.0)


def _parabolas(nodes: Floats, values: Floats, x: Floats) -> Floats:
    """Each piece bends by the harmonic mean of the bends at its ends, or not if their signs differ.

    The milder end thus prevails (Amat, Donat, Liandrat and Trillo, Found. Comput. Math. 6 (2006)
    193). Beyond the outer nodes the curve runs on straight, at the milder of the last two slopes.
    """
    slopes = np.diff(values) / np.diff(nodes)
    bends = np.diff(slopes) / (nodes[2:] - nodes[:-2])
    # An outer node has no bend of its own, and takes that of the next node but one.
    bends = np.r_[bends[:2][-1], bends, bends[-2:][0]]
    product, total = bends[:-1] * bends[1:], bends[:-1] + bends[1:]
    bend = np.divide(2 * product, total, out=np.zeros_like(total), where=product > 0)
    inside = x.clip(nodes[0], nodes[-1])
    left = _interval_of(nodes, x)
    slope = slopes[left] + bend[left] * (inside - nodes[left + 1])
    first, last = (min(pair, key=abs) for pair in (slopes[:2], slopes[-2:]))
    beyond = np.where(x < inside, first, last) * (x - inside)
    return values[left] + slope * (inside - nodes[left]) + beyond


def _interval_of(nodes: Floats, x: Floats) -> Indices:
    return np.searchsorted(nodes[1:-1], x, side="right")
