"""Simulated backgrounds with the structure that real spectra have, and no peak.

Each kind draws its parameters, its range and its binning. The search was designed with all of these
in view; unseen_kinds.py has those that were kept from it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from bin_integrals import integrals, smeared
from scipy.special import expit, ndtr

KINDS = {}


@dataclass(frozen=True)
class Background:
    """A density, the bins, the signal's width, and a mass near the structure to inject it at."""

    density: Callable
    edges: np.ndarray
    width: float
    mass: float

    def expected(self, events):
        counts = integrals(self.density, self.edges)
        return events * counts / counts.sum()

    def peak(self, mass):
        return np.diff(ndtr((self.edges - mass) / self.width))

    def expert_error(self, counts, mass):
        """That of someone who knows the shape, up to the exponential of a cubic."""
        filled = counts > 1e-3 * np.median(counts[counts > 0])
        x = np.interp(self.edges[:-1], self.edges[[0, -1]], [-1, 1])[filled]
        design = np.column_stack([self.peak(mass)[filled] / counts[filled], np.vander(x, 4)])
        return np.sqrt(np.linalg.inv(design.T @ (design * counts[filled, None]))[0, 0])


def kind(group, name):
    """Register a function of ``u``, which draws uniformly between two numbers."""

    def register(function):
        def draw(generator):
            density, (low, high), width, mass, *logarithmic = function(generator.uniform)
            bins = round((high - low) / width * generator.uniform(1.5, 2.6))
            edges = (np.geomspace if logarithmic else np.linspace)(low, high, bins + 1)
            return Background(density, edges, width, mass)

        group[name] = draw

    return register


def above(x):
    return np.maximum(x, 0.0)


def breakup(parent, first, second):
    """The momentum of two daughters, in their parent's frame."""
    sums = above(parent**2 - (first + second) ** 2) * above(parent**2 - (first - second) ** 2)
    return np.sqrt(sums) / (2 * parent)


def argus(end, slope):
    return lambda m: m * np.sqrt(rest := above(1 - (m / end) ** 2)) * np.exp(slope * rest)


@kind(KINDS, "exponential")
def _(u):
    length = u(20, 70)
    return lambda m: np.exp(-m / length), (u(95, 105), u(150, 175)), u(1.3, 2), u(115, 140)


@kind(KINDS, "two exponentials")
def _(u):
    steep, flat, share = u(12, 25), u(60, 120), u(0.3, 0.8)

    def density(m):
        return np.exp((100 - m) / steep) + share * np.exp((100 - m) / flat)

    return density, (100, u(150, 175)), u(1.3, 2), u(115, 140)


@kind(KINDS, "turn-on")
def _(u):
    at, width, length = u(88, 96), u(5, 10), u(30, 50)
    span = u(65, 85), u(155, 180)
    return lambda m: ndtr((m - at) / width) * np.exp(-m / length), span, 1.7, u(104, 116)


@kind(KINDS, "pair threshold")
def _(u):
    at, length = u(6.15, 6.25), u(0.6, 1.3)
    span = u(5.9, 6.3), u(8.5, 9.5)
    return lambda m: np.sqrt(above(m - at)) * np.exp(-m / length), span, 0.04, u(6.5, 6.7)


@kind(KINDS, "ARGUS")
def _(u):
    return argus(u(5.288, 5.291), u(-40, -5)), (u(5.19, 5.22), u(5.287, 5.3)), 0.0026, 5.278


@kind(KINDS, "phase space")
def _(u):
    light, parent = u(0.12, 0.16), u(5.24, 5.32)

    def density(m):
        return breakup(m, 0.494, light) * breakup(parent, m, 3.097)

    return density, (u(0.55, 0.68), u(2.1, 2.35)), 0.025, u(0.82, 0.95)


@kind(KINDS, "Z tail")
def _(u):
    length, span = u(50, 120), (u(97, 106), u(150, 170))
    return lambda m: np.exp(-m / length) / ((m - 91.2) ** 2 + 1.56), span, 2.0, u(118, 132)


