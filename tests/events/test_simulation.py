import numpy as np
import pytest
from support.event_loop import counts_of, run_loop
from support.ntuples import TREES

from polon import InputError, select, simulate


@pytest.mark.parametrize("release", TREES)
def test_a_simulated_file_equals_a_plain_loop_and_says_that_it_is_simulated(tmp_path, release):
    path = simulate(tmp_path / "a.root", events=3000, release=release)
    result = select(path)
    assert counts_of(result) == run_loop(path, release)[0]
    assert (result.release, result.simulated, result.weighted) == (release, True, False)
    assert "simulated" in result.warnings[0]


def test_the_seed_decides_the_events(tmp_path):
    first, again, other = (
        select(simulate(tmp_path / "a.root", events=20_000, seed=seed)) for seed in (1, 1, 2)
    )
    assert first.histogram == again.histogram != other.histogram
    assert first.cutflow[1].events / 20_000 == pytest.approx(0.15, abs=0.01)
    assert np.argmax(first.histogram.values()) + 100 in range(123, 127)


def test_only_a_simulated_file_is_replaced_unasked(files):
    content = files[0].read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        simulate(files[0], events=10)
    assert files[0].read_bytes() == content
    assert counts_of(select(simulate(files[0], events=10, overwrite=True)))[0] == 10


@pytest.mark.parametrize("option", [{"events": -1}, {"seed": -1}, {"release": "cms"}])
def test_bad_options(tmp_path, option):
    with pytest.raises(InputError, match=next(iter(option))):
        simulate(tmp_path / "a.root", **option)
    assert not list(tmp_path.iterdir())
