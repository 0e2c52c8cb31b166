"""The summary and the report of a scan."""

from collections.abc import Iterator, Sequence
from functools import partial

from polon._errors import InputError
from polon.hunt.results import FitResult, Limit, ScanPeak, ScanResult
from polon.hunt.results.parts import expected_by_width, fluctuating_peaks, points_by_width
from polon.report import meanings
from polon.report.consistency import check_limits, check_model, require
from polon.report.kind import Kind, Plan, Row
from polon.report.kinds.fit import check_fit
from polon.report.plans import MOST_VIEWS, close_view, plan, spectrum_plans, suffixes
from polon.report.plots import inference, limits, maps, p_values, spectrum
from polon.report.plots.peaks import peaks_of
from polon.report.rounding import (
    measured,
    number,
    position_within,
    probability,
    sigma,
    strength,
    width_of,
    with_unit,
)
from polon.report.rows.model import model_rows
from polon.report.rows.signal import (
    CROSS_SECTION_UNIT,
    agreement_rows,
    cross_section_rows,
    error_rows,
    method_of,
)
from polon.report.tables import scan_tables
from polon.report.wording import (
    NOTABLE_Z,
    SOUGHT,
    ambiguity,
    fitted_mass,
    global_significance,
    is_empty,
    level,
    local_and_robust,
    not_valid,
    other_explanation,
    rough_peaks,
    subject_of,
    unit_of,
)

_LEAST_PEAKS_LISTED = 3
# The rest of a γ spectrum's hundred lines follow among the details.
_MOST_PEAKS_IN_ANSWER = 10
_ROUGH = " (few events: the local Z is rough)"


def _conclusion(scan: ScanResult) -> str:
    if not scan.valid:
        return not_valid("scan", scan)
    unit = unit_of(scan)
    doubts = ambiguity(scan.peaks[0]) + _weaker_ambiguities(scan, unit)
    return f"{subject_of(scan)} shows {_scan_outcome(scan, unit)}{doubts}"


def _scan_outcome(scan: ScanResult, unit: str) -> str:
    best, sought = scan.peaks[0], SOUGHT[scan.sign]
    mass = position_within(best.mass, best.width, unit)
    if len(scan.widths) > 1:
        mass += f" with width {with_unit(number(best.width), unit)}"
    found = "a deficit" if best.local_z < 0 else "an excess"
    figures = f"{sigma(best.local_z)} local and {global_significance(best)}"
    figures += " (rough, with so few events)" if best in rough_peaks(scan) else ""
    notable = [peak for peak in scan.peaks if peak.global_z >= NOTABLE_Z]
    if len(notable) > 1:
        dips = sum(peak.local_z < 0 for peak in notable)
        counts = [(len(notable) - dips, "excess", "excesses"), (dips, "deficit", "deficits")]
        listed = " and ".join(f"{n} {one if n == 1 else many}" for n, one, many in counts if n)
        ambiguous = sum(peak.ambiguous for peak in notable)
        doubt = f", {ambiguous} of them ambiguous" if ambiguous else ""
        return f"{listed} above 3σ global{doubt}; the strongest, at {mass}, has {figures}"
    if notable:
        return f"{found} at {mass}, with a significance of {figures}"
    if scan.sign != "both" and not found.endswith(scan.sign):
        end = "highest" if scan.sign == "excess" else "lowest"
        return f"no {sought} at any mass scanned: the {end} local Z is {sigma(best.local_z)}"
    which = f"{found} " if scan.sign == "both" else ""
    return f"no globally significant {sought}: the largest, {which}at {mass}, has {figures}"


def _weaker_ambiguities(scan: ScanResult, unit: str) -> str:
    """What else each ambiguous peak may be that a headline counts, apart from the strongest."""
    return "".join(
        f"; the one at {position_within(peak.mass, peak.width, unit)} {other_explanation(peak)}"
        for peak in scan.peaks[1:]
        if peak.ambiguous and peak.global_z >= NOTABLE_Z
    )


