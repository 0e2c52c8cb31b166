"""Figures of one signal's yield: its likelihood profile, and the systematics' pulls and impacts."""

from typing import Any

import numpy as np

from polon._checks import whole_number
from polon._errors import InputError
from polon.hunt.results import FitResult, ScanResult
from polon.report.plots import canvas
from polon.report.plots.canvas import BLUE, GREEN, GREY, RED, YELLOW, Drawing, Target


def has_profile(result: FitResult) -> bool:
    return result.profile is not None and len(np.unique(result.profile.n_signal)) > 1


def profile(
    result: FitResult,
    *,
    ax: Target = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw a fit's likelihood profile in the yield, beside the parabola of the HESSE error."""
    from scipy.interpolate import PchipInterpolator

    canvas.require(result, FitResult, "fit")
    if result.profile is None or not has_profile(result):
        raise InputError("This fit has no likelihood profile; it needs minos=True and a minimum.")
    # With few events, several points come to rest on the yield's floor.
    n_signal, distinct = np.unique(result.profile.n_signal, return_index=True)
    q, best = result.profile.q[distinct], result.n_signal
    axes, scale = canvas.panel(ax), canvas.scale()
    x = np.linspace(n_signal[0], n_signal[-1], 200)
    # The signed root of q is nearly straight, so a few points fix it.
    curve = PchipInterpolator(n_signal, np.sign(n_signal - best.value) * np.sqrt(q))(x) ** 2
    artists: dict[str, Any] = {}
    (artists["profile"],) = axes.plot(x, curve, color=RED, linewidth=1.8 * scale, label="Profile")
    (artists["points"],) = axes.plot(n_signal, q, "o", color=RED, markersize=4 * scale)
    tops = curve
    if best.error:
        parabola = ((x - best.value) / best.error) ** 2
        tops = np.maximum(curve, np.minimum(parabola, q.max()))
        (artists["parabola"],) = axes.plot(
            x,
            np.where(parabola <= q.max(), parabola, np.nan),
            "--",
            color=GREY,
            linewidth=1.2 * scale,
            label="HESSE parabola",
        )
    highest = max(q.max(), 4.5)
    for z in range(1, min(int(np.sqrt(highest)), 5) + 1):
        axes.axhline(z**2, color=GREY, linestyle=":", linewidth=0.7 * scale)
        place = axes.get_yaxis_transform()
        axes.text(
            1.01, z**2, rf"{z}$\sigma$", transform=place, color=GREY, size="small", va="center"
        )
    margin = 0.03 * np.ptp(x)
    axes.set_xlim(x[0] - margin, x[-1] + margin)
    axes.set_ylim(0, highest)
    canvas.label_x_axis(axes, "Signal events")
    axes.set_ylabel(r"$-2\,\mathrm{\Delta}\,\ln\,L$", loc="top")
    artists["legend"] = canvas.legend_over(axes, x, tops, artists)
    return canvas.finish(result, [axes], artists, experiment, com, lumi)


def impacts(
    result: FitResult | ScanResult,
    *,
    ax: Target = None,
    peak: int = 1,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw each systematic's pull beside its impact on the yield, the largest impact first.

    Args:
        result: A fit or a scan with ``systematics``.
        ax: A list of two Axes gets the pulls and the impacts, and one Axes the pulls alone.
        peak: Which of a scan's peaks, counted from 1.
    """
    canvas.require(result, (FitResult, ScanResult), "fit or scan")
    signals: Any = result.peaks if isinstance(result, ScanResult) else [result]
    signal = signals[whole_number(peak, "peak", 1, len(signals)) - 1]
    if not (found := signal.systematics):
        raise InputError("This result has no systematics; give systematics= (--systematic).")
    names = sorted(found, key=lambda name: -abs(found[name].impact))
    pulls, errors, shifts = np.array(
        [(found[name].pull, found[name].error, found[name].impact) for name in names]
    ).T
    axes = left, right = canvas.panels(ax, [1, 1], side_by_side=True)
    places = np.arange(len(names))
    artists: dict[str, Any] = {}
    if left is not None:
        left.axvspan(-2, 2, color=YELLOW, alpha=0.5, linewidth=0, zorder=0)
        left.axvspan(-1, 1, color=GREEN, alpha=0.6, linewidth=0, zorder=0)
        artists["pulls"] = left.errorbar(pulls, places, xerr=errors, **canvas.dots())
        reach = max(2.4, 1.1 * (abs(pulls) + errors).max())
        left.set_xlim(-reach, reach)
        left.set_xlabel(
            r"Pull, $(\hat{\theta} - \theta_0)\,/\,\mathrm{\Delta}\theta$", loc="center"
        )
    if right is not None:
        for key, sign, colour in (("up", "+", BLUE), ("down", "−", canvas.PALETTE[2])):
            lengths, label = shifts if key == "up" else -shifts, rf"{sign}1$\sigma$ after the fit"
            artists[key] = right.barh(places, lengths, height=0.5, color=colour, label=label)
        # Impacts that are only rounding errors must not fill the panel.
        least = 0.02 * signal.error_budget.statistics if signal.error_budget else 0.0
        reach = max(1.15 * abs(shifts).max(), least) or 1.0
        right.set_xlim(-reach, reach)
        right.set_xlabel("Impact [signal events]", loc="center")
        artists["legend"] = right.legend(loc="upper right", fontsize="small", frameon=False)
    used = [each for each in axes if each is not None]
    # The rows take the lower four fifths or less, and the legend the rest.
    bottom = max(len(names), 4) - 0.4
    top = -0.5 - 0.22 * (bottom + 0.5)
    for each in used:
        each.vlines(0, -0.5, bottom, color=canvas.ink(), linewidth=0.6 * canvas.scale())
        each.set_ylim(bottom, top)
        each.tick_params(axis="y", which="both", left=False, right=False)
    size = min(10.0, 190 / len(names)) * canvas.scale()
    used[0].set_yticks(places, [canvas.wrapped(name) for name in names], size=size)
    return canvas.finish(result, axes, artists, experiment, com, lumi)
