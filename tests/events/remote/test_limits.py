"""Whole downloads from loopback servers that limit requests, on a clock that waiting moves."""

import sys
import tempfile
import threading
from pathlib import Path

import pytest
from support.ntuples import fixture_path, hard_events, write_manifest, write_ntuple
from support.web_server import fixed_window, sliding_window, token_bucket

from polon import DownloadError, InputError, Selection, fetch, select
from polon import _in_order as in_order
from polon.events import whole_files
from polon.events.remote import answers, downloads, web


@pytest.fixture(scope="module")
def contents(tmp_path_factory):
    """Weighted files, whose sums depend on the order of adding."""
    path = tmp_path_factory.mktemp("ntuples") / "a.root"
    events = (hard_events("atlas-2025", 200, seed, weighted=True) for seed in range(4))
    return [write_ntuple(path, each, baskets=2).read_bytes() for each in events]


@pytest.fixture
def files(tmp_path, contents):
    (tmp_path / "files").mkdir()
    paths = [tmp_path / "files" / f"{name}.root" for name in "abcd"]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return paths


@pytest.fixture
def manifest(tmp_path, files, server):
    return write_manifest(tmp_path / "served.yaml", files, server.url)


@pytest.fixture
def urls(files, server):
    return [f"{server.url}/{file.name}" for file in files]


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    yield
    assert list((tmp_path / "temporary").iterdir()) == []


def sums(result):
    return result.histogram, result.cutflow, [(i.size, i.entries, i.uuid) for i in result.inputs]


def parts(folder):
    return sorted(path.name for path in folder.rglob("*.part"))


def whole_requests(server):
    return server.ranges_asked.count(None)


@pytest.mark.parametrize("workers", [1, 3])
def test_a_data_set_takes_one_plain_request_a_file_and_none_the_second_time(
    files, server, manifest, cache, workers
):
    first = select(dataset=manifest, workers=workers)
    assert sums(first) == sums(select(files))
    assert server.ranges_asked == [None] * 4
    assert list((cache / "files").iterdir()) == []
    second = select(dataset=manifest, workers=workers)
    assert (second, second.resumed, len(server.ranges_asked)) == (first, 4, 4)


@pytest.mark.parametrize("limit", [fixed_window, sliding_window, token_bucket])
@pytest.mark.parametrize("retry_after", [None, "seconds", "date"])
@pytest.mark.parametrize(("status", "path"), [(429, ""), (503, "/moved")])
def test_every_limit_is_got_through(tmp_path, files, server, limit, retry_after, status, path):
    # One file a minute. A redirect is a request too.
    server.limit, server.retry_after, server.refusal = (
        limit(2 if path else 1, 60),
        retry_after,
        status,
    )
    files, url = files[:2], server.url + path
    manifest, expected = write_manifest(tmp_path / "m.yaml", files, url), sums(select(files))
    # One worker, as the waits of several would add up on the server's clock.
    for source in ({"dataset": manifest}, {"files": [f"{url}/{file.name}" for file in files]}):
        server.refused, server.ranges_asked = 0, []
        assert sums(select(**source, workers=1)) == expected
        assert server.refused > 0
        assert server.ranges_asked[-1] is None
    assert [path.read_bytes() for path in fetch(manifest)] == [f.read_bytes() for f in files]


@pytest.mark.parametrize("retry_after", [None, "seconds"])
def test_a_server_that_refuses_all_ranges_is_got_past(tmp_path, files, server, urls, retry_after):
    server.range_refusal, server.range_wait, server.retry_after = 429, 3600, retry_after
    expected = sums(select(files))
    for checksums in (True, False):
        manifest = write_manifest(tmp_path / "m.yaml", files, server.url, checksums)
        assert sums(select(dataset=manifest, resume=False)) == expected
        fetched = fetch(manifest, cache_dir=tmp_path / "kept")
        assert [path.read_bytes() for path in fetched] == [file.read_bytes() for file in files]
    assert set(server.ranges_asked) == {None}
    assert (sums(select(urls)), server.clock) == (expected, 0)


