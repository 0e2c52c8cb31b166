"""Writing a file so that it appears whole or not at all, and never replaces an input."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from polon._errors import InputError, PolonError

PathLike = str | os.PathLike[str]


def refuse_to_overwrite(target: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise if ``target`` is one of ``inputs``, under any name or link."""
    for source in inputs:
        with suppress(OSError):  # a path that does not exist cannot be overwritten
            if Path(target).samefile(source):
                raise InputError(f"{target} is an input of this run; choose another output path.")


@contextmanager
def atomic_path(target: PathLike, *, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes ``target`` on success."""
    path = Path(target)
    refuse_to_overwrite(path, inputs)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write.")
    scratch = path.with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except PolonError:
        raise
    except OSError as error:
        cause = (error.strerror or str(error)).replace(scratch.name, path.name)
        raise InputError(f"Cannot write {path}: {cause}. Choose another output path.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