def _rows(scan: ScanResult) -> list[Row]:
    unit, best = unit_of(scan), scan.peaks[0]
    found = _peak_rows(scan)[:_MOST_PEAKS_IN_ANSWER]
    found += _strength_rows(best) + cross_section_rows(best, ", peak 1")
    found += [("Joint fit", _joint_fit(fit, unit)) for fit in scan.fits]
    global_p = probability(best.global_p, best.global_p_error)
    toys = f"{scan.toys:,} toys, seed {scan.seed}" if scan.toys else "no toys"
    source = f"from {toys}" if best.global_method == "toys" else f"by upcrossings ({toys})"
    found.append(("Global p of peak 1", f"{global_p}, {source}"))
    if expected := [point.z for point in scan.expected if point.z is not None]:
        low, high = sigma(min(expected)), sigma(max(expected))
        text = low if low == high else f"{low} to {high}, by mass"
        found.append(("Expected local significance", text))
    if limits := [each.signal_strength_limit for each in scan.points if each.signal_strength_limit]:
        found.append((f"Signal-strength limits, {level(limits[0])} CLs", _limits(limits, "")))
    if limits := [point.limit for point in scan.points if point.limit]:
        events = "missing events" if scan.sign == "deficit" else "events"
        found.append((f"Upper limits, {level(limits[0])} CLs", _limits(limits, events)))
    if limits := [point.cross_section_limit for point in scan.points if point.cross_section_limit]:
        text = f"{_limits(limits, '')} {CROSS_SECTION_UNIT}"
        found.append((f"Cross-section limits, {level(limits[0])} CLs", text))
    return found


def _strength_rows(best: ScanPeak) -> list[Row]:
    found = []
    if best.signal_strength is not None:
        found.append(("Signal strength, peak 1", strength(best.signal_strength)))
    for name, own in best.category_strengths.items():
        found.append((f"Category {name}, peak 1", f"own μ = {strength(own)}"))
    return found + agreement_rows(best, ", peak 1")


def _details(scan: ScanResult) -> list[Row]:
    unit, found = unit_of(scan), _peak_rows(scan)[_MOST_PEAKS_IN_ANSWER:]
    found += error_rows(scan.peaks[0], ", peak 1")
    if scan.sign != "excess":
        found.append(("Searched for", f"any {SOUGHT[scan.sign]}"))
    first, last = (end(scan.points, key=lambda point: point.mass) for end in (min, max))
    ends = position_within(first.mass, first.width), position_within(last.mass, last.width, unit)
    counts = " + ".join(f"{len(points):,}" for points in points_by_width(scan))
    found.append(("Masses scanned", f"{counts} from {ends[0]} to {ends[1]}"))
    if scan.widths:
        found.append(("Widths scanned", with_unit(", ".join(map(number, scan.widths)), unit)))
    return [*found, ("Signal shape", scan.shape), *model_rows(scan)]


def _peak_rows(scan: ScanResult) -> list[Row]:
    unit, rough = unit_of(scan), rough_peaks(scan)
    return [
        (f"Peak {place}", _peak(scan, peak, unit) + (_ROUGH if peak in rough else ""))
        for place, peak in _listed_peaks(scan).items()
    ]


def _listed_peaks(scan: ScanResult) -> dict[int, ScanPeak]:
    """The strongest peaks, and any weaker one that is a significant component, by number."""
    strongest = max(_LEAST_PEAKS_LISTED, sum(peak.global_z > 0 for peak in scan.peaks))
    fluctuating = fluctuating_peaks(scan)
    return {
        i: peak
        for i, peak in enumerate(scan.peaks, 1)
        if i <= strongest or (peak.subtracted and peak not in fluctuating)
    }


def _peak(scan: ScanResult, peak: ScanPeak, unit: str) -> str:
    width = f", width {with_unit(number(peak.width), unit)}" if len(scan.widths) > 1 else ""
    deficit = "a deficit, " if peak.local_z < 0 else ""
    events = measured(peak.n_signal, peak.n_signal_error, "events")
    if peak.own_shape:
        events += f" in the whole {'dip' if deficit else 'peak'}"
    expected = "" if peak.expected_z is None else f" ({sigma(peak.expected_z)} local expected)"
    return (
        f"{position_within(peak.mass, peak.width, unit)}{width}: {deficit}{events}, "
        f"{local_and_robust(peak)}, {global_significance(peak)}{expected}{_if_ambiguous(peak)}"
    )


