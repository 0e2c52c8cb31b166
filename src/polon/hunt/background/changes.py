"""The changes that may improve on a found peak."""

from collections.abc import Iterator

import numpy as np

from polon.hunt.background.peaks import (
    REACH,
    are_unresolved,
    found_in,
    found_peak,
    widening_of,
    widening_pull,
)
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.components import Component
from polon.hunt.model.tails import Tails

# The shares of the parts into which a peak is split, in order of their masses.
_SPLITS = ((0.25, 0.75), (0.75, 0.25), (1 / 3, 1 / 3, 1 / 3))


def changes(
    fit: Fitted, peak: Component, price: float, weak: float | None = None
) -> Iterator[list[Component]]:
    """The fit's components with this peak left out, split, or with its tails changed.

    Only a peak whose Z² / 2 is below ``weak``, by default three prices, is left out.
    """
    others = [each for each in fit.model.components if each is not peak]
    neighbours = [each for each in found_in(fit) if each is not peak]
    n_events, mass, width = fit[peak.n_events], fit[peak.mass], fit[peak.width]
    strength = (n_events / fit.error(peak.n_events, peak.yields)) ** 2 / 2
    if strength < (weak or 3 * price) or any(are_unresolved(fit, peak, e) for e in neighbours):
        yield others
    if (tails := peak.terms[0].tails) and fit.odds_against_zero(tails.parameters) < 2 * price:
        yield [*others, peak.changed(tails=None)]
    place = fit.model.index[peak.yields[0]]
    alone = n_events**2 * fit.information[place, place] / 2
    if n_events < 0 or alone < price:
        return
    if widening_pull(fit, peak) > 2:
        yield from ([*others, *parts] for parts in _splits(fit, peak))
    companions = [
        each
        for each in neighbours
        if abs(fit[each.mass] - mass) < REACH * width
        and abs(fit[each.n_events]) < n_events / (1 if are_unresolved(fit, peak, each) else 3)
    ]
    if companions and alone > 30 * price and not tails:
        tailed = peak.changed(tails=Tails.around(mass, width, n_events))
        yield [*others, tailed]
        yield [*(each for each in others if each not in companions), tailed]


def _splits(fit: Fitted, peak: Component) -> Iterator[list[Component]]:
    """Evenly spaced peaks of the signal's width, with the mean and the variance of this one."""
    n_events, mass, width = fit[peak.n_events], fit[peak.mass], fit[peak.width]
    nominal = width * np.exp(-fit[widening_of(peak)])
    for shares in _SPLITS:
        steps = np.arange(len(shares)) - np.arange(len(shares)) @ shares
        spacing = np.sqrt((width**2 - nominal**2) / (steps**2 @ shares))
        if spacing > nominal * (len(shares) - 1) * 0.75:
            yield [
                found_peak(peak, mass + spacing * step, share * n_events, 0.0, fit.model.channels)
                for step, share in zip(steps, shares, strict=True)
            ]
