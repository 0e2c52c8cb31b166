"""Each faster path against the plain computation that it stands for. All spectra are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.optimize import brentq
from support.peaks import EDGES, WINDOW, falling, peak, toy

import polon
from polon.gp import laplace, optimise
from polon.hunt.assemble import summary
from polon.hunt.background import evidence
from polon.hunt.infer import goodness, scores
from polon.hunt.infer.fitted import Fitted, dense
from polon.hunt.infer.look_elsewhere import FastToys
from polon.hunt.infer.maximise import Effort, maximise, solver_for
from polon.hunt.infer.migrad import Cost
from polon.hunt.infer.nearby import near
from polon.hunt.model import likelihood
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component, Effect, Term
from polon.hunt.model.counts import Counts
from polon.hunt.model.likelihood import FIRST_ROW, Model
from polon.hunt.model.parameters import Parameter, Values
from polon.hunt.search.findings import Findings
from polon.hunt.steps import curves, identity, prepare

EXACTLY = Effort(1e-10, 500)
LONG = np.arange(3001.0)
# The second lies on the border of two segments, and the third has a neighbour.
LINES = {400: 900, 1000: 40_000, 1700: 1500, 1712: 700, 2600: 600}
TAILED = polon.CrystalBall(alpha_low=1.0, n_low=3.0, alpha_high=2.0, n_high=8.0)


def lines(edges=LONG):
    smooth = 400 * np.exp(-edges[1:] / 1500) * (1.2 + 0.2 * np.cos(edges[1:] / 500))
    return smooth + sum(peak(events, mass, 3.0, edges) for mass, events in LINES.items())


def summits_only(space, start, tick):
    """Stands for the search, which is slow on long spectra. Their lines are plain to see."""
    return Findings(space, start)


def summary_of(data, **options):
    """The finished stages and minimum behind a fit."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prepare, "search", summits_only)
        patch.setattr(summary.Summary, "result", lambda self, *_, **__: self)
        return polon.fit(data, **options)


@pytest.fixture(scope="module")
def long():
    """Found peaks, a known one with long tails, an edge and a mask, in three segments."""
    step = 1 + 0.3 * stats.norm.sf(LONG[1:], 2200, 15)
    known = {"line": polon.Peak(mass=(395, 405), width=3.0, shape=TAILED)}
    declared = [polon.Structure("step", 2200, 15)]
    options = {"known": known, "structure": declared, "mask": (100, 130)}
    return summary_of(toy(lines() * step, 1, LONG), window=(2585, 2615), **options)


@pytest.fixture(scope="module")
def short():
    return summary_of(toy(falling() + peak(1200), 1), window=WINDOW)


def channel_of(counts, edges, level, rank=4):
    """A background whose logarithm is a polynomial, or a pinned one with no rank."""
    features = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(edges) - 1), 8)[:, :rank]
    ones = np.ones(len(edges) - 1)
    law = Counts(np.asarray(counts, float), ones, 0 * ones)
    return Channel(edges, law, ones > 0, np.log(level * ones), features)


def signal_at(mass, width, shape=None, effects=()):
    amount = Parameter("n", 0.0, 1e4)
    shape = shape or polon.Gaussian()
    settings = {"width": width, **shape.parameters}
    return Component("s", "signal", (Term(0, amount, 1.0, mass, shape, settings, effects),))


def templates_at(channel, masses, width, shape=None):
    terms = signal_at(masses[:, None], width, shape).terms
    values = Values({}, np.zeros((len(masses), 0)), np.arange(len(masses)))
    return scores.templates_of([channel], terms, values)


def refitted(channel, mass, width):
    """Z, the yield and its error from two whole fits."""
    model = Model((channel,), (signal := signal_at(mass, width),))
    null = Fitted.of(model, np.zeros(model.size), signal.yields, EXACTLY)
    best = null.refitted(effort=EXACTLY)
    events = best[signal.yields[0]]
    z = np.sign(events) * np.sqrt(2 * max(best.value - null.value, 0))
    return z, events, null.error(signal.n_events, signal.yields)


def assert_same_expansion(first, second, tolerance):
    """In units of each parameter's error with all others held."""
    unit = abs(second[2].diagonal(axis1=1, axis2=2)) ** -0.5
    assert first[0] == pytest.approx(second[0], abs=tolerance)
    assert abs((first[1] - second[1]) * unit).max() < tolerance
    assert abs((first[2] - second[2]) * unit[:, None] * unit[..., None]).max() < tolerance


