"""Functions fitted to one spectrum's sidebands, and the F-test that picks a family's order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.background.solution import flat_offset
from polon.hunt.functions.families import Ladder, Recipe
from polon.hunt.infer import goodness
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.maximise import maximise
from polon.hunt.model.function import Function
from polon.hunt.model.likelihood import Model
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import GoodnessOfFit
from polon.hunt.search.findings import Findings
from polon.hunt.search.peaks import found_in
from polon.hunt.steps.identity import without

# CMS's thresholds: on the F-test for a family's order, and on both tests for the envelope.
_RAISES_ORDER, _JOINS_ENVELOPE, LEAST_GOODNESS = 0.05, 0.10, 0.01
# In a curved valley the solver's damping can stop a fit early, so it is started again until it
# gains less than this in log-likelihood.
_SETTLED, _MOST_RESTARTS = 1e-3, 8


def without_fluctuations(findings: Findings, fit: Fitted) -> Fitted:
    """Found peaks that are not significant only protect the process. A function gets none."""
    return without(fit, [p for p in found_in(fit) if not findings.is_significant(fit, p)])


def best_of(model: Model, starts: Floats, held: Sequence[Parameter] = ()) -> Fitted:
    """The highest maximum that is reached from any of these starts."""
    found = maximise(model, starts, model.flags(held))
    top = int(np.nan_to_num(found.value, nan=-np.inf).argmax())
    fit = Fitted(model, found.x[top], float(found.value[top]), bool(found.converged[top]))
    for _ in range(_MOST_RESTARTS):
        before, fit = fit.value, fit.refitted(held)
        if not fit.value - before > _SETTLED * np.sqrt(max(-fit.value / 100, 1.0)):
            return replace(fit, converged=fit.converged and bool(np.isfinite(fit.value)))
    return replace(fit, converged=False)


def starts_of(
    function: Function, fit: Fitted, number: int, peaks: Floats, log_factor: Floats
) -> Floats:
    """Where to start a function that is to replace the smooth part of a fit's channel.

    The counts are to be the function × exp(``log_factor``) + ``peaks``.
    """
    channel, factor = fit.model.channels[number], np.exp(log_factor)
    seen = channel.counts.values - peaks
    if channel.counts.gaussian:
        return function.starts(seen, channel.used.astype(float))
    # A bin with few events has a noisy logarithm, or none, so the fit's background stands in.
    background = fit.background(number)
    seen = np.where((background > 10) & (seen > background / 2), seen, background)
    return function.starts(seen / factor, channel.used * factor**2 / (fit.total(number) + 1e-3))


def structure_of(fit: Fitted, number: int) -> Floats:
    """The logarithm of the factor that a channel's thresholds, end points and steps give."""
    channel = fit.model.channels[number]
    factors = (each.log_factor(channel.edges, fit.values)[0] for each in channel.structure)
    return sum(factors, np.zeros(len(channel.used)))


@dataclass(frozen=True, eq=False)
class Trial:
    """A function's ``fit`` to the sidebands. ``p`` is the F-test's, against the order below."""

    function: Function
    fit: Fitted
    p: float | None = None

    @cached_property
    def goodness(self) -> GoodnessOfFit:
        return goodness.goodness_in(self.fit, 0)

    @property
    def fits_well(self) -> bool:
        return self.fit.converged and (self.goodness.p is None or self.goodness.p > LEAST_GOODNESS)


def tried(recipe: Recipe, fit: Fitted, number: int, *, shaped: bool) -> Trial:
    """A function on a channel's used bins, with the structure and the peaks held as fitted.

    If ``shaped``, it multiplies the channel's background shape, as the process does.
    """
    old, peaks = fit.model.channels[number], fit.curves[number][1]
    function, log_factor = recipe(old), structure_of(fit, number)
    if shaped:
        log_factor = log_factor + old.offset - flat_offset(old)
    channel = replace(
        old,
        counts=replace(old.counts, shift=peaks),
        offset=log_factor,
        features=old.features[:, :0],
        structure=(),
        function=function,
    )
    starts = starts_of(function, fit, number, peaks, log_factor)
    return Trial(function, best_of(Model((channel,)), starts))


@dataclass(frozen=True)
class FTest:
    """The ``trials`` of a ladder in one spectrum, from its lowest order up."""

    ladder: Ladder
    trials: list[Trial]

    @classmethod
    def of(cls, ladder: Ladder, fit: Fitted, number: int, *, shaped: bool = False) -> "FTest":
        """Raise the order until it stops helping.

        As in CMS's procedure, the "F-test" is a likelihood-ratio test: 2 Δ log L between two
        orders follows χ², with as many degrees of freedom as parameters were added.
        """
        channel, trials = fit.model.channels[number], list[Trial]()
        for recipe in ladder.recipes:
            trial = tried(recipe, fit, number, shaped=shaped)
            size = len(trial.function.parameters)
            if size >= channel.used.sum():
                if trials:
                    break
                raise InputError(
                    f"The function {trial.function.name} has {size} parameters, too many for "
                    f"{channel.used.sum()} sideband bins. Choose a lower order, or finer bins."
                )
            if trials:
                gain = np.nan_to_num(2 * (trial.fit.value - trials[-1].fit.value))
                added = size - len(trials[-1].function.parameters)
                trial = replace(trial, p=float(chdtrc(added, max(gain, 0.0))))
            trials.append(trial)
            if trial.p is not None and trial.p >= _JOINS_ENVELOPE:
                break
        return cls(ladder, trials)

    def _reached(self, threshold: float) -> list[Trial]:
        stops = (i for i, each in enumerate(self.trials) if (each.p or 0.0) >= threshold)
        return self.trials[: next(stops, len(self.trials))]

    @property
    def chosen(self) -> Trial:
        return self._reached(_RAISES_ORDER)[-1]

    @property
    def in_envelope(self) -> list[Trial]:
        """The chosen order, and those that pass a looser test and describe the sidebands."""
        reached = self._reached(_JOINS_ENVELOPE)
        return [each for each in reached if each is self.chosen or each.fits_well]
