"""What a reader of a scan should be warned of."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from polon._arrays import Flags
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.diagnostics.signal import check_claim
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.limits import FEW_EVENTS
from polon.hunt.results import FitResult, ScanPeak, ScanPoint
from polon.hunt.search.peaks import ROAM, found_in, visible_width, widening_pull

# In widths of the signal. The signal's shape counts a tenth too few events in so wide a peak.
_WORTH_A_WARNING = 1.25
# A peak whose tails leave less than this share of it in the range is drawing a shoulder.
_LEAST_SEEN = 0.75


def check_components(
    diagnostics: Diagnostics, fit: Fitted, points: Sequence[ScanPoint], signs: tuple[float, ...]
) -> None:
    masses = np.array([point.mass for point in points])
    unsought, unscanned, wider, outermost = [], [], [], []
    is_shoulder = False
    for peak in found_in(fit):
        mass, width, n_events = fit[peak.mass], fit[peak.width], fit[peak.n_events]
        reach = visible_width(fit, peak)
        tested = [point.width for point in points if abs(point.mass - mass) < ROAM * reach]
        if np.sign(n_events) not in signs:
            unsought.append(f"{abs(n_events):.3g} events at {mass:.5g}")
            continue
        if abs(masses - mass).min() > reach / 2:
            unscanned.append(f"{mass:.5g}")
        elif width > _WORTH_A_WARNING * max(tested) and widening_pull(fit, peak) > 2:
            wider.append(f"{mass:.5g} is wider than the signal, about {width:.2g}")
        term = peak.terms[0]
        ends = fit.model.channels[term.channel].edges[[0, -1]]
        if abs(ends - mass).min() < 3.5 * width:
            outermost.append(f"{mass:.5g}")
            core = fit[term.size] * term.fractions(ends, fit.values).item()
            is_shoulder |= abs(term.events(ends, fit.values).item()) < _LEAST_SEEN * abs(core)
    if unsought:
        kind, code = ("A deficit", "dip") if 1 in signs else ("An excess", "other_peaks")
        diagnostics.note(
            code,
            f"{kind} was fitted beside the background: about {_listed(unsought)}. To search for "
            "both signs, give sign 'both'.",
        )
    if unscanned:
        diagnostics.note(
            "off_the_masses",
            f"A peak at {_listed(unscanned)}, off the scanned masses, was kept out of the "
            "background.",
        )
    if wider:
        diagnostics.note(
            "wider_than_signal",
            f"The peak at {_listed(wider, '; that at ')}. So `points` understate the "
            "yield there; `peaks` has the whole of it.",
        )
    if outermost:
        say = diagnostics.fail if is_shoulder else diagnostics.note
        say(
            "near_the_end",
            f"The peak at {_listed(outermost)} is so near the end of the range that a threshold or "
            "an end point there could look the same. Widen the range if you can.",
        )


def _listed(items: list[str], joint: str = ", ") -> str:
    return joint.join(items[:5]) + f" and {len(items) - 5} more" * (len(items) > 5)


def check_convergence(
    diagnostics: Diagnostics, points: Sequence[ScanPoint], failed: Flags, decisive: Flags
) -> None:
    """A fit that ``failed`` is fatal where it is ``decisive``: it could fake or hide a peak."""
    unsure = failed | [bool(each.limit and each.limit.observed is None) for each in points]
    if masses := [each.mass for each in compress(points, unsure)]:
        say = diagnostics.fail if (failed & decisive).any() else diagnostics.note
        say(
            "points_not_converged",
            f"A fit did not converge at {len(masses)} of the masses, from {min(masses):g} to "
            f"{max(masses):g}, so these have no observed limit. Restrict the range, or choose "
            "another kernel.",
        )


def check_points(
    diagnostics: Diagnostics, points: Sequence[ScanPoint], peaks: Sequence[ScanPeak]
) -> None:
    for each in peaks:
        check_claim(diagnostics, each.mass, each.alternative)
    if sparse := [
        point.mass for point in points if point.few_events and point.local_p_error is None
    ]:
        diagnostics.note(
            "few_events",
            f"At {len(sparse)} of the {len(points)} masses, between {min(sparse):.5g} and "
            f"{max(sparse):.5g}, no more than {FEW_EVENTS:.0f} background events lie under the "
            "signal, so the asymptotic local p-values there are rough. Global p-values from toys "
            "do not rely on them.",
        )
    if peaks[0].few_events and peaks[0].global_method != "toys":
        diagnostics.note(
            "beyond_the_toys",
            "The strongest peak has few background events and lies beyond the toys' reach, so "
            "its global p-value is asymptotic and rough. Use more toys.",
        )


def check_joint_fits(diagnostics: Diagnostics, fits: Sequence[FitResult]) -> None:
    for each in (each for each in fits if not each.valid):
        diagnostics.note(
            "joint_fit",
            f"The joint fit of the peak at {each.mass.value:.4g} is not valid. {each.warnings[0]}",
        )
