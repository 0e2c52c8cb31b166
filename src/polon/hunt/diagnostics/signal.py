"""Can a fitted signal be trusted?"""

from collections.abc import Mapping, Sequence
from math import inf

import numpy as np

from polon.hunt.background.solution import Solution
from polon.hunt.diagnostics.background import (
    check_flexibility,
    figures,
    is_poor,
    retained_by_process,
)
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.limits import FEW_EVENTS
from polon.hunt.infer.migrad import Minimum
from polon.hunt.infer.scores import ScoreTest
from polon.hunt.infer.toys import LEAST_TOYS
from polon.hunt.inputs.data import Data
from polon.hunt.model.components import Component
from polon.hunt.results import CategoryFit, Limit
from polon.hunt.search.findings import Findings
from polon.hunt.search.peaks import Found, found_in
from polon.hunt.shapes import FittedShape

_NO_EVENTS = 1e-4
_OPPOSED_SHARE = 0.25
# The events in far tails are known no better than this share of a peak.
_MISCOUNTED = 0.05


def check_signal(
    diagnostics: Diagnostics,
    data: Data,
    stage_one: Solution,
    fit: Fitted,
    signal: Component,
    test: ScoreTest,
) -> None:
    """What a signal of this mass and shape meets. ``test`` is of it, on the rest of ``fit``."""
    check_flexibility(
        diagnostics, stage_one, float(retained_by_process(test.fit, test.whitened)[0])
    )
    mass, events, is_fitted = fit[signal.mass], float(test.events[0]), any(stage_one.priors)
    check_shape(diagnostics, signal, mass, mass)
    for name, term, channel in zip(
        data.spectra, signal.terms, stage_one.model.channels, strict=True
    ):
        if (
            is_fitted
            and not channel.centres[channel.used][0] < mass < channel.centres[channel.used][-1]
        ):
            diagnostics.about(name).note(
                "one_sideband",
                "There is a sideband on one side only, so the background is extrapolated.",
            )
        seen = abs(term.fractions(channel.edges, fit.values))[0, ~data.masked[term.channel]].sum()
        if seen < 0.9:
            diagnostics.about(name).note(
                "signal_partly_seen",
                f"Only {seen:.0%} of the signal lies in the fitted bins; the yield counts all of "
                "it.",
            )
    one_count = min(channel.counts.scale.min() for channel in fit.model.channels)
    if events < _NO_EVENTS and is_fitted and fit[signal.n_events] > one_count / 2:
        diagnostics.fail(
            "no_background",
            f"The background under the peak is extrapolated to almost nothing, {events:.1g} "
            "events, so Z and the errors do not hold. Count the events there instead.",
        )
    elif events < FEW_EVENTS:
        diagnostics.note(
            "few_events",
            f"With only about {events:.2g} background events under the peak, an asymptotic Z and "
            "p-value are rough. The calculator 'toys' does not rely on them.",
        )


def check_shape(diagnostics: Diagnostics, signal: Component, low: float, high: float) -> None:
    for shape in (term.shape for term in signal.terms):
        if (
            isinstance(shape, FittedShape)
            and (ends := shape.mass_range)[0] < ends[1]
            and (low < ends[0] or high > ends[1])
        ):
            diagnostics.note(
                "shape_extrapolated",
                f"The shape was fitted from {ends[0]:g} to {ends[1]:g}; outside that it and "
                "its expected yield are kept as at the nearer end.",
            )


def check_categories(
    diagnostics: Diagnostics, categories: Mapping[str, CategoryFit], local_z: float, *, tied: bool
) -> None:
    for name, category in categories.items():
        here = diagnostics.about(name)
        if is_poor(category.goodness_of_fit) and not is_poor(category.background.goodness_of_fit):
            here.fail(
                "poor_fit",
                "Signal plus background does not describe the data "
                f"({figures(category.goodness_of_fit)}). Check the signal's mass and shape, and "
                "look for a second peak.",
            )
        spread, error = category.background.yield_spread, category.n_signal.error
        if spread and error and spread > error and not (tied and len(categories) > 1):
            here.note(
                "smoothness_matters",
                f"Plausible backgrounds differ by {spread:.3g} signal events, more than the "
                "yield's error.",
            )
    # With free yields a deficit adds to Z just as an excess does.
    pulls = {name: c.n_signal.value / (c.n_signal.error or inf) for name, c in categories.items()}
    opposed = {name: pull**2 for name, pull in pulls.items() if pull * local_z < 0}
    if (
        not tied
        and abs(local_z) > 2
        and sum(opposed.values()) > _OPPOSED_SHARE * sum(p**2 for p in pulls.values())
    ):
        diagnostics.fail(
            "opposite_signs",
            f"Much of Z comes from a yield of the opposite sign, in {' and '.join(opposed)}. Tie "
            "the yields with fractions, or fit the categories apart.",
        )


