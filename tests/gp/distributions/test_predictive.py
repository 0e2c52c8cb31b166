"""The interface of the predictive distributions, and the identities that tie it together."""

import doctest
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from polon._errors import InputError
from polon.gp.distributions import predictive
from polon.gp.distributions.predictive import NegativeBinomialLogNormal, PoissonLogNormal

# Each holds all but a negligible part of its probability below 4000.
SUMMABLE = [
    PoissonLogNormal(3.0, 0.2),
    PoissonLogNormal(-2.0, 1.0),
    PoissonLogNormal(6.5, 0.01),
    PoissonLogNormal(5.0, 0.4),
    PoissonLogNormal(0.0, 1.0, shift=30.0),
    PoissonLogNormal(2.5, 0.7, shift=0.4),
    NegativeBinomialLogNormal(3.0, 0.3, 0.2),
    NegativeBinomialLogNormal(1.0, 0.5, 3.0),
]
COUNTS = np.arange(4000)


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


def distributions(rates, largest_sigma):
    mu = rates.map(np.log)
    sigma = st.floats(0, largest_sigma) | powers_of_ten(-9, 0)
    shift = st.just(0.0) | powers_of_ten(-3, 7)
    dispersion = st.just(0.0) | powers_of_ten(-15, 1.5)
    return st.builds(PoissonLogNormal, mu, sigma, shift) | st.builds(
        NegativeBinomialLogNormal, mu, sigma, dispersion
    )


ordinary = distributions(powers_of_ten(-3, 7), 3)
extreme = distributions(powers_of_ten(-300, 12) | powers_of_ten(-3, 12), 30)
seeded = settings(max_examples=80, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize("d", SUMMABLE, ids=repr)
def test_everything_follows_from_the_pmf(d):
    pmf = d.pmf(COUNTS)
    assert pmf.sum() == pytest.approx(1, abs=1e-10)
    assert d.mean == pytest.approx(pmf @ COUNTS, rel=1e-8)
    assert d.var == pytest.approx(pmf @ (COUNTS - d.mean) ** 2, rel=1e-6)
    assert d.mode == pmf.argmax()
    assert_allclose(d.cdf(COUNTS[:900]), pmf.cumsum()[:900], rtol=1e-9, atol=1e-300)
    q = np.array([1e-30, 1e-6, 0.025, 0.3, 0.5, 0.975, 1 - 1e-6])
    assert_array_equal(d.ppf(q), np.searchsorted(pmf.cumsum(), q))
    assert d.interval() == (d.ppf(0.025), d.ppf(0.975))


@pytest.mark.parametrize("d", SUMMABLE, ids=repr)
def test_samples_follow_the_cdf(d):
    draws = d.sample(40_000, seed=1)
    k = np.unique(draws)
    empirical = np.searchsorted(np.sort(draws), k, side="right") / draws.size
    assert np.abs(empirical - d.cdf(k)).max() < 1.95 / np.sqrt(draws.size)  # Kolmogorov, 0.1%


@pytest.mark.parametrize("rate", [1e-3, 0.7, 12.5, 3000.3])
@pytest.mark.parametrize("dispersion", [0.0, 0.3])
def test_a_known_rate_gives_the_scipy_distribution(rate, dispersion):
    if dispersion:
        d = NegativeBinomialLogNormal(np.log(rate), 0, dispersion)
        peer = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * rate))
    else:
        d, peer = PoissonLogNormal(np.log(rate / 2), 0, rate / 2), stats.poisson(rate)
    k = np.array([-3, -0.5, 0, 0.5, 1, 2.7, 15, 2900, 3100])
    for name in ("pmf", "logpmf", "cdf", "sf"):
        assert_allclose(getattr(d, name)(k), getattr(peer, name)(k), rtol=1e-9, atol=1e-300)
    q = [0, 1e-9, 0.16, 0.5, 0.999, 1]
    assert_array_equal(d.ppf(q), peer.ppf(q))
    assert d.interval(0.9) == peer.interval(0.9)
    assert (d.mean, d.var) == pytest.approx((peer.mean(), peer.var()))
    assert d.mode == np.floor(rate * (1 - dispersion))


def test_infinite_counts():
    d, k = PoissonLogNormal(1, 1), [-np.inf, np.inf]
    assert_array_equal([d.pmf(k), d.cdf(k), d.sf(k)], [[0, 0], [0, 1], [1, 0]])