def _if_ambiguous(peak: FitResult | ScanPeak) -> str:
    return f"; ambiguous: {other_explanation(peak)}" if peak.ambiguous else ""


def _joint_fit(fit: FitResult, unit: str) -> str:
    """One of a scan's ``fits``, without the yield, which its peak's row gives."""
    empty = "an empty window, " if is_empty(fit) else ""
    return (
        f"{'' if fit.valid else 'NOT VALID: '}{fitted_mass(fit, unit, minos=False)}: {empty}"
        f"width {width_of(fit.width, unit, minos=False)}, {local_and_robust(fit)}"
        f"{_if_ambiguous(fit)}"
    )


def _limits(limits: Sequence[Limit], unit: str) -> str:
    observed = [limit.observed for limit in limits if limit.observed is not None]
    parts = []
    if observed:
        extent = with_unit(f"{number(min(observed))} to {number(max(observed))}", unit)
        parts.append(f"{extent} observed, by mass")
    if withheld := len(limits) - len(observed):
        parts.append(f"observed limit withheld at {withheld:,} of {len(limits):,} masses")
    methods = dict.fromkeys(method_of(limit.method) for limit in limits)
    parts.append(" or ".join(methods))
    if errors := [limit.observed_error for limit in limits if limit.observed_error]:
        parts.append(f"Monte Carlo errors up to {number(max(errors), 2)}")
    return "; ".join(parts)


def _figures(scan: ScanResult) -> Iterator[Plan]:
    yield from _of_the_masses(scan)
    yield from spectrum_plans(scan)
    if scan.peaks[0].systematics:
        yield plan(inference.impacts, scan)
    for place, fit in enumerate(scan.fits[:MOST_VIEWS], 1):
        for name, suffix in suffixes(fit).items():
            view = close_view(fit.categories[name].bins, *peaks_of(fit, name)[0])
            draw = partial(spectrum.fit, fit, category=name, range=view, max_bins=100)
            yield Plan(f"peak_{place}{suffix}", meanings.caption_in(name, "peak"), draw)


def _of_the_masses(scan: ScanResult) -> Iterator[Plan]:
    several = len(scan.widths) > 1
    expects = any(point.z is not None for point in scan.expected)
    theory = "theory" if expects else ""
    yield plan(p_values.p_values, scan, also="expected_p" if expects else "")
    if several:
        yield plan(maps.z_map, scan)
    if found := [point.limit for point in scan.points if point.limit]:
        yield plan(limits.limits, scan, also=theory)
    if any(point.signal_strength_limit for point in scan.points):
        yield plan(limits.limits, scan, "_signal_strength", theory, quantity="signal_strength")
    if found and several:
        if any(limit.observed for limit in found):
            yield plan(maps.limit_map, scan)
        for place, width in enumerate(scan.widths[:MOST_VIEWS], 1):
            yield plan(limits.limits, scan, f"_width_{place}", theory, width=width)


def _check(scan: ScanResult) -> None:
    for fit in scan.fits:
        check_fit(fit)
    check_model(scan)
    require(bool(scan.points and scan.peaks), "points or peaks")
    require(len(points_by_width(scan)) == max(len(scan.widths), 1), "widths")
    if scan.sign not in ("excess", "deficit", "both"):
        raise InputError("sign must be excess, deficit or both.")
    if scan.expected:
        require(len(expected_by_width(scan)) == max(len(scan.widths), 1), "expected")
    for point in (*scan.points, *scan.expected):
        check_limits(point)


KIND = Kind(
    result=ScanResult,
    title="Scan for a peak",
    conclusion=_conclusion,
    rows=_rows,
    details=_details,
    figures=_figures,
    csv=scan_tables,
    check=_check,
)
