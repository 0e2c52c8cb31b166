"""Streaming and downloading, against a loopback server that misbehaves."""

import hashlib
import socket
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
import uproot
from support.ntuples import hard_events, write_manifest, write_ntuple
from support.web_server import ERROR_PAGES, serve

from polon import DownloadError, InputError, PolonError, fetch, select
from polon.events.executors import open_executor
from polon.events.remote import downloads, web

PASSING = ["drop", "hang up", 503, 500, "web page"]
LASTING = [
    (404, "answered 404"),
    (403, "answered 403"),
    (500, "after 7 attempts: the server answered 500"),
    (503, "after 8 attempts: the server answered 503"),
    ("hang up", "after 7 attempts: the connection was lost"),
    ("loop", "redirects"),
    ("web page", "after 11 attempts: the server sent a web page in place of the file's"),
    ("apology", "after 11 attempts: the server sent 28 bytes in place of the file's"),
]


@pytest.fixture
def manifest(tmp_path, files, server):
    return write_manifest(tmp_path / "served.yaml", files, server.url)


@pytest.fixture
def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        return unused.getsockname()[1]


def contents(paths):
    return [path.read_bytes() for path in paths]


def cached(cache):
    return sorted(path for path in (cache / "files").rglob("*") if path.is_file())


def assert_same(result, files):
    expected = select(files)
    assert (result.histogram, result.cutflow) == (expected.histogram, expected.cutflow)


def test_streaming_reads_only_the_branches_needed(files, server, cache):
    ballast = np.random.default_rng(0).random((2000, 200))
    wide = hard_events("atlas-2025", 2000, seed=3) | {"ballast": ballast}
    path = write_ntuple(server.folder / "wide.root", wide, baskets=4)
    assert_same(select(f"{server.url}/wide.root"), path)
    with uproot.open(path) as file:
        fields = ("pt", "eta", "phi", "ptcone20", "isTightID")
        needed = sum(file[f"analysis/photon_{field}"].compressed_bytes for field in fields)
    assert needed < server.bytes_sent < needed + 20_000 < path.stat().st_size / 20
    assert not cache.exists()


@pytest.mark.parametrize("fault", PASSING)
@pytest.mark.parametrize("serves_ranges", [True, False])
def test_passing_faults_change_nothing(files, server, manifest, cache, fault, serves_ranges):
    server.serves_ranges = serves_ranges
    server.faults.extend([fault, None] * 100)
    assert_same(select(dataset=manifest, workers=1), files)
    assert_same(select([f"{server.url}/{file.name}" for file in files], workers=1), files)
    assert len(server.faults) <= 196
    assert cached(cache) == []
    assert contents(fetch(manifest)) == contents(files)
    assert len(cached(cache)) == 2


@pytest.mark.parametrize("page", ERROR_PAGES)
@pytest.mark.parametrize("tells_length", [True, False])
def test_an_error_page_at_any_point_is_waited_out(files, server, manifest, page, tells_length):
    server.tells_length = tells_length
    for before in ([], [None], ["drop"], [None, "drop"]):
        server.faults.extend(before + [page] * 10)
        paths = fetch(manifest)
        assert (contents(paths), len(server.faults)) == (contents(files), 0)
        for path in paths:
            path.unlink()
    # In parts, and with no manifest: the first answer has told the size.
    server.faults.extend([None, None, page])
    assert_same(select(f"{server.url}/b.root", workers=1), files[1])


def test_redirects_are_followed(tmp_path, files, server):
    manifest = write_manifest(tmp_path / "moved.yaml", files, f"{server.url}/moved/moved")
    assert_same(select(dataset=manifest), files)
    assert contents(fetch(manifest)) == contents(files)


@pytest.mark.parametrize(("fault", "message"), LASTING)
def test_lasting_faults_name_the_file(server, manifest, cache, fault, message):
    server.always = fault
    for run in (lambda: select(dataset=manifest, workers=1), lambda: fetch(manifest)):
        with pytest.raises(DownloadError, match=f"/a.root.*{message}"):
            run()
    assert cached(cache) == []


def test_a_file_that_is_not_there_can_be_skipped(files, server):
    result = select([f"{server.url}/{name}.root" for name in ("gone", "b")], skip_failed=True)
    assert_same(result, files[1])
    assert [(file.location, "404" in file.reason) for file in result.skipped] == [
        (f"{server.url}/gone.root", True)
    ]


def test_wrong_bytes_once_are_downloaded_again(files, server, manifest):
    server.faults.append("wrong bytes")
    assert contents(fetch(manifest)) == contents(files)


@pytest.mark.parametrize("serves_ranges", [True, False])
def test_wrong_bytes_never_reach_the_cache(server, manifest, cache, serves_ranges):
    server.always, server.serves_ranges = "wrong bytes", serves_ranges
    with pytest.raises(DownloadError, match=r"a\.root is not the expected file: its adler32"):
        fetch(manifest)
    with pytest.raises(PolonError, match=r"a\.root is (damaged|not the expected file)"):
        select(dataset=manifest)
    assert not [path for path in cache.rglob("*") if path.is_file()]


