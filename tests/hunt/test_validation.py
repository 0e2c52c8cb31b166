from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.peaks import EDGES, WINDOW, codes, counts_of, expecting, falling, peak, said, toy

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


ACROSS = {"width": 1.5, "toys": 0, "structure": "none", "other_peaks": "none"}
CENTRES = EDGES[:-1] + 0.5


def test_the_spurious_signal_follows_the_mass_into_a_systematic(tmp_path):
    truth = falling() + peak(300, mass=115)
    checked = polon.validate(toy(falling()), masses=[145, 115], truth=truth, **ACROSS)
    assert (checked.masses, checked.window, failed(checked)) == (
        (115, 145),
        None,
        ["spurious signal"],
    )
    assert said(checked, "template at mass 115")
    checked.save(tmp_path / "checked.json")
    curve = polon.load(tmp_path / "checked.json").spurious_signal
    assert [curve(m) for m in (105, 115, 130, 145)] == pytest.approx([300, 300, 150, 0], abs=30)
    scans = [
        polon.scan(toy(falling()), masses=[115, 145], systematics=each, **ACROSS)
        for each in ([], [polon.Systematic("spurious", events=curve)])
    ]
    before, after = ([point.n_signal_error for point in each.points] for each in scans)
    assert after == pytest.approx(np.hypot(before, [curve(115), curve(145)]), rel=0.01)


def test_masses_in_a_window_are_blind():
    counts, _ = toy(falling())
    options = {"masses": [124, 126], "window": WINDOW, "truth": falling(), **ACROSS}
    first, second = (
        polon.validate((n, EDGES), **options) for n in (counts, counts + (CENTRES == 125.5) * 900)
    )
    assert first.to_dict() == second.to_dict()


def test_a_real_peak_is_not_a_spurious_signal():
    result = polon.validate(toy(falling() + peak(2000)), masses=[125], width=1.5, toys=0)
    assert (result.valid, codes(result)) == (True, {"other_peaks", "taken_for_signal"})
    assert result.spurious_signal < 80


def test_a_row_of_peaks_is_background():
    crests = sum(peak(2000, mass=each) for each in (110, 125, 140))
    result = polon.validate(toy(falling() + crests), masses=[125], truth=falling(), **ACROSS)
    assert result.spurious_signal == pytest.approx(2000, rel=0.5)
    assert "taken_for_signal" not in codes(result)


def test_a_truth_on_which_no_fit_is_valid_fails():
    """The background takes up this ripple, and with it the signal."""
    edges = np.geomspace(1100, 5000, 61)
    smooth = counts_of(lambda m: (1 - m / 13_000) ** 8 * m**-5.0, 7e6, edges)
    ripple = smooth * (1 + 0.05 * np.sin(2 * np.pi * np.log(edges[1:]) / 0.3))
    options = ACROSS | {"width": 125, "masses": [2500], "truth": ripple}
    result = polon.validate(toy(smooth, edges=edges), **options)
    assert "valid fits" in failed(result)
    assert result.smoothed == ()


def test_a_family_that_fits_by_swinging_is_no_truth():
    """A sum of three exponentials describes these sidebands, and is 2 errors off in the window."""
    edges = np.geomspace(1100, 8000, 81)
    data = toy(counts_of(lambda m: (1 - m / 13_000) ** 8 * m**-5.2, 7e6, edges), 1, edges)
    signal = {"window": (2125, 2875), "mass": 2500, "width": 125}
    tried = polon.compare(data, functions="expsum3", limit=False, **signal).f_tests
    assert tried[0].goodness_of_fit.p > 0.05
    result = polon.validate(data, toys=0, **signal)
    assert (result.valid, [each.truth[:-1] for each in result.spurious_signals]) == (
        True,
        ["dijet"],
    )


def test_real_dijets_pass(reference_data):
    file = reference_data / "spectra/atlas_dijet_37fb.csv"
    for where in ({"masses": [1500, 5000]}, {"mass": 2500, "window": (2125, 2875)}):
        result = polon.validate(file, resolution=0.05, toys=0, **where)
        assert (result.valid, result.truth[:-1]) == (True, "dijet")


@pytest.mark.parametrize(("criteria", "passes"), [("atlas", True), ("atlas-higgs", False)])
def test_presets_set_the_threshold(criteria, passes):
    options = {"masses": [125], "truth": falling() + peak(60), "criteria": criteria, **ACROSS}
    result = polon.validate(toy(falling()), **options)
    assert 0.2 < result.spurious_signals[0].ratio < 0.5
    assert result.valid == passes


def test_a_preset_draws_toys_from_every_truth():
    truths = {"plain": falling(), "dip": falling() - peak(700)}
    result = polon.validate(toy(falling()), truth=truths, criteria="cms", **QUICK)
    plain, dip = result.biases
    assert (plain.truth, plain.toys, dip.truth, dip.toys) == ("plain", 10, "dip", 10)
    assert (plain.pull_mean, dip.pull_mean) == pytest.approx((0, -3.9), abs=1)
    assert plain.limit_coverage >= 0.8 > 0.2 >= dip.limit_coverage
    worst = {check.name: check.worst for check in result.checks if not check.passed}
    assert worst["pull mean"] == worst["limit coverage"] == "dip at mass 125"


@pytest.mark.parametrize(
    ("truth", "is_noisy", "spurious"),
    [
        (toy(falling(scale=0.1), 5)[0], True, 0),
        (toy(falling(scale=0.1), 5)[0] * 9.7, True, 0),
        (toy(falling(scale=30) + peak(18_000), 5)[0], True, 600),
        (np.round(falling() + peak(300)), False, 300),
    ],
    ids=["simulated", "scaled with no errors", "with a real peak", "rounded"],
)
def test_only_noise_is_smoothed_away(truth, is_noisy, spurious):
    result = polon.validate(toy(falling()), truth=(truth, EDGES), masses=[125], **ACROSS)
    assert (result.smoothed == ("template",)) == is_noisy == ("truth_smoothed" in codes(result))
    assert result.spurious_signal == pytest.approx(spurious, abs=40 + 0.1 * spurious)


def test_the_truths_have_the_features_of_a_background_shape():
    shape = falling() + peak(3000, mass=127, width=2.5)
    data = toy(shape * np.exp((CENTRES - 130) / 300))
    result = polon.validate(data, background_shape=shape, masses=[125], **ACROSS)
    assert result.valid
    assert result.spurious_signals[0].sideband_p > 0.05


def test_categories_take_a_resolution_each():
    data = {"a": toy(falling(), 1), "b": toy(falling(scale=0.3), 2)}
    options = ACROSS | {"width": None, "fractions": {"a": 0.7, "b": 0.3}, "masses": [125]}
    result = polon.validate(data, resolution={"a": 0.012, "b": 0.02}, **options)
    scan = polon.scan(data, resolution={"a": 0.012, "b": 0.02}, **options)
    assert result.valid
    assert result.injections[0].error == pytest.approx(scan.points[0].n_signal_error, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "or else several masses"),
        ({"mass": 125, "masses": [125]}, "or else several masses"),
        ({"mass": 125}, "Give the window"),
        ({"masses": [170]}, "outside the axis"),
        ({"masses": [125], "resolution": 0.01}, "not both"),
        ({"masses": [125], "criteria": "lhcb"}, "criteria"),
        ({"masses": [125], "toys": 5}, "0, or at least 10"),
    ],
)
def test_bad_input_gets_its_cause(options, message):
    with pytest.raises(polon.InputError, match=message):
        polon.validate(toy(falling()), **ACROSS | options)
