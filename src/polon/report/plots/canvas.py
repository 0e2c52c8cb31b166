"""What all figures share: their axes, colours, legend and stamps, and safe labels."""

import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from polon._arrays import Flags, Floats
from polon._checks import positive
from polon._errors import InputError
from polon.hunt.results import Structure
from polon.hunt.results.parts import spectra_of
from polon.report.wording import printable
from polon.spectra.labels import join_title
from polon.spectra.spectrum import Spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

Target: TypeAlias = "Axes | Sequence[Axes | None] | FigureBase | None"

BLUE, RED, GREY = "#1f5fbf", "#d62030", "#7a7a80"
BAND, GREEN, YELLOW = "#fbdcb4", "#79b861", "#fbdd6b"
MID_BLUE, PALE_BLUE = "#9dbdeb", "#d7e4f7"
# For components and widths. Those that are near to a band's colour come last.
PALETTE = ("#009e73", "#9c4fc4", "#8c564b", "#cc79a7", "#e69f00", "#56b4e9")
_STRUCTURE_MARKERS = {"threshold": ">", "end point": "<", "step": "D", "kink": "^"}
_LONGEST_TEXT, _LONGEST_FORMULA = 60, 200


@dataclass(frozen=True, repr=False)
class Drawing:
    """What a plot function drew: the figure, its axes from the top down, and artists by name."""

    figure: Any
    axes: "tuple[Axes, ...]"
    artists: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Drawing of {', '.join(self.artists)}>"


def scale() -> float:
    """The current style's font size over ours, so that lines and markers keep in proportion."""
    import matplotlib as mpl

    return float(mpl.rcParams["font.size"]) / 12


def ink() -> Any:
    """Black, unless the current style is dark."""
    import matplotlib as mpl

    return mpl.rcParams["text.color"]


def dots() -> dict[str, Any]:
    return {"fmt": "o", "color": ink(), "markersize": 4.5 * scale(), "elinewidth": 1.1 * scale()}


def figure_size(panels: int) -> tuple[float, float]:
    return 7.2 * scale(), (3.9 + 1.1 * panels) * scale()


def panels(
    target: Target, heights: Sequence[float], *, side_by_side: bool = False
) -> "list[Axes | None]":
    """Axes for each panel, or None for one that the caller gave no axes for."""
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

    most = len(heights)
    if target is None:
        import matplotlib.pyplot as plt

        size = figure_size(1 if side_by_side else sum(map(bool, heights)))
        target = plt.figure(figsize=size, layout="constrained")
    found: list[Any]
    if isinstance(target, FigureBase):
        ratios = [height for height in heights if height]
        if side_by_side:
            grid = target.add_gridspec(1, len(ratios), width_ratios=ratios, wspace=0.0)
        else:
            grid = target.add_gridspec(len(ratios), 1, height_ratios=ratios, hspace=0.0)
        made = iter(np.array(grid.subplots(sharex=not side_by_side, sharey=side_by_side)).flat)
        found = [next(made) if height else None for height in heights]
    else:
        found = list(target) if np.iterable(target) else [target]
    given = [ax for ax in found if ax is not None]
    if not 0 < len(given) <= len(found) <= most or not all(isinstance(a, Axes) for a in given):
        several = f" or a list of up to {most}" if most > 1 else ""
        raise InputError(f"ax must be a matplotlib Axes{several}, or an empty Figure.")
    for ax in given:
        ax.minorticks_on()
        ax.tick_params(which="both", direction="in", top=True, right=True)
    return found + [None] * (most - len(found))


def panel(target: Target) -> "Axes":
    (ax,) = panels(target, [1])
    assert ax is not None
    return ax


