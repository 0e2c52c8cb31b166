"""A fit in the paper convention beside the published one, with the reason for each difference.

The published values are from Saha, Gandrakota and Morozov, "Poisson Log-Normal Process for Count
Data Prediction", converted from TeV to GeV.
"""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

from polon.hunt.results import FitResult
from polon.report.rounding import number
from polon.report.text import aligned
from polon.report.wording import is_simulated

# 1 GeV bins centred on 100 to 160 GeV, of which those on 119 to 130 GeV are left out.
BINNING: dict[str, Any] = {"bins": 61, "range": (99.5, 160.5)}
WINDOW = (118.5, 130.5)

_EVENTS = 254_808
_AMPLITUDE, _WIDTH = 321.7, 1.247
_SUMMED = (120.0, 130.0)

_FLAT = (
    "The published hyperparameters are not at the maximum of the sideband evidence, which is "
    "very flat."
)
_SOLVER = (
    "The published fit's damped Newton loop stops with every log-rate 0.001 too low, which "
    "inflates the signal. Ours converges."
)
_SUM = (
    "Not a number of events: it adds counts per GeV at points 0.606 GeV apart, which overcounts "
    "by 1.65. Ours is lower because the signal is."
)
_INTEGRAL = "The integral S u √(2π) of the peak. The paper's value is implied by its S and u."
_RATIO = (
    "The paper gives none. The per-bin Z depends on the binning and is not a significance; this "
    "is √(2 Δ log evidence), with the background free with and without the signal."
)
_OTHER = "The input or the settings are not the paper's, so the numbers need not agree."


@dataclass(frozen=True)
class Comparison:
    quantity: str
    paper: float | None
    polon: float | None
    error: float | None
    reason: str


def compare(fit: FitResult, *, same_settings: bool) -> tuple[Comparison, ...]:
    """The published numbers, each with the same quantity of ``fit``.

    The reasons hold only for the paper's input, fitted with the paper's settings.
    """
    kernel, scores = fit.background.hyperparameters, fit.bin_scores
    summed = (scores.x >= _SUMMED[0]) & (scores.x <= _SUMMED[1])
    total = float(scores.mode_difference[summed].sum())
    implied = round(_AMPLITUDE * _WIDTH * math.sqrt(2 * math.pi))
    table = [
        ("RBF length scale [GeV]", 108.0, kernel.get("length_scale"), None, _FLAT),
        ("RBF amplitude", 21.25, kernel.get("amplitude"), None, _FLAT),
        ("Amplitude S", _AMPLITUDE, fit.amplitude.value, fit.amplitude.error, _SOLVER),
        ("Mass q [GeV]", 124.57, fit.mass.value, fit.mass.error, ""),
        ("Width u [GeV]", _WIDTH, fit.width.value, fit.width.error, _SOLVER),
        ("Largest per-bin Z", 4.45, fit.max_bin_z, None, _SOLVER),
        ("Its position [GeV]", 124.8, fit.max_bin_z_at, None, ""),
        ("Sum of mode differences, 120-130 GeV", 1657.0, total, None, _SUM),
        ("Signal events", float(implied), fit.n_signal.value, fit.n_signal.error, _INTEGRAL),
        ("Local significance", None, fit.local_z, None, _RATIO),
    ]
    same = same_settings and _has_the_same_input(fit)
    return tuple(Comparison(*row[:4], row[4] if same else _OTHER) for row in table)


def _has_the_same_input(fit: FitResult) -> bool:
    spectrum = fit.bins.spectrum
    binning = {"bins": len(spectrum.counts), "range": (spectrum.edges[0], spectrum.edges[-1])}
    # A selection of the same files may differ by a few events at its thresholds.
    same_events = math.isclose(spectrum.counts.sum(), _EVENTS, rel_tol=1e-4)
    return same_events and binning == BINNING and not is_simulated(fit)


def as_text(comparison: tuple[Comparison, ...]) -> str:
    """A table, with the reasons as numbered notes."""
    reasons = list(dict.fromkeys(row.reason for row in comparison if row.reason))
    table = [["", "Paper", "polon", ""]]
    for row in comparison:
        published = "not given" if row.paper is None else f"{row.paper:g}"
        note = f"[{reasons.index(row.reason) + 1}]" if row.reason else ""
        table.append([row.quantity, published, _ours(row), note])
    notes = [
        textwrap.fill(reason, 96, initial_indent=f"  [{i}] ", subsequent_indent=" " * 6)
        for i, reason in enumerate(reasons, 1)
    ]
    heading = "Comparison with the paper (Saha, Gandrakota and Morozov)"
    return "\n".join([heading, *aligned(table), *notes])


def _ours(row: Comparison) -> str:
    """Our value, with as many digits as the paper gives. That is more than the errors call for."""
    if row.polon is None:
        return "none"
    if row.paper is None:
        return number(row.polon)
    places = len(f"{row.paper:g}".partition(".")[2])
    return f"{row.polon:.{places}f}" + (f" ± {row.error:.{places}f}" if row.error else "")
