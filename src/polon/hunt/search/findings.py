"""What a search finds: the best model, those nearly as good, and each peak's best rival."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from polon.hunt.background.solution import Solution
from polon.hunt.background.stretched import freedom
from polon.hunt.background.structure import ENDS
from polon.hunt.infer.fitted import Fitted
from polon.hunt.search.apart import Change, around, reach_of, transplanted
from polon.hunt.search.loop import Search, finished
from polon.hunt.search.moves import REAL_GAIN, TIE, score, spare_freedom, surroundings
from polon.hunt.search.peaks import REACH, ROAM, Found, found_in, strength, visible_width
from polon.hunt.search.prior import penalty_of
from polon.hunt.search.space import Space

# A rival differs from the best model in one place only, and is found within so many fits.
# With the smoothness held there is less to find, and half as many do.
_RIVAL_FITS = 8
# Enough for both ends, a step and a kink.
_BARE_FITS = 4
# In log evidence. A smooth model that leads by this is not caught up by other peaks.
_DECISIVE = 50.0
# A rival that turns out better than the best model starts the search again, at most so often.
_MOST_ROUNDS = 8
# Limits hold for this many other models at most, since each one costs as much as the first.
_MOST_TIED = 3
# In degrees of freedom. Backgrounds that differ by less give about the same limits.
_OTHER_SMOOTHNESS = 2.0
# In degrees of freedom. A background with so many more can already lower a peak's Z.
_ROUGHER = 0.5
# A peak is claimed at this global Z, and is ambiguous if its rival takes this much Z away too.
_CLAIM, _LOST = 3.0, 0.5


class Rival(NamedTuple):
    """The best model without a peak: the peak's Z against it, and what it has there instead."""

    z: float
    alternative: str


class Robustness(NamedTuple):
    robust_z: float | None
    ambiguous: bool
    alternative: str | None


def claim_z(space: Space) -> float:
    """The local Z of a claim, by Rice's formula for a Gaussian peak's upcrossings."""
    crossings = space.places / (2 * math.sqrt(2) * math.pi)
    return math.sqrt(2 * math.log(max(crossings, 1.0) / ndtr(-_CLAIM)))


@dataclass(frozen=True)
class Findings:
    """The search's ``best`` model, and each of its peaks' ``rivals``.

    ``tied`` holds the models that are nearly as good, but have another background.
    """

    space: Space
    best: Solution
    tied: list[Solution] = field(default_factory=list)
    rivals: dict[Found, Rival] = field(default_factory=dict)

    def is_significant(self, fit: Fitted, peak: Found) -> bool:
        return 2 * strength(fit, peak) > claim_z(self.space) ** 2

    def robustness(self, local_z: float, rival: Rival | None) -> Robustness:
        """A peak's robust Z, and whether its ``rival`` makes it ambiguous.

        Without a rival, the search found no peak there, and the robust Z is the local one. A search
        that was not to look for peaks has weighed no rival, and gives no robust Z.
        """
        if not self.space.most_peaks:
            return Robustness(None, False, None)
        size = min(abs(local_z), rival.z if rival else math.inf)
        ambiguous = abs(local_z) > _CLAIM and size < min(claim_z(self.space), abs(local_z) - _LOST)
        alternative = rival.alternative if rival and ambiguous else None
        return Robustness(math.copysign(size, local_z), ambiguous, alternative)


def search(space: Space, start: Solution, tick: Callable[[], object]) -> Findings:
    """Climb to the best model, then from each of its peaks to the best model without that peak.

    A peak's Z against its rival is √(2 (Δ score + the penalty of a peak)). Against the same model
    with only the peak left out, that is about its local Z.
    """
    seen: list[tuple[float, Solution]] = []

    def record(solution: Solution, value: float) -> None:
        tick()
        seen.append((value, solution))
        seen.sort(key=lambda each: -each[0])
        seen[:] = [each for each in seen if not each[0] < seen[0][0] - _DECISIVE]

    whole = Search(space, start.model.channels, record)
    best = max(map(whole.climb, _starts(whole, start)), key=whole.weighed)
    known: dict[Hashable, Rival] = {}
    for left in reversed(range(_MOST_ROUNDS)):
        others = [*_with_peaks_instead(whole, best), *_with_structure_instead(whole, best)]
        other = max([best, *others], key=whole.weighed)
        best = best if other is best else whole.climb(other)
        rivals, better = _rivals(whole, best, [each for _, each in seen], known, stops=left > 0)
        if not left or whole.weighed(better) < score(space, best) + REAL_GAIN:
            break
        best = whole.climb(better)
    ties = [each for value, each in seen if value > seen[0][0] - TIE]
    best = _roughened(space, best, ties, rivals)
    return Findings(space, best, _distinct(space, best, ties), rivals)


