"""Can a signal strength be trusted, and was every argument used?"""

from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.infer.calculator import DEFAULT_LEVEL, Calculator
from polon.hunt.model.normalisation import Normalisation

# One analysis in a hundred gets this warning by chance.
_DISAGREE_P = 0.01


def check_agreement(diagnostics: Diagnostics, p: float | None) -> None:
    if p is not None and p < _DISAGREE_P:
        diagnostics.note(
            "categories_disagree",
            f"The categories disagree on the signal's strength (p = {p:.1g}), so the common yield "
            "describes them poorly. Check their expected shares and their backgrounds.",
        )


def check_normalisation(diagnostics: Diagnostics, normalisation: Normalisation) -> None:
    if normalisation.doubt:
        diagnostics.note(
            "simulated_yield_unused",
            f"{normalisation.doubt}. So it gives only the shapes, and there is no signal strength. "
            "Give n_signal to have one.",
        )


def check_level(diagnostics: Diagnostics, calculator: Calculator, *, has_limit: bool) -> None:
    if not has_limit and calculator.level != DEFAULT_LEVEL:
        diagnostics.note(
            "confidence_level_unused",
            f"The confidence level {calculator.level:g} has no effect, since no limit was asked "
            "for. Errors are always those of one standard deviation.",
        )
