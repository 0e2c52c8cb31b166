"""The parts that results of different kinds keep under different names."""

from itertools import pairwise
from typing import Any

from polon._arrays import Floats
from polon.hunt.results.binned import BinnedModel, Category
from polon.hunt.results.fit import CategoryFit
from polon.hunt.results.joint import JointFits
from polon.hunt.results.numbers import FittedPeak
from polon.hunt.results.scan import ScanPoint, ScanResult
from polon.spectra.spectrum import Spectrum


def categories_of(result: Any) -> dict[str, Category | CategoryFit]:
    """Each spectrum's background and bins. A single spectrum has the name ""."""
    if result.categories:
        return dict(result.categories)
    return {"": Category(result.background.goodness_of_fit, result.background, result.bins)}


def bins_of(result: Any) -> dict[str, BinnedModel]:
    return {name: category.bins for name, category in categories_of(result).items()}


def spectra_of(result: Any) -> dict[str, Spectrum]:
    return {name: bins.spectrum for name, bins in bins_of(result).items()}


def components_of(result: Any) -> dict[str, tuple[FittedPeak, ...]]:
    """The peaks beside any signal: those that were "known", and those that the search "found"."""
    result = result.fits[0] if isinstance(result, JointFits) else result
    found = getattr(result, "components" if isinstance(result, ScanResult) else "other_peaks", ())
    return {"known": tuple(getattr(result, "known", {}).values()), "found": found}


def own_curves(bins: BinnedModel) -> dict[str, Floats]:
    """The components' events, unless there is only the signal, which has its curve already."""
    curves = bins.components or {}
    return {} if list(curves) == ["signal"] else curves


def points_by_width(scan: ScanResult) -> list[tuple[ScanPoint, ...]]:
    """The points of each of the scan's ``widths``, or all as one if it had a single width."""
    if len(scan.widths) < 2:
        return [scan.points]
    steps = enumerate(pairwise(scan.points), 1)
    starts = [place for place, (before, point) in steps if point.mass <= before.mass]
    return [scan.points[start:stop] for start, stop in pairwise([0, *starts, len(scan.points)])]


def has_code(result: Any, code: str) -> bool:
    return any(each.code == code for each in result.diagnostics)
