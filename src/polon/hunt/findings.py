"""Why a result is not valid, and what else its reader should know."""

from dataclasses import dataclass, field

import numpy as np

from polon._arrays import Flags, Floats
from polon.hunt.background import Background
from polon.hunt.channel import Channel
from polon.hunt.counts import Counts
from polon.hunt.goodness import effective_parameters
from polon.hunt.minimise import Minimum
from polon.hunt.profile import effective_events, retained_information
from polon.hunt.results import GoodnessOfFit

# A correct model fails this once in a thousand fits.
LEAST_P = 1e-3
# With fewer background events under the peak, asymptotic p-values and limits are rough.
FEW_EVENTS = 10.0
_NO_EVENTS = 1e-4
# Below this share of the information on the yield, the background can imitate the signal.
LEAST_RETAINED = 0.2
_HOPELESS = 0.01
_NEGATIVE_SHARE = 0.05
# Events in the last filled bin that make the empty bins beyond it a step.
_STEP = 100.0
_LEAST_SIDEBAND_EVENTS = 5.0
# More than a smooth background needs; with fewer, a length scale at its bound is idle.
_MANY_PARAMETERS = 6.0


@dataclass
class Findings:
    """``problems`` make a result invalid; ``notes`` do not."""

    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def valid(self) -> bool:
        return not self.problems

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.problems + self.notes))

    def include(self, other: "Findings", category: str = "") -> None:
        prefix = f"Category {category}: " if category else ""
        self.problems += [prefix + text for text in other.problems]
        self.notes += [prefix + text for text in other.notes]


def is_poor(fit: GoodnessOfFit) -> bool:
    return fit.p is not None and fit.p < LEAST_P


def misfit(subject: str, fit: GoodnessOfFit, remedy: str) -> str:
    figures = f"p = {fit.p:.2g}, deviance {fit.deviance:.4g} for {fit.dof:.0f} degrees of freedom"
    return f"{subject} ({figures}). {remedy}"


def about_ends(counts: Counts, used: Flags) -> Findings:
    """A cut inside the axis is a step, which no smooth background describes."""
    found, bins = Findings(), np.flatnonzero(used)
    filled = np.flatnonzero(counts.values[bins] > 0)
    for end, verb, upper in ((0, "starts", 0), (-1, "ends", 1)) if len(filled) > 2 else ():
        last, inner, deeper = counts.values[bins[filled[:: 1 - 2 * upper][:3]]]
        place = bins[filled[end]]
        empty_beyond = place != bins[end] and used[place + 2 * upper - 1]
        if empty_beyond and last >= _STEP and inner > deeper / 2:
            found.problems.append(
                f"The spectrum {verb} abruptly at {counts.spectrum.edges[place + upper]:g}, with "
                "empty bins beyond. Restrict the range to where it is smooth."
            )
    return found


def about_background(background: Background) -> Findings:
    found = Findings(notes=list(background.counts.spectrum.notes))
    if background.process is not None:
        found.include(about_ends(background.counts, background.sidebands))
    shifted = np.count_nonzero(background.counts.shift)
    if shifted > _NEGATIVE_SHARE * len(background.sidebands):
        found.notes.append(
            f"{shifted} bins have weights that sum to zero or less. With so few entries per bin, "
            "Z tends to be understated; use wider bins."
        )
    if is_poor(background.goodness_of_fit):
        found.problems.append(
            misfit(
                "The background does not describe the sidebands",
                background.goodness_of_fit,
                "Mask other peaks, or restrict the range to where the spectrum is smooth.",
            )
        )
    if background.process is None:
        return found
    best = max(background.trials, key=lambda trial: trial.weight).optimum
    if not (best.converged and background.posterior.converged):
        found.problems.append(
            "The sideband fit did not converge. Restrict the range, or choose another kernel."
        )
    if (events := background.sideband_channel.counts.sum()) < _LEAST_SIDEBAND_EVENTS:
        found.problems.append(
            f"The sidebands hold only {events:.3g} events, too few to measure a background. "
            "Widen the range."
        )
    elif background.goodness_of_fit.p is None:
        found.notes.append("The sidebands have too few events or bins to test the background.")
    return found


