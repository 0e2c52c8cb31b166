"""With many events the fit is weighted least squares, which has closed forms."""

import numpy as np
import pytest
from iminuit import Minuit
from scipy.stats import norm
from support.peaks import EDGES, WINDOW, falling, peak, toy
from support.references import least_squares, weighted

import polon

CENTRES = EDGES[1:] - 0.5
FIXED = {"window": WINDOW, "mass": 125, "width": 1.5}
EVENTS = 2000
# Each systematic, and the signal at θ.
KINDS = {
    "rate": (0.1, lambda theta: peak(EVENTS * 1.1**theta)),
    "mass": (0.001, lambda theta: peak(EVENTS, mass=125 * (1 + 0.001 * theta))),
    "width": (0.05, lambda theta: peak(EVENTS, width=1.5 * 1.05**theta)),
    "events": (90, lambda theta: peak(EVENTS + 90 * theta)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_pull_impact_and_budget(kind):
    size, signal = KINDS[kind]
    counts = falling() + signal(0.5 * (kind in ("mass", "width")))
    slope = (signal(1e-4) - signal(-1e-4)) / 2e-4
    best, covariance = least_squares([peak(1), slope], counts - falling(), counts, constrained=[1])
    result = polon.fit(
        (counts, EDGES),
        background=falling(),
        systematics=[polon.Systematic("theta", **{kind: size})],
        expected_counts=True,
        **FIXED,
    )
    pull, budget, errors = (
        result.systematics["theta"],
        result.error_budget,
        covariance.diagonal() ** 0.5,
    )
    assert (pull.pull, pull.error) == pytest.approx((best[1], errors[1]), abs=0.01)

    def cost(events, theta):
        shape = signal(theta) * events / EVENTS
        total = falling() + (peak(events + size * theta) if kind == "events" else shape)
        return np.sum(total - counts - counts * np.log(total / counts)) + theta**2 / 2

    # An impact feels the signal's curvature in θ, which least squares leave out.
    exact = Minuit(cost, EVENTS, 0.1)
    exact.errordef, exact.tol = Minuit.LIKELIHOOD, 1e-4
    impact = exact.migrad().hesse().covariance[0, 1] / exact.errors[1]
    assert pull.impact == pytest.approx(impact, rel=0.03, abs=0.5)
    assert result.n_signal.error == pytest.approx(errors[0], rel=0.015)
    statistics = np.sum(peak(1) ** 2 / counts) ** -0.5
    assert (budget.statistics, budget.background, budget.systematics) == pytest.approx(
        (statistics, 0, abs(impact)), rel=0.03, abs=0.5
    )


def test_a_systematic_that_categories_share_is_measured_by_their_difference():
    shares, sizes = {"a": 0.6, "b": 0.4}, {"a": 200, "b": -100}
    counts = {name: falling() + peak(EVENTS * shares[name] + 2 * sizes[name]) for name in shares}
    joined = np.concatenate([*counts.values()])
    columns = [np.concatenate([peak(each[name]) for name in shares]) for each in (shares, sizes)]
    best, covariance = least_squares(columns, joined - np.tile(falling(), 2), joined, [1])
    result = polon.fit(
        {name: (each, EDGES) for name, each in counts.items()},
        background=dict.fromkeys(shares, falling()),
        fractions=shares,
        systematics=[polon.Systematic("spurious", events=sizes)],
        expected_counts=True,
        **FIXED,
    )
    pull = result.systematics["spurious"]
    assert best[1] > 1
    assert (result.n_signal.value, pull.pull) == pytest.approx(best, rel=0.01)
    assert pull.error == pytest.approx(covariance[1, 1] ** 0.5, rel=0.01)
    assert pull.impact == pytest.approx(covariance[0, 1] / pull.error, rel=0.05)


def test_the_budget_of_a_fitted_background():
    counts = falling() + peak(EVENTS)
    systematics = [polon.Systematic("a", rate=0.05), polon.Systematic("b", events=70)]
    options = FIXED | {"expected_counts": True}
    budget = polon.fit((counts, EDGES), systematics=systematics, **options).error_budget
    statistics = np.sum(peak(1) ** 2 / counts) ** -0.5
    without = polon.fit((counts, EDGES), **options).n_signal.error
    assert budget.statistics == pytest.approx(statistics, rel=0.01)
    assert budget.background == pytest.approx(np.sqrt(without**2 - statistics**2), rel=0.03)
    assert budget.systematics == pytest.approx(np.hypot(EVENTS * np.log(1.05), 70), rel=0.01)


@pytest.mark.parametrize("mass", [115, 140])
@pytest.mark.parametrize("verb", ["fit", "scan"])
def test_cross_sections_with_efficiencies_by_category_and_mass(verb, mass):
    luminosity = {"a": 100, "b": 40}
    efficiency = {"a": lambda m: (m - 100) / 100, "b": lambda m: (160 - m) / 70}
    backgrounds = {"a": falling(), "b": falling(scale=0.3)}
    per_fb = {name: peak(luminosity[name] * efficiency[name](mass), mass) for name in luminosity}
    counts = {name: backgrounds[name] + 6 * per_fb[name] for name in luminosity}
    error = sum(np.sum(per_fb[name] ** 2 / counts[name]) for name in counts) ** -0.5
    data = {name: (each, EDGES) for name, each in counts.items()}
    options = {"luminosity": luminosity, "efficiency": efficiency, "background": backgrounds}
    options |= {"width": 1.5, "expected_counts": True}
    if verb == "fit":
        result = polon.fit(data, window=(mass - 5, mass + 5), mass=mass, limit=True, **options)
    else:
        points = polon.scan(data, masses=[115, 140], limits=True, toys=0, **options).points
        (result,) = (each for each in points if each.mass == mass)
    assert result.cross_section.value == pytest.approx(6, rel=0.003)
    assert result.cross_section.error == pytest.approx(error, rel=0.01)
    limit = result.cross_section_limit
    assert limit.observed == pytest.approx(
        6 + error * norm.isf(0.05 * norm.cdf(6 / error)), rel=0.015
    )
    assert limit.expected == pytest.approx(1.96 * error, rel=0.03)


def subtracted(seed, residual=0.0):
    generator = np.random.default_rng(seed)
    on, off = generator.poisson([falling() + residual + peak(900), falling()])
    return on - off, on + off


@pytest.mark.parametrize("residual", [0.0, -60.0])
def test_subtracted_spectra(residual):
    pulls, ratios = [], []
    for seed in range(40):
        sums, variances = subtracted(seed, residual)
        best, covariance = least_squares([peak(1), CENTRES**0, CENTRES - 130], sums, variances)
        result = polon.fit(weighted(sums, variances), other_peaks="none", minos=False, **FIXED)
        ours = result.n_signal
        pulls.append([(ours.value - 900) / ours.error, (best[0] - 900) / covariance[0, 0] ** 0.5])
        ratios.append(ours.error / covariance[0, 0] ** 0.5)
        assert result.local_z == pytest.approx(ours.value / ours.error, abs=0.02)
    ours, exact = np.transpose(pulls)
    assert np.percentile(ratios, [5, 50, 95]) == pytest.approx(1, abs=0.15)
    # The exact pulls are unit normal, and sharing their toys cancels most of the scatter.
    assert ours.mean() == pytest.approx(exact.mean(), abs=0.1)
    assert ours.std() == pytest.approx(exact.std(), abs=0.1)


@pytest.mark.parametrize(("background", "events"), [(2, 100), (2, 1000), (10, 1000)])
def test_a_subtracted_peak_on_few_entries_keeps_its_own_variance(background, events):
    generator, flat = np.random.default_rng(1), np.full(60, float(background))
    columns = [peak(1), CENTRES**0, CENTRES - 130]
    error = least_squares(columns, flat, 2 * flat + peak(events))[1][0, 0] ** 0.5
    found = []
    for _ in range(9):
        on, off = generator.poisson([flat + peak(events), flat])
        result = polon.fit(
            weighted(on - off, on + off), likelihood="gaussian", minos=False, **FIXED
        )
        found.append([result.n_signal.value, result.n_signal.error])
    assert np.mean(found, axis=0)[0] == pytest.approx(events, abs=error)
    assert np.median(found, axis=0)[1] == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize(("positive", "negative", "gaussian"), [(2, 2, True), (2, 0.5, False)])
def test_a_sparse_subtraction_is_told_from_negative_weights(positive, negative, gaussian):
    edges = np.linspace(100, 160, 241)
    rates = [positive + peak(400, edges=edges), np.full(240, negative)]
    on, off = np.random.default_rng(1).poisson(rates)
    result = polon.fit(weighted(on - off, on + off, edges), minos=False, **FIXED)
    assert (result.bins.gaussian_variances is not None) == gaussian
    assert result.n_signal.value == pytest.approx(400, abs=2 * result.n_signal.error)


def test_a_scan_of_a_subtracted_spectrum():
    sums, variances = subtracted(1)
    result = polon.scan(weighted(sums, variances), width=1.5, masses=[125], limits=True, toys=0)
    best, covariance = least_squares([peak(1), CENTRES**0, CENTRES - 130], sums, variances)
    (point,), error = result.points, covariance[0, 0] ** 0.5
    assert result.valid
    assert point.n_signal == pytest.approx(best[0], abs=0.3 * error)
    assert point.n_signal_error == pytest.approx(error, rel=0.15)
    assert point.limit.expected == pytest.approx(1.96 * error, rel=0.15)


def interference(edges, mass=125.0):
    """A peak, then a dip: a Gaussian's slope, scaled so that its absolute area is one."""
    return np.diff(np.exp(-(((edges - mass) / 2) ** 2) / 2)) / 2


def signed_template():
    fine = np.linspace(110, 140, 301)
    return polon.Template((interference(fine), fine), mass=125, signed=True)


@pytest.mark.parametrize("pinned", [True, False])
@pytest.mark.parametrize("verb", ["fit", "scan"])
def test_signed_templates(verb, pinned):
    shape = interference(EDGES, 131)
    counts = toy(falling() + 1000 * shape, 4)[0]
    smooth = [] if pinned else [falling(), falling() * (CENTRES - 130)]
    best, covariance = least_squares([shape, *smooth], counts - falling(), falling() + 1000 * shape)
    error = covariance[0, 0] ** 0.5
    options = {"shape": signed_template(), "background": falling() if pinned else None}
    if verb == "fit":
        whole = result = polon.fit(
            (counts, EDGES), window=(123, 139), mass=131, limit=True, **options
        )
        ours = result.n_signal.value, result.n_signal.error
    else:
        whole = polon.scan((counts, EDGES), masses=range(110, 151), limits=True, toys=0, **options)
        result = whole.points[21]
        ours = result.n_signal, result.n_signal_error
        assert whole.peaks[0].mass == pytest.approx(131, abs=1)
    assert whole.valid, whole.warnings
    assert ours == pytest.approx((best[0], error), rel=0.01 if pinned else 0.08)
    assert result.local_z == pytest.approx(best[0] / error, rel=0.02 if pinned else 0.08)
    assert result.limit.observed == pytest.approx(best[0] + 1.645 * error, rel=0.05)
