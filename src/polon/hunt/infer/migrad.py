"""Stage two: the signal's parameters by MIGRAD, and their errors by HESSE and MINOS."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from math import isfinite

import numpy as np
from iminuit import Minuit

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.infer.fitted import Fitted, Quantity, inverse_root
from polon.hunt.infer.maximise import Effort, maximise
from polon.hunt.infer.profile import profile_of
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import Parameter, parameters_in
from polon.hunt.results import Estimate

# Minuit takes a cost's noise to be in proportion to its size, and chooses HESSE's steps by that.
# With this at the minimum they are near 0.007 errors long. From zero they would be 0.001.
_LEAST_COST = 100.0
# Over such a step the cost rises by 10⁻⁵, so near the minimum it must be far more exact than that.
_FOR_HESSE, _FOR_MINOS, _NEAR = Effort(1e-8, 60), Effort(1e-5, 60), 0.01
# Minuit asks for the gradient at a point that it has tried, and HESSE returns to its last steps.
_REMEMBERED = 100
# In errors: where the ends of an interval are looked for, and where else if it is skewed.
_AROUND_ONE, _WIDER = np.array([-1.15, -0.85, 0.85, 1.15]), np.array([-1.5, -0.6, 0.6, 1.5, 2.5])


class Cost:
    """− log L of the ``shown`` parameters θ, plus a constant, with all others ν profiled.

    With Fisher's matrix I, the maximum moves by dν = −I_νν⁻¹ I_νθ dθ. What is left of the gradient
    there gains gᵀ I_νν⁻¹ g / 2 more. Such steps are repeated while they are small and shrink fast.
    Otherwise the maximum is searched for.
    """

    def __init__(self, fit: Fitted, shown: Sequence[Parameter]) -> None:
        self.fit, self.held = fit, fit.model.flags(shown)
        self.places = np.array([fit.model.index[each] for each in shown])
        self.errors = np.sqrt(fit.covariance.diagonal()[self.places])
        unit, coupling = np.eye(fit.model.size), fit.information[self.places]
        inner = unit[:, ~self.held] @ inverse_root(fit.information[~self.held][:, ~self.held])
        self._inverse = inner @ inner.T
        self._response = unit[self.places] - coupling @ self._inverse
        self._curvatures = np.vecdot(coupling, self._response)
        self._low, self._high = np.where(self.held, [[-np.inf], [np.inf]], fit.model.bounds[:, 0])
        self._known: dict[bytes, tuple[float, Floats]] = {}
        self._x, self.best = fit.x, fit

    def _solved(self, values: Floats) -> tuple[float, Floats]:
        if (key := values.tobytes()) not in self._known:
            if len(self._known) == _REMEMBERED:
                self._known.clear()
            self._known[key] = self._profiled(values)
        return self._known[key]

    def _profiled(self, values: Floats) -> tuple[float, Floats]:
        change, model, best = values - self._x[self.places], self.fit.model, self.fit.value
        if not isfinite(stride := np.maximum.reduce(abs(change / self.errors))):
            return np.inf, np.zeros(len(values))
        x = self._x + change.dot(self._response) if stride < 3 else self._x.copy()
        x[self.places] = values
        gain = np.inf
        while True:
            x = np.minimum(np.maximum(x, self._low), self._high)
            value, gradient = model.slope(x)
            if not isfinite(value):
                return np.inf, np.zeros(len(values))
            step = self._inverse.dot(gradient)
            before, gain = gain, step.dot(gradient) / 2
            effort = _FOR_HESSE if best - value < _NEAR else _FOR_MINOS
            if not effort.tolerance <= gain < min(before / 100, _NEAR):
                break
            x = x + step
        if gain < effort.tolerance:
            x, value, slope, converged = x + step, value + gain, self._response.dot(gradient), True
        else:
            (x,), (value,), (gradient,), _, (converged,) = maximise(
                model, x, self.held, effort=effort
            )
            slope = gradient[self.places]
        # A wild trial must not become the start of the next.
        self._x = x if value > best - 20 else self.fit.x
        if value > self.best.value + 1e-3:
            self.best = Fitted(model, x, float(value), bool(converged))
        return float(best - value) + _LEAST_COST, -slope

    def __call__(self, values: Floats) -> float:
        return self._solved(np.asarray(values, float))[0]

    def gradient(self, values: Floats) -> Floats:
        return self._solved(np.asarray(values, float))[1]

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


def emptied_yields(fit: Fitted, signal: Component) -> list[Parameter]:
    """Categories' yields that lie on their floors, with no minimum, while others' do not."""
    emptied = [each for each in signal.yields if fit[each] <= fit.model.floors.get(each, -np.inf)]
    return emptied if len(emptied) < len(signal.yields) else []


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
            emptied = [each for signal in signals for each in emptied_yields(fit, signal)]
            minuit.fixed = [each in emptied for each in shown]
            minuit.migrad(iterate=1).hesse()
            for strategy in (1, 2):
                if not (minuit.valid and minuit.accurate):
                    minuit.strategy = strategy
                    minuit.migrad(iterate=2).hesse()
            minuit.strategy = 0
            if minuit.valid and minos and cost.best is fit:
                minuit.minos(*(each.name for each in own if each not in emptied))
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
        # On a bound, HESSE's error is only that of Minuit's transformation.
        if self.minuit.fixed[place] or self.fit[parameter] in (parameter.low, parameter.high):
            error = None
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
            values, q = profile_of(fit, quantity, parameters, _AROUND_ONE)
            if len(q) < len(_AROUND_ONE) or max(q[1], q[2]) > 1 or min(q[0], q[3]) < 1:
                values, q = np.hstack([(values, q), profile_of(fit, quantity, parameters, _WIDER)])
            for side, sign in enumerate((-1, 1)):
                away, root = np.sort(sign * (values - value)), np.sqrt(q[np.argsort(sign * values)])
                if (away > 0).any():
                    ends[side] = sign * float(
                        np.interp(1.0, root[away > 0], (away / np.maximum(root, 1e-9))[away > 0])
                    )
        return Estimate(value, float(np.sqrt(slopes @ self.covariance @ slopes)), ends[0], ends[1])