def about_flexibility(background: Background, retained: float) -> Findings:
    """``retained`` is the share of the information on the yield that the background leaves."""
    found, at_floor, busy = Findings(), False, False
    if background.trials:
        best = max(background.trials, key=lambda trial: trial.weight).optimum
        extent, lengths = np.ptp(best.process.observations.x), best.process.kernel.hyperparameters
        busy = effective_parameters(background.posterior) > _MANY_PARAMETERS
        at_floor = busy and any("length" in n and lengths[n] < extent for n in best.at_bounds)
    structure = "The sidebands have structure nearly as narrow as the signal"
    remedy = "Mask any other peaks, or restrict the range to where the spectrum is smooth."
    imitation = f"can imitate the signal, which multiplies its error by {retained**-0.5:.2g}"
    if (at_floor and retained < LEAST_RETAINED) or (busy and retained < _HOPELESS):
        found.problems.append(f"{structure}, so the background {imitation}. {remedy}")
    elif at_floor:
        found.notes.append(f"{structure}: the background's length scale is at its limit. {remedy}")
    elif retained < LEAST_RETAINED:
        found.notes.append(f"The background {imitation}. Mask any other peaks, or widen the range.")
    return found


def about_signal(background: Background, channel: Channel, fractions: Floats) -> Findings:
    template = channel.rate_of(fractions)[None]
    found = about_flexibility(background, float(retained_information(channel, template)[0]))
    if (seen := fractions[channel.used].sum()) < 0.9:
        found.notes.append(
            f"Only {seen:.0%} of the signal lies in the fitted bins; the yield counts all of it."
        )
    events = effective_events(channel, template)[0]
    if events < _NO_EVENTS and background.process is not None:
        found.problems.append(
            f"The background under the peak is extrapolated to almost nothing, {events:.1g} "
            "events, so Z and the errors do not hold. Count the events there instead."
        )
    elif events < FEW_EVENTS:
        found.notes.append(
            f"With only about {events:.2g} background events under the peak, the asymptotic Z, "
            "p-value and limit are rough."
        )
    return found


def about_minimum(minimum: Minimum, *, minos: bool) -> Findings:
    found, minuit, values = Findings(), minimum.minuit, minimum.values
    if not all(posterior.converged for posterior in minimum.cost.posteriors(values)):
        found.problems.append("The background under the fitted signal did not converge.")
    if minimum.cost.depth(values) > 0.9:
        found.problems.append(
            "The yield is at its lower limit, where the deficit takes all of the background under "
            "the peak, so its errors do not hold. Quote an upper limit instead."
        )
    for parameter, value, error in zip(
        minimum.model.parameters, values, minuit.errors, strict=True
    ):
        span = parameter.high - parameter.low
        margin = max(0.05 * min(error, span), 1e-4 * span if np.isfinite(span) else 0.0)
        for side, bound in (("lower", parameter.low), ("upper", parameter.high)):
            interval = minuit.merrors.get(parameter.name)
            if abs(value - bound) < margin:
                found.problems.append(
                    f"The {parameter.name} is at its {side} limit, {bound:g}, so the errors do not "
                    "hold. Fix it, or widen the window or its range."
                )
            elif interval is not None and getattr(interval, f"at_{side}_limit"):
                found.notes.append(
                    f"The MINOS interval of the {parameter.name} is cut off at its {side} limit."
                )
    advice = "Fix the mass or the width if the data cannot determine them."
    if all(len(peak.indices) == len(peak.yield_indices) for peak in minimum.model.peaks):
        advice = "There may be too few events; quote an upper limit instead."
    if not minuit.valid:
        found.problems.append(f"MIGRAD did not converge. {advice}")
    elif minimum.covariance is None:
        found.problems.append(f"HESSE failed, so there are no errors. {advice}")
    elif minos:
        estimates = {name: minimum.parameter(i) for i, name in enumerate(minuit.parameters)}
        if failed := [name for name, e in estimates.items() if None in (e.lower, e.upper)]:
            found.problems.append(f"MINOS failed for {' and '.join(failed)}. {advice}")
    return found
