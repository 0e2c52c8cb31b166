"""Which found peak is the signal.

Near a found peak a signal is fitted in two ways: with that peak kept, and with it taken out. The
peak is the signal where taking it out gives the larger Z. The two meet where that changes, so Z
is continuous in the mass.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from polon._arrays import Floats, Indices
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.maximise import ROUGH
from polon.hunt.infer.nearby import near
from polon.hunt.infer.scores import ScoreTest, templates_of
from polon.hunt.model.parameters import Values
from polon.hunt.results import Interval
from polon.hunt.search.peaks import REACH, ROAM, Found, found_in, visible_width

Taken = tuple[Found, ...]
"""The found peak that the signal stands for, and any at the same place in other categories."""


def in_all_categories(fit: Fitted, peak: Found) -> Taken:
    mass, width = fit[peak.mass], visible_width(fit, peak)
    twins = (
        each
        for each in (found_in(fit) if peak.only is not None else ())
        if each.only not in (None, peak.only) and abs(fit[each.mass] - mass) < width
    )
    return peak, *twins


def ways_near(fit: Fitted, masses: Floats) -> Iterator[tuple[Taken, Indices]]:
    """The peaks that may be the signal at some of these masses, each with those masses' rows."""
    seen: set[Found] = set()
    for peak in found_in(fit):
        if peak not in seen and (abs(masses - fit[peak.mass]) < _reach(fit, peak)).any():
            seen.update(taken := in_all_categories(fit, peak))
            low, high = _lobe(fit, taken)
            if len(rows := np.flatnonzero((low <= masses) & (masses <= high))):
                yield taken, rows


def _reach(fit: Fitted, peak: Found) -> float:
    return REACH * max(visible_width(fit, peak), float(peak.terms[0].settings["width"]))  # type: ignore[arg-type]


def _lobe(fit: Fitted, taken: Taken) -> Interval:
    """From a peak outwards, to where the Z of a model without it has its first negative minimum.

    A peak that is left out lifts the background, so further out Z swings up again. That is an
    echo of the peak, and not the peak itself.
    """
    peak, mass, reach = taken[0], fit[taken[0].mass], _reach(fit, taken[0])
    null = without(seen_from(fit, (mass - reach, mass + reach), taken), taken).refitted((), ROUGH)
    places = mass + reach * np.linspace(-1, 1, 41)
    terms = [replace(term.at(mass), mass=places[:, None], effects=()) for term in peak.like.terms]
    rows = np.arange(len(places))
    templates = templates_of(null.model.channels, terms, Values({}, np.zeros((len(rows), 0)), rows))
    z, ends = peak.sign * ScoreTest(null, templates).z, list[float]()
    for side in np.array_split(np.insert(rows, len(rows) // 2, len(rows) // 2), 2):
        outwards = side if ends else side[::-1]
        turns = (z[outwards][:-1] < 0) & (np.diff(z[outwards]) > 0)
        # On the peak itself the misfit may be too gross for a score test.
        turns &= abs(places[outwards[:-1]] - mass) >= ROAM / REACH * reach
        ends.append(float(places[outwards[np.argmax(np.append(turns, True))]]))
    return ends[0], ends[1]


def seen_from(fit: Fitted, span: Interval, taken: Taken) -> Fitted:
    """The part of a fit that holds these masses and all of these peaks."""
    ends = [*span, *(fit[p.mass] + side * _reach(fit, p) for p in taken for side in (-1, 1))]
    return near(fit, min(ends), max(ends))


def without(fit: Fitted, peaks: Sequence[Found]) -> Fitted:
    """The fit with these peaks taken out. It is not fitted again."""
    rest = [each for each in fit.model.components if each not in peaks]
    return fit.carried_to(fit.model.with_components(rest)) if peaks else fit


def making_room(fit: Fitted, taken: Taken) -> Fitted:
    """Without the peaks that a signal stands for, and not fitted again.

    The stated shape fits a peak with tails badly. Its neighbours' tails would spend hundreds of
    steps on making up for that, so they are held.
    """
    rest = without(fit, taken)
    if not any(each.tails for each in taken):
        return rest
    tails = (each.terms[0].tails for each in found_in(rest))
    held = {p: rest[p] for each in tails if each for p in each.parameters}
    floors, ceilings = {**rest.model.floors, **held}, {**rest.model.ceilings, **held}
    return Fitted(replace(rest.model, floors=floors, ceilings=ceilings), rest.x)


def advantage(taken: Taken, z: Floats, kept_z: Floats) -> Floats:
    """How far taking a peak out moves Z towards that peak's sign. The largest positive one wins."""
    return taken[0].sign * (z - kept_z) if taken else np.zeros_like(z)


def limit_weight(taken: Taken, z: Floats, chosen_z: Floats) -> Floats:
    """How much the limit counts with these peaks taken out: fully where that gives the chosen Z.

    Further out it fades with its own Z. There a neighbour has grown to fill the place of the
    missing peak, and the limit would leap as the signal passes over that neighbour.
    """
    if not taken:
        return np.ones_like(z)
    own, chosen = taken[0].sign * z, taken[0].sign * chosen_z
    return np.where(own >= chosen, 1.0, np.maximum(own, 0.0) / np.maximum(chosen, 1e-9))
