"""Simulated spectra that fall by many orders of magnitude, and a signal far out in the tail."""

import zlib
from dataclasses import dataclass

import numpy as np
from bin_integrals import integrals
from scipy.special import ndtr

# Masses are in TeV. No spectrum goes beyond LAST, just short of the collision energy.
ENERGY, LAST = 13.0, 12.5
# A spectrum's number picks its width and its depth, so twelve in a row have every pair.
RESOLUTIONS = (0.03, 0.06, 0.1, 0.15)
DEPTHS = (100, 10, 1)


def _dijet(u):
    high, low = u(7, 12), u(4, 5.6)
    return lambda m: (1 - m / ENERGY) ** high * m**-low


def _running_dijet(u):
    high, low, running = u(5, 9), u(4, 5.5), u(0.1, 0.6)
    return lambda m: (1 - m / ENERGY) ** high * m ** -(low + running * np.log(m))


def _cut_off(u):
    power, length = u(2, 4.5), u(0.5, 1.1)
    return lambda m: m**-power * np.exp(-m / length)


def _weibull(u):
    power, rate = u(0.5, 1.4), u(2.5, 3.5)
    return lambda m: m ** (power - 1) * np.exp(-rate * m**power / power)


def _log_normal(u):
    mode, width = u(0.3, 0.6), u(0.35, 0.48)
    return lambda m: np.exp(-0.5 * (np.log(m / mode) / width) ** 2)


def _power_law(u):
    power = u(9, 12)
    return lambda m: m**-power


FAMILIES = {
    "dijet": _dijet,
    "dijet with a running power": _running_dijet,
    "power law with a cut-off": _cut_off,
    "Weibull": _weibull,
    "log-normal": _log_normal,
    "power law": _power_law,
}


@dataclass(frozen=True)
class Tail:
    """Expected counts, and a signal's shape where ``depth`` background events lie under it."""

    edges: np.ndarray
    background: np.ndarray
    shape: np.ndarray
    mass: float
    width: object
    resolution: float
    depth: float


def mass_at_depth(masses, density, resolution, depth):
    """Where so many events lie under a peak: the density times √(2π) widths."""
    under = density * np.sqrt(2 * np.pi) * resolution * masses
    return np.interp(-np.log(depth), -np.log(under), masses)


def tail(family, number, rising=False, seed=0):
    """A spectrum of 10⁴ to 10⁷ events. A rising one is the mirror image of the falling one."""
    u = np.random.default_rng([zlib.crc32(family.encode()), number, seed]).uniform
    resolution, depth = RESOLUTIONS[number % len(RESOLUTIONS)], DEPTHS[number % len(DEPTHS)]
    density, first, events = FAMILIES[family](u), u(1.0, 1.3), 10 ** u(4, 7)
    grid = np.geomspace(first, LAST, 400)
    scale = events / integrals(density, grid).sum()
    mass, empty = (
        mass_at_depth(grid, scale * density(grid), resolution, each) for each in (depth, u(0.05, 1))
    )
    last = min(max(empty, mass * (1 + 3 * resolution)), LAST)
    bins = round(np.log(last / first) / (min(resolution, 0.04) * u(0.6, 1)))
    edges = np.geomspace(first, last, bins + 1)
    background, shape = (
        scale * integrals(density, edges),
        np.diff(ndtr((edges / mass - 1) / resolution)),
    )
    if not rising:
        return Tail(edges, background, shape, mass, lambda m: resolution * m, resolution, depth)
    total = first + last
    mirrored = total - edges[::-1], background[::-1], shape[::-1], total - mass
    return Tail(*mirrored, lambda m: resolution * (total - m), resolution, depth)
