import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from support.dense_laplace import dense_laplace
from support.regressions import simulated_rows, simulated_wave

import polon
from polon import RBF, Linear, Matern52, Periodic, PoLoN

X, COUNTS, RATE = simulated_wave(40)


@pytest.fixture(scope="module")
def fitted():
    return PoLoN(RBF()).fit(X, COUNTS)


def test_the_maximum_is_that_of_a_simplex_search_on_the_dense_evidence(fitted):
    def cost(point):
        return -dense_laplace(RBF(*np.exp(point))(X[:, None], X[:, None]), COUNTS).log_evidence

    best = minimize(cost, np.log([10, 3]), method="Nelder-Mead", options={"fatol": 1e-8})
    assert (fitted.converged, fitted.warnings) == (True, ())
    assert fitted.log_evidence == pytest.approx(-best.fun, abs=1e-5)
    assert list(fitted.hyperparameters.values()) == pytest.approx(np.exp(best.x), rel=2e-3)
    assert fitted.log_evidence_at({"length_scale": 4, "amplitude": 9}) == pytest.approx(
        -cost(np.log([4, 9])), abs=1e-5
    )


def test_the_diphoton_sidebands_have_their_known_maximum():
    counts = polon.datasets.atlas_diphoton(bins=61, range=(99.5, 160.5)).values()
    mass = np.arange(100, 161)
    outside = (mass < 119) | (mass > 130)
    model = PoLoN(RBF()).fit(mass[outside], counts[outside])
    assert model.log_evidence == pytest.approx(-282.43827, abs=2e-5)
    assert model.hyperparameters == pytest.approx({"length_scale": 112.7, "amplitude": 37.45}, 3e-3)
    paper = PoLoN(RBF(108, 21.25), jitter=1e-5, optimise=False).fit(mass[outside], counts[outside])
    # The published length scale has three digits, which leaves the third decimal open.
    assert paper.log_evidence == pytest.approx(-282.909, abs=5e-3)


@settings(max_examples=6)
@given(st.integers(-12, 12), st.integers(0, 100))
def test_unit_origin_and_order_of_the_inputs_change_nothing(fitted, power, seed):
    order, unit = np.random.default_rng(seed).permutation(len(X)), 10.0**power
    model = PoLoN(RBF()).fit((X[order] + 1000 * seed) * unit, COUNTS[order])
    assert model.log_evidence == pytest.approx(fitted.log_evidence, abs=1e-5)
    assert model.kernel.length_scale / unit == pytest.approx(fitted.kernel.length_scale, rel=2e-3)


@pytest.mark.parametrize("start", [RBF(1e-3, 1e-3), RBF(1e5, 1e4)], ids=repr)
def test_a_poor_start_does_no_harm(fitted, start):
    assert PoLoN(start).fit(X, COUNTS).log_evidence == pytest.approx(fitted.log_evidence, abs=1e-5)


def test_fixed_values_stay_and_the_rest_are_optimised():
    model = PoLoN(RBF(length_scale=5), fixed=["length_scale"]).fit(X, COUNTS)
    assert model.kernel.length_scale == 5
    for factor in (0.95, 1.05):
        fall = model.log_evidence - model.log_evidence_at(
            {"amplitude": factor * model.kernel.amplitude}
        )
        assert 0 < fall < 0.1


@pytest.mark.parametrize(
    ("bounds", "end", "side"), [((1, 4), 4, "upper"), ((18, None), 18, "lower")]
)
def test_a_bound_holds_and_is_reported(bounds, end, side):
    model = PoLoN(RBF(), bounds={"length_scale": bounds}).fit(X, COUNTS)
    assert model.kernel.length_scale == pytest.approx(end)
    assert model.converged
    assert f"length_scale is at its {side} bound" in model.warnings[-1]


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr("polon.gp.optimise.minimize", lambda *arguments, **options: None)
    monkeypatch.setattr("polon.gp.optimise._MOST_SCORINGS", 0)
    model = PoLoN(RBF()).fit(X, COUNTS)
    assert not model.converged
    assert "stopped short" in model.warnings[0]
    assert "NOT CONVERGED" in repr(model)


