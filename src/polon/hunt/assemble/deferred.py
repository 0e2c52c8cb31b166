"""A part of a result that is costly and seldom read, and so is worked out on first use."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeVar

from polon._blas import single_blas_thread

_T = TypeVar("_T")


class Deferred(Mapping[str, _T]):
    """The dictionary that ``compute`` returns. It is copied and pickled as that dictionary."""

    def __init__(self, compute: Callable[[], dict[str, _T]]) -> None:
        self._compute = compute

    @cached_property
    def _items(self) -> dict[str, _T]:
        with single_blas_thread():
            return self._compute()

    def __getitem__(self, key: str) -> _T:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._items,)
