"""What a result says, in words that the text summary, the HTML page and the figures share.

Everything here is plain text, in which users' labels stand unescaped.
"""

from typing import Any

from polon.hunt.results import (
    BackgroundResult,
    FitResult,
    Limit,
    ScanPeak,
    ScanResult,
    ValidationResult,
)
from polon.hunt.results.joint import JointFits
from polon.hunt.results.parts import fluctuations_of, has_code, spectra_of
from polon.report.rounding import (
    estimate,
    measured,
    number,
    position,
    position_within,
    probability,
    sigma,
    span,
    with_unit,
)

# Below this many σ a result is worded as nothing found.
NOTABLE_Z = 3.0
SOUGHT = {"excess": "excess", "deficit": "deficit", "both": "excess or deficit"}


def unit_of(result: Any) -> str:
    return next(iter(spectra_of(result).values())).unit


def is_simulated(result: Any) -> bool:
    """Whether the selection that made the input recorded it as simulated."""
    return any(spectrum.provenance.get("simulated") for spectrum in spectra_of(result).values())


def is_empty(fit: FitResult) -> bool:
    """Whether the window holds so little that the yield means nothing, and only a limit does."""
    return has_code(fit, "empty_window")


def level(limit: Limit) -> str:
    return f"{100 * limit.confidence_level:.10g}%"


def fitted_mass(fit: FitResult, unit: str, *, minos: bool = True) -> str:
    """The mass with its error, or marked "not determined" if the error exceeds half the window.

    Rounding to so large an error could print a mass that lies outside the window.
    """
    low, high = fit.window
    if (fit.mass.error or 0.0) > (high - low) / 2:
        return f"{position_within(fit.mass.value, (high - low) / 10, unit)} (not determined)"
    return estimate(fit.mass, unit, minos=minos)


def category_yield(fit: FitResult, category: str, unit: str) -> str:
    own = fit.categories[category].n_signal
    if own.error is None and fit.n_signal.error is not None:
        return "too few events under the peak to measure a yield"
    return estimate(own, unit, minos=False)


def global_significance(peak: ScanPeak) -> str:
    """A global Z below zero says only that p is above a half, so p is given in its place."""
    if peak.global_z > 0:
        return f"{sigma(peak.global_z)} global"
    return f"global {probability(peak.global_p)}"


def local_and_robust(peak: FitResult | ScanPeak) -> str:
    """Both significances, or only the local one if the result has no ``robust_z``."""
    robust = "" if peak.robust_z is None else f", {sigma(peak.robust_z)} robust"
    return f"{sigma(peak.local_z)} local{robust}"


def other_explanation(peak: FitResult | ScanPeak) -> str:
    """What else an ambiguous peak may be, as in "may be a step at 131"."""
    return f"may be {peak.alternative or 'a feature of the background'}"


def fluctuation_places(result: Any) -> str:
    """Where the model follows a possible fluctuation, as in "143.1 GeV". Empty if nowhere."""
    found = sorted((each.mass.value, each.width.value) for each in fluctuations_of(result))
    places = ", ".join(position_within(mass, width) for mass, width in found)
    return with_unit(places, unit_of(result)) if found else ""


def coded_warnings(result: Any) -> list[tuple[str, str]]:
    """Each warning with its code, which is "" in a result saved before there were codes."""
    codes = {each.message: each.code for each in result.diagnostics if each.code != "uncoded"}
    return [(message, codes.get(message, "")) for message in result.warnings]


def conclusion(result: Any) -> str:
    """The outcome in one sentence. A result that is not valid says so first."""
    unit = unit_of(result)
    subject = "the simulated spectrum" if is_simulated(result) else "the spectrum"
    match result:
        case FitResult(valid=False) if bound := _only_the_limit(result):
            text = (
                f"the fitted yield in {subject} is not valid, as the window is empty or nearly "
                f"so; quote only the limit {_place_of_limit(result, unit)}: {bound}"
            )
        case FitResult() | JointFits() | BackgroundResult() | ScanResult() if not result.valid:
            what = "scan" if isinstance(result, ScanResult) else "fit"
            text = f"the {what} of {subject} is not valid, so do not quote its numbers"
        case FitResult():
            text = f"{subject} shows {_fit_outcome(result, unit)}{_ambiguity(result)}"
        case JointFits():
            peaks = (
                f"peak {i}, {_fit_outcome(fit, unit)}{_ambiguity(fit)}"
                for i, fit in enumerate(result.fits, 1)
            )
            text = f"the joint fit of {subject} shows, for {'; for '.join(peaks)}"
        case ScanResult():
            text = f"{subject} shows {_scan_outcome(result, unit)}{_ambiguity(result.peaks[0])}"
            text += _weaker_ambiguities(result, unit)
        case BackgroundResult():
            text = f"the background fit of {subject} {_background_outcome(result, unit)}"
        case ValidationResult():
            text = _validation_outcome(result, subject, unit)
        case _:
            raise TypeError(f"{type(result).__name__} is not the result of an analysis.")
    return f"{text[0].upper()}{text[1:]}."


