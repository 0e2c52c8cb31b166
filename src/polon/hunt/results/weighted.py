"""The categories of a fit as one spectrum, each weighted by its purity S / (S + B)."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import ndtr

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.results.binned import BinnedModel, Prediction
from polon.hunt.results.fit import CategoryFit, FitResult
from polon.spectra.edges import nearest_edges

_CORE = ndtr([-1.0, 1.0])


def category_weights(fit: FitResult) -> dict[str, float]:
    """S / (S + B) in the central 68% of each category's signal, as in Phys. Lett. B 716 (2012) 30.

    S is the expected signal, or the fitted one if none is expected. The weights are scaled so that
    the weighted signal has as many events as the signal itself.
    """
    parts = list(fit.categories.values())
    signals = np.array([_signal_events(fit, part) for part in parts])
    purities = np.array([_purity(p.bins, events) for p, events in zip(parts, signals, strict=True)])
    if not purities.any():
        raise InputError("This fit has no signal by which to weight its categories.")
    weights = purities * signals.sum() / (purities @ signals)
    return dict(zip(fit.categories, weights.tolist(), strict=True))


def _signal_events(fit: FitResult, part: CategoryFit) -> float:
    if part.expected_signal is not None:
        return abs(part.expected_signal)
    # A category whose free yield has the other sign than the total gets no weight.
    return max(part.n_signal.value * np.sign(fit.n_signal.value), 0.0)


def _purity(bins: BinnedModel, signal_events: float) -> float:
    if not (signal_events and bins.signal.any()):
        return 0.0
    # A subtracted spectrum's noise is its variance, which for plain counts is the background.
    noise = bins.gaussian_variances
    noise = (bins.total - bins.signal) * bins.event_weight if noise is None else noise
    signal, background = (np.r_[0, np.cumsum(abs(each))] for each in (bins.signal, noise))
    low, high = np.interp(_CORE * signal[-1], signal, background)
    in_core = signal_events * float(np.ptp(_CORE))
    return float(in_core / (in_core + high - low))


def weighted_sum(fit: FitResult, weights: Mapping[str, float]) -> BinnedModel:
    """The weighted sum, on the bin edges that all categories share.

    A bin that any category masks is masked. The backgrounds' errors are added as independent.
    """
    parts = {name: part.bins for name, part in fit.categories.items()}
    edges = reduce(_shared_edges, (bins.spectrum.edges for bins in parts.values()))
    if np.count_nonzero((edges > fit.window[0]) & (edges < fit.window[1])) < 2:
        raise InputError(
            "The categories share too few bin edges in the window to be summed. Give them the "
            "same bins, or draw each with plot.fit(category=)."
        )

    def rebinned(name: str, values: Floats) -> Floats:
        places, _ = nearest_edges(parts[name].spectrum.edges, edges)
        return np.add.reduceat(values[: places[-1]], places[:-1], axis=0, dtype=float)

    def summed(values: Mapping[str, Floats], power: int = 1) -> Floats:
        terms = [weights[name] ** power * rebinned(name, each) for name, each in values.items()]
        return np.sum(terms, axis=0)

    def of_all(read: Callable[[BinnedModel], Floats], power: int = 1) -> Floats:
        return summed({name: read(bins) for name, bins in parts.items()}, power)

    curves: dict[str, dict[str, Floats]] = {}
    for name, bins in parts.items():
        for component, events in (bins.components or {}).items():
            curves.setdefault(component, {})[name] = events
    background = of_all(lambda bins: bins.background.events)
    modes = [weights[name] * rebinned(name, bins.background.modes) for name, bins in parts.items()]
    masked = np.any(
        [rebinned(name, bins.masked.astype(float)) for name, bins in parts.items()], axis=0
    )
    counting = of_all(_counting_variance, power=2)
    is_subtracted = any(bins.gaussian_variances is not None for bins in parts.values())
    spectrum = replace(
        next(iter(parts.values())).spectrum,
        edges=edges,
        counts=of_all(lambda bins: bins.spectrum.counts),
        variances=of_all(_data_variance, power=2),
        axis={},
    )
    return BinnedModel(
        spectrum,
        sidebands=~masked & ~spectrum.bins_in(*fit.window),
        masked=masked,
        blinded=np.zeros_like(masked),
        background=Prediction(background, np.hstack(modes)),
        signal=of_all(lambda bins: bins.signal),
        other_peaks=of_all(lambda bins: bins.other_peaks),
        event_weight=np.ones_like(counting) if is_subtracted else counting / background,
        components={component: summed(each) for component, each in curves.items()},
        gaussian_variances=counting if is_subtracted else None,
    )


def _shared_edges(first: Floats, second: Floats) -> Floats:
    if len(first) < 2:
        return first
    places, coincide = nearest_edges(first, second)
    return first[np.unique(places[coincide])]


def _data_variance(bins: BinnedModel) -> Floats:
    return bins.spectrum.counts if bins.spectrum.variances is None else bins.spectrum.variances


def _counting_variance(bins: BinnedModel) -> Floats:
    """The variance of each bin's count under the background alone."""
    if bins.gaussian_variances is not None:
        return bins.gaussian_variances
    return bins.event_weight * bins.background.events
