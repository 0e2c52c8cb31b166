"""The paper's convention, as one configuration of the model.

One RBF with a zero mean describes the log count per bin, with ε = 10⁻⁵ on its diagonal. The signal
is a Gaussian evaluated at the bins' centres. Nothing is searched for, and stage one is made once.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polon._arrays import Floats
from polon._errors import InputError
from polon.gp.likelihood import bounded_exp
from polon.hunt.assemble.bin_scores import bin_scores
from polon.hunt.assemble.summary import highest_bin
from polon.hunt.background.chosen import Chosen
from polon.hunt.diagnostics.collected import Diagnostics
from polon.hunt.infer.fitted import Fitted
from polon.hunt.infer.significance import p_value, signed_z
from polon.hunt.inputs.data import Data
from polon.hunt.inputs.method import Method
from polon.hunt.results import FitResult
from polon.hunt.shapes import Gaussian, GaussianAtCentres, as_shape
from polon.hunt.steps.hypothesis import Hypothesis
from polon.hunt.steps.measure import TwoStages

# The paper's ε, and the number of points at which it gives the per-bin measures.
_JITTER, _POINTS = 1e-5, 100
# With a jitter each bin has a latent weight of its own, so a fit costs the cube of their number.
_MOST_BINS = 3000
# A Gaussian that is sampled at the bins' centres may miscount its events by this share at most.
_SAMPLING_ERROR = 0.02


def method(usual: Method) -> Method:
    kernel = "rbf" if usual.is_automatic else usual.kernel
    return replace(usual, kernel=kernel, jitter=_JITTER, other_peaks="none")


def shape(data: Data, given: Any) -> GaussianAtCentres:
    """The paper's signal, if the binning and the user's shape allow it."""
    for widths in (each.widths for each in data.spectra.values()):
        if np.ptp(widths) > 1e-3 * widths.mean() or len(widths) > _MOST_BINS:
            raise InputError(
                f"The paper convention needs at most {_MOST_BINS:,} bins of equal width. Use the "
                "default convention for this spectrum."
            )
    shapes = given.values() if isinstance(given, Mapping) else [given]
    if any(as_shape(each).name != Gaussian.name for each in shapes):
        raise InputError("The paper convention has a Gaussian signal; use the default convention.")
    return GaussianAtCentres()


def result(usual: FitResult, stages: TwoStages) -> FitResult:
    """With Z from the whole evidence, per-bin measures at 100 points, and a check of sampling."""
    if usual.local_p_error is None:
        (signal,) = (each for each in stages.fit.model.components if each.role == "signal")
        null = Hypothesis.fitted(stages.fit, signal).null
        empty = Fitted(stages.fit.model, null.x[0], float(null.value[0]))
        q = 2 * (stages.fit.log_evidence - empty.log_evidence)
        local_z = signed_z(q, usual.n_signal.value, len(signal.yields))
        usual = replace(usual, local_z=local_z, local_p=p_value(local_z))
    found = Diagnostics(list(usual.diagnostics))
    mass, categories = usual.mass.value, dict(usual.categories)
    for number, (name, category) in enumerate(usual.categories.items()):
        prior = stages.sidebands.priors[number]
        spectrum, width = category.bins.spectrum, category.width.value
        sampled, integral = (
            each.fractions(spectrum.edges, mass, width).sum()
            for each in (GaussianAtCentres(), Gaussian())
        )
        if abs(sampled - integral) > _SAMPLING_ERROR:
            found.about(name).fail(
                "too_narrow_for_paper",
                "The peak is too narrow for the paper convention, which samples it at bin "
                "centres and so miscounts it. Use the default convention.",
            )
        if isinstance(prior, Chosen):
            x, step = np.linspace(spectrum.centres[0], spectrum.centres[-1], _POINTS, retstep=True)
            scale = np.interp(x, spectrum.centres, category.bins.event_weight)
            mean, variance = _predicted(prior, stages.sidebands.fit, number, x)
            fractions = GaussianAtCentres().fractions(
                np.append(x - step / 2, x[-1] + step / 2), mass, width
            )
            signal = category.n_signal.value * fractions * spectrum.widths[0] / step
            background = bounded_exp(mean) * category.bins.event_weight.mean()
            scores = bin_scores(x, background, np.sqrt(variance), signal, scale)
            categories[name] = replace(category, bin_scores=scores)
    return replace(
        usual, convention="paper", categories=categories, **highest_bin(categories), **found.fields
    )


def _predicted(prior: Chosen, fit: Fitted, number: int, x: Floats) -> tuple[Floats, Floats]:
    """The posterior mean and variance of a channel's process at any masses."""
    channel, latent = fit.model.channels[number], fit.model.latent[number]
    factor = prior.factor(channel)
    covariance = prior.kernel(x[:, None], channel.centres[factor.pivots, None])
    features = covariance @ factor.inverse_pivot_rows().T
    unexplained = prior.kernel.diagonal(x[:, None]) + prior.jitter - np.vecdot(features, features)
    variations = features @ fit.root[latent]
    variance = np.maximum(unexplained, 0.0) + np.vecdot(variations, variations)
    return features @ fit.x[latent], variance
