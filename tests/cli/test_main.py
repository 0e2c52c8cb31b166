import errno
import os
from concurrent.futures.process import BrokenProcessPool
from inspect import signature
from pathlib import Path

import pytest
from support.command_line import refusal, run, run_process

import polon

COMMANDS = ["higgs", "select", "fit", "scan", "survey", "compare", "validate", "fetch", "simulate"]


def test_help_lists_every_command_and_each_has_its_own():
    listed = run("--help").stdout.partition("Commands:")[2].strip().partition("\n\n")[0]
    assert [line.split()[0] for line in listed.splitlines()] == COMMANDS
    for name in COMMANDS:
        assert run(f"{name} -h").stdout.startswith(f"Usage: polon {name} ")
    assert run("--version").stdout == f"polon {polon.__version__}\n"


@pytest.mark.parametrize("name", ["higgs", "fit", "scan", "validate"])
def test_help_states_the_defaults_of_the_library(name):
    text = " ".join(run(f"{name} --help").stdout.split())
    defaults = signature(getattr(polon, name)).parameters
    assert f"Simulated spectra. [default: {defaults['toys'].default}]" in text
    assert f"Random seed. [default: {defaults['seed'].default}]" in text


def imported(*arguments):
    done = run_process("-X", "importtime", "-m", "polon", *arguments)
    assert done.returncode == 0
    return {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}


def test_commands_import_only_what_they_use():
    modules = imported("--help")
    assert "click" in modules
    assert "numpy" not in modules
    modules = imported("higgs", "--json")
    assert "iminuit" in modules
    assert not modules & {"matplotlib", "uproot", "awkward", "scipy.stats", "jinja2"}
    # Before 2.12.1, hist itself loads pandas if that is installed.
    hist_loads_pandas = run_process("-c", "import hist, sys; print('pandas' in sys.modules)").stdout
    assert ("pandas" in modules) == (hist_loads_pandas.strip() == b"True")


@pytest.mark.parametrize("line", ["", "fix", "output", "fit", "higgs --bins many", "--bogus"])
def test_bad_usage_has_status_2(line):
    assert "Usage:" in refusal(line)


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (polon.DownloadError("No route."), 2, "Error: No route.\n"),
        (PermissionError(errno.EACCES, "Permission denied", "x"), 2, "x: Permission denied.\n"),
        (MemoryError(), 2, "out of memory"),
        (BrokenProcessPool(), 2, "a worker died"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
        (ZeroDivisionError(), 3, "a fault in polon"),
    ],
)
def test_no_failure_looks_like_an_invalid_fit(error, status, message, monkeypatch, tables):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr(polon, "scan", fail)
    result = run("scan a.csv --width 1", status=status)
    assert message in result.stderr
    assert ("Traceback" in result.stderr) == (status == 3)
    assert result.stdout == ""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_with_one_line(unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        environment = {"PYTHONUNBUFFERED": unbuffered}
        done = run_process("-m", "polon", "--help", stdout=pipe, environment=environment)
    assert done.returncode == 141
    assert done.stderr == b"Error: the pipe was closed before all output was written.\n"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_ends_with_one_line():
    with Path("/dev/full").open("wb") as full:
        done = run_process(
            "-m", "polon", "--help", stdout=full, environment={"PYTHONUNBUFFERED": ""}
        )
    assert (done.returncode, done.stderr) == (2, b"Error: No space left on device.\n")


def test_a_terminal_without_unicode_gets_symbols_spelled_out():
    done = run_process("-m", "polon", "higgs", "--paper", environment={"PYTHONIOENCODING": "ascii"})
    text = done.stdout.decode("ascii")
    assert done.returncode == 0
    assert "124.57 +/- 0.26 GeV, with a local significance of 6.15 sigma." in text
    assert "\\" not in text
