"""The calibration study: simulated spectra through the whole procedure, the search included.

    python analyses/studies/calibration.py [--toys 2000] [--workers N]

Prints the first tables of docs/calibration.md.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain

import numpy as np
from six_truths import DENSITIES, EDGES, MASS, PEAK, WIDTH, WINDOW, expected_events, quartic_error
from tqdm import tqdm

import polon

INJECTED_ERRORS = 3
SCAN_TRUTH = "running power law"
LEVELS = (0.5, 0.2, 0.05, 0.01)


def fit(counts, **options):
    return polon.fit((counts, EDGES), window=WINDOW, mass=MASS, width=WIDTH, **options)


def print_table(header, rows):
    for line in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(line) + " |", flush=True)
    print()


def spurious_signals():
    for name in DENSITIES:
        fits = [fit(expected_events(name, k), expected_counts=True).n_signal for k in (1, 100)]
        ratio = fits[0].error / quartic_error(expected_events(name))
        yield [name, *(f"{abs(n.value) / n.error:.2f}" for n in fits), f"{ratio:.2f}"]


def pair_of_toys(events, injected, seed):
    """Z without a signal; and whether the intervals and the limit cover an injected one."""
    generator = np.random.default_rng(seed)
    empty = fit(generator.poisson(events), minos=False)
    result = fit(generator.poisson(events + injected * PEAK), limit=True)
    n_signal = result.n_signal
    offset = injected - n_signal.value
    has_interval = n_signal.lower is not None and n_signal.upper is not None
    return (
        empty.local_z,
        has_interval and n_signal.lower <= offset <= n_signal.upper,
        n_signal.error is not None and abs(offset) <= n_signal.error,
        result.limit.observed is None or injected <= result.limit.observed,
        (2 - empty.valid - result.valid) / 2,
    )


def toy_rows(run):
    for number, name in enumerate(DENSITIES):
        for power, label in ((0, "1"), (3, "0.001")):
            events = expected_events(name, 10.0**-power)
            injected = INJECTED_ERRORS * fit(events, expected_counts=True).n_signal.error
            z, *shares = run(partial(pair_of_toys, events, injected), [number, power]).T
            percents = [f"{share.mean():.1%}" for share in shares]
            yield [name, label, f"{z.mean():+.2f}", f"{z.std():.3f}", *percents]


def whole_scan(events, seed):
    counts = np.random.default_rng(seed).poisson(events)
    return polon.scan((counts, EDGES), width=WIDTH, toys=1000, seed=seed[-1]).peaks[0].global_p


def scan_rows(run):
    """If the fast toys agree with the whole scan, the global p-values are uniform."""
    for power, label in ((0, "1"), (3, "0.001")):
        p = run(partial(whole_scan, expected_events(SCAN_TRUTH, 10.0**-power)), [99, power])
        errors = [np.sqrt(level * (1 - level) / len(p)) for level in LEVELS]
        pairs = zip(LEVELS, errors, strict=True)
        yield [label, *(f"{np.mean(p <= level):.3f} ± {error:.3f}" for level, error in pairs)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--toys", type=int, default=2000, help="for each truth and size")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    parser.add_argument("--only", choices=["scans", "fits"], help="one of the two toy studies")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:

        def run(experiment, key):
            seeds = [[*key, toy] for toy in range(options.toys)]
            rows = pool.map(experiment, seeds, chunksize=20)
            return np.array(list(tqdm(rows, total=len(seeds), leave=False, disable=None)), float)

        header = ["Truth", "Spurious / error, 1×", "100×", "Error / quartic's, 1×"]
        print_table(header, spurious_signals())
        if options.only != "fits":
            header = ["Counts ×", *(f"Share with global p ≤ {level}" for level in LEVELS)]
            print_table(header, scan_rows(run))
        if options.only != "scans":
            header = ["Truth", "Counts ×", "Mean Z", "Std. dev. of Z", "MINOS covers"]
            print_table([*header, "HESSE covers", "Limit covers", "Flagged invalid"], toy_rows(run))


if __name__ == "__main__":
    main()
