import shutil
from pathlib import Path

import numpy as np
import pytest
from support.command_line import document, refusal, run

import polon

pytestmark = pytest.mark.usefixtures("tables")

WINDOW = "--window 118 132 --kernel rbf"
FIT = f"fit a.csv {WINDOW}"
SAME = {"window": (118, 132), "kernel": "rbf"}
FIXED, KNOWN = "--mass 125 --width 2", {"mass": 125, "width": 2}
BOTH = {"one": "a.csv", "two": "b.csv"}
TAILS = {"alpha_low": 1.5, "n_low": 5, "alpha_high": 2, "n_high": 8}


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("", {}),
        (f"{FIXED} --limit --no-minos", KNOWN | {"limit": True, "minos": False}),
        ("--mass 122:128 --width 2+-0.1", {"mass": (122, 128), "width": polon.Prior(2, 0.1)}),
        (f"{FIXED} --range 104 156 --bins 13", KNOWN | {"range": (104, 156), "bins": 13}),
        (f"{FIXED} --mask 104 108 --mask 140 144", KNOWN | {"mask": [(104, 108), (140, 144)]}),
        (f"{FIXED} --paper --weak-signal", KNOWN | {"convention": "paper", "weak_signal": True}),
        (f"{FIXED} --background background.csv", KNOWN | {"background": "background.csv"}),
        (f"{FIXED} --shape Gaussian", KNOWN),
        (
            f"{FIXED} --shape voigt:gamma=1±0.1",
            KNOWN | {"shape": polon.Voigt(gamma=polon.Prior(1, 0.1))},
        ),
        (
            f"{FIXED} --shape crystal_ball:alpha-low=1.5,n_low=5,alpha_high=2,n_high=8,shift=-0.5",
            KNOWN | {"shape": polon.CrystalBall(**TAILS, shift=-0.5)},
        ),
    ],
)
def test_options_mirror_the_python_arguments(options, arguments):
    assert document(f"{FIT} {options}") == polon.fit("a.csv", **SAME, **arguments).to_dict()


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("--width 2", {"width": 2}),
        (
            "--width two=3 --width one=2 --fraction one=1 --fraction two=3",
            {"width": {"one": 2, "two": 3}, "fractions": {"one": 1, "two": 3}},
        ),
        (
            "--width 2 --shape one=voigt:gamma=1 --shape two=gaussian",
            {"width": 2, "shape": {"one": polon.Voigt(gamma=1), "two": polon.Gaussian()}},
        ),
    ],
)
def test_named_inputs_are_categories(options, arguments):
    found = document(f"fit one=a.csv two=b.csv {WINDOW} --mass 125 {options}")
    assert found == polon.fit(BOTH, **SAME, mass=125, **arguments).to_dict()


def test_a_template_gives_the_signal_strength_and_its_mass_is_used():
    found = document(f"{FIT} --shape signal.csv")
    assert found["signal_strength"]["value"] == pytest.approx(found["n_signal"]["value"] / 400)
    moved = document(f"{FIT} --shape signal.csv --template-mass 126")
    assert moved["mass"]["value"] - found["mass"]["value"] == pytest.approx(1, abs=0.02)


def test_expected_counts_and_columns():
    line = f"fit background.csv {WINDOW} {FIXED}"
    assert "--expected-counts" in refusal(line)
    assert abs(document(f"{line} --expected-counts")["local_z"]) < 0.1
    masses = 100 + np.random.default_rng(1).exponential(40, 3000)
    Path("events.csv").write_text("run,M\n" + "".join(f"7,{mass}\n" for mass in masses))
    found = document(f"fit events.csv {WINDOW} {FIXED} --column M --range 100 160 --bins 30")
    counts = found["categories"][""]["bins"]["spectrum"]["counts"]
    assert counts == np.histogram(masses, 30, (100, 160))[0].tolist()


def test_the_background_alone():
    assert document("fit a.csv --background-only") == polon.fit_background("a.csv").to_dict()
    found = document(f"{FIT} --blind {FIXED} --n-signal 300 --limit")
    expected = polon.fit_background("a.csv", **SAME, **KNOWN, blind=True, n_signal=300)
    assert found == expected.to_dict()
    assert found["bins"]["spectrum"]["counts"][9:16] == [0] * 7


