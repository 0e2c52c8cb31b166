"""The inputs of ``higgs``: mass spectra of the data, and templates of simulated signal."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from polon._errors import InputError
from polon.datasets import atlas_diphoton, atlas_diphoton_2020
from polon.events.files.releases import RELEASES
from polon.hunt.shapes import Template
from polon.spectra import Spectrum, as_spectra
from polon.spectra.messages import RANGE

if TYPE_CHECKING:
    from polon.events.result import SelectionResult

HIGGS_MASS = 125.0
_TEMPLATE_BINNING = {"bins": 120, "range": (100.0, 160.0)}

_SOURCES = {
    "atlas-2025": "ATLAS Open Data (doi:10.7483/OPENDATA.ATLAS.GYRR.GRP3, CC0)",
    "atlas-2020": "ATLAS Open Data (doi:10.7483/OPENDATA.ATLAS.B5BJ.3SGS, CC0)",
}


@dataclass(frozen=True)
class Sample:
    """Mass spectra by category, and what is known of where they came from."""

    spectra: dict[str, Spectrum]
    release: str
    luminosity_fb: float | None
    warnings: tuple[str, ...] = ()


def embedded(release: str, binning: dict[str, Any]) -> Sample:
    if release == "atlas-2020":
        found = as_spectra(atlas_diphoton_2020()[0], **binning)
    else:
        found = as_spectra(atlas_diphoton(**binning))
    spectra = {name: replace(each, source=_SOURCES[release]) for name, each in found.items()}
    return Sample(spectra, release, RELEASES[release].luminosity_fb)


def embedded_templates() -> dict[str, Template]:
    """The Standard Model's signal in each category of the embedded data of 2020."""
    _, signal = atlas_diphoton_2020()
    return {name: Template(signal[name, :], mass=HIGGS_MASS) for name in signal.axes["category"]}


def selected(files: Any, dataset: Any, options: dict[str, Any]) -> Sample:
    selection = _select(files, dataset, options)
    if not selection.histogram.values().any():
        cuts = "; ".join(f"{row.name}: {row.events:,}" for row in selection.cutflow)
        raise InputError(
            f"No selected event lies in the mass range, so there is nothing to fit ({cuts}). "
            f"Check that these are diphoton files, and that {RANGE} is in GeV."
        )
    source, record = origin(selection), selection.to_dict()
    spectra = {
        # The only note would be on the flow bins, which lie outside the range that was asked for.
        name: replace(spectrum, source=source, provenance=record, notes=())
        for name, spectrum in as_spectra(_histograms(selection)).items()
    }
    return Sample(spectra, selection.release, selection.luminosity_fb, selection.warnings)


def simulation(files: Any, dataset: Any, options: dict[str, Any]) -> "SelectionResult":
    signal = _select(files, dataset, options | _TEMPLATE_BINNING)
    if not signal.weighted:
        raise InputError(
            "The signal must be weighted simulation, such as the data set atlas-2025-higgs; these "
            "files have no event weights."
        )
    if not all(histogram.values().any() for histogram in _histograms(signal).values()):
        raise InputError(
            "A signal template is empty: no simulated event passes the selection near "
            f"{HIGGS_MASS:g} GeV. Give simulation of Higgs bosons that decay to two photons."
        )
    return signal


def with_record_of(signal: "SelectionResult", data: Sample) -> Sample:
    """The data, whose provenance also holds the selection of the signal that is fitted to it."""
    if signal.release != data.release:
        raise InputError(
            f"The data is of the release {data.release} and the signal of {signal.release}, "
            "whose selection differs. Use one release for both."
        )
    spectra = {
        name: replace(each, provenance=each.provenance | {"signal": signal.to_dict()})
        for name, each in data.spectra.items()
    }
    return replace(data, spectra=spectra)


def templates(signal: "SelectionResult", luminosity_fb: float) -> dict[str, Template]:
    """Each category's simulated signal, weighted to the data's luminosity."""
    assert signal.luminosity_fb is not None  # it is weighted
    return {
        name: Template(histogram * (luminosity_fb / signal.luminosity_fb), mass=HIGGS_MASS)
        for name, histogram in _histograms(signal).items()
    }


def origin(selection: "SelectionResult") -> str:
    if dataset := selection.dataset:
        doi = dataset["doi"] and f"doi:{dataset['doi']}"
        credit = ", ".join(filter(None, [doi, dataset["licence"]]))
        return str(dataset["name"]) + (f" ({credit})" if credit else "")
    first, *others = (file.location for file in selection.inputs)
    return first + (f" and {len(others):,} more" if others else "")


def _select(files: Any, dataset: Any, options: dict[str, Any]) -> "SelectionResult":
    # It loads uproot and awkward, which the embedded spectrum does without.
    from polon.events.pipeline import select

    return select(files, dataset=dataset, **options)


def _histograms(selection: "SelectionResult") -> dict[str, Any]:
    return selection.categories or {"": selection.histogram}
