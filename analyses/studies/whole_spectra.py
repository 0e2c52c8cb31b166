"""One scan of a whole simulated dimuon spectrum, in several binnings.

    python analyses/studies/whole_spectra.py [--events N] [--seed N] [--resolution R]

Prints a Markdown table: the time, the resonances that were missed, and the false peaks.
"""

import argparse
import time

import numpy as np
from scipy.special import voigt_profile
from scipy.stats import crystalball, norm

import polon

# Masses in GeV, and shares of the events.
RESONANCES = {
    "η": (0.5479, 0.002),
    "ω": (0.7827, 0.012),
    "φ": (1.0195, 0.015),
    "J/ψ": (3.0969, 0.2),
    "ψ(2S)": (3.6861, 0.01),
    "Υ(1S)": (9.4603, 0.03),
    "Υ(2S)": (10.0233, 0.01),
    "Υ(3S)": (10.3552, 0.006),
    "Z": (91.188, 0.04),
}
BINNINGS = {
    "1,500 logarithmic, 0.2 to 120": np.geomspace(0.2, 120, 1501),
    "400 logarithmic, 0.2 to 120": np.geomspace(0.2, 120, 401),
    "200 logarithmic, 0.2 to 120": np.geomspace(0.2, 120, 201),
    "12,000 linear, 0 to 120": np.linspace(0, 120, 12_001),
    "2,400 linear, 0 to 120": np.linspace(0, 120, 2401),
    "600 linear, 0 to 120": np.linspace(0, 120, 601),
    "400 linear, 2 to 12": np.linspace(2, 12, 401),
}
TWO_MUONS = 0.2113


def continuum(m):
    """A pair threshold, a falling spectrum and a trigger's hump."""
    velocity = np.sqrt(np.maximum(1 - (TWO_MUONS / m) ** 2, 0))
    hump = 0.0012 * np.exp(-0.5 * (np.log(m / 25) / 0.3) ** 2)
    return velocity * (3 - velocity**2) / 2 / m / (1 + (m / 6) ** 2) + hump


def line(name, m, resolution):
    mass = RESONANCES[name][0]
    width = resolution * mass
    if name == "Z":
        return voigt_profile(m - mass, width, 2.495 / 2)
    if "ψ" in name:
        return crystalball.pdf(m, 1.7, 3.0, mass, width)
    return norm.pdf(m, mass, width)


def expected(edges, events, resolution):
    """The events in each bin, out of so many between the threshold and 120 GeV."""
    m = np.geomspace(0.2, 120, 400_001)
    smooth = continuum(m) / np.trapezoid(continuum(m), m)
    density = smooth * (1 - sum(share for _, share in RESONANCES.values()))
    for name, (_, share) in RESONANCES.items():
        density += share * line(name, m, resolution)
    below = np.append(0, np.cumsum(np.diff(m) * (density[1:] + density[:-1]) / 2))
    return events * np.diff(np.interp(edges, m, below))


def compared(result, edges, resolution):
    """The resonances without a peak above 3σ global, and such peaks without a resonance."""
    found = [peak.mass for peak in result.peaks if peak.global_z > 3]
    missed = []
    for name, (mass, _) in RESONANCES.items():
        if edges[0] < mass < edges[-1]:
            reach = max(resolution * mass, np.diff(edges)[np.searchsorted(edges, mass) - 1])
            nearest = min(found, key=lambda each: abs(each - mass), default=np.inf)
            if abs(nearest - mass) < reach:
                found.remove(nearest)
            else:
                missed.append(name)
    return missed, found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=float, default=1e7)
    parser.add_argument("--resolution", type=float, default=0.012)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    generator = np.random.default_rng(options.seed)
    print("| Bins | Seconds | Valid | Missed | False peaks | Structure |")
    print("|---|---|---|---|---|---|")
    for name, edges in BINNINGS.items():
        counts = generator.poisson(expected(edges, options.events, options.resolution))
        start = time.process_time()
        result = polon.scan((counts, edges), resolution=options.resolution, toys=1000)
        seconds = time.process_time() - start
        missed, false = compared(result, edges, options.resolution)
        cells = (
            ", ".join(each.code for each in result.diagnostics if each.fatal) or "yes",
            ", ".join(missed),
            ", ".join(f"{mass:.4g}" for mass in false),
            ", ".join(f"{each.kind} at {each.at:.3g}" for each in result.background.structure),
        )
        print(f"| {name} | {seconds:.1f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