def test_an_invalid_fit_has_status_1_and_says_why_on_stderr():
    line = f"{FIT} --mass 125 --width 1:1.5"
    result = run(line, status=1)
    assert "is not valid" in result.stdout.splitlines()[0]
    assert "Warning: The width is at its upper limit" in result.stderr
    assert "Warning" not in result.stdout
    assert document(line, status=1)["valid"] is False


def test_a_file_name_may_hold_an_equals_sign_and_spaces():
    shutil.copy("a.csv", "pt=20 cut.csv")
    found = document(f"fit {WINDOW} {FIXED}", "pt=20 cut.csv")
    assert found["local_z"] == document(f"{FIT} {FIXED}")["local_z"]
    assert list(found["categories"]) == [""]


def test_nothing_is_written_unasked(folder):
    before = set(folder.iterdir())
    run(f"{FIT} {FIXED}")
    refusal("fit missing.csv --window 118 132 -o new/report")
    assert set(folder.iterdir()) == before


def test_the_report_holds_the_printed_result_and_the_command():
    printed = document(f"{FIT} {FIXED} --no-minos -o out/higgs --experiment Toy")
    assert polon.load("out/higgs/result.json").to_dict() == printed
    assert f"polon {FIT} {FIXED} --no-minos -o" in Path("out/higgs/report.html").read_text("utf-8")

    earlier = Path("out/higgs/histograms.root").read_bytes()
    pinned = "--background out/higgs/histograms.root:background"
    assert "is an input" in refusal(f"{FIT} {FIXED} {pinned} -o out/higgs")
    assert Path("out/higgs/histograms.root").read_bytes() == earlier


@pytest.mark.parametrize("directory", ["a.csv", "a.csv/report", "", "new/" + "x" * 300, "mine"])
def test_an_unusable_folder_is_refused_before_the_input_is_read(directory):
    Path("mine").mkdir()
    Path("mine/report.html").write_text("My own page")
    message = refusal("fit missing.csv --window 118 132 -o", directory)
    assert "folder" in message
    assert "missing.csv" not in message


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit a.csv", "Missing option '--window LO HI'"),
        ("fit a.csv --blind", "Missing option '--window LO HI'"),
        ("fit a.csv --window 132 118", "reversed"),
        ("fit a.csv --window nan 132", "finite"),
        (f"fit c.csv {WINDOW}", "c.csv: There is no such file"),
        (f"fit a.csv b.csv {WINDOW}", "write 'a.csv' as NAME=INPUT"),
        (f"fit x=a.csv x=b.csv {WINDOW}", "repeats"),
        (f"fit x=a.csv y=./a.csv {WINDOW}", "repeats"),
        (f"fit x=a.csv y=b.csv {WINDOW} --width x=2", "--width x=..., --width y=..."),
        (f"fit x=a.csv y=b.csv {WINDOW} {FIXED} --blind", "fractions"),
        (f"{FIT} --width 1 --width 2", "Give --width once."),
        (f"{FIT} --mass 125GeV", "Cannot read '125GeV' for --mass"),
        (f"{FIT} --width 0", "must be above 0"),
        (f"{FIT} --shape voigt", "needs gamma. Write it as in --shape voigt:gamma=2.5"),
        (f"{FIT} --shape crystal-ball:n_low=3", "needs alpha_low, alpha_high, n_high"),
        (f"{FIT} --shape gaussian:sigma=2", "give the width with --width"),
        (f"{FIT} --shape voigt:gamma=1,gamma=2", "twice"),
        (f"{FIT} --shape landau", "neither a shape nor a file"),
        (f"{FIT} --template-mass 125", "needs a template"),
        ("fit a.csv --window 118 132 --kernel cubic", "cubic"),
        (f"{FIT} --n-signal -10", "signal yield must be above 0"),
        (f"{FIT} --blind --weak-signal --paper", "does not take --weak-signal and --paper"),
        (f"{FIT} --blind --limit", "needs the signal's --mass and --width"),
        (f"{FIT} --experiment ATLAS", "add -o DIR"),
    ],
)
def test_bad_input_gets_its_cause(line, message):
    assert message in refusal(line, "--json")


def test_the_2020_higgs_histogram(reference_data):
    source = f"{reference_data}/atlas/hyy_2020_data_hists.root:hist_mYY_bin1"
    found = document("fit --window 120 130 --mass 125 --width 2", source)
    assert found["local_z"] == pytest.approx(2.7, abs=0.15)