def around(fit, rows):
    noise = np.random.default_rng(1).normal(size=(rows, fit.model.size))
    unit = fit.information.diagonal() ** -0.5
    return np.clip(fit.x + noise * unit, *fit.model.bounds[:, 0])


class TestSegments:
    @pytest.fixture
    def whole(self, long, monkeypatch):
        assert len(long.fit.model.segments) == 3
        assert [each.role for each in long.fit.model.components].count("found") >= 2
        monkeypatch.setattr(likelihood, "_SEGMENT_BINS", 10**6)
        monkeypatch.setattr(likelihood, "_ALL_AT_ONCE", 10**6)
        model = replace(long.fit.model)
        ((segment, *_),) = model.segments
        assert all(each.bins == slice(0, 3000) for each in segment.terms)
        return Fitted(model, long.fit.x)

    @pytest.mark.parametrize("expected", [False, True])
    @pytest.mark.parametrize("rows", [1, 5])
    def test_they_add_up_to_the_whole(self, long, whole, rows, expected):
        x, which = around(long.fit, rows), np.zeros(rows, dtype=int)
        found = (each.model.expand(x, which, expected=expected) for each in (long.fit, whole))
        assert_same_expansion(*found, 1e-6)

    def test_their_sparse_slopes_are_the_dense_ones(self, long, whole):
        ours, exact = (each.linearised[0].by_parameters for each in (long.fit, whole))
        assert sparse.issparse(ours)
        assert (abs(dense(ours) - exact).max(axis=1) <= 1e-7 * abs(exact).max(axis=1)).all()

    def test_their_value_is_poissons(self, long):
        fit = long.fit
        (channel,), away = fit.model.channels, fit.x - fit.model.constraint.centre
        peaks = sum(term.events(LONG, fit.values)[0] for term in fit.model.terms_in(0))
        counts, rate = channel.counts.values, fit.background(0) + peaks
        ratio = stats.poisson.logpmf(counts, rate) - stats.poisson.logpmf(counts, counts)
        value = ratio[channel.used].sum() - away @ fit.model.constraint.precision @ away / 2
        assert fit.total(0) == pytest.approx(rate, rel=1e-7)
        assert fit.model.slope(fit.x)[0] == pytest.approx(value, abs=1e-6)


class TestSlopes:
    @pytest.mark.parametrize("name", ["short", "long"])
    def test_without_the_hessian_they_are_the_same(self, name, request):
        fit = request.getfixturevalue(name).fit
        x = around(fit, 1)
        (value, gradient), full = fit.model.slope(x[0]), fit.model.expand(x, FIRST_ROW)
        assert_same_expansion((value, gradient[None], full[2]), full, 1e-9)

    def test_the_gradient_is_that_of_the_value(self, long):
        fit = long.fit
        x, unit = around(fit, 1)[0], fit.information.diagonal() ** -0.5
        steps = np.diag(np.minimum(1e-2 * unit, 1e-3 * fit.model.reach))
        rises = [fit.model.slope(x + step)[0] - fit.model.slope(x - step)[0] for step in steps]
        numeric = rises / (2 * steps.diagonal())
        assert fit.model.slope(x)[1] * unit == pytest.approx(numeric * unit, abs=1e-3)

    @pytest.mark.parametrize("rows", [1, 3])
    @pytest.mark.parametrize("weighted", [False, True])
    def test_a_gaussians_closed_form_equals_differences(self, rows, weighted):
        class Unknown(polon.Gaussian):
            pass

        channel = channel_of(toy(falling() + peak(900))[0], EDGES, falling())
        scale = np.linspace(0.5, 2, 60) if weighted else np.ones(60)
        channel = replace(channel, counts=replace(channel.counts, scale=scale))
        theta = Parameter("θ", 0.0, 1.0, prior=polon.Prior(0, 1))
        free = Parameter("mass", 125, 1.0), Parameter("width", 2, 0.5)
        effects = (Effect(theta, rate=0.1, width=0.3),)
        signals = [signal_at(*free, shape, effects) for shape in (polon.Gaussian(), Unknown())]
        assert [each.terms[0].is_plain_gaussian for each in signals] == [True, False]
        x = np.outer(np.linspace(1, 1.01, rows), [0, 0, 0, 0, 800, 124.6, 1.3, 0.7])
        models = (Model((channel,), (each,)) for each in signals)
        assert_same_expansion(*(each.expand(x, np.zeros(rows, int)) for each in models), 1e-4)

    @pytest.mark.parametrize("size", [(5, 50), (40, 5000)])
    def test_symmetric_products_keep_negative_weights(self, size):
        generator = np.random.default_rng(1)
        features, weights = generator.normal(size=size).T, generator.normal(0.5, 1, (6, size[1]))
        exact = np.einsum("tn,ni,nj->tij", weights, features, features) + np.eye(size[0])
        gram = laplace.Gram(features)
        assert gram(weights) == pytest.approx(exact, abs=1e-9)
        assert gram(weights[0]) == pytest.approx(exact[0], abs=1e-9)


