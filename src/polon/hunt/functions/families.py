"""The library of background functions, by family and order.

The first four families are CMS's for H → γγ (Eur. Phys. J. C 74 (2014) 3076), with its bounds on
their coefficients. The exponential of a polynomial and the dijet function are ATLAS's choices.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import BSpline
from scipy.special import comb

from polon._arrays import Floats
from polon._checks import positive
from polon._errors import InputError
from polon.hunt.functions.custom import Custom, starting_values
from polon.hunt.functions.forms import ExponentialOfSeries, Series, SumOfExponentials, nodes_of
from polon.hunt.inputs.data import Data
from polon.hunt.model.channel import Channel
from polon.hunt.model.function import Function

Recipe = Callable[[Channel], Function]

# An axis with another unit, or none, is taken to be in GeV.
_PER_TEV = {"TeV": 1.0, "GeV": 1e3, "MeV": 1e6}
# The LHC's energy in its second run, for an input that records none.
_SQRT_S_TEV = 13.0
_HIGHEST_NAMED_ORDER = 12


@dataclass(frozen=True)
class Ladder:
    """Nested functions, simplest first, among which the F-test chooses. One alone is no choice."""

    name: str
    recipes: Sequence[Recipe]


def _centred(x: Floats, ends: Floats) -> Floats:
    return 2 * (x - ends[0]) / (ends[-1] - ends[0]) - 1


def bernstein(degree: int, channel: Channel) -> Function:
    """Σ cₖ C(n, k) tᵏ (1 − t)ⁿ⁻ᵏ, where t runs from 0 to 1."""
    t, k = (_centred(nodes_of(channel), channel.edges)[..., None] + 1) / 2, np.arange(degree + 1)
    return Series(f"bernstein{degree}", channel, comb(degree, k) * t**k * (1 - t) ** (degree - k))


def expsum(terms: int, channel: Channel) -> Function:
    """Σ aₖ exp(bₖ m)."""
    u = _centred(nodes_of(channel), channel.edges)
    return SumOfExponentials(f"expsum{terms}", channel, u, terms)


def powsum(terms: int, channel: Channel) -> Function:
    """Σ aₖ m^bₖ."""
    u = _centred(np.log(nodes_of(channel)), np.log(channel.edges))
    return SumOfExponentials(f"powsum{terms}", channel, u, terms)


def laurent(terms: int, channel: Channel) -> Function:
    """Σ cₖ m^pₖ, with the powers −4, −5, −3, −6, −2 and so on."""
    k = np.arange(terms)
    powers = -4.0 + (-1) ** k * ((k + 1) // 2)
    masses = nodes_of(channel)[..., None] / channel.edges[0]
    return Series(f"laurent{terms}", channel, masses**powers)


def exppoly(degree: int, channel: Channel) -> Function:
    """exp(Σ cₖ mᵏ)."""
    basis = np.asarray(legvander(_centred(nodes_of(channel), channel.edges), degree), dtype=float)
    return ExponentialOfSeries(f"exppoly{degree}", channel, basis)


def dijet(parameters: int, channel: Channel, sqrt_s: float) -> Function:
    """p₀ (1 − x)^p₁ x^(p₂ + p₃ ln x + p₄ ln² x), with x = m / √s."""
    masses = nodes_of(channel)
    logs = legvander(_centred(np.log(masses), np.log(channel.edges)), parameters - 2)
    basis = np.dstack([logs, np.log1p(-masses / sqrt_s)])
    return ExponentialOfSeries(f"dijet{parameters}", channel, basis)


def spline(pieces: int, channel: Channel) -> Function:
    """The exponential of a cubic spline, with about as many of the used bins in each piece."""
    inner = np.quantile(channel.centres[channel.used], np.arange(1, pieces) / pieces)
    knots = np.concatenate([channel.edges[[0] * 4], inner, channel.edges[[-1] * 4]])
    masses = nodes_of(channel)
    basis = BSpline.design_matrix(masses.ravel(), knots, 3).toarray().reshape(*masses.shape, -1)
    return ExponentialOfSeries(f"spline{pieces}", channel, basis)


class _Family(NamedTuple):
    """The F-test climbs the ``orders``. A named function may have any from the ``least``."""

    build: Callable[..., Function]
    orders: Sequence[int]
    least: int


_FAMILIES = {
    "bernstein": _Family(bernstein, range(1, 7), 0),
    "expsum": _Family(expsum, range(1, 4), 1),
    "powsum": _Family(powsum, range(1, 4), 1),
    "laurent": _Family(laurent, range(2, 8), 1),
    "exppoly": _Family(exppoly, range(1, 7), 0),
    "dijet": _Family(dijet, range(3, 6), 3),
}


@dataclass(frozen=True)
class Library:
    """The functions that can be fitted to some data. ``sqrt_s`` is the dijet function's."""

    data: Data
    sqrt_s: float

    @classmethod
    def of(cls, data: Data, sqrt_s: Any) -> "Library":
        if sqrt_s is None:
            spectrum = next(iter(data.spectra.values()))
            recorded = spectrum.provenance.get("sqrt_s_tev")
            in_tev = recorded if isinstance(recorded, int | float) else _SQRT_S_TEV
            return cls(data, in_tev * _PER_TEV.get(spectrum.unit, _PER_TEV["GeV"]))
        if (energy := positive(sqrt_s, "collision energy, sqrt_s,")) < data.span[1]:
            raise InputError(
                f"The collision energy sqrt_s, {energy:g}, lies below the end of the axis, "
                f"{data.span[1]:g}. Give it in the axis's unit."
            )
        return cls(data, energy)

    def _obstacle(self, family: str) -> str | None:
        """Why a family cannot be fitted to these data, and what to do."""
        low, high = self.data.span
        if family != "bernstein" and any(each.gaussian for each in self.data.counts):
            return "is positive, so it cannot describe a subtracted spectrum. Use bernstein"
        if family in ("powsum", "laurent", "dijet") and low <= 0:
            return f"needs positive masses, but the axis starts at {low:g}. Restrict the range"
        if family == "dijet" and high > self.sqrt_s:
            return f"ends at {self.sqrt_s:g}, within the axis. Give the collision energy, sqrt_s"
        return None

    def standard(self) -> list[Ladder]:
        return [self._named(name) for name in _FAMILIES if not self._obstacle(name)]

    def ladders(self, functions: Any) -> list[Ladder]:
        """Those of a user's names and functions, or else the standard ones."""
        if functions is None:
            return self.standard()
        is_one = isinstance(functions, str | Mapping) or not np.iterable(functions)
        found = []
        for each in [functions] if is_one else functions:
            if isinstance(each, str):
                found.append(self._named(each))
            elif isinstance(each, Mapping):
                found += [_own(str(name), density) for name, density in each.items()]
            else:
                found.append(_own(getattr(each, "__name__", "custom").strip("<>"), each))
        if not (names := [each.name for each in found]):
            raise InputError("Give at least one function, or leave functions out for all families.")
        if len(set(names)) < len(names):
            raise InputError(
                f"The function {max(names, key=names.count)!r} is given twice. To name your own, "
                "give them as {'name': function}."
            )
        return found

    def _named(self, text: str) -> Ladder:
        if not (parts := _standard_name(text)):
            raise InputError(
                f"There is no function {text!r}. The families are {', '.join(_FAMILIES)}. Give "
                "one alone for the F-test to pick its order, or with an order, as in exppoly3."
            )
        name, (build, orders, least) = parts[1], _FAMILIES[parts[1]]
        if obstacle := self._obstacle(name):
            raise InputError(f"The function {text} {obstacle}.")
        if parts[2] and not least <= int(parts[2]) <= _HIGHEST_NAMED_ORDER:
            raise InputError(f"The order of {name} must be {least} to {_HIGHEST_NAMED_ORDER}.")
        build = partial(build, sqrt_s=self.sqrt_s) if name == "dijet" else build
        orders = [int(parts[2])] if parts[2] else orders
        return Ladder(text, [partial(build, order) for order in orders])


def _standard_name(text: str) -> re.Match[str] | None:
    return re.fullmatch(rf"({'|'.join(_FAMILIES)})(0|[1-9][0-9]{{0,3}})?", text)


def _own(name: str, density: Any) -> Ladder:
    if not callable(density):
        raise InputError(
            f"A function must be a name, such as 'exppoly3', or callable, not {density!r:.40}."
        )
    if _standard_name(name) or name in ("", "process", "envelope"):
        raise InputError(
            f"The name {name!r} is taken. Give your function another, as {{'name': function}}."
        )
    starting_values(name, density)
    return Ladder(name, [partial(Custom, name, density=density)])