def test_repeats_are_one_point_with_an_exposure():
    counts = np.random.default_rng(1).poisson(RATE, (50, 40))
    rows = PoLoN(RBF()).fit(np.tile(X, 50), counts.ravel())
    totals = PoLoN(RBF()).fit(X, counts.sum(axis=0), exposure=50)
    assert rows.approximation.points == 40
    assert rows.hyperparameters == pytest.approx(totals.hyperparameters, rel=1e-6)
    np.testing.assert_allclose(rows.predict(X).mean, totals.predict(X).mean, rtol=1e-6)
    np.testing.assert_allclose(rows.predict(X, exposure=3).mean, 3 * rows.predict(X).mean)


def test_all_the_bike_rows_collapse_to_the_hours_of_a_week(reference_data):
    bikes = pd.read_csv(reference_data / "bike_hour.csv")
    model = PoLoN(RBF(2.0, 7.0), optimise=False).fit(bikes[["hr", "weekday"]], bikes["cnt"])
    means = bikes.groupby(["weekday", "hr"], as_index=False)["cnt"].mean()
    assert (len(bikes), model.approximation.points) == (17_379, 168)
    assert np.median(abs(model.predict(means).mean / means["cnt"] - 1)) < 0.02


def test_ard_ignores_an_input_that_does_not_matter():
    generator = np.random.default_rng(2)
    x = generator.uniform(0, 1, (80, 2))
    model = PoLoN(RBF(ard=True)).fit(x, generator.poisson(np.exp(3 + np.sin(7 * x[:, 1]))))
    assert model.hyperparameters["length_scale_0"] > 5
    assert 0.2 < model.hyperparameters["length_scale_1"] < 0.7


@pytest.mark.parametrize("period", [3.3, 7.0, 24.0])
def test_a_period_is_found_with_no_hint_and_extrapolates(period):
    def rate(x):
        return np.exp(2.5 + np.sin(2 * np.pi * x / period) + 0.4 * np.cos(4 * np.pi * x / period))

    x = np.arange(120.0)
    model = PoLoN(Periodic()).fit(x, np.random.default_rng(3).poisson(rate(x)))
    assert model.kernel.period == pytest.approx(period, rel=0.01)
    assert np.median(abs(model.predict(x + 120).mean / rate(x + 120) - 1)) < 0.15


def test_a_linear_kernel_finds_a_slope_far_from_the_origin():
    years = np.arange(1990.0, 2030.0)
    counts = np.random.default_rng(4).poisson(500 * np.exp(0.05 * (years - 2000)))
    first, last = PoLoN(Linear()).fit(years, counts).predict([2000, 2040]).mu
    assert (last - first) / 40 == pytest.approx(0.05, abs=0.002)


def test_intervals_cover_rates_drawn_from_the_prior():
    generator, kernel = np.random.default_rng(5), Matern52(3.0, 1.0)
    x = np.arange(21.0)[:, None]
    inside = []
    for log_rate in generator.multivariate_normal(np.zeros(21), kernel(x, x), 150):
        counts = generator.poisson(30 * np.exp(log_rate[::2]))
        model = PoLoN(kernel, optimise=False).fit(x[::2], counts, exposure=30)
        low, high = model.predict(x[1::2]).rate_interval(0.9)
        inside.append((low < np.exp(log_rate[1::2])) & (np.exp(log_rate[1::2]) < high))
    assert np.mean(inside) == pytest.approx(0.9, abs=0.025)


