"""The summary and the report of several peaks that were fitted together."""

from collections.abc import Callable, Iterator

from polon.hunt.results import FitResult
from polon.hunt.results.joint import JointFits
from polon.report.kind import Kind, Plan, Row
from polon.report.kinds.fit import check_fit, fit_outcome, signal_details, signal_rows, workspace
from polon.report.plans import MOST_VIEWS, signal_plans, spectrum_plans
from polon.report.rows.model import model_rows
from polon.report.tables import fit_tables
from polon.report.wording import ambiguity, not_valid, subject_of, unit_of


def _conclusion(joint: JointFits) -> str:
    if not joint.valid:
        return not_valid("fit", joint)
    peaks = (
        f"peak {number}, {fit_outcome(fit, unit_of(fit))}{ambiguity(fit)}"
        for number, fit in enumerate(joint.fits, 1)
    )
    return f"the joint fit of {subject_of(joint)} shows, for {'; for '.join(peaks)}"


def _for_each_peak(joint: JointFits, rows_of: Callable[[FitResult], list[Row]]) -> list[Row]:
    return [
        (f"{label}, peak {number}", text)
        for number, fit in enumerate(joint.fits, 1)
        for label, text in rows_of(fit)
    ]


def _details(joint: JointFits) -> list[Row]:
    # The yield spread belongs to the first peak alone, so it is left out.
    shared = [row for row in model_rows(joint.fits[0]) if row[0] != "Yield spread"]
    return _for_each_peak(joint, signal_details) + shared


def _figures(joint: JointFits) -> Iterator[Plan]:
    yield from spectrum_plans(joint)
    for number, fit in enumerate(joint.fits[:MOST_VIEWS], 1):
        yield from signal_plans(fit, f"_{number}")


def _workspaces(joint: JointFits) -> dict[str, str]:
    return {f"workspace_{number}.json": workspace(fit) for number, fit in enumerate(joint.fits, 1)}


def _check(joint: JointFits) -> None:
    for fit in joint.fits:
        check_fit(fit)


KIND = Kind(
    result=JointFits,
    title="Joint fit of several peaks",
    conclusion=_conclusion,
    rows=lambda joint: _for_each_peak(joint, signal_rows),
    details=_details,
    figures=_figures,
    csv=lambda joint: fit_tables(joint.fits),
    files=_workspaces,
    check=_check,
)
