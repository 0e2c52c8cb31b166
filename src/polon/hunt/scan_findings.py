"""Everything that a reader of a scan should be warned of."""

import numpy as np

from polon._arrays import Floats
from polon.hunt.channel import Channel
from polon.hunt.findings import FEW_EVENTS, LEAST_RETAINED, Findings, about_background
from polon.hunt.look_elsewhere import LookElsewhere
from polon.hunt.peak_search import MOST_PEAKS, Landscape
from polon.hunt.profile import retained_information
from polon.hunt.scan_results import ScanPeak, ScanPoint

_MOST_UNSOLVED = 0.01
_WIDER = 1.5


def about_scan(
    landscape: Landscape,
    null: Channel,
    templates: Floats,
    points: tuple[ScanPoint, ...],
    peaks: tuple[ScanPeak, ...],
    elsewhere: LookElsewhere,
) -> Findings:
    found = about_background(landscape.background)
    if len(landscape.bumps) >= MOST_PEAKS:
        found.problems.append(
            f"The search stopped at {MOST_PEAKS} peaks, and others may distort the background. "
            "Scan the range in parts."
        )
    if elsewhere.unsolved > _MOST_UNSOLVED * len(elsewhere.largest):
        found.problems.append(
            f"The background did not converge in {elsewhere.unsolved} toys, so the global "
            "p-values do not hold. Restrict the range, or choose another kernel."
        )
    if (retained := np.median(retained_information(null, templates))) < LEAST_RETAINED:
        found.notes.append(
            f"The background can imitate this signal, which multiplies its error by about "
            f"{retained**-0.5:.2g}. A peak much wider than the signal may have been taken for "
            "background."
        )
    for bump in landscape.bumps:
        if bump.width > _WIDER * points[bump.row].width:
            found.notes.append(
                f"The peak at {bump.mass:.4g} is wider than the signal, about {bump.width:.2g}, so "
                "the scan understates its yield. Fit it with its width free."
            )
    if sparse := [point.mass for point in points if point.few_events]:
        found.notes.append(
            f"At {len(sparse)} of the {len(points)} masses, between {sparse[0]:.4g} and "
            f"{sparse[-1]:.4g}, fewer than {FEW_EVENTS:g} background events lie under the signal, "
            "so the asymptotic local p-values and limits there are rough. Global p-values from "
            "toys do not rely on them."
        )
    if peaks[0].few_events and peaks[0].global_method != "toys":
        found.notes.append(
            "The strongest peak has few background events and lies beyond the toys' reach, so its "
            "global p-value is asymptotic and rough. Use more toys."
        )
    return found
