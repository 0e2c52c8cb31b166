"""Files that vouch for themselves in their first line, so that an edited one is never replaced."""

import hashlib
from pathlib import Path

# A comment both in YAML and in a datacard.
_SIGNATURE = b"# Written by polon. SHA-256 of the rest: "


def signed(text: str) -> bytes:
    return _signature(text.encode()) + b"\n" + text.encode()


def is_unedited(path: Path) -> bool:
    """Whether this is a file that polon wrote, and that has not changed since."""
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as stream:
        first = stream.readline(200).rstrip()
        return first.startswith(_SIGNATURE) and first == _signature(stream.read())


def _signature(content: bytes) -> bytes:
    return _SIGNATURE + hashlib.sha256(content).hexdigest().encode()
