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
    background, signal = (
        np.loadtxt(f"{name}.csv", delimiter=",", skiprows=1)[:, 2]
        for name in ("background", "signal")
    )
    write_table(folder / "bumpy.csv", background + signal, np.linspace(100, 160, 31))
    result = run(f"{VALIDATE} --toys 10 --truth background.csv --truth bumpy.csv", status=1)
    assert result.stdout.startswith("Not valid: the fit fails")
    assert "spurious signal" in result.stdout.splitlines()[0]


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
