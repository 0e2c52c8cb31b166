"""Everything that a reader of a scan should be warned of."""

import numpy as np

from polon._arrays import Floats
from polon.hunt.channel import Channel
from polon.hunt.findings import (
    FEW_EVENTS,
    Findings,
    about_background,
    about_ends,
    about_flexibility,
    is_poor,
    misfit,
)
from polon.hunt.goodness import effective_parameters, goodness_of_fit
from polon.hunt.hypotheses import Hypotheses
from polon.hunt.landscape import Bump, Landscape
from polon.hunt.look_elsewhere import LookElsewhere
from polon.hunt.peak_search import MOST_PEAKS
from polon.hunt.profile import retained_information
from polon.hunt.results import ScanPeak, ScanPoint

_MOST_UNSOLVED = 0.01
# In widths of the signal.
_WIDER, _NEAR_END = 1.5, 3.5
# A share of the information on the yield that leaves no sensitivity.
_BLIND = 0.002
_DOMINANT = 4.0


def about_search(landscape: Landscape, unexplained: list[Bump], scanned: Hypotheses) -> Findings:
    found, owners = Findings(), landscape.owners(scanned.masses)
    if len(landscape.bumps) >= MOST_PEAKS:
        found.problems.append(
            f"The search stopped at {MOST_PEAKS} peaks, and others may distort the background. "
            "Scan the range in parts."
        )
    for owner, bump in enumerate(landscape.bumps):
        row = scanned.nearest(bump.mass)
        if owners[row] != owner or abs(scanned.masses[row] - bump.mass) > bump.width / 2:
            found.notes.append(
                f"An excess of {bump.z:.1f}σ local at {bump.mass:.4g}, off the scanned masses, was "
                "kept out of the background."
            )
        elif bump.width > _WIDER * scanned.widths[row]:
            found.notes.append(
                f"The peak at {bump.mass:.4g} is wider than the signal, about {bump.width:.2g}, so "
                "the scan understates its yield. Fit it with its width free."
            )
    if unexplained:
        found.problems.append(
            f"Near {unexplained[0].mass:.4g} the spectrum has a sharp feature that is not a peak "
            "of this shape, and the background was bent to follow it. If it is a threshold, "
            "restrict the range; if it is a peak, mask it or check the signal's shape."
        )
    return found


def about_scan(
    landscape: Landscape,
    null: Channel,
    templates: Floats,
    points: tuple[ScanPoint, ...],
    peaks: tuple[ScanPeak, ...],
    elsewhere: LookElsewhere,
) -> Findings:
    found = about_background(landscape.background)
    found.include(about_ends(landscape.background.counts, ~landscape.masked))
    if landscape.bumps and found.valid:
        channel = landscape.channel
        parameters = effective_parameters(channel.solve())
        overall = goodness_of_fit(channel.counts, channel.background + channel.known, parameters)
        if is_poor(overall):
            subject = "The background and the peaks found do not describe the data"
            remedy = "Check the signal's shape and width, or mask what is not a signal."
            found.problems.append(misfit(subject, overall, remedy))
    if elsewhere.unsolved > _MOST_UNSOLVED * len(elsewhere.largest):
        found.problems.append(
            f"The background did not converge in {elsewhere.unsolved} toys, so the global "
            "p-values do not hold. Restrict the range, or choose another kernel."
        )
    retained = retained_information(null, templates)
    found.include(about_flexibility(landscape.background, float(np.median(retained))))
    if retained.min() < _BLIND and found.valid:
        found.problems.append(
            f"Near {points[int(retained.argmin())].mass:.4g} the background can imitate any "
            "signal, and may have taken a peak for its own. Fit that region with a window, or "
            "mask it."
        )
    low, high = landscape.background.counts.spectrum.edges[[0, -1]]
    for rank, peak in enumerate(peaks):
        if peak.subtracted and min(peak.mass - low, high - peak.mass) < _NEAR_END * peak.width:
            found.notes.append(
                f"The peak at {peak.mass:.4g} is so near the end of the range that a threshold or "
                "an end point there would look the same. Widen the range, or cut that end off."
            )
        for stronger in peaks[:rank] if peak.subtracted else ():
            touches = peak.window[0] < stronger.window[1] and stronger.window[0] < peak.window[1]
            if touches and stronger.local_z > _DOMINANT * peak.local_z:
                found.notes.append(
                    f"The peak at {peak.mass:.4g} lies in the tail of the much stronger one at "
                    f"{stronger.mass:.4g}, and may only show that the signal's shape is wrong."
                )
                break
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
