"""The summary and the report of a comparison of backgrounds."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

from polon.hunt.results import ComparisonResult, FitResult, FunctionFit
from polon.hunt.results.parts import bins_of
from polon.report.consistency import require
from polon.report.kind import Kind, Plan, Record, Row, Table
from polon.report.kinds import kind_named
from polon.report.plans import spectrum_plans
from polon.report.plots.comparison import backgrounds_of, comparison
from polon.report.rounding import estimate, measured, number, position, probability, sigma, span
from polon.report.rows.model import model_rows
from polon.report.wording import level, not_valid, subject_of, unit_of

_CAPTION = (
    "The yield, the local significance, the upper limit and the goodness of fit on each "
    "background. The band behind the yields is the process's. Fits that are not valid are grey, "
    "and an arrow stands for a value that is off the scale."
)
_MEANINGS = {
    "Background": (
        "The process is polon's own. The envelope takes the best function at each yield, with a "
        "penalty for its parameters. The number in a function's name is its order."
    ),
    "F-test's choices": "In each family, the last order that improved the sidebands with p < 0.05.",
    "Envelope": "The functions among which the envelope chooses, with the best one first.",
}


def _conclusion(result: ComparisonResult) -> str:
    if not result.valid:
        return not_valid("comparison", result.process)
    process, envelope = (
        f"{estimate(each.n_signal, 'events', minos=False)} ({sigma(each.local_z)} local)"
        for each in (result.process, result.envelope)
    )
    return (
        f"the signal in {subject_of(result.process)} is {process} on the process, and {envelope} "
        "on the envelope of functions"
    )


def _tables(result: ComparisonResult) -> list[Table]:
    header = (
        "Background",
        "Signal events",
        "Local Z",
        "Limit",
        "Expected",
        "Goodness of fit",
        "Valid",
    )
    return [Table(header, [_line(*each) for each in backgrounds_of(result).items()])]


def _line(name: str, fit: FitResult | FunctionFit) -> list[str]:
    observed, expected = (fit.limit.observed, fit.limit.expected) if fit.limit else (None, None)
    return [
        name,
        measured(fit.n_signal.value, fit.n_signal.error),
        sigma(fit.local_z),
        *("none" if each is None else number(each) for each in (observed, expected)),
        probability(fit.goodness_of_fit.p),
        "yes" if fit.valid else "NO",
    ]


def _rows(result: ComparisonResult) -> list[Row]:
    limit = result.envelope.limit
    found = [("Limits", f"on the signal events, at {level(limit)} CLs")] if limit else []
    if result.chosen:
        found.append(("F-test's choices", ", ".join(result.chosen.values())))
    for category, best in result.envelope.functions.items():
        offered = [t.name for t in result.f_tests if t.in_envelope and t.category == category]
        others = [name for name in dict.fromkeys(offered) if name != best]
        label = f"Envelope in {category}" if category else "Envelope"
        found.append((label, ", ".join([f"{best} (the best)", *others])))
    return found


def _details(result: ComparisonResult) -> list[Row]:
    process, unit = result.process, unit_of(result.process)
    problems = {name: fit.problem for name, fit in result.fits.items() if fit.problem}
    found = [(f"Function {name}", f"not valid: it {text}") for name, text in problems.items()]
    found += [
        ("Mass", estimate(process.mass, unit)),
        ("Width", estimate(process.width, unit)),
        ("Window", span(process.window, unit)),
    ]
    if result.sqrt_s is not None:
        found.append(("Dijet function", f"collision energy {position(result.sqrt_s, unit)}"))
    return found + [row for row in model_rows(process) if row[0] != "Goodness of fit"]


def _figures(result: ComparisonResult) -> Iterator[Plan]:
    yield Plan("comparison", _CAPTION, partial(comparison, result))
    yield from spectrum_plans(result.process)


def _record(name: str, fit: FitResult | FunctionFit) -> Record:
    return {
        "background": name,
        "valid": fit.valid,
        "n_signal": fit.n_signal.value,
        "n_signal_error": fit.n_signal.error,
        "local_z": fit.local_z,
        "limit_observed": fit.limit and fit.limit.observed,
        "limit_expected": fit.limit and fit.limit.expected,
        "goodness_of_fit": fit.goodness_of_fit.p,
        "problem": getattr(fit, "problem", None),
    }


def _csv(result: ComparisonResult) -> dict[str, list[Record]]:
    return {
        "comparison": [_record(*each) for each in backgrounds_of(result).items()],
        "f_tests": [asdict(t) | {"goodness_of_fit": t.goodness_of_fit.p} for t in result.f_tests],
    }


def _check(result: ComparisonResult) -> None:
    kind_named(FitResult.kind).check(result.process)
    shapes = {name: bins.total.shape for name, bins in bins_of(result.process).items()}
    for fit in (result.envelope, *result.fits.values()):
        require(not fit.limit or len(fit.limit.expected_band) == 5, "expected_band")
        require(
            {name: each.shape for name, each in fit.backgrounds.items()} == shapes, "backgrounds"
        )


KIND = Kind(
    result=ComparisonResult,
    title="Comparison of backgrounds",
    conclusion=_conclusion,
    tables=_tables,
    rows=_rows,
    details=_details,
    figures=_figures,
    csv=_csv,
    meanings=_MEANINGS,
    check=_check,
    model=lambda result: result.process,
)