def finish(
    result: Any,
    axes: "Sequence[Axes | None]",
    artists: dict[str, Any],
    experiment: str | None,
    com: float | None = None,
    lumi: float | None = None,
    *,
    spectra: Sequence[Spectrum] | None = None,
) -> Drawing:
    """Label and stamp the figure, because it may travel without its report.

    The ``spectra``, by default the result's own, say whether they are simulated. They may also
    know √s and the luminosity, which ``com`` and ``lumi`` override.
    """
    spectra = list(spectra_of(result).values()) if spectra is None else spectra
    used = tuple(ax for ax in axes if ax is not None)
    top = used[0]
    if experiment is not None and not isinstance(experiment, str):
        raise InputError(f"The experiment must be text, such as 'CMS Open Data': {experiment!r}.")
    name, _, status = (experiment or "").strip().partition(" ")
    above: dict[str, Any] = {"textcoords": "offset points", "va": "baseline"}
    if name:
        label = top.annotate(
            literal(name), (0, 1), (0, 6 * scale()), top.transAxes, weight="bold", **above
        )
        label.set_fontsize("large")
        artists["experiment"] = label
        top.yaxis.get_offset_text().set_horizontalalignment("right")  # out of the label's way
        if status:
            place = label, top.transAxes
            top.annotate(literal(status), (1, 1), (5, 6 * scale()), place, style="italic", **above)
    # Panels may stand side by side.
    right = max(used, key=lambda ax: (round(ax.get_position().y1, 6), ax.get_position().x1))
    if conditions := _conditions(name, spectra, com, lumi):
        artists["conditions"] = right.annotate(
            conditions, (1, 1), (0, 6 * scale()), right.transAxes, ha="right", **above
        )
    simulated = any(each.provenance.get("simulated") for each in spectra)
    applies = {"Simulated": simulated, "NOT VALID": not result.valid}
    if stamps := [stamp for stamp in applies if applies[stamp]]:
        artists["stamp"] = right.set_title(
            ", ".join(stamps),
            loc="right",
            color=ink() if result.valid else RED,
            size="medium",
            pad=(23 if conditions else 6) * scale(),
        )
    top.figure.align_ylabels(used)
    return Drawing(top.figure, used, artists)


def _conditions(
    experiment: str, spectra: Sequence[Spectrum], com: float | None, lumi: float | None
) -> str:
    """√s and the luminosity in mplhep's forms: ATLAS has its own, and the others follow CMS."""
    com = _recorded(spectra, "sqrt_s_tev") if com is None else positive(com, "com")
    lumi = _recorded(spectra, "luminosity_fb") if lumi is None else positive(lumi, "lumi")
    luminosity = rf"{lumi:g} $\mathrm{{fb^{{-1}}}}$" if lumi else ""
    if not com:
        return luminosity
    if experiment in ("", "ATLAS"):
        return ", ".join(filter(None, [rf"$\sqrt{{s}} = \mathrm{{{com:g}\ TeV}}$", luminosity]))
    return f"{luminosity} ({com:g} TeV)".strip()


def _recorded(spectra: Sequence[Spectrum], key: str) -> float | None:
    """A number in the provenance, if all the spectra agree on it."""
    first, *others = [each.provenance.get(key) for each in spectra] or [None]
    is_number = isinstance(first, int | float) and 0 < first < np.inf
    return first if is_number and all(each == first for each in others) else None


def require(result: Any, kinds: type | tuple[type, ...], makers: str) -> None:
    if not isinstance(result, kinds):
        raise InputError(f"This plot needs the result of {makers}, not a {type(result).__name__}.")


@lru_cache(maxsize=256)
def literal(text: str) -> str:
    """A user's text for matplotlib: valid mathtext is rendered, and the rest stays as typed."""
    from matplotlib.mathtext import MathTextParser

    text = printable(" ".join(text.split()))
    dollars = text.count("$") - text.count(r"\$")
    if dollars and dollars % 2 == 0 and len(text) <= _LONGEST_FORMULA:
        try:
            MathTextParser("path").parse(text)
        except Exception:  # ValueError for bad syntax, but RecursionError and others too
            pass
        else:
            return text
    if len(text) > _LONGEST_TEXT:
        text = f"{text[: _LONGEST_TEXT - 1]}…"
    return text.replace("$", r"\$")


def wrapped(name: str) -> str:
    return literal(name) if "$" in name else textwrap.fill(literal(name), 26)


def with_minus(text: str) -> str:
    """The text with a true minus sign in front of its negative numbers."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "−", text)


def axis_title(spectrum: Spectrum) -> str:
    fallback = "Mass" if spectrum.unit.endswith("eV") else "$x$"
    return join_title(literal(spectrum.label) or fallback, literal(spectrum.unit))


def label_x_axis(ax: "Axes", title: str) -> None:
    """On the right, unless a common power of ten may be printed there."""
    largest = np.abs(ax.get_xlim()).max()
    ax.set_xlabel(title, loc="right" if 1e-2 <= largest < 1e6 else "center")


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Over few decades "2000" reads better than "2 × 10³", and powers of ten are too few."""
    from matplotlib import ticker

    if high / low < 1000:
        steps = (1, 2, 5) if high / low > 12 else (1, 2, 3, 4, 5, 6, 8)
        axis.set_major_locator(ticker.LogLocator(subs=steps))
        axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())


def set_x_axis(ax: "Axes", low: float, high: float, *, log: bool) -> None:
    if log:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis, low, high)
    elif ax.get_xscale() == "linear":
        with suppress(AttributeError):  # the caller has set a formatter of their own
            ax.ticklabel_format(axis="x", useOffset=False)
    if low < high:
        ax.set_xlim(low, high)


