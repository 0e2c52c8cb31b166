"""Datacards and HS3 documents, fitted by plain readers, and what all three formats share.

analyses/studies/exports.py gives the same files to ROOT and to Combine.
"""

import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.likelihoods import joined, read_datacard, read_hs3, significance, z_and_cls
from support.peaks import EDGES, WINDOW, falling, peak, toy
from support.references import weighted

import polon

SIGNAL = {"window": WINDOW, "mass": 125, "width": 1.5}
LIMIT = {"limit": True, "calculator": "asymptotic", "minos": False}
SCAN = {"width": 1.5, "limits": True, "calculator": "asymptotic", "toys": 0}
DATA = toy(falling() + peak(600))
SYSTEMATICS = [
    polon.Systematic("lumi", rate=(0.2, -0.1)),
    polon.Systematic("energy scale", mass=0.004),
    polon.Systematic("resolution", width=0.2),
    polon.Systematic("spurious", events=120),
]


@pytest.fixture
def both(tmp_path):
    """A result's datacard and HS3 document, as read."""

    def read(result, **options):
        card = polon.write_datacard(result, tmp_path, **options).read_text(encoding="utf-8")
        document = json.loads(json.dumps(result.to_hs3(**options), allow_nan=False))
        return read_datacard(card), read_hs3(document)

    return read


@pytest.fixture(scope="module")
def fit():
    return polon.fit(DATA, luminosity=20, efficiency=0.5, n_signal=400, **SIGNAL | LIMIT)


def assert_agreement(reads, z, limit):
    card, document = reads
    found, (below, above) = z_and_cls(card, [0.98 * limit, 1.02 * limit])
    assert found == pytest.approx(max(z, 0), abs=0.05)
    assert below > 0.05 > above
    # The two are one function of their parameters, so one set of fits serves both.
    generator = np.random.default_rng(0)
    for signal in (0.0, limit):
        x = [signal, *generator.uniform(-1.5, 1.5, len(card.bounds) - 1)]
        at = dict(zip(card.bounds, x, strict=True))
        named = {"mu": signal} | {f"alpha_{name}": value for name, value in at.items()}
        assert document.expected(named) == pytest.approx(card.expected(at), rel=1e-3)
    assert document.observed == pytest.approx(card.observed)


def templates():
    up, nominal, down = (weighted(each, each) for each in (peak(660, 125.6), peak(600), peak(570)))
    systematics = [polon.Systematic("jes", up=up, down=down)]
    return {"width": None, "shape": polon.Template(nominal, mass=125), "systematics": systematics}


def subtracted():
    on, off = toy(falling() + peak(900), 1)[0], toy(falling(), 2)[0]
    return weighted(on - off, on + off)


CASES = {
    "systematics": lambda: (DATA, {"systematics": SYSTEMATICS}),
    "deficit": lambda: (toy(falling() - peak(400)), {"systematics": SYSTEMATICS[3:]}),
    "templates": lambda: (DATA, templates()),
    "categories": lambda: (
        {"1/a": DATA, "low μ": toy(falling(scale=0.1) + peak(200), 2)},
        {
            "fractions": {"1/a": 0.8, "low μ": 0.2},
            "systematics": [polon.Systematic("2016", rate={"1/a": 0.1})],
        },
    ),
    "known peak": lambda: (
        toy(falling() + peak(500) + peak(3000, 127)),
        {"known": {"Z": polon.Peak(127, 1.5, n_events=polon.Prior(2900, 200))}},
    ),
    "known dip": lambda: (
        toy(falling() + peak(900) - peak(2500, 130)),
        {"known": {"dip": polon.Peak(130, 1.5)}},
    ),
    "weights": lambda: (weighted(0.3 * DATA[0], 0.09 * DATA[0]), {}),
    "subtracted": lambda: (subtracted(), {}),
    "pinned": lambda: (DATA, {"background": falling()}),
    "strong on few": lambda: (toy(falling(scale=1e-4) + peak(25), 1), {}),
    "stronger on few": lambda: (toy(falling(scale=1e-4) + peak(60), 3), {}),
    "far spurious": lambda: (toy(falling() + peak(3500)), {"systematics": SYSTEMATICS[3:]}),
}


@pytest.mark.parametrize("case", CASES)
def test_our_z_and_limit_come_back(case, both, tmp_path):
    data, options = CASES[case]()
    result = polon.fit(data, **SIGNAL | LIMIT | options)
    assert result.valid
    assert result.local_z < -1 if case == "deficit" else result.local_z > 2
    assert_agreement(both(result, poi="events"), result.local_z, result.limit.observed)
    result.save(tmp_path / "fit.json")
    assert polon.load(tmp_path / "fit.json").to_hs3() == result.to_hs3()


def test_a_long_channel_is_cut_into_pieces(both):
    edges = np.linspace(100, 160, 721)
    result = polon.fit(toy(falling(edges) + peak(700, edges=edges), 1, edges), **SIGNAL | LIMIT)
    sizes = [len(each["contents"]) for each in result.to_hs3()["data"]]
    assert sizes[0] == 100
    assert 120 <= sum(sizes) < 150
    assert_agreement(both(result, poi="events"), result.local_z, result.limit.observed)


