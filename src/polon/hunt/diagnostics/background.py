"""Can the background be trusted?"""

import numpy as np

from polon._arrays import Floats
from polon.hunt.background.shaped import Shaped
from polon.hunt.background.solution import Solution
from polon.hunt.background.stretched import freedom
from polon.hunt.background.structure import cuts
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.independence import check_independence
from polon.hunt.infer.fitted import Fitted, inverse_root
from polon.hunt.infer.goodness import goodness_in
from polon.hunt.infer.scores import Templates
from polon.hunt.inputs.data import Data
from polon.hunt.model.weights import NEGATIVE_SHARE
from polon.hunt.results import GoodnessOfFit, Interval
from polon.hunt.search.findings import Findings
from polon.hunt.search.peaks import found_in
from polon.hunt.search.summits import swallowed

# A correct model fails this once in a thousand fits.
LEAST_P = 1e-3
# A deviance of this many times its degrees of freedom can inflate Z by a sixth.
_MATERIAL = 1.35
_LEAST_EVENTS = 5.0
# With less than this share of the information on a yield left, the background imitates the signal.
LEAST_RETAINED = 0.2
# More degrees of freedom than a smooth background has.
_MANY_PARAMETERS = 8.0


def is_poor(goodness: GoodnessOfFit) -> bool:
    """With hundreds of groups, a misfit too small to move a Z can have a small p-value."""
    if goodness.p is None or goodness.p >= LEAST_P:
        return False
    return goodness.deviance > _MATERIAL * goodness.dof or goodness.p < LEAST_P**2


def figures(goodness: GoodnessOfFit) -> str:
    return (
        f"p = {goodness.p:.2g}, deviance {goodness.deviance:.4g} for {goodness.dof:.0f} degrees "
        "of freedom"
    )


def check_background(
    diagnostics: Diagnostics, data: Data, solution: Solution, bins: str = "sidebands"
) -> None:
    """The checks on a fit of the background to these ``bins``."""
    check_independence(diagnostics, data)
    fit = solution.fit
    events = [abs(c.counts.values[c.used]).sum() for c in fit.model.channels]
    if not fit.converged or not all(prior.converged for prior in solution.priors if prior):
        diagnostics.fail(
            "background_not_converged",
            f"The fit of the {bins} did not converge. Restrict the range, or choose another "
            "kernel.",
        )
    for number, (name, spectrum) in enumerate(data.spectra.items()):
        here, channel, goodness = (
            diagnostics.about(name),
            fit.model.channels[number],
            goodness_in(fit, number),
        )
        for text in spectrum.notes:
            here.note("input", text)
        if channel.counts.gaussian:
            here.note(
                "subtracted",
                "The contents scatter about zero, so they were fitted with a Gaussian likelihood "
                "and a background that may be negative.",
            )
        elif (shifted := np.count_nonzero(data.counts[number].shift)) > NEGATIVE_SHARE * len(
            channel.used
        ):
            here.note(
                "negative_bins",
                f"{shifted} bins have weights that sum to zero or less. With so few entries per "
                "bin, Z tends to be understated; use wider bins.",
            )
        if is_poor(goodness):
            here.fail(
                "poor_background",
                f"The background does not describe the {bins} ({figures(goodness)}). Check the "
                "bins' errors and the signal's width, mask what is not smooth, or restrict the "
                "range.",
            )
        elif goodness.p is not None and goodness.p < LEAST_P:
            here.note(
                "slight_misfit",
                f"The {bins} scatter a little more than the model allows ({figures(goodness)}), as "
                "with many lines too weak to be found. Z may be overstated by up to a sixth.",
            )
        if solution.priors[number] is None or channel.counts.gaussian:
            continue
        if events[number] < _LEAST_EVENTS:
            # A sparse category adds what little it knows, and blocks nothing.
            say = here.fail if max(events) < _LEAST_EVENTS else here.note
            say(
                "few_sideband_events",
                f"The {bins} hold too few events to measure a background: {events[number]:.3g}. "
                "Widen the range.",
            )
        elif goodness.p is None:
            here.note(
                "background_untested",
                f"The {bins} have too few events or bins to test the background.",
            )
        if not isinstance(prior := solution.priors[number], Shaped):
            _check_ends(here, fit, number)
        elif prior.shape.remark:
            here.note("noisy_background_shape", prior.shape.remark)


