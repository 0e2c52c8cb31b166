"""A result's numbers as (label, text) pairs, for the text summary and the HTML tables."""

import math
import re
from collections.abc import Sequence
from typing import Any

from polon.hunt.results import (
    BackgroundResult,
    BinnedModel,
    Check,
    FitResult,
    FittedPeak,
    GoodnessOfFit,
    Limit,
    ScanPeak,
    ScanResult,
    Structure,
    ValidationResult,
)
from polon.hunt.results.joint import JointFits
from polon.hunt.results.parts import (
    bins_of,
    categories_of,
    components_of,
    fluctuating_peaks,
    peak_numbers,
    points_by_width,
)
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
from polon.report.wording import (
    SOUGHT,
    category_yield,
    fitted_mass,
    fluctuation_places,
    global_significance,
    is_empty,
    level,
    local_and_robust,
    other_explanation,
    rough_peaks,
    unit_of,
)

Row = tuple[str, str]

_LEAST_PEAKS_LISTED = 3
_LEAST_WEIGHT_LISTED = 0.005
_MAIN_PARAMETER = re.compile(r"(peak\d+\.)?(n_signal|mass|width)($|\[)")
_METHODS = {"asymptotic": "asymptotic", "poisson": "from Poisson sums", "toys": "from toys"}
_ROUGH = " (few events: the local Z is rough)"
# A result does not know the luminosity's unit.
_CROSS_SECTION_UNIT = "(in fb, for a luminosity in fb^-1)"


def rows(result: Any) -> list[Row]:
    """The result's numbers. The last row is its validity."""
    unit = unit_of(result)
    match result:
        case FitResult():
            found = _signal_rows(result, unit) + _model_rows(result, unit)
        case JointFits():
            found = [
                (f"{label}, peak {i}", text)
                for i, fit in enumerate(result.fits, 1)
                for label, text in _signal_rows(fit, unit)
            ]
            # The yield spread belongs to the first peak alone, so it is left out.
            found += [row for row in _model_rows(result.fits[0], unit) if row[0] != "Yield spread"]
        case ScanResult():
            found = _scan_rows(result, unit) + _model_rows(result, unit)
        case BackgroundResult():
            found = _background_only_rows(result, unit) + _model_rows(result, unit)
        case ValidationResult():
            found = _validation_rows(result, unit) + _model_rows(result, unit)
        case _:
            raise TypeError(f"{type(result).__name__} is not the result of an analysis.")
    return [*found, ("Valid", "yes" if result.valid else "NO: see the warnings")]


def input_rows(result: Any) -> list[Row]:
    """What was read from where, and any of the reader's notes that no warning repeats."""
    found = []
    for name, bins in bins_of(result).items():
        found.append((f"Input {name}".rstrip(), _described(bins)))
        notes = [n for n in bins.spectrum.notes if not any(n in w for w in result.warnings)]
        found += [("Note", note) for note in notes]
    return found


def _described(bins: BinnedModel) -> str:
    spectrum = bins.spectrum
    simulated = "simulated " if spectrum.provenance.get("simulated") else ""
    weighted = "" if spectrum.variances is None else "weighted "
    extent = span((spectrum.edges[0], spectrum.edges[-1]), spectrum.unit)
    events = f"{number(spectrum.counts.sum())} {weighted}{simulated}events"
    if bins.gaussian_variances is not None:
        events += " after subtraction"
    text = f"{events} in {(~bins.blinded).sum():,} bins, {extent}"
    text += f", and {bins.blinded.sum():,} blind bins" if bins.blinded.any() else ""
    return f"{spectrum.source}: {text}" if spectrum.source else text


