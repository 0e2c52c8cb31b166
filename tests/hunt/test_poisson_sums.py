"""One bin on a known background, where p-values and CLs limits are Poisson sums."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.stats import norm, poisson
from support.references import poisson_limit

import polon

QUANTILES = norm.cdf([-2, -1, 0, 1, 2])


def one_bin(verb, seen, background, **options):
    """The fit, or the scan's one point."""
    counts, expected = (np.where(np.arange(9) == 4, each, 5) for each in (seen, background))
    data, options = (counts, np.arange(10)), options | {"background": expected}
    if verb == "fit":
        return polon.fit(data, window=(4, 5), mass=4.5, width=0.01, limit=True, **options)
    return polon.scan(data, masses=[4.5], width=0.01, limits=True, **{"toys": 0} | options).points[
        0
    ]


@pytest.mark.parametrize("verb", ["fit", "scan"])
def test_the_default_limit_at_any_confidence_level(verb):
    generator = np.random.default_rng(12)
    for background in np.geomspace(0.01, 10, 12):
        level = generator.choice([0.68, 0.9, 0.95, 0.99, 0.999])
        for seen in (0, generator.poisson(background) + generator.integers(1, 5)):
            limit = one_bin(verb, seen, background, confidence_level=level).limit
            assert (limit.method, limit.confidence_level) == ("poisson", level)
            exact = poisson_limit(seen, background, level)
            assert limit.observed == pytest.approx(exact, rel=0.003), (seen, background, level)


@pytest.mark.parametrize("verb", ["fit", "scan"])
def test_a_strong_peak_in_one_bin(verb):
    result = one_bin(verb, 14, 3.0)
    assert result.local_z == pytest.approx(np.sqrt(2 * (14 * np.log(14 / 3) - 11)), abs=0.01)
    assert result.limit.observed == pytest.approx(poisson_limit(14, 3.0), rel=0.003)


@pytest.mark.parametrize("background", [0.01, 0.5, 3, 9])
def test_the_default_band_is_within_an_event_of_the_poisson_quantiles(background):
    band = one_bin("fit", 1, background).limit.expected_band
    for limit, count in zip(band, poisson.ppf(QUANTILES, background), strict=True):
        low, high = (poisson_limit(n, background) for n in (max(count - 1, 0), count + 1))
        assert 0.997 * low < limit < high


@pytest.mark.parametrize(
    ("verb", "seen", "background", "level"),
    [("fit", 4, 3.0, 0.95), ("fit", 1, 0.4, 0.9), ("scan", 2, 1.3, 0.9)],
)
def test_toys_match_the_sums(verb, seen, background, level):
    options = {"calculator": "toys", "toys": 20_000, "seed": 5, "confidence_level": level}
    result = one_bin(verb, seen, background, **options)
    p, limit = poisson.sf(seen - 1, background), result.limit
    assert result.local_p == pytest.approx(p, rel=0.03)
    assert result.local_p_error == pytest.approx(np.sqrt(p * (1 - p) / 20_000), rel=0.05)
    assert result.local_z == pytest.approx(norm.isf(result.local_p))
    assert limit.method == "toys"
    assert limit.observed == pytest.approx(poisson_limit(seen, background, level), rel=0.03)
    band = [poisson_limit(n, background, level) for n in poisson.ppf(QUANTILES, background)]
    assert limit.expected_band == pytest.approx(band, rel=0.03)


def test_the_monte_carlo_error_is_the_scatter_between_seeds():
    limits = [one_bin("fit", 2, 1.0, calculator="toys", toys=500, seed=s).limit for s in range(25)]
    scatter = np.std([each.observed for each in limits], ddof=1)
    assert 0.6 < scatter / np.mean([each.observed_error for each in limits]) < 1.5


@pytest.mark.parametrize("verb", ["fit", "scan"])
def test_toys_depend_on_the_seed_and_not_on_the_executor(verb):
    def numbers(seed, executor=None):
        result = one_bin(verb, 3, 1.5, calculator="toys", toys=2500, seed=seed, executor=executor)
        return result.local_p, result.limit

    alone = numbers(1)
    assert all(a != b for a, b in zip(numbers(2), alone, strict=True))
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, get_context("spawn"))):
        with executor:
            assert numbers(1, executor) == alone
