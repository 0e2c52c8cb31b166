"""Seeded random multiplets and dips, on expected counts, where the search must find the truth."""

import numpy as np
import pytest
from support.peaks import codes, expecting, falling, peak, toy

import polon

EDGES = np.linspace(100, 160, 121)
CENTRES = EDGES[1:] - 0.25


def drawn(seed, *, dip):
    """The background, the width, and the yield and mass of each peak."""
    generator = np.random.default_rng([seed, 1 + dip])
    u = generator.uniform
    width, events = u(0.8, 1.8), 10 ** u(4, 6.5)
    smooth = np.exp(-(CENTRES - 100) / u(20, 80)) if seed % 2 else (CENTRES / 100) ** -u(2, 6)
    smooth *= events / smooth.sum()
    first = u(112, 135)
    shape = peak(1, first, width, EDGES)
    error = 1.15 / np.sqrt(np.sum(shape**2 / smooth))
    if dip:
        peaks = [(-min(u(5, 40) * error, 0.9 * np.min(smooth / shape.clip(1e-9))), first)]
        if seed % 3 == 0:
            mass = first + width * u(4, 10)
            peaks.append((u(8, 20) * error, mass))
        return smooth, width, peaks
    count = generator.integers(2, 4)
    masses = first + width * np.append(0, generator.choice([2, 2.5, 3, 4, 6], count - 1)).cumsum()
    shares = 10 ** u(-1, 0, count)
    shares[generator.integers(count)] = 1
    return smooth, width, list(zip(shares / shares.min() * error * u(12, 30), masses, strict=True))


@pytest.mark.parametrize(
    ("dip", "seed"),
    [(False, each) for each in (0, 5, 15, 22, 25, 28)] + [(True, e) for e in (2, 24, 33, 36)],
)
def test_the_truth_comes_back(dip, seed):
    smooth, width, peaks = drawn(seed, dip=dip)
    counts = smooth + sum(peak(*each, width, EDGES) for each in peaks)
    result = expecting(polon.scan, counts, EDGES, width=width, toys=0, limits=True)
    found = sorted(result.components, key=lambda each: each.mass.value)
    assert result.valid
    assert not result.background.structure
    assert "points_not_converged" not in codes(result)
    for each, (events, mass) in zip(found, peaks, strict=True):
        assert each.mass.value == pytest.approx(mass, abs=0.1 * width)
        assert each.n_events.value == pytest.approx(events, abs=0.5 * each.n_events.error)
    # A peak's Z falls as exp(−d² / 4) at d widths, and is largest on a known background.
    excesses = [(mass, np.sum(peak(n, mass, width, EDGES) ** 2 / smooth)) for n, mass in peaks]
    excesses = [each for each, (n, _) in zip(excesses, peaks, strict=True) if n > 0]
    for point in result.points:
        flanks = (q**0.5 * np.exp(-(((point.mass - m) / width) ** 2) / 4) for m, q in excesses)
        assert point.local_z < max(sum(flanks) * 1.01, 2)


def test_two_weak_sides_that_may_be_tails_are_counted_and_not_excluded():
    """They lie two widths from a peak ten times as strong, where the counts cannot tell."""
    smooth, width, peaks = drawn(2, dip=False)
    counts, (events, masses) = (
        smooth + sum(peak(*p, width, EDGES) for p in peaks),
        zip(*peaks, strict=True),
    )
    result = expecting(polon.scan, counts, EDGES, width=width, masses=masses, toys=0, limits=True)
    assert sum(p.n_events.value for p in result.components) == pytest.approx(sum(events), rel=0.07)
    assert all(p.limit.observed > n for p, n in zip(result.points, events, strict=True))


def test_a_few_events_do_not_loosen_the_background_by_chance():
    """With a run of empty bins, their evidence is a little higher at a short length scale."""
    counts = [2, 2, 3, 2, 1, 0, 3, 2, 1, 3, 1, 1, 2, 4, 17, 17, 17, 21, 14, 8, 4, 1, 2, 1, 1, 2, 1]
    data = [*counts, 1, *[0] * 11, 1], np.linspace(100, 160, 41)
    result = polon.fit(data, window=(120, 130), mass=125, width=2.2)
    assert 25 < result.background.hyperparameters["length_scale"] < 120
    assert 5.5 < result.local_z < 9


def test_a_marginal_peak_is_no_tie_with_structure():
    result = polon.scan(toy(falling() + peak(700), seed=50), width=1.5, toys=0)
    assert result.valid
    assert result.peaks[0].local_z == pytest.approx(3.6, abs=0.3)
