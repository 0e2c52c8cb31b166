"""How often the default 95% limit covers the true signal, from 0.01 to 10 background events.

    python analyses/few_events.py [--toys N] [--seed N]

For one bin the coverage is an exact sum, and its lowest value over the signal is shown. For a
Gaussian peak it comes from simulated spectra, at three signals.
"""

import argparse

import numpy as np
from scipy.special import ndtr
from scipy.stats import poisson

import polon

BACKGROUNDS = (0.01, 0.1, 0.3, 1.0, 3.0, 10.0)
EDGES, MASS, WIDTH = np.arange(100.0, 161.0), 130.0, 1.5
PEAK = np.diff(ndtr((EDGES - MASS) / WIDTH))


def one_bin(background, calculator):
    """The coverage is lowest for a signal just above one of the limits that can occur."""
    seen, limits = np.arange(25), []
    for count in seen:
        result = polon.fit(
            ([5, 5, 5, count, 5, 5, 5], np.arange(8)),
            background=[5, 5, 5, background, 5, 5, 5],
            window=(3, 4),
            mass=3.5,
            width=0.01,
            limit=True,
            minos=False,
            calculator=calculator,
        )
        limits.append(result.limit.observed)
    missed = (poisson.pmf(seen, s + background)[np.array(limits) <= s].sum() for s in limits)
    return 1 - max(missed)


def gaussian_peak(background, signal, pinned, toys, generator):
    """The toys that were covered, excluded, and had no limit. ``background`` lies within ±2σ."""
    expected = np.exp(-(EDGES[1:] - MASS) / 20)
    expected *= background / expected[abs(EDGES[1:] - 0.5 - MASS) < 2 * WIDTH].sum()
    options = {"background": expected if pinned else None, "limit": True, "minos": False}
    outcomes = np.zeros(3, dtype=int)
    for counts in generator.poisson(expected + signal * PEAK, (toys, len(PEAK))):
        try:
            result = polon.fit(
                (counts, EDGES), window=(125, 135), mass=MASS, width=WIDTH, **options
            )
            limit = result.limit.observed if result.valid else None
        except polon.InputError:  # too few events to fit
            limit = None
        outcomes[2 if limit is None else int(limit < signal)] += 1
    return outcomes


def from_toys(background, pinned, toys, generator):
    # No limit is below 3 events, and CLs covers least where the signal stands clear.
    signals = np.array([3.2, 5.0, 8.0]) + np.array([1, 2, 3]) * np.sqrt(background)
    outcomes = np.array([gaussian_peak(background, s, pinned, toys, generator) for s in signals])
    covered, excluded, missing = outcomes.sum(axis=0)
    if not covered + excluded:
        return "no limit"
    share = covered / (covered + excluded)
    error = np.sqrt(share * (1 - share) / (covered + excluded))
    least = min(row[0] / row[:2].sum() for row in outcomes if row[:2].any())
    return f"{100 * share:.1f} ± {100 * error:.1f}% ({least:.1%}; {missing / outcomes.sum():.0%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--toys", type=int, default=150, help="for each of three signals")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    generator = np.random.default_rng(options.seed)
    print("Peaks: the mean over three signals (the lowest of them; toys without a valid limit)")
    print(f"background   one bin  asymptotic{'peak, pinned':>30}{'peak, fitted':>30}")
    for background in BACKGROUNDS:
        default, asymptotic = (one_bin(background, each) for each in ("auto", "asymptotic"))
        pinned, fitted = (from_toys(background, p, options.toys, generator) for p in (True, False))
        print(
            f"{background:10g}{default:10.2%}{asymptotic:12.2%}{pinned:>30}{fitted:>30}", flush=True
        )


if __name__ == "__main__":
    main()
