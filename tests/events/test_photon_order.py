"""The stored order of photons beside the order by pT, against plain loops over events."""

import numpy as np
import pytest
from support.event_loop import by_pt, counts_of, run_loop
from support.ntuples import fixture_path, write_manifest

import polon
from polon import InputError, Selection, select

FILE = fixture_path("atlas-2025")
ROWS = ("all", *Selection("atlas-2025").cuts)


def looped(stored_order):
    """The cut flow, and then the count in 110-130 GeV."""
    cutflow, selected = run_loop(FILE, "atlas-2025", order=list if stored_order else by_pt)
    return [*cutflow, sum(110 <= event["mass"] < 130 for event in selected)]


def listing(path, known):
    mass_range = {"low": 110, "high": 130, "events": known[-1]}
    counts = {"cutflow": dict(zip(ROWS, known, strict=False)), "mass_range": mass_range}
    return write_manifest(path / "m.yaml", [FILE], known_counts=counts)


def test_the_stored_order(tmp_path):
    cutflow, selected = run_loop(FILE, "atlas-2025", order=list)
    swapped = {"swapped": lambda events: events.lead.pt < events.sub.pt}
    result = select(FILE, stored_order=True, bins=[0, 1e4], categories=swapped)
    assert counts_of(result) == cutflow != counts_of(select(FILE))
    pairs = [event["pair"] for event in selected]
    assert result.categories["swapped"].sum() == sum(a["pt"] < b["pt"] for a, b in pairs) > 0
    masses = np.histogram([event["mass"] for event in selected], 60, (100, 160))[0]
    assert select(FILE, stored_order=True).histogram.values().tolist() == masses.tolist()
    result.save(tmp_path / "saved.json")
    assert "photons in stored order" in str(polon.load(tmp_path / "saved.json"))


@pytest.mark.parametrize("known_is_stored", [False, True])
@pytest.mark.parametrize("run_is_stored", [False, True])
def test_known_counts_of_either_order_agree(tmp_path, known_is_stored, run_is_stored):
    manifest = listing(tmp_path, looped(known_is_stored))
    for resumed in (0, 1):
        result = select(dataset=manifest, stored_order=run_is_stored)
        assert (result.warnings, result.resumed) == ((), resumed)
        assert [count.found for count in result.known_counts] == looped(run_is_stored)
        others = [count.found_in_other_order for count in result.known_counts]
        assert others == [None, *looped(not run_is_stored)[1:]]
    assert f"or {others[-1]} in {'pT' if run_is_stored else 'stored'} order; agrees" in str(result)


@pytest.mark.parametrize("error", [-1, 1])
def test_the_allowance_hides_no_other_difference(tmp_path, error):
    result = select(dataset=listing(tmp_path, [count + error for count in looped(True)]))
    assert [count.agrees for count in result.known_counts] == [False] * 8
    assert "Counts differ" in result.warnings[0]


def test_counts_of_one_order_are_not_resumed_for_the_other():
    select(FILE, resume=True)
    assert counts_of(select(FILE, resume=True, stored_order=True)) == looped(True)[:-1]


def test_refusals():
    with pytest.raises(InputError, match="omit --stored-order"):
        select(fixture_path("atlas-2020"), stored_order=True)
    with pytest.raises(InputError, match="True or False"):
        select(FILE, stored_order="no")
