"""What a result says, in words that the text summary, the HTML page and the figures share.

Everything here is plain text, in which users' labels stand unescaped.
"""

from typing import Any

from polon.hunt.results import (
    FitResult,
    Limit,
    ScanPeak,
    ScanResult,
)
from polon.hunt.results.parts import fluctuations_of, has_code, spectra_of
from polon.report.rounding import (
    estimate,
    position_within,
    probability,
    sigma,
    with_unit,
)

# Below this many σ a result is worded as nothing found.
NOTABLE_Z = 3.0
SOUGHT = {"excess": "excess", "deficit": "deficit", "both": "excess or deficit"}


def printable(text: str) -> str:
    """The text, made unable to start a new line or to send commands to the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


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


def signal_name(fit: FitResult) -> str | None:
    """The name of the fit's own component, such as "peak2", as recognised by its events."""
    parts = [part.bins for part in fit.categories.values()]
    bins = max(parts, key=lambda each: abs(each.signal).sum())
    curves = bins.components or {}
    return min(curves, key=lambda name: abs(curves[name] - bins.signal).sum(), default=None)


def category_yield(fit: FitResult, category: str, unit: str) -> str:
    own = fit.categories[category].n_signal
    if own.error is None and fit.n_signal.error is not None:
        return "too few events under the peak to measure a yield"
    return estimate(own, unit, minos=False)


def global_significance(peak: ScanPeak) -> str:
    """The global Z in words. One below zero says only that p is above a half, so p is given."""
    if peak.global_z > 0:
        return f"{sigma(peak.global_z)} global"
    return f"global {probability(peak.global_p)}"


def local_and_robust(peak: FitResult | ScanPeak) -> str:
    """Both significances, or only the local one if the result has no ``robust_z``."""
    robust = "" if peak.robust_z is None else f", {sigma(peak.robust_z)} robust"
    return f"{sigma(peak.local_z)} local{robust}"


def other_explanation(peak: Any) -> str:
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


def subject_of(result: Any) -> str:
    return "the simulated spectrum" if is_simulated(result) else "the spectrum"


def not_valid(what: str, result: Any) -> str:
    """The conclusion of a fit or a scan that is not valid."""
    return f"the {what} of {subject_of(result)} is not valid, so do not quote its numbers"


def ambiguity(peak: FitResult | ScanPeak) -> str:
    """The end of a headline about an ambiguous peak. Empty for any other peak."""
    if not peak.ambiguous:
        return ""
    robust = "" if peak.robust_z is None else f" ({sigma(peak.robust_z)} robust)"
    return f", but it is ambiguous{robust}: it {other_explanation(peak)}"


def rough_peaks(scan: ScanResult) -> list[ScanPeak]:
    """The peaks whose local Z is asymptotic, although few events lie under them."""
    counted = {(each.mass, each.width) for each in scan.points if each.local_p_error is not None}
    return [p for p in scan.peaks if p.few_events and (p.mass, p.width) not in counted]
