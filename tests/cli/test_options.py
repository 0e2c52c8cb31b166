"""No option is lost: each is walked, on every command."""

from inspect import signature

import click
import pytest
from support.command_line import refusal, run

import polon
from polon.cli import main

COMMANDS = {name: main.get_command(None, name) for name in main.list_commands(None)}
OPTIONS = [
    pytest.param(name, option, id=f"{name} {option.opts[-1]}")
    for name, command in COMMANDS.items()
    for option in command.params
    if isinstance(option, click.Option)
]
WITH_VALUES = [each for each in OPTIONS if not each.values[1].is_flag]
FLAGS = [each for each in OPTIONS if each.values[1].is_flag]
# The Python arguments whose option has another name.
RENAMED = {
    "fractions": "fraction",
    "systematics": "systematic",
    "minos": "no_minos",
    "convention": "paper",
    "executor": "workers",
    "data": "inputs",
}
RENAMED_FOR_PEAKS = {"windows": "window", "masses": "mass", "widths": "width", "shapes": "shape"}


@pytest.mark.parametrize(("name", "option"), WITH_VALUES)
def test_a_repeated_option_is_kept_or_refused(name, option):
    words = [w for value in "12" for w in (option.opts[-1], *[value] * option.nargs)]
    if option.multiple:
        context = COMMANDS[name].make_context(name, words, resilient_parsing=True)
        assert len(context.params[option.name]) == 2
    else:
        assert f"{option.opts[-1]} is given 2 times" in refusal(name, *words)


@pytest.mark.parametrize(("name", "option"), WITH_VALUES)
def test_no_option_is_taken_for_a_value(name, option):
    assert "followed by the option --help" in refusal(name, option.opts[0], "--help", "1")


@pytest.mark.parametrize(("name", "option"), FLAGS)
def test_a_flag_takes_no_value(name, option):
    for value in ("0.9", "false"):
        assert f"{option.opts[0]} takes no value" in refusal(name, option.opts[0], value)


@pytest.mark.parametrize(
    ("name", "function"),
    [(name, name) for name in ("higgs", "fit", "scan", "validate", "select")]
    + [("fit", "fit_peaks"), ("fit", "fit_background")],
)
def test_every_python_argument_has_its_option(name, function):
    renamed = RENAMED | (RENAMED_FOR_PEAKS if function == "fit_peaks" else {})
    if name != "validate":  # whose n_signal is injected, and not expected
        renamed |= {"n_signal": "expected_signal", "n_signals": "expected_signal"}
    arguments = {renamed.get(key, key) for key in signature(getattr(polon, function)).parameters}
    assert arguments - {each.name for each in COMMANDS[name].params} == {"progress"}


FIT, SCAN = "fit a.csv --window 118 132", "scan a.csv --width 2"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} --mass 124 --mass 125", "Give --mass once."),
        (f"{FIT} --template-mass 124 --template-mass 125", "Give --template-mass once."),
        (f"{FIT} --luminosity 1 --luminosity 2", "Give --luminosity once."),
        (f"{SCAN} --width 3", "Give --width once."),
        (f"{SCAN} --shape gaussian --shape signal.csv", "Give --shape once."),
        ("scan a.csv --widths 1,2 --widths 3", "Give --widths once."),
        ("higgs --width 1 --width 2", "Give --width once."),
        (f"{FIT} --columns count=a --columns count=b", "each role once"),
        (f"{FIT} --shape=", "--shape is empty"),
        ("select a.root --resume --no-resume", "either --resume or --no-resume"),
        (f"{FIT} --limit 0.9", "--confidence-level"),
        (f"{FIT} --toys 500 --seed 0", "--toys and --seed would have no effect"),
        (f"{FIT} --workers 2", "without --calculator toys"),
        ("higgs --toys 500", "without --calculator toys"),
        (f"{FIT} --confidence-level 0.9", "without --limit"),
        (f"{SCAN} --confidence-level 0.9", "without --limits"),
        (f"{FIT} --kernel rbf --structure auto", "only the default background"),
        (f"{FIT} --efficiency 0.5", "luminosity"),
        (f"{FIT} --cross-section-unit pb", "without --hepdata"),
        (f"{FIT} --blind --calculator toys", "does not take --calculator"),
        (f"{FIT} --blind --window 140 150", "one --window"),
        (f"{FIT} --window 140 150 --paper", "several windows does not take --paper"),
        (f"{FIT} --window 140 150 --width 2", "once for each of the 2 windows"),
    ],
)
def test_what_would_be_lost_is_refused(line, message, tables):
    assert message in refusal(line)


@pytest.mark.parametrize(
    ("line", "option"),
    [
        (f"{FIT} --mass 125 --width 2 --background background.csv --kernel rbf", "--kernel"),
        (f"{SCAN} --toys 0 --seed 3", "--seed"),
        ("fetch --xrootd", "--xrootd"),
    ],
)
def test_a_harmless_idle_option_gets_a_warning(line, option, tables):
    assert f"Warning: {option} has no effect" in run(line).stderr
