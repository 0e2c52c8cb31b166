"""What every result of the bump hunt says about itself: whether it is valid, and why not."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from polon._moved import stable_pickle
from polon._result import Result


@stable_pickle
@dataclass(frozen=True)
class Diagnostic:
    """One warning. Its ``code`` is stable, and a ``fatal`` one makes the result not valid."""

    code: str
    message: str
    fatal: bool


class Growing:
    """A dataclass whose old pickles lack the fields that were added since."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if field.default_factory is not dataclasses.MISSING:
                vars(self)[field.name] = field.default_factory()
        vars(self).update(state)
        self.__post_init__()

    def __post_init__(self) -> None:
        pass


class Diagnosed(Growing, Result):
    """A result with ``diagnostics``, whose messages are its ``warnings``, fatal ones first."""

    valid: bool
    warnings: tuple[str, ...]
    diagnostics: tuple[Diagnostic, ...]

    def __post_init__(self) -> None:
        # Release 0.1.0 saved messages only, of which the first is fatal if any is.
        if self.warnings and not self.diagnostics:
            vars(self)["diagnostics"] = tuple(
                Diagnostic("uncoded", message, not (self.valid or place))
                for place, message in enumerate(self.warnings)
            )
