import random
import struct
import tracemalloc
import zlib

import awkward as ak
import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st
from support.event_loop import counts_of
from support.fuzzing import mutate, with_inflated_baskets
from support.ntuples import FIXTURES, TREES, fixture_path, hard_events, write_ntuple

from polon import InputError, Selection, select
from polon.events.files import baskets
from polon.events.files.baskets import BasketTable, Lists, read_branch
from polon.events.files.sources import LocalFile

FILE = fixture_path("atlas-2025")


def assert_reads_like_uproot(path, branch, start, stop):
    with LocalFile(str(path)) as source:
        column = read_branch(source, BasketTable.of(branch).covering(start, stop), start, stop)
    expected = branch.array(entry_start=start, entry_stop=stop)
    if isinstance(column, Lists):
        assert column.counts.tolist() == ak.num(expected).tolist()
        rows = np.repeat(np.arange(stop - start), column.counts)
        column = column.at(rows, ak.to_numpy(ak.flatten(ak.local_index(expected))))
    np.testing.assert_array_equal(column, ak.to_numpy(ak.flatten(expected, axis=None)))


@pytest.fixture(scope="module", params=TREES)
def true_layout(request):
    with uproot.open(fixture_path(request.param)) as file:
        yield fixture_path(request.param), file[TREES[request.param]]


@given(ends=st.sets(st.integers(0, 1500), min_size=2, max_size=2))
def test_any_range_reads_like_uproot(true_layout, ends):
    path, tree = true_layout
    for branch in tree.branches:
        assert_reads_like_uproot(path, branch, *sorted(ends))


def test_real_baskets_read_like_uproot(reference_data):
    path = reference_data / "atlas" / "layout_2025_mc_410081.root"
    with uproot.open(path) as file:
        branches = [branch for branch in file["analysis"].branches if BasketTable.of(branch)]
        assert len(branches) > 100
        for branch in branches:
            assert_reads_like_uproot(path, branch, 0, 3404)


@pytest.mark.parametrize("release", TREES)
@pytest.mark.parametrize("weighted", [False, True])
def test_the_general_path_equals_the_fast_one(monkeypatch, release, weighted):
    options = {"files": fixture_path(release, weighted), "categories": release == "atlas-2020"}
    with monkeypatch.context() as patch:
        patch.setattr("polon.events.files.ntuple.Chunk.array", None)
        fast = select(**options)
    monkeypatch.setattr(BasketTable, "of", lambda branch: None)
    monkeypatch.setattr("polon.events.files.ntuple.read_branch", None)
    assert select(**options) == fast


@pytest.mark.parametrize(
    "compression", [None, uproot.ZLIB(9), uproot.LZ4(1), uproot.ZSTD(1), uproot.LZMA(1)]
)
def test_every_compression(tmp_path, compression):
    events = hard_events("atlas-2025", 1500, seed=1500)
    path = write_ntuple(tmp_path / "a.root", events, baskets=3, compression=compression)
    assert select(path).histogram == select(FILE).histogram


def test_rntuple_and_double_precision(tmp_path):
    photons = hard_events("atlas-2025", 1500, seed=1500)["photon"]
    branches = {f"photon_{field}": photons[field] for field in photons.fields}
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mkrntuple("analysis", branches)
    assert counts_of(select(tmp_path / "a.root")) == counts_of(select(FILE))
    branches["photon_phi"] = ak.values_astype(photons.phi, np.float64)
    assert counts_of(select(write_ntuple(tmp_path / "b.root", branches))) == counts_of(select(FILE))


def test_a_basket_of_several_blocks():
    def block(data):
        packed = zlib.compress(data)
        return (
            b"ZL\x08" + len(packed).to_bytes(3, "little") + len(data).to_bytes(3, "little") + packed
        )

    payload = memoryview(block(b"a" * 100) + block(b"b" * 200))
    assert bytes(baskets._inflate(payload, 300)) == b"a" * 100 + b"b" * 200
    with pytest.raises(ValueError, match="bad header"):
        baskets._inflate(payload, 301)


