import json
import pickle
from functools import cache

import hist
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import chi2
from support.peaks import EDGES, WINDOW, codes, counts_of, expecting, falling, peak, toy

import polon

SIGNAL = {"window": WINDOW, "mass": 125, "width": 1.5}
PLAIN = {"structure": "none", "other_peaks": "none", **SIGNAL}
QUICK = {"limit": False, **PLAIN}


@cache
def diphotons():
    return polon.compare(polon.datasets.atlas_diphoton(), **SIGNAL)


def numbers(fit):
    return fit.n_signal.value, fit.n_signal.error, fit.local_z


def test_the_process_is_the_result_of_fit():
    fit = polon.fit(polon.datasets.atlas_diphoton(), limit=True, **SIGNAL)
    assert diphotons().process.to_dict() == fit.to_dict()


def test_a_function_that_does_not_fit_says_so():
    result = diphotons()
    assert (result.valid, codes(result)) == (True, {"function_failed"})
    assert not result.fits["powsum1"].valid
    assert "does not describe the data" in result.fits["powsum1"].problem
    assert result.fits["exppoly3"].valid
    alone = polon.compare(polon.datasets.atlas_diphoton(), functions="powsum1", **QUICK)
    assert (alone.valid, alone.process.valid) == (False, True)
    assert "envelope_failed" in codes(alone)


def test_the_f_test_follows_its_thresholds():
    steps = [each for each in diphotons().f_tests if each.name.startswith("bernstein")]
    gains = -np.diff([each.deviance for each in steps])
    assert [each.p for each in steps[1:]] == pytest.approx(chi2.sf(gains, 1))
    assert [each.p < 0.05 for each in steps[1:]] == [True] * (len(steps) - 2) + [False]
    assert [each.name for each in steps if each.chosen] == [steps[-2].name]
    assert [each.in_envelope for each in steps[:-1]] == [
        each.goodness_of_fit.p > 0.01 for each in steps[:-1]
    ]


@pytest.mark.parametrize(
    ("name", "density"),
    [
        ("exppoly2", lambda m: np.exp(-m / 30 + ((m - 130) / 60) ** 2)),
        ("bernstein3", lambda m: 1 + ((160 - m) / 40) ** 3),
        ("expsum3", lambda m: sum(np.exp((105 - m) / length) for length in (3, 12, 70))),
        ("powsum2", lambda m: (m / 110) ** -12 + (m / 110) ** -2),
        ("laurent4", lambda m: sum((m / 130) ** -power for power in (3, 6))),
        ("dijet3", lambda m: (1 - m / 13_000) ** 90 * m**-2.0),
    ],
)
def test_each_family_finds_its_own_member_and_the_signal(name, density):
    events = counts_of(density, 1e8, EDGES) + peak(2e4)
    result = expecting(polon.compare, events, functions=name[:-1], **QUICK)
    assert result.chosen == {name[:-1]: name}
    fitted = result.fits[name].n_signal
    assert fitted.value == pytest.approx(2e4, abs=0.03 * fitted.error)


@pytest.mark.parametrize("seed", range(4))
def test_a_longer_sum_never_fits_worse(seed):
    """Sums with more terms than the counts can tell apart are nearly degenerate."""
    random = np.random.default_rng(seed)
    lengths, events = 10 ** random.uniform(0.7, 2, 2), 10 ** random.uniform(3, 8)
    truth = counts_of(lambda m: sum(np.exp((100 - m) / each) for each in lengths), events, EDGES)
    names = ["expsum1", "expsum2", "expsum3", "expsum4"]
    result = polon.compare(toy(truth, seed), functions=names, **QUICK)
    assert all(each.converged for each in result.f_tests)
    assert (np.diff([each.deviance for each in result.f_tests]) < 0.01).all()
    assert all(result.fits[each].valid for each in names[1:])


def test_own_functions_need_no_scale_and_may_have_one():
    def cubic(m, a=-0.02, b=0.0, c=0.0):
        return np.exp(a * m + b * m**2 + c * m**3)

    scaled = {"scaled": lambda m, n=1.0, a=-0.02, b=0.0, c=0.0: n * cubic(m, a, b, c)}
    series = {"series": lambda m, a=1.0, b=0.0, c=0.0, d=0.0: np.polyval([d, c, b, a], m - 130)}
    functions = ["exppoly3", "bernstein3", cubic, scaled, series]
    fits = polon.compare(toy(falling() + peak(600)), functions=functions, **QUICK).fits
    for name, twin in {"cubic": "exppoly3", "scaled": "exppoly3", "series": "bernstein3"}.items():
        assert numbers(fits[name]) == pytest.approx(numbers(fits[twin]), rel=3e-3)
        assert fits[name].n_parameters == 4


def test_a_function_that_is_the_signal_is_not_valid():
    def mimic(m, a=-0.026, height=0.001):
        return np.exp(a * (m - 125)) + height * np.exp(-(((m - 125) / 1.5) ** 2) / 2)

    assert not polon.compare(toy(falling()), functions=[mimic], **QUICK).fits["mimic"].valid


