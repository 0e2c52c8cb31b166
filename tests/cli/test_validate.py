import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from support.command_line import document, refusal, run, write_table

import polon
from polon.events import executors

pytestmark = pytest.mark.usefixtures("tables")

VALIDATE = "validate a.csv --window 118 132 --mass 125 --width 2 --kernel rbf"


def test_worker_processes_give_the_result_of_the_python_call():
    options = "--toys 10 --seed 3 --n-signal 150 --truth background.csv --workers 2"
    expected = polon.validate(
        "a.csv",
        window=(118, 132),
        mass=125,
        width=2,
        kernel="rbf",
        toys=10,
        seed=3,
        n_signal=150,
        truth={"background.csv": "background.csv"},
    )
    assert document(f"{VALIDATE} {options}", status=int(not expected.valid)) == expected.to_dict()


def test_a_truth_with_a_bump_fails_with_status_1(folder):
    background, bump = (
        np.loadtxt(f"{name}.csv", delimiter=",", skiprows=1)[:, 2]
        for name in ("background", "signal")
    )
    write_table(folder / "bumpy.csv", background + bump, np.linspace(100, 160, 31))
    result = run(f"{VALIDATE} --toys 10 --truth background.csv --truth bumpy.csv", status=1)
    assert result.stdout.startswith("Not valid: the fit fails")
    assert "spurious signal" in result.stdout.splitlines()[0]


def test_a_validation_of_several_masses_is_a_systematic(folder):
    options = "--masses 115:135:20 --resolution 0.015 --kernel rbf --other-peaks none --toys 0"
    saved = run(f"validate a.csv {options} --truth background.csv --json").stdout
    (folder / "checks.json").write_text(saved)
    curve = polon.load(folder / "checks.json").spurious_signal
    spurious = polon.Systematic("spurious", events=curve)
    settings = {"resolution": 0.015, "kernel": "rbf", "other_peaks": "none", "toys": 0}
    expected = polon.scan("a.csv", masses=[115, 135], systematics=[spurious], **settings)
    line = f"scan a.csv {options} --systematic spurious:events=checks.json"
    assert document(line) == expected.to_dict()
    assert curve.masses == (115, 135)


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_stops_the_workers_with_no_traceback():
    # A test run in the background inherits an ignored SIGINT, which a terminal's would not.
    start = (
        "import sys; sys.stderr.isatty = lambda: True; "
        "import signal, polon.cli; signal.signal(2, signal.default_int_handler); polon.cli.main()"
    )
    arguments = [sys.executable, "-c", start, *f"{VALIDATE} --toys 1000 --workers 2".split()]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            shown = b""
            while b"Toys" not in shown:  # the progress bar
                shown += (more := process.stderr.read1())
                assert more
            os.killpg(process.pid, signal.SIGINT)
            # The pipe ends only when the workers have gone too.
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130
    assert errors.endswith(b"Interrupted.\n")
    assert b"Traceback" not in errors


@pytest.mark.parametrize(("toys", "workers"), [("--toys 20", 1), ("--toys 90", 3), ("", 4)])
def test_only_a_long_run_starts_processes(toys, workers, monkeypatch):
    def stop(*arguments, processes):
        raise polon.InputError(f"{arguments}, {processes}")

    monkeypatch.setattr(executors, "available_cores", lambda: 4)
    monkeypatch.setattr(executors, "open_executor", stop)
    assert f"({workers}, None), True" in refusal(f"{VALIDATE} {toys}")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("validate a.csv --mass 125 --width 2", "Missing option '--window'"),
        ("validate a.csv --window 118 132 --width 2", "Missing option '--mass'"),
        ("validate a.csv --window 118 132 --mass 125", "width"),
        (f"{VALIDATE} --toys 1", "number of toys"),
        (f"{VALIDATE} --truth missing.csv", "missing.csv: There is no such file"),
    ],
)
def test_bad_input_gets_its_cause(line, message):
    assert message in refusal(line)
