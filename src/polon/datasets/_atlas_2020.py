"""The diphoton counts of ATLAS's 2020 release, with its simulated Higgs bosons."""

from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np

from polon.datasets._atlas import MASS_LABEL

if TYPE_CHECKING:
    import hist


def atlas_diphoton_2020() -> "tuple[hist.Hist[Any], hist.Hist[Any]]":
    """Real diphoton counts from 10.064 fb⁻¹ of ATLAS Open Data, and the Standard Model's signal.

    Data and simulation are CC0, doi:10.7483/OPENDATA.ATLAS.B5BJ.3SGS. ATLAS provides them for
    education, not for publication. The events are those of ATL-OREACH-PUB-2020-001, as selected by
    ATLAS's C++ example in the run published at JhonatanJC/atlas-outreach-cpp-framework-13tev.

    Returns:
        The data, and simulated Higgs bosons of 125 GeV weighted to the same luminosity. Each has
        the axes ``category`` and ``mass``, with 30 bins from 105 to 160 GeV. In the category
        ``"unconverted_central"`` both photons are unconverted and have an absolute η below 0.75.
        ``"rest"`` has all other events.

    >>> data, signal = atlas_diphoton_2020()
    >>> int(data.sum()), round(signal.sum().value)
    (76394, 398)
    """
    import hist

    text = resources.files("polon.datasets").joinpath("atlas_diphoton_2020.csv").read_text("utf-8")
    _, *rows = (line.split(",") for line in text.splitlines() if not line.startswith("#"))
    names = list(dict.fromkeys(row[0] for row in rows))
    table = np.array([row[1:] for row in rows], float).reshape(len(names), -1, 5)
    lows, highs, counts, expected, variances = np.moveaxis(table, -1, 0)

    axes = (
        hist.axis.StrCategory(names, name="category"),
        hist.axis.Regular(lows.shape[1], lows[0, 0], highs[0, -1], name="mass", label=MASS_LABEL),
    )
    data: Any = hist.Hist(*axes, data=counts)
    signal: Any = hist.Hist(*axes, storage=hist.storage.Weight())
    signal.view().value, signal.view().variance = expected, variances
    return data, signal
