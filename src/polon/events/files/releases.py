"""How the two ATLAS Open Data releases store photons and weights."""

from dataclasses import dataclass

# A file that holds an object of this name was written by `simulate`.
TOY_MARK = "polon_simulated"
# In such a file of unweighted events, the luminosity in fb⁻¹ that they stand for.
TOY_LUMINOSITY = "polon_luminosity_fb"


@dataclass(frozen=True)
class Release:
    """The layout of one release. ``fields`` are branches without ``photon_`` or ``jet_``."""

    name: str
    tree: str
    units_per_gev: float
    momentum_fields: tuple[str, ...]
    other_fields: tuple[str, ...]
    jet_fields: tuple[str, ...]
    event_weights: tuple[str, ...]
    cross_section: tuple[str, ...]
    sum_of_weights: str
    luminosity_fb: float
    mass_range: tuple[float, float]

    @property
    def branches(self) -> tuple[str, ...]:
        """The branches that a built-in selection, its categories or its weights may read."""
        photons = (f"photon_{field}" for field in self.momentum_fields + self.other_fields)
        jets = (f"jet_{field}" for field in self.jet_fields)
        weights = (*self.event_weights, *self.cross_section, self.sum_of_weights)
        return (*photons, *jets, "trigP", *weights)


RELEASES = {
    release.name: release
    for release in (
        Release(
            name="atlas-2025",
            tree="analysis",
            units_per_gev=1.0,
            momentum_fields=("pt", "e", "ptcone20", "topoetcone40"),
            other_fields=("eta", "phi", "isTightID"),
            jet_fields=("pt", "eta", "phi", "e"),
            event_weights=("mcWeight", "ScaleFactor_PHOTON", "ScaleFactor_PILEUP"),
            cross_section=("xsec", "kfac", "filteff"),
            sum_of_weights="sum_of_weights",
            luminosity_fb=36.1,
            mass_range=(100.0, 160.0),
        ),
        Release(
            name="atlas-2020",
            tree="mini",
            units_per_gev=1000.0,
            momentum_fields=("pt", "E", "ptcone30", "etcone20", "pt_syst"),
            other_fields=("eta", "phi", "isTightID", "convType"),
            jet_fields=(),
            event_weights=(
                "mcWeight",
                "scaleFactor_PHOTON",
                "scaleFactor_PhotonTRIGGER",
                "scaleFactor_PILEUP",
            ),
            cross_section=("XSection",),
            sum_of_weights="SumWeights",
            luminosity_fb=10.064,
            mass_range=(105.0, 160.0),
        ),
    )
}
