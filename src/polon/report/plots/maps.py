"""Maps of a scan in mass and width."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from polon._errors import InputError
from polon.hunt.results import ScanPoint, ScanResult
from polon.hunt.results.parts import points_by_width
from polon.report.plots import canvas
from polon.report.plots.canvas import Drawing, Target, literal
from polon.report.plots.limit_units import Efficiency, limit_reader
from polon.report.plots.limits import caveats_of
from polon.report.plots.masses import cell_edges, mass_axis
from polon.report.rounding import number
from polon.spectra.labels import join_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A stronger peak would leave the few σ that decide anything in one colour.
_STRONGEST_Z = 9.0
_NO_VALUE = "#c8c8cc"


def z_map(
    result: ScanResult,
    *,
    ax: Target = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw the local Z of a scan with ``widths`` in mass and width, and mark its strongest peak."""
    from matplotlib.colors import Normalize

    canvas.require(result, ScanResult, "scan")
    largest = max(abs(point.local_z) for point in result.points)
    reach = float(np.clip(largest, 3, _STRONGEST_Z))
    style = {"cmap": "RdBu_r", "norm": Normalize(-reach, reach)}
    axes, artists = _map(result, ax, lambda point: point.local_z, style)
    artists["colorbar"] = axes.figure.colorbar(
        artists["cells"][0], label="Local $Z$", extend="both" if largest > reach else "neither"
    )
    best, rows = result.peaks[0], _rows(result)
    for place, points in enumerate(rows):
        if any((each.mass, each.width) == (best.mass, best.width) for each in points):
            (artists["peak"],) = axes.plot(
                best.mass, place, "*", color="white", mec="black", ms=12 * canvas.scale()
            )
    return canvas.finish(result, [axes], artists, experiment, com, lumi)


def limit_map(
    result: ScanResult,
    *,
    ax: Target = None,
    luminosity: float | None = None,
    efficiency: Efficiency = None,
    unit: str = "fb",
    quantity: str | None = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw the observed limit of a scan with ``widths`` in mass and width.

    A withheld limit is grey, and a rough one is hatched. The arguments are those of ``limits``.
    """
    from matplotlib.colors import LogNorm

    read, title = limit_reader(result, quantity, luminosity, efficiency, unit)

    def observed(point: ScanPoint) -> float | None:
        limit = read(point)
        return limit.observed if limit else None

    if not (values := [value for value in map(observed, result.points) if value]):
        raise InputError("Every observed limit of this scan is withheld; see its warnings.")
    style = {"cmap": "viridis", "norm": LogNorm(min(values), max(values))}
    axes, artists = _map(result, ax, observed, style)
    artists["colorbar"] = axes.figure.colorbar(artists["cells"][0], label=title)
    canvas.plain_log_ticks(artists["colorbar"].ax.yaxis, min(values), max(values))
    artists["rough"] = [
        axes.fill_between(span, place - 0.5, place + 0.5, fc="none", ec="white", hatch="xx", lw=0)
        for place, points in enumerate(_rows(result))
        for span in caveats_of(points).get("rough", [])
    ]
    return canvas.finish(result, [axes], artists, experiment, com, lumi)


def _rows(result: ScanResult) -> list[tuple[ScanPoint, ...]]:
    """The points of each width, the narrowest first."""
    if len(result.widths) < 2:
        raise InputError("A map needs a scan of several widths; run it with widths= (--widths).")
    rows = points_by_width(result)
    return [rows[i] for i in np.argsort(result.widths, kind="stable")]


def _map(
    result: ScanResult,
    target: Target,
    value: Callable[[ScanPoint], float | None],
    style: dict[str, Any],
) -> tuple["Axes", dict[str, Any]]:
    """A strip of cells for each width, since each has its own masses. Nothing is interpolated."""
    rows = _rows(result)
    ax = canvas.panel(target)
    ax.set_facecolor(_NO_VALUE)
    cells = []
    for place, points in enumerate(rows):
        values = np.array([list(map(value, points))], dtype=float)
        strip = cell_edges(points), [place - 0.5, place + 0.5]
        cells.append(ax.pcolormesh(*strip, values, rasterized=True, zorder=0.2, **style))
    marks = mass_axis(ax, result)
    for span in [*marks.get("masked", []), *marks.get("blinded", [])]:
        span.set(zorder=0.3, facecolor=ax.get_facecolor())  # the cells beside it reach over it
    ax.set_ylim(-0.5, len(rows) - 0.5)
    every = 1 + len(rows) // 16
    ax.set_yticks(range(0, len(rows), every), map(number, sorted(result.widths)[::every]))
    ax.tick_params(axis="y", which="minor", left=False, right=False)
    ax.set_ylabel(join_title("Width", literal(result.bins.spectrum.unit)), loc="top")
    return ax, {"cells": cells} | marks
