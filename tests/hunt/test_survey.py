"""Surveys of simulated spectra, against loops of scans, closed forms and Poisson events."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import hist
import numpy as np
import pytest
import uproot
from scipy import stats
from scipy.special import ndtr

import polon
from polon.hunt.infer.look_elsewhere import FastToys
from polon.hunt.surveying.nested import Response, nested_trials
from polon.hunt.surveying.screen import Screen
from polon.hunt.surveying.trials import Trials
from polon.spectra import as_spectrum

EDGES = np.linspace(100, 160, 31)
FALLING = -np.diff(np.exp(-(EDGES - 100) / 40))


def simulated(seed, signal=0, mass=125, events=20_000):
    expected = events * FALLING + signal * np.diff(ndtr((EDGES - mass) / 2))
    return np.random.default_rng(seed).poisson(expected), EDGES


def scored(slices):
    """A histogram of mass against a score, from the counts in each bin of the score."""
    histogram = hist.Hist.new.Var(EDGES, name="m").Reg(len(slices), 0, len(slices), name="score")
    histogram = histogram.Double()
    histogram[...] = np.transpose(slices)
    return histogram


def screen_of(data, **signal):
    plain = {"kernel": "auto", "structure": "auto", "other_peaks": "auto", "likelihood": "auto"}
    return Screen.of(as_spectrum(data), plain | {"sign": "excess", "toys": 0, "seed": 0} | signal)


SPECTRA = {f"quiet {seed}": simulated(seed) for seed in range(9)} | {"loud": simulated(9, 330)}
FAULTY = {
    "empty": (np.zeros(30), EDGES),
    "short": ([5, 4, 3], [1, 2, 3, 4]),
    "unreadable": (np.full(30, np.nan), EDGES),
    "sparse": (np.eye(30)[7] + np.eye(30)[20], EDGES),
}


@pytest.fixture(scope="module")
def result():
    return polon.survey(SPECTRA | FAULTY, width=2)


def test_each_row_agrees_with_its_scan(result):
    assert (result.peaks[0].spectrum, result.peaks[0].mass) == ("loud", pytest.approx(125, abs=1.5))
    assert [peak.method for peak in result.peaks] == ["scan"] * 5 + ["screen"] * 5
    for row in result.peaks:
        peak = polon.scan(SPECTRA[row.spectrum], width=2).peaks[0]
        assert result.scan(row.spectrum).peaks[0] == peak
        if row.method == "scan":
            shared = vars(row).keys() & vars(peak).keys()
            assert {key: vars(row)[key] for key in shared} == {k: vars(peak)[k] for k in shared}
        else:
            assert row.local_z == pytest.approx(peak.local_z, abs=0.1)
            assert row.global_p == pytest.approx(peak.global_p, abs=0.1)
            assert row.n_signal == pytest.approx(peak.n_signal, abs=0.15 * peak.n_signal_error)


def test_independent_spectra_follow_sidak(result):
    global_p = np.array([peak.global_p for peak in result.peaks])
    assert sorted(global_p) == list(global_p)
    wide = -np.expm1(10 * np.log1p(-global_p))
    assert [peak.survey_p for peak in result.peaks] == pytest.approx(wide, rel=1e-6, abs=0)
    assert result.peaks[0].survey_z == pytest.approx(stats.norm.isf(wide[0]))
    assert (result.trials, result.overlap) == (10, "unknown")
    assert "errs on the large side" in str(result)


def test_an_ambiguous_peak_keeps_only_the_chance_of_its_robust_z(result):
    def crossings(z):
        return 5 * np.exp(-(z**2) / 2)

    peak = replace(result.peaks[0], local_z=6.0, global_z=stats.norm.isf(crossings(6.0)))
    trials = Trials(0, 1, 0, 0, spectra=100)
    for ambiguous, z in ((False, 6.0), (True, 4.0)):
        row = trials.paid_for(replace(peak, robust_z=4.0, ambiguous=ambiguous))
        assert row.survey_p == pytest.approx(1 - (1 - crossings(z)) ** 100, rel=1e-6)


def test_a_peak_beyond_any_p_value_keeps_its_z():
    peak = polon.survey({"a": simulated(1, 5000), "b": simulated(2)}, width=2).peaks[0]
    assert peak.global_z > 40
    assert peak.survey_z**2 == pytest.approx(peak.global_z**2 - 2 * np.log(2), abs=0.01)


def test_faulty_spectra_are_listed_and_stop_nothing(result):
    reasons = {name: row.reason for name, row in result.spectra.items() if not row.valid}
    assert result.valid
    assert reasons.keys() == FAULTY.keys()
    for name, words in zip(FAULTY, ["empty", "too few bins", "NaN", "few events"], strict=True):
        assert words in reasons[name]
        assert name in str(result)
    assert not result.scan("sparse").valid
    with pytest.raises(polon.InputError, match="could not be read"):
        result.scan("unreadable")
    with pytest.raises(polon.InputError, match="no spectrum 'lost'"):
        result.scan("lost")


def test_a_survey_without_a_valid_spectrum_is_not_valid(tmp_path):
    result = polon.survey({name: FAULTY[name] for name in ("empty", "short")}, width=2)
    assert (result.valid, result.peaks) == (False, ())
    assert "It is empty" in str(result)
    assert polon.write_report(result, tmp_path).exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "needs the signal's width"),
        ({"width": -1}, "No spectrum can be scanned.*width"),
        ({"width": 2, "shape": "square"}, "square"),
        ({"width": 2, "cuts": "score"}, "score"),
        ({"width": 2, "sign": "up"}, "Unknown sign"),
        ({"width": {"a": 2}}, "0 apply to the spectrum 'b'"),
        ({"width": 2, "executor": 4}, "not a concurrent.futures executor"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(polon.InputError, match=words):
        polon.survey({"a": simulated(1), "b": simulated(2)}, **arguments)


def test_each_label_may_have_its_own_width():
    spectra = {"ee": {"high": simulated(1), "low": simulated(2)}, "mumu": simulated(3)}
    result = polon.survey(spectra, width={"ee": 2, "mumu": 3}, toys=0)
    assert {p.spectrum: p.width for p in result.peaks} == {"ee/high": 2, "ee/low": 2, "mumu": 3}


def test_results_save_load_and_scan_again(result, tmp_path):
    result.save(tmp_path / "survey.json")
    screened = result.peaks[-1].spectrum
    for copy in (polon.load(tmp_path / "survey.json"), pickle.loads(pickle.dumps(result))):
        assert copy.to_dict() == result.to_dict()
        assert copy.peaks == result.peaks
        assert copy.scan(screened).peaks == result.scan(screened).peaks
    damaged = result.to_dict() | {"binnings": []}
    (tmp_path / "survey.json").write_text(json.dumps(damaged))
    with pytest.raises(polon.InputError, match="damaged"):
        polon.load(tmp_path / "survey.json")


def test_a_function_must_be_given_again_after_saving(tmp_path):
    with ProcessPoolExecutor(1) as pool:
        result = polon.survey({"a": simulated(1)}, width=lambda _: 2, toys=0, executor=pool)
    result.save(tmp_path / "survey.json")
    for copy in (polon.load(tmp_path / "survey.json"), pickle.loads(pickle.dumps(result))):
        with pytest.raises(polon.InputError, match="cannot hold its 'width'"):
            copy.scan("a", limits=True)
        assert copy.scan("a", width=2).peaks[0].local_z == result.peaks[0].local_z


def test_a_further_spectrum_costs_little_more_than_its_counts(result):
    assert list(result.scans) == [peak.spectrum for peak in result.peaks[:5]]
    table = len(pickle.dumps(replace(result, scans={})))
    assert table < 1000 * len(result.spectra)


def test_cuts_scan_the_sample_above_each_edge_with_any_workers():
    slices = [simulated(seed, events=6000)[0] for seed in range(3)]
    histogram = scored(slices).fill(m=[120, 120, 130], score=[-1, 99, 99])
    result = polon.survey(histogram, cuts="score", width=2)
    overflow = np.histogram([120, 130], EDGES)[0]
    for cut in range(3):
        counts = result.spectrum(f"score >= {cut}").counts
        assert counts.tolist() == (np.sum(slices[cut:], axis=0) + overflow).tolist()
    assert (result.overlap, result.spectra["score >= 3"].valid) == ("simulated", False)
    assert 1.5 < result.trials < 2.9
    with ThreadPoolExecutor(3) as pool:
        parallel = polon.survey(histogram, cuts="score", width=2, executor=pool)
    assert parallel.to_dict() == result.to_dict()


def test_cuts_that_keep_the_same_events_count_once():
    counts = simulated(1, 200)[0]
    result = polon.survey(scored([0 * counts, 0 * counts, counts]), cuts="score", width=2)
    assert result.trials == pytest.approx(1, abs=0.03)


def test_slices_are_disjoint_and_the_scanned_axis_is_named():
    histogram = scored([simulated(1)[0], simulated(2)[0]])
    result = polon.survey(histogram, width=2, toys=0)
    assert (result.overlap, result.trials) == ("none", 2)
    assert [each.code for each in result.diagnostics] == ["axis_assumed"]
    chosen = polon.survey(histogram.project("score", "m"), axis="m", width=2, toys=0)
    assert (chosen.peaks, chosen.warnings) == (result.peaks, ())


@pytest.mark.parametrize(("kept", "sides"), [(0.9, 1), (0.5, 1), (0.8, 2)])
def test_two_cuts_at_one_mass_follow_the_bivariate_normal(kept, sides):
    """Samples of one shape have the correlation √kept."""
    tests = [
        screen_of((np.rint(1e6 * share * FALLING), EDGES), width=2, masses=[130]).first.score_test
        for share in (1, kept)
    ]
    z = np.array([1.5, 3.0, 5.0])
    one = sides * ndtr(-z)
    trials = nested_trials(list(map(Response.of, tests)), sides, np.log(one), toys=8000, seed=1)
    x = z[:, None] + np.linspace(0, 5, 2001)
    second = ndtr((np.sqrt(kept) * x - z[:, None]) / np.sqrt(1 - kept))
    both = sides * np.trapezoid(stats.norm.pdf(x) * second, x)
    assert trials == pytest.approx(np.log1p(both - 2 * one) / np.log1p(-one), rel=0.04)


@pytest.mark.parametrize("tightest", [60, 5000])
def test_the_trials_of_nested_samples_are_those_of_poisson_events(tightest):
    """Each toy's events are drawn once, and summed into every sample that holds them."""
    samples = np.rint(np.outer(tightest / 0.8 ** np.arange(8)[::-1], FALLING))
    tests = [screen_of((each, EDGES), width=2).first.score_test for each in samples]
    expected = np.maximum.accumulate([each.fit.total(0) for each in tests[::-1]])
    slices = np.random.default_rng(1).poisson(np.diff(expected, axis=0, prepend=0), (8000, 8, 30))
    largest = []
    for test, counts in zip(tests[::-1], slices.cumsum(axis=1).swapaxes(0, 1), strict=True):
        toys = FastToys(test, (1.0,))
        pulls = np.zeros((8000, len(toys.constraints)), np.float32)
        largest.append(toys.z([counts], pulls).max(axis=1))
    least_p = (stats.rankdata(-np.array(largest), axis=1) / 8000).min(axis=0)
    p = np.array([0.1, 0.02])
    counted = np.log1p(-(least_p[:, None] <= p).mean(axis=0)) / np.log1p(-p)
    trials = nested_trials(list(map(Response.of, tests)), 1, np.log(p), toys=4000, seed=1)
    assert counted.max() < 5.5
    assert trials == pytest.approx(counted, rel=0.1)


