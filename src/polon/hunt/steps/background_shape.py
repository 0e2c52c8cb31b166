"""From the user's simulated background to a shape whose noise can make no peak."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.hunt.background.shaped import BackgroundShape
from polon.hunt.diagnostics.background import is_poor
from polon.hunt.infer.fitted import Fitted, dense
from polon.hunt.infer.goodness import goodness_in
from polon.hunt.inputs.arguments import simulated_spectrum
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.model import building
from polon.hunt.model.categories import by_category
from polon.hunt.model.components import Component
from polon.hunt.results import Interval
from polon.hunt.search.peaks import found_in
from polon.hunt.steps.smoothing import HARMLESS_NOISE, smoothing, variances_of
from polon.spectra import Spectrum
from polon.spectra.formats.uhi import is_uhi
from polon.spectra.messages import naming, quoted

# An error of the logarithm describes a bin only while it is not much above this.
_LARGEST_ERROR = 2.0
# With a variation for each bin, a fit costs the cube of their number.
_MOST_RAW_BINS = 400


def with_background_shape(
    method: Method,
    data: Data,
    simulated: Any,
    signal: Component | None,
    *,
    window: Interval | None = None,
    masses: Floats | None = None,
) -> Method:
    """The method with each category's ``simulated`` background, if there is any.

    The signal, near its ``window`` or ``masses``, only says how narrow a peak may be.
    """
    if simulated is None:
        return method
    if method.pinned:
        raise InputError("Give either the background, which is exact, or its shape, not both.")
    if not method.is_automatic or method.jitter:
        raise InputError("A background shape needs the default kernel and convention.")
    if any(each.gaussian for each in data.counts):
        raise InputError("A subtracted spectrum has no background to give a shape; leave it out.")
    is_named = isinstance(simulated, Mapping) and not is_uhi(simulated)
    sources = by_category(simulated if is_named else None, "background shape", data.spectra)
    signal = signal or building.signal(
        data.spectra, data.span, mass=None, width=None, shape=None, shares=None
    )
    shapes = []
    for number, (name, spectrum) in enumerate(data.spectra.items()):
        with naming(name and f"Category {quoted(name)}"):
            source, category = (sources[number], None) if is_named else (simulated, name)
            own = simulated_spectrum(source, spectrum.edges, category)
            if not own.counts.sum() > 0:
                raise InputError("The background shape is empty; check its range.")
            variances = variances_of(own)
            if (noise := _noise(own.counts, variances, data, number, window)) < HARMLESS_NOISE:
                shapes.append(BackgroundShape(own.counts, np.zeros((len(own.counts), 0))))
            else:
                own = replace(own, variances=variances)
                shapes.append(_smoothed(own, noise, signal, number, window=window, masses=masses))
    return replace(method, shapes=shapes)


def _noise(
    contents: Floats, variances: Floats, data: Data, number: int, window: Interval | None
) -> float:
    """The simulation's relative error over the data's. The window's counts play no part."""
    used, counts = (
        (data.sidebands(window) if window else data.unmasked)[number],
        data.counts[number],
    )
    if not (events := contents[used].sum()) > 0:
        raise InputError("The background shape is empty in the sidebands; check its range.")
    seen, scale = counts.values[used] + 1 / used.sum(), counts.scale[used]
    return float(np.sqrt(variances[used].sum() / (seen @ scale**2)) * (seen @ scale) / events)


def _smoothed(
    simulated: Spectrum, noise: float, signal: Component, number: int, **near: Any
) -> BackgroundShape:
    whole, fit = smoothing(simulated, signal, number, **near)
    if not fit.converged or is_poor(goodness_in(fit, 0)):
        return _raw(simulated, fit)
    channel, linear = fit.model.channels[0], fit.linearised[0]
    total = np.maximum(fit.total(0) - channel.counts.shift, fit.background(0) / 100)
    modes = (channel.features * linear.by_process[:, None]) @ fit.root[fit.model.latent[0]]
    modes += dense(linear.by_parameters).T @ fit.root[linear.columns]
    # A peak that was left out as noise may still be real, and far more significant in the data.
    left_out = [each for each in found_in(whole) if each not in fit.model.components]
    peaks = [each.terms[0].events(channel.edges, whole.values)[0] for each in left_out]
    columns = [modes / linear.by_peaks[:, None], *(each / channel.counts.scale for each in peaks)]
    return BackgroundShape(
        total * channel.counts.scale,
        _bounded(np.column_stack(columns) / total[:, None]),
        f"The background shape has {noise:.2g} times the data's statistical errors, so it was "
        "smoothed. A real feature that this noise hides is lost, and may pass for a signal.",
    )


def _raw(simulated: Spectrum, fit: Fitted) -> BackgroundShape:
    """Each bin with an error of its own, after Barlow and Beeston, CPC 77 (1993) 219."""
    if len(simulated.counts) > _MOST_RAW_BINS:
        raise InputError(
            "The background shape is noisy, and too intricate to be smoothed. Give a smooth one, "
            f"or use at most {_MOST_RAW_BINS} bins, each of which then keeps its own error."
        )
    weight = fit.model.channels[0].counts.scale
    entries = np.maximum(simulated.counts / weight, 0.5)
    return BackgroundShape(
        entries * weight,
        np.diag(entries**-0.5),
        "The background shape is too intricate to be smoothed, so each of its bins keeps its own "
        "statistical error. That widens the signal's error.",
    )


def _bounded(modes: Floats) -> Floats:
    errors = np.linalg.norm(modes, axis=1, keepdims=True)
    return modes / np.maximum(errors / _LARGEST_ERROR, 1.0)
