"""How often the default 95% limit covers the true signal, from 0.01 to 10 background events.

    python analyses/studies/few_events.py [--toys N] [--seed N]

Each figure is the lowest coverage over all true signals. For one bin it is an exact sum. For a
Gaussian peak it comes from simulated spectra, which are weighted to stand for each signal in turn.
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


def limit_from(counts, background):
    """Infinite where there is no valid limit, since nothing is then excluded."""
    options = {"window": (125, 135), "mass": MASS, "width": WIDTH, "limit": True, "minos": False}
    try:
        result = polon.fit((counts, EDGES), background=background, **options)
    except polon.InputError:  # no event to fit a background to
        return np.inf
    return result.limit.observed if result.valid and result.limit.observed else np.inf


def gaussian_peak(background, pinned, toys, generator):
    """``background`` events lie within two widths of the mass."""
    expected = np.exp(-(EDGES[1:] - MASS) / 20)
    expected *= background / expected[abs(EDGES[1:] - 0.5 - MASS) < 2 * WIDTH].sum()
    signals = np.arange(2.5, 12 + 4 * np.sqrt(background), 0.1)
    # A signal is excluded only by spectra that look like a smaller one, so those are drawn.
    drawn = np.linspace(0, 0.55 * signals[-1], toys)
    counts = generator.poisson(expected + drawn[:, None] * PEAK)
    limits = np.array([limit_from(each, expected if pinned else None) for each in counts])

    def likelihoods(sizes):
        return np.exp(np.log1p(sizes[:, None] * PEAK / expected) @ counts.T - sizes[:, None])

    missed = likelihoods(signals) / likelihoods(drawn).mean(axis=0) * (limits < signals[:, None])
    worst = missed[missed.mean(axis=1).argmax()]
    coverage = f"{100 * (1 - worst.mean()):.1f} ± {100 * worst.std() / np.sqrt(toys):.1f}%"
    return f"{coverage} ({np.isinf(limits).mean():.0%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--toys", type=int, default=400, help="for each cell of the table")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    generator = np.random.default_rng(options.seed)
    print("In brackets: the share of the simulated spectra that gave no valid limit")
    print(f"background   one bin  asymptotic{'peak, pinned':>30}{'peak, fitted':>30}")
    for background in BACKGROUNDS:
        default, asymptotic = (one_bin(background, each) for each in ("auto", "asymptotic"))
        pinned, fitted = (
            gaussian_peak(background, p, options.toys, generator) for p in (True, False)
        )
        print(
            f"{background:10g}{default:10.2%}{asymptotic:12.2%}{pinned:>30}{fitted:>30}", flush=True
        )


if __name__ == "__main__":
    main()
