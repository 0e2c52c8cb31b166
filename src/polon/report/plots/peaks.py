"""The peaks in the figure of a spectrum, and what its legend says of them."""

import re

from polon.hunt.results import (
    BackgroundResult,
    BinnedModel,
    FitResult,
    ScanResult,
    ValidationResult,
)
from polon.hunt.results.joint import JointFits
from polon.hunt.results.parts import (
    components_of,
    fluctuating_peaks,
    fluctuations_of,
    own_curves,
    peak_numbers,
)
from polon.report.plots import canvas
from polon.report.plots.canvas import literal
from polon.report.rounding import estimate, number, position_within, strength
from polon.report.wording import (
    category_yield,
    fitted_mass,
    is_empty,
    level,
    local_and_robust,
    other_explanation,
    signal_name,
    unit_of,
)

AnyResult = FitResult | JointFits | BackgroundResult | ScanResult | ValidationResult


def peaks_of(result: AnyResult, category: str) -> list[tuple[float, float]]:
    """The mass and width of each signal, then of each other peak or dip that is significant."""
    found = []
    if isinstance(result, FitResult | JointFits):
        fits = result.fits if isinstance(result, JointFits) else [result]
        found = [(each.mass.value, each.categories[category].width.value) for each in fits]
    elif isinstance(result, ScanResult):
        best, *others = result.peaks
        fluctuating = fluctuating_peaks(result)
        others = [peak for peak in others if peak.subtracted and peak not in fluctuating]
        found = [(each.mass, each.width) for each in [best, *others]]
    beside = [peak for peaks in components_of(result).values() for peak in peaks]
    return found + [(peak.mass.value, peak.width.value) for peak in beside if peak.significant]


def has_peaks_in(result: AnyResult, bins: BinnedModel) -> bool:
    return isinstance(result, FitResult) or bool(bins.signal.any() or bins.other_peaks.any())


def component_labels(result: AnyResult, bins: BinnedModel) -> dict[str, str]:
    """The legend's text for each component that gets a curve. A fluctuation gets none."""
    fluctuations = {each.name for each in fluctuations_of(result)}
    ambiguous = _ambiguous_components(result)
    return {
        name: _label(result, name) + (" (ambiguous)" if name in ambiguous else "")
        for name in own_curves(bins)
        if name not in fluctuations
    }


def _label(result: AnyResult, name: str) -> str:
    components = components_of(result)
    if any(each.name == name for each in components["known"]):
        # matplotlib leaves a label that starts with an underscore out of the legend.
        return re.sub("^_", " _", literal(name))
    for each in components["found"]:
        if each.name == name:
            mass = position_within(each.mass.value, each.width.value, literal(unit_of(result)))
            return canvas.with_minus(f"{'Dip' if each.n_events.value < 0 else 'Peak'} at {mass}")
    return literal(re.sub(r"^peak(?=\d)", "peak ", name).capitalize())


def _ambiguous_components(result: AnyResult) -> set[str | None]:
    """The names of the ambiguous peaks among several. A single fit's legend has it as a title."""
    if isinstance(result, ScanResult):
        return {name for name, n in peak_numbers(result).items() if result.peaks[n - 1].ambiguous}
    fits = result.fits if isinstance(result, JointFits) else ()
    return {signal_name(each) for each in fits if each.ambiguous}


def fit_lines(fit: FitResult, category: str | None) -> list[str]:
    """A fit's numbers for the legend. The yield is one category's, or with None that of all."""
    mass = f"at {fitted_mass(fit, literal(unit_of(fit)), minos=False)}"
    together = ", all categories" if category and len(fit.categories) > 1 else ""
    if is_empty(fit):
        if (limit := fit.limit) is None or limit.observed is None:
            return ["No excess", canvas.with_minus(mass)]
        bound = f"< {number(limit.observed)} signal events ({level(limit)} CL)"
        return [bound + together, canvas.with_minus(mass)]
    if category is None:
        lines = [estimate(fit.n_signal, "signal events", minos=False), mass]
    else:
        lines = [category_yield(fit, category, "signal events"), mass]
    if fit.signal_strength is not None:
        lines.append(rf"$\mu$ = {strength(fit.signal_strength)}{together}")
    lines.append(local_and_robust(fit) + together)
    if fit.ambiguous:
        lines.append(literal(f"Ambiguous: {other_explanation(fit)}"))
    return [canvas.with_minus(line) for line in lines]
