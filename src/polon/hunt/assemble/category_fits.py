"""Each category's part of a fit: its bins, its background and the excess in its window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polon.hunt.assemble import accounts
from polon.hunt.assemble.bin_scores import scores_of
from polon.hunt.assemble.estimates import Estimates
from polon.hunt.infer import goodness
from polon.hunt.infer.fitted import Fitted
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model.components import Component, Term
from polon.hunt.model.parameters import Values
from polon.hunt.results import (
    BackgroundModel,
    CategoryFit,
    Excess,
    Interval,
    Prediction,
)
from polon.hunt.steps.measure import TwoStages


@dataclass(frozen=True)
class CategoryFits:
    """Makes the ``CategoryFit`` of each category, for one signal of a finished fit."""

    data: Data
    method: Method
    stages: TwoStages
    estimates: Estimates
    window: Interval

    @property
    def fit(self) -> Fitted:
        return self.estimates.fit

    @property
    def signal(self) -> Component:
        return self.estimates.signal

    @cached_property
    def _sidebands(self) -> list[Prediction]:
        return [
            accounts.prediction(self.stages.sidebands.fit, i) for i in range(len(self.data.spectra))
        ]

    def category(self, number: int) -> CategoryFit:
        fit, term, sidebands = self.fit, self.signal.terms[number], self._sidebands[number]
        used = self.stages.sidebands.model.channels[number].used
        bins = accounts.binned_model(
            self.data, fit, number, used, [self.signal], sidebands if self.method.frozen else None
        )
        judged = goodness.goodness_in(fit, number)
        return CategoryFit(
            n_signal=self.estimates.in_category(term),
            width=self.estimates.setting(term.settings["width"]),
            excess=self.excess([term]),
            goodness_of_fit=judged,
            background=self._background_model(number),
            bins=bins,
            sideband_background=sidebands,
            bin_scores=scores_of(bins, sidebands),
        )

    def excess(self, terms: Sequence[Term]) -> Excess:
        fit, spectra = self.fit, list(self.data.spectra.values())
        inside = [
            a & ~b for a, b in zip(self.data.inside(self.window), self.data.masked, strict=True)
        ]

        def integral(values: Values) -> Any:
            parts = (
                t.events(spectra[t.channel].edges, values)[:, inside[t.channel]] for t in terms
            )
            return sum(part.sum(axis=1, keepdims=True) for part in parts)

        observed = variance = expected = expected_variance = 0.0
        for number in (term.channel for term in terms):
            spectrum, sidebands, flags = spectra[number], self._sidebands[number], inside[number]
            variances = spectrum.counts if spectrum.variances is None else spectrum.variances
            others = [
                accounts.events_of(fit, c, number)
                for c in fit.model.components
                if c is not self.signal
            ]
            observed += spectrum.counts[flags].sum()
            # An empty window still has the error of one event.
            variance += max(variances[flags].sum(), self.data.counts[number].scale.min() ** 2)
            expected += sum(others, sidebands.events)[flags].sum()
            expected_variance += np.square(sidebands.modes[flags].sum(axis=0)).sum()
        fitted = self.estimates.minimum.derived(integral, self.signal.parameters)
        error = fitted.error
        if error is not None and self.method.frozen:
            error = float(np.sqrt(error**2 + sum(map(self._frozen_variance, terms))))
        counted_error, background_error = np.sqrt(
            [variance + expected_variance, expected_variance]
        ).tolist()
        return Excess(
            fitted.value,
            error,
            float(observed - expected),
            counted_error,
            float(observed),
            float(expected),
            background_error,
        )

    def _frozen_variance(self, term: Term) -> float:
        """What the background's error, which the weak-signal fit ignores, does to the yield."""
        channel = self.fit.model.channels[term.channel]
        fractions = term.fractions(channel.edges, self.fit.values)[0]
        weight = fractions * np.square(
            self.fit.linearised[term.channel].by_peaks / channel.counts.scale
        )
        return float(
            np.square(weight @ self._sidebands[term.channel].modes / (weight @ fractions)).sum()
        )

    def _background_model(self, number: int) -> BackgroundModel:
        """Stage one's background, and how far the yield moves at the best evidence's smoothness."""
        stages, term = self.stages, self.signal.terms[number]
        model = accounts.background_model(stages.sidebands, number)
        if stages.evident.priors[number] is stages.sidebands.priors[number] or self.method.frozen:
            return model
        (stiffer,) = accounts.background_model(stages.evident, number).candidates
        yields = [
            each[lambda at: at(term.n_events) * at(term.share, at(term.mass))]
            for each in (self.fit, self._most_evident)
        ]
        rows = (
            replace(model.candidates[0], n_signal=yields[0]),
            replace(
                stiffer, kernel=f"most evident {stiffer.kernel}", weight=0.0, n_signal=yields[1]
            ),
        )
        return replace(model, candidates=rows, yield_spread=abs(yields[1] - yields[0]))

    @cached_property
    def _most_evident(self) -> Fitted:
        fit, evident = self.fit, self.stages.evident
        model = replace(
            evident.model.using(self.data.unmasked).with_components(fit.model.components),
            floors=fit.model.floors,
        )
        start = evident.fit.carried_to(model, {each: fit[each] for each in fit.model.index})
        return start.refitted([p for term in self.signal.terms for p in term.shape_parameters])
