import numpy as np
import pytest
from support.command_line import document, refusal, run

import polon

pytestmark = pytest.mark.usefixtures("tables")

SIGNAL = "--window 118 132 --mass 125 --width 2 --other-peaks none --structure none"
PLAIN = {"window": (118, 132), "mass": 125, "width": 2, "other_peaks": "none", "structure": "none"}


def test_categories_and_an_own_function_give_the_result_of_the_python_call():
    functions = "--function exppoly,dijet3 --function mine:m^a*exp(b*m),a=0,b=-0.02 --sqrt-s 7000"
    line = f"compare a=a.csv b=b.csv --fraction a=0.7 --fraction b=0.3 {SIGNAL} {functions}"
    expected = polon.compare(
        {"a": "a.csv", "b": "b.csv"},
        fractions={"a": 0.7, "b": 0.3},
        functions=["exppoly", "dijet3", {"mine": lambda m, a=0, b=-0.02: m**a * np.exp(b * m)}],
        sqrt_s=7000,
        limit=False,
        **PLAIN,
    )
    assert document(f"{line} --no-limit") == expected.to_dict()


def test_an_envelope_that_does_not_fit_gives_status_1_and_its_report(folder):
    result = run(f"compare a.csv {SIGNAL} --function bernstein0 -o report", status=1)
    assert "not valid" in result.stdout.splitlines()[0]
    assert (folder / "report/comparison.png").is_file()
    lines = (folder / "report/comparison.csv").read_text().splitlines()
    assert [line.split(",")[:2] for line in lines[1:]] == [
        ["process", "true"],
        ["envelope", "false"],
        ["bernstein0", "false"],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--function f:m^a", "a has only one of these"),
        ("--function f:m^a,a=1,b=2", "b has only one of these"),
        ("--function f:m^a,a=x", "takes a number"),
        ("--function f:m^a,a=1,a=2", "given a twice"),
        ("--function f:m.real^a,a=1", "A function of the mass m has numbers"),
        ("--function cubic", "no function 'cubic'"),
        ("--no-limit --confidence-level 0.9", "no effect with --no-limit"),
    ],
)
def test_bad_input_gets_its_cause(options, message):
    assert message in refusal(f"compare a.csv {SIGNAL} {options}")
