from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.peaks import EDGES, WINDOW, expecting, falling, peak, said, toy

import polon
from polon.hunt.validation import checks

SIGNAL = {"window": WINDOW, "mass": 125, "width": 1.5}
QUICK = {"toys": 10, "kernel": "rbf", "other_peaks": "none", **SIGNAL}


def failed(result):
    return [check.name for check in result.checks if not check.passed]


def test_a_smooth_spectrum_passes():
    result = polon.validate(toy(falling()), toys=60, **SIGNAL)
    assert (result.valid, failed(result)) == (True, [])
    assert len(result.spurious_signals) >= 3
    assert result.pulls.shape == (60,)
    assert 0.7 < result.pulls.std() < 1.3
    for row in result.injections:
        assert row.n_signal == pytest.approx(row.injected, abs=0.2 * row.error)


def test_a_template_with_a_shoulder_fails_for_spurious_signal():
    truth = {"plain": falling(), "shoulder": falling() + peak(400)}
    result = polon.validate(toy(falling()), truth=truth, **QUICK)
    assert (result.valid, failed(result)) == (False, ["spurious signal"])
    assert [row.n_signal for row in result.spurious_signals] == pytest.approx([0, 400], abs=15)
    assert said(result, "spurious signal failed")


def test_ragged_sidebands_fail():
    result = polon.validate(toy(falling() * (1 + 0.04 * (-1) ** np.arange(60))), **QUICK)
    assert {"truths", "goodness of fit"} <= set(failed(result))


def test_toys_calibrate_the_goodness_of_fit_like_chi_square_at_high_counts():
    result = polon.validate(toy(falling(), 4), **QUICK)
    assert result.checks[-1].value == pytest.approx(result.background.goodness_of_fit.p, abs=0.05)


def test_it_is_blind_seeded_and_the_same_on_any_workers():
    counts, _ = toy(falling())
    changed = counts + np.where(np.arange(60) == 25, 3000, 0)
    with ThreadPoolExecutor(2) as pool:
        other = polon.validate((changed, EDGES), executor=pool, **QUICK)
    assert polon.validate((counts, EDGES), **QUICK).to_dict() == other.to_dict()


@pytest.mark.parametrize(
    ("mean", "width", "names"),
    [
        (0, 1, []),
        (0.7, 1, ["pull mean", "coverage"]),
        (0, 0.7, ["pull width", "coverage"]),
        (-0.25, 1.1, ["limit coverage"]),
    ],
)
def test_pull_criteria_can_fail(mean, width, names):
    pulls = np.random.default_rng(0).normal(mean, width, 1000)
    bias = checks.Ensemble("truth", 125.0, 1.0, pulls, np.zeros(0), pulls > -1.645).bias
    outcomes = checks.of_toys([bias], 1000, checks.PRESETS["default"])
    assert [check.name for check in outcomes if not check.passed] == names


def test_it_tests_the_errors_that_fit_reports():
    truth = falling() * (1 + 0.1 * np.cos(EDGES[1:] / 15))
    result = expecting(polon.validate, truth, truth=truth, toys=10, **SIGNAL)
    for row in result.injections[::2]:
        fitted = expecting(polon.fit, truth + peak(row.injected), **SIGNAL).n_signal
        assert (row.n_signal, row.error) == pytest.approx(
            (fitted.value, fitted.error), abs=1e-3 * row.error
        )


@pytest.mark.parametrize(
    ("kind", "room"), [("threshold", EDGES - 107.3), ("end point", 148.6 - EDGES)]
)
def test_its_truths_follow_a_threshold_or_an_end_point(kind, room):
    counts = falling(scale=0.02) * abs(np.diff(np.maximum(room, 0) ** 1.5))
    result = polon.validate(toy(counts, 3), toys=10, **SIGNAL)
    assert [each.kind for each in result.background.structure] == [kind]
    assert (result.valid, failed(result)) == (True, [])
    assert len(result.spurious_signals) >= 2
    assert all(each.sideband_p > 0.01 for each in result.spurious_signals)
    assert result.injections[0].error == pytest.approx(
        expecting(polon.fit, counts, **SIGNAL).n_signal.error, rel=0.05
    )


def test_its_spurious_signal_is_a_systematic():
    checked = polon.validate(toy(falling()), truth=falling() + peak(300), **QUICK)
    spurious = polon.Systematic("spurious", events=checked.spurious_signal)
    budget = polon.fit(toy(falling()), systematics=[spurious], **SIGNAL).error_budget
    assert budget.systematics == pytest.approx(300, abs=15)
