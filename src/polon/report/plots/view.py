"""Which bins the figure of a spectrum shows, on which axes, and how it draws the model."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polon._arrays import Floats
from polon._checks import interval, one_of, switch, whole_number
from polon._errors import InputError
from polon.hunt.results import BinnedModel, Interval
from polon.hunt.results.parts import own_curves
from polon.report.plots.curves import Curves
from polon.report.plots.shown import ShownBins, is_steep, is_wide, shown_bins

MAX_BINS = 200
# In bins. A narrower peak fills one or two, which do not tell where in them it lies.
_NARROWEST_SMOOTH = 0.4


@dataclass(frozen=True)
class View:
    """``log`` is for the count axis. ``band`` is "background", "counts" or "none"."""

    bins: BinnedModel
    curves: Curves
    log: bool
    band: str

    @property
    def shown(self) -> ShownBins:
        return self.curves.shown

    @cached_property
    def background(self) -> Floats:
        return self.curves.of(self.shown.background)

    @cached_property
    def components(self) -> dict[str, Floats]:
        return {name: self.curves.of(events) for name, events in self.shown.components.items()}

    def fluctuations(self, labels: Container[str]) -> list[Floats]:
        """The components in view that have no label, since they may be no more than chance."""
        return [self.components[name] for name in self.in_view if name not in labels]

    @cached_property
    def in_view(self) -> list[str]:
        """The components that reach into the range, unless the signal is the only one."""
        return [
            name
            for name, events in own_curves(self.bins).items()
            if abs(self.shown.components[name]).max() > 1e-3 * abs(events).max()
        ]

    @cached_property
    def peaks(self) -> Floats:
        """All that lies on the background. A result of the first release has no components."""
        if not self.components:
            return self.curves.of(self.shown.total - self.shown.background)
        return np.sum(list(self.components.values()), axis=0)


def view_of(
    bins: BinnedModel,
    peaks: Sequence[tuple[float, float]],
    *,
    range: Interval | None = None,
    log: bool | None = None,
    max_bins: int = MAX_BINS,
    smooth: bool | None = None,
    band: str = "background",
) -> View:
    """``peaks`` holds masses and widths. The other arguments are those of ``plot.fit``."""
    spectrum = bins.spectrum
    inside = np.ones(len(spectrum.counts), dtype=bool)
    if range is not None:
        inside = spectrum.bins_in(*interval(range, "range"))
    if not inside.any():
        raise InputError(f"The range to draw lies outside the axis, {spectrum.span}.")
    steep = is_steep(bins, inside)
    log = steep if log is None else switch(log, "log")
    log_x = (
        log and steep and is_wide(spectrum.edges[:-1][inside][0], spectrum.edges[1:][inside][-1])
    )
    max_bins = whole_number(max_bins, "max_bins", 1, 10**9)
    shown = shown_bins(bins, inside, peaks, max_bins=max_bins, log_x=log_x)
    smooth = _resolves(shown.edges, peaks) if smooth is None else switch(smooth, "smooth")
    band = one_of(band, "band", "background", "counts", "none")
    return View(bins, Curves(shown, log_x, smooth), log, band)


def _resolves(edges: Floats, peaks: Sequence[tuple[float, float]]) -> bool:
    bin_widths = np.diff(edges)
    return all(
        width >= _NARROWEST_SMOOTH * bin_widths[np.searchsorted(edges, mass) - 1]
        for mass, width in peaks
        if edges[0] < mass < edges[-1]
    )
