"""Does a survey invent peaks, are its p-values uniform, and does its screen lose any peak?

    python analyses/studies/survey.py independent --surveys 200    # of 100 spectra each
    python analyses/studies/survey.py nested --surveys 200
    python analyses/studies/survey.py screen --surveys 4           # of 100 spectra with signals

All spectra are simulated; survey_spectra.py describes them.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import numpy as np
from scipy import stats
from survey_spectra import RESOLUTION, background, scored, spectrum

import polon

SPECTRA_PER_SURVEY, CUTS = 100, 12
LISTED_Z = 4.5


def independent_survey(number):
    numbers = range(number * SPECTRA_PER_SURVEY, (number + 1) * SPECTRA_PER_SURVEY)
    result = polon.survey({n: spectrum(n) for n in numbers}, resolution=RESOLUTION, seed=number)
    strongest = {peak.spectrum: peak for peak in reversed(result.peaks)}
    for each in (each for each in strongest.values() if each.local_z >= LISTED_Z):
        doubt = ", ambiguous" * each.ambiguous
        print(
            f"spectrum({each.spectrum}) has local {each.local_z:.2f} and robust "
            f"{each.robust_z:.2f} at {each.mass:.0f}{doubt}",
            flush=True,
        )
    return result.peaks[0].survey_p, list(strongest.values())


def nested_survey(number):
    result = polon.survey(scored(number, CUTS), cuts="score", resolution=RESOLUTION, seed=number)
    return result.peaks[0].survey_p, result.peaks[0].global_p, result.trials


def screened_survey(number):
    """For spectra with signals: whether each was screened, its row's Z, and its scan's."""
    strengths = np.random.default_rng(number).uniform(3, 10, SPECTRA_PER_SURVEY)
    first = 10**6 + number * SPECTRA_PER_SURVEY
    spectra = {n: spectrum(n, z) for n, z in enumerate(strengths, first)}
    result = polon.survey(spectra, resolution=RESOLUTION)
    return [
        (False, row.local_z, row.local_z)
        if row.method == "scan"
        else (True, row.local_z, result.scan(name).peaks[0].local_z)
        for name, row in result.spectra.items()
        if row.valid
    ]


def uniformity(title, p):
    p = np.asarray(p)
    shares = ", ".join(
        f"{(p < level).sum()} below {level:g} ({level * len(p):.3g} expected)"
        for level in (0.5, 0.1, 0.05, 0.01, 1e-3, 1e-4)
        if level * len(p) >= 1
    )
    print(f"{title}: {shares}; Kolmogorov-Smirnov p = {stats.kstest(p, 'uniform').pvalue:.2g}")


def independent(run, numbers):
    survey_p, peaks = zip(*run(independent_survey, numbers), strict=True)
    peaks, count = [each for own in peaks for each in own], len(numbers) * SPECTRA_PER_SURVEY
    scanned = sum(each.method == "scan" for each in peaks)
    print(f"{count} spectra: {count - len(peaks)} not valid, {scanned} scanned in full")
    uniformity("Survey p", survey_p)
    for has_turn_on, title in ((False, "without"), (True, "with")):
        own = [each for each in peaks if background(int(each.spectrum))[2] == has_turn_on]
        uniformity(f"Global p of {len(own)} spectra {title} a turn-on", [p.global_p for p in own])
    false = [each for each in peaks if each.local_z >= 5]
    print(f"Valid, with a local 5σ: {len(false)}, {sum(p.ambiguous for p in false)} ambiguous")


def nested(run, numbers):
    survey_p, global_p, trials = np.transpose(list(run(nested_survey, numbers)))
    print(f"{CUTS} cuts count as {trials.min():.1f} to {trials.max():.1f} trials")
    uniformity("Survey p", survey_p)
    uniformity("If the cuts counted as independent", 1 - (1 - global_p) ** CUTS)


def screen(run, numbers):
    screened, own_z, z = np.concatenate(list(run(screened_survey, numbers))).T
    for low, high in pairwise([-np.inf, 3, 3.5, 4, 5, np.inf]):
        among = screened[(low <= z) & (z < high)]
        print(f"Scan's local Z from {low} to {high}: {among.sum():.0f} of {len(among)} screened")
    low, median, high = np.quantile((own_z - z)[screened > 0], [0.05, 0.5, 0.95])
    print(f"Screen's Z less the scan's: median {median:.2f}, 90% from {low:.2f} to {high:.2f}")


if __name__ == "__main__":
    studies = {each.__name__: each for each in (independent, nested, screen)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--surveys", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the number of the first survey")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        studies[arguments.study](
            pool.map, range(arguments.first, arguments.first + arguments.surveys)
        )
