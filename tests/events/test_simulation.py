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
    # About 90 Higgs bosons lie in 122-128 GeV, on a background of about 70.
    below, peak, above = first.histogram.values()[16:34].reshape(3, 6).sum(axis=1)
    assert 50 < peak - (below + above) / 2 < 130


@pytest.mark.parametrize("release", TREES)
def test_a_signal_file_predicts_the_higgs_bosons_in_the_data(tmp_path, release):
    # At the largest strength every event of the data is a Higgs boson.
    options = {"events": 8000, "release": release}
    data = simulate(tmp_path / "data.root", signal_strength=80, **options)
    data = select(data, categories=True)
    path = simulate(tmp_path / "higgs.root", signal=True, **options)
    signal = select(path, categories=True, luminosity_fb=80 * data.luminosity_fb)
    assert (signal.weighted, signal.toy, data.toy) == (True, True, True)
    assert "not the Standard Model's" in signal.warnings[0]
    assert signal.cutflow[0].weighted == pytest.approx(8000, rel=1e-6)
    assert counts_of(signal) != counts_of(data)
    for name, observed in data.categories.items():
        expected = signal.categories[name].sum()
        assert abs(observed.sum() - expected.value) < 3 * np.sqrt(2 * expected.variance)


def test_the_luminosities_of_toy_files_add_up_and_two_signal_files_count_twice(tmp_path):
    def two_files(**options):
        return select(
            [simulate(tmp_path / f"{n}.root", events=n, seed=n, **options) for n in (500, 1500)]
        )

    assert two_files().luminosity_fb == pytest.approx(36.1 * 2000 / 200_000)
    assert "count it twice" in two_files(signal=True).warnings[1]


def test_the_categories_have_roughly_the_shares_of_real_events(tmp_path):
    def shares(**options):
        result = select(simulate(tmp_path / "a.root", **options), categories=True)
        jets, central_high, central_low, rest_high, _ = (
            each.values().sum() / result.histogram.values().sum()
            for each in result.categories.values()
        )
        return np.array([jets, central_high + central_low, central_high + rest_high])

    background, signal = shares(events=60_000, signal_strength=0), shares(events=8000, signal=True)
    assert background == pytest.approx([0.002, 0.16, 0.08], rel=0.3, abs=0.002)
    assert signal == pytest.approx([0.006, 0.24, 0.21], rel=0.3, abs=0.006)
    assert np.all(signal > background)


def test_only_a_simulated_file_is_replaced_unasked(files):
    content = files[0].read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        simulate(files[0], events=10)
    assert files[0].read_bytes() == content
    assert counts_of(select(simulate(files[0], events=10, overwrite=True)))[0] == 10


@pytest.mark.parametrize(
    "option",
    [
        {"events": -1},
        {"seed": -1},
        {"release": "cms"},
        {"signal": "yes"},
        {"signal_strength": -1},
        {"signal_strength": np.nan},
        {"signal_strength": 81},
        {"signal_strength": 2, "signal": True},
    ],
)
def test_bad_options(tmp_path, option):
    with pytest.raises(InputError, match=next(iter(option))):
        simulate(tmp_path / "a.root", **option)
    assert not list(tmp_path.iterdir())
