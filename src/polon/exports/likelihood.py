"""A result's likelihood in the terms that pyhf, HS3 and Combine share. Each has a writer of it.

    counts of a bin ~ Poisson(Σ over samples of  multiplier × factors × (counts + shape changes))

times a unit Gaussian for each nuisance parameter θ. A factor and a shape change are given at
θ = ±1, and follow HistFactory between and beyond: the one exponentially, the other linearly
(Cranmer et al., CERN-OPEN-2012-016).
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from polon._arrays import Floats, Indices
from polon._errors import InputError
from polon._version import __version__
from polon.exports.category import PEDESTAL, CountedCategory, pulls_of
from polon.exports.chosen import Unit, signal_model, unit_of
from polon.exports.names import distinct
from polon.hunt.results.variations import NEGLIGIBLE_MODE, SignalModel

# Bounds lie this many errors from the fit: beyond the +2σ limit at 99.9%, which is at 5.1.
_REACH = 8.0
# A mode that multiplies a bin by more than exp(this) per σ is one that the sidebands hardly
# measure. It stays linear there, as the exponential would overflow at a fitter's first step.
_STEEPEST = 10.0
# pyhf's polynomial follows the exponential only up to a factor of about e.
_STEEPEST_AS_A_WHOLE = 1.0


class Dialect(NamedTuple):
    """What a format can hold.

    Attributes:
        poi: Its name for the parameter of interest.
        channel_name, parameter_name: They turn any text into a name that it accepts.
        reserved: Other names that no nuisance parameter may have.
        by_bin: Whether each bin of the background may have factors of its own.
    """

    poi: str
    channel_name: Callable[[str], str]
    parameter_name: Callable[[str], str]
    reserved: tuple[str, ...] = ()
    by_bin: bool = True


class Parameter(NamedTuple):
    """A parameter of the likelihood, which starts at the best fit.

    Its bounds are wide enough for the fit without a signal, and for every limit.
    """

    name: str
    start: float
    low: float
    high: float


@dataclass(frozen=True)
class Sample:
    """The events of a signal or a background in one channel.

    ``factors`` and ``shapes`` hold, by parameter, a row of bins at −1σ and one at +1σ.

    The signal's ``multiplier`` is the parameter of interest, and a spurious signal's its own θ.
    """

    name: str
    counts: Floats
    factors: dict[str, Floats] = field(default_factory=dict)
    shapes: dict[str, Floats] = field(default_factory=dict)
    multiplier: str | None = None

    def within(self, bins: slice) -> "Sample":
        factors, shapes = (
            {name: rows[:, bins] for name, rows in each.items()}
            for each in (self.factors, self.shapes)
        )
        return Sample(self.name, self.counts[bins], factors, shapes, self.multiplier)


@dataclass(frozen=True)
class Channel:
    """A category's tested ``bins``, by their numbers in its spectrum. The signal comes first."""

    name: str
    bins: Indices
    observed: Floats
    samples: list[Sample]

    def within(self, bins: slice, name: str) -> "Channel":
        samples = [each.within(bins) for each in self.samples]
        return Channel(name, self.bins[bins], self.observed[bins], samples)


@dataclass(frozen=True)
class Likelihood:
    """The whole model, ready for a writer.

    ``notes`` tell a reader of the file what it holds, and ``tag`` tells it from other files.
    """

    channels: list[Channel]
    poi: Parameter
    nuisances: list[Parameter]
    model: SignalModel
    name: str
    tag: str
    notes: list[str]


