"""The likelihood against a yield or any other quantity, with all else profiled."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon.hunt.infer.fitted import Fitted, Quantity
from polon.hunt.infer.maximise import Effort, Expansion, Maxima, maximise, solver_for
from polon.hunt.infer.scores import Templates
from polon.hunt.model.components import Component
from polon.hunt.model.likelihood import Model
from polon.hunt.model.parameters import Parameter, parameters_in

# This tolerance moves the end of an interval by a thousandth of an error at most.
_PROFILED = Effort(1e-3, 200)
# A maximum this far below a row's highest, which is ten errors, is too distant to start from.
_FAR = 50.0
# A yield beyond this share of the deepest deficit has emptied its window. The rate bends away from
# zero before the deficit is complete, so a fit need not reach all of it.
EMPTIED = 0.9


def deepest_deficit(fit: Fitted, templates: Templates) -> Floats:
    """The negative yield that takes away all of the background somewhere in each peak's core.

    With several categories it is the deepest of theirs, so that an empty one does not forbid a
    deficit in the others.
    """
    deepest = np.zeros(templates[0].shape[0])
    for number, (channel, rates) in enumerate(zip(fit.model.channels, templates, strict=True)):
        if channel.counts.gaussian:
            return np.full_like(deepest, -np.inf)
        rows = np.flatnonzero(lengths := np.diff(rates.indptr))
        if len(rows):
            starts = rates.indptr[rows]
            core = rates.data > 0.6 * np.maximum.reduceat(rates.data, starts).repeat(lengths[rows])
            room = fit.total(number)[rates.indices] / np.where(core, rates.data, 1e-200)
            deepest[rows] = np.minimum(deepest[rows], -np.minimum.reduceat(room, starts))
    return deepest


def errors_at(model: Model, best: Maxima, parameter: Parameter) -> Floats:
    """A parameter's error in each row, from the curvature at the maximum."""
    unit, place = np.zeros_like(best.x), model.index[parameter]
    unit[:, place] = 1.0
    damping = np.broadcast_to(model.faint_precision, unit.shape)
    column = solver_for(model)(best.hessian, damping, unit, np.zeros(unit.shape, dtype=bool))
    return np.sqrt(column[:, place])


class YieldProfile:
    """The greatest log-likelihood of each row at a given yield.

    Each call starts from the maxima of the call before.
    A free mass or width can have several maxima, so each row then starts from several places.
    """

    def __init__(self, model: Model, signal: Component, x: Floats, direction: float = 1.0) -> None:
        self.model, self.signal, self.direction = model, signal, direction
        self.place, self._held = model.index[signal.yields[0]], model.flags(signal.yields)
        self.converged = np.ones(len(x), dtype=bool)
        first = signal.terms[0]
        roaming = [p for p in parameters_in(first.mass, first.settings["width"]) if not p.prior]
        places = [np.linspace(p.low, p.high, 9 if p is first.mass else 3) for p in roaming]
        starts = list(product(*places)) if roaming else []
        self.x = np.repeat(x[:, None], 1 + len(starts), axis=1)
        self.x[:, 1:, [model.index[p] for p in roaming]] = np.reshape(
            starts, (len(starts), len(roaming))
        )
        self._response, self._highest = np.zeros_like(self.x), np.full(len(x), -np.inf)

    @classmethod
    def without_signal(
        cls, model: Model, signal: Component, x: Floats, direction: float = 1.0
    ) -> "YieldProfile":
        """The profile of the Asimov data: the counts expected at ``x``, with no signal."""
        x = x.copy()
        for parameter in signal.parameters:
            if parameter.prior or parameter in signal.yields:
                x[model.index[parameter]] = parameter.prior.mean if parameter.prior else 0.0
        return cls(model.asimov(x), signal, np.tile(x, (model.rows, 1)), direction)

    def __call__(self, n_signal: Floats, rows: Indices) -> Floats:
        starts, size = self.x.shape[1:]
        change = self.direction * n_signal[:, None] - self.x[rows, :, self.place]
        x = self.x[rows] + self._response[rows] * change[..., None]
        x[..., self.place] = self.direction * n_signal[:, None]
        best = maximise(
            self.model,
            x.reshape(-1, size),
            self._held,
            rows.repeat(starts),
            effort=_PROFILED,
        )
        found, values = best.x.reshape(x.shape), best.value.reshape(-1, starts)
        # The next start extrapolates how the latent weights moved with the yield, if they moved
        # little. A change of next to nothing would overflow the quotient.
        moved = (found - self.x[rows]) / np.where(abs(change) > 1e-100, change, np.inf)[..., None]
        self._response[rows] = np.where(
            np.isinf(self.model.reach)
            & (abs(moved * n_signal[:, None, None]) < 1).all(axis=2, keepdims=True),
            moved,
            0.0,
        )
        top, highest = values.argmax(axis=1), values.max(axis=1)
        self._highest[rows] = np.fmax(self._highest[rows], highest)
        # Far beyond a limit, other peaks move to make up for the signal. A later fit that started
        # there might not bring them back, so such a point is not kept.
        is_near = highest > self._highest[rows] - _FAR
        self.x[rows[is_near]], self._response[rows[~is_near]] = found[is_near], 0.0
        self.converged[rows] = best.converged.reshape(-1, starts)[np.arange(len(rows)), top]
        return highest

    def best_at(self, n_signal: float) -> Floats:
        """The point of the first row's maximum at this yield."""
        self._highest[0] = -np.inf
        self(np.array([n_signal]), np.zeros(1, dtype=np.intp))
        values = self.model.expand(self.x[0], np.zeros(self.x.shape[1], dtype=np.intp))[0]
        return self.x[0, values.argmax()].copy()

    def bounded_below(self) -> Model:
        """The model of the statistic q̃, in which the yield cannot be negative."""
        return replace(self.model, floors={**self.model.floors, self.signal.yields[0]: 0.0})


