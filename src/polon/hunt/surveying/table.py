"""All that a survey keeps: a row for each spectrum, its peaks, and the leading scans."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from heapq import nsmallest

from polon.hunt.results import ScanResult
from polon.hunt.results.survey import (
    Binning,
    SurveyedSpectrum,
    SurveyPeak,
    spectrum_of,
)
from polon.hunt.surveying.outcomes import Job, Outcome
from polon.hunt.surveying.trials import claimed_z
from polon.spectra import Spectrum

# So many of the leading spectra are always scanned in full, and their scans are kept.
LEADING = 5


def _rank(peak: SurveyPeak) -> tuple[float, float]:
    """Toys give equal global p-values to similar peaks, which the local Z then puts in order."""
    return -claimed_z(peak), -abs(peak.local_z)


@dataclass
class Table:
    """``peaks`` holds those of the valid spectra."""

    spectra: dict[str, SurveyedSpectrum] = field(default_factory=dict)
    peaks: dict[str, tuple[SurveyPeak, ...]] = field(default_factory=dict)
    scans: dict[str, ScanResult] = field(default_factory=dict)
    binnings: list[Binning] = field(default_factory=list)
    _places: dict[tuple[object, ...], int] = field(default_factory=dict)

    def add(self, outcome: Outcome) -> None:
        """A spectrum's outcome, which replaces any earlier one."""
        (name, spectrum), is_valid = outcome.job, outcome.reason is None
        codes = tuple(dict.fromkeys(each.code for each in outcome.diagnostics))
        row = SurveyedSpectrum(is_valid, outcome.reason, None, codes=codes)
        for top in outcome.peaks[:1]:
            row = replace(
                row, method=top.method, mass=top.mass, local_z=top.local_z, global_p=top.global_p
            )
        self.spectra[name] = row if isinstance(spectrum, str) else self._with_bins(row, spectrum)
        self.peaks.pop(name, None)
        if is_valid:
            self.peaks[name] = outcome.peaks
        if is_valid and outcome.scan:
            scans = self.scans | {name: outcome.scan}
            self.scans = {each: scans[each] for each in self._leading(scans)}

    def _with_bins(self, row: SurveyedSpectrum, spectrum: Spectrum) -> SurveyedSpectrum:
        simulated = bool(spectrum.provenance.get("simulated"))
        binning = Binning(
            spectrum.edges, spectrum.label, spectrum.unit, spectrum.axis, spectrum.path, simulated
        )
        key = hash(spectrum.edges.tobytes()), binning.label, binning.unit, binning.path, simulated
        if key not in self._places:
            self._places[key] = len(self.binnings)
            self.binnings.append(binning)
        return replace(
            row,
            counts=spectrum.counts,
            variances=spectrum.variances,
            binning=self._places[key],
            source=spectrum.source,
            notes=spectrum.notes,
            masked=spectrum.masked,
        )

    def _leading(self, names: Iterable[str]) -> list[str]:
        return nsmallest(LEADING, names, key=lambda name: (_rank(self.peaks[name][0]), name))

    def leaders_to_scan(self) -> list[Job]:
        """The leading spectra that have only been screened."""
        rows = {name: self.spectra[name] for name in self._leading(self.peaks)}
        return [
            Job(name, spectrum_of(row, self.binnings[row.binning]))
            for name, row in rows.items()
            if row.method == "screen" and row.binning is not None
        ]

    def ranked(self) -> list[SurveyPeak]:
        every = (peak for own in self.peaks.values() for peak in own)
        return sorted(every, key=lambda peak: (_rank(peak), peak.spectrum))