def test_a_basket_that_claims_gigabytes_is_refused(tmp_path):
    with uproot.open(FILE) as file:
        seek = int(file["analysis/photon_pt"].member("fBasketSeek")[0])
    content = bytearray(FILE.read_bytes())
    struct.pack_into(">i", content, seek + 6, 2**31 - 1)
    (tmp_path / "a.root").write_bytes(content)
    with pytest.raises(InputError, match="claim to hold more than"):
        select(tmp_path / "a.root")


def test_a_damaged_file_does_not_spoil_those_read_after_it(tmp_path):
    path = write_ntuple(tmp_path / "a.root", hard_events("atlas-2025", 9, 1), compression=None)
    content = bytearray(path.read_bytes())
    content[content.index(b"\xff\xffTBranch\0") + 15] += 1  # the version of the class
    path.write_bytes(content)
    result = select([path, FILE], skip_failed=True, workers=1)
    assert result.inputs[-1].location == str(FILE)


def test_damage_to_a_compressed_file_never_changes_the_result(tmp_path):
    rng, path, errors = random.Random(1), tmp_path / "damaged.root", 0
    expected = select(FILE)
    for _ in range(80):
        path.write_bytes(mutate(FILE.read_bytes(), rng))
        try:
            result = select(path, workers=1)
        except InputError as error:
            errors += "damaged.root" in str(error)
        else:
            assert (result.histogram, result.cutflow) == (expected.histogram, expected.cutflow)
    assert 30 < errors < 80


def test_damage_behind_the_checksum_gives_a_result_or_an_error_in_little_memory():
    """The decoder gets baskets that are not compressed, so no checksum shields it."""
    rng, errors = random.Random(2), 0
    read = with_inflated_baskets(FILE, "analysis/photon_pt")
    tracemalloc.start()
    try:
        for _ in range(1000):
            try:
                lists = read(rng)
            except (ValueError, baskets.UnusualBasketError):
                errors += 1
            else:
                rows = np.flatnonzero(lists.counts)
                assert len(lists.at(rows, lists.counts[rows] - 1)) == len(rows)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert 200 < errors < 900


def select_with(branch, path=FIXTURES / "objects.root"):
    cut = Selection("atlas-2025").with_cut("mine", lambda events: events[branch] > 0)
    return select(path, selection=cut)


@pytest.mark.parametrize(("branch", "kind"), [("bits", "TBits"), ("histogram", "TH1F")])
def test_a_sound_branch_that_uproot_cannot_decode_is_not_called_damaged(branch, kind):
    with pytest.raises(
        InputError, match=rf"cannot decode the branch {branch} \(its type is {kind}"
    ):
        select_with(branch)


def test_such_a_branch_is_called_damaged_if_it_is(tmp_path):
    content = bytearray((FIXTURES / "objects.root").read_bytes())
    with uproot.open(FIXTURES / "objects.root") as file:
        branch = file["analysis/histogram"]
        content[branch.member("fBasketSeek")[0] + branch.member("fBasketBytes")[0] - 20] ^= 1
    (tmp_path / "a.root").write_bytes(content)
    with pytest.raises(InputError, match="is damaged: cannot read the branch histogram"):
        select_with("histogram", tmp_path / "a.root")


def test_an_rntuple_that_uproot_cannot_read_may_be_too_new(tmp_path, monkeypatch):
    def fail(ntuple):
        raise AssertionError  # as uproot 5.7.1 does on the files of ROOT 6.38

    with uproot.recreate(tmp_path / "a.root") as file:
        file.mkrntuple("analysis", {"photon_n": np.arange(3)})
    monkeypatch.setattr(uproot.models.RNTuple.Model_ROOT_3a3a_RNTuple, "footer", property(fail))
    with pytest.raises(InputError, match=r"too new for it, or is damaged\. Upgrade uproot"):
        select(tmp_path / "a.root")
