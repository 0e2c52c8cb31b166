"""The diagnostics of one result, as they are collected."""

from dataclasses import dataclass, field, replace
from typing import Any

from polon.hunt.results import Diagnostic


@dataclass
class Diagnostics:
    """``prefix`` names the category that the messages are about."""

    found: list[Diagnostic] = field(default_factory=list)
    prefix: str = ""

    def fail(self, code: str, message: str) -> None:
        """Say why the result is not valid."""
        self.found.append(Diagnostic(code, self.prefix + message, True))

    def note(self, code: str, message: str) -> None:
        self.found.append(Diagnostic(code, self.prefix + message, False))

    def about(self, category: str) -> "Diagnostics":
        return replace(self, prefix=f"Category {category}: " if category else "")

    def has(self, *codes: str) -> bool:
        return any(each.code in codes for each in self.found)

    @property
    def fields(self) -> dict[str, Any]:
        """A result's ``valid``, ``warnings`` and ``diagnostics``."""
        ordered = tuple(sorted(dict.fromkeys(self.found), key=lambda each: not each.fatal))
        return {
            "valid": not any(each.fatal for each in ordered),
            "warnings": tuple(each.message for each in ordered),
            "diagnostics": ordered,
        }
