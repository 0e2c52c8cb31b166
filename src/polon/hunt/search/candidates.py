"""Where a peak, a dip, a step or a kink is worth trying, by score tests of one fit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from polon._arrays import Flags, Floats
from polon.hunt.background import structure
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.profile import deepest_deficit
from polon.hunt.infer.scores import ScoreTest, Templates, tabulate, templates_of
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import Values
from polon.hunt.model.transitions import Transition
from polon.hunt.search.forecast import Pick
from polon.hunt.search.peaks import Found
from polon.hunt.search.prior import OWN_WIDTH
from polon.hunt.search.space import PER_WIDTH, Space

# Peaks of the signal's width and of this multiple of it keep 95% of any allowed peak's Z.
_WIDE = 2.2
# In widths: features that are picked together lie at least so far apart.
_APART = 2.0
# The smearings that are tried, in signal widths.
_SMEARS = {"step": (0.5, 1.5, 4.0, 10.0), "kink": (1.0, 4.0)}
# A transition changes all bins on one side, which would fill the table of a long spectrum. So its
# template is only its difference from one with more smearing, which the process can supply. That
# smearing is larger by the first factor. A short spectrum can afford more: in signal widths, the
# second number divided by the length of the range.
_SOFTER, _TABLE = 8.0, 3000.0


class Family(NamedTuple):
    """The templates of one kind of feature: the ``allowed`` rows of a ``test``.

    Attributes:
        sign: That of their sizes, or zero for either.
        handicaps: How much more than the others each row must gain.
        reach: The distance within which no second one is picked.
        feature: Makes the peak or the transition of a pick.
    """

    kind: str
    test: ScoreTest
    allowed: Flags
    sign: float
    handicaps: Floats
    places: Floats
    reach: Floats
    feature: Callable[[Pick], Any]


@dataclass(frozen=True)
class Candidates:
    """Templates on these ``channels``: in all of them, or ``only`` in one."""

    space: Space
    channels: Sequence[Channel]
    only: int | None = None

    def _on_axis(self, masses: Floats) -> Floats:
        ends = np.array([each.edges[[0, -1]] for each in self.channels])
        return masses[(ends.min() <= masses) & (masses <= ends.max())]

    @cached_property
    def _peaks(self) -> tuple[list[Component], Floats, Flags, Templates]:
        """Each row's pattern, its mass and whether it is wide, and the templates."""
        likes, masses, wide, parts = list[Component](), [], [], []
        for like, grid in zip(self.space.likes, map(self._on_axis, self.space.grids), strict=True):
            masses.append(np.append(grid, grid[1::2]))
            wide.append(np.arange(len(masses[-1])) >= len(grid))
            likes += [like] * len(masses[-1])
            terms, factor = [], np.where(wide[-1], _WIDE, 1.0)[:, None]
            for term in like.terms if self.only is None else [like.terms[self.only]]:
                own = replace(term, effects=(), share=term.share if self.only is None else 1.0)
                own = own.at(masses[-1][:, None])
                width: Any = own.settings["width"]
                terms.append(replace(own, settings={**own.settings, "width": width * factor}))
            rows = np.arange(len(factor))
            parts.append(templates_of(self.channels, terms, Values({}, factor[:, :0], rows)))
        templates = [
            sparse.vstack(each, format="csr") if len(each) > 1 else each[0]
            for each in zip(*parts, strict=True)
        ]
        return likes, np.concatenate(masses), np.concatenate(wide), templates

    def most_deviant(self, fit: Fitted) -> int:
        """The channel whose residuals look most like a peak or a dip somewhere."""
        heights = [
            abs(each @ (linear.residual * linear.by_peaks))
            / np.sqrt((each * each) @ linear.by_peaks**2 + 1e-300)
            for each, linear in zip(self._peaks[3], fit.linearised, strict=True)
        ]
        return int(np.argmax([each.max() for each in heights]))

    def peaks(self, fit: Fitted) -> Iterator[Family]:
        """Excesses, and dips."""
        likes, masses, wide, templates = self._peaks
        test, reach = ScoreTest(fit, templates), _APART * self.space.width(masses) * _WIDE**wide

        def peak(pick: Pick) -> Found:
            deepest = deepest_deficit(fit, templates)[pick.row] if pick.size < 0 else 0.0
            return Found.at(
                likes[pick.row],
                self.channels,
                masses[pick.row],
                max(pick.size, deepest / 2),
                widening=np.log(_WIDE) if wide[pick.row] else None,
                only=self.only,
                # The present background may have sunk into the dip.
                deepest=4 * deepest,
            )

        everywhere, handicaps = np.ones(len(masses), dtype=bool), -np.log(OWN_WIDTH) * wide
        yield Family("peak", test, everywhere, 1.0, handicaps, masses, reach, peak)
        yield Family("dip", test, everywhere, -1.0, handicaps, masses, reach, peak)

    @cached_property
    def _transitions(self) -> tuple[Flags, Floats, Floats, Templates]:
        """Whether each row is a kink, its place and its smearing, and the changes of log-rate."""
        space, rows = self.space, []
        grid = self._on_axis(space.grid)
        for kind, sizes in _SMEARS.items():
            for size in (each for each in sizes if each <= max(len(grid) / 12, 1.0)):
                margin = int(1.5 * size * PER_WIDTH) + 1
                places = grid[margin : -margin : max(int(size * PER_WIDTH), 1)]
                rows += [(kind == "kink", each, size) for each in places]
        is_kink, places, sizes = np.reshape(rows, (-1, 3)).T[..., None]
        smears, softer = (
            sizes * space.width(places),
            np.maximum(_SOFTER, _TABLE / space.places / sizes),
        )

        def table(number: int, edges: Floats, chosen: slice) -> Floats:
            if self.only not in (None, number):
                return np.zeros((1, len(edges) - 1))
            # An exact integral over each bin keeps a narrow template in a coarse table.
            t, soft = (edges - places[chosen]) / smears[chosen], softer[chosen]
            (ramp, bowl), (soft_ramp, soft_bowl) = _integrals(t), _integrals(t / soft)
            kink = (bowl - soft**2 * soft_bowl) * smears[chosen]
            return np.diff(np.where(is_kink[chosen], kink, ramp - soft * soft_ramp)) / np.diff(t)

        templates = [
            tabulate(each, len(places), partial(table, number))
            if rows
            else sparse.csr_array((0, 1))
            for number, each in enumerate(self.channels)
        ]
        return is_kink[:, 0] > 0, places[:, 0], smears[:, 0], templates

    def transitions(self, fit: Fitted) -> Iterator[Family]:
        """Steps, and kinks, apart from the present transitions."""
        is_kink, places, smears, changes = self._transitions
        if not len(places):
            return
        templates = [each.copy() for each in changes]
        sides = np.zeros((2, len(places)))
        for number, (channel, each) in enumerate(zip(self.channels, templates, strict=True)):
            each.data *= fit.background(number)[each.indices]
            below = np.append(0.0, np.cumsum(fit.background(number) * channel.used))
            left, right = np.interp([places + smears, places - smears], channel.edges, below)
            sides += left, below[-1] - right
        test, reach = ScoreTest(fit, templates), _APART * (smears + self.space.width(places))
        # Beyond an end there is nothing to step from, and the score only echoes that end.
        allowed = sides.min(axis=0) > 1
        for transition, numbers in fit.model.transitions.items():
            if self.only in (None, *numbers):
                allowed &= abs(places - fit[transition.at]) > reach
        for kind, own in (("step", ~is_kink), ("kink", is_kink)):
            feature = partial(self._transition, kind)
            yield Family(kind, test, allowed & own, 0.0, 0 * places, places, reach, feature)

    def _transition(self, kind: str, pick: Pick) -> Transition:
        at, smear, size = self._transitions[1][pick.row], self._transitions[2][pick.row], pick.size
        channels = self.space.channels if self.only is None else [self.space.channels[self.only]]
        channel = max(channels, key=lambda each: each.edges[0] < at < each.edges[-1])
        if kind == "kink":
            return structure.kink(channel, at, smear, size)
        height = np.copysign(np.expm1(min(abs(size), 3.0)), size)
        return structure.step(channel, kind, at, smear, height=height)


def _integrals(t: Floats) -> tuple[Floats, Floats]:
    """The first two integrals of Φ."""
    below = ndtr(t)
    first = t * below + np.exp(-0.5 * t * t) / np.sqrt(2 * np.pi)
    return first, (t * first + below) / 2
