"""Where to try a threshold, an end point or a step, and what becomes of them in a result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import ndtr

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.scores import ScoreTest, tabulate
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import Parameter
from polon.hunt.model.transitions import Transition
from polon.hunt.results import Structure
from polon.hunt.shapes.settings import Prior

ENDS = {"threshold": 1.0, "end point": -1.0}
KINDS = (*ENDS, "step")
# The stray events beyond an end may reach this share of the rate inside. More makes it a step.
_STRAY = 0.03
# No fluctuation leaves so many events missing.
_MISSING = 50.0


def edge(
    channel: Channel, kind: str, at: float, smear: float, *, power: float = 0.0, height: float = 1.0
) -> Transition:
    """An edge to start from. A step of positive ``height``, relative to its floor, rises."""
    low, high = channel.edges[[0, -1]].tolist()
    extent, size = high - low, float(channel.widths[channel.bin_at(at)])
    is_step = kind == "step"
    margin = 0.0 if is_step else extent / 2

    def constrained(
        name: str, start: float, reach: float, bounds: tuple[float, float], prior: Prior
    ) -> Parameter:
        return Parameter(name, float(np.clip(start, *bounds)), reach, *bounds, prior, prior.sigma)

    if is_step:
        floor = constrained("floor", -np.log(abs(height)), 1.0, (-8.0, 9.0), Prior(0.0, 3.0))
    else:
        floor = constrained("floor", -7.0, 1.0, (-30.0, np.log(_STRAY)), Prior(-7.0, 6.0))
    return Transition(
        kind,
        ENDS.get(kind, float(np.sign(height))),
        extent / 5,
        Parameter(
            "at",
            at,
            max(smear, size),
            low - margin,
            high + margin,
            None,
            extent / (3 if is_step else 20),
        ),
        constrained(
            "smear",
            np.log(smear),
            0.3,
            (np.log(1e-4 * size), np.log(extent / 4)),
            Prior(np.log(size), 3.0),
        ),
        constrained("power", power, 0.3, (0.0, 8.0), Prior(0.0, 0.5 if is_step else 2.0)),
        floor,
        constrained("tilt", 0.0, 0.3, (-5.0, 5.0), Prior(0.0, 0.5)) if is_step else 0.0,
    )


def cuts(channel: Channel) -> Iterator[Transition]:
    """Ends that need no fit to be seen: empty bins, beside a level that would have filled them."""
    for kind, way in ENDS.items():
        order = np.flatnonzero(channel.used)[:: int(way)]
        counts = channel.counts.values[order]
        first = int(np.argmax(counts > 0))
        if first and first + 3 < len(order) and abs(order[first] - order[first - 1]) == 1:
            last, inner, deeper = counts[first : first + 3]
            # The outermost filled bin may be barely inside. Among few events that may be chance.
            missing = min(first, 10) * (inner if inner > 2 * _MISSING else min(3 * last, inner))
            if inner > deeper / 2 and missing > _MISSING:
                size = float(channel.widths[order[first]])
                at = channel.centres[order[first]] + way * size * (0.45 - min(last / inner, 0.9))
                yield _kept_outside(
                    edge(channel, kind, at, size / 5, power=0.2), at + way * 9 * size
                )


def _kept_outside(end: Transition, deepest: float) -> Transition:
    """Further in, an end would only be a cheap step, with a wide peak for the events beyond it."""
    at = replace(end.at, high=deepest) if end.direction > 0 else replace(end.at, low=deepest)
    return replace(end, at=at)


def ends(channel: Channel, kind: str) -> Iterator[Transition]:
    """A sharp end where the counts begin, and a turn-on where they reach half of their height."""
    order = np.flatnonzero(channel.used)[:: int(ENDS[kind])]
    widths, way = channel.widths[order], ENDS[kind]
    outer = channel.centres[order] - way * widths / 2
    # A median is blind to stray events, and leaves a sharp rise where it is.
    counts = median_filter(channel.counts.values[order], 5, mode="nearest")
    if not counts.any():
        return
    near = counts[int(np.argmax(counts > 0)) :][: max(len(order) // 3, 3)]
    first = int(np.argmax(counts > min(_STRAY * near.max(), 3 * counts[0] + 3 * counts[0] ** 0.5)))
    density = uniform_filter1d(counts / widths, len(order) // 40 + 1, mode="nearest")
    top = density[first:][: max(len(order) // 3, 3)].max()
    start, half, full = (outer[np.argmax(density >= share * top)] for share in (0.16, 0.5, 0.84))
    starts = [
        edge(
            channel, kind, outer[first] - 0.3 * way * widths[first], 0.4 * widths[first], power=0.5
        ),
        edge(channel, kind, half, max(abs(full - start) / 2, widths[first]), power=0.05),
    ]
    yield from (_kept_outside(each, full + way * widths[first]) for each in starts)


def best_steps(fit: Fitted, number: int, width: Floats, least_gain: float) -> Iterator[Transition]:
    """The steps that would gain more than this, the best first and each apart from the others.

    The score is that of a step less a much softer one, which the process can supply.
    """
    channel = fit.model.channels[number]
    along = np.append(0.0, np.cumsum(channel.widths / np.maximum(width, channel.widths)))
    sizes = [size for size in (0.5, 1.5, 4.0, 10.0) if size < along[-1] / 8] or [0.5]
    grids = [np.arange(1.5 * size, along[-1] - 1.5 * size, max(size, 0.75)) for size in sizes]
    places, smears = np.concatenate(grids), np.repeat(sizes, list(map(len, grids)))
    if not len(places):
        return

    def table(edges: Floats, rows: slice) -> Floats:
        t = (
            np.interp((edges[1:] + edges[:-1]) / 2, channel.edges, along) - places[rows, None]
        ) / smears[rows, None]
        return ndtr(t) - ndtr(t / 8)

    templates = [
        tabulate(
            each, len(places), table if each is channel else lambda e, _: np.zeros((1, len(e) - 1))
        )
        for each in fit.model.channels
    ]
    templates[number].data *= fit.background(number)[templates[number].indices]
    test = ScoreTest(fit, templates)
    # Beyond an end there is nothing to step from, and the score only echoes that end.
    before = np.append(0.0, np.cumsum(fit.background(number) * channel.used))
    left, right = (np.interp(places + side * smears, along, before) for side in (1, -1))
    gains = test.z**2 / 2 * (np.minimum(left, before[-1] - right) > 1)
    for each in channel.structure:
        gains[abs(places - np.interp(fit[each.at], channel.edges, along)) < 2 * smears + 2] = 0.0
    while gains[row := int(gains.argmax())] >= least_gain:
        span = places[row] + smears[row] * np.arange(-1, 2)
        low, at, high = np.interp(span, along, channel.edges)
        rise = (test.standard * test.error)[row]
        height = np.sign(rise) * np.expm1(min(abs(rise), 3.0))
        yield edge(channel, "step", at, (high - low) / 2, height=height)
        gains[abs(places - places[row]) < 8 * np.maximum(smears, smears[row])] = 0.0


def steepest_step(
    fit: Fitted, number: int, doubtful: Sequence[Component], least_gain: float
) -> Iterator[Transition]:
    """The step that the process and these peaks follow: where their slope stands out the most."""
    channel = fit.model.channels[number]
    background, x = fit.background(number), channel.centres
    terms = (term for each in doubtful for term in each.terms if term.channel == number)
    peaks = sum(term.events(channel.edges, fit.values)[0] for term in terms) / channel.counts.scale
    curve = channel.features @ fit.x[fit.model.latent[number]]
    curve = curve + np.log(np.maximum(1 + peaks / (background + 1), 0.01))
    slope = np.gradient(curve, x)
    slope -= median_filter(slope, min(len(x) // 2, 400) | 1, mode="mirror")
    starts = np.flatnonzero(np.diff(slope > 0, prepend=slope[0] <= 0))
    rises = np.add.reduceat(slope * channel.widths, starts)
    smears = abs(rises) / (np.maximum.reduceat(abs(slope), starts) + 1e-300) / np.sqrt(2 * np.pi)
    weights = np.add.reduceat(slope**2, starts) + 1e-300
    places = np.add.reduceat(slope**2 * x, starts) / weights
    # Roughly the χ² of each step against a gentler slope.
    gains = rises**2 * smears * np.interp(places, x, background * channel.used / channel.widths) / 3
    filled = x[background > 0.1]
    gains *= (filled.min(initial=np.inf) < places - 1.5 * smears) & (
        places + 1.5 * smears < filled.max(initial=-np.inf)
    )
    row = int(gains.argmax())
    if gains[row] > least_gain:
        height = np.sign(rises[row]) * np.expm1(min(abs(rises[row]), 5.0))
        yield edge(channel, "step", places[row], smears[row], height=height)


def visibility(fit: Fitted, number: int, edge: Transition) -> float:
    """The χ² by which an edge's factor differs from an exponential."""
    channel, weight = fit.model.channels[number], fit.linearised[number].by_process
    factor = edge.log_factor(channel.edges, fit.values)[0]
    line = np.vander(channel.centres - channel.centres[0], 2) * weight[:, None]
    left = factor * weight - line @ np.linalg.lstsq(line, factor * weight)[0]
    # Bins that it empties have no weight, however many events they would have had.
    return float(left @ left + np.sum(factor < np.average(factor, weights=weight + 1e-30) - 3))


