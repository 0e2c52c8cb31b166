import shutil

import pytest
from support.ntuples import fixture_path, hard_events, write_ntuple
from support.web_server import serve

from polon.events.remote import web


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """Keeps every test out of the user's own cache."""
    monkeypatch.setenv("POLON_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def files(tmp_path):
    """Two data files of one release: one of the true layout, one written by uproot."""
    folder = tmp_path / "files"
    folder.mkdir()
    first = shutil.copy(fixture_path("atlas-2025"), folder / "a.root")
    return [first, write_ntuple(folder / "b.root", hard_events("atlas-2025", 300, seed=2))]


@pytest.fixture
def server(files, monkeypatch):
    """Serves ``files`` on loopback, to a client whose pauses only move the server's clock."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(web, "_last_answers", {})
    with serve(files[0].parent) as server:

        def wait(file, seconds, really_wait=web.WebFile._wait):
            with server.lock:
                server.clock += seconds
            really_wait(file, 0)

        monkeypatch.setattr(web.WebFile, "_wait", wait)
        yield server
