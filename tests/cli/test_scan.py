import pytest
from support.command_line import document, refusal, run

import polon

pytestmark = pytest.mark.usefixtures("tables")

SCAN = "scan a.csv --kernel rbf --toys 200"


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("--width 2 --seed 5 --workers 2", {"width": 2, "seed": 5}),
        (
            "--resolution 0.016 --masses 115:135:2.5 --limits --fit-peaks --workers 1",
            {
                "resolution": 0.016,
                "masses": [115, 117.5, 120, 122.5, 125, 127.5, 130, 132.5, 135],
                "limits": True,
                "fit_peaks": True,
            },
        ),
        (
            "--width 2 --masses 112,140 --blind 118 132 --mask 150 152 --shape voigt:gamma=1",
            {
                "width": 2,
                "masses": [112, 140],
                "blind": (118, 132),
                "mask": (150, 152),
                "shape": polon.Voigt(gamma=1),
            },
        ),
    ],
)
def test_options_mirror_the_python_arguments(options, arguments):
    expected = polon.scan("a.csv", kernel="rbf", toys=200, **arguments)
    assert document(f"{SCAN} {options}") == expected.to_dict()


def test_toys_on_a_dask_cluster_give_the_same_result(folder):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", local_directory=folder, **options
    ) as cluster:
        found = document(f"{SCAN} --width 2 --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0
    assert found == document(f"{SCAN} --width 2 --workers 1")


def test_an_expected_yield_gives_the_expected_z_at_blinded_masses_too():
    found = document(f"{SCAN} --width 2 --masses 112,125,140 --blind 120 130 --n-signal 100")
    assert [point["mass"] for point in found["expected"]] == [112, 125, 140]
    for point in found["expected"]:
        assert point["z"] == pytest.approx(100 / point["error"], rel=0.15)


def test_a_template_needs_no_width_and_finds_the_peak():
    found = document("scan a.csv --shape signal.csv --toys 0")
    assert found["peaks"][0]["mass"] == pytest.approx(125, abs=1)
    assert found["toys"] == 0


def test_the_summary_labels_both_significances():
    first = run(f"{SCAN} --width 2").stdout.splitlines()[0]
    assert "σ local and" in first
    assert first.endswith("σ global.")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "needs the signal's width"),
        ("--width 2 --resolution 0.01", "not both"),
        ("--resolution 4", "give 0.04"),
        ("--width 2 --workers 0", "workers must be"),
        ("--width 2 --masses 120:130", "LO:HI:STEP"),
        ("--width 2 --masses 120:130:1e-9", "at most 100,000 steps"),
        ("--width 2 --masses 120,x", "takes a number"),
    ],
)
def test_bad_input_gets_its_cause(options, message):
    assert message in refusal(f"{SCAN} {options}")


def test_a_negative_number_of_toys_is_refused():
    assert "number of toys" in refusal("scan a.csv --width 2 --toys -1")