class TestBatches:
    def test_a_batch_of_points_is_each_alone(self, long):
        model, x = long.fit.model, around(long.fit, 5)
        alone = zip(*(model.expand(each[None], FIRST_ROW) for each in x), strict=True)
        together = model.expand(x, np.zeros(5, dtype=int))
        assert_same_expansion(together, list(map(np.concatenate, alone)), 1e-5)

    def test_a_batch_of_masses_is_each_fitted_alone(self):
        channel = channel_of(toy(falling() + peak(900))[0], EDGES, falling())
        masses = np.linspace(105, 155, 21)
        model = Model((channel,), (signal_at(masses[:, None], 1.5),))
        best = maximise(model, np.zeros((21, model.size)))
        _, events, errors = np.transpose([refitted(channel, each, 1.5) for each in masses])
        assert best.x[:, -1] / errors == pytest.approx(events / errors, abs=1e-3)

    def test_a_batch_of_toys_is_each_fitted_alone(self):
        counts = np.random.default_rng(1).poisson(falling(scale=0.01) + peak(40), (20, 60))
        channels = [channel_of(each, EDGES, falling(scale=0.01)) for each in (counts, *counts)]
        model = Model((channels[0],), (signal_at(125.0, 1.5),))
        best = maximise(model, np.zeros((20, model.size)), rows=np.arange(20))
        _, events, errors = np.transpose([refitted(each, 125.0, 1.5) for each in channels[1:]])
        assert best.x[:, -1] / errors == pytest.approx(events / errors, abs=1e-3)


class TestNearby:
    @pytest.mark.parametrize("mass", [700, 1706, 2205, 2600])
    def test_a_new_peak_is_fitted_as_on_all_bins(self, long, mass):
        found = []
        for fit in (long.fit, local := near(long.fit, mass - 40, mass + 40)):
            signal = signal_at(mass + 20.0, 3.0)
            start = fit.carried_to(fit.model.with_components([*fit.model.components, signal]))
            null, best = start.refitted(signal.yields), start.refitted()
            error = best.error(signal.n_events, signal.yields)
            found.append([best[signal.n_events] / error, np.log(error), best.value - null.value])
        assert len(local.model.channels[0].used) < 100
        # The step's shape is so little known that no Gaussian describes it well.
        assert found[1] == pytest.approx(found[0], abs=0.1 if mass == 2205 else 0.01)

    def test_a_scan_is_the_same_on_all_bins(self, monkeypatch):
        edges = LONG[900:1901]
        data, masses = toy(lines(edges), 2, edges), [960, 1000, 1020, 1300, 1700, 1706, 1712, 1730]
        found = []
        for cut in (near, lambda fit, low, high: fit):
            monkeypatch.setattr(identity, "near", cut)
            monkeypatch.setattr(curves, "_MASSES_AT_ONCE", 1)
            result = polon.scan(data, width=3, masses=masses, limits=True, toys=0)
            columns = [
                (p.local_z, p.n_signal_error, p.n_signal, p.limit.observed, p.limit.expected)
                for p in result.points
            ]
            found.append(np.transpose(columns))
        (z, *events), (exact_z, *exact) = found
        # Without a peak of hundreds of errors, the other bins are far from their Gaussian too.
        assert (abs(z - exact_z) < 0.01 + np.where(exact_z < 100, 0.005, 0.02) * abs(exact_z)).all()
        assert events / exact[0] == pytest.approx(exact / exact[0], abs=0.02)


