"""From a finished two-stage fit to the result for one of its signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polon.hunt.assemble import accounts
from polon.hunt.assemble.bin_scores import scores_of
from polon.hunt.assemble.variations import with_variations
from polon.hunt.diagnostics.background import check_background, check_companions, check_search
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.signal import (
    check_categories,
    check_claim,
    check_limit,
    check_minimum,
    check_other_peaks,
    check_signal,
    check_significance,
    check_toy_limits,
    check_whole_peak,
)
from polon.hunt.infer import goodness
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.migrad import Minimum
from polon.hunt.infer.profile import profile_of
from polon.hunt.infer.scores import ScoreTest
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model.building import Exposure
from polon.hunt.model.components import Component, Term
from polon.hunt.model.likelihood import FIRST_ROW
from polon.hunt.model.parameters import Parameter, Slot, Values, at_masses
from polon.hunt.results import (
    BackgroundModel,
    CategoryFit,
    Estimate,
    Excess,
    FitResult,
    Interval,
    LikelihoodProfile,
    Limit,
    Prediction,
)
from polon.hunt.shapes import Template
from polon.hunt.steps.expectation import Expectation, smooth_part
from polon.hunt.steps.hypothesis import Hypothesis, Scales, is_weaker, score_test
from polon.hunt.steps.measure import TwoStages
from polon.hunt.steps.smooth import NO_LEAK, leak


def highest_bin(categories: Mapping[str, CategoryFit]) -> dict[str, Any]:
    x, z = (
        np.concatenate([getattr(c.bin_scores, key) for c in categories.values()]) for key in "xz"
    )
    return {"max_bin_z": float(z[abs(z).argmax()]), "max_bin_z_at": float(x[abs(z).argmax()])}


@dataclass(frozen=True)
class Summary:
    data: Data
    method: Method
    stages: TwoStages
    minimum: Minimum
    signal: Component
    window: Interval

    @property
    def fit(self) -> Fitted:
        return self.minimum.fit

    def result(
        self, calculator: Calculator, exposure: Exposure | None, *, limit: bool
    ) -> FitResult:
        fit, signal, minimum, found = self.fit, self.signal, self.minimum, Diagnostics()
        test, templates = score_test(fit, signal)
        hypothesis = Hypothesis.fitted(fit, signal, Scales.of(test, templates))
        categories = {name: self._category(i) for i, name in enumerate(self.data.spectra)}
        local_z, local_p, p_error = hypothesis.significance(0, calculator)
        check_significance(found, calculator, hypothesis.null.converged[0], p_error)
        findings, taken = self.stages.findings, self.stages.taken[signal]
        robustness = findings.robustness(local_z, findings.rivals.get(taken[0]) if taken else None)
        doubted = self._check(found, hypothesis, test, categories, limit=limit)
        check_claim(found, fit[signal.mass], robustness.alternative)
        upper = (
            self._limit(found, hypothesis, calculator, withheld=doubted)
            if limit or (hypothesis.is_emptied[0] and len(signal.yields) == 1)
            else None
        )
        pulls, budget = accounts.error_parts(fit, signal, self.n_signal.error)
        per_unit = exposure and exposure(fit[signal.mass])
        return FitResult(
            **found.fields,
            **highest_bin(categories),
            **robustness._asdict(),
            seed=calculator.toys.seed if calculator.kind == "toys" else None,
            n_signal=self.n_signal,
            mass=self._setting(signal.terms[0].mass),
            width=next(iter(categories.values())).width,
            amplitude=self._amplitude(),
            signal_strength=self._signal_strength(),
            local_z=local_z,
            local_p=local_p,
            local_p_error=p_error,
            excess=next(iter(categories.values())).excess
            if len(categories) == 1
            else self._excess(signal.terms),
            goodness_of_fit=goodness.combined(
                [each.goodness_of_fit for each in categories.values()]
            ),
            background=accounts.combined_model(
                {name: c.background for name, c in categories.items()}
            ),
            limit=upper,
            window=self.window,
            shape=", ".join(dict.fromkeys(term.shape.name for term in signal.terms)),
            convention="default",
            weak_signal=self.method.frozen,
            parameters={each.name: minimum.parameter(each) for each in minimum.shown},
            covariance=minimum.covariance,
            profile=self._profile(),
            categories=with_variations(fit, signal, categories),
            minuit=minimum.minuit,
            known=accounts.known_peaks(fit),
            other_peaks=accounts.found_peaks(findings, fit),
            systematics=pulls,
            error_budget=budget,
            cross_section=self.n_signal._times(1 / per_unit) if per_unit else None,
            cross_section_limit=upper.as_cross_section(luminosity=per_unit)
            if upper and per_unit
            else None,
        )

    def _check(
        self,
        found: Diagnostics,
        hypothesis: Hypothesis,
        test: ScoreTest,
        categories: Mapping[str, CategoryFit],
        *,
        limit: bool,
    ) -> bool:
        """Returns whether the diagnostics forbid an exclusion."""
        fit, signal, stages, z = self.fit, self.signal, self.stages, float(hypothesis.z[0])
        if emptied := bool(hypothesis.is_emptied[0]):
            # An empty window is an ordinary outcome of a search that asked for a limit.
            say = found.note if limit and z > -3 else found.fail
            say(
                "empty_window",
                "The yield is at its lower limit, where the deficit takes all of the background "
                "under the peak, so it and its errors do not hold. Quote the upper limit instead.",
            )
        check_minimum(found, self.minimum, emptied=emptied)
        check_background(found, self.data, stages.sidebands)
        check_signal(found, self.data, stages.sidebands, fit, signal, test)
        check_categories(found, categories, z, tied=len(signal.yields) == 1)
        check_other_peaks(found, stages.findings, fit)
        check_whole_peak(found, stages.background, stages.taken[signal], fit, signal)
        check_companions(found, fit)
        doubted = check_search(found, stages.findings, self.window)
        if (
            any(stages.sidebands.priors)
            and leak(fit, [signal], [c.used for c in stages.sidebands.model.channels]) > NO_LEAK
        ):
            effect = (
                ", so the background was refitted with them taken out"
                if not self.method.jitter
                else " and distort the background"
            )
            found.note(
                "tails_in_sidebands",
                f"The signal's tails reach into the sidebands{effect}. A wider window avoids this.",
            )
        if self.method.frozen:
            found.note(
                "weak_signal",
                "The weak-signal approximation freezes the background, so it overstates Z and "
                "understates the errors.",
            )
        if isinstance(signal.terms[0].mass, Parameter) and abs(z) < 3:
            found.note(
                "weak_free_mass",
                "Below Z = 3 a free mass may be following a fluctuation, and its error means "
                "little.",
            )
        return bool(doubted) or found.has("narrow_structure")

    def _limit(
        self, found: Diagnostics, hypothesis: Hypothesis, calculator: Calculator, *, withheld: bool
    ) -> Limit | None:
        """The weakest of all the fits that the data allow."""
        at = self.fit.x if hypothesis.n_signal[0] > 0 else hypothesis.null.x[0]
        smooth = smooth_part(Fitted(self.fit.model, at))
        expectation = Expectation([(smooth, self.signal)], hypothesis.scales)
        expected, asimov = expectation.limits(calculator), expectation.statistic(FIRST_ROW)
        (limit,) = hypothesis.limits(expected, asimov, calculator, 1.0)
        for other in self.stages.alternatives(self.signal, self.window):
            if is_weaker(own := other.limits(expected, asimov, calculator, 1.0)[0], limit):
                limit, hypothesis = own, other
        check_limit(found, converged=limit.observed is not None and expectation.converged[0])
        if calculator.kind == "toys":
            limit = hypothesis.limit_from_toys(0, limit, calculator)
            check_toy_limits(found, [limit])
        if free := [
            p.name for term in self.signal.terms for p in term.shape_parameters if not p.prior
        ]:
            found.note(
                "limit_profiles_shape",
                f"The limit holds for any {' and '.join(dict.fromkeys(free))} within the bounds. "
                "Fix them for a tighter one.",
            )
        withheld = withheld or found.has("limit_not_converged")
        return accounts.without_observed(limit) if withheld else limit

    @cached_property
    def n_signal(self) -> Estimate:
        first, *others = self.signal.yields
        if others:
            return self.minimum.derived(self.signal.n_events, self.signal.yields, minos=True)
        return self.minimum.parameter(first)

    def _signal_strength(self) -> Estimate | None:
        """The yield over the templates' events. A template that categories share counts once."""
        shapes = {term.shape for term in self.signal.terms}
        events = [shape.events for shape in shapes if isinstance(shape, Template)]
        return self.n_signal._times(1 / sum(events)) if len(events) == len(shapes) else None

    def _setting(self, slot: Slot) -> Estimate:
        if isinstance(slot, Parameter):
            return self.minimum.parameter(slot)
        if not callable(slot):
            return Estimate(float(slot), 0.0, 0.0, 0.0, fixed=True)
        estimate = self.minimum.derived(
            lambda at: at(slot, self.signal.mass(at)), self.signal.parameters
        )
        mass = self._setting(self.signal.terms[0].mass)
        if estimate.fixed or mass.lower is None or mass.upper is None:
            return estimate
        lower, upper = sorted(
            at_masses(slot, mass.value + e) - estimate.value for e in (mass.lower, mass.upper)
        )
        return replace(estimate, lower=lower, upper=upper)

    def _amplitude(self) -> Estimate:
        """The height at the mass, in events per bin of the width found there."""
        signal, channel = self.signal, self.fit.model.channels[0]
        size = channel.widths[channel.bin_at(self.fit[signal.mass])]
        mass, step = self.fit[signal.mass], 1e-3 * self.fit[signal.width]

        def height(values: Values) -> Any:
            edges, total = np.array([mass - step, mass + step]), 0.0
            for term in signal.terms:
                arguments = term.arguments(values) | {"mass": np.full((len(values.x), 1), mass)}
                total = total + values(term.n_events) * values(
                    term.share, mass
                ) * term.shape._table(edges, **arguments)
            return total * size / (2 * step)

        if len(signal.parameters) == 1:
            unit = self.fit.carried_to(self.fit.model, {signal.yields[0]: 1.0})
            return self.n_signal._times(unit[height])
        return self.minimum.derived(height, signal.parameters, minos=True)

    def _profile(self) -> LikelihoodProfile | None:
        """Over ±3 errors, and down to zero if that is near."""
        total = self.n_signal
        if not total.error or not self.minimum.minuit.merrors:
            return None
        reach = total.value / total.error if 3 < total.value / total.error < 8 else 3.0
        sigmas = np.append(np.linspace(-reach, 0, 6)[:-1], [0.75, 1.5, 2.25, 3.0])
        values, q = profile_of(self.fit, self.signal.n_events, self.signal.yields, sigmas)
        order = np.argsort(values := np.append(values, total.value))
        return LikelihoodProfile(values[order], np.append(q, 0.0)[order])

    @cached_property
    def _sidebands(self) -> list[Prediction]:
        return [
            accounts.prediction(self.stages.sidebands.fit, i) for i in range(len(self.data.spectra))
        ]

    def _category(self, number: int) -> CategoryFit:
        fit, term, sidebands = self.fit, self.signal.terms[number], self._sidebands[number]
        used = self.stages.sidebands.model.channels[number].used
        bins = accounts.binned_model(
            self.data, fit, number, used, [self.signal], sidebands if self.method.frozen else None
        )
        judged = goodness.goodness_in(fit, number)
        return CategoryFit(
            n_signal=self._setting(term.n_events)._times(
                fit[lambda at: at(term.share, at(term.mass))]
            ),
            width=self._setting(term.settings["width"]),
            excess=self._excess([term]),
            goodness_of_fit=judged,
            background=self._background_model(number),
            bins=bins,
            sideband_background=sidebands,
            bin_scores=scores_of(bins, sidebands),
        )

    def _excess(self, terms: Any) -> Excess:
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
        fitted = self.minimum.derived(integral, self.signal.parameters)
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
        """Stage one's account, with the yield that the most evident smoothness would give."""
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


def results_of(
    data: Data,
    method: Method,
    stages: TwoStages,
    windows: Sequence[Interval],
    calculator: Calculator,
    exposure: Exposure | None = None,
    *,
    minos: bool,
    limit: bool,
) -> tuple[FitResult, ...]:
    """Run Minuit on stage two, and give a result for each signal."""
    signals = [each for each in stages.fit.model.components if each.role == "signal"]
    minimum = Minimum.of(stages.fit, minos=minos)
    return tuple(
        Summary(data, method, stages, minimum, signal, window).result(
            calculator, exposure, limit=limit
        )
        for signal, window in zip(signals, windows, strict=True)
    )
