"""The rows on a signal's errors and limits."""

from typing import Any

from polon.hunt.results import ErrorBudget, FitResult, Limit, ScanPeak
from polon.report.kind import Row
from polon.report.rounding import estimate, measured, number, probability, with_unit
from polon.report.wording import level, unit_of

_METHODS = {"asymptotic": "asymptotic", "poisson": "from Poisson sums", "toys": "from toys"}
# A result does not know the luminosity's unit.
CROSS_SECTION_UNIT = "(in fb, for a luminosity in fb^-1)"


def cross_section_rows(signal: FitResult | ScanPeak, suffix: str = "") -> list[Row]:
    if signal.cross_section is None:
        return []
    return [(f"Cross section{suffix}", f"{estimate(signal.cross_section)} {CROSS_SECTION_UNIT}")]


def agreement_rows(signal: FitResult | ScanPeak, suffix: str = "") -> list[Row]:
    if signal.compatibility_p is None:
        return []
    return [(f"Categories agree{suffix}", probability(signal.compatibility_p))]


def error_rows(signal: FitResult | ScanPeak, suffix: str = "") -> list[Row]:
    """What the errors of the yield and of a fit's mass are made of."""
    mass_budget, unit = None, ""
    if isinstance(signal, FitResult):
        mass_budget, unit = signal.mass_budget, unit_of(signal)
    found = []
    for label, budget, its_unit in (
        ("Error budget", signal.error_budget, "events"),
        ("Mass error budget", mass_budget, unit),
    ):
        if budget is not None:
            parts = {"statistics": budget.statistics, "background": budget.background}
            parts |= {"systematics": budget.systematics} if signal.systematics else {}
            text = ", ".join(f"{_part(error, budget)} {name}" for name, error in parts.items())
            found.append((label, f"{text} ({its_unit + ', ' if its_unit else ''}in quadrature)"))
    for name, each in signal.systematics.items():
        text = f"pull {round(each.pull, 2) + 0.0:.2f} ± {each.error:.2f}, "
        text += f"impact {_part(each.impact, signal.error_budget)} events"
        if signal.signal_strength is not None and "signal_strength" in each.impacts:
            shift = _rounded(each.impacts["signal_strength"], signal.signal_strength.error)
            text += f", {shift} on μ"
        if "mass" in each.impacts:
            text += f", {with_unit(_part(each.impacts['mass'], mass_budget), unit)} on the mass"
        found.append((f"Systematic {name}", text))
    return [(label + suffix, text) for label, text in found]


def _part(value: float, budget: ErrorBudget | None) -> str:
    return _rounded(value, budget.statistics if budget else None)


def _rounded(part: float, error: float | None) -> str:
    """A part of an error, or zero if it is only the noise of the fit's arithmetic."""
    return number(part if abs(part) > 1e-3 * (error or 0.0) else 0.0, 2)


def method_of(method: str, seed: int | None = None) -> str:
    """How a limit or a p-value was found, with the seed if toys gave it."""
    text = _METHODS.get(method, method)
    return f"{text}, seed {seed}" if method == "toys" and seed is not None else text


def limit_rows(owner: Any, *, blind: bool = False, seed: int | None = None) -> list[Row]:
    found = []
    if (limit := owner.signal_strength_limit) is not None:
        text = _limit(limit, "", blind=blind, seed=seed)
        found.append((f"Signal-strength limit, {level(limit)} CLs", text))
    if (limit := owner.limit) is not None:
        text = _limit(limit, "events", blind=blind, seed=seed)
        found.append((f"Upper limit, {level(limit)} CLs", text))
    if (limit := owner.cross_section_limit) is not None:
        text = f"{_limit(limit, '', blind=blind, seed=seed)} {CROSS_SECTION_UNIT}"
        found.append((f"Cross-section limit, {level(limit)} CLs", text))
    return found


def _limit(limit: Limit, unit: str, *, blind: bool, seed: int | None) -> str:
    def value(events: float, error: float | None) -> str:
        return measured(events, error) if error else number(events)

    low, high = limit.expected_band[1], limit.expected_band[3]
    median = value(limit.expected, limit.expected_errors[2] if limit.expected_errors else None)
    rest = f"expected (±1σ: {number(low)} to {number(high)}), "
    rest += method_of(limit.method, seed)
    if limit.expected_errors:
        rest += ", with Monte Carlo errors"
    if limit.observed is None:
        withheld = "" if blind else "observed limit withheld, see the warnings; "
        return f"{withheld}{with_unit(median, unit)} {rest}"
    observed = with_unit(value(limit.observed, limit.observed_error), unit)
    return f"{observed} observed; {median} {rest}"
