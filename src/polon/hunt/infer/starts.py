"""The best of a signal's maxima, where its free mass and width give it several."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.maximise import maximise
from polon.hunt.infer.profile import deepest_deficit
from polon.hunt.infer.scores import ScoreTest, Templates, strongest, templates_of
from polon.hunt.model.components import Component
from polon.hunt.model.likelihood import Model
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import Interval

# Narrower than this share of the window, a peak has more places to fluctuate in, and pays.
_FREE_PLACES = 50
_LEAST_VISIBLE = 0.01


def with_signals(
    alone: Fitted,
    signals: Sequence[Component],
    windows: Sequence[Interval],
    earlier: Mapping[Parameter, float] | None = None,
) -> Fitted:
    """Add the signals to a background, at the best of their maxima.

    ``earlier`` values give one start. The windows are searched for others.
    """
    fit = alone
    for signal, window in zip(signals, windows, strict=True):
        model = fit.model.with_components([*fit.model.components, signal])
        starts = []
        if earlier and signal.yields[0] in earlier:
            starts = [
                fit.start_for(model, {p: earlier[p] for p in signal.parameters if p in earlier})
            ]
        starts += _promising(fit, model, signal, window)
        model = _with_floors(fit, model, signal, starts[0])
        best = maximise(model, np.array(starts))
        values = model.values(best.x)
        n_signal, merit = np.ravel(signal.n_events(values)), np.nan_to_num(best.value, nan=-np.inf)
        if len(signal.terms[0].shape_parameters) > 1:
            places = (window[1] - window[0]) / np.ravel(signal.width(values))
            merit = merit - np.log(np.maximum(places / _FREE_PLACES, 1.0))
        # An excess is what is looked for. A deficit must be the stronger by odds of 20.
        top = int((merit - 3.0 * (n_signal < 0)).argmax())
        fit = Fitted(model, best.x[top], float(best.value[top]), bool(best.converged[top]))
    return fit


def unit_templates(model: Model, signal: Component, x: Floats) -> Templates:
    return templates_of(model.channels, signal.terms, model.values(x))


def _promising(fit: Fitted, model: Model, signal: Component, window: Interval) -> list[Floats]:
    """The strongest places of the window, at a ladder of widths."""
    first, start = signal.terms[0], fit.start_for(model)
    widths = [
        each
        for t in signal.terms
        if isinstance(each := t.settings["width"], Parameter) and not each.prior
    ]
    channel, points = model.channels[first.channel], []
    finest = max(channel.widths[channel.bin_at(window[0])] / 2, (window[1] - window[0]) / 100)
    for share in np.linspace(0.0, 1.0, 5) if widths else [0.0]:
        x = start.copy()
        for each in widths:
            least = np.clip(
                finest, each.low, each.high / 1.5 if each.high > 1.5 * each.low else each.high
            )
            x[model.index[each]] = max(least * (0.8 * each.high / least) ** share, each.low)
        masses: Iterable[float | None] = [None]
        if isinstance(mass := first.mass, Parameter) and (
            not mass.prior or mass.prior.sigma > finest
        ):
            step = max(float(np.ravel(signal.width(model.values(x)))[0]), finest) / 1.5
            masses = np.linspace(mass.low, mass.high, int((mass.high - mass.low) / step) + 3)[1:-1]
        for value in masses:
            points.append(x.copy())
            if isinstance(mass, Parameter) and value is not None:
                points[-1][model.index[mass]] = value
    x = np.array(points)
    templates = unit_templates(model, signal, x)
    if len(x) == 1:
        require_visible(model, signal, x)
    test = ScoreTest(fit, templates)
    away = x - model.constraint.centre
    z = test.z
    gain = z**2 / 2 - 0.5 * np.vecdot(away @ model.constraint.precision, away)
    gain -= gain.min() - 1e-9
    values = model.values(x)
    places, reach = (
        np.broadcast_to(np.ravel(each(values)), len(x)) for each in (signal.mass, signal.width)
    )
    rows = [
        *strongest(gain * (z > 0), places, reach, 0.6 * gain[z > 0].max(initial=0))[:3],
        int(gain.argmax()),
    ]
    for each in signal.yields:
        x[:, model.index[each]] = np.maximum(
            test.standard * test.error, deepest_deficit(fit, templates) / 2
        )
    return list(x[list(dict.fromkeys(rows))])


def _with_floors(fit: Fitted, model: Model, signal: Component, x: Floats) -> Model:
    """No yield may take away more than the background under the signal at its widest."""
    x = x.copy()
    for term in signal.terms:
        if isinstance(width := term.settings["width"], Parameter) and np.isfinite(width.high):
            x[model.index[width]] = width.high
    floors = dict(model.floors)
    for each in signal.yields:
        own = replace(signal, terms=tuple(term for term in signal.terms if term.n_events is each))
        floors[each] = float(deepest_deficit(fit, unit_templates(model, own, x))[0])
    return replace(model, floors=floors)


def require_visible(model: Model, signal: Component, x: Floats) -> None:
    channels, values = model.channels, model.values(x)
    seen = (
        abs(t.fractions(channels[t.channel].edges, values))[0] @ channels[t.channel].used
        for t in signal.terms
    )
    if not max(seen) > _LEAST_VISIBLE:
        raise InputError(
            "Almost none of the signal lies in the fitted bins, so they have no sensitivity to "
            "it. Check its mass and width against the axis's unit, and the masks."
        )