@kind(KINDS, "shoulder")
def _(u):
    at, width, height, length = u(5110, 5160), u(18, 35), u(0.5, 3), u(400, 900)

    def density(m):
        return np.exp((5000 - m) / length) + height * ndtr((at - m) / width)

    return density, (u(4950, 5020), u(5600, 5800)), 17.0, u(5260, 5300)


@kind(KINDS, "hump")
def _(u):
    at, width, height = u(24, 31), u(0.18, 0.28), u(0.2, 0.7)

    def density(m):
        return (m / 12) ** -2.2 + height * np.exp(-0.5 * (np.log(m / at) / width) ** 2)

    return density, (u(11, 14), u(60, 75)), 0.5, u(24, 33)


@kind(KINDS, "dijet")
def _(u):
    high, low = u(7, 11), u(4.5, 5.6)
    span = u(1000, 1200), u(4500, 6000)
    return lambda m: (1 - m / 13000) ** high * m**-low, span, 80.0, u(1700, 2300), "log"


@kind(KINDS, "smeared end point with strays")
def _(u):
    sharp = smeared(argus(u(5.287, 5.29), u(-30, -10)), u(3e-4, 1.5e-3), (5.19, 5.3))
    floor = u(1e-3, 2e-2)
    return lambda m: sharp(m) + floor, (u(5.19, 5.22), 5.3), 0.0026, u(5.272, 5.278)


@kind(KINDS, "cut inside the range")
def _(u):
    at, power = u(103, 112), u(2, 5)
    return lambda m: (m > at) * m**-power, (100, u(155, 180)), 1.5, at + u(8, 15)


@kind(KINDS, "logistic trigger")
def _(u):
    at, width, power = u(380, 440), u(15, 35), u(3, 4.5)
    span = u(280, 350), u(1000, 1200)
    return lambda m: expit((m - at) / width) * m**-power, span, 14.0, u(520, 600)


@kind(KINDS, "second threshold")
def _(u):
    at, height, length = u(3.95, 4.1), u(0.4, 1.5), u(0.5, 1.2)

    def density(m):
        return np.exp((3.6 - m) / length) + height * np.sqrt(above(m - at)) * np.exp(at - m)

    return density, (u(3.5, 3.7), u(4.7, 5)), 0.018, at + u(0.12, 0.3)


@kind(KINDS, "D* mass difference")
def _(u):
    rise, power, span = u(1.5, 6), u(0.5, 3), (u(138, 140), u(155, 165))

    def density(m):
        return -np.expm1(-above(m - 139.57) / rise) * (m / 139.57) ** power

    return density, span, 0.4, u(144.5, 146.5)


@kind(KINDS, "beta spectrum")
def _(u):
    end, span = u(1100, 1200), (u(50, 200), u(1150, 1300))

    def density(e):
        return np.sqrt(e * (e + 1022)) * (e + 511) * above(end - e) ** 2

    return density, span, 20.0, u(750, 950)


@kind(KINDS, "dilepton edge")
def _(u):
    at, floor = u(70, 90), u(0.2, 1)
    triangle = smeared(lambda m: m / at * (m < at), u(1.5, 3), (15, 160))
    level = triangle(np.array(at - 15.0))

    def density(m):
        return triangle(m) / level + floor * np.exp(-m / 150)

    return density, (u(15, 30), u(130, 160)), 2.0, at + u(16, 30)


@kind(KINDS, "Compton edge")
def _(u):
    at, floor = u(470, 490), u(0.05, 0.3)

    def sharp(e):
        return (2 + (e / at) ** 2 - e / at + (e / at) ** 6) * (e < at)

    plateau = smeared(sharp, u(6, 12), (230, 720))
    level = plateau(np.array(300.0))

    def density(e):
        return plateau(e) / level + floor * np.exp((at - e) / 300)

    return density, (u(230, 300), u(640, 720)), 7.0, u(380, 430)


@kind(KINDS, "log-normal")
def _(u):
    at, width, span = u(180, 230), u(0.25, 0.45), (u(70, 110), u(480, 600))
    return lambda m: np.exp(-0.5 * (np.log(m / at) / width) ** 2) / m, span, 7.0, u(150, 260)


