"""The parts that results of different kinds keep under different names."""

from itertools import pairwise
from typing import Any, TypeVar

from polon._arrays import Floats
from polon.hunt.results.binned import BinnedModel, Category
from polon.hunt.results.fit import CategoryFit, FitResult, ParameterProfile
from polon.hunt.results.joint import JointFits
from polon.hunt.results.numbers import Estimate, FittedPeak
from polon.hunt.results.scan import ExpectedPoint, ScanPeak, ScanPoint, ScanResult
from polon.spectra.spectrum import Spectrum

OWN_NAMES = "n_signal", "signal_strength", "mass", "width"
"""These always mean the signal's own quantities, even if a systematic has the same name."""

_Point = TypeVar("_Point", bound=ScanPoint | ExpectedPoint)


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


def fluctuations_of(result: Any) -> tuple[FittedPeak, ...]:
    """The found peaks and dips that are not significant, and must not be shown as resonances."""
    return tuple(each for each in components_of(result)["found"] if not each.significant)


def peak_numbers(result: Any) -> dict[str, int]:
    """For each found component that is one of a scan's ``peaks``, that peak's number, from 1.

    A subtracted peak is the nearest component of its sign within its window. The closest pairs are
    made first, so that neither a peak nor a component is used twice.
    """
    if not isinstance(result, ScanResult):
        return {}
    pairs = sorted(
        (abs(component.mass.value - peak.mass), number, component.name)
        for number, peak in enumerate(result.peaks, 1)
        for component in result.components
        if peak.subtracted
        and (peak.n_signal < 0) == (component.n_events.value < 0)
        and peak.window[0] <= component.mass.value <= peak.window[1]
    )
    numbers: dict[str, int] = {}
    for _, number, name in pairs:
        if name not in numbers and number not in numbers.values():
            numbers[name] = number
    return numbers


def fluctuating_peaks(scan: ScanResult) -> list[ScanPeak]:
    """The scan's peaks whose component is not significant."""
    numbers = peak_numbers(scan)
    names = [each.name for each in fluctuations_of(scan)]
    return [scan.peaks[numbers[name] - 1] for name in names if name in numbers]


def own_curves(bins: BinnedModel) -> dict[str, Floats]:
    """The components' events, unless there is only the signal, which has its curve already."""
    curves = bins.components or {}
    return {} if list(curves) == ["signal"] else curves


def points_by_width(scan: ScanResult) -> list[tuple[ScanPoint, ...]]:
    """The points of each of the scan's ``widths``, or all as one if it had a single width."""
    return _by_width(scan, scan.points)


def expected_by_width(scan: ScanResult) -> list[tuple[ExpectedPoint, ...]]:
    """The scan's ``expected`` points, split as ``points_by_width`` splits the observed ones."""
    return _by_width(scan, scan.expected)


def _by_width(scan: ScanResult, points: tuple[_Point, ...]) -> list[tuple[_Point, ...]]:
    """The points, split by width. A new width starts wherever the mass stops rising."""
    if len(scan.widths) < 2:
        return [points]
    steps = enumerate(pairwise(point.mass for point in points), 1)
    starts = [place for place, (before, mass) in steps if mass <= before]
    return [points[start:stop] for start, stop in pairwise([0, *starts, len(points)])]


def estimates_of(fit: FitResult) -> dict[str, Estimate]:
    """All that was fitted, under the names that ``profiles`` and each pull's ``impacts`` use."""
    own = {name: getattr(fit, name) for name in OWN_NAMES}
    others = {name: each for name, each in fit.parameters.items() if name not in own}
    return others | {name: each for name, each in own.items() if each and not each.fixed}


def profiles_of(fit: FitResult) -> dict[str, ParameterProfile]:
    """The ``profiles``, and the yield's, which is the only one in results of earlier releases."""
    if fit.profile is None:
        return dict(fit.profiles)
    return {"n_signal": ParameterProfile(fit.profile.n_signal, fit.profile.q), **fit.profiles}


def has_code(result: Any, code: str) -> bool:
    return any(each.code == code for each in result.diagnostics)
