import pytest


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """Keeps every test out of the user's own cache."""
    monkeypatch.setenv("POLON_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"
