import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from iminuit.pdg_format import pdg_format

from polon.hunt.results import Estimate
from polon.report.rounding import estimate, measured, number, position_within, probability, sigma


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.827, 0.119, "0.83 ± 0.12"),
        (0.827, 0.354, "0.83 ± 0.35"),
        (0.827, 0.355, "0.8 ± 0.4"),
        (0.827, 0.949, "0.8 ± 0.9"),
        (0.827, 0.951, "0.8 ± 1.0"),
        (887.3, 213.0, "890 ± 210"),
        (124_740.2, 281.0, "124,740 ± 280"),
        (-0.004, 0.5, "0.0 ± 0.5"),
        (-12.0, 47.0, "-10 ± 50"),
        (1.234e-7, 4.1e-9, "(1.23 ± 0.04)e-7"),
        (3.21e12, 1.5e11, "(3.21 ± 0.15)e12"),
        (5.0, None, "5 (no error)"),
        (math.nan, 1.0, "undefined (no error)"),
    ],
)
def test_the_error_sets_the_last_place(value, error, text):
    assert measured(value, error) == text


def parsed(text):
    body, _, power = text.replace(",", "").removeprefix("(").partition(")e")
    return [float(f"{part}e{power or 0}") for part in body.split(" ± ")]


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_moves_a_value_by_little_of_its_error(value, error):
    shown, shown_error = parsed(measured(value, error))
    assert abs(shown - value) <= 0.15 * error
    assert 0.85 * error <= shown_error <= 1.15 * error


@given(st.integers(-(10**6), 10**6), st.integers(100, 999), st.integers(-5, -3))
def test_rounding_agrees_with_iminuit(thousandths, figures, power):
    # The offsets keep clear of ties, which two right answers may break differently.
    value, error = (thousandths + 0.0123) / 1000, (figures + 0.0123) * 10.0**power
    assert parsed(measured(value, error)) == parsed(pdg_format(value, error).replace(")E", ")e"))


def test_estimates_show_what_kind_of_error_they_have():
    assert estimate(Estimate(125.09, 0, 0, 0, fixed=True), "GeV") == "125.09 GeV (fixed)"
    assert estimate(Estimate(1.22, 0.3, -0.301, 0.299), "GeV") == "1.22 ± 0.30 GeV"
    skewed = Estimate(1.22, 0.35, -0.3, 0.42)
    assert estimate(skewed) == "1.22 ± 0.35 (MINOS +0.42 -0.30)"
    assert estimate(skewed, minos=False) == "1.22 ± 0.35"
    assert estimate(Estimate(1.22, None, None, None)) == "1.22 (no error)"


def test_numbers_without_errors():
    values = [0.0, -0.0, 0.012345, 999.7, 4427.2, 254808, 3.3e-9, 2e30]
    texts = ["0", "0", "0.0123", "1000", "4427", "254,808", "3.3e-9", "2e30"]
    assert [number(value) for value in values] == texts
    assert position_within(124.7361, 1.7, "GeV") == "124.7 GeV"
    assert position_within(0.1247361, 0.0017, "TeV") == "0.1247 TeV"
    assert sigma(-0.001) == "0.00σ"


def test_a_p_value_is_never_shown_as_zero_or_one():
    shown = [probability(p) for p in (0.0, 3.31e-9, 0.654, 1.0, None)]
    assert shown == ["p < 1e-300", "p = 3.3e-9", "p = 0.65", "p > 0.99", "p not available"]


def test_minos_errors_that_round_to_hesses_are_left_out():
    assert estimate(Estimate(24.0, 5.0, -4.6, 5.4), "events") == "24 ± 5 events"
    assert estimate(Estimate(24.0, 5.0, -4.4, 5.4)) == "24 ± 5 (MINOS +5 -4)"
