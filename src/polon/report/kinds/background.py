"""The summary and the report of a fit of the background alone."""

from polon.hunt.results import BackgroundResult
from polon.report.consistency import check_limits, check_model
from polon.report.kind import Kind, Row
from polon.report.plans import spectrum_plans
from polon.report.rounding import (
    estimate,
    measured,
    number,
    position,
    probability,
    sigma,
    span,
    with_unit,
)
from polon.report.rows.model import model_rows
from polon.report.rows.signal import limit_rows
from polon.report.wording import not_valid, subject_of, unit_of


def _conclusion(result: BackgroundResult) -> str:
    if not result.valid:
        return not_valid("fit", result)
    return f"the background fit of {subject_of(result)} {_outcome(result, unit_of(result))}"


def _outcome(result: BackgroundResult, unit: str) -> str:
    quality = f"has a goodness of fit of {probability(result.goodness_of_fit.p)}"
    if result.goodness_of_fit.p is None:
        quality = "has too few events to test its goodness of fit"
    if result.window is None or result.n_background is None:
        return quality
    events = measured(result.n_background.value, result.n_background.error, "events")
    return f"predicts {events} in {span(result.window, unit)}, and {quality}"


def _rows(result: BackgroundResult) -> list[Row]:
    unit, found = unit_of(result), []
    if result.window is not None:
        blind = " (blind)" if result.bins.blinded.any() else ""
        found.append(("Window", span(result.window, unit) + blind))
    if result.n_background is not None:
        found.append(("Background in the window", estimate(result.n_background, "events")))
    if (sensitivity := result.sensitivity) is not None:
        mass, width = position(sensitivity.mass, unit), with_unit(number(sensitivity.width), unit)
        found += [
            ("Signal assumed", f"mass {mass}, width {width}"),
            ("Expected yield error", f"{number(sensitivity.n_signal_error)} events"),
            *limit_rows(sensitivity, blind=True),
        ]
        if sensitivity.expected_z is not None and sensitivity.n_signal is not None:
            text = f"{sigma(sensitivity.expected_z)} for {number(sensitivity.n_signal)} events"
            found.append(("Expected local significance", text))
    return found


def _check(result: BackgroundResult) -> None:
    check_model(result)
    if result.sensitivity is not None:
        check_limits(result.sensitivity)


KIND = Kind(
    result=BackgroundResult,
    title="Background fit",
    conclusion=_conclusion,
    rows=_rows,
    details=model_rows,
    figures=spectrum_plans,
    check=_check,
)
