"""Summaries, tables and pages show all that the model found."""

import csv
import io
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import uproot
from report import rich
from report.shown import plans, rows, unexplained

import polon
from polon.hunt.results import Diagnostic, Estimate, Limit
from polon.hunt.results.joint import as_result
from polon.report import directory
from polon.report.figures import Picture
from polon.report.rounding import estimate, number
from polon.report.summary import conclusion
from polon.report.tables import csv_files
from polon.report.text import as_text, warning_lines

SAVED = Path(__file__).with_name("saved")


def records(result, name):
    return list(csv.DictReader(io.StringIO(csv_files(as_result(result))[f"{name}.csv"])))


@pytest.fixture
def report(monkeypatch, tmp_path):
    """Writes a report whose figures are drawn but not rendered, and gives its page."""
    from matplotlib.figure import Figure

    def pictures(result, experiment):
        drawn = [plan for plan in plans(result) if plan.draw(ax=Figure())]
        return [Picture(plan.name, plan.caption, b"png", b"pdf") for plan in drawn]

    monkeypatch.setattr(directory, "pictures", pictures)
    return lambda result: polon.write_report(result, tmp_path).read_text("utf-8")


def test_a_fit_shows_its_components_systematics_and_cross_section():
    fit = rich.crowded_fit()
    shown, (dip,) = dict(rows(fit)), fit.other_peaks
    assert estimate(fit.known["Z"].n_events, "events") in shown["Known peak Z"]
    assert shown["Fitted dip"].startswith(estimate(dip.mass, "GeV"))
    assert shown["Cross section"].startswith(estimate(fit.n_signal._times(1 / 5)))
    assert shown["Upper limit, 90% CLs"].startswith(f"{number(fit.limit.observed)} events observed")
    assert shown["Cross-section limit, 90% CLs"].startswith(number(fit.limit.observed / 5))
    assert f"{number(fit.error_budget.systematics, 2)} systematics" in shown["Error budget"]
    assert shown["Systematic spurious"] == "pull 0.00 ± 1.00, impact -10 events"
    assert not [label for label in shown if label.startswith("Shape")]
    assert "[other_peaks]" in str(fit)
    assert "[other_peaks]" in fit._repr_html_()


def test_a_fits_files_hold_them_too(report, tmp_path):
    fit = rich.crowded_fit()
    assert "Give those that you know to <code>known=</code>" in report(fit)
    assert (tmp_path / "impacts.png").exists()
    with uproot.open(tmp_path / "histograms.root") as file:
        assert file["components/Z"].values().sum() == pytest.approx(fit.known["Z"].n_events.value)
    (signal,) = records(fit, "signals")
    assert float(signal["cross_section_limit_observed"]) == pytest.approx(fit.limit.observed / 5)
    assert (signal["limit_confidence_level"], signal["limit_method"]) == ("0.9", "asymptotic")
    pulls = {row["name"]: float(row["impact"]) for row in records(fit, "systematics")}
    assert pulls["'=luminosity"] == pytest.approx(-0.05 * fit.n_signal.value, rel=0.05)
    assert [row["origin"] for row in records(fit, "components")] == ["known", "found"]
    assert "other_peaks" in [row["code"] for row in records(fit, "diagnostics")]
    for row in records(fit, "bins"):
        parts = [float(cell) for name, cell in row.items() if name.startswith("component:")]
        n, total = float(row["data"]), float(row["total"])
        assert sum(parts) + float(row["background"]) == pytest.approx(total)
        assert float(row["pull"]) == pytest.approx((n - total) / total**0.5, rel=0.05)


@pytest.mark.parametrize("limit", [True, False])
def test_an_empty_windows_headline_gives_the_limit_and_no_yield(limit):
    fit = rich.empty(limit)
    assert fit.valid == limit == ("not valid" not in conclusion(fit))
    assert f"fewer than {number(fit.limit.observed)} signal events at 95% CL" in conclusion(fit)
    assert "±" not in conclusion(fit)
    assert dict(rows(fit))["Signal events"].startswith("not measured")
    worse = (Diagnostic("poor_background", "Poor.", True), *fit.diagnostics)
    assert "fewer than" not in conclusion(replace(fit, valid=False, diagnostics=worse))


