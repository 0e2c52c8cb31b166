import pickle

import awkward as ak
import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st
from support.event_loop import counts_of, run_loop
from support.ntuples import (
    TREES,
    fixture_path,
    hard_events,
    ntuple_from_masses,
    photon_lists,
    write_ntuple,
)

import polon
from polon import InputError, Selection, select

FILE = fixture_path("atlas-2025")
releases = pytest.mark.parametrize("release", TREES)


def assert_equals_loop(path, release):
    cutflow, selected = run_loop(path, release)
    result = select(path, bins=600, range=(0, 300))
    assert counts_of(result) == cutflow
    # A millionth of a GeV keeps a mass that is exactly on an edge from rounding either way.
    edges = np.linspace(0, 300, 601) + 1e-6
    expected = np.histogram([event["mass"] for event in selected], edges)[0]
    assert select(path, bins=edges).histogram.values().tolist() == expected.tolist()
    assert result.histogram.sum(flow=True) == cutflow[-1]
    return cutflow


@releases
def test_true_layout_equals_a_plain_loop_cut_by_cut(release):
    with uproot.open(fixture_path(release)) as file:
        branch = file[TREES[release]]["photon_pt"]
        assert branch.interpretation.header_bytes == 10
        assert ("RVec" in branch.typename) == (release == "atlas-2025")
        assert branch.num_baskets > 3
    cutflow = assert_equals_loop(fixture_path(release), release)
    assert np.all(np.diff(cutflow) <= -20)  # every cut has work to do
    assert cutflow[-1] > 50


@releases
@given(seed=st.integers(0, 2**32), size=st.integers(1, 60), baskets=st.integers(1, 4))
def test_any_events_equal_a_plain_loop(tmp_path_factory, release, seed, size, baskets):
    path = tmp_path_factory.mktemp("events") / "simulated.root"
    events = hard_events(release, size, seed)
    write_ntuple(path, {key: events[key] for key in ("photon", "trigP")}, release, baskets)
    assert_equals_loop(path, release)


def one_pair(path, release, **changes):
    unit = 1000 if release == "atlas-2020" else 1
    fields = {"pt": [70 * unit, 60 * unit], "eta": [0.9, 0.9], "phi": [0, 3], "isTightID": [1, 1]}
    fields |= dict.fromkeys(["ptcone20", "ptcone30", "etcone20"], (0, 0)) | changes
    return write_ntuple(path, {"photon": photon_lists([2], **fields), "trigP": [True]}, release)


@pytest.mark.parametrize(
    ("release", "changes", "passes"),
    [
        ("atlas-2025", {"pt": [30, 50]}, True),
        ("atlas-2025", {"pt": [30, 49.99999]}, False),
        ("atlas-2025", {"pt": [29.99999, 50]}, False),
        ("atlas-2025", {"eta": [1.37, 1.52]}, True),
        ("atlas-2025", {"eta": [-1.370001, -1.52]}, False),
        ("atlas-2025", {"eta": [1.37, 1.519999]}, False),
        ("atlas-2025", {"pt": [100, 60], "ptcone20": [5.5, 0]}, True),
        ("atlas-2025", {"pt": [100, 60], "ptcone20": [5.50001, 0]}, False),
        ("atlas-2025", {"eta": [np.nan, 0]}, False),
        ("atlas-2025", {"phi": [np.inf, 0]}, False),
        ("atlas-2025", {"pt": [0, 0]}, False),
        ("atlas-2020", {"eta": [1.369999, 1.520001]}, True),
        ("atlas-2020", {"eta": [1.37, 1.3]}, False),
        ("atlas-2020", {"eta": [1.52, 1.3]}, False),
        ("atlas-2020", {"eta": [2.37, 2.3]}, False),
        ("atlas-2020", {"ptcone30": [0, 3899.99]}, True),
        ("atlas-2020", {"ptcone30": [0, 3900]}, False),
        ("atlas-2020", {"etcone20": [4550, 0]}, False),
    ],
)
def test_values_on_a_threshold(tmp_path, release, changes, passes):
    assert select(one_pair(tmp_path / "pair.root", release, **changes)).cutflow[-1].events == passes


def assert_masses_come_back(path, masses):
    cutflow = ntuple_from_masses(path, masses)
    result = select(path)
    assert counts_of(result) == cutflow
    expected = np.bincount(masses.astype(int), minlength=160)[100:160]
    assert result.histogram.values().tolist() == expected.tolist()
    return result


def test_masses_come_back_from_among_failing_events(tmp_path):
    masses = np.r_[np.random.default_rng(1).uniform(1, 300, 5000), 100, 125, 160]
    assert_masses_come_back(tmp_path / "pairs.root", masses.astype(np.float32))


def test_real_masses_give_the_higgs_result(tmp_path, reference_data):
    masses = np.load(reference_data / "atlas" / "diphoton_masses_2025.npy")
    result = assert_masses_come_back(tmp_path / "pairs.root", masses)
    assert (result.cutflow[-1].events, result.histogram.sum()) == (550_054, 250_126)
    higgs = polon.fit(result.histogram, window=(120, 130))
    assert higgs.valid
    assert 800 < higgs.n_signal.value < 1050
    assert 124.5 < higgs.mass.value < 125.0
    assert 5.4 < higgs.local_z < 6.3


