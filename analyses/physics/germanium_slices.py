"""Does one scan of a whole γ spectrum find the lines that scans of its slices find?

    python analyses/physics/germanium_slices.py SPECTRUM

SPECTRUM is the kelp sample of Lawrence Berkeley National Laboratory's becquerel package, in keV.
"""

import argparse

import numpy as np

import polon

STRONG_LINES = (238.63, 351.93, 609.32, 911.20, 1120.29, 1460.82, 1764.49, 2614.51)
LEAST_Z = 5.0


def width(energy):
    return np.sqrt(0.17 + 3.6e-4 * energy)


def lines(result, least_z):
    return np.sort([each.mass for each in result.peaks if each.local_z > least_z])


def unmatched(some, others):
    return [round(float(each), 1) for each in some if abs(others - each).min() > 2 * width(each)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("spectrum")
    source = parser.parse_args().spectrum
    whole = polon.scan(source, width=width, toys=0)
    clear = lines(whole, LEAST_Z)
    offset = max(abs(clear - each).min() for each in STRONG_LINES)
    print(f"Valid: {whole.valid}. {len(clear)} lines above {LEAST_Z:g}σ.")
    print(f"The strong lines are within {offset:.2f} keV. Structure: {whole.background.structure}")
    slices = [
        polon.scan(source, width=width, range=(low, low + 240), toys=0)
        for low in range(30, 2800, 200)
    ]
    print(f"{sum(each.valid for each in slices)} of {len(slices)} slices are valid.")
    in_slices, weaker = (np.concatenate([lines(s, z) for s in slices]) for z in (LEAST_Z, 3))
    print("Only in slices:", unmatched(in_slices, lines(whole, 3)))
    print("Only in the whole:", unmatched(clear, weaker))


if __name__ == "__main__":
    main()
