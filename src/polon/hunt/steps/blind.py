"""The background from the sidebands alone, and a signal's Asimov data on it."""

from collections.abc import Sequence
from typing import Any

from polon._errors import InputError
from polon.hunt.background.solution import Solution
from polon.hunt.diagnostics.background import check_background, check_search
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.signal import check_other_peaks
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.starts import require_visible
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model import building
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import as_slot
from polon.hunt.results import Interval
from polon.hunt.search.findings import Findings
from polon.hunt.steps.prepare import MOST_PEAKS, searched
from polon.hunt.steps.smooth import for_testing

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
    diagnostics: Diagnostics,
) -> tuple[Findings, Solution]:
    """A search that sees the sidebands only, and stage one."""
    low, high = data.span
    finds_peaks = method.finds_peaks and (bool(signal) or method.is_automatic)
    stand_in = signal or building.signal(
        data.spectra, data.span, mass=None, width=None, shape=None, shares=None
    )
    findings = searched(
        data,
        method,
        [stand_in],
        known,
        method.checked_sidebands(data.sidebands(window) if window else data.unmasked),
        window=window or (low, low + (high - low) / _WINDOWS_PER_RANGE),
        has_window=bool(window),
        most_peaks=MOST_PEAKS * finds_peaks,
    )
    solution = for_testing(findings.best)
    check_search(diagnostics, findings, window or data.span)
    check_background(diagnostics, data, solution)
    check_other_peaks(diagnostics, findings, solution.fit)
    return findings, solution


def expecting(data: Data, solution: Solution, signal: Component, n_signal: float) -> Fitted:
    """The fit of counts that equal the sidebands' prediction plus this signal."""
    model = solution.model.using(data.unmasked).with_components(
        [*solution.model.components, signal]
    )
    x = solution.fit.start_for(model, {signal.yields[0]: n_signal})
    require_visible(model, signal, x)
    return Fitted(model.asimov(x), x, 0.0)
