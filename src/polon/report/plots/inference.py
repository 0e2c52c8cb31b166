"""Figures of what was inferred: local p-values, upper limits and the likelihood profile."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.results import FitResult, ScanResult
from polon.report.plots import canvas
from polon.report.plots.canvas import GREEN, GREY, RED, YELLOW, Drawing, Target, literal
from polon.report.plots.shown import is_steep, is_wide
from polon.report.rounding import sigma

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Below this the axis would squeeze the few σ that decide anything; deeper peaks are labelled.
_DEEPEST_Z = 9
_LABELLED_Z = 3.0
_MOST_LABELS = 4


def p_values(result: ScanResult, *, ax: Target = None, experiment: str | None = None) -> Drawing:
    """Draw a scan's local p-value against mass, with lines at whole numbers of σ."""
    from scipy.special import ndtr

    canvas.require(result, ScanResult, "scan")
    axes, scale = canvas.panel(ax), canvas.scale()
    marks = _mass_axis(axes, result)
    masses = _by_mass(result, [point.mass for point in result.points])
    p = _by_mass(result, [max(point.local_p, 1e-300) for point in result.points])
    rough = _by_mass(result, [point.few_events for point in result.points]) == 1
    style = {"color": canvas.ink(), "linewidth": 1.5 * scale, "marker": _marker(result)}
    artists: dict[str, Any] = {}
    if not rough[np.isfinite(masses)].all():
        (artists["observed"],) = axes.plot(
            masses, np.where(rough, np.nan, p), label="Observed", **style
        )
    if rough.any():
        # One point further on each side, to join the solid line.
        joined = np.where(np.convolve(rough, [1, 1, 1])[1:-1] > 0, p, np.nan)
        label = "Observed; few events, so rough"
        (artists["few_events"],) = axes.plot(
            masses, joined, linestyle=(0, (2, 1)), label=label, **style
        )
    deepest = float(
        np.clip(max(point.local_z for point in result.points) + 0.8, 3.4, _DEEPEST_Z + 0.3)
    )
    axes.set_yscale("log")
    axes.set_ylim(ndtr(-deepest), 1)
    axes.set_ylabel("Local $p$-value", loc="top")
    artists["sigma_lines"] = []
    for z in range(1, int(deepest) + 1):
        line = axes.axhline(ndtr(-z), color=RED, linestyle=(0, (4, 3)), linewidth=0.7 * scale)
        artists["sigma_lines"].append(line)
        place = axes.get_yaxis_transform()
        axes.text(
            1.01, ndtr(-z), rf"{z}$\sigma$", transform=place, color=RED, size="small", va="center"
        )
    artists |= marks
    handles = [artists[key] for key in ("observed", "few_events") if key in artists]
    handles += [spans[0] for spans in marks.values()]
    artists["peaks"], on_the_left = _label_peaks(axes, result)
    if len(handles) > 1 or rough.any():
        corner: Any = "lower right" if on_the_left else "lower left"
        artists["legend"] = axes.legend(
            handles=handles,
            loc=corner,
            fontsize="small",
            frameon=True,
            edgecolor="none",
            framealpha=0.9,
        )
    return canvas.finish(result, [axes], artists, experiment)


