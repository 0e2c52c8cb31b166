"""What summaries, tables and figures claim for a peak, and what they say is expected."""

import csv
import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from report import rich
from report.shown import plans, rows

import polon
from polon.hunt.results import Estimate, ExpectedPoint, FittedPeak, Limit
from polon.hunt.results.joint import as_result
from polon.hunt.results.parts import peak_numbers
from polon.report.documents import from_document
from polon.report.meanings import meanings
from polon.report.rounding import estimate
from polon.report.summary import conclusion
from polon.report.tables import csv_files

AMBIGUOUS = {"robust_z": 1.25, "ambiguous": True, "alternative": "a step at 131"}
CLEAR = {"robust_z": 4.5, "ambiguous": False, "alternative": None}
UNTESTED = CLEAR | {"robust_z": None}


@cache
def two_peaks():
    data = rich.spectrum({115: 700, 140: 300})
    return polon.scan(data, width=1.5, toys=0, fit_peaks=True, **rich.AXIS)


def with_peaks(scan, *changes):
    """The scan with these fields changed in its first peaks."""
    changed = [replace(peak, **fields) for peak, fields in zip(scan.peaks, changes, strict=False)]
    return replace(scan, peaks=(*changed, *scan.peaks[len(changed) :]))


def records(result, name):
    return list(csv.DictReader(io.StringIO(csv_files(as_result(result))[f"{name}.csv"])))


def draw(function, result, **options):
    if function is polon.plot.fit:  # steps hold each bin's own value
        options = {"smooth": False} | options
    return function(result, ax=Figure(figsize=(7, 6), layout="constrained"), **options)


def legend_of(drawing):
    return [text.get_text() for text in drawing.artists["legend"].get_texts()]


def test_a_fit_gives_its_robust_z_after_the_local_one_if_it_has_one():
    fit = replace(rich.crowded_fit(), **CLEAR)
    labels = [label for label, _ in rows(fit)]
    assert rows(fit)[labels.index("Local significance") + 1] == ("Robust significance", "4.50σ")
    assert records(fit, "signals")[0]["robust_z"] == "4.5"
    assert "ambiguous" not in str(fit).lower()
    old = replace(fit, **UNTESTED)
    assert "robust" not in str(old).lower()
    assert records(old, "signals")[0]["robust_z"] == ""


def test_an_ambiguous_fit_says_so_everywhere_and_stays_valid():
    fit = replace(rich.crowded_fit(), **AMBIGUOUS)
    assert conclusion(fit).endswith("but it is ambiguous (1.25σ robust): it may be a step at 131.")
    shown = dict(rows(fit))
    assert (shown["Ambiguous"], shown["Valid"]) == ("it may be a step at 131", "yes")
    assert len(meanings(["Ambiguous", "Robust significance"], {})) == 2
    (row,) = records(fit, "signals")
    assert (row["ambiguous"], row["alternative"]) == ("true", "a step at 131")
    title = draw(polon.plot.fit, fit).artists["legend"].get_title().get_text()
    assert title.endswith("1.25σ robust\nAmbiguous: may be a step at 131")


def test_only_the_ambiguous_peak_of_a_joint_fit_is_marked():
    first, second = rich.joint()
    fits = replace(first, **CLEAR), replace(second, **AMBIGUOUS)
    assert ["ambiguous" in part for part in conclusion(as_result(fits)).split(";")] == [False, True]
    drawing = draw(polon.plot.fit, fits)
    (marked,) = (each for each in drawing.artists["legend"].get_texts() if "ambig" in str(each))
    assert marked.get_text() == "Peak 2 (ambiguous)"


@pytest.mark.parametrize("place", [0, 1])
def test_an_ambiguous_peak_of_a_scan_is_marked(place):
    scan = with_peaks(two_peaks(), *(AMBIGUOUS if i == place else CLEAR for i in (0, 1)))
    expected, shown = [place == 0, place == 1], dict(rows(scan))
    assert "2 excesses above 3σ global, 1 of them ambiguous" in conclusion(scan)
    subject = ["ambiguous (1.25σ robust): it", "global; the one at 139.6 GeV"][place]
    assert conclusion(scan).endswith(f"{subject} may be a step at 131.")
    assert shown[f"Peak {place + 1}"].endswith("global; ambiguous: may be a step at 131")
    assert "σ local, 4.50σ robust, " in shown[f"Peak {2 - place}"]
    assert [row["ambiguous"] == "true" for row in records(scan, "peaks")[:2]] == expected
    labels = draw(polon.plot.p_values, scan).artists["peaks"]
    assert ["ambiguous" in label.get_text() for label in labels] == expected
    entries = [text for text in legend_of(draw(polon.plot.fit, scan)) if text.startswith("Peak at")]
    assert [text.endswith("(ambiguous)") for text in entries] == expected