@pytest.mark.parametrize(
    ("status", "wait", "ranges"), [(429, 1, 2), (429, 3600, 1), (403, 1, 1), (416, 1, 1)]
)
def test_a_download_that_may_not_resume_starts_from_the_top(
    files, server, manifest, status, wait, ranges
):
    server.range_refusal, server.range_wait, server.retry_after = status, wait, "seconds"
    server.faults.append("drop")
    assert fetch(manifest)[0].read_bytes() == files[0].read_bytes()
    assert len(server.ranges_asked) - whole_requests(server) == ranges


def test_one_busy_answer_does_not_cost_the_bytes_already_here(files, server, manifest):
    server.faults.extend(["drop", 429])
    fetch(manifest)
    assert server.bytes_sent == sum(file.stat().st_size for file in files)


def test_the_waits_outlast_a_minute_in_which_every_request_counts(files, server, manifest):
    server.limit = sliding_window(1, 60)
    assert sums(select(dataset=manifest, workers=1)) == sums(select(files))


@pytest.mark.parametrize("workers", [1, 4])
def test_a_refusal_at_any_point_switches_to_whole_files(files, server, urls, workers):
    files, urls = files[:2], urls[:2]
    expected = sums(select(files))
    assert sums(select(urls, workers=1)) == expected
    assert whole_requests(server) == 0
    streamed = len(server.ranges_asked)
    for good_answers in [*range(0, streamed, 7), streamed - 1]:
        server.ranges_asked = []
        server.faults.extend([None] * good_answers + [429])
        assert sums(select(urls, workers=workers, skip_failed=True)) == expected
        assert whole_requests(server) >= 1
        if workers == 1:  # a branch's two baskets are asked for together; then two a file
            assert len(server.ranges_asked) <= good_answers + 2 + 2 * 2


@pytest.mark.parametrize(("style", "waited"), [("seconds", 400), ("date", 401), (None, 2)])
def test_retry_after_is_obeyed(server, manifest, style, waited):
    waits = iter([400])
    server.limit, server.retry_after = lambda now: next(waits, None), style
    fetch(manifest)
    assert server.clock == waited


@pytest.mark.parametrize("text", ["", "soon", "-5", "1e9", "٣", "Mon, 01 Jan 99999 00:00:00 GMT"])
def test_a_retry_after_that_cannot_be_read_is_ignored(text):
    assert answers.retry_after({"Retry-After": text}) == 0


@pytest.mark.parametrize(
    ("style", "message", "waited"),
    [("seconds", "429.* a wait of 60 minutes", 0), (None, "8 attempts.*429.*again later", 312)],
)
def test_a_server_that_stays_shut(server, manifest, style, message, waited):
    server.limit, server.retry_after = lambda now: 3600, style
    with pytest.raises(DownloadError, match=rf"a\.root.*{message}"):
        select(dataset=manifest, workers=1)
    assert server.clock == waited


def test_a_refused_file_waits_for_as_long_as_another_is_being_served(server, urls):
    """So does a server behave that allows one connection at a time."""
    with web.WebFile(urls[0], print) as other:

        def wait(seconds):
            if seconds:
                other.read_many([(0, 100)])

        with web.WebFile(urls[1], lambda news: None) as refused:
            refused._wait = wait
            server.faults.extend([429, None] * 20)
            assert refused.read_many([(0, 4)]) == [b"root"]
    assert not server.faults


@pytest.mark.parametrize(("room", "at_once"), [(None, 2), (1.5, 1)])
def test_the_disk_is_bounded_and_downloads_overlap(
    tmp_path, files, manifest, monkeypatch, room, at_once
):
    held, together = [], threading.Barrier(at_once, timeout=30)

    def run_task(task, run_task=whole_files.run_task):
        together.wait()
        held.append(len(parts(tmp_path)))
        together.wait()
        return run_task(task)

    def submit(executor, call, submit=in_order._submit):
        submitted.append(submit(executor, call))
        unfinished.append(sum(not future.done() for future in submitted[len(files) :]))
        return submitted[-1]

    submitted, unfinished = [], []
    monkeypatch.setattr(whole_files, "run_task", run_task)
    monkeypatch.setattr(in_order, "_submit", submit)
    max_disk_gb = room and room * files[0].stat().st_size / 1e9
    result = select(dataset=manifest, workers=8, max_disk_gb=max_disk_gb)
    assert sums(result) == sums(select(files, workers=1))
    assert (held, max(unfinished), parts(tmp_path)) == ([at_once] * 4, at_once, [])


