import base64
import csv
import dataclasses
import io
import json
import sys
from html.parser import HTMLParser

import matplotlib as mpl
import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st
from report.shown import plans, rows, unexplained
from support import drawn
from support.drawn import falling, quick_fit

import polon
from polon.report import directory
from polon.report.figures import Picture
from polon.report.markup import as_markup
from polon.report.plans import safe_names
from polon.report.summary import conclusion
from polon.report.tables import csv_files


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self.links = "", set(), []
        self.feed(html)
        self.close()

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def table(text):
    records = list(csv.DictReader(io.StringIO(text)))
    return {name: [record[name] for record in records] for name in records[0]}


def numbers(cells):
    return [float(cell) for cell in cells]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def no_drawing(monkeypatch):
    """Figures by name only, for tests of the folder and the page."""

    def pictures(result, experiment):
        return [Picture(plan.name, plan.caption, b"png", b"pdf") for plan in plans(result)]

    monkeypatch.setattr(directory, "pictures", pictures)


def test_the_report_of_a_fit(tmp_path):
    result, folder = drawn.fit(), tmp_path / "new" / "report"
    with mpl.rc_context({"text.usetex": True, "savefig.dpi": 5}):
        before = mpl.rcParams.copy()
        path = polon.write_report(result, folder, command=["polon", "fit", "a b.csv"])
        assert mpl.rcParams.copy() == before
    assert not sys.modules["matplotlib.pyplot"].get_fignums()
    files = contents(folder)
    assert set(files) == {
        *("report.html", "result.json", "bins.csv", "histograms.root", "workspace.json"),
        "signals.csv",
        *("fit.png", "fit.pdf", "profile.png", "profile.pdf", ".polon-report.json"),
    }
    assert (files["fit.png"][1:4], files["fit.pdf"][1:4]) == (b"PNG", b"PDF")
    page = Page(path.read_text("utf-8"))
    embedded = [
        base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in page.links
    ]
    assert embedded == [files["fit.png"], files["profile.png"]]
    for text in (
        conclusion(result),
        "polon fit 'a b.csv'",
        polon.__version__,
        *sum(rows(result), ()),
    ):
        assert text in page.text
    assert polon.load(folder / "result.json").to_dict() == result.to_dict()
    with uproot.open(folder / "histograms.root") as file:
        assert file["total"].values() == pytest.approx(result.bins.total)
        assert file["background"].errors() == pytest.approx(result.bins.background.error)
    assert json.loads(files["workspace.json"]) == result.to_pyhf()


@pytest.mark.parametrize(
    ("result", "figures"),
    [
        (drawn.scan, {"fit", "p_values", "limits"}),
        (drawn.validation, {"fit", "pulls", "injection", "spurious_signal"}),
    ],
)
def test_the_reports_of_blind_results(tmp_path, result, figures):
    result = result()
    page = Page(polon.write_report(result, tmp_path).read_text("utf-8"))
    assert {path.stem for path in tmp_path.glob("*.png")} == figures
    assert conclusion(result) in page.text
    columns = table((tmp_path / "bins.csv").read_text("utf-8"))
    assert result.bins.blinded.any()
    assert [cell == "" for cell in columns["data"]] == result.bins.blinded.tolist()
    assert [cell == "blinded" for cell in columns["region"]] == result.bins.blinded.tolist()


def test_hostile_labels_stay_text_everywhere(tmp_path, caplog):
    names = ["=1+1", r"../<b> $x: 光 $\bad$;"]
    spectra = [falling(label=r"$\sqrt{s}_{\gamma}$ 光 [$x]"), falling(label=r"<script>$\bad$ [$x]")]
    result = quick_fit(dict(zip(names, spectra, strict=True)))
    path = polon.write_report(result, tmp_path / "out", command="<b>", experiment=r"$\bad$ $x")
    assert not caplog.records
    assert [each.name for each in tmp_path.iterdir()] == ["out"]
    html = path.read_text("utf-8")
    assert "<sub>γ</sub>" in html
    assert r"<script>$\bad$" in Page(html).text
    for page in (Page(html), Page(result._repr_html_())):
        assert not {"b", "script"} & page.tags
        assert all(f"Category {name}" in page.text for name in names)
        assert "118 to 132 $x" in page.text
    columns = table((tmp_path / "out" / "bins.csv").read_text("utf-8"))
    assert set(columns["category"]) == {"'=1+1", names[1]}
    with uproot.open(tmp_path / "out" / "histograms.root") as file:
        assert file["b_x_bad/data"].values() == pytest.approx(spectra[1].values())


