"""The inputs of ``higgs``: mass spectra of the data, and those of simulated Higgs bosons."""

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
_SQRT_S_TEV = 13.0
_TEMPLATE_BINNING = {"bins": 120, "range": (100.0, 160.0)}
_SOURCES = {
    "atlas-2025": "ATLAS Open Data (doi:10.7483/OPENDATA.ATLAS.GYRR.GRP3, CC0)",
    "atlas-2020": "ATLAS Open Data (doi:10.7483/OPENDATA.ATLAS.B5BJ.3SGS, CC0)",
}


@dataclass(frozen=True)
class Sample:
    """The data's mass spectra by category. Embedded data has no ``selection``."""

    spectra: dict[str, Spectrum]
    release: str
    luminosity_fb: float | None
    selection: "SelectionResult | None" = None


@dataclass(frozen=True)
class Simulation:
    """Histograms of simulated Higgs bosons by category, weighted to ``luminosity_fb``."""

    histograms: dict[str, Any]
    luminosity_fb: float
    selection: "SelectionResult | None" = None

    def template(self, luminosity_fb: float) -> Template:
        scale = luminosity_fb / self.luminosity_fb
        return Template({name: h * scale for name, h in self.histograms.items()}, mass=HIGGS_MASS)


def embedded(release: str, binning: dict[str, Any]) -> Sample:
    if release == "atlas-2020":
        found = as_spectra(atlas_diphoton_2020()[0], **binning)
    else:
        found = as_spectra(atlas_diphoton(**binning))
    spectra = {name: replace(each, source=_SOURCES[release]) for name, each in found.items()}
    return Sample(spectra, release, RELEASES[release].luminosity_fb)


def embedded_simulation() -> Simulation:
    """The Standard Model's signal in the embedded data of 2020."""
    _, signal = atlas_diphoton_2020()
    histograms = {name: signal[name, :] for name in signal.axes["category"]}
    return Simulation(histograms, RELEASES["atlas-2020"].luminosity_fb)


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
    return Sample(spectra, selection.release, selection.luminosity_fb, selection)


def simulation(files: Any, dataset: Any, options: dict[str, Any]) -> Simulation:
    signal = _select(files, dataset, options | _TEMPLATE_BINNING)
    if not signal.weighted:
        raise InputError(
            "The signal must be weighted simulation, such as the data set atlas-2025-higgs or a "
            "file of `polon simulate --signal`; these files have no event weights."
        )
    if not signal.histogram.values().any():
        raise InputError(
            "The signal template is empty: no simulated event passes the selection near "
            f"{HIGGS_MASS:g} GeV. Give simulation of Higgs bosons that decay to two photons."
        )
    assert signal.luminosity_fb is not None  # it is weighted
    return Simulation(_histograms(signal), signal.luminosity_fb, signal)


def matched(data: Sample, signal: Simulation | None, luminosity_fb: float | None) -> Sample:
    """The data at the luminosity given, if any, with all that a report says of it in provenance."""
    record: dict[str, Any] = {"sqrt_s_tev": _SQRT_S_TEV}
    known = data.luminosity_fb
    if signal is not None and signal.selection is not None:
        if signal.selection.release != data.release:
            raise InputError(
                f"The data is of the release {data.release} and the signal of "
                f"{signal.selection.release}, whose selection differs. Use one release for both."
            )
        record["signal"] = signal.selection.to_dict()
        # The luminosity of toy data is defined by the toy signal's cross section, and by no other.
        is_toy = data.selection is not None and data.selection.toy and not data.selection.dataset
        if is_toy and not signal.selection.toy:
            known = None
    record["luminosity_fb"] = luminosity_fb or known
    spectra = {
        name: replace(each, provenance=each.provenance | record)
        for name, each in data.spectra.items()
    }
    return replace(data, spectra=spectra, luminosity_fb=record["luminosity_fb"])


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
