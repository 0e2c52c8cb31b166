"""The figures of a survey."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polon.hunt.results.survey import SurveyResult
from polon.report.plots import canvas
from polon.report.plots.canvas import BAND, BLUE, RED, Drawing, Target, literal
from polon.report.rounding import probability

# One discovery would squeeze all other spectra into a corner, so smaller p-values are drawn here.
_DECADES_BEYOND = 4
_MOST_LABELS = 3
_LABELLED_BELOW = 0.05


def survey(
    result: SurveyResult,
    *,
    ax: Target = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw how many of a survey's spectra have a global p-value as small as each one's.

    Without a signal the p-values are uniform, and the points follow the line. The band holds 95% of
    each point's fluctuations if the spectra are independent.
    """
    from scipy.special import betaincinv

    canvas.require(result, SurveyResult, "survey")
    axes, scale = canvas.panel(ax), canvas.scale()
    strongest = {peak.spectrum: peak for peak in reversed(result.peaks)}
    peaks = sorted(strongest.values(), key=lambda each: -each.global_z)
    count, ranks = max(len(peaks), 1), np.arange(1, len(peaks) + 1)
    least = 10.0**-_DECADES_BEYOND / count
    p = np.maximum([each.global_p for each in peaks], least)
    # The k-th smallest of n uniform numbers follows a beta distribution.
    k = np.geomspace(1, count, 100)
    low, median, high = (betaincinv(k, count + 1 - k, q) for q in (0.025, 0.5, 0.975))
    artists = {
        "band": axes.fill_betweenx(k, low, high, color=BAND, lw=0, label="95%, if independent"),
        "uniform": axes.plot(median, k, color=RED, lw=1.2 * scale, label="Uniform")[0],
    }
    is_scanned = np.array([each.method == "scan" for each in peaks], dtype=bool)
    for name, own, colour, marker in (
        ("screened", ~is_scanned, BLUE, "o"),
        ("scanned", is_scanned & (p > least), canvas.ink(), "o"),
        ("off_scale", is_scanned & (p <= least), canvas.ink(), "<"),
    ):
        if own.any():
            label = name.replace("_", " ").capitalize()
            size = (7 if marker == "<" else 3.5) * scale
            style: dict[str, Any] = {
                "marker": marker,
                "markersize": size,
                "color": colour,
                "ls": "none",
            }
            (artists[name],) = axes.plot(p[own], ranks[own], label=label, **style)
    axes.set(xscale="log", yscale="log", ylim=(0.7, 1.6 * max(count, 5)))
    axes.set_xlim(min(p.min(initial=1.0), low[0]) / 2, 1.1)
    for rank, peak in enumerate(peaks[:_MOST_LABELS], 1):
        if peak.survey_p < _LABELLED_BELOW:
            artists[f"label_{rank}"] = axes.annotate(
                literal(peak.spectrum) + f": survey-wide {probability(peak.survey_p)}",
                (p[rank - 1], rank),
                (7 * scale, 0),
                textcoords="offset points",
                va="center",
                size="small",
                in_layout=False,
            )
    canvas.plain_log_ticks(axes.yaxis, *axes.get_ylim())
    axes.set_xlabel("Global $p$-value within a spectrum", loc="right")
    axes.set_ylabel("Spectra with as small a $p$-value", loc="top")
    artists["legend"] = axes.legend(loc="upper left", frameon=False, fontsize="small")
    spectra = [each.bins.spectrum for each in result.scans.values()]
    return canvas.finish(result, [axes], artists, experiment, com, lumi, spectra=spectra)


def named(name: str, draw: Callable[..., Drawing], **options: Any) -> Drawing:
    """A figure of one spectrum, under that spectrum's name."""
    drawing = draw(**options)
    drawing.figure.suptitle(literal(name), size="medium")
    return drawing
