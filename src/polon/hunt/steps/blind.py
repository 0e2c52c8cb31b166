"""The background from the sidebands alone, and a signal's Asimov data on it."""

from collections.abc import Sequence
from typing import Any

from polon._errors import InputError
from polon.hunt.background.method import Method
from polon.hunt.background.prominent import prominent_peaks
from polon.hunt.background.search import Search
from polon.hunt.background.solution import Solution
from polon.hunt.diagnostics.background import check_background, check_search
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.signal import check_other_peaks
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.starts import require_visible
from polon.hunt.inputs.data import Data
from polon.hunt.model import building
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import as_slot
from polon.hunt.results import Interval
from polon.hunt.steps.hypothesis import Hypothesis
from polon.hunt.steps.two_stage import like_signal

# With no window, other peaks are taken to be about a thirtieth of the range wide.
_WINDOWS_PER_RANGE = 5


def fixed_signal(
    data: Data, window: Interval, shares: Any, *, mass: Any, width: Any, shape: Any
) -> Component:
    """A signal of which only the yield is unknown."""
    if mass is None or not isinstance(mass := as_slot(mass, "mass"), float):
        raise InputError("The signal's mass must be known here; give it as a number.")
    signal = building.signal(
        data.spectra, window, mass=mass, width=width, shape=shape, shares=shares
    )
    return building.with_fixed_shape(signal)


def sideband_solution(
    data: Data,
    method: Method,
    window: Interval | None,
    signal: Component | None,
    known: Sequence[Component],
    found: Diagnostics,
) -> Solution:
    """Stage one, with a search that sees the sidebands only."""
    low, high = data.span
    scale = window or (low, low + (high - low) / _WINDOWS_PER_RANGE)
    stand_in = signal or building.signal(
        data.spectra, data.span, mass=None, width=None, shape=None, shares=None
    )
    like, widths = like_signal(data, stand_in, scale)
    used = data.sidebands(window) if window else data.unmasked
    channels, searches = method.channels(data, used), bool(signal) or method.is_automatic
    whole = method.start(
        channels,
        [*known, *(prominent_peaks(channels, like, widths, known) if searches else ())],
        widths if window or method.is_automatic else [0 * w for w in widths],
        window,
    )
    if searches:
        search = Search.like(whole, [like], list(data.spectra.values()), method)
        whole = search.run(whole)
        check_search(found, search, whole, window or data.span)
    solution = whole.cautious()
    check_background(found, data, solution)
    check_other_peaks(found, solution.fit, None)
    return solution


def expecting(data: Data, solution: Solution, signal: Component, n_signal: float) -> Hypothesis:
    """The fit of counts that equal the sidebands' prediction plus this signal."""
    model = solution.model.using(data.unmasked).with_components(
        [*solution.model.components, signal]
    )
    x = solution.fit.start_for(model, {signal.yields[0]: n_signal})
    require_visible(model, signal, x)
    return Hypothesis(Fitted(model.asimov(x), x, 0.0), signal)
