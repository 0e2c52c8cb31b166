"""Peaks and dips as components: where to try one, and the changes that may improve on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from polon._arrays import Floats
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.profile import deepest_deficit
from polon.hunt.infer.scores import ScoreTest, Templates, strongest, templates_of
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component, Effect, Tails
from polon.hunt.model.parameters import Parameter, Values
from polon.hunt.settings import Prior

# A found peak's width is e^θ times the signal's. Wider bumps are left to the background.
_WIDENING, _WIDTH_PRIOR = (np.log(0.3), np.log(3.5)), Prior(0.0, 0.5)
_WIDER = np.log(2.2)
# In widths: how far a found peak may move, and how far its shape's faults reach.
_ROAM, REACH = 2.0, 10.0
# In widths: a found peak this near a mass under test is the signal there.
UNRESOLVED = 1.5


class Candidate(NamedTuple):
    gain: float
    peak: Component


def found_peak(
    signal: Component,
    mass: float,
    n_events: float,
    widening: float,
    channels: Sequence[Channel],
    deepest: float = 0.0,
) -> Component:
    """A peak like the signal, with its mass, width and yield free. The yield keeps its sign."""
    terms = [term.at(mass) for term in signal.terms]
    first = channels[terms[0].channel]
    width = max(terms[0].settings["width"], first.widths[first.bin_at(mass)] / 2)  # type: ignore[type-var]
    roam = _ROAM * width * np.exp(widening)
    size, n_events = 100 * abs(n_events), max(n_events, deepest / 2) or 1.0
    amount = Parameter(
        "n_events",
        n_events,
        size,
        *((0.0, np.inf) if n_events > 0 else (deepest, 0.0)),
        spread=-1.0,
    )
    centre = Parameter(
        "mass",
        mass,
        width / 2,
        max(mass - roam, first.edges[0]),
        min(mass + roam, first.edges[-1]),
        spread=width,
    )
    wider = Effect(
        Parameter("widening", widening, 0.3, *_WIDENING, _WIDTH_PRIOR, _WIDTH_PRIOR.sigma),
        width=np.e - 1,
    )
    return Component(
        "",
        "found",
        tuple(replace(t, n_events=amount, mass=centre, effects=(wider,)) for t in terms),
    )


def found_in(fit: Fitted) -> list[Component]:
    return [each for each in fit.model.components if each.role == "found"]


def are_unresolved(fit: Fitted, first: Component, second: Component) -> bool:
    """Whether two peaks of one category are so close that they are one, of another shape."""
    if [term.channel for term in first.terms] != [term.channel for term in second.terms]:
        return False
    weak, strong = sorted((first, second), key=lambda each: abs(fit[each.n_events]))
    apart = abs(fit[first.mass] - fit[second.mass])
    if strong.tails and abs(fit[weak.n_events]) < fit[strong.n_events] / 20:
        return apart < 3 * resolution(fit, strong)
    return apart < 1.2 * min(resolution(fit, first), resolution(fit, second))


def crowded(fit: Fitted) -> list[Component]:
    """The found peaks that overlap with the next one."""
    peaks = sorted(found_in(fit), key=lambda each: fit[each.mass])
    pairs = [
        pair
        for pair in pairwise(peaks)
        if fit[pair[1].mass] - fit[pair[0].mass] < 2.5 * sum(fit[p.width] for p in pair)
    ]
    return list(dict.fromkeys(peak for pair in pairs for peak in pair))


def resolution(fit: Fitted, peak: Component) -> float:
    """A peak's width, or what its bin makes of a narrower one."""
    channel = fit.model.channels[peak.terms[0].channel]
    return max(fit[peak.width], 0.7 * float(channel.widths[channel.bin_at(fit[peak.mass])]))


def widening_of(peak: Component) -> Parameter:
    return peak.terms[0].effects[0].parameter


