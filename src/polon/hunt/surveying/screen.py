"""A quick look at one spectrum: a scan's first model and its score test, without the search."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon.hunt.assemble.scanned import Scanned
from polon.hunt.background.solution import Solution
from polon.hunt.diagnostics.background import (
    check_background,
    check_flexibility,
    check_search,
    retained_by_process,
)
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.limits import FEW_EVENTS
from polon.hunt.infer.look_elsewhere import LookElsewhere
from polon.hunt.infer.significance import p_value, z_of_log_p
from polon.hunt.infer.toys import Toys
from polon.hunt.inputs.analysis import Analysis
from polon.hunt.inputs.arguments import SIGNS, scanned_masses, scanned_widths
from polon.hunt.inputs.method import Method
from polon.hunt.results.survey import SurveyPeak
from polon.hunt.search.loop import Search
from polon.hunt.search.moves import TIE, score, spare_freedom
from polon.hunt.search.peaks import found_in
from polon.hunt.steps.prepare import MOST_PEAKS, prepared
from polon.spectra import Spectrum
from polon.spectra.request import Request

# On a smooth background the search seldom adds more than 0.5 to the score test's Z. So a spectrum
# that stays below this cannot hold a peak that would count, even in a survey of a few spectra.
_WORTH_A_SCAN = 3.0
# The search also fits a feature of the sign that is not sought, from about this Z.
_OF_EITHER_SIGN = 4.0
# Enough to place a spectrum in the distribution of p-values, to a few percent.
_TOYS = 200


@dataclass(frozen=True)
class Screen:
    """``first`` is the scan that the first model would give, if the search changed nothing."""

    first: Scanned

    @classmethod
    def of(cls, spectrum: Spectrum, arguments: Mapping[str, Any]) -> "Screen":
        """``arguments`` are those of ``scan``."""
        given, signs, shape = arguments.get, SIGNS[arguments["sign"]], arguments.get("shape")
        analysis = Analysis.read(
            spectrum,
            Request(),
            Method(arguments["kernel"], arguments["structure"], arguments["other_peaks"]),
            likelihood=arguments["likelihood"],
            mask=given("mask"),
            known=given("known"),
        )
        data, method = analysis.data, analysis.method
        asked = scanned_masses(given("masses"), data.span) if "masses" in arguments else None
        span = data.span if asked is None else (asked[0], asked[-1])
        amounts = analysis.normalisation(span, shape=shape, fractions=None)
        widths = scanned_widths(given("width"), given("resolution"), given("widths"), shape)
        signals = analysis.scanned_signals(widths, shape, amounts)
        first = prepared(
            data,
            method,
            signals,
            analysis.known,
            data.unmasked,
            masses=asked,
            most_peaks=MOST_PEAKS if method.finds_peaks else 1,
            dips_are_signal=-1 in signs,
        )
        toys = Toys(min(arguments["toys"], _TOYS), arguments["seed"])
        calculator, used, keeps = Calculator("auto", 0.95, toys), data.unmasked, method.finds_peaks
        return cls(Scanned(data, first, signals, asked, signs, calculator, amounts, used, keeps))

    @cached_property
    def diagnostics(self) -> Diagnostics:
        found, first = Diagnostics(), self.first
        check_background(found, first.data, first.solution, "data")
        retained = retained_by_process(first.score_test.fit, first.score_test.whitened)
        check_flexibility(found, first.solution, float(np.median(retained)))
        check_search(found, first.findings, first.data.span)
        return found

    @property
    def is_quiet(self) -> bool:
        """Whether the first model describes the spectrum, and nothing in it looks like a peak."""
        start = self.first.findings.best
        return (
            not found_in(start.fit)
            and abs(self.first.score_test.z).max() < _OF_EITHER_SIGN
            and self._strengths.max() < _WORTH_A_SCAN
            and self.diagnostics.fields["valid"]
            and not (spare_freedom(start) and self._may_hide_a_peak(start))
        )

    def _may_hide_a_peak(self, start: Solution) -> bool:
        """A rough background may have taken up a peak, which the score test then cannot see.

        So the search's best proposal of a peak on a stiffer background is fitted.
        """
        space, with_peaks = replace(self.first.findings.space, has_structure=False), [-math.inf]

        def record(solution: Solution, value: float) -> None:
            if found_in(solution.fit):
                with_peaks.append(value)

        Search(space, start.model.channels, record).climb(start, most_fits=1)
        return max(with_peaks) > score(space, start) - TIE

    @cached_property
    def _strengths(self) -> Floats:
        return np.max([sign * self.first.score_test.z for sign in self.first.signs], axis=0)

    def peak(self, name: str) -> SurveyPeak:
        """The score test's largest Z. Its survey-wide numbers are still to be filled in."""
        first, test, row = self.first, self.first.score_test, int(self._strengths.argmax())
        strength = float(self._strengths[row])
        elsewhere = LookElsewhere.of(test, first.signs, len(first.curves), first.calculator.toys)
        log_p = elsewhere.global_p(strength).log_p
        return SurveyPeak(
            name,
            mass=float(np.concatenate([each.masses for each in first.curves])[row]),
            width=float(np.concatenate([each.widths for each in first.curves])[row]),
            n_signal=float(test.standard[row] * test.error[row]),
            n_signal_error=float(test.error[row]),
            local_z=float(test.z[row]),
            local_p=p_value(strength),
            global_p=math.exp(log_p),
            global_z=z_of_log_p(log_p),
            survey_p=math.nan,
            survey_z=math.nan,
            method="screen",
            few_events=bool(test.events[row] < FEW_EVENTS),
        )