def set_small_axis(ax: "Axes", values: Floats, title: str) -> None:
    """The y axis of a low panel, which holds the values and zero."""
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
        rf"$\mathdefault{{{digits}{{\times}}10^{{{int(power)}}}}}$" if power else with_minus(digits)
    )


def runs(flags: Flags) -> list[tuple[int, int]]:
    """The start and the stop of each unbroken run of true flags."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(changes[::2].tolist(), changes[1::2].tolist(), strict=True))


def shade_hidden(ax: "Axes", edges: Floats, masked: Flags, blinded: Flags) -> dict[str, Any]:
    """Mark the masked and the blinded regions. The first of each carries the legend's label."""
    artists = {}
    for name, flags, hatch in (("masked", masked & ~blinded, ""), ("blinded", blinded, "///")):
        spans = [
            ax.axvspan(
                edges[start],
                edges[stop],
                facecolor="none" if hatch else (GREY, 0.16),
                edgecolor=(GREY, 0.35),
                hatch=hatch,
                linewidth=0,
                zorder=0,
            )
            for start, stop in runs(flags)
        ]
        if spans:
            spans[0].set_label(name.capitalize())
            artists[name] = spans
    return artists


def mark_structure(ax: "Axes", structure: Sequence[Structure]) -> dict[str, Any]:
    """A marker on the bottom edge, where it crosses nothing, for each place in view."""
    artists, (low, high) = {}, ax.get_xlim()
    for kind in dict.fromkeys(each.kind for each in structure):
        if places := [e.at for e in structure if e.kind == kind and low <= e.at <= high]:
            (artists[kind.replace(" ", "_")],) = ax.plot(
                places,
                [0] * len(places),
                linestyle="none",
                marker=_STRUCTURE_MARKERS.get(kind, "o"),
                color=BLUE,
                markeredgecolor=ax.get_facecolor(),
                markersize=(6.5 if kind == "step" else 9) * scale(),
                transform=ax.get_xaxis_transform(),
                label=literal(kind.capitalize()),
                clip_on=False,
                in_layout=False,
                scalex=False,
                scaley=False,
                zorder=4,
            )
    return artists


def labelled(artists: dict[str, Any]) -> list[Any]:
    """The artists that belong in a legend. The first of a list stands for it."""
    firsts = [each[0] if type(each) is list else each for each in artists.values() if each != []]
    return [each for each in firsts if not (each.get_label() or "_").startswith("_")]


def size_in(ax: "Axes", artist: Any) -> Any:
    """The artist's box, in fractions of the axes."""
    return artist.get_window_extent().transformed(ax.transAxes.inverted())


def legend_over(
    ax: "Axes",
    x: Floats,
    tops: Floats,
    artists: dict[str, Any],
    *,
    title: str = "",
    one_row: bool = False,
) -> Any:
    """Put a legend in the emptier top corner, and raise the axis until it covers no ``tops``."""
    handles = labelled(artists)
    ax.get_xlim()  # settles any pending autoscaling
    # A line between two points can cross the legend where neither point lies under it.
    x, tops = np.r_[x, x[:-1], x[1:]], np.r_[tops, tops[1:], tops[:-1]]
    seen = np.isfinite(x + tops) & (tops > ax.get_ylim()[0])
    across, up = (ax.transScale + ax.transLimits).transform(np.c_[x[seen], tops[seen]]).T

    def legend(columns: int) -> Any:
        return ax.legend(
            handles=handles,
            loc="upper right",
            title=title or None,
            alignment="left",
            frameon=False,
            fontsize="small",
            title_fontsize="small",
            borderaxespad=0.6 if one_row else 0.9,
            ncols=columns,
            columnspacing=1.0,
            labelspacing=0.35,
        )

    choices: list[tuple[float, float, int, str]] = []
    for columns in [len(handles)] if one_row else [1, 2]:
        box = size_in(ax, legend(columns))
        if choices and box.x0 < 0:
            break
        for side, under in (("right", across > box.x0 - 0.03), ("left", across < 1.03 - box.x0)):
            room = max(box.y0 - 0.03, 0.25)
            stretch = max(up[under].max(initial=0) / room, up.max(initial=0) / 0.94, 1)
            # One column on the right is the habit, which another place must beat by 5%.
            choices.append((stretch * 1.05 ** len(choices), stretch, columns, side))
    _, stretch, columns, side = min(choices)
    chosen = legend(columns)
    chosen.set_loc(f"upper {side}")
    ax.set_ylim(top=(ax.transScale + ax.transLimits).inverted().transform((0, stretch))[1])
    return chosen
