"""Categories with their own bins and widths in every verb, and those with few events or none."""

import numpy as np
import pytest
from scipy.stats import norm
from support.peaks import EDGES, codes, expecting, falling, peak, toy
from support.references import least_squares

import polon

MASS, WINDOW = 137.0, (131, 143)
BINS = {"sharp": np.linspace(100, 160, 81), "blurred": np.geomspace(108, 170, 26)}
WIDTHS, SHARES = {"sharp": 1.1, "blurred": 2.2}, {"sharp": 0.35, "blurred": 0.65}
BACKGROUNDS = {"sharp": falling(BINS["sharp"], 0.3), "blurred": falling(BINS["blurred"], 0.8)}
SPLIT = {"width": WIDTHS, "fractions": SHARES}
ONE = {"window": WINDOW, "mass": MASS, "width": 1.1}


def signal(name, events, mass=MASS):
    return peak(events * SHARES[name], mass, WIDTHS[name], BINS[name])


def data(events):
    return {name: (BACKGROUNDS[name] + signal(name, events), BINS[name]) for name in BINS}


def joined(parts):
    return np.concatenate([parts(name) for name in BINS])


def test_a_scan_of_known_backgrounds_is_least_squares():
    masses, background = np.arange(115.0, 153), joined(BACKGROUNDS.get)
    options = {"masses": masses, "background": BACKGROUNDS, "limits": True, "toys": 10_000}
    result = expecting(polon.scan, data(330), **SPLIT, **options)
    shapes = np.array([joined(lambda name, mass=mass: signal(name, 1, mass)) for mass in masses])
    excess = joined(lambda name: signal(name, 330))
    for point, shape in zip(result.points, shapes, strict=True):
        (best,), ((variance,),) = least_squares([shape], excess, background)
        z = best / variance**0.5
        assert point.local_z == pytest.approx(z, abs=0.03)
        limit = best + variance**0.5 * norm.isf(0.05 * norm.cdf(z))
        assert point.limit.observed == pytest.approx(limit, rel=0.02)
    filters = shapes / background**0.5
    filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    largest = (filters @ np.random.default_rng(3).normal(size=(len(background), 20_000))).max(0)
    best = result.peaks[0]
    assert best.global_p == pytest.approx(
        np.mean(largest > best.local_z), abs=4 * best.global_p_error
    )


def test_every_verb_adds_up_what_the_categories_know():
    signal_of = {"window": WINDOW, "mass": MASS}
    errors = [
        expecting(polon.fit, *part, width=WIDTHS[name], **signal_of).n_signal.error / SHARES[name]
        for name, part in data(0).items()
    ]
    error = np.sum(np.power(errors, -2.0)) ** -0.5
    fit = expecting(polon.fit, data(0), limit=True, **signal_of, **SPLIT)
    scan = expecting(polon.scan, data(0), masses=[MASS], limits=True, toys=0, **SPLIT)
    plan = expecting(polon.fit_background, data(900), blind=True, **signal_of, **SPLIT)
    checked = expecting(polon.validate, data(900), toys=10, **signal_of, **SPLIT)
    limits = [each.limit.expected for each in (fit, scan.points[0], plan.sensitivity)]
    assert limits == pytest.approx([1.96 * error] * 3, rel=0.03)
    assert checked.injections[0].error == pytest.approx(error, rel=0.03)
    # Ten toys fail a check of their pulls by chance once in ten tries.
    assert all(each.passed for each in checked.checks if each.error is None)
    assert abs(checked.pulls.mean()) < 1 < 2 * checked.pulls.std() < 4
    assert (fit.valid, scan.valid, plan.valid) == (True, True, True)
    for result in (fit, scan, plan, checked):
        assert [len(each.bins.total) for each in result.categories.values()] == [80, 25]


def test_a_scan_finds_a_peak_that_the_categories_share():
    best, *others = expecting(polon.scan, data(4000), toys=0, **SPLIT).peaks
    assert best.mass == pytest.approx(MASS, abs=0.1)
    assert best.n_signal == pytest.approx(4000, abs=0.3 * best.n_signal_error)
    assert all(each.local_z < 0.5 for each in others)


@pytest.mark.parametrize("filled", [[], [3], [1, 1, 17]], ids=["empty", "one", "three"])
def test_a_sparse_category_blocks_nothing(filled):
    full = toy(falling() + peak(600, MASS, 1.1), 5)
    both = {"rare": (np.bincount(filled, minlength=20), np.linspace(100, 160, 21)), "full": full}
    calls = {
        polon.fit: (ONE | {"limit": True}, lambda r: (r.local_z, r.limit.observed)),
        polon.scan: (
            {"width": 1.1, "masses": [MASS], "limits": True, "toys": 0},
            lambda r: (r.points[0].local_z, r.points[0].limit.observed),
        ),
        polon.fit_background: (ONE, lambda r: r.sensitivity.limit.expected),
    }
    for verb, (options, numbers) in calls.items():
        result = verb(both, fractions={"rare": 1e-5, "full": 1}, **options)
        assert result.valid
        assert numbers(result) == pytest.approx(numbers(verb(full, **options)), rel=0.01)