def _ambiguity(peak: FitResult | ScanPeak) -> str:
    """The end of a headline about an ambiguous peak. Empty for any other peak."""
    if not peak.ambiguous:
        return ""
    robust = "" if peak.robust_z is None else f" ({sigma(peak.robust_z)} robust)"
    return f", but it is ambiguous{robust}: it {other_explanation(peak)}"


def _weaker_ambiguities(scan: ScanResult, unit: str) -> str:
    """What else each ambiguous peak may be that a headline counts, apart from the strongest."""
    return "".join(
        f"; the one at {position_within(peak.mass, peak.width, unit)} {other_explanation(peak)}"
        for peak in scan.peaks[1:]
        if peak.ambiguous and peak.global_z >= NOTABLE_Z
    )


def _only_the_limit(fit: FitResult) -> str:
    """The limit in words, if an empty window is all that is wrong with the fit."""
    faults = {each.code for each in fit.diagnostics if each.fatal} - {"empty_window"}
    if faults or not is_empty(fit) or fit.limit is None or fit.limit.observed is None:
        return ""
    return (
        f"fewer than {number(fit.limit.observed)} signal events at {level(fit.limit)} CL "
        f"({number(fit.limit.expected)} expected)"
    )


def _place_of_limit(fit: FitResult, unit: str) -> str:
    """The fixed mass, or else the whole window, since an empty window cannot measure a mass."""
    return f"at {estimate(fit.mass, unit)}" if fit.mass.fixed else f"from {span(fit.window, unit)}"


def _fit_outcome(fit: FitResult, unit: str) -> str:
    events = measured(fit.n_signal.value, fit.n_signal.error, "events")
    mass = fitted_mass(fit, unit, minos=False)
    if is_empty(fit):
        bound = _only_the_limit(fit)
        return f"no excess {_place_of_limit(fit, unit)}, where the window is empty or nearly so" + (
            f": {bound}" if bound else ""
        )
    significance = f"a local significance of {sigma(fit.local_z)}"
    if fit.local_z >= NOTABLE_Z:
        return f"an excess of {events} at {mass}, with {significance}"
    if fit.local_z <= -NOTABLE_Z:
        return f"a deficit, not an excess: {events} at {mass}, with {significance}"
    found = "a deficit, " if fit.local_z < 0 else ""
    return f"no significant excess: the fit gives {found}{events} at {mass}, with {significance}"


def _scan_outcome(scan: ScanResult, unit: str) -> str:
    best, sought = scan.peaks[0], SOUGHT[scan.sign]
    mass = position_within(best.mass, best.width, unit)
    if len(scan.widths) > 1:
        mass += f" with width {with_unit(number(best.width), unit)}"
    found = "a deficit" if best.local_z < 0 else "an excess"
    figures = f"{sigma(best.local_z)} local and {global_significance(best)}"
    figures += " (rough, with so few events)" if best in rough_peaks(scan) else ""
    notable = [peak for peak in scan.peaks if peak.global_z >= NOTABLE_Z]
    if len(notable) > 1:
        dips = sum(peak.local_z < 0 for peak in notable)
        counts = [(len(notable) - dips, "excess", "excesses"), (dips, "deficit", "deficits")]
        listed = " and ".join(f"{n} {one if n == 1 else many}" for n, one, many in counts if n)
        ambiguous = sum(peak.ambiguous for peak in notable)
        doubt = f", {ambiguous} of them ambiguous" if ambiguous else ""
        return f"{listed} above 3σ global{doubt}; the strongest, at {mass}, has {figures}"
    if notable:
        return f"{found} at {mass}, with a significance of {figures}"
    if scan.sign != "both" and not found.endswith(scan.sign):
        end = "highest" if scan.sign == "excess" else "lowest"
        return f"no {sought} at any mass scanned: the {end} local Z is {sigma(best.local_z)}"
    which = f"{found} " if scan.sign == "both" else ""
    return f"no globally significant {sought}: the largest, {which}at {mass}, has {figures}"


def rough_peaks(scan: ScanResult) -> list[ScanPeak]:
    """The peaks whose local Z is asymptotic, although few events lie under them."""
    counted = {(each.mass, each.width) for each in scan.points if each.local_p_error is not None}
    return [p for p in scan.peaks if p.few_events and (p.mass, p.width) not in counted]


def _background_outcome(result: BackgroundResult, unit: str) -> str:
    quality = f"has a goodness of fit of {probability(result.goodness_of_fit.p)}"
    if result.goodness_of_fit.p is None:
        quality = "has too few events to test its goodness of fit"
    if result.window is None or result.n_background is None:
        return quality
    events = measured(result.n_background.value, result.n_background.error, "events")
    return f"predicts {events} in {span(result.window, unit)}, and {quality}"


def _validation_outcome(result: ValidationResult, subject: str, unit: str) -> str:
    signal = f"a signal at {position(result.mass, unit)} in {subject}"
    if result.valid:
        return f"the fit passes all {len(result.checks)} checks for {signal}"
    if failed := [check.name for check in result.checks if not check.passed]:
        count = f"{len(failed)} of {len(result.checks)} checks"
        return f"not valid: the fit fails {count} ({'; '.join(failed)}) for {signal}"
    return f"not valid: the fit could not be validated for {signal}"
