"""A scan's list of peaks: every found one, and the highest other maxima of Z."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from polon._arrays import Flags
from polon.hunt.assemble import accounts
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.look_elsewhere import LookElsewhere
from polon.hunt.infer.significance import p_value, z_of_log_p
from polon.hunt.results import Interval, ScanPeak, ScanPoint
from polon.hunt.search.findings import Findings
from polon.hunt.search.peaks import ROAM, Found, found_in, has_own_shape, visible_width
from polon.hunt.steps.curves import Block, Curves

# In widths, on each side of a peak.
_WINDOW = 3.0
_MOST_OTHERS = 10


class Tested(NamedTuple):
    """One signal's ``points``, each from a ``chosen`` row of a block. ``point`` makes any other."""

    curves: Curves
    blocks: list[Block]
    chosen: list[tuple[Block, int]]
    points: list[ScanPoint]
    point: Callable[[Block, int], ScanPoint]

    @property
    def lost(self) -> Flags:
        """The masses on a found peak where the signal could not be fitted in its place."""
        fit, masses = self.curves.fit, self.curves.masses
        found = np.zeros(len(masses), dtype=bool)
        for rows, taken, test in (each for each in self.blocks if each.taken):
            on = int(abs(masses[rows] - fit[taken[0].mass]).argmin())
            found[rows[on]] |= not test.is_maximum[on]
        return found


class _Entry(NamedTuple):
    strength: float
    point: ScanPoint
    block: Block
    place: int
    peak: Found | None = None


def listed_peaks(
    findings: Findings,
    tested: Sequence[Tested],
    elsewhere: LookElsewhere,
    signs: tuple[float, ...],
    span: Interval,
) -> tuple[ScanPeak, ...]:
    """The strongest first. There is always one."""
    fit, keeps_peaks = tested[0].curves.fit, tested[0].curves.kept
    entries = [e for peak in found_in(fit) if peak.sign in signs for e in _on_peak(tested, peak)]
    entries = [_as_strong_as_its_rival(findings, fit, each) for each in entries]
    most = len(entries) + _MOST_OTHERS
    for each in sorted(_maxima(tested, signs), key=lambda each: -each.strength):
        if len(entries) == most or (entries and each.strength <= 0):
            break
        # On the flank of a found peak that is listed, a maximum is only more of that peak.
        is_flank = keeps_peaks and any(other.peak in each.block.taken for other in entries)
        if not is_flank and all(
            abs(each.point.mass - other.point.mass)
            > ROAM * max(each.point.width, other.point.width)
            for other in entries
        ):
            entries.append(each)
    entries.sort(key=lambda each: -each.strength)
    return tuple(_peak(findings, tested[0].curves, each, elsewhere, span) for each in entries)


def _on_peak(tested: Sequence[Tested], peak: Found) -> list[_Entry]:
    """The best of the tests in which a found peak is the signal, if any mass is on it."""
    fit, found = tested[0].curves.fit, []
    for own in tested:
        for block in (each for each in own.blocks if each.taken[:1] == (peak,)):
            widths = np.maximum(own.curves.widths[block.rows], visible_width(fit, peak))
            apart = abs(own.curves.masses[block.rows] - fit[peak.mass]) / widths
            if apart[place := int(apart.argmin())] < ROAM:
                z = peak.sign * float(block.test.z[place])
                found.append((z if np.isfinite(z) else -np.inf, own, block, place))
    if not found:
        return []
    strength, own, block, place = max(found, key=lambda each: each[0])
    row = block.rows[place]
    point = own.points[row] if own.chosen[row][0] is block else own.point(block, place)
    return [_Entry(strength, point, block, place, peak)]


def _as_strong_as_its_rival(findings: Findings, fit: Fitted, entry: _Entry) -> _Entry:
    """The stated shape may fit a peak of another shape so badly that its Z says nothing.

    Such a peak has at least its Z against its rival, which pays for the freedom of its shape. So
    has one whose test has failed.
    """
    peak = cast(Found, entry.peak)
    is_tested = np.isfinite(entry.strength) and not has_own_shape(fit, peak)
    if is_tested or (z := findings.rivals[peak].z) <= entry.strength:
        return entry
    point = replace(entry.point, local_z=peak.sign * z, local_p=p_value(z), local_p_error=None)
    return entry._replace(strength=z, point=point)


def _maxima(tested: Sequence[Tested], signs: tuple[float, ...]) -> Iterator[_Entry]:
    for own in tested:
        z = np.array([block.test.z[place] for block, place in own.chosen])
        strength = np.nan_to_num(np.max([sign * z for sign in signs], axis=0))
        padded = np.pad(strength, 1, constant_values=-np.inf)
        for row in np.flatnonzero((strength > padded[:-2]) & (strength >= padded[2:])):
            yield _Entry(float(strength[row]), own.points[row], *own.chosen[row])


def _peak(
    findings: Findings, curves: Curves, entry: _Entry, elsewhere: LookElsewhere, span: Interval
) -> ScanPeak:
    point, peak, fit = entry.point, entry.peak, curves.fit
    chance, taken = elsewhere.global_p(entry.strength), entry.block.taken
    own_shape = peak is not None and has_own_shape(fit, peak)
    if own_shape:
        total = accounts.total_of(fit, taken)
        point = replace(point, n_signal=total.value, n_signal_error=total.error or 0.0)
    reach = _WINDOW * max(point.width, fit[peak.width] if peak else 0.0)
    pulls, budget = accounts.error_parts(
        *entry.block.test.fit_at(entry.place), point.n_signal_error
    )
    rival = findings.rivals.get(taken[0]) if taken and (peak or curves.kept) else None
    return ScanPeak(
        point.mass,
        point.width,
        point.local_z,
        point.local_p,
        point.n_signal,
        point.n_signal_error,
        point.few_events,
        global_p=float(np.exp(chance.log_p)),
        global_p_error=chance.error,
        global_z=z_of_log_p(chance.log_p),
        global_method=chance.method,
        subtracted=peak is not None,
        window=(max(point.mass - reach, span[0]), min(point.mass + reach, span[1])),
        systematics=pulls,
        error_budget=budget,
        own_shape=own_shape,
        **findings.robustness(point.local_z, rival)._asdict(),
    )
