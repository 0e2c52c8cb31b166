import json
import random
import re
import shutil
import tracemalloc

import pytest
from support.event_loop import run_loop
from support.fuzzing import mutate
from support.ntuples import fixture_path, write_manifest

from polon import InputError, Selection, fetch, select, simulate
from polon.events import inputs
from polon.events.files.manifests import FileEntry, built_in_paths, load_manifest

BUILT_IN = {
    "atlas-2020": "2020_data",
    "atlas-2020-higgs": "2020_signal",
    "atlas-2025": "2025_data",
    "atlas-2025-higgs": "2025_signal",
}


def test_built_in_manifests_are_complete():
    manifests = {name: load_manifest(name) for name in built_in_paths()}
    assert list(manifests) == [*BUILT_IN, "atlas-2025-period-d"]
    for name, manifest in manifests.items():
        assert (manifest.licence, manifest.doi[:8]) == ("CC0-1.0", "10.7483/")
        assert manifest.kind == ("simulation" if "higgs" in name else "data")
        assert all(file.size and file.adler32 and file.xrootd_url for file in manifest.files)
        assert set(manifest.known_counts.cutflow) <= {"all", *Selection(name[:10]).cuts}
    whole = manifests["atlas-2025"]
    assert (len(whole.files), round(whole.size / 1e8), whole.luminosity_fb) == (16, 99, 36.1)
    assert manifests["atlas-2025-period-d"].files == whole.files[:1]


