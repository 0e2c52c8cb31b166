"""The two upper panels of a spectrum's figure: the counts, and the counts less the background."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from polon._arrays import Flags, Floats
from polon.hunt.results.parts import own_curves
from polon.report.plots import canvas
from polon.report.plots.canvas import BAND, BLUE, GREY, MID_BLUE, PALE_BLUE, RED, literal
from polon.report.plots.shown import ShownBins
from polon.report.plots.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = (0, (3, 1.2))


def draw_counts(
    ax: "Axes", view: View, labels: dict[str, str], *, has_signal: bool
) -> dict[str, Any]:
    """The data and the model. ``labels`` names the components that are filled in."""
    curves, artists = view.curves, _data(ax, view)
    if has_signal:
        artists |= _model(ax, view, labels, view.background, "total")
    dashes = _DASHES if has_signal else "solid"
    artists["background"] = curves.line(
        ax, view.background, color=BLUE, linestyle=dashes, label="Background", zorder=2.4
    )
    artists |= _bands(ax, view, subtracted=False)
    artists |= _components(ax, view, labels, view.background, "component")
    _set_count_axis(ax, view)
    ax.set_ylabel(f"Events / {per_bin(view)}", loc="top")
    return artists


def draw_subtracted(
    ax: "Axes", view: View, labels: dict[str, str], *, has_signal: bool
) -> dict[str, Any]:
    shown, zero = view.shown, np.zeros_like(view.background)
    excess = shown.data - shown.background
    artists = {f"subtracted_{k}": each for k, each in _bands(ax, view, subtracted=True).items()}
    artists["subtracted"] = _points(ax, view, excess, shown.fitted)
    if has_signal:
        artists |= _model(ax, view, labels, zero, "signal")
    dashes = _DASHES if has_signal else "solid"
    ax.axhline(0, color=BLUE, linestyle=dashes, linewidth=1.2 * canvas.scale(), zorder=2.4)
    artists |= _components(ax, view, labels, zero, "subtracted_component")
    ends = [excess - shown.errors[0], excess + shown.errors[1], *shown.components.values()]
    ends += [shown.total - shown.background, *(_band_ends(view) - shown.background)]
    reach = (np.array(ends) / shown.divisor)[:, shown.fitted]
    canvas.set_small_axis(ax, np.append(reach, view.peaks), "Data − bkg.")
    return artists


def legend_over_counts(ax: "Axes", view: View, artists: dict[str, Any], title: str) -> Any:
    shown = view.shown
    tops = np.max([_highest(shown), _band_ends(view)[1] * shown.fitted], axis=0) / shown.divisor
    return canvas.legend_over(ax, view.curves.centres, tops, artists, title=title)


def per_bin(view: View) -> str:
    """What the counts are given per, as in "2 GeV"."""
    shown, spectrum = view.shown, view.bins.spectrum
    unit = literal(spectrum.unit)
    if shown.per is None:
        return unit or "bin width"
    is_round = np.isclose(float(f"{shown.per:.3g}"), shown.per, rtol=1e-5, atol=0)
    if unit:
        return f"{float(f'{shown.per:.{3 if is_round else 2}g}'):g} {unit}"
    bins = round(shown.per / spectrum.widths[spectrum.bins_in(*shown.edges[:2])][0])
    return "bin" if bins == 1 else f"{bins} bins"


def _data(ax: "Axes", view: View) -> dict[str, Any]:
    shown, bins, x = view.shown, view.bins, view.curves.centres
    name = "Simulated data" if bins.spectrum.provenance.get("simulated") else "Data"
    if bins.spectrum.variances is not None:
        name += ", weighted" if bins.gaussian_variances is None else ", subtracted"
    drawable = (shown.data > 0) | (not view.log)
    artists = {"data": _points(ax, view, shown.data, shown.fitted & drawable, label=name)}
    if (masked := shown.masked & ~shown.blinded & drawable).any():
        artists["masked_data"] = _points(ax, view, shown.data, masked, color=GREY, mfc="none")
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
    return artists


def _points(ax: "Axes", view: View, events: Floats, chosen: Flags, **style: Any) -> Any:
    shown, x = view.shown, view.curves.centres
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


def _model(
    ax: "Axes", view: View, labels: dict[str, str], base: Floats, key: str
) -> dict[str, Any]:
    """The whole model's line, under ``key``.

    A solid bump would be read as a resonance, so the line is dotted over a possible fluctuation.
    """
    whole, line = base + view.peaks, view.curves.line
    is_one_signal = not own_curves(view.bins) or list(labels) == ["signal"]
    label = "Signal + background" if is_one_signal else "Peaks + background"
    solid = {"color": RED, "label": label, "zorder": 2.6}
    if not (fluctuations := view.fluctuations(labels)):
        return {key: line(ax, whole, **solid)}
    artists = {}
    if labels:
        artists[f"claimed_{key}"] = line(ax, whole - np.sum(fluctuations, axis=0), **solid)
    dotted = {"linestyle": (0, (1, 1.5)), "linewidth": 1.2 * canvas.scale(), "zorder": 2.3}
    return artists | {key: line(ax, whole, color=RED, label="Possible fluctuation", **dotted)}


def _bands(ax: "Axes", view: View, *, subtracted: bool) -> dict[str, Any]:
    shown, curves = view.shown, view.curves
    if view.band == "none":
        return {}
    if view.band == "counts":
        # Its ends are whole counts, so it is never smooth.
        low, high = (shown.band - subtracted * shown.background) / shown.divisor
        style: dict[str, Any] = {"color": BAND, "linewidth": 0, "label": "95% of counts"}
        return {"band": ax.stairs(high, shown.edges, baseline=low, fill=True, zorder=0.4, **style)}
    artists, has_error = {}, shown.background_error.any()  # a pinned background has none
    for key, sigmas, colour in (("inner_band", 1, MID_BLUE), ("band", 2, PALE_BLUE)):
        low, high = (
            curves.of(end) - subtracted * view.background for end in shown.background_band(sigmas)
        )
        style = {"color": colour, "linewidth": 0, "zorder": 0.6 - sigmas / 10}
        label = rf"Background $\pm{sigmas}\sigma$" if has_error else ""
        artists[key] = curves.area(ax, low, high, label=label, **style)
    return artists


def _band_ends(view: View) -> Floats:
    if view.band == "counts":
        return view.shown.band
    return view.shown.background_band(2 if view.band == "background" else 0)


def _components(
    ax: "Axes", view: View, labels: dict[str, str], base: Floats, key: str
) -> dict[str, Any]:
    """Fill in each labelled component that is in view, starting from the ``base``.

    If they outnumber the colours, they share one colour and one legend entry.
    """
    seen = [name for name in view.in_view if name in labels]
    artists: dict[str, Any] = {}
    colours = dict(zip(labels, cycle(canvas.PALETTE), strict=False))
    if named := len(seen) <= len(canvas.PALETTE):
        distinct = len({colours[name] for name in seen}) == len(seen)
        colours = colours if distinct else dict(zip(seen, canvas.PALETTE, strict=False))
    for name in seen:
        label = labels[name]
        if not named:
            label = "" if artists else f"{len(seen)} fitted peaks"
        colour = colours[name] if named else canvas.PALETTE[0]
        style = {"facecolor": (colour, 0.45), "edgecolor": "none", "label": label, "zorder": 2}
        artists[f"{key}:{name}"] = view.curves.area(ax, base, base + view.components[name], **style)
    return artists


def _highest(shown: ShownBins) -> Floats:
    """The top of the error bar or of the model, in each bin."""
    data = np.where(shown.blinded, shown.total, shown.data + shown.errors[1])
    return np.max([data, shown.total, shown.background], axis=0)


def _set_count_axis(ax: "Axes", view: View) -> None:
    shown = view.shown
    highest = (_highest(shown) / shown.divisor).max()
    if view.log:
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
