"""PoLoN-SB's two stages: the smoothness from the sidebands, then the signal on all bins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from polon._arrays import Floats
from polon.hunt.background.method import Method
from polon.hunt.background.peaks import UNRESOLVED, found_in, resolution
from polon.hunt.background.prominent import prominent_peaks
from polon.hunt.background.search import Search
from polon.hunt.background.solution import Solution
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.starts import with_signals
from polon.hunt.inputs.data import Data
from polon.hunt.model.components import Component
from polon.hunt.model.grid import width_at, widths_by_bin
from polon.hunt.model.likelihood import Model
from polon.hunt.model.parameters import Parameter, parameters_in
from polon.hunt.results import Interval
from polon.hunt.shapes import Gaussian

# A signal that adds less than this to the sidebands' χ² cannot change stage one.
NO_LEAK = 1.0
_WIDTHS_PER_WINDOW = 6.0


@dataclass(frozen=True)
class TwoStages:
    """``sidebands`` is stage one, ``evident`` the same at the most evident smoothness.

    ``whole`` is what the ``search`` made of all bins, and ``fit`` is stage two.
    """

    sidebands: Solution
    evident: Solution
    fit: Fitted
    search: Search | None
    whole: Solution | None


def two_stages(
    data: Data,
    method: Method,
    signals: Sequence[Component],
    windows: Sequence[Interval],
    known: Sequence[Component],
    whole: Solution | None = None,
) -> TwoStages:
    """A scan can pass what its own search found, as ``whole``."""
    sidebands, search, evident = data.sidebands(*windows), None, None
    if whole is None:
        evident, search, whole = _searched(data, method, signals, windows, known)
    is_unchanged = evident is not None
    if evident is None:
        evident = _on_sidebands(cast(Solution, whole), sidebands, windows)
    stage_one = evident.cautious()
    model = _frozen(stage_one.fit) if method.frozen else stage_one.model
    others = [each for each in model.components if each.role != "signal"]
    alone = stage_one.fit.carried_to(model.using(data.unmasked).with_components(others))
    earlier = whole.fit if whole else alone
    fit = _with_signals_in_place(alone, earlier, signals, windows, searches=not is_unchanged)
    return TwoStages(stage_one, evident, fit, search, whole)


def _searched(
    data: Data,
    method: Method,
    signals: Sequence[Component],
    windows: Sequence[Interval],
    known: Sequence[Component],
) -> tuple[Solution | None, Search | None, Solution | None]:
    """The first fit of the sidebands, the search of all bins, and what that found.

    The first is None if it no longer holds, because the search has changed the model or the
    signal reaches into the sidebands.
    """
    sidebands = data.sidebands(*windows)
    signal, window = min(zip(signals, windows, strict=True), key=lambda pair: np.ptp(pair[1]))
    like, widths = like_signal(data, signal, window)
    channels = method.channels(data, data.unmasked)
    peaks = prominent_peaks(channels, like, widths, known) if method.searches else []
    # Their tails would spoil the sidebands, so prominent peaks are fitted on all bins.
    channels = channels if peaks else method.channels(data, sidebands)
    background = method.start(channels, [*known, *peaks], widths, window)
    if not method.searches:
        return background, None, None
    alone = background.fit.carried_to(background.model.using(data.unmasked))
    first = background.at(_with_signals_in_place(alone, alone, signals, windows))
    leaks = bool(peaks) or leak(first.fit, signals, sidebands) > NO_LEAK
    start = first.settled(explore=leaks)
    like, _ = like_signal(data, signal, window, start.fit)
    search = Search.like(start, [like], list(data.spectra.values()), method)
    whole = search.run(start)
    return (background, search, first) if whole is start and not leaks else (None, search, whole)


def _with_signals_in_place(
    alone: Fitted,
    earlier: Fitted,
    signals: Sequence[Component],
    windows: Sequence[Interval],
    *,
    searches: bool = True,
) -> Fitted:
    """Add the signals as ``earlier`` has them, or in place of the found peaks that they are."""
    starts = {each: earlier[each] for each in earlier.model.index}
    left = found_in(earlier)
    for signal in signals:
        if same := _found_as(earlier, signal, left):
            left = [each for each in left if each not in same]
            starts |= _values_from(earlier, signal, same)
    kept = [c for c in alone.model.components if c.role != "found" or c in left]
    if len(kept) < len(alone.model.components):
        alone = alone.carried_to(alone.model.with_components(kept))
    return with_signals(alone, signals, windows, starts, searches_windows=searches)


def _found_as(fit: Fitted, signal: Component, peaks: list[Component]) -> list[Component]:
    """The strongest peak that the signal can be, and those that cannot be told from it."""
    slot = signal.terms[0].mass
    low, high = (slot.low, slot.high) if isinstance(slot, Parameter) else (cast(float, slot),) * 2
    if isinstance(slot, Parameter) and slot.prior:
        low, high = (slot.prior.mean + side * 3 * slot.prior.sigma for side in (-1, 1))

    def is_allowed(peak: Component) -> bool:
        spare = max(UNRESOLVED * resolution(fit, peak) - (high - low) / 2, 0.0)
        return low - spare <= fit[peak.mass] <= high + spare

    rivals = [each for each in peaks if is_allowed(each)]
    rivals += [each for each in fit.model.components if each is signal]
    if not rivals:
        return []
    best = max(rivals, key=lambda each: fit[each.n_events] / fit.error(each.n_events, each.yields))
    return [p for p in peaks if abs(fit[p.mass] - fit[best.mass]) < UNRESOLVED * resolution(fit, p)]


def _values_from(fit: Fitted, signal: Component, peaks: list[Component]) -> dict[Parameter, float]:
    """The signal's parameters, if it were these peaks and what it already is."""
    parts = [*peaks, *(each for each in fit.model.components if each is signal)]
    main = max(parts, key=lambda each: abs(fit[each.n_events]))
    values = dict.fromkeys(signal.yields, 0.0)
    for term in signal.terms:
        events = (fit[t.size] for each in parts for t in each.terms if t.channel == term.channel)
        values[cast(Parameter, term.n_events)] += sum(events)
        for slot, value in ((term.mass, main.mass), (term.settings["width"], main.width)):
            if isinstance(slot, Parameter):
                values[slot] = float(np.clip(fit[value], slot.low, slot.high))
    return values


