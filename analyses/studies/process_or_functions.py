"""The process against the envelope and the F-test's choice, on the same simulated spectra.

    python analyses/studies/process_or_functions.py [--toys N] [--seed N] [--only TRUTH ...]

Each toy holds a signal of three errors. The error that sets this size is an expert's, who knows the
background up to a factor, the exponential of a quadratic. The same expert's yield is unbiased, and
follows each toy's fluctuations. So a bias is measured against it, which takes far fewer toys.

"F-test" is the single function that fits the sidebands best among each family's choice, with
−2 log L raised by 1 for each parameter, as in the envelope. Fits that are not valid are counted,
and are kept in all other columns.
"""

import argparse
import time
import zlib
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

import polon

DIPHOTONS, DIJETS = np.linspace(100, 160, 61), np.geomspace(1100, 8000, 81)
METHODS = "process", "envelope", "F-test"


class Truth(NamedTuple):
    density: object
    events: float = 2.5e5
    edges: np.ndarray = DIPHOTONS
    mass: float = 125.0
    width: float = 1.7


def dijet(m):
    x = m / 13_000
    return (1 - x) ** 8 * x ** (-5.3 - 0.03 * np.log(x))


def falling(m):
    return np.exp(-m / 38)


TRUTHS = {
    # Inside the families.
    "exponential": Truth(falling),
    "exponential, 500 events": Truth(falling, 500),
    "exponential of a cubic": Truth(
        lambda m: np.exp(np.polyval([0.35, -0.25, -1.7, 0], (m - 100) / 60))
    ),
    "two exponentials": Truth(lambda m: 110 * np.exp(-m / 20) + np.exp(-m / 90)),
    "dijet function": Truth(dijet, 7.5e6, DIJETS, 2500.0, 125.0),
    # Outside them.
    "turn-on": Truth(lambda m: falling(m) * ndtr((m - 96) / 6)),
    "tail of the Z": Truth(lambda m: falling(m) + 2.5 / ((m - 91.2) ** 2 + 1.6)),
    "shoulder": Truth(lambda m: falling(m) * (1 + 0.06 * np.tanh((132 - m) / 8))),
    "dijets with a 2% wave": Truth(
        lambda m: dijet(m) * (1 + 0.02 * np.sin(6 * np.log(m / 1100))), 7.5e6, DIJETS, 2500.0, 125.0
    ),
}


def expected(truth):
    """The background's events, and the shares of the signal, in each bin."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(truth.edges)[:, None] / 2
    events = (half * truth.density(truth.edges[:-1, None] + half * (1 + nodes))) @ weights
    peak = np.diff(ndtr((truth.edges - truth.mass) / truth.width))
    return truth.events * events / events.sum(), peak


def expert_weights(background, peak):
    """w with w · (counts − background) as the yield, by least squares."""
    bends = np.vander(np.linspace(-1, 1, len(peak)), 3) * background[:, None]
    root = np.sqrt(background)
    return np.linalg.pinv(np.column_stack([peak, bends]) / root[:, None])[0] / root


def three_fits(result):
    chosen = [each for each in result.f_tests if each.chosen]
    best = min(chosen, key=lambda each: each.deviance + each.n_parameters)
    return result.process, result.envelope, result.fits[best.name]


def measured(fit, injected, expert):
    """The yield less the expert's and the truth, the error, whether it covers, Z, and validity."""
    value, error = fit.n_signal.value, fit.n_signal.error or np.nan
    lower, upper = fit.n_signal.lower or -error, fit.n_signal.upper or error
    covers = lower <= injected - value <= upper
    return value - expert, value - injected, error, covers, fit.local_z, fit.valid


def study(name, toys, seed):
    truth, generator = TRUTHS[name], np.random.default_rng([zlib.crc32(name.encode()), seed])
    background, peak = expected(truth)
    weights = expert_weights(background, peak)
    unit = np.sqrt(weights**2 @ background)
    window = truth.mass - 3 * truth.width, truth.mass + 3 * truth.width
    signal = {"window": window, "mass": truth.mass, "width": truth.width}
    rows, seconds = [], np.zeros(2)
    for toy in range(toys):
        counts = generator.poisson(background + 3 * unit * peak)
        start = time.process_time()
        result = polon.compare((counts, truth.edges), limit=False, **signal)
        if toy < 10:
            middle = time.process_time()
            polon.fit((counts, truth.edges), **signal)
            alone = time.process_time() - middle
            seconds += alone, middle - start - alone
        expert = weights @ (counts - background)
        rows.append([measured(each, 3 * unit, expert) for each in three_fits(result)])
    for method, columns in zip(METHODS, np.transpose(rows, (1, 2, 0)), strict=True):
        bias, miss, errors, covers, z, valid = columns
        error = np.nanmean(errors)
        print(
            f"{name:24}{method:9}{bias.mean() / error:+7.2f} ± {bias.std() / error / toys**0.5:.2f}"
            f"{error / unit:7.2f}{np.sqrt(np.mean(miss**2)) / unit:7.2f}{covers.mean():10.0%}"
            f"{np.median(z):10.2f}{1 - valid.mean():11.0%}",
            flush=True,
        )
    print(f"{'':24}time of the process over that of all functions: {seconds[0] / seconds[1]:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--toys", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=TRUTHS, default=list(TRUTHS))
    options = parser.parse_args()
    print("The bias is in the method's own errors. The error and the RMS miss are in the expert's.")
    print(f"{'':43}bias  error   miss  coverage  median Z  not valid")
    for name in options.only:
        study(name, options.toys, options.seed)


if __name__ == "__main__":
    main()
