"""The exceptions that polon raises on purpose. Each message names the cause and the remedy."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

_SMALLER_FIT = (
    "Merge bins (bins=, --bins), narrow the range (range=, --range), or use fewer categories, "
    "masses, toys or workers."
)


class PolonError(Exception):
    """Base class of every error that polon raises on purpose."""


class InputError(PolonError, ValueError):
    """An argument, histogram or file cannot be used as given."""


class DownloadError(PolonError, OSError):
    """A remote file could not be read, or its bytes are not the expected ones."""


class NotFittedError(PolonError, RuntimeError):
    """A model was asked for a result before it was fitted."""


class MissingExtraError(PolonError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class OutOfMemoryError(PolonError, MemoryError):
    """A run needed more memory than there is."""

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # It comes back from workers as a pickle, which must not call MemoryError's own __new__.
        return type(self), self.args


@contextmanager
def memory_advice(remedy: str = _SMALLER_FIT) -> Iterator[None]:
    """Context manager and decorator, which gives a bare ``MemoryError`` its cause and remedy."""
    try:
        yield
    except OutOfMemoryError:
        raise  # an inner step has given its own, more exact advice
    except MemoryError as error:
        # NumPy's message goes on to the array's shape and type, which mean nothing to a user.
        asked = re.match(r"Unable to allocate ([\d.]+ \w+)", str(error))
        cause = f": {asked[1]} more could not be allocated" if asked else ""
        raise OutOfMemoryError(f"Ran out of memory{cause}. {remedy}") from error
