import json

import pytest
from click.testing import CliRunner

import polon
from polon.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner(env={"POLON_CACHE_DIR": "cache"}).invoke(main, line)


def test_simulate_select_and_fit_find_the_peak(run):
    assert "200,000 simulated events" in run("simulate events.root").stdout
    assert run("select events.root -o mass.root").exit_code == 0
    fit = json.loads(run("fit mass.root --window 120 130 --json").stdout)
    assert fit["valid"]
    for name, truth in (("mass", 125), ("width", 1.7)):
        assert abs(fit[name]["value"] - truth) < 3 * fit[name]["error"] < 0.6


def test_options(run):
    assert run("simulate a.root --events 500 --release atlas-2020 --seed 4").exit_code == 0
    expected = polon.simulate("b.root", events=500, release="atlas-2020", seed=4)
    assert polon.select("a.root").cutflow == polon.select(expected).cutflow


def test_another_file_is_replaced_only_on_request(run, tmp_path):
    (tmp_path / "a.root").write_text("precious")
    assert run("simulate a.root --events 5").exit_code == 2
    assert (tmp_path / "a.root").read_text() == "precious"
    assert run("simulate a.root --events 5 --overwrite").exit_code == 0
