"""What the sums and variances of weighted bins say about their weights."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from polon._arrays import Floats
from polon._errors import InputError

# Effective entries needed to measure a bin's typical weight to about 10%.
_ENTRIES = 100
# This many entries measure a variance to 20%. Pooling more would spread the variance of a small
# peak over its neighbours.
_VARIANCE_ENTRIES = 25
# If bins have this many entries, negative weights rarely make this share of them negative. More
# negative bins than that mean that a background was subtracted.
NEGATIVE_SHARE, _MANY_ENTRIES = 0.05, 20
# With few entries in a bin, a subtraction makes up to half of the filled bins negative. A
# generator's negative weights stay below this share.
_SPARSE_NEGATIVE_SHARE = 1 / 3
# A step of the weights is judged on so many filled bins at each side. Chance reaches this t at one
# place in a thousand, and pooling across a smaller factor changes an error by less than a tenth.
_SIDE, _LEAST_T, _LEAST_JUMP = 5, 5.0, 1.4


def _entries(variances: Floats) -> float:
    """The entries in a typical bin, from the scatter of the variances about their neighbours'."""
    logs = np.log(variances[variances > 0])
    if len(logs) < max(3, len(variances) // 2):
        return 1.0
    # Second differences of unit normals have a median size of 0.6745 √6.
    return (1.652 / max(float(np.median(abs(np.diff(logs, 2)))), 1e-6)) ** 2


def is_subtracted(sums: Floats, variances: Floats) -> bool:
    """Whether the total is compatible with zero, or more bins are negative than weights explain."""
    if not (negative := np.count_nonzero(sums < 0)):
        return False
    if sums.sum() < 3 * np.sqrt(variances.sum()):
        return True
    if _entries(variances) > _MANY_ENTRIES:
        return bool(negative > NEGATIVE_SHARE * np.count_nonzero(variances))
    return bool(negative > _SPARSE_NEGATIVE_SHARE * np.count_nonzero(sums))


def pooled_variances(variances: Floats) -> Floats:
    """Each bin's variance, pooled with its neighbours' until there are enough entries.

    A variance from few entries follows their fluctuation, and would bias the fit.
    """
    if not len(filled := variances[variances > 0]):
        raise InputError("Every variance of this histogram is zero; give the bins' errors.")
    enough = _VARIANCE_ENTRIES * np.median(filled) / _entries(variances)
    smooth, size = variances.astype(float), 1
    pending = smooth < enough
    while pending.any() and (size := size + 2 * (size // 6 + 1)) <= len(variances) // 4 + 1:
        smooth[pending] = uniform_filter1d(variances, size, output=float, mode="reflect")[pending]
        pending &= smooth * size < enough
    return np.maximum(smooth, min(filled.min(), np.median(smooth) or np.inf))


def typical_weights(sums: Floats, variances: Floats) -> Floats:
    """Σw² / Σw of each bin, pooled with its neighbours, but never across a step of the weights."""
    if not variances.any():
        return np.ones(len(sums))
    if sums.sum() <= 0:
        raise InputError(
            "The weights of this histogram sum to zero or less, so it has no positive rate to "
            "fit. Use the Gaussian likelihood, or give the spectrum before any subtraction."
        )
    steps = _steps(sums, variances)
    parts = list(zip(np.split(sums, steps), np.split(variances, steps), strict=True))
    if any(own.sum() <= 0 for own, _ in parts):
        return _pooled_weights(sums, variances)
    return np.concatenate([_pooled_weights(*each) for each in parts])


def _steps(sums: Floats, variances: Floats) -> list[int]:
    """The bins at which the weights jump, as they do between two triggers.

    Student's t compares log(Σw² / Σw) in the filled bins on the two sides of each place. Empty bins
    at a step go to the heavier side, where they are the least surprise.
    """
    filled = np.flatnonzero((sums > 0) & (variances > 0))
    if len(filled) < 2 * _SIDE:
        return []
    logs = sliding_window_view(np.log(variances[filled] / sums[filled]), _SIDE)
    means, spreads = logs.mean(axis=1), logs.var(axis=1, ddof=1)
    jumps = means[_SIDE:] - means[:-_SIDE]
    # The small term stands for rounding, where all weights are equal.
    t = abs(jumps) / np.sqrt((spreads[_SIDE:] + spreads[:-_SIDE]) / _SIDE + 1e-6)
    is_step = (
        (t > _LEAST_T) & (abs(jumps) > np.log(_LEAST_JUMP)) & (t == maximum_filter1d(t, _SIDE))
    )
    return [
        int(filled[place + _SIDE - 1] + 1 if jumps[place] > 0 else filled[place + _SIDE])
        for place in np.flatnonzero(is_step)
    ]


def _pooled_weights(sums: Floats, variances: Floats) -> Floats:
    """Each bin's pool grows until it has enough entries."""
    scale = np.full(len(sums), variances.sum() / sums.sum())
    pending = np.ones(len(sums), dtype=bool)
    pooled, reach = np.array([sums, variances]), 1
    # Each pass triples the pool. Running sums would lose the tail of a steep spectrum.
    padded = np.pad(pooled, ((0, 0), (len(sums), len(sums))))
    while pending.any() and reach <= len(sums):
        total, variance = padded[:, len(sums) : 2 * len(sums)]
        enough = pending & (total > 0) & (total**2 >= _ENTRIES * (1 - 1e-9) * variance)
        scale[enough] = variance[enough] / total[enough]
        pending &= ~enough
        wider = padded.copy()
        wider[:, reach:] += padded[:, :-reach]
        wider[:, :-reach] += padded[:, reach:]
        padded, reach = wider, 3 * reach
    return scale
