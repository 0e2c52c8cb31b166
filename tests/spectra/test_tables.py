import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polon._errors import InputError
from polon.spectra import as_spectrum

EDGES = [99.5, 101.0, 102.5, 104.0, 105.5, 107.0]
COUNTS = [4059920, 1200, 35, 0, 7]
ROWS = "99.5,101,4059920\n101,102.5,1200\n102.5,104,35\n104,105.5,0\n105.5,107,7\n"
CLEAN = "low,high,count\n" + ROWS
CENTRES = "100.25,4059920\n101.75,1200\n103.25,35\n104.75,0\n106.25,7\n"
FRAME = pd.DataFrame({"low": EDGES[:-1], "high": EDGES[1:], "count": COUNTS})


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return as_spectrum(path, **options)

    return read


def assert_clean(spectrum):
    assert (list(spectrum.edges), list(spectrum.counts)) == (EDGES, COUNTS)
    assert spectrum.variances is None


@settings(max_examples=400)
@given(
    centres=st.booleans(),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    header=st.sampled_from([None, "{}", "{} [GeV]", "{} (GeV)", "m_{}", '"{}"']),
    case=st.sampled_from([str, str.upper, str.title]),
    above=st.sampled_from(["", "# comment, 2\n", "Spectrum é\n\n", "ATLAS 13 TeV data of 2016\n"]),
    pad=st.sampled_from(["", " "]),
    trailing=st.booleans(),
    descending=st.booleans(),
    exponent=st.booleans(),
    between=st.sampled_from(["", "\n", "# note\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
)
def test_any_way_of_saving_gives_the_same_spectrum(
    read,
    centres,
    marks,
    header,
    case,
    above,
    pad,
    trailing,
    descending,
    exponent,
    between,
    line_end,
    encoding,
):
    separator, mark = marks
    text = (CENTRES if centres else ROWS).replace(
        "4059920", "4.05992e+06" if exponent else "4059920"
    )
    rows = [[cell.replace(".", mark) for cell in line.split(",")] for line in text.split()]
    rows = rows[::-1] if descending else rows
    if header:
        names = ["centre"] if centres else ["low", "high"]
        rows.insert(0, [*(header.format(case(name)) for name in names), case("count")])
    lines = [
        separator.join(pad + c + pad for c in row) + separator * trailing + "\n" for row in rows
    ]
    assert_clean(read((above + between.join(lines)).replace("\n", line_end).encode(encoding)))


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Luminosity,139\nExported,2024-01-02\n,,\n" + CLEAN,
        "low,high,count\nGeV,GeV,\n" + ROWS,
        '"low\n[GeV]","high\n[GeV]",count\n' + ROWS,
        "a,b,c\n" + ROWS,
        f"```csv\n{CLEAN}```\n",
        "xMin,xMax,Events / 1.5 GeV\n" + ROWS,
        "bin_low_edge,bin_up_edge,Data (139 fb^-1)\n" + ROWS,
        "mass low  mass high  events per bin\n" + ROWS.replace(",", " "),
        "# low high count\n" + ROWS.replace(",", " "),
        "# my own data\n" + ROWS.replace(",", " "),
        CLEAN.replace(",35", ",35  # checked"),
        CLEAN.replace("4059920", '"4,059,920"').replace("1200", '"1,200"'),
        CLEAN.replace(",", ";")
        .replace(".", ",")
        .replace("4059920", "4.059.920")
        .replace("1200", "1.200"),
        CLEAN.replace(",", "\t").replace("4059920", "4\u202f059\u202f920"),
        CLEAN.replace(",", "\t\t"),
        re.sub(r"(?m)^(.*),(.*),(.*)$", r"\3,\2,\1", CLEAN),
        re.sub(r"(?m)^(.*),(.*),(.*)$", r"\1,\2,\3,note", CLEAN),
        "low,count\n" + re.sub(r"(?m),.*,", ",", ROWS),
        "mass,events\n" + CENTRES,
        "x,y\n" + CENTRES,
        "low,high,Event\n" + ROWS,
        "low,high,count\n-inf,99.5,3\n" + ROWS + "107,inf,1\n",
        "# low high count\n# ------\n" + ROWS.replace(",", " "),
        "mass,count\n" + re.sub(r"(?m)^(.*?),", r"\1 - ", ROWS),
        "centre,width,count\n" + CENTRES.replace(",", ",1.5,"),
        FRAME.to_string(),
        FRAME.set_axis([3, 4, 8, 9, 11]).to_csv(),
        FRAME.to_csv(index_label=False),
        FRAME.assign(fraction=FRAME["count"] / sum(COUNTS)).to_csv(index=False),
        FRAME.assign(relative_error=0.01).to_csv(index=False),
        pd.DataFrame(FRAME.to_numpy()).to_csv(),
        pd.DataFrame(FRAME.to_numpy()).to_csv(index=False),
        pd.Series(COUNTS, pd.IntervalIndex.from_breaks(EDGES), name="count").to_csv(),
        pd.DataFrame({"low": EDGES[:-1], "high": EDGES[1:], "n": COUNTS}).to_csv(),
        pd.DataFrame({"bin": range(5), "mass": np.add(EDGES[1:], -0.75), "count": COUNTS}).to_csv(
            index=False
        ),
        pd.DataFrame(
            {"m": np.add(EDGES[1:], -0.75), "lo": EDGES[:-1], "hi": EDGES[1:], "n": COUNTS}
        ).to_csv(index=False),
        pd.DataFrame(
            {"low": EDGES[:-1], "high": EDGES[1:], "n": COUNTS, "error": np.sqrt(COUNTS).round(1)}
        ).to_csv(index=False),
    ],
)
def test_other_layouts(read, text):
    assert_clean(read(text))


