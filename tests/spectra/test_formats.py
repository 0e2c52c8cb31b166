"""Archives and the formats of other tools. data/make_by_tools.py wrote the files in data/."""

import gzip
import io
import sys
import tarfile
import zipfile
from pathlib import Path

import awkward as ak
import h5py
import hist
import numpy as np
import openpyxl
import pandas as pd
import pytest
import uhi.io.hdf5
import uhi.io.zip
import uproot

from polon._errors import InputError, MissingExtraError
from polon.spectra import as_spectra, as_spectrum, limits, write_histograms
from polon.spectra.formats import archives, parquet

DATA = Path(__file__).parent / "data"
EDGES, COUNTS = [20, 22, 24, 28, 32], [31, 0, 17, 6]
FRAME = pd.DataFrame({"low": EDGES[:-1], "high": EDGES[1:], "count": COUNTS})
CSV = FRAME.to_csv(index=False).encode()
MASSES = np.repeat(np.add(EDGES[:-1], 0.5), COUNTS)
HISTOGRAM = hist.Hist.new.Var(EDGES, label="m [GeV]").Double().fill(MASSES)


def assert_counts(spectrum, counts=COUNTS):
    assert (list(spectrum.edges), list(spectrum.counts)) == (EDGES, counts)
    assert spectrum.variances is None


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


@pytest.mark.parametrize(
    "name",
    [
        "drawn.root:results/outer",
        "drawn.root:results;1/outer",
        "drawn.root:results/nested",
        "drawn.root:canvas/data",
        "drawn.root:from_histogram",
        "drawn.root:roohist_uneven",
        "version1.yoda:/TOY/counts",
        "version1.yoda:scatter",
        "version2.yoda:counts",
        "version2.yoda:estimate",
        "version2.yoda:scatter",
    ],
)
def test_counts_that_other_tools_wrote(name):
    assert_counts(as_spectrum(f"{DATA}/{name}"))


@pytest.mark.parametrize(
    "name", ["drawn.root:canvas/part", "version1.yoda:weighted", "version2.yoda:weighted"]
)
def test_weights_that_other_tools_wrote(name):
    spectrum = as_spectrum(f"{DATA}/{name}")
    np.testing.assert_array_equal([spectrum.counts * 2, spectrum.variances * 4], [COUNTS, COUNTS])


@pytest.mark.parametrize("name", ["roohist", "frame", "roofit"])
def test_roofit_plots(name):
    spectrum = as_spectrum(f"{DATA}/drawn.root:{name}")
    assert (list(spectrum.edges), list(spectrum.counts)) == ([20, 24, 28, 32], [31, 17, 6])
    assert spectrum.variances is None


def test_graphs():
    with uproot.open(DATA / "drawn.root") as file:
        points = as_spectrum(file["points"])
        assert (list(points.edges), list(points.counts)) == ([20, 22, 24, 26, 28], COUNTS)
        assert as_spectrum(file["points"], columns={"low": "x"}).edges[0] == 21
        weighted = as_spectrum(file["weighted"], columns={"count": "y"})
        assert list(weighted.variances) == [81, 1, 49, 16]
        with pytest.raises(InputError, match="TList is not a spectrum"):
            as_spectrum(file["results"])


