"""The summary and the report of a survey."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

from polon.hunt.results.survey import SurveyedSpectrum, SurveyPeak, SurveyResult
from polon.report.consistency import require
from polon.report.kind import Kind, Plan, Record, Row, Table
from polon.report.kinds import scan
from polon.report.plans import spectrum_plans
from polon.report.plots import surveys
from polon.report.rounding import measured, number, position_within, probability, sigma
from polon.report.wording import NOTABLE_Z, SOUGHT, other_explanation

# The summary lists at least and at most so many peaks, and so many spectra that were left out.
_FEWEST_ROWS, _MOST_ROWS, _MOST_LEFT_OUT = 10, 50, 10
_OVERLAPS = {
    "none": "the spectra share no events",
    "simulated": "from toys that share the events of nested samples",
    "unknown": "an overestimate if spectra share events in ways that are not known",
}
_MEANINGS = {
    "Local": "The significance at that one mass in that one spectrum.",
    "Robust": "The local one against the best model without the peak. The screen gives none.",
    "Global": "It allows for all masses of that spectrum, and ranks the peaks.",
    "Survey": (
        "It allows for all masses of all valid spectra: the chance that the background alone gives "
        "as small a global p-value anywhere. This is the one to quote. It is too small for a peak "
        "on the shoulder of a turn-on, which may be only the turn-on's shape."
    ),
    "From": (
        "“scan” marks the numbers of a full scan. “screen” marks those of a quick score test that "
        "found nothing of note, which are approximate."
    ),
    "Trials": "The number of independent spectra that would give the same survey-wide p-value.",
}
_P_VALUES = (
    "The global p-value of each valid spectrum's strongest peak, against its rank. Without a "
    "signal the points follow the line. A signal takes a few of them to the left; a background "
    "that is mismodelled in many spectra takes many. Spectra that share events stray beyond the "
    "band more often."
)


def _unit(result: SurveyResult, name: str) -> str:
    place = result.spectra[name].binning
    return "" if place is None else result.binnings[place].unit


def _place(result: SurveyResult, peak: SurveyPeak) -> str:
    return position_within(peak.mass, peak.width, _unit(result, peak.spectrum))


def _z_or_p(z: float, p: float) -> str:
    """A Z below zero says only that p is above a half, so p is given in its place."""
    return sigma(z) if z > 0 else probability(p)


def _conclusion(result: SurveyResult) -> str:
    if not result.valid:
        return "the survey is not valid, as none of its spectra has a valid scan"
    best, count = result.peaks[0], sum(each.valid for each in result.spectra.values())
    simulated = "simulated " * any(each.simulated for each in result.binnings)
    subject = f"the survey of {count:,} {simulated}{'spectrum' if count == 1 else 'spectra'}"
    where = f"at {_place(result, best)} in {best.spectrum or 'the spectrum'}"
    wide = f"{sigma(best.survey_z)} survey-wide"
    if best.survey_z <= 0:
        wide = f"a survey-wide {probability(best.survey_p)}"
    figures = f"{sigma(best.local_z)} local and {wide}"
    figures += f"; it is ambiguous, and {other_explanation(best)}" * best.ambiguous
    notable = sum(peak.survey_z >= NOTABLE_Z for peak in result.peaks)
    if notable > 1:
        found = f"{notable:,} peaks above 3σ survey-wide; the strongest, {where}, has {figures}"
    elif notable:
        found = f"{'a deficit' if best.local_z < 0 else 'an excess'} {where}, with {figures}"
    else:
        found = f"no significant {SOUGHT[result.sign]}: the largest, {where}, has {figures}"
    return f"{subject} shows {found}"


def _tables(result: SurveyResult) -> list[Table]:
    rows = min(max(_FEWEST_ROWS, sum(peak.survey_z > 0 for peak in result.peaks)), _MOST_ROWS)
    header = "Rank", "Spectrum", "Mass", "Events", "Local", "Robust", "Global", "Survey", "From"
    peaks = [_peak(result, rank, peak) for rank, peak in enumerate(result.peaks[:rows], 1)]
    # A spectrum that is not valid may be so because of a peak, so the strongest come first.
    left_out = sorted(
        ((name, each) for name, each in result.spectra.items() if not each.valid),
        key=lambda pair: -abs(pair[1].local_z or 0.0),
    )
    reasons = [(name, _reason(result, name, each)) for name, each in left_out[:_MOST_LEFT_OUT]]
    if more := len(left_out) - len(reasons):
        reasons.append((f"and {more:,} more", "See the result's spectra, or spectra.csv."))
    tables = Table(header, peaks), Table(("Left out", "Reason"), reasons)
    return [each for each in tables if each.rows]


def _peak(result: SurveyResult, rank: int, peak: SurveyPeak) -> list[str]:
    doubts = ["few events"] * peak.few_events + [other_explanation(peak)] * peak.ambiguous
    return [
        str(rank),
        peak.spectrum,
        _place(result, peak),
        measured(peak.n_signal, peak.n_signal_error),
        sigma(peak.local_z),
        "" if peak.robust_z is None else sigma(peak.robust_z),
        _z_or_p(peak.global_z, peak.global_p),
        _z_or_p(peak.survey_z, peak.survey_p),
        "; ".join([peak.method, *doubts]),
    ]


def _reason(result: SurveyResult, name: str, row: SurveyedSpectrum) -> str:
    if row.mass is None or row.local_z is None:
        return str(row.reason)
    place = f"{number(row.mass, 4)} {_unit(result, name)}".strip()
    return f"Not valid, with {sigma(row.local_z)} local at {place}. {row.reason}"


def _rows(result: SurveyResult) -> list[Row]:
    methods = Counter(each.method if each.valid else None for each in result.spectra.values())
    words = {"scan": "scanned in full", "screen": "screened", None: "left out"}
    counts = ", ".join(f"{methods[key]:,} {text}" for key, text in words.items() if methods[key])
    found = [("Spectra", counts)]
    for best in result.peaks[:1]:
        found += [
            ("Trials", f"{number(result.trials)}: {_OVERLAPS[result.overlap]}"),
            ("Survey p of peak 1", probability(best.survey_p, best.survey_p_error)),
        ]
    return found


def _details(result: SurveyResult) -> list[Row]:
    found = [("Toys", f"{result.toys:,} for each full scan, seed {result.seed}")]
    if result.sign != "excess":
        found.append(("Searched for", f"any {SOUGHT[result.sign]}"))
    return found + [("Input", path) for path in _paths(result)[:_MOST_LEFT_OUT]]


def _figures(result: SurveyResult) -> Iterator[Plan]:
    yield Plan("survey", _P_VALUES, partial(surveys.survey, result))
    for place, (name, own) in enumerate(result.scans.items(), 1):
        # The whole spectrum, and the closer view of its strongest peak if it needs one.
        for plan in list(spectrum_plans(own))[:2]:
            caption = f"Leading spectrum {place}, {name}. {plan.caption}"
            draw = partial(surveys.named, name, plan.draw)
            yield Plan(f"spectrum_{place}_{plan.name}", caption, draw)


def _csv(result: SurveyResult) -> dict[str, list[Record]]:
    keys = "valid", "reason", "method", "mass", "local_z", "global_p"
    return {
        "peaks": [{"rank": rank, **asdict(peak)} for rank, peak in enumerate(result.peaks, 1)],
        "spectra": [
            {"spectrum": name, **{k: getattr(row, k) for k in keys}, "codes": " ".join(row.codes)}
            for name, row in result.spectra.items()
        ],
    }


def _paths(result: SurveyResult) -> list[str]:
    return list(dict.fromkeys(each.path for each in result.binnings if each.path))


def _check(result: SurveyResult) -> None:
    require(bool(result.peaks) == result.valid and bool(result.spectra), "peaks or spectra")
    named = {*result.scans, *(peak.spectrum for peak in result.peaks)}
    require(named <= result.spectra.keys(), "spectra")
    require(result.sign in SOUGHT and result.overlap in _OVERLAPS, "sign or overlap")
    for row in (each for each in result.spectra.values() if each.binning is not None):
        require(row.binning in range(len(result.binnings)), "binnings")
    for each in result.scans.values():
        scan.KIND.check(each)


KIND = Kind(
    result=SurveyResult,
    title="Survey of many spectra",
    conclusion=_conclusion,
    tables=_tables,
    rows=_rows,
    details=_details,
    figures=_figures,
    csv=_csv,
    meanings=_MEANINGS,
    check=_check,
    model=lambda result: None,
    paths=_paths,
)
