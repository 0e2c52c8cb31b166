"""The fit figure: the spectrum, the data less the background, and the pulls or the per-bin Z."""

import re
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._checks import interval, switch, whole_number
from polon._errors import InputError
from polon.hunt.results import (
    BackgroundResult,
    BinnedModel,
    BinScores,
    Category,
    CategoryFit,
    FitResult,
    Interval,
    ScanResult,
    ValidationResult,
)
from polon.hunt.results.joint import JointFits, as_result
from polon.hunt.results.parts import (
    categories_of,
    components_of,
    fluctuating_peaks,
    fluctuations_of,
    own_curves,
    peak_numbers,
)
from polon.report.plots import canvas
from polon.report.plots.canvas import BAND, BLUE, GREY, RED, Drawing, Target, literal
from polon.report.plots.shown import ShownBins, is_steep, is_wide, shown_bins
from polon.report.rounding import number
from polon.report.wording import (
    category_yield,
    fitted_mass,
    is_empty,
    level,
    local_and_robust,
    other_explanation,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AnyResult = FitResult | JointFits | BackgroundResult | ScanResult | ValidationResult
MAX_BINS = 200
# Beside a per-bin Z above this, pulls of one or two could not be read on the same axis.
_TALLEST_Z = 10.0


def fit(
    result: AnyResult | tuple[FitResult, ...],
    *,
    ax: Target = None,
    category: str | None = None,
    range: Interval | None = None,
    log: bool | None = None,
    max_bins: int = MAX_BINS,
    pulls: bool | None = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw the data, the background, each component, their sum and the 95% band of any result.

    Below them go the data less the background, and the pulls against the whole model. A found peak
    that may be a fluctuation is part of the sum, but is not drawn as a component.

    Args:
        result: From any verb, or from ``load``.
        ax: One Axes gets the spectrum alone. A list gets the three panels in order, and a None
            in it skips one.
        category: Which spectrum of a result with several.
        range: The part of the axis to show.
        log: A logarithmic count axis. By default steep spectra get one.
        max_bins: With more bins than this in view, neighbours are merged for display, but never
            into a bin wider than a fitted peak under it.
        pulls: True for the pulls alone in the last panel, False for the per-bin Z too. By default
            a fit of one modest peak and nothing else gets both.
    """
    whole = as_result(result)
    kinds = (FitResult, JointFits, BackgroundResult, ScanResult, ValidationResult)
    canvas.require(whole, kinds, "fit, fit_peaks, fit_background, scan or validate")
    name, part = _chosen(whole, category)
    bins, spectrum = part.bins, part.bins.spectrum
    shown, log, log_x = view_of(whole, name, range=range, log=log, max_bins=max_bins)
    has_peaks, labels = has_peaks_in(whole, bins), component_labels(whole, name)
    # On a steep spectrum the first bins fill the middle panel, so it is kept only for a peak.
    is_flat = not is_steep(bins, spectrum.bins_in(shown.edges[0], shown.edges[-1]))
    axes = top, middle, bottom = canvas.panels(ax, [3, 1.15 if has_peaks or is_flat else 0, 1])
    used = [each for each in axes if each is not None]
    artists: dict[str, Any] = {}
    marks: dict[str, Any] = {}
    for each in reversed(used):
        canvas.set_x_axis(each, shown.edges[0], shown.edges[-1], log=log_x)
        marks = canvas.shade_hidden(each, shown.edges, shown.masked, shown.blinded)
        marks |= _mark_windows(each, whole, bins)
    marks |= canvas.mark_structure(used[0], part.background.structure)
    x = np.sqrt(shown.edges[:-1] * shown.edges[1:]) if log_x else _centres(shown)
    if top is not None:
        artists |= _spectrum(top, x, shown, bins, log=log, has_signal=has_peaks)
        artists |= _components(top, shown, bins, labels, shown.background, "component")
        tops = np.max([_upper_ends(shown), shown.band[1] * shown.fitted, shown.total], axis=0)
        tops, title = np.fmax(tops, shown.background) / shown.divisor, _summary(whole, name)
        artists["legend"] = canvas.legend_over(top, x, tops, artists | marks, title=title)
    if middle is not None:
        artists |= _subtracted(middle, x, shown, has_signal=has_peaks)
        zero = np.zeros_like(shown.background)
        artists |= _components(middle, shown, bins, labels, zero, "subtracted_component")
    if bottom is not None and (shows_only_pulls(whole, bins) if pulls is None else pulls):
        artists |= _pulls(bottom, shown)
    elif bottom is not None:
        scores = part.bin_scores if isinstance(part, CategoryFit) else None
        artists |= _scores(bottom, x, shown, scores, has_signal=has_peaks)
    canvas.label_x_axis(used[-1], canvas.axis_title(spectrum))
    return canvas.finish(whole, axes, artists | marks, experiment, com, lumi)


def view_of(
    result: AnyResult,
    category: str,
    *,
    range: Interval | None = None,
    log: bool | None = None,
    max_bins: int = MAX_BINS,
) -> tuple[ShownBins, bool, bool]:
    """The bins that ``fit`` draws, and whether the counts and the masses get logarithmic axes."""
    bins = categories_of(result)[category].bins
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
    peaks = peaks_of(result, category)
    return shown_bins(bins, inside, peaks, max_bins=max_bins, log_x=log_x), log, log_x


def peaks_of(result: AnyResult, category: str) -> list[tuple[float, float]]:
    """The mass and width of each signal, then of each other peak or dip that is significant."""
    found = []
    if isinstance(result, FitResult | JointFits):
        fits = result.fits if isinstance(result, JointFits) else [result]
        found = [(each.mass.value, each.categories[category].width.value) for each in fits]
    elif isinstance(result, ScanResult):
        best, *others = result.peaks
        fluctuating = fluctuating_peaks(result)
        others = [peak for peak in others if peak.subtracted and peak not in fluctuating]
        found = [(each.mass, each.width) for each in [best, *others]]
    beside = [peak for peaks in components_of(result).values() for peak in peaks]
    return found + [(peak.mass.value, peak.width.value) for peak in beside if peak.significant]


def component_labels(result: AnyResult, category: str) -> dict[str, str]:
    """The legend's text for each component that gets a curve. A fluctuation gets none."""
    curves = own_curves(categories_of(result)[category].bins)
    fluctuations = {each.name for each in fluctuations_of(result)}
    ambiguous = _ambiguous_components(result, category)
    return {
        # matplotlib leaves a label that starts with an underscore out of the legend.
        name: re.sub("^_", " _", literal(name)) + (" (ambiguous)" if name in ambiguous else "")
        for name in curves
        if name not in fluctuations
    }


def _ambiguous_components(result: AnyResult, category: str) -> set[str]:
    """Their names, in a result of several peaks. A single fit says so in its legend's title."""
    if isinstance(result, ScanResult):
        return {name for name, n in peak_numbers(result).items() if result.peaks[n - 1].ambiguous}
    fits = result.fits if isinstance(result, JointFits) else ()
    doubted = [each.categories[category].bins for each in fits if each.ambiguous]
    # A fit does not record its signal's name, so the component is recognised by its events.
    return {
        name
        for bins in doubted
        for name, events in own_curves(bins).items()
        if np.allclose(events, bins.signal)
    }


def has_peaks_in(result: AnyResult, bins: BinnedModel) -> bool:
    return isinstance(result, FitResult) or bool(bins.signal.any() or bins.other_peaks.any())


def shows_only_pulls(result: AnyResult, bins: BinnedModel) -> bool:
    if isinstance(result, FitResult) and not bins.other_peaks.any():
        return abs(result.max_bin_z) > _TALLEST_Z
    return has_peaks_in(result, bins)


def _chosen(result: AnyResult, category: str | None) -> tuple[str, Category | CategoryFit]:
    categories = categories_of(result)
    if category and list(categories) == [""]:
        raise InputError("This result has no categories; leave out category=.")
    if category is None and len(categories) == 1:
        (category,) = categories
    if category is None or category not in categories:
        names = ", ".join(map(repr, categories))
        raise InputError(f"Choose one of this result's categories with category=: {names}.")
    return category, categories[category]


def _summary(result: AnyResult, category: str) -> str:
    lines = [literal(category)] if category else []
    if isinstance(result, FitResult):
        part = result.categories[category]
        mass = f"at {fitted_mass(result, literal(part.bins.spectrum.unit), minos=False)}"
        together = ", all categories" if len(result.categories) > 1 else ""
        events = category_yield(result, category, "signal events")
        numbers = [events, mass, local_and_robust(result) + together]
        if result.ambiguous:
            numbers.append(literal(f"Ambiguous: {other_explanation(result)}"))
        if is_empty(result):
            numbers = ["No excess", mass]
            if (limit := result.limit) is not None and limit.observed is not None:
                bound = f"< {number(limit.observed)} signal events ({level(limit)} CL)"
                numbers[0] = bound + together
        lines += map(canvas.with_minus, numbers)
    return "\n".join(lines)


def _centres(shown: ShownBins) -> Floats:
    return (shown.edges[:-1] + shown.edges[1:]) / 2


def _upper_ends(shown: ShownBins) -> Floats:
    return np.where(shown.blinded, shown.total, shown.data + shown.errors[1])


def _mark_windows(ax: "Axes", result: AnyResult, bins: BinnedModel) -> dict[str, Any]:
    owners = result.fits if isinstance(result, JointFits) else [result]
    windows = [window for each in owners if (window := getattr(each, "window", None))]
    if not windows or bins.blinded.any():
        return {}
    ends = np.ravel([(*window, np.nan) for window in windows])[:-1]
    # Along the bottom edge, where it crosses neither the legend nor the peak.
    (bar,) = ax.plot(
        ends,
        np.zeros(len(ends)),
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
    if spectrum.variances is not None:
        name += ", weighted" if bins.gaussian_variances is None else ", subtracted"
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
        label = "Whole model" if own_curves(bins) else "Signal + background"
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


def _components(
    ax: "Axes", shown: ShownBins, bins: BinnedModel, labels: dict[str, str], base: Floats, key: str
) -> dict[str, Any]:
    """Fill in each labelled component that is in view, starting from the ``base``.

    If they outnumber the colours, they share one colour and one legend entry.
    """
    seen = {
        name: shown.components[name]
        for name, events in own_curves(bins).items()
        if name in labels and abs(shown.components[name]).max() > 1e-3 * abs(events).max()
    }
    artists: dict[str, Any] = {}
    colours = dict(zip(labels, cycle(canvas.PALETTE), strict=False))
    if named := len(seen) <= len(canvas.PALETTE):
        distinct = len({colours[name] for name in seen}) == len(seen)
        colours = colours if distinct else dict(zip(seen, canvas.PALETTE, strict=False))
    for name, events in seen.items():
        label = labels[name]
        if not named:
            label = "" if artists else f"{len(seen)} components"
        colour = colours[name] if named else canvas.PALETTE[0]
        first, last = np.flatnonzero(events)[[0, -1]]
        artists[f"{key}:{name}"] = ax.stairs(
            ((base + events) / shown.divisor)[first : last + 1],
            shown.edges[first : last + 2],
            baseline=(base / shown.divisor)[first : last + 1],
            fill=True,
            facecolor=(colour, 0.45),
            edgecolor=colour,
            linewidth=0.8 * canvas.scale(),
            label=label,
            zorder=2,
        )
    return artists


def _set_count_axis(ax: "Axes", shown: ShownBins, *, log: bool) -> None:
    highest = (np.max([_upper_ends(shown), shown.total, shown.background], 0) / shown.divisor).max()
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
    if lowest > 0.6 * highest or highest < 0:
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
    ends = [excess - shown.errors[0], excess + shown.errors[1], signal, *shown.components.values()]
    reach = (np.vstack([ends, shown.band - shown.background]) / shown.divisor)[:, shown.fitted]
    _set_small_axis(ax, reach.ravel(), "Data − bkg.")
    return artists


def _bars(ax: "Axes", shown: ShownBins, values: Floats) -> Any:
    ax.axhline(0, color=canvas.ink(), linewidth=0.6 * canvas.scale())
    heights = np.where(shown.fitted, values, 0.0)
    return ax.stairs(heights, shown.edges, fill=True, color=GREY, alpha=0.6, linewidth=0)


def _pulls(ax: "Axes", shown: ShownBins) -> dict[str, Any]:
    reach = abs(shown.pulls[shown.fitted]).max(initial=2.5)
    bars = _bars(ax, shown, shown.pulls)
    _set_small_axis(ax, np.array([-reach, reach]), "Pull")
    return {"pulls": bars}


def _scores(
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
    _set_small_axis(ax, np.concatenate(reach), "Per-bin $Z$")
    if has_signal:
        tops = np.max([z, shown.signal_z, pulls], axis=0)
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
