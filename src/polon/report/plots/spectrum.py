"""The fit figure: the spectrum, the data less the background, and the per-bin Z."""

from typing import TYPE_CHECKING, Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._checks import interval, whole_number
from polon._errors import InputError
from polon.hunt.results import (
    BackgroundResult,
    BinnedModel,
    BinScores,
    FitResult,
    Interval,
    ScanResult,
    ValidationResult,
)
from polon.report.plots import canvas
from polon.report.plots.canvas import BAND, BLUE, GREY, RED, Drawing, Target, literal
from polon.report.plots.shown import ShownBins, is_steep, is_wide, shown_bins
from polon.report.rounding import estimate, sigma

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AnyResult = FitResult | BackgroundResult | ScanResult | ValidationResult
MAX_BINS = 200


def fit(
    result: AnyResult,
    *,
    ax: Target = None,
    category: str | None = None,
    range: Interval | None = None,
    log: bool | None = None,
    max_bins: int = MAX_BINS,
    experiment: str | None = None,
) -> Drawing:
    """Draw the data, the background, signal plus background and the 95% band of any result.

    Below them go the data less the background, and the per-bin Z.

    Args:
        ax: One Axes gets the spectrum alone. A list gets the three panels in order, and a None
            in it skips one.
        category: Which spectrum of a fit with several.
        range: The part of the axis to show.
        log: A logarithmic count axis. By default steep spectra get one.
        max_bins: With more bins than this in view, neighbours are merged for display.
        experiment: A label above the frame, such as "ATLAS Open Data".
    """
    kinds = (FitResult, BackgroundResult, ScanResult, ValidationResult)
    canvas.require(result, kinds, "fit, fit_background, scan or validate")
    name, bins, scores = _chosen(result, category)
    spectrum = bins.spectrum
    inside = np.ones(len(spectrum.counts), dtype=bool)
    if range is not None:
        inside = spectrum.bins_in(*interval(range, "range"))
    if not inside.any():
        raise InputError(f"The range to draw lies outside the axis, {spectrum.span}.")
    steep = is_steep(bins, inside)
    log = steep if log is None else log
    log_x = (
        log and steep and is_wide(spectrum.edges[:-1][inside][0], spectrum.edges[1:][inside][-1])
    )
    max_bins = whole_number(max_bins, "max_bins", 1, 10**9)
    shown = shown_bins(bins, inside, max_bins=max_bins, log_x=log_x)
    has_signal = isinstance(result, FitResult) or bool(bins.signal.any())
    # On a steep spectrum the first bins fill the middle panel, so it is kept only for a signal.
    axes = canvas.panels(ax, [3, 1.15 if has_signal or not steep else 0, 1])
    top, middle, bottom = axes
    used = [each for each in axes if each is not None]
    artists: dict[str, Any] = {}
    marks: dict[str, Any] = {}
    for each in reversed(used):
        canvas.set_x_axis(each, shown.edges[0], shown.edges[-1], log=log_x)
        marks = canvas.shade_hidden(each, shown.edges, shown.masked, shown.blinded)
        marks |= _mark_window(each, result, bins)
    x = np.sqrt(shown.edges[:-1] * shown.edges[1:]) if log_x else _centres(shown)
    if top is not None:
        artists |= _spectrum(top, x, shown, bins, log=log, has_signal=has_signal) | marks
        tops = np.fmax(_upper_ends(shown), shown.band[1] * shown.fitted) / shown.divisor
        title = _summary(result, name, spectrum.unit)
        artists["legend"] = canvas.legend_over(top, x, tops, artists, title=title)
    if middle is not None:
        artists |= _subtracted(middle, x, shown, has_signal=has_signal)
    if bottom is not None:
        artists |= _scores(bottom, x, shown, scores, has_signal=has_signal)
    canvas.label_x_axis(used[-1], canvas.axis_title(spectrum))
    return canvas.finish(result, axes, artists | marks, experiment)


def _chosen(result: AnyResult, category: str | None) -> tuple[str, BinnedModel, BinScores | None]:
    if not isinstance(result, FitResult):
        if category:
            raise InputError("Only a fit has categories; leave out category=.")
        return "", result.bins, None
    if category is None and len(result.categories) == 1:
        (category,) = result.categories
    if category is None or category not in result.categories:
        names = ", ".join(map(repr, result.categories))
        raise InputError(f"Choose one of this fit's categories with category=: {names}.")
    part = result.categories[category]
    return category, part.bins, part.bin_scores