def likelihood_of(
    result: Any,
    dialect: Dialect,
    *,
    poi: str | None,
    name: str | None,
    mass: float | None = None,
    width: float | None = None,
    tags_modes: bool = True,
) -> Likelihood:
    """One channel for each category. The sidebands enter as constraints, so no bin counts twice.

    In a combination one name is one parameter. That is meant for systematics, but would silently
    tie the backgrounds of two spectra together, so the modes' names end in a tag of the data.
    """
    if not (name is None or (isinstance(name, str) and name)):
        raise InputError(f"The name must be some text, such as 'run2', not {name!r}.")
    model = signal_model(result, mass, width, wider=dialect.by_bin)
    unit, tag = unit_of(result, model, poi), _tag(model, name)
    keys = [key for key, each in model.variations.items() if each.tested.any()]
    categories = [
        CountedCategory.of(model.bins[key], model.variations[key], is_asimov=model.is_asimov)
        for key in keys
    ]
    names = ["_".join(filter(None, [name, key])) or "window" for key in keys]
    names = distinct(names, dialect.channel_name)
    modes = [each + f"_{tag}" * tags_modes for each in _mode_names(categories, names)]
    effects = distinct(
        [each.name for each in categories[0].model.effects],
        dialect.parameter_name,
        [dialect.poi, *dialect.reserved, *modes],
    )
    pulls, fitted = pulls_of(categories), abs(model.n_signal.value) or 1.0
    channels = []
    for own, category in zip(names, categories, strict=True):
        signal = _signal(category, effects, model.direction * unit.events / fitted, dialect.poi)
        samples = [
            signal,
            _background(category, modes, pulls, by_bin=dialect.by_bin),
            *_other_peaks(category, modes),
            *_spurious_signals(category, effects, signal),
        ]
        bins = np.flatnonzero(category.model.tested)
        channels.append(Channel(own, bins, category.observed, samples))

    errors = _errors(categories)
    reach = _REACH + abs(model.local_z)
    nuisances = [
        Parameter(mode, pull, pull - far, pull + far)
        for mode, pull, far in zip(
            modes, pulls.tolist(), (reach * errors[1:]).tolist(), strict=True
        )
    ]
    # Without a signal, a spurious one is pulled far to stand in for a peak.
    for own, effect in zip(effects, categories[0].model.effects, strict=True):
        far = reach + abs(effect.pull)
        nuisances.append(Parameter(own, effect.pull, -far, far))
    samples = [each for channel in channels for each in channel.samples]
    used = {key for each in samples for key in (*each.factors, *each.shapes, each.multiplier)}
    best, highest = (each * fitted / unit.events for each in _range(categories, model, errors[0]))
    # The tools test a signal strength of 1 unless they are told otherwise.
    highest = max(highest, 1.0) if poi == "signal_strength" else highest
    return Likelihood(
        channels,
        Parameter(dialect.poi, best, 0.0, highest),
        [each for each in nuisances if each.name in used],
        model,
        dialect.channel_name(name or "polon"),
        tag,
        list(_notes(result, model, categories, dialect.poi, unit)),
    )


def _tag(model: SignalModel, name: str | None) -> str:
    """Six characters that differ between data sets."""
    digest = hashlib.sha256(repr((name, list(model.bins))).encode())
    for bins in model.bins.values():
        digest.update(bins.spectrum.counts.astype("<f8").tobytes())
    return digest.hexdigest()[:6]


def _mode_names(categories: Sequence[CountedCategory], names: Sequence[str]) -> list[str]:
    """Each mode is named after the channel in which it is largest."""
    homes = np.argmax([np.square(each.modes).sum(axis=0) for each in categories], axis=0).tolist()
    return [f"{names[home]}_mode_{homes[: i + 1].count(home)}" for i, home in enumerate(homes)]


def _signal(category: CountedCategory, names: Sequence[str], size: float, poi: str) -> Sample:
    """The fitted signal times ``size``, with what the systematics do to it."""
    to_counts = size / category.scale
    sample = Sample("signal", category.model.signal * to_counts, multiplier=poi)
    for name, effect in zip(names, category.model.effects, strict=True):
        if effect.factors != (1, 1):
            sample.factors[name] = np.outer(effect.factors, np.ones(len(to_counts)))
        if effect.shapes is not None:
            sample.shapes[name] = effect.shapes * to_counts
    return sample


def _spurious_signals(
    category: CountedCategory, names: Sequence[str], signal: Sample
) -> Iterator[Sample]:
    """The spurious signals. Each is θ times a multiple of the signal, and follows its shape."""
    for name, effect in zip(names, category.model.effects, strict=True):
        if effect.spurious is not None:
            counts, shapes = effect.spurious / category.scale, {}
            if signal.counts.any():
                size = counts @ signal.counts / (signal.counts @ signal.counts)
                shapes = {key: size * rows for key, rows in signal.shapes.items()}
            yield Sample(f"spurious_{name}", counts, shapes=shapes, multiplier=name)


