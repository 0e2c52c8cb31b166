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

    # Moving each point to a fine grid lets one FFT serve unevenly spaced inputs.
    most_cycles = min(extent / (2 * np.median(np.diff(distinct))), _MOST_CYCLES)
    cells = 2 ** int(np.ceil(np.log2(16 * most_cycles)))
    gridded = np.bincount(np.rint(position * cells).astype(int), pull)
    power = abs(np.fft.rfft(gridded, _OVERSAMPLING * cells)) ** 2
    power = power[: int(_OVERSAMPLING * most_cycles) + 2]
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    if significant:
        peaks = peaks[power[peaks] > (np.log(most_cycles) + 6) * (pull @ pull)]
    peaks = peaks[np.argsort(-power[peaks])[:count]]
    before, at, after = power[peaks - 1], power[peaks], power[peaks + 1]
    vertex = peaks + 0.5 * (before - after) / (before - 2 * at + after)
    return (extent * _OVERSAMPLING / vertex).tolist()