def has_a_shape(fit: Fitted, number: int, edge: Transition) -> bool:
    """Whether the bins resolve an edge's smearing, and the counts measure it."""
    channel = fit.model.channels[number]
    is_resolved = np.exp(fit[edge.log_smear]) > channel.widths[channel.bin_at(fit[edge.at])]
    return bool(is_resolved and np.linalg.norm(fit.root[fit.model.index[edge.log_smear]]) < 0.5)


def described(fit: Fitted, number: int) -> tuple[Structure, ...]:
    """The channel's edges in order. One far outside the range only bends the background."""
    channel, found = fit.model.channels[number], []
    for each in channel.structure:
        at, smear = fit[each.at], float(np.exp(fit[each.log_smear]))
        margin = 2 * smear + 0.05 * (channel.edges[-1] - channel.edges[0])
        if channel.edges[0] - margin < at < channel.edges[-1] + margin:
            # An end with a steep power can leave so much beyond it that it is a step.
            inside = (margin / each.length) ** fit[each.power]
            kind = "step" if np.exp(fit[each.log_floor]) > inside / 5 else each.kind
            found.append(Structure(kind, at, smear))
    return tuple(sorted(found, key=lambda each: each.at))


def declared(channel: Channel, given: Structure) -> Transition:
    """The edge that a user's declaration starts from."""
    low, high = channel.edges[[0, -1]].tolist()
    margin = 0.0 if given.kind == "step" else (high - low) / 2
    if not low - margin < given.at < high + margin:
        raise InputError(
            f"The {given.kind} at {given.at:g} lies too far from the axis, {low:g} to {high:g}. "
            "Give its position in the axis's unit."
        )
    here = channel.bin_at(given.at)
    smear = min(given.width or float(channel.widths[here]) / 2, (high - low) / 5)
    if given.kind != "step":
        return edge(channel, given.kind, given.at, smear, power=0.3)
    reach = 3 + int(2 * smear / channel.widths[here])
    density = (channel.counts.values + 0.5) / channel.widths
    before, after = (
        density[max(here - reach, 0) : here + 1].mean(),
        density[here : here + reach + 1].mean(),
    )
    height = max(before / after, after / before, 1.05) - 1
    return edge(channel, "step", given.at, smear, height=height if after > before else -height)


def is_plain_to_see(fit: Fitted, number: int, edge: Transition) -> bool:
    """Whether the counts jump so much between two bins that no process could stand in for it."""
    factor = edge.log_factor(fit.model.channels[number].edges, fit.values)[0]
    weight = fit.linearised[number].by_process
    jumps = np.minimum(abs(np.diff(factor)), 1.0) * np.maximum(weight[1:], weight[:-1])
    return bool(jumps.max() > 10)
