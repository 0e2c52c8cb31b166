"""The last panel of a spectrum's figure: the pulls, or the per-bin Z."""

from typing import TYPE_CHECKING, Any

import numpy as np

from polon._arrays import Floats
from polon.hunt.results import BinScores
from polon.report.plots import canvas
from polon.report.plots.canvas import RED
from polon.report.plots.shown import ShownBins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARS = "#a9a9ae"


def draw_pulls(ax: "Axes", shown: ShownBins) -> dict[str, Any]:
    reach = abs(shown.pulls[shown.fitted]).max(initial=2.5)
    bars = _bars(ax, shown, shown.pulls)
    canvas.set_small_axis(ax, np.array([-reach, reach]), "Pull")
    return {"pulls": bars}


def draw_scores(
    ax: "Axes", x: Floats, shown: ShownBins, scores: BinScores | None, *, has_signal: bool
) -> dict[str, Any]:
    z, pulls = np.where(shown.fitted, [shown.z, shown.pulls], 0.0)
    artists: dict[str, Any] = {"residuals": _bars(ax, shown, z)}
    artists["residuals"].set_label("Data")
    reach = [z, np.array([-2.5, 2.5])]
    if has_signal:
        where, values = x, shown.signal_z
        if scores is not None and not shown.merged:
            where, values = scores.x, scores.z
        (artists["bin_z"],) = ax.plot(
            where,
            values,
            color=RED,
            linewidth=1.4 * canvas.scale(),
            label=r"Signal / $\sigma_b$",
            scalex=False,
        )
        (artists["pulls"],) = ax.plot(
            x[shown.fitted],
            pulls[shown.fitted],
            "o",
            color=canvas.ink(),
            markersize=2 * canvas.scale(),
            label="Pull",
            scalex=False,
        )
        reach.append(pulls)
        reach.append(values[(where >= shown.edges[0]) & (where <= shown.edges[-1])])
    canvas.set_small_axis(ax, np.concatenate(reach), "Per-bin $Z$")
    if has_signal:
        tops = np.max([z, shown.signal_z, pulls], axis=0)
        artists["bin_z_legend"] = canvas.legend_over(ax, x, tops, artists, one_row=True)
    return artists


def _bars(ax: "Axes", shown: ShownBins, values: Floats) -> Any:
    ax.axhline(0, color=canvas.ink(), linewidth=0.6 * canvas.scale())
    heights = np.where(shown.fitted, values, 0.0)
    # The outline keeps a bar that is narrower than a pixel in sight.
    style: dict[str, Any] = {"facecolor": _BARS, "edgecolor": _BARS, "linewidth": 0.3}
    return ax.stairs(heights, shown.edges, fill=True, **style)
