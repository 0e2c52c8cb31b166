"""Where a peak or a dip is worth trying."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from polon._arrays import Floats
from polon.hunt.background.peaks import REACH, found_peak
from polon.hunt.infer.profile import deepest_deficit
from polon.hunt.infer.scores import ScoreTest, Templates, strongest, templates_of
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component
from polon.hunt.model.parameters import Values

_WIDE_CANDIDATE = np.log(2.2)
# A peak pulls the background up, which leaves dips beside it. So a dip's gain counts for less.
_DIP_WEIGHT = 0.6
# A misfit echoes through the background: by this share of its gain nearby, and far away.
_NEAR_ECHO, _FAR_ECHO = 0.1, 1 / 300
_DEGENERATE = 1e-3


class Candidate(NamedTuple):
    gain: float
    peak: Component


@dataclass(frozen=True)
class Candidates:
    """Peaks like each of the ``signals``, at each of their masses, and about twice as wide."""

    signals: list[Component]
    masses: Floats
    widths: Floats
    widenings: Floats
    templates: Templates

    @classmethod
    def of(
        cls, channels: Sequence[Channel], grids: Sequence[tuple[Component, Floats]]
    ) -> "Candidates":
        """With several categories, a peak may be in all as the signal is, or in one alone."""
        parts = []
        for signal, grid in grids:
            tied = signal.changed(effects=())
            alone = [replace(tied, terms=(replace(term, share=1.0),)) for term in tied.terms]
            kinds = [tied, *alone] if len(alone) > 1 else [tied]
            parts += [cls._like(each, grid, channels) for each in kinds]
        if len(parts) == 1:
            return parts[0]
        by_channel = zip(*(each.templates for each in parts), strict=True)
        return cls(
            [signal for each in parts for signal in each.signals],
            np.concatenate([each.masses for each in parts]),
            np.concatenate([each.widths for each in parts]),
            np.concatenate([each.widenings for each in parts]),
            [sparse.vstack(each, format="csr") for each in by_channel],
        )

    @classmethod
    def _like(cls, signal: Component, grid: Floats, channels: Sequence[Channel]) -> "Candidates":
        masses = np.append(grid, grid[1::2])
        widenings = np.repeat([0.0, _WIDE_CANDIDATE], [len(grid), len(grid) // 2])
        terms, factor = [], np.exp(widenings)[:, None]
        for term in (each.at(masses[:, None]) for each in signal.terms):
            width: Any = term.settings["width"]
            terms.append(replace(term, settings={**term.settings, "width": width * factor}))
        values = Values({}, np.zeros((len(masses), 0)), np.arange(len(masses)))
        first = channels[terms[0].channel]
        least = np.interp(masses, first.centres, first.widths) / 2
        widths = np.maximum(np.ravel(values(terms[0].settings["width"])), least)
        templates = templates_of(channels, terms, values)
        return cls([signal] * len(masses), masses, widths, widenings, templates)

    def best(self, test: ScoreTest, least_gain: float, *, sign: int = 0) -> list[Candidate]:
        """Those that gain more than this, lie apart and are no echo of another, best first."""
        # On top of a present peak, the score is only what a rough fit has left undone.
        sure = test.retained / (test.retained + _DEGENERATE)
        z, yields = test.z * np.sqrt(sure), test.standard * test.error * sure
        channels = test.fit.model.channels
        gains = z**2 / 2 - (self.widenings > 0)
        weighted = gains * (sign * z > 0 if sign else np.where(z > 0, 1.0, _DIP_WEIGHT))
        rows: list[int] = []
        for row in strongest(weighted, self.masses, 5 * self.widths, least_gain):
            is_near = abs(self.masses[rows] - self.masses[row]) < 4 * REACH * self.widths[row]
            if (gains[row] > gains[rows] * np.where(is_near, _NEAR_ECHO, _FAR_ECHO)).all():
                rows.append(row)
        deepest = deepest_deficit(test.fit, self.templates) if (z[rows] < 0).any() else 0 * z
        return [
            Candidate(
                float(gains[i]),
                found_peak(
                    self.signals[i],
                    self.masses[i],
                    yields[i],
                    self.widenings[i],
                    channels,
                    deepest[i],
                ),
            )
            for i in rows
        ]