def test_an_empty_category_blocks_neither_validate_nor_free_yields():
    full = toy(falling() + peak(900, MASS, 1.1), 5)
    both = {"full": full, "empty": (np.zeros(60), EDGES)}
    assert polon.validate(both, fractions={"full": 1, "empty": 1e-5}, toys=10, **ONE).valid
    result, alone = polon.fit(both, **ONE), polon.fit(full, **ONE)
    assert result.valid
    assert result.n_signal.value == pytest.approx(alone.n_signal.value, abs=2)


def test_an_empty_category_adds_what_it_knows():
    """No event where f s are expected costs exp(−f s), whatever else is seen."""
    empty, share = (np.zeros(60), EDGES), 0.004
    counts = falling() + peak(1500, MASS, 1.1)
    options = {"background": {"a": falling(), "b": np.zeros(60)}, **ONE}
    result = expecting(
        polon.fit, {"a": (counts, EDGES), "b": empty}, fractions={"a": 1, "b": share}, **options
    )
    variance = 1 / np.sum(peak(1, MASS, 1.1) ** 2 / counts)
    assert result.categories["a"].n_signal.value == pytest.approx(1500 - share * variance, abs=1)


@pytest.mark.parametrize("background", [0.0, 0.002, 0.04])
@pytest.mark.parametrize("nothing", [(np.zeros(60), EDGES), np.zeros(0)], ids=["bins", "events"])
def test_no_event_on_a_known_background_excludes_three(nothing, background):
    options = {"background": np.full(60, background), "bins": EDGES}
    fit = polon.fit(nothing, limit=True, **ONE, **options)
    scan = polon.scan(nothing, width=1.1, masses=[MASS], limits=True, toys=0, **options)
    assert (fit.valid, scan.valid) == (True, True)
    assert "empty_window" in codes(fit)
    limits = fit.limit.observed, scan.points[0].limit.observed
    assert limits == pytest.approx([-np.log(0.05)] * 2, rel=0.002)


def test_no_event_at_all_cannot_give_a_background():
    empty = np.zeros(60), EDGES
    with pytest.raises(polon.InputError, match="Every bin from 100 to 160 is zero"):
        polon.fit(empty, **ONE)
    with pytest.raises(polon.InputError, match="Every category is empty"):
        polon.scan({"a": empty, "b": empty}, width=1.1, fractions={"a": 1, "b": 1})


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        (polon.fit, ONE | {"limit": True}),
        (polon.fit_peaks, {"windows": [WINDOW], "calculator": "toys"}),
        (polon.scan, {"width": 1.1}),
        (polon.validate, ONE),
        (polon.fit_background, ONE),
    ],
)
def test_one_yield_needs_the_fractions(verb, options):
    with pytest.raises(polon.InputError, match="need their fractions"):
        expecting(verb, data(0), **options)


@pytest.mark.parametrize("filled", [[], [2, 9], [1, 4, 8, 13, 20, 55]])
def test_a_free_yield_with_no_events_under_it_leaves_the_fit_valid(filled):
    full, sparse = toy(falling() + peak(700, MASS, 1.1)), np.isin(range(60), filled) * 1
    alone, both = (polon.fit(each, **ONE) for each in (full, {"a": full, "b": (sparse, EDGES)}))
    assert both.valid, both.warnings
    for key in ("value", "error", "lower", "upper"):
        assert getattr(both.n_signal, key) == pytest.approx(getattr(alone.n_signal, key), rel=0.01)
    assert both.categories["b"].n_signal.error is None
    assert "too few events under the peak" in str(both)


def test_systematics_of_single_categories_keep_their_order_and_their_own_effect():
    data = {name: toy(falling() + peak(1500, MASS), seed) for seed, name in enumerate("abc")}
    sizes = {"of c": {"c": 0.3}, "of all": 0.02, "of b": {"b": 0.1}}
    systematics = [polon.Systematic(name, rate=size) for name, size in sizes.items()]
    options = {"mass": MASS, "width": 1.5, "fractions": dict.fromkeys(data, 1 / 3)}
    result = polon.fit(data, window=WINDOW, systematics=systematics, **options)
    assert list(result.systematics) == list(sizes)
    factors = {"a": [1, 1.02, 1], "b": [1, 1.02, 1.1], "c": [1.3, 1.02, 1]}
    for name, category in result.categories.items():
        found = {each.name: each.factor for each in category.variations.effects}
        assert found == pytest.approx(dict(zip(sizes, factors[name], strict=True)))


def test_a_systematic_of_no_category_is_refused():
    with pytest.raises(polon.InputError, match="'idle' has no size in any category"):
        polon.fit(toy(falling()), window=WINDOW, systematics=polon.Systematic("idle", rate={}))
