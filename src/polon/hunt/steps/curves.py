"""The test at each of a scan's masses: the curves of Z, the yield and the limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from polon._arrays import Floats, Indices
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.limits import FEW_EVENTS, Statistic
from polon.hunt.infer.maximise import maximise
from polon.hunt.infer.nearby import FEW_BINS
from polon.hunt.infer.scores import ScoreTest, Templates, templates_of
from polon.hunt.model.components import Component
from polon.hunt.model.grid import width_at
from polon.hunt.model.parameters import Values
from polon.hunt.results import Interval, Limit
from polon.hunt.search.peaks import found_in, visible_width
from polon.hunt.steps.expectation import Expectation, smooth_part
from polon.hunt.steps.hypothesis import Hypothesis, Scales, is_weaker
from polon.hunt.steps.identity import (
    Taken,
    advantage,
    limit_weight,
    making_room,
    seen_from,
    ways_near,
)

# On a long spectrum, so many neighbouring masses share one part of the model.
_MASSES_AT_ONCE = 48
# The share of a signal that may lie outside that part.
_LEFT_OUT = 1e-3
# The search has left no excess with this Z beside the found peaks. So where taking one out gives
# more, keeping it cannot win.
_DECISIVE_Z = 6.0


class Block(NamedTuple):
    """The test of some ``rows`` of the masses, with these found peaks ``taken`` out."""

    rows: Indices
    taken: Taken
    test: Hypothesis


def templates_at(fit: Fitted, signal: Component, masses: Floats) -> Templates:
    terms = [replace(term, effects=()).at(masses[:, None]) for term in signal.terms]
    values = Values({}, np.zeros((len(masses), 0)), np.arange(len(masses)))
    return templates_of(fit.model.channels, terms, values)


@dataclass(frozen=True)
class Curves:
    """One signal at each of the ``masses``, on a ``fit`` with found peaks.

    If these are not ``kept``, the signal is the only peak there is, wherever it is tested.
    """

    fit: Fitted
    signal: Component
    masses: Floats
    templates: Templates
    kept: bool = True

    @cached_property
    def widths(self) -> Floats:
        return width_at(self.signal.terms[0], self.masses)

    @cached_property
    def score_test(self) -> ScoreTest:
        """On the background and the known peaks."""
        return ScoreTest(smooth_part(self.fit), self.templates)

    @cached_property
    def scales(self) -> Scales:
        return Scales.of(self.score_test, self.templates)

    def _parts(self, fit: Fitted, rows: Indices, taken: Taken) -> Iterator[tuple[Indices, Fitted]]:
        """Neighbouring rows, and the model near them with their signal as its last component."""
        is_short = max(len(each.used) for each in fit.model.channels) <= FEW_BINS
        is_whole = is_short or (taken and self.kept)
        cuts = np.diff(0 * rows if is_whole else rows // _MASSES_AT_ONCE)
        for own in np.split(rows, np.flatnonzero(cuts) + 1) if len(rows) else ():
            local = making_room(fit if is_short else seen_from(fit, self._span(own), taken), taken)
            masses = self.masses[own, None]
            terms = (
                t.at(masses if len(own) > 1 else float(masses[0, 0])) for t in self.signal.terms
            )
            signal = replace(self.signal, terms=tuple(terms))
            model = local.model.with_components([*local.model.components, signal])
            floors = {**model.floors, signal.yields[0]: self.scales.floors[own]}
            yield own, local.carried_to(replace(model, floors=floors))

    def _span(self, rows: Indices) -> Interval:
        """The masses between which nearly all of these signals lies."""
        ends = []
        for channel, templates in zip(self.fit.model.channels, self.templates, strict=True):
            if (rates := templates[rows]).nnz:
                below = np.cumsum(np.bincount(rates.indices, abs(rates.data)))
                spare = below[-1] * _LEFT_OUT / len(rows) ** 0.5
                ends += channel.centres[np.searchsorted(below, [spare, below[-1] - spare])].tolist()
        return min(ends) - self.widths[rows[0]], max(ends) + self.widths[rows[-1]]

    def _blocks(self, fit: Fitted, rows: Indices, taken: Taken) -> Iterator[Block]:
        for own, part in self._parts(fit, rows, taken):
            scales, signal = self.scales.where(own), part.model.components[-1]
            start, place = np.tile(part.x, (len(own), 1)), part.model.index[signal.yields[0]]
            start[:, place] = np.where(scales.events < FEW_EVENTS, scales.errors / 2, 0.0)
            for each in taken:
                apart = (self.masses[own] - fit[each.mass]) / visible_width(fit, each)
                # As high as the peak, which may be wider.
                narrower = np.minimum(self.widths[own] / fit[each.width], 1.0)
                start[:, place] += fit[each.n_events] * narrower * np.exp(-(apart**2) / 4)
            best = maximise(part.model, start)
            asimov = None if fit is self.fit else partial(self._asimov, fit, own)
            test = Hypothesis(part.model, signal, best, part.x, scales, asimov)
            yield Block(own, taken, test.mended())

    def _asimov(self, fit: Fitted, rows: Indices, direction: float) -> Statistic:
        return self._expectation(smooth_part(fit), rows, direction).statistic(np.arange(len(rows)))

    def blocks(self, fit: Fitted, *, for_limits: bool) -> list[Block]:
        """The tests in each way of telling the signal from the found peaks of this fit."""
        every = np.arange(len(self.masses))
        if not self.kept:
            return list(self._blocks(fit, every, tuple(found_in(fit))))
        ways = ways_near(fit, self.masses)
        blocks = [each for taken, rows in ways for each in self._blocks(fit, rows, taken)]
        is_open = np.ones(len(every), dtype=bool)
        for rows, taken, test in () if for_limits else blocks:
            is_open[rows] &= taken[0].sign * test.z < _DECISIVE_Z
        return [*self._blocks(fit, every[is_open], ()), *blocks]

    def chosen(self, blocks: Sequence[Block]) -> list[tuple[Block, int]]:
        """For each mass, the block that gives its Z, and its row there."""
        kept_z, lead = np.zeros(len(self.masses)), np.full(len(self.masses), -np.inf)
        found: dict[int, tuple[Block, int]] = {}
        for block in blocks:
            rows, taken, test = block
            if not taken:
                kept_z[rows] = test.z
            gain = np.nan_to_num(advantage(taken, test.z, kept_z[rows]))
            for place in np.flatnonzero(gain > lead[rows]).tolist():
                found[rows[place]], lead[rows[place]] = (block, place), gain[place]
        return [found[row] for row in range(len(lead))]

    def expectation(self, direction: float) -> Expectation:
        return self._expectation(self.score_test.fit, np.arange(len(self.masses)), direction)

    def _expectation(self, smooth: Fitted, rows: Indices, direction: float) -> Expectation:
        # A part of the model is cut out around a maximum, which its own expectation has.
        asimov = Fitted(smooth.model.asimov(smooth.x), smooth.x)
        parts = [(part, part.model.components[-1]) for _, part in self._parts(asimov, rows, ())]
        return Expectation(parts, self.scales.where(rows), direction)

    def limits(
        self,
        blocks: Sequence[Block],
        expectation: Expectation,
        expected: Sequence[Limit],
        calculator: Calculator,
        tick: Callable[[], object],
    ) -> list[Limit]:
        """For each mass, the weakest limit of any block."""
        weakest: dict[int, tuple[Limit, Hypothesis, int]] = {}
        own_blocks = [each for each in blocks if not each.test.own_asimov]
        chosen_z = np.array([block.test.z[place] for block, place in self.chosen(own_blocks)])
        for rows, taken, test in blocks:
            if not test.own_asimov:
                weight = limit_weight(taken, test.z, chosen_z[rows])
                test = test.changed(weight=weight)
            own, asimov = [expected[row] for row in rows], expectation.statistic(rows)
            for place, limit in enumerate(
                test.limits(own, asimov, calculator, expectation.direction)
            ):
                if is_weaker(limit, weakest.get(rows[place], (None,))[0]):
                    weakest[rows[place]] = limit, test, place
        found = []
        for limit, test, place in (weakest[row] for row in range(len(self.masses))):
            is_simulated = calculator.kind == "toys"
            found.append(test.limit_from_toys(place, limit, calculator) if is_simulated else limit)
            tick()
        return found
