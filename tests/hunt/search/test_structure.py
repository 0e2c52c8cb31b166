"""Simulated spectra with sharp features and no signal, in which no peak may be claimed."""

import numpy as np
import pytest
from scipy.special import ndtr
from support.peaks import claimed, counts_of, peak, toy

import polon

EDGES, WIDTH = np.linspace(40, 120, 81), 1.2


def fall(m):
    return np.exp(-m / 45)


def compton(m, line=104.0, edge=82.0):
    """Klein and Nishina's spectrum of recoil electrons, as a detector smears it."""
    s, energy = np.linspace(0.02, edge / line, 400), edge / (2 * (line - edge))
    recoils = 2 + (s / (1 - s) / energy) ** 2 + s / (1 - s) * (s - 2 / energy)
    return np.exp(-0.5 * ((m[..., None] - s * line) / WIDTH) ** 2) @ recoils / 60 + fall(m)


DENSITIES = {
    "plateau": lambda m: fall(m) + 0.06 * ndtr((m - 68) / 1.5) * ndtr((91 - m) / 1.5),
    "kink": lambda m: np.exp(-m / 70 - np.maximum(m - 83, 0) / 16),
    "Compton edge": compton,
    "Jacobian edge": lambda m: np.exp((m - 88) / 22) * ndtr((88 - m) / 2.2) + 0.5 * fall(m),
    "step": lambda m: fall(m) * (1 - 0.4 * ndtr((m - 74) / 1.3)),
}


def expected(name, events):
    return counts_of(DENSITIES[name], events, EDGES, nodes=8)


@pytest.mark.parametrize("events", [4e4, 1e6])
@pytest.mark.parametrize("name", ["plateau", "kink", "Compton edge"])
def test_it_is_no_peak(name, events):
    result = polon.scan(toy(expected(name, events), 51, EDGES), width=WIDTH, toys=0)
    assert result.valid
    assert not claimed(result)


def test_a_kink_is_found_where_it_is():
    result = polon.scan(toy(expected("kink", 3e6), 52, EDGES), width=WIDTH, toys=0)
    found = [(each.kind, each.at) for each in result.background.structure]
    assert found == [("kink", pytest.approx(83, abs=0.5))]


@pytest.mark.parametrize(("name", "at", "count"), [("Jacobian edge", 88, 2), ("step", 74, 3)])
def test_categories_share_an_edge_and_it_is_no_peak(name, at, count):
    data = {f"c{n}": toy(expected(name, 5e4 / count), 53 + n, EDGES) for n in range(count)}
    result = polon.scan(data, width=WIDTH, fractions=dict.fromkeys(data, 1), toys=0)
    assert result.valid
    assert not claimed(result)
    (place,) = {s.at for each in result.categories.values() for s in each.background.structure}
    assert place == pytest.approx(at, abs=1.5)
    assert all(each.background.structure for each in result.categories.values())


def test_categories_whose_counts_object_have_their_own_edges():
    data = {
        name: toy(counts_of(lambda m, at=at: fall(m) * (2 - ndtr(m - at)), 1e5, EDGES), at, EDGES)
        for name, at in (("early", 70), ("late", 74))
    }
    result = polon.scan(data, width=WIDTH, fractions=dict.fromkeys(data, 1), toys=0)
    places = [[s.at for s in each.background.structure] for each in result.categories.values()]
    assert result.valid
    assert not claimed(result)
    assert places == [[pytest.approx(70, abs=0.5)], [pytest.approx(74, abs=0.5)]]


@pytest.mark.parametrize(("name", "mass"), [("plateau", 80), ("kink", 72), ("Compton edge", 104)])
def test_a_true_peak_near_it_is_claimed_and_not_excluded(name, mass):
    smooth, shape = expected(name, 1e5), peak(1, mass, WIDTH, EDGES)
    events = 10 * np.sum(shape**2 / smooth) ** -0.5
    data = toy(smooth + events * shape, 57, EDGES)
    result = polon.scan(data, width=WIDTH, limits=True, toys=0)
    point = min(result.points, key=lambda each: abs(each.mass - mass))
    assert result.valid
    assert claimed(result) == [pytest.approx(mass, abs=0.6)]
    assert point.n_signal == pytest.approx(events, abs=3 * point.n_signal_error)
    assert point.n_signal < point.limit.observed < 2 * events