@pytest.mark.parametrize(
    ("label", "html"),
    [
        (r"$m_{\gamma\gamma}$", "<i>m</i><sub>γγ</sub>"),
        (r"$p_\mathrm{T}^2$ & $\Lambda$b", "<i>p</i><sub>T</sub><sup>2</sup> &amp; Λb"),
        (r"$m_{4\ell}<\mu^-$", "<i>m</i><sub>4ℓ</sub>&lt;μ<sup>−</sup>"),
        *[(text, text) for text in (r"$\bad$", "$x", "$x_$", "${x$", "$x}$", "=1+1")],
    ],
)
def test_mathtext_as_html(label, html):
    assert as_markup(label, [label]) == html


def test_two_labels_do_not_make_a_formula():
    assert as_markup("$x and y$", ["$x", "y$"]) == "$x and y$"


@given(st.lists(st.sampled_from([*"$$$\\{}_^ &\0\ud800", "<b>", r"\mu", r"\bar"])).map("".join))
def test_no_label_makes_a_tag_of_its_own(label):
    assert Page(as_markup(label, [label]).encode().decode()).tags <= {"i", "sub", "sup"}


@given(st.lists(st.text("aA_2./光", max_size=3), max_size=8))
def test_file_names_are_distinct_and_plain(names):
    safe = safe_names(names)
    assert len({name.lower() for name in safe}) == len(names)
    assert all(name.isascii() and name.replace("_", "").isalnum() for name in safe)


@pytest.mark.parametrize("result", [drawn.fit, drawn.blind, drawn.scan, drawn.validation])
def test_every_number_is_explained(result):
    assert unexplained(result()) <= {"Signal shape", "Signal assumed", "Masses scanned"}


def test_the_tables_read_back_exactly():
    result = drawn.fit()
    columns, bins = table(csv_files(result)["bins.csv"]), result.bins
    assert numbers(columns["low"]) == list(range(100, 160, 2))
    assert [int(cell) for cell in columns["data"]] == falling().values().tolist()
    assert numbers(columns["background"]) == bins.background.events.tolist()
    assert numbers(columns["bin_z"]) == result.bin_scores.z.tolist()
    assert columns["region"] == ["sideband"] * 9 + ["window"] * 7 + ["sideband"] * 14
    columns, points = table(csv_files(drawn.scan())["scan.csv"]), drawn.scan().points
    assert numbers(columns["local_p"]) == [point.local_p for point in points]
    assert numbers(columns["limit_expected_plus1"]) == [p.limit.expected_band[3] for p in points]


def test_the_papers_scores_have_their_own_table():
    files = csv_files(quick_fit(falling(), convention="paper"))
    assert numbers(table(files["bin_scores.csv"])["x"]) == pytest.approx(np.linspace(101, 159, 100))
    assert "bin_z" not in table(files["bins.csv"])


def test_a_narrow_peak_in_a_long_spectrum_gets_a_closer_view():
    result = quick_fit(falling(np.linspace(100, 500, 401), slope=100))
    assert [plan.name for plan in plans(result)] == ["fit", "zoom"]