class TestManyCategories:
    RANKS = (0, 3, *[8] * 20)

    @pytest.fixture
    def model(self):
        """Channels of several ranks, which share a yield and a mass and have a systematic each."""
        (term,) = signal_at(Parameter("mass", 125.0, 1.0, 124.9, 126.0), 1.5).terms
        channels, terms = [], []
        for number, rank in enumerate(self.RANKS):
            counts = toy(falling() + peak(300, 124.5), number)[0]
            channels.append(channel_of(counts, EDGES, falling(), rank))
            theta = Parameter(f"θ{number}", 0.0, 1.0, prior=polon.Prior(0, 1))
            terms.append(replace(term, channel=number, effects=(Effect(theta, rate=0.1),)))
        return Model(tuple(channels), (Component("s", "signal", tuple(terms)),))

    @pytest.mark.parametrize("coupled", [False, True])
    def test_a_step_solves_the_whole_system(self, model, coupled):
        generator = np.random.default_rng(1)
        if coupled:
            precision = model.constraint.precision + 1e4
            model = replace(model, given=replace(model.constraint, precision=precision))
        assert (model.blocks is None) == coupled
        x = model.vector(0.0, (each.start for each in model.index)) + np.zeros((3, 1))
        x[:, model.latent[-1].stop] = 100, 300, 500
        _, gradient, hessian = model.expand(x, np.zeros(3, int))
        damping, pinned = generator.uniform(size=x.shape), generator.uniform(size=x.shape) < 0.3
        pinned[:, : model.latent[-1].stop] = False
        steps = solver_for(model)(hessian, damping, gradient, pinned)
        assert not steps[pinned].any()
        for row, free in enumerate(~pinned):
            matrix = (hessian[row] + np.diag(damping[row]))[np.ix_(free, free)]
            exact = np.linalg.solve(matrix, gradient[row, free])
            assert steps[row, free] == pytest.approx(exact, rel=1e-6, abs=1e-9)

    def test_a_step_goes_uphill_where_a_channel_is_convex(self, model):
        x = model.vector(0.0, (each.start for each in model.index))[None]
        _, gradient, hessian = model.expand(x, FIRST_ROW)
        hessian[0, 0, 0] *= -1
        (step,) = solver_for(model)(hessian, np.ones(x.shape), gradient, np.zeros(x.shape, bool))
        assert step @ gradient[0] > 0

    def test_the_maximum_is_on_its_bound_and_level_elsewhere(self, model):
        start = model.vector(0.0, (each.start for each in model.index))
        fit, (signal,) = Fitted.of(model, start, effort=EXACTLY), model.components
        is_mass = model.flags([signal.terms[0].mass])
        assert fit.x[is_mass] == 124.9
        assert abs(fit.gradient / np.sqrt(fit.information.diagonal()))[~is_mass].max() < 1e-4

    def test_one_channels_curves_need_no_others(self, model, monkeypatch):
        made, segment = [], likelihood.Segment
        monkeypatch.setattr(likelihood, "Segment", lambda *a: made.append(a[0]) or segment(*a))
        fit = Fitted(replace(model), model.vector(0.0, (each.start for each in model.index)))
        assert fit.total(5) == pytest.approx(falling())
        assert fit.linearised[5].by_process == pytest.approx(np.sqrt(falling()))
        assert made == [model.channels[5]]


def test_pooled_bins_give_the_same_evidence(long, monkeypatch):
    solution = long.stages.sidebands
    (prior,), sizes, heights = solution.priors, [], []
    lengths = prior.log_length + np.linspace(-1, 1, 201)
    for cells in (evidence._CELLS, 10**6):
        monkeypatch.setattr(evidence, "_CELLS", cells)
        own = solution.evidence(0)
        spreads = prior._spreads(lengths)
        heights.append(own.at(own.in_basis(prior._basis(own.bins)), spreads))
        sizes.append(len(own.bins))
    assert sizes[0] < 1000 < sizes[1] == 3000
    ours, exact = (each - each[heights[1].argmax()] for each in heights)
    assert exact.min() < -5
    assert ours == pytest.approx(exact, abs=0.5)
    # What is taken from it: the best length, and the shortest within one unit of the best.
    chosen = [lengths[[e.argmax(), np.argmax(e > e.max() - 1)]] for e in (ours, exact)]
    assert chosen[0] == pytest.approx(chosen[1], abs=0.025)


