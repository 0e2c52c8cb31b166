import io
import sys
from threading import Event, active_count

import pytest

from polon import _progress
from polon._progress import Notices, elapsed_time, progress_bar


def stderr(monkeypatch, *, terminal=False, module="io"):
    attributes = {"isatty": lambda self: terminal, "__module__": module}
    monkeypatch.setattr(sys, "stderr", type("Stream", (io.StringIO,), attributes)())
    return sys.stderr


@pytest.mark.parametrize(
    ("stream", "drawn"),
    [({}, False), ({"terminal": True}, True), ({"module": "ipykernel.iostream"}, True)],
)
def test_a_log_gets_notices_but_no_bar_or_counter(monkeypatch, stream, drawn):
    written = stderr(monkeypatch, **stream)
    with progress_bar(10, "Work", show=True) as bar:
        bar.refresh()
    threads = active_count()
    with elapsed_time("Fitting"):
        assert active_count() - threads == drawn
    Notices(show=True)("Resuming.")
    assert ("Work" in written.getvalue()) == ("\r" in written.getvalue()) == drawn
    assert written.getvalue().endswith("Resuming.\n")


@pytest.mark.parametrize(("total", "shown"), [(10, " 0/10 "), (36_564_144, "/36.6M ")])
def test_only_large_totals_are_abbreviated(total, shown, monkeypatch):
    stderr(monkeypatch, terminal=True)
    with progress_bar(total, "Work", show=True) as bar:
        assert shown in str(bar)


def test_only_a_long_step_shows_its_time_and_the_line_is_cleared(monkeypatch):
    stderr(monkeypatch, terminal=True)
    lines, written = [], Event()
    monkeypatch.setattr(_progress, "_overprint", lambda line: (lines.append(line), written.set()))
    monkeypatch.setattr(_progress, "_PATIENCE", 3600)
    with elapsed_time("Quick"):
        pass
    assert lines == []
    monkeypatch.setattr(_progress, "_PATIENCE", 0.001)
    with elapsed_time("Fitting"):
        assert written.wait(60)
    assert lines[0].startswith("Fitting: ")
    assert lines[-1] == " " * len(lines[-2])
