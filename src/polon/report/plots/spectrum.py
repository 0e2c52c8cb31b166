"""The fit figure: the spectrum, the data less the background, and the pulls or the per-bin Z."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from polon._errors import InputError
from polon.hunt.results import (
    BackgroundResult,
    BinnedModel,
    Category,
    CategoryFit,
    FitResult,
    Interval,
    ScanResult,
    Structure,
    ValidationResult,
)
from polon.hunt.results.joint import JointFits, as_result
from polon.hunt.results.parts import categories_of
from polon.report.plots import canvas, panels, residuals
from polon.report.plots.canvas import GREY, Drawing, Target, literal
from polon.report.plots.peaks import AnyResult, component_labels, fit_lines, has_peaks_in, peaks_of
from polon.report.plots.shown import is_steep
from polon.report.plots.view import MAX_BINS, View, view_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    band: str | None = None,
    smooth: bool | None = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw the data, the background with its error, each component and their sum, of any result.

    Below them go the data less the background, and the pulls against the whole model. A found peak
    that may be a fluctuation is only dotted in.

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
        band: "background" for the background's own 1σ and 2σ errors, "counts" for the interval
            that should hold 95% of the points, or "none". By default it is "background", or
            "counts" for a fit in the paper's convention.
        smooth: True for curves through the bins' centres, False for steps. By default they are
            smooth, unless a peak is much narrower than its bin.
    """
    whole = as_result(result)
    kinds = (FitResult, JointFits, BackgroundResult, ScanResult, ValidationResult)
    canvas.require(whole, kinds, "fit, fit_peaks, fit_background, scan or validate")
    name, part = _chosen(whole, category)
    bins, band = part.bins, usual_band(whole) if band is None else band
    options: dict[str, Any] = {"range": range, "log": log, "max_bins": max_bins, "smooth": smooth}
    view = view_of(bins, peaks_of(whole, name), band=band, **options)
    shown, has_peaks = view.shown, has_peaks_in(whole, bins)
    # On a steep spectrum the first bins fill the middle panel, so it is kept only for a peak.
    is_flat = not is_steep(bins, bins.spectrum.bins_in(shown.edges[0], shown.edges[-1]))
    axes = top, middle, bottom = canvas.panels(ax, [3, 1.15 if has_peaks or is_flat else 0, 1])
    marks = mark_x_axes(axes, whole, view, part.background.structure)
    labels = component_labels(whole, bins)
    artists: dict[str, Any] = {}
    if top is not None:
        artists |= panels.draw_counts(top, view, labels, has_signal=has_peaks)
        title = [literal(name)] if name else []
        title += fit_lines(whole, name) if isinstance(whole, FitResult) else []
        artists["legend"] = panels.legend_over_counts(top, view, artists | marks, "\n".join(title))
    if middle is not None:
        artists |= panels.draw_subtracted(middle, view, labels, has_signal=has_peaks)
    if bottom is not None and (shows_only_pulls(whole, bins) if pulls is None else pulls):
        artists |= residuals.draw_pulls(bottom, shown)
    elif bottom is not None:
        scores = part.bin_scores if isinstance(part, CategoryFit) else None
        x = view.curves.centres
        artists |= residuals.draw_scores(bottom, x, shown, scores, has_signal=has_peaks)
    return canvas.finish(whole, axes, artists | marks, experiment, com, lumi)


def usual_band(result: AnyResult) -> str:
    return "counts" if getattr(result, "convention", "") == "paper" else "background"


def mark_x_axes(
    axes: "Sequence[Axes | None]", result: AnyResult, view: View, structure: Sequence[Structure]
) -> dict[str, Any]:
    """Set and label the panels' common axis, and mark the regions and the structure on it."""
    used, shown = [each for each in axes if each is not None], view.shown
    marks: dict[str, Any] = {}
    for each in reversed(used):
        canvas.set_x_axis(each, shown.edges[0], shown.edges[-1], log=view.curves.log_x)
        marks = canvas.shade_hidden(each, shown.edges, shown.masked, shown.blinded)
        marks |= _mark_windows(each, result, view.bins)
    canvas.label_x_axis(used[-1], canvas.axis_title(view.bins.spectrum))
    return marks | canvas.mark_structure(used[0], structure)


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