class TestScoreTest:
    MASSES = np.linspace(106, 154, 25)

    def made(self, counts, level, rank=4):
        channel = channel_of(counts, EDGES, level, rank)
        fit = Fitted.of(Model((channel,)), np.zeros(rank), effort=EXACTLY)
        return channel, scores.ScoreTest(fit, templates_at(channel, self.MASSES, 1.5))

    @pytest.mark.parametrize(("scale", "tolerance"), [(1.0, 0.02), (0.01, 0.1)])
    def test_z_is_that_of_two_fits(self, scale, tolerance):
        level = falling(scale=scale)
        channel, test = self.made(toy(level + peak(550 * scale**0.5))[0], level)
        z, _, errors = np.transpose([refitted(channel, each, 1.5) for each in self.MASSES])
        assert z.max() > 2.5
        assert test.z == pytest.approx(z, abs=tolerance)
        assert test.error == pytest.approx(errors, rel=tolerance / 2)

    @pytest.mark.parametrize("background", [1e-80, 0.01, 3.0, 10.0, 1e4])
    def test_one_bin_is_exact(self, background):
        count = round(background + 3 * background**0.5) + 1
        channel = channel_of([count], np.array([0.0, 1.0]), background, 0)
        fit = Fitted(Model((channel,)), np.zeros(0))
        test = scores.ScoreTest(fit, [sparse.csr_array([[1.0]])])
        ratio = stats.poisson.logpmf(count, count) - stats.poisson.logpmf(count, background)
        assert test.z == pytest.approx([np.sqrt(2 * ratio)], rel=1e-3)
        assert test.error == pytest.approx([max(background**0.5, 1)])

    @pytest.mark.parametrize(("scale", "tolerance"), [(1.0, 0.03), (0.01, 0.2)])
    def test_quick_toys_have_the_z_of_refitted_ones(self, scale, tolerance):
        level = falling(scale=scale)
        _, test = self.made(level, level)
        counts = np.random.default_rng(1).poisson(level, (8, 60)).astype(float)
        quick = FastToys(test, (1.0,)).z([counts], np.zeros((8, 4), np.float32))
        channels = (channel_of(each, EDGES, level) for each in counts)
        exact = np.array([[refitted(c, m, 1.5)[0] for m in self.MASSES] for c in channels])
        assert quick == pytest.approx(exact, abs=tolerance)
        assert abs((quick - exact).mean()) < tolerance / 10


class TestPieces:
    @pytest.mark.parametrize("bins", [200, 3000, 20_000])
    @pytest.mark.parametrize("shape", [polon.Gaussian(), TAILED])
    def test_a_sparse_table_holds_all_but_the_faintest_bins(self, bins, shape):
        edges, masses = np.arange(bins + 1.0), np.linspace(5, bins / 2, 70)
        (table,) = templates_at(channel_of(np.ones(bins), edges, 1.0), masses, 2.0, shape)
        exact = np.array([shape.fractions(edges, m, 2.0, **shape.parameters) for m in masses])
        kept = exact > 1e-5 * exact.max(axis=1, keepdims=True)
        assert abs(table.toarray() - exact * kept).max() < 1e-14

    def test_their_size_changes_nothing(self, long, monkeypatch):
        found, (channel,) = [], long.fit.model.channels
        for size in (500, 10**9):
            monkeypatch.setattr(scores, "_PIECE", size)
            # Some of these are masked altogether.
            test = scores.ScoreTest(long.fit, templates_at(channel, np.arange(9.0, 3000, 7), 2.0))
            found.append(np.array([test.z, test.error, test.events, test.retained]))
        assert found[0] == pytest.approx(found[1], rel=1e-6, abs=1e-9)


class TestMinuit:
    @pytest.mark.parametrize("errors", [0.003, 0.5, -1.2, 2.5])
    def test_the_cost_is_the_profile(self, short, errors):
        fit, shown = short.fit, short.minimum.shown
        cost = Cost(fit, shown)
        values = fit.x[cost.places] + errors * cost.errors
        start = fit.carried_to(fit.model, dict(zip(shown, values, strict=True)))
        exact, best = start.refitted(shown, EXACTLY), fit.refitted(shown, EXACTLY)
        rise = -cost(fit.x[cost.places]) + cost(values)
        # Close to the minimum the cost has no third-order term.
        assert rise == pytest.approx(best.value - exact.value, rel=1e-4, abs=1e-8)
        slope = -fit.model.slope(exact.x)[1][cost.places] * cost.errors
        assert cost.gradient(values) * cost.errors == pytest.approx(slope, abs=2e-3)

    def test_hesse_gives_the_curvature_of_the_profile(self, short):
        fit, shown = short.fit, short.minimum.shown
        centre = np.array([fit[each] for each in shown])
        steps = 0.02 * np.sqrt(fit.covariance.diagonal()[[fit.model.index[p] for p in shown]])

        def height(move):
            moved = dict(zip(shown, centre + move * steps, strict=True))
            return fit.carried_to(fit.model, moved).refitted(shown, EXACTLY).value

        units = np.eye(len(shown))
        bends = [
            [height(a - b) + height(b - a) - height(a + b) - height(-a - b) for a in units]
            for b in units
        ]
        exact = np.linalg.inv(bends / (4 * np.outer(steps, steps)))
        scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
        assert short.minimum.covariance / scale == pytest.approx(exact / scale, abs=2e-3)

    @pytest.mark.parametrize("power", [1, 3, -2])
    def test_a_derived_interval_is_the_image_of_a_parameters(self, short, power):
        """The powers make it too skewed for the first points that are tried."""
        fit, (n_signal,) = short.fit, short.signal.yields
        best = fit[n_signal]

        def rise(events):
            held = fit.carried_to(fit.model, {n_signal: events}).refitted([n_signal], EXACTLY)
            return fit.value - held.value - 0.5

        ends = np.array([brentq(rise, best, best * factor, rtol=1e-5) for factor in (0.6, 1.5)])
        found = short.minimum.derived(
            lambda at: (at(n_signal) / best) ** power, [n_signal], minos=True
        )
        exact = np.sort((ends / best) ** power - 1)
        assert [found.lower, found.upper] == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("kernel", [polon.RBF(), polon.Matern52()])