def test_the_negative_binomial_finds_the_dispersion_and_covers_where_poisson_warns():
    x, counts, exposure = simulated_rows(6, points=20, rows=3000, dispersion=0.25)
    coverage = {}
    for likelihood in ("poisson", "negative_binomial"):
        model = PoLoN(RBF(), likelihood=likelihood)
        model.fit(x[:2000], counts[:2000], exposure=exposure[:2000])
        low, high = model.predict(x[2000:], exposure=exposure[2000:]).interval(0.95)
        coverage[likelihood] = np.mean((low <= counts[2000:]) & (counts[2000:] <= high))
        assert any("negative_binomial" in w for w in model.warnings) == (likelihood == "poisson")
    assert model.hyperparameters["dispersion"] == pytest.approx(0.25, rel=0.12)
    assert 0.94 < coverage["negative_binomial"] < 0.99
    assert 0.7 < coverage["poisson"] < 0.9


def test_the_negative_binomial_becomes_poisson_when_counts_scatter_less():
    counts = np.rint(RATE)
    dispersed = PoLoN(RBF(), likelihood="negative_binomial").fit(X, counts)
    assert dispersed.hyperparameters["dispersion"] < 1e-4
    assert dispersed.log_evidence == pytest.approx(PoLoN().fit(X, counts).log_evidence, abs=0.01)


def test_samples_have_the_dense_posterior_mean_and_covariance():
    kernel, x = Matern52(12.0, 3.0), X[:, None]
    new = np.array([[5.0], [8.0], [50.0], [110.0], [115.0], [5.0]])
    model = PoLoN(kernel, optimise=False).fit(X, COUNTS)
    draws = np.log(model.sample_rates(new, 40_000, seed=1))
    mean, covariance = dense_laplace(kernel(x, x), COUNTS).predict(kernel(new, x), kernel(new, new))
    sigma = np.sqrt(covariance.diagonal())
    assert abs((draws.mean(axis=0) - mean) / sigma).max() < 0.02
    assert abs((np.cov(draws.T) - covariance) / np.outer(sigma, sigma)).max() < 0.03
    np.testing.assert_array_equal(draws[:, 0], draws[:, -1])
    np.testing.assert_allclose(
        model.sample_rates(new, 3, exposure=2, seed=7), 2 * model.sample_rates(new, 3, seed=7)
    )


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial"])
@pytest.mark.parametrize(
    ("x", "counts", "low", "high"),
    [
        ([3.0], [40], 30, 50),
        ([2, 2, 2, 2], [9, 11, 10, 10], 8, 12),
        (range(10), [7] * 10, 6, 8),
        (range(10), [1] * 10, 0.9, 1.1),
        (range(6), [10**12] * 6, 0.999e12, 1.001e12),
    ],
)
def test_degenerate_data_give_the_obvious_rate(likelihood, x, counts, low, high):
    model = PoLoN(RBF(), likelihood=likelihood).fit(x, counts)
    assert low < model.predict(list(x)[:1]).mean[0] < high


def test_counts_that_are_all_zero_are_flagged():
    model = PoLoN(RBF()).fit(range(10), [0] * 10)
    assert "Every count is zero" in model.warnings[-1]
    assert model.predict([4]).mode[0] == 0


@pytest.mark.parametrize(("floor", "flagged"), [(0.0, True), (0.3, False)])
def test_a_huge_mean_over_a_run_of_zeros_is_flagged(floor, flagged):
    x = np.arange(50.0)
    counts = np.rint(30 * np.exp(-((x - 25) ** 2) / 8)) + np.random.default_rng(0).poisson(
        floor, 50
    )
    model = PoLoN(RBF()).fit(x, counts)
    d = model.predict(x[counts == 0])
    assert (d.mean.max() > 5) == flagged
    assert any("far too high" in warning for warning in model.warnings) == flagged
    assert np.median(d.ppf(0.5)) == 0


def test_a_model_survives_pickling_and_changes_to_its_data():
    x, counts = X.copy(), COUNTS.copy()
    model = PoLoN(RBF(10, 3), optimise=False).fit(x, counts)
    before = model.predict(X).mean
    x[:], counts[:] = 0, 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X).mean, before)
