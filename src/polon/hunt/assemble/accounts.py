"""From a fit to the records that all results share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.likelihood import Poisson
from polon.hunt.assemble.budget import ErrorSources
from polon.hunt.background import structure
from polon.hunt.background.solution import Solution
from polon.hunt.infer import goodness
from polon.hunt.infer.fitted import Fitted, Quantity
from polon.hunt.inputs.data import Data
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import Parameter, parameters_in
from polon.hunt.results import (
    BackgroundModel,
    BinnedModel,
    Category,
    ErrorBudget,
    Estimate,
    FittedPeak,
    KernelCandidate,
    Limit,
    Prediction,
    Pull,
)
from polon.hunt.search.findings import Findings
from polon.hunt.search.peaks import found_in


def prediction(fit: Fitted, number: int) -> Prediction:
    """The background's events in all bins of a channel, with the variations that matter."""
    model, channel = fit.model, fit.model.channels[number]
    basis, root = [channel.features], [fit.root[model.latent[number]]]
    for transition in channel.structure:
        factor = partial(transition.log_factor, channel.edges)
        basis.append(fit.values.with_slopes(factor, transition.parameters)[1][0].T)
        root.append(fit.root[[model.index[each] for each in transition.parameters]])
    # The same covariance, with no more variations than the background has parameters.
    directions, spreads, _ = np.linalg.svd(np.vstack(root), full_matrices=False)
    variations = np.hstack(basis) @ (directions * spreads)
    events = channel.counts.scale * fit.background(number)
    slope = channel.counts.scale if channel.counts.gaussian else events
    return Prediction(events, variations * slope[:, None])


def events_of(fit: Fitted, component: Component, number: int) -> Floats:
    edges = fit.model.channels[number].edges
    terms = [term for term in component.terms if term.channel == number]
    return terms[0].events(edges, fit.values)[0] if terms else np.zeros(len(edges) - 1)


def names_of(fit: Fitted) -> dict[Component, str]:
    """Found peaks are named after their masses."""
    names = {each: each.name for each in fit.model.components if each.role != "found"}
    for each in sorted(found_in(fit), key=lambda each: fit[each.mass]):
        name = f"{'peak' if fit[each.n_events] >= 0 else 'dip'} at {fit[each.mass]:.5g}"
        while name in names.values():
            name += "′"
        names[each] = name
    return names


def _estimate(fit: Fitted, quantity: Quantity, parameters: list[Parameter]) -> Estimate:
    if parameters and (error := fit.error(quantity, parameters)):
        return Estimate(fit[quantity], error, None, None)
    return Estimate(fit[quantity], 0.0, 0.0, 0.0, True)


def _fitted_peak(fit: Fitted, peak: Component, name: str, significant: bool = True) -> FittedPeak:
    quantities = peak.n_events, peak.mass, peak.width
    n_events, mass, width = (_estimate(fit, each, peak.parameters) for each in quantities)
    return FittedPeak(name, n_events, mass, width, peak.tails, significant)


def known_peaks(fit: Fitted) -> dict[str, FittedPeak]:
    known = (each for each in fit.model.components if each.role == "known")
    return {each.name: _fitted_peak(fit, each, each.name) for each in known}


def found_peaks(findings: Findings, fit: Fitted) -> tuple[FittedPeak, ...]:
    names = names_of(fit)
    return tuple(
        _fitted_peak(fit, each, names[each], findings.is_significant(fit, each))
        for each in found_in(fit)
    )


def total_of(fit: Fitted, peaks: Sequence[Component]) -> Estimate:
    """The events of these peaks, with their tails."""
    parameters = parameters_in(*(p for each in peaks for p in each.parameters))
    return _estimate(fit, lambda at: sum(each.n_events(at) for each in peaks), parameters)


