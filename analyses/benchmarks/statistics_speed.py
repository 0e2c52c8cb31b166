"""The speed of the statistics beside their peers, as ratios of CPU time in one run on one thread.

    python analyses/benchmarks/statistics_speed.py [--data FOLDER] [--root-python PYTHON]
        [--earlier SOURCE] [--only NAME...] [--turns N]

It needs the `peers` extra, and prints Markdown tables. The rivals of a comparison run in turn,
each in its own process, and each is given its best time. What lacks its option is left out.
"""

import argparse
import os
import platform
import sys
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

from statistics_work import GERMANIUM, HIGH_MASS, roofit_input
from timed_process import TimedProcess

HERE = Path(__file__).parent
# Once a rival has used this many CPU seconds, it sits out the remaining turns.
ENOUGH = 30
ONE_FIT = "import polon; polon.fit(polon.datasets.atlas_diphoton(), window=(120, 130))"


def comparisons(options):
    """For each its title and its rivals by name. All are compared with the first."""

    def ours(*work):
        return [sys.executable, HERE / "statistics_work.py", options.data or ".", *work], {}

    def earlier(*work):
        return options.earlier and (ours(*work)[0], {"PYTHONPATH": str(options.earlier)})

    roofit = options.root_python and [
        options.root_python,
        HERE / "statistics_roofit.py",
        roofit_input(),
    ]

    rivals = {
        "polon": ours("higgs_fit"),
        "iminuit, MINOS for the signal": ours("higgs_iminuit"),
        "iminuit, MINOS for all 8 parameters": ours("higgs_iminuit", "all"),
        "RooFit, MINOS for the signal": roofit and (roofit, {}),
        "earlier polon": earlier("higgs_fit"),
    }
    yield "higgs", "The default Higgs fit, with MINOS", rivals
    rivals = {
        "polon": ours("command", sys.executable, "-c", ONE_FIT),
        "RooFit": roofit and ours("command", *roofit),
    }
    yield "higgs", "A script that makes that fit once, from start to exit", rivals
    for bins in ("60", "600"):
        rivals = {
            "`PoLoN.fit`": ours("sidebands_polon", bins),
            "`fit_background`": ours("sidebands_stage_one", bins),
            "GPBoost": ours("sidebands_gpboost", bins),
        }
        yield "sidebands", f"The sideband fit with one RBF, {bins} bins", rivals
    rivals = {
        "polon": ours("short_scan"),
        "pyBumpHunter, 5 widths": ours("short_bump_hunter"),
        "earlier polon": earlier("short_scan"),
    }
    yield "short", "A scan of 60 real bins with 10,000 toys", rivals
    if options.data:
        rivals = {
            "polon": ours("long_scan"),
            "pyBumpHunter, 6 widths": ours("long_bump_hunter"),
            "earlier polon": earlier("long_scan"),
        }
        yield "long", "A scan of 2,251 real bins with 10,000 toys", rivals
        rivals = {
            "polon": ours("long_scan", "limits"),
            "earlier polon": earlier("long_scan", "limits"),
        }
        yield "limits", "The same with limits", rivals
        rivals = {
            "earlier polon on the 2,251 bins": earlier("long_scan"),
            "polon": ours("germanium"),
        }
        yield "germanium", "8,192 real germanium channels with 1,000 toys", rivals
    rivals = {
        "smooth": ours("hundred_bins", "smooth"),
        "with an end point": ours("hundred_bins", "end"),
    }
    yield "end-point", "Five scans of 100 simulated bins", rivals
    for verb in ("fit", "scan"):
        rivals = {
            f"{bins:,} bins": ours("finer_bins", verb, str(bins)) for bins in (1000, 10**4, 10**5)
        }
        yield "bins", f"A {verb} of one simulated spectrum in ever finer bins", rivals
    rivals = {
        f"{bins:,} bins, {lines} lines": ours("more_lines", str(bins), str(lines))
        for bins, lines in ((1000, 8), (10_000, 80))
    }
    yield "lines", "A scan of ever more simulated bins and lines", rivals


def best_timings(rivals, turns):
    with ExitStack() as stack:
        processes = {
            name: stack.enter_context(TimedProcess(rival[0], **rival[1]))
            for name, rival in rivals.items()
            if rival
        }
        timings = {name: [] for name in processes}
        for _ in range(turns):
            for name, process in processes.items():
                if sum(each.seconds for each in timings[name]) < ENOUGH:
                    timings[name].append(process.turn())
    # The memory is that of the first turn, as a user would see it.
    return {name: own[0]._replace(seconds=min(own).seconds) for name, own in timings.items()}


def print_table(title, timings):
    print(f"\n## {title}\n\n| | Time | Ratio | Peak memory | Added | Result |\n{'|---' * 6}|")
    first = next(iter(timings.values())).seconds
    for name, (seconds, peak, added, result) in timings.items():
        time = f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
        cells = name, time, f"{seconds / first:.3g}", peak, added, result
        print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("POLON_REFERENCE_DATA") or None,
        help=f"the folder with {HIGH_MASS} and {GERMANIUM}; by default $POLON_REFERENCE_DATA",
    )
    parser.add_argument("--root-python", help="a Python that has ROOT, for RooFit")
    parser.add_argument("--earlier", type=Path, help="the src folder of an earlier polon")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="run only these comparisons")
    parser.add_argument("--turns", type=int, default=7, help="for each rival (default: 7)")
    options = parser.parse_args()
    if options.earlier and not (options.earlier / "polon" / "__init__.py").exists():
        parser.error(f"{options.earlier} holds no package polon")
    if options.turns < 1:
        parser.error("--turns must be at least 1")
    for name in (HIGH_MASS, GERMANIUM) if options.data else ():
        if not (options.data / name).exists():
            parser.error(f"{options.data} holds no {name}")
    every = list(comparisons(options))
    names = list(dict.fromkeys(name for name, _, _ in every))
    if unknown := set(options.only or ()) - set(names):
        parser.error(f"cannot run {', '.join(unknown)}; these options allow {', '.join(names)}")

    packages = (f"{each} {version(each)}" for each in ("numpy", "scipy", "iminuit"))
    print(f"Python {platform.python_version()} on {platform.machine()}, {', '.join(packages)}")
    for name, title, rivals in every:
        if name in (options.only or names):
            print_table(title, best_timings(rivals, options.turns))


if __name__ == "__main__":
    main()
