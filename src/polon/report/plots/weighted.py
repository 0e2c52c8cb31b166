"""The figure of a fit's categories, summed with weights."""

from typing import Any

from polon.hunt.results import FitResult, Interval
from polon.hunt.results.weighted import category_weights, weighted_sum
from polon.report.plots import canvas, panels
from polon.report.plots.canvas import Drawing, Target
from polon.report.plots.peaks import component_labels, fit_lines, peaks_of
from polon.report.plots.spectrum import mark_x_axes
from polon.report.plots.view import MAX_BINS, view_of


def weighted(
    result: FitResult,
    *,
    ax: Target = None,
    range: Interval | None = None,
    log: bool | None = None,
    max_bins: int = MAX_BINS,
    band: str = "background",
    smooth: bool | None = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw a fit's categories summed with weights S / (S + B), and below it less the background.

    S and B are a category's signal and background in the central 68% of its signal. S is the
    expected signal, or the fitted one if none is expected. The weights are scaled so that the
    signal keeps its number of events. The figure only illustrates the fit, which uses no weights.

    The arguments are those of ``plot.fit``, but there are two panels.
    """
    canvas.require(result, FitResult, "fit")
    bins = weighted_sum(result, category_weights(result))
    peaks = [peak for name in result.categories for peak in peaks_of(result, name)]
    view = view_of(bins, peaks, range=range, log=log, max_bins=max_bins, smooth=smooth, band=band)
    axes = top, bottom = canvas.panels(ax, [3, 1.4])
    marks, labels = mark_x_axes(axes, result, view, ()), component_labels(result, bins)
    artists: dict[str, Any] = {}
    if top is not None:
        artists |= panels.draw_counts(top, view, labels, has_signal=True)
        top.set_ylabel(f"Weighted events / {panels.per_bin(view)}", loc="top")
        title = "\n".join([_heading(result), *fit_lines(result, None)])
        artists["legend"] = panels.legend_over_counts(top, view, artists | marks, title)
    if bottom is not None:
        artists |= panels.draw_subtracted(bottom, view, labels, has_signal=True)
    return canvas.finish(result, axes, artists | marks, experiment, com, lumi)


def _heading(fit: FitResult) -> str:
    count = len(fit.categories)
    heading = f"{count} {'category' if count == 1 else 'categories'}, $S/(S+B)$ weighted"
    # Weights that were fitted to the same data favour its upward fluctuations.
    has_free_yields = any(name.startswith("n_signal[") for name in fit.parameters)
    if has_free_yields and fit.expected_signal is None:
        heading += "\nby their fitted yields, which flatters a peak"
    return heading
