"""Sums of bin contents in which any smooth spectrum cancels, and only its fluctuations remain."""

import numpy as np

from polon._arrays import Floats, Indices

# Cubics cancel. That leaves little of a falling spectrum, and a peak still spoils only a few sums.
_MOMENTS = 4
FINEST = 2 * _MOMENTS  # the most bins that one of the finest contrasts spans
# A larger contrast, in units of its error, is a peak or an edge.
STRUCTURE = 4.0
# Sixth differences leave next to nothing of a curve, even of a peak a few bins wide.
_DIFFERENCE = np.array([1.0, -6, 15, -20, 15, -6, 1])
# The geometric mean of |z| is 0.53 for normal noise. Rounding an expectation gives less than this.
_LEAST_NOISE = 0.4 * 0.53


def fluctuates(values: Floats, variances: Floats) -> bool:
    """Whether neighbouring values scatter about as their variances say. An expectation does not."""
    if values.size < _DIFFERENCE.size:
        return False
    errors = np.sqrt(np.convolve(variances, _DIFFERENCE**2, "valid"))
    sizes = np.abs(np.convolve(values, _DIFFERENCE, "valid"))
    kept = sizes < STRUCTURE * errors
    return is_noise(sizes[kept] / errors[kept])


def is_noise(pulls: Floats) -> bool:
    """Whether values in units of their errors are as large as noise, by their geometric mean."""
    sizes = np.maximum(np.abs(pulls), 1e-3)  # whole numbers can cancel exactly
    return bool(sizes.size and np.exp(np.log(sizes).mean()) > _LEAST_NOISE)


def contrasts(lows: Floats, highs: Floats) -> tuple[Floats, Indices]:
    """Orthonormal rows of weights for these bins, and the number of bins that each row spans.

    The bins are halved again and again. The rows of a block are cubics on each of its halves, and
    sum to zero for any density that is one cubic on the whole block. These are the multiwavelets
    of Alpert, SIAM J. Math. Anal. 24 (1993) 246. The bins may be uneven, and have gaps.
    """
    size = len(lows)
    rows, spans = [np.zeros((0, size))], []

    def cubics(start: int, stop: int) -> Floats:
        """An orthonormal basis of the cubics' bin contents. The block's rows are kept as well."""
        if stop - start <= _MOMENTS:
            return np.eye(stop - start)
        middle = (start + stop) // 2
        left, right = cubics(start, middle), cubics(middle, stop)
        halves = np.zeros((stop - start, left.shape[1] + right.shape[1]))
        halves[: len(left), : left.shape[1]] = left
        halves[len(left) :, left.shape[1] :] = right
        integrals = _integrals(lows[start:stop], highs[start:stop])
        basis = halves @ np.linalg.qr(halves.T @ integrals, mode="complete")[0]
        block = np.zeros((basis.shape[1] - _MOMENTS, size))
        block[:, start:stop] = basis[:, _MOMENTS:].T
        rows.append(block)
        spans.extend([stop - start] * len(block))
        return basis[:, :_MOMENTS]

    cubics(0, size)
    return np.concatenate(rows), np.array(spans, dtype=np.intp)


def _integrals(lows: Floats, highs: Floats) -> Floats:
    """The integrals of 1, x, x² and x³ over each bin, up to factors, with x from −1 to 1."""
    centre, half = (highs[-1] + lows[0]) / 2, (highs[-1] - lows[0]) / 2
    powers = np.arange(1, _MOMENTS + 1)
    return ((highs[:, None] - centre) / half) ** powers - (
        (lows[:, None] - centre) / half
    ) ** powers