def test_wrong_bytes_in_any_answer_give_the_right_result_or_an_error(files, server):
    url, errors = f"{server.url}/b.root", 0
    select(url, workers=1)
    for good_answers in range(len(server.ranges_asked)):
        server.faults.extend([None] * good_answers + ["wrong bytes"])
        try:
            assert_same(select(url, workers=1), files[1])
        except InputError as error:
            errors += url in str(error)
        server.faults.clear()
    assert errors >= 5


def test_sha256_and_size_are_checked(tmp_path, files, server, cache):
    def fetch_with(line):
        (tmp_path / "one.yaml").write_text(f"files:\n- url: {server.url}/a.root\n  {line}")
        return fetch(tmp_path / "one.yaml")

    for line, message in [(f"sha256: {'0' * 64}", "its sha256"), ("size: 12", "manifest says 12")]:
        with pytest.raises(DownloadError, match=message):
            fetch_with(line)
    assert cached(cache) == []
    right = hashlib.sha256(files[0].read_bytes()).hexdigest()
    assert contents(fetch_with(f"sha256: {right}")) == contents(files[:1])


def test_an_interrupted_download_goes_on_where_it_stopped(files, server, manifest, cache):
    server.faults.append("drop")
    server.always = 503
    with pytest.raises(DownloadError):
        fetch(manifest)
    (part,) = cached(cache)
    have, size = part.stat().st_size, files[0].stat().st_size
    assert part.name == "a.root.part"
    assert have == size // 2

    server.always, server.ranges_asked = None, []
    assert contents(fetch(manifest)) == contents(files)
    assert server.ranges_asked[1] == f"bytes={have}-{size - 1}"


@pytest.mark.parametrize("length", [1000, 10**6])
def test_a_bad_partial_download_is_started_again(files, manifest, length):
    first = fetch(manifest)[0]
    first.rename(f"{first}.part").write_bytes(b"x" * length)
    assert contents(fetch(manifest)) == contents(files)


def test_fetched_files_need_no_server_and_are_mended_if_damaged(files, server, manifest):
    paths = fetch(manifest)
    server.ranges_asked.clear()
    assert fetch(manifest) == paths
    assert_same(select(dataset=manifest), files)
    assert server.ranges_asked == []
    paths[1].write_bytes(paths[1].read_bytes()[::-1])
    assert contents(fetch(manifest)) == contents(files)


@pytest.mark.parametrize("checksums", [True, False])
def test_a_file_replaced_on_the_server_is_not_served_stale(tmp_path, files, server, checksums):
    def listed():
        return write_manifest(tmp_path / "served.yaml", files, server.url, checksums)

    fetch(listed())
    before = select(dataset=listed())
    write_ntuple(files[1], hard_events("atlas-2025", 300, seed=9))
    after = select(dataset=listed())
    assert_same(after, files)
    assert (after.resumed, after.cutflow != before.cutflow) == (1, True)
    assert contents(fetch(listed())) == contents(files)


def test_a_full_disk_is_noticed_before_the_download(manifest, monkeypatch):
    monkeypatch.setattr(downloads.shutil, "disk_usage", lambda path: SimpleNamespace(free=10))
    with pytest.raises(DownloadError, match="has 10 free"):
        fetch(manifest)


def test_a_cache_that_cannot_be_written(files, manifest):
    with pytest.raises(InputError, match="Cannot write to the cache"):
        fetch(manifest, cache_dir=files[0])


def test_no_network_fails_at_the_second_attempt(tmp_path, files, server, closed_port):
    manifest = write_manifest(tmp_path / "m.yaml", files, f"http://127.0.0.1:{closed_port}")
    for run in (lambda: select(dataset=manifest), lambda: fetch(manifest)):
        with pytest.raises(DownloadError, match=r"after 2 attempts.*embedded spectrum"):
            run()


def test_a_server_that_goes_away_mid_run_is_waited_for(files, server, closed_port, monkeypatch):
    url, pauses = f"http://127.0.0.1:{closed_port}/a.root", []
    with serve(server.folder, closed_port):
        select(url)
    with ExitStack() as stack:

        def pause(self, seconds):
            pauses.append(seconds)
            if len(pauses) == 4:
                stack.enter_context(serve(server.folder, closed_port))

        monkeypatch.setattr(web.WebFile, "_wait", pause)
        assert_same(select(url, workers=1), files[0])


def test_threads_stop_retrying_when_the_run_ends(files, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    started = threading.Event()
    with serve(files[0].parent) as server, open_executor(2) as executor:
        server.always = "busy"
        reading = executor.submit(web.WebFile, f"{server.url}/a.root", lambda news: started.set())
        started.wait()
    assert "The run ended" in str(reading.exception())


def test_passwords_and_tokens_stay_out_of_reports(server):
    secret = server.url.replace("://", "://user:hunter2@") + "/{}.root?token=hunter2"
    result = select([secret.format("a"), secret.format("gone")], skip_failed=True)
    assert result.inputs[0].location == f"{server.url}/a.root"
    assert len(result.skipped) == 1
    assert "hunter2" not in str(result.to_dict())
