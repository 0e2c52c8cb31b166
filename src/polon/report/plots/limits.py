"""The figure of a scan's upper limits."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from polon._arrays import Floats
from polon._checks import positive, switch
from polon._errors import InputError
from polon.hunt.results import ExpectedPoint, Limit, ScanPoint, ScanResult
from polon.hunt.results.parts import expected_by_width, points_by_width
from polon.report.plots import canvas
from polon.report.plots.canvas import GREEN, GREY, RED, YELLOW, Drawing, Target
from polon.report.plots.limit_units import Efficiency, Reader, limit_reader
from polon.report.plots.masses import (
    Points,
    by_mass,
    cell_edges,
    line_style,
    mass_axis,
    width_label,
)
from polon.report.rounding import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Theory = bool | float | Callable[[float], float] | None


def limits(
    result: ScanResult,
    *,
    ax: Target = None,
    luminosity: float | None = None,
    efficiency: Efficiency = None,
    unit: str = "fb",
    log: bool | None = None,
    width: float | None = None,
    quantity: str | None = None,
    theory: Theory = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw a scan's observed and expected CLs upper limits, with the ±1σ and ±2σ bands.

    The expected limit and its bands run through blinded regions. Masses with few events, and those
    whose observed limit is withheld, are marked.

    Args:
        result: A scan with limits. If it was given a luminosity, cross sections are drawn.
        ax: Where to draw.
        luminosity: Turns events into a cross section, in ``unit`` for a luminosity in 1/``unit``.
        efficiency: Divides the cross section; a number, or a function of the mass.
        unit: That of the cross section.
        log: A logarithmic axis. By default, limits that span a decade get one.
        width: One of the scan's ``widths``. By default several are drawn together, without bands.
        quantity: "events", "cross_section" or "signal_strength". By default it is the cross
            section if there is a luminosity, and else the events.
        theory: The predicted signal in the axis's unit, as a number or a function of the mass. By
            default it is the signal that the scan expects, if any. False leaves it out.
    """
    read, title = limit_reader(result, quantity, luminosity, efficiency, unit)
    rows = dict(enumerate(points_by_width(result)))
    # A result of an earlier release has no ``expected``; its points hold the expected limits.
    has_expected = any(point.limit for point in result.expected)
    expected_rows = expected_by_width(result) if has_expected else points_by_width(result)
    if width is not None:
        row = _row_of(result, width)
        rows = {row: rows[row]}
    axes = canvas.panel(ax)
    marks = mass_axis(axes, result, result.expected if has_expected else ())
    artists: dict[str, Any] = {}
    tables = []
    for (row, points), colour in zip(rows.items(), cycle(canvas.PALETTE), strict=False):
        masses: Points = expected_rows[row]
        observed = by_mass(result, points, [_observed_row(each, read(each)) for each in points])
        bands = [_expected_row(each, read(each)) for each in masses]
        expected = by_mass(result, masses, bands, through_blinded=has_expected)
        if len(rows) == 1:
            artists |= _observed(axes, points, observed, canvas.ink(), "Observed")
            artists |= _expected(axes, masses, expected, canvas.ink(), "Expected")
            artists |= _bands(axes, masses, expected) | _caveats(axes, points)
        else:
            expected[:, [2, 3, 5, 6]] = np.nan  # the bands, which would hide each other
            label = "Expected" if row == len(rows) - 1 else ""
            drawn = _observed(axes, points, observed, colour, width_label(result, row))
            drawn |= _expected(axes, masses, expected, colour, label)
            artists |= {f"{key}_{row + 1}": artist for key, artist in drawn.items()}
            for key, spans in _caveats(axes, points).items():
                marks.setdefault(key, []).extend(spans)
        tables += [observed, expected]
    # A row of NaN after each curve keeps the legend from avoiding a line from one to the next.
    table = np.vstack([each for table in tables for each in (table, np.nan * table[:1])])
    values, tops = table[:, 1:7], np.fmax(table[:, 1] + np.nan_to_num(table[:, 7]), table[:, 6])
    lowest, highest = np.nanmin(np.where(values > 0, values, np.nan)), np.nanmax(values)
    x, tops, smallest = table[:, 0], np.fmax(tops, table[:, 4]), np.nanmin(table[:, 4])
    longest = max((expected_rows[row] for row in rows), key=len)
    if (curve := _theory_table(result, longest, read, theory)) is not None:
        style = line_style(longest, RED)
        (artists["theory"],) = axes.plot(*curve.T, label="Theory", **style)
        # The curve may fall for decades below the limits; only its top must be in view.
        top = np.nanmax(curve[:, 1])
        lowest, smallest, highest = min(lowest, top), min(smallest, top), max(highest, top)
        x, tops = np.r_[x, curve[:, 0]], np.r_[tops, curve[:, 1]]
    if highest > 10 * smallest if log is None else switch(log, "log"):
        axes.set_yscale("log")
        axes.set_ylim(lowest / 1.5, highest)
        canvas.plain_log_ticks(axes.yaxis, lowest / 1.5, highest)
    else:
        axes.set_ylim(0, highest)
    axes.set_ylabel(title, loc="top")
    artists |= marks
    heading = width_label(result, *rows) if width is not None else ""
    artists["legend"] = canvas.legend_over(axes, x, tops, artists, title=heading)
    return canvas.finish(result, [axes], artists, experiment, com, lumi)


