"""The summary and the report of a validation."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

import numpy as np

from polon.hunt.results import Bias, Check, ValidationResult
from polon.report.consistency import check_model, require
from polon.report.kind import Kind, Plan, Record, Row, Table
from polon.report.plans import spectrum_plans
from polon.report.plots import checks
from polon.report.rounding import measured, number, position, span
from polon.report.rows.model import model_rows
from polon.report.wording import subject_of, unit_of

_CAPTIONS = {
    "spurious_signal": (
        "The yield fitted to smooth backgrounds that hold no signal, in units of its error."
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
    "Valid fits": "The share of the fits of expected counts that are valid.",
    "Convergence": "The fraction of toys whose fit failed.",
    "Pull": (
        "The distance of a toy's fitted yield from the injected one, in σ, by the likelihood "
        "ratio. Its mean should be 0 and its width 1."
    ),
    "Coverage": "How often the interval of a toy holds the yield that was injected.",
    "HESSE coverage": "How often the ± error of a toy reaches the yield that was injected.",
    "Limit coverage": "How often the upper limit of a toy lies above the yield that was injected.",
    "Spurious events": "The largest yield, in size, that is fitted to any truth with no signal.",
    "Backgrounds tested": "The truths: your templates, or the functions that describe the data.",
    "Toys": "The simulated spectra: their number, their signal and the random seed.",
    "Background of the toys": "The truth under the toys and the injected signals.",
}


def _conclusion(result: ValidationResult) -> str:
    signal = f"a signal at {_masses(result)} in {subject_of(result)}"
    if result.valid:
        return f"the fit passes all {len(result.checks)} checks for {signal}"
    if failed := [check.name for check in result.checks if not check.passed]:
        count = f"{len(failed)} of {len(result.checks)} checks"
        return f"not valid: the fit fails {count} ({'; '.join(failed)}) for {signal}"
    return f"not valid: the fit could not be validated for {signal}"


def _masses(result: ValidationResult) -> str:
    masses, unit = result.masses, unit_of(result)
    if len(masses) < 2:
        return position(result.mass, unit)
    return f"{len(masses)} masses from {span((masses[0], masses[-1]), unit)}"


def _tables(result: ValidationResult) -> Iterator[Table]:
    if len(result.masses) > 1:
        header = "Mass", "Spurious events", "Error", "Largest ratio", "In the truth"
        yield Table(header, [_at_mass(result, mass) for mass in result.masses])
    if len(result.biases) > 1:
        columns = "Mass", "Toys of", "Pull mean", "Pull width", "Coverage", "Limit coverage"
        yield Table(columns, [_bias(each) for each in result.biases])


def _at_mass(result: ValidationResult, mass: float) -> list[str]:
    own = [each for each in result.spurious_signals if each.mass == mass]
    worst, events = max(own, key=lambda s: abs(s.ratio)), max(abs(s.n_signal) for s in own)
    cells = number(events, 2), number(worst.error), f"{round(worst.ratio, 2) + 0.0:.2f}"
    return [position(mass), *cells, worst.truth]


def _bias(bias: Bias) -> list[str]:
    values = bias.pull_mean, bias.pull_width, bias.coverage, bias.limit_coverage
    return [position(bias.mass), bias.truth, *("none" if v is None else f"{v:.2f}" for v in values)]


def _rows(result: ValidationResult) -> list[Row]:
    unit, is_one = unit_of(result), len(result.masses) < 2
    width = f"width {position(result.width, unit)}{'' if is_one else ' at the first'}"
    window = f"{span(result.window, unit)} (blind)" if result.window else "none, so not blind"
    truths = dict.fromkeys(each.truth for each in result.spurious_signals)
    named = [f"{name} (smoothed)" if name in result.smoothed else name for name in truths]
    found = [
        *((check.name[:1].upper() + check.name[1:], _check(check)) for check in result.checks),
        ("Signal assumed", f"{result.shape}, {'mass ' * is_one}{_masses(result)}, {width}"),
        ("Window", window),
        ("Backgrounds tested", ", ".join(named)),
    ]
    if result.criteria != "default":
        found.append(("Criteria", result.criteria))
    if not result.toys:
        return [*found, ("Toys", "none, so the pulls and the coverage are not checked")]
    each = f"with {number(result.injected)} signal events"
    each = "for each mass and truth" if len(result.biases) > 1 else each
    drawn = ", ".join(dict.fromkeys(bias.truth for bias in result.biases)) or result.truth
    toys = f"{result.toys:,} {each}, seed {result.seed}"
    return [*found, ("Toys", toys), ("Background of the toys", drawn)]


def _csv(result: ValidationResult) -> dict[str, list[Record]]:
    names = "checks", "spurious_signals", "injections", "biases"
    return {name: [asdict(each) for each in getattr(result, name)] for name in names}


def _check_sizes(result: ValidationResult) -> None:
    check_model(result)
    tested = {each.mass for each in result.spurious_signals}
    require(
        not result.masses or list(result.masses) == sorted(m for m in tested if m is not None),
        "masses",
    )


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
    tables=lambda result: list(_tables(result)),
    rows=_rows,
    details=model_rows,
    figures=_figures,
    meanings=_MEANINGS,
    csv=_csv,
    check=_check_sizes,
)
