"""A found peak has one yield, the whole peak's, and physical parts. All spectra are simulated."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import crystalball, exponnorm, norm
from support.peaks import expecting, falling, peak, toy

import polon

EDGES, MASS, WIDTH = np.linspace(100, 160, 121), 136.3, 1.1
# Each shape's distribution function, in widths from the mass.
SHAPES = {
    "Crystal Ball": lambda t: crystalball.cdf(t, 1.4, 5.0),
    "Crystal Ball with a heavy tail": lambda t: crystalball.cdf(t, 0.9, 6.0),
    "exponential tail above": lambda t: exponnorm.cdf(t, 1.5),
    "exponential tail below": lambda t: 0.75 * norm.cdf(t) + 0.25 * exponnorm.sf(-t, 3.0),
    "twice as wide": lambda t: norm.cdf(t / 2),
}


@pytest.fixture(scope="module", params=[(name, n) for name in SHAPES for n in (2e4, 1e6)], ids=str)
def scanned(request):
    name, events = request.param
    signal = events * np.diff(SHAPES[name]((EDGES - MASS) / WIDTH))
    data = toy(falling(EDGES, 0.05) + signal, 41, EDGES)
    return polon.scan(data, width=WIDTH, toys=0), signal.sum()


def test_the_listed_yield_is_the_whole_peaks(scanned):
    result, events = scanned
    best, *others = result.peaks
    assert result.valid
    assert best.n_signal == pytest.approx(events, rel=0.07)
    assert all(each.global_z < 3 for each in others)


def test_a_peak_has_one_yield(scanned):
    result, _ = scanned
    best = result.peaks[0]
    component = max(result.components, key=lambda each: each.n_events.value)
    assert component.n_events.value == pytest.approx(best.n_signal, rel=0.01)
    assert result.bins.components[component.name].sum() == pytest.approx(best.n_signal, rel=0.02)


def test_no_excess_has_negative_events(scanned):
    bins = scanned[0].bins
    assert min(each.min() for each in bins.components.values()) >= 0
    assert (bins.background.events <= bins.total).all()


def test_points_stay_the_test_of_the_stated_shape():
    """On a pinned background, that is the root of the likelihood's slope."""
    wide, stated = peak(6000, MASS, 2.0, EDGES), peak(1, MASS, WIDTH, EDGES)
    smooth = falling(EDGES, 3)
    result = expecting(polon.scan, smooth + wide, EDGES, width=WIDTH, background=smooth, toys=0)
    point = min(result.points, key=lambda each: abs(each.mass - MASS))
    projected = brentq(lambda n: stated @ ((smooth + wide) / (smooth + n * stated) - 1), 0, 6000)
    assert point.n_signal == pytest.approx(projected, rel=0.01)
    assert result.peaks[0].own_shape
    assert result.peaks[0].n_signal == pytest.approx(6000, rel=0.07)
    assert projected < 0.7 * 6000
