import json

import numpy as np
import pytest
import yaml

from polon._errors import InputError
from polon.spectra import as_spectrum

BINS = [{"low": 100, "high": 102}, {"low": 102, "high": 104}, {"low": 104, "high": 106}]
STAT = {"symerror": 0.01, "label": "stat"}

# Made-up numbers in the layout that hepdata-converter writes.
CSV = """\
#: table_doi: 10.17182/hepdata.0.v1/t1
#: name: Table 1
#: description: Mass spectrum, in
3 bins, with 2 lines of description.
#: data_file: table1.yaml
#: keyword observables: N
#: SQRT(S) [GeV],,,13000
#: Sample,,,Data
"m(e,e) [GEV]","m(e,e) [GEV] LOW","m(e,e) [GEV] HIGH",Events / 2 GeV,stat +,stat -
101.0,100,102,100,11.03,-9.98
103.0,102,104,4,3.16,-1.91
105.0,104,106,0,1.84,0

#: SQRT(S) [GeV],,,13000
#: Sample,,,Simulation
"m(e,e) [GEV]","m(e,e) [GEV] LOW","m(e,e) [GEV] HIGH",Events/2 GeV,stat +,stat -,"sys,a +","sys,a -"
101.0,100,102,90.5,2%,-2%,5,-5
103.0,102,104,5.5,0.5,-0.5,,-1
105.0,104,106,-,0,0,0,0

"""


def table(values=(9, 4, 1), name="Events", units=None, bins=BINS, errors=None):
    points = [{"value": value} for value in values]
    for point, error in zip(points, errors or [], strict=False):
        point["errors"] = [error]
    header = {"name": name} | ({"units": units} if units else {})
    return {
        "independent_variables": [{"header": {"name": "m", "units": "GeV"}, "values": bins}],
        "dependent_variables": [{"header": header, "values": points}],
    }


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.yaml", **options):
        text = content if isinstance(content, str) else yaml.safe_dump(content)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return as_spectrum(tmp_path / name, **options)

    return read


def test_csv_with_a_block_for_each_variable(read):
    with pytest.raises(InputError, match=r"1 '.*\(Sample: Data\)', 2 '.*\(Sample: Simulation\)'"):
        read(CSV, "t.csv")
    data = read(CSV, "t.csv", column="data")
    assert (list(data.edges), list(data.counts)) == ([100, 102, 104, 106], [100, 4, 0])
    assert (data.label, data.unit, data.variances) == ("m(e,e)", "GeV", None)
    with pytest.raises(InputError, match=r"Line 19: .*'-', is not a number.*--range"):
        read(CSV, "t.csv", column=2)
    simulation = read(CSV, "t.csv", column=2, range=(100, 104))
    np.testing.assert_allclose(simulation.variances, [1.81**2, 0.25])
    assert "'sys,a' are not used" in simulation.notes[0]


def test_csv_with_a_failed_cell_or_a_one_sided_error(read):
    assert read(CSV.replace("101.0,", "#N/A,"), "t.csv", column="data").counts[0] == 100
    assert read(CSV.replace("-9.98", ""), "t.csv", column="data").variances is None


def test_csv_blocks_without_qualifiers_or_limits(read):
    text = "#: name: T\nm [GeV],Data\n1,5\n2,6\n\nm [GeV],Fit\n1,5.5\n2,6.5\n"
    assert list(read(text, "t.csv", column="Data").edges) == [0.5, 1.5, 2.5]
    assert list(read(text, "t.csv", column="Fit", expected_counts=True).counts) == [5.5, 6.5]


@pytest.mark.parametrize(
    "content",
    [
        table(),
        table(["9e0", "4.0", "01"]),
        table([1, 4, 9], bins=BINS[::-1]),
        table(bins=[{"value": 101}, {"value": 103}, {"value": 105}]),
        table(errors=[{"symerror": 3}, {"asymerror": {"plus": 3.2, "minus": -1.9}}]),
        table(errors=[{"symerror": "50%", "label": "sys"}] * 3),
        table(name="Events / 2 GeV"),
        table(name="Events", units="1/(2000 MeV)"),
        table(name="Events / bin"),
        table(bins=[{"value": "100-102"}, {"value": "102 - 104"}, {"value": "104-106"}]),
        table([9, 4, 1, 3], bins=[*BINS, {"low": 106, "high": float("inf")}]),
        table(name="Data") | {"keywords": [{"name": "observables", "values": ["SIG"]}]},
        table(name="Data, 139 fb$^{-1}$"),
        table(name="Events in the signal region, 36/fb"),
        json.dumps(table()),
    ],
)
def test_counts(read, content):
    spectrum = read(content)
    assert (list(spectrum.edges), list(spectrum.counts)) == ([100, 102, 104, 106], [9, 4, 1])
    assert (spectrum.label, spectrum.unit, spectrum.variances) == ("m", "GeV", None)


@pytest.mark.parametrize(
    ("name", "units", "message"),
    [
        ("Events / GeV", None, "bin width"),
        ("Events/5 GeV", None, "bin width"),
        ("Events per GeV", None, "bin width"),
        ("Events", "1/GeV", "bin width"),
        ("Events", "GEV**-1", "bin width"),
        ("Events", "GeV$^{-1}$", "bin width"),
        ("Data", r"Events / $\mathrm{GeV}$", "bin width"),
        ("Events / Bin Width", None, "bin width"),
        ("DN/DM", None, "bin width"),
        (r"$\frac{dN}{dm}$", None, "bin width"),
        ("SIG", None, "cross section"),
        ("D(SIG)/DM", None, "cross section"),
        (r"$\sigma \times B$", None, "cross section"),
        ("Observed", "fb", "cross section"),
        ("Data", "PB/GEV", "cross section"),
        ("Data", r"$\mu$b", "cross section"),
        ("Efficiency", "%", "does not hold counts"),
        ("Data", "a.u.", "does not hold counts"),
    ],
)
def test_whole_numbers_that_are_not_counts(read, name, units, message):
    with pytest.raises(InputError, match=message):
        read(table(name=name, units=units), expected_counts=True)


