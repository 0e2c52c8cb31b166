"""pyhf as an independent implementation of the asymptotic tests."""

import json
from pathlib import Path

import numpy as np
import pyhf
import pytest
from scipy.optimize import brentq
from scipy.special import ndtri
from support.peaks import EDGES, WINDOW, falling, peak, toy
from support.references import weighted

import polon

pytestmark = pytest.mark.filterwarnings("ignore:.*RefResolver:DeprecationWarning")


def signed_z(data, model, **options):
    best, lowest = pyhf.infer.mle.fit(data, model, return_fitted_val=True, **options)
    _, null = pyhf.infer.mle.fixed_poi_fit(0, data, model, return_fitted_val=True, **options)
    return np.sign(best[model.config.poi_index]) * np.sqrt(null - lowest)


@pytest.mark.parametrize(("background", "observed"), [(50, 72), (50, 38), (4, 9), (3000, 3010)])
def test_a_counting_experiment(background, observed):
    counts = np.where(np.arange(9) == 4, observed, background)
    options = {"window": (4, 5), "mass": 4.5, "width": 0.01, "limit": True}
    options["calculator"] = "asymptotic"
    result = polon.fit((counts, np.arange(10)), background=[background] * 9, **options)
    unit = np.sqrt(background)
    mu = {"name": "mu", "type": "normfactor", "data": None}
    samples = [
        {"name": "signal", "data": [unit], "modifiers": [mu]},
        {"name": "background", "data": [background], "modifiers": []},
    ]
    model = pyhf.Model({"channels": [{"name": "bin", "samples": samples}]}, poi_name="mu")

    def limit(pick):
        def excess(mu):
            test = pyhf.infer.hypotest(mu, [observed], model, return_expected_set=True)
            return float(pick(test)) - 0.05

        return unit * brentq(excess, 0.3, 9, xtol=1e-4)

    assert result.limit.observed == pytest.approx(limit(lambda test: test[0]), rel=0.003)
    band = [limit(lambda test, i=i: test[1][i]) for i in range(5)]
    assert result.limit.expected_band == pytest.approx(band, rel=0.003)
    q = 2 * (observed * np.log(observed / background) - observed + background)
    assert result.local_z == pytest.approx(np.sign(observed - background) * np.sqrt(q), abs=1e-3)
    if observed > background:
        assert result.local_z == pytest.approx(signed_z([observed], model), abs=0.005)


def categories():
    return {"a": toy(falling() + peak(700), 1), "b": toy(falling(scale=0.1) + peak(200), 2)}


def subtracted():
    on, off = toy(falling() + peak(900), 1)[0], toy(falling(), 2)[0]
    return weighted(on - off, on + off)


def reweighted():
    counts = toy(falling() + peak(700), 1)[0]
    return weighted(0.3 * counts, 0.09 * counts)


def exported(result, **options):
    workspace = pyhf.Workspace(json.loads(json.dumps(result.to_pyhf(**options), allow_nan=False)))
    model = workspace.model()
    return workspace.data(model), model


def default_z(data, model):
    return -ndtri(float(pyhf.infer.hypotest(0, data, model, test_stat="q0")))


def assert_limit(result, data, model, tolerance, unit=None):
    """pyhf's CLs passes 5% this close to our observed limit."""
    mu = result.limit.observed / (unit or abs(result.n_signal.value))
    below, above = (pyhf.infer.hypotest(mu * (1 + e), data, model) for e in (-tolerance, tolerance))
    assert below > 0.05 > above


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (polon.datasets.atlas_diphoton, {}),
        (lambda: toy(falling(scale=1e-3) + peak(25)), {"width": 1.5}),
        (lambda: toy(falling() + peak(1200, width=3)), {"mass": 125, "width": 3}),
    ],
)
def test_the_exported_workspace_gives_the_same_z(data, options):
    result = polon.fit(data(), window=WINDOW, minos=False, **options)
    assert result.local_z > 2
    assert default_z(*exported(result)) == pytest.approx(result.local_z, abs=0.05)


