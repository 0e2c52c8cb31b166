"""A limit and a Z from polon and from RooStats, on the same models.

    python analyses/studies/against_roostats.py [--root-python PYTHON]

PYTHON is an interpreter that can import ROOT, by default this one. The first two models are
simulated spectra on a pinned background, with four systematics, and RooFit builds them from their
formulae. The last two are real diphotons on a fitted background, exported through pyhf.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyhf.writexml
from scipy.special import ndtr

import polon

MASS, WIDTH = 125.0, 1.5
SIZES = {"rate": 0.1, "mass": 0.004, "width": 0.15, "events": 15.0}
SYSTEMATICS = [polon.Systematic(f"{kind}_error", **{kind: size}) for kind, size in SIZES.items()]


def from_formulae(events):
    edges = np.arange(115.0, 136.0)
    background = -np.diff(1e4 * np.exp(-(edges - 115) / 38))
    signal = events * np.diff(ndtr((edges - MASS) / WIDTH))
    counts = np.random.default_rng(1).poisson(background + signal)
    options = {"mass": MASS, "width": WIDTH, "background": background, "systematics": SYSTEMATICS}
    result = polon.fit((counts, edges), window=(120, 130), limit=True, **options)
    model = {"edges": edges.tolist(), "counts": counts.tolist(), "background": background.tolist()}
    return result, model | {"mass": MASS, "width": WIDTH, "sizes": SIZES}


def exported(mass, folder):
    options = {"mass": mass, "width": 1.7, "systematics": SYSTEMATICS, "limit": True}
    result = polon.fit(polon.datasets.atlas_diphoton(), window=(mass - 5, mass + 5), **options)
    folder.mkdir()
    top = pyhf.writexml.writexml(result.to_pyhf(), folder, folder, str(folder / "fit"))
    (folder / "top.xml").write_bytes(top)
    return result, {"xml": str(folder / "top.xml"), "unit": abs(result.n_signal.value)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--root-python", default=sys.executable)
    python = parser.parse_args().root_python
    with tempfile.TemporaryDirectory() as scratch:
        cases = {
            "Simulated excess, pinned": from_formulae(150),
            "Simulated deficit, pinned": from_formulae(-50),
            "Diphotons at 125 GeV": exported(125, Path(scratch, "excess")),
            "Diphotons at 140 GeV": exported(140, Path(scratch, "other")),
        }
        models, answers = Path(scratch, "models.json"), Path(scratch, "answers.json")
        # Our expected limit only sets the range in which RooStats looks.
        scaled = [
            m | {"most": max(r.n_signal.value, 0) + 4 * r.limit.expected} for r, m in cases.values()
        ]
        models.write_text(json.dumps(scaled))
        command = [
            python,
            Path(__file__).resolve().with_name("roostats_models.py"),
            models,
            answers,
        ]
        ran = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=False)
        if ran.returncode:
            sys.exit(f"RooStats failed. Can {python} import ROOT?\n{ran.stderr[-2000:]}")
        version, *theirs = json.loads(answers.read_text())
    print(
        f"polon / RooStats {version}\n{'':26}{'Z':>16}{'observed limit':>20}{'expected limit':>20}"
    )
    for (name, (result, _)), (z, observed, expected) in zip(cases.items(), theirs, strict=True):
        print(
            f"{name:26}{result.local_z:7.3f} /{z:7.3f}"
            f"{result.limit.observed:11.1f} /{observed:7.1f}"
            f"{result.limit.expected:11.1f} /{expected:7.1f}"
        )


if __name__ == "__main__":
    main()
