"""Files of instruments and of other fields: those that are read, and those that are named."""

import zipfile

import h5py
import hist
import numpy as np
import pytest
import uhi.io.hdf5

from polon._errors import InputError
from polon.spectra import as_spectrum
from polon.spectra.formats import hdf5

SPE = "$SPEC_ID:\nx\n$DATA:\n0 3\n9\n8\n7\n6\n"
EMSA = """\
#FORMAT      : EMSA/MAS Spectral Data File
#NPOINTS     : 5.
#XUNITS      : keV
#DATATYPE    : {}
#XPERCHAN -keV: 0.5
#OFFSET      : -0.25
##VENDOR     : 7
#SPECTRUM    : Spectral Data Starts Here
{}
#ENDOFDATA   :
"""


def read(tmp_path, content, name="f"):
    (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return as_spectrum(path)


@pytest.mark.parametrize(
    ("sections", "coefficients"),
    [
        ("$ENER_DATA:\n2\n100 310\n200 610\n", [10, 3]),
        ("$ENER_FIT:\n0 0\n$ENER_DATA:\n4\n100 310\n200 610\n0 0\n0 0\n", [10, 3]),
        ("$ENER_DATA:\n2\n0 0\n9 9\n$ENER_DATA_X:\n3\n0 1\n10 31\n20 81\n", [1, 2, 0.1]),
        ("$ENER_FIT:\n5 2\n$ENER_DATA:\n2\n100 310\n200 610\n", [5, 2]),
        ("$ENER_DATA:\n2\n0 0\n0 0\n", [0, 1]),
    ],
)
def test_a_calibration_by_points(tmp_path, sections, coefficients):
    expected = np.polyval(coefficients[::-1], np.arange(5) - 0.5)
    np.testing.assert_allclose(read(tmp_path, SPE + sections).edges, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        ("Y", "9\n8\n7\n6\n5"),
        ("Y", "9., 8., 7.,\n6.0e0, 5.,"),
        ("XY", "-0.25, 9, 0.25, 8\n0.75, 7, 1.25, 6\n1.75, 5"),
    ],
)
def test_emsa(tmp_path, kind, data):
    spectrum = read(tmp_path, EMSA.format(kind, data))
    assert (spectrum.counts.tolist(), spectrum.unit) == ([9, 8, 7, 6, 5], "keV")
    assert spectrum.edges.tolist() == [-0.5, 0, 0.5, 1, 1.5, 2]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("f", SPE + "$ENER_DATA:\n3\n1 2\n3 4\n", "number of points"),
        ("f", EMSA.format("Y", "9\n8"), "announces 5 channels.*truncated"),
        ("f", EMSA.format("YY", "9, 8"), "one spectrum"),
        ("f.pha", b"SIMPLE  =                    T".ljust(2880) + bytes(2880), "FITS.*astropy"),
        ("f", '<?xml version="1.0"?>\n<!-- <a> -->\n<RadInstrumentData xmlns="x">', r"N42.*\.Spe"),
        ("f", "<n:N42InstrumentData>1 2 3</n:N42InstrumentData>", "N42"),
        ("f", "<?xml version='1.0'?><ResultDataFile>".encode("utf-16"), "XML.*'ResultDataFile'"),
        ("f", "<?xml version='1.0'?>\n<!DOCTYPE html>\n<html lang='en'>", "web page"),
        ("f.Chn", b"\xff\xff\x01\x00", "ORTEC .Chn"),
        ("f", b"BZh1", "bzip2"),
    ],
)
def test_a_refusal_names_the_format(tmp_path, name, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content, name)


def test_a_mean_in_a_header_is_not_xml(tmp_path):
    assert read(tmp_path, "<m>,count\n0.5,9\n1.5,4\n2.5,2\n").counts.tolist() == [9, 4, 2]


def test_an_open_document_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(InputError, match=r"OpenDocument.*\.xlsx"):
        as_spectrum(tmp_path / "t.ods")


def test_the_hdf5_of_yoda_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["aoinfo"] = [1]
    with pytest.raises(InputError, match=r"YODA's HDF5.*yodacnv"):
        as_spectrum(tmp_path / "a.h5")


def test_hdf5_that_makes_the_library_loop(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "_PATIENCE", 0.5)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        uhi.io.hdf5.write(file.create_group("h"), hist.Hist.new.Reg(3, 0, 3).Double().fill([1]))
    # The first object of the global heap becomes free space of size zero, which is never passed.
    data = bytearray(path.read_bytes())
    heap = data.index(b"GCOL")
    data[heap + 16 : heap + 32] = bytes(16)
    path.write_bytes(data)
    with pytest.raises(InputError, match="HDF5 file is truncated or damaged"):
        as_spectrum(path)
