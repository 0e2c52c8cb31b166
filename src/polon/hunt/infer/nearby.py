"""A long spectrum's model, cut down to the bins near a signal.

Those bins keep their exact likelihood. All others only constrain the parameters, which they do
as a Gaussian, so a question about one peak costs the same however long the spectrum is.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polon._arrays import Floats
from polon.hunt.infer.fitted import Fitted, dense, inverse_root
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component
from polon.hunt.model.likelihood import Constraint, Model

# With fewer bins than this, cutting down costs more than it saves.
FEW_BINS, _FEW_BINS_AT_EDGES = 256, 1500
# Variations that change the kept bins by less than this χ² are held.
_INVISIBLE = 1e-4


def near(fit: Fitted, low: float, high: float) -> Fitted:
    """The fit as seen from the bins between two masses."""
    model, (masses, widths) = fit.model, fit.places
    # A peak that is cut in two would be free to move and widen where its other half forbids it.
    reached = (low - 3 * widths < masses) & (masses < high + 3 * widths)
    low = float((masses - 10 * widths).min(initial=low, where=reached))
    high = float((masses + 10 * widths).max(initial=high, where=reached))
    spans = [slice(each.bin_at(low), each.bin_at(high) + 1) for each in model.channels]
    bins = sum(len(each.used) for each in model.channels)
    if bins <= FEW_BINS:
        return fit
    kept = _reaching(fit, spans)
    if kept == model.components and 3 * sum(each.stop - each.start for each in spans) > 2 * bins:
        return fit
    channels, latent = zip(*(_cut(fit, i, span, kept) for i, span in enumerate(spans)), strict=True)
    # An edge's shape is measured far from it too, and not as a Gaussian.
    if bins <= _FEW_BINS_AT_EDGES and any(each.structure for each in channels):
        return fit
    local = Model(channels, kept, None, model.floors, model.ceilings)
    places = [model.index[each] for each in local.index]
    x = local.vector(0.0, fit.x[places])
    variations = np.vstack([*latent, fit.root[places]])
    root = inverse_root(variations @ variations.T)
    bare = replace(local, given=Constraint(np.zeros((len(x), len(x))), x, np.zeros(len(x))))
    row = np.zeros(1, dtype=np.intp)
    inside = bare.expand(x[None], row, expected=True)[2][0]
    value, gradient, _ = bare.expand(x[None], row)
    # In units of the whole, the kept bins have between none and all of the information.
    whole = np.linalg.inv(root)
    shares, directions = np.linalg.eigh(whole @ inside @ whole.T)
    rest = root @ directions * np.sqrt(np.maximum(1 - shares, 1e-9))
    # At a maximum the other bins pull against the kept ones, except where a bound takes the strain.
    pull = local.vector(0.0, fit.strain[places]) - gradient[0]
    outside = Constraint(rest @ rest.T, x, pull)
    return Fitted(replace(local, given=outside), x, float(value[0]), fit.converged)


def _reaching(fit: Fitted, spans: Sequence[slice]) -> tuple[Component, ...]:
    """Those that lie in these bins, or are too much of their counts to pass for background."""
    kept = set()
    for number, (channel, span) in enumerate(zip(fit.model.channels, spans, strict=True)):
        edges = channel.edges[span.start : span.stop + 1]
        background = abs(fit.background(number)[span]) + 1
        left = fit.curves[number][1][span] - channel.counts.shift[span]
        masses, widths = fit.places
        distances = np.maximum(edges[0] - masses, masses - edges[-1]) / widths
        for row in distances.argsort():
            if distances[row] > 3 and (abs(left) < background / 3).all():
                break
            component = fit.model.components[row]
            for term in (each for each in component.terms if each.channel == number):
                rate = term.events(edges, fit.values)[0] / channel.counts.scale[span]
                left = left - rate
                if distances[row] < 3 or (abs(rate) > background / 3).any():
                    kept.add(component)
    return tuple(each for each in fit.model.components if each in kept)


def _cut(
    fit: Fitted, number: int, span: slice, kept: Sequence[Component]
) -> tuple[Channel, Floats]:
    """The channel's part, and its new latent weights as functions of the fit's variations.

    Edges and peaks that lie elsewhere still vary, as a part of the process.
    """
    model, values, linear = fit.model, fit.values, fit.linearised[number]
    part = model.channels[number].within(span)
    process, peaks = (curve[span].copy() for curve in fit.curves[number])
    structure = []
    for transition in part.structure:
        margin = 5 * (np.exp(fit[transition.log_smear]) + transition.at.reach)
        if part.edges[0] - margin < fit[transition.at] < part.edges[-1] + margin:
            structure.append(transition)
            process -= transition.log_factor(part.edges, values)[0]
    for term in (term for each in kept for term in each.terms if term.channel == number):
        peaks -= term.events(part.edges, values)[0] / part.counts.scale
    exact = [p for each in structure for p in each.parameters]
    elsewhere = ~model.flags([*exact, *(p for each in kept for p in each.parameters)])
    moved = dense(linear.by_parameters[:, span]).T * elsewhere[linear.columns]
    bends = model.flags(p for transition in part.structure for p in transition.parameters)[
        linear.columns
    ]
    present = moved.any(axis=0)
    bent, moved = (
        moved[:, each] @ fit.root[linear.columns[each]] for each in (bends, present & ~bends)
    )
    # An exponential can stand in only for a change that is small against the background.
    weight = linear.by_process[span, None]
    room = np.maximum(weight, 3 * np.linalg.norm(moved, axis=1, keepdims=True) + 1e-100)
    variations = part.features @ fit.root[model.latent[number]] + bent / (weight + 1e-100)
    variations += moved / (weight + 1e-100 if part.counts.gaussian else room)
    seen = variations * weight
    wide = seen.shape[1] > len(seen)
    strengths, directions = np.linalg.eigh(seen @ seen.T if wide else seen.T @ seen)
    visible = strengths > _INVISIBLE
    directions = directions[:, visible]
    if wide:
        directions = seen.T @ directions / np.sqrt(strengths[visible])
    counts = replace(part.counts, shift=peaks)
    cut = Channel(part.edges, counts, part.used, process, variations @ directions, tuple(structure))
    return cut, directions.T
