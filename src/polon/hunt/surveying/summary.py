"""From a survey's table to its result, with what a reader should be warned of."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

from polon._errors import InputError
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.results.survey import SurveyPeak, SurveyResult
from polon.hunt.surveying.collection import Collection
from polon.hunt.surveying.table import Table
from polon.hunt.surveying.trials import Trials
from polon.spectra.messages import quoted

# The warnings of a spectrum's own scan are repeated if its peak has a survey-wide p below this.
_OF_INTEREST = 0.05


def result_of(
    collection: Collection, arguments: dict[str, Any], table: Table, trials: Trials
) -> SurveyResult:
    _refuse_bad_arguments(table)
    peaks = tuple(trials.paid_for(each) for each in table.ranked())
    found = Diagnostics()
    _check_spectra(found, table)
    _check_collection(found, collection, len(table.peaks))
    _repeat_warnings(found, table, peaks)
    return SurveyResult(
        **found.fields,
        peaks=peaks,
        spectra=table.spectra,
        trials=trials.at(peaks[0]) if peaks else 0.0,
        overlap=collection.overlap,
        toys=arguments["toys"],
        seed=arguments["seed"],
        sign=arguments["sign"],
        scans=table.scans,
        binnings=tuple(table.binnings),
        arguments=arguments,
    )


def _refuse_bad_arguments(table: Table) -> None:
    """If all spectra are refused for one and the same reason, the fault is not theirs."""
    rows = table.spectra.values()
    reasons = {each.reason for each in rows}
    if len(reasons) == 1 and not any(each.method for each in rows):
        raise InputError(f"No spectrum can be scanned. {reasons.pop()}")


def _check_spectra(found: Diagnostics, table: Table) -> None:
    left_out = {name: each for name, each in table.spectra.items() if not each.valid}
    if not table.peaks:
        name, first = next(iter(left_out.items()))
        found.fail(
            "no_valid_spectrum",
            f"None of the {len(left_out):,} spectra has a valid scan. The first is {quoted(name)}: "
            f"{first.reason}",
        )
    elif left_out:
        found.note(
            "spectra_left_out",
            f"The table leaves out {len(left_out):,} of the {len(table.spectra):,} spectra, and "
            "says nothing of a signal in them. Each is listed with its reason.",
        )


def _check_collection(found: Diagnostics, collection: Collection, valid: int) -> None:
    if collection.overlap == "unknown" and valid > 1:
        apart = ", apart from their cuts" if max(collection.set_sizes) > 1 else ""
        found.note(
            "overlap_unknown",
            f"Whether the spectra share events is not known{apart}, so they count as independent. "
            "If they do share some, the survey-wide p-value errs on the large side.",
        )
    for member in () if collection.is_axis_chosen else collection.members:
        places = collection.places(member)
        if sliced := [name for name in places if not isinstance(places[name], str)]:
            found.note(
                "axis_assumed",
                f"The axis {quoted(member.axis)} was scanned, in slices of {quoted(sliced[0])}. To "
                "scan another, give axis= (--axis).",
            )
            break


def _repeat_warnings(found: Diagnostics, table: Table, peaks: Sequence[SurveyPeak]) -> None:
    """Those of the strongest spectrum, if its peak is of interest."""
    if peaks and peaks[0].survey_p < _OF_INTEREST:
        name = peaks[0].spectrum
        for code, message, _ in map(astuple, table.scans[name].diagnostics):
            found.note(code, f"Spectrum {quoted(name)}: {message}")
