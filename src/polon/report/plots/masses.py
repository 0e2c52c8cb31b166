"""What the figures of a scan share: the mass axis, and values along it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from polon._arrays import Flags, Floats
from polon.hunt.results import ExpectedPoint, ScanPoint, ScanResult
from polon.hunt.results.parts import bins_of
from polon.report.plots import canvas
from polon.report.plots.canvas import literal
from polon.report.plots.shown import is_steep, is_wide
from polon.report.rounding import number, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Points = Sequence[ScanPoint | ExpectedPoint]


def marker(points: Points) -> str:
    return "o" if len(points) < 15 else ""


def line_style(points: Points, colour: Any) -> dict[str, Any]:
    """A curve through thousands of masses is thinner, or it would fill the frame."""
    width = float(np.interp(len(points), [500, 3000], [1.5, 0.5])) * canvas.scale()
    return {"color": colour, "linewidth": width, "marker": marker(points)}


def mass_axis(ax: "Axes", result: ScanResult, expected: Points = ()) -> dict[str, Any]:
    """Set and label the axis, and mark the hidden regions and the structure on it.

    The axis spans the scan's points, and the ``expected`` ones if the figure draws any.
    """
    bins = result.bins
    masses = [point.mass for point in (*result.points, *expected)]
    low, high = min(masses), max(masses)
    if marker(result.points) or low == high:
        width = result.points[0].width
        low, high = low - width, high + width
    log = is_wide(low, high) and is_steep(bins, bins.spectrum.bins_in(low, high))
    canvas.set_x_axis(ax, low, high, log=log and _is_central_in_log(np.median(masses), low, high))
    canvas.label_x_axis(ax, canvas.axis_title(bins.spectrum))
    hidden = _hidden(result)
    marks = canvas.shade_hidden(ax, bins.spectrum.edges, hidden, hidden & bins.blinded)
    return marks | canvas.mark_structure(ax, result.background.structure)


def _is_central_in_log(mass: float, low: float, high: float) -> bool:
    """Whether a logarithmic axis puts this mass nearer to its middle than a linear one does."""
    in_log, linear = np.log(mass / low) / np.log(high / low), (mass - low) / (high - low)
    return bool(abs(in_log - 0.5) <= abs(linear - 0.5))


def by_mass(
    result: ScanResult, points: Points, values: list[Any], *, through_blinded: bool = False
) -> Floats:
    """The points' values in order of mass, with a NaN to break the line at each hidden region.

    With ``through_blinded`` the line breaks only at masked regions that hold none of the points.
    """
    masses = np.array([point.mass for point in points])
    order, spectrum, breaks = masses.argsort(), result.bins.spectrum, _hidden(result)
    if through_blinded:
        breaks = breaks & ~result.bins.blinded
        for start, stop in canvas.runs(breaks):
            is_inside = (masses > spectrum.edges[start]) & (masses < spectrum.edges[stop])
            breaks[start:stop] = not is_inside.any()
    breaks_below = np.searchsorted(spectrum.centres[breaks], masses[order])
    gaps = np.flatnonzero(np.diff(breaks_below)) + 1
    return np.insert(np.array(values, dtype=float)[order], gaps, np.nan, axis=0)


def cell_edges(points: Points) -> Floats:
    """The edges of one cell for each mass, which reaches halfway to the neighbouring masses."""
    masses = np.sort([point.mass for point in points])
    if len(masses) == 1:
        return masses + points[0].width * np.array([-0.2, 0.2])
    middles = (masses[:-1] + masses[1:]) / 2
    return np.r_[2 * masses[0] - middles[0], middles, 2 * masses[-1] - middles[-1]]


def width_label(result: ScanResult, row: int) -> str:
    return f"Width {with_unit(number(result.widths[row]), literal(result.bins.spectrum.unit))}"


def _hidden(result: ScanResult) -> Flags:
    """The first category's bins that no category has fitted."""
    centres, hidden = result.bins.spectrum.centres, []
    for bins in bins_of(result).values():
        flags = np.r_[True, bins.masked | bins.blinded, True]
        hidden.append(flags[np.searchsorted(bins.spectrum.edges, centres)])
    return np.all(hidden, axis=0)
