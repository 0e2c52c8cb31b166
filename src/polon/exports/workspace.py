"""A fit as a HistFactory workspace for pyhf."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.model.counts import Counts
from polon.hunt.results.binned import BinnedModel, Prediction
from polon.hunt.results.fit import CategoryFit, FitResult
from polon.hunt.results.numbers import Estimate
from polon.hunt.results.variations import NEGLIGIBLE_MODE, Variations, principal_modes

Json = dict[str, Any]

# Bounds lie this many errors from the fit: beyond the +2σ limit at 99.9%, which is at 5.1.
_REACH = 8.0
# pyhf has only Poisson bins, so a Gaussian one is lifted to this many counts. Fewer would skew it,
# and more would drown pyhf's numerical derivatives in rounding.
_PEDESTAL = 1e4


@dataclass(frozen=True)
class _Channel:
    """A category's tested bins. Events over ``scale``, plus ``shift``, are Poisson counts."""

    name: str
    model: Variations
    scale: Floats
    shift: Floats
    observed: Floats
    fitted: Floats
    """The events of all but the signal, at the best fit."""
    poisson: bool = True

    @classmethod
    def of(cls, name: str, bins: BinnedModel, model: Variations) -> "_Channel":
        kept = model.tested
        fitted = (bins.background.events + bins.other_peaks)[kept]
        if bins.gaussian_variances is None:
            counts = Counts.of(bins.spectrum, "poisson")
            return cls(
                name, model, counts.scale[kept], counts.shift[kept], counts.values[kept], fitted
            )
        scale = np.sqrt(bins.gaussian_variances[kept] / _PEDESTAL)
        shift = _PEDESTAL - bins.total[kept] / scale
        observed = bins.spectrum.counts[kept] / scale + shift
        return cls(name, model, scale, shift, observed, fitted, poisson=False)

    def in_errors(self, events: Floats) -> Floats:
        """Columns of events, in units of each bin's counting error."""
        counts = np.maximum(self.fitted / self.scale + self.shift, self.observed)
        return events / (self.scale * np.sqrt(np.maximum(counts, 1e-9)))[:, None]

    @property
    def modes(self) -> Floats:
        return self.in_errors(self.model.background.modes + self.model.other_peaks.modes)

    def counts(self, events: Floats) -> list[float]:
        return (events / self.scale).tolist()

    def histosys(self, name: str, low: Floats, high: Floats) -> Json:
        data = {"hi_data": self.counts(high), "lo_data": self.counts(low)}
        return {"name": name, "type": "histosys", "data": data}


def as_workspace(result: FitResult) -> Json:
    """One channel for each category. The sidebands enter as constraints, so no bin counts twice.

    ``mu`` is bounded at zero, which pyhf's statistic q̃ takes for granted.
    """
    categories, n_signal, local_z = result.categories, result.n_signal, result.local_z
    models = [each.variations for each in categories.values() if each.variations]
    if models and not _are_whole(models, [each.bins for each in categories.values()]):
        raise InputError("The result's variations are damaged, so it has no workspace. Fit again.")
    channels = [
        _Channel.of(name or "window", category.bins, model)
        for (name, category), model in zip(
            categories.items(), models or _from_curves(categories, n_signal), strict=True
        )
    ]
    modes = _mode_names(channels)
    effects = _distinct([each.name for each in channels[0].model.effects], ["mu", *modes])
    pulls = _pulls(channels)
    samples = {each.name: _samples(each, modes, pulls, effects) for each in channels}
    used = {m["name"] for each in samples.values() for sample in each for m in sample["modifiers"]}
    settings = _parameters(channels, modes, pulls, n_signal, local_z)
    # Without a signal, a spurious one is pulled beyond pyhf's usual ±5 to stand in for a peak.
    far = _REACH + abs(local_z)
    settings += [{"name": name, "bounds": [[-far, far]]} for name in effects]
    parameters = [each for each in settings if each["name"] in used]
    return {
        "version": "1.0.0",
        "channels": [{"name": name, "samples": each} for name, each in samples.items()],
        "observations": [{"name": each.name, "data": each.observed.tolist()} for each in channels],
        "measurements": [{"name": "polon", "config": {"poi": "mu", "parameters": parameters}}],
    }