def _background(
    category: CountedCategory, names: Sequence[str], pulls: Floats, *, by_bin: bool
) -> Sample:
    """exp(G θ) (b + M θ), with the fit's value and slopes.

    The process is log-normal, which shows with few events. So ``by_bin`` G holds all of the slopes,
    and M is zero. Otherwise all bins share the G of their total, and M holds the rest.
    """
    modes, fitted = category.model.background.modes, category.background
    growth = np.zeros_like(modes)
    if category.is_poisson and by_bin:
        steep = abs(modes) >= _STEEPEST * fitted[:, None]
        np.divide(modes, fitted[:, None], out=growth, where=~steep)
    elif category.is_poisson and fitted.sum() > 0:
        shared = modes.sum(axis=0) / fitted.sum()
        growth += shared * (
            (abs(shared) >= NEGLIGIBLE_MODE) & (abs(shared) <= _STEEPEST_AS_A_WHOLE)
        )
    growth *= _matter(category, modes)
    shrink = np.exp(-growth @ pulls)
    rest = shrink[:, None] * (modes - fitted[:, None] * growth)
    sample = _varied("background", category, shrink * fitted - rest @ pulls, names, rest)
    for name, column in zip(names, growth.T, strict=True):
        if column.any():
            sample.factors[name] = np.exp([-column, column])
    return sample


def _other_peaks(category: CountedCategory, names: Sequence[str]) -> Iterator[Sample]:
    peaks = category.model.other_peaks
    if (events := peaks.events + category.shift * category.scale).any():
        yield _varied("known", category, events, names, peaks.modes)


def _varied(
    name: str, category: CountedCategory, events: Floats, names: Sequence[str], modes: Floats
) -> Sample:
    shapes = {
        mode: np.array([events - column, events + column]) / category.scale
        for mode, column, matters in zip(names, modes.T, _matter(category, modes), strict=True)
        if matters
    }
    return Sample(name, events / category.scale, shapes=shapes)


def _matter(category: CountedCategory, modes: Floats) -> Any:
    """Which modes change this category at all. Most belong to another."""
    return np.linalg.norm(category.in_errors(modes), axis=0) > NEGLIGIBLE_MODE**2


def _errors(categories: Sequence[CountedCategory]) -> Floats:
    """The errors after the fit: of the signal in units of the fitted one, then of the modes."""
    modes = np.vstack([each.modes for each in categories])
    signal = np.vstack([each.in_errors(each.model.signal[:, None]) for each in categories])
    size = float(np.linalg.norm(signal)) or 1.0
    slopes = np.hstack([signal / size, modes])
    information = slopes.T @ slopes + np.diag([1e-9] + [1.0] * modes.shape[1])
    errors = np.sqrt(np.linalg.inv(information).diagonal())
    errors[0] /= size
    return errors


def _range(
    categories: Sequence[CountedCategory], model: SignalModel, error: float
) -> tuple[float, float]:
    """The best signal that is not negative, and a bound beyond all limits, over the fitted one."""
    n_signal = model.n_signal
    best = float(model.direction * n_signal.value > 0)
    # Without any background the error vanishes, but a limit is still some events.
    counts = sum(float(abs(each.model.signal / each.scale).sum()) for each in categories)
    error = max(error, (n_signal.error or 0.0) / (abs(n_signal.value) or 1.0)) + 1 / (counts or 1.0)
    # A lower rate needs a higher yield.
    sizes = [[abs(np.log(e.factors)).max() for e in each.model.effects] for each in categories]
    spread = np.linalg.norm(np.max(sizes, axis=0))
    return best, float((best + _REACH * error) * np.exp(3 * spread))


def _notes(
    result: Any, model: SignalModel, categories: Sequence[CountedCategory], poi: str, unit: Unit
) -> Iterator[str]:
    if not result.valid:
        yield "THIS RESULT IS NOT VALID, for the first reason below."
    yield (
        f"From polon {__version__}: a signal of mass {model.mass:.6g} and width {model.width:.4g}."
    )
    yield f"{poi} is {unit.meaning}. The signal's events are {poi} times {unit.events:.8g}."
    if model.direction < 0:
        yield "The signal is a deficit: its events are missing from the background."
    if model.is_asimov:
        yield "The counts are no data, but the expectation without a signal (Asimov data)."
    else:
        yield f"polon's own local Z is {model.local_z:.3f}."
    if (limit := getattr(result, "limit", None)) and limit.observed:
        yield (
            f"Its observed limit is {poi} < {limit.observed / unit.events:.4g} at "
            f"{100 * limit.confidence_level:g}% CL ({limit.method}). That is the weakest of all "
            "models that fit about as well, and this file holds only the best one."
        )
    if any(each.spectrum.provenance.get("simulated") for each in model.bins.values()):
        yield "The data are simulated."
    if not all(each.is_poisson for each in categories):
        yield f"Subtracted bins are scaled, and stand on a pedestal of {PEDESTAL:.0f} counts."
    if any(each.is_poisson and (each.scale != 1).any() for each in categories):
        yield "Weighted bins are scaled to their effective counts."
    yield from (f"Warning: {each}" for each in result.warnings)
