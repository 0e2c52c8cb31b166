"""What a validation has to say beside its checks."""

from collections.abc import Sequence
from dataclasses import replace

from polon.hunt.background.solution import Solution
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.signal import check_signal
from polon.hunt.results import Diagnostic
from polon.hunt.steps.blind import expecting
from polon.hunt.steps.hypothesis import score_test
from polon.hunt.validation.procedure import Procedure
from polon.hunt.validation.study import Study
from polon.hunt.validation.truths import Truth


def check_signals(found: Diagnostics, solution: Solution, procedures: Sequence[Procedure]) -> None:
    """What the signal meets at each mass. A warning that recurs is given for the first mass."""
    by_code: dict[tuple[str, bool], dict[float, list[Diagnostic]]] = {}
    for each in procedures:
        data, own = each.analysis.data, Diagnostics()
        empty = expecting(data, solution, each.signal, 0.0)
        check_signal(own, data, solution, empty, each.signal, score_test(empty, each.signal)[0])
        for said in own.found:
            by_code.setdefault((said.code, said.fatal), {}).setdefault(each.mass, []).append(said)
    for by_mass in by_code.values():
        first, *others = by_mass
        more = f", and at {len(others)} more" if others else ""
        place = f"At mass {first:g}{more}: " if len(procedures) > 1 else ""
        found.found += [replace(each, message=place + each.message) for each in by_mass[first]]


def check_truths(found: Diagnostics, truths: Sequence[Truth]) -> None:
    for each in truths:
        if each.noise:
            found.note(
                "truth_smoothed",
                f"The truth {each.name!r} was smoothed first, as its statistical errors are "
                f"{each.noise:.2g} times the data's. Features that its noise hides are not tested.",
            )


def check_left_out(found: Diagnostics, studies: Sequence[Study]) -> None:
    for study in studies:
        for peak in study.left_out:
            found.note(
                "taken_for_signal",
                f"The excess at {study.fit[peak.mass]:.4g} may be the signal, so it was left out "
                "of the truths. If it is background, declare it as known.",
            )
