"""The ATLAS diphoton spectrum of the PoLoN paper."""

from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from polon._errors import InputError
from polon.spectra.axes import describe_edges, empty_hist
from polon.spectra.edges import checked_bins, checked_edges, checked_range, nearest_edges
from polon.spectra.messages import BINS, RANGE

if TYPE_CHECKING:
    import hist

MASS_LABEL = r"$m_{\gamma\gamma}$ [GeV]"


def atlas_diphoton(
    *, bins: int | ArrayLike | None = None, range: Sequence[float] = (100, 160)
) -> "hist.Hist[Any]":
    """Real diphoton mass counts from 36.1 fb⁻¹ of ATLAS Open Data, with the Higgs boson in them.

    The data are CC0, doi:10.7483/OPENDATA.ATLAS.GYRR.GRP3; Saha, Gandrakota and Morozov selected
    the events. They are stored in 0.1 GeV bins from 90 to 200 GeV.

    Args:
        bins: A number of equal bins over ``range``, or edges in GeV, which then replace
            ``range``. By default, bins are 1 GeV wide.
        range: The lowest and highest mass in GeV.

    >>> int(atlas_diphoton().sum())
    250126
    """
    text = resources.files("polon.datasets").joinpath("atlas_diphoton.csv").read_text("utf-8")
    rows = [line for line in text.splitlines() if line[:1].isdigit()]
    lows, highs, counts = np.loadtxt(rows, delimiter=",", unpack=True)
    stored = np.append(lows, highs[-1])

    wanted = _wanted_edges(bins, range)
    index, coincide = nearest_edges(stored, wanted)
    if not coincide.all() or not np.diff(index).all():
        raise InputError(
            f"The embedded spectrum has 0.1 GeV bins from {stored[0]:g} to {stored[-1]:g} GeV, so "
            f"it cannot give an edge at {wanted[np.argmin(coincide)]:.8g} GeV. Choose {BINS} and "
            f"{RANGE} so that every edge is a multiple of 0.1 GeV in that span."
        )
    edges = stored[index]
    histogram = empty_hist(
        describe_edges(edges, name="mass", label=MASS_LABEL), edges, weighted=False
    )
    histogram[...] = np.add.reduceat(counts[: index[-1]], index[:-1])
    return histogram


def _wanted_edges(bins: int | ArrayLike | None, limits: Sequence[float]) -> Any:
    chosen = None if bins is None else checked_bins(bins)
    if isinstance(chosen, np.ndarray):
        return chosen
    low, high = checked_edges(checked_range(limits))
    if chosen is None:
        if round(high - low) < 1 or abs(high - low - round(high - low)) > 1e-4:
            raise InputError(
                f"The range {low:g} to {high:g} GeV is not a whole number of 1 GeV bins; "
                f"give their number with {BINS}."
            )
        chosen = checked_bins(round(high - low))
    return np.linspace(low, high, int(chosen) + 1)