@pytest.mark.parametrize("dispersion", [0.0, 1e-300, 1e-19])
def test_no_dispersion_is_poisson(dispersion):
    mu, sigma = np.log([1e-250, 1e-3, 5, 1e4, 1e7]), [0.1, 2, 0.3, 0.01, 1e-4]
    d, poisson = NegativeBinomialLogNormal(mu, sigma, dispersion), PoissonLogNormal(mu, sigma)
    k = poisson.ppf([[1e-9], [0.5], [1 - 1e-9]])
    for name in ("pmf", "cdf", "sf"):
        assert_allclose(getattr(d, name)(k), getattr(poisson, name)(k), rtol=1e-9)
    assert_array_equal(d.mode, poisson.mode)
    assert_array_equal(d.interval(), poisson.interval())


@seeded
@given(ordinary, st.floats(1e-12, 1 - 1e-12))
def test_a_quantile_is_the_least_count_that_reaches_q(d, q):
    k = d.ppf(q)
    step = max(1, np.floor(k * 1e-12))
    assert d.cdf(k - step) <= q <= d.cdf(k)
    if k < 1e6 and d.pmf(k) > 1e-10:
        assert d.ppf(d.cdf(k)) == k or d.cdf(k) == 1


@seeded
@given(ordinary, st.floats(1e-9, 1 - 1e-9))
def test_the_tails_step_by_the_pmf(d, q):
    k = d.ppf(q)
    before, after = (d.cdf if q < 0.5 else d.sf)([k - 1, k])
    assert abs(after - before) == pytest.approx(d.pmf(k), abs=1e-9 * max(before, after))


@seeded
@given(ordinary | extreme)
def test_no_count_is_more_probable_than_the_mode(d):
    rivals = np.concatenate([d.mode + np.arange(-3, 4), np.floor(np.logspace(-1, 13, 60))])
    assert d.logpmf(rivals).max() <= d.logpmf(d.mode) + 1e-10


@pytest.mark.parametrize("sigma", [0.05, 1.0, 2.0])
def test_the_mode_is_exact_where_the_pmf_is_flat_to_rounding(sigma):
    # For sigma² rate ≫ 1 the mode is the whole number nearest to the mode of the rate.
    mu = np.log(1e7 + np.array([0.4, 0.6])) + sigma**2
    assert_array_equal(PoissonLogNormal(mu, sigma).mode, [10**7, 10**7 + 1])


@pytest.mark.parametrize("mu", [30.0, 40.0, 100.0, 300.0])
def test_the_mode_of_a_huge_count_is_that_of_its_rate(mu):
    for d in (PoissonLogNormal(mu, 1), NegativeBinomialLogNormal(mu, 1, 1e-12)):
        assert d.mode == pytest.approx(np.exp(mu - 1), rel=1e-8)


@seeded
@given(extreme)
def test_extrapolated_distributions_stay_sensible(d):
    low, high = d.interval()
    assert 0 <= low <= high < np.inf
    assert d.cdf(high) >= 0.975
    assert d.cdf(np.ceil(low * (1 - 1e-9)) - 1) < 0.025
    assert np.isfinite(d.logpmf([0, 1, low, high, 1e15])).all()
    assert d.var >= d.mean > 0
    draws = d.sample(200, seed=0)
    assert np.mean((draws >= low) & (draws <= high)) > 0.88


def test_the_rate_interval_is_a_shifted_log_normal_one():
    expected = stats.lognorm(0.4, loc=7, scale=np.exp(2)).interval(0.68)
    assert PoissonLogNormal(2, 0.4, 7).rate_interval(0.68) == pytest.approx(expected, rel=1e-13)


def test_scalars_give_scalars():
    d = PoissonLogNormal(1, 0.5)
    floats = [d.mu, d.sigma, d.shift, d.mean, d.var, d.pmf(1), d.logpmf(1), d.cdf(1), d.sf(1)]
    floats += [d.ppf(0.5), *d.interval(), *d.rate_interval()]
    assert all(isinstance(value, float) for value in floats)
    assert isinstance(d.mode, np.integer)
    assert isinstance(d.sample(), np.integer)


