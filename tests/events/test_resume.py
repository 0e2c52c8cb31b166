import os
import signal
import subprocess
import sys
import uuid

import pytest
from support.ntuples import fixture_path, hard_events, write_manifest, write_ntuple

from polon import InputError, Selection, select
from polon.events import resume, runner

KILLED_AT_THE_SECOND_FILE = """
import os, signal, sys
import polon
from polon.events import runner

def run_task(task, on_busy, original=runner.run_task):
    if task.location.endswith("b.root"):
        os.kill(os.getpid(), signal.SIGKILL)
    return original(task)

runner.run_task = run_task
polon.select(dataset=sys.argv[1], workers=1)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_from_its_finished_files(tmp_path, files, monkeypatch):
    manifest = write_manifest(tmp_path / "m.yaml", files)
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_THE_SECOND_FILE, manifest])
    assert killed.returncode == -signal.SIGKILL

    expected, read, run_task = select(dataset=manifest, resume=False), [], runner.run_task
    monkeypatch.setattr(
        runner, "run_task", lambda task, _: read.append(task.label) or run_task(task)
    )
    result = select(dataset=manifest)
    assert (result, result.resumed, read) == (expected, 1, [str(files[1])])


def test_resumed_weights_are_the_same_to_the_last_bit():
    options = {"files": fixture_path("atlas-2020", weighted=True), "categories": True}
    first, second = (select(**options, resume=True) for _ in range(2))
    assert (first.resumed, second.resumed) == (0, 1)
    assert first.to_dict() == second.to_dict()


@pytest.mark.parametrize(
    "change",
    [
        {"selection": Selection("atlas-2020", pt=25.000001)},
        {"selection": Selection("atlas-2020").without_cut("trigP")},
        {"bins": 11},
        {"range": (106, 161)},
        {"categories": True},
        {"luminosity_fb": 3},
    ],
)
def test_a_changed_request_is_not_served_stale(change):
    path = fixture_path("atlas-2020", weighted=True)
    select(path, resume=True)
    result = select(path, resume=True, **change)
    assert (result.resumed, result) == (0, select(path, **change))


def test_a_changed_polon_is_not_served_stale(files, monkeypatch):
    select(files, resume=True)
    monkeypatch.setattr(resume, "_code_digest", lambda: "another")
    assert select(files, resume=True).resumed == 0


def test_a_file_changed_with_its_size_time_and_identifier_kept_is_not_served_stale(tmp_path):
    def write(tight_above):
        events = hard_events("atlas-2025", 300, seed=1)
        events["photon"]["isTightID"] = events["photon"].pt > tight_above
        write_ntuple(path, events, compression=None, uuid_function=lambda: uuid.UUID(int=1))
        os.utime(path, ns=(0, 0))
        return path.stat().st_size

    path = tmp_path / "a.root"
    size, before = write(10), select(path, resume=True)
    assert write(60) == size
    after = select(path, resume=True)
    assert (after.resumed, after) == (0, select(path))
    assert after.cutflow != before.cutflow


def test_a_users_function_is_never_resumed(files, cache):
    for limit in (120, 140):
        cut = Selection("atlas-2025").with_cut("mine", lambda e, limit=limit: e.mass < limit)
        result = select(files, selection=cut, resume=True)
        assert result.histogram.values().nonzero()[0].max() == limit - 101
        assert "cannot be resumed" in result.warnings[0]
    assert not cache.exists()


def test_a_damaged_record_is_ignored(files, cache):
    expected = select(files, resume=True)
    first, second = (cache / "selections").iterdir()
    first.write_text(first.read_text().replace("0.0", "1.0", 1))
    second.write_text(second.read_text()[:100])
    result = select(files, resume=True)
    assert (result.resumed, result) == (0, expected)


def test_a_cache_that_cannot_be_written_costs_only_a_warning(files):
    result = select(files, resume=True, cache_dir=files[0])
    assert result.cutflow == select(files).cutflow
    assert "will not resume" in result.warnings[0]


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_file_replaced_during_the_run_fails_it(files, server, monkeypatch, is_remote):
    def replace_and_run(task, on_busy, run_task=runner.run_task):
        write_ntuple(files[1], hard_events("atlas-2025", 300, seed=2))
        return run_task(task)

    monkeypatch.setattr(runner, "run_task", replace_and_run)
    with pytest.raises(InputError, match=r"b\.root changed while it was read"):
        select(f"{server.url}/b.root" if is_remote else files[1])
