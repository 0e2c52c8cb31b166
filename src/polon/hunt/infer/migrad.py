"""Stage two: the signal's parameters by MIGRAD, and their errors by HESSE and MINOS."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from iminuit import Minuit

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.infer.fitted import Fitted, Quantity, inverse_root
from polon.hunt.infer.maximise import Effort, maximise
from polon.hunt.infer.profile import profile_of
from polon.hunt.model.parameters import Parameter, parameters_in
from polon.hunt.results import Estimate

# Minuit takes a cost's noise to be in proportion to its size, and chooses HESSE's steps by that.
# With this at the minimum they are near 0.007 errors long. From zero they would be 0.001.
_LEAST_COST = 100.0
# Over such a step the cost rises by 10⁻⁵, so near the minimum it must be far more exact than that.
_FOR_HESSE, _FOR_MINOS, _NEAR = Effort(1e-8, 60), Effort(1e-5, 60), 0.1


class Cost:
    """− log L of the ``shown`` parameters, plus a constant. All else is profiled at each call.

    At a maximum over all else, the profile's gradient is the likelihood's own.
    """

    def __init__(self, fit: Fitted, shown: Sequence[Parameter]) -> None:
        self.fit, self.held = fit, fit.model.flags(shown)
        self.places = np.array([fit.model.index[each] for each in shown])
        coupling = fit.information[:, self.places]
        inner = inverse_root(fit.information[~self.held][:, ~self.held])
        self._response = np.eye(fit.model.size)[:, self.places]
        self._response[~self.held] = -inner @ (inner.T @ coupling[~self.held])
        self._curvatures = np.vecdot(coupling.T, self._response.T)
        self.errors = np.sqrt(fit.covariance.diagonal()[self.places])
        self._latest: tuple[list[float], float, Floats] = [], 0.0, np.zeros(len(shown))
        self._x, self.best = fit.x, fit

    def _solved(self, values: Floats) -> tuple[float, Floats]:
        if (asked := np.asarray(values).tolist()) != self._latest[0]:
            change = values - self._x[self.places]
            if not np.isfinite(stride := abs(change / self.errors).max()):
                return np.inf, np.zeros(len(values))
            x = self._x + self._response @ change * (stride < 3)
            x[self.places] = values
            is_near = (abs(values - self.fit.x[self.places]) < _NEAR * self.errors).all()
            effort = _FOR_HESSE if is_near else _FOR_MINOS
            found = maximise(self.fit.model, x, self.held, effort=effort)
            value = float(found.value[0])
            # A wild trial must not become the start of the next.
            self._x = found.x[0] if value > self.fit.value - 20 else self.fit.x
            if value > self.best.value + 1e-3:
                self.best = Fitted(self.fit.model, found.x[0], value, bool(found.converged[0]))
            cost = self.fit.value - value + _LEAST_COST
            self._latest = asked, cost, -found.gradient[0][self.places]
        return self._latest[1:]

    def __call__(self, values: Floats) -> float:
        return self._solved(values)[0]

    def gradient(self, values: Floats) -> Floats:
        return self._solved(values)[1]

    def curvatures(self, values: Floats) -> Floats:
        """Fisher's, at the minimum. They only seed MIGRAD, which would spend most calls on them."""
        return self._curvatures


@cache
def _any_minuit() -> Minuit:
    return Minuit(lambda x: x, 0.0, name=["x"])


@contextmanager
def _quiet_minuit() -> Iterator[None]:
    """Minuit prints its errors even at level 0, and the level is shared by all its instances."""
    handle = _any_minuit()
    level, handle.print_level = handle.print_level, -1
    try:
        yield
    finally:
        handle.print_level = level


