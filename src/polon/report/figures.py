"""The figures of a report: which ones a result has, drawn in one style and without pyplot."""

import io
import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from polon.hunt.results import BinnedModel, FitResult, Interval, ScanResult, ValidationResult
from polon.hunt.results.joint import JointFits
from polon.report import meanings
from polon.report.plots import canvas, checks, inference, spectrum
from polon.report.plots.shown import is_steep

_DPI = 170
_LEAST_BINS_ASIDE = 8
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

    figure = Figure(figsize=canvas.figure_size(1), layout="constrained")
    FigureCanvasAgg(figure)
    drawing = plan.draw(ax=figure, experiment=experiment)
    figure.set_size_inches(canvas.figure_size(len(drawing.axes)))
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI)
    figure.set_layout_engine(None)  # the layout is done, and costs as much as drawing
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(plan.name, plan.caption, png.getvalue(), pdf.getvalue())


def _plans(result: Any) -> Iterator[_Plan]:
    def plan(draw: Callable[..., canvas.Drawing]) -> _Plan:
        return _Plan(draw.__name__, meanings.CAPTIONS[draw.__name__], partial(draw, result))

    if isinstance(result, JointFits):
        yield from _plans(result.fits[0])
    elif isinstance(result, FitResult):
        names = list(result.categories)
        for name, safe in zip(names, safe_names(names), strict=True):
            part = result.categories[name]
            view = _close_view(part.bins, result.window, result.mass.value, part.width.value)
            yield from _spectra(result, part.bins, view, name, f"_{safe}" * (len(names) > 1))
        if result.profile is not None and len(result.profile.q) > 1:
            yield plan(inference.profile)
    elif isinstance(result, ScanResult):
        yield plan(inference.p_values)
        if any(point.limit for point in result.points):
            yield plan(inference.limits)
        best = result.peaks[0]
        view = _close_view(result.bins, best.window, best.mass, best.width)
        yield from _spectra(result, result.bins, view)
        for number, fit in enumerate(result.fits, 1):
            view = _close_view(fit.bins, fit.window, fit.mass.value, fit.width.value)
            draw = partial(spectrum.fit, fit, **view)
            yield _Plan(f"peak_{number}", meanings.CAPTIONS["peak"], draw)
    else:
        if isinstance(result, ValidationResult):
            yield from [plan(checks.spurious_signal)] * bool(result.spurious_signals)
            yield from [plan(checks.injection)] * bool(result.injections)
            yield from [plan(checks.pulls)] * bool(np.isfinite(result.pulls).any())
        yield from _spectra(result, result.bins, None)


def _spectra(
    result: Any,
    bins: BinnedModel,
    view: dict[str, Any] | None,
    category: str = "",
    suffix: str = "",
) -> Iterator[_Plan]:
    """The whole spectrum, and a closer ``view`` of a peak that would be lost in it."""
    draw = partial(spectrum.fit, result, category=category)
    everything = np.ones(len(bins.total), dtype=bool)
    merged = len(everything) > spectrum.MAX_BINS
    has_signal = isinstance(result, FitResult) or bool(bins.signal.any())
    caption = meanings.spectrum_caption(bins, category, has_signal=has_signal, merged=merged)
    yield _Plan(f"fit{suffix}", caption, draw)
    largest_share = 0.5 if merged or is_steep(bins, everything) else 0.2
    if view and bins.spectrum.bins_in(*view["range"]).mean() < largest_share:
        yield _Plan(f"zoom{suffix}", meanings.CAPTIONS["zoom"], partial(draw, **view))


def _close_view(bins: BinnedModel, window: Interval, mass: float, width: float) -> dict[str, Any]:
    """The peak and its surroundings, in few enough bins for it to stand out."""
    edges = bins.spectrum.edges
    reach = np.clip(1.5 * (window[1] - window[0]), 10 * width, 20 * width)
    first, centre, last = np.searchsorted(edges, [mass - reach, mass, mass + reach])
    low = edges[max(min(first, centre - _LEAST_BINS_ASIDE), 0)]
    high = edges[min(max(last, centre + _LEAST_BINS_ASIDE), len(edges) - 1)]
    return {"range": (low, high), "max_bins": 100}