def _roughened(
    space: Space, best: Solution, ties: list[Solution], rivals: dict[Found, Rival]
) -> Solution:
    """The best model, on a background that gives a marginal peak about its Z against its rival.

    A fluctuation that passes for a peak lets the background become stiffer, and would have far too
    high a local Z on it. So where a rougher model ties without that peak, a length between the two
    is taken. Where one with a threshold or an end point ties, its background is taken as it is,
    since such ends are far more common than peaks on top of them.
    """
    marginal = [each for each, rival in rivals.items() if rival.z < claim_z(space)]
    for other in ties:
        lacking = [each for each in marginal if _lacks(best.fit, each, other.fit)]
        own, its = space.structure_key(best.fit), space.structure_key(other.fit)
        if lacking and own < its and all(kind in ENDS for kind, *_ in its - own):
            moved = {each: best.fit[each] for p in best.model.components for each in p.parameters}
            return other.with_components(best.model.components, moved)
        if not lacking or own != its or _freedom(other) < _freedom(best) + _ROUGHER:
            continue
        peak, trial = min(lacking, key=lambda each: rivals[each].z), best
        for number, prior in enumerate(other.priors):
            trial = trial.with_background(number, prior)
        for _ in range(_MOST_ROUNDS):
            trial = trial.refitted()
            null = trial.with_components([c for c in trial.model.components if c is not peak])
            if 2 * (trial.fit.value - null.fit.value) > rivals[peak].z ** 2:
                break
            trial = trial.stiffer(1.25)
        if _freedom(trial := trial.refitted()) > _freedom(best):
            return trial
    return best


def _freedom(solution: Solution) -> float:
    return sum(freedom(solution.fit, number) for number in range(len(solution.priors)))


def _rivals(
    whole: Search,
    best: Solution,
    seen: list[Solution],
    known: dict[Hashable, Rival],
    *,
    stops: bool,
) -> tuple[dict[Found, Rival], Solution]:
    """Each peak's rival, the weakest peak first, and a model that they show to be better.

    It may be one of the models already ``seen``, which come with the best first. Among few peaks
    the search ``stops`` at such a model. Among many, rivals are looked for on the
    bins nearby, and stay ``known`` until the peak's surroundings change.
    """
    fit, space, rivals, changes = best.fit, whole.space, dict[Found, Rival](), list[Change]()
    has_many = space.has_lines
    for peak in sorted(found_in(fit), key=lambda each: strength(fit, each)):
        if (key := surroundings(space, fit, peak)) not in known or not has_many:
            own, here = whole, best
            if has_many:
                part, here = around(space, best, fit[peak.mass], reach_of(fit, peak))
                own = Search(part, here.model.channels, lambda *_: None)
            lacking = (each for each in seen if not has_many and _lacks(fit, peak, each.fit))
            others = _without(own, here, peak), *islice(lacking, 1)
            other = max(others, key=partial(score, own.space))
            lead = score(own.space, here) - score(own.space, other)
            z = _z_against(own.space, here, peak, other)
            known[key] = Rival(z, _instead(here.fit, peak, other.fit))
            if lead < -REAL_GAIN and stops and not has_many:
                return rivals, other
            # Neighbours may each be needless only because of the other.
            is_apart = all(peak not in each.before.model.components for each in changes)
            changes += [Change(here.fit, other.fit)] * (lead < -TIE and has_many and is_apart)
        rivals[peak] = known[key]
    return rivals, finished(transplanted(best, changes)) if changes and stops else best


def _z_against(space: Space, best: Solution, peak: Found, rival: Solution) -> float:
    """√(2 (Δ score + the peak's penalty)), or zero if the rival is better than that."""
    gain = score(space, best) - score(space, rival)
    gain += penalty_of(space, peak.kind, len(found_in(best.fit)) - 1)
    if not math.isfinite(gain):
        # The prior rules out every rival that was met, as when two transitions close in on the
        # peak's place. That is no infinite significance, so their evidence alone counts.
        gain = best.fit.log_evidence - rival.fit.log_evidence
    return math.sqrt(2 * gain) if 0 < gain < math.inf else 0.0


def _starts(search: Search, start: Solution) -> list[Solution]:
    """The models to climb from.

    A summit may be the top of a step, and would hide it. So structure is also tried alone.
    """
    space, summits = search.space, found_in(start.fit)
    if not (space.has_structure and summits and not space.has_lines and spare_freedom(start)):
        return [start]
    bare = start.with_components([c for c in start.model.components if c not in summits])
    no_peaks = Search(replace(space, most_peaks=0), search.channels, search.record)
    bare = no_peaks.climb(bare.settled(), most_fits=_BARE_FITS)
    lead = score(space, bare) - score(space, start)
    if lead < 0 or spare_freedom(bare) > spare_freedom(start):
        return [start]
    return [bare] if lead > _DECISIVE and not spare_freedom(bare) else [start, bare]


