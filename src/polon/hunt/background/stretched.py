"""The default prior: one Matérn process, in a coordinate that stretches where there is structure.

A function is smooth over about the distance to its nearest singularity, real or complex. So the
coordinate is  u(x) = x / range + Σ strength × asinh((x − at) / scale),  scaled to run from 0 to 1,
and the length scale is short only near each ``at``. A stretch at zero gives log x.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from polon._arrays import Floats, Indices
from polon.hunt.background.evidence import Evidence
from polon.hunt.background.smoothness import Smoothness, visible_modes
from polon.hunt.background.structure import ENDS
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.channel import Channel

# Prior standard deviations of the log-rate: the process, a level or slope, and a power of distance.
_AMPLITUDE, _TREND, _POWER = 3.0, 10.0, 3.0
# The spectral density falls as the frequency to twice this power. 4 is Matérn 7/2.
_ORDER = 4.0
_LONGEST, _STEP = np.log(40.0), 0.35
_FEWEST_WAVES, _MOST_WAVES = 12, 128
# The shortest length scale, in signal widths: three times the widest peak that is looked for.
# With a shorter one the process could draw peaks by itself.
_WIDTHS_PER_LENGTH = 10.5
# In log evidence, for a stretch that the data have to choose, and for a fade.
_STRETCH, _FADE = 1.5, 0.7
# For each e-fold by which the length scale is below the range.
_PENALTY_SHORT = 1.5
# With fewer degrees of freedom in use, a stretch cannot save as many as it costs.
_WORTH_A_STRETCH, _WORTH_A_FADE = 5.5, 3.5
# The prior in use may lose this much log evidence, but keeps a length of this many ranges.
_CAUTION, _CAUTIOUS_FLOOR = 1.0, 0.5


@dataclass(frozen=True)
class Stretch:
    at: float
    scale: float
    strength: float
    penalty: float

    def bent(self, x: Floats) -> Floats:
        return np.arcsinh((x - self.at) / self.scale)


@dataclass(frozen=True)
class Fade(Stretch):
    """A trend that dies away from an end of the range, as the last of a turn-on does.

    It has no strength, so it leaves the coordinate alone. A whole threshold has five parameters,
    and among few events a peak on the turn-on's shoulder would cost less than that.
    """

    def bent(self, x: Floats) -> Floats:
        return np.exp(-abs(x - self.at) / self.scale)


@dataclass(frozen=True)
class Stretched(Smoothness):
    """``width`` is the signal's at each bin. No stretch is narrower, and ``waves`` has a bound.

    ``unit`` scales the process in each bin of a subtracted spectrum, where it is no logarithm.
    """

    edges: Floats
    width: Floats
    unit: Floats | None = None
    log_length: float = 0.0
    waves: int = _FEWEST_WAVES
    stretches: tuple[Stretch, ...] = ()
    plain: bool = False
    """Whether stretches that follow structure are switched off."""
    steepness: float = 0.0
    """Roughly the e-folds by which the counts fall across the range; negative if they rise."""

    @property
    def name(self) -> str:
        return "stretched-matern72" if self.stretches else "matern72"

    @property
    def hyperparameters(self) -> dict[str, float]:
        extent = float(self.edges[-1] - self.edges[0])
        found = {
            "length_scale": extent * float(np.exp(self.log_length)),
            "amplitude": _AMPLITUDE**2,
        }
        for number, each in enumerate(self.stretches, 1):
            found |= {
                f"stretch{number}.{key}": getattr(each, key) for key in ("at", "scale", "strength")
            }
        return found

    @property
    def is_bent(self) -> bool:
        """Whether it has a stretch that the data had to pay for."""
        return any(each.penalty for each in self.stretches)

    @property
    def places(self) -> list[float]:
        return [each.at for each in self.stretches]

    @property
    def log_prior(self) -> float:
        return -float(_short(self.log_length)) - sum(each.penalty for each in self.stretches)

    def _basis(self, bins: Indices | slice = slice(None)) -> Floats:
        """Powers of u, waves in u with twice the range as their period, x, and each stretch."""
        low, high = self.edges[0], self.edges[-1]
        x = np.concatenate([(self.edges[1:][bins] + self.edges[:-1][bins]) / 2, [low, high]])
        straight = (x - low) / (high - low) - 0.5
        bent = [each.bent(x) for each in self.stretches]
        u = sum(
            (each.strength * part for each, part in zip(self.stretches, bent, strict=True)),
            straight,
        )
        u = (u[:-2] - u[-2]) / (u[-1] - u[-2]) - 0.5
        basis = np.empty((len(u), self.waves + 4 + len(bent) // 2), dtype=complex)
        basis[:, : self.waves] = np.exp(1j * np.pi * u)[:, None]
        np.cumprod(basis[:, : self.waves], axis=1, out=basis[:, : self.waves])
        trends = [
            u,
            u * u,
            u**3,
            1.0,
            straight[:-2],
            # A steep spectrum may be heading for a kinematic limit, beyond its sparse end.
            np.log1p(-np.sign(self.steepness) * straight[:-2]),
            *(part[:-2] - part[-2:].mean() for part in bent),
        ]
        columns = basis.view(float)[:, : 2 * self.waves + len(trends)]
        for place, trend in enumerate(trends, 2 * self.waves):
            columns[:, place] = trend
        return columns if self.unit is None else columns * self.unit[bins, None]

    def _spreads(self, log_lengths: Floats) -> Floats:
        """The waves have Matérn's spectrum, and the powers stand in for longer waves.

        For Matérn 7/2 the spectrum's norm is 32 / 5, and the first three Taylor coefficients of
        the process have the standard deviations 1 / √5, 1 / √20 and 1 / 6, in powers of the knee.
        """
        knee = np.sqrt(2 * _ORDER - 1) * np.exp(-log_lengths)[:, None]
        frequency = np.pi * np.arange(1, self.waves + 1).repeat(2)
        waves = np.sqrt(6.4 / knee) * (1 + np.square(frequency / knee)) ** (-_ORDER / 2)
        powers = np.minimum(knee, 3.0) ** np.arange(1, 4) * [0.45, 0.22, 0.17]
        slope, limit = max(_TREND, abs(self.steepness)), min(_TREND, abs(self.steepness))
        # A power of x itself may be as steep as the spectrum.
        of_stretches = [_POWER if each.penalty else max(_POWER, limit) for each in self.stretches]
        trends = np.array([[_TREND, slope, limit, *of_stretches]] * len(knee))
        return np.hstack([_AMPLITUDE * waves, _AMPLITUDE * powers, trends])

    def features(self, channel: Channel, weight: Floats) -> Floats:
        return visible_modes(self._basis() * self._spreads(np.array([self.log_length])), weight)

    def stiffer(self, factor: float) -> Self:
        length = min(self.log_length + np.log(factor), _LONGEST)
        return replace(
            self, log_length=length, waves=max(round(self.waves / factor), _FEWEST_WAVES // 2)
        )

    def cleared_at(self, at: float) -> Self:
        low, high = self.edges[[0, -1]].tolist()
        kept = tuple(
            each
            for each in self.stretches
            if abs(np.clip(each.at, low, high) - np.clip(at, low, high)) > (high - low) / 3
            or not each.penalty
        )
        # From a start that is much stiffer than a very rough background, a fit would be lost.
        if self.waves >= _MOST_WAVES / 2:
            return self.stiffer(2.0)
        return replace(
            self, log_length=max(self.log_length, 0.5), waves=_FEWEST_WAVES, stretches=kept
        )

    @cached_property
    def _places(self) -> float:
        """The number of signal widths in the range."""
        return float(np.sum(np.diff(self.edges) / self.width))

    @cached_property
    def _most_waves(self) -> int:
        """The shortest wave is four signal widths long."""
        return int(np.clip(self._places / 2, _FEWEST_WAVES, _MOST_WAVES))

    def _best_length(self, evidence: Evidence) -> tuple[float, Self]:
        """The most evident length scale, and its evidence less the penalty."""
        shortest = np.log(np.clip(_WIDTHS_PER_LENGTH / self._places, 1 / _MOST_WAVES, 1 / 3))
        products, middle = evidence.in_basis(self._basis(evidence.bins)), self.log_length
        steps = np.arange(-3, 4) if self.waves < 40 else np.arange(-1, 2)
        lengths, heights = np.zeros(0), np.zeros(0)
        while True:
            more = middle + _STEP * steps
            lengths, heights = (
                np.append(lengths, more),
                np.append(heights, evidence.at(products, self._spreads(more)) - _short(more)),
            )
            best = lengths[heights.argmax()]
            if best == lengths.min() and best > shortest:
                middle = best - _STEP * (steps[-1] + 1)
            elif best == lengths.max() and best < _LONGEST:
                middle = best + _STEP * (steps[-1] + 1)
            else:
                break
        order = lengths.argsort()
        top = int(heights[order].argmax())
        height = heights[order][top]
        if 0 < top < len(order) - 1:
            left, _, right = heights[order][top - 1 : top + 2]
            shift = (right - left) / (2 * (2 * height - left - right) + 1e-12)
            best, height = best + _STEP * shift, height + shift * (right - left) / 4
        found = replace(self, log_length=float(np.clip(best, shortest, _LONGEST)))
        seen = (found._spreads(np.array([found.log_length]))[0] ** 2 * products[0].diagonal())[
            : 2 * self.waves
        ]
        # The shortest waves must be too faint to matter, unless they are as short as the signal.
        if seen[-2:].sum() > 0.1 and self.waves < self._most_waves:
            return replace(found, waves=min(self.waves * 3 // 2, self._most_waves))._best_length(
                evidence
            )
        needed = max(int(np.count_nonzero(seen > 0.005)) // 2, _FEWEST_WAVES)
        if best < shortest:
            height = float(np.interp(shortest, lengths[order], heights[order]))
        return height - sum(each.penalty for each in self.stretches), replace(
            found, waves=min(self.waves, needed)
        )

    def tuned(self, evidence: Evidence, *, explore: bool) -> Self:
        # Away from an end of the spectrum, a short length scale could only draw a peak.
        ends, (low, high) = self._ends(evidence), self.edges[[0, -1]]
        kept = tuple(
            each
            for each in self.stretches
            if not low < each.at < high or any(abs(each.at - at) < size for at, size in ends)
        )
        height, best = replace(self, stretches=kept)._best_length(evidence)
        if explore:
            for each in best.stretches:
                height, best = max(
                    (height, best), best._swapped(each)._best_length(evidence), key=_height
                )
            for each in best.stretches if len(best.stretches) <= 3 else ():
                height, best = best._climbed(evidence, each, height)
            for starts in best._sites(evidence):
                height, best = max(
                    (height, best), best._with_best(evidence, starts, height), key=_height
                )
        same = best.stretches == self.stretches and abs(best.log_length - self.log_length) < 0.05
        return self if same and best.waves <= self.waves else best

    def _swapped(self, old: Stretch | None, *new: Stretch) -> Self:
        return replace(
            self, stretches=(*(each for each in self.stretches if each is not old), *new)
        )

    def _narrowest(self, at: float, scale: float = 0.0) -> float:
        return max(3 * float(np.interp(at, self.edges[1:], self.width)), scale)

    def _sites(self, evidence: Evidence) -> Iterator[list[Stretch]]:
        """Starts for a stretch at each end of the range and of the spectrum that has none."""
        low, high = self.edges[[0, -1]].tolist()
        extent, places = high - low, [each.at for each in self.stretches]
        if min(places, default=low) >= low and low > 0:
            yield [Stretch(0.0, 1e-3 * low, 30.0, 0.0)]
        fit, number = evidence.fit, evidence.number
        if self.plain or (in_use := freedom(fit, number)) < _WORTH_A_FADE:
            return
        for end in (each for each in (low, high) if each not in places):
            yield [Fade(end, self._narrowest(end), 0.0, _FADE)]
        if in_use < _WORTH_A_STRETCH:
            return
        for end, side in ((low, -1), (high, 1)):
            if not any(side * (at - end) > 0 for at in places):
                gaps = (max(share * extent, self._narrowest(end)) for share in (0.03, 0.2))
                yield [Stretch(end + side * gap, 1e-3 * gap, 1.0, _STRETCH) for gap in gaps]
        for at, scale in self._ends(evidence):
            if low < at < high and all(abs(at - place) > 2 * scale for place in places):
                yield [Stretch(at, scale, 0.1, _STRETCH)]

    def _ends(self, evidence: Evidence) -> list[tuple[float, float]]:
        """The places of the thresholds and end points, and the narrowest stretch at each."""
        fit, ends = evidence.fit, (t for t in evidence.channel.structure if t.kind in ENDS)
        return [(fit[t.at], self._narrowest(fit[t.at], np.exp(fit[t.log_smear]))) for t in ends]

    def _with_best(
        self, evidence: Evidence, starts: list[Stretch], to_beat: float
    ) -> tuple[float, Self]:
        height, best = max(
            (self._swapped(None, s)._best_length(evidence) for s in starts), key=_height
        )
        if height + best.stretches[-1].penalty < to_beat:
            return height, best
        return best._climbed(evidence, best.stretches[-1], height)

    def _climbed(self, evidence: Evidence, stretch: Stretch, height: float) -> tuple[float, Self]:
        """Improve one stretch by coarse steps. Log x, which is free, has nothing to choose."""
        best, moves = self, 4 if stretch.penalty else 0
        move, failed = 0, 0
        while failed < moves:
            moved = self._moved(stretch, move % moves)
            trial = moved and best._swapped(stretch, moved)._best_length(evidence)
            if moved and trial and trial[0] > height + 0.2:
                (height, best), stretch, failed = trial, moved, 0
            else:
                move, failed = move + 1, failed + 1
        return height, best

    def _moved(self, stretch: Stretch, move: int) -> Stretch | None:
        low, high = self.edges[[0, -1]].tolist()
        kind, way = move // 2, 1 - 2 * (move % 2)
        if kind == 0:
            strength = stretch.strength * 3.0**way
            return replace(stretch, strength=strength) if 0.003 < strength < 10 else None
        if not low <= stretch.at <= high:
            end = low if stretch.at < low else high
            gap = (stretch.at - end) * 2.0**way
            allowed = self._narrowest(end) <= abs(gap) < 2 * (high - low)
            return replace(stretch, at=end + gap) if allowed else None
        scale = stretch.scale * 1.7**way
        least = self._narrowest(stretch.at) / (2 if isinstance(stretch, Fade) else 1)
        is_allowed = least <= scale < high - low
        return replace(stretch, scale=scale) if is_allowed else None

    def cautious(self, evidence: Evidence) -> Self:
        """The shortest length scale within ``_CAUTION`` of the greatest evidence.

        The most evident one trades bias for variance. A search needs a bias that is small against
        the error, and gets it from a little more freedom.
        """
        freer = replace(self, waves=min(self.waves + 4, _MOST_WAVES))
        lengths = self.log_length - np.append(np.linspace(0, 1, 8), np.linspace(1.3, 4.5, 9))
        # Below the floor a rough background may still be shortened, but only by a quarter.
        lengths = lengths[lengths >= min(np.log(_CAUTIOUS_FLOOR), self.log_length - 0.3)]
        heights = evidence.at(
            evidence.in_basis(freer._basis(evidence.bins)), freer._spreads(lengths)
        )
        heights -= _short(lengths)
        fall = np.maximum.accumulate(heights[0] - heights)
        return replace(freer, log_length=float(np.interp(_CAUTION, fall, lengths)))


def _short(log_lengths: Any) -> Any:
    """The penalty of a length below the range, which a few events would often prefer by chance."""
    return _PENALTY_SHORT * np.maximum(-log_lengths, 0.0)


def _height(pair: tuple[float, Stretched]) -> float:
    return pair[0]


def freedom(fit: Fitted, number: int) -> float:
    """How many of the process's degrees of freedom the data, not the prior, have set."""
    root = fit.root[fit.model.latent[number]]
    return float(len(root) - np.square(root).sum())
