"""Users' names of categories and systematics, in forms that other tools accept."""

import re
from collections.abc import Callable, Iterable, Sequence

# Channels become parts of file names, which most file systems limit to 255 bytes.
_LONGEST = 150


def identifier(name: str) -> str:
    """Letters, digits and underscores, as RooFit needs. Greek letters and such stay distinct."""
    spelled = re.sub(r"[^\x00-\x7f]", lambda found: f"u{ord(found[0]):04x}", name)
    plain = re.sub(r"\W", "_", spelled)[:_LONGEST]
    return plain if plain[:1].isalpha() else f"p_{plain}"


def path_part(name: str) -> str:
    """Without what would split a path, on disk or in a ROOT file."""
    return re.sub(r"[/\\:;\x00-\x1f]", "_", name).encode()[:_LONGEST].decode(errors="ignore")


def distinct(
    names: Sequence[str], accepted: Callable[[str], str], taken: Iterable[str] = ()
) -> list[str]:
    """The ``accepted`` form of each name, with underscores added until it is unlike all others.

    Names that need no change are served first, so that they never lose their own.
    """
    used, found = set(taken), list(map(accepted, names))
    for place in sorted(range(len(names)), key=lambda place: found[place] != names[place]):
        while found[place] in used:
            found[place] += "_"
        used.add(found[place])
    return found