def test_a_steep_factor_is_made_of_gentle_ones():
    """Beyond a factor of e, ROOT's polynomial strays from the exponential."""
    result = polon.fit(CASES["stronger on few"]()[0], **SIGNAL, minos=False)
    samples = result.to_hs3()["distributions"][0]["samples"]
    factors = [[m for m in each["modifiers"] if m["type"] == "normsys"] for each in samples]
    assert any(len(each) > len({m["name"] for m in each}) for each in factors)
    assert all(1 / np.e <= m["data"]["hi"] <= np.e for each in factors for m in each)


@pytest.mark.parametrize(
    ("poi", "events"),
    [("events", 1), ("cross_section", 10), ("signal_strength", 400), (None, None)],
)
def test_the_unit_of_the_signal(fit, both, poi, events):
    wanted = peak(events or fit.n_signal.value)[20:30]
    assert fit.to_pyhf(poi=poi)["channels"][0]["samples"][0]["data"] == pytest.approx(wanted)
    for read in both(fit, poi=poi):
        none, name = dict.fromkeys(read.bounds, 0.0), next(iter(read.bounds))
        assert read.expected(none | {name: 1.0}) - read.expected(none) == pytest.approx(wanted)
        assert read.bounds[name][1] * (events or fit.n_signal.value) > 1.5 * fit.limit.observed


def test_two_years_combine_as_their_joint_fit(both):
    years = {"a": toy(falling() + peak(700), 1), "b": toy(falling(scale=3) + peak(100), 2)}
    luminosity, options = {"a": 10, "b": 30}, SIGNAL | {"systematics": SYSTEMATICS[:2]}
    joint = polon.fit(years, luminosity=luminosity, efficiency={"a": 0.4, "b": 0.4}, **options)
    first, second = (
        both(
            polon.fit(data, luminosity=luminosity[name], efficiency=0.4, **options),
            poi="cross_section",
        )
        for name, data in years.items()
    )
    assert first[0].bounds.keys() & second[0].bounds.keys() == {"r", "lumi", "energy_scale"}
    assert first[1].bounds.keys() & second[1].bounds.keys() == {
        "mu",
        "alpha_lumi",
        "alpha_energy_scale",
    }
    assert significance(joined(first[0], second[0])) == pytest.approx(joint.local_z, abs=0.03)


@pytest.mark.parametrize("weight", [1, 0.3])
def test_a_blind_plan_gives_its_expected_limit(both, tmp_path, weight):
    def plan(counts):
        data = {"a": weighted(weight * counts, weight**2 * counts), "b": toy(falling(scale=0.2), 2)}
        options = {"n_signal": {"a": 300, "b": 100}, "systematics": SYSTEMATICS[:2]}
        return polon.fit_background(data, blind=True, **SIGNAL, **options)

    result, other = plan(DATA[0]), plan(DATA[0] + 5000 * (abs(EDGES[:-1] - 125) < 2))
    assert_agreement(
        both(result, poi="signal_strength"), 0, result.sensitivity.limit.expected / 400
    )
    assert "Asimov" in result.to_hs3()["metadata"]["description"]
    result.save(tmp_path / "plan.json")
    for same in (other, polon.load(tmp_path / "plan.json"), pickle.loads(pickle.dumps(result))):
        assert (same.to_hs3(), same.to_pyhf()) == (result.to_hs3(), result.to_pyhf())


def test_each_mass_of_a_scan(both):
    """The first mass is on a found peak, which the signal replaces, and the second is beside it."""
    options = SCAN | {"width": lambda mass: mass / 83, "n_signal": lambda mass: 2 * mass}
    data = toy(falling() + peak(1500), 1)
    scan = polon.scan(data, masses=[125, 141], systematics=SYSTEMATICS[:1], **options)
    assert len(scan.components) == 1
    for point in scan.points:
        reads = both(scan, mass=point.mass, poi="signal_strength")
        assert_agreement(reads, point.local_z, point.limit.observed / (2 * point.mass))


def test_a_scan_of_a_long_spectrum_with_categories(both):
    edges = np.linspace(100, 160, 301)
    data = {"fine": toy(falling(edges) + peak(900, 125, 0.4, edges), 1, edges), "coarse": DATA}
    options = SCAN | {"width": 0.4, "fractions": {"fine": 0.8, "coarse": 0.2}}
    scan = polon.scan(data, masses=[125], **options)
    (point,) = scan.points
    assert_agreement(both(scan, mass=125, poi="events"), point.local_z, point.limit.observed)


def test_a_scan_for_deficits_counts_missing_events(both):
    options = SCAN | {"sign": "deficit", "systematics": SYSTEMATICS[1:2]}
    scan = polon.scan(toy(falling() - peak(600)), masses=[125], **options)
    (point,) = scan.points
    assert point.local_z < -2
    assert_agreement(both(scan, mass=125, poi="events"), -point.local_z, point.limit.observed)


