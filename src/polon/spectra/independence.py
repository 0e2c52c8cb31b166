"""Whether spectra hold the same events, judged by their fluctuations alone.

Take a contrast w of ``contrasts.py``, and two spectra a and b with variances u and v. With
r² = Σu / Σv, which gives both the same noise,

    d = w·(a − r b) / √(w²·(u + r² v)),    t = w·(a + r b) / √(w²·(u + r² v)).

If a and b are independent, d has unit variance. A peak, an edge or a ripple can move its mean, but
that only raises d². So over n contrasts Σd² is at least χ²(n), whatever the true shapes are. Shared
events alone make it smaller: with a correlation ρ, the mean of d² is 1 − ρ, and that of t² is
1 + ρ. A subset with a share f of the events has ρ = √f.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from polon._arrays import Flags, Floats, Indices
from polon.spectra.contrasts import FINEST, STRUCTURE, contrasts, fluctuates, is_noise
from polon.spectra.edges import nearest_edges
from polon.spectra.spectrum import Spectrum

# Bounds on the chance of a false alarm in each kind of comparison, over all categories. They sum
# to 1 in 1,000.
_PAIRS_LEVEL, _SHIFTED_LEVEL, _REST_LEVEL = 7e-4, 2e-4, 1e-4
# A variation of the mass scale moves events to other bins. These shifts, in bins, bring them back.
_SHIFTS = (0.0, 0.5, -0.5, 1.0, -1.0, 1.5, -1.5, 2.0, -2.0)
# Small whole numbers can agree exactly by chance, which χ² does not allow for.
_LEAST_SCATTER = 0.01
# These bound the cost. Longer spectra are merged, and among more binnings only equal ones are
# compared.
_MOST_BINS, _MOST_BINNINGS = 1024, 30
_FEWEST_BINS = 6  # a cubic leaves two contrasts of them


class Overlap(NamedTuple):
    """Two categories that share events. ``second`` is None for all the others together."""

    first: str
    second: str | None
    correlation: float


@dataclass(frozen=True)
class _Group:
    """Spectra on the same bins, one on each row. Bins that are not ``used`` hold zero."""

    names: list[str]
    edges: Floats
    used: Flags
    counts: Floats
    variances: Floats

    def merged(self, kept: Indices) -> "_Group":
        """The group on the edges with the indices ``kept``."""

        def summed(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values[..., : kept[-1]], kept[:-1], axis=-1)

        used = summed(~self.used) == 0
        return _Group(
            self.names, self.edges[kept], used, summed(self.counts), summed(self.variances)
        )

    def coarser(self, step: int) -> "_Group":
        return self.merged(np.arange(0, self.edges.size, step))


@dataclass(frozen=True)
class _Contrasted:
    """Spectra as contrasts, one spectrum on each row."""

    weights: Floats
    bin_variances: Floats
    values: Floats
    variances: Floats
    noise: Floats
    """The root of each spectrum's whole variance, by which the other fields were scaled."""

    @classmethod
    def of(cls, weights: Floats, counts: Floats, variances: Floats) -> "_Contrasted":
        noise = np.sqrt(variances[:, weights.any(axis=0)].sum(axis=1, keepdims=True))
        scale = np.where(noise > 0, noise, np.inf)
        counts, variances = counts / scale, variances / scale / scale
        return cls(weights, variances, counts @ weights.T, variances @ weights.T**2, noise[:, 0])