def profile_of(
    fit: Fitted, quantity: Quantity, parameters: list[Parameter], sigmas: Floats
) -> tuple[Floats, Floats]:
    """Points (value, −2 Δ log L) on the profile of any function, about ``sigmas`` from its best."""
    model = fit.model
    columns = [model.index[each] for each in parameters]

    def with_slopes(x: Floats, rows: Indices) -> tuple[Floats, Floats]:
        values, slopes = model.values(x, 0 * rows).with_slopes(quantity, parameters)
        gradients = np.zeros_like(x)
        gradients[:, columns] = slopes[..., 0]
        return values[:, 0], gradients

    values, q, converged = _pulled(fit, with_slopes, sigmas)
    return values[converged], q[converged]


def parameter_profiles(
    fit: Fitted, parameters: list[Parameter], sigmas: Floats
) -> list[tuple[Floats, Floats]]:
    """As ``profile_of``, for each of several parameters, in one batch."""
    if not parameters:
        return []
    places = np.repeat([fit.model.index[each] for each in parameters], len(sigmas))

    def with_slopes(x: Floats, rows: Indices) -> tuple[Floats, Floats]:
        return x[np.arange(len(x)), places[rows]], np.eye(fit.model.size)[places[rows]]

    found = _pulled(fit, with_slopes, np.tile(sigmas, len(parameters)))
    by_parameter = zip(*(each.reshape(len(parameters), -1) for each in found), strict=True)
    return [(values[converged], q[converged]) for values, q, converged in by_parameter]


def _pulled(
    fit: Fitted, with_slopes: Callable[[Floats, Indices], tuple[Floats, Floats]], sigmas: Floats
) -> tuple[Floats, Floats, Flags]:
    """For each row a value of its function, −2 Δ log L there, and whether that fit converged.

    A quadratic penalty, like a spring, pulls the function towards each value. The penalised maximum
    is the best point that has its own value of the function, so it lies on the profile.
    """
    rows = np.arange(len(sigmas))
    centres, gradients = with_slopes(np.tile(fit.x, (len(rows), 1)), rows)
    responses = gradients @ fit.covariance
    errors = np.sqrt(np.vecdot(responses, gradients))
    # The spring's stiffness is in units of the likelihood's own curvature. The likelihood pulls
    # back a little, so each target lies that much beyond the wanted value.
    stiffness = 10.0
    targets = centres + errors * sigmas * (1 + 1 / stiffness)

    def spring(x: Floats, chosen: Indices) -> Expansion:
        values, slopes = with_slopes(x, chosen)
        pull, along = (targets[chosen] - values) / errors[chosen], slopes / errors[chosen, None]
        curvature = stiffness * along[:, :, None] * along[:, None, :]
        return -stiffness * pull**2 / 2, stiffness * pull[:, None] * along, curvature

    start = fit.x + (np.clip(sigmas, -1.5, 1.5) / errors)[:, None] * responses
    best = maximise(fit.model, start, rows=rows, penalty=spring, effort=_PROFILED)
    q = 2 * (fit.value - best.value + spring(best.x, rows)[0])
    return with_slopes(best.x, rows)[0], np.maximum(q, 0.0), best.converged
