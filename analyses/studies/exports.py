"""polon's Z and limits beside those that ROOT and Combine find in its exported likelihoods.

    python analyses/studies/exports.py [--root-python PYTHON] [--combine] [--cases NAME,...]

PYTHON is an interpreter that can import ROOT, which reads the HS3 files. With --combine the
datacards go to the `combine` on the PATH. The diphotons are real, and all else is simulated.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import hist
import numpy as np
import uproot
from scipy.special import ndtr

import polon

EDGES = np.linspace(100, 160, 61)
SIGNAL = {"window": (120, 130), "mass": 125, "width": 1.5}
ASYMPTOTIC = {"calculator": "asymptotic"}
SYSTEMATICS = [
    polon.Systematic("lumi", rate=0.1),
    polon.Systematic("energy scale", mass=0.004),
    polon.Systematic("resolution", width=0.2),
    polon.Systematic("spurious", events=120),
]


class Case(NamedTuple):
    """A result, the arguments of its export, and polon's numbers in events."""

    result: Any
    place: dict
    z: float
    limit: Any


def peak(events, mass=125.0, width=1.5):
    return events * np.diff(ndtr((EDGES - mass) / width))


def falling(scale=1.0):
    return scale * 8000 * np.exp(-(EDGES[:-1] - 100) / 38)


def toy(expected, seed=1):
    return np.random.default_rng(seed).poisson(expected), EDGES


def weighted(values, variances):
    histogram = hist.Hist.new.Var(EDGES).Weight()
    histogram[...] = np.column_stack([values, variances])
    return histogram


def fitted(data, **options):
    result = polon.fit(data, limit=True, minos=False, **SIGNAL | ASYMPTOTIC | options)
    return Case(result, {}, result.local_z, result.limit)


def scanned(data, mass, **options):
    result = polon.scan(data, width=1.5, masses=[mass], limits=True, toys=0, **ASYMPTOTIC | options)
    return Case(result, {"mass": mass}, result.points[0].local_z, result.points[0].limit)


def blind():
    plan = polon.fit_background(toy(falling()), blind=True, systematics=SYSTEMATICS, **SIGNAL)
    return Case(plan, {}, 0.0, plan.sensitivity.limit)


def categories():
    data, signal = polon.datasets.atlas_diphoton_2020()
    return fitted(data, width=None, shape=polon.Template(signal, mass=125))


def templates():
    up, nominal, down = (weighted(each, each) for each in (peak(660, 125.6), peak(600), peak(570)))
    systematics = [
        polon.Systematic("jes", up=up, down=down),
        polon.Systematic("theory", rate=(0.2, -0.08)),
    ]
    shape = polon.Template(nominal, mass=125)
    return fitted(toy(falling() + peak(600)), width=None, shape=shape, systematics=systematics)


def subtracted():
    on, off = toy(falling() + peak(900))[0], toy(falling(), 2)[0]
    return fitted(weighted(on - off, on + off))


def reweighted():
    counts = toy(falling() + peak(700))[0]
    return fitted(weighted(0.3 * counts, 0.09 * counts))


def threshold():
    turn_on = ndtr((EDGES[:-1] - 117) / 1.5)
    return fitted(toy(falling() * turn_on + 2 + peak(700)))


CASES = {
    "diphotons": lambda: fitted(polon.datasets.atlas_diphoton(), width=1.7),
    "categories": categories,
    "systematics": lambda: fitted(toy(falling() + peak(600)), systematics=SYSTEMATICS),
    "templates": templates,
    "deficit": lambda: fitted(toy(falling() - peak(400)), systematics=SYSTEMATICS),
    "known peak": lambda: fitted(
        toy(falling() + peak(500) + peak(3000, 129)), known={"Z": polon.Peak((127, 131), 1.5)}
    ),
    "found dip": lambda: fitted(toy(falling() + peak(900) - peak(2500, 131))),
    "threshold": threshold,
    "weights": reweighted,
    "subtracted": subtracted,
    "few events": lambda: fitted(toy(falling(1e-4) + peak(5))),
    "strong on few": lambda: fitted(toy(falling(1e-4) + peak(25))),
    "step in window": lambda: fitted(
        toy(falling() * ndtr((EDGES[:-1] - 121) / 0.7) + peak(900, 126)), mass=126
    ),
    "very strong": lambda: fitted(toy(falling() + peak(3500)), systematics=SYSTEMATICS[3:]),
    "blind": blind,
    "scan": lambda: scanned(toy(falling() + peak(900)), 125, systematics=SYSTEMATICS[:3]),
}


