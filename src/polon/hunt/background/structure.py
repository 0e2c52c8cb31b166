"""Thresholds, end points, steps and kinks: their priors, their starts, and their account."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from polon._errors import InputError
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.channel import Channel
from polon.hunt.model.parameters import Parameter
from polon.hunt.model.transitions import Kink, Step, Transition
from polon.hunt.results import Structure
from polon.hunt.shapes.settings import Prior

ENDS = {"threshold": 1.0, "end point": -1.0}
KINDS = (*ENDS, "step", "kink")
# The stray events beyond an end may reach this share of the rate inside. More makes it a step.
_STRAY = 0.03
# No fluctuation leaves so many events missing.
_MISSING = 50.0


def _constrained(
    name: str, start: float, reach: float, bounds: tuple[float, float], prior: Prior
) -> Parameter:
    return Parameter(name, float(np.clip(start, *bounds)), reach, *bounds, prior, prior.sigma)


def _optional(parameter: Parameter) -> Parameter:
    """One that costs no evidence where it is zero. A plain turn-on has no power and no tilt."""
    return replace(parameter, spread=2.0, logarithmic=True)


def _placed(
    channel: Channel, kind: str, at: float, smear: float
) -> tuple[str, float, Parameter, Parameter]:
    """What all transitions have. An end is expected near a limit of the range, on either side."""
    low, high = channel.edges[[0, -1]].tolist()
    extent, size = high - low, float(channel.widths[channel.bin_at(at)])
    margin, spread = (extent / 2, extent / 20) if kind in ENDS else (0.0, extent / 3)
    smears = np.log(1e-4 * size), np.log(extent / 4)
    return (
        kind,
        extent / 5,
        Parameter("at", at, max(smear, size), low - margin, high + margin, None, spread),
        _constrained("smear", np.log(smear), 0.3, smears, Prior(np.log(size), 3.0)),
    )


def step(
    channel: Channel, kind: str, at: float, smear: float, *, power: float = 0.0, height: float = 1.0
) -> Step:
    """An end, or a step. One of positive ``height``, relative to its floor, rises."""
    tilt = _constrained("tilt", 0.0, 0.3, (-5.0, 5.0), Prior(0.0, 1.0))
    if kind in ENDS:
        return Step(
            *_placed(channel, kind, at, smear),
            ENDS[kind],
            _optional(_constrained("power", power, 0.3, (0.0, 8.0), Prior(0.0, 2.0))),
            _constrained("floor", -7.0, 1.0, (-30.0, np.log(_STRAY)), Prior(-7.0, 6.0)),
            _optional(tilt),
        )
    return Step(
        *_placed(channel, kind, at, smear),
        float(np.sign(height)),
        _constrained("power", power, 0.3, (0.0, 8.0), Prior(0.0, 0.5)),
        _constrained("floor", -np.log(abs(height)), 1.0, (-8.0, 9.0), Prior(0.0, 3.0)),
        tilt,
    )


def kink(channel: Channel, at: float, smear: float, jump: float) -> Kink:
    """``jump`` is that of the log-rate's slope."""
    placed = _placed(channel, "kink", at, smear)
    return Kink(*placed, _constrained("bend", jump * placed[1], 1.0, (-50, 50), Prior(0.0, 2.0)))


def restarted(fit: Fitted, transition: Transition) -> Transition:
    """A copy with parameters of its own, which start as they were fitted."""
    fields = vars(transition).items()
    fresh = {key: replace(p, start=fit[p]) for key, p in fields if isinstance(p, Parameter)}
    return replace(transition, **fresh)  # type: ignore[arg-type]


def cuts(channel: Channel) -> Iterator[Step]:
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
                    step(channel, kind, at, size / 5, power=0.2), at + way * 9 * size
                )


def _kept_outside(end: Step, deepest: float) -> Step:
    """Further in, an end would only be a cheap step, with a wide peak for the events beyond it."""
    at = replace(end.at, high=deepest) if end.direction > 0 else replace(end.at, low=deepest)
    return replace(end, at=at)


