"""From a search and the tests at each mass to a scan's points, expectations and peaks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from polon._arrays import Flags, Floats
from polon._errors import InputError
from polon._progress import progress_bar
from polon.hunt.assemble import accounts
from polon.hunt.assemble.agreement import Agreement
from polon.hunt.assemble.peak_list import Tested, listed_peaks
from polon.hunt.background.solution import Solution
from polon.hunt.diagnostics.background import (
    check_background,
    check_companions,
    check_flexibility,
    check_search,
    retained_by_process,
)
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.scan import check_components, check_convergence, check_points
from polon.hunt.diagnostics.signal import check_shape, check_toy_limits
from polon.hunt.diagnostics.strength import check_agreement, check_level, check_normalisation
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.limits import FEW_EVENTS
from polon.hunt.infer.look_elsewhere import LookElsewhere
from polon.hunt.infer.scores import ScoreTest
from polon.hunt.inputs.data import Data
from polon.hunt.model.components import Component
from polon.hunt.model.grid import even_grid, widths_by_bin
from polon.hunt.model.normalisation import Normalisation
from polon.hunt.model.parameters import at_masses
from polon.hunt.results import Estimate, ExpectedPoint, Limit, ScanPeak, ScanPoint
from polon.hunt.search.findings import Findings
from polon.hunt.search.peaks import found_in
from polon.hunt.steps.curves import Block, Curves, templates_at
from polon.hunt.steps.smooth import for_testing

# Halfway between two masses a peak loses 0.7% of its Z.
TESTS_PER_WIDTH = 3.0
# In widths: nearer to an end of the axis a peak cannot be told from the background's slope.
_MARGIN = 2.0
# A mass is tested if about half of its signal lies in the fitted bins.
_LEAST_VISIBLE = 0.49

_AtMass = TypeVar("_AtMass", ScanPoint, ScanPeak, ExpectedPoint)


@dataclass(frozen=True)
class Scanned:
    """A scan of each of the ``signals``, at the masses that were ``asked`` for or by default.

    ``unblinded`` holds the bins that would be fitted if nothing were blinded.
    """

    data: Data
    findings: Findings
    signals: Sequence[Component]
    asked: Floats | None
    signs: tuple[float, ...]
    calculator: Calculator
    normalisation: Normalisation
    unblinded: Sequence[Flags]
    keeps_peaks: bool

    @cached_property
    def solution(self) -> Solution:
        return for_testing(self.findings.best)

    @cached_property
    def curves(self) -> list[Curves]:
        return [self._curves(self.solution.fit, each) for each in self.signals]

    @cached_property
    def score_test(self) -> ScoreTest:
        """One score test for all masses and widths, in the order of the points."""
        test = self.curves[0].score_test
        if len(self.curves) == 1:
            return test
        by_channel = zip(*(each.templates for each in self.curves), strict=True)
        return ScoreTest(test.fit, [sparse.vstack(each, format="csr") for each in by_channel])

    def _curves(self, fit: Fitted, signal: Component) -> Curves:
        masses = _default_masses(self.data, signal, fit) if self.asked is None else self.asked
        if (curves := visible_curves(fit, signal, masses, self.keeps_peaks)) is None:
            raise InputError(
                "At every mass, most of the signal is masked or off the axis, so there is no "
                "sensitivity to it. Check the width against the axis, "
                f"{next(iter(self.data.spectra.values())).span}."
            )
        return curves

    def results(
        self, diagnostics: Diagnostics, *, limits: bool
    ) -> tuple[tuple[ScanPoint, ...], tuple[ExpectedPoint, ...], tuple[ScanPeak, ...]]:
        tested: list[Tested] = []
        expected: list[ExpectedPoint] = []
        size = sum(len(each.masses) for each in self.curves) * (1 + limits)
        with progress_bar(size, "Masses", show=self.calculator.toys.progress, unit="mass") as bar:
            for curves in self.curves:
                own, band = self._tested(curves, bar.update, limits=limits)
                tested.append(own)
                expected += self._expected(curves, band)
        points = self._checked(tested, diagnostics)
        elsewhere = LookElsewhere.of(
            self.score_test, self.signs, len(self.curves), self.calculator.toys
        )
        peaks = listed_peaks(self.findings, tested, elsewhere, self.signs, self.data.span)
        peaks = tuple(self._completed(each, tested, expected) for each in peaks)
        check_points(diagnostics, points, peaks)
        check_agreement(diagnostics, peaks[0].compatibility_p)
        check_normalisation(diagnostics, self.normalisation)
        check_level(diagnostics, self.calculator, has_limit=limits)
        return tuple(points), tuple(expected), peaks

    @cached_property
    def _tied(self) -> list[Fitted]:
        return [for_testing(each).fit for each in self.findings.tied]

    def _tested(
        self, curves: Curves, tick: Callable[[], object], *, limits: bool
    ) -> tuple[Tested, list[Limit] | None]:
        """The points of one signal, and its expected limits."""
        calculator, blocks = self.calculator.quiet(), curves.blocks(curves.fit, for_limits=limits)
        band, seen = None, list[Limit | None]([None] * len(curves.masses))
        if limits:
            others = [each for fit in self._tied for each in curves.blocks(fit, for_limits=True)]
            expectation = curves.expectation(self.signs[0])
            band = expectation.limits(calculator)
            seen = [*curves.limits([*blocks, *others], expectation, band, calculator, tick)]

        def point(block: Block, place: int) -> ScanPoint:
            row, test = block.rows[place], block.test
            sign = self.signs[0] if len(self.signs) == 1 else np.sign(test.z[place]) or 1.0
            local_z, local_p, p_error = test.significance(place, calculator, sign)
            return ScanPoint(
                float(curves.masses[row]),
                float(curves.widths[row]),
                local_z,
                local_p,
                float(test.n_signal[place]),
                float(test.errors[place]),
                bool(test.scales.events[place] < FEW_EVENTS),
                seen[row],
                p_error,
            )

        chosen, points = curves.chosen(blocks), []
        for each in chosen:
            points.append(point(*each))
            tick()
        if calculator.kind == "toys" and limits:
            band = [each for each in map(accounts.without_observed, seen) if each]
        return Tested(curves, blocks, chosen, points, point), band

    def _expected(self, curves: Curves, band: list[Limit] | None) -> list[ExpectedPoint]:
        if any(each.any() for each in self.data.blinded):
            fit = curves.fit.carried_to(curves.fit.model.using(self.unblinded))
            curves = self._curves(fit, curves.signal)
            band = band and curves.expectation(self.signs[0]).limits(self.calculator)
        masses, none = curves.masses, [None] * len(curves.masses)
        errors = np.hypot(curves.scales.errors, _spurious(curves.signal, masses))
        z = None
        if expected := self.normalisation.expected:
            z = curves.expectation(self.signs[0]).z(_column(expected, masses)).tolist()
        columns = masses.tolist(), curves.widths.tolist(), errors.tolist(), band or none, z or none
        points = [self._in_other_units(each) for each in map(ExpectedPoint, *columns)]
        if not expected:
            return points
        return [replace(each, expected_signal=expected(each.mass)) for each in points]

    def _checked(self, tested: Sequence[Tested], diagnostics: Diagnostics) -> list[ScanPoint]:
        """The points, without observed limits where the diagnostics forbid an exclusion."""
        points = [point for each in tested for point in each.points]
        fit, masses = self.solution.fit, [each.mass for each in points]
        failed, decisive = np.transpose(
            [
                # A failure is decisive if Z has the sign that is sought. The exception is a found
                # peak whose own fit converged, since only the size of its Z is then in doubt.
                (
                    not test.converged[place],
                    any(sign * test.z[place] > 0 for sign in self.signs)
                    and not (taken and test.is_maximum[place]),
                )
                for each in tested
                for (_, taken, test), place in each.chosen
            ]
        )
        lost = np.concatenate([each.lost for each in tested])
        check_convergence(diagnostics, points, failed | lost, decisive | lost)
        check_background(diagnostics, self.data, self.solution, "data")
        tests = (each.score_test for each in self.curves)
        retained = max(float(np.median(retained_by_process(t.fit, t.whitened))) for t in tests)
        check_flexibility(diagnostics, self.solution, retained)
        doubted = check_search(diagnostics, self.findings, (min(masses), max(masses)))
        if diagnostics.has("narrow_structure"):
            doubted = [self.data.span]
        check_components(diagnostics, fit, points, self.signs)
        check_companions(diagnostics, fit)
        check_shape(diagnostics, self.signals[0], min(masses), max(masses))
        check_toy_limits(diagnostics, [each.limit for each in points])
        if self.asked is not None and (dropped := len(self.asked) * len(tested) - len(points)):
            diagnostics.note(
                "masses_left_out",
                f"{dropped} of the masses were left out, because most of their signal is masked "
                "or off the axis.",
            )
        points = [
            replace(each, limit=accounts.without_observed(each.limit))
            if any(low <= each.mass <= high for low, high in doubted)
            else each
            for each in points
        ]
        return list(map(self._in_other_units, points))

    def _in_other_units(self, at: _AtMass) -> _AtMass:
        """With its yield and its limit also as a cross section and as a signal strength."""
        fields: dict[str, Any] = {}
        exposure, expected = self.normalisation.exposure, self.normalisation.expected
        for name, unit in (("cross_section", exposure), ("signal_strength", expected)):
            if unit and not isinstance(at, ExpectedPoint):
                events = Estimate(at.n_signal, at.n_signal_error, None, None)
                fields[name] = events._times(1 / unit(at.mass))
            if unit and not isinstance(at, ScanPeak) and at.limit:
                fields[f"{name}_limit"] = at.limit._over(unit(at.mass))
        return replace(at, **fields) if fields else at

    def _completed(
        self, peak: ScanPeak, tested: Sequence[Tested], expected: Sequence[ExpectedPoint]
    ) -> ScanPeak:
        """With what is expected at its mass, and with each category's own signal strength."""
        peak, unit = self._in_other_units(peak), self.normalisation.expected

        def distance(point: ScanPoint | ExpectedPoint) -> float:
            return abs(point.mass - peak.mass) + abs(point.width - peak.width)

        pairs = (pair for each in tested for pair in zip(each.points, each.chosen, strict=True))
        point, (block, place) = min(pairs, key=lambda pair: distance(pair[0]))
        if unit:
            # μ is that of the expected signal, even where the peak has a shape of its own.
            strength = self._in_other_units(point).signal_strength
            peak = replace(peak, signal_strength=strength, expected_z=min(expected, key=distance).z)
        if len(self.data.spectra) == 1:
            return peak
        agreement, strengths = Agreement(*block.test.fit_at(place)), {}
        if unit:
            named = zip(self.data.spectra, agreement.strengths(unit), strict=True)
            strengths = {name: each for name, each in named if each}
        return replace(peak, compatibility_p=agreement.p, category_strengths=strengths)


