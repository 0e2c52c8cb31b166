"""The tests of one signal that has been fitted: its significance and its limit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from polon.hunt.background.neighbours import kept_clear, without_signal
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.signal import check_toy_limits
from polon.hunt.infer import toys
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.limits import upper_limits
from polon.hunt.infer.profile import EMPTIED, YieldProfile, deepest_deficit
from polon.hunt.infer.scores import ScoreTest, Templates
from polon.hunt.infer.significance import p_value, signed_z
from polon.hunt.infer.starts import unit_templates
from polon.hunt.model.components import Component
from polon.hunt.model.likelihood import Model
from polon.hunt.results import Limit


@dataclass(frozen=True)
class Hypothesis:
    """``fit`` is at the maximum of a model that holds the ``signal``."""

    fit: Fitted
    signal: Component

    @cached_property
    def templates(self) -> Templates:
        return unit_templates(self.fit.model, self.signal, self.fit.x)

    @cached_property
    def test(self) -> ScoreTest:
        """Of the signal as fitted, on all else as fitted."""
        others = [each for each in self.fit.model.components if each is not self.signal]
        return ScoreTest(
            self.fit.carried_to(self.fit.model.with_components(others)), self.templates
        )

    @cached_property
    def _model(self) -> Model:
        return kept_clear(self.fit.model, self.fit, [self.signal])

    @cached_property
    def null(self) -> Fitted:
        """The maximum without the signal."""
        best = without_signal(self._model, self.signal, self.fit.x[None], self.fit, [self.signal])
        return Fitted(self._model, best.x[0], float(best.value[0]), bool(best.converged[0]))

    @property
    def z(self) -> float:
        """±√q₀, with q₀ = 2 Δ log L against no signal."""
        return signed_z(
            2 * (self.fit.value - self.null.value),
            self.fit[self.signal.n_events],
            len(self.signal.yields),
        )

    @property
    def is_emptied(self) -> bool:
        """Whether a deficit takes nearly all of the background under the peak."""
        n_signal = self.fit[self.signal.n_events]
        return (
            n_signal < 0 and n_signal < EMPTIED * deepest_deficit(self.test.fit, self.templates)[0]
        )

    def _profile(self) -> YieldProfile:
        return YieldProfile(self._model, self.signal, self.fit.x[None])

    def significance(
        self, calculator: Calculator, found: Diagnostics
    ) -> tuple[float, float, float | None]:
        """Z, p and the Monte Carlo error of p."""
        if not self.null.converged:
            found.fail(
                "null_not_converged", "The fit without a signal did not converge; Z does not hold."
            )
        if calculator.kind == "toys":
            if counted := toys.local_p(self._profile(), self.z, calculator.toys):
                return -float(ndtri(counted[0])), *counted
            found.note(
                "beyond_the_toys",
                f"Fewer than {toys.LEAST_TOYS} toys reach the data, so Z and the p-value are "
                "asymptotic. Use more toys.",
            )
        return self.z, p_value(self.z), None

    def limit(self, calculator: Calculator, found: Diagnostics, *, blind: bool = False) -> Limit:
        """With everything that the fit left free profiled. If ``blind``, only the expected one."""
        fitted, profile = max(self.fit[self.signal.n_events], 0.0), self._profile()
        peak = self.fit.value if fitted else self.null.value
        asimov = profile.asimov(self.fit.x if fitted else self.null.x)
        # An empty window has few events, however many were expected.
        events = np.zeros(1) if self.is_emptied and not blind else self.test.events
        (limit,) = upper_limits(
            None if blind else profile,
            asimov,
            fitted=np.array([fitted]),
            peak=np.array([peak]),
            error=self.test.error,
            counted=calculator.counted(self.templates, events),
            level=calculator.level,
        )
        if not asimov.converged.all():
            found.fail("limit_not_converged", "The search for the upper limit did not converge.")
        if calculator.kind == "toys":
            limit = toys.limit(profile, limit, fitted, peak, calculator.toys)
            check_toy_limits(found, [limit])
        return limit
