"""Progress bars on stderr, shown only when the caller asks."""

from typing import Any


def progress_bar(total: float | None, description: str, *, show: bool, unit: str = "it") -> Any:
    """A tqdm bar to use as a context manager. It appears only once a run has taken a second."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=description,
        unit=unit,
        unit_scale=total is None or total >= 10_000,  # else 10 toys would show as 10.0
        disable=not show,
        delay=1.0,
        leave=False,
    )