SYSTEMATICS = {
    "rate": polon.Systematic("luminosity", rate=0.2),
    "mass": polon.Systematic("scale", mass=0.004),
    "width": polon.Systematic("resolution", width=0.2),
    "events": polon.Systematic("spurious", events=120),
}


def having(*kinds):
    return {"systematics": [SYSTEMATICS[kind] for kind in kinds]}


EXPORTS = {
    "shape": (lambda: toy(falling() + peak(600)), having("rate", "mass", "width")),
    "spurious": (lambda: toy(falling() + peak(600)), having("rate", "events")),
    "deficit": (lambda: toy(falling() - peak(400)), having(*SYSTEMATICS)),
    "constrained peak": (
        lambda: toy(falling() + peak(500) + peak(3000, 127)),
        {"known": {"Z": polon.Peak(127, 1.5, n_events=polon.Prior(2900, 200))}},
    ),
    "free peak": (
        lambda: toy(falling() + peak(500) + peak(3000, 129)),
        {"known": {"Z": polon.Peak((127, 131), 1.5)}},
    ),
    "found peak": (lambda: toy(falling() + peak(500) + peak(4000, 131)), {}),
    "categories": (
        categories,
        {
            "fractions": {"a": 0.8, "b": 0.2},
            "systematics": [polon.Systematic("mu", rate={"a": 0.1, "b": -0.2})],
        },
    ),
    "asymmetric": (
        lambda: toy(falling() + peak(600)),
        {"systematics": [polon.Systematic("theory", rate=(0.05, -0.3))]},
    ),
    "tails": (lambda: toy(falling(scale=0.01) + peak(50)), {"shape": polon.Voigt(gamma=2)}),
    "few events": (lambda: toy(falling(scale=1e-4) + peak(5)), {}),
    "priors": (
        lambda: toy(falling() + peak(600)),
        {"mass": polon.Prior(125, 0.5), "width": polon.Prior(1.5, 0.2)},
    ),
    "weights": (reweighted, {}),
    "subtracted": (subtracted, {}),
    "pinned": (lambda: toy(falling() + peak(300)), {"background": falling()}),
}
FIXED = {"window": WINDOW, "mass": 125, "width": 1.5, "limit": True, "calculator": "asymptotic"}


@pytest.mark.parametrize("case", EXPORTS)
def test_pyhfs_defaults_give_our_limit_and_z(case, tmp_path):
    spectrum, options = EXPORTS[case]
    result = polon.fit(spectrum(), minos=False, **FIXED | options)
    assert result.valid
    assert bool(result.other_peaks) == (case == "found peak")
    assert result.local_z < -1 if case == "deficit" else result.local_z > 2
    result.save(tmp_path / "fit.json")
    assert polon.load(tmp_path / "fit.json").to_pyhf() == result.to_pyhf()
    data, model = exported(result)
    assert default_z(data, model) == pytest.approx(max(result.local_z, 0), abs=0.05)
    assert_limit(result, data, model, 0.015)


def test_upper_limit_and_signed_z_on_a_deficit():
    result = polon.fit(toy(falling() - peak(600)), **FIXED)
    data, model = exported(result)
    observed, band = pyhf.infer.intervals.upper_limits.upper_limit(data, model)
    events = -result.n_signal.value * np.array([observed, *band])
    assert events == pytest.approx([result.limit.observed, *result.limit.expected_band], rel=0.005)
    bounds = model.config.suggested_bounds()
    bounds[model.config.poi_index] = (-2, 2)
    assert signed_z(data, model, par_bounds=bounds) == pytest.approx(result.local_z, abs=0.02)


def test_a_spurious_signal_is_not_held_back_by_pyhfs_bounds():
    systematics = [SYSTEMATICS["events"]]
    result = polon.fit(toy(falling() + peak(3500)), systematics=systematics, **FIXED)
    assert result.local_z > 15
    assert signed_z(*exported(result)) == pytest.approx(result.local_z, rel=0.005)


