"""From ATLAS Open Data ntuples to a histogram of the diphoton mass.

Names are loaded on first use, because uproot and awkward are slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polon.events.downloads import fetch
    from polon.events.pairs import Events
    from polon.events.pipeline import select
    from polon.events.result import SelectionResult
    from polon.events.selections import Selection
    from polon.events.simulation import simulate

__all__ = ["Events", "Selection", "SelectionResult", "fetch", "select", "simulate"]

_MODULES = {
    "Events": "pairs",
    "Selection": "selections",
    "SelectionResult": "result",
    "fetch": "downloads",
    "select": "pipeline",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