def test_a_blinded_scan(both):
    scan = polon.scan(DATA, masses=[125, 140], blind=WINDOW, **SCAN)
    assert_agreement(both(scan, mass=125), 0, scan.expected[0].limit.expected)
    (point,) = scan.points
    assert_agreement(both(scan, mass=140, poi="events"), point.local_z, point.limit.observed)
    other = toy(falling())[0] * (abs(EDGES[:-1] - 125) < 3) + DATA[0], EDGES
    assert polon.scan(other, masses=[125, 140], blind=WINDOW, **SCAN).to_hs3(125) == scan.to_hs3(
        125
    )


def test_what_a_scan_cannot_export(tmp_path):
    scan = polon.scan(DATA, widths=[1, 2], masses=[115, 125], mask=(140, 150), toys=0)
    signal = scan.to_pyhf(125, width=2, poi="events")["channels"][0]["samples"][0]["data"]
    assert max(signal) == pytest.approx(peak(1, width=2).max())
    assert polon.write_datacard(scan, tmp_path, mass=125.0, width=2).name == "datacard_125_2.txt"
    for arguments, words in [
        ({}, "one mass at a time"),
        ({"mass": 125}, "width that the scan tests at the mass 125: 1, 2"),
        ({"mass": 125, "width": 1.5}, "width that the scan tests"),
        ({"mass": 145, "width": 1}, "masked"),
        ({"mass": 170, "width": 1}, "off the axis, 100 to 160"),
        ({"mass": "heavy", "width": 1}, "mass"),
    ]:
        with pytest.raises(polon.InputError, match=words):
            scan.to_hs3(**arguments)
    scan.save(tmp_path / "scan.json")
    for saved in (polon.load(tmp_path / "scan.json"), pickle.loads(pickle.dumps(scan))):
        with pytest.raises(polon.InputError, match="export before saving"):
            saved.to_pyhf(125, width=1)


def test_what_a_fit_cannot_export(fit, tmp_path):
    plain = polon.fit(DATA, minos=False, **SIGNAL)
    free = polon.fit({"a": DATA, "b": toy(falling(), 2)}, minos=False, **SIGNAL)
    for result, arguments, words in [
        (plain, {"poi": "cross_section"}, "luminosity="),
        (plain, {"poi": "signal_strength"}, "n_signal="),
        (plain, {"poi": "mu"}, "Unknown poi"),
        (plain, {"name": 2016}, "some text"),
        (plain, {"mass": 125}, "only with a scan"),
        (free, {"poi": "events"}, "yield of its own"),
        (polon.fit_background(DATA), {}, "no signal to export"),
        ((fit, fit), {}, "give one entry"),
    ]:
        with pytest.raises(polon.InputError, match=words):
            polon.write_datacard(result, tmp_path, **arguments)
    assert not list(tmp_path.iterdir())


def test_any_names_are_accepted_by_roofit_and_stay_distinct(tmp_path):
    names = ["a b", "a_b", "α", "β", "2016", "r", "mu", "x\n# y", "SIDEBAND"]
    data = {name: toy(falling(), seed) for seed, name in enumerate(names[:2] + names[-2:])}
    systematics = [polon.Systematic(name, rate=0.01 * n) for n, name in enumerate(names, 1)]
    options = {"fractions": dict.fromkeys(data, 1), "systematics": systematics, "minos": False}
    result = polon.fit(data, **SIGNAL, **options)
    text = polon.write_datacard(result, tmp_path).read_text(encoding="utf-8")
    for read in (read_datacard(text), read_hs3(result.to_hs3())):
        assert len([name for name in read.bounds if "_mode_" not in name]) == 1 + len(names)
        assert all(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) for name in read.bounds)
    assert re.search(r"^a_b lnN +1.02 ", text, re.MULTILINE)
    assert "AND" not in re.search("^bin .*", text, re.MULTILINE)[0]


def test_a_result_that_is_not_valid_says_so(fit, tmp_path):
    failed = replace(fit, valid=False, warnings=("It fell\napart.",))
    assert failed.to_hs3()["metadata"]["description"].startswith("THIS RESULT IS NOT VALID")
    lines = polon.write_datacard(failed, tmp_path).read_text(encoding="utf-8").splitlines()
    assert lines[1].startswith("# THIS RESULT IS NOT VALID")
    assert "# Warning: It fell apart." in lines


def test_an_edited_datacard_is_kept(fit, tmp_path):
    polon.write_datacard(fit, tmp_path)
    card = polon.write_datacard(fit, tmp_path, poi="events")
    card.write_bytes(edited := card.read_bytes() + b"mine lnN\n")
    with pytest.raises(polon.InputError, match="has been edited"):
        polon.write_datacard(fit, tmp_path)
    with pytest.raises(polon.InputError, match="is a file"):
        polon.write_datacard(fit, card)
    assert card.read_bytes() == edited


@pytest.mark.parametrize(
    "name", ["fit_v1", "release_6280f54/fit", "release_6280f54/fit_categories"]
)
def test_results_of_earlier_releases(name, both):
    result = polon.load(Path(__file__).parents[1] / "report" / "saved" / f"{name}.json")
    assert significance(both(result)[0]) == pytest.approx(result.local_z, rel=0.02)
