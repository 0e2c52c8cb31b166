from pathlib import Path

import numpy as np
import pytest
from support.command_line import document, refusal, run
from support.ntuples import (
    fixture_path,
    hard_events,
    ntuple_from_masses,
    photon_lists,
    write_ntuple,
)

import polon


def provenance(fit, category=""):
    return fit["categories"][category]["bins"]["spectrum"]["provenance"]


def write_higgs_simulation(path, size=4000):
    """Back-to-back photons near 125 GeV that all pass. Returns their events per fb⁻¹."""
    branches = hard_events("atlas-2025", size, seed=1, weighted=True)
    pt = np.repeat(np.random.default_rng(1).normal(125, 1.7, size) / 2, 2)
    branches["mcWeight"] = abs(branches["mcWeight"])
    branches["photon"] = photon_lists(
        np.full(size, 2),
        pt=pt,
        e=pt,
        eta=0 * pt,
        phi=np.tile([0, np.pi], size),
        ptcone20=0 * pt,
        isTightID=pt > 0,
    )
    write_ntuple(path, branches)
    names = ["mcWeight", "ScaleFactor_PHOTON", "ScaleFactor_PILEUP", "xsec", "kfac", "filteff"]
    weights = np.prod([branches[name] for name in names], axis=0) / branches["sum_of_weights"]
    return 1000 * weights.sum()


def test_the_embedded_spectrum_shows_the_higgs_boson():
    found = document("higgs")
    assert found["valid"]
    assert 800 < found["n_signal"]["value"] < 1050
    assert 124.5 < found["mass"]["value"] < 125.0
    assert 5.4 < found["local_z"] < 6.3
    assert found["local_z"] == polon.fit(polon.datasets.atlas_diphoton(), window=(120, 130)).local_z
    result = run("higgs")
    assert "doi:10.7483/OPENDATA.ATLAS.GYRR.GRP3" in result.stdout
    assert f"local significance of {found['local_z']:.2f}σ" in result.stdout
    assert "1657" not in result.stdout
    assert "Warning" not in result.stderr


def test_options_reach_the_fit():
    options = "--range 104 150 --bins 92 --window 119 131 --mass 125 --width 1:3 --kernel rbf"
    found = document(f"higgs {options} --limit --weak-signal")
    expected = polon.fit(
        polon.datasets.atlas_diphoton(range=(104, 150), bins=92),
        window=(119, 131),
        mass=125,
        width=(1, 3),
        kernel="rbf",
        limit=True,
        weak_signal=True,
    ).to_dict()
    del found["categories"], expected["categories"]
    assert found == expected


def test_declarations_reach_the_fit_and_the_luminosity_is_that_of_the_data():
    found = document(
        "higgs --mass 125 --width 1.7 --no-minos --efficiency 0.25 --systematic lumi:rate=0.1 "
        "--known X:mass=140,width=2,n_events=50 --structure none --mask 150 152"
    )
    assert found["cross_section"]["value"] == pytest.approx(found["n_signal"]["value"] / 9.025)
    assert (list(found["systematics"]), found["known"]["X"]["n_events"]["value"]) == (["lumi"], 50)


def test_the_model_can_be_frozen():
    found = document("higgs --mass 125 --width 1.7 --no-minos --other-peaks none --structure none")
    assert found["other_peaks"] == []
    assert 4 < found["local_z"] < 7


def test_the_paper_convention_agrees_with_an_independent_converged_fit():
    found = document("higgs --paper")
    assert found["background"]["log_evidence"] == pytest.approx(-282.645, abs=0.002)
    rows = {row["quantity"]: row for row in found["paper_comparison"]}
    for quantity, paper, converged, tolerance in [
        ("RBF length scale [GeV]", 108, 113.0, 0.5),
        ("RBF amplitude", 21.25, 37.5, 0.5),
        ("Amplitude S", 321.7, 317.4, 1),
        ("Mass q [GeV]", 124.57, 124.567, 0.005),
        ("Width u [GeV]", 1.247, 1.227, 0.005),
        ("Largest per-bin Z", 4.45, 4.38, 0.02),
        ("Its position [GeV]", 124.8, 124.85, 0.01),
        ("Sum of mode differences, 120-130 GeV", 1657, 1610, 10),
        ("Signal events", 1006, 976, 3),
        ("Local significance", None, 6.15, 0.02),
    ]:
        row = rows[quantity]
        assert row["paper"] == paper
        assert row["polon"] == pytest.approx(converged, abs=tolerance)
        assert row["reason"] or abs(row["polon"] / paper - 1) < 1e-3
    assert rows["Amplitude S"]["polon"] == found["amplitude"]["value"]
    text = run("higgs --paper").stdout
    assert text.count("1657") == 1
    assert "Not a number of events" in text


