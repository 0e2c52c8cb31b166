"""The user's choices for the background, and the model that they start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polon._arrays import Flags, Floats
from polon._checks import finite, one_of, positive
from polon._errors import InputError
from polon.gp.kernels.base import Kernel
from polon.hunt.background import structure as transitions
from polon.hunt.background.chosen import Chosen, named_kernel
from polon.hunt.background.shaped import BackgroundShape, Shaped, has_cut
from polon.hunt.background.smoothness import Smoothness
from polon.hunt.background.solution import Solution, flat_offset
from polon.hunt.background.stretched import Stretched
from polon.hunt.inputs.data import Data
from polon.hunt.model.categories import by_category
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component
from polon.hunt.model.likelihood import Model
from polon.hunt.model.transitions import Transition
from polon.hunt.results import Interval, Structure

MIN_SIDEBAND_BINS = 6
# The shortest length scale of a chosen kernel, in signal widths.
_WIDTHS_PER_LENGTH = 3.0


@dataclass(frozen=True)
class Method:
    """How the background is modelled.

    Attributes:
        structure: "auto", "none", or what the user declared.
        pinned: The exact background events of each spectrum.
        shapes: A simulated background for each spectrum, which the process multiplies.
        frozen: Whether stage two keeps the sideband fit as it is.
        other_peaks: "auto" if other peaks are looked for, or "none".
        jitter: Variance added to each bin's log-rate. With it the process is that of the paper:
            of the log counts themselves, with no trend and no floor on its length scale.
    """

    kernel: str | Kernel = "auto"
    structure: Any = "auto"
    other_peaks: str = "auto"
    pinned: Sequence[Floats] | None = None
    frozen: bool = False
    jitter: float = 0.0
    progress: bool = False
    shapes: Sequence[BackgroundShape] | None = None

    def __post_init__(self) -> None:
        if self.structure is None or isinstance(self.structure, bool):
            object.__setattr__(self, "structure", "auto" if self.structure else "none")
        elif isinstance(self.structure, str):
            one_of(self.structure, "structure", "auto", "none")
        one_of(self.other_peaks, "other_peaks", "auto", "none")

    @property
    def finds_peaks(self) -> bool:
        return self.other_peaks == "auto"

    @property
    def is_automatic(self) -> bool:
        return isinstance(self.kernel, str) and self.kernel == "auto"

    @property
    def finds_structure(self) -> bool:
        return (
            self.is_automatic and not self.jitter and not self.pinned and self.structure == "auto"
        )

    def likelihood(self, choice: Any) -> str:
        """Only the default prior can be fitted to a subtracted spectrum."""
        one_of(choice, "likelihood", "auto", "poisson", "gaussian")
        if self.is_automatic and not self.jitter:
            return choice
        if choice == "gaussian":
            raise InputError("The Gaussian likelihood needs the default kernel and convention.")
        return "poisson"

    def checked_sidebands(self, used: Sequence[Flags]) -> Sequence[Flags]:
        if not self.pinned and (fewest := min(each.sum() for each in used)) < MIN_SIDEBAND_BINS:
            raise InputError(
                f"Only {fewest} sideband bins are left outside the window and masks; the "
                f"background needs at least {MIN_SIDEBAND_BINS}. Narrow the window or widen the "
                "range."
            )
        return used

    def channels(self, data: Data, used: Sequence[Flags]) -> list[Channel]:
        """The spectra, with a flat, pinned or simulated background, and its known structure.

        Categories share a transition that is declared for all, or is obvious in the same bin.
        """
        channels, shared = [], dict[object, Transition]()
        self.checked_sidebands(used)
        declared = [[]] * len(used) if isinstance(self.structure, str) else self._declared(data)
        for number, spectrum in enumerate(data.spectra.values()):
            counts, size = data.counts[number], len(used[number])
            channel = Channel(
                spectrum.edges, counts, used[number], np.zeros(size), np.zeros((size, 0))
            )
            channel = replace(channel, offset=self._offset(channel, number))
            own: dict[object, Transition] = {
                (each, number * isinstance(self.structure, Mapping)): transitions.declared(
                    channel, each
                )
                for each in declared[number]
            }
            if self.finds_structure and not counts.gaussian:
                for cut in transitions.cuts(channel):
                    if not (self.shapes and has_cut(channel, cut)):
                        own[cut.kind, channel.edges[channel.bin_at(cut.at.start)]] = cut
            structure = tuple(shared.setdefault(key, each) for key, each in own.items())
            channels.append(replace(channel, structure=structure))
        return channels

    def start(
        self,
        channels: Sequence[Channel],
        peaks: Sequence[Component],
        widths: Sequence[Floats],
        window: Interval | None = None,
    ) -> Solution:
        """The smooth background and these peaks. ``widths`` holds the signal's at each bin."""
        priors = [
            None if self.pinned else self._prior(number, channel, width, window)
            for number, (channel, width) in enumerate(zip(channels, widths, strict=True))
        ]
        return Solution.starting(Model(tuple(channels), tuple(peaks)), priors).settled(explore=True)

    def _offset(self, channel: Channel, number: int) -> Floats:
        counts = channel.counts
        if self.pinned:
            rate = self.pinned[number] / counts.scale
            return rate if counts.gaussian else np.log(np.maximum(rate, 1e-80))
        if self.shapes:
            return self.shapes[number].offset(channel)
        if counts.gaussian:
            return channel.offset
        # The paper's process has no level of its own, so its unit is an entry of typical weight.
        return -np.log(counts.scale / counts.scale.mean()) if self.jitter else flat_offset(channel)

    def _prior(
        self, number: int, channel: Channel, width: Floats, window: Interval | None
    ) -> Smoothness:
        if self.shapes:
            visible, plain = np.maximum(width, channel.widths / 2), not self.finds_structure
            return Shaped(channel.edges, visible, plain=plain, shape=self.shapes[number])
        if self.is_automatic:
            unit = None
            if channel.counts.gaussian:
                per_density = channel.widths / channel.counts.scale
                typical = np.hypot(channel.counts.values, 1.0) / per_density
                unit = per_density * np.median(typical[channel.used])
            return Stretched(
                channel.edges,
                np.maximum(width, channel.widths / 2),
                unit,
                plain=not self.finds_structure,
                steepness=0.0 if unit is not None else _steepness(channel),
            )
        name, kernel = named_kernel(self.kernel, channel.centres, trend=not self.jitter)
        low, high = window or (channel.centres[len(width) // 2],) * 2
        at = (low + high) / 2
        shortest = max((high - low) / 2, _WIDTHS_PER_LENGTH * width[channel.bin_at(at)])
        return Chosen.fitted(
            channel, name, kernel, jitter=self.jitter, at=at, shortest=shortest * (not self.jitter)
        )

    def _declared(self, data: Data) -> list[Any]:
        given = self.structure
        if isinstance(given, Structure) or (isinstance(given, Mapping) and "kind" in given):
            given = [given]
        lists = by_category(given, "structure", data.spectra, optional=True)
        if not all(each is None or np.iterable(each) for each in lists):
            raise InputError("Give the structure as 'auto', 'none' or a list of polon.Structure.")
        if any(lists) and (self.pinned or any(each.gaussian for each in data.counts)):
            raise InputError("A pinned or a subtracted background cannot have declared structure.")
        return [[_as_structure(item) for item in each or ()] for each in lists]


def _steepness(channel: Channel) -> float:
    """An exponential that falls by k across the range has its mean at 1 / k of it."""
    counts = channel.counts.values * channel.used
    along = np.interp(channel.centres, channel.edges[[0, -1]], [0.0, 1.0])
    mean = (counts @ along + 0.5) / (counts.sum() + 1)
    return float(1 / mean - 1 / (1 - mean))


def _as_structure(item: Any) -> Structure:
    try:
        given = (
            item
            if isinstance(item, Structure)
            else Structure(**item)
            if isinstance(item, Mapping)
            else Structure(*item)
        )
    except TypeError:
        raise InputError(
            f"Give structure as polon.Structure('threshold', at=...), not {item!r}."
        ) from None
    kind = one_of(given.kind, "kind of structure", *transitions.KINDS)
    width = None if given.width is None else positive(given.width, f"width of the {kind}")
    return Structure(kind, finite(given.at, f"position of the {kind}"), width)
