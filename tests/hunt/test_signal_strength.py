"""The signal strength and the mass's error, against closed forms and plain iminuit fits."""

import pickle

import hist
import numpy as np
import pytest
from iminuit import Minuit
from scipy.special import xlogy
from scipy.stats import chi2
from support.peaks import EDGES, WINDOW, codes, falling, peak, toy

import polon
from polon.hunt.results.parts import estimates_of, profiles_of

SIGNALS = {"sharp": peak(60, width=1.2), "broad": peak(340, width=2.5)}
BACKGROUNDS = {"sharp": falling(scale=0.02), "broad": falling(scale=0.5)}
PINNED = {"background": BACKGROUNDS, "other_peaks": "none"}
AT = {"window": WINDOW, "mass": 125}


def stacked(contents):
    histogram = hist.Hist.new.StrCat(list(contents)).Var(EDGES).Weight()
    histogram[...] = np.stack([[*contents.values()], np.multiply([*contents.values()], 0.01)], -1)
    return histogram


def data_with(sharp, broad):
    strengths = {"sharp": sharp, "broad": broad}
    return {
        name: toy(BACKGROUNDS[name] + strengths[name] * SIGNALS[name], seed)
        for seed, name in enumerate(SIGNALS)
    }


def deviance(counts, total):
    return 2 * np.sum(total - counts + xlogy(counts, counts / total))


def plain_fit(data, *names):
    def cost(mu):
        return sum(deviance(data[n][0], BACKGROUNDS[n] + mu * SIGNALS[n]) for n in names)

    return Minuit(cost, 1.0).migrad().hesse()


@pytest.fixture(scope="module")
def template():
    return polon.Template(stacked(SIGNALS), mass=125)


@pytest.mark.parametrize("verb", ["fit", "scan"])
@pytest.mark.parametrize("strengths", [(1, 1), (3, 0.2), (-0.3, 2)])
def test_strengths_and_their_agreement_are_those_of_plain_fits(template, verb, strengths):
    data = data_with(*strengths)
    if verb == "fit":
        result = found = polon.fit(data, shape=template, **AT, **PINNED)
        own = {name: each.signal_strength for name, each in result.categories.items()}
    else:
        result = polon.scan(data, shape=template, masses=[125], toys=0, **PINNED)
        own = (found := result.peaks[0]).category_strengths
    joint, apart = plain_fit(data, *SIGNALS), {name: plain_fit(data, name) for name in SIGNALS}
    assert found.signal_strength.value == pytest.approx(joint.values[0], abs=0.005)
    assert found.signal_strength.error == pytest.approx(joint.errors[0], rel=0.01)
    for name, each in apart.items():
        assert own[name].value == pytest.approx(each.values[0], abs=0.005)
        assert own[name].error == pytest.approx(each.errors[0], rel=0.1)
    p = chi2.sf(joint.fval - sum(each.fval for each in apart.values()), 1)
    assert found.compatibility_p == pytest.approx(p, rel=0.02)
    assert ("categories_disagree" in codes(result)) == (p < 0.01) == (strengths != (1, 1))
    q = sum(deviance(BACKGROUNDS[n] + SIGNALS[n], BACKGROUNDS[n]) for n in SIGNALS)
    assert found.expected_z == pytest.approx(np.sqrt(q), rel=1e-3)


def test_fit_scan_and_a_blind_fit_give_one_limit_on_the_strength(template):
    data = data_with(1, 1)
    fit = polon.fit(data, shape=template, limit=True, **AT)
    scan = polon.scan(data, shape=template, masses=[125], limits=True, toys=0)
    plan = polon.fit_background(data, shape=template, blind=True, **AT).sensitivity
    (point,), (expected,) = scan.points, scan.expected
    assert [fit.expected_signal, expected.expected_signal, plan.n_signal] == pytest.approx(
        [400] * 3
    )
    assert [each.expected_signal for each in fit.categories.values()] == pytest.approx([60, 340])
    limit = fit.signal_strength_limit
    assert limit.observed == pytest.approx(fit.limit.observed / 400)
    assert point.signal_strength_limit.observed == pytest.approx(limit.observed, rel=0.05)
    for other, z in ((expected, expected.z), (plan, plan.expected_z)):
        assert other.signal_strength_limit.expected == pytest.approx(limit.expected, rel=0.05)
        assert z == pytest.approx(fit.expected_z, rel=0.05)


