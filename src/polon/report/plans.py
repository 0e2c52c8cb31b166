"""The figures that several kinds of report share."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from polon.hunt.results import (
    BinnedModel,
    FitResult,
    Interval,
)
from polon.hunt.results.parts import (
    bins_of,
)
from polon.report import meanings
from polon.report.kind import Plan
from polon.report.plots import canvas, inference, spectrum
from polon.report.plots.peaks import component_labels, has_peaks_in, peaks_of
from polon.report.plots.shown import is_steep
from polon.report.plots.view import MAX_BINS, view_of
from polon.report.wording import (
    fluctuation_places,
)

_LEAST_BINS_ASIDE = 8
# Each figure takes about a second to draw, and a γ spectrum has a hundred peaks.
MOST_VIEWS = 6


def plan(
    draw: Callable[..., canvas.Drawing],
    result: Any,
    suffix: str = "",
    also: str = "",
    **options: Any,
) -> Plan:
    """A figure named after its plot function. ``also`` is the key of a further caption."""
    name = draw.__name__
    caption = " ".join(meanings.CAPTIONS[key] for key in (name, also) if key)
    return Plan(name + suffix, caption, partial(draw, result, **options))


def signal_plans(fit: FitResult, suffix: str) -> Iterator[Plan]:
    """The profiles of the yield and the mass, and the impacts on them."""
    peak = f"Peak {suffix[1:]}. " if suffix else ""
    size = "signal_strength" if inference.has_profile(fit, "signal_strength") else "n_signal"
    for parameter, ending in ((size, ""), ("mass", "_mass")):
        applies = {
            inference.profile: inference.has_profile(fit, parameter),
            inference.impacts: bool(inference.impacts_on(fit, parameter)),
        }
        for draw in filter(applies.get, applies):
            caption = peak + meanings.CAPTIONS[draw.__name__]
            yield Plan(draw.__name__ + ending + suffix, caption, partial(draw, fit, parameter))


def spectrum_plans(result: Any) -> Iterator[Plan]:
    """Each whole spectrum, and closer views of the peaks that would be lost in it."""
    for name, suffix in suffixes(result).items():
        bins, draw = bins_of(result)[name], partial(spectrum.fit, result, category=name)
        caption = meanings.spectrum_caption(
            bins,
            name,
            has_signal=has_peaks_in(result, bins),
            has_components=bool(component_labels(result, bins)),
            fluctuations=fluctuation_places(result),
            only_pulls=spectrum.shows_only_pulls(result, bins),
            merged=view_of(bins, peaks_of(result, name)).shown.merged,
            band=spectrum.usual_band(result),
        )
        yield Plan(f"fit{suffix}", caption, draw)
        size = len(bins.total)
        is_crowded = size > MAX_BINS or is_steep(bins, np.ones(size, dtype=bool))
        views: list[Interval] = []
        for mass, width in peaks_of(result, name):
            view = close_view(bins, mass, width)
            is_small = 0 < bins.spectrum.bins_in(*view).mean() < (0.5 if is_crowded else 0.2)
            is_new = not any(low + 2 * width < mass < high - 2 * width for low, high in views)
            if is_small and is_new and view not in views and len(views) < MOST_VIEWS:
                views.append(view)
                prefix = f"zoom{len(views)}" if views[1:] else "zoom"
                close = partial(draw, range=view, max_bins=100)
                yield Plan(prefix + suffix, meanings.caption_in(name, "zoom"), close)


def close_view(bins: BinnedModel, mass: float, width: float) -> Interval:
    """The peak and its surroundings, in few enough bins for it to stand out."""
    edges, reach = bins.spectrum.edges, 12 * width
    first, centre, last = np.searchsorted(edges, [mass - reach, mass, mass + reach])
    low = edges[max(min(first, centre - _LEAST_BINS_ASIDE), 0)]
    return low, edges[min(max(last, centre + _LEAST_BINS_ASIDE), len(edges) - 1)]


def suffixes(result: Any) -> dict[str, str]:
    names = list(bins_of(result))
    pairs = zip(names, safe_names(names), strict=True)
    return {name: f"_{safe}" if len(names) > 1 else "" for name, safe in pairs}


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