def test_limits_from_toys_show_their_errors_and_withheld_ones_say_so():
    toys = Limit(3.11, 4.52, (2.0, 3.0, 4.52, 6.0, 9.0), 0.95, "toys", 0.12, (1, 1, 0.21, 1, 1))
    fit = replace(rich.crowded_fit(), limit=toys, local_p=0.02, local_p_error=0.001)
    shown = dict(rows(fit))
    assert shown["Upper limit, 95% CLs"].startswith("3.11 ± 0.12 events observed; 4.52 ± 0.21 exp")
    assert "p = 0.02 ± 0.001, from toys" in shown["Local significance"]
    (row,) = records(fit, "signals")
    assert (row["limit_observed_error"], row["limit_expected_error"]) == ("0.12", "0.21")
    withheld = replace(fit, limit=replace(toys, observed=None, observed_error=None))
    assert dict(rows(withheld))["Upper limit, 95% CLs"].startswith("observed limit withheld")
    assert records(withheld, "signals")[0]["limit_observed"] == ""


def test_an_empty_window_measures_no_mass():
    nothing = [0] * 60, range(100, 161)
    fit = polon.fit(nothing, window=(120, 130), width=2, background=[0.01] * 60, limit=True)
    assert "no excess from 120 to 130, where" in conclusion(fit)
    assert (dict(rows(fit))["Mass"], dict(rows(fit))["Width"]) == ("not measured", "2 (fixed)")


def test_a_scan_of_both_signs_and_several_widths(report, tmp_path):
    scan = rich.wide_scan()
    shown = dict(rows(scan))
    assert "1 excess and 1 deficit above 3σ global" in conclusion(scan)
    assert sum("a deficit" in shown[f"Peak {i}"] for i in (1, 2)) == 1
    assert shown["Widths scanned"] == "3, 1.5 GeV"
    assert len(records(scan, "scan")) == len(scan.points)
    report(scan)
    assert {"z_map", "limit_map", "limits_width_2", "impacts"} <= {
        path.stem for path in tmp_path.glob("*.png")
    }


@pytest.mark.parametrize(
    ("sign", "z", "words"),
    [
        ("deficit", -1.5, "no globally significant deficit"),
        ("deficit", 0.3, "no deficit at any mass"),
        ("both", -1.5, "the largest, a deficit at"),
        ("excess", 1.5, "1.50σ local and global p = 0.8"),
    ],
)
def test_a_negative_global_z_is_never_printed(sign, z, words):
    scan = rich.category_scan()
    peak = replace(scan.peaks[0], local_z=z, global_p=0.8, global_z=-0.84)
    scan = replace(scan, sign=sign, peaks=(peak,))
    assert words in conclusion(scan)
    assert "0.84σ" not in str(scan)
    assert records(scan, "peaks")[0]["global_z"] == ""


def test_each_category_of_a_scan_is_reported(report, tmp_path):
    scan = rich.category_scan()
    report(scan)
    assert all(f"{word} {name}" in str(scan) for word in ("Input", "Category") for name in "ab")
    assert [row["category"] for row in records(scan, "bins")] == ["a"] * 60 + ["b"] * 30
    assert (tmp_path / "fit_b.png").exists()
    with uproot.open(tmp_path / "histograms.root") as file:
        assert file["b/total"].values() == pytest.approx(scan.categories["b"].bins.total)


def test_structure_is_listed():
    scan = rich.threshold_scan()
    (row,) = records(scan, "structure")
    assert float(row["at"]) == pytest.approx(108, abs=0.5)
    assert dict(rows(scan))["Structure"].startswith(f"{row['kind']} at {float(row['at']):.4g} GeV")


def test_the_summary_says_which_column_was_read_as_what(tmp_path):
    counts, edges = rich.spectrum({})
    lines = (f"{a},{b},{n},{n % 7}\n" for a, b, n in zip(edges, edges[1:], counts, strict=False))
    (tmp_path / "t.csv").write_text("A,B,N,spare\n" + "".join(lines))
    columns = {"low": "A", "high": "B", "count": "N"}
    result = polon.fit_background(tmp_path / "t.csv", columns=columns, kernel="rbf")
    for shown in (result, replace(result, warnings=(), diagnostics=())):
        for text in (str(shown), shown._repr_html_().replace("&#39;", "'")):
            assert "counts from 'N'" in text
            assert text.count("'spare'") == 1