def like_signal(
    data: Data,
    signal: Component,
    window: Interval,
    fit: Fitted | None = None,
    *,
    near: Floats | None = None,
) -> tuple[Component, list[Floats]]:
    """What other peaks are taken to look like, and their width at each bin.

    That is the signal if its shape is known all along the axis. Otherwise it is a Gaussian, as
    wide as a clear signal or as the window suggests.
    """
    spectra, terms = list(data.spectra.values()), signal.terms
    shares = [term.share if len(signal.yields) == 1 else 1 / len(terms) for term in terms]
    signal = replace(
        signal, terms=tuple(replace(t, share=s) for t, s in zip(terms, shares, strict=True))
    )
    if not parameters_in(*(s for t in terms for s in t.settings.values())) and not any(
        t.shape.signed for t in terms
    ):
        try:
            for term, spectrum in zip(signal.terms, spectra, strict=True):
                for mass in spectrum.centres[[0, -1]]:
                    term.at(mass)
            return signal, widths_by_bin(signal, spectra)
        except (ValueError, LookupError):
            if near is None and window == data.span:
                raise
    width = (window[1] - window[0]) / _WIDTHS_PER_WINDOW
    # The user's functions may hold only near their own masses.
    if not isinstance(terms[0].settings["width"], Parameter):
        width = float(
            np.median(width_at(terms[0], np.mean(window, keepdims=True) if near is None else near))
        )
    elif fit and abs(fit[signal.n_events]) > 4 * fit.error(signal.n_events, signal.parameters):
        width = fit[signal.width]
    plain = signal.changed(shape=Gaussian(), settings={"width": width}, share=1 / len(terms))
    return plain, widths_by_bin(plain, spectra)


def leak(fit: Fitted, signals: Sequence[Component], sidebands: Sequence[np.ndarray]) -> float:
    """The χ² that the signals add to the sidebands."""
    total = 0.0
    for term in (term for each in signals for term in each.terms):
        channel = fit.model.channels[term.channel]
        rate = term.events(channel.edges, fit.values)[0] / channel.counts.scale
        total += np.square(rate * fit.linearised[term.channel].by_peaks)[
            sidebands[term.channel]
        ].sum()
    return float(total)


def _on_sidebands(
    whole: Solution, sidebands: Sequence[np.ndarray], windows: Sequence[Interval]
) -> Solution:
    """Stage one again, with what lies in the windows held as all bins have measured it."""
    fit, held = whole.fit, list[Parameter]()

    def is_inside(mass: float, margin: float) -> bool:
        return any(low - margin < mass < high + margin for low, high in windows)

    for each in fit.model.components:
        if each.role == "signal" or is_inside(fit[each.mass], 2 * fit[each.width]):
            held += each.parameters
    for edge in (edge for channel in fit.model.channels for edge in channel.structure):
        if is_inside(fit[edge.at], 2 * np.exp(fit[edge.log_smear])):
            held += edge.parameters
    start = fit.carried_to(fit.model.using(sidebands))
    return Solution(start, whole.priors, held).refitted().settled()


def _frozen(fit: Fitted) -> Model:
    model = fit.model
    for number, channel in enumerate(model.channels):
        model = model.with_channel(
            number, offset=fit.curves[number][0], features=channel.features[:, :0], structure=()
        )
    return model
