"""A simulated background, times the process. All spectra here are simulated."""

import hist
import numpy as np
import pytest
from support.command_line import document, write_table
from support.peaks import EDGES, WINDOW, codes, falling, peak, said, toy
from support.references import weighted

import polon

X = EDGES[1:] - 0.5
AT = {"window": WINDOW, "mass": 125, "width": 1.5}
# A background with a peak under the signal, a step, and a cut.
ROUGH = (falling() + peak(6000, 125, 2)) * np.where(X > 140, 0.7, 1) * (X > 104)
# What the simulation gets wrong: up to 60% at the ends.
TILT = np.exp(0.2 * ((X - 130) / 30) ** 2 + (X - 130) / 100)


def simulation(truth, events_per_data, seed, edges=EDGES):
    entries, _ = toy(events_per_data * truth, seed)
    return weighted(0.3 * entries, 0.09 * entries, edges)


def test_an_exact_shape_takes_its_own_features_and_leaves_the_signal():
    shape = (1e-3 * ROUGH * TILT, EDGES)
    data = {"data": (ROUGH + peak(800), EDGES), "expected_counts": True}
    result = polon.fit(**data, background_shape=shape, **AT)
    assert (result.valid, result.other_peaks, result.background.structure) == (True, (), ())
    assert "noisy_background_shape" not in codes(result)
    assert result.n_signal.value == pytest.approx(800, abs=0.1 * result.n_signal.error)
    assert result.bins.background.events == pytest.approx(ROUGH, rel=0.003, abs=1e-6)
    scan = polon.scan(**data, background_shape=shape, width=1.5, masses=[110, 125, 140], toys=0)
    assert [each.local_z for each in scan.points[:2]] == pytest.approx([0, result.local_z], abs=0.8)
    assert scan.valid


@pytest.mark.parametrize("events_per_data", [0.1, 1])
def test_noise_makes_no_peaks_and_costs_no_sensitivity(events_per_data):
    """Taken as it is, a simulation with a tenth of the data's events gives Z a spread of 3.3."""
    masses, z = np.arange(110, 151, 5), []
    for seed in range(8):
        shape = simulation(falling() * TILT, events_per_data, 100 + seed)
        data = toy(falling(), seed)
        scan = polon.scan(data, width=1.5, masses=masses, background_shape=shape, toys=0)
        assert (scan.valid, "noisy_background_shape" in codes(scan)) == (True, True)
        z += [each.local_z for each in scan.points]
    assert abs(np.mean(z)) < 0.3
    assert 0.75 < np.std(z) < 1.25
    plain = polon.scan(data, width=1.5, masses=masses, toys=0)
    assert scan.expected[3].error == pytest.approx(plain.expected[3].error, rel=0.15)


@pytest.mark.parametrize("events_per_data", [0.25, 4])
def test_a_simulated_peak_under_the_signal_adds_its_error(events_per_data):
    """The simulation measures the peak as the data does, with its share of the events."""
    truth = falling() + peak(20_000)
    exact = polon.fit(toy(truth + peak(1000)), background_shape=(truth * TILT, EDGES), **AT)
    shape = simulation(truth * TILT, events_per_data, 1)
    noisy = polon.fit(toy(truth + peak(1000)), background_shape=shape, **AT)
    assert noisy.valid
    expected = exact.n_signal.error * np.sqrt(1 + 1 / events_per_data)
    assert noisy.n_signal.error == pytest.approx(expected, rel=0.15)
    assert noisy.n_signal.value == pytest.approx(1000, abs=2.5 * expected)


def test_a_shape_that_cannot_be_smoothed_keeps_an_error_in_each_bin():
    comb = falling() * (1 + 0.04 * (-1) ** np.arange(60))
    exact = weighted(comb, 1e-6 * comb)
    results = [
        polon.fit(toy(comb), background_shape=shape, other_peaks="none", structure="none", **AT)
        for shape in (exact, simulation(comb, 1, 1))
    ]
    assert [each.valid for each in results] == [True, True]
    assert said(results[1], "each of its bins keeps its own")
    assert results[1].n_signal.error / results[0].n_signal.error == pytest.approx(2**0.5, rel=0.1)


def test_uneven_bins_and_a_tail_that_the_simulation_leaves_empty():
    edges = np.geomspace(1000, 8000, 61)
    truth = -np.diff(1e6 * (edges / 1000) ** -4 * (1 - edges / 13000) ** 10 / 0.45)
    shape = simulation(truth * (edges[1:] / 1000) ** 0.5, 0.1, 1, edges)
    assert np.count_nonzero(shape.values() == 0) > 5
    scan = polon.scan(toy(truth, 0, edges), resolution=0.05, background_shape=shape, toys=0)
    assert scan.valid
    assert 0.5 < scan.peaks[0].local_z < 3


def test_categories_and_a_blind_fit():
    truths = {"a": ROUGH, "b": 0.1 * falling()}
    shapes = hist.Hist.new.StrCat(["b", "a"]).Var(EDGES).Double()
    shapes[...] = [truths["b"] * TILT, truths["a"] * TILT]
    data = {name: toy(each, seed) for seed, (name, each) in enumerate(truths.items())}
    model = AT | {"fractions": {"a": 1, "b": 1}}
    plan = polon.fit_background(data, blind=True, background_shape=shapes, **model)
    by_name = {name: shapes[name, :] for name in truths}
    result = polon.fit(data, limit=True, background_shape=by_name, **model)
    inside = sum(each[20:30].sum() for each in truths.values())
    assert plan.n_background.value == pytest.approx(inside, abs=3 * plan.n_background.error)
    assert result.limit.expected == pytest.approx(plan.sensitivity.limit.expected, rel=0.05)
    assert (plan.valid, result.valid, abs(result.local_z) < 3) == (True, True, True)


def test_the_command_line(tmp_path):
    write_table(tmp_path / "data.csv", *toy(ROUGH))
    write_table(tmp_path / "shape.csv", ROUGH * TILT, EDGES)
    line = "fit --window 120 130 --mass 125 --width 1.5 --background-shape"
    found = document(line, tmp_path / "shape.csv", tmp_path / "data.csv")
    same = polon.fit(toy(ROUGH), background_shape=ROUGH * TILT, **AT)
    assert found["local_z"] == pytest.approx(same.local_z, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"background": falling()}, "not both"),
        ({"kernel": "rbf"}, "default kernel"),
        ({"convention": "paper"}, "default kernel and convention"),
        ({"likelihood": "gaussian"}, "subtracted spectrum"),
        ({"background_shape": 0 * X}, "is empty"),
        ({"background_shape": ROUGH}, "zero from 100 to 101, where the data has events"),
        ({"background_shape": {"other": falling()}}, "but the categories are"),
    ],
)
def test_what_cannot_go_with_a_shape_is_refused(options, message):
    counts, _ = toy(falling())
    with pytest.raises(polon.InputError, match=message):
        polon.fit(
            weighted(2 * counts, 4 * counts), **AT, **{"background_shape": falling()} | options
        )
