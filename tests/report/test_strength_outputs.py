"""The signal strength, the expected significance and the mass's errors, wherever they are shown."""

import csv
import io
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from report import rich
from report.shown import plans, rows, unexplained
from scipy import stats

import polon
from polon.hunt.results import Estimate
from polon.report.rounding import number, strength, width_of
from polon.report.summary import answer_rows, conclusion
from polon.report.tables import csv_files

SCALE = [polon.Systematic("scale", mass=0.003), polon.Systematic("luminosity", rate=0.1)]


def predicted(mass):
    return 400 * (125 / mass) ** 4


@cache
def fit():
    data = {"a": rich.spectrum({125: 400}), "b": rich.spectrum({125: 200}, seed=2)}
    options = {"n_signal": {"a": 400, "b": 200}, "systematics": SCALE, "limit": True}
    return polon.fit(data, window=rich.WINDOW, width=1.5, **options, **rich.AXIS)


@cache
def scan():
    options = {"n_signal": predicted, "limits": True, "blind": (130, 140), "toys": 0}
    return polon.scan(rich.spectrum({115: 400}), width=1.5, **options, **rich.AXIS)


def draw(function, *arguments, **options):
    return function(*arguments, ax=Figure(), **options)


def records(result, name):
    return list(csv.DictReader(io.StringIO(csv_files(result)[f"{name}.csv"])))


def test_the_summary_leads_with_the_answer():
    labels = [label for label, _ in answer_rows(fit())]
    assert labels == [
        *("Signal strength", "Signal events", "Mass", "Width"),
        *("Local significance", "Robust significance", "Expected local significance"),
        *("Signal-strength limit, 95% CLs", "Upper limit, 95% CLs"),
        *("Category a", "Category b", "Categories agree"),
        *("Excess in the window", "Largest per-bin Z", "Valid"),
    ]
    lines = str(fit()).splitlines()
    assert lines.index("Details") == len(labels) + 1
    mu = fit().signal_strength
    assert f"(μ = {mu.value:.2f} ± {mu.error:.2f})" in conclusion(fit())
    assert f"({fit().expected_z:.2f}σ expected)" in conclusion(fit())
    assert unexplained(fit()) | unexplained(scan()) == {"Masses scanned", "Signal shape"}


def test_the_rows_hold_the_fits_numbers():
    result, shown = fit(), dict(rows(fit()))
    assert shown["Signal strength"].endswith("times the 600 events expected")
    limit = number(result.signal_strength_limit.observed)
    assert shown["Signal-strength limit, 95% CLs"].startswith(f"{limit} observed")
    for name, part in result.categories.items():
        assert shown[f"Category {name}"].startswith(f"own μ = {strength(part.signal_strength)};")
    assert shown["Categories agree"] == f"p = {number(result.compatibility_p, 2)}"
    # 0.3% of 125 GeV, which the fitted mass makes up for.
    assert shown["Systematic scale"].endswith(("-0.37 GeV on the mass", "-0.38 GeV on the mass"))
    assert f"{result.mass_budget.systematics:.2f} systematics (GeV" in shown["Mass error budget"]
    shift = number(result.systematics["luminosity"].impacts["signal_strength"], 2)
    assert f"{shift} on μ" in shown["Systematic luminosity"]


def test_the_tables_hold_them_too():
    result, (signal,) = fit(), records(fit(), "signals")
    assert float(signal["signal_strength"]) == pytest.approx(result.n_signal.value / 600)
    limit = float(signal["signal_strength_limit_observed"])
    assert limit == pytest.approx(result.signal_strength_limit.observed)
    assert float(signal["mass_error_systematics"]) == pytest.approx(0.375, rel=0.05)
    assert float(signal["expected_z"]) == result.expected_z
    assert float(records(result, "systematics")[0]["impact:mass"]) == pytest.approx(
        -0.375, rel=0.05
    )
    own = [float(row["signal_strength"]) for row in records(result, "categories")]
    assert own == [part.signal_strength.value for part in result.categories.values()]
    for row in records(scan(), "expected"):
        assert float(row["expected_signal"]) == pytest.approx(predicted(float(row["mass"])))


@pytest.mark.parametrize("parameter", ["mass", "signal_strength"])
def test_any_parameters_profile_crosses_one_at_its_minos_errors(parameter, tmp_path):
    fit().save(tmp_path / "fit.json")
    drawing = draw(polon.plot.profile, polon.load(tmp_path / "fit.json"), parameter)
    best = getattr(fit(), parameter)
    ends = best.value + np.array([best.lower, best.upper])
    assert np.interp(ends, *drawing.artists["profile"].get_data()) == pytest.approx(
        [1, 1], abs=0.03
    )