def _theory_table(
    result: ScanResult, points: Points, read: Reader, theory: Theory
) -> Floats | None:
    """The masses and the predicted signal, in the limits' unit, or None if there is no curve."""
    if theory is False:
        return None
    if theory is None or theory is True:
        rows = [(point.mass, _predicted(point, read(point))) for point in points]
    else:
        given = [theory(point.mass) if callable(theory) else theory for point in points]
        # Where a theory predicts nothing, its curve ends.
        values = [None if np.array_equal(each, 0) else positive(each, "theory") for each in given]
        rows = [(point.mass, value) for point, value in zip(points, values, strict=True)]
    table = by_mass(result, points, rows, through_blinded=True)
    if np.isfinite(table[:, 1]).any():
        return table
    if theory is True:
        raise InputError("This scan expects no signal; give theory= a function of the mass.")
    return None


def _predicted(point: ScanPoint | ExpectedPoint, limit: Limit | None) -> float | None:
    """The signal of strength 1, in the unit of the ``limit``."""
    strength = point.signal_strength_limit
    return limit.expected / strength.expected if limit and strength else None


def _row_of(result: ScanResult, width: float) -> int:
    # The summary gives the widths to three figures, so a user's width need match no better.
    matches = np.isclose(result.widths, positive(width, "width"), rtol=5e-3, atol=0)
    if not matches.any():
        listed = ", ".join(map(number, result.widths))
        remedy = f"choose one of {listed}" if listed else "it had only one, so leave out width="
        raise InputError(f"The width {width:g} is not among this scan's widths; {remedy}.")
    return int(abs(np.array(result.widths) - width).argmin())


# The tables of both curves have the same columns: the mass, the observed limit, the expected limits
# from −2σ to +2σ, and the observed limit's Monte Carlo error. Each fills only its own.
def _observed_row(point: ScanPoint, limit: Limit | None) -> list[float | None]:
    observed, error = (limit.observed, limit.observed_error) if limit else (None, None)
    return [point.mass, observed, *[None] * 5, error]


def _expected_row(point: ScanPoint | ExpectedPoint, limit: Limit | None) -> list[float | None]:
    return [point.mass, None, *(limit.expected_band if limit else [None] * 5), None]


def _observed(ax: "Axes", points: Points, table: Floats, colour: Any, label: str) -> dict[str, Any]:
    masses, observed, *_, errors = table.T
    artists: dict[str, Any] = {}
    if np.isfinite(observed).any():
        style = line_style(points, colour)
        (artists["observed"],) = ax.plot(masses, observed, label=label, **style)
    if np.isfinite(errors).any():
        artists["toy_errors"] = ax.errorbar(masses, observed, errors, fmt="none", color=colour)
    return artists


def _expected(ax: "Axes", points: Points, table: Floats, colour: Any, label: str) -> dict[str, Any]:
    style = line_style(points, colour)
    (line,) = ax.plot(table[:, 0], table[:, 4], linestyle="--", mfc="none", label=label, **style)
    return {"expected": line}


def _bands(ax: "Axes", points: Points, table: Floats) -> dict[str, Any]:
    # A band at a single mass needs some width to be seen.
    reach = table[:, 0] if len(points) > 1 else cell_edges(points)
    return {
        f"band_{n}sigma": ax.fill_between(
            reach,
            np.resize(table[:, 4 - n], len(reach)),
            np.resize(table[:, 4 + n], len(reach)),
            color=colour,
            linewidth=0,
            zorder=0.45 - n / 10,
            label=rf"Expected $\pm{n}\sigma$",
        )
        for n, colour in ((1, GREEN), (2, YELLOW))
    }


def caveats_of(points: Sequence[ScanPoint]) -> dict[str, list[tuple[float, float]]]:
    """The ranges of mass in which the limit is "withheld", "rough" or from "poisson" sums."""

    def caveat(point: ScanPoint) -> str:
        if point.limit is None:
            return ""
        if point.limit.observed is None:
            return "withheld"
        is_rough = point.few_events and point.limit.method == "asymptotic"
        return "rough" if is_rough else point.limit.method

    edges = cell_edges(points)
    found = np.array([caveat(point) for point in sorted(points, key=lambda point: point.mass)])
    return {
        name: [(edges[start], edges[stop]) for start, stop in canvas.runs(found == name)]
        for name in ("withheld", "rough", "poisson")
        if name in found
    }


def _caveats(ax: "Axes", points: Sequence[ScanPoint]) -> dict[str, Any]:
    """Strips along the bottom edge, where they cross neither the curves nor the legend."""
    styles: dict[str, dict[str, Any]] = {
        "withheld": {"facecolor": RED, "label": "Observed limit withheld"},
        "rough": {"facecolor": "none", "hatch": "xxxx", "label": "Few events, so rough"},
        "poisson": {"facecolor": (GREY, 0.5), "label": "Few events: Poisson sums"},
    }
    return {
        name: [
            ax.axvspan(*span, ymax=0.03, edgecolor=canvas.ink(), linewidth=0, **styles[name])
            for span in spans
        ]
        for name, spans in caveats_of(points).items()
    }
