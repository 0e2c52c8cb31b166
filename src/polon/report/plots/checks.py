"""Figures of a validation: pulls, spurious signal and injection."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from polon._errors import InputError
from polon.hunt.results import Injection, SpuriousSignal, ValidationResult
from polon.hunt.results.grouped import poisson_errors
from polon.report.plots import canvas
from polon.report.plots.canvas import BLUE, GREY, PALETTE, RED, Drawing, Target, literal
from polon.report.rounding import number, position, probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FURTHEST_PULL = 8


def pulls(
    result: ValidationResult,
    *,
    ax: Target = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw the toys' pulls beside a unit Gaussian. The outermost bins hold the overflow."""
    canvas.require(result, ValidationResult, "validate")
    values = result.pulls[np.isfinite(result.pulls)]
    if not len(values):
        raise InputError("This validation has no pulls to draw; run it with toys.")
    axes, scale = canvas.panel(ax), canvas.scale()
    reach = int(np.clip(np.ceil(abs(values).max()), 4, _FURTHEST_PULL))
    step = 0.25 if len(values) >= 1000 else 0.5
    edges = np.arange(-reach, reach + step / 2, step)
    counts = np.histogram(np.clip(values, -reach, reach), edges)[0].astype(float)
    centres, errors = edges[:-1] + step / 2, poisson_errors(counts)
    x = np.linspace(-reach, reach, 200)
    gaussian = len(values) * step * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    artists: dict[str, Any] = {
        "pulls": axes.errorbar(
            centres, counts, errors, label=f"{len(values):,} simulated spectra", **canvas.dots()
        ),
        "gaussian": axes.plot(x, gaussian, color=BLUE, lw=1.6 * scale, label="Unit Gaussian")[0],
    }
    axes.set_xlim(-reach, reach)
    axes.set_ylim(0, 1.08 * max(gaussian.max(), (counts + errors[1]).max()))
    axes.set_xlabel("Pull of the fitted yield", loc="right")
    axes.set_ylabel(f"Toys / {step:g}", loc="top")
    title = f"{number(result.injected)} events injected"
    title = "All masses and truths" if len(result.biases) > 1 else title
    artists["legend"] = canvas.legend_over(axes, centres, counts + errors[1], artists, title=title)
    return canvas.finish(result, [axes], artists, experiment, com, lumi)


def spurious_signal(
    result: ValidationResult,
    *,
    ax: Target = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw the yield fitted to each signal-free truth, in units of its error.

    One mass gives a bar for each truth, and several give a curve against the mass.
    """
    canvas.require(result, ValidationResult, "validate")
    found = result.spurious_signals
    if not found:
        raise InputError("This validation has no spurious signals to draw.")
    axes = canvas.panel(ax)
    artists = _by_mass(axes, result) if len(result.masses) > 1 else _by_truth(axes, found)
    return canvas.finish(result, [axes], artists, experiment, com, lumi)


def _by_mass(axes: "Axes", result: ValidationResult) -> dict[str, Any]:
    found, scale = result.spurious_signals, canvas.scale()
    artists: dict[str, Any] = {}
    for truth, colour in zip(dict.fromkeys(s.truth for s in found), cycle((BLUE, *PALETTE))):
        masses, ratios = np.array([(s.mass, s.ratio) for s in found if s.truth == truth]).T
        (artists[f"truth {truth}"],) = axes.plot(
            masses, ratios, "o-", color=colour, markersize=4 * scale, label=f" {literal(truth)}"
        )
    axes.axhline(0, color=canvas.ink(), linewidth=0.8 * scale)
    heights = np.nan_to_num([each.ratio for each in found])
    reach = max(1.2 * abs(heights).max(), 0.6)
    axes.set_ylim(-reach, reach)
    axes.set_ylabel("Spurious signal / its error", loc="top")
    canvas.label_x_axis(axes, canvas.axis_title(result.bins.spectrum))
    places = np.array([each.mass for each in found])
    return artists | {"legend": canvas.legend_over(axes, places, heights, artists)}


def _by_truth(axes: "Axes", found: Sequence[SpuriousSignal]) -> dict[str, Any]:
    ratios = np.nan_to_num([np.copysign(row.ratio, row.n_signal) for row in found])
    places = np.arange(len(found))
    bars = axes.barh(places, ratios, height=0.55, color=BLUE)
    events = [canvas.with_minus(f"{number(row.n_signal, 2)} events") for row in found]
    labels = axes.bar_label(bars, events, padding=4 * canvas.scale(), size="small")
    axes.axvline(0, color=canvas.ink(), linewidth=0.8 * canvas.scale())
    names = [
        canvas.wrapped(row.truth)
        + ("" if row.sideband_p is None else f"\nsideband {probability(row.sideband_p)}")
        for row in found
    ]
    axes.set_yticks(places, names, size="small")
    axes.tick_params(axis="y", which="both", left=False, right=False)
    reach = max(1.8 * abs(ratios).max(), 0.5)
    axes.set_xlim(-reach, reach)
    axes.set_ylim(len(found) - 0.3, -0.7)
    axes.set_xlabel("Spurious signal / its error", loc="right")
    return {"bars": bars, "labels": labels}


def injection(
    result: ValidationResult,
    *,
    ax: Target = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw the fitted yield against the injected one, and below it their difference.

    Of several masses, the one at which the fit is most biased is drawn.
    """
    canvas.require(result, ValidationResult, "validate")
    if not result.injections:
        raise InputError("This validation has no injections to draw.")
    mass = _most_biased(result.injections)
    injected, fitted, errors = np.array(
        [(row.injected, row.n_signal, row.error) for row in result.injections if row.mass == mass]
    ).T
    axes = top, bottom = canvas.panels(ax, [3, 1])
    margin = 0.06 * np.ptp(injected) or 1.0
    ends = injected.min() - margin, injected.max() + margin
    line: dict[str, Any] = {"color": RED, "linewidth": 1.4 * canvas.scale(), "linestyle": "--"}
    artists: dict[str, Any] = {}
    if top is not None:
        artists["fitted"] = top.errorbar(injected, fitted, errors, label="Fitted", **canvas.dots())
        (artists["diagonal"],) = top.plot(ends, ends, label="Fitted = injected", **line)
        top.set_xlim(*ends)
        top.set_ylabel("Fitted signal events", loc="top")
        title = f"Background: {literal(result.truth)}"
        if mass is not None and len(result.masses) > 1:
            title += f", mass {position(mass)}"
        artists["legend"] = canvas.legend_over(top, injected, fitted + errors, artists, title=title)
    if bottom is not None:
        bias = np.divide(fitted - injected, errors, out=np.zeros_like(errors), where=errors > 0)
        artists["bias"] = bottom.errorbar(injected, bias, **canvas.dots())
        bottom.axhline(0, **line)
        bottom.grid(axis="y", color=GREY, linestyle=":", linewidth=0.6 * canvas.scale())
        reach = max(1.4 * abs(np.nan_to_num(bias)).max(), 0.35)
        bottom.set_xlim(*ends)
        bottom.set_ylim(-reach, reach)
        bottom.set_ylabel("Bias / error", loc="center")
    canvas.label_x_axis([each for each in axes if each is not None][-1], "Injected signal events")
    return canvas.finish(result, axes, artists, experiment, com, lumi)


def _most_biased(injections: Sequence[Injection]) -> float | None:
    return max(injections, key=lambda row: abs(row.n_signal - row.injected) / (row.error or 1)).mass
