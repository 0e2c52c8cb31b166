"""Changes of a simulated spectrum that hold no news must not move a peak's Z."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from support.peaks import counts_of, peak

import polon

EDGES, WIDTH = np.linspace(200, 270, 71), 1.3
DENSITIES = {
    "exponential": lambda m: np.exp(-m / 30),
    "power law": lambda m: (m - 170) ** -2.5,
    "hill": lambda m: (m - 190) ** 2 * np.exp(-m / 14),
    "step": lambda m: np.exp(-m / 50) * (1 + 0.5 * ndtr((212 - m) / 1.5)),
}


def z_near(mass, data, **options):
    result = polon.scan(data, width=WIDTH, toys=0, **options)
    assert result.valid
    return max(each.local_z for each in result.points if abs(each.mass - mass) < WIDTH)


@pytest.mark.parametrize("name", DENSITIES)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 2**16))
def test_z_survives_mirroring_trimming_and_splitting(name, seed):
    generator = np.random.default_rng([seed, len(name)])
    smooth = counts_of(DENSITIES[name], 10 ** generator.uniform(3.5, 6), EDGES)
    shape = peak(1, mass := generator.uniform(222, 260), WIDTH, EDGES)
    events = generator.uniform(2, 12) * np.sum(shape**2 / smooth) ** -0.5
    counts = generator.poisson(smooth + events * shape)
    half = generator.binomial(counts, 0.5)
    halves = {"a": (half, EDGES), "b": (counts - half, EDGES)}
    changed = [
        z_near(470 - mass, (counts[::-1], EDGES)),
        z_near(mass, (counts[2:], EDGES[2:])),
        z_near(mass, (counts[:-2], EDGES[:-2])),
        z_near(mass, halves, fractions={"a": 1, "b": 1}),
    ]
    assert changed == pytest.approx([z_near(mass, (counts, EDGES))] * 4, abs=1, rel=0.2)
