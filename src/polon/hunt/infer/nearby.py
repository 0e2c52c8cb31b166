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
from polon.hunt.model.likelihood import FIRST_ROW, Constraint, Model

# While no channel has more bins than this, cutting down costs more time than it saves.
FEW_BINS = 256
# A transition is measured far from it too, and not as a Gaussian. Up to this many bins the whole
# model is quick enough to be kept for that.
_FEW_BINS_WITH_STRUCTURE = 1500
# Variations that change the kept bins by less than this χ² cannot move a result, and are dropped.
_INVISIBLE = 1e-4
# In widths. A peak this close to the kept bins has its core in them, and is kept with all its bins.
_CORE, _WHOLE_PEAK = 3.0, 10.0
# The exponential of the process can stand in for a change of up to this share of the background.
_LINEAR = 1 / 3


def near(fit: Fitted, low: float, high: float) -> Fitted:
    """The fit as seen from the bins between two masses."""
    model = fit.model
    if max(len(each.used) for each in model.channels) <= FEW_BINS:
        return fit
    masses, widths = fit.places
    # A peak that is cut in two would be free to move and widen where its other half forbids it.
    reached = (low - _CORE * widths < masses) & (masses < high + _CORE * widths)
    low = float((masses - _WHOLE_PEAK * widths).min(initial=low, where=reached))
    high = float((masses + _WHOLE_PEAK * widths).max(initial=high, where=reached))
    spans = [slice(each.bin_at(low), each.bin_at(high) + 1) for each in model.channels]
    bins = sum(len(each.used) for each in model.channels)
    kept = _reaching(fit, spans)
    # It does not pay to drop less than a third of the bins and no peak.
    if kept == model.components and 3 * sum(each.stop - each.start for each in spans) > 2 * bins:
        return fit
    channels, latent = zip(*(_cut(fit, i, span, kept) for i, span in enumerate(spans)), strict=True)
    if bins <= _FEW_BINS_WITH_STRUCTURE and any(each.structure for each in channels):
        return fit
    local = Model(channels, kept, None, model.floors, model.ceilings)
    places = [model.index[each] for each in local.index]
    x = local.vector(0.0, fit.x[places])
    variations = np.vstack([*latent, fit.root[places]])
    # The whole gradient vanishes at a maximum, except where it presses against a bound.
    gradient = local.vector(0.0, fit.strain[places])
    outside, value = other_bins(local, x, inverse_root(variations @ variations.T), gradient)
    return Fitted(replace(local, given=outside), x, value, fit.converged)


def other_bins(part: Model, x: Floats, root: Floats, gradient: Floats) -> tuple[Constraint, float]:
    """All that a whole likelihood knows beyond the bins of ``part``, as one Gaussian about ``x``.

    The whole has this ``gradient`` and the information root · rootᵀ, its constraints included. The
    Gaussian has what is left of both without those bins. Their log-likelihood is returned too.
    """
    bare = replace(part, given=Constraint(np.zeros((len(x), len(x))), x, np.zeros(len(x))))
    inside = bare.expand(x[None], FIRST_ROW, expected=True)[2][0]
    value, own_gradient = bare.slope(x)
    # In each direction these bins have a share of the information. Rounding can put it above 1.
    whitening = np.linalg.inv(root)
    shares, directions = np.linalg.eigh(whitening @ inside @ whitening.T)
    rest = root @ directions * np.sqrt(np.maximum(1 - shares, 1e-9))
    return Constraint(rest @ rest.T, x, gradient - own_gradient), float(value)


def _reaching(fit: Fitted, spans: Sequence[slice]) -> tuple[Component, ...]:
    """The components that lie in these bins, or add too much there to pass for background."""
    kept = set()
    for number, (channel, span) in enumerate(zip(fit.model.channels, spans, strict=True)):
        edges = channel.edges[span.start : span.stop + 1]
        background = abs(fit.background(number)[span]) + 1
        left = fit.curves[number][1][span] - channel.counts.shift[span]
        masses, widths = fit.places
        distances = np.maximum(edges[0] - masses, masses - edges[-1]) / widths
        for row in distances.argsort():
            if distances[row] > _CORE and (abs(left) < _LINEAR * background).all():
                break
            component = fit.model.components[row]
            for term in (each for each in component.terms if each.channel == number):
                rate = term.events(edges, fit.values)[0] / channel.counts.scale[span]
                left = left - rate
                if distances[row] < _CORE or (abs(rate) > _LINEAR * background).any():
                    kept.add(component)
    return tuple(each for each in fit.model.components if each in kept)


def _cut(
    fit: Fitted, number: int, span: slice, kept: Sequence[Component]
) -> tuple[Channel, Floats]:
    """The channel cut to a span, and its new latent weights in terms of the fit's variations.

    Transitions and peaks that lie elsewhere lose their parameters. What those do within the span
    becomes a part of the process.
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
    room = np.maximum(weight, np.linalg.norm(moved, axis=1, keepdims=True) / _LINEAR + 1e-100)
    variations = part.features @ fit.root[model.latent[number]] + bent / (weight + 1e-100)
    variations += moved / (weight + 1e-100 if part.counts.gaussian else room)
    seen = variations * weight
    # The principal directions come from the smaller of the two products.
    wide = seen.shape[1] > len(seen)
    strengths, directions = np.linalg.eigh(seen @ seen.T if wide else seen.T @ seen)
    visible = strengths > _INVISIBLE
    directions = directions[:, visible]
    if wide:
        directions = seen.T @ directions / np.sqrt(strengths[visible])
    counts = replace(part.counts, shift=peaks)
    cut = Channel(part.edges, counts, part.used, process, variations @ directions, tuple(structure))
    return cut, directions.T
