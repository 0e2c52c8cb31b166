"""The speed of the search beside that of another checkout, as ratios of CPU time in one run.

    python analyses/benchmarks/search_speed.py [--earlier CHECKOUT] [--data FOLDER]
        [--only NAME...] [--turns N] [--categories N]

Prints a Markdown table. The two sides of a row run in turn, each in its own process on one thread,
and each is given its best time. What lacks its option is left out.
"""

import argparse
import os
import sys
from pathlib import Path

from search_work import JPSI_P, STEEL
from statistics_speed import best_timings

HERE = Path(__file__).resolve().parent
PRESENT = HERE.parents[1] / "src"
# For each name its title, its work, and the file that it needs.
AGAINST_EARLIER = {
    "smooth": ("Ten scans of smooth simulated spectra", "smooth_scans", None),
    "higgs-scan": ("The scan of the embedded diphotons", "higgs_scan", None),
    "higgs-fit": ("The default Higgs fit", "higgs_fit", None),
    "jpsi-p": ("The scan of J/ψ p", "jpsi_p", JPSI_P),
    "steel": ("The scan of steel's fluorescence", "steel", STEEL),
}
# For each name the start of its title, and its kind of work.
OF_CATEGORIES = {
    "categories-scan": ("A scan of", "scan"),
    "categories-limits": ("A scan with limits of", "limits"),
    "categories-fit": ("A fit of", "fit"),
    "categories-yields": ("A fit with a free yield in each of", "yields"),
}


def comparisons(options):
    """For each its name, its title, the work to time and the work to divide by."""

    def side(source, *work):
        command = [sys.executable, HERE / "search_work.py", options.data or ".", *map(str, work)]
        return command, {"PYTHONPATH": str(source)}

    for name, (title, work, file) in AGAINST_EARLIER.items():
        if options.earlier and (not file or (options.data and (options.data / file).exists())):
            yield (
                name,
                f"{title}: present / earlier",
                side(PRESENT, work),
                side(options.earlier, work),
            )
    counts = 10 * options.categories, options.categories
    for name, (start, kind) in OF_CATEGORIES.items():
        title = f"{start} {counts[0]} / {counts[1]} simulated categories with a systematic each"
        yield name, title, *(side(PRESENT, "categories", kind, each) for each in counts)


def source_folder(text):
    """The folder that holds the package, given that folder or the checkout around it."""
    for folder in (Path(text), Path(text) / "src"):
        if (folder / "polon" / "__init__.py").exists():
            return folder.resolve()
    raise argparse.ArgumentTypeError(f"{text} holds no package polon")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--earlier", type=source_folder, help="another checkout of polon, or its src folder")
    add(
        "--data",
        type=Path,
        default=os.environ.get("POLON_REFERENCE_DATA") or None,
        help=f"the folder with {JPSI_P} and {STEEL}; by default $POLON_REFERENCE_DATA",
    )
    add("--only", nargs="+", choices=[*AGAINST_EARLIER, *OF_CATEGORIES])
    add("--turns", type=int, default=5, help="for each side (default: 5)")
    add("--categories", type=int, default=4, help="to compare with ten times as many (default: 4)")
    options = parser.parse_args()
    if min(options.turns, options.categories) < 1:
        parser.error("--turns and --categories must be at least 1")
    every = {name: rest for name, *rest in comparisons(options)}
    if lacking := [name for name in options.only or () if name not in every]:
        parser.error(f"--earlier, or a file under --data, is missing for {', '.join(lacking)}")

    print("| Work | CPU seconds | Ratio | Results |\n|---|---|---|---|")
    for name in options.only or every:
        title, *sides = every[name]
        first, second = best_timings(dict(enumerate(sides)), options.turns).values()
        seconds, ratio = (
            f"{first.seconds:.3g} / {second.seconds:.3g}",
            first.seconds / second.seconds,
        )
        print(
            f"| {title} | {seconds} | {ratio:.3g} | {first.result} / {second.result} |", flush=True
        )


if __name__ == "__main__":
    main()
