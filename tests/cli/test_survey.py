import csv

import hist
import numpy as np
import pytest
import uproot
from support.command_line import document, refusal, run

import polon


@pytest.fixture
def scores(folder):
    """A simulated histogram of mass against a score, under a name that HTML and CSV must escape."""
    random = np.random.default_rng(1)
    histogram = hist.Hist.new.Reg(30, 100, 160, name="m").Reg(2, 0, 1, name="score").Double()
    histogram.fill(100 + random.exponential(40, 20_000), random.random(20_000))
    histogram.fill(random.normal(130, 2, 300), 0.9)
    with uproot.recreate(folder / "scores.root") as file:
        file["=<b>"] = histogram


@pytest.mark.usefixtures("scores")
def test_cuts_give_the_librarys_result_and_a_report(folder):
    printed = document("survey scores.root --cuts score --width 2 --workers 1 -o out")
    assert printed == polon.survey("scores.root", cuts="score", width=2.0).to_dict()
    with (folder / "out" / "peaks.csv").open() as stream:
        top = next(csv.DictReader(stream))
    assert top["spectrum"] == "'" + printed["peaks"][0]["spectrum"]
    assert top["spectrum"].endswith(" >= 0.5")
    assert float(top["survey_z"]) == pytest.approx(printed["peaks"][0]["survey_z"])
    page = (folder / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;/" in page
    assert "<b>" not in page
    assert {"survey.png", "spectrum_1_fit.png"} <= {
        each.name for each in (folder / "out").iterdir()
    }


@pytest.mark.usefixtures("scores")
def test_processes_and_a_cluster_give_the_same_answer(cluster):
    cluster.scale(1)
    line = "survey scores.root --cuts score --width 0.015*m"
    alone = document(line, "--workers", 1)
    assert document(line, "--workers", 2) == alone
    assert document(line, "--scheduler", cluster.scheduler_address) == alone


@pytest.mark.usefixtures("tables")
def test_several_inputs_each_with_its_own_width():
    peaks = document("survey a.csv other=b.csv --width a.csv=2 --width other=3 --workers 1")[
        "peaks"
    ]
    assert {each["spectrum"]: each["width"] for each in peaks} == {"a.csv": 2, "other": 3}


@pytest.mark.usefixtures("tables")
def test_exit_statuses():
    assert "give each once" in refusal("survey a.csv a.csv --width 2 --workers 1")
    assert "NAME=VALUE" in refusal("survey a.csv --width 2 --width 3 --workers 1")
    assert "width" in refusal("survey a.csv --workers 1")
    assert "lost.root" in refusal("survey lost.root --width 2 --workers 1")
    assert "background.csv" in run("survey a.csv background.csv --width 2 --workers 1").stdout