def check_other_peaks(diagnostics: Diagnostics, findings: Findings, fit: Fitted) -> None:
    def named(peak: Found) -> str:
        if not findings.is_significant(fit, peak):
            return f"a possible fluctuation at {fit[peak.mass]:.4g}"
        return f"{'a peak' if peak.sign > 0 else 'a dip'} at {fit[peak.mass]:.4g}"

    if others := found_in(fit):
        places = ", ".join(map(named, others[:8]))
        more = f" and {len(others) - 8} more" * (len(others) > 8)
        diagnostics.note(
            "other_peaks", f"Also fitted, together with the background: {places}{more}."
        )


def check_whole_peak(
    diagnostics: Diagnostics,
    background: Fitted,
    taken: Sequence[Found],
    fit: Fitted,
    signal: Component,
) -> None:
    """The signal stands for the found peaks that were ``taken`` out of the ``background``."""
    if not taken or not taken[0].tails:
        return
    whole, n_signal = sum(background[each.n_events] for each in taken), fit[signal.n_events]
    error = background.error(taken[0].n_events, taken[0].parameters)
    is_on_it = abs(background[taken[0].mass] - fit[signal.mass]) < fit[signal.width]
    if is_on_it and abs(whole - n_signal) > max(3 * error, _MISCOUNTED * abs(whole)):
        diagnostics.fail(
            "wrong_shape",
            f"The peak has tails, and about {whole:.3g} events with them, so the signal's shape is "
            "wrong and its yield with it. Try a shape with tails, such as a Crystal Ball.",
        )


def check_claim(diagnostics: Diagnostics, mass: float, alternative: str | None) -> None:
    if alternative:
        diagnostics.note(
            "ambiguous",
            f"The peak at {mass:.4g} may instead be {alternative}, so its local Z claims too much. "
            "Quote its robust Z, or declare the structure that you know to be there.",
        )


def check_significance(
    diagnostics: Diagnostics, calculator: Calculator, converged: bool, p_error: float | None
) -> None:
    if not converged:
        diagnostics.fail(
            "null_not_converged", "The fit without a signal did not converge; Z does not hold."
        )
    if calculator.kind == "toys" and p_error is None:
        diagnostics.note(
            "beyond_the_toys",
            f"Fewer than {LEAST_TOYS} toys reach the data, so Z and the p-value are asymptotic. "
            "Use more toys.",
        )


def check_limit(diagnostics: Diagnostics, *, converged: bool) -> None:
    if not converged:
        diagnostics.fail("limit_not_converged", "The search for the upper limit did not converge.")


def check_minimum(diagnostics: Diagnostics, minimum: Minimum, *, emptied: bool) -> None:
    """In an ``emptied`` window the errors cannot hold, and that has been said."""
    minuit, fit = minimum.minuit, minimum.fit
    if not fit.converged:
        diagnostics.fail(
            "background_not_converged", "The background under the fitted signal did not converge."
        )
    if emptied:
        return
    for parameter, error in zip(minimum.shown, minimum.errors, strict=True):
        span, name = parameter.high - parameter.low, parameter.name
        margin = max(0.05 * min(error, span), 1e-4 * span if np.isfinite(span) else 0.0)
        for side, bound in (("lower", parameter.low), ("upper", parameter.high)):
            if abs(fit[parameter] - bound) < margin:
                diagnostics.fail(
                    "at_limit",
                    f"The {name} is at its {side} limit, {bound:g}, so the errors do not hold. "
                    "Fix it, or widen the window or its range.",
                )
            elif getattr(minimum.minos(parameter), f"at_{side}_limit", False):
                diagnostics.note(
                    "minos_at_limit",
                    f"The MINOS interval of the {name} is cut off at its {side} limit.",
                )
    advice = "Fix the mass or the width if the data cannot determine them."
    if not any(term.shape_parameters for each in fit.model.components for term in each.terms):
        advice = "There may be too few events; quote an upper limit instead."
    estimates = {
        each.name: minimum.parameter(each) for each in minimum.shown if minimum.minos(each)
    }
    if not minuit.valid:
        diagnostics.fail("migrad_failed", f"MIGRAD did not converge. {advice}")
    elif minimum.covariance is None:
        diagnostics.fail("hesse_failed", f"HESSE failed, so there are no errors. {advice}")
    elif failed := [name for name, each in estimates.items() if None in (each.lower, each.upper)]:
        diagnostics.fail("minos_failed", f"MINOS failed for {' and '.join(failed)}. {advice}")


def check_toy_limits(diagnostics: Diagnostics, limits: Sequence[Limit | None]) -> None:
    if any(
        each and each.method == "toys" and each.observed and each.observed_error is None
        for each in limits
    ):
        diagnostics.note(
            "beyond_the_toys",
            "Too few toys have as large a deficit as the data, so an observed limit without an "
            "error is not from toys. Use more toys.",
        )