@pytest.mark.usefixtures("no_drawing")
class TestFolder:
    def test_warnings_and_the_cut_flow_are_on_the_page(self, tmp_path):
        polon.simulate(tmp_path / "<b>.root", events=20_000)
        selection = polon.select([tmp_path / "<b>.root"])
        selection.save(tmp_path / "mass.root")
        result = quick_fit(f"{tmp_path}/mass.root:mass")
        result = dataclasses.replace(result, valid=False, warnings=("It <b>failed.",))
        page = Page(polon.write_report(result, tmp_path).read_text("utf-8"))
        assert "b" not in page.tags
        for text in ("not valid", "It <b>failed.", "<b>.root (20,000 events)", "mass.root:mass"):
            assert text in page.text
        assert all(f"{row.name}{row.events:,}" in page.text for row in selection.cutflow)

    def test_a_damaged_cut_flow_does_not_cost_the_report(self, tmp_path):
        result = drawn.blind()
        spectrum = dataclasses.replace(result.bins.spectrum, provenance={"cutflow": 3})
        result = dataclasses.replace(
            result, bins=dataclasses.replace(result.bins, spectrum=spectrum)
        )
        assert "could not be read" in polon.write_report(result, tmp_path).read_text("utf-8")

    def test_an_earlier_report_goes_and_the_users_files_stay(self, tmp_path):
        (tmp_path / "pulls.png").write_text("mine")
        polon.write_report(drawn.scan(), tmp_path)
        polon.write_report(drawn.blind(), tmp_path)
        assert set(contents(tmp_path)) == {
            *("report.html", "result.json", "bins.csv", "histograms.root", "fit.png", "fit.pdf"),
            *("pulls.png", ".polon-report.json"),
        }
        assert isinstance(polon.load(tmp_path / "result.json"), polon.BackgroundResult)

    @pytest.mark.parametrize(
        ("name", "message"),
        [
            ("workspace.json", "not from an earlier"),
            ("bins.csv", "changed"),
            ("scan.csv", "changed"),
        ],
    )
    def test_a_users_file_in_the_way_stops_everything(self, tmp_path, name, message):
        polon.write_report(drawn.scan(), tmp_path)
        (tmp_path / name).write_text("mine")
        before = contents(tmp_path)
        with pytest.raises(polon.InputError, match=message):
            polon.write_report(drawn.fit(), tmp_path)
        assert contents(tmp_path) == before

    def test_an_input_is_never_replaced(self, tmp_path):
        polon.write_report(drawn.fit(), tmp_path)
        before = contents(tmp_path)
        with pytest.raises(polon.InputError, match="is an input"):
            polon.write_report(quick_fit(f"{tmp_path}/histograms.root:data"), tmp_path)
        assert contents(tmp_path) == before

    def test_the_record_cannot_reach_outside_the_folder(self, tmp_path):
        (tmp_path / "out").mkdir()
        (tmp_path / "mine").touch()
        (tmp_path / "out" / ".polon-report.json").write_text('{"../mine": []}')
        polon.write_report(drawn.blind(), tmp_path / "out")
        assert (tmp_path / "mine").exists()

    def test_an_interrupted_run_leaves_no_page_and_can_be_repeated(self, tmp_path, monkeypatch):
        polon.write_report(drawn.scan(), tmp_path)
        write = directory._write

        def interrupted(path, content):
            if path.name == "fit.png":
                raise KeyboardInterrupt
            write(path, content)

        monkeypatch.setattr(directory, "_write", interrupted)
        with pytest.raises(KeyboardInterrupt):
            polon.write_report(drawn.fit(), tmp_path)
        assert not {"report.html", "scan.csv", "fit.png"} & contents(tmp_path).keys()
        monkeypatch.setattr(directory, "_write", write)
        polon.write_report(drawn.blind(), tmp_path)
        assert "workspace.json" not in contents(tmp_path)

    def test_mistakes_are_named(self, tmp_path):
        (tmp_path / "file").write_text("mine")
        with pytest.raises(polon.InputError, match="is a file"):
            polon.write_report(drawn.blind(), tmp_path / "file")
        with pytest.raises(polon.InputError, match="Cannot write"):
            polon.write_report(drawn.blind(), tmp_path / "file" / "below")
        with pytest.raises(polon.InputError, match="needs one result"):
            polon.write_report(falling(), tmp_path)
