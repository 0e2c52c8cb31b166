"""Stage two: the signal's parameters by MIGRAD, and their errors by HESSE and MINOS."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from math import isfinite

import numpy as np
from iminuit import Minuit
from iminuit.util import MError

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.infer.fitted import Fitted, Quantity, inverse_root
from polon.hunt.infer.maximise import Effort, maximise
from polon.hunt.infer.profile import profile_of
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import Parameter, parameters_in
from polon.hunt.results import Estimate

# The cost has this value at its minimum. Minuit takes a cost's noise to be in proportion to its
# size, and chooses HESSE's steps by that. They are then 0.007 errors long, and would else be 0.001.
_LEAST_COST = 100.0
# Over such a step the cost rises by 10⁻⁵, so near the minimum it must be far more exact than that.
# Further out, an error of 10⁻⁴ moves the end of a MINOS interval by as little of its length.
_FOR_HESSE, _FOR_MINOS = Effort(1e-8, 60), Effort(1e-4, 60)
# The cost is near its minimum while it has risen by less than this, which is 0.06 errors away.
_NEAR = 0.002
# Second derivatives are taken over this share of a parameter's error, or of its reach if that is
# less. The cost is quadratic over many such steps, and its slope changes by far more than rounding.
_STEP = 0.003
# Minuit takes a curvature below its arithmetic precision for none, and HESSE then fails. So a
# parameter whose error lies outside this range is handed over in units of a power of ten.
_PLAIN_ERRORS = 1e-4, 1e6
# In errors: where the ends of an interval are looked for, and where else if it is skewed.
_AROUND_ONE, _WIDER = np.array([-1.15, -0.85, 0.85, 1.15]), np.array([-1.5, -0.6, 0.6, 1.5, 2.5])


class Cost:
    """− log L of the ``shown`` parameters θ, plus a constant, with all others ν profiled.

    With Fisher's matrix I, the maximum moves by about dν = −I_νν⁻¹ I_νθ dθ, so each search for it
    starts there. ``best`` is the highest point that has been met. Minuit sees θ / ``units``.

    HESSE asks for n² / 2 points close to the minimum, one after another. They are answered from the
    cost's second-order expansion, which takes one batch of 2 n + 1 points.
    """

    def __init__(self, fit: Fitted, shown: Sequence[Parameter]) -> None:
        self.fit, self.held = fit, fit.model.flags(shown)
        self.places = np.array([fit.model.index[each] for each in shown])
        self.errors = np.sqrt(fit.covariance.diagonal()[self.places])
        low, high = _PLAIN_ERRORS
        # Minuit maps a range onto one period of a sine, which sets the scale by itself.
        is_plain = np.isfinite(fit.model.bounds[:, 0, self.places]).all(axis=0)
        is_plain |= (low < self.errors) & (self.errors < high)
        self.units = np.where(is_plain, 1.0, 10 ** np.round(np.log10(self.errors)))
        free, coupling = ~self.held, fit.information[self.places]
        root = inverse_root(fit.information[np.ix_(free, free)])
        self._response = np.eye(fit.model.size)[self.places]
        self._response[:, free] = -coupling[:, free] @ root @ root.T
        self._fisher = coupling @ self._response.T
        # Minuit asks for the gradient at points that it has tried.
        self._known: dict[bytes, tuple[float, Floats]] = {}
        self._x, self.best = fit.x, fit

    def __call__(self, values: Floats) -> float:
        return self._solved(values * self.units)[0]

    def gradient(self, values: Floats) -> Floats:
        return self._solved(values * self.units)[1] * self.units

    def curvatures(self, values: Floats) -> Floats:
        """The diagonal of Fisher's matrix. MIGRAD would spend most of its calls to find it."""
        return self._fisher.diagonal() * self.units**2

    def _solved(self, values: Floats) -> tuple[float, Floats]:
        if (key := values.tobytes()) not in self._known:
            self._known[key] = self._with_gradient(values)
        return self._known[key]

    @np.errstate(over="ignore", invalid="ignore")
    def _with_gradient(self, values: Floats) -> tuple[float, Floats]:
        away = values - self.fit.x[self.places]
        is_near = away.dot(self._fisher).dot(away) / 2 < _NEAR
        # A parameter that is hardly measured leaves the quadratic range before the cost rises.
        if is_near and (abs(away) < 10 * _STEP * self.fit.model.reach[self.places]).all():
            cost, slope, hessian = self._expansion
            return cost + away @ (slope + hessian @ away / 2), slope + hessian @ away
        # Over more than a few errors the linear prediction of ν is worse than none.
        change = values - self._x[self.places]
        is_far = np.count_nonzero(abs(change) > 3 * self.errors)
        start = self._x.copy() if is_far else self._x + change.dot(self._response)
        start[self.places] = values
        costs, slopes = self._profiled(start[None], _FOR_HESSE if is_near else _FOR_MINOS)
        return (costs[0], slopes[0]) if isfinite(costs[0]) else (np.inf, np.zeros(len(values)))

    @cached_property
    def _expansion(self) -> tuple[float, Floats, Floats]:
        """The cost at the fit, its gradient, and its Hessian from differences of the gradient."""
        model, centre = self.fit.model, self.fit.x[self.places]
        steps = _STEP * np.fmin(self._fisher.diagonal() ** -0.5, model.reach[self.places])
        down, up = np.clip([centre - steps, centre + steps], *model.bounds[:, 0, self.places])
        moves = np.vstack([np.zeros(len(centre)), np.diag(down - centre), np.diag(up - centre)])
        costs, slopes = self._profiled(self.fit.x + moves @ self._response, _FOR_HESSE)
        below, above = np.split(slopes[1:], 2)
        hessian = (above - below) / (up - down)[:, None]
        return costs[0], slopes[0], (hessian + hessian.T) / 2

    def _profiled(self, starts: Floats, effort: Effort) -> tuple[Floats, Floats]:
        """The cost and its gradient at the θ of each row. The first row's maximum is remembered."""
        found = maximise(self.fit.model, starts, self.held, effort=effort)
        x, value = found.x[0], float(found.value[0])
        # A wild trial, over six errors away, must not become the start of the next.
        self._x = x if value > self.fit.value - 20 else self.fit.x
        if value > self.best.value + _NEAR / 2:
            self.best = Fitted(self.fit.model, x, value, bool(found.converged[0]))
        return self.fit.value - found.value + _LEAST_COST, -found.gradient.take(self.places, axis=1)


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
    """The categories' yields that are at their lower bounds. None is listed if all are.

    The cost has no minimum in such a yield, so Minuit keeps it fixed.
    """
    emptied = [each for each in signal.yields if fit[each] <= fit.model.floors.get(each, -np.inf)]
    return emptied if len(emptied) < len(signal.yields) else []


