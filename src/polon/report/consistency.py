"""Checks of a loaded result that its type hints cannot make, such as equal lengths."""

from typing import Any

import numpy as np

from polon._errors import InputError
from polon.hunt.results import BinnedModel, CategoryFit, FitResult, Prediction
from polon.hunt.results.parts import bins_of


def check_model(result: Any) -> None:
    """The bins of each category."""
    if result.categories and not isinstance(result, FitResult):
        check_bins(result.bins)
    for bins in bins_of(result).values():
        check_bins(bins)


def check_bins(bins: BinnedModel) -> None:
    check_columns(bins, "bins")
    require(bins.signal.shape == bins.spectrum.counts.shape, "bins")
    check_prediction(bins.background, bins)
    # Only the background of a subtracted spectrum may be negative.
    variances = bins.gaussian_variances
    positive = bins.event_weight, bins.background.events if variances is None else variances
    arrays = [*positive, bins.background.events, bins.background.modes]
    arrays += [bins.signal, bins.other_peaks, *(bins.components or {}).values()]
    if not all((abs(a) < 1e150).all() for a in arrays) or not all((a > 0).all() for a in positive):
        raise InputError("the fitted curves hold an impossible value.")
    try:
        bins.spectrum.to_hist(bins.spectrum.counts)
    except (LookupError, TypeError, ValueError, ArithmeticError, RuntimeError) as error:
        raise InputError("a spectrum's axis does not describe its bins.") from error


def check_variations(parts: list[CategoryFit]) -> None:
    """Each category's variations must match its tested bins, and all must share parameters."""
    parameters: set[tuple[int, int] | None] = set()
    for part in parts:
        if (model := part.variations) is None:
            parameters.add(None)
            continue
        size = int(model.tested.sum())
        predictions = model.background, model.other_peaks
        rows = [model.signal, *(each.events for each in predictions)]
        rows += [each.spurious for each in model.effects if each.spurious is not None]
        require(
            model.tested.shape == part.bins.signal.shape
            and all(row.shape == (size,) for row in rows)
            and all(e.shapes is None or e.shapes.shape == (2, size) for e in model.effects)
            and all(each.modes.shape[:-1] == (size,) or not size for each in predictions),
            "variations",
        )
        if size:
            parameters |= {(each.modes.shape[1], len(model.effects)) for each in predictions}
    require(len(parameters) <= 1, "variations")


def check_prediction(prediction: Prediction, bins: BinnedModel) -> None:
    shapes = prediction.events.shape, prediction.modes.shape[:-1]
    require(shapes == (bins.signal.shape,) * 2, "a background")


def check_columns(table: Any, name: str) -> None:
    shape, *others = {each.shape for each in vars(table).values() if isinstance(each, np.ndarray)}
    require(not others and len(shape) == 1 and shape[0] > 0, name)


def check_limits(owner: Any) -> None:
    for limit in filter(
        None, [owner.limit, owner.cross_section_limit, owner.signal_strength_limit]
    ):
        require(len(limit.expected_band) == 5, "expected_band")
        require(len(limit.expected_errors) in (0, 5), "expected_errors")
        if not 0 < limit.confidence_level < 1:
            raise InputError("confidence_level must lie between 0 and 1.")


def require(condition: bool, name: str) -> None:
    if not condition:
        raise InputError(f"{name} has the wrong number of entries.")
