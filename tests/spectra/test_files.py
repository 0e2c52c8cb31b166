import gzip
import json
import pickle
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pytest
import uhi.io
import uhi.io.json
import uproot
from uproot.writing.identify import to_TAxis, to_TH1x

from polon._errors import InputError
from polon.spectra import as_spectra, as_spectrum, write_histograms
from polon.spectra.formats import files

MASSES = np.random.default_rng(2).uniform(95, 165, 400)
BINNING = {"bins": 6, "range": (100, 160)}


@pytest.fixture
def h():
    return hist.Hist.new.Reg(6, 100, 160, name="m", label="m_{#mu#mu} [GeV]").Double().fill(MASSES)


@pytest.fixture
def root_file(tmp_path, h):
    path = tmp_path / "a:b.root"
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        file["dir/sub/h"] = h
        file["old"] = h
        file["old"] = h[::2j]
        file["two"] = hist.Hist.new.Reg(2, 0, 1).Reg(2, 0, 1).Double()
        file["profile"] = hist.Hist.new.Reg(2, 0, 1).Mean().fill([0.2, 0.3], sample=[1, 2])
        file["polon"] = json.dumps({"cutflow": [{"name": "all", "events": 400}]})
        file.mktree("dir/tree", {"m": "f8", "jagged": "var * float64"})
        file["dir/tree"].extend({"m": MASSES, "jagged": ak.unflatten(MASSES, [2, 0] * 200)})
    return path


def th1(values, sumw2):
    padded = np.pad(values, 1)
    axis = to_TAxis("xaxis", "", len(values), 0, len(values))
    sumw2 = None if sumw2 is None else np.pad(np.array(sumw2, float), 1)
    return to_TH1x("h", "", padded, 1, 1, 1, 1, 1, sumw2, axis)


@pytest.mark.parametrize("name", ["dir/sub/h", "/dir/sub/h", "dir/sub", "old;1"])
def test_root_histogram(root_file, h, name):
    spectrum = as_spectrum(f"{root_file}:{name}")
    assert list(spectrum.counts) == list(h.values())
    assert (spectrum.label, spectrum.unit, spectrum.variances) == (r"$m_{\mu\mu}$", "GeV", None)
    assert spectrum.path == str(root_file)
    assert spectrum.provenance["cutflow"][0]["events"] == 400


def test_uproot_objects(root_file, h):
    with root_file.open("rb") as stream, uproot.open(stream) as file:
        spectrum = as_spectrum(file["old"])
        assert spectrum.to_hist(spectrum.counts).axes[0] == file["old"].to_hist().axes[0]
        assert list(spectrum.counts) == list(h[::2j].values())
        assert list(as_spectrum(file["dir/tree/m"], **BINNING).counts) == list(h.values())
        assert list(as_spectrum(file["dir/tree"], column="m", **BINNING).counts) == list(h.values())
        with pytest.raises(InputError, match=r"ROOT directory.*'old'"):
            as_spectrum(file)


@pytest.mark.parametrize(
    ("name", "column"), [("dir/tree/m", None), ("dir/tree:jagged", None), ("dir/tree", "m")]
)
def test_branch(root_file, h, name, column):
    spectrum = as_spectrum(f"{root_file}:{name}", column=column, **BINNING)
    assert list(spectrum.counts) == list(h.values())


def test_rntuple_field(tmp_path, h):
    with uproot.recreate(tmp_path / "n.root") as file:
        file.mkrntuple("events", ak.Array({"m": MASSES}))
    assert list(as_spectrum(tmp_path / "n.root", **BINNING).counts) == list(h.values())


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("", "objects to choose from: 'dir/sub/h'"),
        (":nope", r"no object 'nope'.*'dir/sub/h \(TH1D\)'"),
        (":old;7", "no object 'old;7'"),
        (":polon", "histogram or tree"),
        (":dir/tree", "Name a branch.*'jagged'"),
        (":dir/tree/pt", "no branch 'pt'.*'m'"),
        (":two", "2 axes"),
        (":profile", "profile"),
    ],
)
def test_root_errors_list_what_is_there(root_file, name, message):
    with pytest.raises(InputError, match=message):
        as_spectrum(f"{root_file}{name}")


@pytest.mark.parametrize("fraction", [0.001, 0.01, 0.5, 0.99])
def test_truncated_root_file(root_file, fraction):
    data = root_file.read_bytes()
    root_file.write_bytes(data[: int(len(data) * fraction)])
    with pytest.raises(InputError, match="truncated"):
        as_spectrum(f"{root_file}:old")