def test_known_peaks_systematics_and_structure_stay_in_the_model():
    turn_on = np.clip(EDGES[1:] - 104, 0, 1)
    events = falling() * turn_on + peak(600) + peak(5000, mass=140)
    options = {"known": {"other": polon.Peak(mass=140, width=1.5)}, "functions": "exppoly1"}
    options |= {"structure": [polon.Structure("threshold", at=104)], "limit": False, **SIGNAL}
    plain, spurious = (
        expecting(polon.compare, events, systematics=each, **options).envelope.n_signal
        for each in ([], [polon.Systematic("spurious", events=300)])
    )
    assert plain.value == pytest.approx(600, abs=0.1 * plain.error)
    assert spurious.error == pytest.approx(np.hypot(plain.error, 300), rel=0.01)


def test_only_the_process_gets_a_background_shape():
    shape = falling() + peak(1000)
    result = expecting(polon.compare, shape, background_shape=shape, functions="exppoly1", **QUICK)
    yields = result.process.n_signal.value, result.envelope.n_signal.value
    assert yields == pytest.approx((0, 1000), abs=5)


def weighted(values, variances):
    histogram = hist.Hist(hist.axis.Variable(EDGES), storage=hist.storage.Weight())
    histogram.view().value, histogram.view().variance = values, variances
    return histogram


def test_weights_scale_the_yield_and_leave_z():
    counts, _ = toy(falling() + peak(600))
    plain, tenth = (
        numbers(polon.compare(each, functions="exppoly", **QUICK).envelope)
        for each in ((counts, EDGES), weighted(counts / 10, counts / 100))
    )
    assert tenth == pytest.approx(np.divide(plain, [10, 10, 1]), rel=1e-3)


def test_a_subtracted_spectrum_gets_least_squares():
    values = np.random.default_rng(0).normal(np.linspace(-30, 30, 60) + peak(200), 20)
    result = polon.compare(weighted(values, np.full(60, 400.0)), **QUICK)
    assert result.chosen == {"bernstein": "bernstein1"}
    solver = np.linalg.pinv(np.column_stack([peak(1.0), np.ones(60), EDGES[1:]]))[0]
    assert numbers(result.fits["bernstein1"])[:2] == pytest.approx(
        (solver @ values, 20 * np.linalg.norm(solver)), rel=2e-3
    )


def test_an_empty_window_has_only_its_limit():
    counts, _ = toy(falling(scale=2e-4))
    counts[18:32] = 0
    fit = polon.compare((counts, EDGES), functions="bernstein1", **PLAIN).envelope
    assert "only its limit holds" in fit.problem
    assert fit.limit.observed == pytest.approx(-np.log(0.05), rel=0.01)


def test_it_saves_prints_and_draws_its_numbers(tmp_path):
    result = diphotons()
    result.save(tmp_path / "saved.json")
    for copy in (polon.load(tmp_path / "saved.json"), pickle.loads(pickle.dumps(result))):
        assert copy.to_dict() == result.to_dict()
    fits = {"process": result.process, "envelope": result.envelope, **result.fits}
    lines = {line.split()[0]: line for line in str(result).splitlines()[2 : 2 + len(fits)]}
    for name, fit in fits.items():
        assert f"{fit.local_z:.2f}σ" in lines[name]
        assert lines[name].endswith("yes" if fit.valid else "NO")
    markers = polon.plot.comparison(result, ax=Figure()).artists["n_signal"]
    for marker, fit in zip(markers, fits.values(), strict=True):
        assert (marker[0].get_xdata()[0] == fit.n_signal.value) == fit.valid
    damaged = result.to_dict()
    damaged["envelope"]["backgrounds"][""].pop()
    (tmp_path / "saved.json").write_text(json.dumps(damaged))
    with pytest.raises(polon.InputError, match="backgrounds has the wrong number"):
        polon.load(tmp_path / "saved.json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"functions": ["chebyshev3"]}, "no function 'chebyshev3'. The families are"),
        ({"functions": ["dijet2"]}, "order of dijet must be 3 to"),
        ({"functions": []}, "at least one function"),
        ({"functions": ["exppoly2", "exppoly2"]}, "given twice"),
        ({"functions": [3]}, "must be a name"),
        ({"functions": {"envelope": np.exp}}, "is taken"),
        ({"functions": [lambda m, a: m**a]}, "'a' of the function 'lambda' has no starting value"),
        ({"functions": [lambda m, a=1.0: 130 - a * m]}, "not positive and finite"),
        ({"functions": [lambda m, a=1.0: float(m) ** a]}, "must take an array"),
        ({"functions": ["bernstein12"], "range": (114, 136)}, "13 parameters, too many for 12"),
        ({"sqrt_s": 13}, "in the axis's unit"),
        ({"calculator": "toys"}, "calculator"),
    ],
)
def test_bad_input_gets_its_cause(options, message):
    with pytest.raises(polon.InputError, match=message):
        polon.compare(toy(falling()), **options, **QUICK)


def test_power_laws_need_positive_masses():
    data, options = (toy(falling())[0], EDGES - 125), QUICK | {"window": (-5, 5), "mass": 0}
    assert list(polon.compare(data, **options).chosen) == ["bernstein", "expsum", "exppoly"]
    with pytest.raises(polon.InputError, match="needs positive masses"):
        polon.compare(data, functions="laurent", **options)