@pytest.mark.parametrize("options", ["--mass 124.6", "--width 1:3", "--bins 122", "--weak-signal"])
def test_the_reasons_are_given_only_for_the_fit_of_the_paper(options):
    text = run(f"higgs --paper {options}").stdout
    assert "not the paper's" in text
    assert "Newton" not in text


def test_from_a_simulated_file_to_a_report():
    run("simulate toy.root --events 60000")
    result = run("higgs toy.root -o report")
    assert "both tight" in result.stdout
    assert "The simulated spectrum shows an excess" in result.stdout
    assert "simulated; they are not ATLAS data" in result.stderr
    fit = polon.load("report/result.json")
    assert abs(fit.mass.value - 125) < 3 * fit.mass.error < 1
    assert abs(fit.width.value - 1.7) < 3 * fit.width.error < 1
    assert fit.bins.spectrum.provenance == polon.select("toy.root").to_dict() | {"sqrt_s_tev": 13}
    page = Path("report/report.html").read_text("utf-8")
    assert all(words in page for words in ("both tight", "60,000", "toy.root"))


def test_real_masses_in_an_ntuple_give_the_embedded_result(reference_data):
    masses = np.load(reference_data / "atlas" / "diphoton_masses_2025.npy")
    cutflow = ntuple_from_masses("real.root", masses[(masses > 99) & (masses < 161)])
    found = document("higgs real.root --paper")
    assert [row["events"] for row in provenance(found)["cutflow"]] == cutflow
    assert found["local_z"] == pytest.approx(6.15, abs=0.02)
    assert "Newton" in found["paper_comparison"][2]["reason"]


@pytest.mark.parametrize("seed", range(4))
def test_a_few_hundred_events_give_a_limit_at_the_known_mass(seed):
    masses = 100 + np.random.default_rng(seed).exponential(38, 430)
    ntuple_from_masses("few.root", masses, failing=10)
    found = document("higgs few.root")
    assert (found["mass"]["value"], found["width"]["value"]) == (125, 1.7)
    assert abs(found["local_z"]) < 3
    assert 5 < found["limit"]["observed"] < 40
    assert "this fit fixes the mass at 125 GeV" in found["warnings"][-1]
    assert found["diagnostics"][-1]["code"] == "too_weak_to_measure"


def test_a_data_set_is_compared_with_its_known_counts_and_credited():
    polon.simulate("toy.root", events=30_000)
    Path("set.yaml").write_text(
        "title: Toy\ndoi: 10.0/toy\nknown_counts: {cutflow: {all: 30001}}\nfiles: [{url: toy.root}]"
    )
    result = run("higgs --dataset set.yaml")
    assert "Known count, all: 30,001; found 30,000; DIFFERS" in result.stdout
    assert "doi:10.0/toy" in result.stdout
    found = document("higgs --dataset set.yaml")
    assert any("Counts differ" in warning for warning in found["warnings"])
    assert provenance(found)["known_counts"][0]["agrees"] is False


def test_a_skipped_file_is_recorded():
    polon.simulate("toy.root", events=30_000)
    Path("broken.root").write_bytes(Path("toy.root").read_bytes()[:5000])
    assert "broken.root" in refusal("higgs toy.root broken.root")
    found = document("higgs toy.root broken.root --skip-failed")
    assert any("Skipped" in text and "broken.root" in text for text in found["warnings"])


def test_the_2020_categories_are_fitted_together():
    polon.simulate("toy.root", events=100_000, release="atlas-2020")
    found = document("higgs toy.root --categories")
    spectra = [part["bins"]["spectrum"] for part in found["categories"].values()]
    assert len(spectra) > 1
    assert spectra[0]["edges"][0] == 105
    assert sum(sum(s["counts"]) for s in spectra) == polon.select("toy.root").histogram.sum()


def test_simulation_gives_the_signal_strength_at_the_luminosity_of_the_data():
    per_fb = write_higgs_simulation("higgs.root")
    found = document("higgs --signal higgs.root")
    assert found["shape"] == "template"
    strength = found["n_signal"]["value"] / (36.1 * per_fb)
    assert found["signal_strength"]["value"] == pytest.approx(strength, rel=1e-4)
    assert "simulated (higgs.root)" in found["warnings"][-1]

    assert found["diagnostics"][-1]["code"] == "simulated_signal"
    text = run("higgs --signal higgs.root --no-minos -o report").stdout
    assert "Embedded spectrum" in text
    assert "Signal template. " in text
    assert "could not be read" not in Path("report/report.html").read_text("utf-8")

    polon.simulate("toy.root", events=30_000)
    assert "--luminosity" in refusal("higgs toy.root --signal higgs.root")
    Path("signal.yaml").write_text("kind: simulation\nfiles: [{url: higgs.root}]")
    found = document("higgs toy.root --signal-dataset signal.yaml --luminosity 2")
    strength = found["n_signal"]["value"] / (2 * per_fb)
    assert found["signal_strength"]["value"] == pytest.approx(strength, rel=1e-4)


