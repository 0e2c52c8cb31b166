"""How default scans do on every kind of simulated background and on every real spectrum.

    python analyses/studies/search_study.py [WORD...] [--only simulated|real] [--unseen]
        [--failures] [--measures NAME...] [--toys N] [--first N] [--seed N] [--workers N]
        [--data FOLDER]
    python analyses/studies/search_study.py [WORD...] --expected-counts [--toys N] [--unseen]

Prints one Markdown table. Each toy draws its kind's parameters, 10³ to 10⁹ events and one to four
categories. A peak is claimed if it is above 3σ global and not ambiguous. The measures are:

    null       Without a signal: is the scan valid, and does a valid one claim a false peak?
    signal     Is a signal of eight errors claimed? The error is that of an expert who knows the
               background's shape, up to the exponential of a cubic.
    limit      Does the 95% limit cover a signal of three errors? One that is withheld does.
    stability  Does a true peak's Z move by over 1 and over 20% when the spectrum is mirrored,
               loses a bin at each end, or is split at random into two categories?

A scan that raises an exception fails its measure. `study_toys.toy` and `real_spectra.real_case`
rebuild the input of any one scan.
"""

import argparse
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import real_spectra
import study_toys

MEASURES = ("null", "signal", "limit", "stability")
EXPECTED_SIZES = (2e4, 2e6)


def columns(tally):
    """For each column, a count and the number that it is out of, or None for a plain count."""
    t = Counter(tally)
    return {
        "Valid": (t["null"] - t["not valid"] + t["valid"], t["null"] + t["real"]),
        "False peaks": (t["wrong"], None) if t["real"] else (t["false"], t["null"]),
        "Found": (
            t["signal"] - t["missed"] - t["ambiguous"] + t["known"] - t["unfound"],
            t["signal"] + t["known"],
        ),
        "Missed": (t["unfound"], None) if t["real"] else (t["missed"], t["signal"]),
        "Ambiguous": (t["doubtful"], None) if t["real"] else (t["ambiguous"], t["signal"]),
        "Valid with a signal": (t["signal"] - t["signal not valid"], t["signal"]),
        "Limit covers": (t["limit"] - t["excluded"], t["limit"]),
        "Withheld": (t["withheld"], t["limit"]),
        "Z moved": (t["moved"], t["variant"]),
        "Exceptions": (t["raised"], None),
    }


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_head(*names):
    print_row(*names)
    print("|---" * len(names) + "|")


def print_tally(name, tally, shares=False):
    def cell(count, total):
        if not total:
            return str(count) if total is None else ""
        return f"{count / total:.1%} ({count}/{total})" if shares else f"{count}/{total}"

    print_row(name, *(cell(*each) for each in columns(tally).values()), f"{tally['seconds']:.1f}")


def print_worst(tallies):
    """The worst share that any one kind has in each column."""
    cells = []
    for name in columns({}):
        pairs = [columns(each)[name] for each in tallies]
        shares = [count / total for count, total in pairs if total]
        worst = min if name.startswith(("Valid", "Found", "Limit")) else max
        cells.append(f"{worst(shares):.1%}" if shares else "")
    print_row("**Worst kind**", *cells, "")


def print_rows(names, results, jobs_per_row, failures):
    tallies = []
    for name in names:
        tallies.append(Counter())
        for tally, lines in islice(results, jobs_per_row):
            tallies[-1].update(tally)
            failures += lines
        print_tally(name, tallies[-1])
    return tallies


def study(kinds, spectra, numbers, options, run):
    failures = []
    print_head("Kind or spectrum", *columns({}), "CPU seconds")
    if kinds:
        job = partial(study_toys.measured, measures=options.measures, seed=options.seed)
        results = run(job, [kind for kind in kinds for _ in numbers], [*numbers] * len(kinds))
        tallies = print_rows(kinds, results, len(numbers), failures)
        title = "**All unseen simulated kinds**" if options.unseen else "**All simulated kinds**"
        print_tally(title, sum(tallies, Counter()), shares=True)
        print_worst(tallies)
    if spectra:
        stability = "stability" in options.measures
        job = partial(
            real_spectra.measured, folder=options.data, stability=stability, seed=options.seed
        )
        total = sum(print_rows(spectra, run(job, spectra), 1, failures), Counter())
        print_tally(f"**All real spectra: {total['right']} of {total['real']} right**", total, True)
    if options.failures and failures:
        print("", *(f"- {line}" for line in failures), sep="\n")


def expected_counts(kinds, numbers, options, run):
    """A cell has the worst of the spectra with 2·10⁴ events, and of those with 2·10⁶."""
    print_head(
        "Kind", "Valid", "Largest \\|Z\\|", "Error / expert's", "Bias / error", "Z of the signal"
    )
    jobs = [(kind, n, size) for kind in kinds for size in EXPECTED_SIZES for n in numbers]
    job = partial(study_toys.on_expected_counts, seed=options.seed)
    results = run(job, *zip(*jobs, strict=True))
    for kind in kinds:
        sizes = np.array([list(islice(results, len(numbers))) for _ in EXPECTED_SIZES], float)
        cells = (
            " / ".join(f"{each:.2f}" for each in worst(sizes[..., column], axis=1))
            for column, worst in enumerate((np.max, np.max, np.max, np.min), 1)
        )
        print_row(kind, f"{sizes[..., 0].sum():.0f} of {sizes[..., 0].size}", *cells)


def arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("words", nargs="*", metavar="WORD", help="run the rows with any of these in their name")
    add("--only", choices=("simulated", "real"))
    add("--unseen", action="store_true", help="run the kinds of unseen_kinds.py, and no others")
    add("--measures", nargs="+", choices=MEASURES, default=MEASURES)
    add("--expected-counts", action="store_true", help="print the table of expected counts instead")
    add("--toys", type=int, default=10, help="of each kind (default: 10)")
    add("--first", type=int, default=0, help="the number of the first toy")
    add("--seed", type=int, default=0)
    add("--workers", type=int, default=1)
    add("--failures", action="store_true", help="then print a line for each scan that failed")
    add(
        "--data",
        type=Path,
        default=os.environ.get("POLON_REFERENCE_DATA") or None,
        help="the folder of real spectra; by default $POLON_REFERENCE_DATA",
    )
    return parser


def main():
    parser = arguments()
    options = parser.parse_args()
    if min(options.toys, options.workers) < 1 or min(options.first, options.seed) < 0:
        parser.error("--toys and --workers must be at least 1, and --first and --seed at least 0")

    def picked(names):
        words = [each.lower() for each in options.words or [""]]
        return [name for name in names if any(word in name.lower() for word in words)]

    kinds = [] if options.only == "real" else picked(study_toys.kinds(options.unseen))
    simulated = options.only == "simulated" or options.unseen or options.expected_counts
    spectra = [] if simulated else picked(real_spectra.SPECTRA)
    sources = {name: real_spectra.SPECTRA[name].source for name in spectra}
    if absent := [
        name
        for name, source in sources.items()
        if source and not (options.data and (options.data / source).exists())
    ]:
        print(f"Left out, for want of their files (see --data): {', '.join(absent)}.\n")
    spectra = [name for name in spectra if name not in absent]
    if not kinds and not spectra:
        parser.error("these options leave no row to run")
    numbers = range(options.first, options.first + options.toys)
    with ProcessPoolExecutor(options.workers) if options.workers > 1 else nullcontext() as pool:
        run = pool.map if pool else map
        if options.expected_counts:
            expected_counts(kinds, numbers, options, run)
        else:
            study(kinds, spectra, numbers, options, run)


if __name__ == "__main__":
    main()