def test_label_and_unit(read):
    spectrum = read("Mass low [MeV],Mass high [MeV],count\n" + ROWS)
    assert (spectrum.label, spectrum.unit) == ("Mass", "MeV")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("102.5,104,35\n", ""), "Line 4: .* line 3 ends at 102.5, so there is a gap"),
        (CLEAN.replace("102.5,104", "102,104"), "Line 4: .* overlap"),
        (CLEAN + "104,105.5,0\n", "Line 7: .* overlap"),
        (CLEAN.replace("102.5,104", "104,102.5"), "Line 4: the lower edge 104 is not below"),
        (CLEAN.replace(",35", ","), "Line 4: the cell in column 'count' is empty"),
        (CLEAN.replace(",35", ""), "Line 4 has 2 cell"),
        (CLEAN.replace(",35", ",3,5"), "Line 4 has 4 cell"),
        (CLEAN.replace(",35", ",").replace(",", "\t"), "Line 4: .* empty"),
        (CLEAN.replace(",35", ",nan"), "Line 4: .* NaN"),
        (CLEAN.replace(",35", ",3_5"), "Line 4: .*'3_5', is not a number"),
        (CLEAN.replace(",35", ",-35"), "Line 4: the count -35 is negative"),
        (CLEAN.replace(",35", ",3.5"), "3.5 on line 4.*not a whole number"),
        (CLEAN.replace("99.5", "9x.5"), "Line 2: .*'9x.5', is not a number"),
        (ROWS.replace("99.5", "x9.5"), "Line 1: .*'x9.5', is not a number"),
        (ROWS.replace(",4059920", ""), "Line 1 has 2 cell"),
        (CENTRES.replace("100.25", "abc"), "Line 1: .*'abc', is not a number"),
        (CLEAN + "Total,,4061162\n", "Line 7: .*'Total'"),
        (CLEAN + CLEAN, "Line 7: .*'low'"),
        ("low,high,count\n3,5,3,51,66\n3,51,3,52,91\n", "decimal commas"),
        ("low;high;count\n1;2;987\n2;3;1.000\n", "Line 3: '1.000' .* ambiguous"),
        ("low\thigh\tcount\n1\t2\t987\n2\t3\t1.000\n", "Line 3: '1.000' .* ambiguous"),
        ("low\thigh\tcount\n1,100\t1,200\t5\n1,200\t1,300\t6\n", "Line 2: '1,100' .* ambiguous"),
        ("centre,count\n" + CENTRES.replace("103.25,35\n", ""), "Line 4: .* gap"),
        ("centre,count\n1,5\n2,5\n4,5\n8,5\n", "uneven"),
        ("centre,count\n" + CENTRES + "103.25,35\n", "Line 7: .* overlap"),
        ("centre,count\n" + CENTRES + "inf,3\n", "Line 7: a bin cannot lie at inf"),
        ("edge,count\n" + CENTRES, "which edge"),
        ("low [GeV],high [MeV],count\n" + ROWS, "one unit"),
        ("low,high,data,fit\n1,2,5,6\n2,3,4,4\n", "3 'data', 4 'fit'.*--column"),
        ("low,high,Events / GeV\n" + ROWS, "Line 2: the bin is 1.5 wide.*divided by bin width"),
        ("low,high,density\n" + ROWS, "density"),
        ("low,high,xsec [pb]\n" + ROWS, "cross section"),
        (CLEAN + "#VALUE!,108,5\n", "Line 7: .*'#VALUE!', is not a number"),
        (CLEAN.replace("99.5", "#N/A"), "Line 2: .*'#N/A', is not a number"),
        ("low,high,count\nx,y,z\n" + ROWS, "Line 2: .*'x', is not a number"),
        ("centre,count\n1 GeV,5\n2 GeV,6\n", "Line 2: .*'1 GeV', is not a number"),
        ("centre,width,count\n" + CENTRES.replace(",", ",1,"), "Line 3: .* gap"),
        ("Events / GeV\nlow,high,y\n" + ROWS, "divided by bin width"),
        ("# cross section in pb\n" + ROWS, "cross section"),
        ("low,high,cumulative count\n" + ROWS, "does not hold counts"),
        ("1 2 3 4 5 6\n9 8 7 6 5 4\n", "transpose"),
        ("low,high,count\n", "no rows of numbers"),
    ],
)
def test_faults_name_their_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_fault_outside_the_range_does_not_matter(read):
    text = CLEAN.replace("101,102.5,1200\n", "").replace("4059920", "-").replace("107", "inf")
    assert list(read(text, range=(102.5, 106)).counts) == [35, 0]