def _signal_rows(fit: FitResult, unit: str) -> list[Row]:
    several, empty = len(fit.categories) > 1, is_empty(fit)
    first = f", in {next(iter(fit.categories))}" if several else ""
    events = "not measured: the window is empty or nearly so" if empty else estimate(fit.n_signal)
    mass = "not measured" if empty and not fit.mass.fixed else fitted_mass(fit, unit)
    width = "not measured" if empty and not fit.width.fixed else estimate(fit.width, unit)
    found = [
        ("Signal events", events),
        *([] if empty else _error_rows(fit)),
        ("Mass", mass),
        ("Width", width + first),
    ]
    if not empty:
        found.append(("Amplitude", estimate(fit.amplitude, "events per bin") + first))
    if fit.signal_strength is not None and not empty:
        strength = estimate(fit.signal_strength, "times the template's events")
        found.append(("Signal strength", strength))
    p = probability(fit.local_p, fit.local_p_error)
    if fit.local_p_error is not None:
        p += f", {_method('toys', fit.seed)}"
    found.append(("Local significance", f"{sigma(fit.local_z)} ({p})"))
    if fit.robust_z is not None:
        found.append(("Robust significance", sigma(fit.robust_z)))
    if fit.ambiguous:
        found.append(("Ambiguous", f"it {other_explanation(fit)}"))
    found += _limit_rows(fit, seed=fit.seed)
    found += [("Window", span(fit.window, unit)), *_window_rows(fit, unit)]
    for name, part in fit.categories.items() if several and not empty else ():
        events = category_yield(fit, name, "events")
        text = (
            f"{events}, width {estimate(part.width, unit, minos=False)}, "
            f"goodness of fit {probability(part.goodness_of_fit.p)}"
        )
        found.append((f"Category {name}", text))
    return [*found, ("Signal shape", fit.shape)]


def _window_rows(fit: FitResult, unit: str) -> list[Row]:
    excess = fit.excess
    if is_empty(fit):
        expected = measured(excess.background, excess.background_error)
        return [("Events in the window", f"{number(excess.observed)}; {expected} expected")]
    counted = measured(excess.counted, excess.counted_error)
    fitted = measured(excess.events, excess.error)
    largest = f"{fit.max_bin_z:.2f} at {position_within(fit.max_bin_z_at, fit.width.value, unit)}"
    return [
        ("Excess in the window", f"{fitted} fitted; {counted} counted"),
        ("Largest per-bin Z", f"{largest} (not a significance)"),
        ("Difference of modes", _mode_difference(fit, unit)),
    ]


def _error_rows(signal: FitResult | ScanPeak, suffix: str = "") -> list[Row]:
    """The cross section, and what the yield's error is made of."""
    found, budget = [], signal.error_budget
    negligible = 1e-4 * budget.statistics if budget else 0.0

    def events(value: float) -> str:
        return number(value if abs(value) > negligible else 0.0, 2)

    if signal.cross_section is not None:
        found.append(("Cross section", f"{estimate(signal.cross_section)} {_CROSS_SECTION_UNIT}"))
    if budget is not None:
        parts = {"statistics": budget.statistics, "background": budget.background}
        parts |= {"systematics": budget.systematics} if signal.systematics else {}
        text = ", ".join(f"{events(error)} {name}" for name, error in parts.items())
        found.append(("Error budget", f"{text} (events, in quadrature)"))
    for name, each in signal.systematics.items():
        text = f"pull {round(each.pull, 2) + 0.0:.2f} ± {each.error:.2f}"
        found.append((f"Systematic {name}", f"{text}, impact {events(each.impact)} events"))
    return [(label + suffix, text) for label, text in found]


def _method(method: str, seed: int | None = None) -> str:
    """How a limit or a p-value was found, with the seed if toys gave it."""
    text = _METHODS.get(method, method)
    return f"{text}, seed {seed}" if method == "toys" and seed is not None else text


def _limit_rows(owner: Any, *, blind: bool = False, seed: int | None = None) -> list[Row]:
    found = []
    if (limit := owner.limit) is not None:
        text = _limit(limit, "events", blind=blind, seed=seed)
        found.append((f"Upper limit, {level(limit)} CLs", text))
    if (limit := owner.cross_section_limit) is not None:
        text = f"{_limit(limit, '', blind=blind, seed=seed)} {_CROSS_SECTION_UNIT}"
        found.append((f"Cross-section limit, {level(limit)} CLs", text))
    return found


