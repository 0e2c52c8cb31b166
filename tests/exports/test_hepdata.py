"""Submissions, read back with PyYAML and judged by HEPData's own validator."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.peaks import EDGES, WINDOW, falling, peak, toy

import polon
from polon.exports import hepdata

# Both come from the validator.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*RefResol:DeprecationWarning", "ignore:unclosed file.*mode='r' :ResourceWarning"
)
DATA = toy(falling() + peak(700), 1)


def submitted(result, folder):
    """The comment, and the tables by name, of a submission that HEPData accepts."""
    # It warns on import, which the mark above covers only inside a test.
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    path, validator = polon.write_hepdata(result, folder), FullSubmissionValidator()
    assert validator.validate(directory=str(folder)), [
        each.message for messages in validator.get_messages().values() for each in messages
    ]
    head, *tables = yaml.safe_load_all(path.read_text(encoding="utf-8"))
    return head["comment"], {
        each["name"]: each | yaml.safe_load((folder / each["data_file"]).read_bytes())
        for each in tables
    }


def column(table, name, number=0):
    columns = table["independent_variables"] + table["dependent_variables"]
    return [each for each in columns if each["header"]["name"] == name][number]


def values(table, name, number=0):
    return [cell["value"] for cell in column(table, name, number)["values"]]


def rounded(numbers):
    return pytest.approx(list(numbers), rel=1e-11, abs=0)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def fit():
    systematics = [polon.Systematic("2015-2016", rate=0.1)]
    options = {"limit": True, "luminosity": 20, "efficiency": 0.5, "confidence_level": 0.9}
    return polon.fit(DATA, window=WINDOW, mass=125, width=1.5, systematics=systematics, **options)


def test_a_fit(fit, tmp_path):
    comment, tables = submitted(fit, tmp_path)
    assert "NOT VALID" not in comment
    assert values(tables["Spectrum"], "Events") == DATA[0].tolist()
    assert values(tables["Background"], "Background") == pytest.approx(falling(), rel=0.02)
    assert values(tables["Background"], "Total") == rounded(fit.bins.total)
    assert values(tables["P-values"], "Local p-value") == rounded([fit.local_p])
    assert values(tables["Systematics"], "Impact") == rounded([fit.systematics["2015-2016"].impact])
    for name, events in (("Limits", 1), ("Cross-section limits", 10)):
        limits = tables[name], "Upper limit at 90% CL"
        assert values(*limits) == pytest.approx([fit.limit.observed / events])
        (cell,) = column(*limits, 1)["values"]
        one, two = (each["asymerror"] for each in cell["errors"])
        band = np.add(cell["value"], [two["minus"], one["minus"], 0, one["plus"], two["plus"]])
        assert band * events == pytest.approx(fit.limit.expected_band)


def test_a_scan_of_categories_and_widths(tmp_path):
    data = {"a/b: <c>": DATA, "ü" * 80: toy(falling(scale=0.1), 2)}
    options = {"luminosity": 10, "efficiency": dict(zip(data, (0.4, 0.1), strict=True))}
    result = polon.scan(data, widths=[1, 2], masses=[115, 125], limits=True, toys=0, **options)
    _, tables = submitted(result, tmp_path)
    for number, (name, (counts, _)) in enumerate(data.items(), 1):
        assert values(tables[f"Spectrum {number}"], "Events") == counts.tolist()
        assert column(tables[f"Background {number}"], "Total")["qualifiers"][0]["value"] == name
    limits = tables["Cross-section limits"]
    assert values(limits, "Mass") == [115, 125, 115, 125]
    assert values(limits, "Width") == [1, 1, 2, 2]
    assert values(limits, "Upper limit at 95% CL") == pytest.approx(
        [point.limit.observed / 5 for point in result.points]
    )
    assert values(tables["Peaks"], "Global p-value") == rounded([p.global_p for p in result.peaks])


def test_a_fit_has_its_robust_z_only_if_the_result_does(fit, tmp_path):
    _, tables = submitted(replace(fit, robust_z=4.5, ambiguous=False), tmp_path)
    assert values(tables["P-values"], "Robust significance") == [4.5]
    _, tables = submitted(replace(fit, robust_z=None, ambiguous=False), tmp_path)
    names = {each["header"]["name"] for each in tables["P-values"]["dependent_variables"]}
    assert not names & {"Robust significance", "Ambiguous"}


def test_the_peaks_of_a_scan_keep_their_caveats(tmp_path):
    scan = polon.scan(DATA, width=1.5, toys=0)
    doubted = replace(scan.peaks[0], robust_z=1.25, ambiguous=True, alternative="a step at 131")
    plain = replace(scan.peaks[1], robust_z=None, ambiguous=False, own_shape=False)
    component = replace(scan.components[0], significant=False)
    scan = replace(scan, peaks=(replace(doubted, own_shape=True), plain), components=(component,))
    _, tables = submitted(scan, tmp_path)
    assert values(tables["Peaks"], "Robust significance") == [1.25, "-"]
    assert values(tables["Peaks"], "Ambiguous") == ["may be a step at 131", "-"]
    assert values(tables["Peaks"], "Whole peak") == ["yes", "no"]
    events = values(tables["Background"], f"Possible fluctuation: {component.name}")
    assert events == rounded(scan.bins.components[component.name])


def test_blinded_bins_have_no_value(tmp_path):
    result = polon.scan(DATA, width=1.5, blind=WINDOW, masses=[110, 140], toys=0)
    events = values(submitted(result, tmp_path)[1]["Spectrum"], "Events")
    assert events == [*DATA[0][:20], *"-" * 10, *DATA[0][30:]]


def test_a_blinded_spectrum_reads_back_with_those_bins_masked(tmp_path):
    options = {"width": 1.5, "masses": [110, 140], "toys": 0}
    result = polon.scan(DATA, blind=WINDOW, **options)
    polon.write_hepdata(result, tmp_path)
    again = polon.scan(tmp_path / "spectrum.yaml", **options)
    assert again.bins.masked.tolist() == [False] * 20 + [True] * 10 + [False] * 30
    assert [p.local_z for p in again.points] == pytest.approx([p.local_z for p in result.points])


def test_a_blind_plan_has_its_expected_limits(tmp_path):
    signal = {"mass": 125, "width": 1.5, "n_signal": 400}
    plan = polon.fit_background(DATA, window=WINDOW, blind=True, **signal)
    _, tables = submitted(plan, tmp_path)
    assert values(tables["Spectrum"], "Events")[19:31] == [DATA[0][19], *"-" * 10, DATA[0][30]]
    limits = tables["Signal-strength limits"], "Upper limit at 95% CL"
    assert values(*limits) == ["-"]
    assert values(*limits, 1) == rounded([plan.sensitivity.limit.expected / 400])


@pytest.mark.parametrize(
    ("edges", "wanted"),
    [
        (2.7 + 0.01 * np.arange(61), [n / 100 for n in range(270, 331)]),
        (np.arange(270, 331, dtype=np.float32) / 100, [n / 100 for n in range(270, 331)]),
        (-0.3 + 0.1 * np.arange(61), [n / 10 for n in range(-3, 58)]),
        (1.7e9 + np.arange(61) / 1024, [1.7e9 + n / 1024 for n in range(61)]),
    ],
)
def test_floating_point_noise_is_rounded_away(edges, wanted, tmp_path):
    _, tables = submitted(polon.fit_background((DATA[0], edges)), tmp_path)
    ranges = tables["Spectrum"]["independent_variables"][0]["values"]
    assert [each["low"] for each in ranges] == wanted[:-1]
    assert [each["high"] for each in ranges] == wanted[1:]


def test_no_number_of_a_scan_has_more_than_twelve_digits(tmp_path):
    masses = [120 + 0.1 * n for n in (1, 23, 41, 82)]
    polon.write_hepdata(polon.scan(DATA, width=1.5, masses=masses, limits=True, toys=0), tmp_path)
    for text in contents(tmp_path).values():
        digits = re.findall(r"\d+\.\d+", text.decode().partition("\n")[2])
        assert max(len(each.replace(".", "").lstrip("0")) for each in digits) <= 12


def test_a_table_over_the_size_limit_is_split(fit, tmp_path, monkeypatch):
    from hepdata_validator.full_submission_validator import INDIVIDUAL_FILE_SIZE_LIMIT

    assert 0.9 < hepdata._MOST_BYTES / INDIVIDUAL_FILE_SIZE_LIMIT <= 1
    _, whole = submitted(fit, tmp_path)
    monkeypatch.setattr(hepdata, "_MOST_BYTES", 4000)
    _, tables = submitted(fit, tmp_path)
    assert max(len(each) for each in contents(tmp_path).values()) <= 4000
    parts = [table for name, table in tables.items() if name.startswith("Background part")]
    assert 2 <= len(parts) <= 4
    for name in ("Mass", "Background", "Total"):
        cells = [cell for each in parts for cell in column(each, name)["values"]]
        assert cells == column(whole["Background"], name)["values"]


@pytest.mark.parametrize("name", ["fit_v1.json", "scan_v1.json"])
def test_results_of_the_first_release(name, tmp_path):
    result = polon.load(Path(__file__).parents[1] / "report" / "saved" / name)
    assert "P-values" in submitted(result, tmp_path)[1]


def test_a_result_that_is_not_valid_says_so_everywhere(fit, tmp_path):
    withheld = replace(fit.limit, observed=None)
    failed = replace(fit, valid=False, warnings=("It fell apart.",), limit=withheld)
    comment, tables = submitted(failed, tmp_path)
    assert "It fell apart." in comment
    for text in (comment, *(table["description"] for table in tables.values())):
        assert text.startswith("THIS RESULT IS NOT VALID")
    assert values(tables["Limits"], "Upper limit at 90% CL") == ["-"]


def test_an_earlier_submission_is_replaced_whole(fit, tmp_path):
    submitted(fit, tmp_path)
    assert "Limits" not in submitted(replace(fit, limit=None), tmp_path)[1]
    assert not (tmp_path / "limits.yaml").exists()


@pytest.mark.parametrize("name", ["submission.yaml", "limits.yaml", "notes.txt"])
def test_edited_and_foreign_files_are_kept(fit, tmp_path, name):
    polon.write_hepdata(fit, tmp_path)
    with (tmp_path / name).open("a") as file:
        file.write("# mine\n")
    before = contents(tmp_path)
    with pytest.raises(polon.InputError, match=f"{name} was not written by polon, or has been"):
        polon.write_hepdata(fit, tmp_path)
    assert contents(tmp_path) == before


def test_the_spectrum_reads_back_and_is_then_an_input(fit, tmp_path):
    polon.write_hepdata(fit, tmp_path)
    again = polon.fit(tmp_path / "spectrum.yaml", window=WINDOW, mass=125, width=1.5)
    assert again.bins.spectrum.counts.tolist() == DATA[0].tolist()
    assert again.bins.spectrum.edges.tolist() == EDGES.tolist()
    with pytest.raises(polon.InputError, match="is an input"):
        polon.write_hepdata(again, tmp_path)


def test_a_full_disk_leaves_the_earlier_submission(fit, tmp_path, monkeypatch):
    polon.write_hepdata(fit, tmp_path)
    before, write = contents(tmp_path), Path.write_bytes

    def until_full(path, content):
        if b"Upper limit" in content:
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", until_full)
    with pytest.raises(polon.InputError, match="No space left"):
        polon.write_hepdata(replace(fit, local_p=0.5), tmp_path)
    assert contents(tmp_path) == before


def test_bad_arguments(fit, tmp_path):
    with pytest.raises(polon.InputError, match="fit or scan, not a tuple"):
        polon.write_hepdata((fit,), tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(polon.InputError, match="is a file"):
        polon.write_hepdata(fit, tmp_path / "file")
