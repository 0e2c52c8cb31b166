"""Large inputs: the low-rank approximation, its reported error, and the limits."""

import tracemalloc

import numpy as np
import pytest
from support.dense_laplace import dense_laplace
from support.regressions import simulated_wave

from polon import RBF, InputError, Matern32, Matern52, PoLoN
from polon.gp import optimise
from polon.gp.regression import size


@pytest.fixture
def evaluations(monkeypatch):
    """One entry for each time that a search conditions the process."""
    calls, condition = [], optimise.condition

    def counted(*arguments):
        calls.append(None)
        return condition(*arguments)

    monkeypatch.setattr(optimise, "condition", counted)
    return calls


@pytest.mark.parametrize("kernel", [RBF(9, 3), Matern32(30, 3), Matern52(20, 3)], ids=repr)
def test_the_error_is_within_the_reported_one_which_is_within_the_tolerance(kernel):
    x, counts, _ = simulated_wave(400)
    exact = dense_laplace(kernel(x[:, None], x[:, None]), counts).log_evidence
    ranks = []
    for tolerance in (10, 0.1, 1e-4):
        model = PoLoN(kernel, optimise=False, tolerance=tolerance).fit(x, counts)
        reported = model.approximation.log_evidence_error
        assert abs(model.log_evidence - exact) < reported < tolerance
        ranks.append(model.approximation.rank)
    assert ranks[0] < ranks[1] < ranks[2]


def test_the_coarse_search_ends_at_the_exact_maximum(monkeypatch):
    x, counts, _ = simulated_wave(120)
    exact = PoLoN(Matern52()).fit(x, counts)
    monkeypatch.setattr("polon.gp.regression.wide_search._SMALL", 100)
    coarse = PoLoN(Matern52()).fit(x, counts)
    assert coarse.converged
    assert coarse.log_evidence == pytest.approx(exact.log_evidence, abs=2e-3)
    assert coarse.approximation.log_evidence_error < 1e-6


def test_a_hundred_thousand_points_take_little_memory_and_give_the_rate():
    x, counts, rate = simulated_wave(100_000)
    tracemalloc.start()
    try:
        model = PoLoN(RBF(20, 4), optimise=False).fit(x, counts)
        prediction = model.predict(x)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1e7 < peak < 3e8
    assert (model.converged, model.warnings) == (True, ())
    assert 10 < model.approximation.rank < 30
    assert 0.3 < np.std((prediction.mu - np.log(rate)) / prediction.sigma) < 2


def test_too_many_points_are_refused_before_any_solve(evaluations):
    with pytest.raises(InputError, match=r"limit is 1,000,000.*bin the inputs"):
        PoLoN(RBF()).fit(np.arange(1_000_001), np.ones(1_000_001))
    assert not evaluations


@pytest.fixture
def low_limit(monkeypatch):
    """The rank's limit becomes 64, as if there were half a million points."""
    monkeypatch.setattr(size, "_EXACT_POINTS", 100)


@pytest.mark.usefixtures("low_limit")
def test_a_kernel_too_rough_for_the_limit_is_refused_unless_the_rank_is_chosen():
    x, counts, _ = simulated_wave(1000)
    with pytest.raises(InputError, match=r"rank is limited to 64.*raise max_rank"):
        PoLoN(RBF(0.3, 3), optimise=False).fit(x, counts)
    chosen = PoLoN(RBF(0.3, 3), optimise=False, max_rank=64).fit(x, counts)
    assert "Raise max_rank" in chosen.warnings[0]
    with pytest.raises(InputError, match="rank is limited to 64"):
        PoLoN(RBF(10, 3), optimise=False).fit(x, counts).log_evidence_at({"length_scale": 0.3})


@pytest.mark.usefixtures("low_limit")
def test_a_search_that_heads_past_the_limit_gives_up_early(evaluations):
    generator = np.random.default_rng(0)
    x = generator.uniform(size=(1500, 6))
    counts = generator.poisson(np.exp(3 + np.sin(5 * x).sum(axis=1) / 2))
    with pytest.raises(InputError, match="rank is limited"):
        PoLoN(RBF()).fit(x, counts)
    assert 0 < len(evaluations) < 15


@pytest.mark.usefixtures("low_limit")
def test_structure_too_fine_for_the_limit_is_not_passed_over_in_silence():
    x = np.linspace(0, 100, 6000)
    counts = np.random.default_rng(0).poisson(np.exp(2 + 0.2 * np.sin(15 * x)))
    model = PoLoN(RBF(), bounds={"length_scale": (5, None)}).fit(x, counts)
    assert any("misses some structure" in warning for warning in model.warnings)
