"""From a finished two-stage fit to the result for one of its signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from polon.hunt.assemble import accounts
from polon.hunt.assemble.agreement import Agreement
from polon.hunt.assemble.category_fits import CategoryFits
from polon.hunt.assemble.deferred import Deferred
from polon.hunt.assemble.estimates import Estimates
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
from polon.hunt.diagnostics.strength import check_agreement, check_level, check_normalisation
from polon.hunt.infer import goodness
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.migrad import Minimum
from polon.hunt.infer.scores import ScoreTest
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model.components import Component
from polon.hunt.model.likelihood import FIRST_ROW
from polon.hunt.model.normalisation import Normalisation
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import (
    CategoryFit,
    Estimate,
    FitResult,
    Interval,
    Limit,
)
from polon.hunt.steps.expectation import Expectation
from polon.hunt.steps.hypothesis import Hypothesis, Scales, is_weaker, score_test
from polon.hunt.steps.measure import TwoStages
from polon.hunt.steps.smooth import NO_LEAK, leak


def highest_bin(categories: Mapping[str, CategoryFit]) -> dict[str, Any]:
    """The paper's largest per-bin Z and its place, as fields of the result."""
    x, z = (
        np.concatenate([getattr(c.bin_scores, key) for c in categories.values()]) for key in "xz"
    )
    return {"max_bin_z": float(z[abs(z).argmax()]), "max_bin_z_at": float(x[abs(z).argmax()])}