def _are_whole(models: list[Variations], categories: list[BinnedModel]) -> bool:
    """Whether the arrays, which may come from a file, are finite and fit together."""
    counts = {(model.background.modes.shape[1:], len(model.effects)) for model in models}
    if len(models) != len(categories) or len(counts) > 1:
        return False
    for model, bins in zip(models, categories, strict=True):
        size, parts = int(model.tested.sum()), (model.background, model.other_peaks)
        wanted: list[tuple[Floats | None, tuple[int, ...]]] = [(model.signal, (size,))]
        wanted += [(each.events, (size,)) for each in parts]
        wanted += [(each.modes, (size, model.background.modes.shape[-1])) for each in parts]
        wanted += [(each.shapes, (2, size)) for each in model.effects]
        wanted += [(each.spurious, (size,)) for each in model.effects]
        if not (
            model.tested.shape == bins.signal.shape
            and all(0 < each.factor < np.inf for each in model.effects)
            and all(a is None or (a.shape == shape and np.isfinite(a).all()) for a, shape in wanted)
        ):
            return False
    return True


def _from_curves(categories: Mapping[str, CategoryFit], n_signal: Estimate) -> list[Variations]:
    """For results of release 0.1.0, which have no systematics and hold other peaks fixed."""
    kept = [~each.bins.sidebands & ~each.bins.masked for each in categories.values()]
    blocks = []
    for category, flags in zip(categories.values(), kept, strict=True):
        prediction = category.sideband_background
        noise = np.sqrt(prediction.events * category.bins.event_weight)[flags, None]
        blocks.append(prediction.modes[flags] @ principal_modes(prediction.modes[flags] / noise))
    models = []
    for category, flags, own in zip(categories.values(), kept, blocks, strict=True):
        modes = np.hstack([b if b is own else np.zeros((len(own), b.shape[1])) for b in blocks])
        background = Prediction(category.sideband_background.events[flags], modes)
        peaks = Prediction(category.bins.other_peaks[flags], 0 * modes)
        signal = np.sign(n_signal.value) * category.bins.signal[flags]
        models.append(Variations(flags, background, peaks, signal))
    return models


def _mode_names(channels: list[_Channel]) -> list[str]:
    """Each mode is named after the channel in which it is largest."""
    homes = np.argmax([np.square(each.modes).sum(axis=0) for each in channels], axis=0).tolist()
    return [
        f"{channels[home].name}_mode_{homes[: i + 1].count(home)}" for i, home in enumerate(homes)
    ]


def _pulls(channels: list[_Channel]) -> Floats:
    """The modes' values at the best fit."""
    modes, moved = np.vstack([each.modes for each in channels]), []
    for each in channels:
        predicted = each.model.background.events + each.model.other_peaks.events
        moved.append(each.in_errors((each.fitted - predicted)[:, None]))
    return np.asarray(np.linalg.lstsq(modes, np.vstack(moved))[0][:, 0], dtype=float)


def _log_normal(channel: _Channel, pulls: Floats) -> tuple[Floats, Floats, Floats]:
    """a, b and M of a background exp(a · θ) (b + M θ) that has the fit's value and slopes.

    The background is log-normal, which shows with few events, and pyhf varies shapes linearly.
    """
    modes = channel.model.background.modes
    fitted = channel.model.background.events + modes @ pulls
    growth = np.zeros(len(pulls))
    if channel.poisson and fitted.sum() > 0:
        growth = modes.sum(axis=0) / fitted.sum()
        # pyhf's polynomial follows the exponential only up to a factor of about e.
        growth[(abs(growth) < NEGLIGIBLE_MODE) | (abs(growth) > 1)] = 0.0
    shrink = np.exp(-growth @ pulls)
    rest = shrink * (modes - np.outer(fitted, growth))
    return growth, shrink * fitted - rest @ pulls, rest


