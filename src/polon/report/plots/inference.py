"""Figures of one fitted parameter: its likelihood profile, and the systematics' impacts on it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from polon._checks import whole_number
from polon._errors import InputError
from polon.hunt.results import FitResult, ScanPeak, ScanResult
from polon.hunt.results.parts import estimates_of, profiles_of
from polon.report.plots import canvas
from polon.report.plots.canvas import BLUE, GREEN, GREY, RED, YELLOW, Drawing, Target, literal
from polon.report.wording import unit_of
from polon.spectra.labels import join_title

_TITLES = {"n_signal": "Signal events", "signal_strength": r"Signal strength $\mu$"}


def has_profile(result: FitResult, parameter: str) -> bool:
    found = profiles_of(result).get(parameter)
    return found is not None and len(np.unique(found.values)) > 1


def impacts_on(signal: FitResult | ScanPeak, parameter: str) -> dict[str, float]:
    """The shift by each systematic. A result of an earlier release has only the yield's."""
    shifts = {
        name: ({"n_signal": pull.impact} | pull.impacts).get(parameter)
        for name, pull in signal.systematics.items()
    }
    return {name: shift for name, shift in shifts.items() if shift is not None}


def _axis_title(result: FitResult | ScanResult, parameter: str) -> str:
    """What the parameter is called on an axis, with its unit."""
    if parameter in ("mass", "width"):
        return join_title(parameter.capitalize(), literal(unit_of(result)))
    return _TITLES.get(parameter) or literal(parameter)


def _unknown(parameter: Any, what: str, known: Iterable[str]) -> InputError:
    names = ", ".join(map(repr, known))
    return InputError(
        f"This result has no {what} {parameter!r:.60}, which must be free in the fit. "
        f"Choose parameter= among {names}."
    )


def profile(
    result: FitResult,
    parameter: str = "n_signal",
    *,
    ax: Target = None,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw the likelihood profile of a fitted parameter, beside the parabola of its HESSE error.

    Args:
        result: A fit with MINOS errors, which is the default.
        parameter: "n_signal", "signal_strength", "mass", "width", or any of ``result.parameters``.
        ax: Where to draw.
    """
    from scipy.interpolate import PchipInterpolator

    canvas.require(result, FitResult, "fit")
    known = [name for name in profiles_of(result) if has_profile(result, name)]
    if not known:
        raise InputError("This fit has no likelihood profile; it needs minos=True and a minimum.")
    if parameter not in known:
        raise _unknown(parameter, "likelihood profile of", known)
    found, best = profiles_of(result)[parameter], estimates_of(result)[parameter]
    # Several points may come to rest on a bound, such as the yield's floor with few events.
    values, distinct = np.unique(found.values, return_index=True)
    q = np.maximum(found.q[distinct], 0.0)
    axes, scale = canvas.panel(ax), canvas.scale()
    x = np.linspace(values[0], values[-1], 200)
    # The signed root of q is nearly straight, so a few points fix it.
    curve = PchipInterpolator(values, np.sign(values - best.value) * np.sqrt(q))(x) ** 2
    artists: dict[str, Any] = {}
    (artists["profile"],) = axes.plot(x, curve, color=RED, linewidth=1.8 * scale, label="Profile")
    (artists["points"],) = axes.plot(values, q, "o", color=RED, markersize=4 * scale)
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
    canvas.set_x_axis(axes, x[0] - margin, x[-1] + margin, log=False)
    axes.set_ylim(0, highest)
    canvas.label_x_axis(axes, _axis_title(result, parameter))
    axes.set_ylabel(r"$-2\,\mathrm{\Delta}\,\ln\,L$", loc="top")
    artists["legend"] = canvas.legend_over(axes, x, tops, artists)
    return canvas.finish(result, [axes], artists, experiment, com, lumi)


def impacts(
    result: FitResult | ScanResult,
    parameter: str = "n_signal",
    *,
    ax: Target = None,
    peak: int = 1,
    experiment: str | None = None,
    com: float | None = None,
    lumi: float | None = None,
) -> Drawing:
    """Draw each systematic's pull beside its impact on a parameter, the largest impact first.

    Args:
        result: A fit or a scan with ``systematics``.
        parameter: "n_signal", "signal_strength", "mass", "width", or any of ``result.parameters``.
        ax: A list of two Axes gets the pulls and the impacts, and one Axes the pulls alone.
        peak: Which of a scan's peaks, counted from 1.
    """
    canvas.require(result, (FitResult, ScanResult), "fit or scan")
    signals: Any = result.peaks if isinstance(result, ScanResult) else [result]
    signal = signals[whole_number(peak, "peak", 1, len(signals)) - 1]
    if not (found := signal.systematics):
        raise InputError("This result has no systematics; give systematics= (--systematic).")
    known = dict.fromkeys(["n_signal", *(key for pull in found.values() for key in pull.impacts)])
    if parameter not in list(known):
        raise _unknown(parameter, "impacts on", known)
    impact = impacts_on(signal, parameter)
    names = sorted(impact, key=lambda name: -abs(impact[name]))
    pulls, errors, shifts = np.array([(found[n].pull, found[n].error, impact[n]) for n in names]).T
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
        for key, sign, colour in (("up", "+", BLUE), ("down", "−", canvas.MID_BLUE)):
            lengths, label = shifts if key == "up" else -shifts, rf"{sign}1$\sigma$ after the fit"
            artists[key] = right.barh(places, lengths, height=0.5, color=colour, label=label)
        # Impacts that are only rounding errors must not fill the panel.
        reach = max(1.15 * abs(shifts).max(), 0.02 * _error_of(signal, parameter)) or 1.0
        right.set_xlim(-reach, reach)
        title = _axis_title(result, parameter)
        title = title if title == literal(parameter) else title[0].lower() + title[1:]
        right.set_xlabel(f"Impact on {title}", loc="center")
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


def _error_of(signal: FitResult | ScanPeak, parameter: str) -> float:
    if isinstance(signal, FitResult):
        fitted = estimates_of(signal).get(parameter)
    elif parameter == "n_signal":
        return signal.n_signal_error
    else:
        fitted = signal.signal_strength if parameter == "signal_strength" else None
    return (fitted and fitted.error) or 0.0