def _column(slot: Any, masses: Floats) -> Floats:
    """A number or a function of the mass, at each mass."""
    return at_masses(slot, masses)[:, 0] if callable(slot) else np.full(len(masses), slot)


def visible_curves(
    fit: Fitted, signal: Component, masses: Floats, keeps_peaks: bool
) -> Curves | None:
    """The curves at the masses where enough of the signal lies in the fitted bins, if any."""
    templates = templates_at(fit, signal, masses)
    pairs = zip(templates, fit.model.channels, strict=True)
    visible = np.sum([abs(rates) @ channel.counts.scale for rates, channel in pairs], axis=0)
    if not len(rows := np.flatnonzero(visible > _LEAST_VISIBLE)):
        return None
    templates = templates if len(rows) == len(masses) else [each[rows] for each in templates]
    return Curves(fit, signal, masses[rows], templates, keeps_peaks)


def _spurious(signal: Component, masses: Floats) -> Floats:
    """The error that spurious signals add to the yield at each mass."""
    events: dict[object, Floats] = {}
    for effect in (e for term in signal.terms for e in term.effects if e.events is not None):
        size = _column(effect.events, masses)
        events[effect.parameter] = events.get(effect.parameter, 0 * masses) + size
    return np.sqrt(sum((each**2 for each in events.values()), 0 * masses))


def _default_masses(data: Data, signal: Component, fit: Fitted) -> Floats:
    """An even grid that keeps clear of the ends, with its nearest mass moved onto each peak."""
    spectra = list(data.spectra.values())
    widths = widths_by_bin(signal, spectra)
    masses = even_grid(spectra, widths, TESTS_PER_WIDTH)
    margin, (low, high) = _MARGIN * np.interp(masses, spectra[0].centres, widths[0]), data.span
    rows = np.flatnonzero((low + margin <= masses) & (masses <= high - margin)).tolist()
    if not rows:
        raise InputError(
            "The signal is too wide: no background is left beside it. Check the width against "
            f"the axis, {spectra[0].span}."
        )
    grid = masses.copy()
    for peak in sorted(found_in(fit), key=lambda each: abs(fit[each.n_events])):
        rows.append(int(abs(grid - fit[peak.mass]).argmin()))
        masses[rows[-1]] = fit[peak.mass]
    return masses[min(rows) : max(rows) + 1]
