"""Known peaks, systematics, categories and several windows, as typed."""

import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.special import ndtr
from support.command_line import document, refusal, run, write_table

import polon
from polon.cli.declared import as_known, as_structure, as_systematics

pytestmark = pytest.mark.usefixtures("tables")

FIT = "fit a.csv --window 118 132 --mass 125 --width 2 --no-minos"
BOTH = "x=a.csv y=b.csv"
SHARES = "--fraction x=1 --fraction y=3"


@pytest.fixture
def call(monkeypatch):
    """The keyword arguments that a command line gives to a function of the library."""

    def call(function, line):
        def record(spectra, **arguments):
            found.update(arguments, categories=list(spectra))
            raise polon.InputError("Recorded.")

        found = {}
        monkeypatch.setattr(polon, function, record)
        assert "Recorded." in refusal(line)
        assert found.pop("progress") is True
        found.pop("executor", None)
        return found

    return call


@pytest.mark.parametrize(
    ("function", "line", "expected"),
    [
        (
            "scan",
            f"scan {BOTH} --widths y=2,4 --widths x=1,3 --sign both --luminosity x=2 "
            "--luminosity y=3 --efficiency x=0.1 --efficiency y=0.2 --limits "
            "--confidence-level 0.9 "
            "--calculator asymptotic --background x=p.csv --background y=q.csv --label E --unit= "
            "--likelihood poisson --structure none",
            {
                "widths": [{"x": 1, "y": 2}, {"x": 3, "y": 4}],
                "sign": "both",
                "luminosity": {"x": 2, "y": 3},
                "efficiency": {"x": 0.1, "y": 0.2},
                "limits": True,
                "confidence_level": 0.9,
                "calculator": "asymptotic",
                "background": {"x": "p.csv", "y": "q.csv"},
                "label": "E",
                "unit": "",
                "likelihood": "poisson",
                "structure": "none",
            },
        ),
        (
            "scan",
            f"scan {BOTH} --resolution x=0.01 --resolution y=0.02 {SHARES}",
            {"resolution": {"x": 0.01, "y": 0.02}, "fractions": {"x": 1, "y": 3}},
        ),
        (
            "validate",
            f"validate {BOTH} --window 1 3 --mass 2 --width x=1 --width y=2 --toys 10 "
            "--truth x=p --truth y=q --truth y=r --truth x=s",
            {
                "window": (1, 3),
                "mass": 2,
                "width": {"x": 1, "y": 2},
                "toys": 10,
                "truth": {"x=p, y=q": {"x": "p", "y": "q"}, "y=r, x=s": {"x": "s", "y": "r"}},
            },
        ),
        (
            "fit_background",
            f"fit {BOTH} --blind --window 1 3 --mass 2 --width 1 {SHARES} --confidence-level 0.9",
            {
                "blind": True,
                "window": (1, 3),
                "mass": 2,
                "width": 1,
                "fractions": {"x": 1, "y": 3},
                "confidence_level": 0.9,
            },
        ),
        (
            "fit_peaks",
            f"fit {BOTH} --window 1 3 --window 5 7 --mass auto --mass 6 --width x=1 --width y=2 "
            "--width 1:3 --calculator toys --toys 300 --seed 0 --workers 1 --no-minos",
            {
                "windows": ((1, 3), (5, 7)),
                "masses": [None, 6],
                "widths": [{"x": 1, "y": 2}, (1, 3)],
                "shapes": [None, None],
                "calculator": "toys",
                "toys": 300,
                "seed": 0,
                "minos": False,
            },
        ),
    ],
)
def test_options_become_arguments(call, function, line, expected):
    assert call(function, line) == expected | {"categories": ["x", "y"]}


def test_known_peaks():
    z, rest, tails = as_known(
        [
            "Z:mass=91,shape=double-gaussian:fraction=0.2,ratio=2,width=2:3,n-events=800+-80",
            "rest:shape=signal.csv,template_mass=126,n_events=40,fraction.x=1,fraction.y=3",
            "tails:mass=3,width.x=1,width.y=max(1,m/2),shape=voigt:gamma=min(m,5)",
        ]
    ).values()
    assert (z.mass, z.width, z.n_events, z.fractions) == (91, (2, 3), polon.Prior(800, 80), None)
    assert repr(z.shape) == repr(polon.DoubleGaussian(fraction=0.2, ratio=2.0))
    assert (rest.shape.mass, rest.n_events, rest.fractions) == (126, 40, {"x": 1, "y": 3})
    assert (tails.width["x"], tails.width["y"](8), tails.shape.parameters["gamma"](8)) == (1, 4, 5)


