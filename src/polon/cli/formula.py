"""Functions of the mass, typed as text. The text is only ever parsed, and never run as Python."""

import ast
import inspect
import math
import operator
import re
from bisect import bisect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from polon._errors import InputError

Function = Callable[[Mapping[str, Any]], Any]
"""Of the mass ``m`` and any parameters, by name."""

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
# By name and number of arguments.
_FUNCTIONS: dict[tuple[str, int], Callable[..., float]] = {
    ("sqrt", 1): math.sqrt,
    ("exp", 1): math.exp,
    ("log", 1): math.log,
    ("abs", 1): abs,
    ("min", 2): min,
    ("max", 2): max,
}
# Far deeper than any real formula, and far from Python's limit on recursion.
_DEEPEST = 60
# A fit's derivatives step this share of the points' span past the last one, at most.
_OVERHANG = 1e-3
_USAGE = (
    "A function of the mass m has numbers, + - * / ^, parentheses, sqrt, exp, log, abs, min and "
    "max, as in sqrt(0.4+0.0003*m); or it joins points, as in points(100:1.4,160:2.1)."
)


def is_formula(text: str) -> bool:
    """Whether the text is a function of the mass. 123-127 is a mistyped range, and not −4."""
    return bool(re.search(r"(?<![a-zA-Z_])(m|points)\b", text))


@dataclass(frozen=True)
class Formula:
    """A function of the mass ``m``. It holds only text, so it pickles for any worker.

    ``option`` names it in messages.
    """

    text: str
    option: str

    def __post_init__(self) -> None:
        try:
            _compiled(self.text)
        except InputError as error:
            raise InputError(f"Cannot read {self.text!r} for {self.option}. {error}") from None

    def __call__(self, mass: float) -> float:
        try:
            return _compiled(self.text)({"m": float(mass)})
        except InputError as error:
            remedy = str(error)
        except (ArithmeticError, ValueError):
            remedy = "Correct it, or leave that mass out with --range."
        raise InputError(f"{self.text!r} for {self.option} has no value at m = {mass:g}. {remedy}")


@dataclass(frozen=True)
class Density:
    """A function of an array of masses, and of parameters that have these ``starts``."""

    text: str
    starts: Mapping[str, float]
    option: str

    def __post_init__(self) -> None:
        names = set(re.findall(r"(?<![\w.])[a-zA-Z]\w*\b(?!\s*\()", self.text)) - {"m"}
        try:
            if odd := sorted(names ^ self.starts.keys()):
                raise InputError(
                    f"Each parameter must be in the formula and have a starting value, but "
                    f"{odd[0]} has only one of these. Write it as in 'mine:m^a*exp(b*m),a=-3,b=0'."
                )
            _compiled(self.text, tuple(self.starts))
        except InputError as error:
            raise InputError(f"Cannot read {self.text!r} for {self.option}. {error}") from None

    @property
    def __signature__(self) -> inspect.Signature:
        """The library reads the starting values from the arguments' defaults."""
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        own = (inspect.Parameter(name, kind, default=start) for name, start in self.starts.items())
        return inspect.Signature([inspect.Parameter("m", kind), *own])

    def __call__(self, m: Any, /, **parameters: float) -> Any:
        return _compiled(self.text, tuple(self.starts))({"m": m, **parameters})


@cache
def _compiled(text: str, parameters: tuple[str, ...] | None = None) -> Function:
    """With ``parameters``, even none, the function takes arrays."""
    if re.search(r"\+/?-|±", text):
        raise InputError("A function of the mass cannot have a constraint. To subtract, write -.")
    # Points then parse as a dictionary. Python's own ^ would bind more loosely than +.
    source = re.sub(r"\bpoints\s*\(([^()]*)\)", r"{\1}", text.strip()).replace("^", "**")
    # The parser would drop all that follows a #.
    if not re.fullmatch(r"[a-zA-Z0-9 .,:()^*/+-]*", text):
        raise InputError(_USAGE)
    try:
        return _function(ast.parse(source, mode="eval").body, _DEEPEST, parameters)
    except (SyntaxError, OverflowError, RecursionError, MemoryError):
        raise InputError(_USAGE) from None


def _function(node: ast.expr, depth: int, parameters: tuple[str, ...] | None) -> Function:
    if not depth:
        raise InputError("It is too long; give points(MASS:VALUE,...) instead.")
    operands: list[ast.expr]
    match node:
        case ast.Name(id=name) if name in ("m", *(parameters or ())):
            return operator.itemgetter(name)
        case ast.Constant():
            constant = _number(node)
            return lambda _: constant
        case ast.Dict(keys=keys, values=values) if parameters is None:
            return _joined(sorted(zip(map(_number, keys), map(_number, values), strict=True)))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            operation, operands = _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            operation, operands = _OPERATORS[type(sign)], [operand]
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if (
            name,
            len(args),
        ) in _FUNCTIONS:
            operation, operands = _FUNCTIONS[name, len(args)], args
        case _:
            raise InputError(_USAGE)
    operation = operation if parameters is None else _on_arrays(operation)
    parts = [_function(each, depth - 1, parameters) for each in operands]
    return lambda named: operation(*[part(named) for part in parts])


def _on_arrays(operation: Callable[..., float]) -> Callable[..., Any]:
    import numpy as np

    twins: dict[object, Callable[..., Any]] = {
        math.pow: np.power,
        math.sqrt: np.sqrt,
        math.exp: np.exp,
        math.log: np.log,
        min: np.minimum,
        max: np.maximum,
    }
    return twins.get(operation, operation)


def _number(node: ast.expr | None) -> float:
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant() as constant):
            return -_number(constant)
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if math.isfinite(value):
                return float(value)
    raise InputError(_USAGE)


def _joined(points: list[tuple[float, float]]) -> Function:
    """Straight lines between the points. Any value beyond them would be a guess."""
    masses = [mass for mass, _ in points]
    if not len(masses) == len(set(masses)) >= 2:
        raise InputError("Give at least two points, each at a mass of its own.")
    low, high = masses[0], masses[-1]

    def function(named: Mapping[str, float]) -> float:
        mass = named["m"]
        if max(low - mass, mass - high) > _OVERHANG * (high - low):
            raise InputError(f"Its points run from {low:g} to {high:g}; add one beyond that mass.")
        after = bisect(masses, mass, 1, len(masses) - 1)
        (x0, y0), (x1, y1) = points[after - 1 : after + 1]
        return y0 + (y1 - y0) * (mass - x0) / (x1 - x0)

    return function
