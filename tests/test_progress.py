from threading import Event

import pytest

from polon import _progress
from polon._progress import elapsed_time, progress_bar


@pytest.mark.parametrize(("total", "shown"), [(10, " 0/10 "), (36_564_144, "/36.6M ")])
def test_only_large_totals_are_abbreviated(total, shown):
    with progress_bar(total, "Work", show=True) as bar:
        assert shown in str(bar)


def test_only_a_long_step_shows_its_time_and_the_line_is_cleared(monkeypatch):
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
