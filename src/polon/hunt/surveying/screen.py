"""A quick look at one spectrum: a scan's first model and its score test, without the search."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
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
from polon.hunt.search.candidates import Candidates
from polon.hunt.search.findings import Findings
from polon.hunt.search.forecast import picks
from polon.hunt.search.moves import TIE, score, spare_freedom
from polon.hunt.search.peaks import Found, found_in
from polon.hunt.search.prior import penalty_of
from polon.hunt.search.space import Space
from polon.hunt.steps.prepare import MOST_PEAKS, prepared
from polon.spectra import Spectrum
from polon.spectra.request import Request

# A spectrum is scanned in full if its best peak reaches this Z. On a smooth background the search
# adds little to that, and a weaker peak would not count even in a survey of a few spectra.
_WORTH_A_SCAN = 3.5
# The search may replace a rough background by a smooth one with structure, on which a peak stands
# out more. So the bar is lower by this much for each degree of freedom beyond a smooth one's.
_PER_FREEDOM = 0.1
# A length scale that is longer by this factor can no longer follow a peak.
_STIFFER = 5.0
# Tuning the background again gains at most about this many times a score test's Z² / 2.
_MOST_GAIN = 3.0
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
        first = _without_needless_summits(first)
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
        space, start = self.first.findings.space, self.first.findings.best
        return (
            not found_in(start.fit)
            and not _may_have_a_peak(space, start)
            and self._strengths.max() < _WORTH_A_SCAN
            and self.diagnostics.fields["valid"]
        )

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


def _may_have_a_peak(space: Space, start: Solution) -> bool:
    """Whether the search's first candidate has a Z worth a scan, measured as a robust Z is.

    A background that was tuned without a peak has taken up part of it, which a score test cannot
    see. So the peak is fitted, and the background is tuned again. Among few events a rough
    background can take up a whole peak, so the candidate on a stiff one is tried too.
    """
    candidates, roughness = Candidates(space, start.model.channels), spare_freedom(start)
    bar = score(space, start) + max(_WORTH_A_SCAN - _PER_FREEDOM * roughness, 0.0) ** 2 / 2
    for base in [start, start.stiffer(_STIFFER).refitted()] if roughness else [start]:
        for forecast, peak in _best_candidate(space, candidates, base):
            if score(space, base) + _MOST_GAIN * forecast > bar:
                fitted = base.with_components([*base.model.components, peak]).settled()
                if score(space, fitted) + penalty_of(space) > bar:
                    return True
    return False


def _best_candidate(
    space: Space, candidates: Candidates, base: Solution
) -> list[tuple[float, Found]]:
    """The peak or dip that is forecast to score most, if there is any, after its Z² / 2."""
    found = [
        (pick.gain - each.handicaps[pick.row] - penalty_of(space, each.kind), each, pick)
        for each in candidates.peaks(base.fit)
        for pick in islice(
            picks(each.test, each.allowed, each.sign, each.handicaps, each.places, each.reach), 1
        )
    ]
    found.sort(key=lambda each: -each[0])
    return [(pick.gain, family.feature(pick)) for _, family, pick in found[:1]]


def _without_needless_summits(first: Findings) -> Findings:
    """The top of a turn-on starts as a peak. It goes if the background does better alone."""
    space, start = first.space, first.best
    if len(summits := found_in(start.fit)) != 1:
        return first
    rest = [each for each in start.model.components if each not in summits]
    bare = start.with_components(rest).settled(explore=True)
    return Findings(space, bare) if score(space, bare) > score(space, start) + TIE else first
