"""A fit reduced to the bins that test its signal, for export.

All other bins and the constraints become one Gaussian measurement of the background, the known
peaks and the found ones. It is the second-order expansion of their likelihood about the fit.

That fails for a strong signal on few events. Without the signal the background must rise by a large
factor exp δ, for which a bin with the background b pays b (exp δ − 1 − δ), and not the Gaussian's
b δ² / 2. So the Gaussian is stretched to charge the true price there, and a second, wider reduction
keeps the bins where it errs most.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.likelihood import bounded_exp
from polon.hunt.assemble.accounts import events_of
from polon.hunt.infer.fitted import Fitted, dense, inverse_root
from polon.hunt.infer.maximise import Maxima
from polon.hunt.infer.migrad import emptied_yields
from polon.hunt.infer.nearby import other_bins
from polon.hunt.model.components import Component, Term
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import CategoryFit, Prediction
from polon.hunt.results.variations import (
    NEGLIGIBLE_MODE,
    SignalVariation,
    Variations,
    principal_modes,
)
from polon.hunt.steps.expectation import smooth_part

# The bins left out hold this share of the signal's χ². Its root bounds their effect on Z: 0.3%.
_TAIL = 1e-5
# A parameter that only the tested bins measure needs a constraint too. One with this share of the
# fit's own information changes q by no more than that share.
_LOOSE = 1e-3
# The largest stretch of the Gaussian. It suits a background that rises 15-fold without the signal.
_MOST_STRETCH = 3.0
# The stretch makes up for this much log-likelihood, or this share of the signal's gain in it, to
# within 0.03 in Z. Beyond that the wider reduction is made, with at most so many more bins.
_MADE_UP, _MADE_UP_SHARE, _MOST_ADDED = 0.5, 0.02, 100


def with_variations(
    fit: Fitted,
    signal: Component,
    categories: Mapping[str, CategoryFit],
    null: Maxima | None = None,
) -> dict[str, CategoryFit]:
    """The categories, with their ``variations`` filled in. ``null`` is the fit without a signal."""
    windows = [~(each.bins.sidebands | each.bins.masked) for each in categories.values()]
    pairs = zip(categories.items(), variations_of(fit, signal, windows, null), strict=True)
    return {name: replace(part, variations=own) for (name, part), own in pairs}


def asimov_variations(fit: Fitted, signal: Component, windows: Sequence[Flags]) -> list[Variations]:
    """The variations that a blind analysis expects: on Asimov data, without the found peaks."""
    smooth = smooth_part(fit)
    return variations_of(Fitted(smooth.model.asimov(smooth.x), smooth.x), signal, windows)


def variations_of(
    fit: Fitted, signal: Component, windows: Sequence[Flags], null: Maxima | None = None
) -> list[Variations]:
    """Each channel's variations, on the bins of its window and those that the signal reaches."""
    nominal = _nominal(fit, signal)
    signals = [_signal(fit, signal, term, nominal) for term in signal.terms]
    tested = [
        (window & own.used) | _reached(events * near.by_peaks / own.counts.scale)
        for window, (events, _), near, own in zip(
            windows, signals, fit.linearised, fit.model.channels, strict=True
        )
    ]
    if null is None or not null.converged[0]:
        return _reduced(fit, signal, signals, tested, np.zeros(fit.model.size))
    step = np.zeros(fit.model.size)
    weights = slice(fit.model.latent[-1].stop)
    step[weights] = (null.x[0] - fit.x)[weights]
    narrow = _reduced(fit, signal, signals, tested, step)
    allowed = max(_MADE_UP, _MADE_UP_SHARE * (fit.value - null.value[0]))
    if (widened := _widened(tested, _underpaid(fit, tested, step), allowed)) is None:
        return narrow
    wide = _reduced(fit, signal, signals, widened, step)
    return [replace(each, wider=other) for each, other in zip(narrow, wide, strict=True)]


def _reduced(
    fit: Fitted,
    signal: Component,
    signals: Sequence[tuple[Floats, list[SignalVariation]]],
    tested: list[Flags],
    step: Floats,
) -> list[Variations]:
    """Each channel's variations on its ``tested`` bins, with all other bins as one Gaussian.

    ``step`` takes the background's weights from the fit to the fit without a signal.
    """
    model = fit.model
    low, high = model.bounds[:, 0]
    free = ~model.flags(signal.parameters) & (low < fit.x) & (fit.x < high)
    slopes = [_slopes(fit, number)[:, free] for number in range(len(tested))]
    root, offset = _measured_elsewhere(fit, free, tested, step)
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


def _measured_elsewhere(
    fit: Fitted, free: Flags, tested: list[Flags], step: Floats
) -> tuple[Floats, Floats]:
    """R and d, such that the other bins measure the free parameters as N(fitted + R d, R Rᵀ)."""
    model, block = fit.model, np.ix_(free, free)
    part = model.using([c.used & kept for c, kept in zip(model.channels, tested, strict=True)])
    outside, _ = other_bins(part, fit.x, np.linalg.inv(fit.root).T.astype(float), fit.gradient)
    whole = inverse_root(fit.covariance[block])
    precision = _stretched(
        outside.precision, step, np.concatenate(_underpaid(fit, tested, step)).sum()
    )
    root = inverse_root(precision[block] + _LOOSE * whole @ whole.T)
    return root, outside.pull[free] @ root


def _underpaid(fit: Fitted, tested: list[Flags], step: Floats) -> list[Floats]:
    """What each other bin pays for a step of the weights, beyond a Gaussian's price."""
    found = []
    for number, channel in enumerate(fit.model.channels):
        is_poisson = channel.used & ~tested[number] & (not channel.counts.gaussian)
        rise = is_poisson * (channel.features @ step[fit.model.latent[number]])
        beyond = bounded_exp(rise) - 1 - rise - rise**2 / 2
        found.append(fit.linearised[number].by_process ** 2 * beyond)
    return found


def _stretched(precision: Floats, step: Floats, underpaid: float) -> Floats:
    """P + 2 u (P d)(P d)ᵀ / (dᵀ P d)², which charges u more for the step d than P does."""
    pressed = precision @ step
    # A step that costs next to nothing is Gaussian, and its u is only rounding.
    if not (price := step @ pressed) > NEGLIGIBLE_MODE**2:
        return precision
    stretch = np.clip(1 + 2 * underpaid / price, 1 / _MOST_STRETCH, _MOST_STRETCH)
    return precision + (stretch - 1) * np.outer(pressed, pressed) / price


def _widened(tested: list[Flags], underpaid: list[Floats], allowed: float) -> list[Flags] | None:
    """The tested bins, and those in which the Gaussian errs most. None if none are needed.

    Bins are added until the others' error in the log-likelihood is at most ``allowed``.
    """
    errors = abs(np.concatenate(underpaid))
    order = np.argsort(errors)
    if not len(added := order[np.cumsum(errors[order]) > allowed][-_MOST_ADDED:]):
        return None
    flags = np.concatenate(tested)
    flags[added] = True
    return np.split(flags, np.cumsum([len(each) for each in tested])[:-1])