def find_overlaps(
    spectra: Mapping[str, Spectrum], used: Sequence[Flags] | None = None
) -> list[Overlap]:
    """The categories that share events, the most correlated first. Every fit runs this test.

    Each category is listed with at most one of those that follow it, so a family of copies gives
    a chain and not every pair.

    Args:
        spectra: The categories, as ``as_spectra`` gives them. Those with different bins are
            compared on their common edges.
        used: For each spectrum, the bins that may be looked at. By default, all
            that are not masked.

    Returns:
        Triples of ``first``, ``second`` and ``correlation``. ``second`` is None if ``first`` shares
        its events with the sum of all the others.
    """
    if len(spectra) < 2:
        return []
    groups = _groups(spectra, used)
    pairings = [(group, group) for group in groups if len(group.names) > 1]
    if len(groups) <= _MOST_BINNINGS:
        pairings += itertools.combinations(groups, 2)
    pairs = len(spectra) * (len(spectra) - 1) / 2
    found: dict[str, Overlap] = {}
    for first, second in pairings:
        for ours, theirs, level in _comparisons(first, second):
            for row, name in enumerate(first.names):
                others = np.arange(row + 1 if first is second else 0, len(second.names))
                if name not in found and (
                    match := _match(ours, row, theirs, others, level / pairs)
                ):
                    found[name] = Overlap(name, second.names[match[0]], match[1])
    if not found:
        for group in groups:
            found |= {each.first: each for each in _within_rest(group, _REST_LEVEL / len(spectra))}
    return sorted(found.values(), key=lambda overlap: -overlap.correlation)


def _groups(spectra: Mapping[str, Spectrum], used: Sequence[Flags] | None) -> list[_Group]:
    """The spectra by their bins, but for those that have no fluctuations to compare."""
    if used is None:
        used = [~each.masked_bins for each in spectra.values()]
    members: dict[bytes, tuple[Flags, list[str]]] = {}
    for (name, spectrum), flags in zip(spectra.items(), used, strict=True):
        widths = (spectrum.widths / spectrum.widths.max())[flags]
        if fluctuates(spectrum.counts[flags] / widths, _variances(spectrum)[flags] / widths**2):
            key = spectrum.edges.tobytes() + flags.tobytes()
            members.setdefault(key, (flags, []))[1].append(name)
    groups = []
    for flags, names in members.values():
        alike = [spectra[name] for name in names]
        counts = np.array([each.counts for each in alike])
        variances = np.array([_variances(each) for each in alike])
        groups.append(_Group(names, alike[0].edges, flags, counts * flags, variances * flags))
    return groups


def _variances(spectrum: Spectrum) -> Floats:
    return spectrum.counts if spectrum.variances is None else spectrum.variances


