"""The result of a survey of many spectra."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon._moved import stable_pickle
from polon._result import SavedAs, scan_of
from polon.hunt.results.diagnosed import Diagnosed, Diagnostic
from polon.hunt.results.scan import ScanResult
from polon.spectra.messages import listing, quoted
from polon.spectra.spectrum import Spectrum

BY_SPECTRUM = ("width", "resolution", "shape")
"""The arguments that may be a mapping, with a value for each spectrum or group of spectra."""
# Stands in a saved result for an argument that a file cannot hold, such as a function.
_NOT_SAVED = "(not saved)"


@stable_pickle
@dataclass(frozen=True)
class SurveyPeak:
    """One row of the ranked table. All but the survey-wide numbers are as in a scan's ``peaks``.

    Attributes:
        spectrum: The name of the spectrum that has the peak.
        global_p: The chance that the background alone gives as strong a peak in that spectrum.
        survey_p: The chance that it gives as small a ``global_p`` in any of the spectra. For an
            ``ambiguous`` peak it rests on ``robust_z``, and not on ``local_z``.
        survey_p_error: The Monte Carlo error that ``global_p`` passes on to ``survey_p``.
        method: "scan" if the numbers are those of ``polon.scan``. "screen" if a quick score test
            showed the spectrum to hold nothing of note; they are then approximate.
    """

    spectrum: str
    mass: float
    width: float
    n_signal: float
    n_signal_error: float
    local_z: float
    local_p: float
    global_p: float
    global_z: float
    survey_p: float
    survey_z: float
    method: str
    survey_p_error: float | None = None
    robust_z: float | None = None
    ambiguous: bool = False
    alternative: str | None = None
    few_events: bool = False


@stable_pickle
@dataclass(frozen=True, eq=False)
class Binning:
    """What many spectra have in common, and is kept once for all of them."""

    edges: Floats
    label: str
    unit: str
    axis: dict[str, Any]
    path: str
    simulated: bool


@stable_pickle
@dataclass(frozen=True, eq=False)
class SurveyedSpectrum:
    """What became of one spectrum.

    Attributes:
        valid: Whether its peaks are in the table. If not, ``reason`` says why.
        method: "scan" or "screen", or None if it could not be scanned at all.
        mass: That of its strongest peak, with ``local_z`` and ``global_p``. If the spectrum is not
            valid, they only say where to look.
        codes: Those of its scan's warnings.
        counts: With ``variances``, its bins, from which it can be scanned again.
        binning: The place of its axis in the result's ``binnings``.
    """

    valid: bool
    reason: str | None
    method: str | None
    mass: float | None = None
    local_z: float | None = None
    global_p: float | None = None
    codes: tuple[str, ...] = ()
    counts: Floats | None = field(default=None, repr=False)
    variances: Floats | None = field(default=None, repr=False)
    binning: int | None = field(default=None, repr=False)
    source: str = field(default="", repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    masked: tuple[tuple[float, float], ...] = field(default=(), repr=False)


def arguments_for(name: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of one spectrum's scan.

    A mapping's key is a whole name, or a part of names that lies between slashes.
    """
    own = dict(arguments)
    for key in (each for each in BY_SPECTRUM if isinstance(own.get(each), Mapping)):
        given = {str(part): value for part, value in own[key].items()}
        parts = [name] if name in given else [each for each in given if f"/{each}/" in f"/{name}/"]
        if len(parts) != 1:
            raise InputError(
                f"The {key} is given for {listing(given, 10)}, of which {len(parts)} apply to the "
                f"spectrum {quoted(name)}. Give one value for each spectrum, under its name or "
                "one of its labels."
            )
        own[key] = given[parts[0]]
    return own


def _is_plain(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(map(_is_plain, value.values()))
    if isinstance(value, list | tuple | np.ndarray):
        return all(map(_is_plain, np.ravel(value) if isinstance(value, np.ndarray) else value))
    return value is None or isinstance(value, str | Real)


def _for_json(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value if _is_plain(value) else _NOT_SAVED for key, value in arguments.items()}


def _for_pickle(value: Any) -> Any:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return _NOT_SAVED
    return value


@stable_pickle
@dataclass(frozen=True, eq=False, repr=False)
class SurveyResult(Diagnosed):
    """The peaks of many spectra in one table, the strongest first.

    Attributes:
        valid: False only if no spectrum could be scanned validly.
        peaks: The strongest peak of each valid spectrum, and any other that its search found.
        spectra: Every spectrum by name, with the reason if it is not ``valid``.
        trials: The number of independent spectra that the survey is worth, at its leading peak.
        overlap: "none" if the spectra are disjoint slices, and "simulated" if toys measured what
            nested samples share. If "unknown", ``survey_p`` is exact for independent spectra, and
            too large for any that share events.
        scans: The whole scans of the leading spectra. The method ``scan`` gives any other.
        arguments: Those with which each spectrum is scanned.
    """

    kind: ClassVar[str] = "survey"

    valid: bool
    warnings: tuple[str, ...]
    peaks: tuple[SurveyPeak, ...]
    spectra: dict[str, SurveyedSpectrum]
    trials: float
    overlap: str
    toys: int
    seed: int
    sign: str
    scans: dict[str, ScanResult]
    binnings: tuple[Binning, ...]
    arguments: dict[str, Any] = field(
        metadata={"saved": SavedAs(dict[str, Any], _for_json, lambda value, _: value)}
    )
    diagnostics: tuple[Diagnostic, ...] = ()

    def scan(self, name: str, **changes: Any) -> ScanResult:
        """The scan of one spectrum. Unless it is among ``scans``, it is run now.

        Args:
            name: A key of ``spectra``, such as a peak's ``spectrum``.
            changes: Further or other arguments of ``polon.scan``, such as ``limits=True``.

        Raises:
            InputError: There is no such spectrum, or it cannot be scanned.
        """
        if not changes and name in self.scans:
            return self.scans[name]
        spectrum = self.spectrum(name)
        widths = {"width", "resolution", "widths"}
        replaced = changes.keys() | (widths if changes.keys() & widths else set())
        kept = {key: value for key, value in self.arguments.items() if key not in replaced}
        if lost := [key for key, v in kept.items() if isinstance(v, str) and v == _NOT_SAVED]:
            raise InputError(
                f"A saved survey cannot hold its {listing(lost)}. Give the same again, as in "
                f"result.scan(name, {lost[0]}=...)."
            )
        return scan_of(spectrum, arguments_for(name, kept | changes))

    def spectrum(self, name: str) -> Spectrum:
        """The bins of one spectrum, as ``polon.fit`` and the other verbs take them."""
        if name not in self.spectra:
            raise InputError(
                f"The survey has no spectrum {quoted(name)}; it has {listing(self.spectra, 10)}."
            )
        row = self.spectra[name]
        if row.counts is None or row.binning is None:
            raise InputError(f"The spectrum {quoted(name)} could not be read. {row.reason}")
        return spectrum_of(row, self.binnings[row.binning])

    def __getstate__(self) -> dict[str, Any]:
        arguments = {key: _for_pickle(value) for key, value in self.arguments.items()}
        return vars(self) | {"arguments": arguments}


def spectrum_of(row: SurveyedSpectrum, binning: Binning) -> Spectrum:
    return Spectrum(
        binning.edges,
        np.asarray(row.counts),
        row.variances,
        label=binning.label,
        unit=binning.unit,
        source=row.source,
        axis=binning.axis,
        notes=row.notes,
        provenance={"simulated": True} if binning.simulated else {},
        path=binning.path,
        masked=row.masked,
    )