def test_an_array_gives_what_its_elements_give():
    d = PoissonLogNormal([[-1.0], [4.0], [12.0]], [0.0, 0.01, 2.0], [0.0, 3.0, 0.0])
    k = np.array([2, 50])[:, None, None]
    for method in (lambda x: x.mode, lambda x: x.var, lambda x: x.interval()[1]):
        assert_array_equal(method(d), [[method(one) for one in row] for row in d])
    for name in ("logpmf", "cdf", "sf"):
        singly = [[[getattr(one, name)(n) for one in row] for row in d] for n in k.ravel()]
        assert_allclose(getattr(d, name)(k), singly, rtol=1e-14)
    assert d.interval([[[0.5]], [[0.9]]])[0].shape == (2, 3, 3)
    assert_array_equal(d[d.mu > 5].sigma, [0.0, 0.01, 2.0])


def test_memory_order_does_not_matter():
    mu = np.arange(6.0).reshape(2, 3)
    d, transposed = PoissonLogNormal(mu, 0.3), PoissonLogNormal(mu.T, 0.3)
    assert_array_equal(d.cdf(mu), transposed.cdf(mu.T).T)
    assert_array_equal(d.interval()[1], transposed.interval()[1].T)


def test_no_distributions_give_no_results():
    d = PoissonLogNormal([], [])
    for result in (d.mode, d.pmf(1), d.cdf(1), *d.interval(), d.sample()):
        assert result.shape == (0,)


def test_many_distributions_need_little_memory():
    rate = np.logspace(0, 6, 30_000)
    d = PoissonLogNormal(np.log(rate), 0.3 / np.sqrt(rate))
    tracemalloc.start()
    try:
        low, high = d.interval()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6
    assert_array_equal((low[::997], high[::997]), d[::997].interval())


def test_sampling_is_seeded_and_shaped():
    d = PoissonLogNormal([0.0, 5.0], 0.1)
    draws = d.sample((500, 2), seed=3)
    assert_array_equal(draws, d.sample((500, 2), seed=np.random.default_rng(3)))
    assert not np.array_equal(draws, d.sample((500, 2), seed=4))
    assert_allclose(draws.mean(axis=0), d.mean, rtol=0.15)
    assert d.sample().shape == (2,)


def test_huge_rates_are_sampled_with_their_noise():
    draws = PoissonLogNormal(np.log(1e20), 0).sample(4000, seed=0)
    assert draws.std() == pytest.approx(1e10, rel=0.05)


@pytest.mark.parametrize("kind", [PoissonLogNormal, NegativeBinomialLogNormal])
def test_a_distribution_is_a_frozen_value(kind):
    mu = np.array([1.0, 2.0])
    d = kind(mu, 0.5, 0.25)
    mu[0] = 9
    copy = pickle.loads(pickle.dumps(d))
    third = "shift" if kind is PoissonLogNormal else "dispersion"
    assert repr(copy) == f"{kind.__name__}(mu=[1., 2.], sigma=[0.5, 0.5], {third}=[0.25, 0.25])"
    assert_array_equal(copy.pmf(2), d.pmf(2))
    with pytest.raises(ValueError, match="read-only"):
        copy.mu[0] = 0


PAIR = PoissonLogNormal([1, 2], 0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PoissonLogNormal([1, np.nan], 1), "mu holds NaN"),
        (lambda: PoissonLogNormal(np.inf, 1), "mu must be finite"),
        (lambda: PoissonLogNormal("many", 1), "mu must be a real number"),
        (lambda: PoissonLogNormal(np.array([1j]), 1), "mu must be a real number"),
        (lambda: PoissonLogNormal(1, -0.1), "sigma must be zero or positive, but got -0.1"),
        (lambda: PoissonLogNormal(1, 1, [1, -2]), "shift must be zero or positive, but got -2"),
        (lambda: NegativeBinomialLogNormal(1, 1, -1), "dispersion must be zero or positive"),
        (lambda: PoissonLogNormal([1, 2], [1, 2, 3]), r"sigma has shape \(3,\)"),
        (lambda: PAIR.pmf([1, 2, 3]), r"k has shape \(3,\)"),
        (lambda: PAIR.cdf(np.nan), "k holds NaN"),
        (lambda: PAIR.ppf(1.5), "q must be a probability"),
        (lambda: PAIR.interval(95), "level must lie between 0 and 1"),
        (lambda: PAIR.interval(1), "level must lie between 0 and 1"),
        (lambda: PAIR.rate_interval(0), "level must lie between 0 and 1"),
        (lambda: PAIR.sample(5), r"size=\(1000, 2\)"),
        (lambda: PAIR.sample(seed=-1), "seed must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_docstring_examples_run():
    failed, attempted = doctest.testmod(predictive)
    assert attempted
    assert not failed
