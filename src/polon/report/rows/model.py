"""The rows on all that was fitted beside the signal."""

import math
import re
from typing import Any

from polon.hunt.results import (
    BinnedModel,
    Estimate,
    FitResult,
    FittedPeak,
    GoodnessOfFit,
    Structure,
)
from polon.hunt.results.parts import (
    categories_of,
    components_of,
    peak_numbers,
)
from polon.report.kind import Row
from polon.report.rounding import (
    estimate,
    number,
    probability,
    width_of,
    with_unit,
)
from polon.report.wording import (
    fluctuation_places,
    signal_name,
    unit_of,
)

_LEAST_WEIGHT_LISTED = 0.005
_JOINT_PEAK = re.compile(r"(peak\d+)\.")
_MAIN_PARAMETER = re.compile(r"(peak\d+\.)?(n_signal|signal_strength|mass|width)($|\[)")


def model_rows(result: Any) -> list[Row]:
    is_fit, categories, unit = isinstance(result, FitResult), categories_of(result), unit_of(result)
    found = _known_shape_rows(result) if is_fit else []
    found += _component_rows(result, unit)
    for name, part in categories.items():
        if places := [_structure(each, part.bins, unit) for each in part.background.structure]:
            found.append((f"Structure in {name}" if name else "Structure", "; ".join(places)))
        if len(categories) > 1 and not is_fit:
            found.append((f"Category {name}", f"goodness of fit {goodness(part.goodness_of_fit)}"))
    if hasattr(result, "goodness_of_fit"):
        found.append(("Goodness of fit", goodness(result.goodness_of_fit)))
    model = result.background
    ranked = sorted(model.candidates, key=lambda candidate: -candidate.weight)
    shares = [f"{c.kernel} {c.weight:.0%}" for c in ranked if c.weight >= _LEAST_WEIGHT_LISTED]
    found.append(("Background kernel", ", ".join(shares) if len(shares) > 1 else model.kernel))
    if model.yield_spread:
        found.append(("Yield spread", f"{number(model.yield_spread, 2)} events between kernels"))
    methods = {
        "paper convention": is_fit and result.convention == "paper",
        "weak signal": is_fit and result.weak_signal,
        "Gaussian likelihood, for a subtracted spectrum": any(
            part.bins.gaussian_variances is not None for part in categories.values()
        ),
    }
    if any(methods.values()):
        found.append(("Method", ", ".join(name for name, used in methods.items() if used)))
    return found


def goodness(fit: GoodnessOfFit) -> str:
    if fit.p is None:
        return "too few events or bins to test"
    figures = f"deviance {number(fit.deviance)} for {number(fit.dof)} degrees of freedom"
    return f"{probability(fit.p)} ({figures})"


def shape_rows(fit: FitResult) -> list[Row]:
    """The free parameters of this signal's shape, and not those of peaks fitted with it."""
    own, found = signal_name(fit), []
    for name, parameter in _other_parameters(fit).items():
        owner = _JOINT_PEAK.match(name)
        if _is_of_known_peak(fit, name) or (owner and own and owner[1] != own):
            continue
        found.append((f"Shape: {name.removeprefix(f'{own}.')}", estimate(parameter)))
    return found


def _known_shape_rows(fit: FitResult) -> list[Row]:
    return [
        (f"Known peak {name}", estimate(parameter))
        for name, parameter in _other_parameters(fit).items()
        if _is_of_known_peak(fit, name)
    ]


def _other_parameters(fit: FitResult) -> dict[str, Estimate]:
    """The free parameters that no other row gives."""
    known = {f"{name}.{key}" for name in fit.known for key in ("n_events", "mass", "width")}
    return {
        name: parameter
        for name, parameter in fit.parameters.items()
        if not (_MAIN_PARAMETER.match(name) or name in fit.systematics or name in known)
    }


def _is_of_known_peak(fit: FitResult, parameter: str) -> bool:
    return parameter.startswith(tuple(f"{name}." for name in fit.known))


def _component_rows(result: Any, unit: str) -> list[Row]:
    """The known and the found peaks. One of a scan's ``peaks`` has its yield in that row alone."""
    components, numbers = components_of(result), peak_numbers(result)
    found = [(f"Known peak {each.name}", _component(each, unit)) for each in components["known"]]
    significant = [each for each in components["found"] if each.significant]
    for each in sorted(significant, key=lambda each: numbers.get(each.name, math.inf)):
        if each.name in numbers:
            text = f"mass {estimate(each.mass, unit)}, {_fitted_width(each, unit)}"
            found.append((f"Fitted shape, peak {numbers[each.name]}", text))
        else:
            label = "Fitted dip" if each.n_events.value < 0 else "Fitted peak"
            found.append((label, _component(each, unit)))
    if places := fluctuation_places(result):
        found.append(("Possible fluctuation", f"at {places}, kept out of the background"))
    return found


def _component(peak: FittedPeak, unit: str) -> str:
    events = estimate(peak.n_events, "events")
    return f"{estimate(peak.mass, unit)}: {events}, {_fitted_width(peak, unit)}"


def _fitted_width(peak: FittedPeak, unit: str) -> str:
    return f"width {width_of(peak.width, unit)}{', with free tails' if peak.tails else ''}"


def _structure(place: Structure, bins: BinnedModel, unit: str) -> str:
    text = f"{place.kind} at {with_unit(number(place.at, 4), unit)}"
    edges = bins.spectrum.edges
    bin_width = bins.spectrum.widths[edges[1:-1].searchsorted(place.at)]
    # A bin smears an edge by its own width over √12, so less smearing cannot be measured.
    if place.width and place.width > bin_width / 12**0.5:
        text += f", smeared by {with_unit(number(place.width, 2), unit)}"
    return text
