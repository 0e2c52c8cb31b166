"""The paper's per-bin measures of a signal against the sideband background."""

import numpy as np

from polon._arrays import Floats
from polon.hunt.results import BinnedModel, BinScores, Prediction
from polon.hunt.results.predictive import predictive_counts


def bin_scores(
    x: Floats, events: Floats, spread: Floats, signal: Floats, scale: Floats
) -> BinScores:
    """Z = g / √V and the difference of modes, where V is the count's predictive variance.

    ``spread`` is the error of the background's logarithm, and ``scale`` the weight of an entry.
    """
    rate, signal = events / scale, signal / scale
    # The modes without and with the signal are found in one call, which halves the time.
    both = predictive_counts(rate, spread, np.array([0 * signal, signal]))
    alone, together = both.mode * scale
    # A deficit cannot take more than the background.
    return BinScores(
        x, np.maximum(signal, -rate) / np.sqrt(both.var[0]), alone, together, together - alone
    )


def scores_of(bins: BinnedModel, sidebands: Prediction) -> BinScores:
    x, events = bins.spectrum.centres, sidebands.events
    if bins.gaussian_variances is None:
        return bin_scores(x, events, sidebands.error / events, bins.signal, bins.event_weight)
    z = bins.signal / np.sqrt(bins.gaussian_variances + sidebands.error**2)
    return BinScores(x, z, events, events + bins.signal, bins.signal)