def _label_peaks(ax: "Axes", result: ScanResult) -> tuple[list[Any], bool]:
    """Label the strongest peaks, and say whether the first lies in the left half."""
    first, *others = result.peaks
    peaks = [first, *(peak for peak in others if peak.local_z >= _LABELLED_Z)][:_MOST_LABELS]
    to_axes = ax.transScale + ax.transLimits
    places = to_axes.transform([(peak.mass, max(peak.local_p, 1e-300)) for peak in peaks])
    labels = []
    taken: list[tuple[float, float]] = []
    for peak, (x, y) in zip(peaks, places, strict=True):
        below_axis = y < 0
        y = 0.17 if below_axis else float(np.clip(y, 0.11, 0.85))
        while any(abs(x - a) < 0.3 and abs(y - b) < 0.11 for a, b in taken):
            y += 0.11
        taken.append((x, y))
        side = 0 if below_axis and 0.1 < x < 0.9 else 1 if x < 0.75 else -1
        label = ax.annotate(
            canvas.with_minus(f"{sigma(peak.local_z)} local\n{sigma(peak.global_z)} global"),
            (x, y),
            (side * 10 * canvas.scale(), 0),
            xycoords="axes fraction",
            textcoords="offset points",
            ha={1: "left", 0: "center", -1: "right"}[side],
            va="top",
            size="small",
            bbox={"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 1.5, "alpha": 0.9},
            zorder=3,
        )
        labels.append(label)
    return labels, bool(places[0, 0] < 0.5)


def limits(
    result: ScanResult,
    *,
    ax: Target = None,
    luminosity: float | None = None,
    efficiency: float | Callable[[float], float] | None = None,
    unit: str = "fb",
    log: bool | None = None,
    experiment: str | None = None,
) -> Drawing:
    """Draw a scan's observed and expected 95% CLs upper limits, with the ±1σ and ±2σ bands.

    Args:
        luminosity: Turns events into a cross section, in ``unit`` for a luminosity in 1/``unit``.
        efficiency: Divides the cross section; a number, or a function of the mass.
        log: A logarithmic axis. By default, limits that span a decade get one.
    """
    canvas.require(result, ScanResult, "scan")
    if efficiency is not None and luminosity is None:
        raise InputError("An efficiency needs the luminosity too, to give a cross section.")
    table = []
    for point in result.points:
        limit = point.limit
        if limit is not None and luminosity is not None:
            share = efficiency(point.mass) if callable(efficiency) else efficiency
            limit = limit.as_cross_section(
                luminosity=luminosity, efficiency=1 if share is None else share
            )
        table.append([None] * 6 if limit is None else [limit.observed, *limit.expected_band])
    if all(point.limit is None for point in result.points):
        raise InputError("This scan has no limits; run it with limits=True (--limits).")
    masses = _by_mass(result, [point.mass for point in result.points])
    values = _by_mass(result, table)
    observed, low2, low1, median, high1, high2 = values.T
    axes = canvas.panel(ax)
    marks = _mass_axis(axes, result)
    style = {"color": canvas.ink(), "linewidth": 1.5 * canvas.scale(), "marker": _marker(result)}
    artists: dict[str, Any] = {}
    if np.isfinite(observed).any():
        (artists["observed"],) = axes.plot(masses, observed, label="Observed", **style)
    style |= {"linestyle": "--", "markerfacecolor": "none"}
    (artists["expected"],) = axes.plot(masses, median, label="Expected", **style)
    # A band at a single mass needs some width to be seen.
    reach = masses if len(masses) > 1 else masses + result.points[0].width * np.array([-0.2, 0.2])
    for n, low, high, colour in ((1, low1, high1, GREEN), (2, low2, high2, YELLOW)):
        artists[f"band_{n}sigma"] = axes.fill_between(
            reach,
            np.resize(low, len(reach)),
            np.resize(high, len(reach)),
            color=colour,
            linewidth=0,
            zorder=0.45 - n / 10,
            label=rf"Expected $\pm{n}\sigma$",
        )
    lowest, highest = np.nanmin(np.where(values > 0, values, np.nan)), np.nanmax(values)
    if highest > 10 * np.nanmin(median) if log is None else log:
        axes.set_yscale("log")
        axes.set_ylim(lowest / 1.5, highest)
    else:
        axes.set_ylim(0, highest)
    what = "signal events" if luminosity is None else rf"$\sigma \times B$ [{literal(unit)}]"
    if luminosity is not None and efficiency is None:
        what = rf"$\sigma \times B \times \epsilon$ [{literal(unit)}]"
    axes.set_ylabel(rf"95% CL$_\mathrm{{s}}$ upper limit on {what}", loc="top")
    artists |= marks
    artists["legend"] = canvas.legend_over(axes, masses, np.fmax(observed, high2), artists)
    return canvas.finish(result, [axes], artists, experiment)


def _marker(result: ScanResult) -> str:
    return "o" if len(result.points) < 15 else ""


def _mass_axis(ax: "Axes", result: ScanResult) -> dict[str, Any]:
    bins = result.bins
    masses = [point.mass for point in result.points]
    low, high = min(masses), max(masses)
    if _marker(result):
        width = result.points[0].width
        low, high = low - width, high + width
    log = is_wide(low, high) and is_steep(bins, bins.spectrum.bins_in(low, high))
    canvas.set_x_axis(ax, low, high, log=log)
    canvas.label_x_axis(ax, canvas.axis_title(bins.spectrum))
    return canvas.shade_hidden(ax, bins.spectrum.edges, bins.masked, bins.blinded)


def _by_mass(result: ScanResult, values: list[Any]) -> Floats:
    """The points' values in order of mass, with a NaN to break the line at each hidden region."""
    bins = result.bins
    masses = np.array([point.mass for point in result.points])
    order = masses.argsort()
    hidden_below = np.searchsorted(bins.spectrum.centres[bins.masked | bins.blinded], masses[order])
    gaps = np.flatnonzero(np.diff(hidden_below)) + 1
    return np.insert(np.array(values, dtype=float)[order], gaps, np.nan, axis=0)


def profile(result: FitResult, *, ax: Target = None, experiment: str | None = None) -> Drawing:
    """Draw a fit's likelihood profile in the yield, beside the parabola of the HESSE error."""
    from scipy.interpolate import PchipInterpolator

    canvas.require(result, FitResult, "fit")
    if result.profile is None or len(result.profile.q) < 2:
        raise InputError("This fit has no likelihood profile; it needs minos=True and a minimum.")
    n_signal, q, best = result.profile.n_signal, result.profile.q, result.n_signal
    axes, scale = canvas.panel(ax), canvas.scale()
    x = np.linspace(n_signal[0], n_signal[-1], 200)
    # The signed root of q is nearly straight, so a few points fix it.
    curve = PchipInterpolator(n_signal, np.sign(n_signal - best.value) * np.sqrt(q))(x) ** 2
    artists: dict[str, Any] = {}
    (artists["profile"],) = axes.plot(x, curve, color=RED, linewidth=1.8 * scale, label="Profile")
    (artists["points"],) = axes.plot(n_signal, q, "o", color=RED, markersize=4 * scale)
    tops = curve
    if best.error:
        parabola = ((x - best.value) / best.error) ** 2
        tops = np.maximum(curve, np.minimum(parabola, q.max()))
        (artists["parabola"],) = axes.plot(
            x,
            np.where(parabola <= q.max(), parabola, np.nan),
            "--",
            color=GREY,
            linewidth=1.2 * scale,
            label="HESSE parabola",
        )
    highest = max(q.max(), 4.5)
    for z in range(1, min(int(np.sqrt(highest)), 5) + 1):
        axes.axhline(z**2, color=GREY, linestyle=":", linewidth=0.7 * scale)
        place = axes.get_yaxis_transform()
        axes.text(
            1.01, z**2, rf"{z}$\sigma$", transform=place, color=GREY, size="small", va="center"
        )
    margin = 0.03 * np.ptp(x)
    axes.set_xlim(x[0] - margin, x[-1] + margin)
    axes.set_ylim(0, highest)
    canvas.label_x_axis(axes, "Signal events")
    axes.set_ylabel(r"$-2\,\mathrm{\Delta}\,\ln\,L$", loc="top")
    artists["legend"] = canvas.legend_over(axes, x, tops, artists)
    return canvas.finish(result, [axes], artists, experiment)
