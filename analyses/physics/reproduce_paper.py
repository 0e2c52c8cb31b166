"""Regenerate the results and figures of Saha, Gandrakota and Morozov's PoLoN paper.

    python analyses/physics/reproduce_paper.py -o output/paper [--bikes hour.csv]

Prints the paper's numbers beside ours, and writes results.json and one PNG for each figure.
Exit status: 0 success, 1 a fit is not valid, 2 an input could not be had or used.
"""

import argparse
import sys
from pathlib import Path

from paper import bikes, higgs, output, signal_study, synthetic

import polon

PARTS = {
    "synthetic": lambda options: synthetic.run(options.seed, options.data_sets),
    "signal": lambda options: signal_study.run(options.seed, options.data_sets),
    "bikes": lambda options: bikes.run(options.bikes),
    "higgs": lambda options: higgs.run(options.masses),
}


def parse(arguments):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("-o", "--output", type=Path, default=Path("output/paper"), metavar="DIR")
    add("--only", nargs="+", choices=PARTS, default=list(PARTS), help="run only these parts")
    add("--seed", type=int, default=0, help="of the simulated data (default 0)")
    add("--data-sets", type=int, default=10, metavar="N", help="simulated for each case (10)")
    add(
        "--bikes",
        default="download",
        metavar="FILE",
        help="Capital Bikeshare's hour.csv; by default it is downloaded and verified",
    )
    add(
        "--masses",
        metavar="FILE",
        help="the paper's diphoton masses as .npy, or 'download'; by default polon's own "
        "histogram of the same masses is used",
    )
    options = parser.parse_args(arguments)
    if options.seed < 0 or options.data_sets < 1:
        parser.error("--seed must be 0 or more, and --data-sets 1 or more")
    return options


def main(arguments=None):
    options = parse(arguments)
    results, status = {}, 0
    try:
        options.output.mkdir(parents=True, exist_ok=True)
        for name in dict.fromkeys(options.only):
            try:
                part = PARTS[name](options)
            except polon.PolonError as error:
                print(f"{name}: not reproduced. {error}", file=sys.stderr)
                status = 2
                continue
            print(f"\n## {name}\n\n{output.as_table(part.rows)}", flush=True)
            for problem in part.problems:
                print(f"{name}: {problem}", file=sys.stderr)
                status = max(status, 1)
            output.save_figures(part.figures, options.output)
            results[name] = part
        output.save_results(results, options.seed, options.output)
    except OSError as error:
        print(f"Cannot write to {options.output}: {error}. Choose another -o.", file=sys.stderr)
        return 2
    return status


if __name__ == "__main__":
    sys.exit(main())