def by_root(cases, python, folder):
    """Z and the observed and expected limits from each HS3 file, and ROOT's version."""
    asked = []
    for number, case in enumerate(cases):
        path = folder / f"hs3_{number}.json"
        path.write_text(json.dumps(case.result.to_hs3(poi="events", **case.place)))
        asked.append({"file": str(path), "guess": case.limit.expected})
    questions, answers = folder / "questions.json", folder / "answers.json"
    questions.write_text(json.dumps(asked))
    run([python, Path(__file__).resolve().with_name("exports_root.py"), questions, answers], folder)
    return json.loads(answers.read_text())


def by_combine(case, folder):
    """The same from the datacard, by the commands that its own first lines give."""
    card = polon.write_datacard(case.result, folder, poi="events", **case.place)
    run(["text2workspace.py", card.name, "-o", "model.root"], folder)
    found = []
    for method, options in re.findall(r"combine -M (\w+) \S+ (.*)", card.read_text()):
        run(["combine", "-M", method, "model.root", *options.split()], folder)
        found.append(read(method, folder))
    # The limits are the five of the expected band, and then the observed one.
    (z,), (_, _, expected, _, _, observed) = found
    return z, observed, expected


def two_years(folder):
    """Z of a joint fit, and Combine's from the two years' own cards."""
    years = {"a": toy(falling() + peak(700)), "b": toy(falling(3) + peak(300), 2)}
    expected, options = {"a": 100, "b": 300}, SIGNAL | {"systematics": SYSTEMATICS[:3]}
    for name, data in years.items():
        result = polon.fit(data, n_signal=expected[name], **options)
        polon.write_datacard(result, folder / name, poi="signal_strength")
    card = run(["combineCards.py", *(f"{name}={name}/datacard.txt" for name in years)], folder)
    (folder / "both.txt").write_text(card)
    run(["combine", "-M", "Significance", "both.txt"], folder)
    return polon.fit(years, n_signal=expected, **options).local_z, read("Significance", folder)[0]


def read(method, folder):
    with uproot.open(folder / f"higgsCombineTest.{method}.mH120.root") as file:
        return file["limit"]["limit"].array(library="np")


def run(command, folder):
    try:
        ran = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    except OSError as error:
        sys.exit(f"Cannot run {command[0]}: {error.strerror}.")
    if ran.returncode:
        sys.exit(f"{command[0]} failed:\n{ran.stdout[-1500:]}\n{ran.stderr[-1500:]}")
    return ran.stdout


def show(tool, cases, answers):
    """The limits are given as theirs over polon's, less 1."""
    print(f"\n{tool:16}{'Z, polon':>10}{'theirs':>8}{'observed limit':>17}{'expected limit':>17}")
    for (name, case), (z, observed, expected) in zip(cases.items(), answers, strict=True):
        # On Asimov data the observed limit is the expected one.
        ours = case.limit.observed or case.limit.expected
        print(
            f"{name:16}{case.z:10.3f}{z:8.3f}"
            f"{observed / ours - 1:+17.1%}{expected / case.limit.expected - 1:+17.1%}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--root-python")
    parser.add_argument("--combine", action="store_true")
    parser.add_argument("--cases", default=",".join(CASES))
    asked = parser.parse_args()
    if not (asked.root_python or asked.combine):
        parser.error("give --root-python, --combine or both")
    if unknown := set(asked.cases.split(",")) - set(CASES):
        parser.error(f"no case {min(unknown)!r}; the cases are {', '.join(CASES)}")
    cases = {name: CASES[name]() for name in asked.cases.split(",")}
    with tempfile.TemporaryDirectory() as scratch:
        if asked.root_python:
            version, *answers = by_root(cases.values(), asked.root_python, Path(scratch))
            show(f"ROOT {version}", cases, answers)
        if asked.combine:
            show("Combine", cases, (by_combine(each, Path(scratch)) for each in cases.values()))
            joint, combined = two_years(Path(scratch))
            print(f"{'two years':16}{joint:10.3f}{combined:8.3f}")


if __name__ == "__main__":
    main()
