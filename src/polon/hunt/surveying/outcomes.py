"""The work on each spectrum, which may be done anywhere and in any order."""

from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from math import nan
from typing import Any, NamedTuple

from polon._blas import single_blas_thread
from polon._errors import InputError
from polon._in_order import in_order
from polon.hunt.infer.tasks import naming_failed_workers
from polon.hunt.inputs.method import MIN_SIDEBAND_BINS
from polon.hunt.results import Diagnostic, ScanPeak, ScanResult
from polon.hunt.results.survey import SurveyPeak, arguments_for
from polon.hunt.scan import scan
from polon.hunt.surveying.nested import Response
from polon.hunt.surveying.screen import Screen
from polon.spectra import Spectrum
from polon.spectra.binned import is_empty

# Spectra are sent to workers in tasks of up to this many, and so many tasks may be under way. That
# keeps a cluster busy, and bounds the memory of the spectra that have been read.
_MOST_IN_A_TASK, _MOST_TASKS = 8, 256


class Job(NamedTuple):
    """A spectrum, or the reason why it could not be read."""

    name: str
    spectrum: Spectrum | str


@dataclass(frozen=True)
class Outcome:
    """``peaks`` has the strongest first. Their ``survey_p_error`` is still that of ``global_p``."""

    job: Job
    reason: str | None
    peaks: tuple[SurveyPeak, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    scan: ScanResult | None = None
    response: Response | None = None


@dataclass(frozen=True)
class Examiner:
    """If it ``screens``, quiet spectra are not scanned. Nested samples need their responses."""

    arguments: Mapping[str, Any]
    screens: bool
    nested: bool = False

    def outcomes(
        self, jobs: Iterable[Job], count: int, executor: Executor | None
    ) -> Generator[Outcome]:
        """Those of ``count`` jobs, in their order."""
        size = 1 if executor is None else min(count // _MOST_TASKS + 1, _MOST_IN_A_TASK)
        waiting = iter(jobs)
        tasks = (partial(self, each) for each in iter(lambda: list(islice(waiting, size)), []))
        with closing(in_order(executor, tasks, _MOST_TASKS)) as results:
            for result in results:
                with naming_failed_workers("scanning spectra") if executor else nullcontext():
                    outcomes = result()
                yield from outcomes

    def __call__(self, jobs: list[Job]) -> list[Outcome]:
        with single_blas_thread():
            return list(map(self._outcome, jobs))

    def _outcome(self, job: Job) -> Outcome:
        if isinstance(job.spectrum, str):
            return Outcome(job, job.spectrum)
        if is_empty(job.spectrum):
            return Outcome(job, "It is empty.")
        if (size := len(job.spectrum.counts)) < MIN_SIDEBAND_BINS:
            return Outcome(job, f"It has too few bins, {size}; a scan needs {MIN_SIDEBAND_BINS}.")
        try:
            return self._examined(job, job.spectrum)
        except InputError as error:
            return Outcome(job, str(error))
        # One odd spectrum among thousands must not cost the others.
        except (ArithmeticError, LookupError, RuntimeError, ValueError) as error:
            return Outcome(job, f"Its scan failed ({type(error).__name__}: {error}).")

    def _examined(self, job: Job, spectrum: Spectrum) -> Outcome:
        arguments = arguments_for(job.name, self.arguments)
        if not self.screens and not self.nested:
            return _scanned(job, scan(spectrum, **arguments))
        screen = Screen.of(spectrum, arguments)
        if self.screens and screen.is_quiet:
            outcome = Outcome(job, None, (screen.peak(job.name),), (*screen.diagnostics.found,))
        else:
            outcome = _scanned(job, scan(spectrum, **arguments))
        if self.nested and outcome.reason is None:
            return replace(outcome, response=Response.of(screen.first.score_test))
        return outcome


def _scanned(job: Job, result: ScanResult) -> Outcome:
    strongest, *others = result.peaks
    listed = [strongest, *(each for each in others if each.subtracted)]
    peaks = tuple(_row(job.name, each) for each in listed)
    reason = None if result.valid else result.warnings[0]
    return Outcome(job, reason, peaks, result.diagnostics, result)


def _row(name: str, peak: ScanPeak) -> SurveyPeak:
    shared = SurveyPeak.__dataclass_fields__.keys() & vars(peak).keys()
    return SurveyPeak(
        name,
        survey_p=nan,
        survey_z=nan,
        survey_p_error=peak.global_p_error,
        method="scan",
        **{key: getattr(peak, key) for key in shared},
    )
