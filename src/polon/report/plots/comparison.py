"""The figure of a comparison: a row for each background, and a panel for each number."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from polon._arrays import Flags, Floats
from polon.hunt.results import ComparisonResult, FitResult, FunctionFit
from polon.hunt.results.parts import spectra_of
from polon.report.plots import canvas
from polon.report.plots.canvas import BLUE, GREEN, GREY, RED, YELLOW, Drawing, Target
from polon.report.wording import level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Fits = Sequence[FitResult | FunctionFit]
_LEAST_P = 1e-4


def backgrounds_of(result: ComparisonResult) -> dict[str, FitResult | FunctionFit]:
    return {"process": result.process, "envelope": result.envelope, **result.fits}


def comparison(
    result: ComparisonResult,
    *,
    ax: Target = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw the yield, Z, the limit and the goodness of fit on each background, side by side.

    The valid fits set the scales. The others are grey, with an arrow where they are off a scale.
    """
    canvas.require(result, ComparisonResult, "compare")
    named = backgrounds_of(result)
    fits, widths = list(named.values()), [3, 2, 2.4 if result.envelope.limit else 0, 2]
    axes = canvas.panels(ax, widths, side_by_side=True)
    artists: dict[str, Any] = {}
    for panel, draw in zip(axes, (_yields, _significances, _limits, _goodness), strict=True):
        if panel is not None and (draw is not _limits or result.envelope.limit):
            artists |= draw(panel, fits)
            panel.axhline(1.5, color=GREY, linewidth=0.6 * canvas.scale())
            panel.set_yticks(range(len(fits)), map(canvas.wrapped, named), size="small")
            panel.set_ylim(len(fits) - 0.4, -0.6)
            panel.tick_params(axis="y", which="both", left=False, right=False)
            panel.tick_params(axis="x", labelsize="small")
    spectra = list(spectra_of(result.process).values())
    return canvas.finish(result, axes, artists, experiment, com, lumi, spectra=spectra)


def _scaling(fits: _Fits) -> Flags:
    valid = np.array([each.valid for each in fits])
    return valid if valid.any() else ~valid


def _set_range(ax: "Axes", values: Floats, label: str) -> None:
    low, high = float(np.nanmin(values, initial=np.inf)), float(np.nanmax(values, initial=-np.inf))
    low, high = (low, high) if low < high else (-1.0, 1.0)
    ax.set_xlim(low - 0.12 * (high - low), high + 0.12 * (high - low))
    ax.locator_params(axis="x", nbins=3)
    ax.set_xlabel(label, size="small", loc="center")


def _points(ax: "Axes", fits: _Fits, values: Floats, errors: Floats | None = None) -> list[Any]:
    """A marker in each row. The range of the axis must have been set."""
    (low, high), found = ax.get_xlim(), []
    for row, (fit, value) in enumerate(zip(fits, values, strict=True)):
        colour = (RED, BLUE, canvas.ink())[min(row, 2)] if fit.valid else GREY
        style: dict[str, Any] = canvas.dots() | {"color": colour}
        bar = None if errors is None else errors[:, [row]]
        if value < low or value > high:
            style, bar = style | {"fmt": "<" if value < low else ">", "clip_on": False}, None
        found.append(ax.errorbar(np.clip(value, low, high), row, xerr=bar, zorder=3, **style))
    return found


def _yields(ax: "Axes", fits: _Fits) -> dict[str, Any]:
    yields = [each.n_signal for each in fits]
    values = np.array([each.value for each in yields])
    sides = [(each.lower or each.error or 0, each.upper or each.error or 0) for each in yields]
    errors: Floats = np.abs(sides, dtype=float).T
    ends = np.array([values - errors[0], values + errors[1]])
    _set_range(ax, ends[:, _scaling(fits)], "Signal events")
    band = ax.axvspan(*ends[:, 0], color=RED, alpha=0.1, linewidth=0)
    return {"n_signal": _points(ax, fits, values, errors), "process_band": band}


def _significances(ax: "Axes", fits: _Fits) -> dict[str, Any]:
    z = np.array([each.local_z for each in fits])
    _set_range(ax, z[_scaling(fits)] + np.array([[-0.5], [0.5]]), "Local Z")
    ax.axvline(z[0], color=RED, linestyle=":", linewidth=0.9 * canvas.scale())
    return {"local_z": _points(ax, fits, z)}


def _limits(ax: "Axes", fits: _Fits) -> dict[str, Any]:
    limits = [each.limit for each in fits]
    observed = np.array([each and each.observed for each in limits], dtype=float)
    bands = np.array([each.expected_band if each else [np.nan] * 5 for each in limits])
    shown = np.c_[observed, bands][_scaling(fits)]
    label = f"{level(next(filter(None, limits)))} CL limit,\nand expected"
    _set_range(ax, np.append(shown, 0.0), label)
    ax.set_xlim(left=0)
    rows = np.arange(len(fits))
    for (low, high), colour in (((0, 4), YELLOW), ((1, 3), GREEN)):
        ax.barh(rows, bands[:, high] - bands[:, low], 0.6, bands[:, low], color=colour)
    expected = ax.vlines(
        bands[:, 2], rows - 0.3, rows + 0.3, canvas.ink(), linewidth=canvas.scale()
    )
    return {"observed": _points(ax, fits, observed), "expected": expected}


def _goodness(ax: "Axes", fits: _Fits) -> dict[str, Any]:
    ax.set_xscale("log")
    ax.set_xlim(_LEAST_P, 2.0)
    ax.set_xticks([1e-3, 1e-1], ["0.001", "0.1"])
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set_xlabel("Goodness\nof fit, p", size="small", loc="center")
    p = np.array([each.goodness_of_fit.p for each in fits], dtype=float)
    return {"goodness_of_fit": _points(ax, fits, p)}