def test_masses_from_the_embedded_counts_give_the_higgs_result(tmp_path):
    embedded = polon.datasets.atlas_diphoton()
    masses = np.repeat(embedded.axes[0].centers, embedded.values().astype(int))
    result = assert_masses_come_back(tmp_path / "pairs.root", masses.astype(np.float32))
    assert 5.4 < polon.fit(result.histogram, window=(120, 130)).local_z < 6.3


def test_changed_threshold():
    result = select(FILE, selection=Selection("atlas-2025", lead_pt=80))
    assert counts_of(result) == run_loop(FILE, "atlas-2025", lead_pt=80)[0]
    assert result.cutflow[2].name == "pT >= 80 and >= 30 GeV"
    assert result.selection["modified"]
    assert result.selection["thresholds"]["lead_pt"] == 80


@releases
def test_added_cuts_see_the_pair_in_gev_and_any_branch(release):
    unit = 1000 if release == "atlas-2020" else 1
    tests = {
        "lead": (lambda e: e.lead.pt > 70.5, lambda e: e["pair"][0]["pt"] > 70.5 * unit),
        "sub": (lambda e: e.sub.eta < 0.5, lambda e: e["pair"][1]["eta"] < 0.5),
        "mass": (lambda e: e.mass > 110.5, lambda e: e["mass"] > 110.5),
        "jets": (lambda e: e["jet_n"] > 0, lambda e: e["jet_n"] > 0),
        "lists": (lambda e: ak.num(e["photon_pt"]) == 2, lambda e: len(e["photons"]) == 2),
    }
    selection = Selection(release)
    cutflow, selected = run_loop(fixture_path(release), release)
    for name, (on_arrays, on_one_event) in tests.items():
        selection = selection.with_cut(name, on_arrays)
        selected = list(filter(on_one_event, selected))
        cutflow.append(len(selected))
    result = select(fixture_path(release), selection=selection)
    assert counts_of(result) == cutflow
    assert len(set(cutflow)) == len(cutflow)
    assert result.selection["added_cuts"] == list(tests)


def test_removed_cut_leaves_the_original_alone():
    whole = Selection("atlas-2025")
    shorter = pickle.loads(pickle.dumps(whole.without_cut("pT / m >= 0.35, both")))
    assert counts_of(select(FILE, selection=shorter)) == counts_of(select(FILE))[:-1]
    assert len(whole.cuts) == 6


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        (lambda e: e.mass, "one True or False for each"),
        (lambda e: True, "one True or False for each"),
        (lambda e: e["photon_pt"] > 30, "one True or False for each"),
        (lambda e: ak.mask(e.mass > 0, e.mass > 120), "one True or False for each"),
        (lambda e: 1 / 0, "'mine' raised ZeroDivisionError"),
        (lambda e: e.mass.fill(125), "read-only"),
        (lambda e: e.lead.ptt > 0, "no branch 'photon_ptt'.*photon_pt"),
    ],
)
def test_a_faulty_cut_fails_the_run_even_when_skipping(cut, message):
    with pytest.raises(InputError, match=message):
        select(FILE, selection=Selection("atlas-2025").with_cut("mine", cut), skip_failed=True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Selection("atlas"), "choose from atlas-2025, atlas-2020"),
        (lambda: Selection("atlas-2025", pt=3), "no threshold 'pt'; it has lead_pt"),
        (lambda: Selection("atlas-2025", lead_pt=np.nan), "finite number"),
        (lambda: Selection("atlas-2025").with_cut("m > 0", bool), "already has"),
        (lambda: Selection("atlas-2025").with_cut("mine", "pt > 3"), "a name and a function"),
        (lambda: Selection("atlas-2025").without_cut("tight"), "the cuts are .*both tight"),
        (lambda: select(FILE, selection="atlas-2020"), "Use the selection atlas-2025"),
        (lambda: select(FILE, categories=True), "has no branch 'jet_pt'"),
        (lambda: select(FILE, categories={"a/b": bool}), "Cannot name a category"),
    ],
)
def test_bad_selections(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_categories_of_2020_are_disjoint():
    path = fixture_path("atlas-2020")
    result = select(path, categories=True)
    central = [
        event["mass"]
        for event in run_loop(path, "atlas-2020")[1]
        if all(abs(p["eta"]) < 0.75 and p["convType"] == 0 for p in event["pair"])
    ]
    assert len(central) > 10
    first, rest = (result.categories[name].values() for name in ("unconverted_central", "rest"))
    assert first.tolist() == np.histogram(central, 55, (105, 160))[0].tolist()
    assert (first + rest).tolist() == select(path).histogram.values().tolist()


def test_an_event_goes_to_the_first_category_that_takes_it():
    categories = {"heavy": lambda e: e.mass >= 140, "medium": lambda e: e.mass >= 120}
    result = select(FILE, categories=categories, bins=3)
    light, medium, heavy = result.histogram.values()
    assert {name: h.values().tolist() for name, h in result.categories.items()} == {
        "heavy": [0, 0, heavy],
        "medium": [0, medium, 0],
        "rest": [light, 0, 0],
    }