@dataclass(frozen=True)
class Minimum:
    """A fit whose ``shown`` parameters have been through Minuit."""

    fit: Fitted
    shown: list[Parameter]
    minuit: Minuit

    @classmethod
    @_quiet_minuit()
    def of(cls, fit: Fitted, *, minos: bool) -> "Minimum":
        """Minuit gets the parameters that the user set, and MINOS the signals' own.

        It starts near the maximum. If it comes on a better one, it starts again from there.
        """
        signals, known = (
            [c for c in fit.model.components if c.role == role] for role in ("signal", "known")
        )
        systematics = [e.parameter for c in signals for term in c.terms for e in term.effects]
        own = [p for c in signals for p in c.parameters if p not in systematics]
        shown = parameters_in(*own, *(p for c in known for p in c.parameters), *systematics)
        if len(names := [each.name for each in shown]) > len(set(names)):
            raise InputError(
                f"Two parameters are named {max(names, key=names.count)!r}; rename that "
                "systematic or peak."
            )
        for _ in range(3):
            cost = Cost(fit, shown)
            start = fit.x[cost.places]
            minuit = Minuit(cost, start, grad=cost.gradient, g2=cost.curvatures, name=names)
            minuit.errordef, minuit.strategy, minuit.tol = Minuit.LIKELIHOOD, 0, 0.01
            low, high = fit.model.bounds[:, 0, cost.places]
            errors = np.minimum(cost.errors, (high - low) / 4)
            # A bound that is far off would only cost precision.
            low = np.where(np.isinf(high) & (start - low > 30 * errors), -np.inf, low)
            minuit.limits, minuit.errors = list(zip(low, high, strict=True)), errors
            minuit.migrad(iterate=1).hesse()
            for strategy in (1, 2):
                if not (minuit.valid and minuit.accurate):
                    minuit.strategy = strategy
                    minuit.migrad(iterate=2).hesse()
            minuit.strategy = 0
            if minuit.valid and minos and cost.best is fit:
                minuit.minos(*(each.name for each in own))
            if cost.best is fit:
                break
            fit = cost.best.refitted()
        return cls(fit, shown, minuit)

    @cached_property
    def covariance(self) -> Floats | None:
        """HESSE's covariance, or None if it failed."""
        if self.minuit.covariance is None or not self.minuit.accurate:
            return None
        covariance = np.array(self.minuit.covariance)
        return covariance if np.isfinite(covariance).all() else None

    def parameter(self, parameter: Parameter) -> Estimate:
        place, covariance = self.shown.index(parameter), self.covariance
        error = None if covariance is None else float(np.sqrt(covariance[place, place]))
        interval, lower, upper = self.minuit.merrors.get(parameter.name), None, None
        if interval is not None:
            lower = interval.lower if interval.lower_valid and np.isfinite(interval.lower) else None
            upper = interval.upper if interval.upper_valid and np.isfinite(interval.upper) else None
        return Estimate(self.fit[parameter], error, lower, upper)

    def derived(
        self, quantity: Quantity, parameters: list[Parameter], *, minos: bool = False
    ) -> Estimate:
        """A function of the parameters, with its error propagated from HESSE's covariance.

        With ``minos`` it also gets the interval in which its profile rises by one, as in MINOS.
        """
        value, fit = self.fit[quantity], self.fit
        slopes = fit.slopes(quantity, parameters)[[fit.model.index[each] for each in self.shown]]
        if not slopes.any():
            return Estimate(value, 0.0, 0.0, 0.0, fixed=True)
        if self.covariance is None:
            return Estimate(value, None, None, None)
        ends: list[float | None] = [None, None]
        if minos and self.minuit.merrors:
            values, q = profile_of(
                fit, quantity, parameters, np.array([-1.5, -1.1, -0.8, 0.8, 1.1, 1.5, 2.5])
            )
            for side, sign in enumerate((-1, 1)):
                away, root = np.sort(sign * (values - value)), np.sqrt(q[np.argsort(sign * values)])
                if (away > 0).any():
                    ends[side] = sign * float(
                        np.interp(1.0, root[away > 0], (away / np.maximum(root, 1e-9))[away > 0])
                    )
        return Estimate(value, float(np.sqrt(slopes @ self.covariance @ slopes)), ends[0], ends[1])
