"""Where the error of a fitted quantity comes from, and how each systematic moves it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polon._arrays import Flags, Floats
from polon.hunt.infer.fitted import Fitted, Quantity, inverse_root
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import Parameter
from polon.hunt.results import ErrorBudget, Pull


@dataclass(frozen=True)
class ErrorSources:
    """What the errors of a signal's quantities are made of.

    ``covariance`` is that of the ``parameters``, which include all of the signal's.
    """

    fit: Fitted
    signal: Component
    parameters: list[Parameter]
    covariance: Floats

    @classmethod
    def by_fisher(cls, fit: Fitted, signal: Component, shown: list[Parameter]) -> "ErrorSources":
        places = [fit.model.index[each] for each in shown]
        return cls(fit, signal, shown, fit.covariance[np.ix_(places, places)])

    @cached_property
    def _rows(self) -> list[int]:
        """Where the systematics are among the parameters."""
        return [self.parameters.index(each) for each in self.signal.systematics]

    def _slopes(self, quantity: Quantity) -> Floats:
        places = [self.fit.model.index[each] for each in self.parameters]
        return self.fit.slopes(quantity, self.signal.parameters)[places]

    def pulls(self, quantities: Mapping[str, Quantity]) -> dict[str, Pull]:
        """A systematic θ that moves up by its error moves a quantity by cov(θ, quantity) / σ(θ).

        The impacts are those on each parameter that is no systematic, and on these ``quantities``.
        """
        if not self._rows:
            return {}
        rows = zip(self.parameters, self.covariance, strict=True)
        shifts = {each.name: row for each, row in rows if each not in self.signal.systematics}
        for name, quantity in {"n_signal": self.signal.n_events, **quantities}.items():
            shifts[name] = self.covariance @ self._slopes(quantity)
        found = {}
        for each, row in zip(self.signal.systematics, self._rows, strict=True):
            error = float(np.sqrt(self.covariance[row, row]))
            impacts = {name: float(shift[row] / error) for name, shift in shifts.items()}
            found[each.name] = Pull(self.fit[each], error, impacts["n_signal"], impacts)
        return found

    def budget(self, quantity: Quantity, error: float | None) -> ErrorBudget | None:
        """Split an ``error`` into statistics, background and systematics, in quadrature.

        The systematics' part is what fixing them would remove. The statistical part is what is left
        once the background and the other peaks are fixed too.
        """
        if not error:
            return None
        slopes, rows = self._slopes(quantity), self._rows
        shifts = self.covariance @ slopes
        explained = shifts[rows] @ inverse_root(self.covariance[np.ix_(rows, rows)])
        systematics = min(float(explained @ explained / (shifts @ slopes)), 1.0)

        fit, gradient = self.fit, self.fit.slopes(quantity, self.signal.parameters)

        def variance(free: Flags) -> float:
            root = inverse_root(fit.information[np.ix_(free, free)])
            return float(np.square(gradient[free] @ root).sum())

        others = ~fit.model.flags(self.signal.systematics)
        alone = variance(others & fit.model.flags(self.signal.parameters))
        statistics = min(alone / variance(others), 1.0)
        shares = [statistics * (1 - systematics), (1 - statistics) * (1 - systematics), systematics]
        return ErrorBudget(*(error * np.sqrt(shares)).tolist())