def test_an_exported_spurious_signal_keeps_its_shape():
    """HistFactory cannot multiply two variations of a shape, so its Z is a little higher."""
    result = polon.fit(toy(falling() + peak(600)), **FIXED | having(*SYSTEMATICS))
    data, model = exported(result)
    assert 0 < default_z(data, model) - result.local_z < 0.12
    assert_limit(result, data, model, 0.02)


def test_an_empty_category_with_a_free_yield_adds_nothing():
    full, signal = toy(falling() + peak(700)), {"window": WINDOW, "mass": 125, "width": 1.5}
    both = polon.fit({"full": full, "empty": (np.zeros(60), EDGES)}, **signal)
    assert default_z(*exported(both)) == pytest.approx(polon.fit(full, **signal).local_z, abs=0.02)


def test_a_yield_of_next_to_nothing():
    result = polon.fit((falling(), EDGES), expected_counts=True, **FIXED)
    assert abs(result.n_signal.value) < 1
    assert_limit(result, *exported(result), 0.005)


@pytest.mark.parametrize("key", ["tested", "signal"])
def test_a_damaged_result_is_not_exported(key, tmp_path):
    document = polon.fit(toy(falling()), **FIXED).to_dict()
    document["categories"][""]["variations"][key].pop()
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(polon.InputError, match="damaged"):
        polon.load(tmp_path / "fit.json").to_pyhf()


def test_a_result_of_the_first_release():
    result = polon.load(Path(__file__).parents[1] / "report" / "saved" / "fit_v1.json")
    data, model = exported(result)
    start = model.config.suggested_init()
    start[model.config.poi_index] = 0.5
    assert pyhf.infer.mle.fit(data, model, start)[model.config.poi_index] == pytest.approx(
        1, abs=0.02
    )
    assert signed_z(data, model) == pytest.approx(result.local_z, abs=0.1)


@pytest.mark.parametrize("events", [-100, 350])
@pytest.mark.parametrize("kind", SYSTEMATICS)
def test_systematics_against_a_model_built_by_hand(kind, events):
    def shapes(low, high):
        return "histosys", {"lo_data": list(low), "hi_data": list(high)}

    counts, background = toy(falling() + peak(events), 3)[0], falling()
    form, sizes = {
        "rate": ("normsys", {"lo": 1 / 1.2, "hi": 1.2}),
        "mass": shapes(peak(100, mass=124.5), peak(100, mass=125.5)),
        "width": shapes(peak(100, width=1.5 / 1.2), peak(100, width=1.5 * 1.2)),
        "events": shapes(background - peak(120), background + peak(120)),
    }[kind]
    mu = {"name": "mu", "type": "normfactor", "data": None}
    samples = [
        {"name": "signal", "data": list(peak(100)), "modifiers": [mu]},
        {"name": "background", "data": list(background), "modifiers": []},
    ]
    samples[kind == "events"]["modifiers"].append({"name": "theta", "type": form, "data": sizes})
    model = pyhf.Model({"channels": [{"name": "all", "samples": samples}]}, poi_name="mu")
    data, options = [*counts, 0.0], FIXED | {"background": background}
    result = polon.fit((counts, EDGES), systematics=[SYSTEMATICS[kind]], **options)
    assert_limit(result, data, model, 0.02, unit=100)
    assert default_z(data, model) == pytest.approx(max(result.local_z, 0), abs=0.03)
    # Some of these move the limit by less than 2%, so their effect is checked by itself too.
    mu_up = brentq(lambda mu: pyhf.infer.hypotest(mu, data, model) - 0.05, 1, 9.9, xtol=1e-3)
    effect = 100 * mu_up - polon.fit((counts, EDGES), **options).limit.observed
    assert abs(result.limit.observed - 100 * mu_up) < 0.4 * abs(effect)


YEARS = {"a": toy(falling() + peak(700), 1), "b": toy(falling(scale=3) + peak(300), 2)}


