"""Simulated events whose weights step, as they do between two triggers."""

import numpy as np
import pytest
from support.peaks import EDGES, falling

import polon
from polon.hunt.model.weights import typical_weights

WEIGHTS = np.where(EDGES[1:] <= 126, 20.0, 1.0)


def drawn(generator, weights, spread=0.0, scale=0.015):
    """Each bin's sum and variance. ``spread`` is that of the logarithm of an event's weight."""
    entries = generator.poisson(falling(scale=scale) / weights)
    bins = np.arange(len(weights)).repeat(entries)
    each = weights[bins] * generator.lognormal(-(spread**2) / 2, spread, len(bins))
    return [np.bincount(bins, each**power, len(weights)) for power in (1, 2)]


@pytest.mark.parametrize("weights", [WEIGHTS, WEIGHTS[::-1], np.repeat([30.0, 6.0, 1.0], 20)])
def test_equal_weights_come_back_on_each_side(weights):
    sums, variances = drawn(np.random.default_rng(1), weights)
    assert typical_weights(sums, variances)[sums > 0] == pytest.approx(weights[sums > 0])


def test_scattered_weights_are_pooled_on_each_side():
    found = typical_weights(*drawn(np.random.default_rng(2), WEIGHTS, spread=0.4))
    assert found == pytest.approx(WEIGHTS * np.exp(0.4**2), rel=0.25)


def test_scatter_alone_is_no_step():
    generator, even = np.random.default_rng(3), np.full(60, 10.0)
    found = np.array([typical_weights(*drawn(generator, even, spread=0.5)) for _ in range(50)])
    assert np.quantile(found / np.exp(0.5**2), [0.01, 0.99]) == pytest.approx([10, 10], rel=0.25)


def test_z_at_the_step_is_a_unit_gaussian():
    """The spread of 200 toys is known to 5%, and pooling across the step made it 1.15."""
    generator, z = np.random.default_rng(4), []
    options = {"width": 1.5, "masses": [123, 125], "other_peaks": "none", "structure": "none"}
    for _ in range(200):
        sums, variances = drawn(generator, WEIGHTS)
        table = {"low": EDGES[:-1], "high": EDGES[1:], "count": sums, "variance": variances}
        z.append([each.local_z for each in polon.scan(table, toys=0, **options).points])
    assert np.std(z, axis=0) == pytest.approx([1, 1], abs=0.11)
