"""The script that reproduces the paper. Downloads come from a server on loopback."""

import hashlib
import json
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.web_server import serve

import polon

ANALYSES = Path(__file__).parents[2] / "analyses" / "physics"


@pytest.fixture(scope="module")
def script():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ANALYSES)
        yield import_module("reproduce_paper")
    for name in [n for n in sys.modules if n.split(".")[0] in ("paper", "reproduce_paper")]:
        del sys.modules[name]


@pytest.fixture
def server(script, tmp_path, monkeypatch):
    """Serves simulated rentals, and takes the place of the pinned address."""
    generator, lines = np.random.default_rng(0), ["dteday,hr,weekday,cnt"]
    for day, hour in np.ndindex(3, 24):
        count = generator.poisson(np.exp(4 + np.sin(hour / 4)))
        lines.append(f"2011-01-0{day + 1},{hour},{day},{count}")
    content = "\n".join([*lines, "2011-01-22,0,6,100000"]).encode()
    (tmp_path / "hour.csv").write_bytes(content)
    monkeypatch.setenv("POLON_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("paper.sources.MANIFESTS", tmp_path)
    with serve(tmp_path) as server:
        manifest = yaml.safe_load((ANALYSES / "paper" / "bikes.yaml").read_text("utf-8"))
        manifest["files"][0].update(
            url=f"{server.url}/hour.csv", sha256=hashlib.sha256(content).hexdigest()
        )
        (tmp_path / "bikes.yaml").write_text(yaml.safe_dump(manifest))
        yield server


def ours(part):
    return {row.quantity: row.ours for row in part.rows}


def test_a_download_is_verified_cached_and_turned_into_a_report(script, server, tmp_path, capsys):
    assert script.main(["--only", "bikes", "-o", str(tmp_path / "out")]) == 0
    assert "| R², test hours | 0.841 | 0.9" in capsys.readouterr().out
    document = json.loads((tmp_path / "out" / "results.json").read_text())
    assert {row["quantity"]: row["ours"] for row in document["bikes"]["rows"]}["Test hours"] == 36
    assert (tmp_path / "out" / "fig6_bikes.png").read_bytes().startswith(b"\x89PNG")
    server.always = 404
    assert script.bikes.locate("bikes", "download").read_text().startswith("dteday")


@pytest.mark.parametrize(("fault", "message"), [("wrong bytes", "sha256"), (404, "404")])
def test_a_failed_download_names_the_remedy(script, server, tmp_path, capsys, fault, message):
    server.always = fault
    assert script.main(["--only", "bikes", "-o", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert "--bikes FILE" in error
    assert not list(tmp_path.glob("out/*.png"))


@pytest.mark.parametrize("content", [None, b"", b"a,b\n1,2\n", b"\xff\x00\xfe"])
def test_a_wrong_file_is_refused(script, tmp_path, capsys, content):
    path = tmp_path / "wrong.csv"
    if content is not None:
        path.write_bytes(content)
    assert script.main(["--only", "bikes", "--bikes", str(path), "-o", str(tmp_path)]) == 2
    assert "--bikes" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "copy"), [("bikes", "bike_hour.csv"), ("masses", "atlas/diphoton_masses_2025.npy")]
)
def test_the_pinned_checksums_are_those_of_the_real_files(reference_data, name, copy):
    (entry,) = yaml.safe_load((ANALYSES / "paper" / f"{name}.yaml").read_text("utf-8"))["files"]
    assert entry["sha256"] == hashlib.sha256((reference_data / copy).read_bytes()).hexdigest()


def test_the_bikes_give_the_published_values(script, reference_data):
    found = ours(script.bikes.run(reference_data / "bike_hour.csv"))
    assert (round(found["σ"], 3), round(found["γ"], 2)) == (2.201, 7.38)
    assert found["R², training hours"] == pytest.approx(0.907, abs=5e-4)
    assert found["R², test hours"] == pytest.approx(0.841, abs=5e-4)
    assert 80 < found["Poisson: test hours in the 95% interval, %"] < 90
    assert 93 < found["Negative binomial: test hours in the 95% interval, %"] < 97


def test_the_higgs_fit_gives_the_converged_values(script):
    part = script.higgs.run(None)
    found = ours(part)
    assert not part.problems
    assert found["S [events per GeV]"] == pytest.approx(317.4, abs=0.5)
    assert found["Largest per-bin Z"] == pytest.approx(4.38, abs=0.01)
    assert found["Sum of Δ over the points in 120-130 GeV"] == pytest.approx(1610, abs=5)
    assert len(part.figures["fig7_higgs"].axes) == 4


def test_the_masses_give_what_their_embedded_histogram_does(script, reference_data):
    part = script.higgs.run(reference_data / "atlas" / "diphoton_masses_2025.npy")
    assert ours(part) == pytest.approx(ours(script.higgs.run(None)), rel=1e-6)


# The ranges are those of a separate implementation over ten data sets.
@pytest.mark.parametrize(
    ("number", "low", "high"), [(0, 0.69, 1.05), (1, 1.3, 2.3), (2, 1.80, 2.38), (3, 0.03, 0.29)]
)
def test_the_median_error_of_each_example_is_in_its_range(script, number, low, high):
    example = script.synthetic.EXAMPLES[number]
    data = [example.simulate(np.random.default_rng([0, number, i])) for i in range(10)]
    models = [example.fit(*each) for each in data]
    assert all(model.converged for model in models)
    assert low < script.synthetic.compare(example, models)[0].ours < high


def test_the_surface_is_recovered_and_drawn(script):
    synthetic = script.synthetic
    example = synthetic.EXAMPLES[-1]
    x, counts = example.simulate(np.random.default_rng(0))
    model = example.fit(x, counts)
    assert (len(x), len(example.test)) == (900, 225)
    assert 0.95 < synthetic.compare(example, [model])[0].ours < 0.99
    figure = synthetic.draw_surface(synthetic.Fitted(example, x, counts, model))
    assert len(figure.axes[1].lines[0].get_xdata()) == 225


def test_no_point_of_a_landscape_lies_above_the_marked_maximum(script):
    example = script.synthetic.EXAMPLES[3]
    x, counts = example.simulate(np.random.default_rng(0))
    fitted = script.synthetic.Fitted(example, x, counts, example.fit(x, counts))
    assert isinstance(fitted.model.kernel, polon.Linear)
    heights = script.synthetic.draw_landscapes([fitted]).axes[0].collections[0].get_array()
    assert heights.max() == pytest.approx(0, abs=1e-6)
    assert heights.min() < -5


def test_the_signal_study_repeats_and_favours_the_explicit_signal(script, monkeypatch):
    study = script.signal_study
    monkeypatch.setattr(study, "STRENGTHS", (150,))
    monkeypatch.setattr(study, "REPEATS", (10,))
    first, again = (study.run(1, 3).details["mean_percent_errors"] for _ in range(2))
    assert first == again
    assert 0.5 < first["polon_sb"] < first["polon"] < 15
    assert 0 < first["q"] < 0.5 < first["S"] < 15
    assert study.NEAR_PEAK.sum() == 11