@pytest.mark.parametrize(("poi", "unit"), [("cross_section", 1e3), ("signal_strength", 1)])
def test_two_years_combine_as_their_joint_fit(poi, unit):
    """The cross section is in pb, where no limit comes near 1."""
    luminosity, expected = {"a": 10 * unit, "b": 30 * unit}, {"a": 100, "b": 300}
    options = FIXED | having("rate") | {"minos": False, "other_peaks": "none"}
    efficiency = dict.fromkeys(YEARS, 0.4)
    joint = polon.fit(
        YEARS, luminosity=luminosity, efficiency=efficiency, n_signal=expected, **options
    )
    fits = {
        name: polon.fit(
            data, luminosity=luminosity[name], efficiency=0.4, n_signal=expected[name], **options
        )
        for name, data in YEARS.items()
    }

    def combined(poi):
        spaces = (pyhf.Workspace(fit.to_pyhf(poi=poi, name=name)) for name, fit in fits.items())
        workspace = pyhf.Workspace.combine(*spaces)
        model = workspace.model()
        return workspace.data(model), model

    assert default_z(*combined(poi)) == pytest.approx(joint.local_z, abs=0.05)
    assert_limit(joint, *combined(poi), 0.02, unit=16 * unit if poi == "cross_section" else 400)
    assert default_z(*combined(None)) > joint.local_z + 0.5


def test_two_backgrounds_never_share_a_mode():
    """Someone who renames only the channels must not tie the backgrounds together."""
    first, second = (
        pyhf.Workspace(polon.fit(data, n_signal=100, **FIXED).to_pyhf(poi="signal_strength"))
        for data in YEARS.values()
    )
    assert set(first.modifiers) & set(second.modifiers) == {("mu", "normfactor")}


def test_the_default_keeps_its_names():
    workspace = pyhf.Workspace(polon.fit(YEARS["a"], **FIXED | having("rate")).to_pyhf())
    assert (workspace.channels, workspace.measurement_names) == (["window"], ["polon"])
    assert {"mu", "luminosity", "window_mode_1"} <= {name for name, _ in workspace.modifiers}


def test_a_limit_in_events_and_a_blind_one():
    result = polon.fit(YEARS["a"], **FIXED)
    data, model = exported(result, poi="events")
    assert default_z(data, model) == pytest.approx(result.local_z, abs=0.05)
    assert_limit(result, data, model, 0.01, unit=1)
    plan = polon.fit_background(YEARS["a"], window=WINDOW, blind=True, mass=125, width=1.5)
    cls = pyhf.infer.hypotest(plan.sensitivity.limit.expected, *exported(plan))
    assert cls == pytest.approx(0.05, rel=0.02)


def test_a_strong_signal_on_few_events():
    """With the sidebands as an unstretched Gaussian, Z would be 0.3 too low."""
    result = polon.fit(toy(falling(scale=1e-4) + peak(25), 1), **FIXED)
    assert result.local_z > 6.5
    assert signed_z(*exported(result)) == pytest.approx(result.local_z, abs=0.1)


@pytest.mark.filterwarnings("ignore:Testing an element's truth value:DeprecationWarning")
def test_histfactorys_xml_takes_any_names(tmp_path):
    from pyhf import readxml, writexml

    names = ["ee/μμ", "ee_μμ", "a:b;1", "ü" * 200]
    data = {name: toy(falling() + peak(300), seed) for seed, name in enumerate(names)}
    systematics = [polon.Systematic("lumi", rate=0.2), polon.Systematic("e/γ", mass=0.004)]
    result = polon.fit(data, fractions=dict.fromkeys(data, 1), systematics=systematics, **FIXED)
    (folder := tmp_path / "xml").mkdir()
    (tmp_path / "top.xml").write_bytes(writexml.writexml(result.to_pyhf(), folder, folder, "fit"))
    workspace = pyhf.Workspace(readxml.parse(tmp_path / "top.xml", tmp_path))
    readxml.clear_filecache()
    assert {"ee_μμ", "ee_μμ_"} < set(workspace.channels)
    assert {("lumi_", "normsys"), ("e/γ", "histosys")} < set(workspace.modifiers)
    model = workspace.model()
    assert_limit(result, workspace.data(model), model, 0.015)