@pytest.mark.parametrize(
    "name",
    ["hepdata.root:Counts/Hist1D_y1", "hepdata.root:Counts/Graph1D_y1", "hepdata.tar.gz:Counts"],
)
def test_hepdata_downloads(name):
    spectrum = as_spectrum(f"{DATA}/{name}")
    assert_counts(spectrum, [31, 2, 17, 6])
    assert (spectrum.label, spectrum.unit) == ("m", "GeV")
    with pytest.raises(InputError, match="cross section"):  # though its values are whole
        as_spectrum(f"{DATA}/{name.replace('Counts', 'Measured')}")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("drawn.root:results", "'results/nested/inner', 'results/outer'"),
        ("drawn.root:canvas", "2 objects.*'canvas/part', 'canvas/data'"),
        ("drawn.root:canvas/x", "no object 'canvas/x'.*'canvas/data"),
        ("drawn.root:weighted", "not Poisson errors.*--columns count=y"),
        ("drawn.root:uneven", "uneven"),
        ("version2.yoda", "5 objects"),
        ("version2.yoda:profile", "is a PROFILE1D"),
        ("version2.yoda:per_width", "divided by bin width"),
        ("hepdata.tar.gz", "2 files.* hepdata.tar.gz:HEPData-csv/"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(InputError, match=message):
        as_spectrum(f"{DATA}/{name}")


def test_an_undecodable_branch_is_told_from_a_damaged_one(tmp_path):
    with pytest.raises(
        InputError, match="cannot decode the branch 'histogram', of type 'TH1F'"
    ) as e:
        as_spectrum(f"{DATA}/drawn.root:tree/histogram", bins=2)
    assert "damaged" not in str(e.value)
    with uproot.recreate(path := tmp_path / "t.root") as file:
        file.mktree("t", {"m": np.tile(MASSES, 50)})
    with uproot.open(path) as file:
        at = file["t/m"].member("fBasketSeek")[0] + 110
    data = bytearray(path.read_bytes())
    data[at : at + 8] = bytes(8)
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        as_spectrum(path, bins=2)


def test_roots_print_out():
    spectrum = as_spectrum(DATA / "printed.txt")
    assert (list(spectrum.edges), list(spectrum.counts)) == ([20, 24, 28, 32], [15.5, 8.5, 3])
    np.testing.assert_allclose(spectrum.variances, [31 / 4, 17 / 4, 6 / 4], rtol=1e-5)


def test_a_damaged_line_of_a_print_out_does_not_make_a_bin_of_the_overflow(tmp_path):
    (path := tmp_path / "a.txt").write_text((DATA / "printed.txt").read_text().replace("w[0]", ""))
    with pytest.raises(InputError, match=r"Line 2, .* is not a bin"):
        as_spectrum(path)


def test_spe(tmp_path):
    spectrum = as_spectrum(DATA / "calibrated.Spe")
    channels = np.arange(17) - 0.5
    np.testing.assert_allclose(spectrum.edges, 1.5 + 2 * channels + 0.125 * channels**2)
    assert (list(spectrum.counts), spectrum.unit) == (COUNTS * 4, "keV")

    def read(text):
        (tmp_path / "a.Spe").write_text("$SPEC_ID:\nx\n$DATA:\n" + text)
        return as_spectrum(tmp_path / "a.Spe")

    assert list(read("2 4\n7\n8\n9\n$MCA_CAL:\n3\n0 0 0\n").edges) == [1.5, 2.5, 3.5, 4.5]
    assert list(read("0 2\n7 8\n$ENER_FIT:\n1 2\n").edges) == [0, 2, 4]
    for text, message in [
        ("0 2\n7\n8\n", "3 channels, but 2 counts"),
        ("0 1\n7\nx\n", "Line 6: 'x'"),
        ("0 1\n7\n8\n$ENER_FIT:\n9 -1\n", "does not rise"),
        ("0 0\n7\n$DATA:\n0 0\n8\n", "second spectrum"),
    ]:
        with pytest.raises(InputError, match=message):
            read(text)


def test_yoda_with_a_masked_bin_or_cut_short(tmp_path):
    text, path = (DATA / "version2.yoda").read_text(), tmp_path / "a.yoda"
    path.write_text(text.replace("# sumW ", "MaskedBins: [2]\n# sumW ", 1))
    with pytest.raises(InputError, match="gap"):
        as_spectrum(f"{path}:counts")
    assert list(as_spectrum(f"{path}:counts", range=(24, 32)).counts) == [17, 6]
    path.write_text(text[:500])
    with pytest.raises(InputError, match="truncated"):
        as_spectrum(path)


@pytest.mark.parametrize("name", ["drawn.root:canvas/data", "version2.yoda:counts"])
def test_any_format_can_be_packed(tmp_path, name):
    file, _, inner = name.partition(":")
    (path := tmp_path / f"{file}.gz").write_bytes(gzip.compress((DATA / file).read_bytes()))
    assert_counts(as_spectrum(f"{path}:{inner}"))
    both = zipped(tmp_path / "a.zip", {f"in/{path.name}": path.read_bytes(), "t.csv": CSV})
    spectrum = as_spectrum(f"{both}:{path.name}:{inner}")
    assert_counts(spectrum)
    assert spectrum.path == str(both)
    assert sorted(tmp_path.iterdir()) == [both, path]


def test_members_of_an_archive(tmp_path):
    litter = {"__MACOSX/._t.csv": b"\0", "README.txt": b"Hello", "plot.png": b"\x89PNG"}
    one = zipped(tmp_path / "one.zip", {"t.csv": CSV, **litter})
    for name in ("", ":t", ":t.csv:count", ":count"):
        assert_counts(as_spectrum(f"{one}{name}"))
    two = zipped(tmp_path / "two.zip", {"a/t.csv": b"1,2\n2,3\n", "b/t.csv": CSV})
    assert_counts(as_spectrum(f"{two}:b/t.csv"))
    for name, message in [("", "2 files"), (":t.csv", "2 files"), (":u", "no file 'u'")]:
        with pytest.raises(InputError, match=message):
            as_spectrum(f"{two}{name}")


def test_a_submission_names_and_describes_its_tables(tmp_path):
    table = (
        "independent_variables: [{header: {name: m}, values: [{low: 0, high: 2}]}]\n"
        "dependent_variables:\n- {header: {name: Data}, values: [{value: 7, errors: %s}]}\n"
    )
    members = {
        "s/submission.yaml": "name: 'Figure 1: left'\ndata_file: a.yaml\n---\n"
        "name: Figure 2\ndata_file: b.yaml\ndescription: Divided by the bin width.\n",
        "s/a.yaml": table % "[{asymerror:{plus: 3.8, minus: -2.6}}]",  # libyaml wants a space
        "s/b.yaml": table % "[]",
    }
    path = zipped(tmp_path / "s.zip", members)
    assert list(as_spectrum(f"{path}:Figure 1: left").counts) == [7]
    with pytest.raises(InputError, match="By its description"):
        as_spectrum(f"{path}:Figure 2")
    assert list(as_spectrum(f"{path}:Figure 2", columns={"count": "Data"}).counts) == [7]


def write_xlsx(path, frame=FRAME):
    with path.open("wb") as stream:
        frame.to_excel(stream, index=False, engine="openpyxl")


def write_hdf5(path, histogram=HISTOGRAM):
    with h5py.File(path, "w") as file:
        uhi.io.hdf5.write(file.create_group("dir/h"), histogram)


def write_uhi_zip(path, histogram=HISTOGRAM):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        uhi.io.zip.write(file, "h", histogram)


def write_npz(path):
    with path.open("wb") as stream:
        np.savez_compressed(stream, *np.histogram(MASSES, EDGES))


def write_tar(path):
    with tarfile.open(path, "w") as file:
        info = tarfile.TarInfo("t.csv")
        info.size = len(CSV)
        file.addfile(info, io.BytesIO(CSV))


WRITERS = {
    "gzip": lambda path: path.write_bytes(gzip.compress(CSV)),
    "zip": lambda path: zipped(path, {"t.csv": CSV}),
    "tar": write_tar,
    "npz": write_npz,
    "xlsx": write_xlsx,
    "parquet": FRAME.to_parquet,
    "hdf5": write_hdf5,
    "uhi-zip": write_uhi_zip,
    "root": lambda path: write_histograms(path, {"h": HISTOGRAM}),
}


@pytest.fixture
def written(request, tmp_path):
    WRITERS[request.param](path := tmp_path / "no_ending")
    return path


@pytest.mark.parametrize("written", WRITERS, indirect=True)
def test_content_tells_the_format_and_the_limit_holds_for_unpacked_data(written, monkeypatch):
    assert_counts(as_spectrum(written))
    for module in (limits, archives, parquet):
        monkeypatch.setattr(module, "MAX_UNPACKED_BYTES", 20)
    with pytest.raises(InputError, match=r"Unpacked, the data is past the limit"):
        as_spectrum(written, column="count" if written.read_bytes()[:3] == b"PAR" else None, bins=1)


@pytest.mark.parametrize("written", WRITERS, indirect=True)
def test_a_file_cut_short(written):
    written.write_bytes(written.read_bytes()[: min(written.stat().st_size // 2, 530)])
    with pytest.raises(InputError, match="truncated"):
        as_spectrum(written)


@pytest.mark.parametrize(
    ("written", "module", "extra"),
    [
        ("xlsx", "openpyxl", "excel"),
        ("parquet", "pyarrow.parquet", "parquet"),
        ("hdf5", "h5py", "hdf5"),
    ],
    indirect=["written"],
)
def test_a_missing_extra_is_named(written, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=rf"\[{extra}\] extra"):
        as_spectrum(written)


def test_endless_nesting(tmp_path):
    data = CSV
    for _ in range(6):
        data = gzip.compress(data)
    (tmp_path / "a.gz").write_bytes(data)
    with pytest.raises(InputError, match="nested too deeply"):
        as_spectrum(tmp_path / "a.gz")


def test_npz(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, bins=EDGES, n=COUNTS, lumi=139.0)
    spectrum = as_spectrum(path)
    assert_counts(spectrum)
    assert spectrum.source.endswith("(edges from 'bins', counts from 'n')")
    assert spectrum.notes == ("Left out: 'lumi'.",)
    np.savez(path, edges=EDGES, sumw=[1.5, 0, 2, 1], sumw2=[2, 0, 3, 1])
    assert list(as_spectrum(path).variances) == [2, 0, 3, 1]
    np.savez(path, ee=MASSES[:9], mm=MASSES, table=FRAME.to_numpy())
    assert_counts(as_spectrum(f"{path}:mm", bins=EDGES))
    assert_counts(as_spectrum(f"{path}:table"))
    with pytest.raises(InputError, match=r"Several columns.*'ee'"):
        as_spectrum(path, bins=EDGES)
    np.savez(path, a=np.array([{}], dtype=object))
    with pytest.raises(InputError, match="Python objects"):
        as_spectrum(path)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    sheet = book.create_sheet("Run 3")
    rows = [["My spectrum"], [], ["low", "high", "count"], [1.125, 2, 7], [2, 3.5, 9]]
    for row in rows:
        sheet.append([None, *row])
    book.save(path)
    spectrum = as_spectrum(path)
    assert (list(spectrum.edges), list(spectrum.counts)) == ([1.125, 2, 3.5], [7, 9])
    book.active.append(["Notes on run 3"])
    book.save(path)
    assert list(as_spectrum(path).counts) == [7, 9]
    book.active.append([2024])
    sheet["D5"] = "=4+5"  # never computed, so it has no value
    book.save(path)
    with pytest.raises(InputError, match="2 sheets"):
        as_spectrum(path)
    with pytest.raises(InputError, match=r"Line 5: .* empty"):
        as_spectrum(f"{path}:Run 3:count")


def test_parquet_with_lists_is_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_BATCH", 4)
    events = ak.Array({"m": ak.unflatten(MASSES, [2, 0, 1] * 18), "w": np.full(54, 0.5)})
    ak.to_parquet(events, path := tmp_path / "a.parquet", row_group_size=10)
    assert_counts(as_spectrum(f"{path}:m", bins=EDGES))
    assert list(as_spectrum(path, weight="w", bins=EDGES).counts * 2) == COUNTS


@pytest.mark.parametrize("cells", [10, 1000])
def test_parquet_of_any_size_gives_the_same(tmp_path, monkeypatch, cells):
    monkeypatch.setattr(parquet, "MAX_CELLS", cells)
    pd.DataFrame({"m": MASSES, "weight": 0.5, "tag": "a"}).to_parquet(tmp_path / "a.parquet")
    assert list(as_spectrum(tmp_path / "a.parquet", bins=EDGES).counts * 2) == COUNTS


@pytest.mark.parametrize("write", [write_hdf5, write_uhi_zip])
def test_uhi_categories_and_weights(tmp_path, write):
    h = hist.Hist.new.StrCat(["a", "b"]).Reg(2, 0, 2).Weight()
    write(tmp_path / "h", h.fill(["a", "b", "b"], [0.5, 1.5, 1.5], weight=[2, 3, -1]))
    found = as_spectra(tmp_path / "h")
    assert (list(found["b"].counts), list(found["b"].variances)) == ([0, 2], [0, 10])


def test_hdf5_of_another_kind(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["m"] = MASSES
    with pytest.raises(InputError, match="no UHI histogram"):
        as_spectrum(tmp_path / "a.h5")


def test_a_real_download_headed_as_a_density(reference_data):
    rows = np.loadtxt(reference_data / "spectra/lhcb_jpsi_p.csv", delimiter=",", skiprows=1)
    spectrum = as_spectrum(reference_data / "hepdata/lhcb_jpsi_p_download.csv")
    np.testing.assert_array_equal([spectrum.edges[1:], spectrum.counts], rows.T[1:])
    assert spectrum.variances is None
    assert "Despite its heading" in spectrum.notes[0]