def test_an_alternative_from_a_file_stays_text():
    fit = replace(rich.crowded_fit(), **AMBIGUOUS | {"alternative": "=<b>$\\frac$\n"})
    assert "<b>" not in fit._repr_html_()
    assert records(fit, "signals")[0]["alternative"].startswith("'=<b>")
    drawing = draw(polon.plot.fit, fit)
    assert drawing.artists["legend"].get_title().get_text().endswith(r"=<b>\$\frac\$")


def test_each_peak_of_a_scan_has_one_yield():
    scan = with_peaks(two_peaks(), {"own_shape": True}, {"own_shape": False})
    shown = dict(rows(scan))
    with_yields = [label for label, text in rows(scan) if "±" in text and " events" in text]
    assert with_yields == [label for label in shown if label.startswith("Peak ")]
    assert "Joint fit" in shown
    assert " events in the whole peak, " in shown["Peak 1"]
    assert "whole" not in shown["Peak 2"]
    for number, component in enumerate(sorted(scan.components, key=lambda c: c.mass.value), 1):
        assert estimate(component.width, "GeV") in shown[f"Fitted shape, peak {number}"]
    assert {row["peak"] for row in records(scan, "components")} == {"1", "2"}
    assert [row["own_shape"] for row in records(scan, "peaks")[:2]] == ["true", "false"]


def test_a_peak_is_the_nearest_component_of_its_sign_within_its_window():
    def component(name, mass, events):
        return FittedPeak(name, *(Estimate(x, 0.1, None, None) for x in (events, mass, 1.5)))

    scan = two_peaks()
    mass = scan.peaks[0].mass
    found = {"dip": (mass, -50), "beside": (mass + 2, 50), "own": (mass + 1, 50), "far": (155, 50)}
    scan = replace(scan, components=tuple(component(name, *each) for name, each in found.items()))
    assert peak_numbers(scan) == {"own": 1}
    labels = [label for label, _ in rows(scan) if label.startswith("Fitted")]
    assert labels == ["Fitted shape, peak 1", "Fitted dip", "Fitted peak", "Fitted peak"]


def test_a_weak_component_keeps_its_row_among_the_peaks():
    scan = two_peaks()
    best, second = scan.peaks[:2]
    plain = replace(second, subtracted=False, global_z=-1.0)
    scan = replace(scan, peaks=(best, plain, plain, plain, replace(second, global_z=-1.0)))
    labels = [label for label, _ in rows(scan) if label.startswith("Peak")]
    assert labels == ["Peak 1", "Peak 2", "Peak 3", "Peak 5"]


def test_many_peaks_do_not_bury_the_validity():
    scan = two_peaks()
    labels = [label for label, _ in rows(replace(scan, peaks=scan.peaks[:1] * 40))]
    assert labels.index("Peak 10") < labels.index("Valid") < labels.index("Peak 11")
    assert "Peak 40" in labels


def test_a_fluctuation_beside_a_fit_is_no_resonance():
    fit = rich.crowded_fit()
    (dip,) = fit.other_peaks
    fit = replace(fit, other_peaks=(replace(dip, significant=False),))
    shown = dict(rows(fit))
    assert "Fitted dip" not in shown
    place = f"{dip.mass.value:.1f} GeV"
    assert shown["Possible fluctuation"] == f"at {place}, kept out of the background"
    assert [row["significant"] for row in records(fit, "components")] == ["true", "false"]
    drawing = draw(polon.plot.fit, fit)
    assert not [key for key in [*drawing.artists, *legend_of(drawing)] if "dip" in key.lower()]
    assert {"Signal", "Z"} <= set(legend_of(drawing))
    assert drawing.artists["total"].get_data().values == pytest.approx(fit.bins.total)
    solid = fit.bins.total - fit.bins.components[dip.name]
    assert drawing.artists["claimed_total"].get_data().values == pytest.approx(solid)
    assert drawing.artists["total"].get_label() == "Possible fluctuation"
    assert f"possible fluctuation at {place}" in plans(fit)[0].caption


def test_a_fluctuation_in_a_scan_is_no_resonance():
    scan = two_peaks()
    strong, weak = sorted(scan.components, key=lambda each: each.mass.value)
    scan = replace(scan, components=(strong, replace(weak, significant=False)))
    drawing = draw(polon.plot.fit, scan)
    assert [text for text in legend_of(drawing) if text.startswith("Peak at")] == [
        "Peak at 115 GeV"
    ]
    assert drawing.artists["total"].get_data().values == pytest.approx(scan.bins.total)
    assert len(draw(polon.plot.p_values, scan).artists["peaks"]) == 1
    assert [label for label, _ in rows(scan) if "Fitted" in label] == ["Fitted shape, peak 1"]


