"""Discrete profiling: at each yield, the best of several functions, less ½ for each parameter.

    −log L(n) = min over functions of [ −log L(n, function) + parameters / 2 ]

Dauncey, Kenzie, Wardle and Davies, JINST 10 (2015) P04015. Each category has a choice of its own.
A single function is an envelope with no choice.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from polon._arrays import Floats, Indices
from polon.hunt.functions.f_test import best_of, starts_of, structure_of
from polon.hunt.infer.calculator import Calculator
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.limits import expected_limits, observed_limits
from polon.hunt.infer.maximise import maximise
from polon.hunt.infer.profile import YieldProfile, deepest_deficit
from polon.hunt.infer.significance import signed_z
from polon.hunt.infer.starts import unit_templates
from polon.hunt.model.components import Component
from polon.hunt.model.function import Function
from polon.hunt.model.likelihood import Model
from polon.hunt.results import Estimate, Limit
from polon.hunt.steps.expectation import smooth_part
from polon.hunt.steps.hypothesis import Scales, score_test

Choice = tuple[Function, ...]
"""A function for each category."""

# With several categories, the best functions are looked up at these distances from the yield of
# the process, in its errors. An expected limit reaches four errors, and functions differ by some.
_LOOKED_AT = np.linspace(-6.0, 8.0, 29)
# Beside its best yield and none, a function is started afresh this many errors above the best.
_NEAR_THE_LIMIT = 2.5


@dataclass(frozen=True, eq=False)
class Member:
    """One choice of functions: its ``best`` fit, its ``null``, and ``starts`` for other yields."""

    choice: Choice
    signal: Component
    best: Fitted
    null: Fitted
    starts: Floats

    @classmethod
    def of(cls, choice: Choice, like: Fitted, signal: Component, error: float) -> "Member":
        """These functions in the place of the smooth background of another fit."""
        model, n_signal = _with_functions(like.model, choice), signal.yields[0]
        null = best_of(model, _starts(model, like, signal, 0.0), [n_signal])
        # The deepest deficit is one of this background, which may be higher than the other fit's.
        deepest = deepest_deficit(null, unit_templates(model, signal, null.x))[0]
        floor = min(float(deepest), model.floors.get(n_signal, 0.0))
        model = replace(model, floors={**model.floors, n_signal: floor})
        best = best_of(model, np.vstack([_starts(model, like, signal, like[n_signal]), null.x]))
        from_best = best.start_for(model, {n_signal: 0.0})
        null = best_of(model, np.array([null.x, from_best]), [n_signal])
        high = max(best[n_signal], 0.0) + _NEAR_THE_LIMIT * error
        starts = [best.x]
        if any(each.has_several_maxima for each in choice):
            starts += [null.x, best_of(model, _starts(model, like, signal, high), [n_signal]).x]
        return cls(choice, signal, best, null, np.array(starts))

    @property
    def penalty(self) -> float:
        return sum(len(each.parameters) for each in self.choice) / 2

    @property
    def n_signal(self) -> float:
        return self.best[self.signal.yields[0]]

    @property
    def floor(self) -> float:
        return float(self.best.model.floors[self.signal.yields[0]])

    @property
    def top(self) -> float:
        """The penalised log-likelihood of the best fit."""
        return _finite(self.best.value) - self.penalty

    @property
    def at_zero(self) -> float:
        """That of the null."""
        return _finite(self.null.value) - self.penalty

    def crossing(self, level: float, step: float) -> float | None:
        """The yield, on the side of ``step``, at which the penalised profile falls to a level."""
        model, starts = self.best.model, self.starts.copy()
        held = model.flags(self.signal.yields)

        @cache
        def beyond(n_signal: float) -> float:
            """In square roots, the profile is nearly a straight line."""
            starts[:, held] = n_signal
            fall = self.best.value - max(map(_finite, maximise(model, starts, held).value))
            return float(np.sqrt(max(fall, 0.0)) - np.sqrt(self.top - level))

        near = self.n_signal
        for doubling in range(12):
            far = max(self.n_signal + step * 2**doubling, self.floor)
            if beyond(far) > 0:
                return (
                    brentq(beyond, near, far, xtol=1e-3 * abs(step)) if beyond(near) < 0 else near
                )
            near = far
        return None


def _finite(value: float) -> float:
    """A fit that has failed is worse than any other."""
    return value if np.isfinite(value) else -np.inf


class _Highest(YieldProfile):
    """The greatest of the members' penalised profiles, at one yield in each call."""

    def __init__(self, members: Sequence[Member]) -> None:
        ranked = sorted(members, key=lambda each: -each.top)
        super().__init__(ranked[0].best.model, ranked[0].signal, ranked[0].best.x[None])
        self._profiles = {m: YieldProfile(m.best.model, m.signal, m.starts) for m in ranked}

    def __call__(self, n_signal: Floats, rows: Indices) -> Floats:
        highest, self.converged[0] = -np.inf, False
        for member, profile in self._profiles.items():
            if member.top < highest:
                break
            starts = np.arange(len(member.starts))
            values = profile(n_signal.repeat(len(starts)), starts) - member.penalty
            for value, converged in zip(values, profile.converged, strict=True):
                if value > highest:
                    highest, self.converged[0] = value, converged
        return np.array([highest])


