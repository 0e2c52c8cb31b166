"""The yield's error and pulls in simulated spectra from which a background was subtracted.

    python analyses/studies/subtracted_spectra.py [--spectra N] [--seed N]

The reference is weighted least squares with a straight line and the true variances.
"""

import argparse

import hist
import numpy as np
from scipy.special import ndtr

import polon

EDGES, MASS, WIDTH = np.linspace(100, 160, 61), 125.0, 1.5
PEAK = np.diff(ndtr((EDGES - MASS) / WIDTH))
# The subtracted events in each bin, and the signal's events.
CASES = ((2000, 0), (2000, 900), (20, 100), (2, 0), (2, 100))


def least_squares_error(variances):
    design = np.column_stack([PEAK, np.ones_like(PEAK), EDGES[1:] - MASS])
    return np.sqrt(np.linalg.inv(design.T @ (design / variances[:, None]))[0, 0])


def fitted(on, off):
    subtracted = hist.Hist.new.Var(EDGES).Weight()
    subtracted[...] = np.column_stack([on - off, on + off])
    result = polon.fit(subtracted, window=(120, 130), mass=MASS, width=WIDTH, minos=False)
    is_gaussian = result.bins.gaussian_variances is not None
    return result.n_signal.value, result.n_signal.error or np.nan, result.valid, is_gaussian


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--spectra", type=int, default=400, help="for each row")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    generator = np.random.default_rng(options.seed)
    print("per bin  signal  Gaussian   valid  median error ratio  pull mean  pull width")
    for background, signal in CASES:
        rates = np.array([background + signal * PEAK, np.full_like(PEAK, background)])
        rows = [fitted(*generator.poisson(rates)) for _ in range(options.spectra)]
        values, errors, valid, gaussian = np.transpose(rows)
        ratio = np.nanmedian(errors) / least_squares_error(rates.sum(axis=0))
        pulls = ((values - signal) / errors)[valid == 1]
        print(
            f"{background:7}{signal:8}{gaussian.mean():10.1%}{valid.mean():8.1%}{ratio:20.2f}"
            f"{pulls.mean():11.2f}{pulls.std():12.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