@dataclass(frozen=True)
class Candidates:
    """Peaks like each of the ``signals``, at each of their masses, and about twice as wide."""

    signals: list[Component]
    masses: Floats
    widths: Floats
    widenings: Floats
    templates: Templates

    @classmethod
    def of(
        cls, channels: Sequence[Channel], grids: Sequence[tuple[Component, Floats]]
    ) -> "Candidates":
        """With several categories, a peak may be in all as the signal is, or in one alone."""
        signals: list[Component] = []
        masses, widths, widenings, templates = [], [], [], []
        for tied, grid in grids:
            tied = tied.changed(effects=())
            alone = [replace(tied, terms=(replace(term, share=1.0),)) for term in tied.terms]
            for signal in [tied, *alone] if len(alone) > 1 else [tied]:
                mass = np.append(grid, grid[1::2])
                widening = np.repeat([0.0, _WIDER], [len(grid), len(grid) // 2])
                terms = [term.at(mass[:, None]) for term in signal.terms]
                terms = [
                    replace(
                        t,
                        settings={
                            **t.settings,
                            "width": t.settings["width"] * np.exp(widening)[:, None],
                        },
                    )
                    for t in terms
                ]  # type: ignore[operator]
                values = Values({}, np.zeros((len(mass), 0)), np.arange(len(mass)))
                first = channels[terms[0].channel]
                signals += [signal] * len(mass)
                masses.append(mass)
                widths.append(
                    np.maximum(
                        np.ravel(terms[0].settings["width"]),
                        np.interp(mass, first.centres, first.widths) / 2,
                    )
                )
                widenings.append(widening)
                templates.append(templates_of(channels, terms, values))
        stacked = [
            parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")
            for parts in zip(*templates, strict=True)
        ]
        return cls(signals, *map(np.concatenate, (masses, widths, widenings)), stacked)

    def best(self, test: ScoreTest, least_gain: float, *, dips: bool) -> list[Candidate]:
        """Those that gain more than this and lie apart, best first.

        A peak pulls the background up, which leaves dips beside it. So an excess is preferred,
        and nothing is taken from the shadow of a much stronger one.
        """
        z, yields = test.z, test.standard * test.error
        deepest = (
            deepest_deficit(test.fit, self.templates)
            if dips and z.min() < -np.sqrt(2 * least_gain)
            else 0 * z
        )
        gains = z**2 / 2 - (self.widenings > 0)
        found: list[Candidate] = []
        for row in strongest(
            gains * np.where(z > 0, 1.0, 0.6 * dips), self.masses, 5 * self.widths, least_gain
        ):
            is_near = [
                abs(self.masses[row] - each.peak.terms[0].mass.start) < 4 * REACH * self.widths[row]
                for each in found
            ]
            if any(
                gains[row] < each.gain / (10 if near else 300)
                for each, near in zip(found, is_near, strict=True)
            ):
                continue
            peak = found_peak(
                self.signals[row],
                self.masses[row],
                yields[row],
                self.widenings[row],
                test.fit.model.channels,
                deepest[row],
            )
            found.append(Candidate(float(gains[row]), peak))
        return found


def changes(fit: Fitted, peak: Component, price: float) -> Iterator[list[Component]]:
    """The fit's components with this peak left out, split in two, or with its tails changed."""
    others = [each for each in fit.model.components if each is not peak]
    n_events, mass, width = fit[peak.n_events], fit[peak.mass], fit[peak.width]
    strength = (n_events / fit.error(peak.n_events, peak.yields)) ** 2 / 2
    if strength < 3 * price or any(
        each is not peak and are_unresolved(fit, peak, each) for each in found_in(fit)
    ):
        yield others
    if peak.tails:
        yield [*others, peak.changed(tails=None)]
        return
    place = fit.model.index[peak.yields[0]]
    alone = n_events**2 * fit.information[place, place] / 2
    if n_events < 0 or alone < price:
        return
    nominal = width * np.exp(-fit[widening_of(peak)])
    widened = fit[widening_of(peak)] > 2 * fit.error(
        lambda at: at(widening_of(peak)), [widening_of(peak)]
    )
    if widened:
        apart = np.sqrt(width**2 - nominal**2)
        for lower in (0.25, 0.75):
            places = mass + apart * np.array(
                [-np.sqrt(1 / lower - 1), np.sqrt(lower / (1 - lower))]
            )
            pairs = zip(places, (lower, 1 - lower), strict=True)
            yield [
                *others,
                *(
                    found_peak(peak, m, share * n_events, 0.0, fit.model.channels)
                    for m, share in pairs
                ),
            ]
    companions = [
        each
        for each in found_in(fit)
        if each is not peak
        and abs(fit[each.mass] - mass) < REACH * width
        and abs(fit[each.n_events])
        < (n_events if are_unresolved(fit, peak, each) else n_events / 3)
    ]
    if companions and alone > 30 * price:
        tailed = peak.changed(tails=Tails.around(mass, width))
        yield [*others, tailed]
        yield [*(each for each in others if each not in companions), tailed]
