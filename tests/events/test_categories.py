"""The categories of 2025, and the pair's pT and pTt, against the plain event loop."""

import math

import awkward as ak
import numpy as np
import pytest
import uproot
from support.event_loop import category_2025, pair_ptt, run_loop, summed
from support.ntuples import TREES, fixture_path, hard_events, hard_jets, write_ntuple

from polon import InputError, Selection, select
from polon.events.files import ntuple
from polon.events.files.sources import LocalFile

EDGES = np.linspace(0, 400, 41) + 1e-6


def write_with_jets(path, size, seed, jets=None):
    events = hard_events("atlas-2025", size, seed)
    del events["jet_n"]
    jets = hard_jets(size, seed) if jets is None else jets
    return write_ntuple(path, events | {"jet": jets}, baskets=3)


def assert_equals_loop(path, stored_order=False):
    _, selected = run_loop(path, "atlas-2025", **({"order": list} if stored_order else {}))
    result = select(path, categories=True, bins=EDGES, stored_order=stored_order)
    for name, histogram in result.categories.items():
        masses = [event["mass"] for event in selected if category_2025(event) == name]
        assert histogram.values().tolist() == np.histogram(masses, EDGES)[0].tolist()
    assert sum(result.categories.values()) == result.histogram
    return {name: each.sum() for name, each in result.categories.items()}


@pytest.mark.parametrize("stored_order", [False, True])
def test_each_category_equals_a_plain_loop(tmp_path, stored_order):
    found = assert_equals_loop(write_with_jets(tmp_path / "a.root", 6000, 1), stored_order)
    assert len(found) == 5
    assert min(found.values()) >= 20


@pytest.mark.parametrize("size", [1, 5, 40])
def test_files_with_few_or_no_selected_events(tmp_path, size):
    assert_equals_loop(write_with_jets(tmp_path / "a.root", size, seed=size))


def test_the_jets_of_a_real_ntuple(tmp_path, reference_data):
    path = reference_data / "atlas" / "layout_2025_mc_410081.root"
    with uproot.open(path) as file:
        fields = {name: file[f"analysis/jet_{name}"].array() for name in ("pt", "eta", "phi", "e")}
    jets = ak.zip(fields)
    found = assert_equals_loop(write_with_jets(tmp_path / "a.root", len(jets), 1, jets))
    assert found["two_jets"] > 0

    # The file has no tight pair, but its own layout must be read to the same values.
    with LocalFile(str(path)) as source:
        real = ntuple.inspect(source)
        chunk = ntuple.Chunk(source, real.release, real.tables, 0, real.entries)
        rows = np.flatnonzero(ak.num(jets) >= 2)
        for name, values in fields.items():
            assert f"jet_{name}" in real.tables
            assert chunk.jets(name).at(rows, 1).tolist() == values[rows, 1].tolist()


@pytest.mark.parametrize("release", TREES)
def test_cuts_see_the_pairs_pt_and_ptt_in_gev(release):
    unit, seen = 1000 if release == "atlas-2020" else 1, []

    def record(events):
        seen.extend(zip(events.mass, events.pt, events.ptt, strict=True))
        return events.mass > 0

    select(fixture_path(release), selection=Selection(release).with_cut("all pass", record))
    expected = [
        (event["mass"], math.hypot(*summed(event["pair"])) / unit, pair_ptt(event["pair"]) / unit)
        for event in run_loop(fixture_path(release), release)[1]
    ]
    assert len(expected) > 50
    np.testing.assert_allclose(sorted(seen), sorted(expected), rtol=1e-9, atol=1e-9)


def test_jets_are_not_read_unless_categories_need_them(tmp_path, monkeypatch):
    def record(chunk, name, read=ntuple.Chunk._read):
        names.add(name)
        return read(chunk, name)

    path, names = write_with_jets(tmp_path / "a.root", 300, 1), set()
    monkeypatch.setattr(ntuple.Chunk, "_read", record)
    select(path)
    assert not any(name.startswith("jet") for name in names)
    select(path, categories=True)
    assert "jet_e" in names


def test_jet_branches_of_unequal_lengths_are_refused(tmp_path):
    jets, events = hard_jets(300, 1), hard_events("atlas-2025", 300, 1)
    branches = {f"jet_{field}": jets[field] for field in ("pt", "eta", "phi")}
    write_ntuple(tmp_path / "a.root", events | branches | {"jet_e": ak.Array(jets.e[:, :1])})
    with pytest.raises(InputError, match="disagree on the number of jets"):
        select(tmp_path / "a.root", categories=True)