def _with_functions(model: Model, choice: Choice) -> Model:
    for number, (channel, function) in enumerate(zip(model.channels, choice, strict=True)):
        model = model.with_channel(
            number, offset=0 * channel.offset, features=channel.features[:, :0], function=function
        )
    return model


def _starts(model: Model, like: Fitted, signal: Component, n_signal: float) -> Floats:
    """Points of a model with functions, near another fit but with this yield."""
    moved = like.carried_to(like.model, {signal.yields[0]: n_signal})
    own = {
        each.function: starts_of(
            each.function, like, number, moved.curves[number][1], structure_of(like, number)
        )
        for number, each in enumerate(model.channels)
        if each.function
    }
    x = np.tile(moved.start_for(model), (max(map(len, own.values())), 1))
    for function, starts in own.items():
        x[:, [model.index[each] for each in function.parameters]] = np.resize(
            starts, (len(x), starts.shape[1])
        )
    return x


def _choices(
    offered: Sequence[Sequence[Function]], like: Fitted, signal: Component, error: float
) -> list[Choice]:
    """The combinations that are best at some yield. To fit all of them would take too long.

    With the parameters that categories share held, each category's choice is independent of the
    others'. They are held where ``like`` profiles them.
    """
    if sum(len(each) > 1 for each in offered) <= 1:
        return list(product(*offered))
    n_signal, whole = signal.yields[0], like.model
    yields = np.concatenate(
        [[0.0], _LOOKED_AT[_LOOKED_AT > 0], like[n_signal] / error + _LOOKED_AT]
    )
    x = np.tile(like.x, (len(yields), 1))
    x[:, whole.index[n_signal]] = np.maximum(error * yields, whole.floors.get(n_signal, -np.inf))
    x = maximise(whole, x, whole.flags([n_signal])).x
    alone = [_one_channel(like, number) for number in range(len(offered))]
    winners = []
    for own, functions in zip(alone, offered, strict=True):
        elsewhere = {p for each in alone if each is not own for p in each.model.index}
        held, scores = [each for each in own.model.index if each in elsewhere], []
        for function in functions:
            model = _with_functions(own.model, (function,))
            first = best_of(model, _starts(model, own, signal, like[n_signal]), held)
            starts = np.tile(first.x, (len(x), 1))
            starts[:, [model.index[each] for each in held]] = whole.values(x).of(held)
            values = maximise(model, starts, model.flags(held)).value
            scores.append(np.nan_to_num(values, nan=-np.inf) - len(function.parameters) / 2)
        winners.append([functions[place] for place in np.argmax(scores, axis=0)])
    return list(dict.fromkeys(zip(*winners, strict=True)))


def _in_one_channel(component: Component, number: int) -> Component:
    """Its terms in one channel, for a model that has only that channel."""
    terms = (replace(each, channel=0) for each in component.terms if each.channel == number)
    return replace(component, terms=tuple(terms))


def _one_channel(fit: Fitted, number: int) -> Fitted:
    whole, components = fit.model, (_in_one_channel(c, number) for c in fit.model.components)
    present = tuple(each for each in components if each.terms)
    part = Model((whole.channels[number],), present, None, whole.floors, whole.ceilings)
    x = part.vector(0.0, (fit[each] for each in part.index))
    x[part.latent[0]] = fit.x[whole.latent[number]]
    return Fitted(part, x)


