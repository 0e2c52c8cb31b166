"""Simulated spectra for the survey's study and benchmark. Each number gives the same one again.

They have 30 to 100 bins, even or logarithmic, and 10² to 10⁶ events. They fall by one of four laws,
and half of them start with a turn-on. To look into one:

    result = polon.scan(spectrum(1234), resolution=RESOLUTION)
"""

import hist
import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr

RESOLUTION = 0.04
POINTS_PER_BIN = 8


def falling(random, x):
    """A density in x, the mass over that of the lower end."""
    along = (x - 1) / (x[-1] - 1)
    match random.integers(4):
        case 0:
            return np.exp(-random.uniform(2, 9) * along)
        case 1:
            return x ** -random.uniform(2, 6)
        case 2:
            limit = x[-1] * random.uniform(1.3, 3)
            return (1 - x / limit) ** random.uniform(3, 9) * x ** -random.uniform(1, 4)
    steep, shallow = random.uniform(6, 14), random.uniform(1, 4)
    return np.exp(-steep * along) + random.uniform(0.02, 0.3) * np.exp(-shallow * along)


def turn_on(random, x):
    """It is half on at up to 1.5 times the lower end, and is 2 to 7 signal widths wide."""
    half = random.uniform(1.0, 1.5)
    t = (x - half) / (half * RESOLUTION * random.uniform(2, 7))
    return ndtr(t) if random.random() < 0.5 else expit(1.7 * t)


def background(number):
    """The expected counts, the edges, and whether there is a turn-on."""
    random = np.random.default_rng([number, 0])
    bins, low = int(random.integers(30, 101)), random.uniform(100, 1000)
    spacing = np.geomspace if random.random() < 0.5 else np.linspace
    fine = spacing(low, low * random.uniform(3, 10), POINTS_PER_BIN * bins + 1)
    x = (fine[1:] + fine[:-1]) / 2 / low
    density, has_turn_on = falling(random, x), random.random() < 0.5
    if has_turn_on:
        density = density * turn_on(random, x)
    counts = (density * np.diff(fine)).reshape(bins, -1).sum(axis=1)
    return counts / counts.sum() * 10 ** random.uniform(2, 6), fine[::POINTS_PER_BIN], has_turn_on


def spectrum(number, z=0.0):
    """Counts and edges, with a signal that would have this Z if the background were known."""
    expected, edges, _ = background(number)
    random = np.random.default_rng([number, 1])
    if z:
        mass = np.exp(random.uniform(np.log(1.12 * edges[0]), np.log(0.88 * edges[-1])))
        shape = np.diff(ndtr((edges - mass) / (RESOLUTION * mass)))

        def excess(events):
            signal = events * shape
            return 2 * ((expected + signal) * np.log1p(signal / expected) - signal).sum() - z**2

        expected = expected + brentq(excess, 0, 1e6) * shape
    return random.poisson(expected), edges


def scored(number, cuts):
    """A histogram of mass against a score. Each cut keeps 60% to 95% of the one before it.

    The score also hardens or softens the spectrum, as real ones do.
    """
    random = np.random.default_rng([number, 2])
    edges = np.linspace(200, 1000, 51)
    along = np.linspace(0, 1, 50)
    kept = random.uniform(0.6, 0.95) ** np.arange(cuts)
    slopes = random.uniform(3, 6) + random.uniform(-1, 1) * np.linspace(0, 1, cuts)
    shapes = np.exp(-np.outer(along, slopes))
    slices = shapes / shapes.sum(axis=0) * -np.diff(kept, append=0) / kept[-1]
    histogram = hist.Hist.new.Var(edges, name="m").Reg(cuts, 0, 1, name="score").Double()
    # The tightest sample has 10² to 10⁴ events.
    histogram[...] = random.poisson(slices * 10 ** random.uniform(2, 4))
    return histogram
