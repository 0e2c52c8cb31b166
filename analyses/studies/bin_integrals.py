"""Integrals of densities with steps and roots, exact enough for a billion simulated events."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

# The error allowed in one panel, as a share of the whole integral: 10⁻⁴ events in 10⁹.
TOLERANCE = 1e-13
# Simpson's rule on a panel and on its two halves. Both see the panel's ends, so no step can hide.
COARSE, FINE = np.array([1, 0, 4, 0, 1]) / 6, np.array([1, 4, 2, 4, 1]) / 12


def integrals(density, edges, panels=8):
    """The integral over each bin. A panel is halved until that no longer changes its integral."""
    owner = np.repeat(np.arange(len(edges) - 1), panels)
    size = np.diff(edges)[owner] / panels
    low = edges[owner] + size * (np.arange(len(owner)) % panels)
    sums, allowed = np.zeros(len(edges) - 1), None
    while len(owner):
        values = density(low[:, None] + size[:, None] * np.linspace(0, 1, 5)) * size[:, None]
        fine = values @ FINE
        allowed = TOLERANCE * fine.sum() if allowed is None else allowed
        rough = abs(fine - values @ COARSE) > allowed
        sums += np.bincount(owner[~rough], fine[~rough], len(sums))
        low = np.append(low[rough], low[rough] + size[rough] / 2)
        owner, size = np.tile(owner[rough], 2), np.tile(size[rough] / 2, 2)
    return sums


def smeared(density, width, span):
    """The density convolved with a Gaussian, for masses within the span."""
    cells_per_width, reach = 25, 9
    cell = width / cells_per_width
    edges = np.arange(span[0] - reach * width, span[1] + reach * width, cell)
    means = integrals(density, edges, panels=1) / cell
    smooth = gaussian_filter1d(means, cells_per_width, truncate=reach - 1)
    spline = CubicSpline(edges[:-1] + cell / 2, smooth)
    return lambda m: np.maximum(spline(m), 0.0)
