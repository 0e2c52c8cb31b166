import multiprocessing
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from support.event_loop import counts_of
from support.ntuples import fixture_path, hard_events, write_manifest, write_ntuple
from support.web_server import serve

from polon import InputError, MissingExtraError, PolonError, Selection, select
from polon.events import executors
from polon.events.executors import open_executor
from polon.events.files import ntuple
from polon.events.files.sources import LocalFile


@pytest.fixture
def split_files(tmp_path, monkeypatch):
    """Weighted files, whose sums depend on the order of adding, of twelve tasks each."""
    monkeypatch.setattr(ntuple, "_SHORTEST_TASK", 100)
    monkeypatch.setattr(ntuple, "_LONGEST_TASK", 100)
    events = (hard_events("atlas-2025", 1200, seed, weighted=True) for seed in (1, 2))
    return [write_ntuple(tmp_path / f"{n}.root", e, baskets=12) for n, e in enumerate(events)]


class CountingExecutor(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def test_results_are_the_same_to_the_last_bit_for_any_workers(split_files):
    expected = select(split_files, workers=1).to_dict()
    for workers in (None, 2, 7):
        assert select(split_files, workers=workers).to_dict() == expected
    with CountingExecutor(3) as executor:
        assert select(split_files, executor=executor).to_dict() == expected
        assert executor.submitted == 2 + 2 * 12
        assert executor.submit(int).result() == 0  # it is left open


def test_splitting_a_true_layout_loses_and_repeats_nothing(monkeypatch):
    path = fixture_path("atlas-2020")
    whole = select(path)
    monkeypatch.setattr(ntuple, "_SHORTEST_TASK", 1)
    monkeypatch.setattr(ntuple, "_LONGEST_TASK", 1)
    with LocalFile(str(path)) as source:
        assert len(ntuple.inspect(source).ranges) == 8
    assert select(path, workers=3) == whole


def test_a_pool_of_processes(split_files):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert select(split_files, executor=pool) == select(split_files)
        unpicklable = Selection("atlas-2025").with_cut("mine", lambda events: events.mass > 0)
        with pytest.raises(PolonError, match="cuts defined by `def`"):
            select(split_files, selection=unpicklable, executor=pool)
    with pytest.raises(PolonError, match="A worker failed on"):
        select(split_files, executor=pool, skip_failed=True)


def test_cancelled_work_fails_the_run(split_files):
    cancelled = Future()
    cancelled.cancel()
    with pytest.raises(PolonError, match="the scheduler has stopped"):
        select(split_files, executor=SimpleNamespace(submit=lambda call: cancelled))


def test_memory_does_not_grow_with_the_input(tmp_path, monkeypatch):
    monkeypatch.setattr(ntuple, "_SHORTEST_TASK", 10_000)
    events, peaks = hard_events("atlas-2025", 10_000, seed=1)["photon"], []
    for baskets in (2, 2, 20):  # the first run loads modules
        repeated = {"photon": events[np.tile(np.arange(10_000), baskets)]}
        path = write_ntuple(tmp_path / "a.root", repeated, baskets=baskets, compression=None)
        tracemalloc.start()
        select(path, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert 0.5e6 < peaks[2] < 1.2 * peaks[1]


def test_a_script_needs_no_main_guard_and_may_be_in_an_event_loop(tmp_path):
    """A notebook runs its cells inside an event loop."""
    script = tmp_path / "script.py"
    script.write_text(
        "import asyncio, pathlib, polon\n"
        "polon.simulate('a.root', events=1000)\n"
        "pathlib.Path('m.yaml').write_text('files: [a.root]')\n"
        "mine = polon.Selection('atlas-2025').with_cut('mine', lambda e: e.mass > 0)\n"
        "async def cell():\n"
        "    return polon.select('a.root', selection=mine, workers=2)\n"
        "for result in polon.select(polon.fetch('m.yaml')), asyncio.run(cell()):\n"
        "    print(result.cutflow[0].events)\n"
    )
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (run.stdout.split(), run.stderr) == (["1000", "1000"], "")


def test_open_executor(monkeypatch):
    with open_executor(1) as executor:
        assert executor is None
    with open_executor(2, processes=True) as executor:
        assert executor.submit(os.getpid).result() != os.getpid()
    with pytest.raises(InputError, match="not both"), open_executor(2, "tcp://127.0.0.1:1"):
        pass
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MissingExtraError, match=r"\[dask\]"), open_executor(scheduler="unused"):
        pass


@pytest.mark.parametrize(("platform", "started"), [("win32", 61), ("linux", 64)])
def test_windows_gets_no_more_processes_than_it_allows(monkeypatch, platform, started):
    monkeypatch.setattr(executors, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(executors, "ProcessPoolExecutor", lambda n, _: ThreadPoolExecutor(n))
    with open_executor(64, processes=True) as pool:
        assert pool._max_workers == started


def test_a_dask_cluster_with_a_worker_killed_mid_run(split_files, cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    address, calls, killed = cluster.scheduler_address, tmp_path / "calls", tmp_path / "killed"
    with monkeypatch.context() as patch:
        patch.setattr(executors, "_FIRST_WORKER_SECONDS", 0.1)
        with pytest.raises(InputError, match="had no worker"):
            select(split_files, scheduler=address)

    def dies_once(events):
        with calls.open("a") as log:
            log.write(".")
        if calls.stat().st_size >= 9 and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), 9)
        return events.mass > 110

    cluster.scale(2)
    selection = Selection("atlas-2025").with_cut("mine", dies_once)
    result = select(split_files, selection=selection, scheduler=address)
    assert killed.exists()
    assert calls.stat().st_size > 24
    assert result.to_dict() == select(split_files, selection=selection, workers=1).to_dict()

    with serve(tmp_path) as server:
        manifest = write_manifest(tmp_path / "m.yaml", split_files, server.url)
        for resumed in (0, 2):
            downloaded = select(dataset=manifest, scheduler=address)
            assert counts_of(downloaded) == counts_of(select(split_files))
            assert downloaded.resumed == resumed
        assert server.ranges_asked == [None, None]

    split_files[0].write_text("no longer an ntuple")
    with pytest.raises(InputError, match=r"0\.root is not a ROOT file"):
        select(split_files, scheduler=address)


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:1", "tls://127.0.0.1:1", "127.0.0.1:port"])
def test_a_scheduler_that_is_not_there(split_files, monkeypatch, address):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.2)
    with pytest.raises(InputError, match="Cannot connect to a Dask scheduler"):
        select(split_files, scheduler=address)