def test_files_larger_than_the_disk_allowed_are_read_in_parts(files, server, manifest, urls):
    server.limit = fixed_window(20, 60)
    for source in ({"dataset": manifest}, {"files": urls}):
        assert sums(select(**source, max_disk_gb=0, workers=1)) == sums(select(files))
    assert (whole_requests(server), server.refused > 0) == (0, True)
    server.serves_ranges = False
    with pytest.raises(DownloadError, match="more than --max-disk allows"):
        select(urls, max_disk_gb=0)


@pytest.mark.parametrize("value", [-1, float("nan"), "4", True])
def test_a_bad_bound(files, value):
    with pytest.raises(InputError, match="number of GB"):
        select(files, max_disk_gb=value)


def test_the_size_is_told_before_the_first_request(files, server, manifest, capsys):
    sizes = sorted(file.stat().st_size / 1e3 for file in files)
    server.always = 404
    for progress in (False, True):
        with pytest.raises(DownloadError):
            select(dataset=manifest, progress=progress)
        told = f"Downloading 4 files, {sum(sizes):.0f} kB, with at most {sum(sizes[2:]):.0f} kB"
        assert capsys.readouterr().err[: len(told)] == (told if progress else "")


def test_an_interrupted_run_goes_on_where_it_stopped(files, server, manifest, cache):
    server.faults.extend([None, "drop"])
    server.always = 500
    with pytest.raises(DownloadError, match=r"b\.root"):
        select(dataset=manifest, workers=1)
    assert parts(cache) == ["b.root.part"]

    server.always, server.ranges_asked, size = None, [], files[1].stat().st_size
    result = select(dataset=manifest, workers=1)
    assert (sums(result), result.resumed, parts(cache)) == (sums(select(files)), 1, [])
    assert server.ranges_asked[1] == f"bytes={size // 2}-{size - 1}"


@pytest.mark.parametrize("options", [{"skip_failed": True}, {"resume": False}])
def test_failed_downloads_are_not_kept_where_they_would_pile_up(server, manifest, cache, options):
    server.faults.append("drop")
    server.always = 404
    with pytest.raises(DownloadError):
        select(dataset=manifest, workers=1, **options)
    assert parts(cache) == []


def test_fetched_files_are_used_and_not_deleted(tmp_path, files, server, manifest):
    (kept,) = fetch(write_manifest(tmp_path / "one.yaml", files[1:2], server.url))
    server.ranges_asked = []
    assert sums(select(dataset=manifest)) == sums(select(files))
    assert (len(server.ranges_asked), kept.read_bytes()) == (3, files[1].read_bytes())


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
def test_a_download_of_another_run_is_left_alone(files, manifest):
    target = fetch(manifest)[0]
    target.unlink()
    with downloads._claimed_part(target, None) as (part, stream):
        stream.write(b"root")
        assert sums(select(dataset=manifest)) == sums(select(files))
        with pytest.raises(InputError, match="Another run"):
            fetch(manifest)
        assert part.read_bytes() == b"root"


def test_a_cache_that_cannot_be_written_costs_only_a_warning(files, manifest):
    result = select(dataset=manifest, cache_dir=files[0])
    assert sums(result) == sums(select(files))
    assert "will not resume" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selection": "atlas-2020"}, "Use the selection atlas-2025"),
        ({"selection": Selection("atlas-2025").with_cut("bad", lambda e: 1 / 0)}, "ZeroDivision"),
    ],
)
def test_a_wrong_request_stops_at_the_first_file(server, manifest, options, message):
    with pytest.raises(InputError, match=message):
        select(dataset=manifest, skip_failed=True, workers=1, **options)
    assert len(server.ranges_asked) == 1


@pytest.mark.parametrize(
    ("other", "message"), [(None, "same file"), (fixture_path("atlas-2020"), "mix two releases")]
)
def test_downloads_that_must_not_be_summed(tmp_path, files, server, other, message):
    files[3].write_bytes(Path(other or files[0]).read_bytes())
    manifest = write_manifest(tmp_path / "m.yaml", files, server.url)
    for _ in ("downloaded", "resumed"):
        with pytest.raises(InputError, match=message):
            select(dataset=manifest, skip_failed=True)