def test_root_storage_types():
    large = 2**25 + 1  # a float32 holds 2**25 instead
    assert as_spectrum(th1(np.array([large, 5], "f4"), [large, 5])).variances is None
    assert list(as_spectrum(th1(np.array([2.5, -1], "f4"), [4, 1])).variances) == [4, 1]
    assert as_spectrum(th1(np.array([2.0, 1]), [0, 0])).variances is None
    with pytest.raises(InputError, match="not a whole number"):
        as_spectrum(th1(np.array([2.5, 1]), None))
    with pytest.raises(InputError, match="negative"):
        as_spectrum(th1(np.array([2.0, -1]), None))
    for full in (np.array([2**24, 5], "f4"), np.array([32767, 5], "i2")):
        with pytest.raises(InputError, match="stops counting"):
            as_spectrum(th1(full, None))


def test_written_histograms_read_back(tmp_path, h):
    path = tmp_path / "out" / "h.root"
    weighted = as_spectrum(h).to_hist(h.values() / 3, h.values() / 9)
    write_histograms(path, {"a/background": weighted})
    np.testing.assert_array_equal(as_spectrum(path).variances, h.values() / 9)
    before = path.read_bytes()
    with pytest.raises(InputError, match="is an input"):
        write_histograms(path, {"h": h}, inputs=[path])
    with pytest.raises(InputError, match=r"give a hist.Hist"):
        write_histograms(path, {"h": h, "bad": 3})
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def save_json(path, document):
    path.write_text(json.dumps(document, default=uhi.io.json.default))
    return path


def test_uhi_json(tmp_path, h):
    spectrum = as_spectrum(save_json(tmp_path / "h.json", h))
    assert list(spectrum.counts) == list(h.values())
    assert spectrum.to_hist(spectrum.counts).axes[0] == h.axes[0]

    mixed = hist.Hist.new.StrCat(["a", "b"]).Var([0, 1, 3, 7]).Weight()
    mixed.fill(["a", "b", "b"], [0.5, 2, 5], weight=[2, 3, -1])
    path = save_json(tmp_path / "many.json", {"h": h, "sparse": uhi.io.to_sparse(mixed._to_uhi_())})
    found = as_spectra(f"{path}:sparse")
    assert (list(found["b"].counts), list(found["b"].variances)) == ([0, 3, -1], [0, 9, 1])
    with pytest.raises(InputError, match="'h', 'sparse'"):
        as_spectra(path)


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("storage", {"values": [1]}, "shape"),
        ("storage", {"values": "data/0"}, "not numbers"),
        ("storage", {"type": "int", "values": [1.5] * 8}, "not a whole number"),
        ("storage", {"type": "mean"}, "profile"),
        ("axes", {"bins": 10**11}, "limit"),
        ("axes", {"bins": 6.5}, "6.5 bins"),
        ("axes", {"type": "spiral"}, "not a valid UHI"),
    ],
)
def test_bad_uhi_json(tmp_path, h, part, change, message):
    document = h._to_uhi_()
    (document["axes"][0] if part == "axes" else document[part]).update(change)
    with pytest.raises(InputError, match=message):
        as_spectrum(save_json(tmp_path / "h.json", document))


@pytest.mark.parametrize(
    "axis",
    [
        hist.axis.Regular(3, 1, 10, transform=hist.axis.transform.log, name="m"),
        hist.axis.Regular(3, 1, 10, flow=False),
        hist.axis.Variable([1, 2, 5, 10], underflow=False),
        hist.axis.Integer(1, 4),
    ],
    ids=repr,
)
def test_uhi_json_axes(tmp_path, axis):
    h = hist.Hist(axis, storage="int64").fill([0, 1, 2, 3, 3, 9, 20])
    spectrum = as_spectrum(save_json(tmp_path / "h.json", h))
    assert list(spectrum.counts) == list(h.values())
    np.testing.assert_allclose(spectrum.edges, axis.edges, rtol=1e-14)


def test_files_that_root_wrote():
    def read(name, **options):
        return as_spectra(f"{Path(__file__).parent}/data/{name}", **options)

    # The labels were set last bin first, which is the order in which uproot lists them.
    labelled = read("by_root.root:labelled")
    assert {name: list(s.counts) for name, s in labelled.items()} == {"a": [1, 2], "b": [3, 4]}
    for name in ("by_root.root:weighted", "by_root.json"):
        spectrum = read(name)[""]
        assert (list(spectrum.counts), list(spectrum.variances)) == ([2.5, -1], [4.25, 1])
    assert "uneven" in spectrum.notes[-1]
    leaf = read("by_root.root:tree/pair.m", bins=[0, 1, 2])[""]
    assert list(leaf.counts) == [1, 2]
    assert "'weight' is not used" in leaf.notes[0]
    for name, message in [("per_width", "density"), ("automatic", "BufferEmpty")]:
        with pytest.raises(InputError, match=message):
            read(f"by_root.root:{name}")