def test_the_seed_is_given_with_the_toys():
    fit = rich.crowded_fit()
    assert "seed" not in str(replace(fit, seed=None))
    fit = replace(fit, limit=replace(fit.limit, method="toys"), local_p_error=0.001, seed=0)
    shown = dict(rows(fit))
    assert shown["Local significance"].endswith("from toys, seed 0)")
    assert shown["Upper limit, 90% CLs"].endswith("from toys, seed 0")
    assert records(fit, "signals")[0]["seed"] == "0"


MASSES = np.arange(106.0, 156.0)


def expectation(mass, width=1.5):
    """A made-up one, whose median limit is the mass times the width."""
    median = mass * width
    limit = Limit(None, median, tuple(median * factor for factor in (0.5, 0.7, 1, 1.4, 1.9)))
    return ExpectedPoint(mass, width, median / 2, limit, 100 / mass)


@cache
def blind_scan():
    """Blinded in the middle and at the end of the masses, and masked from 134 to 138."""
    masses = MASSES[(MASSES < 134) | (MASSES > 138)].tolist()
    hidden = {"blind": [(118, 128), (150, 160)], "mask": (134, 138)}
    scan = polon.scan(rich.spectrum({}), width=1.5, masses=masses, toys=0, limits=True, **hidden)
    return replace(scan, expected=tuple(map(expectation, masses)))


def test_expected_limits_run_through_blinded_regions_and_observed_ones_do_not():
    drawing = draw(polon.plot.limits, blind_scan())
    x, y = drawing.artists["expected"].get_data()
    (gap,) = np.flatnonzero(np.isnan(y))
    assert (x[gap - 1], x[gap + 1]) == (133, 139)
    assert np.delete(y, gap) == pytest.approx([1.5 * each.mass for each in blind_scan().expected])
    before, _ = drawing.artists["band_2sigma"].get_paths()
    assert before.contains_point((123, 1.8 * 1.5 * 123))
    x, _ = drawing.artists["observed"].get_data()
    assert not (((x > 118) & (x < 128)) | (x > 150)).any()
    assert drawing.axes[0].get_xlim() == (106, 155)
    scaled = draw(polon.plot.limits, blind_scan(), luminosity=10).artists["expected"].get_ydata()
    assert scaled == pytest.approx(y / 10, nan_ok=True)


def test_without_expected_points_the_limits_are_those_of_the_points():
    scan = replace(blind_scan(), expected=())
    y = draw(polon.plot.limits, scan).artists["expected"].get_ydata()
    assert y[np.isfinite(y)].tolist() == [point.limit.expected for point in scan.points]
    assert "expected.csv" not in csv_files(scan)


def wide_scan():
    def with_cross_section(point):
        return replace(point, cross_section_limit=point.limit.as_cross_section(luminosity=10))

    scan = rich.wide_scan()
    expected = (expectation(mass, width) for width in scan.widths for mass in MASSES.tolist())
    return replace(scan, expected=tuple(map(with_cross_section, expected)))


def test_each_width_has_its_own_expected_limits():
    together = draw(polon.plot.limits, wide_scan()).artists
    for row, width in enumerate(wide_scan().widths, 1):
        alone = draw(polon.plot.limits, wide_scan(), width=width).artists["expected"]
        for line in (alone, together[f"expected_{row}"]):
            assert line.get_ydata() == pytest.approx(MASSES * width / 10)


def test_the_expected_points_are_a_table_and_a_row_of_the_summary():
    (row,) = (each for each in records(blind_scan(), "expected") if each["mass"] == "120")
    assert (row["error"], row["limit_expected"], row["limit_expected_minus2"]) == (
        "90",
        "180",
        "90",
    )
    assert float(row["z"]) == 100 / 120
    assert "limit_observed" not in row
    assert dict(rows(blind_scan()))["Expected local significance"] == "0.65σ to 0.94σ, by mass"
    bare = replace(blind_scan(), expected=(ExpectedPoint(120.0, 1.5, 90.0),))
    assert records(bare, "expected") == [{"mass": "120", "width": "1.5", "error": "90"}]


def test_the_sizes_of_saved_expected_points_are_checked():
    document = wide_scan().to_dict()
    assert from_document(document).expected == wide_scan().expected
    with pytest.raises(polon.InputError, match="expected has the wrong number"):
        from_document(document | {"expected": document["expected"][: len(MASSES)]})
    document["expected"][3]["limit"]["expected_band"].pop()
    with pytest.raises(polon.InputError, match="expected_band has the wrong number"):
        from_document(document)


def test_a_kink_is_listed_and_marked():
    scan = two_peaks()
    structure = (polon.Structure("kink", 130.0),)
    scan = replace(scan, background=replace(scan.background, structure=structure))
    assert dict(rows(scan))["Structure"] == "kink at 130 GeV"
    assert "Kink" in legend_of(draw(polon.plot.fit, scan))
