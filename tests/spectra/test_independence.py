import numpy as np
import pytest
from scipy import stats

import polon
from polon.spectra import Spectrum, find_overlaps
from polon.spectra.contrasts import contrasts
from polon.spectra.independence import _chance

EDGES = np.linspace(100, 160, 61)
SMOOTH = 400 * np.exp(-np.arange(60) / 40)
PEAK = np.diff(stats.norm.cdf(EDGES, 125, 1.7))


def events(seed, size=20_000, signal=200):
    rng = np.random.default_rng(seed)
    return rng, np.append(90 + rng.exponential(40, size), rng.normal(125, 1.7, signal))


def filled(masses, weights=None, edges=EDGES):
    variances = None if weights is None else np.histogram(masses, edges, weights=weights**2)[0]
    return Spectrum(edges, np.histogram(masses, edges, weights=weights)[0], variances)


def pairs(spectra, used=None):
    return {frozenset(each[:2]) for each in find_overlaps(spectra, used)}


def test_contrasts_are_orthonormal_and_cancel_cubics_on_uneven_bins_with_gaps():
    rng = np.random.default_rng(0)
    edges, used = np.cumsum(rng.uniform(0.2, 3, 48)), rng.random(47) < 0.8
    rows, _ = contrasts(edges[:-1][used], edges[1:][used])
    np.testing.assert_allclose(rows @ rows.T, np.eye(used.sum() - 4), atol=1e-12)
    contents = np.diff(np.polyval([1e-4, -0.02, 1, 30, 0], edges))[used]
    np.testing.assert_allclose(rows @ contents, 0, atol=1e-9)


@pytest.mark.parametrize(("d2", "t2", "n"), [(0.02, 2, 5), (0.2, 1.8, 26), (0.4, 0.9, 56)])
def test_the_chance_bounds_both_exact_tails_closely(d2, t2, n):
    exact = max(stats.chi2.cdf(n * d2, n), stats.f.cdf(d2 / t2, n, n))
    assert exact <= _chance(d2, t2, n) < 1.1 * exact


@pytest.mark.parametrize("share", [0.6, 0.9])
def test_a_subset_has_the_root_of_its_share_as_correlation(share):
    rng, m = events(1)
    fine = np.linspace(100, 160, 601)
    subset = m[rng.random(m.size) < share]
    (found,) = find_overlaps({"all": filled(m, edges=fine), "cut": filled(subset, edges=fine)})
    assert found[:2] == ("all", "cut")
    assert found.correlation == pytest.approx(np.sqrt(share), abs=0.04)


COPIES = {
    "weights": lambda rng, m: filled(m, rng.normal(1, 0.2, m.size)),
    "tiny weights": lambda rng, m: filled(m, np.full(m.size, 1e-9)),
    "doubled": lambda rng, m: Spectrum(EDGES, 2 * filled(m).counts),
    "mass scale": lambda rng, m: filled(m * 1.008),
    "smeared": lambda rng, m: filled(rng.normal(m, 0.3)),
    "wider bins": lambda rng, m: filled(m, edges=EDGES[::2]),
    "another range": lambda rng, m: filled(m, edges=np.linspace(120, 200, 81)),
}


@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_is_told_from_an_independent_category(copy):
    rng, m = events(2)
    spectra = {"a": filled(m), "other": filled(events(3)[1]), "b": COPIES[copy](rng, m)}
    assert pairs(spectra) == {frozenset("ab")}


@pytest.mark.parametrize(("size", "signal"), [(40, 0), (20_000, 10**5)])
def test_a_variation_with_few_events_or_a_strong_peak(size, signal):
    rng, m = events(4, size, signal)
    assert pairs({"a": filled(m), "b": COPIES["weights"](rng, m)}) == {frozenset("ab")}


def test_an_inclusive_histogram_beside_many_small_parts():
    counts = np.random.default_rng(5).poisson(SMOOTH, (40, 60))
    parts = {str(i): Spectrum(EDGES, each) for i, each in enumerate(counts)}
    assert find_overlaps(parts) == []
    (found,) = find_overlaps(parts | {"all": Spectrum(EDGES, counts.sum(axis=0))})
    assert found == ("all", None, pytest.approx(1))


@pytest.mark.parametrize(
    "rate",
    [
        SMOOTH + 1e5 * PEAK,
        SMOOTH * np.repeat([0, 1, 0.3], 20),
        SMOOTH * np.tile([1.2, 0.8, 1.0], 20),
        np.full(60, 0.3),
        np.where(np.arange(60) % 25 == 5, 4.0, 0.0),
    ],
)
def test_shared_structure_is_no_overlap(rate):
    for a, b in np.random.default_rng(6).poisson(rate, (40, 2, 60)):
        assert find_overlaps({"a": Spectrum(EDGES, a), "b": Spectrum(EDGES, b)}) == []


def test_overstated_errors_are_no_overlap():
    a, b = np.random.default_rng(7).poisson(np.full(600, 100), (2, 600))
    edges = np.arange(601)
    assert find_overlaps({"a": Spectrum(edges, a, 2.0 * a), "b": Spectrum(edges, b, 2.0 * b)}) == []


@pytest.mark.parametrize("rounding", [np.rint, np.asarray])
@pytest.mark.parametrize("signal", [0, 300, 1e4, 1e6])
def test_expected_counts_are_no_overlap(rounding, signal):
    spectrum = Spectrum(EDGES, rounding(SMOOTH + signal * PEAK))
    assert find_overlaps({"a": spectrum, "b": spectrum}) == []


def test_only_the_bins_that_may_be_seen_count():
    a, b = np.random.default_rng(8).poisson(SMOOTH, (2, 60))
    seen = np.arange(60) < 10
    b[~seen] = a[~seen]
    spectra = {"a": Spectrum(EDGES, a), "b": Spectrum(EDGES, b)}
    assert pairs(spectra) == pairs(spectra, [~seen] * 2) == {frozenset("ab")}
    assert pairs(spectra, [seen] * 2) == set()


SIGNAL = {"width": 1.7, "fractions": {"x": 0.5, "y": 0.5}, "structure": "none"}
VERBS = {
    "fit": lambda data: polon.fit(data, window=(120, 130), mass=125, **SIGNAL),
    "scan": lambda data: polon.scan(data, masses=[140], blind=(120, 130), toys=0, **SIGNAL),
    "fit_background": lambda data: polon.fit_background(data, window=(120, 130), blind=True),
}


@pytest.mark.parametrize("verb", VERBS)
def test_a_result_with_shared_events_is_not_valid(verb):
    rng, m = events(9)
    result = VERBS[verb]({"x": filled(m), "y": COPIES["weights"](rng, m)})
    (found,) = [each for each in result.diagnostics if each.code == "shared_events"]
    assert found.fatal
    assert not result.valid
    assert "'x' and 'y'" in found.message
