"""A fit reduced to the bins that test its signal, for export.

All other bins and the constraints become one Gaussian measurement of the background, the known
peaks and the found ones. It is the second-order expansion of their likelihood about the fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from polon._arrays import Flags, Floats
from polon.hunt.assemble.accounts import events_of
from polon.hunt.infer.fitted import Fitted, dense, inverse_root
from polon.hunt.infer.migrad import emptied_yields
from polon.hunt.infer.nearby import other_bins
from polon.hunt.model.components import Component, Term
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import CategoryFit, Prediction
from polon.hunt.results.variations import SignalVariation, Variations, principal_modes
from polon.hunt.steps.expectation import smooth_part

# The bins left out hold this share of the signal's χ². Its root bounds their effect on Z: 0.3%.
_TAIL = 1e-5
# A parameter that only the tested bins measure needs a constraint too. One with this share of the
# fit's own information changes q by no more than that share.
_LOOSE = 1e-3


def with_variations(
    fit: Fitted, signal: Component, categories: Mapping[str, CategoryFit]
) -> dict[str, CategoryFit]:
    """The categories, with their ``variations`` filled in."""
    windows = [~(each.bins.sidebands | each.bins.masked) for each in categories.values()]
    pairs = zip(categories.items(), variations_of(fit, signal, windows), strict=True)
    return {name: replace(part, variations=own) for (name, part), own in pairs}


def asimov_variations(fit: Fitted, signal: Component, windows: Sequence[Flags]) -> list[Variations]:
    """Of what a blind analysis expects: the Asimov data of a point, without its found peaks."""
    smooth = smooth_part(fit)
    return variations_of(Fitted(smooth.model.asimov(smooth.x), smooth.x), signal, windows)


def variations_of(fit: Fitted, signal: Component, windows: Sequence[Flags]) -> list[Variations]:
    """Of each channel. Its tested bins are those of its window and those the signal reaches."""
    model, nominal = fit.model, _nominal(fit, signal)
    signals = [_signal(fit, signal, term, nominal) for term in signal.terms]
    tested = [
        (window & own.used) | _reached(events * near.by_peaks / own.counts.scale)
        for window, (events, _), near, own in zip(
            windows, signals, fit.linearised, model.channels, strict=True
        )
    ]
    low, high = model.bounds[:, 0]
    free = ~model.flags(signal.parameters) & (low < fit.x) & (fit.x < high)
    slopes = [_slopes(fit, number)[:, free] for number in range(len(tested))]
    root, offset = _measured_elsewhere(fit, free, tested)
    turn = principal_modes(np.vstack([s[t] for s, t in zip(slopes, tested, strict=True)]) @ root)
    root, offset = root @ turn, offset @ turn

    found = []
    for number, channel in enumerate(model.channels):
        kept, (events, effects) = tested[number], signals[number]
        to_events = channel.counts.scale[kept] / fit.linearised[number].by_peaks[kept]
        inside = slopes[number][kept] * to_events[:, None]
        smooth = model.flags(p for transition in channel.structure for p in transition.parameters)
        smooth[model.latent[number]] = True
        background, peaks = (
            inside[:, which] @ root[which] for which in (smooth[free], ~smooth[free])
        )
        fitted = channel.counts.scale * fit.background(number)
        others = (events_of(fit, each, number) for each in model.components if each is not signal)
        variations = Variations(
            kept,
            Prediction(fitted[kept] + background @ offset, background),
            Prediction(sum(others, np.zeros(len(kept)))[kept] + peaks @ offset, peaks),
            events[kept],
            tuple(
                replace(
                    each,
                    shapes=None if each.shapes is None else each.shapes[:, kept],
                    spurious=None if each.spurious is None else each.spurious[kept],
                )
                for each in effects
            ),
        )
        found.append(variations)
    return found


def _nominal(fit: Fitted, signal: Component) -> Floats:
    """The fitted point, with a positive yield and the signal's nuisances at their priors' means."""
    x, places = fit.x.copy(), [fit.model.index[each] for each in signal.yields]
    # Scaled up with the others, a yield on its floor would make the rate negative.
    x[fit.model.flags(emptied_yields(fit, signal))] = 0.0
    x[places] = x[places] * np.sign(fit[signal.n_events]) if x[places].any() else 1 / len(places)
    for each in signal.parameters:
        if each.prior:
            x[fit.model.index[each]] = each.prior.mean
    return x


def _signal(
    fit: Fitted, signal: Component, term: Term, nominal: Floats
) -> tuple[Floats, list[SignalVariation]]:
    """A term's events, and what each constrained parameter does to them."""
    model, edges = fit.model, fit.model.channels[term.channel].edges
    values = model.values(nominal)
    fractions, size = term.fractions(edges, values)[0], np.ravel(term.size(values))[0]

    def variation(parameter: Parameter, sigma: float) -> SignalVariation:
        x, place = np.array([nominal, nominal]), model.index[parameter]
        pull = float((fit.x[place] - nominal[place]) / sigma)
        if parameter not in term.parameters:
            return SignalVariation(parameter.name, pull=pull)
        x[:, place] = np.clip(x[:, place] + [-sigma, sigma], parameter.low, parameter.high)
        moved, gain = model.values(x), np.ravel(term.gain(values))[0]
        down, up = np.ravel(term.gain(moved))[[0, -1]] / gain if gain else (1.0, 1.0)
        added = np.ravel(replace(term, n_events=0.0).size(moved))[-1]
        return SignalVariation(
            parameter.name,
            float(up),
            size * term.fractions(edges, moved) if parameter in term.shape_parameters else None,
            added * fractions if added else None,
            float(down),
            pull,
        )

    return size * fractions, [variation(p, p.prior.sigma) for p in signal.parameters if p.prior]


def _reached(pulls: Floats) -> Flags:
    """The bins that hold all but ``_TAIL`` of the signal's χ², given each bin's pull."""
    order = np.argsort(abs(pulls))
    summed, reached = np.cumsum(pulls[order] ** 2), np.zeros(len(pulls), dtype=bool)
    reached[order] = summed > _TAIL * summed[-1]
    return reached


def _slopes(fit: Fitted, number: int) -> Floats:
    """How each bin moves with each parameter, in units of its counting error."""
    near, features = fit.linearised[number], fit.model.channels[number].features
    slopes = np.zeros((len(features), fit.model.size))
    slopes[:, fit.model.latent[number]] = features * near.by_process[:, None]
    slopes[:, near.columns] = dense(near.by_parameters).T
    return slopes


def _measured_elsewhere(fit: Fitted, free: Flags, tested: list[Flags]) -> tuple[Floats, Floats]:
    """R and d, such that the other bins measure the free parameters as N(fitted + R d, R Rᵀ)."""
    model, block = fit.model, np.ix_(free, free)
    part = model.using([c.used & kept for c, kept in zip(model.channels, tested, strict=True)])
    outside, _ = other_bins(part, fit.x, np.linalg.inv(fit.root).T.astype(float), fit.gradient)
    whole = inverse_root(fit.covariance[block])
    root = inverse_root(outside.precision[block] + _LOOSE * whole @ whole.T)
    return root, outside.pull[free] @ root