@pytest.mark.parametrize(
    "given",
    [
        {"n_signal": {"sharp": 60, "broad": lambda mass: 340 * mass / 125}},
        {"n_signal": 400, "fractions": {"sharp": 0.15, "broad": 0.85}},
        {"n_signal": lambda mass: 3.2 * mass, "luminosity": 1}
        | {"efficiency": {"sharp": 0.06, "broad": 0.34}},
    ],
)
def test_a_stated_yield_does_what_templates_do(given):
    data = data_with(1, 1)
    result = polon.fit(data, width={"sharp": 1.2, "broad": 2.5}, **given, **AT, **PINNED)
    assert result.signal_strength.value == pytest.approx(plain_fit(data, *SIGNALS).values[0], 0.003)
    assert result.categories["sharp"].expected_signal == pytest.approx(60)


def test_fractions_must_agree_with_the_templates(template):
    def fit(**given):
        return polon.fit(data_with(1, 1), shape=template, **given, **AT, **PINNED)

    rounded, even = {"sharp": 0.155, "broad": 0.845}, {"sharp": 0.5, "broad": 0.5}
    assert fit(fractions=rounded).signal_strength == fit().signal_strength
    with pytest.raises(polon.InputError, match=r"contradict the templates.*50\.0%.*15\.0%"):
        fit(fractions=even)
    with pytest.raises(polon.InputError, match="fractions contradict n_signal"):
        fit(fractions=rounded, n_signal=even)
    # Stated yields replace the templates' own, and efficiencies leave them only their shapes.
    assert fit(n_signal=even).categories["sharp"].expected_signal == 0.5
    by_efficiency = fit(luminosity=1, efficiency=even)
    assert by_efficiency.signal_strength is None
    assert "simulated_yield_unused" in codes(by_efficiency)


def test_free_yields_give_each_category_its_strength(template):
    data = data_with(3, 0.2)
    result = polon.fit(data, shape=template, fractions="free", **AT, **PINNED)
    for name, each in result.categories.items():
        assert each.signal_strength.value == pytest.approx(plain_fit(data, name).values[0], 0.02)
    assert (result.compatibility_p, result.expected_z) == (None, None)


def test_a_category_without_signal_or_without_events_does_not_stop_the_others():
    template = polon.Template(
        stacked(SIGNALS | {"control": 0 * peak(1), "rare": peak(1)}), mass=125
    )
    more = {"control": falling(), "rare": falling(scale=1e-5)}
    data = data_with(1, 1) | {"control": toy(falling()), "rare": (np.zeros(60), EDGES)}
    result = polon.fit(data, shape=template, background=BACKGROUNDS | more, **AT)
    assert result.valid
    assert result.categories["control"].signal_strength is None
    rare = result.categories["rare"].signal_strength
    assert -0.3 < rare.value <= 0 < 0.2 < rare.error
    assert 0.05 < result.compatibility_p < 0.95


def test_a_template_must_have_the_categories_of_the_data(template):
    data = data_with(1, 1)
    with pytest.raises(polon.InputError, match="the data is a single spectrum"):
        polon.fit(data["sharp"], shape=template, **AT)
    with pytest.raises(polon.InputError, match="none named 'other'"):
        polon.fit({"sharp": data["sharp"], "other": data["broad"]}, shape=template, **AT)
    copied = pickle.loads(pickle.dumps(template))
    alone = polon.fit({"sharp": data["sharp"]}, shape=copied, **AT)
    assert alone.expected_signal == pytest.approx(60)


def test_a_fitted_shape_keeps_the_simulated_yield_between_its_masses():
    def events(mass):
        return 5000 * np.exp(-(mass - 100) / 10)

    simulated = {
        mass: stacked({"a": peak(events(mass), mass), "b": peak(3 * events(mass), mass, 2.0)})
        for mass in (115, 135)
    }
    # The range cuts off 9% of the lighter broad peak, which the yield must still count.
    shapes = polon.fit_shape(simulated, shape=polon.Gaussian, range=(112, 160))
    assert shapes["b"].events(125) == pytest.approx(3 * events(125), rel=0.005)
    data = {
        "a": (falling() + 2 * peak(events(125)), EDGES),
        "b": (falling() + 6 * peak(events(125), width=2.0), EDGES),
    }
    pinned = {"background": dict.fromkeys(data, falling()), "expected_counts": True}
    result = polon.fit(data, shape=shapes, **AT, **pinned)
    assert result.signal_strength.value == pytest.approx(2, rel=0.005)
    # Unscaled simulation beside fractions has always given the shapes alone.
    apart = polon.fit(data, shape=shapes, fractions={"a": 1, "b": 1}, **AT, **pinned)
    assert (apart.signal_strength, "simulated_yield_unused" in codes(apart)) == (None, True)


