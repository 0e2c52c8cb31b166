"""Six smooth backgrounds, as events per GeV in 100-160 GeV, and a peak to put on them."""

import numpy as np
from scipy.special import ndtr

EDGES = np.linspace(100, 160, 61)
WINDOW, MASS, WIDTH = (120, 130), 125.0, 1.7
PEAK = np.diff(ndtr((EDGES - MASS) / WIDTH))


def _exponential_of_cubic(m):
    y = (m - 100) / 60
    return 7600 * np.exp(-1.7 * y - 0.25 * y**2 + 0.35 * y**3)


DENSITIES = {
    "exponential": lambda m: 7600 * np.exp(-(m - 100) / 38),
    "exponential of a cubic": _exponential_of_cubic,
    "power law": lambda m: 7600 * (m / 100) ** -3.3,
    "running power law": lambda m: 7600 * (m / 100) ** (-2.6 - 1.6 * np.log(m / 100)),
    "two exponentials": lambda m: 5000 * np.exp(-(m - 100) / 20) + 2600 * np.exp(-(m - 100) / 90),
    "turn-on": lambda m: 9000 * np.exp(-(m - 100) / 38) * ndtr((m - 92) / 8),
}


def expected_events(name, scale=1.0):
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(EDGES)[:, None] / 2
    return scale * (half * DENSITIES[name](EDGES[:-1, None] + half * (1 + nodes))) @ weights


def quartic_error(events):
    """The error of the peak's yield over a free quartic polynomial, from Fisher's matrix."""
    design = np.column_stack([PEAK, np.vander(np.linspace(-1, 1, len(events)), 5)])
    return np.sqrt(np.linalg.inv(design.T @ (design / events[:, None]))[0, 0])
