"""The one signal of a result that is to be exported, and what its parameter of interest means."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from polon._arrays import Floats
from polon._checks import one_of
from polon._errors import InputError
from polon.hunt.results import BackgroundResult, CategoryFit, Estimate, FitResult, ScanResult
from polon.hunt.results.binned import BinnedModel, Prediction
from polon.hunt.results.parts import bins_of
from polon.hunt.results.variations import SignalModel, Variations, principal_modes

POIS = ("cross_section", "signal_strength", "events")


class Unit(NamedTuple):
    """The signal's ``events`` when the parameter of interest is 1, and its ``meaning`` in words."""

    events: float
    meaning: str


def signal_model(
    result: Any, mass: float | None, width: float | None, *, wider: bool
) -> SignalModel:
    """The signal of a result that is to be exported. Only a scan takes a mass and a width.

    With ``wider``, the variations on more bins are taken, if the result has any.
    """
    if not isinstance(result, FitResult | BackgroundResult | ScanResult):
        raise InputError(
            "A likelihood is exported from one result of fit, fit_background or scan, not from a "
            f"{type(result).__name__}. Of the tuple from fit_peaks, give one entry."
        )
    if isinstance(result, ScanResult):
        model = _of_scan(result, mass, width)
    elif mass is not None or width is not None:
        raise InputError("This result tests one signal. Give a mass or a width only with a scan.")
    else:
        model = _of_fit(result) if isinstance(result, FitResult) else _of_background(result)
    if wider:
        model = replace(model, variations={k: v.wider or v for k, v in model.variations.items()})
    if not _are_whole(model.variations, model.bins):
        raise InputError("The result's variations are damaged, so it has no likelihood. Fit again.")
    return model


def unit_of(result: Any, model: SignalModel, poi: str | None) -> Unit:
    if poi is None and model.n_signal.value:
        return Unit(abs(model.n_signal.value), "the signal over the size of the fitted one")
    if poi is not None:
        one_of(poi, "poi", *POIS)
        if sum("n_signal[" in name for name in getattr(result, "parameters", ())) > 1:
            raise InputError(
                f"Each category of this fit has a yield of its own, so no one {poi!r} describes "
                "its signal. Fit again with the categories' fractions or efficiencies."
            )
    if poi == "cross_section":
        if not model.exposure:
            raise InputError("A cross section needs the luminosity. Fit again with luminosity=.")
        return Unit(model.exposure, "the cross section, in the inverse of the luminosity's unit")
    if poi == "signal_strength":
        if not model.expected_signal:
            raise InputError(
                "A signal strength needs the expected yield. Fit again with n_signal=, or with a "
                "template as the shape."
            )
        return Unit(model.expected_signal, "the signal strength")
    return Unit(1.0, "the number of signal events")


def widths_at(scan: ScanResult, mass: float) -> list[float | None]:
    """What ``width`` can be at a mass, to the digits that go into a file's name."""
    if len(scan.widths) < 2:
        return [None]
    return [float(f"{each:.4g}") for each in scan._model.widths_at(mass)]


def _of_scan(scan: ScanResult, mass: float | None, width: float | None) -> SignalModel:
    if mass is None:
        example = f"mass={scan.peaks[0].mass:.5g}"
        raise InputError(f"A scan is exported one mass at a time. Give one, such as {example}.")
    if scan._model is None:
        raise InputError(
            "A saved or pickled scan does not hold its model. Scan again, with masses= if it is "
            "slow, and export before saving."
        )
    model: SignalModel = scan._model.at(mass, width)
    return model


def _of_background(result: BackgroundResult) -> SignalModel:
    if (plan := result.sensitivity) is None:
        raise InputError(
            "This fit of the background has no signal to export. Fit again with its mass and width."
        )
    if not result.variations:
        raise InputError("An earlier release saved this result without its model. Fit again.")
    cross_section = plan.cross_section_limit
    return SignalModel(
        plan.mass,
        plan.width,
        bins_of(result),
        result.variations,
        Estimate(0.0, plan.n_signal_error, None, None),
        0.0,
        is_asimov=True,
        expected_signal=plan.n_signal,
        exposure=_ratio((plan.limit.expected, cross_section.expected)) if cross_section else None,
    )


def _of_fit(fit: FitResult) -> SignalModel:
    def events_per(scaled: Estimate | None) -> float | None:
        if scaled is None:
            return None
        return _ratio((fit.n_signal.value, scaled.value), (fit.n_signal.error, scaled.error))

    variations = {name: each.variations for name, each in fit.categories.items() if each.variations}
    return SignalModel(
        fit.mass.value,
        fit.width.value,
        bins_of(fit),
        variations or _from_curves(fit.categories, fit.n_signal),
        fit.n_signal,
        fit.local_z,
        # Earlier releases saved the signal strength, but not the yield that is its unit.
        expected_signal=fit.expected_signal or events_per(fit.signal_strength),
        exposure=events_per(fit.cross_section),
    )


def _ratio(*pairs: tuple[float | None, float | None]) -> float | None:
    """That of the first pair which has one."""
    return next((a / b for a, b in pairs if a and b and np.isfinite(a / b)), None)


def _from_curves(
    categories: Mapping[str, CategoryFit], n_signal: Estimate
) -> dict[str, Variations]:
    """For results of release 0.1.0, which have no systematics and hold other peaks fixed."""
    kept = [~each.bins.sidebands & ~each.bins.masked for each in categories.values()]
    blocks = []
    for category, flags in zip(categories.values(), kept, strict=True):
        prediction = category.sideband_background
        noise = np.sqrt(prediction.events * category.bins.event_weight)[flags, None]
        blocks.append(prediction.modes[flags] @ principal_modes(prediction.modes[flags] / noise))
    models = {}
    for (name, category), flags, own in zip(categories.items(), kept, blocks, strict=True):
        modes = np.hstack([b if b is own else np.zeros((len(own), b.shape[1])) for b in blocks])
        background = Prediction(category.sideband_background.events[flags], modes)
        peaks = Prediction(category.bins.other_peaks[flags], 0 * modes)
        signal = np.sign(n_signal.value) * category.bins.signal[flags]
        models[name] = Variations(flags, background, peaks, signal)
    return models


def _are_whole(models: Mapping[str, Variations], categories: Mapping[str, BinnedModel]) -> bool:
    """Whether the arrays, which may come from a file, are finite and fit together."""
    filled = {name: model for name, model in models.items() if model.tested.any()}
    counts = {(each.background.modes.shape[1:], len(each.effects)) for each in filled.values()}
    if list(models) != list(categories) or len(counts) != 1:
        return False
    for name, model in filled.items():
        size, parts = int(model.tested.sum()), (model.background, model.other_peaks)
        wanted: list[tuple[Floats | None, tuple[int, ...]]] = [(model.signal, (size,))]
        wanted += [(each.events, (size,)) for each in parts]
        wanted += [(each.modes, (size, model.background.modes.shape[-1])) for each in parts]
        wanted += [(each.shapes, (2, size)) for each in model.effects]
        wanted += [(each.spurious, (size,)) for each in model.effects]
        if not (
            model.tested.shape == categories[name].signal.shape
            and all(e.factor > 0 and min(e.factors) > 0 for e in model.effects)
            and np.isfinite([(*each.factors, each.pull) for each in model.effects]).all()
            and all(a is None or (a.shape == shape and np.isfinite(a).all()) for a, shape in wanted)
        ):
            return False
    return True
