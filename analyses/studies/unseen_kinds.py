"""Simulated backgrounds without a peak that were kept out of view while the search was designed.

Only ``search_study.py --unseen`` runs them. Once one has led to a change in the search, it belongs
in background_kinds.py.
"""

import numpy as np
from background_kinds import above, beside, kind
from bin_integrals import smeared
from scipy.special import expit, ndtr

UNSEEN = {}


@kind(UNSEEN, "Michel edge")
def _(u):
    end, floor, span = 52.8, u(0.01, 0.1), (u(22, 30), u(62, 70))
    decays = smeared(lambda e: (e / end) ** 2 * (3 - 2 * e / end) * (e < end), u(0.4, 1.4), span)
    return lambda e: decays(e) + floor * np.exp((end - e) / 25), span, 0.6, end - u(3, 7)


@kind(UNSEEN, "trough")
def _(u):
    # A stretch of lower efficiency.
    start, loss, side, power = u(270, 310), u(0.15, 0.5), u(1, 4), u(1.5, 3.5)
    end = start + u(60, 100)

    def density(m):
        return m**-power * (1 - loss * expit((m - start) / side) * expit((end - m) / side))

    mass = beside(u, start if u(0, 1) < 0.5 else end, 4.0)
    return density, (u(190, 210), u(470, 510)), 4.0, mass


@kind(UNSEEN, "staircase of triggers")
def _(u):
    first, gains, power, side = u(58, 68), (u(0.4, 1.5), u(0.4, 1.5)), u(2, 3.5), u(0.5, 2)
    second = first + u(20, 32)

    def density(m):
        low, high = ndtr((m - first) / side), ndtr((m - second) / (1.4 * side))
        return m**-power * (1 + gains[0] * low) * (1 + gains[1] * high)

    return density, (u(38, 44), u(120, 135)), 1.2, beside(u, second, 1.2)


@kind(UNSEEN, "cascade trapezoid")
def _(u):
    # A linear rise, a flat top and a logarithmic fall to an end point.
    knee, floor = u(170, 220), u(0.1, 0.6)
    bend = knee + u(60, 110)
    end = bend + u(50, 100)

    def density(m):
        fall = above(np.log(end / m)) / np.log(end / bend)
        return np.minimum(np.minimum(m / knee, 1), fall) + floor * np.exp(-m / 400)

    return density, (u(70, 100), u(470, 520)), 6.0, beside(u, bend, 6.0)


@kind(UNSEEN, "threshold cusp")
def _(u):
    # Below the opening of a second channel, rescattering changes the rate by a square root.
    at, size, length = u(0.076, 0.08), u(0.1, 0.35), u(0.04, 0.12)

    def density(s):
        return np.exp(s / length) * (1 + size * np.sqrt(above(at - s) / 0.01))

    return density, (u(0.064, 0.068), u(0.092, 0.098)), 4e-4, beside(u, at, 4e-4)
