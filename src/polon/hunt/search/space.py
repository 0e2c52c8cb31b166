"""The models that a search may choose among, and the axis as measured in signal widths."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component
from polon.hunt.model.transitions import Transition
from polon.hunt.search.peaks import Found

# Candidates are this many to a signal width. Between two of them a peak loses 3% of its Z.
PER_WIDTH = 1.5


@dataclass(frozen=True)
class Space:
    """What a search may add. A peak has the shape of one of the ``likes``, and lies on its grid.

    Attributes:
        channels: The whole spectra, which set the priors of a transition in any part of them.
        declared: The user's transitions, which stay and cost nothing.
        has_lines: Whether many peaks can be seen without a fit. No single one then sets the
            smoothness, so each is judged on the bins near it.
        elsewhere: The number of peaks outside the part of the spectrum that is searched.
    """

    channels: Sequence[Channel]
    likes: Sequence[Component]
    grids: Sequence[Floats]
    most_peaks: int
    has_structure: bool
    dips_are_signal: bool
    declared: Sequence[Transition]
    has_lines: bool = False
    elsewhere: int = 0

    @cached_property
    def grid(self) -> Floats:
        """The finest of the grids."""
        return max(self.grids, key=len)

    @property
    def places(self) -> float:
        """The number of signal widths in the range."""
        return len(self.grid) / PER_WIDTH

    @cached_property
    def _widths(self) -> Floats:
        return PER_WIDTH * (np.gradient(self.grid) if len(self.grid) > 1 else self.grid)

    def width(self, mass: Any) -> Any:
        """The signal's width, or half of a bin's where that is more."""
        return np.interp(mass, self.grid, self._widths)

    def cell(self, mass: float) -> int:
        """Masses in one cell, which is two widths long, count as one place."""
        return int(self.grid.searchsorted(mass) // (2 * PER_WIDTH))

    def peaks_key(self, fit: Fitted, peaks: Sequence[Found]) -> Hashable:
        """Equal for peaks of the same kinds in the same places."""
        return tuple(
            (
                self.cell(fit[p.mass]),
                p.sign,
                p.has_own_width,
                p.tails,
                p.has_own_shares,
                p.only,
            )
            for p in peaks
        )

    def structure_key(self, fit: Fitted) -> frozenset[tuple[str, int, tuple[int, ...]]]:
        """Equal for transitions of the same kinds in the same places and categories."""
        return frozenset(
            (each.kind, self.cell(fit[each.at]), numbers)
            for each, numbers in fit.model.transitions.items()
        )