def turning_on(seed, events, signal, mass):
    edges = np.geomspace(200, 1200, 61)
    x = np.sqrt(edges[1:] * edges[:-1])
    background = ndtr((x - 260) / 35) * x**-3
    expected = events * background / background.sum()
    expected += signal * np.diff(ndtr((edges - mass) / (0.04 * mass)))
    return np.random.default_rng(seed).poisson(expected), edges


@pytest.mark.parametrize(
    ("events", "signal", "mass"),
    [(300, 55, 330), (300, 300, 280), (3000, 200, 300), (3000, 70, 700), (300_000, 1500, 400)],
)
def test_the_screen_passes_on_peaks_beside_a_turn_on(events, signal, mass):
    for seed in range(3):
        data = turning_on(seed, events, signal, mass)
        if screen_of(data, resolution=0.04).is_quiet:
            assert polon.scan(data, resolution=0.04, toys=0).peaks[0].local_z < 4


def test_the_screen_spares_most_turn_ons_the_scan():
    quiet = [screen_of(turning_on(n, 30_000, 0, 300), resolution=0.04).is_quiet for n in range(10)]
    assert sum(quiet) >= 7


def test_the_screen_passes_on_deficits_and_can_be_switched_off():
    assert not screen_of(simulated(1, -250), width=2, sign="deficit").is_quiet
    spectra = {seed: simulated(seed) for seed in range(7)}
    result = polon.survey(spectra, width=2, sign="both", screen=False, toys=0)
    assert {row.method for row in result.spectra.values()} == {"scan"}


def test_a_pattern_picks_histograms_of_a_root_file_which_no_output_replaces(tmp_path):
    path = tmp_path / "many.root"
    with uproot.recreate(path) as file:
        for name, seed in (("m_a", 1), ("m_b", 2), ("pt", 3)):
            file[f"sr/{name}"] = simulated(seed)[0].astype(float), EDGES
    result = polon.survey(f"{path}:sr/m_*", width=2, toys=0)
    assert list(result.spectra) == ["sr/m_a", "sr/m_b"]
    with pytest.raises(polon.InputError, match="input"):
        result.save(path)


def test_the_figure_shows_each_spectrum_at_its_rank(result):
    from matplotlib.figure import Figure

    artists = polon.plot.survey(result, ax=Figure()).artists
    p, ranks = artists["screened"].get_data()
    assert list(p) == [peak.global_p for peak in result.peaks[5:]]
    assert list(ranks) == [6, 7, 8, 9, 10]
    assert artists["label_1"].get_text().startswith("loud")
