"""Samples that count a process twice, and the yields that a manifest knows."""

import re

import numpy as np
import pytest
from support.event_loop import run_loop
from support.ntuples import fixture_path, hard_events, write_manifest, write_ntuple

import polon
from polon import Selection, select
from polon.events.files.manifests import load_manifest


def sample(path, seed, channel, sum_of_weights=50_000.0):
    events = hard_events("atlas-2025", 30, seed, weighted=True)
    events["sum_of_weights"] = np.full(30, sum_of_weights)
    events["channelNumber"] = np.full(30, channel or 0, np.int32)
    if channel is None:
        del events["channelNumber"]
    return write_ntuple(path, events)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        ([(343981,), (346797,)], "ggH. .* count it twice"),
        ([(346525,), (346214,), (346526,), (346601,)], "ttH. .* count it 3 times"),
        ([(345319, 5e4), (345319, 6e4)], "data set 345319. .* count it twice"),
        ([(343981,), (346214,), (346525,)], None),
        ([(343981,), (343981,)], None),  # two parts of one sample
    ],
)
def test_two_samples_of_one_process_draw_a_warning(tmp_path, samples, words):
    files = [sample(tmp_path / f"{i}.root", i, *each) for i, each in enumerate(samples)]
    for resumed in (0, len(files)):
        result = select(files, resume=True, range=(0, 300))
        assert (result.resumed, len(result.warnings)) == (resumed, bool(words))
        if words:
            assert re.search(f"0.root and .*one process, {words}", result.warnings[0])


def test_atlass_file_names_tell_the_sample_too(tmp_path):
    names = [f"ODEO_FEB2025_v0_GamGam_mc_{n}.ggH125_gamgam.root" for n in (343981, 346797)]
    files = [sample(tmp_path / name, seed, None) for seed, name in enumerate(names)]
    assert "count it twice" in select(files).warnings[0]


def test_known_yields_are_compared_at_the_luminosity_of_the_run(tmp_path):
    path, cut = fixture_path("atlas-2020", weighted=True), "105 < m < 160 GeV"
    factors = ["mcWeight", "XSection"]
    factors += [f"scaleFactor_{name}" for name in ("PHOTON", "PhotonTRIGGER", "PILEUP")]
    total = sum(
        2000 * np.prod([float(event[name]) for name in factors]) / event["SumWeights"]
        for event in run_loop(path, "atlas-2020")[1]
    )

    def run(yields, **options):
        keys = {"luminosity_fb": 2, "known_counts": {"yields": yields}}
        return select(dataset=write_manifest(tmp_path / "m.yaml", [path], **keys), **options)

    right = run({cut: round(1.001 * float(total), 4), "rest": 1}, luminosity_fb=6)
    (found,) = right.known_yields
    assert (found.found, found.agrees, right.warnings) == (pytest.approx(3 * total), True, ())
    assert f"Known yield, {cut}" in str(right)
    right.save(tmp_path / "saved.json")
    assert polon.load(tmp_path / "saved.json") == right

    wrong = run({cut: round(1.004 * float(total), 4), "rest": 1, "typo": 1}, categories=True)
    assert [(each.name, each.agrees) for each in wrong.known_yields] == [
        (cut, False),
        ("rest", False),
    ]
    assert wrong.known_yields[1].found == pytest.approx(wrong.categories["rest"].sum().value)
    assert ["'typo'" in wrong.warnings[0], "Yields differ" in wrong.warnings[1]] == [True, True]
    assert run({cut: 1}, selection=Selection("atlas-2020", pt=30)).known_yields == ()


def test_the_known_yields_of_2020_are_those_of_the_embedded_signal():
    _, signal = polon.datasets.atlas_diphoton_2020()
    assert load_manifest("atlas-2020-higgs").known_counts.yields == {
        Selection("atlas-2020").cuts[-1]: pytest.approx(signal.sum().value, abs=0.05),
        "unconverted_central": pytest.approx(signal.values()[0].sum(), abs=0.05),
    }
