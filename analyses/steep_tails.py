"""An excess on simulated dijet spectra: polon's Z against that of the function that made them.

    python analyses/steep_tails.py

The truth is (1 − x)^a x^b, with x the mass over 13 TeV. Each excess has 3.5σ when that function is
fitted with a fourth parameter, c in x^(b + c log x), as searches do. Prints a Markdown table.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

import polon

EXCESS, RESOLUTION = 3.5, 0.05
# The events, the first and last mass in TeV, the number of bins, a and b.
SPECTRA = [(2e3, 2, 8, 20, 9, -5), (2e4, 1, 6, 25, 12, -4), (1e5, 1.6, 9, 30, 7.5, -5)]
SPECTRA += [(2e6, 1.5, 9, 30, 8, -5.5), (7e6, 1.1, 8.2, 90, 9, -5)]
# The background events under the excess.
DEPTHS = (300, 30, 3)


def functions_z(counts, background, x):
    """On expected counts, Z is the root of the deviance of the fit without a signal."""
    design = np.column_stack([np.ones_like(x), np.log1p(-x), np.log(x), np.log(x) ** 2])
    fitted = background
    for _ in range(30):
        step = np.linalg.solve(design.T @ (design * fitted[:, None]), design.T @ (counts - fitted))
        fitted = fitted * np.exp(design @ step)
    return np.sqrt(2 * abs(np.sum(counts * np.log(counts / fitted) - counts + fitted)))


def polons_z(edges, background, depth):
    centres = (edges[1:] + edges[:-1]) / 2
    under = background / np.diff(edges) * np.sqrt(2 * np.pi) * RESOLUTION * centres
    mass = np.interp(-np.log(depth), -np.log(under), centres)
    shape = np.diff(ndtr((edges / mass - 1) / RESOLUTION))
    events = brentq(
        lambda n: functions_z(background + n * shape, background, centres / 13) - EXCESS,
        0.1,
        20 * np.sqrt(depth),
    )
    data = background + events * shape, edges
    result = polon.scan(data, resolution=RESOLUTION, masses=[mass], expected_counts=True, toys=0)
    return result.points[0].local_z


def main():
    print("| Events | Bins | " + " | ".join(f"Z on {each} events" for each in DEPTHS) + " |")
    print("|---|---|---|---|---|")
    for events, low, high, bins, a, b in SPECTRA:
        edges = np.geomspace(low, high, bins + 1)
        x = (edges[1:] + edges[:-1]) / 26
        background = (1 - x) ** a * x**b * np.diff(edges)
        background *= events / background.sum()
        cells = " | ".join(f"{polons_z(edges, background, each):.2f}" for each in DEPTHS)
        print(f"| {events:,.0f} | {bins} | {cells} |")


if __name__ == "__main__":
    main()