def _limit(limit: Limit, unit: str, *, blind: bool, seed: int | None) -> str:
    def value(events: float, error: float | None) -> str:
        return measured(events, error) if error else number(events)

    low, high = limit.expected_band[1], limit.expected_band[3]
    median = value(limit.expected, limit.expected_errors[2] if limit.expected_errors else None)
    rest = f"expected (±1σ: {number(low)} to {number(high)}), "
    rest += _method(limit.method, seed)
    if limit.expected_errors:
        rest += ", with Monte Carlo errors"
    if limit.observed is None:
        withheld = "" if blind else "observed limit withheld, see the warnings; "
        return f"{withheld}{with_unit(median, unit)} {rest}"
    observed = with_unit(value(limit.observed, limit.observed_error), unit)
    return f"{observed} observed; {median} {rest}"


def _mode_difference(fit: FitResult, unit: str) -> str:
    difference, x = max(
        (
            (scores.mode_difference[i], scores.x[i])
            for scores in (part.bin_scores for part in fit.categories.values())
            for i in [abs(scores.mode_difference).argmax()]
        ),
        key=lambda pair: abs(pair[0]),
    )
    where = f" at {position_within(x, fit.width.value, unit)}" if difference else ""
    return f"largest {number(difference)} events{where} (not a significance)"


def _goodness(fit: GoodnessOfFit) -> str:
    if fit.p is None:
        return "too few events or bins to test"
    figures = f"deviance {number(fit.deviance)} for {number(fit.dof)} degrees of freedom"
    return f"{probability(fit.p)} ({figures})"


def _model_rows(result: Any, unit: str) -> list[Row]:
    """All that was fitted beside the signal."""
    is_fit, categories = isinstance(result, FitResult), categories_of(result)
    found = _parameter_rows(result) if is_fit else []
    found += _component_rows(result, unit)
    for name, part in categories.items():
        if places := [_structure(each, part.bins, unit) for each in part.background.structure]:
            found.append((f"Structure in {name}" if name else "Structure", "; ".join(places)))
        if len(categories) > 1 and not is_fit:
            found.append((f"Category {name}", f"goodness of fit {_goodness(part.goodness_of_fit)}"))
    if not isinstance(result, ValidationResult):  # there it is one of the checks
        found.append(("Goodness of fit", _goodness(result.goodness_of_fit)))
    model = result.background
    ranked = sorted(model.candidates, key=lambda candidate: -candidate.weight)
    shares = [f"{c.kernel} {c.weight:.0%}" for c in ranked if c.weight >= _LEAST_WEIGHT_LISTED]
    found.append(("Background kernel", ", ".join(shares) if len(shares) > 1 else model.kernel))
    if model.yield_spread:
        found.append(("Yield spread", f"{number(model.yield_spread, 2)} events between kernels"))
    methods = {
        "paper convention": is_fit and result.convention == "paper",
        "weak signal": is_fit and result.weak_signal,
        "Gaussian likelihood, for a subtracted spectrum": any(
            part.bins.gaussian_variances is not None for part in categories.values()
        ),
    }
    if any(methods.values()):
        found.append(("Method", ", ".join(name for name, used in methods.items() if used)))
    return found


def _parameter_rows(fit: FitResult) -> list[Row]:
    """The free parameters that no other row gives."""
    known = {f"{name}.{key}" for name in fit.known for key in ("n_events", "mass", "width")}
    owners = tuple(f"{name}." for name in fit.known)
    return [
        (f"Known peak {name}" if name.startswith(owners) else f"Shape: {name}", estimate(parameter))
        for name, parameter in fit.parameters.items()
        if not (_MAIN_PARAMETER.match(name) or name in fit.systematics or name in known)
    ]