@dataclass(frozen=True)
class Minimum:
    """A fit that has been through Minuit.

    The ``shown`` parameters are those that Minuit sees, each divided by its entry in ``units``.
    """

    fit: Fitted
    shown: list[Parameter]
    minuit: Minuit
    units: Floats

    @classmethod
    @_quiet_minuit()
    def of(cls, fit: Fitted, *, minos: bool) -> "Minimum":
        """Run MIGRAD and HESSE on what the user left free, and MINOS on the signals' part of it.

        Minuit starts at the fit's maximum. If it meets a higher one, it starts again from there.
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
            start, units = fit.x[cost.places] / cost.units, cost.units
            labels = [n if u == 1 else f"{n} / {u:g}" for n, u in zip(names, units, strict=True)]
            minuit = Minuit(cost, start, grad=cost.gradient, g2=cost.curvatures, name=labels)
            minuit.errordef, minuit.strategy, minuit.tol = Minuit.LIKELIHOOD, 0, 0.01
            low, high = fit.model.bounds[:, 0, cost.places] / units
            errors = np.minimum(cost.errors / units, (high - low) / 4)
            # Minuit transforms a bounded parameter, which costs precision. A distant floor is
            # therefore left out.
            low = np.where(np.isinf(high) & (start - low > 30 * errors), -np.inf, low)
            minuit.limits, minuit.errors = list(zip(low, high, strict=True)), errors
            emptied = [each for signal in signals for each in emptied_yields(fit, signal)]
            minuit.fixed = [each in emptied for each in shown]
            minuit.migrad(iterate=1).hesse()
            for strategy in (1, 2):
                if not (minuit.valid and minuit.accurate):
                    minuit.strategy = strategy
                    minuit.migrad(iterate=2).hesse()
            # MINOS's own fits are exact enough at Minuit's default tolerance, with fewer calls.
            minuit.strategy, minuit.tol = 0, 0.1
            if minuit.valid and minos and cost.best is fit:
                minuit.minos(*(labels[shown.index(each)] for each in own if each not in emptied))
            if cost.best is fit:
                break
            fit = cost.best.refitted()
        return cls(fit, shown, minuit, units)

    @cached_property
    def covariance(self) -> Floats | None:
        """HESSE's covariance, or None if it failed."""
        if self.minuit.covariance is None or not self.minuit.accurate:
            return None
        covariance = np.array(self.minuit.covariance) * np.outer(self.units, self.units)
        return covariance if np.isfinite(covariance).all() else None

    @property
    def errors(self) -> Floats:
        """Minuit's last errors, which it has even where HESSE failed."""
        return np.array(self.minuit.errors) * self.units

    def minos(self, parameter: Parameter) -> MError | None:
        """MINOS's account of a parameter, if it was run. Its ends are in Minuit's units."""
        return self.minuit.merrors.get(self.minuit.parameters[self.shown.index(parameter)])

    def parameter(self, parameter: Parameter) -> Estimate:
        place, covariance = self.shown.index(parameter), self.covariance
        error = None if covariance is None else float(np.sqrt(covariance[place, place]))
        # On a bound, HESSE's error is only that of Minuit's transformation.
        if self.minuit.fixed[place] or self.fit[parameter] in (parameter.low, parameter.high):
            error = None
        interval, lower, upper = self.minos(parameter), None, None
        if interval is not None:
            ends = (interval.lower, interval.lower_valid), (interval.upper, interval.upper_valid)
            lower, upper = (
                float(end * self.units[place]) if valid and isfinite(end) else None
                for end, valid in ends
            )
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
            # The distance per unit of √q varies slowly, so it is interpolated to q = 1.
            for side, sign in enumerate((-1, 1)):
                away, root = np.sort(sign * (values - value)), np.sqrt(q[np.argsort(sign * values)])
                if (away > 0).any():
                    ends[side] = sign * float(
                        np.interp(1.0, root[away > 0], (away / np.maximum(root, 1e-9))[away > 0])
                    )
        return Estimate(value, float(np.sqrt(slopes @ self.covariance @ slopes)), ends[0], ends[1])