def test_structure():
    step, end = polon.Structure("step", 3), polon.Structure("end point", 9, 0.5)
    assert as_structure(["step:at=3", "end-point:at=9,width=0.5"], [""]) == [step, end]
    found = as_structure(["step:at=3", "y=end-point:at=9,width=0.5"], ["x", "y"])
    assert found == {"x": [step], "y": [step, end]}
    assert as_structure(["kink:at=5"], [""]) == [polon.Structure("kink", 5)]


@pytest.mark.parametrize(
    ("function", "line"),
    [
        ("fit", FIT),
        ("fit_peaks", "fit a.csv --window 110 120 --window 130 140"),
        ("fit_background", "fit a.csv --background-only"),
        ("scan", "scan a.csv --width 2"),
        ("validate", "validate a.csv --window 118 132 --mass 125 --width 2 --toys 10"),
    ],
)
def test_other_peaks_is_passed_on_only_if_typed(call, function, line):
    assert "other_peaks" not in call(function, line)
    assert call(function, f"{line} --other-peaks none")["other_peaks"] == "none"
    assert "'auto', 'none'" in refusal(f"{line} --other-peaks some")


def test_the_expected_yield_of_a_scan_is_passed_on_only_if_typed(call):
    scan = "scan a.csv --width 2"
    assert "n_signal" not in call("scan", scan)
    assert call("scan", f"{scan} --n-signal 50")["n_signal"] == 50
    assert "--n-signal" in refusal(f"{scan} --n-signal 50ev")


def test_a_frozen_model_finds_no_other_peak():
    beside = "fit a.csv --window 140 150 --mass 145 --width 2 --no-minos"
    assert document(beside)["other_peaks"][0]["mass"]["value"] == pytest.approx(125, abs=1)
    signal = {"window": (140, 150), "mass": 145, "width": 2, "minos": False}
    frozen = polon.fit("a.csv", other_peaks="none", structure="none", **signal)
    found = document(f"{beside} --other-peaks none --structure none", status=int(not frozen.valid))
    assert (found["other_peaks"], found["local_z"]) == ([], frozen.local_z)


def test_a_declared_kink_is_reported():
    found = document(f"{FIT} --structure kink:at=145")
    assert [each["kind"] for each in found["background"]["structure"]] == ["kink"]


def test_a_fit_with_everything_is_the_python_fit():
    found = document(
        f"fit {BOTH} --window 118 132 --mass 125 --width x=sqrt(m/32) --width y=2 --no-minos "
        "--known T:mass=145,width=2,n_events.x=30+-5,n_events.y=-500:500 --limit --luminosity 3 "
        "--efficiency x=points(100:0.25,164:0.5) --efficiency y=0.5 --kernel rbf "
        "--systematic scale:mass=0.004,rate.y=m/1024 --systematic spurious:events=20"
    )
    expected = polon.fit(
        {"x": "a.csv", "y": "b.csv"},
        window=(118, 132),
        mass=125,
        width={"x": lambda m: math.sqrt(m / 32), "y": 2},
        minos=False,
        known={"T": polon.Peak(145, 2, n_events={"x": polon.Prior(30, 5), "y": (-500, 500)})},
        limit=True,
        luminosity=3,
        efficiency={"x": lambda m: 0.25 + (m - 100) / 256, "y": 0.5},
        kernel="rbf",
        systematics=[
            polon.Systematic("scale", mass=0.004, rate={"y": lambda m: m / 1024}),
            polon.Systematic("spurious", events=20),
        ],
    )
    assert found == expected.to_dict()


def test_a_validation_gives_the_spurious_signal_and_is_not_overwritten():
    line = "validate a.csv --window 118 132 --mass 125 --width m/62.5 --kernel rbf --toys 10"
    saved = document(f"{line} --other-peaks none --workers 1 -o checks")
    (spurious,) = as_systematics(["spurious:events=checks/result.json"])
    assert spurious.events == max(abs(each["n_signal"]) for each in saved["spurious_signals"]) > 0
    assert "is an input" in refusal(f"{FIT} --systematic s:events=checks/result.json -o checks")
    Path("fit.json").write_text(run(f"{FIT} --json").stdout)
    assert "holds no validation" in refusal(f"{FIT} --systematic s:events=fit.json")


