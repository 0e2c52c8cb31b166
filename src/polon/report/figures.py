"""The figures of a report: which ones a result has, drawn in one style and without pyplot."""

import io
import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from polon.hunt.results import BinnedModel, FitResult, Interval, ScanResult, ValidationResult
from polon.hunt.results.joint import JointFits
from polon.hunt.results.parts import bins_of
from polon.report import meanings
from polon.report.plots import canvas, checks, inference, limits, maps, p_values, spectrum
from polon.report.plots.shown import is_steep
from polon.report.wording import fluctuation_places

_DPI = 170
_LEAST_BINS_ASIDE = 8
# Each figure takes about a second to draw, and a γ spectrum has a hundred peaks.
_MOST_VIEWS = 6
# On top of mplhep's plain ROOT style, whose sizes are for a figure 10 inches wide.
_STYLE = {
    "font.size": 12,
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "mathtext.default": "it",
    "axes.linewidth": 0.9,
    "axes.labelsize": 13,
    "axes.unicode_minus": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "hatch.linewidth": 0.6,
    "legend.handlelength": 1.8,
    "legend.borderpad": 0.3,
    "figure.constrained_layout.h_pad": 0.05,
    "figure.constrained_layout.w_pad": 0.08,
    **{f"{axis}tick.labelsize": 11.5 for axis in "xy"},
    **{f"{axis}tick.major.size": 6.5 for axis in "xy"},
    **{f"{axis}tick.minor.size": 3.2 for axis in "xy"},
}


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    pdf: bytes


@dataclass(frozen=True)
class _Plan:
    name: str
    caption: str
    draw: Callable[..., canvas.Drawing]


def pictures(result: Any, experiment: str | None) -> list[Picture]:
    """Every figure of the result. The user's matplotlib settings neither matter nor change."""
    import matplotlib.style
    import mplhep

    with matplotlib.style.context(["default", mplhep.style.ROOT, _STYLE]), _quiet_fonts():
        return [_rendered(plan, experiment) for plan in _plans(result)]


@contextmanager
def _quiet_fonts() -> Iterator[None]:
    """A letter that the fonts lack is drawn as a box, without remarks; the page has the label."""

    def is_error(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.ERROR

    logger = logging.getLogger("matplotlib.mathtext")
    logger.addFilter(is_error)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            yield
    finally:
        logger.removeFilter(is_error)


def safe_names(names: list[str]) -> list[str]:
    """Distinct names that any file system and ROOT accept, changed as little as possible."""
    safe: list[str] = []
    for name in names:
        stem = candidate = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_")[:40] or "category"
        copies = 1
        while candidate.lower() in map(str.lower, safe):
            copies += 1
            candidate = f"{stem}_{copies}"
        safe.append(candidate)
    return safe


def _rendered(plan: _Plan, experiment: str | None) -> Picture:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    def drawn(panels: int) -> tuple[Figure, int]:
        figure = Figure(figsize=canvas.figure_size(panels), layout="constrained")
        FigureCanvasAgg(figure)
        first: Any = plan.draw(ax=figure, experiment=experiment).axes[0]
        return figure, first.get_gridspec().nrows

    figure, panels = drawn(1)
    if panels > 1:  # again, since the room left for a legend depends on the figure's size
        figure, _ = drawn(panels)
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI)
    figure.set_layout_engine(None)  # the layout is done, and costs as much as drawing
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(plan.name, plan.caption, png.getvalue(), pdf.getvalue())


def _plans(result: Any) -> Iterator[_Plan]:
    if isinstance(result, FitResult):
        yield from _spectra(result)
        yield from _of_the_yield(result, "")
    elif isinstance(result, JointFits):
        yield from _spectra(result)
        for number, fit in enumerate(result.fits[:_MOST_VIEWS], 1):
            yield from _of_the_yield(fit, f"_{number}")
    elif isinstance(result, ScanResult):
        yield from _of_the_masses(result)
        yield from _spectra(result)
        if result.peaks[0].systematics:
            yield _plan(inference.impacts, result)
        for number, fit in enumerate(result.fits[:_MOST_VIEWS], 1):
            for name, suffix in _suffixes(fit).items():
                view = _close_view(fit.categories[name].bins, *spectrum.peaks_of(fit, name)[0])
                draw = partial(spectrum.fit, fit, category=name, range=view, max_bins=100)
                yield _Plan(f"peak_{number}{suffix}", meanings.caption_in(name, "peak"), draw)
    else:
        if isinstance(result, ValidationResult):
            yield from _of_the_checks(result)
        yield from _spectra(result)