def test_impacts_are_ranked_for_the_parameter_that_is_asked_for():
    on_mass = draw(polon.plot.impacts, fit(), "mass")
    assert [bar.get_width() for bar in on_mass.artists["up"]] == pytest.approx(
        [-0.375, 0], abs=0.02
    )
    assert on_mass.axes[1].get_xlabel() == "Impact on mass [GeV]"
    on_strength = draw(polon.plot.impacts, fit(), parameter="signal_strength")
    assert on_strength.axes[0].get_yticklabels()[0].get_text() == "luminosity"
    assert {"profile_mass", "impacts_mass"} < {plan.name for plan in plans(fit())}


def test_the_expected_p_value_runs_through_the_blinded_masses():
    x, p = draw(polon.plot.p_values, scan()).artists["expected"].get_data()
    assert x.tolist() == [point.mass for point in scan().expected]
    assert stats.norm.isf(p) == pytest.approx([point.z for point in scan().expected])
    assert ((x > 131) & (x < 139)).any()


@pytest.mark.parametrize(
    ("options", "curve"),
    [
        ({}, predicted),
        ({"luminosity": 10, "efficiency": 0.5}, lambda mass: predicted(mass) / 5),
        ({"quantity": "signal_strength"}, np.ones_like),
        ({"theory": lambda mass: 1e6 / mass}, lambda mass: 1e6 / mass),
    ],
)
def test_the_theory_curve_is_in_the_unit_of_the_limits(options, curve):
    drawing = draw(polon.plot.limits, scan(), **options)
    x, y = drawing.artists["theory"].get_data()
    assert y == pytest.approx(curve(x))
    low, high = drawing.axes[0].get_ylim()
    assert low < y.max() < high


def test_limits_on_the_strength_and_limits_without_a_theory():
    artists = draw(polon.plot.limits, scan(), quantity="signal_strength", theory=False).artists
    y = artists["observed"].get_ydata()
    strengths = [point.limit.observed / predicted(point.mass) for point in scan().points]
    assert y[np.isfinite(y)] == pytest.approx(strengths)
    assert "theory" not in artists | draw(polon.plot.limits, rich.threshold_scan()).artists


@pytest.mark.parametrize(
    ("function", "result", "options", "message"),
    [
        ("profile", fit, {"parameter": "width"}, "profile of 'width'.*among 'n_signal'"),
        ("impacts", fit, {"parameter": ["mass"]}, "no impacts on"),
        ("limits", scan, {"quantity": "mu"}, "signal_strength"),
        ("limits", scan, {"quantity": "cross_section"}, "run it with luminosity="),
        ("limits", scan, {"quantity": "events", "luminosity": 3}, "give lumi="),
        ("limits", scan, {"theory": lambda mass: -1}, "theory must be positive"),
        ("limits", rich.threshold_scan, {"theory": True}, "expects no signal"),
        ("weighted", scan, {}, "needs the result of fit"),
        ("fit", scan, {"band": "wide"}, "counts"),
    ],
)
def test_mistakes_are_named(function, result, options, message):
    with pytest.raises(polon.InputError, match=message):
        draw(getattr(polon.plot, function), result(), **options)


def test_each_of_several_peaks_prints_only_its_own_parameters():
    shapes = [polon.Voigt(gamma=polon.Prior(gamma, 0.01)) for gamma in (0.2, 0.6)]
    options = {"windows": [(110, 120), (135, 145)], "widths": [1.5, 1.5], "minos": False}
    fits = polon.fit_peaks(rich.spectrum({115: 500, 140: 300}), shapes=shapes, **options)
    shown = [[row for row in rows(each) if row[0].startswith("Shape")] for each in fits]
    assert shown == [[("Shape: gamma", "0.200 ± 0.010")], [("Shape: gamma", "0.600 ± 0.010")]]


def test_a_strength_keeps_two_figures_and_a_computed_width_three():
    assert strength(Estimate(1.0412, 0.3791, None, None)) == "1.04 ± 0.38"
    assert strength(Estimate(2.349, 0.997, None, None)) == "2.3 ± 1.0"
    assert width_of(Estimate(1.8098612, 0, 0, 0, fixed=True)) == "1.81 (fixed)"
    assert width_of(Estimate(1.2345, 0, 0, 0, fixed=True)) == "1.2345 (fixed)"
