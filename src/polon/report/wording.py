"""What a result says, in words that the text summary, the HTML page and the figures share.

Everything here is plain text, in which users' labels stand unescaped.
"""

import re
from typing import Any

from polon._result import Result
from polon.hunt.results import (
    BackgroundModel,
    BackgroundResult,
    BinnedModel,
    Check,
    FitResult,
    GoodnessOfFit,
    Limit,
    ScanPeak,
    ScanResult,
    ValidationResult,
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
)
from polon.spectra.spectrum import Spectrum

Row = tuple[str, str]

# Below this many σ a result is worded as nothing found.
_NOTABLE_Z = 3.0
_LEAST_PEAKS_LISTED = 3
_LEAST_WEIGHT_LISTED = 0.005
_MAIN_PARAMETER = re.compile(r"(peak\d+\.)?(n_signal|mass|width)($|\[)")


def bins_of(result: Any) -> dict[str, BinnedModel]:
    if isinstance(result, FitResult):
        return {name: category.bins for name, category in result.categories.items()}
    return {"": result.bins}


def spectra_of(result: Any) -> dict[str, Spectrum]:
    """The spectra of a result by category; a single spectrum has the name ""."""
    return {name: bins.spectrum for name, bins in bins_of(result).items()}


def unit_of(result: Result) -> str:
    return next(iter(spectra_of(result).values())).unit


def is_simulated(result: Result) -> bool:
    """Whether the selection that made the input recorded it as simulated."""
    return any(spectrum.provenance.get("simulated") for spectrum in spectra_of(result).values())


def conclusion(result: Result) -> str:
    """The outcome in one sentence. A result that is not valid says so first."""
    unit = unit_of(result)
    subject = "the simulated spectrum" if is_simulated(result) else "the spectrum"
    match result:
        case FitResult(valid=False) | BackgroundResult(valid=False) | ScanResult(valid=False):
            what = "scan" if isinstance(result, ScanResult) else "fit"
            text = f"the {what} of {subject} is not valid, so do not quote its numbers"
        case FitResult():
            text = f"{subject} shows {_fit_outcome(result, unit)}"
        case ScanResult():
            text = f"{subject} shows {_scan_outcome(result, unit)}"
        case BackgroundResult():
            text = f"the background fit of {subject} {_background_outcome(result, unit)}"
        case ValidationResult():
            text = _validation_outcome(result, subject, unit)
        case _:
            raise TypeError(f"{type(result).__name__} is not the result of an analysis.")
    return f"{text[0].upper()}{text[1:]}."


def _fit_outcome(fit: FitResult, unit: str) -> str:
    events = measured(fit.n_signal.value, fit.n_signal.error, "events")
    mass = estimate(fit.mass, unit, minos=False)
    significance = f"a local significance of {sigma(fit.local_z)}"
    if fit.local_z >= _NOTABLE_Z:
        return f"an excess of {events} at {mass}, with {significance}"
    if fit.local_z <= -_NOTABLE_Z:
        return f"a deficit, not an excess: {events} at {mass}, with {significance}"
    found = "a deficit, " if fit.local_z < 0 else ""
    return f"no significant excess: the fit gives {found}{events} at {mass}, with {significance}"


def _scan_outcome(scan: ScanResult, unit: str) -> str:
    best = scan.peaks[0]
    mass = position_within(best.mass, best.width, unit)
    figures = f"{sigma(best.local_z)} local and {sigma(best.global_z)} global"
    figures += " (rough, with so few events)" if best.few_events else ""
    notable = sum(peak.global_z >= _NOTABLE_Z for peak in scan.peaks)
    if notable > 1:
        return f"{notable} excesses above 3σ global; the strongest, at {mass}, has {figures}"
    if notable:
        return f"an excess at {mass}, with a significance of {figures}"
    if best.local_z <= 0:
        return f"no excess at any mass scanned: the highest local Z is {sigma(best.local_z)}"
    return f"no globally significant excess: the largest, at {mass}, has {figures}"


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


def rows(result: Result) -> list[Row]:
    """The result's numbers as (label, text) pairs. The last row is its validity."""
    unit = unit_of(result)
    match result:
        case FitResult():
            found = _fit_rows(result, unit)
        case ScanResult():
            found = _scan_rows(result, unit)
        case BackgroundResult():
            found = _background_only_rows(result, unit)
        case ValidationResult():
            found = _validation_rows(result, unit)
        case _:
            raise TypeError(f"{type(result).__name__} is not the result of an analysis.")
    return [*found, ("Valid", "yes" if result.valid else "NO: see the warnings")]


