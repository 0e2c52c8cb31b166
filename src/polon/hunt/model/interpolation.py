"""Between and beyond the variations at θ = ±1, as in HistFactory (CERN-OPEN-2012-016).

These are the defaults of pyhf, its ``code4`` for a rate and ``code4p`` for a shape. Both have two
continuous derivatives, so that a fit meets no kink at θ = 0 or ±1.
"""

from typing import Any

import numpy as np

_POWERS = np.arange(1, 7)
# Between θ = ±1 a rate's factor is 1 + a₁θ + … + a₆θ⁶. This matrix gives the aₖ from what that sum
# must match: the factor less 1, its slope and its curvature, first at θ = +1 and then at θ = −1.
_MATCHING = np.linalg.inv(
    [
        factor * end ** (_POWERS - order)
        for end in (1.0, -1.0)
        for order, factor in enumerate([_POWERS**0, _POWERS, _POWERS * (_POWERS - 1)])
    ]
)


def rate_factor(up: Any, down: Any, theta: Any) -> Any:
    """up^θ above θ = 1 and down^−θ below −1. Between them, the polynomial that joins these."""
    rise, fall = np.log(up), -np.log(down)
    ends = up - 1, up * rise, up * rise**2, down - 1, down * fall, down * fall**2
    coefficients = np.stack(np.broadcast_arrays(*ends), axis=-1) @ _MATCHING.T
    inside = 1 + np.vecdot(coefficients, np.asarray(theta)[..., None] ** _POWERS)
    return np.where(abs(theta) < 1, inside, np.exp(np.where(theta > 0, rise, fall) * theta))


def shape_change(up: Any, down: Any, theta: Any) -> Any:
    """The change of a shape at θ, given its changes ``up`` at θ = 1 and ``down`` at θ = −1.

    It is θ (up − down) / 2 + |θ| (up + down) / 2. Between ±1 a polynomial stands for |θ|.
    """
    square = theta * theta
    size = np.where(square < 1, square * (15 - square * (10 - 3 * square)) / 8, abs(theta))
    return (theta * (up - down) + size * (up + down)) / 2