def test_rounded_centres(read):
    edges = np.linspace(105, 160, 31)
    spectrum = read("".join(f"{centre:.2f} 5\n" for centre in (edges[1:] + edges[:-1]) / 2))
    np.testing.assert_allclose(spectrum.edges, edges, atol=0.005)


def test_choosing_a_column(read):
    text = "mass,Data,Background [events],error\n1,5,6.5,0.1\n2,4,4.5,0.2\n3,1,2.5,0.3\n"
    for column in ("Data", "data", 2, "2"):
        spectrum = read(text, column=column)
        assert (list(spectrum.counts), spectrum.variances) == ([5, 4, 1], None)
    np.testing.assert_allclose(read(text, column="background").variances, [0.01, 0.04, 0.09])
    assert list(read(text, column="data", bins=1).counts) == [10]
    with pytest.raises(InputError, match="holds their positions"):
        read(text, column="mass", bins=3)
    with pytest.raises(InputError, match=r"no column 'x'.*'Data'"):
        read(text, column="x")


def test_variances_allow_negative_bins(read):
    spectrum = read("low,high,sumw,sumw2\n0,1,2.5,4\n1,2,-1,1\n")
    assert (list(spectrum.counts), list(spectrum.variances)) == ([2.5, -1], [4, 1])


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("1.5\n0.25\n1.75\n9\n1.125\n", None),
        ("mass\n1,5\n0,25\n1,75\n9\n1,125\n", None),
        ("Dimuon mass [GeV]\n1.5\n0.25\n1.75\n9\n1.125\n", None),
        ("event,m\n1,1.5\n2,0.25\n3,1.75\n4,9\n5,1.125\n", None),
        (pd.Series([1.5, 0.25, 1.75, 9, 1.125]).to_csv(), None),
        (pd.Series([1.5, 0.25, 1.75, 9, 1.125]).to_csv(index=False), None),
        (",m\n3,1.5\n4,0.25\n5,1.75\n6,9\n8,1.125\n", None),
        ("time,m\n7,1.5\n7.5,0.25\n8,1.75\n8.5,9\n9,1.125\n", "m"),
        ("0,1.5\n1,0.25\n2,1.75\n3,9\n4,1.125\n", 2),
        ("# pt m\n7 1.5\n3 0.25\n19 1.75\n4 9\n1 1.125\n", "m"),
        ("type;pt;M\nee;;1,5\nee;3;0,25\nmm;19;1,75\nee;4;9\nee;1;1,125\n", "M"),
        ("eta_min,eta_max,m\n0,1,1.5\n0,2,0.25\n-1,5,1.75\n0,3,9\n1,2,1.125\n", "m"),
    ],
)
def test_one_event_on_each_row(read, text, column):
    spectrum = read(text, column=column, bins=2, range=(0, 2))
    assert list(spectrum.counts) == [1, 3]
    assert "1 of 5" in spectrum.notes[0]


