"""One module for each kind of result. It is named as the result's ``kind``, and defines ``KIND``.

That is all that a new kind needs for its summary, notebook view, JSON document and report.
"""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from polon.report.kind import Kind


@cache
def kind_names() -> tuple[str, ...]:
    return tuple(module.name for module in iter_modules(__path__))


def kind_named(name: str) -> Kind:
    if name not in kind_names():
        raise TypeError(f"A result of kind {name!r} is not the result of an analysis.")
    kind: Kind = import_module(f"{__name__}.{name}").KIND
    return kind
