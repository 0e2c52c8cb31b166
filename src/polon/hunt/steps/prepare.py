"""From the data and the declared components to a first model, and the search from there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._progress import progress_bar
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component
from polon.hunt.model.grid import even_grid, width_at, widths_by_bin
from polon.hunt.model.parameters import Parameter, parameters_in
from polon.hunt.results import Interval
from polon.hunt.search.findings import Findings, search
from polon.hunt.search.peaks import FREE_WIDTH, STATED_WIDTH, with_resolution
from polon.hunt.search.space import PER_WIDTH, Space
from polon.hunt.search.summits import prominent_peaks, summits
from polon.hunt.shapes import Gaussian

# The search stops here, to bound its time and memory.
MOST_PEAKS = 300
# A window is usually chosen to hold three widths on each side of the signal.
_WIDTHS_PER_WINDOW = 6.0
# So many summits make a spectrum of lines.
_MANY_LINES = 7
# Among lines, what looks like a rough background is mostly weak lines and tails. So
# the background's shortest length scale is longer there by this factor.
_STIFFER_AMONG_LINES = 2.0


def searched(
    data: Data,
    method: Method,
    signals: Sequence[Component],
    known: Sequence[Component],
    used: Sequence[Flags],
    **choices: Any,
) -> Findings:
    """The best model of the ``used`` bins, with no signal in it but what the search finds.

    So it is the same for every mass that is then tested. The arguments are those of ``prepared``.
    """
    first = prepared(data, method, signals, known, used, **choices)
    if not first.space.most_peaks and not first.space.has_structure:
        return first
    with progress_bar(None, "Searching for peaks", show=method.progress, unit="fit") as bar:
        return search(first.space, first.best, bar.update)


def prepared(
    data: Data,
    method: Method,
    signals: Sequence[Component],
    known: Sequence[Component],
    used: Sequence[Flags],
    *,
    window: Interval | None = None,
    has_window: bool = True,
    masses: Floats | None = None,
    most_peaks: int = MOST_PEAKS,
    dips_are_signal: bool = False,
) -> Findings:
    """The first model of the ``used`` bins, with the peaks and cuts that need no fit to be seen.

    The signals only say what peaks look like: near the ``window`` or the ``masses``, if their
    settings do not hold everywhere.
    """
    spectra, channels = list(data.spectra.values()), method.channels(data, used)
    likes = [_like(data, channels, each, window, masses) for each in signals]
    widths = [widths_by_bin(each, spectra) for each in likes]
    grids = [even_grid(spectra, each, PER_WIDTH) for each in widths]
    narrowest = int(np.argmax([len(each) for each in grids]))
    peaks = prominent_peaks(channels, likes[narrowest], widths[narrowest], known)[:most_peaks]
    # A chosen kernel's length is bounded by the signal's width, if there is any signal to speak of.
    width = widths[narrowest] if has_window or method.is_automatic else [0 * w for w in widths[0]]
    if has_lines := len(peaks) >= _MANY_LINES:
        width = [_STIFFER_AMONG_LINES * each for each in width]
    start = method.start(channels, [*known, *peaks], width, window if has_window else None)
    for signal, grid in zip(signals, list(grids), strict=True):
        if signal.terms[0].shape.signed and _holds_everywhere(data, signal):
            likes.append(with_resolution(_with_shares(signal), STATED_WIDTH))
            grids.append(grid)
    declared = () if method.finds_structure else tuple(start.model.transitions)
    has_structure = method.finds_structure and not any(each.gaussian for each in data.counts)
    space = Space(
        channels, likes, grids, most_peaks, has_structure, dips_are_signal, declared, has_lines
    )
    return Findings(space, start)


def _like(
    data: Data,
    channels: Sequence[Channel],
    signal: Component,
    window: Interval | None,
    masses: Floats | None,
) -> Component:
    """What a found peak looks like: the signal, if its shape is known all along the axis.

    Otherwise it is a Gaussian, as wide as the signal is near its own masses, or as it may be.
    """
    signal, first = _with_shares(signal), signal.terms[0]
    must_hold = window is None and masses is None
    if not first.shape.signed and _holds_everywhere(data, signal, must_hold=must_hold):
        return with_resolution(signal, STATED_WIDTH)
    window = window or data.span
    if is_free := isinstance(first.settings["width"], Parameter):
        width = _likely_width(channels, first.settings["width"], window)
    else:
        at = np.mean(window, keepdims=True) if masses is None else masses
        width = float(np.median(width_at(first, at)))
    plain = signal.changed(shape=Gaussian(), settings={"width": width})
    if any(callable(term.share) for term in signal.terms):
        plain = plain.changed(share=1 / len(signal.terms))
    return with_resolution(plain, FREE_WIDTH if is_free else STATED_WIDTH)


def _with_shares(signal: Component) -> Component:
    """The signal, with equal shares in the categories if each has a yield of its own."""
    return signal if len(signal.yields) == 1 else signal.changed(share=1 / len(signal.terms))


def _holds_everywhere(data: Data, signal: Component, *, must_hold: bool = False) -> bool:
    """Whether its shape is fixed, and the user's functions of the mass hold on the whole axis."""
    if parameters_in(*(slot for term in signal.terms for slot in term.settings.values())):
        return False
    try:
        for term, spectrum in zip(signal.terms, data.spectra.values(), strict=True):
            for mass in spectrum.centres[[0, -1]]:
                replace(term, effects=()).at(mass)
        widths_by_bin(signal, list(data.spectra.values()))
    except (ValueError, LookupError):
        if must_hold:
            raise
        return False
    return True


def _likely_width(channels: Sequence[Channel], free: Parameter, window: Interval) -> float:
    """A guess at a free width: that of a summit in the window, or else a share of the window."""
    if free.prior:
        return free.prior.mean
    width = (window[1] - window[0]) / _WIDTHS_PER_WINDOW
    for cell in width / np.array([1.0, 4.0, 16.0]):
        seen = (each for c in channels for each in summits(c, np.full(len(c.used), cell)))
        if inside := [each for each in seen if window[0] < each.mass < window[1]]:
            width = max(inside, key=lambda each: each.height).width
    return float(np.clip(width, free.low, free.high))
