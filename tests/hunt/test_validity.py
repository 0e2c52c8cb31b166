"""Whatever the counts, a result is finite or says why it is not valid."""

import json

import numpy as np
import pytest
from support.peaks import EDGES, WINDOW, codes, falling, peak, toy

import polon

BIN = np.arange(60)
SIGNAL = {"window": WINDOW, "mass": 125, "width": 1.5}
VERBS = {
    "fit": lambda data: [polon.fit(data, window=WINDOW, limit=True)],
    "fit_peaks": lambda data: polon.fit_peaks(
        data, windows=[WINDOW, (138, 146)], widths=[1.5, 1.5], minos=False
    ),
    "scan": lambda data: [
        scan := polon.scan(data, width=1.5, toys=20, fit_peaks=True),
        *scan.fits,
    ],
    "fit_background": lambda data: [polon.fit_background(data, **SIGNAL)],
}
HOPELESS = {
    "a comb": toy(falling(scale=0.1) * (1 + 0.1 * (-1) ** BIN), 2),
    "two events": (np.isin(BIN, [7, 41]).astype(float), EDGES),
}


@pytest.mark.parametrize("data", HOPELESS.values(), ids=HOPELESS)
@pytest.mark.parametrize("verb", VERBS.values(), ids=VERBS)
def test_what_is_not_valid_says_why(verb, data):
    for result in verb(data):
        first = result.diagnostics[0]
        assert (result.valid, first.fatal) == (False, True)
        assert result.warnings == tuple(each.message for each in result.diagnostics)
        assert f"{first.message} [{first.code}]" in " ".join(str(result).split())
        json.dumps(result.to_dict(), allow_nan=False)


def test_a_scan_says_so_when_its_joint_fit_is_not_valid():
    result = polon.scan(toy(falling() + peak(2e4, width=2.2), 2), width=1.5, fit_peaks=True, toys=0)
    assert (result.fits[0].valid, result.fits[0].diagnostics[0].fatal) == (False, True)
    assert any("joint" in code for code in codes(result))