def test_events_with_weights_or_a_hole(read):
    spectrum = read("m,weight\n0.5,2\n1.5,-1\n0.7,3\n", bins=2, range=(0, 2))
    assert (list(spectrum.counts), list(spectrum.variances)) == ([5, -1], [13, 1])
    with pytest.raises(
        InputError, match=r"Line 3: the cell in column 'm' is empty.* remove the row"
    ):
        read("pt,m\n3,0.5\n9,\n4,0.7\n", column="m", bins=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("low,high\n0,1\n1,2\n2,3\n", "no column of counts"),
        ("count\n5\n6\n7\n", "look like bin contents"),
        ("time,adc\n7,12\n8,15\n9,11\n10,12\n", "bins or numbers the events"),
        ("mass,model\n0.5,1.2\n1.5,1.5\n2.5,1.1\n3.5,1.2\n", "bins or numbers the events"),
        (pd.DataFrame({"m": [1.5, np.nan, 2.5]}).to_csv(index=False), "Line 3: .* empty"),
        ("0,1,\n1,2,\n2,3,\n3,4,\n", "no column of counts"),
        ("m\nabout 1.5\n2.5\n3.5\n", "Line 2 "),
        ("m\n1.5\n#DIV/0!\n2.5\n", "Line 3: .* not a number"),
    ],
)
def test_a_binning_does_not_turn_anything_into_events(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, bins=2)


def test_a_binning_merges_the_bins_of_a_table(read):
    assert list(read("5,100\n1,200\n7,300\n3,400\n", bins=2).counts) == [600, 400]
    prediction = "mass,model\n0.5,1.25\n1.5,1.5\n2.5,1\n3.5,2\n"
    assert list(read(prediction, bins=2, expected_counts=True).counts) == [2.75, 3]


def test_uneven_bins_from_their_widths(read):
    for text in ("centre,width,n\n0.5,1,9\n2,2,4\n5,4,1\n", "low,width,n\n0,1,9\n1,2,4\n3,4,1\n"):
        assert list(read(text).edges) == [0, 1, 3, 7]


def test_an_index_is_no_edge(read):
    text = pd.DataFrame({"centre": [1, 2, 3], "count": [9, 4, 1]}).to_csv()
    assert list(read(text).edges) == [0.5, 1.5, 2.5, 3.5]


def test_a_huge_error_does_not_overflow(read):
    assert 1e200 < read("low,high,n,error\n0,1,4,2\n1,2,9,1e308\n").variances[1] < np.inf


def test_errors_reveal_a_small_whole_weight(read):
    rows = "".join(f"{i},{2 * n},{2 * n**0.5:.3f}\n" for i, n in enumerate([4, 3, 2, 1]))
    np.testing.assert_allclose(read("centre,count,error\n" + rows).variances, [16, 12, 8, 4], 1e-3)