def _summary(result: AnyResult, category: str, unit: str) -> str:
    lines = [literal(category)] if category else []
    if isinstance(result, FitResult):
        events = estimate(result.categories[category].n_signal, "signal events", minos=False)
        mass = f"{estimate(result.mass, minos=False)} {literal(unit)}".strip()
        together = ", all categories" if len(result.categories) > 1 else ""
        numbers = [events, f"at {mass}", f"{sigma(result.local_z)} local{together}"]
        lines += map(canvas.with_minus, numbers)
    return "\n".join(lines)


def _centres(shown: ShownBins) -> Floats:
    return (shown.edges[:-1] + shown.edges[1:]) / 2


def _upper_ends(shown: ShownBins) -> Floats:
    return np.where(shown.blinded, shown.total, shown.data + shown.errors[1])


def _mark_window(ax: "Axes", result: AnyResult, bins: BinnedModel) -> dict[str, Any]:
    window = getattr(result, "window", None)
    if window is None or bins.blinded.any():
        return {}
    # Along the bottom edge, where it crosses neither the legend nor the peak.
    (bar,) = ax.plot(
        window,
        [0, 0],
        transform=ax.get_xaxis_transform(),
        color=GREY,
        alpha=0.55,
        linewidth=7 * canvas.scale(),
        solid_capstyle="butt",
        label="Signal window",
        scalex=False,
        scaley=False,
    )
    return {"window": bar}


def _steps(ax: "Axes", shown: ShownBins, events: Floats, **style: Any) -> Any:
    # Not mplhep.histplot, which makes pyplot choose and load a GUI backend.
    style = {"linewidth": 1.6 * canvas.scale()} | style
    return ax.stairs(events / shown.divisor, shown.edges, baseline=None, **style)


def _band(ax: "Axes", shown: ShownBins, band: Floats) -> Any:
    low, high = band / shown.divisor
    style: dict[str, Any] = {"fill": True, "color": BAND, "linewidth": 0, "zorder": 0.4}
    return ax.stairs(high, shown.edges, baseline=low, label="95% band", **style)


def _points(
    ax: "Axes", x: Floats, shown: ShownBins, events: Floats, chosen: Flags, **style: Any
) -> Any:
    size = canvas.scale() * float(np.interp(len(x), [40, 120, 400], [4.5, 3.0, 1.5]))
    widths = [x - shown.edges[:-1], shown.edges[1:] - x]
    return ax.errorbar(
        x[chosen],
        (events / shown.divisor)[chosen],
        yerr=(shown.errors / shown.divisor)[:, chosen],
        xerr=np.array(widths)[:, chosen] if shown.per is None else None,
        fmt="o",
        markersize=size,
        markeredgewidth=size / 6,
        elinewidth=size / 4,
        capsize=0,
        zorder=3,
        **({"color": canvas.ink()} | style),
    )


def _spectrum(
    ax: "Axes", x: Floats, shown: ShownBins, bins: BinnedModel, *, log: bool, has_signal: bool
) -> dict[str, Any]:
    spectrum = bins.spectrum
    name = "Simulated data" if spectrum.provenance.get("simulated") else "Data"
    name += "" if spectrum.variances is None else ", weighted"
    drawable = (shown.data > 0) | (not log)
    artists = {"data": _points(ax, x, shown, shown.data, shown.fitted & drawable, label=name)}
    if (masked := shown.masked & ~shown.blinded & drawable).any():
        artists["masked_data"] = _points(ax, x, shown, shown.data, masked, color=GREY, mfc="none")
    if (off_scale := ~shown.blinded & ~drawable).any():
        (artists["off_scale"],) = ax.plot(
            x[off_scale],
            np.full(off_scale.sum(), 0.015),
            "v",
            transform=ax.get_xaxis_transform(),
            color=canvas.ink(),
            markerfacecolor="none",
            markersize=3.5 * canvas.scale(),
            markeredgewidth=0.6 * canvas.scale(),
            label="Empty or negative bin" if (shown.data < 0).any() else "Empty bin",
        )
    if has_signal:
        label = "Signal + background"
        artists["total"] = _steps(ax, shown, shown.total, color=RED, label=label, zorder=2.6)
    dashes = (0, (3, 1.2)) if has_signal else "solid"
    artists["background"] = _steps(
        ax, shown, shown.background, color=BLUE, linestyle=dashes, label="Background", zorder=2.4
    )
    artists["band"] = _band(ax, shown, shown.band)
    _set_count_axis(ax, shown, log=log)
    unit = literal(spectrum.unit)
    per = unit or "unit of the axis"
    if shown.per is not None:
        per = f"{shown.per:.4g} {unit}".strip() if unit or shown.merged else "bin"
    ax.set_ylabel(f"Events / {per}", loc="top")
    return artists


