"""Peaks that can be seen without a fit.

They are in the model from its start. A background that is fitted without them takes them up, and
becomes so supple that no single step of the search would stiffen it again.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from polon._arrays import Floats
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import Values
from polon.hunt.search.peaks import WIDENING, Found

_FWHM = 2.355
# Bins are pooled into cells of about a width. A peak's feet lie within so many of them.
_FEET = 12
# In errors: noise never stands so far above both of its feet.
_PROMINENT = 6.0
# Over the error of the background under it: tails of 3% would then be a 5σ misfit.
_STARTS_WITH_TAILS = 150.0


class Summit(NamedTuple):
    """``height`` and ``base`` are densities, and ``width`` is a Gaussian's."""

    mass: float
    width: float
    height: float
    base: float


def prominent_peaks(
    channels: Sequence[Channel],
    like: Component,
    widths: Sequence[Floats],
    known: Sequence[Component],
) -> list[Found]:
    """A found peak for each summit, the highest first, unless a known one lies there."""
    seen = [
        (number, each)
        for number, (channel, width) in enumerate(zip(channels, widths, strict=True))
        for each in _beyond_the_offset(channel, width)
        if not any(_lies_at(peak, number, each.mass, each.width) for peak in known)
    ]
    seen.sort(key=lambda pair: -pair[1].height * pair[1].width)
    found = []
    while seen:
        number, (mass, spread, height, base) = seen[0]
        same = [pair for pair in seen if abs(pair[1].mass - mass) < spread]
        seen = [pair for pair in seen if pair not in same]
        channel, events = channels[number], np.zeros(len(channels))
        for other, each in same:
            events[other] += np.sqrt(2 * np.pi) * each.width * each.height
        here = channel.bin_at(mass)
        nominal, size = widths[number][here], channel.widths[here]
        # What the bins and cells add to the width is taken out again.
        own = max(np.sqrt(max(spread**2 - max(size, nominal) ** 2 / 4, 0.0)), nominal)
        peak = Found.at(like, channels, mass, events.sum(), widening=np.log(own / nominal))
        if len(channels) > 1:
            peak = peak.with_own_shares(np.maximum(events, events.max() / 10))
        scale, under = channel.counts.scale[here], events[number] * base / height
        error = scale if channel.counts.gaussian else np.sqrt(scale * under + scale**2)
        shows_tails = events[number] > _STARTS_WITH_TAILS * error and own > size / 2
        found.append(peak.with_tails(mass, own) if shows_tails else peak)
    return found


def summits(channel: Channel, width: Floats) -> Iterator[Summit]:
    """Maxima that are significant and narrow, measured from the higher of their two feet."""
    along = np.cumsum(np.minimum(channel.widths / width, 1.0)) + 1e-9
    starts = np.flatnonzero(np.diff(np.floor(along - along[0]), prepend=-1))
    edges = channel.edges[np.append(starts, len(along))]
    counts, sizes, x = channel.counts, np.diff(edges), (edges[1:] + edges[:-1]) / 2
    variances = counts.scale**2 * (1.0 if counts.gaussian else counts.values + 0.5)
    density = np.add.reduceat((counts.values - counts.shift) * counts.scale, starts) / sizes
    errors = np.sqrt(np.add.reduceat(variances, starts)) / sizes
    # No peak is looked for across a mask.
    density[~np.logical_and.reduceat(channel.used, starts)] = np.inf
    lowest = minimum_filter1d(density, 2 * _FEET + 1)
    is_top = (density == maximum_filter1d(density, 3)) & np.isfinite(density)
    for top in np.flatnonzero(is_top & (density > lowest + _PROMINENT * errors)).tolist():
        sides = [_slope(density, top, way) for way in (-1, 1)]
        foot = max((side[density[side].argmin()] for side in sides), key=density.__getitem__)
        height = density[top] - density[foot]
        if height < _PROMINENT * np.hypot(errors[top], errors[foot]):
            continue
        halves = []
        for side in sides:
            first = int(np.argmax(density[side] < density[top] - height / 2))
            pair = side[[first, first - 1]]
            halves.append(np.interp(density[top] - height / 2, density[pair], x[pair]))
        spread = (halves[1] - halves[0]) / _FWHM
        # The top of a turn-on or of a spectrum near its end point is low as well as wide.
        widest = np.exp(WIDENING[1]) if height > density[foot] else 2.0
        if spread < widest * sizes[top]:
            yield Summit(sum(halves) / 2, spread, height, max(density[foot], 0.0))


def _beyond_the_offset(channel: Channel, width: Floats) -> list[Summit]:
    """The summits, less those of which a simulated or pinned background has at least half."""
    if not (seen := list(summits(channel, width))):
        return seen
    # The offset is known exactly, so its summits count however few events they hold.
    exact = channel.counting(1e6 * channel.counts.background(channel.offset))
    own = list(summits(exact, width))
    return [
        each
        for each in seen
        if not any(
            abs(other.mass - each.mass) < each.width
            and 2 * other.height * (each.height + each.base)
            > each.height * (other.height + other.base)
            for other in own
        )
    ]


def swallowed(fit: Fitted, number: int, width: Floats) -> list[Summit]:
    """The summits that double a fitted background, except the spectrum's top: a turn-on."""
    channel, background = fit.model.channels[number], fit.background(number)
    highest = channel.centres[np.argmax(background * channel.counts.scale / channel.widths)]
    return [
        each
        for each in _beyond_the_offset(channel.counting(background), width)
        if each.height > each.base and abs(each.mass - highest) > _FWHM * each.width
    ]


def _slope(density: Floats, top: int, way: int) -> np.typing.NDArray[np.intp]:
    """The cells from a summit outwards, until one is higher. Of equals the first is the summit."""
    cells = top + way * np.arange(_FEET + 1)
    cells = cells[(cells >= 0) & (cells < len(density))]
    higher = np.greater if way > 0 else np.greater_equal
    return cells[: 1 + int(np.argmax(np.append(higher(density[cells[1:]], density[top]), True)))]


def _lies_at(known: Component, channel: int, mass: float, width: float) -> bool:
    index = {each: place for place, each in enumerate(known.parameters)}
    starts = np.array([[each.start for each in index]])
    values, core = Values(index, starts, np.zeros(1, np.intp)), mass + width * np.array([-2, 2])
    return any(
        term.channel == channel and term.fractions(core, values)[0, 0] > 0.1 for term in known.terms
    )
