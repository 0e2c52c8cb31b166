"""The summary and the report of a signal fit."""

import json
from collections.abc import Iterator
from contextlib import suppress

from polon._errors import InputError
from polon.hunt.results import (
    FitResult,
)
from polon.hunt.results.weighted import category_weights, weighted_sum
from polon.report.consistency import (
    check_columns,
    check_limits,
    check_model,
    check_prediction,
    check_variations,
    require,
)
from polon.report.kind import Kind, Plan, Row
from polon.report.plans import plan, signal_plans, spectrum_plans
from polon.report.plots.weighted import weighted
from polon.report.rounding import (
    estimate,
    measured,
    number,
    position_within,
    probability,
    sigma,
    span,
    strength,
    width_of,
)
from polon.report.rows.model import model_rows, shape_rows
from polon.report.rows.signal import (
    agreement_rows,
    cross_section_rows,
    error_rows,
    limit_rows,
    method_of,
)
from polon.report.tables import fit_tables
from polon.report.wording import (
    NOTABLE_Z,
    ambiguity,
    category_yield,
    fitted_mass,
    is_empty,
    level,
    not_valid,
    other_explanation,
    subject_of,
    unit_of,
)


def _conclusion(fit: FitResult) -> str:
    unit, subject = unit_of(fit), subject_of(fit)
    if fit.valid:
        return f"{subject} shows {fit_outcome(fit, unit)}{ambiguity(fit)}"
    if bound := _only_the_limit(fit):
        return (
            f"the fitted yield in {subject} is not valid, as the window is empty or nearly "
            f"so; quote only the limit {_place_of_limit(fit, unit)}: {bound}"
        )
    return not_valid("fit", fit)


def fit_outcome(fit: FitResult, unit: str) -> str:
    events = measured(fit.n_signal.value, fit.n_signal.error, "events")
    mass = fitted_mass(fit, unit, minos=False)
    if is_empty(fit):
        bound = _only_the_limit(fit)
        return f"no excess {_place_of_limit(fit, unit)}, where the window is empty or nearly so" + (
            f": {bound}" if bound else ""
        )
    if fit.signal_strength is not None:
        events += f" (μ = {strength(fit.signal_strength)})"
    significance = f"a local significance of {sigma(fit.local_z)}"
    if fit.expected_z is not None:
        significance += f" ({sigma(fit.expected_z)} expected)"
    if fit.local_z >= NOTABLE_Z:
        return f"an excess of {events} at {mass}, with {significance}"
    if fit.local_z <= -NOTABLE_Z:
        return f"a deficit, not an excess: {events} at {mass}, with {significance}"
    found = "a deficit, " if fit.local_z < 0 else ""
    return f"no significant excess: the fit gives {found}{events} at {mass}, with {significance}"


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


def signal_rows(fit: FitResult) -> list[Row]:
    """The answer: how much signal, where, how significant, and the limit."""
    unit, empty = unit_of(fit), is_empty(fit)
    found = _size_rows(fit)
    found += [
        ("Mass", "not measured" if empty and not fit.mass.fixed else fitted_mass(fit, unit)),
        ("Width", _width(fit, unit)),
        *_significance_rows(fit),
        *limit_rows(fit, seed=fit.seed),
    ]
    if len(fit.categories) > 1 and not empty:
        found += _category_rows(fit, unit)
    return found + _window_rows(fit, unit)


def signal_details(fit: FitResult) -> list[Row]:
    unit, found = unit_of(fit), []
    together = ", all categories" if len(fit.categories) > 1 else ""
    if not is_empty(fit):
        found += [
            *error_rows(fit),
            ("Amplitude", estimate(fit.amplitude, f"events per bin{together}")),
            ("Difference of modes", _mode_difference(fit, unit)),
        ]
    return [
        *found,
        ("Window", span(fit.window, unit)),
        ("Signal shape", fit.shape),
        *shape_rows(fit),
    ]


def _size_rows(fit: FitResult) -> list[Row]:
    if is_empty(fit):
        return [("Signal events", "not measured: the window is empty or nearly so")]
    found = [("Signal events", estimate(fit.n_signal)), *cross_section_rows(fit)]
    if fit.signal_strength is not None:
        text = strength(fit.signal_strength, minos=True)
        if fit.expected_signal is not None:
            text += f" times the {number(fit.expected_signal)} events expected"
        found.insert(0, ("Signal strength", text))
    return found


def _width(fit: FitResult, unit: str) -> str:
    text = "not measured" if is_empty(fit) and not fit.width.fixed else width_of(fit.width, unit)
    return f"{text}, in {next(iter(fit.categories))}" if len(fit.categories) > 1 else text


def _significance_rows(fit: FitResult) -> list[Row]:
    p = probability(fit.local_p, fit.local_p_error)
    if fit.local_p_error is not None:
        p += f", {method_of('toys', fit.seed)}"
    found = [("Local significance", f"{sigma(fit.local_z)} ({p})")]
    if fit.robust_z is not None:
        found.append(("Robust significance", sigma(fit.robust_z)))
    if fit.ambiguous:
        found.append(("Ambiguous", f"it {other_explanation(fit)}"))
    if fit.expected_z is not None:
        found.append(("Expected local significance", sigma(fit.expected_z)))
    return found


def _category_rows(fit: FitResult, unit: str) -> list[Row]:
    found = []
    for name, part in fit.categories.items():
        text = (
            f"{category_yield(fit, name, 'events')}, "
            f"width {width_of(part.width, unit, minos=False)}, "
            f"goodness of fit {probability(part.goodness_of_fit.p)}"
        )
        if part.signal_strength is not None:
            text = f"own μ = {strength(part.signal_strength)}; in the joint fit {text}"
        found.append((f"Category {name}", text))
    return found + agreement_rows(fit)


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
    ]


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


def _figures(fit: FitResult) -> Iterator[Plan]:
    if len(fit.categories) > 1:
        with suppress(InputError):  # categories with unlike bins have no sum
            weighted_sum(fit, category_weights(fit))
            yield plan(weighted, fit)
    yield from spectrum_plans(fit)
    yield from signal_plans(fit, "")


def workspace(fit: FitResult) -> str:
    return json.dumps(fit.to_pyhf(), allow_nan=False) + "\n"


def check_fit(fit: FitResult) -> None:
    require(len(fit.categories) > 0, "categories")
    check_limits(fit)
    if fit.covariance is not None:
        require(fit.covariance.shape == (len(fit.parameters),) * 2, "covariance")
    if fit.profile is not None:
        check_columns(fit.profile, "profile")
    for profile in fit.profiles.values():
        check_columns(profile, "profiles")
    for part in fit.categories.values():
        check_prediction(part.sideband_background, part.bins)
        check_columns(part.bin_scores, "bin_scores")
    check_variations(list(fit.categories.values()))
    check_model(fit)


KIND = Kind(
    result=FitResult,
    title="Signal fit",
    conclusion=_conclusion,
    rows=signal_rows,
    details=lambda fit: signal_details(fit) + model_rows(fit),
    figures=_figures,
    csv=lambda fit: fit_tables([fit]),
    files=lambda fit: {"workspace.json": workspace(fit)},
    check=check_fit,
)
