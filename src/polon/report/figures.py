"""The figures of a report, drawn in one style and without pyplot."""

import io
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from polon.report.kind import Plan
from polon.report.plots import canvas
from polon.report.summary import kind_of

_DPI = 170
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


def pictures(result: Any, labels: Mapping[str, Any]) -> list[Picture]:
    """Every figure of the result. The user's matplotlib settings neither matter nor change.

    Each plot function gets the ``labels``: any of ``experiment``, ``com`` and ``lumi``.
    """
    import matplotlib.style
    import mplhep

    with matplotlib.style.context(["default", mplhep.style.ROOT, _STYLE]), _quiet_fonts():
        return [_rendered(plan, labels) for plan in kind_of(result).figures(result)]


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


def _rendered(plan: Plan, labels: Mapping[str, Any]) -> Picture:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    def drawn(panels: int) -> tuple[Figure, int]:
        figure = Figure(figsize=canvas.figure_size(panels), layout="constrained")
        FigureCanvasAgg(figure)
        first: Any = plan.draw(ax=figure, **labels).axes[0]
        return figure, first.get_gridspec().nrows

    figure, panels = drawn(1)
    if panels > 1:  # again, since the room left for a legend depends on the figure's size
        figure, _ = drawn(panels)
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI)
    figure.set_layout_engine(None)  # the layout is done, and costs as much as drawing
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(plan.name, plan.caption, png.getvalue(), pdf.getvalue())
