"""The options that write a likelihood. tests/exports checks what the files hold."""

import json
from pathlib import Path

import pytest
from support.command_line import refusal, run

import polon

pytestmark = pytest.mark.usefixtures("tables")
SIGNAL = "--window 119 131 --mass 125 --width 2"
ALL = "--pyhf w.json --hs3 h.json --datacard cards"


def read(name):
    return json.loads(Path(name).read_bytes())


@pytest.mark.parametrize("mode", ["--no-minos", "--blind"])
def test_a_fit_of_categories_writes_what_python_does(mode):
    yields = "--n-signal a=300 --n-signal b=100 --poi signal_strength --export-name run2"
    ran = run(f"fit a=a.csv b=b.csv {SIGNAL} {yields} {ALL} {mode} --json")
    Path("result.json").write_text(ran.stdout)
    result, options = polon.load("result.json"), {"poi": "signal_strength", "name": "run2"}
    assert read("w.json") == result.to_pyhf(**options)
    assert [each["name"] for each in read("w.json")["channels"]] == ["run2_a", "run2_b"]
    assert read("h.json") == result.to_hs3(**options)
    card = polon.write_datacard(result, "again", **options)
    assert Path("cards/datacard.txt").read_bytes() == card.read_bytes()


def test_a_scan_writes_a_file_for_each_mass_and_width():
    run(f"scan a.csv --widths 2,3 --masses 120,125 --toys 0 --export-masses 122.5,125 {ALL}")
    places = ["122.5_2", "122.5_3", "125_2", "125_3"]
    assert sorted(each.name for each in Path().glob("h*.json")) == [f"h_{p}.json" for p in places]
    assert sorted(each.stem for each in Path("cards").iterdir()) == [
        f"datacard_{p}" for p in places
    ]
    assert "mass 122.5 and width 3" in read("h_122.5_3.json")["metadata"]["description"]
    run("scan a.csv --width 2 --masses 125 --toys 0 --export-masses 125 --pyhf one.json")
    assert read("one.json") == read("w_125_2.json")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"fit a.csv {SIGNAL} --poi events", "no effect without --pyhf"),
        (f"fit a.csv {SIGNAL} --pyhf w.json --poi cross_section", "needs --luminosity"),
        (f"fit a.csv {SIGNAL} --pyhf a.csv", "is an input"),
        (f"fit a.csv {SIGNAL} --pyhf w.json --hs3 w.json", "different files"),
        (f"fit a.csv {SIGNAL} --hs3 .", "is a folder"),
        (f"fit a.csv {SIGNAL} --datacard b.csv", "not a folder"),
        (f"fit a.csv {SIGNAL} --hs3 out/result.json -o out", "of its own"),
        (f"fit a.csv {SIGNAL} --datacard out/cards --hepdata out", "folder to itself"),
        ("fit a.csv --window 119 131 --blind --hs3 h.json", "--mass and --width"),
        ("fit a.csv --window 105 115 --window 119 131 --hs3 h.json", "several windows"),
        ("scan a.csv --width 2 --datacard cards", "--export-masses"),
        ("scan a.csv --width 2 --datacard cards --export-masses x", "--export-masses"),
    ],
)
def test_mistakes_are_refused_before_the_run(line, words):
    before = sorted(Path().iterdir())
    assert words in refusal(line)
    assert sorted(Path().iterdir()) == before
