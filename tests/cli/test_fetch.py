import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from support.ntuples import FIXTURES, fixture_path, write_manifest
from support.web_server import serve

from polon.cli import main


@pytest.fixture
def run(tmp_path):
    runner = CliRunner(env={"no_proxy": "127.0.0.1"})
    command = ["fetch", "--cache-dir", str(tmp_path / "cache")]
    return lambda *arguments: runner.invoke(main, [*command, *map(str, arguments)])


def test_the_list_states_each_size(run, tmp_path):
    lines = {line.split()[0]: line for line in run().stdout.splitlines()}
    assert "16 files, 9.9 GB" in lines["atlas-2025"]
    assert "1 file, 18 MB" in lines["atlas-2025-period-d"]
    assert json.loads(run("--json").stdout)["datasets"][-1]["size"] == 17_541_818
    assert not (tmp_path / "cache").exists()


def test_a_download_prints_its_paths_or_a_clear_error(run, tmp_path):
    file = fixture_path("atlas-2025")
    with serve(FIXTURES) as server:
        manifest = write_manifest(tmp_path / "mine.yaml", [file], server.url)
        server.faults.append(404)
        failed, fetched = run(manifest), run(manifest)
    assert (failed.exit_code, failed.stdout) == (2, "")
    assert "404" in failed.stderr
    assert f"Fetching mine (1 file, {file.stat().st_size / 1e3:.0f} kB)" in fetched.stderr
    path = Path(fetched.stdout.strip())
    assert path.is_relative_to(tmp_path / "cache")
    assert path.read_bytes() == file.read_bytes()


def test_an_unknown_name(run):
    outcome = run("cms")
    assert outcome.exit_code == 2
    assert "atlas-2025-period-d" in outcome.stderr