def _component_rows(result: Any, unit: str) -> list[Row]:
    """The known and the found peaks. One of a scan's ``peaks`` has its yield in that row alone."""
    components, numbers = components_of(result), peak_numbers(result)
    found = [(f"Known peak {each.name}", _component(each, unit)) for each in components["known"]]
    significant = [each for each in components["found"] if each.significant]
    for each in sorted(significant, key=lambda each: numbers.get(each.name, math.inf)):
        if each.name in numbers:
            text = f"mass {estimate(each.mass, unit)}, {_fitted_width(each, unit)}"
            found.append((f"Fitted shape, peak {numbers[each.name]}", text))
        else:
            label = "Fitted dip" if each.n_events.value < 0 else "Fitted peak"
            found.append((label, _component(each, unit)))
    if places := fluctuation_places(result):
        found.append(("Possible fluctuation", f"at {places}, kept out of the background"))
    return found


def _component(peak: FittedPeak, unit: str) -> str:
    events = estimate(peak.n_events, "events")
    return f"{estimate(peak.mass, unit)}: {events}, {_fitted_width(peak, unit)}"


def _fitted_width(peak: FittedPeak, unit: str) -> str:
    return f"width {estimate(peak.width, unit)}{', with free tails' if peak.tails else ''}"


def _structure(place: Structure, bins: BinnedModel, unit: str) -> str:
    text = f"{place.kind} at {with_unit(number(place.at, 4), unit)}"
    edges = bins.spectrum.edges
    bin_width = bins.spectrum.widths[edges[1:-1].searchsorted(place.at)]
    # A bin smears an edge by its own width over √12, so less smearing cannot be measured.
    if place.width and place.width > bin_width / 12**0.5:
        text += f", smeared by {with_unit(number(place.width, 2), unit)}"
    return text


def _background_only_rows(result: BackgroundResult, unit: str) -> list[Row]:
    found = []
    if result.window is not None:
        blind = " (blind)" if result.bins.blinded.any() else ""
        found.append(("Window", span(result.window, unit) + blind))
    if result.n_background is not None:
        found.append(("Background in the window", estimate(result.n_background, "events")))
    if (sensitivity := result.sensitivity) is not None:
        mass, width = position(sensitivity.mass, unit), position(sensitivity.width, unit)
        found += [
            ("Signal assumed", f"mass {mass}, width {width}"),
            ("Expected yield error", f"{number(sensitivity.n_signal_error)} events"),
            *_limit_rows(sensitivity, blind=True),
        ]
        if sensitivity.expected_z is not None and sensitivity.n_signal is not None:
            text = f"{sigma(sensitivity.expected_z)} for {number(sensitivity.n_signal)} events"
            found.append(("Expected local significance", text))
    return found


def _scan_rows(scan: ScanResult, unit: str) -> list[Row]:
    rough, best = rough_peaks(scan), scan.peaks[0]
    found = [
        (f"Peak {i}", _peak(scan, peak, unit) + (_ROUGH if peak in rough else ""))
        for i, peak in _listed_peaks(scan).items()
    ]
    found += _error_rows(best, ", peak 1")
    found += [("Joint fit", _joint_fit(fit, unit)) for fit in scan.fits]
    global_p = probability(best.global_p, best.global_p_error)
    toys = f"{scan.toys:,} toys, seed {scan.seed}" if scan.toys else "no toys"
    source = f"from {toys}" if best.global_method == "toys" else f"by upcrossings ({toys})"
    found.append(("Global p of peak 1", f"{global_p}, {source}"))
    if scan.sign != "excess":
        found.append(("Searched for", f"any {SOUGHT[scan.sign]}"))
    first, last = (end(scan.points, key=lambda point: point.mass) for end in (min, max))
    ends = position_within(first.mass, first.width), position_within(last.mass, last.width, unit)
    counts = " + ".join(f"{len(points):,}" for points in points_by_width(scan))
    found.append(("Masses scanned", f"{counts} from {ends[0]} to {ends[1]}"))
    if scan.widths:
        found.append(("Widths scanned", with_unit(", ".join(map(number, scan.widths)), unit)))
    if limits := [point.limit for point in scan.points if point.limit]:
        events = "missing events" if scan.sign == "deficit" else "events"
        found.append((f"Upper limits, {level(limits[0])} CLs", _limits(limits, events)))
    if limits := [point.cross_section_limit for point in scan.points if point.cross_section_limit]:
        text = f"{_limits(limits, '')} {_CROSS_SECTION_UNIT}"
        found.append((f"Cross-section limits, {level(limits[0])} CLs", text))
    if expected := [point.z for point in scan.expected if point.z is not None]:
        low, high = sigma(min(expected)), sigma(max(expected))
        text = low if low == high else f"{low} to {high}, by mass"
        found.append(("Expected local significance", text))
    return [*found, ("Signal shape", scan.shape)]


