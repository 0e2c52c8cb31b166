import hist
import numpy as np
import pytest
from support.peaks import EDGES, WINDOW, falling, peak, toy

import polon

SIGNAL = {"window": WINDOW, "mass": 125, "width": 1.5}


def test_the_prediction_in_the_window_has_honest_errors():
    pulls = []
    for seed in range(40):
        predicted = polon.fit_background(toy(falling(), seed), window=WINDOW).n_background
        pulls.append((predicted.value - falling()[20:30].sum()) / predicted.error)
    assert abs(np.mean(pulls)) < 0.5
    assert 0.6 < np.std(pulls) < 1.3


def test_the_sensitivity_is_what_a_fit_of_the_expectation_gives():
    options = {"expected_counts": True, **SIGNAL}
    plan = polon.fit_background((falling(), EDGES), n_signal=800, **options).sensitivity
    assert plan.expected_z == pytest.approx(
        polon.fit((falling() + peak(800), EDGES), **options).local_z, abs=0.03
    )
    empty = polon.fit((falling(), EDGES), limit=True, **options)
    assert plan.limit.expected_band == pytest.approx(empty.limit.expected_band, rel=0.005)
    assert plan.n_signal_error == pytest.approx(empty.n_signal.error, rel=0.005)


@pytest.mark.parametrize("weight", [1.0, 0.3])
def test_nothing_blind_depends_on_the_window(weight):
    documents = []
    for extra in (0, 700):
        h = hist.Hist.new.Var(EDGES).Weight()
        counts = toy(falling(scale=0.01))[0]
        h[...] = np.column_stack([weight * counts, weight**2 * counts])
        h.fill(np.full(extra, 124.2), weight=2.5)
        documents.append(polon.fit_background(h, blind=True, n_signal=50, **SIGNAL).to_dict())
    assert documents[0] == documents[1]


def test_blinding_needs_a_window():
    with pytest.raises(polon.InputError, match="need a window"):
        polon.fit_background(toy(falling()), blind=True)
