"""The part of the calibration study that needs no toys, and a small sample of the rest."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import polon

TRUTHS = runpy.run_path(str(Path(__file__).parents[2] / "analyses/studies/six_truths.py"))
SIGNAL = {"window": TRUTHS["WINDOW"], "mass": TRUTHS["MASS"], "width": TRUTHS["WIDTH"]}


def fit(counts, **options):
    return polon.fit((counts, TRUTHS["EDGES"]), minos=False, **SIGNAL, **options)


@pytest.mark.parametrize("name", TRUTHS["DENSITIES"])
def test_spurious_signal_and_error(name):
    events = TRUTHS["expected_events"](name)
    small, large = (fit(scale * events, expected_counts=True).n_signal for scale in (1, 100))
    assert abs(small.value) < 0.35 * small.error
    assert abs(large.value) < 0.7 * large.error
    assert 0.9 < small.error / TRUTHS["quartic_error"](events) < 1.15


def test_z_without_a_signal_is_standard_normal():
    generator = np.random.default_rng(0)
    z = [
        fit(generator.poisson(TRUTHS["expected_events"](name, scale))).local_z
        for name in TRUTHS["DENSITIES"]
        for scale in [1, 1e-3] * 12
    ]
    assert abs(np.mean(z)) < 0.25
    assert 0.82 < np.std(z) < 1.18