def _on_common_bins(first: _Group, second: _Group) -> tuple[_Group, _Group] | None:
    """Both groups on the edges that they share, and on at most ``_MOST_BINS`` bins."""
    places, shared = nearest_edges(first.edges, second.edges)
    ours, once = np.unique(places[shared], return_index=True)
    theirs = np.flatnonzero(shared)[once]
    if ours.size <= _FEWEST_BINS:
        return None
    step = -(-(ours.size - 1) // _MOST_BINS)
    return first.merged(ours[::step]), second.merged(theirs[::step])


@lru_cache(maxsize=8)
def _contrasts_of(lows: tuple[float, ...], highs: tuple[float, ...]) -> tuple[Floats, Indices]:
    """They take most of the time, and a loop of fits asks for the same ones again and again."""
    return contrasts(np.array(lows), np.array(highs))


def _weights(edges: Floats, used: Flags, *, finest: bool = True) -> Floats:
    """The contrasts of the bins that are used, with zeros for the other bins."""
    rows, spans = _contrasts_of(tuple(edges[:-1][used]), tuple(edges[1:][used]))
    rows = rows if finest else rows[spans > FINEST]
    weights = np.zeros((len(rows), used.size))
    weights[:, used] = rows
    return weights


def _comparisons(first: _Group, second: _Group) -> Iterator[tuple[_Contrasted, _Contrasted, float]]:
    """The two groups bin by bin, then shifted on ever wider bins, each with its level."""
    if (common := _on_common_bins(first, second)) is None:
        return
    first, second = common
    weights = _weights(first.edges, first.used & second.used)
    yield (
        _Contrasted.of(weights, first.counts, first.variances),
        _Contrasted.of(weights, second.counts, second.variances),
        _PAIRS_LEVEL,
    )
    steps = [2**power for power in range(10) if first.used.size >= 2**power * 3 * FINEST]
    for step in steps:
        ours, theirs = first.coarser(step), second.coarser(step)
        used = np.pad(ours.used & theirs.used, 1)
        # Each spectrum moves by half of the shift, so a bin needs one neighbour on either side.
        # The finest contrasts are left out, because a shift of half a bin scrambles them.
        weights = _weights(ours.edges, used[:-2] & used[1:-1] & used[2:], finest=False)
        for shift in _SHIFTS:
            yield (
                _Contrasted.of(_moved(weights, -shift / 2), ours.counts, ours.variances),
                _Contrasted.of(_moved(weights, shift / 2), theirs.counts, theirs.variances),
                _SHIFTED_LEVEL / (len(steps) * len(_SHIFTS)),
            )


def _moved(weights: Floats, bins: float) -> Floats:
    """The weights, moved along the axis by at most one bin."""
    return (1 - abs(bins)) * weights + abs(bins) * np.roll(weights, int(np.sign(bins)), axis=1)


def _within_rest(group: _Group, level: float) -> Iterator[Overlap]:
    """Each category against the sum of the others: an inclusive one beside many small parts."""
    if len(group.names) < 3 or (common := _on_common_bins(group, group)) is None:
        return
    group = common[0]
    weights = _weights(group.edges, group.used)
    each = _Contrasted.of(weights, group.counts, group.variances)
    rest = _Contrasted.of(
        weights,
        group.counts.sum(axis=0) - group.counts,
        group.variances.sum(axis=0) - group.variances,
    )
    for row, name in enumerate(group.names):
        if match := _match(each, row, rest, np.array([row]), level):
            yield Overlap(name, None, match[1])


def _match(
    ours: _Contrasted, row: int, theirs: _Contrasted, others: Indices, level: float
) -> tuple[int, float] | None:
    """The one of ``others`` that agrees too well with ``row``, and their correlation."""
    others = others[theirs.noise[others] > 0]
    if not (others.size and ours.noise[row] > 0):
        return None
    error = np.sqrt(ours.variances[row] + theirs.variances[others])
    total = ours.values[row] + theirs.values[others]
    # A peak or an edge would hide an overlap. Finding them by t leaves d unbiased. An error that
    # should be zero is left at the size of rounding.
    kept = (np.abs(total) < STRUCTURE * error) & (error > 1e-10)
    inverse = np.divide(1.0, error, out=np.zeros_like(error), where=kept)
    t, d = total * inverse, (ours.values[row] - theirs.values[others]) * inverse
    number = np.maximum(kept.sum(axis=1), 1)
    t2, d2 = (t**2).sum(axis=1) / number, (d**2).sum(axis=1) / number
    chances = _chance(d2, t2, number)
    for at in np.argsort(chances)[: np.count_nonzero(chances < level)]:
        if not is_noise(t[at, kept[at]] / np.sqrt(2)):  # for a copy, t has the variance 2
            continue
        # Where events are few or the spectrum is steep, contrasts rest on the same few bins. Then
        # they count as fewer: Satterthwaite, Biometrics Bulletin 2 (1946) 110.
        parts = [
            (side.weights * inverse[at, :, None])[kept[at]] * np.sqrt(side.bin_variances[index])
            for side, index in ((ours, row), (theirs, others[at]))
        ]
        correlations = sum(part @ part.T for part in parts)
        if _chance(d2[at], t2[at], number[at] ** 2 / np.square(correlations).sum()) < level:
            return int(others[at]), float((t2[at] - d2[at]) / (t2[at] + d2[at]))
    return None


def _chance(d2: Floats, t2: Floats, number: Floats | Indices) -> Floats:
    """At most how often independent spectra give so small a mean d², of ``number`` contrasts.

    It must be small beside 1, which no shared structure can fake, and small beside the mean t²,
    which overstated errors cannot fake. The first is the lower tail of χ², bounded by a geometric
    series and Stirling's formula. The second is that of F(n, n), bounded in the same way.
    """
    half = np.asarray(number) / 2
    d2 = np.maximum(d2, _LEAST_SCATTER)
    scatter, ratio = np.minimum(d2, 1.0), d2 / np.maximum(t2, d2)
    chi2 = (scatter * np.exp(1 - scatter)) ** half / np.sqrt(2 * np.pi * half)
    chi2 /= 1 - scatter * half / (half + 1)
    x = ratio / (1 + ratio)
    fisher = (4 * x * (1 - x)) ** half / np.sqrt(4 * np.pi * half)
    fisher /= 1 - 2 * x * half / (half + 1)
    return np.maximum(chi2, fisher)
