"""The changes that may improve on a found peak."""

from collections.abc import Iterator

import numpy as np

from polon.hunt.background.peaks import (
    are_unresolved,
    found_peak,
    neighbours_of,
    nominal_width,
    widening_pull,
)
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.components import Component
from polon.hunt.model.tails import Tails

# A smaller part of a peak is left to its tails.
_LEAST_PART = 0.03


def changes(
    fit: Fitted, peak: Component, price: float, weak: float | None = None
) -> Iterator[list[Component]]:
    """The fit's components with this peak left out, split, or with its tails changed.

    Only a peak whose Z² / 2 is below ``weak``, by default three prices, is left out.
    """
    others = [each for each in fit.model.components if each is not peak]
    neighbours = neighbours_of(fit, peak)
    strength = (fit[peak.n_events] / fit.error(peak.n_events, peak.yields)) ** 2 / 2
    if strength < (weak or 3 * price) or any(are_unresolved(fit, peak, e) for e in neighbours):
        yield others
    if (tails := peak.terms[0].tails) and fit.odds_against_zero(tails.parameters) < 2 * price:
        yield [*others, peak.changed(tails=None)]
    yield from reshaped(fit, peak, price)


def reshaped(fit: Fitted, peak: Component, price: float) -> Iterator[list[Component]]:
    """The fit's components with this peak split, or given tails."""
    others = [each for each in fit.model.components if each is not peak]
    n_events, mass, width = fit[peak.n_events], fit[peak.mass], fit[peak.width]
    place = fit.model.index[peak.yields[0]]
    alone = n_events**2 * fit.information[place, place] / 2
    if n_events < 0 or alone < price:
        return
    yield from ([*others, *parts] for parts in _splits(fit, peak))
    companions = [
        each
        for each in neighbours_of(fit, peak)
        if abs(fit[each.n_events]) < n_events / (1 if are_unresolved(fit, peak, each) else 3)
    ]
    # A very strong peak may have a tail that is too close to it to have been found as a companion.
    if not peak.tails and alone > (30 if companions else 1000) * price:
        tailed = peak.changed(tails=Tails.around(mass, width, n_events))
        yield [*others, tailed]
        if companions:
            yield [*(each for each in others if each not in companions), tailed]
    elif peak.tails and (cores := [e for e in companions if are_unresolved(fit, peak, e)]):
        # Tails that were laid around too wide a core leave room for a second peak inside it.
        parts = np.array([[fit[each.n_events], fit[each.width]] for each in (peak, *cores)]).T
        total, height = abs(parts[0]).sum(), abs(parts[0] / parts[1]).sum()
        merged = peak.changed(tails=Tails.around(mass, total / height, total))
        yield [*(each for each in others if each not in cores), merged]


def _splits(fit: Fitted, peak: Component) -> Iterator[list[Component]]:
    """Doublets and a triplet of the signal's width, with the mean and variance of a wider peak.

    The parts lie at least two widths apart, so the less it is widened, the weaker the outer ones.
    """
    n_events, mass, width = fit[peak.n_events], fit[peak.mass], fit[peak.width]
    if n_events < 0 or widening_pull(fit, peak) < 2:
        return
    nominal = nominal_width(fit, peak)
    excess = (width / nominal) ** 2 - 1
    lesser, outer = min(excess / 4, 0.25), min(excess / 8, 1 / 3)
    for shares in ((lesser, 1 - lesser), (1 - lesser, lesser), (outer, 1 - 2 * outer, outer)):
        if min(shares) > _LEAST_PART:
            steps = np.arange(len(shares)) - np.arange(len(shares)) @ shares
            masses = mass + steps * nominal * np.sqrt(excess / (steps**2 @ shares))
            yield [
                found_peak(peak, at, share * n_events, 0.0, fit.model.channels)
                for at, share in zip(masses, shares, strict=True)
            ]
