import pytest

from polon._progress import progress_bar


@pytest.mark.parametrize(("total", "shown"), [(10, " 0/10 "), (36_564_144, "/36.6M ")])
def test_only_large_totals_are_abbreviated(total, shown):
    with progress_bar(total, "Work", show=True) as bar:
        assert shown in str(bar)
