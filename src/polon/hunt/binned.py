"""The bin-by-bin part of a result: curves, bands and the paper's per-bin measures."""

import numpy as np

from polon._arrays import Flags, Floats
from polon.gp.likelihood import bounded_exp
from polon.hunt.background import Background
from polon.hunt.counts import Counts
from polon.hunt.results import BinnedModel, BinScores, Prediction
from polon.hunt.results.predictive import predictive_counts
from polon.hunt.shapes import GaussianAtCentres

_PAPER_POINTS = 100


def _in_counts(counts: Counts, prediction: Prediction) -> tuple[Floats, Floats]:
    return prediction.events / counts.scale, prediction.error / prediction.events


def binned_model(
    background: Background,
    prediction: Prediction,
    *,
    masked: Flags,
    signal: Floats | None = None,
    other_peaks: Floats | None = None,
    blinded: Flags | None = None,
) -> BinnedModel:
    counts = background.counts
    signal = np.zeros(len(masked)) if signal is None else signal
    other_peaks = np.zeros(len(masked)) if other_peaks is None else other_peaks
    return BinnedModel(
        spectrum=counts.spectrum,
        sidebands=background.sidebands,
        masked=masked,
        blinded=np.zeros_like(masked) if blinded is None else blinded,
        background=prediction,
        signal=signal,
        other_peaks=other_peaks,
        event_weight=counts.scale,
    )


def _scores(x: Floats, rate: Floats, spread: Floats, signal: Floats, scale: Floats) -> BinScores:
    # One search for both modes takes half the time of two.
    both = predictive_counts(rate, spread, np.array([0 * signal, signal]))
    alone, together = both.mode * scale
    # A deficit cannot take more than the background.
    z = np.maximum(signal, -rate) / np.sqrt(both.var[0])
    return BinScores(x, z, alone, together, together - alone)


def bin_scores(background: Background, sidebands: Prediction, signal: Floats) -> BinScores:
    """Z = g / √V_b and the difference of modes in each bin."""
    counts = background.counts
    rate, spread = _in_counts(counts, sidebands)
    return _scores(counts.spectrum.centres, rate, spread, signal / counts.scale, counts.scale)


def paper_scores(background: Background, n_signal: float, mass: float, width: float) -> BinScores:
    """The same at the paper's 100 points, between the first and the last bin centre."""
    assert background.process is not None
    spectrum = background.counts.spectrum
    x = np.linspace(spectrum.centres[0], spectrum.centres[-1], _PAPER_POINTS)
    scale = np.interp(x, spectrum.centres, background.counts.scale)
    mean, variance = background.process.predict(x[:, None])
    step = x[1] - x[0]
    edges = np.append(x - step / 2, x[-1] + step / 2)
    signal = (
        n_signal * GaussianAtCentres().fractions(edges, mass, width) * spectrum.widths[0] / step
    )
    return _scores(x, bounded_exp(mean) / scale, np.sqrt(variance), signal / scale, scale)