@pytest.mark.parametrize(("name", "key"), BUILT_IN.items())
def test_built_in_manifests_equal_cerns_records(reference_data, name, key):
    path = reference_data.parent / "atlas-files.json"
    if not path.exists():
        pytest.skip("the list of ATLAS's files is not beside the reference data")
    record, manifest = json.loads(path.read_text())[key], load_manifest(name)
    assert manifest.doi == record["doi"]
    assert manifest.known_counts.cutflow.get("all") == record.get("entries")
    assert list(manifest.files) == [
        FileEntry(
            *(file[key] for key in ("https_url", "root_url", "size", "adler32")),
            entries=file.get("entries"),
            cross_section_pb=simulation.get("xsec_pb"),
            sum_of_weights=simulation.get("sum_of_weights"),
        )
        for file in record["files"]
        for simulation in [file.get("mc", {})]
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_manifest(tmp_path, files, encoding):
    path = tmp_path / "mine.yaml"
    text = "title: γγ\r\nluminosity_fb: 2\r\nfiles:\r\n- files/a.root\r\n- path: files/b.root\r\n"
    path.write_bytes(text.encode(encoding))
    result = select(dataset=path)
    assert result.cutflow == select(files).cutflow
    assert (result.dataset["name"], result.dataset["title"]) == ("mine", "γγ")
    assert result.luminosity_fb == 2
    assert fetch(path) == files


def test_json_as_scripts_write_it(tmp_path):
    document = {"title": "γγ 🔬", "files": [{"path": "a.root", "entries": 1500.0}]}
    (tmp_path / "m.json").write_text(json.dumps(document, indent="\t"))
    manifest = load_manifest(tmp_path / "m.json")
    assert (manifest.title, manifest.files[0].entries) == ("γγ 🔬", 1500)


def test_a_checksum_is_not_taken_for_a_number(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "files: [{path: a, adler32: 01234567}, {path: b, adler32: 12E4}]"
    )
    assert [f.adler32 for f in load_manifest(tmp_path / "m.yaml").files] == ["01234567", "000012e4"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("title: x", "needs a list of files"),
        ("- a.root", "line 1: expected lines of `key: value`"),
        ("files: a.root", "line 1: expected a list"),
        ("files: [a.root", "not valid YAML"),
        ("files: [a.root]\nfiles: [b.root]", "line 2: 'files' is given twice"),
        ("files: [a.root]\nlumi: 3", "line 2: unknown key 'lumi'.*luminosity_fb"),
        ("files: [a.root]\nluminosity_fb: 36,1", "a number such as 36.1"),
        ("files: [a.root]\nluminosity_fb: 0", "above zero"),
        ("files: [a.root]\nformat_version: 2", "expected 1, not '2'"),
        ("files: [{size: 3}]", "either `url:` or `path:`"),
        ("files: [{path: a, size: -3}]", "a whole number"),
        ("files: [{path: a, adler32: xyz}]", "hexadecimal"),
        ("files: [a.root, ./a.root]", "given twice"),
        ("files: &a [*a]", "expected"),
        ("files: " + "[" * 5000, "nested too deeply"),
        ("#" * 2_000_001, "is over 2,000,000 bytes"),
        ("root\0", "is a ROOT file"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_manifests(tmp_path, text, message):
    (tmp_path / "m.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        select(dataset=tmp_path / "m.yaml")


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match=r"neither a manifest file nor .*atlas-2025-period-d"):
        load_manifest("atlas-2024")


def test_damaged_manifests_give_a_result_or_an_error_in_little_memory(tmp_path):
    words = [
        b"&a ",
        b"*a",
        b"!!x ",
        b"<<: ",
        b"[",
        b"{",
        b"? ",
        b'"\\U',
        b"\n---\n",
        b"\xff",
        b"1e999",
    ]
    original = built_in_paths()["atlas-2025-period-d"].read_bytes()
    rng, path, errors = random.Random(3), tmp_path / "m.yaml", 0
    tracemalloc.start()
    try:
        for _ in range(200):
            path.write_bytes(mutate(original, rng, words, resize=True))
            try:
                assert load_manifest(path).files
            except InputError as error:
                errors += "m.yaml" in str(error)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
    assert 50 < errors < 180


def test_local_files_are_held_to_their_manifest(tmp_path, files):
    for line in ("size: 5", "adler32: 1", "entries: 1499"):
        (tmp_path / "m.yaml").write_text(f"files:\n- path: files/a.root\n  {line}")
        with pytest.raises(InputError, match=r"a\.root is not the expected file"):
            select(dataset=tmp_path / "m.yaml")


def test_known_counts_are_compared(tmp_path):
    path = fixture_path("atlas-2020")
    cutflow, selected = run_loop(path, "atlas-2020")
    in_range = sum(110 <= event["mass"] < 130 for event in selected)
    known = {
        "cutflow": {"all": 1500, "trigP": cutflow[1] + 1},
        "mass_range": {"low": 110, "high": 130, "events": in_range},
    }
    manifest = write_manifest(tmp_path / "m.yaml", [path], known_counts=known)
    result = select(dataset=manifest)
    assert [(count.name, count.found, count.agrees) for count in result.known_counts] == [
        ("all", 1500, True),
        ("trigP", cutflow[1], False),
        ("110-130 GeV", in_range, True),
    ]
    assert f"trigP: {cutflow[1]:,}, not {cutflow[1] + 1:,}" in result.warnings[0]
    assert "Known count, all: 1,500; found 1,500; agrees" in str(result)

    assert select(dataset=manifest, bins=[110.00000000000001, 130]).known_counts[2].agrees
    assert "not compared" in select(dataset=manifest, bins=3).warnings[0]
    changed = select(dataset=manifest, selection=Selection("atlas-2020", pt=30))
    assert [count.name for count in changed.known_counts] == ["all"]


def test_a_manifests_normalisation_beats_the_files(tmp_path):
    path, manifest = fixture_path("atlas-2020", weighted=True), tmp_path / "m.yaml"
    entry = {"path": str(path), "cross_section_pb": 0.204, "sum_of_weights": 10_000}
    manifest.write_text(json.dumps({"luminosity_fb": 1.0064, "files": [entry]}))
    # Twice the cross section, a fifth of the sum of weights and a tenth of the luminosity.
    expected = select(path).cutflow[-1].weighted
    assert select(dataset=manifest).cutflow[-1].weighted == pytest.approx(expected)


def test_a_manifest_says_what_kind_its_files_are(tmp_path):
    path = fixture_path("atlas-2025", weighted=True)
    result = select(dataset=write_manifest(tmp_path / "m.yaml", [path], kind="data"))
    assert not result.weighted
    assert "look like simulation" in result.warnings[0]


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_manifests_kind_settles_guesses_that_differ(tmp_path, files, server, is_remote):
    plain = select(files).cutflow[-1].events
    odd = shutil.copy(fixture_path("atlas-2025", weighted=True), server.folder / "c.root")
    url, mixed = server.url if is_remote else None, [*files, odd]
    with pytest.raises(InputError, match=r"cannot be summed.*state their `kind`"):
        select(dataset=write_manifest(tmp_path / "m.yaml", mixed, url))
    result = select(dataset=write_manifest(tmp_path / "m.yaml", mixed, url, kind="data"))
    assert result.cutflow[-1].events == plain + run_loop(odd, "atlas-2025")[0][-1]
    assert not result.weighted
    assert re.match(r"1 of the 3 files, such as .*c\.root, look like simul", result.warnings[0])

    mixed[-1] = simulate(server.folder / "toy.root", events=10)
    with pytest.raises(InputError, match=r"toy\.root is simulated toy data"):
        select(dataset=write_manifest(tmp_path / "m.yaml", mixed, url, kind="data"))


def test_part_of_a_data_set_has_no_luminosity(tmp_path, files):
    manifest = write_manifest(tmp_path / "m.yaml", files, luminosity_fb=2)
    files[0].unlink()
    assert select(dataset=manifest, skip_failed=True).luminosity_fb is None


def test_copies_of_a_built_in_data_set_are_recognised(tmp_path, files, monkeypatch):
    files = [file.rename(file.with_suffix(".GamGam.root")) for file in files]
    keys = {"luminosity_fb": 2, "known_counts": {"cutflow": {"all": 1800}}}
    path = write_manifest(tmp_path / "known.yaml", files, "http://127.0.0.1:1", **keys)
    monkeypatch.setattr(inputs, "built_in_paths", lambda: [path])
    whole, part = select(files[::-1]), select(files[1])
    assert (whole.luminosity_fb, whole.known_counts[0].agrees) == (2, True)
    assert (part.luminosity_fb, part.known_counts, part.dataset) == (None, (), whole.dataset)
    assert select(files[0].rename(tmp_path / "other.GamGam.root")).dataset is None