def _check_ends(diagnostics: Diagnostics, fit: Fitted, number: int) -> None:
    channel = fit.model.channels[number]
    for cut in cuts(channel):
        if not any(each.kind in (cut.kind, "step") for each in channel.structure):
            verb = "starts" if cut.direction > 0 else "ends"
            at = channel.edges[channel.bin_at(cut.at.start) + (cut.direction < 0)]
            diagnostics.fail(
                "abrupt_end",
                f"The spectrum {verb} abruptly at {at:g}, with empty bins beyond. Use the default "
                f"kernel and structure, declare the {cut.kind}, or restrict the range.",
            )


def check_flexibility(diagnostics: Diagnostics, solution: Solution, retained: float) -> None:
    """``retained`` is the share of the information on the yield that the process leaves."""
    if retained >= LEAST_RETAINED:
        return
    imitation = f"can imitate the signal, which multiplies its error by {retained**-0.5:.2g}"
    fit = solution.fit
    if (
        max(freedom(fit, number) for number in range(len(solution.priors))) > _MANY_PARAMETERS
        and retained < LEAST_RETAINED / 2
    ):
        diagnostics.fail(
            "narrow_structure",
            f"The background has taken up features as narrow as the signal, so it {imitation}. "
            "Nothing can be excluded. Check the signal's width, or declare or mask those features.",
        )
    else:
        diagnostics.note(
            "flexible_background", f"The background {imitation}. Widen the range if you can."
        )


def check_search(diagnostics: Diagnostics, findings: Findings, span: Interval) -> list[Interval]:
    """The checks on what the search found. Returns the parts of ``span`` that are in doubt."""
    space, fit, doubted = findings.space, findings.best.fit, list[Interval]()
    if len(found_in(fit)) >= space.most_peaks > 1:
        diagnostics.fail(
            "too_many_peaks",
            f"The search stopped at {space.most_peaks} peaks, and others may distort the "
            "background. Scan the range in parts.",
        )
    for number, (prior, channel) in enumerate(
        zip(findings.best.priors, fit.model.channels, strict=True)
    ):
        widths = space.width(channel.centres)
        for mass, width, _, _ in (
            swallowed(fit, number, widths) if prior and space.most_peaks else ()
        ):
            is_new = not any(low < mass < high for low, high in doubted)
            if is_new and span[0] - width < mass < span[1] + width:
                doubted.append((mass - 3 * width, mass + 3 * width))
                # A doubt about one line takes nothing from many others.
                say = diagnostics.note if space.has_lines else diagnostics.fail
                say(
                    "peak_or_structure",
                    f"Near {mass:.4g} the background has a summit as narrow as a peak, so no limit "
                    "is given there. Declare the peak or the structure, whichever you know to be "
                    "there, or check the signal's width.",
                )
    return doubted


def check_companions(diagnostics: Diagnostics, fit: Fitted) -> None:
    """A weak peak beside a much stronger one may be only the fault of that one's shape."""
    peaks = fit.model.components
    masses, widths, yields = (
        np.array([fit[getattr(each, key)] for each in peaks])
        for key in ("mass", "width", "n_events")
    )
    for number, peak in enumerate(peaks):
        beside = (abs(masses - masses[number]) < 4 * widths) & (abs(yields[number]) < yields / 15)
        if peak.role == "found" and beside.any():
            diagnostics.note(
                "in_a_tail",
                f"The {'peak' if yields[number] > 0 else 'dip'} at {masses[number]:.4g} lies in "
                f"the tail of the much stronger one at {masses[beside][0]:.4g}, and may only show "
                "that its shape is wrong.",
            )


def retained_by_process(fit: Fitted, whitened: Templates) -> Floats:
    """The share of each template's information that the process alone leaves."""
    total, lost = 1e-300, 0.0
    for channel, linear, each in zip(fit.model.channels, fit.linearised, whitened, strict=True):
        seen = channel.features * linear.by_process[:, None]
        coupling = each @ seen @ inverse_root(seen.T @ seen + np.eye(seen.shape[1]))
        total, lost = total + (each * each).sum(axis=1), lost + np.vecdot(coupling, coupling)
    return np.maximum(1 - lost / total, 1e-12)
