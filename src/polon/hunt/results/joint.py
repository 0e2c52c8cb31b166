"""The fits that ``fit_peaks`` returns, as one result for summaries, documents and reports."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from polon._errors import InputError
from polon.hunt.results.binned import BinnedModel, Category
from polon.hunt.results.diagnosed import Diagnosed, Diagnostic
from polon.hunt.results.fit import FitResult


@dataclass(frozen=True, eq=False, repr=False)
class JointFits(Diagnosed):
    """Peaks fitted together. It is valid if each is, and its ``signal`` is the sum of them all."""

    kind: ClassVar[str] = "fit_peaks"

    valid: bool
    warnings: tuple[str, ...]
    diagnostics: tuple[Diagnostic, ...]
    fits: tuple[FitResult, ...]

    @cached_property
    def categories(self) -> dict[str, Category]:
        found = {}
        for name, first in self.fits[0].categories.items():
            parts = [fit.categories[name].bins for fit in self.fits]
            signal = np.sum([each.signal for each in parts], axis=0)
            others = first.bins.other_peaks + first.bins.signal - signal
            others[abs(others) < 1e-12 * abs(signal)] = 0.0  # what rounding left of the signals
            bins = replace(first.bins, signal=signal, other_peaks=others)
            found[name] = Category(first.goodness_of_fit, first.background, bins)
        return found

    @property
    def bins(self) -> BinnedModel:
        return next(iter(self.categories.values())).bins


def as_result(result: Any) -> Any:
    """The tuple from ``fit_peaks`` as one result. Anything else comes back as it is."""
    if not isinstance(result, tuple | list):
        return result
    if not result or not all(isinstance(each, FitResult) for each in result):
        raise InputError("Give one result, or the tuple of fits that fit_peaks returns.")
    if not all(_are_joint(a, b) for a, b in pairwise(result)):
        raise InputError(
            "These fits are not the peaks of one call of fit_peaks. Report on each by itself."
        )
    found = [
        each
        if all(each in other.diagnostics for other in result)
        else replace(each, message=f"Peak {number}: {each.message}")
        for number, fit in enumerate(result, 1)
        for each in fit.diagnostics
    ]
    ordered = tuple(sorted(dict.fromkeys(found), key=lambda each: not each.fatal))
    valid, warnings = all(fit.valid for fit in result), tuple(each.message for each in ordered)
    return JointFits(valid, warnings, ordered, tuple(result))


def _are_joint(first: FitResult, second: FitResult) -> bool:
    """Whether they are different peaks of the same model of the same data."""
    if list(first.categories) != list(second.categories):
        return False
    pairs = [(each.bins, second.categories[name].bins) for name, each in first.categories.items()]
    return all(
        np.array_equal(a.spectrum.counts, b.spectrum.counts)
        and np.array_equal(a.background.events, b.background.events)
        and np.allclose(a.total, b.total)
        for a, b in pairs
    ) and not all(np.array_equal(a.signal, b.signal) for a, b in pairs)
