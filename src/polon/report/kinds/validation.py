"""The summary and the report of a validation."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from polon.hunt.results import Check, ValidationResult
from polon.report.consistency import check_model
from polon.report.kind import Kind, Plan, Row
from polon.report.plans import spectrum_plans
from polon.report.plots import checks
from polon.report.rounding import measured, number, position, span
from polon.report.rows.model import model_rows
from polon.report.wording import subject_of, unit_of

_CAPTIONS = {
    "spurious_signal": (
        "The yield fitted to smooth backgrounds that hold no signal, in units of its error. "
        "The sideband p says how well each describes the data."
    ),
    "injection": "The yield fitted to a smooth background plus a known signal, and its bias.",
    "pulls": (
        "Pulls of the yield in simulated spectra. If the fit is unbiased and its errors are "
        "right, they follow the unit Gaussian."
    ),
}
_MEANINGS = {
    "Spurious signal": "The largest yield fitted to a truth with no signal, over its error.",
    "Truths": (
        "The smooth backgrounds that the fit is tested on. The value is the sideband p-value of "
        "the one that describes the data best."
    ),
    "Linearity": "The rise in the fitted yield over the yield injected, at its furthest from 1.",
    "Convergence": "The fraction of toys whose fit failed.",
    "Pull": (
        "The distance of a toy's fitted yield from the injected one, in σ, by the likelihood "
        "ratio. Its mean should be 0 and its width 1."
    ),
    "Coverage": "How often the interval of a toy holds the yield that was injected.",
    "HESSE coverage": "How often the ± error of a toy reaches the yield that was injected.",
    "Toys": "The simulated spectra: their number, their signal and the random seed.",
    "Background of the toys": "The truth under the toys and the injected signals.",
}


def _conclusion(result: ValidationResult) -> str:
    signal = f"a signal at {position(result.mass, unit_of(result))} in {subject_of(result)}"
    if result.valid:
        return f"the fit passes all {len(result.checks)} checks for {signal}"
    if failed := [check.name for check in result.checks if not check.passed]:
        count = f"{len(failed)} of {len(result.checks)} checks"
        return f"not valid: the fit fails {count} ({'; '.join(failed)}) for {signal}"
    return f"not valid: the fit could not be validated for {signal}"


def _rows(result: ValidationResult) -> list[Row]:
    unit = unit_of(result)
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


def _figures(result: ValidationResult) -> Iterator[Plan]:
    applies = {
        checks.spurious_signal: result.spurious_signals,
        checks.injection: result.injections,
        checks.pulls: np.isfinite(result.pulls).any(),
    }
    for draw in filter(applies.get, applies):
        yield Plan(draw.__name__, _CAPTIONS[draw.__name__], partial(draw, result))
    yield from spectrum_plans(result)


KIND = Kind(
    result=ValidationResult,
    title="Validation of the fit",
    conclusion=_conclusion,
    rows=_rows,
    details=model_rows,
    figures=_figures,
    meanings=_MEANINGS,
    check=check_model,
)