def test_the_embedded_data_of_2020_gives_the_signal_strength():
    found = document("higgs --embedded atlas-2020")
    # A plain fit, with the exponential of a cubic in each category, gives 1.02 ± 0.37 and 2.77σ.
    assert found["signal_strength"]["value"] == pytest.approx(1.02, abs=0.1)
    assert found["signal_strength"]["error"] == pytest.approx(0.37, abs=0.04)
    assert found["local_z"] == pytest.approx(2.77, abs=0.25)
    assert (found["valid"], found["warnings"], found["mass"]["value"]) == (True, [], 125)
    assert found["expected_signal"] == pytest.approx(397.9, abs=0.1)
    assert 1.5 < found["signal_strength_limit"]["observed"] < 1.8
    assert provenance(found, "rest") == {"sqrt_s_tev": 13, "luminosity_fb": 10.064}
    text = run("higgs --embedded atlas-2020 --mass 120:130 --fraction free --no-minos").stdout
    assert all(words in text for words in ("B5BJ.3SGS", "education", "unconverted_central"))


def test_from_files_through_categories_and_templates_to_the_signal_strength():
    run("simulate data.root --events 100000 --signal-strength 0.6 --seed 1")
    run("simulate higgs.root --signal --events 20000")
    line = "higgs data.root --signal higgs.root --mass 125 --no-minos"
    together, apart = document(line), document(f"{line} --categories")
    for found in (together, apart):
        mu = found["signal_strength"]
        assert found["valid"]
        assert abs(mu["value"] - 0.6) < 3 * mu["error"] < 0.2
    assert 1.03 < apart["expected_z"] / together["expected_z"] < 1.3
    assert len(apart["categories"]) == 5
    assert provenance(apart, "two_jets")["luminosity_fb"] == 18.05

    data = polon.select("data.root", categories=True)
    higgs = polon.select("higgs.root", categories=True, bins=120, luminosity_fb=18.05)
    shape = polon.Template(higgs.categories, mass=125)
    by_hand = polon.fit(data.categories, window=(120, 130), mass=125, shape=shape, minos=False)
    assert by_hand.signal_strength.value == pytest.approx(apart["signal_strength"]["value"], 1e-4)


@pytest.mark.parametrize(
    ("release", "names"),
    [
        ("atlas-2020", "unconverted_central rest"),
        ("atlas-2025", "two_jets central_high_ptt central_low_ptt rest_high_ptt rest"),
    ],
)
def test_options_by_category_and_a_limit_for_a_weak_peak(release, names):
    polon.simulate("toy.root", events=20_000, release=release, signal_strength=0)
    yields = {name: 2.0 + i for i, name in enumerate(names.split())}
    options = " ".join(f"--n-signal {name}={events}" for name, events in yields.items())
    found = document(f"higgs toy.root --categories --no-minos {options}")
    assert {name: c["expected_signal"] for name, c in found["categories"].items()} == yields
    assert (found["mass"]["value"], found["limit"] is not None) == (125, True)


def test_inputs_that_do_not_go_together_are_refused():
    polon.simulate("toy.root", events=1000)
    assert "weighted simulation" in refusal("higgs --signal toy.root")
    assert "one release" in refusal("higgs --signal", fixture_path("atlas-2020", weighted=True))
    assert "No selected event" in refusal("higgs toy.root --range 100000 100060")
    assert "either" in refusal("higgs toy.root --dataset atlas-2025-period-d")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("missing.root", "missing.root"),
        ("--dataset atlas-1999", "atlas-2025"),
        ("--range 0 60", "from 90 to 200 GeV"),
        ("--workers 2", "(--workers) needs files"),
        ("--categories", "(--categories) needs files"),
        ("--max-disk 1", "(--max-disk) needs files"),
        ("--embedded 2020", "atlas-2020"),
        ("a.root --embedded atlas-2020", "not several"),
        ("--embedded atlas-2020 --stored-order", "needs files"),
        ("--embedded atlas-2020 --paper", "drop convention"),
        ("--no-resume", "needs files"),
        ("--luminosity 10", "--signal"),
        ("--signal a.root --signal-dataset b", "either"),
        ("--signal a.root --paper", "drop convention='paper' (--paper)"),
    ],
)
def test_bad_input_gets_its_cause(options, message):
    assert message in refusal(f"higgs {options}")
