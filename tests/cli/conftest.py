import numpy as np
import pytest
from scipy.special import ndtr
from support.command_line import write_table


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each command runs in an empty folder, with a cache of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("POLON_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path


@pytest.fixture
def tables(folder):
    """Simulated spectra a.csv and b.csv, with the background.csv and signal.csv behind them."""
    edges = np.linspace(100, 160, 31)
    background = -20_000 * np.diff(np.exp(-(edges - 100) / 40))
    signal = 400 * np.diff(ndtr((edges - 125) / 2))
    write_table(folder / "background.csv", background, edges)
    write_table(folder / "signal.csv", signal, edges)
    for seed, name in enumerate(["a.csv", "b.csv"]):
        write_table(folder / name, np.random.default_rng(seed).poisson(background + signal), edges)