def _listed_peaks(scan: ScanResult) -> dict[int, ScanPeak]:
    """The strongest peaks, and any weaker one that is a significant component, by number."""
    strongest = max(_LEAST_PEAKS_LISTED, sum(peak.global_z > 0 for peak in scan.peaks))
    fluctuating = fluctuating_peaks(scan)
    return {
        i: peak
        for i, peak in enumerate(scan.peaks, 1)
        if i <= strongest or (peak.subtracted and peak not in fluctuating)
    }


def _peak(scan: ScanResult, peak: ScanPeak, unit: str) -> str:
    width = f", width {with_unit(number(peak.width), unit)}" if len(scan.widths) > 1 else ""
    deficit = "a deficit, " if peak.local_z < 0 else ""
    events = measured(peak.n_signal, peak.n_signal_error, "events")
    if peak.own_shape:
        events += f" in the whole {'dip' if deficit else 'peak'}"
    return (
        f"{position_within(peak.mass, peak.width, unit)}{width}: {deficit}{events}, "
        f"{local_and_robust(peak)}, {global_significance(peak)}{_if_ambiguous(peak)}"
    )


def _if_ambiguous(peak: FitResult | ScanPeak) -> str:
    return f"; ambiguous: {other_explanation(peak)}" if peak.ambiguous else ""


def _joint_fit(fit: FitResult, unit: str) -> str:
    """One of a scan's ``fits``, without the yield, which its peak's row gives."""
    empty = "an empty window, " if is_empty(fit) else ""
    return (
        f"{'' if fit.valid else 'NOT VALID: '}{fitted_mass(fit, unit, minos=False)}: {empty}"
        f"width {estimate(fit.width, unit, minos=False)}, {local_and_robust(fit)}"
        f"{_if_ambiguous(fit)}"
    )


def _limits(limits: Sequence[Limit], unit: str) -> str:
    observed = [limit.observed for limit in limits if limit.observed is not None]
    parts = []
    if observed:
        extent = with_unit(f"{number(min(observed))} to {number(max(observed))}", unit)
        parts.append(f"{extent} observed, by mass")
    if withheld := len(limits) - len(observed):
        parts.append(f"observed limit withheld at {withheld:,} of {len(limits):,} masses")
    methods = dict.fromkeys(_method(limit.method) for limit in limits)
    parts.append(" or ".join(methods))
    if errors := [limit.observed_error for limit in limits if limit.observed_error]:
        parts.append(f"Monte Carlo errors up to {number(max(errors), 2)}")
    return "; ".join(parts)


def _validation_rows(result: ValidationResult, unit: str) -> list[Row]:
    mass, width = position(result.mass, unit), position(result.width, unit)
    return [
        *((check.name[:1].upper() + check.name[1:], _check(check)) for check in result.checks),
        ("Signal assumed", f"{result.shape}, mass {mass}, width {width}"),
        ("Window", f"{span(result.window, unit)} (blind)"),
        (
            "Toys",
            f"{result.toys:,} with {number(result.injected)} signal events, seed {result.seed}",
        ),
        ("Background of the toys", result.truth),
    ]


def _check(check: Check) -> str:
    value = "not measured" if check.value is None else number(check.value)
    if check.value is not None and check.error:
        value = measured(check.value, check.error)
    return f"{'pass' if check.passed else 'FAIL'}: {value} ({check.criterion})"