def _set_count_axis(ax: "Axes", shown: ShownBins, *, log: bool) -> None:
    highest = (np.fmax(_upper_ends(shown), shown.total) / shown.divisor).max()
    if log:
        filled = ~shown.blinded & (shown.data > 0)
        least = (np.where(filled, shown.data, np.inf) / shown.divisor).min(initial=highest)
        # The background may fall for decades after the last event; follow it only a little.
        floor = np.clip((shown.background / shown.divisor).min(), least / 10, least)
        ax.set_yscale("log")
        ax.set_ylim(floor / 3, highest * 1.2)
        return
    if highest > 3:  # half an event is not a useful tick
        ax.locator_params(axis="y", integer=True)
    ends = np.where(shown.blinded, shown.background, shown.data - shown.errors[0])
    lowest = (np.minimum(ends, shown.background) / shown.divisor).min()
    if lowest > 0.6 * highest:
        ax.set_ylim(lowest - 0.15 * (highest - lowest), highest)
    else:
        ax.set_ylim(min(1.1 * lowest, 0), highest)


def _subtracted(ax: "Axes", x: Floats, shown: ShownBins, *, has_signal: bool) -> dict[str, Any]:
    excess, signal = shown.data - shown.background, shown.total - shown.background
    artists = {
        "subtracted_band": _band(ax, shown, shown.band - shown.background),
        "subtracted": _points(ax, x, shown, excess, shown.fitted),
    }
    if has_signal:
        artists["signal"] = _steps(ax, shown, signal, color=RED, zorder=2.6)
    dashes = (0, (3, 1.2)) if has_signal else "solid"
    ax.axhline(0, color=BLUE, linestyle=dashes, linewidth=1.2 * canvas.scale(), zorder=2.4)
    ends = [excess - shown.errors[0], excess + shown.errors[1], signal]
    reach = (np.vstack([ends, shown.band - shown.background]) / shown.divisor)[:, shown.fitted]
    _set_small_axis(ax, reach.ravel(), "Data − bkg.")
    return artists


def _scores(
    ax: "Axes", x: Floats, shown: ShownBins, scores: BinScores | None, *, has_signal: bool
) -> dict[str, Any]:
    z = np.where(shown.fitted, shown.z, 0.0)
    bars = ax.stairs(z, shown.edges, fill=True, color=GREY, alpha=0.6, linewidth=0, label="Data")
    artists: dict[str, Any] = {"residuals": bars}
    ax.axhline(0, color=canvas.ink(), linewidth=0.6 * canvas.scale())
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
        reach.append(values[(where >= shown.edges[0]) & (where <= shown.edges[-1])])
    _set_small_axis(ax, np.concatenate(reach), "Per-bin $Z$")
    if has_signal:
        tops = np.maximum(z, shown.signal_z)
        artists["bin_z_legend"] = canvas.legend_over(ax, x, tops, artists, one_row=True)
    return artists


def _set_small_axis(ax: "Axes", values: Floats, title: str) -> None:
    from matplotlib.ticker import MaxNLocator

    low, high = values.min(initial=0), values.max(initial=0)
    margin = 0.14 * (high - low) or 1.0
    ax.set_ylim(low - margin, high + margin)
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    # A common factor would be printed above the panel, inside its neighbour.
    ax.yaxis.set_major_formatter(_tick_label)
    ax.set_ylabel(title, loc="center")


def _tick_label(value: float, _: float) -> str:
    digits, _e, power = f"{value:.4g}".partition("e")
    return (
        rf"$\mathdefault{{{digits}{{\times}}10^{{{int(power)}}}}}$"
        if power
        else canvas.with_minus(digits)
    )
