"""Why a result is not valid, and what else its reader should know."""

from dataclasses import dataclass, field

import numpy as np

from polon._arrays import Floats
from polon.hunt.background import Background
from polon.hunt.channel import Channel
from polon.hunt.goodness import effective_parameters
from polon.hunt.minimise import Minimum
from polon.hunt.profile import effective_events, retained_information
from polon.hunt.results import GoodnessOfFit

# A correct model fails this once in a thousand fits.
LEAST_P = 1e-3
# With fewer background events under the peak, asymptotic p-values and limits are rough.
FEW_EVENTS = 10.0
# Below this share of the information on the yield, the background can imitate the signal.
LEAST_RETAINED = 0.2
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


def figures(fit: GoodnessOfFit) -> str:
    return f"deviance {fit.deviance:.4g} for {fit.dof:.0f} degrees of freedom"


def about_background(background: Background) -> Findings:
    found = Findings(notes=list(background.counts.spectrum.notes))
    if is_poor(background.goodness_of_fit):
        found.problems.append(
            f"The background does not describe the sidebands ({figures(background.goodness_of_fit)})"
            ". Mask other peaks, or restrict the range to where the spectrum is smooth."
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
    extent = np.ptp(best.process.observations.x)
    lengths = best.process.kernel.hyperparameters
    at_floor = any("length" in name and lengths[name] < extent for name in best.at_bounds)
    if at_floor and effective_parameters(background.posterior) > _MANY_PARAMETERS:
        found.notes.append(
            "The background's length scale is at its limit: the sidebands have structure nearly "
            "as narrow as the signal. Mask it if it is another peak."
        )
    return found


def about_template(channel: Channel, fractions: Floats) -> Findings:
    found = Findings()
    if (seen := fractions[channel.used].sum()) < 0.9:
        found.notes.append(
            f"Only {seen:.0%} of the signal lies in the fitted bins; the yield counts all of it."
        )
    template = channel.rate_of(fractions)[None]
    if (events := effective_events(channel, template)[0]) < FEW_EVENTS:
        found.notes.append(
            f"With only about {events:.2g} background events under the peak, the asymptotic Z, "
            "p-value and limit are rough."
        )
    if (retained := retained_information(channel, template)[0]) < LEAST_RETAINED:
        found.notes.append(
            f"The background can imitate this signal, which multiplies its error by "
            f"{retained**-0.5:.2g}. Mask any other peaks, or widen the range."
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
    if not minuit.valid:
        found.problems.append(f"MIGRAD did not converge. {advice}")
    elif minimum.covariance is None:
        found.problems.append(f"HESSE failed, so there are no errors. {advice}")
    elif minos:
        estimates = {name: minimum.parameter(i) for i, name in enumerate(minuit.parameters)}
        if failed := [name for name, e in estimates.items() if None in (e.lower, e.upper)]:
            found.problems.append(f"MINOS failed for the {' and '.join(failed)}. {advice}")
    return found
