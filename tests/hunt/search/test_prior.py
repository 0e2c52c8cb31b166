"""The prior over models, against numbers worked by hand from its table."""

from dataclasses import replace
from math import inf, log

import numpy as np
import pytest

import polon
from polon.hunt.background import structure
from polon.hunt.background.solution import Solution
from polon.hunt.background.stretched import Stretch, Stretched
from polon.hunt.infer.fitted import Fitted
from polon.hunt.model.channel import Channel
from polon.hunt.model.components import Component, Term
from polon.hunt.model.counts import Counts
from polon.hunt.model.likelihood import Model
from polon.hunt.model.parameters import Parameter
from polon.hunt.search.peaks import Found, with_resolution
from polon.hunt.search.prior import log_prior
from polon.hunt.search.space import PER_WIDTH, Space

EDGES, ONES = np.arange(101.0), np.ones(100)
CHANNEL = Channel(EDGES, Counts(50 * ONES, ONES, 0 * ONES), ONES > 0, 4 * ONES, np.zeros((100, 0)))
CHANNELS, AMOUNT = (CHANNEL, CHANNEL), Parameter("n", 0.0, 1.0)
TERMS = [Term(each, AMOUNT, 0.5, 50.0, polon.Gaussian(), {"width": 1.0}, ()) for each in (0, 1)]
LIKE = with_resolution(Component("s", "signal", tuple(TERMS)), 0.2)
SPACE = Space(CHANNELS, [LIKE], [np.arange(100 * PER_WIDTH) / PER_WIDTH], 300, True, False, ())
# One more peak, at one of the 100 / √(2π) places in a range of 100 widths.
PEAK = 2.506628 / 100


def found(mass, events=100.0, **options):
    return Found.at(LIKE, CHANNELS, mass, events, deepest=-1e3, **options)


def step(at, kind="step"):
    return structure.step(CHANNEL, kind, at, 1.0)


def prior(peaks=(), first=(), second=None, space=SPACE, smoothness=(None, None), moved=0.0):
    """``first`` and ``second`` are the transitions of the two categories."""
    own = first, first if second is None else second
    model = Model(tuple(replace(CHANNEL, structure=tuple(each)) for each in own), tuple(peaks))
    x = model.vector(0.0, (each.start for each in model.index))
    x[[model.index[each.yields[0]] for each in peaks]] += moved
    return log_prior(space, Solution(Fitted(model, x), smoothness))


@pytest.mark.parametrize(
    ("peaks", "chance"),
    [
        ([], 1),
        ([found(30)], PEAK),
        ([found(30), found(32)], 2 * PEAK**2),
        ([found(70), found(30), found(50)], 6 * PEAK**3),
        ([found(10 * each) for each in range(1, 7)], 720 * PEAK**6 / 2**6),
        ([found(30, -100)], 0.01 * PEAK),
        ([found(30, widening=1.0)], 0.02 * PEAK),
        ([found(30).with_tails(30, 1.0)], 0.1 * PEAK),
        ([found(m).with_tails(m, 1.0) for m in (30, 60)], 0.1 * 0.5 * 2 * PEAK**2),
        ([found(30).with_own_shares(np.array([20.0, 80.0]))], 0.05 * PEAK),
        ([found(30, only=1)], 0.05 / 2 * PEAK),
    ],
)
def test_peaks(peaks, chance):
    assert prior(peaks) == pytest.approx(log(chance), abs=1e-5)


def test_it_does_not_depend_on_the_fitted_yields():
    peaks = [found(30), found(60, widening=0.5)]
    assert prior(peaks, moved=1e6) == prior(peaks)


def test_a_dip_is_as_likely_as_a_peak_if_it_is_sought():
    space = replace(SPACE, dips_are_signal=True)
    assert prior([found(30, -100)], space=space) == pytest.approx(log(PEAK), abs=1e-5)


def test_a_short_range_counts_as_twenty_widths():
    space = replace(SPACE, grids=[SPACE.grid[: round(8 * PER_WIDTH)]])
    assert prior([found(4)], space=space) == pytest.approx(log(5 * PEAK), abs=1e-5)


def test_categories_pay_once_for_a_transition_that_they_share():
    kink = structure.kink(CHANNEL, 60, 1.0, 0.1)
    assert prior(first=[step(10, "threshold"), step(90, "end point")]) == pytest.approx(log(0.04))
    assert prior(first=[step(40), kink]) == pytest.approx(log(0.05 * 0.05))
    assert prior(first=[step(40)], second=[step(40)]) == pytest.approx(log(0.05**2 * 0.05))


def test_declared_transitions_cost_nothing():
    declared = step(40), step(42)
    assert prior(first=declared, space=replace(SPACE, declared=declared)) == 0


def test_roughness():
    smooth = Stretched(EDGES, ONES, log_length=1.0)
    rough = Stretched(EDGES, ONES, log_length=-2.0, stretches=(Stretch(-5, 0.1, 1.0, 1.5),))
    assert prior(smoothness=(smooth, smooth)) == 0
    assert prior(smoothness=(smooth, rough)) == pytest.approx(-2 * 1.5 - 1.5)


def test_what_is_ruled_out():
    assert prior([found(30), found(30.9)]) == -inf
    assert prior([found(30, only=0), found(30.9, only=1)]) > -inf
    assert prior(first=[step(40), step(43.9)]) == -inf < prior(first=[step(40), step(44.1)])
    assert prior([found(30), found(60)], space=replace(SPACE, most_peaks=1)) == -inf