def test_npy(tmp_path, h):
    path, edges = tmp_path / "a.npy", h.axes[0].edges
    np.save(path, MASSES.astype(">f8"))
    assert list(as_spectrum(path, **BINNING).counts) == list(h.values())
    np.save(path, np.column_stack([edges[:-1], edges[1:], h.values()]))
    assert list(as_spectrum(path).edges) == list(edges)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        as_spectrum(path)
    np.save(path, np.array([{}], dtype=object))
    with pytest.raises(InputError, match="Python objects"):
        as_spectrum(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.root", None, "a.root: There is no such file"),
        ("a.root", b"", "empty"),
        ("a.root", b"<html>404</html>", "not a ROOT file"),
        ("a.csv", b"<!DOCTYPE html>", "web page"),
        ("a.csv.gz", gzip.compress(b"1,2", mtime=0)[:-9], "gzip file is truncated"),
        ("a.xlsx", b"PK\x03\x04", "zip archive is truncated"),
        ("a.pkl.gz", gzip.compress(pickle.dumps([1], protocol=2), mtime=0), "a pickle"),
        ("a.bin", bytes(range(256)), "format that polon does not read"),
        ("a.json", b'{"axes": [', "not valid JSON"),
        ("a.json", b"[" * 100_000, "not valid JSON"),
        ("a.json", b'{"valid": true}', "no UHI histogram"),
        ("a.json", b'{"format_version": 1, "kind": "select"}', "polon saved.*-o mass.root"),
        ("a.yaml", b"[" * 40, "nested too deeply"),
        ("a.csv", b"1," * 100_000, "longer than the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unreadable_files(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        as_spectrum(tmp_path / name)


def test_folder_and_oversized_file(tmp_path):
    with pytest.raises(InputError, match="folder"):
        as_spectrum(tmp_path)
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(files.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        as_spectrum(tmp_path / "big.csv")


def test_too_many_rows_are_refused_before_they_are_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BINS", 3)
    (tmp_path / "t.csv").write_text("not a number\n" * 5)
    with pytest.raises(InputError, match="limit of 3 bins"):
        as_spectrum(tmp_path / "t.csv")


def test_real_files(reference_data):
    def read(name, **options):
        return as_spectrum(f"{reference_data}/{name}", **options)

    data = read("atlas/hyy_2020_data_hists.root:hist_mYY_bin1")
    assert (data.counts.sum(), data.variances, data.label) == (76_394, None, r"$m_{\gamma\gamma}$")
    assert read("atlas/hyy_2020_ggH_hists.root:hist_mYY_bin1").variances[0] == pytest.approx(
        31579.03
    )
    assert read("atlas/diphoton_masses_2025.npy", **BINNING).counts.sum() == 250_126
    assert read("atlas/layout_2025_mc_410081.root:analysis/photon_n", bins=[2, 99]).counts == 6
    high_mass = read("hepdata/diphoton_invMassSpectrum_1GeVBinning.yaml")
    assert (high_mass.counts.size, high_mass.counts[0], high_mass.unit) == (2251, 9026, "GeV")
    for name in ("atlas_dijet_37fb", "cms_h4l_opendata", "cms_psi2s_2011"):
        rows = np.loadtxt(reference_data / "spectra" / f"{name}.csv", delimiter=",", skiprows=1)
        spectrum = read(f"spectra/{name}.csv")
        np.testing.assert_array_equal([spectrum.edges[1:], spectrum.counts], rows.T[1:])
    masses = np.loadtxt(
        reference_data / "spectra/cms_4mu_2012_events.csv", delimiter=",", skiprows=1
    )
    events = read("spectra/cms_4mu_2012_events.csv", column="M", **BINNING)
    assert list(events.counts) == list(np.histogram(masses[:, -1], **BINNING)[0])
    assert read("bike_hour.csv", column="cnt", bins=10).counts.sum() == 17_379
    for name, message in [
        ("hepdata/diphoton_invMassSpectrum_ResolutionBinning.yaml", "divided by bin width"),
        ("hepdata/cross_section_not_counts.csv", "cross section"),
        ("hepdata/Limit1D_NW_Scalar.yaml:Observed", "cross section"),
        ("hepdata/submission.yaml", "Give one of its tables"),
    ]:
        with pytest.raises(InputError, match=message):
            read(name, expected_counts=True)
