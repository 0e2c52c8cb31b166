"""The changes that may improve one found peak."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from polon.hunt.infer.fitted import Fitted, inverse_root
from polon.hunt.model.components import Component
from polon.hunt.model.tails import Tails
from polon.hunt.search.peaks import (
    REACH,
    Found,
    neighbours_of,
    nominal_width,
    visible_width,
    widening_pull,
)

# A smaller part of a peak is left to its tails.
_LEAST_PART = 0.06
# In errors of the yield. Tails of 20% are then a 2σ misfit, so a weaker peak cannot show any.
_SHOWS_TAILS = 15.0


class Edit(NamedTuple):
    name: str
    removed: tuple[Component, ...]
    added: tuple[Component, ...]

    def applied_to(self, fit: Fitted) -> list[Component]:
        return [*(each for each in fit.model.components if each not in self.removed), *self.added]


def edits_of(fit: Fitted, peak: Found) -> Iterator[Edit]:
    for edit in (_width, _tails, _splits, _shares):
        yield from edit(fit, peak)


def _width(fit: Fitted, peak: Found) -> Iterator[Edit]:
    """Give it a width of its own, or take that away."""
    if not peak.has_own_width:
        yield Edit("own width", (peak,), (peak.with_own_width(fit[peak.widening]),))
    else:
        yield Edit("shared width", (peak,), (peak.with_shared_width(),))


def _tails(fit: Fitted, peak: Found) -> Iterator[Edit]:
    """Take its tails away, or give it some, also in place of weaker peaks beside it."""
    if peak.tails:
        tailed = peak
        if _tails_pull(fit, peak) < _SHOWS_TAILS:
            yield Edit("no tails", (peak,), (peak.changed(tails=None),))
    elif can_show_tails(fit, peak):
        tailed = peak.with_tails(fit[peak.mass], fit[peak.width])
        yield Edit("tails", (peak,), (tailed,))
    else:
        return
    # Sorted by distance, so that a true neighbour need not go with those that mimic a tail.
    weaker = [p for p in neighbours_of(fit, peak) if abs(fit[p.n_events]) < fit[peak.n_events]]
    weaker = [each for each in weaker if not each.tails or not peak.tails]
    weaker.sort(key=lambda each: abs(fit[each.mass] - fit[peak.mass]))
    for count in sorted({1, len(weaker)}) if weaker else ():
        yield Edit(f"tails for {count}", (peak, *weaker[:count]), (tailed,))


def can_show_tails(fit: Fitted, peak: Found) -> bool:
    return height(fit, peak) > _SHOWS_TAILS


def _tails_pull(fit: Fitted, peak: Found) -> float:
    """By how many errors its tails differ from none, with all else free."""
    places = [fit.model.index[each] for each in cast(Tails, peak.terms[0].tails).parameters]
    return float(
        np.linalg.norm(fit.x[places] @ inverse_root(fit.root[places] @ fit.root[places].T))
    )


def _splits(fit: Fitted, peak: Found) -> Iterator[Edit]:
    """Doublets and a triplet of the signal's width, with the mean and variance of a wider peak.

    The parts lie at least two widths apart, so the less it is widened, the weaker the outer ones.
    """
    n_events, mass, nominal = fit[peak.n_events], fit[peak.mass], nominal_width(fit, peak)
    if n_events < 0 or not (peak.tails or widening_pull(fit, peak) > 2):
        return
    # Tails may be holding a neighbour, which is then about a seventh of the peak.
    excess = max((fit[peak.width] / nominal) ** 2 - 1, 0.6 * peak.tails)
    lesser, outer = min(excess / 4, 0.25), min(excess / 8, 1 / 3)
    patterns = (lesser, 1 - lesser), (1 - lesser, lesser), (outer, 1 - 2 * outer, outer)
    for shares in patterns:
        if min(shares) > _LEAST_PART:
            steps = np.arange(len(shares)) - np.arange(len(shares)) @ shares
            masses = mass + steps * nominal * np.sqrt(excess / (steps**2 @ shares))
            parts = (
                Found.at(peak.like, fit.model.channels, at, share * n_events, only=peak.only)
                for at, share in zip(masses, shares, strict=True)
            )
            yield Edit("split", (peak,), tuple(parts))


def _shares(fit: Fitted, peak: Found) -> Iterator[Edit]:
    """Share it among the categories as the signal is, or in its own way, or put it in one."""
    if len(fit.model.channels) == 1:
        return
    events = np.zeros(len(fit.model.channels))
    events[[term.channel for term in peak.terms]] = [fit[term.size] for term in peak.terms]
    if peak.is_unshared:
        yield Edit("signal's shares", (peak,), (renewed(fit, peak, None),))
    if peak.has_own_shares:
        yield Edit("one category", (peak,), (renewed(fit, peak, int(abs(events).argmax())),))
    else:
        own = renewed(fit, peak, None).with_own_shares(events)
        yield Edit("own shares", (peak,), (own,))


def renewed(fit: Fitted, peak: Found, only: int | None) -> Found:
    """A peak that starts as this one was fitted, with its bounds and tails laid around it anew."""
    mass, tails = fit[peak.mass], peak.terms[0].tails
    new = Found.at(
        peak.like,
        fit.model.channels,
        mass,
        sum(fit[term.size] for term in peak.terms),
        widening=fit[peak.widening] if peak.has_own_width else None,
        only=only,
        deepest=peak.yields[0].low,
    )
    return new.changed(tails=tails and replace(tails, mass=mass, width=fit[peak.width]))


def has_strayed(fit: Fitted, peak: Found) -> bool:
    """Whether it has moved to a bound of its mass, or away from its tails."""
    mass, width, tails = fit[peak.mass], fit[peak.width], peak.terms[0].tails
    if tails and max(abs(mass - tails.mass), abs(width - tails.width)) > tails.width / 4:
        return True
    ends = fit.model.channels[peak.terms[0].channel].edges[[0, -1]]
    return mass in (peak.position.low, peak.position.high) and mass not in ends


def height(fit: Fitted, peak: Found) -> float:
    """Its yield over the error that the yield would have if all else were known."""
    place = fit.model.index[peak.yields[0]]
    return float(fit.x[place] * np.sqrt(fit.information[place, place]))


def misfit(fit: Fitted, peak: Found) -> float:
    """Half of the χ² near a peak, beyond the least that noise gives. No edit can gain more."""
    mass, reach = fit[peak.mass], REACH / 2 * visible_width(fit, peak)
    total = size = 0.0
    for channel, linear in zip(fit.model.channels, fit.linearised, strict=True):
        bins = slice(channel.bin_at(mass - reach), channel.bin_at(mass + reach) + 1)
        total += np.square(linear.residual[bins]).sum()
        size += channel.used[bins].sum()
    return max(total - size + 2 * np.sqrt(2 * size), 0.0) / 2
