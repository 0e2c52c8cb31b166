"""The library calls behind ``polon higgs``: its inputs, and its choice of signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from polon._checks import positive
from polon._errors import InputError
from polon.cli.event_options import select_events
from polon.datasets import atlas_diphoton
from polon.hunt.fit import fit
from polon.hunt.results import FitResult
from polon.hunt.shapes import Template
from polon.report.rounding import number, sigma
from polon.spectra import Spectrum, as_spectra, as_spectrum

if TYPE_CHECKING:
    from polon.events.result import SelectionResult

_WINDOW = (120.0, 130.0)
_HIGGS_MASS, _RESOLUTION = 125.0, 1.7
# A weaker peak cannot measure its own mass and width: they follow the fluctuations.
_LEAST_MEASURABLE_Z = 3.0
_TEMPLATE_BINNING = {"bins": 120, "range": (100.0, 160.0)}

_EMBEDDED_RELEASE, _EMBEDDED_FB = "atlas-2025", 36.1
_EMBEDDED_SOURCE = "ATLAS Open Data (doi:10.7483/OPENDATA.ATLAS.GYRR.GRP3, CC0)"


@dataclass(frozen=True)
class Data:
    """Mass spectra by category, and what is known of where they came from."""

    spectra: dict[str, Spectrum]
    release: str
    luminosity_fb: float | None
    description: str
    warnings: tuple[str, ...] = ()


def embedded(binning: dict[str, Any]) -> Data:
    spectrum = replace(as_spectrum(atlas_diphoton(**binning)), source=_EMBEDDED_SOURCE)
    description = (
        f"Embedded spectrum: {_EMBEDDED_FB:g} fb^-1 of real ATLAS diphoton data, selected by Saha, "
        "Gandrakota and Morozov."
    )
    return Data({"": spectrum}, _EMBEDDED_RELEASE, _EMBEDDED_FB, description)


def selected(files: Sequence[str], dataset: str | None, options: dict[str, Any]) -> Data:
    selection = select_events(files, dataset=dataset, **options)
    if not selection.histogram.values().any():
        cuts = "; ".join(f"{row.name}: {row.events:,}" for row in selection.cutflow)
        raise InputError(
            f"No selected event lies in the mass range, so there is nothing to fit ({cuts}). "
            "Check that these are diphoton files, and that --range is in GeV."
        )
    source, record = _origin(selection), selection.to_dict()
    spectra = {
        # The only note would be on the flow bins, which lie outside the range that was asked for.
        name: replace(spectrum, source=source, provenance=record, notes=())
        for name, spectrum in as_spectra(_histograms(selection)).items()
    }
    return Data(
        spectra, selection.release, selection.luminosity_fb, str(selection), selection.warnings
    )


def simulation(
    files: Sequence[str], dataset: str | None, options: dict[str, Any]
) -> "SelectionResult | None":
    if not files and dataset is None:
        return None
    signal = select_events(files, dataset=dataset, **options | _TEMPLATE_BINNING)
    if not signal.weighted:
        raise InputError(
            "The signal must be weighted simulation, such as the data set atlas-2025-higgs; these "
            "files have no event weights."
        )
    if not all(histogram.values().any() for histogram in _histograms(signal).values()):
        raise InputError(
            "A signal template is empty: no simulated event passes the selection near "
            f"{_HIGGS_MASS:g} GeV. Give simulation of Higgs bosons that decay to two photons."
        )
    return signal


def fit_higgs(
    data: Data,
    signal: "SelectionResult | None",
    luminosity_fb: float | None,
    settings: dict[str, Any],
) -> FitResult:
    """Fit the data. The result carries the warnings of the selections too."""
    defaults: dict[str, Any] = {"window": _WINDOW}
    notes = list(data.warnings)
    if signal is not None:
        luminosity_fb = _luminosity(data, signal, luminosity_fb)
        assert signal.luminosity_fb is not None  # it is weighted
        shapes = {
            name: Template(h * (luminosity_fb / signal.luminosity_fb), mass=_HIGGS_MASS)
            for name, h in _histograms(signal).items()
        }
        events = {name: shape.events for name, shape in shapes.items()}
        defaults |= {"shape": shapes, "fractions": events}
        notes.append(
            f"The signal's shape is simulated ({_origin(signal)}). Its strength is against the "
            f"{number(sum(events.values()), 4)} events simulated for {luminosity_fb:g} fb^-1, "
            "with no error on that number."
        )
        notes += [f"Simulated signal: {warning}" for warning in signal.warnings]
    result = fit(data.spectra, **defaults | settings)

    is_standard = not settings.keys() & {"window", "mass", "width"}
    if is_standard and result.local_z < _LEAST_MEASURABLE_Z:
        known = {"mass": _HIGGS_MASS} | ({"width": _RESOLUTION} if signal is None else {})
        values = " and ".join(f"the {name} at {value:g} GeV" for name, value in known.items())
        notes.append(
            f"A free fit gives {sigma(result.local_z)} local, too little to measure a peak, so "
            f"this fit fixes {values}. For the free fit, give --window 120 130."
        )
        defaults |= known | {"limit": len(data.spectra) == 1 or signal is not None}
        result = fit(data.spectra, **defaults | settings)
    return replace(result, warnings=(*result.warnings, *notes))


def _luminosity(data: Data, signal: "SelectionResult", given_fb: float | None) -> float:
    if signal.release != data.release:
        raise InputError(
            f"The data is of the release {data.release} and the signal of {signal.release}, "
            "whose selection differs. Use one release for both."
        )
    if given_fb is not None:
        return positive(given_fb, "luminosity")
    if data.luminosity_fb is None:
        raise InputError(
            "The luminosity of these files is not known, and the signal strength depends on it. "
            "Give it with --luminosity, in inverse femtobarns."
        )
    return data.luminosity_fb


def _histograms(selection: "SelectionResult") -> dict[str, Any]:
    return selection.categories or {"": selection.histogram}


def _origin(selection: "SelectionResult") -> str:
    if dataset := selection.dataset:
        doi = dataset["doi"] and f"doi:{dataset['doi']}"
        credit = ", ".join(filter(None, [doi, dataset["licence"]]))
        return dataset["name"] + (f" ({credit})" if credit else "")
    first, *others = (file.location for file in selection.inputs)
    return first + (f" and {len(others):,} more" if others else "")
