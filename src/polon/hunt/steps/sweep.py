"""The steps of a scan: the search, the fit at each mass, and the peaks with their global p."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from polon._arrays import Floats
from polon._errors import InputError
from polon._progress import progress_bar
from polon.hunt.assemble import accounts
from polon.hunt.assemble.summary import results_of
from polon.hunt.background.method import Method
from polon.hunt.background.peaks import UNRESOLVED, found_in
from polon.hunt.background.prominent import prominent_peaks
from polon.hunt.background.search import Search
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
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.look_elsewhere import LookElsewhere
from polon.hunt.infer.scores import ScoreTest
from polon.hunt.infer.significance import z_of_log_p
from polon.hunt.inputs.data import Data
from polon.hunt.model.building import Exposure, free_yield
from polon.hunt.model.components import Component
from polon.hunt.model.grid import even_grid, widths_by_bin
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import Estimate, FitResult, ScanPeak, ScanPoint
from polon.hunt.steps.points import Block, Hypotheses, blocks_of
from polon.hunt.steps.two_stage import like_signal, two_stages

# Halfway between two masses a peak loses 0.7% of its Z.
_PER_WIDTH = 3.0
# In widths: nearer to an end of the axis a peak cannot be told from the background's slope.
_MARGIN = 2.0
_WINDOW = 3.0
_MOST_LISTED = 10
_LEAST_VISIBLE = 0.49


@dataclass(frozen=True)
class Sweep:
    """``whole`` is what the ``search`` found, and ``solution`` the same with a cautious prior."""

    data: Data
    method: Method
    search: Search
    whole: Solution
    solution: Solution
    hypotheses: list[Hypotheses]
    signs: tuple[float, ...]
    asked: Floats | None

    @classmethod
    def of(
        cls,
        data: Data,
        method: Method,
        signals: Sequence[Component],
        known: Sequence[Component],
        asked: Floats | None,
        signs: tuple[float, ...],
    ) -> "Sweep":
        """The search covers the whole axis, since a peak anywhere can distort the background."""
        spectra = list(data.spectra.values())
        if not any(each.any() for each in data.unmasked):
            raise InputError("Every bin is masked, so there is no sensitivity to a signal.")
        alike, widths = zip(
            *(like_signal(data, each, data.span, near=asked) for each in signals), strict=True
        )
        narrowest = [np.min(each, axis=0) for each in zip(*widths, strict=True)]
        if asked is None:
            even_grid(spectra, narrowest, _PER_WIDTH)  # Too many masses are refused before any fit.
        channels = method.channels(data, data.unmasked)
        like = min(zip(alike, widths, strict=True), key=lambda pair: np.median(pair[1][0]))
        start = method.start(
            channels, [*known, *prominent_peaks(channels, *like, known)], narrowest
        )
        signed = [each for each in signals if any(term.shape.signed for term in each.terms)]
        search = Search.like(start, [*alike, *signed], spectra, method, dips_are_signal=-1 in signs)
        whole = search.run(start)
        solution = whole.cautious()
        hypotheses = []
        for signal in signals:
            masses = _default_masses(data, signal, solution) if asked is None else asked
            every = Hypotheses.of(signal, masses, solution.model.channels)
            pairs = zip(every.templates, data.counts, strict=True)
            visible = np.sum([abs(rates) @ counts.scale for rates, counts in pairs], axis=0)
            if not (visible > _LEAST_VISIBLE).any():
                raise InputError(
                    "At every mass, most of the signal is masked or off the axis, so there is no "
                    f"sensitivity to it. Check the width against the axis, {spectra[0].span}."
                )
            hypotheses.append(every.where(np.flatnonzero(visible > _LEAST_VISIBLE)))
        return cls(data, method, search, whole, solution, hypotheses, signs, asked)

    @cached_property
    def test(self) -> ScoreTest:
        """Of all hypotheses, on the background and the known peaks."""
        fit = self.solution.fit
        null = fit.carried_to(
            fit.model.with_components([c for c in fit.model.components if c.role == "known"])
        )
        by_channel = zip(*(each.templates for each in self.hypotheses), strict=True)
        return ScoreTest(null, [sparse.vstack(each, format="csr") for each in by_channel])

    def points_and_peaks(
        self, calculator: Calculator, exposure: Exposure | None, found: Diagnostics, *, limits: bool
    ) -> tuple[tuple[ScanPoint, ...], tuple[ScanPeak, ...]]:
        fit, size = self.solution.fit, len(self.test.events)
        by_row: dict[int, ScanPoint] = {}
        places: dict[int, tuple[Block, int]] = {}
        z, converged, first = np.empty(size), np.empty(size, dtype=bool), 0
        with progress_bar(size, "Masses", show=calculator.toys.progress, unit="mass") as bar:
            for hypotheses in self.hypotheses:
                for rows, block in blocks_of(fit, hypotheses, self.test, first):
                    own, z[first + rows], converged[first + rows] = block.points(
                        calculator.quiet(), self.signs, limits=limits, tick=bar.update
                    )
                    for place, (row, point) in enumerate(zip(first + rows, own, strict=True)):
                        by_row[row], places[row] = point, (block, place)
                first += len(hypotheses.masses)
        points = [by_row[row] for row in range(size)]
        strength = np.max([sign * z for sign in self.signs], axis=0)
        settled = np.array([places[row][0].is_settled for row in range(size)])
        check_convergence(found, points, ~converged, (strength > 0) & ~settled)
        points = [_with_cross_section(each, exposure) for each in self._checked(points, found)]
        elsewhere = LookElsewhere.of(self.test, self.signs, len(self.hypotheses), calculator.toys)
        peaks = tuple(
            self._peak(points[row], places[row], elsewhere, strength[row])
            for row in self._peak_rows(strength, points, [places[i][0].owners for i in range(size)])
        )
        check_points(found, points, peaks[0])
        check_toy_limits(found, [each.limit for each in points])
        return tuple(points), peaks

    def _by_width(self, rows: Floats) -> list[Floats]:
        return np.split(rows, np.cumsum([len(each.masses) for each in self.hypotheses])[:-1])

    def _checked(self, points: list[ScanPoint], found: Diagnostics) -> list[ScanPoint]:
        """The points, without observed limits where the diagnostics forbid an exclusion."""
        fit, masses = self.solution.fit, [each.mass for each in points]
        check_background(found, self.data, self.solution, "data")
        retained = retained_by_process(self.test.fit, self.test.whitened)
        check_flexibility(
            found, self.solution, max(float(np.median(each)) for each in self._by_width(retained))
        )
        doubted = check_search(found, self.search, self.whole, (min(masses), max(masses)))
        if found.has("narrow_structure"):
            doubted = [self.data.span]
        check_components(found, fit, points, self.signs)
        check_companions(found, fit)
        check_shape(found, self.hypotheses[0].signal, min(masses), max(masses))
        if self.asked is not None and (
            dropped := len(self.asked) * len(self.hypotheses) - len(points)
        ):
            found.note(
                "masses_left_out",
                f"{dropped} of the masses were left out, because most of their signal is masked "
                "or off the axis.",
            )
        return [
            replace(each, limit=accounts.without_observed(each.limit))
            if any(low <= each.mass <= high for low, high in doubted)
            else each
            for each in points
        ]

    def _peak_rows(
        self, strength: Floats, points: list[ScanPoint], owners: list[tuple[Component, ...]]
    ) -> list[int]:
        """Each found peak's best row, and the highest other local maxima, strongest first."""
        is_top = np.concatenate(
            [
                (part > np.append(-np.inf, part[:-1])) & (part >= np.append(part[1:], -np.inf))
                for part in self._by_width(strength)
            ]
        )
        rows: list[int] = []
        seen: set[Component] = set()
        fit, others = self.solution.fit, 0
        masses = np.array([each.mass for each in points])
        for row in np.argsort(-strength, kind="stable").tolist():
            point, own = points[row], owners[row]
            if rows and strength[row] <= 0:
                break
            if own and own[0].tails and row != abs(masses - fit[own[0].mass]).argmin():
                continue  # Its tails make up for any shift, so Z does not say where it lies.
            if own:
                if not rows or (
                    seen.isdisjoint(own) and np.sign(fit[own[0].n_events]) in self.signs
                ):
                    rows.append(row)
                    seen.update(own)
            elif (
                is_top[row]
                and others < _MOST_LISTED
                and all(
                    abs(point.mass - points[r].mass)
                    > UNRESOLVED * max(point.width, points[r].width)
                    for r in rows
                )
            ):
                rows.append(row)
                others += 1
        return rows

    def _peak(
        self, point: ScanPoint, place: tuple[Block, int], elsewhere: LookElsewhere, strength: float
    ) -> ScanPeak:
        block, row = place
        chance, (low, high) = elsewhere.global_p(float(strength)), self.data.span
        reach = _WINDOW * max(
            [point.width, *(self.solution.fit[each.width] for each in block.owners)]
        )
        pulls, budget = accounts.error_parts(*block.fit_at(row), point.n_signal_error)
        shared = {
            key: getattr(point, key)
            for key in (
                "mass",
                "width",
                "local_z",
                "local_p",
                "n_signal",
                "n_signal_error",
                "few_events",
                "cross_section",
            )
        }
        return ScanPeak(
            **shared,
            global_p=float(np.exp(chance.log_p)),
            global_p_error=chance.error,
            global_z=z_of_log_p(chance.log_p),
            global_method=chance.method,
            subtracted=bool(block.owners),
            window=(max(point.mass - reach, low), min(point.mass + reach, high)),
            systematics=pulls,
            error_budget=budget,
        )

    def joint_fits(
        self,
        peaks: Sequence[ScanPeak],
        calculator: Calculator,
        exposure: Exposure | None,
        *,
        limit: bool,
    ) -> tuple[FitResult, ...]:
        """The found peaks, or else the largest one, fitted together with their masses free."""
        chosen, fit = [peak for peak in peaks if peak.subtracted] or [peaks[0]], self.whole.fit
        signals, moved = [], {}
        for number, peak in enumerate(chosen, 1):
            like = min(
                self.hypotheses,
                key=lambda each: abs(np.interp(peak.mass, each.masses, each.widths) - peak.width),
            ).signal
            low, high = np.clip(
                peak.mass + UNRESOLVED * peak.width * np.array([-1, 1]), *peak.window
            ).tolist()
            mass, amount = (
                Parameter(f"peak{number}.mass", peak.mass, peak.width / 2, low, high),
                free_yield(f"peak{number}.n_signal", self.data.spectra),
            )
            signals.append(replace(like.changed(mass=mass, n_events=amount), name=f"peak{number}"))
            moved[amount] = peak.n_signal
        masses = np.array([peak.mass for peak in chosen])
        others = [
            c
            for c in fit.model.components
            if c.role == "known" or abs(masses - fit[c.mass]).min() > fit[c.width]
        ]
        whole = self.whole.at(
            fit.carried_to(fit.model.with_components([*others, *signals]), moved)
        ).refitted()
        windows = [peak.window for peak in chosen]
        stages = two_stages(self.data, self.method, signals, windows, [], whole)
        return results_of(
            self.data, self.method, stages, windows, calculator, exposure, minos=True, limit=limit
        )


def _default_masses(data: Data, signal: Component, solution: Solution) -> Floats:
    """Those with background on both sides, with the nearest moved onto each found peak."""
    spectra, fit = list(data.spectra.values()), solution.fit
    widths = widths_by_bin(signal, spectra)
    masses = even_grid(spectra, widths, _PER_WIDTH)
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


def _with_cross_section(point: ScanPoint, exposure: Exposure | None) -> ScanPoint:
    if exposure is None:
        return point
    events = exposure(point.mass)
    estimate = Estimate(point.n_signal / events, point.n_signal_error / events, None, None)
    return replace(
        point,
        cross_section=estimate,
        cross_section_limit=point.limit and point.limit.as_cross_section(luminosity=events),
    )
