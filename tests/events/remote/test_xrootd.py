"""``root://`` against a stand-in for the XRootD client, which reads local files."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.ntuples import write_manifest

from polon import DownloadError, InputError, MissingExtraError, fetch, select
from polon.events.remote import xrootd

SERVER, OK = "root://127.0.0.1/", SimpleNamespace(ok=True)


class File:
    content = None

    def open(self, url, timeout):
        path = Path(url.removeprefix(SERVER))
        if not path.exists():
            return SimpleNamespace(ok=False, message="[ERROR] no such file\n"), None
        self.content = path.read_bytes()
        return OK, None

    def stat(self, timeout):
        return OK, SimpleNamespace(size=len(self.content), modtime=0)

    def vector_read(self, chunks, timeout):
        assert len(chunks) <= 3
        found = [SimpleNamespace(offset=at, buffer=self.content[at : at + n]) for at, n in chunks]
        return OK, SimpleNamespace(chunks=found)

    def is_open(self):
        return self.content is not None

    def close(self, timeout):
        self.content = None


@pytest.fixture(autouse=True)
def client(monkeypatch):
    monkeypatch.setitem(sys.modules, "XRootD.client", SimpleNamespace(File=File))
    monkeypatch.setattr(xrootd, "_PIECES", 3)
    monkeypatch.setattr(xrootd, "_PIECE_BYTES", 1000)


def test_ranges_are_split_into_pieces_and_joined_again(tmp_path, files):
    manifest = tmp_path / "m.yaml"
    entries = (f"- {{path: unused-{file.name}, xrootd_url: {SERVER}{file}}}\n" for file in files)
    manifest.write_text("files:\n" + "".join(entries))
    assert select(dataset=manifest, xrootd=True).cutflow == select(files).cutflow
    assert fetch(manifest, xrootd=True)[0].read_bytes() == files[0].read_bytes()


def test_errors(tmp_path, files, monkeypatch):
    with pytest.raises(DownloadError, match=r"gone\.root: \[ERROR\] no such file\. Check"):
        select(f"{SERVER}{tmp_path}/gone.root")
    with pytest.raises(InputError, match="has an xrootd_url"):
        select(dataset=write_manifest(tmp_path / "m.yaml", files), xrootd=True)
    monkeypatch.setitem(sys.modules, "XRootD.client", None)
    with pytest.raises(MissingExtraError, match=r"\[xrootd\] extra"):
        select(f"{SERVER}{files[0]}")