def test_several_windows_are_fitted_together(folder):
    edges = np.linspace(100, 160, 61)
    peaks = 900 * np.diff(ndtr((edges - 115) / 1.5)) + 500 * np.diff(ndtr((edges - 140) / 2))
    write_table(folder / "two.csv", 1000 + peaks, edges)
    line = "fit two.csv --expected-counts --window 110 120 --window 134 146 --no-minos --width 1.5"
    found = document(f"{line} --width 2 --limit -o report")
    for fit, mass, events in zip(found["fits"], (115, 140), (900, 500), strict=True):
        assert fit["mass"]["value"] == pytest.approx(mass, abs=0.05)
        assert fit["n_signal"]["value"] == pytest.approx(events, rel=0.03)
        assert events < fit["limit"]["observed"] < events + 3 * fit["n_signal"]["error"]
    assert [each.to_dict() for each in polon.load("report/result.json")] == found["fits"]
    # Only the second is not valid.
    assert "Warning: " in run(f"{line} --width 1:1.8", status=1).stderr


def test_columns_and_weights():
    rows = "".join(f"{low},{low + 2},{100 + low},7\n" for low in range(100, 160, 2))
    Path("odd.csv").write_text(f"p,q,r,error\n{rows}")
    roles = "--columns low=p --columns high=q --columns count=r --columns error="
    spectrum = document(f"fit odd.csv --background-only {roles}")["bins"]["spectrum"]
    assert (spectrum["counts"], spectrum["variances"]) == (list(range(200, 260, 2)), None)

    masses = np.random.default_rng(1).uniform(100, 160, 3000)
    Path("events.csv").write_text("M,k\n" + "".join(f"{mass},0.5\n" for mass in masses))
    line = "fit events.csv --background-only --column M --weight k --range 100 160 --bins 20"
    assert sum(document(line)["bins"]["spectrum"]["counts"]) == 1500


def test_a_hepdata_submission():
    found = document(f"{FIT} --limit --luminosity 2 --hepdata out --cross-section-unit pb")
    _, *tables = yaml.safe_load_all(Path("out/submission.yaml").read_text("utf-8"))
    text = "".join(Path("out", each["data_file"]).read_text("utf-8") for each in tables)
    assert "units: pb" in text
    assert str(found["cross_section_limit"]["observed"])[:3] in text
    assert "folder to itself" in refusal("scan missing.csv --width 2 --hepdata .")
    assert "folder to itself" in refusal("scan missing.csv --width 2 --hepdata new -o new/report")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--known Z=signal.csv", "Z:shape=FILE"),
        ("--known Z:mas=91", "which takes mass, width"),
        ("--known Z:mass=140", "Z.width"),
        ("--known Z:mass=140,mass=141", "given mass twice"),
        ("--known Z:mass.x=140,width=2", "one mass"),
        ("--known Z:mass=140,width=2 --known Z:mass=150,width=2", "given twice"),
        ("--known Z:shape=voigt:gamma=1,widht=2", "no such parameter"),
        ("--systematic lumi", "luminosity:rate=0.017"),
        ("--systematic lumi:rate=2%", "0.02 for 2%"),
        ("--systematic lumi:rate=0.1,rate.x=0.2", "given rate twice"),
        ("--systematic lumi:rate.x=0.2", "the categories are"),
        ("--systematic s:events=gone.json", "gone.json: The file cannot be read"),
        ("--structure none --structure step:at=140", "alone"),
        ("--structure step:width=1", "threshold:at="),
        ("--structure step:at.x=140", "--structure"),
        ("--structure x=step:at=140", "the categories are"),
        ("--columns count", "count=N"),
        ("--luminosity 1 --efficiency points(130:0.1,150:0.2)", "add one beyond"),
    ],
)
def test_bad_input_gets_its_cause(options, message):
    assert message in refusal(f"{FIT} {options}")


def test_a_width_that_is_given_twice_is_refused():
    assert "width 2 is given twice" in refusal("scan a.csv --widths 2,3,2")
