import json
import shutil

import pytest
from click.testing import CliRunner
from support.event_loop import run_loop
from support.ntuples import fixture_path, write_manifest
from support.web_server import serve

import polon
from polon.cli import main

FILE = fixture_path("atlas-2025")


@pytest.fixture
def run(tmp_path):
    runner = CliRunner(env={"POLON_CACHE_DIR": str(tmp_path / "cache")})
    return lambda *arguments: runner.invoke(main, ["select", *map(str, arguments)])


def test_json_has_the_cut_flow_and_the_histogram(run):
    outcome = run(FILE, "--range", 110, 150, "--bins", 4, "--workers", 2, "--json")
    document, (cutflow, selected) = json.loads(outcome.stdout), run_loop(FILE, "atlas-2025")
    assert (outcome.exit_code, outcome.stderr, document["format_version"]) == (0, "", 1)
    assert [row["events"] for row in document["cutflow"]] == cutflow
    assert document["histogram"]["edges"] == [110, 120, 130, 140, 150]
    assert document["histogram"]["counts"][1] == sum(120 <= e["mass"] < 130 for e in selected)


def test_the_summary_and_a_saved_result(run, tmp_path):
    path = fixture_path("atlas-2020", weighted=True)
    outcome = run(path, "--categories", "--luminosity", 3, "-o", tmp_path / "out.json")
    expected = polon.select(path, categories=True, luminosity_fb=3)
    assert outcome.stdout == f"{expected}\n"
    assert "simulated events weighted to 3 fb^-1" in outcome.stdout
    assert polon.load(tmp_path / "out.json") == expected


def test_a_second_run_resumes_and_says_so(run, tmp_path):
    arguments = ("--dataset", write_manifest(tmp_path / "m.yaml", [FILE]), "--json")
    first, second, fresh = run(*arguments), run(*arguments), run(*arguments, "--no-resume")
    assert first.stdout == second.stdout == fresh.stdout
    assert ["Resumed" in outcome.stderr for outcome in (first, second, fresh)] == [0, 1, 0]


def test_a_bad_file_fails_the_run_unless_it_is_skipped(run, tmp_path):
    arguments = (FILE, tmp_path / "gone.root", "-o", tmp_path / "out.root", "--json")
    failed = run(*arguments)
    assert (failed.exit_code, failed.stdout) == (2, "")
    assert "gone.root does not exist" in failed.stderr
    assert not (tmp_path / "out.root").exists()
    skipped = run(*arguments, "--skip-failed")
    assert (skipped.exit_code, len(json.loads(skipped.stdout)["skipped"])) == (0, 1)
    assert "Warning: Skipped" in skipped.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give either ROOT files or a data set"),
        ([FILE, FILE], "given twice"),
        ([FILE, fixture_path("atlas-2020")], "mix two releases"),
        ([FILE, "--selection", "cms"], "Unknown selection"),
        ([FILE, "--range", "nan", 3], "range must be"),
        ([FILE, "-o", "out.csv"], "end its name in .root or .json"),
    ],
)
def test_bad_input(run, arguments, message):
    outcome = run(*arguments)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_an_input_is_never_overwritten(run, tmp_path):
    copy = shutil.copy(FILE, tmp_path / "a.root")
    assert run(copy, "-o", copy).exit_code == run(tmp_path, "-o", copy).exit_code == 2
    assert copy.read_bytes() == FILE.read_bytes()


@pytest.mark.parametrize("command", ["select", "higgs"])
def test_the_order_of_photons_and_the_disk_reach_the_selection(tmp_path, command):
    runner = CliRunner(env={"no_proxy": "127.0.0.1"})
    toy = polon.simulate(tmp_path / "toy.root", events=20_000)
    with serve(tmp_path) as server:
        manifest = write_manifest(tmp_path / "m.yaml", [toy], server.url)
        common = [command, "--dataset", str(manifest), "--cache-dir", str(tmp_path / "cache")]
        downloaded = runner.invoke(main, common)
        in_parts = runner.invoke(main, [*common, "--stored-order", "--max-disk", "0"])
    assert ("Downloading 1 file" in downloaded.stderr, "stored" in downloaded.stdout) == (
        True,
        False,
    )
    assert ("Downloading" in in_parts.stderr, "stored order" in in_parts.stdout) == (False, True)
