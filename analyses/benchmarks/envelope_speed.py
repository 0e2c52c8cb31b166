"""The time of polon's default fit against that of an envelope in a plain iminuit script.

    python analyses/benchmarks/envelope_speed.py [--repeats N]

Both fit a Gaussian of fixed mass and width to the embedded diphotons, and give the yield, its
interval and Z. The script has CMS's four families, with F-tests on the sidebands. It profiles each
function of the envelope at 21 yields, as the envelope's interval needs. Its shortcut fits each only
with and without the signal, and takes MINOS's interval of the best, which can be too narrow. Both
evaluate densities at the centres of the bins, and start each fit from an earlier one.
"""

import argparse
import time

import numpy as np
from iminuit import Minuit
from scipy.interpolate import CubicSpline
from scipy.special import chdtrc, comb, ndtr, xlogy

import polon

HISTOGRAM = polon.datasets.atlas_diphoton()
SIGNAL = {"window": (120, 130), "mass": 125.0, "width": 1.7}
COUNTS, EDGES = HISTOGRAM.to_numpy()
MASSES = (EDGES[1:] + EDGES[:-1]) / 2
SIDEBANDS, ALL = (MASSES < 120) | (MASSES > 130), np.ones(len(MASSES), dtype=bool)
PEAK, LEVEL = np.diff(ndtr((EDGES - 125.0) / 1.7)), COUNTS.mean()


def series(basis):
    """A function, its start and its limits."""
    size, basis = len(basis), LEVEL * basis / basis.mean(axis=1, keepdims=True)
    return (lambda p: p @ basis), np.full(size, 1 / size), [(0, None)] * size


def bernstein(order):
    t, k = (MASSES - 100) / 60, np.arange(order + 1)[:, None]
    return series(comb(order, k) * t**k * (1 - t) ** (order - k))


def laurent(order):
    return series((MASSES / 130) ** np.array([-4.0, -5, -3, -6, -2, -7, -1])[: order + 1, None])


def exponentials(u):
    def family(terms):
        start = np.r_[np.full(terms, 1 / terms), -0.8 * np.arange(1, terms + 1)]
        limits = [(0, None)] * terms + [(-40, 0)] * terms
        return (lambda p: LEVEL * p[:terms] @ np.exp(p[terms:, None] * u)), start, limits

    return family


FAMILIES = {
    bernstein: range(1, 7),
    laurent: range(1, 7),
    exponentials((MASSES - 130) / 30): range(1, 4),
    exponentials(np.log(MASSES / 126.5) / 0.235): range(1, 4),
}


def minimum(function, start, limits, bins, *, with_signal):
    """Minuit at the least deviance. The last parameter is the yield."""
    counts, peak = COUNTS[bins], PEAK[bins]

    def deviance(p):
        rate = np.maximum(function(p[:-1])[bins] + p[-1] * peak, 1e-9)
        return 2 * np.sum(rate - counts + xlogy(counts, counts / rate))

    minuit = Minuit(deviance, np.append(start, 0.0))
    minuit.limits, minuit.errors[-1] = [*limits, (None, None)], 100
    minuit.fixed[-1] = not with_signal
    return minuit.migrad()


def members(family, orders):
    found, below, is_rising = [], None, True
    for order in orders:
        function, start, limits = family(order)
        fit = minimum(function, start, limits, SIDEBANDS, with_signal=False)
        p = 0.0 if below is None else chdtrc(fit.nfit - below.nfit, max(below.fval - fit.fval, 0))
        if p >= 0.1:
            break
        member, below = (function, np.array(fit.values)[:-1], limits), fit
        if is_rising := is_rising and p < 0.05:
            chosen = member
        if chdtrc(SIDEBANDS.sum() - fit.nfit, fit.fval) > 0.01:
            found.append(member)
    return found if any(each is chosen for each in found) else [*found, chosen]


def offered_functions():
    return [each for family, orders in FAMILIES.items() for each in members(family, orders)]


def iminuit_envelope():
    yields, profiles = np.linspace(0, 2000, 21), []
    for function, start, limits in offered_functions():
        minuit, profile = minimum(function, start, limits, ALL, with_signal=False), []
        for events in yields:
            minuit.values[-1] = events
            profile.append(minuit.migrad().fval + len(start))
        profiles.append(profile)
    fine = np.linspace(0, 2000, 2001)
    envelope = CubicSpline(yields, profiles, axis=1)(fine).min(axis=0)
    inside = fine[envelope < envelope.min() + 1]
    return fine[envelope.argmin()], np.ptp(inside) / 2, np.sqrt(envelope[0] - envelope.min())


def iminuit_shortcut():
    offered = offered_functions()
    null = min(minimum(*each, ALL, with_signal=False).fval + len(each[1]) for each in offered)
    fits = [minimum(*each, ALL, with_signal=True) for each in offered]
    best = min(fits, key=lambda each: each.fval + each.nfit)
    interval = best.minos(best.parameters[-1]).merrors[best.parameters[-1]]
    z = np.sqrt(null - (best.fval + best.nfit - 1))
    return best.values[-1], (interval.upper - interval.lower) / 2, z


def summary(fit):
    return fit.n_signal.value, fit.n_signal.error, fit.local_z


def polon_envelope():
    families = ["bernstein", "expsum", "powsum", "laurent"]
    return summary(polon.compare(HISTOGRAM, functions=families, limit=False, **SIGNAL).envelope)


WORK = {
    "iminuit's envelope": iminuit_envelope,
    "its shortcut": iminuit_shortcut,
    "polon.fit": lambda: summary(polon.fit(HISTOGRAM, **SIGNAL)),
    "polon.fit, mass and width free": lambda: summary(polon.fit(HISTOGRAM, window=(120, 130))),
    "polon.compare's envelope": polon_envelope,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=7)
    answers, seconds = {name: work() for name, work in WORK.items()}, {name: [] for name in WORK}
    for _ in range(parser.parse_args().repeats):
        for name, work in WORK.items():
            start = time.process_time()
            work()
            seconds[name].append(time.process_time() - start)
    medians = {name: np.median(each) for name, each in seconds.items()}
    for name, (events, error, z) in answers.items():
        ratio = medians[name] / medians["iminuit's envelope"]
        print(
            f"{name:32}{events:6.0f} ± {error:.0f} events, Z = {z:.2f}"
            f"{1e3 * medians[name]:7.0f} ms of CPU, {ratio:.2f} of the script's"
        )


if __name__ == "__main__":
    main()