class Fitter:
    """Fits functions in the place of the smooth background of ``like``, each choice only once."""

    def __init__(self, like: Fitted, signal: Component) -> None:
        self.like, self.signal = like, signal
        self.error = float(score_test(like, signal)[0].error[0])
        self._members: dict[Choice, Member] = {}

    def envelope(self, offered: Sequence[Sequence[Function]]) -> "Envelope":
        choices = _choices(offered, self.like, self.signal, self.error)
        for choice in (each for each in choices if each not in self._members):
            self._members[choice] = Member.of(choice, self.like, self.signal, self.error)
        return Envelope(offered, self.signal, self.error, [self._members[c] for c in choices])


@dataclass(frozen=True, eq=False)
class Envelope:
    """``offered`` holds each category's functions, and ``error`` is roughly that of the yield."""

    offered: Sequence[Sequence[Function]]
    signal: Component
    error: float
    members: list[Member]

    @cached_property
    def best(self) -> Member:
        return max(self.members, key=lambda each: each.top)

    @cached_property
    def null(self) -> Member:
        return max(self.members, key=lambda each: each.at_zero)

    @property
    def converged(self) -> bool:
        return self.best.best.converged and self.null.null.converged

    @cached_property
    def scales(self) -> Scales:
        return Scales.of(*score_test(self.best.best, self.signal))

    @property
    def z(self) -> float:
        q = 2 * (self.best.top - self.null.at_zero)
        return signed_z(q, self.best.n_signal)

    @cached_property
    def n_signal(self) -> Estimate:
        """The outermost yields at which the profile is ½ below its top. The error is their mean."""
        value, level = self.best.n_signal, self.best.top - 0.5
        near = [each for each in self.members if each.top > level]
        sides: list[float | None] = []
        for side in (-1.0, 1.0):
            ends = [each.crossing(level, side * self.error) for each in near]
            reached = [side * (each - value) for each in ends if each is not None]
            sides.append(side * max(reached) if 0 < len(reached) == len(ends) else None)
        sizes = [abs(each) for each in sides if each is not None]
        return Estimate(value, float(np.mean(sizes)) if sizes else None, sides[0], sides[1])

    def _bounded_top(self) -> float:
        """The top of the profile over the yields that are not negative."""
        return max(m.top if m.n_signal > 0 else m.at_zero for m in self.members)

    def _without_signal(self) -> "Envelope":
        """That of the Asimov data of the best functions, which may still give way to others."""
        best = self.best.best if self.best.n_signal > 0 else self.null.null
        smooth = smooth_part(best)
        asimov = YieldProfile.without_signal(smooth.model, self.signal, smooth.x)
        like = Fitted(asimov.model, asimov.x[0, 0])
        return Fitter(like, self.signal).envelope(self.offered)

    def limit(self, calculator: Calculator, *, is_emptied: bool) -> Limit:
        """CLs limits as for the process. The observed one is None if its search failed."""
        empty, scales = self._without_signal(), self.scales
        expected_profile, top = _Highest(empty.members), empty._bounded_top()

        def asimov(n_signal: Floats, rows: Indices) -> Floats:
            return 2 * (top - expected_profile(n_signal, rows))

        counted = calculator.counted(scales.templates, scales.events, 1.0)
        (limit,) = expected_limits(asimov, np.array([self.error]), counted, calculator.level)
        # The profile may have several tops. The search starts at the last that is not excluded.
        peak, depth = self._bounded_top(), ndtri(calculator.level) ** 2 / 2
        allowed = [m.n_signal for m in self.members if m.top >= peak - depth]
        profile = _Highest(self.members)
        counted = calculator.counted(scales.templates, scales.events * (not is_emptied), 1.0)
        (observed,) = observed_limits(
            profile,
            asimov,
            np.array([max([0.0, *allowed])]),
            np.array([peak]),
            np.array([limit.expected]),
            counted,
            calculator.level,
        ).tolist()
        is_sure = self.converged and profile.converged[0] and expected_profile.converged[0]
        return replace(limit, observed=observed if is_sure else None, method=counted.methods()[0])