@dataclass(frozen=True)
class Summary:
    """One signal of a finished fit. ``result`` tests it, checks it and gives its ``FitResult``."""

    data: Data
    method: Method
    stages: TwoStages
    minimum: Minimum
    signal: Component
    window: Interval
    normalisation: Normalisation

    @property
    def fit(self) -> Fitted:
        return self.minimum.fit

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates(self.minimum, self.signal, self.normalisation.expected)

    def result(self, calculator: Calculator, *, limit: bool) -> FitResult:
        fit, signal, minimum, diagnostics = self.fit, self.signal, self.minimum, Diagnostics()
        test, templates = score_test(fit, signal)
        scales, estimates = Scales.of(test, templates), self.estimates
        hypothesis = Hypothesis.fitted(fit, signal, scales, self.stages.background)
        parts = CategoryFits(self.data, self.method, self.stages, estimates, self.window)
        categories, compatibility_p = self._agreement(
            {name: parts.category(number) for number, name in enumerate(self.data.spectra)}
        )
        local_z, local_p, p_error = hypothesis.significance(0, calculator)
        check_significance(diagnostics, calculator, hypothesis.null.converged[0], p_error)
        findings, taken = self.stages.findings, self.stages.taken[signal]
        robustness = findings.robustness(local_z, findings.rivals.get(taken[0]) if taken else None)
        doubted = self._check(diagnostics, hypothesis, test, categories, limit=limit)
        check_claim(diagnostics, fit[signal.mass], robustness.alternative)
        upper = (
            self._limit(diagnostics, hypothesis, calculator, withheld=doubted)
            if limit or (hypothesis.is_emptied[0] and len(signal.yields) == 1)
            else None
        )
        check_agreement(diagnostics, compatibility_p)
        check_normalisation(diagnostics, self.normalisation)
        check_level(diagnostics, calculator, has_limit=upper is not None)
        profile = estimates.yield_profile()
        return FitResult(
            **diagnostics.fields,
            **highest_bin(categories),
            **robustness._asdict(),
            **self._in_other_units(hypothesis, upper),
            seed=calculator.toys.seed if calculator.kind == "toys" else None,
            n_signal=estimates.n_signal,
            mass=estimates.mass,
            width=next(iter(categories.values())).width,
            amplitude=estimates.amplitude(),
            signal_strength=estimates.signal_strength,
            compatibility_p=compatibility_p,
            local_z=local_z,
            local_p=local_p,
            local_p_error=p_error,
            excess=next(iter(categories.values())).excess
            if len(categories) == 1
            else parts.excess(signal.terms),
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
            profile=profile,
            profiles=cast(dict[str, Any], Deferred(partial(estimates.profiles, profile))),
            categories=with_variations(fit, signal, categories, hypothesis.null),
            minuit=minimum.minuit,
            known=accounts.known_peaks(fit),
            other_peaks=accounts.found_peaks(findings, fit),
            systematics=estimates.pulls(),
            error_budget=estimates.yield_budget(),
            mass_budget=estimates.mass_budget(),
        )

    def _in_other_units(self, hypothesis: Hypothesis, limit: Limit | None) -> dict[str, Any]:
        """The fields that a luminosity gives, and those that an expected yield gives."""
        fields: dict[str, Any] = {}
        mass = self.fit[self.signal.mass]
        if exposure := self.normalisation.exposure:
            fields["cross_section"] = self.estimates.n_signal._times(1 / exposure(mass))
            fields["cross_section_limit"] = limit and limit._over(exposure(mass))
        if expected := self.normalisation.expected:
            fields["expected_signal"] = events = expected(mass)
            fields["signal_strength_limit"] = limit and limit._over(events)
            if len(self.signal.yields) == 1:
                fields["expected_z"] = float(
                    Expectation.behind(hypothesis).z(np.array([events]))[0]
                )
        return fields

    def _check(
        self,
        diagnostics: Diagnostics,
        hypothesis: Hypothesis,
        test: ScoreTest,
        categories: Mapping[str, CategoryFit],
        *,
        limit: bool,
    ) -> bool:
        """Run the diagnostics, and say whether the observed limit must be withheld."""
        fit, signal, stages, z = self.fit, self.signal, self.stages, float(hypothesis.z[0])
        if emptied := bool(hypothesis.is_emptied[0]):
            # An empty window is an ordinary outcome of a search that asked for a limit.
            say = diagnostics.note if limit and z > -3 else diagnostics.fail
            say(
                "empty_window",
                "The yield is at its lower limit, where the deficit takes all of the background "
                "under the peak, so it and its errors do not hold. Quote the upper limit instead.",
            )
        check_minimum(diagnostics, self.minimum, emptied=emptied)
        check_background(diagnostics, self.data, stages.sidebands)
        check_signal(diagnostics, self.data, stages.sidebands, fit, signal, test)
        check_categories(diagnostics, categories, z, tied=len(signal.yields) == 1)
        check_other_peaks(diagnostics, stages.findings, fit)
        check_whole_peak(diagnostics, stages.background, stages.taken[signal], fit, signal)
        check_companions(diagnostics, fit)
        doubted = check_search(diagnostics, stages.findings, self.window)
        if (
            any(stages.sidebands.priors)
            and leak(fit, [signal], [c.used for c in stages.sidebands.model.channels]) > NO_LEAK
        ):
            effect = (
                ", so the background was refitted with them taken out"
                if not self.method.jitter
                else " and distort the background"
            )
            diagnostics.note(
                "tails_in_sidebands",
                f"The signal's tails reach into the sidebands{effect}. A wider window avoids this.",
            )
        if self.method.frozen:
            diagnostics.note(
                "weak_signal",
                "The weak-signal approximation freezes the background, so it overstates Z and "
                "understates the errors.",
            )
        if isinstance(signal.terms[0].mass, Parameter) and abs(z) < 3:
            diagnostics.note(
                "weak_free_mass",
                "Below Z = 3 a free mass may be following a fluctuation, and its error means "
                "little.",
            )
        return bool(doubted) or diagnostics.has("narrow_structure")

    def _limit(
        self,
        diagnostics: Diagnostics,
        hypothesis: Hypothesis,
        calculator: Calculator,
        *,
        withheld: bool,
    ) -> Limit | None:
        """The expected limit, and the weakest observed one among the fits that the data allow."""
        expectation = Expectation.behind(hypothesis)
        expected, asimov = expectation.limits(calculator), expectation.statistic(FIRST_ROW)
        (limit,) = hypothesis.limits(expected, asimov, calculator, 1.0)
        for other in self.stages.alternatives(self.signal, self.window):
            if is_weaker(own := other.limits(expected, asimov, calculator, 1.0)[0], limit):
                limit, hypothesis = own, other
        check_limit(diagnostics, converged=limit.observed is not None and expectation.converged[0])
        if calculator.kind == "toys":
            limit = hypothesis.limit_from_toys(0, limit, calculator)
            check_toy_limits(diagnostics, [limit])
        if free := [
            p.name for term in self.signal.terms for p in term.shape_parameters if not p.prior
        ]:
            diagnostics.note(
                "limit_profiles_shape",
                f"The limit holds for any {' and '.join(dict.fromkeys(free))} within the bounds. "
                "Fix them for a tighter one.",
            )
        withheld = withheld or diagnostics.has("limit_not_converged")
        return accounts.without_observed(limit) if withheld else limit

    def _agreement(
        self, categories: dict[str, CategoryFit]
    ) -> tuple[dict[str, CategoryFit], float | None]:
        """The categories with their own signal strengths, and the p-value of their agreement."""
        expected, p = self.normalisation.expected, None
        agreement = Agreement(self.fit, self.signal)
        if is_tied := len(self.signal.yields) < len(categories):
            p = agreement.p
        if not expected or len(expected.parts) < len(categories):
            return categories, p
        events = expected.at(self.fit[self.signal.mass])
        strengths: list[Estimate | None]
        if is_tied:
            strengths = agreement.strengths(expected)
        elif len(categories) == 1:
            strengths = [self.estimates.signal_strength]
        else:
            pairs = zip(categories.values(), events, strict=True)
            strengths = [part.n_signal._times(1 / own) if own else None for part, own in pairs]
        return {
            name: replace(part, expected_signal=own, signal_strength=strength)
            for (name, part), own, strength in zip(
                categories.items(), events, strengths, strict=True
            )
        }, p


def results_of(
    data: Data,
    method: Method,
    stages: TwoStages,
    windows: Sequence[Interval],
    calculator: Calculator,
    normalisations: Sequence[Normalisation],
    *,
    minos: bool,
    limit: bool,
) -> tuple[FitResult, ...]:
    """Run Minuit on stage two, and give a result for each signal."""
    signals = [each for each in stages.fit.model.components if each.role == "signal"]
    minimum = Minimum.of(stages.fit, minos=minos)
    return tuple(
        Summary(data, method, stages, minimum, *each).result(calculator, limit=limit)
        for each in zip(signals, windows, normalisations, strict=True)
    )
