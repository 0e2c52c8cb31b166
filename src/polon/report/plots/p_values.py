"""The figure of a scan's local p-values."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from polon.hunt.results import ExpectedPoint, ScanPoint, ScanResult
from polon.hunt.results.parts import expected_by_width, fluctuating_peaks, points_by_width
from polon.report.plots import canvas
from polon.report.plots.canvas import BLUE, GREY, RED, Drawing, Target, literal
from polon.report.plots.masses import by_mass, line_style, mass_axis, width_label
from polon.report.rounding import position_within, sigma
from polon.report.wording import NOTABLE_Z, global_significance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Below this the axis would squeeze the few σ that decide anything; deeper peaks are labelled.
_DEEPEST_Z = 9
_MOST_LABELS = 4
_DOTTED = (0, (1, 1))


def p_values(
    result: ScanResult,
    *,
    ax: Target = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw a scan's local p-value against mass, for each width, with lines at whole numbers of σ.

    If the scan expects a signal, a dashed line shows the median p-value of that signal at each
    mass. The legend and the peaks' labels stand above p = 1, where no curve can reach them.
    """
    from matplotlib import ticker
    from scipy.special import ndtr

    canvas.require(result, ScanResult, "scan")
    axes, scale = canvas.panel(ax), canvas.scale()
    expected = [point for point in result.expected if point.z is not None]
    marks = mass_axis(axes, result, expected)
    artists: dict[str, Any] = {}
    rows = points_by_width(result)
    expected_rows = expected_by_width(result) if expected else [()] * len(rows)
    if len(rows) == 1:
        artists |= _curve(axes, result, rows[0], canvas.ink(), "Observed")
        artists |= _expected(axes, result, expected_rows[0], BLUE, "Expected")
    else:
        for row, (points, colour) in enumerate(zip(rows, cycle(canvas.PALETTE))):
            drawn = _curve(axes, result, points, colour, width_label(result, row))
            label = "Expected" if row == len(rows) - 1 else ""
            drawn |= _expected(axes, result, expected_rows[row], colour, label)
            artists |= {f"{name}_{row + 1}": artist for name, artist in drawn.items()}
    depths = [each.local_z for each in result.peaks] + [each.z or 0.0 for each in expected]
    strongest = np.nanmax(np.abs([0.0, *depths]))
    deepest = float(np.clip(strongest + 0.8, 3.4, _DEEPEST_Z + 0.3))
    lowest = ndtr(-deepest)
    axes.set_yscale("log")
    axes.set_ylim(lowest, 1)
    title = "Local $p$-value of a deficit" if result.sign == "deficit" else "Local $p$-value"
    axes.set_ylabel(title, loc="center")
    artists["sigma_lines"] = []
    for z in range(1, int(deepest) + 1):
        line = axes.axhline(ndtr(-z), color=RED, linestyle=(0, (1, 2)), linewidth=0.7 * scale)
        artists["sigma_lines"].append(line)
        place = axes.get_yaxis_transform()
        axes.text(
            1.01, ndtr(-z), rf"{z}$\sigma$", transform=place, color=RED, size="small", va="center"
        )
    artists |= marks
    handles, top = canvas.labelled(artists), 0.965
    if len(handles) > 1 or "few_events" in artists:
        legend = artists["legend"] = axes.legend(
            handles=handles,
            loc="upper center",
            ncols=2 if max(len(each.get_label()) for each in handles) > 20 else 3,
            fontsize="small",
            frameon=False,
            columnspacing=1.2,
            labelspacing=0.35,
        )
        top = canvas.size_in(axes, legend).y0
    artists["peaks"], floor = _label_peaks(axes, result, top)
    axes.set_ylim(top=lowest ** (1 - 1 / max(floor, 0.3)))
    axes.axhline(1, color=canvas.ink(), linewidth=0.6 * scale)
    decades = int(-np.log10(lowest))
    powers = 10.0 ** -np.arange(decades + 2)
    axes.yaxis.set_major_locator(
        ticker.FixedLocator(powers[: decades + 1 : 1 + decades // 8].tolist())
    )
    minor = np.outer(powers[1:], np.arange(2, 10)).ravel() if decades < 8 else powers
    axes.yaxis.set_minor_locator(ticker.FixedLocator(minor.tolist()))
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    return canvas.finish(result, [axes], artists, experiment, com, lumi)


def _curve(
    ax: "Axes", result: ScanResult, points: Sequence[ScanPoint], colour: Any, label: str
) -> dict[str, Any]:
    masses, p, rough, z = by_mass(
        result,
        points,
        [
            (e.mass, max(e.local_p, 1e-300), e.few_events and e.local_p_error is None, e.local_z)
            for e in points
        ],
    ).T
    style = line_style(points, colour)
    artists: dict[str, Any] = {}
    if (rough == 0).any():
        (artists["observed"],) = ax.plot(masses, np.where(rough, np.nan, p), label=label, **style)
    if (rough == 1).any():
        # The dotted line reaches one point further on each side, so that it joins the solid one.
        joined = np.where(np.convolve(rough == 1, [1, 1, 1])[1:-1] > 0, p, np.nan)
        (artists["few_events"],) = ax.plot(
            masses, joined, linestyle=_DOTTED, label=f"{label}; few events, so rough", **style
        )
    if counted := [(e.mass, e.local_p, e.local_p_error) for e in points if e.local_p_error]:
        x, y, errors = np.array(counted).T
        artists["toy_errors"] = ax.errorbar(x, y, errors, fmt="none", color=colour)
    if result.sign == "both":
        name = "A deficit" if points[0] is result.points[0] else ""
        artists["deficits"] = ax.fill_between(
            masses, p, 0.5, where=list(z < 0), color=BLUE, alpha=0.2, linewidth=0, label=name
        )
    return artists


def _expected(
    ax: "Axes", result: ScanResult, points: Sequence[ExpectedPoint], colour: Any, label: str
) -> dict[str, Any]:
    from scipy.special import ndtr

    if not points:
        return {}
    masses, z = by_mass(result, points, [(e.mass, e.z) for e in points], through_blinded=True).T
    style = line_style(points, colour)
    p = np.maximum(ndtr(-abs(z)), 1e-300)
    return {"expected": ax.plot(masses, p, linestyle="--", mfc="none", label=label, **style)[0]}


def _label_peaks(ax: "Axes", result: ScanResult, top: float) -> tuple[list[Any], float]:
    """Label the strongest peaks in a row under ``top``, and return the height left below it."""
    first, *others = result.peaks
    fluctuating = fluctuating_peaks(result)
    others = [peak for peak in others if abs(peak.local_z) >= NOTABLE_Z and peak not in fluctuating]
    peaks = [first, *others][:_MOST_LABELS]
    unit, labels = literal(result.bins.spectrum.unit), []
    for peak in peaks:
        mass = position_within(peak.mass, peak.width, unit)
        lines = [mass, f"{sigma(peak.local_z)} local", global_significance(peak)]
        if peak.ambiguous:
            lines.append("ambiguous")
        label = ax.text(0.5, top, canvas.with_minus("\n".join(lines)), transform=ax.transAxes)
        label.set(ha="center", va="top", size="small", in_layout=False)
        labels.append(label)
    boxes = [canvas.size_in(ax, label) for label in labels]
    pitch, bottom = max(box.width for box in boxes) + 0.02, min(box.y0 for box in boxes)
    while len(labels) > max(0.96 / pitch, 1):
        labels.pop().remove()
    places = (ax.transScale + ax.transLimits).transform([(peak.mass, 1) for peak in peaks])[:, 0]
    order = places[: len(labels)].argsort()
    # Each label stands as near to its peak as its neighbours and the frame allow.
    offsets = pitch * np.arange(len(order))
    lefts = places[order] - offsets
    lefts = (np.maximum.accumulate(lefts) + np.minimum.accumulate(lefts[::-1])[::-1]) / 2
    centres = lefts.clip(0.02 + pitch / 2, 0.98 - pitch / 2 - offsets[-1]) + offsets
    floor = bottom - 0.05
    for i, centre in zip(order, centres, strict=True):
        labels[i].set_x(centre)
        style: dict[str, Any] = {"color": GREY, "linewidth": 0.8 * canvas.scale()}
        ax.plot([centre, places[i]], [bottom, floor], transform=ax.transAxes, **style)
    return labels, floor