def _plan(
    draw: Callable[..., canvas.Drawing], result: Any, suffix: str = "", **options: Any
) -> _Plan:
    name = draw.__name__
    return _Plan(name + suffix, meanings.CAPTIONS[name], partial(draw, result, **options))


def _of_the_yield(fit: FitResult, suffix: str) -> Iterator[_Plan]:
    plans = [_plan(inference.profile, fit, suffix)] if inference.has_profile(fit) else []
    if fit.systematics:
        plans.append(_plan(inference.impacts, fit, suffix))
    for plan in plans:
        yield replace(plan, caption=f"Peak {suffix[1:]}. {plan.caption}") if suffix else plan


def _of_the_masses(scan: ScanResult) -> Iterator[_Plan]:
    several = len(scan.widths) > 1
    yield _plan(p_values.p_values, scan)
    if several:
        yield _plan(maps.z_map, scan)
    if found := [point.limit for point in scan.points if point.limit]:
        yield _plan(limits.limits, scan)
    if found and several:
        if any(limit.observed for limit in found):
            yield _plan(maps.limit_map, scan)
        for number, width in enumerate(scan.widths[:_MOST_VIEWS], 1):
            yield _plan(limits.limits, scan, f"_width_{number}", width=width)


def _of_the_checks(result: ValidationResult) -> Iterator[_Plan]:
    if result.spurious_signals:
        yield _plan(checks.spurious_signal, result)
    if result.injections:
        yield _plan(checks.injection, result)
    if np.isfinite(result.pulls).any():
        yield _plan(checks.pulls, result)


def _suffixes(result: Any) -> dict[str, str]:
    names = list(bins_of(result))
    pairs = zip(names, safe_names(names), strict=True)
    return {name: f"_{safe}" if len(names) > 1 else "" for name, safe in pairs}


def _spectra(result: Any) -> Iterator[_Plan]:
    """Each whole spectrum, and closer views of the peaks that would be lost in it."""
    for name, suffix in _suffixes(result).items():
        bins, draw = bins_of(result)[name], partial(spectrum.fit, result, category=name)
        caption = meanings.spectrum_caption(
            bins,
            name,
            has_signal=spectrum.has_peaks_in(result, bins),
            has_components=bool(spectrum.component_labels(result, name)),
            fluctuations=fluctuation_places(result),
            only_pulls=spectrum.shows_only_pulls(result, bins),
            merged=spectrum.view_of(result, name)[0].merged,
        )
        yield _Plan(f"fit{suffix}", caption, draw)
        size = len(bins.total)
        is_crowded = size > spectrum.MAX_BINS or is_steep(bins, np.ones(size, dtype=bool))
        views: list[Interval] = []
        for mass, width in spectrum.peaks_of(result, name):
            view = _close_view(bins, mass, width)
            is_small = 0 < bins.spectrum.bins_in(*view).mean() < (0.5 if is_crowded else 0.2)
            is_new = not any(low + 2 * width < mass < high - 2 * width for low, high in views)
            if is_small and is_new and view not in views and len(views) < _MOST_VIEWS:
                views.append(view)
                prefix = f"zoom{len(views)}" if views[1:] else "zoom"
                close = partial(draw, range=view, max_bins=100)
                yield _Plan(prefix + suffix, meanings.caption_in(name, "zoom"), close)


def _close_view(bins: BinnedModel, mass: float, width: float) -> Interval:
    """The peak and its surroundings, in few enough bins for it to stand out."""
    edges, reach = bins.spectrum.edges, 12 * width
    first, centre, last = np.searchsorted(edges, [mass - reach, mass, mass + reach])
    low = edges[max(min(first, centre - _LEAST_BINS_ASIDE), 0)]
    return low, edges[min(max(last, centre + _LEAST_BINS_ASIDE), len(edges) - 1)]