@kind(KINDS, "resonances on both sides")
def _(u):
    floor, span = u(0.5, 5), (u(3.2, 3.25), u(3.55, 3.61))

    def density(m):
        return 1 / ((m - 3.097) ** 2 + 1e-3) + 0.2 / ((m - 3.686) ** 2 + 1e-3) + floor

    return density, span, 0.008, u(3.35, 3.5)


@kind(KINDS, "prescale step")
def _(u):
    at, ratio, power = u(45, 60), u(1.3, 3), u(1.5, 3)
    span = u(20, 30), u(90, 110)
    return lambda m: m**-power * np.where(m > at, ratio, 1.0), span, 1.2, at + u(7, 15)


def beside(u, at, width):
    """A mass three to eight signal widths from a place, on either side."""
    return at + np.sign(u(-1, 1)) * u(3, 8) * width


def raised(u, rise, fall):
    """A falling spectrum with a flat addition that is 15 to 24 signal widths long."""
    start, length, height = u(122, 135), u(35, 80), u(0.1, 0.5)
    end = start + u(23, 36)

    def density(m):
        top = ndtr((m - start) / rise) * ndtr((end - m) / fall)
        return np.exp((100 - m) / length) + height * top

    return density, (u(95, 105), u(195, 210)), 1.5, beside(u, start if u(0, 1) < 0.5 else end, 1.5)


@kind(KINDS, "plateau")
def _(u):
    return raised(u, u(1.5, 3), u(1.5, 3))


@kind(KINDS, "shelf")
def _(u):
    sharp, soft = u(0.3, 1.5), u(5, 9)
    return raised(u, sharp, soft) if u(0, 1) < 0.5 else raised(u, soft, sharp)


@kind(KINDS, "shelf with two sharp sides")
def _(u):
    return raised(u, u(0.05, 0.7), u(0.05, 0.7))


def kinked(u, before, after):
    """Two exponentials that meet, with these slopes of their logarithms."""
    at = u(130, 165)

    def density(m):
        return np.exp((m - at) * np.where(m < at, before, after))

    return density, (u(95, 105), u(190, 205)), 1.5, beside(u, at, 1.5)


@kind(KINDS, "kink to a steeper fall")
def _(u):
    return kinked(u, -1 / u(50, 150), -1 / u(12, 28))


@kind(KINDS, "kink to a flatter fall")
def _(u):
    return kinked(u, -1 / u(16, 30), -1 / u(60, 200))


@kind(KINDS, "cusp")
def _(u):
    return kinked(u, 1 / u(20, 60), -1 / u(20, 60))


@kind(KINDS, "Jacobian edge")
def _(u):
    at, rise, width, floor = u(77, 84), u(11, 20), u(1.2, 3), u(0.03, 0.15)

    def density(m):
        return np.exp((m - at) / rise) * ndtr((at - m) / width) + floor * np.exp((at - m) / 35)

    return density, (u(45, 55), u(105, 120)), 0.8, at + u(5, 12) * np.sign(u(-1, 1))


@kind(KINDS, "ripples")
def _(u):
    wavelength, size, phase, length = 1.5 * u(20, 40), u(0.01, 0.1), u(0, 2 * np.pi), u(35, 90)

    def density(m):
        return np.exp(-m / length) * (1 + size * np.sin(2 * np.pi * m / wavelength + phase))

    return density, (100, u(190, 220)), 1.5, u(120, 170)


@kind(KINDS, "Moyal hump")
def _(u):
    at, scale, floor = u(120, 135), u(5.5, 9), 10 ** u(-3, -1.3)

    def density(m):
        return np.exp(-0.5 * ((m - at) / scale + np.exp((at - m) / scale))) + floor

    return density, (u(95, 105), u(190, 210)), 1.5, at + u(-5, 25)


@kind(KINDS, "absorption edge")
def _(u):
    # X-rays behind a filter, whose absorption jumps at its K edge and then falls as E⁻³.
    at, depth, jump = u(24, 30), u(0.05, 0.2), u(4, 7)

    def sharp(e):
        return (60 / e - 1) * np.exp(-depth * (at / e) ** 3 * np.where(e > at, jump, 1.0))

    span = u(15, 18), u(38, 44)
    return smeared(sharp, u(0.15, 0.35), span), span, 0.35, beside(u, at, 0.35)