def _fit_rows(fit: FitResult, unit: str) -> list[Row]:
    excess, several = fit.excess, len(fit.categories) > 1
    first = f", in {next(iter(fit.categories))}" if several else ""
    found = [
        ("Signal events", estimate(fit.n_signal)),
        ("Mass", estimate(fit.mass, unit)),
        ("Width", estimate(fit.width, unit) + first),
        ("Amplitude", estimate(fit.amplitude, "events per bin") + first),
    ]
    found += [
        (f"Shape: {name}", estimate(parameter))
        for name, parameter in fit.parameters.items()
        if not _MAIN_PARAMETER.match(name)
    ]
    if fit.signal_strength is not None:
        strength = estimate(fit.signal_strength, "times the template's events")
        found.append(("Signal strength", strength))
    found.append(("Local significance", f"{sigma(fit.local_z)} ({probability(fit.local_p)})"))
    if fit.limit is not None:
        found.append(("Upper limit, 95% CLs", _limit(fit.limit)))
    counted = measured(excess.counted, excess.counted_error)
    largest = f"{fit.max_bin_z:.2f} at {position_within(fit.max_bin_z_at, fit.width.value, unit)}"
    found += [
        ("Window", span(fit.window, unit)),
        (
            "Excess in the window",
            f"{measured(excess.events, excess.error)} fitted; {counted} counted",
        ),
        ("Largest per-bin Z", f"{largest} (not a significance)"),
        ("Difference of modes", _mode_difference(fit, unit)),
        ("Goodness of fit", _goodness(fit.goodness_of_fit)),
        ("Signal shape", fit.shape),
        *_kernel_rows(fit.background),
    ]
    methods = {"paper convention": fit.convention == "paper", "weak signal": fit.weak_signal}
    if any(methods.values()):
        found.append(("Method", ", ".join(name for name, used in methods.items() if used)))
    for name, part in fit.categories.items() if several else ():
        text = (
            f"{estimate(part.n_signal, 'events', minos=False)}, "
            f"width {estimate(part.width, unit, minos=False)}, "
            f"goodness of fit {probability(part.goodness_of_fit.p)}"
        )
        found.append((f"Category {name}", text))
    return found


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


def _limit(limit: Limit) -> str:
    low, high = limit.expected_band[1], limit.expected_band[3]
    expected = f"{number(limit.expected)} expected (±1σ: {number(low)} to {number(high)})"
    if limit.observed is None:
        return expected.replace(" expected", " events expected")
    return f"{number(limit.observed)} events observed; {expected}"


def _kernel_rows(model: BackgroundModel) -> list[Row]:
    ranked = sorted(model.candidates, key=lambda candidate: -candidate.weight)
    shares = [f"{c.kernel} {c.weight:.0%}" for c in ranked if c.weight >= _LEAST_WEIGHT_LISTED]
    found = [("Background kernel", ", ".join(shares) if len(shares) > 1 else model.kernel)]
    if model.yield_spread:
        found.append(("Yield spread", f"{number(model.yield_spread, 2)} events between kernels"))
    return found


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
            ("Upper limit, 95% CLs", _limit(sensitivity.limit)),
        ]
        if sensitivity.expected_z is not None and sensitivity.n_signal is not None:
            text = f"{sigma(sensitivity.expected_z)} for {number(sensitivity.n_signal)} events"
            found.append(("Expected local significance", text))
    found.append(("Goodness of fit", _goodness(result.goodness_of_fit)))
    return found + _kernel_rows(result.background)


def _scan_rows(scan: ScanResult, unit: str) -> list[Row]:
    listed = max(_LEAST_PEAKS_LISTED, sum(peak.global_z > 0 for peak in scan.peaks))
    found = [(f"Peak {i}", _peak(peak, unit)) for i, peak in enumerate(scan.peaks[:listed], 1)]
    for fit in scan.fits:
        text = (
            f"{estimate(fit.n_signal, 'events', minos=False)}, "
            f"width {estimate(fit.width, unit, minos=False)}, {sigma(fit.local_z)} local"
        )
        mass = estimate(fit.mass, unit, minos=False)
        found.append(("Joint fit", f"{'' if fit.valid else 'NOT VALID: '}{mass}: {text}"))
    best = scan.peaks[0]
    error = f" ± {number(best.global_p_error, 1)}" if best.global_p_error else ""
    toys = f"{scan.toys:,} toys, seed {scan.seed}" if scan.toys else "no toys"
    source = f"from {toys}" if best.global_method == "toys" else f"by upcrossings ({toys})"
    first, last = scan.points[0], scan.points[-1]
    ends = position_within(first.mass, first.width), position_within(last.mass, last.width, unit)
    found += [
        ("Global p of peak 1", f"{probability(best.global_p)}{error}, {source}"),
        ("Masses scanned", f"{len(scan.points):,} from {ends[0]} to {ends[1]}"),
    ]
    limits = [p.limit.observed for p in scan.points if p.limit and p.limit.observed is not None]
    if limits:
        text = f"{number(min(limits))} to {number(max(limits))} events observed, by mass"
        found.append(("Upper limits, 95% CLs", text))
    found += [("Goodness of fit", _goodness(scan.goodness_of_fit)), ("Signal shape", scan.shape)]
    return found + _kernel_rows(scan.background)


def _peak(peak: ScanPeak, unit: str) -> str:
    return (
        f"{position_within(peak.mass, peak.width, unit)}: "
        f"{measured(peak.n_signal, peak.n_signal_error, 'events')}, "
        f"{sigma(peak.local_z)} local, {sigma(peak.global_z)} global"
        + (" (few events: the local Z is rough)" if peak.few_events else "")
    )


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
        *_kernel_rows(result.background),
    ]


def _check(check: Check) -> str:
    value = "not measured" if check.value is None else number(check.value)
    if check.value is not None and check.error:
        value = measured(check.value, check.error)
    return f"{'pass' if check.passed else 'FAIL'}: {value} ({check.criterion})"