def test_the_fits_of_fit_peaks_make_one_report(report, tmp_path):
    fits = rich.joint()
    page, text = report(fits), as_text(fits)
    for i, fit in enumerate(fits, 1):
        assert dict(rows(as_result(fits)))[f"Mass, peak {i}"] == estimate(fit.mass)
        assert all(f"peak {i}, an excess of" in each for each in (page, text))
        assert (tmp_path / f"workspace_{i}.json").exists()
    assert [fit.local_z for fit in polon.load(tmp_path / "result.json")] == [
        float(row["local_z"]) for row in records(fits, "signals")
    ]
    signal = sum(float(row["signal"]) for row in records(fits, "bins"))
    assert signal == pytest.approx(sum(fit.n_signal.value for fit in fits))
    assert {row["other_peaks"] for row in records(fits, "bins")} == {"0"}


def test_one_invalid_peak_spoils_the_joint_fit_and_is_named():
    both, own = Diagnostic("input", "Read.", False), Diagnostic("at_limit", "Stuck.", True)
    first, second = rich.joint()
    fits = (
        replace(first, diagnostics=(both,)),
        replace(second, valid=False, diagnostics=(own, both)),
    )
    assert "not valid" in as_text(fits).splitlines()[0]
    assert warning_lines(fits) == ["Warning: Peak 2: Stuck. [at_limit]", "Warning: Read. [input]"]


def test_fits_that_are_not_joint_are_refused(tmp_path):
    first, _ = rich.joint()
    for fits in ((first, first), (first, rich.crowded_fit()), (first, rich.wide_scan()), ()):
        with pytest.raises(polon.InputError, match="fit_peaks"):
            polon.write_report(fits, tmp_path)


def test_a_subtracted_spectrum_keeps_its_negative_background(report):
    assert "Gaussian likelihood" in report(rich.subtracted())
    table = records(rich.subtracted(), "bins")
    assert np.mean([float(row["background"]) for row in table]) == pytest.approx(-3, abs=2)
    pulls = [(float(row["data"]) - float(row["total"])) / 10 for row in table]
    assert [float(row["pull"]) for row in table] == pytest.approx(pulls)


@pytest.mark.parametrize("case", rich.CASES)
def test_every_number_is_explained(case):
    obvious = {"Signal shape", "Masses scanned", "Method", "Category a", "Category b"}
    assert unexplained(rich.CASES[case]()) <= obvious


@pytest.mark.parametrize("kind", ["fit", "background", "scan", "validation"])
def test_results_of_the_first_release_are_reported(kind, report):
    unpickled = pickle.loads((SAVED / "pickles_0.1.0" / f"{kind}.pickle").read_bytes())
    for result in (polon.load(SAVED / f"{kind}_v1.json"), unpickled):
        page = report(result)
        assert all(label in page for label, _ in rows(result))
        assert "[uncoded]" not in str(result)


def test_a_mass_that_the_data_do_not_determine_is_not_rounded_out_of_its_window():
    fit = rich.crowded_fit()
    fit = replace(fit, window=(122, 128), mass=Estimate(126.6, 40.0, -4.6, 1.4))
    assert dict(rows(fit))["Mass"] == "126.6 GeV (not determined)"
    assert "at 126.6 GeV (not determined)" in conclusion(fit)


def test_a_mass_at_the_end_of_its_window_has_no_error():
    fit = polon.fit(rich.spectrum({125: 200}), window=(115, 124), width=1.5, kernel="rbf")
    assert not fit.valid
    assert (fit.mass.value, fit.mass.error) == (124, None)
    assert estimate(Estimate(124, None, -0.6123, 3e-12)) == "124 (no error) (MINOS +0.000 -0.612)"


@pytest.mark.parametrize(("width", "ending"), [(0.001, ""), (2.0, ", smeared by 2 GeV")])
def test_a_smearing_that_the_bins_hide_is_not_printed(width, ending):
    scan = rich.threshold_scan()
    structure = (polon.Structure("threshold", 108.0, width),)
    scan = replace(scan, background=replace(scan.background, structure=structure))
    assert dict(rows(scan))["Structure"] == f"threshold at 108 GeV{ending}"


def test_an_impact_that_is_a_rounding_error_is_zero():
    scale = polon.Systematic("scale", mass=0.001)
    fit = polon.fit(rich.spectrum({125: 600}), window=(118, 132), width=1.5, systematics=[scale])
    assert (
        dict(rows(fit))["Systematic scale"]
        == "pull 0.00 ± 1.00, impact 0 events, -0.13 on the mass"
    )