def binned_model(
    data: Data,
    fit: Fitted,
    number: int,
    sidebands: Flags,
    signals: Sequence[Component] = (),
    background: Prediction | None = None,
) -> BinnedModel:
    """A channel's curves, bin by bin. Peaks that are not ``signals`` go into ``other_peaks``."""
    counts, none = data.counts[number], np.zeros(len(sidebands))
    curves = {each: events_of(fit, each, number) for each in fit.model.components}
    return BinnedModel(
        spectrum=list(data.spectra.values())[number],
        sidebands=sidebands,
        masked=data.masked[number],
        blinded=data.blinded[number],
        background=background or prediction(fit, number),
        signal=sum((curves[each] for each in signals), none),
        other_peaks=sum((events for each, events in curves.items() if each not in signals), none),
        event_weight=np.ones_like(none) if counts.gaussian else counts.scale,
        components={
            name: np.where(abs(curves[each]) < 1e-9 * counts.scale, 0.0, curves[each])
            for each, name in names_of(fit).items()
        },
        gaussian_variances=counts.scale**2 if counts.gaussian else None,
    )


def background_model(solution: Solution, number: int) -> BackgroundModel:
    """A channel's kernel, evidence and goodness of fit, as stage one left them."""
    fit, prior, channels = solution.fit, solution.priors[number], solution.model.channels
    channel = channels[number]
    constant = -0.5 * float(np.log(2 * np.pi * channel.counts.scale[channel.used] ** 2).sum())
    if not channel.counts.gaussian:
        constant = Poisson(channel.counts.values[channel.used]).constant()
    evidence = constant + (fit.log_evidence if len(channels) == 1 else _own_evidence(fit, number))
    judged = goodness.goodness_in(fit, number)
    if prior is None:
        return BackgroundModel("pinned", {}, evidence, judged)
    rows = (KernelCandidate(prior.name, prior.hyperparameters, evidence, 1.0),)
    return BackgroundModel(
        prior.name,
        prior.hyperparameters,
        evidence,
        judged,
        rows,
        None,
        structure.described(fit, number),
    )


def _own_evidence(fit: Fitted, number: int) -> float:
    z, value = fit.model.latent[number], 0.0
    for placed in fit.model.segments:
        value += (
            placed.segment.expand(fit.values, expected=False)[0][0]
            if placed.channel == number
            else 0.0
        )
    return float(value - (fit.x[z] @ fit.x[z] + np.linalg.slogdet(fit.information[z, z])[1]) / 2)


def combined_model(models: Mapping[str, BackgroundModel]) -> BackgroundModel:
    if len(models) == 1:
        return next(iter(models.values()))
    spreads = [model.yield_spread for model in models.values() if model.yield_spread is not None]
    return BackgroundModel(
        kernel="; ".join(f"{name}: {model.kernel}" for name, model in models.items()),
        hyperparameters={
            f"{name}/{key}": value
            for name, model in models.items()
            for key, value in model.hyperparameters.items()
        },
        log_evidence=sum(model.log_evidence for model in models.values()),
        goodness_of_fit=goodness.combined([model.goodness_of_fit for model in models.values()]),
        yield_spread=float(np.linalg.norm(spreads)) if spreads else None,
        structure=tuple(each for model in models.values() for each in model.structure),
    )


def background_fields(
    data: Data, solution: Solution, sidebands: Sequence[Flags], signals: Sequence[Component] = ()
) -> dict[str, Any]:
    """A result's ``background``, ``bins`` and, if there are several, ``categories``."""
    categories = {}
    for number, name in enumerate(data.spectra):
        model = background_model(solution, number)
        categories[name] = Category(
            model.goodness_of_fit,
            model,
            binned_model(data, solution.fit, number, sidebands[number], signals),
        )
    return {
        "background": combined_model({name: each.background for name, each in categories.items()}),
        "bins": next(iter(categories.values())).bins,
        "categories": categories if len(categories) > 1 else {},
    }


def error_parts(
    fit: Fitted, signal: Component, error: float | None
) -> tuple[dict[str, Pull], ErrorBudget | None]:
    """The systematics' pulls and the budget of the yield's ``error``, without Minuit."""
    sources = ErrorSources.by_fisher(fit, signal, signal.parameters)
    return sources.pulls({}), sources.budget(signal.n_events, error)


def without_observed(limit: Limit | None) -> Limit | None:
    """The limit with its observed value withheld, so that it excludes nothing."""
    return limit and replace(limit, observed=None, observed_error=None)
