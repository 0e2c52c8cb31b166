from dataclasses import replace
from functools import cache

import pytest
from report.saved.make_saved import MAKERS, WINDOW, simulated
from report.shown import rows

import polon
from polon.report.rounding import estimate, measured, number
from polon.report.summary import conclusion
from polon.spectra import as_spectrum

KINDS = ["fit", "background", "scan", "validation"]


@cache
def made(kind):
    return MAKERS[kind]()


def fixed_fit(data, **options):
    return polon.fit(data, window=WINDOW, mass=125, width=2.5, kernel="rbf", **options)


def test_a_fit_shows_each_of_its_numbers_under_the_right_label():
    fit = made("fit")
    shown = dict(rows(fit))
    assert shown["Signal events"] == estimate(fit.n_signal)
    assert shown["Mass"] == estimate(fit.mass, "GeV")
    assert shown["Width"] == estimate(fit.width, "GeV")
    assert shown["Amplitude"] == estimate(fit.amplitude, "events per bin")
    assert shown["Local significance"].startswith(f"{fit.local_z:.2f}σ (p = ")
    assert shown["Upper limit, 95% CLs"].startswith(f"{fit.limit.observed:.0f} events observed")
    counted = measured(fit.excess.counted, fit.excess.counted_error)
    fitted = measured(fit.excess.events, fit.excess.error)
    assert shown["Excess in the window"] == f"{fitted} fitted; {counted} counted"
    assert shown["Largest per-bin Z"] == f"{fit.max_bin_z:.2f} at 125.5 GeV (not a significance)"
    most = fit.bin_scores.mode_difference.max()
    assert shown["Difference of modes"].startswith(f"largest {most:.0f} events at 125.5 GeV (not")
    assert shown["Valid"] == "yes"
    assert all(label in str(fit) and text in str(fit) for label, text in shown.items())


@pytest.mark.parametrize(
    ("events", "words"),
    [(400, "shows an excess of"), (0, "no significant excess"), (-400, "a deficit, not an excess")],
)
def test_the_conclusion_follows_the_sign_and_size_of_z(events, words):
    fit = fixed_fit(simulated(events))
    assert words in conclusion(fit)
    assert f"local significance of {fit.local_z:.2f}σ" in conclusion(fit)


@pytest.mark.parametrize("kind", KINDS)
def test_an_invalid_result_says_so_first_and_quotes_no_significance(kind):
    result = replace(made(kind), valid=False, warnings=("MIGRAD did not converge.",))
    first, *lines, warning = str(result).splitlines()
    validity = lines[lines.index("Details") - 1]
    assert "not valid" in first.lower()[:45]
    assert "σ" not in first
    assert "NO" in validity
    assert warning == "Warning: MIGRAD did not converge."


def test_a_failed_check_is_named():
    result = made("validation")
    checks = tuple(replace(check, passed=check.name != "coverage") for check in result.checks)
    result = replace(result, valid=False, checks=checks)
    assert f"fails 1 of {len(checks)} checks (coverage)" in conclusion(result)
    assert [label for label, text in rows(result) if text.startswith("FAIL")] == ["Coverage"]


def test_a_scan_is_judged_by_its_global_significance():
    scan = made("scan")
    best = scan.peaks[0]
    assert f"{best.local_z:.2f}σ local and {best.global_z:.2f}σ global" in conclusion(scan)
    assert "shows an excess at 125 GeV" in conclusion(scan)
    unlucky = replace(scan, peaks=(replace(best, local_z=3.3, global_z=1.3),))
    assert "no globally significant excess" in conclusion(unlucky)
    assert "2 excesses" in conclusion(replace(scan, peaks=(best, best)))
    assert "no excess at any mass" in conclusion(
        replace(scan, peaks=(replace(best, local_z=-0.4, global_z=-2.0),))
    )


def test_a_blind_summary_does_not_depend_on_the_window():
    full, other = simulated(), simulated()
    other[125j] += 5000
    first, second = (
        str(polon.fit_background(h, window=WINDOW, blind=True, kernel="rbf")) for h in (full, other)
    )
    assert first == second
    assert "in 15 bins, 100 to 160 GeV, and 5 blind bins" in first


def test_sensitivity_is_called_expected():
    result = made("background")
    shown = dict(rows(result))
    assert "observed" not in shown["Upper limit, 95% CLs"]
    assert shown["Upper limit, 95% CLs"].startswith(number(result.sensitivity.limit.expected))
    expected = f"{result.sensitivity.expected_z:.2f}σ for 100 events"
    assert shown["Expected local significance"] == expected


def test_categories_kernels_shape_parameters_and_strength_are_shown():
    data = {"mass": simulated(), "b": simulated(seed=2)}
    shapes = {"mass": polon.Voigt(gamma=polon.Prior(1.0, 0.1)), "b": polon.Gaussian()}
    fit = polon.fit(data, window=WINDOW, mass=125, width=2.5, shape=shapes, minos=False)
    shown = dict(rows(fit))
    assert shown["Shape: gamma[mass]"] == "1.00 ± 0.10"
    for name, part in fit.categories.items():
        assert shown[f"Category {name}"].startswith(estimate(part.n_signal, "events"))
    assert shown["Yield spread"].startswith(number(fit.background.yield_spread, 2))

    fit = fixed_fit(simulated(), shape=polon.Template(([10, 80, 10], [119, 123, 127, 131])))
    strength = measured(fit.n_signal.value / 100, fit.n_signal.error / 100, fine=True)
    assert dict(rows(fit))["Signal strength"].startswith(strength)


def test_simulated_input_is_called_simulated():
    spectrum = replace(as_spectrum(simulated()), provenance={"simulated": True})
    assert conclusion(fixed_fit(spectrum)).startswith("The simulated spectrum shows")
    assert "simulated" not in str(made("fit"))


def test_text_from_a_file_cannot_drive_the_terminal():
    spectrum = replace(as_spectrum(simulated()), unit="\x1b[2J", source="a\nValid yes")
    text = str(fixed_fit(spectrum))
    assert "\x1b" not in text
    assert "\nValid" not in text
