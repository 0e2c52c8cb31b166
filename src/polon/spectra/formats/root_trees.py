"""Branches of a TTree and fields of an RNTuple, as uproot gives them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from polon._errors import InputError
from polon.spectra.binned import Binned
from polon.spectra.formats.source import first_line
from polon.spectra.messages import COLUMN, listing, quoted
from polon.spectra.records import read_records
from polon.spectra.request import Request
from polon.spectra.unbinned import bin_chunks

_NUMBERS = ("float", "double", "int", "long", "short")


def is_branch(data: Any) -> bool:
    """Whether ``data`` is uproot's TBranch or RField."""
    return type(data).__module__.startswith("uproot") and hasattr(type(data), "array")


def is_tree(data: Any) -> bool:
    """Whether ``data`` is uproot's TTree or RNTuple."""
    return type(data).__module__.startswith("uproot") and hasattr(type(data), "arrays")


def read_tree(tree: Any, request: Request) -> Binned:
    """Bin the branch that the request names, or the only one."""
    leaves = _leaves(tree)
    numeric = [
        name
        for name, kind in tree.typenames().items()
        if any(word in kind.lower().replace("point", "") for word in _NUMBERS)
        and not any(branch == name for branch, _ in leaves.values())
    ]

    def pieces(name: str) -> _Pieces:
        branch, leaf = leaves.get(name, (name, ""))
        return _Pieces(tree[branch], leaf)

    binned = read_records([*numeric, *leaves], partial(branch_name, tree), pieces, request)
    values = binned.roles.get("value", [""])[0]
    return replace(binned, label=leaves[values][1]) if values in leaves else binned


def read_branch(branch: Any, request: Request) -> Binned:
    """Bin every value of a branch, which may be weighted by another of its tree."""
    if request.states("weight") and request.column is None and hasattr(branch, "tree"):
        return read_tree(branch.tree, replace(request, column=branch.name))
    request.refuse_columns()
    return bin_chunks(_Pieces(branch), request, branch.name)


def branch_name(tree: Any, wanted: str | int | None) -> str:
    """The branch that the caller means."""
    names: list[str] = [*tree.keys(), *_leaves(tree)]
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted in names:
        return str(wanted)
    if wanted is None or str(wanted) not in tree.keys(full_paths=False):
        problem = "Name a branch" if wanted is None else f"There is no branch {quoted(wanted)}"
        raise InputError(
            f"{problem} of the tree {quoted(tree.name)}. It has {listing(names, 300)}. "
            f"Give one as file.root:tree/branch or with {COLUMN}."
        )
    return next((name for name in names if name.endswith(f"/{wanted}")), str(wanted))


def _leaves(tree: Any) -> dict[str, tuple[str, str]]:
    """The leaves of branches made from a list, as "a/F:b/F" is, by "branch.leaf"."""
    taken = set(tree.keys(full_paths=False))
    return {
        name: (branch.name, leaf.member("fName"))
        for branch in getattr(tree, "branches", ())
        for leaf in branch.member("fLeaves")
        if len(branch.member("fLeaves")) > 1
        if (name := f"{branch.name}.{leaf.member('fName')}") not in taken
    }


class _Pieces:
    """The entries of a branch, a million at a time."""

    def __init__(self, branch: Any, leaf: str = "") -> None:
        self._branch, self._leaf = branch, leaf

    def __iter__(self) -> Iterator[Any]:
        step = 1_000_000
        for start in range(0, self._branch.num_entries, step):
            try:
                values = self._branch.array(entry_start=start, entry_stop=start + step)
            except MemoryError:
                raise
            except Exception as error:
                raise InputError(self._why_unread(error)) from error
            yield values[self._leaf] if self._leaf else values

    def _why_unread(self, error: Exception) -> str:
        name = quoted(self._branch.name)
        if isinstance(error, NotImplementedError) or self._is_intact():
            return (
                f"uproot cannot decode the branch {name}, of type {quoted(self._branch.typename)} "
                f"({first_line(error)}). Choose a branch of plain numbers, or have ROOT write "
                "the variable to one."
            )
        return (
            f"The branch {name} cannot be read: the file is closed, truncated or damaged "
            f"({first_line(error)}). Open, copy or download it again."
        )

    def _is_intact(self) -> bool:
        """Whether every basket unpacks, so that only the meaning of the bytes is unknown."""
        try:
            for index in range(self._branch.num_baskets):
                self._branch.basket(index)
        except Exception:
            return False
        return True
