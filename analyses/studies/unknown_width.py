"""How often a scan of mass and width gives a small global p-value on background alone.

    python analyses/studies/unknown_width.py [--spectra N] [--seed N]

Each simulated spectrum goes through a whole scan, with its own background and its own toys.
"""

import argparse

import numpy as np

import polon

EDGES = np.linspace(100, 160, 61)
EXPECTED = -60_000 * np.diff(np.exp(-(EDGES - 100) / 38))
WIDTHS = (1, 2, 4)
LEVELS = (0.5, 0.1, 0.03, 0.01)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--spectra", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    spectra = np.random.default_rng(options.seed).poisson(EXPECTED, (options.spectra, 60))
    chances, valid = [], 0
    for seed, counts in enumerate(spectra):
        scan = polon.scan((counts, EDGES), widths=WIDTHS, toys=1000, seed=seed)
        chances.append(scan.peaks[0].global_p)
        valid += scan.valid
    print(f"{valid} of {options.spectra} scans are valid\nglobal p below   share of the scans")
    for level in LEVELS:
        error = np.sqrt(level * (1 - level) / options.spectra)
        print(f"{level:14g}   {np.mean(np.less_equal(chances, level)):.3f} ± {error:.3f}")


if __name__ == "__main__":
    main()