def _normsys(name: str, factor: float) -> Json:
    return {"name": name, "type": "normsys", "data": {"hi": factor, "lo": 1 / factor}}


def _distinct(names: list[str], taken: list[str]) -> list[str]:
    """In pyhf one name is one parameter."""
    found: list[str] = []
    for name in names:
        while name in taken or name in found:
            name += "_"
        found.append(name)
    return found


def _samples(channel: _Channel, modes: list[str], pulls: Floats, effects: list[str]) -> list[Json]:
    model = channel.model
    on_signal: list[Json] = [{"name": "mu", "type": "normfactor", "data": None}]
    spurious = []
    for name, effect in zip(effects, model.effects, strict=True):
        if effect.factor != 1:
            on_signal.append(_normsys(name, effect.factor))
        if effect.shapes is not None:
            on_signal.append(channel.histosys(name, *effect.shapes))
        if effect.spurious is not None:
            spurious.append(channel.histosys(name, -effect.spurious, effect.spurious))

    def varied(name: str, events: Floats, columns: Floats) -> Json:
        sizes = np.linalg.norm(channel.in_errors(columns), axis=0)
        modifiers = [
            channel.histosys(mode, events - column, events + column)
            for mode, column, size in zip(modes, columns.T, sizes, strict=True)
            if size > NEGLIGIBLE_MODE**2
        ]
        return {"name": name, "data": channel.counts(events), "modifiers": modifiers}

    growth, events, columns = _log_normal(channel, pulls)
    background = varied("background", events, columns)
    background["modifiers"] += [
        _normsys(mode, float(np.exp(rate)))
        for mode, rate in zip(modes, growth, strict=True)
        if rate
    ]
    known = model.other_peaks.events + channel.shift * channel.scale
    samples: list[Json] = [
        {"name": "signal", "data": channel.counts(model.signal), "modifiers": on_signal},
        background,
    ]
    if known.any():
        samples.append(varied("known", known, model.other_peaks.modes))
    if spurious:
        samples.append({"name": "spurious", "data": [0.0] * len(known), "modifiers": spurious})
    return samples


def _parameters(
    channels: list[_Channel], names: list[str], pulls: Floats, n_signal: Estimate, local_z: float
) -> list[Json]:
    """Start at the best fit, within bounds that hold the fit without a signal and every limit."""
    modes = np.vstack([each.modes for each in channels])
    signal = np.vstack([each.in_errors(each.model.signal[:, None]) for each in channels])
    size = float(np.linalg.norm(signal)) or 1.0
    slopes = np.hstack([signal / size, modes])
    information = slopes.T @ slopes + np.diag([1e-9] + [1.0] * len(names))
    errors = np.sqrt(np.linalg.inv(information).diagonal())

    best, unit = float(n_signal.value > 0), abs(n_signal.value) or 1.0
    # Without any background the error vanishes, but a limit is still some events.
    one_event = 1 / (sum(float(abs(c.model.signal / c.scale).sum()) for c in channels) or 1.0)
    error = max(errors[0] / size, (n_signal.error or 0.0) / unit) + one_event
    # A lower rate needs a higher yield.
    spread = np.linalg.norm(
        np.max([[abs(np.log(e.factor)) for e in c.model.effects] for c in channels], axis=0)
    )
    highest = float((best + _REACH * error) * np.exp(3 * spread))
    reach = (_REACH + abs(local_z)) * errors[1:]
    return [
        {"name": "mu", "bounds": [[0.0, highest]], "inits": [best]},
        *(
            {"name": name, "bounds": [[pull - far, pull + far]], "inits": [pull]}
            for name, pull, far in zip(names, pulls.tolist(), reach.tolist(), strict=True)
        ),
    ]
