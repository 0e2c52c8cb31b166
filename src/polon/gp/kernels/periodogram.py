"""The periods at which observed log-rates oscillate, as starts for the evidence's maximisation."""

import numpy as np

from polon._arrays import Floats

_OVERSAMPLING = 16
_MOST_CYCLES = 20_000


def strongest_periods(
    x: Floats, log_rate: Floats, weight: Floats, count: int, *, significant: bool = False
) -> list[float]:
    """The highest peaks of the weighted periodogram along one input, after removing a cubic.

    With ``significant``, only peaks that noise would hardly ever reach.
    """
    distinct = np.unique(x)
    if len(distinct) < 6:
        return []
    extent = distinct[-1] - distinct[0]
    position = (x - distinct[0]) / extent
    trend = np.vander(2 * position - 1, 4)
    weighted = trend.T * weight
    fitted = trend @ np.linalg.lstsq(weighted @ trend, weighted @ log_rate)[0]
    pull = weight * (log_rate - fitted)

    power, noise = _periodogram(
        position, np.median(np.diff(distinct)) / extent, pull, _OVERSAMPLING
    )
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    if significant:
        peaks = peaks[power[peaks] > noise]
    peaks = peaks[np.argsort(-power[peaks])[:count]]
    before, at, after = power[peaks - 1], power[peaks], power[peaks + 1]
    vertex = peaks + 0.5 * (before - after) / (before - 2 * at + after)
    return (extent * _OVERSAMPLING / vertex).tolist()


def oscillates(x: Floats, residual: Floats) -> bool:
    """Whether residuals at sorted, distinct inputs have a period that noise would hardly give."""
    position = (x - x[0]) / (x[-1] - x[0])
    power, noise = _periodogram(position, np.median(np.diff(position)), residual, 2)
    return bool(power.max() > noise)


def _periodogram(
    position: Floats, spacing: float, pull: Floats, oversampling: int
) -> tuple[Floats, float]:
    """The power at every 1 / ``oversampling`` cycles, and the level that noise stays below."""
    most_cycles = min(1 / (2 * spacing), _MOST_CYCLES)
    # Moving each point to a fine grid lets one FFT serve unevenly spaced inputs.
    cells = 2 ** int(np.ceil(np.log2(max(oversampling, 8) * most_cycles)))
    gridded = np.bincount(np.rint(position * cells).astype(int), pull)
    power = abs(np.fft.rfft(gridded, oversampling * cells)[: int(oversampling * most_cycles) + 2])
    return np.square(power, dtype=float), float((np.log(most_cycles) + 6) * (pull @ pull))
