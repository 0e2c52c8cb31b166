"""The caller's options: how to bin, and which column has which role."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from polon._arrays import Floats
from polon._checks import one_of, switch
from polon._errors import InputError
from polon.spectra.edges import checked_bins, checked_range
from polon.spectra.messages import COLUMN, COLUMNS, WEIGHT, listing, quoted

POSITIONS = ("low", "high", "centre")
BIN_ROLES = (*POSITIONS, "width", "count", "error", "variance")
EVENT_ROLES = ("value", "weight")
_OPTIONAL = ("width", "error", "variance", "weight")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The caller's options, checked.

    ``column`` is the data, be it counts or the events' values. ``columns`` maps a role to its
    column, or to None if no column is to have it. ``may_be_empty`` is for a category among others,
    and for data on a pinned background: there, no event at all is an observation like any other.
    ``missing`` says what a bin without a value is: "empty", "masked", or with None an error.
    """

    range: tuple[float, float] | None = None
    bins: int | Floats | None = None
    column: str | int | None = None
    columns: dict[str, str | int | None] = field(default_factory=dict)
    expected_counts: bool = False
    may_be_empty: bool = False
    missing: str | None = None

    @classmethod
    def checked(
        cls,
        range: Any,
        bins: Any,
        column: Any,
        columns: Any,
        weight: Any,
        expected_counts: bool,
        *,
        may_be_empty: bool = False,
        missing: Any = None,
    ) -> "Request":
        """The request that the arguments of ``as_spectra`` make."""
        roles = _checked_roles(columns)
        if weight is not None:
            weight = _checked_name(weight, WEIGHT)
            if roles.setdefault("weight", weight) != weight:
                raise InputError(f"{WEIGHT} and {COLUMNS} name different weights; give one.")
        data = roles.get("count", roles.get("value", column))
        if column is not None and str(data) != str(column):
            raise InputError(f"{COLUMN} and {COLUMNS} name different data; give one.")
        request = cls(
            range=None if range is None else checked_range(range),
            bins=None if bins is None else checked_bins(bins),
            column=data,
            columns=roles,
            expected_counts=switch(expected_counts, "expected_counts"),
            may_be_empty=may_be_empty,
            missing=None if missing is None else one_of(missing, "missing", "empty", "masked"),
        )
        for one, other in (
            (BIN_ROLES, EVENT_ROLES),
            (("error",), ("variance",)),
            (("centre",), ("low", "high")),
        ):
            if request.states(*one) and request.states(*other):
                raise InputError(
                    f"The roles {listing(request.states(*one))} and "
                    f"{listing(request.states(*other))} exclude each other; give one or the other."
                )
        return request

    def states(self, *roles: str) -> list[str]:
        """Those of ``roles`` for which the caller named a column."""
        return [role for role in roles if self.columns.get(role) is not None]

    def refuse_columns(self) -> None:
        """Raise if a column was asked of an input that has none."""
        if self.states("weight"):
            raise InputError(
                f"This input has no column of weights; leave out {WEIGHT}, or give a table, tree "
                "or record that holds the events' values and their weights."
            )
        if self.column is not None or self.states(*BIN_ROLES):
            option = COLUMNS if self.columns else COLUMN
            raise InputError(f"This input has no columns to choose from; leave out {option}.")


def _checked_roles(columns: Any) -> dict[str, str | int | None]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError(
            f'{COLUMNS} maps roles to columns, as in {{"low": "Elow", "count": "N"}}; '
            f"it is not a {type(columns).__name__}."
        )
    roles: dict[str, str | int | None] = {}
    for key, name in columns.items():
        role = "centre" if key == "center" else key
        if role not in BIN_ROLES + EVENT_ROLES:
            raise InputError(
                f"{quoted(key)} is not a role. {COLUMNS} takes {listing(BIN_ROLES)} for bins, and "
                f"{listing(EVENT_ROLES)} for events."
            )
        if role in roles:
            raise InputError(f"{COLUMNS} gives the role {quoted(role)} twice; keep one.")
        roles[role] = None if name is None else _checked_name(name, COLUMNS)
        if roles[role] is None and role not in _OPTIONAL:
            raise InputError(f"{COLUMNS} needs a column's name or number for {quoted(role)}.")
    return roles


def _checked_name(name: Any, option: str) -> str | int | None:
    if isinstance(name, str):
        return name or None
    if isinstance(name, Integral) and not isinstance(name, bool):
        return int(name)
    raise InputError(
        f"{option} takes a column's name or its number from 1, not a {type(name).__name__}."
    )
