"""Save a result of each kind as JSON and as a pickle: ``make_release.py COMMIT``.

Run it once with a release installed. The folder then stands for the files that users have, so it
is never written again. All of the inputs are simulated.
"""

import json
import pickle
import sys
from pathlib import Path
from runpy import run_path

import numpy as np
from scipy.special import ndtr

import polon

EDGES = np.linspace(100, 160, 31)
WINDOW, WIDTH = (118, 132), 2.0
SIGNAL = {"window": WINDOW, "mass": 125, "width": WIDTH}
EXTRAS = {
    "known": {"Z": polon.Peak(mass=152, width=WIDTH, n_events=polon.Prior(300, 60))},
    "systematics": [polon.Systematic("scale", rate=0.05, mass=0.002, width=0.1, events=5)],
    "luminosity": 36.1,
}


def simulated(seed):
    """A threshold, a falling spectrum, and peaks at 125, 141 and 152 GeV."""
    expected = 3000 * np.exp(-(EDGES[1:] - 100) / 40) * (EDGES[1:] > 104)
    for events, mass in ((600, 125), (900, 141), (300, 152)):
        expected += events * np.diff(ndtr((EDGES - mass) / WIDTH))
    return np.random.default_rng(seed).poisson(expected), EDGES


ONE, TWO = simulated(1), {"central": simulated(2), "forward": simulated(3)}
SHARES = {"central": 0.5, "forward": 0.5}
SCANNED = {"masses": [113, 119, 125, 131, 141], "toys": 200, "limits": True}
MAKERS = {
    "fit": lambda: polon.fit(ONE, window=WINDOW, limit=True, **EXTRAS),
    "fit_categories": lambda: polon.fit(
        TWO, **SIGNAL, fractions=SHARES, limit=True, calculator="toys", toys=200
    ),
    "fit_peaks": lambda: polon.fit_peaks(ONE, windows=[WINDOW, (135, 147)], widths=[WIDTH] * 2),
    "background": lambda: polon.fit_background(ONE, **SIGNAL, blind=True, n_signal=500, **EXTRAS),
    "scan": lambda: polon.scan(ONE, width=WIDTH, fit_peaks=True, **SCANNED, **EXTRAS),
    "scan_categories": lambda: polon.scan(
        TWO, widths=[WIDTH, 3], fractions=SHARES, sign="both", **SCANNED
    ),
    "validation": lambda: polon.validate(ONE, **SIGNAL, toys=10),
    "select": run_path(str(Path(__file__).with_name("make_saved.py")))["select"],
}

if __name__ == "__main__":
    from polon.report.documents import to_document

    folder = Path(__file__).with_name(f"release_{sys.argv[1]}")
    folder.mkdir()
    for name, make in MAKERS.items():
        result = make()
        document = to_document(result) if isinstance(result, tuple) else result.to_dict()
        (folder / f"{name}.json").write_text(json.dumps(document) + "\n")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result))