def theory(mass):
    return 1500 * np.exp(-(mass - 125) / 3)


@pytest.fixture(scope="module")
def measured():
    """A fit with a free mass and a scale error, and the same likelihood written out for iminuit."""
    counts, _ = data = toy(falling() + peak(1500))

    def cost(signal_strength, mass, scale):
        signal = peak(signal_strength * theory(mass), mass * (1 + 0.003 * scale))
        return deviance(counts, falling() + signal) + scale**2

    result = polon.fit(
        data,
        window=WINDOW,
        width=1.5,
        n_signal=theory,
        background=falling(),
        systematics=[polon.Systematic("scale", mass=0.003)],
    )
    return result, Minuit(cost, 1.0, 125.0, 0.1).migrad().migrad().hesse().minos()


def test_the_strength_pays_for_a_yield_that_follows_the_free_mass(measured):
    result, plain = measured
    strength, interval = result.signal_strength, plain.merrors["signal_strength"]
    assert strength.value == pytest.approx(plain.values["signal_strength"], rel=0.005)
    assert strength.error == pytest.approx(plain.errors["signal_strength"], rel=0.02)
    assert strength.error > 1.3 * result.n_signal.error / result.expected_signal
    assert (strength.lower, strength.upper) == pytest.approx((interval.lower, interval.upper), 0.02)


def test_a_scale_error_is_its_share_of_the_mass(measured):
    result, plain = measured
    budget, impacts, shift = result.mass_budget, result.systematics["scale"].impacts, 0.003 * 125
    assert (budget.systematics, impacts["mass"]) == pytest.approx((shift, -shift), rel=0.005)
    assert budget.statistics == pytest.approx(np.sqrt(plain.errors["mass"] ** 2 - shift**2), 0.03)
    assert budget.background == pytest.approx(0, abs=1e-4)
    assert impacts["signal_strength"] == pytest.approx(plain.covariance[0, 2], rel=0.02)
    assert impacts["n_signal"] == pytest.approx(0, abs=1)


@pytest.mark.parametrize("name", ["mass", "scale", "signal_strength"])
def test_profiles_are_those_of_iminuit_and_survive_saving(measured, name, tmp_path):
    result, plain = measured
    result.save(tmp_path / "fit.json")
    for each in (polon.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result))):
        assert profiles_of(each).keys() == estimates_of(each).keys()
        assert each.systematics == result.systematics
        curve = each.profiles[name]
    _, q, _ = plain.mnprofile(name, grid=curve.values)
    assert min(curve.q[[0, -1]]) > 4
    assert curve.q == pytest.approx(q - plain.fval, abs=0.02)


def test_a_systematic_named_mass_is_not_taken_for_the_mass():
    named = [polon.Systematic("mass", mass=0.003)]
    result = polon.fit(toy(falling() + peak(1500)), width=1.5, systematics=named, **AT)
    for names in (result.systematics["mass"].impacts, profiles_of(result), estimates_of(result)):
        assert list(names) == ["n_signal"]


def test_each_peak_of_a_joint_fit_has_its_own_strength_and_mass():
    counts = falling() + peak(2000, 115) + peak(1000, 140)
    fits = polon.fit_peaks(
        (counts, EDGES),
        windows=[(110, 120), (135, 145)],
        widths=[1.5, 1.5],
        n_signals=[1000, None],
        systematics=[polon.Systematic("scale", mass=0.002)],
        expected_counts=True,
    )
    assert (fits[0].signal_strength.value, fits[1].signal_strength) == (
        pytest.approx(2, 0.02),
        None,
    )
    for fit, mass in zip(fits, (115, 140), strict=True):
        assert fit.mass_budget.systematics == pytest.approx(0.002 * mass, rel=0.01)
        assert fit.profiles["mass"].values[4] == pytest.approx(mass, abs=0.02)


@pytest.mark.parametrize(
    ("verb", "options", "asking"),
    [
        (polon.fit, AT | {"width": 1.5}, {"limit": True}),
        (polon.scan, {"width": 1.5, "masses": [125], "toys": 0}, {"limits": True}),
        (polon.fit_background, {"window": WINDOW}, {"mass": 125, "width": 1.5}),
    ],
)
def test_a_confidence_level_without_a_limit_is_remarked_on(verb, options, asking):
    options = options | {"confidence_level": 0.9, "other_peaks": "none", "structure": "none"}
    idle = verb(toy(falling()), **options)
    assert (idle.valid, codes(idle)) == (True, {"confidence_level_unused"})
    assert not codes(verb(toy(falling()), **options, **asking))
