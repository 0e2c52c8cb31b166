"""Backgrounds to test the fit on: standard functions fitted to the sidebands, or the user's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.functions.f_test import FTest, Trial, tried
from polon.hunt.functions.families import Library, spline
from polon.hunt.infer import goodness
from polon.hunt.infer.fitted import Fitted
from polon.hunt.inputs.data import Data
from polon.hunt.model.categories import by_category
from polon.hunt.model.components import Component
from polon.hunt.results import GoodnessOfFit, Interval
from polon.hunt.validation.smoothing import smoothed

# A function that the sidebands reject at this p would test a background that the data do not have.
LEAST_TRUTH_P = 1e-3
# A family that does not suit a spectrum climbs to a high order, and then passes the goodness of fit
# by swinging around the counts, most widely in the window. So a truth may be no further behind the
# best, in Schwarz's criterion, than this many idle parameters would put it.
_IDLE_PARAMETERS = 2
# Each has about 1.4 times the pieces of the one before, so that few fits cover the range.
_SPLINE_PIECES = (3, 4, 6, 8, 12, 16)


@dataclass(frozen=True)
class Truth:
    """The smooth background's events in each spectrum, and how well they describe the sidebands.

    ``noise`` is a template's statistical error over the data's, if it had to be smoothed.
    """

    name: str
    events: list[Floats]
    sideband_p: float | None
    noise: float | None = None


def _schwarz(trial: Trial) -> float:
    """−2 log L + parameters × log(bins), after Schwarz, Ann. Statist. 6 (1978) 461."""
    bins = trial.fit.model.channels[0].used.sum()
    return float(len(trial.function.parameters) * np.log(bins) - 2 * trial.fit.value)


def _describes(trial: Trial) -> bool:
    return trial.goodness.p is None or trial.goodness.p >= LEAST_TRUTH_P


def _plausible(library: Library, fit: Fitted, number: int, *, shaped: bool) -> dict[str, Trial]:
    """By family, the F-test's choices that one category's sidebands allow, or else the best."""
    chosen = {
        each.name: FTest.of(each, fit, number, shaped=shaped).chosen for each in library.standard()
    }
    found = {name: each for name, each in chosen.items() if each.fit.converged}
    channel = fit.model.channels[number]
    if not any(each.fits_well for each in found.values()) and not channel.counts.gaussian:
        sizes = (each for each in _SPLINE_PIECES if each + 3 <= channel.used.sum() // 2)
        splines = (tried(partial(spline, each), fit, number, shaped=shaped) for each in sizes)
        if converged := [each for each in splines if each.fit.converged]:
            found["spline"] = min(converged, key=_schwarz)
    ranked = sorted((found or chosen).items(), key=lambda item: _schwarz(item[1]))
    furthest = _schwarz(ranked[0][1]) + _IDLE_PARAMETERS * np.log(channel.used.sum())
    near = [item for item in ranked if _schwarz(item[1]) <= furthest]
    return dict([item for item in near if _describes(item[1])] or ranked[:1])


def standard_truths(library: Library, fit: Fitted, *, shaped: bool) -> list[Truth]:
    """One for each family, with the best first.

    The structure of the ``fit`` is a factor on each, and so is its background shape if ``shaped``.
    A category that does not allow a family has its own best function in that truth.
    """
    by_category = [
        _plausible(library, fit, number, shaped=shaped) for number in range(len(fit.model.channels))
    ]
    families = dict.fromkeys(family for each in by_category for family in each)
    rows = [[own.get(name, next(iter(own.values()))) for own in by_category] for name in families]
    truths = list[Truth]()
    for row in sorted(rows, key=lambda row: sum(map(_schwarz, row))):
        events = [each.fit.background(0) * each.fit.model.channels[0].counts.scale for each in row]
        # Families share members: a sum of one exponential is the exponential of a straight line.
        if not any(all(map(partial(np.allclose, rtol=1e-4), events, t.events)) for t in truths):
            names = [each.function.name for each in row]
            name = names[0] if len(set(names)) == 1 else "+".join(names)
            truths.append(Truth(name, events, goodness.combined([t.goodness for t in row]).p))
    return truths


def given_truths(
    given: Any, data: Data, fit: Fitted, signal: Component, window: Interval
) -> list[Truth]:
    """The user's templates, smoothed if they are noisy, and scaled to the data's sidebands."""
    several, truths = len(data.spectra) > 1, []
    is_mapping = isinstance(given, Mapping) and given
    is_named = is_mapping and not (several and given.keys() == data.spectra.keys())
    for name, truth in (given if is_named else {"template": given}).items():
        if several and not isinstance(truth, Mapping):
            raise InputError(
                f"Give each truth as a mapping with a template for each of {list(data.spectra)}."
            )
        templates = by_category(truth, "truth", data.spectra) if several else [truth]
        shapes, noises = zip(
            *(smoothed(each, fit, number, signal, window) for number, each in enumerate(templates)),
            strict=True,
        )
        events, judged = zip(*(_scaled(fit, *each) for each in enumerate(shapes)), strict=True)
        noise = max(filter(None, noises), default=None)
        truths.append(Truth(str(name), list(events), goodness.combined(list(judged)).p, noise))
    return truths


def _scaled(fit: Fitted, number: int, shape: Floats) -> tuple[Floats, GoodnessOfFit]:
    """With as many events in the sidebands as the data have beside their peaks."""
    channel, peaks = fit.model.channels[number], fit.curves[number][1]
    counts, used = channel.counts, channel.used
    seen = max(float((counts.values - peaks)[used] @ counts.scale[used]), 1e-30)
    events = shape * seen / shape[used].sum()
    total = (events / counts.scale + peaks)[used]
    if counts.gaussian:
        deviance = float(np.square(counts.values[used] - total).sum())
        return events, goodness.from_deviance(deviance, used.sum() - 1)
    return events, goodness.goodness_of_fit(counts.values[used], np.maximum(total, 1e-30), 1)


def with_peaks(truth: Truth, fit: Fitted, peaks: Sequence[Component]) -> list[Floats]:
    """The truth's events with these peaks of a fit on top."""
    totals = [each.copy() for each in truth.events]
    for term in (term for each in peaks for term in each.terms):
        totals[term.channel] += term.events(fit.model.channels[term.channel].edges, fit.values)[0]
    pairs = zip(totals, fit.model.channels, strict=True)
    return [total if each.counts.gaussian else np.maximum(total, 0.0) for total, each in pairs]
