"""Known resonances under the signal, in every verb."""

import numpy as np
import pytest
from support.peaks import EDGES, expecting, falling, peak
from support.references import least_squares

import polon

SIGNAL, SIZE, SPREAD = 700, 9000, 60
OURS, THEIRS = {"mass": 134.0, "width": 1.4}, {"mass": 131.5, "width": 1.8}
WINDOW, FINE = (132, 139), np.linspace(120, 143, 231)
COUNTS = falling() + peak(SIGNAL, **OURS) + peak(SIZE, **THEIRS)
KINDS = {
    "free": polon.Peak(**THEIRS),
    "fixed": polon.Peak(**THEIRS, n_events=SIZE),
    "constrained": polon.Peak(**THEIRS, n_events=polon.Prior(SIZE, SPREAD)),
    "template": polon.Template((peak(50, **THEIRS, edges=FINE), FINE)),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


def fit(kind, counts=COUNTS, **options):
    options |= {"window": WINDOW, "known": {"X": KINDS[kind]}, "limit": True, "minos": False}
    return expecting(polon.fit, counts, **OURS, **options)


@each_kind
def test_on_a_known_background_it_is_least_squares(kind):
    spread = {"fixed": 1e-6, "constrained": SPREAD}.get(kind, 1e6)
    counts = COUNTS + peak(150, **THEIRS)
    columns = [peak(1, **OURS), peak(spread, **THEIRS)]
    best, covariance = least_squares(
        columns, counts - falling() - peak(SIZE, **THEIRS), counts, [1]
    )
    errors = covariance.diagonal() ** 0.5
    result = fit(kind, counts, background=falling())
    known = result.known["X"].n_events
    assert (result.n_signal.value, result.n_signal.error) == pytest.approx(
        (best[0], errors[0]), rel=0.005
    )
    assert (known.value - SIZE, known.error) == pytest.approx(
        (spread * best[1], spread * errors[1]), abs=1.5
    )
    assert result.limit.observed == pytest.approx(best[0] + 1.645 * errors[0], rel=0.005)


@each_kind
def test_every_verb_keeps_it_out_of_the_signal(kind):
    known, alone = {"known": {"X": KINDS[kind]}}, fit(kind)
    scan = expecting(polon.scan, COUNTS, width=1.4, masses=[134], limits=True, toys=0, **known)
    (joint,) = expecting(
        polon.fit_peaks, COUNTS, windows=[WINDOW], masses=[134], widths=[1.4], minos=False, **known
    )
    plan = expecting(
        polon.fit_background, COUNTS, window=WINDOW, blind=True, n_signal=SIGNAL, **OURS, **known
    )
    (point,), error = scan.points, alone.n_signal.error
    yields = alone.n_signal.value, joint.n_signal.value, point.n_signal
    assert yields == pytest.approx([SIGNAL] * 3, abs=0.1 * error)
    z = joint.local_z, point.local_z, plan.sensitivity.expected_z
    assert z == pytest.approx([alone.local_z] * 3, abs=0.1)
    for result in (alone, scan, joint, plan):
        events = result.known["X"].n_events
        assert result.valid
        assert events.value == pytest.approx(SIZE, abs=events.error)


@pytest.mark.parametrize("kind", ["constrained", "template"])
def test_validate_simulates_and_fits_it(kind):
    options = {"window": WINDOW, "known": {"X": KINDS[kind]}, "toys": 10}
    result = expecting(polon.validate, COUNTS - peak(SIGNAL, **OURS), **OURS, **options)
    assert result.valid
    assert abs(result.spurious_signals[0].ratio) < 0.1
    assert result.injections[3].error == pytest.approx(fit(kind).n_signal.error, rel=0.03)


def test_a_scan_sees_no_peak_in_it():
    result = expecting(
        polon.scan, COUNTS - peak(SIGNAL, **OURS), width=1.4, toys=0, known={"X": KINDS["free"]}
    )
    assert result.components == ()
    assert max(abs(point.local_z) for point in result.points) < 0.2
    assert result.bins.components["X"] == pytest.approx(peak(SIZE, **THEIRS), abs=3)


def test_its_mass_and_width_can_be_fitted():
    known = {"X": polon.Peak(mass=(128, 133), width=polon.Prior(1.6, 0.5))}
    result = expecting(polon.fit, COUNTS, window=WINDOW, known=known, minos=False, **OURS)
    fitted = result.known["X"]
    assert (fitted.mass.value, fitted.width.value) == pytest.approx((131.5, 1.8), abs=0.02)
    assert result.n_signal.error > 1.5 * fit("free").n_signal.error


def test_its_yield_can_differ_by_category():
    other = falling(scale=0.5) + peak(SIGNAL, **OURS) + peak(2000, **THEIRS)
    data = {"a": (COUNTS, EDGES), "b": (other, EDGES)}
    result = fit("free", data, fractions={"a": 1, "b": 1})
    sizes = [each.bins.components["X"].sum() for each in result.categories.values()]
    assert sizes == pytest.approx([SIZE, 2000], abs=20)
    assert result.n_signal.value == pytest.approx(2 * SIGNAL, abs=20)
