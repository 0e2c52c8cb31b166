"""The library calls behind ``polon higgs``: its inputs, and its choice of signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from polon._errors import InputError
from polon.cli.event_options import select_events
from polon.datasets import atlas_diphoton
from polon.hunt.arguments import positive
from polon.hunt.fit import fit
from polon.hunt.results import FitResult
from polon.hunt.template import Template
from polon.report.rounding import sigma
from polon.report.text import printable
from polon.spectra import Spectrum, as_spectrum

_WINDOW = (120.0, 130.0)
_HIGGS_MASS, _RESOLUTION = 125.0, 1.7
# A weaker peak cannot measure its own mass and width: they follow the fluctuations.
_LEAST_MEASURABLE_Z = 3.0
_TEMPLATE_BINNING = {"bins": 120, "range": (100.0, 160.0)}

_EMBEDDED: dict[str, Any] = {
    "simulated": False,
    "release": "atlas-2025",
    "luminosity_fb": 36.1,
    "dataset": {
        "name": "embedded spectrum",
        "title": "ATLAS Open Data diphoton masses, selected by Saha, Gandrakota and Morozov",
        "doi": "10.7483/OPENDATA.ATLAS.GYRR.GRP3",
        "licence": "CC0-1.0",
    },
}


@dataclass(frozen=True)
class Sample:
    """Mass histograms by category, the record of their selection, and that record as text."""

    histograms: dict[str, Any]
    record: dict[str, Any]
    description: str


def embedded(binning: dict[str, Any]) -> Sample:
    heading = f"Embedded spectrum: real data, {_EMBEDDED['luminosity_fb']:g} fb^-1"
    return Sample({"": atlas_diphoton(**binning)}, _EMBEDDED, heading + _credit(_EMBEDDED))


def selected(files: Sequence[str], dataset: str | None, options: dict[str, Any]) -> Sample:
    result = select_events(files, dataset=dataset, **options)
    record = result.to_dict()
    histograms = result.categories or {"": result.histogram}
    return Sample(histograms, record, str(result) + _credit(record))


def simulation(files: Sequence[str], dataset: str | None, options: dict[str, Any]) -> Sample | None:
    if not files and dataset is None:
        return None
    signal = selected(files, dataset, options | _TEMPLATE_BINNING)
    if not signal.record["weighted"]:
        raise InputError(
            "The signal must be weighted simulation, such as the data set atlas-2025-higgs; these "
            "files have no event weights."
        )
    return replace(signal, description=f"Signal template. {signal.description}")


def fit_higgs(
    data: Sample, signal: Sample | None, luminosity_fb: float | None, settings: dict[str, Any]
) -> FitResult:
    """Fit the data. The result's spectra and warnings carry the record of the selections."""
    provenance, notes = data.record, list(data.record.get("warnings", ()))
    defaults: dict[str, Any] = {"window": _WINDOW}
    if signal is not None:
        provenance = provenance | {"signal": signal.record}
        notes += [f"Signal template: {warning}" for warning in signal.record["warnings"]]
        defaults |= _template_arguments(data, signal, luminosity_fb)
    spectra = {name: _spectrum(h, provenance) for name, h in data.histograms.items()}
    result = fit(spectra, **defaults | settings)

    is_standard = not settings.keys() & {"window", "mass", "width"}
    if is_standard and result.local_z < _LEAST_MEASURABLE_Z:
        known = {"mass": _HIGGS_MASS} | ({} if signal else {"width": _RESOLUTION})
        values = " and ".join(f"the {name} at {value:g} GeV" for name, value in known.items())
        notes.append(
            f"A free fit reaches only {sigma(result.local_z)} local, too little to measure a "
            f"peak, so this fit fixes {values}. --window 120 130 gives the free fit."
        )
        has_one_yield = len(spectra) == 1 or signal is not None
        result = fit(spectra, **defaults | known | {"limit": has_one_yield} | settings)
    return replace(result, warnings=(*result.warnings, *notes))


def _spectrum(histogram: Any, provenance: dict[str, Any]) -> Spectrum:
    if not histogram.values().any():
        cuts = ", ".join(f"{row['name']}: {row['events']:,}" for row in provenance["cutflow"])
        raise InputError(
            f"No selected event lies in the mass range, so there is nothing to fit ({cuts}). "
            "Check that these are diphoton files, and that --range is in GeV."
        )
    # The only note would be on the flow bins, which here are outside the range that was asked for.
    return replace(as_spectrum(histogram), provenance=provenance, notes=())


def _template_arguments(data: Sample, signal: Sample, given_fb: float | None) -> dict[str, Any]:
    if signal.record["release"] != data.record["release"]:
        raise InputError(
            f"The data is of the release {data.record['release']} and the signal of "
            f"{signal.record['release']}, whose selection differs. Use one release for both."
        )
    luminosity_fb = data.record["luminosity_fb"] if given_fb is None else given_fb
    if luminosity_fb is None:
        raise InputError(
            "The luminosity of these files is not known, and the signal strength depends on it. "
            "Give it with --luminosity, in inverse femtobarns."
        )
    scale = positive(luminosity_fb, "luminosity") / signal.record["luminosity_fb"]
    if not all(histogram.values().any() for histogram in signal.histograms.values()):
        raise InputError(
            "The signal template is empty: no simulated event passes the selection near "
            f"{_HIGGS_MASS:g} GeV. Give simulation of Higgs bosons that decay to two photons."
        )
    shapes = {name: Template(h * scale, mass=_HIGGS_MASS) for name, h in signal.histograms.items()}
    return {"shape": shapes, "fractions": {name: shape.events for name, shape in shapes.items()}}


def _credit(record: dict[str, Any]) -> str:
    dataset = record["dataset"]
    if not dataset:
        return ""
    parts = dataset["title"], dataset["doi"] and f"doi:{dataset['doi']}", dataset["licence"]
    return "\nSource: " + printable("; ".join(filter(None, parts)))
