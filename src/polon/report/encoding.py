"""Dataclasses to and from the types that JSON holds, driven by their fields and type hints."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon._errors import InputError
from polon._result import SavedAs

_ARRAYS: dict[Any, tuple[type, set[type]]] = {
    Floats: (np.float64, {float, int, NoneType}),
    Flags: (np.bool_, {bool}),
    Indices: (np.intp, {int}),
}
_NAMES = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}


def encode(value: Any) -> Any:
    """Plain dicts, lists and scalars. A number that is not finite becomes None."""
    if dataclasses.is_dataclass(value):
        cls: type = type(value)
        return {
            name: encode(_saved_as(cls, field).pack(getattr(value, name)))
            for name, field in _saved_fields(value).items()
        }
    if isinstance(value, np.ndarray | np.generic):
        is_plain = value.dtype.kind in "biuf" and np.isfinite(value).all()
        return value.tolist() if is_plain else encode(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"A {type(value).__name__} cannot be saved as JSON.")


def decode(hint: Any, value: Any, where: str = "") -> Any:
    """The inverse of ``encode``. Unknown keys are ignored, and a null number is NaN.

    Raises:
        InputError: ``value`` does not have the type ``hint``; the message says where.
    """
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is Any:
        return value
    if hint in _ARRAYS:
        return _array(hint, value, where)
    if origin in (Union, UnionType):
        (inner,) = set(arguments) - {NoneType}
        return None if value is None else decode(inner, value, where)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return _instance(hint, value, where)
    if origin is dict:
        _require(isinstance(value, dict), where, "an object")
        return {key: decode(arguments[1], item, f"{where}[{key!r}]") for key, item in value.items()}
    if origin is tuple:
        _require(isinstance(value, list), where, "a list")
        hints = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        _require(len(value) == len(hints), where, f"a list of {len(hints)}")
        return tuple(decode(hints[i], item, f"{where}[{i}]") for i, item in enumerate(value))
    if hint is float and (value is None or type(value) is int):
        return float(_array(Floats, [value], where)[0])
    _require(type(value) is hint, where, _NAMES[hint])
    return value


def _saved_fields(cls: Any) -> dict[str, "dataclasses.Field[Any]"]:
    return {f.name: f for f in dataclasses.fields(cls) if f.metadata.get("saved", True)}


@cache
def _saved_as(cls: type, field: "dataclasses.Field[Any]") -> SavedAs:
    if isinstance(form := field.metadata.get("saved"), SavedAs):
        return form
    return SavedAs(get_type_hints(cls)[field.name], lambda value: value, lambda value, _: value)


def _instance(cls: type, value: Any, where: str) -> Any:
    _require(isinstance(value, dict), where, "an object")
    found: dict[str, Any] = {}
    for name, field in _saved_fields(cls).items():
        place = f"{where}.{name}" if where else name
        if name in value:
            form = _saved_as(cls, field)
            found[name] = form.unpack(decode(form.hint, value[name], place), found)
        elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            raise InputError(f"{place} is missing.")
    return cls(**found)


def _array(hint: Any, value: Any, where: str) -> Any:
    dtype, allowed = _ARRAYS[hint]
    expected = "a list of true or false" if hint == Flags else "numbers, in rows of one length"
    _require(isinstance(value, list), where, expected)
    rows = value if value and isinstance(value[0], list) else [value]
    for row in rows:
        is_even = isinstance(row, list) and len(row) == len(rows[0])
        _require(is_even and set(map(type, row)) <= allowed, where, expected)
    try:
        return np.array(value, dtype=dtype)
    except OverflowError:
        raise InputError(f"{where} holds too large a number.") from None


def _require(condition: bool, where: str, expected: str) -> None:
    if not condition:
        raise InputError(f"{where} must be {expected}.")