@pytest.mark.parametrize("scale", [0.01, 1.0])
def test_scoring_finds_the_maximum_that_l_bfgs_b_does(kernel, scale, monkeypatch):
    x, counts = EDGES[1:], toy(falling(scale=scale) * (1 + 0.2 * np.sin(EDGES[1:] / 9)))[0]
    with monkeypatch.context() as patch:
        patch.delattr(optimise, "minimize")
        scored = polon.PoLoN(kernel).fit(x, counts)
    monkeypatch.setattr(optimise, "_MOST_SCORINGS", 0)
    plain = polon.PoLoN(kernel).fit(x, counts)
    assert scored.converged
    assert scored.log_evidence == pytest.approx(plain.log_evidence, abs=1e-5)
    assert scored.hyperparameters == pytest.approx(plain.hyperparameters, rel=0.01)


def test_well_filled_bins_are_grouped_evenly():
    expected = np.full(1700, 5.0)
    assert goodness.group_starts(expected).tolist() == list(range(0, 1700, 4))
    assert goodness.group_starts(expected - 0.1).tolist() == list(range(0, 1700, 4))


class TestWildSteps:
    """Warnings are errors in these tests."""

    SYSTEMATICS = (
        polon.Systematic("luminosity", rate=0.9),
        polon.Systematic("scale", mass=0.01),
        polon.Systematic("resolution", width=0.3),
    )

    def test_an_overflow_is_no_gain(self):
        theta = Parameter("θ", 0.0, 1.0, prior=polon.Prior(0, 1))
        signal = signal_at(125.0, 1.5, effects=(Effect(theta, rate=0.5),))
        model = Model((channel_of(falling() + peak(500), EDGES, falling(), 0),), (signal,))
        fit, wild = Fitted.of(model, np.zeros(2)), np.array([500, 1e200])
        assert not model.expand(wild[None], FIRST_ROW)[0] > fit.value
        cost = Cost(fit, signal.parameters)
        least = cost(fit.x)
        assert cost(wild) == np.inf
        assert cost(fit.x + np.array([0, 1e-6])) == pytest.approx(least)

    @pytest.mark.parametrize("systematics", [(), SYSTEMATICS[1:]])
    def test_a_scan_of_no_events_on_no_background_excludes_three(self, systematics):
        none = np.zeros(60)
        options = {"background": none, "systematics": systematics, "masses": [125, 130]}
        result = polon.scan((none, EDGES), width=2, limits=True, toys=100, **options)
        assert result.valid
        for point in result.points:
            assert point.n_signal == pytest.approx(0, abs=1e-6)
            assert point.limit.observed == pytest.approx(-np.log(0.05), rel=0.005)

    def test_minos_on_one_bin_with_large_systematics(self):
        systematics = [*self.SYSTEMATICS[:2], polon.Systematic("spurious", events=1)]
        options = {"background": [1.0], "systematics": systematics}
        result = polon.fit(([19], [100, 160]), window=(120, 140), width=2, **options)
        assert result.n_signal.value == pytest.approx(18, rel=0.01)


@pytest.mark.parametrize(
    ("bins", "words"), [(2_000_001, "limit of 2,000,000"), (300_000, "at most 200,000 masses")]
)
def test_too_long_a_spectrum_is_refused(bins, words):
    with pytest.raises(polon.InputError, match=words):
        polon.scan((np.full(bins, 9), np.arange(bins + 1)), width=1)
