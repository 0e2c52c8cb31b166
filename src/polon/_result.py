"""What every result can do: show itself and be saved.

This is the one place where results reach ``polon.report``, ``polon.exports`` and ``scan``, and only
when a method is called.
"""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

from polon._output import PathLike


class SavedAs(NamedTuple):
    """Under "saved" in a field's metadata: the field is saved as the type ``hint``.

    ``unpack`` also gets the fields that were read before this one.
    """

    hint: Any
    pack: Callable[[Any], Any]
    unpack: Callable[[Any, Mapping[str, Any]], Any]


class Result:
    kind: ClassVar[str]
    """Names the type in a saved document."""

    def to_dict(self) -> dict[str, Any]:
        """The versioned JSON document, whose keys are the attribute names."""
        from polon.report.documents import to_document

        return to_document(self)

    def save(self, path: PathLike) -> None:
        """Write the JSON document, which ``polon.load`` reads back."""
        from polon.report.documents import save

        save(self, path)

    def __str__(self) -> str:
        from polon.report.text import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from polon.report.html import as_table

        return as_table(self)


def pyhf_workspace(result: Any, **options: Any) -> dict[str, Any]:
    from polon.exports.workspace import as_workspace

    return as_workspace(result, **options)


def hs3_document(result: Any, **options: Any) -> dict[str, Any]:
    from polon.exports.hs3 import as_hs3

    return as_hs3(result, **options)


def scan_of(spectrum: Any, arguments: Mapping[str, Any]) -> Any:
    from polon.hunt.scan import scan

    return scan(spectrum, **arguments)