def lacks_an_end(fit: Fitted, number: int, kind: str) -> bool:
    """Whether the background falls two errors below its own trend, at an end that it has not."""
    channel = fit.model.channels[number]
    outer = np.flatnonzero(channel.used)[:: int(ENDS[kind])][: max(channel.used.sum() // 3, 3)]
    if any(each.kind == kind for each in channel.structure):
        return False
    x, weight = channel.centres[outer], fit.linearised[number].by_process[outer]
    curve = (fit.curves[number][0] - channel.offset)[outer]
    trend = np.polynomial.Polynomial.fit(x, curve, 1, w=weight + 1e-3 * weight.max() + 1e-30)
    return bool((trend(x[0]) - curve[0]) * max(weight[0], 1.0) > 2)


def ends(channel: Channel, kind: str) -> Iterator[Step]:
    """A sharp end where the counts begin, and turn-ons where they reach half their height."""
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
        step(
            channel, kind, outer[first] - 0.3 * way * widths[first], 0.4 * widths[first], power=0.5
        ),
        step(channel, kind, half, max(abs(full - start) / 2, widths[first]), power=0.05),
    ]
    starts.append(replace(starts[-1], logistic=True))
    yield from (_kept_outside(each, full + way * widths[first]) for each in starts)


def visibility(fit: Fitted, number: int, transition: Transition) -> float:
    """The χ² by which a transition's factor differs from an exponential."""
    channel, weight = fit.model.channels[number], fit.linearised[number].by_process
    factor = transition.log_factor(channel.edges, fit.values)[0]
    line = np.vander(channel.centres - channel.centres[0], 2) * weight[:, None]
    left = factor * weight - line @ np.linalg.lstsq(line, factor * weight)[0]
    # Bins that it empties have no weight, however many events they would have had.
    return float(left @ left + np.sum(factor < np.average(factor, weights=weight + 1e-30) - 3))


def has_a_shape(fit: Fitted, number: int, transition: Transition) -> bool:
    """Whether the bins resolve a transition's smearing, and the counts measure it."""
    channel = fit.model.channels[number]
    is_resolved = (
        np.exp(fit[transition.log_smear]) > channel.widths[channel.bin_at(fit[transition.at])]
    )
    return bool(
        is_resolved and np.linalg.norm(fit.root[fit.model.index[transition.log_smear]]) < 0.5
    )


def described(fit: Fitted, number: int) -> tuple[Structure, ...]:
    """The channel's transitions in order. One outside the range only bends the background."""
    channel, found = fit.model.channels[number], []
    for each in channel.structure:
        at, smear = fit[each.at], float(np.exp(fit[each.log_smear]))
        margin = 2 * smear + 0.05 * (channel.edges[-1] - channel.edges[0])
        beyond = margin if each.kind in ENDS else 0.0
        if channel.edges[0] - beyond < at < channel.edges[-1] + beyond:
            kind = each.kind
            # An end with a steep power can leave so much beyond it that it is a step.
            if isinstance(each, Step):
                inside = (margin / each.length) ** fit[each.power]
                kind = "step" if np.exp(fit[each.log_floor]) > inside / 5 else kind
            found.append(Structure(kind, at, smear))
    return tuple(sorted(found, key=lambda each: each.at))


def declared(channel: Channel, given: Structure) -> Transition:
    """The transition that a user's declaration starts from."""
    low, high = channel.edges[[0, -1]].tolist()
    margin = (high - low) / 2 if given.kind in ENDS else 0.0
    if not low - margin < given.at < high + margin:
        raise InputError(
            f"The {given.kind} at {given.at:g} lies too far from the axis, {low:g} to {high:g}. "
            "Give its position in the axis's unit."
        )
    here = channel.bin_at(given.at)
    smear = min(given.width or float(channel.widths[here]) / 2, (high - low) / 5)
    if given.kind == "kink":
        return kink(channel, given.at, smear, 0.0)
    if given.kind in ENDS:
        return step(channel, given.kind, given.at, smear, power=0.3)
    reach = 3 + int(2 * smear / channel.widths[here])
    density = (channel.counts.values + 0.5) / channel.widths
    before, after = (
        density[max(here - reach, 0) : here + 1].mean(),
        density[here : here + reach + 1].mean(),
    )
    height = max(before / after, after / before, 1.05) - 1
    return step(channel, "step", given.at, smear, height=height if after > before else -height)