def _without(search: Search, solution: Solution, peak: Found) -> Solution:
    """The best model that has no such peak, from changes near it."""
    fit = solution.fit
    mass, width = fit[peak.mass], visible_width(fit, peak)
    rest = [each for each in fit.model.components if each is not peak]
    start = finished(solution.with_components(rest))
    if not _lacks(fit, peak, start.fit):
        # A weaker neighbour has moved into its place, so both have to go.
        rest = [
            each
            for each in start.model.components
            if each.role != "found" or abs(start.fit[each.mass] - mass) > REACH / 2 * width
        ]
        start = start.with_components(rest).settled()
    return search.climb(
        start,
        focus=(mass - REACH * width, mass + REACH * width),
        gap=(peak.sign, (mass - 2 * ROAM * width, mass + 2 * ROAM * width)),
        allows=lambda other: _lacks(fit, peak, other.fit),
        most_fits=_RIVAL_FITS if any(solution.priors) else _RIVAL_FITS // 2,
    )


def _with_peaks_instead(search: Search, solution: Solution) -> Iterator[Solution]:
    """The best models without each group of steps and kinks, with peaks in their place.

    Two steps can draw a group of peaks, and no single move leads from the one to the other.
    """
    fit, space = solution.fit, replace(search.space, has_structure=False)
    inner = [t for t in fit.model.transitions if t.kind in ("step", "kink")]
    inner = [each for each in inner if each not in space.declared and space.most_peaks]
    while inner and not space.has_lines:
        at = fit[inner[0].at]
        reach = REACH * space.width(at)
        group = [each for each in inner if abs(fit[each.at] - at) < reach]
        inner = [each for each in inner if each not in group]
        start = finished(solution.with_structure(group, {}))
        if len(group) > 1 or score(space, start) > score(space, solution) - _DECISIVE:
            own = Search(space, search.channels, search.record)
            yield own.climb(start, most_fits=_RIVAL_FITS)


def _with_structure_instead(search: Search, solution: Solution) -> Iterator[Solution]:
    """The best models without each row of peaks, with structure in their place.

    A row of peaks can draw a plateau, and none of them can be dropped alone.
    """
    fit, space, peaks = solution.fit, search.space, found_in(solution.fit)
    masses = np.array([fit[each.mass] for each in peaks])
    is_first = np.diff(masses) > REACH * space.width(masses[1:])
    for rows in np.split(np.arange(len(peaks)), np.flatnonzero(is_first) + 1):
        if len(rows) > 1 and not space.has_lines:
            group = [peaks[row] for row in rows]
            rest = [each for each in fit.model.components if each not in group]
            start = finished(solution.with_components(rest))
            if score(space, start) > score(space, solution) - _DECISIVE:
                no_more = replace(space, most_peaks=len(peaks) - len(group))
                own = Search(no_more, search.channels, search.record)
                ends = masses[rows[[0, -1]]]
                low, high = ends + REACH * space.width(ends) * [-1, 1]
                yield own.climb(start, focus=(low, high), most_fits=_RIVAL_FITS)


def _lacks(fit: Fitted, peak: Found, other: Fitted) -> bool:
    """Whether another model has no counterpart of a peak. Stronger peaks choose theirs first."""
    left = [each for each in found_in(other) if each.sign == peak.sign]
    peaks = [each for each in found_in(fit) if each.sign == peak.sign]
    for own in sorted(peaks, key=lambda each: -abs(fit[each.n_events])):
        apart = {each: abs(other[each.mass] - fit[own.mass]) for each in left}
        reach = {p: ROAM * max(visible_width(other, p), visible_width(fit, own)) for p in left}
        matches = [each for each in left if apart[each] < reach[each]]
        if own is peak:
            break
        if matches:
            left.remove(min(matches, key=apart.__getitem__))
    return not matches


def _instead(fit: Fitted, peak: Found, other: Fitted) -> str:
    """In words, what another model has in the place of a peak."""
    mass, width = fit[peak.mass], visible_width(fit, peak)
    texts = [
        (other[each.at], f"{'an' if each.kind == 'end point' else 'a'} {each.kind}")
        for each in other.model.transitions
    ]
    for each in found_in(other):
        part = "part of the" if each.sign == peak.sign else "the background beside a"
        texts.append((other[each.mass], f"{part} {each.kind}"))
    at, text = min(texts, key=lambda each: abs(each[0] - mass), default=(np.inf, ""))
    return (
        f"{text} at {at:.4g}" if abs(at - mass) < REACH / 2 * width else "a bend in the background"
    )


def _distinct(space: Space, best: Solution, ties: list[Solution]) -> list[Solution]:
    """The tied models whose backgrounds differ from the best one's, and from each other's.

    Models that differ only in a marginal peak give the same limits, so one of them is enough.
    """

    def differ(first: Solution, second: Solution) -> bool:
        numbers = range(len(best.priors))
        return space.structure_key(first.fit) != space.structure_key(second.fit) or any(
            abs(freedom(first.fit, each) - freedom(second.fit, each)) > _OTHER_SMOOTHNESS
            for each in numbers
        )

    chosen = [best]
    for each in ties:
        if len(chosen) <= _MOST_TIED and all(differ(each, other) for other in chosen):
            chosen.append(each)
    return chosen[1:]