def test_the_description_can_tell_too(read, tmp_path):
    entry = {"data_file": "t.yaml", "description": "Yields are divided by the bin width."}
    (tmp_path / "submission.yaml").write_text(yaml.safe_dump_all([{"comment": "c"}, entry]))
    with pytest.raises(InputError, match="By its description"):
        read(table())
    assert read(table(errors=[{"symerror": e} for e in (3, 2, 1)])).counts[0] == 9
    with pytest.raises(InputError, match="By its description"):
        read("#: description: Normalized by the bin width\nm,Data\n1,5\n3,6\n", "t.csv")
    with pytest.raises(InputError, match="cross section"):
        read("#: name: T\n#: keyword observables: DSIG/DM\nm,y\n1,5\n3,6\n", "t.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table([9, "-", 1]), "Line 6: .*'-', is not a number"),
        (table([9, "", 1]), "Line 6: .* empty"),
        (table([9, 4]), "3 bins .* 2 values"),
        (table([9, 1], bins=BINS[::2]), "gap"),
        (table(bins=[{"value": "SR1"}] * 3), "'SR1', is not a number"),
        (table([900, 400, 100], errors=[{"symerror": 2}] * 3), "prediction"),
        (table() | {"independent_variables": []}, "has 0"),
        (table() | {"independent_variables": table()["independent_variables"] * 2}, "has 2"),
        (table() | {"dependent_variables": "x"}, "not a list"),
        (table([0.9, 0.4, 0.1], name="v2", errors=[STAT] * 3), "'v2', not numbers of events"),
        (table([0.9, 0.4, 0.1], name="Data", errors=[STAT] * 3), "not numbers of events"),
        (table(name="y") | {"description": "The measured cross section."}, "cross section"),
        (table(name="Data") | {"description": "Events per GeV."}, "divided by bin width"),
        ("dependent_variables: [\n", "Line 2 is not valid YAML"),
        ("a: 1\na: 2\n", "'a' is given twice"),
        ("a: !!python/object/apply:os.getcwd []\n", "not one HEPData table"),
    ],
)
def test_faults(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_overflow_in_the_last_bin_is_mentioned(read):
    spectrum = read(table() | {"description": "The last bin includes the overflow."})
    assert "leave that bin out" in spectrum.notes[0]


@pytest.mark.parametrize("name", ["Events, pT low", "Events HIGH", "Events mu +", "Events mu -"])
@pytest.mark.parametrize("axis", ["m,m LOW,m HIGH", "m"])
def test_a_variable_may_end_like_an_edge_or_an_error(tmp_path, name, axis):
    def block(title, counts):
        places = [",".join(map(str, (x, x - 1, x + 1)[: axis.count(",") + 1])) for x in (1, 3, 5)]
        rows = (f"{x},{n},{n**0.5},-{n**0.5}\n" for x, n in zip(places, counts, strict=True))
        return f'{axis},"{title}",stat +,stat -\n{"".join(rows)}\n'

    path = tmp_path / "t.csv"
    path.write_text("#: name: T\n" + block(name, (9, 4, 1)) + block("Events CR", (49, 36, 25)))
    with pytest.raises(InputError, match="Several columns could be the data"):
        as_spectrum(path)
    spectrum = as_spectrum(path, column=1)
    assert (spectrum.counts.tolist(), spectrum.edges.tolist()) == ([9, 4, 1], [0, 2, 4, 6])


def test_a_yaml_variable_that_ends_like_an_edge(tmp_path):
    centres = [{"value": x} for x in (1, 3, 5)]
    content = table(name="Events LOW", bins=centres, errors=[{"symerror": n} for n in (3, 2, 1)])
    (path := tmp_path / "t.yaml").write_text(yaml.safe_dump(content))
    assert as_spectrum(path).counts.tolist() == [9, 4, 1]


def test_one_of_several_tables_is_named(tmp_path):
    first, second = {"name": "Fig 1"} | table(), {"name": "Fig 1: left"} | table((7, 5, 2))
    second["dependent_variables"] += table((3, 2, 1), "Events CR")["dependent_variables"]
    (path := tmp_path / "t.yaml").write_text(yaml.safe_dump_all([{"comment": "c"}, first, second]))
    with pytest.raises(InputError, match=r"'Fig 1', 'Fig 1: left', as in t.yaml:Fig 1$"):
        as_spectrum(path)
    assert as_spectrum(f"{path}:Fig 1").counts.tolist() == [9, 4, 1]
    assert as_spectrum(f"{path}:Fig 1: left", column=1).counts.tolist() == [7, 5, 2]
    spectrum = as_spectrum(f"{path}:Fig 1: left:Events CR")
    assert spectrum.counts.tolist() == [3, 2, 1]
    assert spectrum.source.startswith(f"{path}:Fig 1: left:Events CR")
    path.write_text(yaml.safe_dump_all([table(), table((7, 5, 2))]))
    assert as_spectrum(f"{path}:Table 2").counts.tolist() == [7, 5, 2]


def test_two_variables_may_end_like_both_edges(tmp_path):
    (path := tmp_path / "t.csv").write_text("#: name: T\nm,N low,N high\n1,5,9\n3,2,4\n5,1,2\n")
    spectrum = as_spectrum(path, column=2)
    assert (spectrum.counts.tolist(), spectrum.edges.tolist()) == ([9, 4, 2], [0, 2, 4, 6])
