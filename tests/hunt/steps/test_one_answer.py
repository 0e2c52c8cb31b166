"""One test lies behind fit and scan, and its curves are continuous. All spectra are simulated."""

import numpy as np
import pytest
from support.peaks import EDGES, falling, peak, toy

import polon

WIDTH, COARSE = 1.4, np.linspace(104, 158, 37)
LONE = falling() + peak(1100, 133.4, WIDTH)
PAIR = falling() + peak(900, 118.2, WIDTH) + peak(4000, 122.9, WIDTH)
BLURRED = falling(COARSE, 0.4) + peak(550, 133.4, 2.1, COARSE)
# The data, the masses to compare, and the options of both verbs.
SPECTRA = {
    "across a peak": (toy(LONE, 21), [129.5, 131.0, 131.6, 133.4, 135.4, 136.1, 138.0], {}),
    "beside a neighbour": (toy(PAIR, 22), [116.2, 118.2, 120.3, 122.9, 125.2], {}),
    "in categories": (
        {"sharp": toy(LONE, 23), "blurred": toy(BLURRED, 24, COARSE)},
        [131.2, 133.4, 136.0],
        {"width": {"sharp": WIDTH, "blurred": 2.1}, "fractions": {"sharp": 2, "blurred": 1}},
    ),
    "on a pinned background": (
        toy(PAIR, 25),
        [116.2, 118.2, 120.3, 122.9, 140.0],
        {"background": falling()},
    ),
    "with no other peaks": (toy(LONE, 26), [131.2, 133.4], {"other_peaks": "none"}),
}


@pytest.mark.parametrize(("data", "masses", "options"), SPECTRA.values(), ids=SPECTRA)
def test_a_fit_at_a_fixed_mass_is_the_scan_there(data, masses, options):
    options = {"width": WIDTH} | options
    scan = polon.scan(data, masses=masses, limits=True, toys=0, **options)
    assert scan.valid
    assert None not in [each.limit.observed for each in scan.points]
    assert max(each.local_z for each in scan.points) > 4
    for mass, point in zip(masses, scan.points, strict=True):
        window = mass - 4, mass + 4
        fit = polon.fit(data, window=window, mass=mass, limit=True, minos=False, **options)
        near = pytest.approx(point.n_signal, abs=0.2 * point.n_signal_error, rel=0.05)
        assert fit.local_z == pytest.approx(point.local_z, abs=0.2, rel=0.05), mass
        assert fit.n_signal.value == near, mass
        assert fit.limit.observed == pytest.approx(point.limit.observed, rel=0.1), mass


@pytest.mark.parametrize("name", ["across a peak", "beside a neighbour", "on a pinned background"])
def test_the_curves_have_no_steps(name):
    """Where a curve rises most, a step would keep its height among masses ten times as close."""
    data, masses, options = SPECTRA[name]

    def curves(masses):
        points = polon.scan(data, width=WIDTH, masses=masses, limits=True, toys=0, **options).points
        assert not [each.mass for each in points if each.limit.observed is None]
        return np.array([(p.local_z, p.limit.observed, *p.limit.expected_band) for p in points]).T

    masses = np.arange(masses[0] - 4, masses[0] + 14, 0.1)
    coarse = curves(masses)
    for number in (0, 1):
        rises = abs(np.diff(coarse[number]))
        fine = curves(masses[rises.argmax()] + np.linspace(0, 0.1, 11))[number]
        assert abs(np.diff(fine)).max() < 0.5 * rises.max()
    assert abs(np.diff(np.log(coarse[2:]))).max() < 0.0125


@pytest.mark.parametrize("events", [0, 1100, 20_000])
def test_the_expected_band_is_that_of_a_blind_analysis(events):
    data, masses = toy(falling() + peak(events, 133.4, WIDTH), 27), [131.2, 133.4, 136.5]
    scan = polon.scan(data, width=WIDTH, masses=masses, limits=True, toys=0)
    for point, expected in zip(scan.points, scan.expected, strict=True):
        signal = {"window": (127, 140), "mass": point.mass, "width": WIDTH}
        blind = polon.fit_background(data, blind=True, **signal).sensitivity
        assert point.limit.expected_band == pytest.approx(blind.limit.expected_band, rel=0.05)
        assert expected.limit.expected_band == point.limit.expected_band
        assert expected.error == pytest.approx(blind.n_signal_error, rel=0.05)


def test_a_strong_line_in_the_window_is_the_signal():
    """It is far narrower than the window, and has a shelf on its low side, as gamma lines do."""
    edges = np.linspace(600, 700, 401)
    smooth = 45 + 30 * (edges[1:] < 652.5)
    result = polon.fit(toy(smooth + peak(9e4, 652.5, 0.7, edges), 28, edges), window=(643, 661))
    assert result.valid
    assert result.n_signal.value == pytest.approx(9e4, rel=0.01)
    assert (result.mass.value, result.width.value) == pytest.approx((652.5, 0.7), abs=0.01)
    assert not result.other_peaks


@pytest.mark.parametrize("window", [(100, 160), (100.5, 159.5)])
@pytest.mark.parametrize("verb", [polon.fit, polon.fit_background, polon.validate])
def test_a_window_that_leaves_no_sidebands_is_refused(verb, window):
    with pytest.raises(polon.InputError, match=r"sideband.*Narrow the window"):
        verb((toy(falling())[0], EDGES), window=window, mass=130, width=WIDTH)


def test_a_drawn_seed_is_recorded_and_repeats_the_result():
    data = toy(falling(scale=0.002), 29)
    calls = {
        polon.scan: {"width": WIDTH, "toys": 300},
        polon.fit: {"window": (125, 135), "mass": 130, "width": WIDTH}
        | {"calculator": "toys", "toys": 200},
    }
    for verb, options in calls.items():
        first, second = (verb(data, seed=None, **options) for _ in range(2))
        assert first.seed != second.seed
        assert verb(data, seed=first.to_dict()["seed"], **options).to_dict() == first.to_dict()
